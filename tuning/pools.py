"""The pools in which trials run: this machine's cores, or a Dask cluster. A trial's outcome is the same in both."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain, islice
from typing import Any

from ..common.errors import InputError, PsmlabError
from ..common.extras import require
from ..common.parallel import parallel_map
from .trial import Trial, run_trials

Pool = Callable[[Sequence[Sequence[Trial]]], Iterator[list[Any]]]
"""The type of a function that runs the gain tuner's simulations (`Trial` objects) in parallel.

It takes several lists of simulations, and gives each list to a worker as one job. It yields each job's list of results,
in the order of the jobs.
"""


def _merge_jobs(jobs: Sequence[Sequence[Trial]], merged: int) -> list[Sequence[Trial]]:
    """Return the `jobs` as they are; or, if their controller is `batched`, with each `merged` of them joined in one.

    Such a controller is only fast with many plants at once.
    """
    if not jobs or not jobs[0] or jobs[0][0].task.law.batching == "none":
        return list(jobs)
    return [list(chain(*jobs[k : k + merged])) for k in range(0, len(jobs), merged)]


def run_jobs(pool: Pool, *kinds: tuple[Sequence[Sequence[Trial]], int]) -> Iterator[list[Any]]:
    """Run jobs on `pool`, and yield the results of each job in order.

    Each of the `kinds` is a list of jobs, and the number of those that are joined in one if their controller is
    `batched`. A larger number spreads Python's overhead over more plants, and a smaller one shares the work out better.
    """
    results = chain.from_iterable(pool([job for jobs, merged in kinds for job in _merge_jobs(jobs, merged)]))
    for jobs, _ in kinds:
        for job in jobs:
            yield list(islice(results, len(job)))


@contextmanager
def open_pool(cluster: str | None = None, workers: int | None = None) -> Iterator[Pool]:
    """Yield a `Pool`, which is a function that runs batches of the tuner's simulations in parallel.

    If `cluster` is given, they run on the Dask scheduler at that address. If it is None, they run in `workers`
    processes on this machine, by default one for each core.
    """
    if cluster is None:
        yield lambda batches: parallel_map(run_trials, batches, workers)
        return
    distributed = require("distributed", "cluster")
    try:
        client = distributed.Client(cluster, timeout=5)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {cluster}: {error}. Check that address and that the scheduler is running, "
            "or leave out --cluster to tune on this machine."
        ) from None

    def on_cluster(batches: Sequence[Sequence[Trial]]) -> Iterator[list[Any]]:
        try:
            for future in client.map(run_trials, batches, pure=False):  # Dask reruns what a dead worker held
                while not future.done():
                    client.wait_for_workers(1, timeout=30)
                    with suppress(TimeoutError):
                        distributed.wait(future, timeout=5)
                yield future.result()
        except PsmlabError:
            raise
        except Exception as error:
            raise PsmlabError(
                f"The cluster at {cluster} failed ({type(error).__name__}: {error}). Its workers need psmlab "
                "installed. They also need each scenario or controller file that you gave, at the same path as on "
                "this machine. Check both, or leave out --cluster to tune on this machine."
            ) from None

    with client:
        yield on_cluster
