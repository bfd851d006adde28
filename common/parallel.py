"""Spreading independent jobs over processes."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import TypeVar

from .errors import PsmlabError

Job = TypeVar("Job")
Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Without this, glibc returns each run's log to the system, and workers queue in the kernel to fault it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_cores(function: Callable[[Job], Result], jobs: Sequence[Job], workers: int | None = None) -> Iterator[Result]:
    """`map(function, jobs)` on `workers` processes, by default one for each core. They stay ready for a while."""
    from loky import get_reusable_executor

    workers = workers or usable_cores()
    if workers == 1 or len(jobs) < 2:
        yield from map(function, jobs)
        return
    executor = get_reusable_executor(workers, timeout=20, env=_ONE_THREAD | _KEEP_MEMORY, initializer=_follow_parent)
    try:
        yield from executor.map(function, jobs)
    except BrokenExecutor:
        raise PsmlabError("A worker process died, perhaps for lack of memory. Try fewer --workers.") from None
    except BaseException:
        executor.shutdown(wait=False, kill_workers=True)
        raise


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    import signal
    import threading
    import time

    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
