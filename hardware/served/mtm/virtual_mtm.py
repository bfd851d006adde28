"""A served MTM, which responds to CRTK commands as one on dVRK 2.4 does, hazards included."""

import math
import time
from pathlib import Path
from typing import Any

import numpy as np

from ....common.arrays import Array
from ....models import Arm
from ....models.arm import pose_array, pose_error
from ....models.dvrk.console import base_in_display, platform_effort
from ....models.dvrk.gc_file import read_gc_file
from ....models.maths.spatial import make_pose
from ....models.mechanisms.mtm import PLATFORM, WRIST_ROLL
from ....scenarios import World
from ....sim import Imperfections, Simulator
from ....sim.loop.simulated import SimulatedBackend
from ...transports.ending import Time
from ...transports.topics import Joints
from ..core.arm import STEP, Emit, published
from ..core.driven_arm import DrivenArm
from ..moves import Move
from ..operating import Mode
from ..quirks import Quirks
from .gripper import Gripper
from .states import MtmStates

_WRIST = slice(PLATFORM, 7)
_ROLL_SEARCH = 6.5 * math.pi
"""How far homing is prepared to turn the roll in search of its lower stop, in rad."""
_ROLL_AT_ITS_STOP = math.pi
"""The roll's tracking error at which homing concludes that the roll is at its stop, in rad."""
_HOME_TOLERANCE = np.radians([4, 4, 4, 4, 4, 4, 6])
"""How near to zero each joint must come for homing to succeed, in rad."""
_SECONDS_TO_SETTLE = 2.0
"""How long the joints may take to come that near, once the setpoint has arrived."""


