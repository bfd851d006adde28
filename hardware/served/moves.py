"""The smooth trajectories that a served arm plans for `move_jp` and the other `move` commands."""

import numpy as np

from ...common.arrays import Array
from ...scenarios.planning.timing import polynomial_coefficients


class Move:
    """A quintic trajectory in every joint, from a position and a velocity to rest at a goal.

    The move accelerates to its speed limit in about a third of a second.

    Args:
        start: A (2, joints) array of the positions and the velocities at the start.
        goal: The positions at the end, in rad and in m for the insertion.
        speed_limit: The highest speed of each joint, in rad/s and in m/s for the insertion.
    """

    def __init__(self, start: Array, goal: Array, speed_limit: Array) -> None:
        seconds = float(np.max(abs(goal - start[0]) / speed_limit))
        self.goal = goal
        self._t = 0.0
        self._duration = 0.1 + max(1.875 * seconds, np.sqrt(2 * seconds))
        rest = np.zeros(len(goal))
        self._coefficients = polynomial_coefficients(5, goal - start[0], start[1] * self._duration, rest)
        self._coefficients[0] += start[0]

    @property
    def finished(self) -> bool:
        """Whether the move has reached its goal."""
        return self._t >= self._duration

    def advance(self, seconds: float) -> Array:
        """Let `seconds` pass, and return the positions and the velocities then, as a (2, joints) array."""
        self._t = min(self._t + seconds, self._duration)
        powers = (self._t / self._duration) ** np.arange(6)
        rates = np.arange(6) * np.r_[0.0, powers[:-1]] / self._duration
        return np.asarray(np.array([powers, rates]) @ self._coefficients)
