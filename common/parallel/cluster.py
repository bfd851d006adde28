"""Running independent jobs on this machine's cores or on a Dask cluster, with the same results."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any

from ..errors import InputError, PsmlabError
from ..extras import require
from .pool import parallel_map

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
"""The type of a function that takes a function and some jobs, and yields the result of each job in order."""
_JOBS_AHEAD = 1000
"""The most jobs that a cluster is given beyond the one whose result is awaited."""
_one_job = threading.Lock()


@contextmanager
def open_workers(
    cluster: str | None = None, workers: int | None = None, *, always_in_workers: bool = False
) -> Iterator[Map]:
    """Yield a `Map` that runs its jobs in parallel.

    If `cluster` is given, they run on the Dask scheduler at that address. If it is None, they run in `workers`
    processes on this machine, by default one for each core. `always_in_workers` is as for `parallel_map`.
    """
    if cluster is None:
        yield partial(parallel_map, workers=workers, always_in_workers=always_in_workers)
        return
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(cluster, timeout=5)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {cluster}: {error}. Check that address and that the scheduler is running, "
            "or leave out --cluster to work on this machine."
        ) from None

    def on_cluster(function: Callable[[Any], Any], jobs: Sequence[Any]) -> Iterator[Any]:
        try:
            waiting = iter(jobs)
            futures: deque[Any] = deque()  # Dask reruns what a dead worker held, and frees a result with its future
            while True:
                for job in islice(waiting, _JOBS_AHEAD - len(futures)):
                    # Dask would search a job that is an argument of its own for tasks, and rebuild its dataclasses.
                    futures.append(client.submit(partial(function, job), pure=False))
                if not futures:
                    return
                while not futures[0].done():
                    client.wait_for_workers(1, timeout=30)
                    with suppress(TimeoutError):
                        distributed.wait(futures[0], timeout=5)
                yield futures.popleft().result()
        except PsmlabError:
            raise
        except Exception as error:
            raise PsmlabError(
                f"The cluster at {cluster} failed ({type(error).__name__}: {error}). Its workers need psmlab "
                "installed. They also need each scenario or controller file that you gave, at the same path as on "
                "this machine. Check both, or leave out --cluster to work on this machine."
            ) from None

    with client:
        yield on_cluster


@contextmanager
def alone_in_process() -> Iterator[None]:
    """Keep the other threads of a cluster's worker out of such blocks, since PyBullet and Matplotlib need that."""
    with _one_job:
        yield
