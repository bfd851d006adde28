"""The one limiter through which every live setpoint goes."""

from typing import Self

import numpy as np

from ...common.arrays import Array
from ...models import Arm, ecm
from ...models.geometry import INSERTION, JAW, RCM_CLEARANCE, SIZE, TO_DISPLAY

LIVE_SPEED = np.array([30, 30, 70, 180, 180, 180, 220]) / TO_DISPLAY
"""The most that a live command moves each joint in a second: about a third to a sixth of the dVRK's `move` speeds."""
_ROOM = 0.03 * SIZE
"""From each joint's limits: more than the monitor asks."""


class SpeedLimiter:
    """It keeps each joint from `lower` to `upper`, and under its `speed`."""

    def __init__(self, lower: Array, upper: Array, speed: Array) -> None:
        self.lower, self.upper, self.speed = lower, upper, speed

    @classmethod
    def of_a_psm(cls, arm: Arm) -> Self:
        """At `LIVE_SPEED`, with some room from the joints' limits, and with the wrist out of the cannula."""
        lower = arm.lower + _ROOM
        lower[INSERTION] = RCM_CLEARANCE + _ROOM[INSERTION] - arm.wrist_depth(np.zeros(7))
        return cls(lower, arm.upper - _ROOM, np.minimum(LIVE_SPEED, arm.speed_limit))

    @classmethod
    def of_the_endoscope(cls) -> Self:
        """At half the speed of the dVRK's `move` commands."""
        return cls(ecm.LOWER, ecm.UPPER, ecm.SPEED / 2)

    def allowed(self, q: Array, wanted: Array) -> Array:
        """Return the `wanted` joints within their limits. One that is not finite stays at `q`."""
        return np.asarray(np.where(np.isfinite(wanted), wanted, q).clip(self.lower, self.upper))

    def step(self, q: Array, wanted: Array, seconds: float) -> Array:
        """Return how far the joints may get in that time, from `q` toward the `wanted` ones.

        The arm's joints keep in step, so that it goes straight in joint space. The jaw goes by itself.
        """
        change = self.allowed(q, wanted) - q
        slowing = np.maximum(1.0, abs(change) / (seconds * self.speed))
        slowing[:JAW] = slowing[:JAW].max()
        return np.asarray(q + change / slowing)
