"""A pool of worker processes that runs independent jobs in parallel."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from ..errors import PsmlabError

Job = TypeVar("Job")
Result = TypeVar("Result")

_INTERRUPTS = (signal.SIGINT, signal.SIGTERM)
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""The environment variables that limit a worker's numerical libraries to one thread."""
_ONE_THREAD["LP_NUM_THREADS"] = "0"  # Mesa's software renderer then draws on the thread that calls it
# Without these, glibc returns the memory of each run's log to the system, and workers queue to page it in again.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}
# loky would mistake the memory that is kept, together with the compiled kernels, for a leak.
_KEEP_MEMORY["LOKY_MAX_MEMORY_LEAK_SIZE"] = str(2**30)


def usable_cores() -> int:
    """Return the number of CPU cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def start_workers(module: str, workers: int | None = None) -> None:
    """Start the worker processes of `parallel_map` early, and have them import `module` in the background.

    This returns without waiting. `workers` is the number of processes, by default one for each core.
    """
    workers = workers or usable_cores()
    if workers > 1:
        _submit(_import, [module] * workers, workers)


def parallel_map(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    workers: int | None = None,
    *,
    always_in_workers: bool = False,
) -> Iterator[Result]:
    """Yield `function(job)` for each of the `jobs` in order, computing the results on `workers` processes.

    By default there is one worker for each core. With one worker or one job, the work is done in this process, unless
    `always_in_workers` is true. Idle workers stay alive for 20 s, ready for the next call. Raises `PsmlabError` if a
    worker dies.
    """
    workers = workers or usable_cores()
    if not jobs or (not always_in_workers and (workers == 1 or len(jobs) == 1)):
        yield from _map_in_this_process(function, jobs)
        return
    futures: list[Future[Result]] = []
    try:
        futures = _submit(function, jobs, workers)
        while futures:  # not `executor.map`: loky cannot shut down once `map` has cancelled the remaining jobs
            yield futures[0].result()
            del futures[0]
    except BrokenExecutor:
        raise PsmlabError("A worker process died, perhaps for lack of memory. Try fewer --workers.") from None
    except BaseException:
        if not all(future.done() for future in futures):
            _kill(workers)
        raise


def _map_in_this_process(function: Callable[[Job], Result], jobs: Sequence[Job]) -> Iterator[Result]:
    """Yield `function(job)` for each of the `jobs`, computed in the calling process and not in a worker process.

    The numerical libraries are limited to one thread, as they are in the workers. With more threads, BLAS would round
    differently from a worker, and would be slower on psmlab's small matrices.
    """
    from threadpoolctl import ThreadpoolController

    libraries = ThreadpoolController()
    for job in jobs:
        with libraries.limit(limits=1):
            result = function(job)
        yield result


def _executor(workers: int) -> Any:
    """Return the shared pool of `workers` processes, and create it if necessary."""
    from loky import get_reusable_executor

    return get_reusable_executor(workers, timeout=20, env=_ONE_THREAD | _KEEP_MEMORY, initializer=_follow_parent)


def _submit(function: Callable[[Job], Result], jobs: Sequence[Job], workers: int) -> list[Future[Result]]:
    """Queue `function(job)` for each of the `jobs` on the pool of `workers` processes, and return the futures.

    If Ctrl-C arrives while the jobs are being queued, the worker processes are killed and `KeyboardInterrupt` is
    raised.
    """
    try:
        with _interrupts_deferred():
            executor = _executor(workers)
            return [executor.submit(_in_folder, Path.cwd(), function, job) for job in jobs]
    except KeyboardInterrupt:
        _kill(workers)
        raise


def _in_folder(folder: Path, function: Callable[[Job], Result], job: Job) -> Result:
    """Return `function(job)`, computed in the caller's working `folder`, which may have changed since workers began."""
    os.chdir(folder)
    return function(job)


def _kill(workers: int) -> None:
    """Kill the pool's worker processes, without waiting for their jobs."""
    with _interrupts_deferred():
        _executor(workers).shutdown(kill_workers=True)


def _import(module: str) -> None:
    """Import `module` in a worker and return nothing, since a module cannot be pickled."""
    import_module(module)


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Defer Ctrl-C and SIGTERM until the `with` block ends. Workers that start in the block never get either signal."""
    if not hasattr(signal, "pthread_sigmask") or threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    # Blocking the signals is not enough, since another thread may catch them.
    handlers = {number: signal.signal(number, lambda number, _: received.append(number)) for number in _INTERRUPTS}
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _INTERRUPTS)
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        for number, handler in handlers.items():
            signal.signal(number, handler)
    if received:
        signal.raise_signal(received[0])


def _follow_parent() -> None:
    """Make this worker ignore Ctrl-C and SIGTERM, and exit when its parent ends, even if the parent is killed."""
    parent = os.getppid()

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    for number in _INTERRUPTS:
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
