"""What a dVRK PSM does with each CRTK command, hazards included, on a simulated arm. It knows no transport.

A dVRK has two layers. The arm, which is this file, takes commands and passes them on. Below it is the `Servo`.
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
TRACKING_FAULT = np.array(Quirks().tracking_tolerances)
NEAREST_TO_RCM = 0.043
"""With its wrist any nearer, the arm refuses to go from joint commands to Cartesian ones."""
_ENGAGING_SPEED = 10.0  # rad/s at most, so that the swings take as long as the dVRK's
_ARM, _JAW = slice(0, JAW), slice(JAW, 7)
_CARTESIAN_COMMANDS = ("servo_cp", "move_cp", "servo_cs", "servo_cf", "servo_ci")


class VirtualPsm(StateListener):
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
        """An arm `in_scene` has its own backend, flaws and world, and moves when that scene is stepped.

        `name` is the arm's without any namespace. Its frames are named after it.
        """
        arm = quirks.applied_to(arm)
        self.arm, self.quirks, self.name, self._emit = arm, quirks, name, emit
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
        self.states = ToolStates(emit, clock, self, arm.parameters.instrument.tool_type, quirks)
        self.base = make_pose(rotation_from_degrees(quirks.base_frame[3:]), quirks.base_frame[:3])
        """The RCM's pose in the `frame` of `measured_cp`."""
        self.frame = "Cart" if any(quirks.base_frame) else f"{name}_base"
        self.compensating = quirks.has_gravity_model
        self._parked = True  # until it is first homed
        self._velocity = np.zeros(7)  # which goes to the servo with each position
        self._bridge_velocity = np.zeros(JAW)  # the ROS bridge reuses it for any `servo_jp` that has none
        self._jaw_position = self.q[JAW]  # which goes to the servo with each position, before 2.4
        self._efforts, self._cartesian_efforts = np.zeros(7), CartesianEfforts(arm, self.base)
        self._ratios = {"_v": 1.0, "_a": 1.0}
        self._move: Move | None = None
        self._move_goal = self.q.copy()  # it outlasts the move, and a command replaces only its own part of it
        self._swings: list[tuple[float, ...]] = []  # those that are left, while the tool is being engaged
        self._clutch, self._button_down, self._before_clutch = Clutch(quirks.clutch), False, "HOMED"

    @property
    def tool_type(self) -> str:
        """As in LARGE_NEEDLE_DRIVER:400006[..]."""
        return self.states.tool_type

    @property
    def mode(self) -> Literal["position", "effort"]:
        """That of the servo."""
        return "effort" if self.servo.torque_mode else "position"

    @property
    def setpoint(self) -> Array:
        """(2, 7): the servo's positions and velocities."""
        return self.servo.setpoint

    @property
    def in_hand(self) -> bool:
        """Whether it has given way to its clutch."""
        return self.states.phase == "MANUAL"

    def command(self, topic: str, value: Any) -> None:
        if topic == "servo_jp" and len(value.velocity) == JAW and np.isfinite(value.velocity).all():
            self._bridge_velocity = np.array(value.velocity)
        try:
            if topic == "state_command":
                self.states.command(value)
            elif not self._setting(topic, value):
                if self.states.takes_commands and (self.states.tool_engaged or topic in ("hold", "free")):
                    self._motion(topic, value)
                else:
                    self.states.warn(f"{topic} was dropped: the arm is not enabled and homed, with a tool")
        except InputError as error:
            self.states.refuse(topic, error)

    def step(self) -> None:
        """One millisecond."""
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
        return np.append(self.arm.gravity(self.q)[_ARM], 0.0) if self.compensating else np.zeros(7)

    def set_ratio(self, which: str, ratio: float) -> None:
        """Of the speed ("_v"), the acceleration ("_a") or both (""). The common ratio reads 0 while they differ."""
        if not 0 < ratio <= 1:
            self._emit("warning", f"a ratio must be above 0, and at most 1; got {ratio:g}")
            return
        for key in [which] if which else self._ratios:
            self._ratios[key] = ratio
            self._emit(f"trajectory_j/ratio{key}", ratio)
        self._emit("trajectory_j/ratio", ratio if len(set(self._ratios.values())) == 1 else 0.0)

    def on_enter(self, phase: str) -> None:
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
            self._motion("free", None)

    def on_leave(self, phase: str) -> None:
        self._swings.clear()
        if phase == "MANUAL" and not self.quirks.before_2_4:  # the arm is idle again before this reaches the servo
            self.states.set_control("JOINT", "POSITION")

    def on_mode_change(self, old: Mode, new: Mode) -> None:
        if old == "EFFORT" and not self.quirks.before_2_4:
            self._efforts[JAW] = 0.0
        if new in ("POSITION", "TRAJECTORY") and not self.quirks.before_2_4:
            self._jaw_position = self.setpoint[0, JAW]
        if self._move:
            self._end_move(reached=False)
        if new != "UNDEFINED":
            self.servo.torque_mode, self.servo.feed_forward = new == "EFFORT", None
            self._velocity[:], self._efforts[_ARM] = 0.0, 0.0

    @property
    def _passes_commands_on(self) -> bool:
        """Before 2.4, a clutched arm does not: a command then changes the servo's mode, and nothing else."""
        return self.states.phase == "HOMED" or (self.in_hand and not self.quirks.before_2_4)

    def _setting(self, topic: str, value: Any) -> bool:
        if topic == "use_gravity_compensation":
            self.compensating = value and (self.quirks.has_gravity_model or self.quirks.before_2_4)
        elif topic == "emulate_tool_present":
            self.states.emulate_tool(value)
        elif topic == "emulate_adapter_present":
            self.states.emulate_adapter()
        elif topic == "set_tool_type":
            self.states.set_tool_type(value)
        elif topic == "emulate_clutch":
            self._clutch.by_hand = value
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
        """The button's topics tell of every press. The arm gives way only if it has power and knows its joints."""
        pressed = self._clutch.advance(STEP)
        if pressed == self._button_down:
            return
        self._button_down = pressed
        for topic in self.quirks.clutch_topics:
            self._emit(topic, pressed)
        if pressed and self.states.takes_commands and not self.in_hand:
            self._before_clutch = self.states.phase
            self.states.enter("MANUAL")
        elif not pressed and self.in_hand:
            self.states.enter(self._before_clutch)

    def _engage_tool(self) -> None:
        """Swing the wrist until the discs have caught the tool. A tool that is out of the cannula has been caught."""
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
        self._move_goal = np.r_[self.setpoint[0, :ROLL], self._swings[0]]
        return Move(self.setpoint, self._move_goal, np.full(7, _ENGAGING_SPEED))

    def _motion(self, topic: str, value: Any) -> None:
        where, _, verb = topic.rpartition("/")
        if verb.startswith("servo") and where != "jaw":
            self._clutch.hear_command()
        if verb in _CARTESIAN_COMMANDS and not self._may_be_cartesian:
            self.states.warn(f"{topic} was dropped: insert the tool past the cannula first")
        elif where == "jaw":
            self._jaw_motion(verb, value)
        elif verb == "hold":  # the last velocity stays, unless the mode changes
            self._servo_position("JOINT", self.setpoint[0, _ARM])
        elif verb == "free":
            self.compensating |= self.quirks.before_2_4  # those compensate by the masses in the kinematic file
            self._servo_effort(np.zeros(JAW))
        elif verb == "servo_jf":
            self._servo_effort(_sized(value.effort, JAW, "efforts"))
        elif verb == "servo_cf":
            self._servo_wrench(where, finite_array(value.value, "the wrench"))
        elif verb == "servo_ci":
            self._servo_impedance(value)
        elif verb == "servo_cs":
            self._servo_state(value)
        elif verb == "servo_cp":
            self._servo_state(CartesianState(value.stamp, value.value))
        elif verb == "servo_jp":
            if value.velocity:
                _sized(value.velocity, JAW, "velocities")
            self._servo_position("JOINT", self._target(verb, value), self._bridge_velocity)
        elif verb == "servo_jr":
            self._servo_position("JOINT", self._target(verb, value))
        else:
            self._start_move("CARTESIAN" if verb == "move_cp" else "JOINT", _ARM, self._target(verb, value))

    def _jaw_motion(self, verb: str, value: Joints) -> None:
        """A jaw command switches the mode of the whole arm: that is its hazard."""
        space: Space = "CARTESIAN" if self.states.space == "CARTESIAN" else "JOINT"
        if verb == "servo_jf":  # the other joints get the last wrench; or keep their efforts, if there never was one
            effort = _sized(value.effort, 1, "efforts")[0]
            if space == "CARTESIAN" and self.states.mode != "EFFORT":
                self._cartesian_efforts.zero_wrench()
            if self._may_be_cartesian:
                self.states.set_control("CARTESIAN", "EFFORT")
            self._efforts[JAW] = effort
            return
        jaw = _sized(value.position, 1, "positions").clip(self.arm.lower[_JAW], self.arm.upper[_JAW])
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
        return self.states.space == "CARTESIAN" or bool(self.arm.wrist_depth(self.q) >= NEAREST_TO_RCM)

    def _target(self, verb: str, value: Joints | Stamped) -> Array:
        """The six joints that a command asks for, within their limits."""
        if isinstance(value, Stamped):
            q = kinematics.inverse(self.arm, invert(self.base) @ value.value, self.q)
        else:
            q = _sized(value.position, JAW, "positions") + (self.setpoint[0, _ARM] if verb.endswith("jr") else 0.0)
        return np.clip(q, self.arm.lower[_ARM], self.arm.upper[_ARM])

    def _servo_position(self, space: Space, position: Array, velocity: Array | None = None) -> None:
        """Without a `velocity`, the last one goes to the servo again, unless the mode changes."""
        self.states.set_control(space, "POSITION")
        if velocity is not None:
            self._velocity[_ARM] = velocity
        if self._passes_commands_on:
            self._send_to_servo(np.append(position, self._jaw_position), self._velocity)

    def _servo_state(self, goal: CartesianState) -> None:
        if goal.pose is None and goal.twist is None and goal.wrench is None:
            self._servo_wrench("body", np.zeros(6))
            return
        position = self.q[_ARM] if goal.pose is None else self._target("servo_cs", Stamped(goal.stamp, goal.pose))
        velocity, jacobian = np.zeros(JAW), absolute_jacobian(self.arm, self.base, self.q)
        if goal.twist is not None:
            velocity = np.linalg.pinv(jacobian) @ finite_array(goal.twist, "the twist")
        added = None if goal.wrench is None else np.append(finite_array(goal.wrench, "the wrench") @ jacobian, 0.0)
        self._servo_position("CARTESIAN", position, velocity)
        self.servo.feed_forward = added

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
        if self.states.space == "CARTESIAN" and self._cartesian_efforts.was_ever_commanded:
            self._efforts[_ARM] = self._cartesian_efforts.joint_efforts(self.q, self.dq)
        self.servo.effort = self._efforts + self.added_gravity()

    def _start_move(self, space: Space, part: slice, target: Array) -> None:
        """All seven joints go to the goal. So a move of the arm also takes the jaw to where its last move went."""
        self.states.set_control(space, "TRAJECTORY")
        self._move_goal[part] = target
        start = np.array([self.setpoint[0], self._velocity])
        self._move = Move(start, self._move_goal, self._ratios["_v"] * self.arm.speed_limit)
        self.states.set_busy(True)

    def _follow_move(self, move: Move) -> None:
        position, self._velocity = move.advance(STEP)
        if move.finished:
            self._velocity[:] = 0.0
        self._send_to_servo(position, self._velocity)
        if move.finished:
            self._end_move(reached=True)

    def _end_move(self, reached: bool) -> None:
        self._move, self._jaw_position = None, self.setpoint[0, JAW]
        if self.quirks.before_2_4 and self.states.tool_engaged:  # a fault: it takes the last disc's angle for the jaw's
            self._jaw_position = self.arm.parameters.instrument.actuators_from_joints()[JAW] @ self.setpoint[0]
        self.states.end_move(reached)

    def _send_to_servo(self, position: Array, velocity: Array) -> None:
        self.servo.feed_forward = None
        self.setpoint[0], self.setpoint[1, _ARM] = position, velocity[_ARM]  # the jaw never gets a velocity


def _sized(values: tuple[float, ...], size: int, what: str) -> Array:
    if len(values) != size:
        raise InputError(f"it has {len(values)} {what}, not {size}")
    return finite_array(values, f"the list of {what}")
