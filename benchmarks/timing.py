"""Timing on a machine that is doing other things too."""

import subprocess
import sys
import time
from collections.abc import Callable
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
