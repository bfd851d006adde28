"""The cache of compiled kernels: where they are kept, and when one is out of date.

Numba notices a change only to a kernel's own file. But every helper that a kernel calls, and every constant that those
read, is compiled into the kernel too, wherever it is defined. So a fingerprint of all of them is part of the cache key.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, ClassVar

import numpy as np
from numba import types
from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime import rtsys

_COMPILER_EXTENSIONS = ("jit.py", "lanes.py")
"""The psmlab source files that add operators and compiler options to Numba.

They affect every compiled function, even one that never refers to them. So their text goes into every cache key.
"""
_LIBRARIES = ("numba", "numpy", "llvmlite", "scipy", "math", "operator", "builtins")
"""The libraries whose code is left out of a compiled function's `fingerprint`, the hash that keys its cache."""
_CONSTANTS = (bool, int, float, complex, str, bytes, range, slice, np.generic, np.dtype, types.Type, type(None))
"""The types of constant whose `repr` goes into a compiled function's `fingerprint`, the hash that keys its cache."""


def cache_for(function: Callable[..., Any]) -> Any:
    """Return the Numba cache in which the compiled code of `function` is kept.

    psmlab's own kernels are cached on disk, or in memory if no folder can be written. A user's kernels are always
    cached in memory, because stored code is found by the name of its module, which two of a user's files may share.
    """
    if function.__module__.startswith("psmlab."):
        with suppress(RuntimeError, OSError):
            return _DiskCache(function)
    return _MemoryCache(function)


class _DiskCache(FunctionCache):  # type: ignore[misc]
    """Numba's disk cache for one compiled function, changed to notice stale code and to ignore disk errors.

    The cache key includes the function's `fingerprint`: a hash of its code, and of the helpers and constants that it
    uses.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled code that is stored on disk for the argument types `sig`, or `None` if there is none.

        The method that this overrides first imports Numba's whole compiler. That takes half a second and is not needed
        for loading, so this override skips it.
        """
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        """Store compiled code if possible. If the disk is full, the next program just compiles the kernel again."""
        with suppress(OSError):
            self._save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return sig, codegen.magic_tuple(), fingerprint(self._py_func)


class _MemoryCache(NullCache):  # type: ignore[misc]
    """An in-memory cache of Numba-compiled functions, which lasts as long as the process.

    Its key is a function's `fingerprint` (a hash of its code) and its argument types. psmlab executes a user's Python
    file, such as a controller, anew for each experiment. Without this cache, the functions in that file would be
    compiled again each time.
    """

    _compiled: ClassVar[dict[tuple[str, Any], Any]] = {}

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the cached code for the signature `sig`, or `None`."""
        result = self._compiled.get((fingerprint(self._function), tuple(sig)))
        if result is None:
            return None
        # A result from the disk has no metadata either. Numba refuses to write its timers into the metadata twice.
        return result._replace(metadata=None)

    def save_overload(self, sig: Any, data: Any) -> None:
        """Keep the compiled code `data` for the signature `sig`."""
        self._compiled[fingerprint(self._function), tuple(sig)] = data


def fingerprint(function: Callable[..., Any]) -> str:
    """Return a hash of the code of `function`, and of all the code and constants that it can reach by name."""
    digest = hashlib.sha256(_compiler_source())
    for part in _describe(function, set()):
        digest.update(part.encode() + b"\0")
    return digest.hexdigest()


@cache
def _compiler_source() -> bytes:
    return b"".join(Path(__file__).with_name(name).read_bytes() for name in _COMPILER_EXTENSIONS)


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """Yield strings that describe the content of `value`, to be hashed into a compiled function's cache key.

    The strings change when the content does, and are the same in every process. A function is described by its code and
    by the values that it refers to. `seen` holds the ids of the functions that are already described, so that none is
    described twice.
    """
    value = _python_function(value)
    if isinstance(value, _CONSTANTS):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list):
        yield f"{len(value)} of {getattr(value, '_fields', ())}"
        for entry in value:
            yield from _describe(entry, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names}"
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, FunctionType) and not _is_library_module(value.__module__) and id(value) not in seen:
        seen.add(id(value))
        yield from _describe((value.__code__, value.__defaults__, *_referred_to(value)), seen)
    else:
        yield f"{getattr(value, '__qualname__', type(value).__qualname__)} {getattr(value, '_fields', '')}"


def _python_function(value: Any) -> Any:
    """Return the Python function inside a Numba function or intrinsic. Return any other `value` unchanged."""
    if type(value).__module__.startswith("numba."):
        return getattr(value, "py_func", None) or getattr(value, "_defn", value)
    return value


def _referred_to(function: FunctionType) -> list[Any]:
    """Return the values that `function` can refer to: its closure, its globals, and members of modules and classes.

    Only the globals and members whose names appear in the function's code are included.
    """
    names = list(dict.fromkeys(_names_in(function.__code__)))
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__[name] for name in names if name in function.__globals__]
    for value in values:  # the list grows, so this also finds `package.module.CONSTANT`
        if isinstance(value, ModuleType | type) and not _is_library_module(
            getattr(value, "__module__", value.__name__)
        ):
            members = (vars(value)[name] for name in names if name in vars(value))
            values += [member for member in members if not any(member is known for known in values)]
    return values


def _names_in(code: CodeType) -> Iterator[str]:
    """Yield the global and attribute names that `code` uses, including those in its nested functions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_library_module(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
