"""Using a second core to shorten `psmlab run`, by a forked process that gets ready for the report during the run.

Importing matplotlib and drawing take longer than the simulation, and on the first run so does compiling. Only the
command line turns this on, since forking is not safe in every program that imports psmlab. Nothing depends on it: if a
forked process fails in any way, its work is done again in the calling process.
"""

import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from .pool import usable_cores

if TYPE_CHECKING:
    from multiprocessing.connection import Connection

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_scopes: list[ExitStack] = []
"""The owner of the standby process, while a `with forking_allowed()` block is open."""
_waiting: list["Connection"] = []
"""The connection to the standby process, while there is one that has not been given its job."""
_is_standby_process = False
"""Whether this process is the standby process."""


@contextmanager
def forking_allowed() -> Iterator[None]:
    """Let `stand_by` fork a process during a `with` block, and kill any such process when the block ends."""
    with ExitStack() as scope:
        _scopes.append(scope)
        scope.callback(_scopes.pop)
        scope.callback(_waiting.clear)
        yield


def stand_by(prepare: Callable[[], None]) -> None:
    """Fork the standby process, which calls `prepare` and then waits for a job from `hand_over`.

    This does nothing outside a `with forking_allowed()` block, on a single core, or on a system other than Linux.
    """
    if _scopes and sys.platform == "linux" and usable_cores() > 1:
        with suppress(OSError):
            _waiting.append(_scopes[-1].enter_context(_forked(partial(_prepare_and_serve, prepare))))


def hand_over(job: Callable[[], object]) -> None:
    """Have the standby process call `job`, and wait for that. If there is none, or it fails, call `job` here."""
    if _waiting:
        with suppress(OSError, EOFError):
            connection = _waiting.pop()
            connection.send(job)
            connection.recv()
            return
    job()


def map_on_cores(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Return `function(item)` for each of the `items`. The standby process shares this work with forks of itself."""
    processes = min(usable_cores(), len(items)) if _is_standby_process else 1
    if processes < 2:
        return list(map(function, items))

    def send_share(first: int, connection: "Connection") -> None:
        connection.send(list(map(function, items[first::processes])))

    with ExitStack() as cleanup:
        others = [cleanup.enter_context(_forked(partial(send_share, first))) for first in range(processes - 1)]
        last_share = list(map(function, items[processes - 1 :: processes]))
        shares = [*(connection.recv() for connection in others), last_share]
    return [shares[k % processes][k // processes] for k in range(len(items))]


def _prepare_and_serve(prepare: Callable[[], None], connection: "Connection") -> None:
    """Be the standby process: call `prepare`, do the one job that arrives on `connection`, and say that it is done."""
    global _is_standby_process
    _is_standby_process = True
    prepare()
    connection.recv()()
    connection.send("done")


@contextmanager
def _forked(work: Callable[["Connection"], Any]) -> Iterator["Connection"]:
    """Call `work` in a forked process with one end of a pipe, and yield the other end. Kill the process afterwards.

    If `work` raises an exception, the process ends, and reading from the pipe raises `EOFError`.
    """
    from multiprocessing import get_context

    context = get_context("fork")
    ours, theirs = context.Pipe()

    def in_child() -> None:
        ours.close()  # so that the child sees the end of the pipe if its parent is killed
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent gets Ctrl-C too, and then kills the child
        gc.disable()  # a collection would copy every page that the child shares with its parent
        for stream in (1, 2):  # it would repeat the parent's messages, and keep a pipe from the parent open
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        with suppress(BaseException):
            work(theirs)

    process = context.Process(target=in_child)
    with ours:
        with theirs:
            process.start()
        try:
            yield ours
        finally:
            process.kill()
