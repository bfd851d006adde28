"""Timing a path of straight moves in joint space, and blending its corners.

Each straight move is a quintic from rest to rest, and starts before the previous one has ended. That rounds the corner
between them. Where the rounding comes too near an obstacle, the overlap is reduced. With no overlap, the arm follows
exactly the straight moves that the search has checked.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ..planning.timing import QUINTIC_PEAK, QUINTIC_PEAK_ACCELERATION, Polynomial, Progress
from .path_planner import CLEARANCE_TOLERANCE, PathPlanner

_JOINT_SPEED = 0.5
"""The highest speed that a joint may reach in a planned move around obstacles, as a fraction of its speed limit."""
_JOINT_ACCELERATION = 1.0
"""The limit on a joint's acceleration in a planned move, in units of that joint's speed limit per second.

With a value of 1, a joint would take one second to accelerate from rest to its speed limit.
"""
_MIN_MOVE_TIME = 0.2
"""The minimum duration, in seconds, of each straight segment of a path that is planned around obstacles."""
_OVERLAPS = (*(0.4 / 1.5**k for k in range(6)), 0.0)
"""The overlaps in time that are tried, from largest to smallest, to round the corner between two straight moves.

An overlap is how long the second move runs before the first has ended. Each entry is a fraction of the duration of the
shorter move. Even with the largest overlap, the combined speed does not exceed the peak speed of a single move.
"""
_SAMPLES = 200
"""The number of points sampled along a path's rounded corner. The lines between them are checked for collisions."""


@dataclass(frozen=True)
class Moves:
    """A sequence of straight quintic moves in joint space, which may overlap in time to round the corners."""

    corners: Array
    """The (n + 1, 7) joint positions at the ends of the path's n straight moves, in rad (m for the insertion)."""
    seconds: Array
    """The duration, in seconds, of each of the path's straight moves from one corner to the next."""
    overlaps: Array
    """The time by which each move starts before the previous one has ended, in seconds."""

    @classmethod
    def stopping(cls, arm: Arm, corners: Array, speed: float, acceleration: float) -> "Moves":
        """Return moves that stop at each of the (n, 7) `corners`, each as quick as the limits allow.

        The limits are the tip's `speed` (m/s) and `acceleration` (m/s^2), and half of each joint's speed limit.
        """
        seconds = []
        for start, end in pairwise(corners):
            tips = arm.forward_kinematics(np.linspace(start, end, 21))[:, :3, 3]
            tip = 20 * np.linalg.norm(np.diff(tips, axis=0), axis=1).max()
            joint = abs(end - start) / arm.speed_limit
            cruising = QUINTIC_PEAK * max(tip / speed, joint.max() / _JOINT_SPEED)
            starting = math.sqrt(QUINTIC_PEAK_ACCELERATION * max(tip / acceleration, joint.max() / _JOINT_ACCELERATION))
            seconds.append(max(cruising, starting, _MIN_MOVE_TIME))
        return cls(corners, np.array(seconds), np.zeros(len(seconds)))

    @property
    def starts(self) -> Array:
        """The time at which each move starts, in seconds."""
        return np.asarray(np.cumsum(self.seconds - self.overlaps) - self.seconds)

    @property
    def duration(self) -> float:
        """The time that all the moves take together, in seconds."""
        return float((self.seconds - self.overlaps).sum())

    def __call__(self, t: Array) -> Progress:
        """Return the (n, 7) joint positions, velocities and accelerations at the times `t`, in seconds."""
        total = np.zeros((3, len(t), 7))
        total[0] = self.corners[0]
        for start, seconds, change in zip(self.starts, self.seconds, np.diff(self.corners, axis=0), strict=True):
            total += np.multiply.outer(Polynomial(seconds)(t - start), change)
        return Progress(*total)

    def then(self, other: "Moves") -> "Moves":
        """Return these moves followed, after a stop, by the `other` moves, which must start where these end."""
        seconds, overlaps = np.r_[self.seconds, other.seconds], np.r_[self.overlaps, other.overlaps]
        return Moves(np.vstack([self.corners, other.corners[1:]]), seconds, overlaps)

    def rounded(self, planner: PathPlanner) -> "Moves":
        """Return a copy in which each move starts before the previous one ends, which rounds the path's corners.

        At each corner, the overlaps in time that `_OVERLAPS` lists are tried, from the largest down. The first is used
        at which the tool stays as far from the obstacles as `planner` requires.
        """
        overlaps = np.zeros(len(self.seconds))
        for k in range(1, len(overlaps)):
            for share in _OVERLAPS:
                overlaps[k] = share * self.seconds[k - 1 : k + 1].min()
                pair = Moves(self.corners[k - 1 : k + 2], self.seconds[k - 1 : k + 1], np.array([0, overlaps[k]]))
                bend = pair(pair.starts[1] + np.linspace(0, overlaps[k], _SAMPLES)).s
                if not planner.checker.first_within(bend, planner.reduced_margins(CLEARANCE_TOLERANCE / 2)):
                    break
        return Moves(self.corners, self.seconds, overlaps)
