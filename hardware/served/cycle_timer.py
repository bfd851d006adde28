"""Timing a served arm's cycles, for the topic `period_statistics`."""

import numpy as np

from ...common.arrays import Array
from ..transports.ending import Time
from ..transports.topics import PeriodStatistics


class CycleTimer:
    """A context manager that measures the timing of a simulated arm's control cycles.

    Put each cycle in a `with` block. A cycle that takes longer than `period` seconds counts as an overrun.
    """

    def __init__(self, period: float, clock: Time) -> None:
        self._period = period
        self._clock = clock
        self._starts: list[float] = []
        self._ends: list[float] = []

    def __enter__(self) -> None:
        self._starts.append(self._clock.monotonic())

    def __exit__(self, *_: object) -> None:
        self._ends.append(self._clock.monotonic())

    @property
    def window(self) -> float:
        """The seconds from the start of the first recorded control cycle to the start of the last.

        Only cycles since the last call of `clear` count. With no cycles, the result is zero.
        """
        return self._starts[-1] - self._starts[0] if self._starts else 0.0

    def take_statistics(self, stamp: float) -> PeriodStatistics:
        """Return statistics of the periods and computing times of the recorded control cycles, and forget those cycles.

        `stamp` is the time stamp for the result, in seconds.
        """
        periods = np.diff(self._starts)
        computing = np.subtract(self._ends, self._starts)
        overruns = int((computing > self._period).sum())
        statistics = PeriodStatistics(
            stamp, _summary(periods), _summary(computing), len(periods), overruns, self.window
        )
        self.clear()
        return statistics

    def clear(self) -> None:
        """Forget the cycles that have been timed."""
        self._starts, self._ends = [], []


def _summary(seconds: Array) -> tuple[float, ...]:
    """Return the mean, the standard deviation, the minimum and the maximum of the times `seconds`."""
    return float(seconds.mean()), float(seconds.std()), float(seconds.min()), float(seconds.max())
