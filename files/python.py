"""Users' own classes, named as `file.py:Class`. Loading a file runs it."""

import hashlib
import inspect
import sys
import sysconfig
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from ..common.errors import InputError, unknown_name
from .text import read_text

_SOURCES = WeakKeyDictionary[type, str]()
"""The name by which each class was loaded."""


def load_class(name: str) -> type:
    file, _, class_name = name.rpartition(":")
    classes = {key: value for key, value in vars(_run_file(Path(file))).items() if inspect.isclass(value)}
    if class_name not in classes:
        raise InputError(f"{file}: {unknown_name('class', class_name, classes)}")
    _SOURCES[classes[class_name]] = lasting_class_name(name)
    return classes[class_name]


def picklable_class(kind: type) -> Any:
    """Return the class; or for one from `load_class`, a stand-in that loads its file again when it is unpickled."""
    return _LoadedAgain(_SOURCES[kind]) if kind in _SOURCES else kind


class _LoadedAgain(str):
    def __reduce__(self) -> tuple[Any, ...]:
        return load_class, (str(self),)


def lasting_class_name(name: str) -> str:
    """The same class, from any folder."""
    file, _, class_name = name.rpartition(":")
    return f"{Path(file).absolute()}:{class_name}"


def source_hashes(*names: object) -> dict[str, str]:
    """The SHA-256 of the file of each name that has the form `file.py:Class`, by its path. A missing file has none."""
    paths = [Path(name.rpartition(":")[0]) for name in names if isinstance(name, str) and ".py:" in name]
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()}


def where_raised(error: BaseException) -> str:
    """An exception in one line, with the last place that it passed in the user's own code."""
    place = "".join(f" ({Path(file).name}, line {line})" for file, line in raised_by_user(error)[-1:])
    return f"{type(error).__name__}: {error}{place}"


def raised_by_user(error: BaseException) -> list[tuple[str, int]]:
    """The files and lines that it passed outside psmlab and the installed libraries."""
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith("psmlab.")
        and not frame.f_code.co_filename.startswith((*libraries, "<frozen"))
        and "site-packages" not in frame.f_code.co_filename
    ]


def _run_file(path: Path) -> ModuleType:
    source = read_text(path)
    module = ModuleType(f"psmlab_user_{path.stem}")
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)  # so that it can import its neighbours, as a script could
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except Exception as error:
        advice = ""
        if isinstance(error, ImportError) and "relative import" in str(error):
            advice = ". In a file of your own, write imports in full: `from psmlab.controllers.base import ...`."
        raise InputError(f"{path} failed to load: {where_raised(error)}{advice}") from None
    return module
