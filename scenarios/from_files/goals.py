"""Following a file's samples as separate goals, with a straight move to each and a stop there."""

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ..planning.timing import QUINTIC_PEAK, Polynomial, Progress

SPEED = 1.0
"""The speed limit of the moves between a data file's rows, when the arm stops at each row as a separate goal.

The unit is 1 rad/s for an angle, and 0.1 m/s for a length.
"""
ACCELERATION = 4.0
"""The limit on the acceleration of a move from one goal to the next.

A value of 1 means 1 rad/s^2 for an angle, and 0.1 m/s^2 for a length.
"""
DWELL = 0.1
"""The time, in seconds, for which the arm rests at each row of a data file, when the rows are separate goals."""
_MIN_MOVE_TIME = 0.2
"""The minimum duration of a move, in seconds. Without it, a tiny move would be a jolt."""
_PEAK_ACCELERATION = 5.774
"""The peak acceleration of a quintic move from rest to rest, over a unit distance in a unit time."""


class Goals:
    """A motion that moves in a straight line to each row of the (n, k) `samples` in turn, and stops at each.

    Call it with an array of times to get values, velocities and accelerations, as with the smooth motion `Replay`.
    `size` is the scale of each column, such as 1 rad or 0.1 m. `t` has the samples' times in seconds, or is None. Each
    move and its stop take as long as they need, or as long as the matching interval of `t` if that is longer.

    Attributes:
        moves: The duration of each of the n - 1 moves, in seconds.
        duration: The time that the whole motion takes, in seconds.
        moved: The (n, k) change that smoothing made to each sample. It is all zeros, since goals are not smoothed.
        notes: Sentences that tell the user how the samples are followed.
    """

    def __init__(self, samples: Array, size: Array, t: Array | None) -> None:
        if len(samples) < 2:
            raise InputError(
                f"a path needs at least two samples, but this one has {len(samples)}. "
                "Give a row for the start, and one for each position to move to."
            )
        self._samples = samples
        self._steps = np.diff(samples, axis=0)
        distance = abs(self._steps / size).max(axis=1)
        self.moves = np.maximum(QUINTIC_PEAK * distance / SPEED, np.sqrt(_PEAK_ACCELERATION * distance / ACCELERATION))
        self.moves = self.moves.clip(_MIN_MOVE_TIME)
        slots = (self.moves + DWELL) * (distance > 0)
        self._starts = np.r_[0.0, np.cumsum(slots if t is None else np.maximum(slots, np.diff(t)))]
        self.duration = max(float(self._starts[-1]), DWELL)
        self.moved = np.zeros_like(samples)
        self.notes = [f"The {len(samples):,} rows are visited as separate goals, with a stop at each."]

    def __call__(self, t: Array) -> Progress:
        """Return the (m, k) values, velocities and accelerations at the (m,) times `t`, in seconds."""
        k = (np.searchsorted(self._starts, t, side="right") - 1).clip(0, len(self._steps) - 1)
        seconds = self.moves[k]
        s, ds, dds = Polynomial(1.0)((t - self._starts[k]) / seconds)
        rates = (self._steps[k] * rate[:, None] for rate in (ds / seconds, dds / seconds**2))
        return Progress(self._samples[k] + self._steps[k] * s[:, None], *rates)
