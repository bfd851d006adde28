"""The pools in which trials run: this machine's cores, or a Dask cluster. A trial's outcome is the same in both."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from typing import Any

from ..common.parallel import open_workers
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
    with open_workers(cluster, workers) as run_all:
        yield lambda batches: run_all(run_trials, batches)