class VirtualMtm(DrivenArm):
    """A simulated MTM with the dVRK's logic on top: its homing, its gravity compensation, its lock and its gripper.

    As on a dVRK, no tracking error cuts its power, and gravity compensation is added to efforts and to moves, but not
    to `servo_jp`, `servo_cp` or `hold`.

    Args:
        arm: The MTM to simulate.
        backend: The physics backend, or None for the simulator's default.
        flaws: The imperfections by which the simulated arm departs from its file.
        quirks: How the arm differs from a stock MTM on dVRK 2.4.
        emit: A function that publishes an event, given its topic and its value.
        world: The forces on the handle.
        clock: The clock that stamps the operating states.
        name: The arm's name without any namespace. Its frames are named after it. By default "MTMR" or "MTML".

    Raises:
        InputError: If a quirk does not apply to an MTM, or the gc file cannot be read.
    """

    def __init__(
        self,
        arm: Arm,
        backend: SimulatedBackend | None,
        flaws: Imperfections,
        quirks: Quirks,
        emit: Emit,
        world: World | None = None,
        clock: Time = time,
        name: str = "",
    ) -> None:
        quirks.check_for(arm.mechanism)
        self._gc_file = None if quirks.gc_file in ("exact", "none") else read_gc_file(Path(quirks.gc_file))
        simulator = Simulator(arm, control_rate=1 / STEP, backend=backend, imperfections=flaws, world=world)
        simulator.reset(arm.mechanism.home)
        base = quirks.base_pose if any(quirks.base_frame) else base_in_display(arm.mechanism)
        super().__init__(simulator, name or arm.mechanism.usual_name, quirks, emit, base, "HRSV")
        self.states = MtmStates(emit, clock, self)
        self.gripper = Gripper(emit)
        self.compensating = quirks.gc_file != "none"
        self._locked_rotation: Array | None = None  # in the base frame
        self._homing_move: Move | None = None
        self._seconds_settling = 0.0

    def added_gravity(self) -> Array:
        """Return the seven joint torques that gravity compensation adds, in N m. They are zero while it is off."""
        if not (self.compensating and self.states.encoders_valid):
            return np.zeros(7)
        return self._compensation()

    def warm_up(self) -> None:
        """Run the arm's compiled functions once each. This turns the servo on and steps it, so use a spare arm."""
        super().warm_up()
        self._compensation()
        self.arm.tip_jacobian(self.q)
        platform_effort(self.arm.model, self.q, self.dq)

    def _compensation(self) -> Array:
        """Return the seven torques of the arm's gc file, or else those that hold its own model still, in N m."""
        if self._gc_file:
            return self._gc_file.torques(self.q, self.dq)
        return self.arm.gravity(self.q) + self.arm.friction_along(self.q, np.zeros(7))

    def joint_state(self, prefix: str, measured: bool, stamp: float) -> Joints:
        """Return a JointState message, as `DrivenArm.joint_state` does. `prefix` may also be "gripper"."""
        if prefix == "gripper":
            return Joints(stamp, published(np.array([self.gripper.angle]), stamp), names=("gripper",))
        return super().joint_state(prefix, measured, stamp)

    def on_enter(self, phase: str) -> None:
        """React to the arm entering the dVRK's internal state `phase`, and start any move that homing makes in it."""
        super().on_enter(phase)
        if phase == "CALIBRATING_ROLL" and not self.states.encoders_biased:  # the other joints are limp meanwhile
            self.states.set_control("JOINT", "TRAJECTORY")
            self.servo.enable(True)
            self.servo.effort = np.zeros(7)
            self.servo.follow_only(slice(WRIST_ROLL, 7))
            self._homing_move = self._plan_move(self.setpoint[0] - _ROLL_SEARCH * np.eye(7)[WRIST_ROLL])
        elif phase == "HOMING":
            self.servo.torque_mode = False
            self._velocity[:] = 0.0
            self._homing_move = self._plan_move(np.zeros(7))
            self._seconds_settling = 0.0

    def on_mode_change(self, old: Mode, new: Mode) -> None:
        """React to a change of control mode as `DrivenArm.on_mode_change` does. Position control ends the lock."""
        super().on_mode_change(old, new)
        if new == "EFFORT":
            self._choose_joints_for_efforts()
        else:
            self._locked_rotation = None

    def _control(self) -> None:
        """Give the servo this millisecond's command, which may be a step of homing, and follow the gripper."""
        self.gripper.advance(STEP)
        if self._homing_move and self.states.phase == "CALIBRATING_ROLL" and not self.states.encoders_biased:
            self._search_for_the_stop(self._homing_move)
        elif self._homing_move and self.states.phase == "HOMING":
            self._go_home(self._homing_move)
        else:
            super()._control()

    def _search_for_the_stop(self, move: Move) -> None:
        """Turn the roll by a step of `move`, and end the search once the roll has fallen behind, at its lower stop."""
        self._send_next_step(move)
        if abs(self.q - self.setpoint[0])[WRIST_ROLL] > _ROLL_AT_ITS_STOP:
            self.servo.enable(False)
            self.states.enter("ROLL_CALIBRATED")
        elif move.finished:
            self.states.fault("homing has not found the lower stop of the roll")

    def _go_home(self, move: Move) -> None:
        """Take the joints a step of `move` toward zero, and end homing once they are there."""
        self._send_next_step(move)
        if not move.finished:
            return
        self._seconds_settling += STEP
        if (abs(self.q) < _HOME_TOLERANCE).all():
            self.states.enter("HOMED")
        elif self._seconds_settling > _SECONDS_TO_SETTLE:
            self.states.fault("homing has not brought the joints to zero")

    def _apply_setting(self, topic: str, value: Any) -> bool:
        if topic == "use_gravity_compensation" and self.quirks.gc_file != "none":
            self.compensating = value
        elif topic == "use_gravity_compensation":
            if value:
                self._emit("warning", "use_gravity_compensation was dropped: the arm has no gc file")
        elif topic == "emulate_gripper":
            self.gripper.move_to(value)
        elif topic == "lock_orientation":
            self._set_lock(self.base[:3, :3].T @ pose_array(make_pose(value, np.zeros(3)))[:3, :3])
        elif topic == "unlock_orientation":
            self._set_lock(None)
        else:
            return super()._apply_setting(topic, value)
        return True

    def _set_lock(self, rotation: Array | None) -> None:
        """Lock the handle at this 3x3 `rotation` in the base frame, or unlock it for None, and publish which it is.

        As on the dVRK, a change puts the servo in torque mode, even if the arm was under position control.
        """
        is_change = (rotation is None) != (self._locked_rotation is None)
        self._locked_rotation = rotation
        if is_change and self._passes_commands_on:
            self._choose_joints_for_efforts()
        self._emit("orientation_locked", rotation is not None)

    def _choose_joints_for_efforts(self) -> None:
        """Put the servo in torque mode: on every joint, or on the first three if the orientation is locked."""
        self.servo.follow_only(None if self._locked_rotation is None else _WRIST)

    def _servo_effort(self, effort: Array) -> None:
        self._locked_rotation = None  # the dVRK forgets the lock, but a wrist that was under the servo stays so
        super()._servo_effort(effort)

    def _pass_efforts_on(self) -> None:
        """Give the servo its efforts. Under a wrench, also steer the platform, and turn a locked wrist."""
        super()._pass_efforts_on()
        if self.states.space != "CARTESIAN":
            return
        if self._cartesian_efforts.frame == "body":
            self.servo.effort[PLATFORM] += platform_effort(self.arm.model, self.q, self.dq)
        if self._locked_rotation is not None:
            self._turn_the_wrist(self._locked_rotation)

    def _turn_the_wrist(self, rotation: Array) -> None:
        """Move the wrist's setpoint by one millisecond toward the handle's 3x3 `rotation` in the base frame.

        Of the motions of the four joints that would get there, the smallest is taken, within their speed limits.
        """
        arm, q = self.arm, self.setpoint[0].copy()
        error = pose_error(arm.forward_kinematics(q), make_pose(rotation, np.zeros(3)))[:3]
        change = np.linalg.lstsq(arm.tip_jacobian(q)[:3, _WRIST], error)[0]
        change /= max(1.0, (abs(change) / (STEP * self._ratios["_v"] * arm.speed_limit[_WRIST])).max())
        position = (q[_WRIST] + change).clip(arm.lower[_WRIST], arm.upper[_WRIST])
        self.setpoint[:, _WRIST] = position, (position - q[_WRIST]) / STEP
        self.servo.feed_forward = self.added_gravity()

    def _send_next_step(self, move: Move) -> None:
        """Send the servo the next step of `move`, with gravity compensation, which stays until the next command."""
        super()._send_next_step(move)
        self.servo.feed_forward = self.added_gravity()
