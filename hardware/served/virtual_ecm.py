"""A served ECM (the endoscope's arm), which responds to CRTK commands as a dVRK does.

It has no dynamics, so it drops effort commands and reports its efforts as zero.
"""

import time
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...models import ecm
from ...models.arm import pose_array
from ...models.maths.spatial import invert
from ...models.mechanisms import ECM
from ...sim.plant.endoscope import SceneEndoscope
from ..transports.ending import Time
from ..transports.topics import Stamped
from .core.arm import STEP, Emit, ServedArm, checked_array
from .moves import Move
from .operating import OperatingStates, Space
from .quirks import Quirks

_MOTIONS = ("servo_jp", "servo_jr", "servo_cp", "move_jp", "move_jr", "move_cp", "hold")
"""The topics of the motion commands that the simulated ECM (the endoscope's arm) carries out."""
_LIMIT_TOLERANCE = 1e-5
"""How far rounding may put a Cartesian goal past a joint limit without its being refused, in rad or m."""


class VirtualEcm(ServedArm):
    """A simulated ECM that CRTK clients can command. It moves a scene's endoscope.

    Its `measured_cp` is the camera's pose in the scene, and its `local/measured_cp` is the camera's pose in the frame
    of the ECM's own RCM.

    Args:
        endoscope: The scene's endoscope.
        emit: A function that publishes an event, given its topic and its value.
        clock: The clock that stamps the operating states.
        quirks: The behaviours of the real dVRK software to imitate. An ECM uses only the release number in them, such
            as 2.4.
    """

    def __init__(
        self,
        endoscope: SceneEndoscope,
        emit: Emit,
        clock: Time = time,
        quirks: Quirks | None = None,
    ) -> None:
        settings = endoscope.settings
        super().__init__(ECM, settings.name, quirks or Quirks(), emit, settings.pose, "Cart")
        self.endoscope = endoscope
        self.states = OperatingStates(emit, clock, self)
        self._scope = settings.scope

    def step(self) -> None:
        """Advance the state machine, and any move in progress, by one millisecond."""
        self.states.advance(STEP)
        if not self.states.powered and self.endoscope.dq.any():
            self.endoscope.servo_jp(self.endoscope.q)
        if self._move:
            self.endoscope.servo_jp(self._move.advance(STEP)[0])
            if self._move.finished:
                self._end_move(reached=True)

    def joint_values(self, measured: bool) -> tuple[Array, Array, Array]:
        """Return the four joints' positions, as `measured` or else as commanded, their velocities and zero efforts."""
        return self.endoscope.q if measured else self.endoscope.goal, self.endoscope.dq, np.zeros(4)

    def tip_pose(self, q: Array) -> Array:
        """Return the camera's 4x4 pose in the frame of the ECM's own RCM, at the joint positions `q`."""
        return ecm.forward_kinematics(q, self._scope)

    def space_jacobian(self, q: Array) -> Array:
        """Return the (6, 4) space Jacobian at the joint positions `q`, with the angular rows first."""
        return ecm.space_jacobian(q)

    def _reason_to_drop(self, topic: str) -> str:
        if topic not in _MOTIONS:
            return "the simulated ECM has no dynamics, and follows only positions"
        return "" if self.states.ready else "the arm is not enabled and homed"

    def _apply_motion(self, topic: str, value: Any) -> None:
        """Plan a smooth move for a `move` command, or make the goal the setpoint at once for any other."""
        space: Space = "CARTESIAN" if topic.endswith("cp") else "JOINT"
        self.states.set_control(space, "TRAJECTORY" if topic.startswith("move") else "POSITION")
        goal = self._target(topic, value).clip(ecm.LOWER, ecm.UPPER)
        if topic.startswith("move"):
            self._move = Move(np.array([self.endoscope.q, self.endoscope.dq]), goal, self._ratios["_v"] * ecm.SPEED)
            self.states.set_busy(True)
        else:
            self.endoscope.servo_jp(goal)

    def _target(self, topic: str, value: Any) -> Array:
        """Return the four joint positions that the motion command `value` on `topic` asks for."""
        if topic == "hold":
            return self.endoscope.q
        if isinstance(value, Stamped):
            q = ecm.inverse_kinematics(invert(self.base) @ pose_array(value.value), self._scope)
            beyond = (q < ecm.LOWER - _LIMIT_TOLERANCE) | (q > ecm.UPPER + _LIMIT_TOLERANCE)
            if beyond.any():  # an ECM refuses such a pose, where a PSM would clip it
                raise InputError(f"the pose is beyond the limit of the joint {ecm.JOINT_NAMES[beyond.argmax()]}")
            return q
        q = checked_array(value.position, 4, "positions")
        return q + self.endoscope.goal if topic.endswith("jr") else q
