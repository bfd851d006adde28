"""A served PSM, which responds to CRTK commands as a dVRK does, hazards included. It depends on no transport.

A dVRK has two layers. The upper one, which this file imitates, takes commands and passes them on to the `Servo` below.
"""

import time
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import Arm
from ...models.dvrk.engaging import ENGAGING_SWINGS, is_in_cannula
from ...models.geometry import HOME, INSERTION, JAW, ROLL
from ...models.maths.spatial import invert, make_pose, rotation_from_degrees
from ...scenarios import World
from ...sim import ArmView, Imperfections, SceneArm, Simulator
from ...sim.loop.simulated import SimulatedBackend
from ..transports.ending import Time
from ..transports.topics import CartesianImpedance, CartesianState, Joints, Stamped
from . import kinematics
from .clutch import Clutch
from .moves import Move
from .operating import Mode, Space, StateListener
from .psm.cartesian_efforts import CartesianEfforts, absolute_jacobian
from .psm.servo import Servo
from .psm.tool_states import ToolStates
from .quirks import Quirks

STEP = 0.001
"""The time step, in seconds, of the simulated arms that `psmlab serve` offers on the dVRK's ROS topics."""
TRACKING_FAULT = np.array(Quirks().tracking_tolerances)
"""The tracking error at which dVRK 2.4 cuts the power, for each actuator, in rad and in m for the insertion."""
MIN_CARTESIAN_WRIST_DEPTH = 0.043
"""How far the wrist must be past the RCM, in m, for the arm to switch from joint commands to Cartesian commands."""
_ENGAGING_SPEED = 10.0
"""The speed limit, in rad/s, of the back-and-forth wrist motions that engage a tool with the arm's drive discs.

The value is chosen so that engaging takes as long as on a real dVRK.
"""
_ARM = slice(0, JAW)
_JAW = slice(JAW, 7)
_CARTESIAN_COMMANDS = ("servo_cp", "move_cp", "servo_cs", "servo_cf", "servo_ci")


