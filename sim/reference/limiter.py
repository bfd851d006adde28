"""The limiter of joint positions and speeds through which every live setpoint goes."""

from typing import Self

import numpy as np

from ...common.arrays import Array
from ...models import Arm, ecm
from ...models.geometry import INSERTION, JAW, RCM_CLEARANCE, TO_DISPLAY

LIVE_SPEED = np.array([30, 30, 70, 180, 180, 180, 220]) / TO_DISPLAY
"""The highest speed of each of a PSM's joints while a person or a policy steers it, in rad/s (m/s for the insertion).

These are about a third to a sixth of the speeds of the dVRK's `move` commands.
"""
_LIVE_SHARE = 1 / 3
"""The highest speed of each joint of any other arm that is steered, as a fraction of its speed limit."""
_LIMIT_MARGIN = 0.03
"""The distance that a setpoint from a `LiveSource` keeps from each joint limit, in units of the joint's scale.

It is larger than the default `SafetyLimits.margin`, within which the safety monitor stops a run.
"""


class SpeedLimiter:
    """A limiter that keeps each joint of a setpoint between `lower` and `upper`, and no faster than `speed`.

    Each of the three has an entry for each joint, in SI units. The first `tip_joints` joints move the tip, and any
    after them are a jaw.
    """

    def __init__(self, lower: Array, upper: Array, speed: Array, tip_joints: int = JAW) -> None:
        self.lower, self.upper = lower, upper
        self.speed = speed
        self._tip_joints = tip_joints

    @classmethod
    def for_arm(cls, arm: Arm) -> Self:
        """Return the limiter for the live setpoints of `arm`.

        It keeps each joint `_LIMIT_MARGIN` away from its position limits. An MTM's joints move at up to a third of
        their speed limits. A PSM's move no faster than `LIVE_SPEED` or their own speed limits, and its tool stays
        inserted so far that its wrist is outside the cannula.
        """
        mechanism = arm.mechanism
        margin = _LIMIT_MARGIN * mechanism.joint_scale
        lower = arm.lower + margin
        speed = _LIVE_SHARE * arm.speed_limit
        if mechanism.takes_instrument:
            lower[INSERTION] = RCM_CLEARANCE + margin[INSERTION] - arm.wrist_depth(np.zeros(7))
            speed = np.minimum(LIVE_SPEED, arm.speed_limit)
        return cls(lower, arm.upper - margin, speed, mechanism.tip_joints)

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

        The arm's joints are slowed together, so that it goes straight in joint space. A jaw is limited by itself.
        """
        change = self.allowed(q, target) - q
        slowdown = np.maximum(1.0, abs(change) / (seconds * self.speed))
        slowdown[: self._tip_joints] = slowdown[: self._tip_joints].max()
        return np.asarray(q + change / slowdown)
