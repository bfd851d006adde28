"""The limiter of joint positions and speeds through which every live setpoint goes."""

from typing import Self

import numpy as np

from ...common.arrays import Array
from ...models import Arm, ecm
from ...models.geometry import INSERTION, JAW, JOINT_SCALE, RCM_CLEARANCE, TO_DISPLAY

LIVE_SPEED = np.array([30, 30, 70, 180, 180, 180, 220]) / TO_DISPLAY
"""The highest speed of each joint while a person or a policy steers the arm, in rad/s (m/s for the insertion).

These are about a third to a sixth of the speeds of the dVRK's `move` commands.
"""
_LIMIT_MARGIN = 0.03 * JOINT_SCALE
"""The distance that a setpoint from a `LiveSource` keeps from each joint limit, in rad (m for the insertion).

It is larger than the default `SafetyLimits.margin`, within which the safety monitor stops a run.
"""


class SpeedLimiter:
    """A limiter that keeps each joint of a setpoint between `lower` and `upper`, and no faster than `speed`.

    Each of the three has an entry for each joint, in SI units.
    """

    def __init__(self, lower: Array, upper: Array, speed: Array) -> None:
        self.lower, self.upper = lower, upper
        self.speed = speed

    @classmethod
    def for_psm(cls, arm: Arm) -> Self:
        """Return the limiter for the live setpoints of the PSM `arm`.

        It keeps each joint no faster than `LIVE_SPEED` or the arm's own speed limit, and `_LIMIT_MARGIN` away from its
        position limits. It also keeps the tool inserted so far that its wrist stays outside the cannula.
        """
        lower = arm.lower + _LIMIT_MARGIN
        lower[INSERTION] = RCM_CLEARANCE + _LIMIT_MARGIN[INSERTION] - arm.wrist_depth(np.zeros(7))
        return cls(lower, arm.upper - _LIMIT_MARGIN, np.minimum(LIVE_SPEED, arm.speed_limit))

    @classmethod
    def for_endoscope(cls) -> Self:
        """Return the limiter for the endoscope: its joint limits, and half the speed of the dVRK's `move` commands."""
        return cls(ecm.LOWER, ecm.UPPER, ecm.SPEED / 2)

    def allowed(self, q: Array, target: Array) -> Array:
        """Return the joint positions `target`, clipped to their limits.

        An entry that is not finite is taken from `q`.
        """
        return np.asarray(np.where(np.isfinite(target), target, q).clip(self.lower, self.upper))

    def step(self, q: Array, target: Array, seconds: float) -> Array:
        """Return the joint positions that may be reached in `seconds`, in going from `q` toward `target`.

        The arm's joints are slowed together, so that it goes straight in joint space. The jaw is limited by itself.
        """
        change = self.allowed(q, target) - q
        slowdown = np.maximum(1.0, abs(change) / (seconds * self.speed))
        slowdown[:JAW] = slowdown[:JAW].max()
        return np.asarray(q + change / slowdown)