class VirtualPsm(StateListener):
    """A simulated PSM with the dVRK's logic on top: its states, its commands, its clutch and its hazards.

    Pass each command to `command`, and call `step` once for each millisecond.

    Args:
        arm: The arm to simulate.
        backend: The physics backend, or None for the simulator's default.
        flaws: The imperfections by which the simulated arm departs from its file.
        quirks: How the arm differs from a stock PSM Classic on dVRK 2.4.
        emit: A function that publishes an event, given its topic and its value.
        world: What the tool can touch.
        clock: The clock that stamps the operating states.
        in_scene: The arm of a scene to drive, instead of a simulator of its own. That arm has its own backend,
            imperfections and world, and moves when its scene is stepped.
        name: The arm's name without any namespace. Its frames are named after it.
    """

    def __init__(
        self,
        arm: Arm,
        backend: SimulatedBackend | None,
        flaws: Imperfections,
        quirks: Quirks,
        emit: Callable[[str, Any], None],
        world: World | None = None,
        clock: Time = time,
        in_scene: SceneArm | None = None,
        name: str = "PSM",
    ) -> None:
        arm = quirks.applied_to(arm)
        self.arm = arm
        self.quirks = quirks
        self.name = name
        self._emit = emit
        self.simulator: ArmView
        if in_scene:
            self.simulator = in_scene
        else:
            start = np.array(HOME)
            start[INSERTION] = quirks.insertion
            self.simulator = Simulator(arm, control_rate=1 / STEP, backend=backend, imperfections=flaws, world=world)
            self.simulator.reset(start)
        state = self.simulator.state
        self.q, self.dq, self.effort = state.q, state.dq, state.effort
        self.servo = Servo(self.simulator, self.q, quirks)
        self.states = ToolStates(emit, clock, self, arm.instrument.tool_type, quirks)
        self.base = make_pose(rotation_from_degrees(quirks.base_frame[3:]), quirks.base_frame[:3])
        """The 4x4 pose of the RCM's frame in the frame of `measured_cp`."""
        self.frame = "Cart" if any(quirks.base_frame) else f"{name}_base"
        """The name of the frame of `measured_cp`."""
        self.compensating = quirks.has_gravity_model
        """Whether the arm's own gravity compensation is on."""
        self._parked = True  # the simulation stands still until the arm is first homed
        self._velocity = np.zeros(7)  # the velocity that goes to the servo with each position
        self._bridge_velocity = np.zeros(JAW)  # the ROS bridge reuses it for any `servo_jp` that has none
        self._jaw_position = self.q[JAW]  # the jaw's angle that goes to the servo with each position
        self._efforts = np.zeros(7)
        self._cartesian_efforts = CartesianEfforts(arm, self.base)
        self._ratios = {"_v": 1.0, "_a": 1.0}
        self._move: Move | None = None
        self._move_goal = self.q.copy()  # it outlasts a move, and each command replaces only its own joints
        self._swings: list[tuple[float, ...]] = []  # the swings that are left, while the tool is being engaged
        self._clutch = Clutch(quirks.clutch)
        self._button_down = False
        self._phase_before_clutch = "HOMED"

    @property
    def tool_type(self) -> str:
        """The tool's type as the arm reports it, such as LARGE_NEEDLE_DRIVER:400006[..]; or "" if unknown."""
        return self.states.tool_type

    @property
    def mode(self) -> Literal["position", "effort"]:
        """The servo's mode: "effort" in torque mode, and otherwise "position"."""
        return "effort" if self.servo.torque_mode else "position"

    @property
    def setpoint(self) -> Array:
        """The servo's commanded joint positions and velocities, as a (2, 7) array."""
        return self.servo.setpoint

    @property
    def in_hand(self) -> bool:
        """Whether the clutch button has freed the arm to be moved by hand. The dVRK calls that state MANUAL."""
        return self.states.phase == "MANUAL"

    def command(self, topic: str, value: Any) -> None:
        """Carry out the command `value` that came on `topic`, or publish why it was dropped."""
        if topic == "servo_jp" and len(value.velocity) == JAW and np.isfinite(value.velocity).all():
            self._bridge_velocity = np.array(value.velocity)
        try:
            if topic == "state_command":
                self.states.command(value)
            elif not self._apply_setting(topic, value):
                if self.states.takes_commands and (self.states.tool_engaged or topic in ("hold", "free")):
                    self._apply_motion(topic, value)
                else:
                    self.states.warn(f"{topic} was dropped: the arm is not enabled and homed, with a tool")
        except InputError as error:
            self.states.refuse(topic, error)

    def step(self) -> None:
        """Advance the state machine, the clutch, any move and the servo by one millisecond."""
        self.states.advance(STEP)
        self._follow_clutch()
        if self.states.phase == "ENGAGING_TOOL":
            self._engage_tool()
        elif self._passes_commands_on and self.states.mode == "EFFORT":
            self._pass_efforts_on()
        elif self._passes_commands_on and self._move:
            self._follow_move(self._move)
        if error := self.servo.tracking_error(self.q):
            self.states.fault(error)
        self._parked &= not self.servo.enabled
        if not self._parked:
            _, self.q, self.dq, self.effort = self.servo.step(self.q)

    def added_gravity(self) -> Array:
        """Return the seven joint efforts that gravity compensation adds, in N m and in N for the insertion.

        The jaw's entry is always zero. All entries are zero while the compensation is off.
        """
        return np.append(self.arm.gravity(self.q)[_ARM], 0.0) if self.compensating else np.zeros(7)

    def set_ratio(self, which: str, ratio: float) -> None:
        """Set the fraction of the full speed or acceleration that moves may use, and publish the new value.

        `which` is "_v" for the speed, "_a" for the acceleration, or "" for both. The topic `trajectory_j/ratio` reports
        the fraction if it is the same for both, and 0 if it is not.
        """
        if not 0 < ratio <= 1:
            self._emit(
                "warning", (f"the speed or acceleration ratio for moves must be above 0, and at most 1; got {ratio:g}")
            )
            return
        for key in [which] if which else self._ratios:
            self._ratios[key] = ratio
            self._emit(f"trajectory_j/ratio{key}", ratio)
        self._emit("trajectory_j/ratio", ratio if len(set(self._ratios.values())) == 1 else 0.0)

    def on_enter(self, phase: str) -> None:
        """React to the arm entering the dVRK's internal state `phase`, as a real dVRK does.

        The servo is turned off in DISABLED, ENABLED and FAULT, and on in HOMING and HOMED. In MANUAL, the state in
        which the clutch button is pressed, the arm is freed to be moved by hand.
        """
        if phase in ("DISABLED", "ENABLED", "FAULT"):
            self.servo.enable(False)
        elif phase in ("HOMING", "HOMED"):
            self.servo.enable(True)
            if phase == "HOMING":
                self._move_goal = self.setpoint[0].copy()
            if self.quirks.before_2_4:  # 2.4 sends its last velocity again
                self.setpoint[1] = 0.0
        elif phase == "MANUAL" and self.quirks.before_2_4:  # the servo keeps its mode, and its last effort
            self.servo.enable(False)
        elif phase == "MANUAL":
            self._efforts[JAW] = 0.0
            self._apply_motion("free", None)

    def on_leave(self, phase: str) -> None:
        """React to the arm leaving the dVRK's internal state `phase`.

        Any remaining wrist motions for engaging the tool are cancelled. On dVRK 2.4, an arm that leaves MANUAL, the
        state in which its clutch is pressed, returns to joint position control.
        """
        self._swings.clear()
        if phase == "MANUAL" and not self.quirks.before_2_4:  # the arm is idle again before this reaches the servo
            self.states.set_control("JOINT", "POSITION")

    def on_mode_change(self, old: Mode, new: Mode) -> None:
        """React to a change of control mode from `old` to `new`, as a dVRK does.

        Any move in progress is cancelled. Unless `new` is "UNDEFINED", the servo is switched to torque or position
        control to match. The stored velocities, feed-forward and six joint efforts are then cleared too.
        """
        if old == "EFFORT" and not self.quirks.before_2_4:
            self._efforts[JAW] = 0.0
        if new in ("POSITION", "TRAJECTORY") and not self.quirks.before_2_4:
            self._jaw_position = self.setpoint[0, JAW]
        if self._move:
            self._end_move(reached=False)
        if new != "UNDEFINED":
            self.servo.torque_mode = new == "EFFORT"
            self.servo.feed_forward = None
            self._velocity[:] = 0.0
            self._efforts[_ARM] = 0.0

    @property
    def _passes_commands_on(self) -> bool:
        """Whether motion commands reach the servo, as they do once the arm is homed.

        On dVRK 2.4 they also reach it while the clutch is pressed. On older versions, a command that comes while the
        clutch is pressed only switches the servo between position and torque control.
        """
        return self.states.phase == "HOMED" or (self.in_hand and not self.quirks.before_2_4)

    def _apply_setting(self, topic: str, value: Any) -> bool:
        """Carry out the command `value` if `topic` is that of a setting, such as `use_gravity_compensation`.

        Return True if it is. For any other topic, such as that of a motion command, do nothing and return False.
        """
        if topic == "use_gravity_compensation":
            self.compensating = value and (self.quirks.has_gravity_model or self.quirks.before_2_4)
        elif topic == "emulate_tool_present":
            self.states.emulate_tool(value)
        elif topic == "emulate_adapter_present":
            self.states.emulate_adapter()
        elif topic == "set_tool_type":
            self.states.set_tool_type(value)
        elif topic == "emulate_clutch":
            self._clutch.pressed_on_request = value
        elif topic == "set_base_frame":
            self.base[:], self.frame = kinematics.base_frame(value), value.frame
        elif topic == "body/set_cf_orientation_absolute":
            self._cartesian_efforts.orientation_absolute = value
        elif topic.startswith("trajectory_j/set_ratio"):
            self.set_ratio(topic.removeprefix("trajectory_j/set_ratio"), value)
        else:
            return False
        return True

    def _follow_clutch(self) -> None:
        """Publish any press or release of the clutch button, and free the arm while the button is down.

        A freed arm is in the dVRK's internal state MANUAL, and can be moved by hand. The button's topics report every
        press, but the arm is freed only if it is enabled and knows its joint positions.
        """
        pressed = self._clutch.advance(STEP)
        if pressed == self._button_down:
            return
        self._button_down = pressed
        for topic in self.quirks.clutch_topics:
            self._emit(topic, pressed)
        if pressed and self.states.takes_commands and not self.in_hand:
            self._phase_before_clutch = self.states.phase
            self.states.enter("MANUAL")
        elif not pressed and self.in_hand:
            self.states.enter(self._phase_before_clutch)

    def _engage_tool(self) -> None:
        """Advance by one millisecond the back-and-forth wrist motions that couple the arm's drive discs to the tool.

        If the tool's tip is already past the cannula, the tool counts as coupled (engaged) at once.
        """
        states = self.states
        if self._swings:
            self._move = self._move or self._swing()  # the dVRK goes on swinging after a `hold`
            self._send_to_servo(*self._move.advance(STEP))
            if self._move.finished:
                self._swings.pop(0)
                self._move = self._swing() if self._swings else None
            if not self._swings:
                self._end_move(reached=True)
                states.finish_engaging()
        else:
            if not is_in_cannula(self.arm, self.q):
                states.finish_engaging()
            states.set_control("JOINT", "TRAJECTORY")  # the dVRK starts in either case, and then reports a failed move
            self._swings = list(ENGAGING_SWINGS)
            self._move = self._swing()
            states.set_busy(True)

    def _swing(self) -> Move:
        """Plan and return the next of the back-and-forth wrist motions that couple the drive discs to the tool."""
        self._move_goal = np.r_[self.setpoint[0, :ROLL], self._swings[0]]
        return Move(self.setpoint, self._move_goal, np.full(7, _ENGAGING_SPEED))

    def _apply_motion(self, topic: str, value: Any) -> None:
        """Carry out the motion command `value` that came on `topic`."""
        prefix, _, verb = topic.rpartition("/")
        if verb.startswith("servo") and prefix != "jaw":
            self._clutch.hear_command()
        if verb in _CARTESIAN_COMMANDS and not self._may_be_cartesian:
            self.states.warn(f"{topic} was dropped: insert the tool past the cannula first")
        elif prefix == "jaw":
            self._apply_jaw_motion(verb, value)
        elif verb == "hold":  # the last velocity stays, unless the mode changes
            self._servo_position("JOINT", self.setpoint[0, _ARM])
        elif verb == "free":
            # Before 2.4, `free` turns gravity compensation on, with the masses in the kinematic file.
            self.compensating |= self.quirks.before_2_4
            self._servo_effort(np.zeros(JAW))
        elif verb == "servo_jf":
            self._servo_effort(_checked_array(value.effort, JAW, "efforts"))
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
                _checked_array(value.velocity, JAW, "velocities")
            self._servo_position("JOINT", self._target(verb, value), self._bridge_velocity)
        elif verb == "servo_jr":
            self._servo_position("JOINT", self._target(verb, value))
        else:
            self._start_move("CARTESIAN" if verb == "move_cp" else "JOINT", _ARM, self._target(verb, value))

    def _apply_jaw_motion(self, verb: str, value: Joints) -> None:
        """Carry out the command `value` for the jaw. `verb` is the command's name: "servo_jf", "servo_jp" or "move_jp".

        As on the dVRK, a jaw command switches the control mode of the whole arm. For example, a position command to the
        jaw takes the other joints out of effort control.
        """
        space: Space = "CARTESIAN" if self.states.space == "CARTESIAN" else "JOINT"
        if verb == "servo_jf":  # the other joints get the last wrench; or keep their efforts, if there never was one
            effort = _checked_array(value.effort, 1, "efforts")[0]
            if space == "CARTESIAN" and self.states.mode != "EFFORT":
                self._cartesian_efforts.zero_wrench()
            if self._may_be_cartesian:
                self.states.set_control("CARTESIAN", "EFFORT")
            self._efforts[JAW] = effort
            return
        jaw = _checked_array(value.position, 1, "positions").clip(self.arm.lower[_JAW], self.arm.upper[_JAW])
        if verb == "servo_jp":
            self.states.set_control(space, "POSITION")
            self._jaw_position = jaw[0]
            self._servo_position(space, self.setpoint[0, _ARM])
        else:
            if self.states.mode != "TRAJECTORY":
                self._move_goal[_ARM] = self.setpoint[0, _ARM]
            self._start_move(space, _JAW, jaw)

    @property
    def _may_be_cartesian(self) -> bool:
        """Whether the arm accepts Cartesian commands at present.

        It does if it is under Cartesian control already, or if its wrist is at least `MIN_CARTESIAN_WRIST_DEPTH` past
        the remote centre of motion.
        """
        return self.states.space == "CARTESIAN" or bool(self.arm.wrist_depth(self.q) >= MIN_CARTESIAN_WRIST_DEPTH)

    def _target(self, verb: str, value: Joints | Stamped) -> Array:
        """Return the six joint positions that the command message `value` asks for, clipped to the joint limits.

        `verb` is the command's name, such as "servo_jp". A pose is converted by inverse kinematics. The positions of a
        relative command, such as "move_jr", are added to the servo's setpoint.
        """
        if isinstance(value, Stamped):
            q = kinematics.inverse(self.arm, invert(self.base) @ value.value, self.q)
        else:
            q = _checked_array(value.position, JAW, "positions") + (
                self.setpoint[0, _ARM] if verb.endswith("jr") else 0.0
            )
        return np.clip(q, self.arm.lower[_ARM], self.arm.upper[_ARM])

    def _servo_position(self, space: Space, position: Array, velocity: Array | None = None) -> None:
        """Switch to position control, and send the servo the six joints' `position` and `velocity`.

        `space` is the control space to switch to, "JOINT" or "CARTESIAN". If `velocity` is None, the previous commanded
        velocity is sent again; or zero, if the arm was not under position control before.
        """
        self.states.set_control(space, "POSITION")
        if velocity is not None:
            self._velocity[_ARM] = velocity
        if self._passes_commands_on:
            self._send_to_servo(np.append(position, self._jaw_position), self._velocity)

    def _servo_state(self, goal: CartesianState) -> None:
        """Carry out the Cartesian command `goal`: track its pose and its twist, with its wrench as feed-forward.

        If `goal` has no pose, twist or wrench, a zero wrench is applied, which lets the arm move freely.
        """
        if goal.pose is None and goal.twist is None and goal.wrench is None:
            self._servo_wrench("body", np.zeros(6))
            return
        position = self.q[_ARM] if goal.pose is None else self._target("servo_cs", Stamped(goal.stamp, goal.pose))
        velocity = np.zeros(JAW)
        jacobian = absolute_jacobian(self.arm, self.base, self.q)
        if goal.twist is not None:
            velocity = np.linalg.pinv(jacobian) @ finite_array(goal.twist, "the twist")
        feed_forward = (
            None if goal.wrench is None else np.append(finite_array(goal.wrench, "the wrench") @ jacobian, 0.0)
        )
        self._servo_position("CARTESIAN", position, velocity)
        self.servo.feed_forward = feed_forward

    def _servo_effort(self, effort: Array) -> None:
        self.states.set_control("JOINT", "EFFORT")
        self._efforts[_ARM] = effort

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
            self._efforts[_ARM] = self._cartesian_efforts.joint_efforts(self.q, self.dq)
        self.servo.effort = self._efforts + self.added_gravity()

    def _start_move(self, space: Space, part: slice, target: Array) -> None:
        """Start a smooth move that takes the joints in the slice `part` to the positions `target`.

        The other joints move too, to the goals that earlier moves left stored for them. So a move of the six arm joints
        also takes the jaw to the goal of the last jaw move. `space` is the control space to switch to, "JOINT" or
        "CARTESIAN".
        """
        self.states.set_control(space, "TRAJECTORY")
        self._move_goal[part] = target
        start = np.array([self.setpoint[0], self._velocity])
        self._move = Move(start, self._move_goal, self._ratios["_v"] * self.arm.speed_limit)
        self.states.set_busy(True)

    def _follow_move(self, move: Move) -> None:
        """Send the servo the next step of `move`, and end the move once it has reached its goal."""
        position, self._velocity = move.advance(STEP)
        if move.finished:
            self._velocity[:] = 0.0
        self._send_to_servo(position, self._velocity)
        if move.finished:
            self._end_move(reached=True)

    def _end_move(self, reached: bool) -> None:
        """End the move in progress, and announce whether it `reached` its goal."""
        self._move = None
        self._jaw_position = self.setpoint[0, JAW]
        if self.quirks.before_2_4 and self.states.tool_engaged:
            # Those versions have a bug: they take the last disc's angle for the jaw's.
            self._jaw_position = self.arm.parameters.actuators_from_joints()[JAW] @ self.setpoint[0]
        self.states.end_move(reached)

    def _send_to_servo(self, position: Array, velocity: Array) -> None:
        """Make `position` and `velocity`, of seven joints each, the servo's setpoint, and clear its feed-forward."""
        self.servo.feed_forward = None
        self.setpoint[0], self.setpoint[1, _ARM] = position, velocity[_ARM]  # the jaw never gets a velocity


def _checked_array(values: tuple[float, ...], size: int, what: str) -> Array:
    """Return a command's `values` as an array, or raise `InputError` unless they are `size` finite numbers.

    `what` names them in the error's message, as in "positions".
    """
    if len(values) != size:
        raise InputError(f"the command has {len(values)} {what}, not {size}")
    return finite_array(values, f"the list of {what}")
