"""Where compiled kernels are kept, and when one is out of date.

Numba notices a change only to a kernel's own file. But a kernel also has compiled into it every helper that it calls
and every constant that those read, wherever they are defined. So a fingerprint of all those is part of its key.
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
"""These register operators and options with Numba, so a kernel depends on them without naming them."""
_LIBRARIES = ("numba", "numpy", "llvmlite", "scipy", "math", "operator", "builtins")
_CONSTANTS = (bool, int, float, complex, str, bytes, range, slice, np.generic, np.dtype, types.Type, type(None))


def cache_for(function: Callable[..., Any]) -> Any:
    """On disk for psmlab's own kernels. In memory for a user's, and where no folder can be written.

    Stored code is found by the name of its module, which two files of a user's may share.
    """
    if function.__module__.startswith("psmlab."):
        with suppress(RuntimeError, OSError):
            return _OnDisk(function)
    return _InMemory(function)


class _OnDisk(FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own first imports all of its compiler, which takes half a second and is not needed for this."""
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        """A full disk costs only the next program a compilation."""
        with suppress(OSError):
            self._save_overload(sig, data)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        return sig, codegen.magic_tuple(), fingerprint(self._py_func)


class _InMemory(NullCache):  # type: ignore[misc]
    """A user's file is run again for each experiment, and its kernels need not be compiled again each time."""

    _compiled: ClassVar[dict[tuple[str, Any], Any]] = {}

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        result = self._compiled.get((fingerprint(self._function), tuple(sig)))
        if result is None:
            return None
        return result._replace(metadata=None)  # as from the disk: Numba refuses to write its timers there twice

    def save_overload(self, sig: Any, data: Any) -> None:
        self._compiled[fingerprint(self._function), tuple(sig)] = data


def fingerprint(function: Callable[..., Any]) -> str:
    """A hash of the function's code, and of all the code and constants that it can reach by their names."""
    digest = hashlib.sha256(_compiler_source())
    for part in _describe(function, set()):
        digest.update(part.encode() + b"\0")
    return digest.hexdigest()


@cache
def _compiler_source() -> bytes:
    return b"".join(Path(__file__).with_name(name).read_bytes() for name in _COMPILER_EXTENSIONS)


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """Texts that differ if the value does, and are the same in every process. `seen` has the functions so far."""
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
    elif isinstance(value, FunctionType) and not _is_of_a_library(value.__module__) and id(value) not in seen:
        seen.add(id(value))
        yield from _describe((value.__code__, value.__defaults__, *_referred_to(value)), seen)
    else:
        yield f"{getattr(value, '__qualname__', type(value).__qualname__)} {getattr(value, '_fields', '')}"


def _python_function(value: Any) -> Any:
    """The function that Numba wraps, if the value is a compiled function or an intrinsic; otherwise the value."""
    if type(value).__module__.startswith("numba."):
        return getattr(value, "py_func", None) or getattr(value, "_defn", value)
    return value


def _referred_to(function: FunctionType) -> list[Any]:
    """The values of its closure, of the globals that it names, and of what it names in modules and classes."""
    names = list(dict.fromkeys(_names_in(function.__code__)))
    values = [cell.cell_contents for cell in function.__closure__ or ()]
    values += [function.__globals__[name] for name in names if name in function.__globals__]
    for value in values:  # the list grows, so this also finds `package.module.CONSTANT`
        if isinstance(value, ModuleType | type) and not _is_of_a_library(getattr(value, "__module__", value.__name__)):
            found = (vars(value)[name] for name in names if name in vars(value))
            values += [each for each in found if not any(each is known for known in values)]
    return values


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_of_a_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
