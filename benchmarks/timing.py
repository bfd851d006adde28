"""Timing on a machine that is doing other things too."""

import sys
import time
from collections.abc import Callable
from typing import NamedTuple

PSMLAB = [sys.executable, "-m", "psmlab.cli"]


class Row(NamedTuple):
    what: str
    measured: str
    target: str
    met: bool


def listed(values, form=".1f"):
    return ", ".join(format(value, form) for value in values)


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
