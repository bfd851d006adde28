"""A served ECM (the endoscope's arm), which responds to CRTK commands as a dVRK does.

It has no dynamics, so it drops effort commands and reports its efforts as zero.
"""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import ecm
from ...models.arm import pose_array
from ...models.maths.spatial import adjoint, invert
from ...sim.plant.endoscope import SceneEndoscope
from ..transports.ending import CLUTCH_TOPICS, Time
from ..transports.topics import Joints, Stamped
from . import kinematics
from .moves import Move
from .operating import Mode, OperatingStates, Space, StateListener
from .quirks import Quirks
from .virtual_psm import STEP

_MOTIONS = ("servo_jp", "servo_jr", "servo_cp", "move_jp", "move_jr", "move_cp", "hold")
"""The topics of the motion commands that the simulated ECM (the endoscope's arm) carries out."""
_LIMIT_TOLERANCE = 1e-5
"""How far rounding may put a Cartesian goal past a joint limit without its being refused, in rad or m."""


class VirtualEcm(StateListener):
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
        emit: Callable[[str, Any], None],
        clock: Time = time,
        quirks: Quirks | None = None,
    ) -> None:
        self.quirks = quirks or Quirks()
        self.endoscope = endoscope
        self._emit = emit
        self.states = OperatingStates(emit, clock, self)
        self._settings = endoscope.settings
        self.name = endoscope.settings.name
        self._ratio = 1.0
        self._base = endoscope.settings.pose
        self._frame = "Cart"
        self._move: Move | None = None

    @staticmethod
    def lacks(topic: str) -> bool:
        """Return True if `topic` is one that a simulated ECM does not have.

        Those are the topics for the jaw, the tool and its adapter, gravity compensation and the clutch.
        """
        return topic.startswith(("jaw/", "emulate_", "gravity_")) or "tool_type" in topic or topic in CLUTCH_TOPICS

    def command(self, topic: str, value: Any) -> None:
        """Carry out the command `value` that came on `topic`, or publish why it was dropped."""
        try:
            if topic == "state_command":
                self.states.command(value)
            elif topic.startswith("trajectory_j/set_ratio") and not 0 < value <= 1:
                self._emit(
                    "warning",
                    (f"the speed or acceleration ratio for moves must be above 0, and at most 1; got {value:g}"),
                )
            elif topic.startswith("trajectory_j/set_ratio"):
                self._ratio = value
                for part in ("", "_v", "_a"):
                    self._emit(f"trajectory_j/ratio{part}", value)
            elif topic == "set_base_frame":
                self._base, self._frame = kinematics.base_frame(value), value.frame
            elif topic not in _MOTIONS:
                self.states.warn(f"{topic} was dropped: the simulated ECM has no dynamics, and follows only positions")
            elif not self.states.ready:
                self.states.warn(f"{topic} was dropped: the arm is not enabled and homed")
            else:
                space: Space = "CARTESIAN" if topic.endswith("cp") else "JOINT"
                self.states.set_control(space, "TRAJECTORY" if topic.startswith("move") else "POSITION")
                self._start_motion(topic, self._target(topic, value).clip(ecm.LOWER, ecm.UPPER))
        except InputError as error:
            self.states.refuse(topic, error)

    def step(self) -> None:
        """Advance the state machine, and any move in progress, by one millisecond."""
        self.states.advance(STEP)
        if not self.states.powered and self.endoscope.dq.any():
            self.endoscope.servo_jp(self.endoscope.q)
        if self._move:
            self.endoscope.servo_jp(self._move.advance(STEP)[0])
            if self._move.finished:
                self._end_move(reached=True)

    def on_mode_change(self, old: Mode, new: Mode) -> None:
        """Cancel any move in progress, since the control mode has changed."""
        if self._move:
            self._end_move(reached=False)

    def message(self, topic: str, stamp: float) -> Joints | Stamped | Array:
        """Return the message that the ECM publishes on the periodic `topic`, with this `stamp` in seconds."""
        prefix, _, name = topic.rpartition("/")
        q = self.endoscope.goal if name.startswith("setpoint") else self.endoscope.q
        dq = self.endoscope.dq
        if not self.states.encoders_valid:
            return self._invalid_message(topic)
        if name.endswith("_js"):
            return Joints(stamp, tuple(q.tolist()), tuple(dq.tolist()), (0.0,) * 4, ecm.JOINT_NAMES)
        pose = ecm.forward_kinematics(q, self._settings.scope)
        base, frame = (np.eye(4), f"{self.name}_base") if prefix == "local" else (self._base, self._frame)
        if name.endswith("cp"):
            return Stamped(stamp, base @ pose, frame)
        body = adjoint(invert(pose)) @ ecm.space_jacobian(q)
        if name == "jacobian":  # CRTK puts the linear rows first
            return np.roll(body if prefix == "body" else ecm.space_jacobian(q), 3, axis=0)
        if name == "measured_cv":
            rotation = np.eye(3) if prefix == "local" else (base @ pose)[:3, :3]
            return Stamped(stamp, ((body @ dq).reshape(2, 3) @ rotation.T).ravel(), f"{self.name}_base")
        return Stamped(stamp, np.zeros(6))

    def _invalid_message(self, topic: str) -> Joints | Stamped | Array:
        """Return the message for `topic` while the ECM does not know its joints: placeholders, with a zero stamp.

        Before the first homing, a joint state has no joints at all.
        """
        base = f"{self.name}_base"
        if topic.endswith("_js"):
            zeros = (0.0,) * 4
            return Joints(0.0, zeros, zeros, zeros, ecm.JOINT_NAMES) if self.states.encoders_biased else Joints(0.0)
        if topic.endswith("cp"):
            return Stamped(0.0, np.eye(4), base if topic.startswith("local") else self._frame)
        if topic.endswith("jacobian"):
            return np.zeros((6, 4))
        return Stamped(0.0, np.zeros(6), base if topic.endswith("cv") else "")

    def _target(self, topic: str, value: Any) -> Array:
        """Return the four joint positions that the motion command `value` on `topic` asks for."""
        if topic == "hold":
            return self.endoscope.q
        if isinstance(value, Stamped):
            q = ecm.inverse_kinematics(invert(self._base) @ pose_array(value.value), self._settings.scope)
            beyond = (q < ecm.LOWER - _LIMIT_TOLERANCE) | (q > ecm.UPPER + _LIMIT_TOLERANCE)
            if beyond.any():  # an ECM refuses such a pose, where a PSM would clip it
                raise InputError(f"the pose is beyond the limit of the joint {ecm.JOINT_NAMES[beyond.argmax()]}")
            return q
        if len(value.position) != 4:
            raise InputError(
                f"the command has {len(value.position)} positions, not 4; send one for each of the ECM's joints"
            )
        q = finite_array(value.position, "the list of positions")
        return q + self.endoscope.goal if topic.endswith("jr") else q

    def _start_motion(self, topic: str, goal: Array) -> None:
        """Plan a smooth move to `goal` for a `move` command, or make `goal` the setpoint at once for any other."""
        if topic.startswith("move"):
            self._move = Move(np.array([self.endoscope.q, self.endoscope.dq]), goal, self._ratio * ecm.SPEED)
            self.states.set_busy(True)
        else:
            self.endoscope.servo_jp(goal)

    def _end_move(self, reached: bool) -> None:
        """End the move in progress, and announce whether it `reached` its goal."""
        self._move = None
        self.states.end_move(reached)
