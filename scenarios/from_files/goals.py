"""Samples as separate goals, with a straight move to each and a stop there."""

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ..planning.timing import QUINTIC_PEAK, Polynomial, Progress

SPEED, ACCELERATION, DWELL = 1.0, 4.0, 0.1
"""The peaks of a move, in rad or 0.1 m a second and a second squared; and the seconds of each stop."""
_SHORTEST_MOVE = 0.2  # seconds, or a tiny move would be a jolt
_PEAK_ACCELERATION = 5.774  # of a quintic over a unit distance in a unit time


class Goals:
    """Like `Replay`, for (n, k) `samples`. Their times `t` are kept only where those are slower than our own."""

    def __init__(self, samples: Array, size: Array, t: Array | None) -> None:
        if len(samples) < 2:
            raise InputError("a path needs at least two samples.")
        self._samples, self._steps = samples, np.diff(samples, axis=0)
        distance = abs(self._steps / size).max(axis=1)
        self.moves = np.maximum(QUINTIC_PEAK * distance / SPEED, np.sqrt(_PEAK_ACCELERATION * distance / ACCELERATION))
        self.moves = self.moves.clip(_SHORTEST_MOVE)
        slots = (self.moves + DWELL) * (distance > 0)
        self._starts = np.r_[0.0, np.cumsum(slots if t is None else np.maximum(slots, np.diff(t)))]
        self.duration = max(float(self._starts[-1]), DWELL)
        self.moved = np.zeros_like(samples)
        self.notes = [f"The {len(samples):,} rows are visited as separate goals, with a stop at each."]

    def __call__(self, t: Array) -> Progress:
        k = (np.searchsorted(self._starts, t, side="right") - 1).clip(0, len(self._steps) - 1)
        seconds = self.moves[k]
        s, ds, dds = Polynomial(1.0)((t - self._starts[k]) / seconds)
        rates = (self._steps[k] * rate[:, None] for rate in (ds / seconds, dds / seconds**2))
        return Progress(self._samples[k] + self._steps[k] * s[:, None], *rates)
