"""Timing on a machine that is doing other things too."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

PSMLAB = [sys.executable, "-m", "psmlab.cli"]
# From a small process in between, because a child's peak starts at its parent's.
_PEAK_MEMORY = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Row(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool


def listed(values, form=".1f"):
    return ", ".join(format(value, form) for value in values)


@contextmanager
def released(commit: str) -> Iterator[dict[str, str]]:
    """The environment in which `psmlab` is that commit's, so that a figure can be held against it in one run."""
    with tempfile.TemporaryDirectory() as scratch:
        archive = ["git", "-C", Path(__file__).parents[1], "archive", "--prefix=psmlab/", commit]
        subprocess.run(["tar", "-xC", scratch], input=subprocess.check_output(archive), check=True)
        Path(scratch, "psmlab/__init__.py").touch()  # or the installed package would come before this namespace
        environment = os.environ | {"PYTHONPATH": scratch}
        where = [sys.executable, "-c", "import psmlab.common; print(psmlab.common.__file__)"]
        assert subprocess.check_output(where, env=environment, text=True).startswith(scratch)
        yield environment


def peak_gigabytes(command, folder=None) -> float:
    said = subprocess.run([sys.executable, "-c", _PEAK_MEMORY, *command], cwd=folder, capture_output=True, check=True)
    return int(said.stdout) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def side_by_side(rounds: int = 15, **works: Callable[[], object]) -> dict[str, float]:
    """The best time of each, in seconds. They take turns, so that a slow spell of the machine slows them all."""
    best = dict.fromkeys(works, float("inf"))
    for _ in range(rounds + 1):
        for name, work in works.items():
            start = time.perf_counter()
            work()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def repeated(count: int, function: Callable[..., object], *arguments: object) -> Callable[[], None]:
    def work() -> None:
        for _ in range(count):
            function(*arguments)

    return work
