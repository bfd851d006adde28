"""Helpers that measure time and memory on a computer that is also busy with other work."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from psmlab.common.lanes import SIMD_WIDTH

PSMLAB = [sys.executable, "-m", "psmlab.cli"]
# The command is started from a small process, because a child's peak memory starts at that of its parent.
_PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Row(NamedTuple):
    """One line of the results: the quantity, its measured value, its target, and whether the target is met."""

    what: str
    measured: str
    target: str
    met: bool


def listed(values, form=".1f"):
    """Return the numbers as one comma-separated text, each in the format `form`."""
    return ", ".join(format(value, form) for value in values)


@contextmanager
def released(commit: str) -> Iterator[dict[str, str]]:
    """Yield environment variables under which a new Python process imports the psmlab of an earlier commit.

    A benchmark can then time that release and the working tree in one run.
    """
    with tempfile.TemporaryDirectory() as scratch:
        archive = ["git", "-C", Path(__file__).parents[1], "archive", "--prefix=psmlab/", commit]
        subprocess.run(["tar", "-xC", scratch], input=subprocess.check_output(archive), check=True)
        Path(scratch, "psmlab/__init__.py").touch()  # A namespace package would lose to the installed one.
        environment = os.environ | {"PYTHONPATH": scratch}
        where = [sys.executable, "-c", "import psmlab.common; print(psmlab.common.__file__)"]
        assert subprocess.check_output(where, env=environment, text=True).startswith(scratch)
        yield environment


def again_with_avx2(benchmark: str) -> Iterator[Row]:
    """On a processor with AVX-512, run the named benchmark again in a process that has AVX2 alone."""
    if SIMD_WIDTH == 8:
        narrow = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}
        command = [sys.executable, Path(__file__).with_name("run.py"), benchmark]
        done = subprocess.run(command, env=os.environ | narrow, capture_output=True, text=True)
        if done.returncode and "MISSED" not in done.stdout:
            raise RuntimeError(f"The benchmark {benchmark} failed with AVX2 alone:\n{done.stderr}")
        for line in done.stdout.splitlines()[2:]:
            *cells, missed = (cell.strip() for cell in line.split("|")[1:-1])
            yield Row(*cells, not missed)


def peak_gigabytes(command, folder=None) -> float:
    """Run a command in `folder`, and return the peak resident memory of its largest process, in GB."""
    finished = subprocess.run(
        [sys.executable, "-c", _PEAK_MEMORY, *command], cwd=folder, capture_output=True, check=True
    )
    return int(finished.stdout) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def side_by_side(rounds: int = 15, **works: Callable[[], object]) -> dict[str, float]:
    """Return the shortest time in seconds that each function takes, by name.

    The functions take turns, so that a slow period of the computer affects all of them alike.
    """
    best = dict.fromkeys(works, float("inf"))
    for _ in range(rounds + 1):
        for name, work in works.items():
            start = time.perf_counter()
            work()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def repeated(count: int, function: Callable[..., object], *arguments: object) -> Callable[[], None]:
    """Return a function that calls `function(*arguments)` `count` times."""

    def work() -> None:
        for _ in range(count):
            function(*arguments)

    return work
