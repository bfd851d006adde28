"""Claims on destinations, so that two commands never write to one, and none writes over what it reads.

The system drops a claim if its process dies.
"""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from ..common.errors import InputError


@dataclass(frozen=True)
class _Scope:
    stack: ExitStack
    held: set[Path] = field(default_factory=set)
    is_input: dict[tuple[int, ...], bool] = field(default_factory=dict)
    """For each file that is read or is to be replaced, by what tells it from any other, and from its successor."""


_scope = ContextVar[_Scope | None]("claims", default=None)


@contextmanager
def claims() -> Iterator[None]:
    """What is claimed inside stays so until the outermost of these blocks ends."""
    if _scope.get():
        yield
        return
    with ExitStack() as stack:
        stack.callback(_scope.reset, _scope.set(_Scope(stack)))
        yield


def claim(path: Path) -> None:
    """Lock a hidden file beside `path`. Outside `claims`, this only tests that nobody else has."""
    with claims():
        scope = _scope.get() or _Scope(ExitStack())
        stack, held = scope.stack, scope.held
        if (place := path.resolve()) in held:
            return
        lock = place.with_name(f".{place.name[:200]}.lock")
        for folder in reversed([folder for folder in place.parents if not folder.exists()]):
            stack.callback(_remove_if_empty, folder)
        try:
            stack.callback(os.close, _locked(lock))
        except BlockingIOError:
            where = path.parent if path.name == "report.html" else path
            raise InputError(f"Another psmlab is writing {where}. Wait for it, or choose another --out.") from None
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        stack.callback(lock.unlink, missing_ok=True)
        held.add(place)


def note_input(path: Path) -> None:
    """Inside `claims`, nothing may then be written over it."""
    _note(path, True)


def note_output(path: Path) -> None:
    _note(path, False)


def _note(path: Path, is_input: bool) -> None:
    if (scope := _scope.get()) and path.is_file():
        status = path.stat()
        if scope.is_input.setdefault((status.st_dev, status.st_ino, status.st_mtime_ns), is_input) != is_input:
            raise InputError(f"{path} is one of this command's inputs, so it is not replaced. Choose another --out.")


def _locked(lock: Path) -> int:
    """Again if its last holder removed it, or its empty folder, while we were opening it."""
    for _ in range(100):
        with suppress(FileNotFoundError), ExitStack() as unless_locked:
            lock.parent.mkdir(parents=True, exist_ok=True)
            unless_locked.callback(os.close, descriptor := os.open(lock, os.O_CREAT | os.O_RDWR, 0o666))
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):  # a file system with no locks
                    raise
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                unless_locked.pop_all()
                return descriptor
    raise FileNotFoundError(errno.ENOENT, "no file can be made there")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
