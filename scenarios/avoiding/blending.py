"""A smooth motion through corners in joint space.

Each straight move is a quintic from rest to rest, and starts before the last has ended. That rounds the corner between
them. Where the rounding comes too near an obstacle the overlap is cut, and with none the move is the one searched.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ..planning.timing import QUINTIC_PEAK, QUINTIC_PEAK_ACCELERATION, Polynomial, Progress
from .ways import LEEWAY, Wayfinder

_JOINT_SPEED, _JOINT_ACCELERATION, _SHORTEST = 0.5, 1.0, 0.2  # times the speed limits, and that in a second; seconds
_OVERLAPS = (*(0.4 / 1.5**k for k in range(6)), 0.0)
"""Of the shorter move. At the first, the two together are no faster than one alone."""
_SAMPLES = 200


@dataclass(frozen=True)
class Moves:
    corners: Array
    seconds: Array
    """Of each move."""
    overlaps: Array
    """Seconds by which each starts early."""

    @classmethod
    def stopping(cls, arm: Arm, corners: Array, speed: float, acceleration: float) -> "Moves":
        """With no overlaps, each as quick as the tip's limits allow, and half the joints' speed limits."""
        seconds = []
        for start, end in pairwise(corners):
            tips = arm.forward_kinematics(np.linspace(start, end, 21))[:, :3, 3]
            tip, joint = 20 * np.linalg.norm(np.diff(tips, axis=0), axis=1).max(), abs(end - start) / arm.speed_limit
            cruising = QUINTIC_PEAK * max(tip / speed, joint.max() / _JOINT_SPEED)
            starting = math.sqrt(QUINTIC_PEAK_ACCELERATION * max(tip / acceleration, joint.max() / _JOINT_ACCELERATION))
            seconds.append(max(cruising, starting, _SHORTEST))
        return cls(corners, np.array(seconds), np.zeros(len(seconds)))

    @property
    def starts(self) -> Array:
        return np.asarray(np.cumsum(self.seconds - self.overlaps) - self.seconds)

    @property
    def duration(self) -> float:
        return float((self.seconds - self.overlaps).sum())

    def __call__(self, t: Array) -> Progress:
        total = np.zeros((3, len(t), 7))
        total[0] = self.corners[0]
        for start, seconds, change in zip(self.starts, self.seconds, np.diff(self.corners, axis=0), strict=True):
            total += np.multiply.outer(Polynomial(seconds)(t - start), change)
        return Progress(*total)

    def then(self, other: "Moves") -> "Moves":
        """After a stop."""
        seconds, overlaps = np.r_[self.seconds, other.seconds], np.r_[self.overlaps, other.overlaps]
        return Moves(np.vstack([self.corners, other.corners[1:]]), seconds, overlaps)

    def rounded(self, finder: Wayfinder) -> "Moves":
        """At each corner, as far as keeps the finder's margins."""
        overlaps = np.zeros(len(self.seconds))
        for k in range(1, len(overlaps)):
            for share in _OVERLAPS:
                overlaps[k] = share * self.seconds[k - 1 : k + 1].min()
                pair = Moves(self.corners[k - 1 : k + 2], self.seconds[k - 1 : k + 1], np.array([0, overlaps[k]]))
                bend = pair(pair.starts[1] + np.linspace(0, overlaps[k], _SAMPLES)).s
                if not finder.around.first_within(bend, finder.less(LEEWAY / 2)):
                    break
        return Moves(self.corners, self.seconds, overlaps)
