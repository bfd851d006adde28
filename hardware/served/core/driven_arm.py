"""A served arm with motors and dynamics, which is what a served PSM and a served MTM have in common.

A dVRK has two layers. The upper one, which this file imitates, takes commands and passes them on to the `Servo` below.
"""

from abc import abstractmethod
from typing import Any, Literal

import numpy as np

from ....common.arrays import Array, finite_array
from ....models.maths.spatial import invert
from ....sim import ArmView
from ...transports.topics import CartesianImpedance, CartesianState, Joints, Stamped
from .. import kinematics
from ..moves import Move
from ..operating import Mode, Space
from ..quirks import Quirks
from .arm import STEP, Emit, ServedArm, checked_array, published
from .cartesian_efforts import CartesianEfforts, absolute_jacobian
from .servo import Servo


class DrivenArm(ServedArm):
    """A simulated arm with the dVRK's servo, which takes commands of position, of effort and of Cartesian effort.

    A command is for the joints that move the tip: an MTM's seven, or the six before a PSM's jaw.

    Args:
        simulator: The arm's physics, which has been reset to where the arm starts.
        name: The arm's name without any namespace. Its frames are named after it.
        quirks: How the arm differs from a stock one on dVRK 2.4.
        emit: A function that publishes an event, given its topic and its value.
        base: The 4x4 pose of the arm's own base frame in the frame of `measured_cp`.
        frame: The name of the frame of `measured_cp`.
    """

    def __init__(self, simulator: ArmView, name: str, quirks: Quirks, emit: Emit, base: Array, frame: str) -> None:
        super().__init__(simulator.arm.mechanism, name, quirks, emit, base, frame)
        self.arm = simulator.arm
        self.simulator = simulator
        _, self.q, self.dq, self.effort = simulator.state
        self.servo = Servo(simulator, self.q)
        self.compensating = False
        """Whether the arm's own gravity compensation is on."""
        self._joint_count = self.mechanism.tip_joints
        self._joints = slice(0, self._joint_count)
        self._parked = True  # the simulation stands still until the arm is first homed
        self._velocity = np.zeros(7)  # the velocity that goes to the servo with each position
        self._bridge_velocity = np.zeros(self._joint_count)  # the ROS bridge reuses it for a `servo_jp` that has none
        self._efforts = np.zeros(7)
        self._cartesian_efforts = CartesianEfforts(self.arm, self.base)
        self._move_goal = self.q.copy()  # it outlasts a move, and each command replaces only its own joints

    @property
    def mode(self) -> Literal["position", "effort"]:
        """The servo's mode: "effort" in torque mode, and otherwise "position"."""
        return "effort" if self.servo.torque_mode else "position"

    @property
    def setpoint(self) -> Array:
        """The servo's commanded joint positions and velocities, as a (2, 7) array."""
        return self.servo.setpoint

    def command(self, topic: str, value: Any) -> None:
        """Carry out the command `value` that came on `topic`, or publish why it was dropped."""
        if topic == "servo_jp" and len(value.velocity) == self._joint_count and np.isfinite(value.velocity).all():
            self._bridge_velocity = np.array(value.velocity)
        super().command(topic, value)

    def step(self) -> None:
        """Advance the state machine, any move and the servo by one millisecond."""
        self.states.advance(STEP)
        self._control()
        self._parked &= not self.servo.enabled
        if not self._parked:
            _, self.q, self.dq, self.effort = self.servo.step(self.q, self.dq)

    @abstractmethod
    def added_gravity(self) -> Array:
        """Return the seven joint efforts that gravity compensation adds, which are zero while it is off."""

    def joint_values(self, measured: bool) -> tuple[Array, Array, Array]:
        """Return the joints' positions, velocities and efforts: as they are `measured`, or else their setpoints."""
        return (self.q, self.dq, self.effort) if measured else (self.setpoint[0], self.setpoint[1], self.servo.output)

    def tip_pose(self, q: Array) -> Array:
        """Return the tip's 4x4 pose in the arm's own base frame, at the joint positions `q`."""
        return self.arm.forward_kinematics(q)

    def space_jacobian(self, q: Array) -> Array:
        """Return the space Jacobian at the joint positions `q`, with the angular rows first."""
        return self.arm.jacobian(q, "space")

    def joint_state(self, prefix: str, measured: bool, stamp: float) -> Joints:
        """Return a JointState message, as `ServedArm.joint_state` does. `prefix` may be "gravity_compensation"."""
        if prefix == "gravity_compensation":
            added = published(self.added_gravity()[self._joints], stamp)
            return Joints(stamp, effort=added, names=self.mechanism.joint_names[self._joints])
        return super().joint_state(prefix, measured, stamp)

    def warm_up(self) -> None:
        """Run the arm's compiled functions once each. This turns the servo on and steps it, so use a spare arm."""
        super().warm_up()
        self.servo.enable(True)
        self.step()
        home = np.array(self.mechanism.home)
        kinematics.inverse(self.arm, self.tip_pose(home), home)

    def on_enter(self, phase: str) -> None:
        """React to the arm entering the dVRK's internal state `phase`, as a real dVRK does.

        The servo is turned off in DISABLED, ENABLED and FAULT, and on in HOMING and HOMED.
        """
        if phase in ("DISABLED", "ENABLED", "FAULT"):
            self.servo.enable(False)
        elif phase in ("HOMING", "HOMED"):
            self.servo.enable(True)

    def on_mode_change(self, old: Mode, new: Mode) -> None:
        """React to a change of control mode from `old` to `new`, as a dVRK does.

        Any move in progress is cancelled. Unless `new` is "UNDEFINED", the servo is switched to torque or position
        control to match. The stored velocities, feed-forward and joint efforts are then cleared too.
        """
        super().on_mode_change(old, new)
        if new != "UNDEFINED":
            self.servo.torque_mode = new == "EFFORT"
            self.servo.feed_forward = None
            self._velocity[:] = 0.0
            self._efforts[self._joints] = 0.0

    @property
    def _passes_commands_on(self) -> bool:
        """Whether motion commands reach the servo, as they do once the arm is homed."""
        return self.states.phase == "HOMED"

    def _control(self) -> None:
        """Give the servo this millisecond's command, if the arm is applying efforts or is on a move."""
        if self._passes_commands_on and self.states.mode == "EFFORT":
            self._pass_efforts_on()
        elif self._passes_commands_on and self._move:
            self._follow_move(self._move)

    def _apply_setting(self, topic: str, value: Any) -> bool:
        if topic != "body/set_cf_orientation_absolute":
            return super()._apply_setting(topic, value)
        self._cartesian_efforts.orientation_absolute = value
        return True

    def _apply_motion(self, topic: str, value: Any) -> None:
        prefix, _, verb = topic.rpartition("/")
        if verb == "hold":  # the last velocity stays, unless the mode changes
            self._servo_position("JOINT", self.setpoint[0, self._joints])
        elif verb == "free":
            self._servo_effort(np.zeros(self._joint_count))
        elif verb == "servo_jf":
            self._servo_effort(checked_array(value.effort, self._joint_count, "efforts"))
        elif verb == "servo_cf":
            self._servo_wrench(prefix, finite_array(value.value, "the wrench"))
        elif verb == "servo_ci":
            self._servo_impedance(value)
        elif verb == "servo_cs":
            self._servo_state(value)
        elif verb == "servo_cp":
            self._servo_state(CartesianState(value.stamp, value.value))
        elif verb == "servo_jp":
            if value.velocity:
                checked_array(value.velocity, self._joint_count, "velocities")
            self._servo_position("JOINT", self._target(verb, value), self._bridge_velocity)
        elif verb == "servo_jr":
            self._servo_position("JOINT", self._target(verb, value))
        else:
            self._start_move("CARTESIAN" if verb == "move_cp" else "JOINT", self._joints, self._target(verb, value))

    def _target(self, verb: str, value: Joints | Stamped) -> Array:
        """Return the joint positions that the command message `value` asks for, clipped to the joint limits.

        `verb` is the command's name, such as "servo_jp". A pose is converted by inverse kinematics. The positions of a
        relative command, such as "move_jr", are added to the servo's setpoint.
        """
        if isinstance(value, Stamped):
            q = kinematics.inverse(self.arm, invert(self.base) @ value.value, self.q)
        else:
            origin = self.setpoint[0, self._joints] if verb.endswith("jr") else 0.0
            q = origin + checked_array(value.position, self._joint_count, "positions")
        return np.clip(q, self.arm.lower[self._joints], self.arm.upper[self._joints])

    def _servo_position(self, space: Space, position: Array, velocity: Array | None = None) -> None:
        """Switch to position control, and send the servo the joints' `position` and `velocity`.

        `space` is the control space to switch to, "JOINT" or "CARTESIAN". If `velocity` is None, the previous commanded
        velocity is sent again; or zero, if the arm was not under position control before.
        """
        self.states.set_control(space, "POSITION")
        if velocity is not None:
            self._velocity[self._joints] = velocity
        if self._passes_commands_on:
            self._send_to_servo(self._whole_setpoint(position), self._velocity)

    def _whole_setpoint(self, position: Array) -> Array:
        """Return the seven positions for the servo, given the `position` of each joint that moves the tip."""
        return position

    def _servo_state(self, goal: CartesianState) -> None:
        """Carry out the Cartesian command `goal`: track its pose and its twist, with its wrench as feed-forward.

        If `goal` has no pose, twist or wrench, a zero wrench is applied, which lets the arm move freely.
        """
        if goal.pose is None and goal.twist is None and goal.wrench is None:
            self._servo_wrench("body", np.zeros(6))
            return
        position = self.q[self._joints]
        if goal.pose is not None:
            position = self._target("servo_cs", Stamped(goal.stamp, goal.pose))
        velocity = np.zeros(self._joint_count)
        jacobian = absolute_jacobian(self.arm, self.base, self.q)
        if goal.twist is not None:
            velocity = np.linalg.pinv(jacobian) @ finite_array(goal.twist, "the twist")
        feed_forward = None
        if goal.wrench is not None:
            feed_forward = np.zeros(7)
            feed_forward[self._joints] = finite_array(goal.wrench, "the wrench") @ jacobian
        self._servo_position("CARTESIAN", position, velocity)
        self.servo.feed_forward = feed_forward

    def _servo_effort(self, effort: Array) -> None:
        self.states.set_control("JOINT", "EFFORT")
        self._efforts[self._joints] = effort

    def _servo_wrench(self, frame: str, wrench: Array) -> None:
        self.states.set_control("CARTESIAN", "EFFORT")
        self._cartesian_efforts.set_wrench(frame, wrench)

    def _servo_impedance(self, goal: CartesianImpedance) -> None:
        for part in goal[1:]:
            finite_array(part, "the impedance")
        self.states.set_control("CARTESIAN", "EFFORT")
        self._cartesian_efforts.set_impedance(goal)

    def _pass_efforts_on(self) -> None:
        """Give the servo the joint efforts for the newest effort, wrench or impedance command.

        If gravity compensation is on, its efforts are added.
        """
        if self.states.space == "CARTESIAN" and self._cartesian_efforts.was_ever_commanded:
            self._efforts[self._joints] = self._cartesian_efforts.joint_efforts(self.q, self.dq)
        self.servo.effort = self._efforts + self.added_gravity()

    def _start_move(self, space: Space, part: slice, target: Array) -> None:
        """Start a smooth move that takes the joints in the slice `part` to the positions `target`.

        The other joints move too, to the goals that earlier moves left stored for them. So a move of a PSM's six joints
        also takes the jaw to the goal of the last jaw move. `space` is the control space to switch to, "JOINT" or
        "CARTESIAN".
        """
        self.states.set_control(space, "TRAJECTORY")
        self._move_goal[part] = target
        self._move = self._plan_move(self._move_goal)
        self.states.set_busy(True)

    def _plan_move(self, goal: Array) -> Move:
        """Return a move from the servo's setpoint to the seven joint positions `goal`, at the speed that is allowed."""
        return Move(np.array([self.setpoint[0], self._velocity]), goal, self._ratios["_v"] * self.arm.speed_limit)

    def _follow_move(self, move: Move) -> None:
        """Send the servo the next step of `move`, and end the move once it has reached its goal."""
        self._send_next_step(move)
        if move.finished:
            self._end_move(reached=True)

    def _send_next_step(self, move: Move) -> None:
        """Advance `move` by one millisecond, and send the servo its positions and velocities."""
        position, self._velocity = move.advance(STEP)
        if move.finished:
            self._velocity[:] = 0.0
        self._send_to_servo(position, self._velocity)

    def _send_to_servo(self, position: Array, velocity: Array) -> None:
        """Make `position` and `velocity`, of seven joints each, the servo's setpoint, and clear its feed-forward."""
        self.servo.feed_forward = None
        self.setpoint[0] = position
        self.setpoint[1, self._joints] = velocity[self._joints]  # a PSM's jaw never gets a velocity
