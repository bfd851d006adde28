"""Numba, set up once for every hot loop.

`kernel` marks a function that Python calls: it compiles on first use and is cached on disk. `inline` marks a helper
that only compiled code calls. Neither may allocate an array, which spares them all reference counting: the caller
passes the output in, and working memory comes from `scratch`.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils, event
from numba.core.typing import signature
from numba.extending import intrinsic

from .kernel_cache import cache_for

F = TypeVar("F", bound=Callable[..., Any])

# Kernels are inlined into their callers too. Otherwise each caller keeps a copy that rounds in its own way, the order
# of loading decides which copy runs, and a first run differs from a second in its last bits.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "forceinline": True}
_KEEP_NAN = {"contract", "arcp", "nsz"}


_numba_type = cache(numba.from_dtype)  # it takes longer than the rest of setting up a run


class Record:
    """Named numbers and fixed-size arrays that reach compiled code as one pointer, and read the same on both sides.

    NumPy's own structured scalar would do, but costs Numba 2 us on every call.
    """

    def __init__(self, layout: np.dtype[np.void], **fields: Any) -> None:
        self.data = bytearray(layout.itemsize)
        self.array = np.frombuffer(self.data, layout)
        self._numba_type_ = _numba_type(layout)
        for name, value in fields.items():
            self.array[name] = value

    def copy(self) -> "Record":
        twin = Record(self.array.dtype)
        twin.data[:] = self.data
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        return Record, (self.array.dtype,), bytes(self.data)

    def __setstate__(self, data: bytes) -> None:
        self.data[:] = data

    def __getattr__(self, name: str) -> Any:
        if name == "array" or name not in (self.array.dtype.names or ()):
            raise AttributeError(name)
        return self.array[name][0]

    if TYPE_CHECKING:  # only compiled code assigns to a field

        def __setattr__(self, name: str, value: Any) -> None: ...


def layout(**fields: int | tuple[int, ...] | type[int]) -> np.dtype[np.void]:
    """A record's layout. Each field is floats of the given shape, () for one float, or `int` for one integer."""
    return np.dtype([(name, int) if shape is int else (name, float, shape) for name, shape in fields.items()])


def inline(function: F) -> F:
    """Compile into each caller. Assumes finite numbers, so that products with a constant zero vanish."""
    bare = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(fastmath=True, **bare, **_OPTIONS)(function)
    # Numba would compile it again for each constant that it is given, and LLVM folds those in any case.
    template = compiled.get_call_template
    compiled.get_call_template = lambda given, named: template(tuple(map(types.unliteral, given)), named)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile on first use, and keep the result as `kernel_cache` says. Tests for NaN work in its own body."""
    compiled = numba.njit(nogil=True, fastmath=_KEEP_NAN, **_OPTIONS)(function)
    compiled._cache = cache_for(function)
    return cast(F, compiled)


class _Pointer(types.WrapperAddressProtocol):  # type: ignore[misc]
    def __init__(self, function: Any, argument_types: tuple[Any, ...]) -> None:
        function.compile(argument_types)
        compiled = function.overloads[argument_types]
        self._numba_type_ = types.FunctionType(compiled.signature)
        self._address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)

    def __wrapper_address__(self) -> int:
        return int(self._address)

    def signature(self) -> Any:
        return self._numba_type_.signature


_pointers: dict[Any, _Pointer] = {}


def as_pointer(function: F, example_arguments: tuple[Any, ...], typeof: Callable[[Any], Any] = numba.typeof) -> F:
    """A kernel as an argument for another, which then compiles once for all kernels of that signature."""
    if (function, typeof) not in _pointers:
        _pointers[function, typeof] = _Pointer(function, tuple(map(typeof, example_arguments)))
    return cast(F, _pointers[function, typeof])


def only_for(function: Any, example_arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """The kernel, compiled for these types of argument alone: any others raise `TypeError`."""
    if not function.signatures:
        function.compile(tuple(map(numba.typeof, example_arguments)))
        function.disable_compile()
    return cast(Callable[..., Any], function)


def scratch(*shape: int, of: Any = types.float64) -> Callable[..., Any]:
    """A function that gives compiled code an uninitialised array on its stack: `of` a type, or like the array given."""

    def typed(_typing: Any, like: Any = None) -> Any:
        number = like.dtype if isinstance(like, types.Array) else of
        call = signature(types.Array(number, len(shape), "C"), types.Omitted(None) if like is None else like)
        return call, lambda context, builder, *_: on_the_stack(context, builder, number, *shape)._getvalue()

    return cast(Callable[..., Any], intrinsic(typed))


def on_the_stack(context: Any, builder: Any, number: Any, *shape: int) -> Any:
    """Emit a C array."""
    array, size = context.make_array(types.Array(number, len(shape), "C"))(context, builder), number.bitwidth // 8
    data = cgutils.alloca_once(builder, context.get_data_type(number), size=math.prod(shape))
    data.align, strides = size, [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    sizes, steps = ([context.get_constant(types.intp, n) for n in numbers] for numbers in (shape, strides))
    context.populate_array(array, data=data, shape=sizes, strides=steps, itemsize=size, meminfo=None)
    return array


def unrolled(step: Callable[..., None], indices: Sequence[int]) -> Callable[[tuple[Any, ...]], None]:
    """The loop `for i in indices: step(i, *arguments)`, written out.

    Each `i` is then a constant, so that the compiler resolves every look-up in the link table and drops the
    arithmetic that an axis's zeros make needless. That is most of the speed of the dynamics.
    """

    def loop(typing: Any, arguments: Any) -> Any:
        step_type = typing.resolve_value_type(step)
        step_signature = typing.resolve_function_type(step_type, (types.intp, *arguments), {})

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            call = context.get_function(step_type, step_signature)
            unpacked = cgutils.unpack_tuple(builder, values[0])
            for index in indices:
                call(builder, [context.get_constant(types.intp, index), *unpacked])
            return context.get_dummy_value()

        return types.none(arguments), emit

    return cast(Callable[[tuple[Any, ...]], None], intrinsic(loop))


def on_first_compile(notify: Callable[[], None]) -> AbstractContextManager[Any]:
    """A context that calls `notify` when a kernel first has to be compiled, not loaded from the cache."""

    class Once(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, _event: Any) -> None:
            if not self.told:
                self.told = True
                notify()

        def on_end(self, _event: Any) -> None:
            pass

    return cast(AbstractContextManager[Any], event.install_listener("numba:compile", Once()))
