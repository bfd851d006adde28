"""The Numba settings and helpers that every hot loop is compiled with.

`kernel` marks a function that Python calls: it compiles on first use and is cached on disk. `inline` marks a helper
that only compiled code calls. Neither may allocate an array, which spares them all reference counting: the caller
passes the output in, and working memory comes from `scratch`.
"""

import math
import zlib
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
_FASTMATH_KEEPING_NAN = {"contract", "arcp", "nsz"}
"""The LLVM fast-math flags with which `kernel` compiles a function.

The flags that let the compiler assume finite numbers are left out, so that tests for NaN and infinity still work.
"""

# Numba names a compiled function after its arguments' types, and a record's type after a counter of the process. Two
# processes could then give one name to a kernel's code for two mechanisms, and a third, which loads both from the
# cache, would call the wrong one. So a record's type is named after its layout.
types.Record.mangling_args = property(lambda record: ("Record", (zlib.crc32(record.name.encode()),)))

_numba_type = cache(numba.from_dtype)  # cached, since it takes longer than the rest of setting up a run


class Record:
    """A struct of named numbers and fixed-size arrays, which is passed to compiled code as one pointer.

    Python and compiled code both read a field as `record.name`. Python assigns to one as `record.array[name] = value`.
    A NumPy structured scalar could hold the same data, but passing one to a Numba function takes 2 microseconds longer
    on every call.

    Args:
        layout: The fields' names and shapes, as the function `layout` returns them.
        **fields: The initial values. Fields that are left out start at zero.
    """

    def __init__(self, layout: np.dtype[np.void], **fields: Any) -> None:
        self.data = bytearray(layout.itemsize)
        """The record's memory."""
        self.array = np.frombuffer(self.data, layout)
        """A structured array of one element, which is a view of `data`."""
        self._numba_type_ = _numba_type(layout)
        for name, value in fields.items():
            self.array[name] = value

    def copy(self) -> "Record":
        """Return a record with the same values and its own memory."""
        duplicate = Record(self.array.dtype)
        duplicate.data[:] = self.data
        return duplicate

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
    """Return the dtype for a `Record` with these fields.

    Each keyword names a field. Its value is the shape of an array of floats, `()` for one float, or `int` for one
    integer.
    """
    return np.dtype([(name, int) if shape is int else (name, float, shape) for name, shape in fields.items()])


