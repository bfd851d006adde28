"""From a pose of the fingers to the joints of a live setpoint, for a person's handle or a policy's action."""

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.geometry import JAW, ROLL
from ...models.maths import closed_form
from ...models.maths.spatial import invert, make_pose
from ...scenarios.tasks.task import tip_at
from .limiter import SpeedLimiter

_FINGERS_IN_TIP = invert(tip_at(np.eye(4)))


class Fingers:
    """Where one arm's fingers are told to be. A `hold` is their pose in the scene, as in a script's `Stop`."""

    def __init__(self, arm: Arm, base: Array, q: Array) -> None:
        self.arm, self._base, self._from_scene, self.q = arm, base, invert(base), q.copy()
        self._limiter = SpeedLimiter.of_a_psm(arm)
        self.hold = self.hold_at(q)

    def hold_at(self, q: Array) -> Array:
        """For any joints."""
        return np.asarray(
            self._base @ self.arm.forward_kinematics(q) @ self.arm.model.standard_in_tip @ _FINGERS_IN_TIP
        )

    def move(self, hold: Array, jaw: float, seconds: float) -> Array:
        """The next joints: as near to that as the joints' limits allow, and `LIVE_SPEED` in that time."""
        wanted = self._joints_for(hold)
        roll_at_limit = not self._limiter.lower[ROLL] <= wanted[ROLL] <= self._limiter.upper[ROLL]
        if roll_at_limit:  # stop turning: the wrist's part of a turn, without the roll's, would move the fingers aside
            wanted = self._joints_for(make_pose(self.hold[:3, :3], hold[:3, 3]))
        wanted[JAW] = jaw
        self.q = self._limiter.step(self.q, wanted, seconds)
        self.hold = self.hold_at(self.q)
        return np.asarray(self.q)

    def room_for(self, hold: Array) -> float:
        """How many times the step to a near `hold` could be taken before a joint, the jaw aside, met its limit."""
        step = self._joints_for(hold) - self.q
        if not np.isfinite(step).all():
            return 0.0
        room = np.where(step > 0, self._limiter.upper - self.q, self.q - self._limiter.lower).clip(0)
        moving = abs(step) > 1e-9
        return float(np.min(room[moving] / abs(step[moving]), initial=np.inf))

    def _joints_for(self, hold: Array) -> Array:
        tip = self._from_scene @ tip_at(hold) @ self.arm.parameters.instrument.tip
        return closed_form.solve_on_nearest_turn(self.arm.model, tip, self.q)
