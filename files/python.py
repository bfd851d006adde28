"""Loading users' own classes, which are named as `file.py:Class`. Loading a file runs its code."""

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
"""The `file.py:Class` name, with an absolute path, of each class that `load_class` has loaded."""


def load_class(name: str) -> type:
    """Load and return a user's class, given a `name` of the form `file.py:Class`. This runs the code in `file.py`.

    Raises:
        InputError: The file cannot be read, raises an exception as it runs, or has no such class.
    """
    file, _, class_name = name.rpartition(":")
    classes = {key: value for key, value in vars(_run_file(Path(file))).items() if inspect.isclass(value)}
    if class_name not in classes:
        raise InputError(f"{file}: {unknown_name('class', class_name, classes)}")
    _SOURCES[classes[class_name]] = absolute_class_name(name)
    return classes[class_name]


def picklable_class(kind: type) -> Any:
    """Return a form of the class `kind` that can be pickled.

    A class from `load_class` gives a stand-in that loads its file again when it is unpickled. Any other class is
    returned as it is.
    """
    return _ReloadOnUnpickle(_SOURCES[kind]) if kind in _SOURCES else kind


class _ReloadOnUnpickle(str):
    """A `file.py:Class` name that becomes the class itself when it is unpickled."""

    def __reduce__(self) -> tuple[Any, ...]:
        return load_class, (str(self),)


def absolute_class_name(name: str) -> str:
    """Return a `file.py:Class` name with an absolute path, so that it names the same class from any working folder."""
    file, _, class_name = name.rpartition(":")
    return f"{Path(file).absolute()}:{class_name}"


def source_hashes(*sources: object) -> dict[str, str]:
    """Return the SHA-256 hash of each Python file that defines a user's class among the arguments, keyed by path.

    Each argument may be a class, or a name of the form `file.py:Class`. Arguments of any other type are skipped. So are
    classes that belong to psmlab, and classes with no source file, such as those defined in a notebook.
    """
    paths = []
    for source in sources:
        if isinstance(source, str) and ".py:" in source:
            paths.append(Path(source.rpartition(":")[0]).absolute())
        elif isinstance(source, type) and not source.__module__.startswith("psmlab."):
            paths.append(Path(getattr(sys.modules.get(source.__module__), "__file__", None) or "").absolute())
    return {str(path): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths if path.is_file()}


def describe_exception(error: BaseException) -> str:
    """Describe an exception by its type, its message, and the last line of the user's own code in its traceback."""
    place = ""
    if user_frames := user_frames_of(error):
        file, line = user_frames[-1]
        place = f" ({Path(file).name}, line {line})"
    return f"{type(error).__name__}: {error}{place}"


def user_frames_of(error: BaseException) -> list[tuple[str, int]]:
    """Return the (file, line) of each frame of the user's own code in an exception's traceback, outermost first.

    The user's own code is all that is outside psmlab, the standard library and the installed packages.
    """
    libraries = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
    return [
        (frame.f_code.co_filename, line)
        for frame, line in traceback.walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith("psmlab.")
        and not frame.f_code.co_filename.startswith((*libraries, "<frozen"))
        and "site-packages" not in frame.f_code.co_filename
    ]


def _run_file(path: Path) -> ModuleType:
    """Run a Python file as a new module, and return the module. Any exception in it becomes an `InputError`."""
    source = read_text(path)
    module = ModuleType(f"psmlab_user_{path.stem}")
    module.__file__ = str(path.absolute())
    sys.modules[module.__name__] = module
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.append(folder)  # so that the file can import modules from its own folder, as a script could
    try:
        exec(compile(source, module.__file__, "exec"), vars(module))
    except Exception as error:
        advice = ""
        if isinstance(error, ImportError) and "relative import" in str(error):
            advice = ". In a file of your own, write imports in full: `from psmlab.controllers.base import ...`."
        raise InputError(f"{path} failed to load: {describe_exception(error)}{advice}") from None
    return module