def inline(function: F) -> F:
    """Mark a helper that only compiled code calls, so that Numba compiles it into each caller.

    The compiler assumes that all numbers in the helper are finite, so that products with a constant zero vanish.
    """
    no_wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    compiled = numba.njit(fastmath=True, **no_wrappers, **_OPTIONS)(function)
    # Numba would compile the function again for each constant argument, although LLVM folds constants in any case.
    template = compiled.get_call_template
    compiled.get_call_template = lambda args, kwargs: template(tuple(map(types.unliteral, args)), kwargs)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile `function` with Numba on its first use, and cache the machine code. Use this as a decorator.

    It is for functions that Python calls. The module `kernel_cache` decides whether the code is cached on disk or in
    memory.

    Tests for NaN work in the body of such a function. They do not work in a helper decorated with `inline`, where the
    compiler assumes that all numbers are finite.
    """
    compiled = numba.njit(nogil=True, fastmath=_FASTMATH_KEEPING_NAN, **_OPTIONS)(function)
    compiled._cache = cache_for(function)
    return cast(F, compiled)


class _Pointer(types.WrapperAddressProtocol):  # type: ignore[misc]
    """The address of a kernel that is compiled for given argument types, which Numba accepts as a function value."""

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
    """Return a function pointer to the Numba-compiled `function`, to pass as an argument to another compiled function.

    The receiver then needs compiling only once, for all the functions that have the same signature.

    `function` is compiled for the types of `example_arguments`, and `typeof` gives the Numba type of each of those. The
    pointer is made once for each `function`, `typeof` and layout of the records among the arguments, and is then
    reused.
    """
    key = function, typeof, *(value._numba_type_ for value in example_arguments if isinstance(value, Record))
    if key not in _pointers:
        _pointers[key] = _Pointer(function, tuple(map(typeof, example_arguments)))
    return cast(F, _pointers[key])


def compile_only_for(function: Any, example_arguments: tuple[Any, ...]) -> Callable[..., Any]:
    """Compile a kernel for the types of `example_arguments`, and return it.

    Calling the kernel with types that were never given to this function raises `TypeError`, instead of compiling it.
    """
    function.disable_compile(False)
    function.compile(tuple(map(numba.typeof, example_arguments)))
    function.disable_compile()
    return cast(Callable[..., Any], function)


def scratch(*shape: int, of: Any = types.float64) -> Callable[..., Any]:
    """Return a function that compiled code calls to get an uninitialised work array of this `shape`, on the stack.

    For example, after `_vector = scratch(7)`, the call `_vector()` gives seven elements of the Numba type `of`. The
    call `_vector(q)` gives seven elements of the same type as those of the array `q`. With the second form, the same
    source works for plain floats and for SIMD vectors.
    """

    def typed(_typing: Any, like: Any = None) -> Any:
        number = like.dtype if isinstance(like, types.Array) else of
        call = signature(types.Array(number, len(shape), "C"), types.Omitted(None) if like is None else like)
        return call, lambda context, builder, *_: emit_stack_array(context, builder, number, *shape)._getvalue()

    return cast(Callable[..., Any], intrinsic(typed))


def emit_stack_array(context: Any, builder: Any, number: Any, *shape: int) -> Any:
    """Emit the LLVM code that allocates a C-ordered array on the stack, with elements of the Numba type `number`."""
    array = context.make_array(types.Array(number, len(shape), "C"))(context, builder)
    size = number.bitwidth // 8
    data = cgutils.alloca_once(builder, context.get_data_type(number), size=math.prod(shape))
    data.align = size
    strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    sizes, steps = ([context.get_constant(types.intp, n) for n in numbers] for numbers in (shape, strides))
    context.populate_array(array, data=data, shape=sizes, strides=steps, itemsize=size, meminfo=None)
    return array


def unrolled(
    step: Callable[..., None], indices: Sequence[int] | Callable[[Sequence[Any]], Sequence[int]]
) -> Callable[[tuple[Any, ...]], None]:
    """Return a compiled function that runs the loop `for i in indices: step(i, *arguments)`, fully unrolled.

    The returned function takes `arguments` as one tuple. `indices` may be a function that gets their Numba types. If
    there are no indices, `step` is not compiled.

    The arm's dynamics loop over the links in this way, and owe most of their speed to it. Each `i` is a constant, so
    the compiler can look up link i's entries in the constant table of links while it compiles. It then drops every
    product with a zero component of that link's joint axis.
    """

    def loop(typing: Any, arguments: Any) -> Any:
        steps = indices(tuple(arguments)) if callable(indices) else indices
        if not steps:
            return types.none(arguments), lambda context, *_: context.get_dummy_value()
        step_type = typing.resolve_value_type(step)
        step_signature = typing.resolve_function_type(step_type, (types.intp, *arguments), {})

        def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            call = context.get_function(step_type, step_signature)
            unpacked = cgutils.unpack_tuple(builder, values[0])
            for index in steps:
                call(builder, [context.get_constant(types.intp, index), *unpacked])
            return context.get_dummy_value()

        return types.none(arguments), emit

    return cast(Callable[[tuple[Any, ...]], None], intrinsic(loop))


def on_first_compile(notify: Callable[[], None]) -> AbstractContextManager[Any]:
    """Return a context manager that calls `notify` once, when Numba first starts to compile a function inside it.

    Loading compiled code from the cache does not count as compiling.
    """

    class NotifyOnce(event.Listener):  # type: ignore[misc]
        notified = False

        def on_start(self, _event: Any) -> None:
            if not self.notified:
                self.notified = True
                notify()

        def on_end(self, _event: Any) -> None:
            pass

    return cast(AbstractContextManager[Any], event.install_listener("numba:compile", NotifyOnce()))
