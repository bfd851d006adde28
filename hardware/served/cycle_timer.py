"""Timing a served arm's cycles, for the topic `period_statistics`."""

import numpy as np

from ...common.arrays import Array
from ..transports.ending import Time
from ..transports.topics import PeriodStatistics


class CycleTimer:
    """A context to put around each cycle. `period` is the seconds that a cycle may take without being an overrun."""

    def __init__(self, period: float, clock: Time) -> None:
        self._period, self._clock = period, clock
        self._starts, self._ends = list[float](), list[float]()

    def __enter__(self) -> None:
        self._starts.append(self._clock.monotonic())

    def __exit__(self, *_: object) -> None:
        self._ends.append(self._clock.monotonic())

    @property
    def window(self) -> float:
        """The seconds that it has timed since the last `take_statistics`."""
        return self._starts[-1] - self._starts[0] if self._starts else 0.0

    def take_statistics(self, stamp: float) -> PeriodStatistics:
        periods, computing = np.diff(self._starts), np.subtract(self._ends, self._starts)
        overruns = int((computing > self._period).sum())
        statistics = PeriodStatistics(
            stamp, _summary(periods), _summary(computing), len(periods), overruns, self.window
        )
        self.clear()
        return statistics

    def clear(self) -> None:
        self._starts, self._ends = [], []


def _summary(seconds: Array) -> tuple[float, ...]:
    return float(seconds.mean()), float(seconds.std()), float(seconds.min()), float(seconds.max())
