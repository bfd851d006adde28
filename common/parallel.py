"""Spreading independent jobs over processes."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

from .errors import PsmlabError

Job = TypeVar("Job")
Result = TypeVar("Result")

_INTERRUPTS = (signal.SIGINT, signal.SIGTERM)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# Without this, glibc returns each run's log to the system, and workers queue in the kernel to fault it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
_KEEP_MEMORY["LOKY_MAX_MEMORY_LEAK_SIZE"] = str(2**30)  # loky would take that, with the kernels, for a leak


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start_workers(module: str, workers: int | None = None) -> None:
    """Have the workers of `on_cores` import `module`, while this process gets on with other things."""
    if (workers := workers or usable_cores()) > 1:
        _submit(_import, [module] * workers, workers)


def on_cores(function: Callable[[Job], Result], jobs: Sequence[Job], workers: int | None = None) -> Iterator[Result]:
    """`map(function, jobs)` on `workers` processes, by default one for each core. They stay ready for a while."""
    workers = workers or usable_cores()
    if workers == 1 or len(jobs) < 2:
        yield from _here(function, jobs)
        return
    futures: list[Future[Result]] = []
    try:
        futures = _submit(function, jobs, workers)
        while futures:  # not `executor.map`: loky cannot shut down once that has cancelled what was left
            yield futures[0].result()
            del futures[0]
    except BrokenExecutor:
        raise PsmlabError("A worker process died, perhaps for lack of memory. Try fewer --workers.") from None
    except BaseException:
        if not all(future.done() for future in futures):
            _kill(workers)
        raise


def _here(function: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[Result]:
    """On one thread, as in a worker: with more, BLAS rounds otherwise, and is slower on matrices this small."""
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController()
    for job in jobs:
        with libraries.limit(limits=1):
            result = function(job)
        yield result


def _executor(workers: int) -> Any:
    from loky import get_reusable_executor

    return get_reusable_executor(workers, timeout=20, env=_ONE_THREAD | _KEEP_MEMORY, initializer=_follow_parent)


def _submit(function: Callable[[Job], Result], jobs: Sequence[Job], workers: int) -> list[Future[Result]]:
    try:
        with _without_ctrl_c():
            executor = _executor(workers)
            return [executor.submit(function, job) for job in jobs]
    except KeyboardInterrupt:
        _kill(workers)
        raise


def _kill(workers: int) -> None:
    with _without_ctrl_c():
        _executor(workers).shutdown(kill_workers=True)


def _import(module: str) -> None:
    import_module(module)


@contextmanager
def _without_ctrl_c() -> Iterator[None]:
    """Ctrl-C or SIGTERM comes afterwards instead. Workers that start meanwhile never get either."""
    if not hasattr(signal, "pthread_sigmask") or threading.current_thread() is not threading.main_thread():
        yield
        return
    noted: list[int] = []
    # Blocking them is not enough, since another thread may catch them.
    handlers = {number: signal.signal(number, lambda number, _: noted.append(number)) for number in _INTERRUPTS}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _INTERRUPTS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if noted:
        signal.raise_signal(noted[0])


def _follow_parent() -> None:
    """Leave Ctrl-C and SIGTERM to the parent, and end when it does, even if it is killed."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    for number in _INTERRUPTS:
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
