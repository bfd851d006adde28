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
    """The output files that one psmlab command has locked, and the files that it reads or will replace.

    One such object lasts for the outermost `with claims():` block.
    """

    stack: ExitStack
    """The callbacks that unlock the command's output files when the outermost `with claims():` block ends."""
    held: set[Path] = field(default_factory=set)
    """The absolute paths of the outputs that this process has locked, with symbolic links resolved."""
    is_input: dict[tuple[int, ...], bool] = field(default_factory=dict)
    """For each file that the command uses, True if the command reads it, and False if the command will replace it.

    A file's key is (device, inode, modification time). That identifies the file under any path. The time tells it from
    a later file that reuses the inode.
    """


_scope = ContextVar[_Scope | None]("claims", default=None)


@contextmanager
def claims() -> Iterator[None]:
    """Open a `with` block during which the locks that `claim` takes on output files stay held.

    Such blocks may be nested. All the locks are released when the outermost block ends.
    """
    if _scope.get():
        yield
        return
    with ExitStack() as stack:
        stack.callback(_scope.reset, _scope.set(_Scope(stack)))
        yield


def claim(path: Path) -> None:
    """Reserve the output `path` for this process, by locking a hidden file beside it.

    The lock is held until the enclosing `with claims():` block ends. Without such a block it is released at once, so
    the call only tests that no other process has reserved `path`.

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
    """Record that the running command reads the file `path`, so that psmlab refuses to overwrite it with an output.

    The record lasts until the enclosing `with claims():` block ends. Without such a block, this does nothing.
    """
    _note_use(path, True)


def note_output(path: Path) -> None:
    """Record that the running command will replace the file `path`.

    Raises `InputError` if `note_input` has recorded the same file as one of the command's inputs. The record lasts
    until the enclosing `with claims():` block ends. Without such a block, this does nothing.
    """
    _note_use(path, False)


def _note_use(path: Path, is_input: bool) -> None:
    """Record that the running command reads the file `path` (`is_input` True) or will replace it (False).

    Raises `InputError` if the file is already recorded with the opposite use. Does nothing if the file does not exist,
    or outside a `with claims():` block.
    """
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
