"""Claims on destinations, so that two commands never write to one, and none writes over what it reads.

The system drops a claim if its process dies.
"""

import errno
import fcntl
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

from ..common.errors import InputError


@dataclass(frozen=True)
class _Scope:
    stack: ExitStack
    held: set[Path] = field(default_factory=set)
    inputs: set[Path] = field(default_factory=set)
    outputs: set[Path] = field(default_factory=set)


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
    if scope := _scope.get():
        _refuse_shared([path], scope.outputs)
        scope.inputs.add(path)


def note_output(path: Path) -> None:
    if scope := _scope.get():
        _refuse_shared(scope.inputs, [path])
        scope.outputs.add(path)


def _refuse_shared(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    for read, written in product(inputs, outputs):
        if read.exists() and written.exists() and read.samefile(written):
            raise InputError(f"{written} is one of this command's inputs, so it is not replaced. Choose another --out.")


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
