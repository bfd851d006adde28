"""Locks on output files, so that two commands never write to the same one, and none overwrites its own input.

Such a lock is called a claim. The operating system releases it if its process dies.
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
    """The state of the outermost `claims` block."""

    stack: ExitStack
    """The callbacks that release the locks when the block ends."""
    held: set[Path] = field(default_factory=set)
    """The resolved paths that have been claimed."""
    is_input: dict[tuple[int, ...], bool] = field(default_factory=dict)
    """Whether each noted file is an input (True) or is to be replaced (False).

    The key is (device, inode, modification time), which tells a file from any other, and from a later file that reuses
    its inode.
    """


_scope = ContextVar[_Scope | None]("claims", default=None)


@contextmanager
def claims() -> Iterator[None]:
    """Open a block in which claims are held. They are all released when the outermost such block ends."""
    if _scope.get():
        yield
        return
    with ExitStack() as stack:
        stack.callback(_scope.reset, _scope.set(_Scope(stack)))
        yield


def claim(path: Path) -> None:
    """Claim the output `path` for this process, by locking a hidden file beside it.

    Outside a `claims` block the lock is released at once, so this only tests that no other process holds it.

    Raises:
        InputError: Another process has claimed the path, or the lock file cannot be written.
    """
    with claims():
        scope = _scope.get() or _Scope(ExitStack())
        stack, held = scope.stack, scope.held
        resolved = path.resolve()
        if resolved in held:
            return
        lock = resolved.with_name(f".{resolved.name[:200]}.lock")
        for folder in reversed([folder for folder in resolved.parents if not folder.exists()]):
            stack.callback(_remove_if_empty, folder)
        try:
            stack.callback(os.close, _acquire_lock(lock))
        except BlockingIOError:
            where = path.parent if path.name == "report.html" else path
            raise InputError(f"Another psmlab is writing {where}. Wait for it, or choose another --out.") from None
        except OSError as error:
            raise InputError(f"Cannot write {path}: {error.strerror}.") from None
        stack.callback(lock.unlink, missing_ok=True)
        held.add(resolved)


def note_input(path: Path) -> None:
    """Record that the current `claims` block reads the file `path`, so that nothing in the block may overwrite it."""
    _note_use(path, True)


def note_output(path: Path) -> None:
    """Record that the current `claims` block will replace the file `path`, and refuse if it is one of the inputs."""
    _note_use(path, False)


def _note_use(path: Path, is_input: bool) -> None:
    """Record a file as an input or an output of the current `claims` block, and refuse one that is both."""
    if (scope := _scope.get()) and path.is_file():
        status = path.stat()
        identity = (status.st_dev, status.st_ino, status.st_mtime_ns)
        if scope.is_input.setdefault(identity, is_input) != is_input:
            raise InputError(f"{path} is one of this command's inputs, so it is not replaced. Choose another --out.")


def _acquire_lock(lock: Path) -> int:
    """Create and lock the file `lock`, and return its descriptor. Raise `BlockingIOError` if it is locked already.

    The attempt is repeated if the last holder removed the file, or its empty folder, while it was being opened.
    """
    for _ in range(100):
        with suppress(FileNotFoundError), ExitStack() as close_on_failure:
            lock.parent.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(lock, os.O_CREAT | os.O_RDWR, 0o666)
            close_on_failure.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):  # a file system with no locks
                    raise
            if os.path.samestat(os.fstat(descriptor), lock.stat()):
                close_on_failure.pop_all()
                return descriptor
    raise FileNotFoundError(errno.ENOENT, "no file can be made there")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
