"""A served PSM, which responds to CRTK commands as a dVRK does, hazards included. It depends on no transport."""

import time
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.dvrk.engaging import ENGAGING_SWINGS, is_in_cannula
from ...models.geometry import ACTUATOR_NAMES, HOME, INSERTION, JAW, JOINT_NAMES, ROLL
from ...scenarios import World
from ...sim import ArmView, Imperfections, SceneArm, Simulator
from ...sim.loop.simulated import SimulatedBackend
from ..transports.ending import Time
from ..transports.topics import Joints
from .clutch import Clutch
from .core.arm import STEP as STEP
from .core.arm import Emit, checked_array, published
from .core.driven_arm import DrivenArm
from .moves import Move
from .operating import Mode, Space
from .psm.tool_states import ToolStates
from .quirks import Quirks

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
_OLD_NAMES = tuple(f"outer_{name}" for name in JOINT_NAMES[:JAW])


class VirtualPsm(DrivenArm):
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

    states: ToolStates

    def __init__(
        self,
        arm: Arm,
        backend: SimulatedBackend | None,
        flaws: Imperfections,
        quirks: Quirks,
        emit: Emit,
        world: World | None = None,
        clock: Time = time,
        in_scene: SceneArm | None = None,
        name: str = "PSM",
    ) -> None:
        quirks.check_for(arm.mechanism)
        simulator: ArmView
        if in_scene:
            simulator = in_scene
        else:
            start = np.array(HOME)
            start[INSERTION] = quirks.insertion
            simulator = Simulator(
                quirks.applied_to(arm), control_rate=1 / STEP, backend=backend, imperfections=flaws, world=world
            )
            simulator.reset(start)
        frame = "Cart" if any(quirks.base_frame) else f"{name}_base"
        super().__init__(simulator, name, quirks, emit, quirks.base_pose, frame)
        self.states = ToolStates(emit, clock, self, self.arm.instrument.tool_type, quirks)
        self.compensating = quirks.has_gravity_model
        self._tracking_tolerances = quirks.tracking_tolerances
        self._jaw_position = self.q[JAW]  # the jaw's angle that goes to the servo with each position
        self._swings: list[tuple[float, ...]] = []  # the swings that are left, while the tool is being engaged
        self._clutch = Clutch(quirks.clutch)
        self._button_down = False
        self._phase_before_clutch = "HOMED"

    @property
    def tool_type(self) -> str:
        """The tool's type as the arm reports it, such as LARGE_NEEDLE_DRIVER:400006[..]; or "" if unknown."""
        return self.states.tool_type

    @property
    def in_hand(self) -> bool:
        """Whether the clutch button has freed the arm to be moved by hand. The dVRK calls that state MANUAL."""
        return self.states.phase == "MANUAL"

    @property
    def knows_its_pose(self) -> bool:
        """Whether the arm's Cartesian topics are valid, as they are once its tool is engaged."""
        return self.states.encoders_valid and self.states.tool_engaged

    def added_gravity(self) -> Array:
        """Return the seven joint efforts that gravity compensation adds, in N m and in N for the insertion.

        The jaw's entry is always zero. All entries are zero while the compensation is off.
        """
        return np.append(self.arm.gravity(self.q)[_ARM], 0.0) if self.compensating else np.zeros(7)

    def joint_state(self, prefix: str, measured: bool, stamp: float) -> Joints:
        """Return a JointState message: the measured state if `measured` is true, and otherwise the setpoint.

        `prefix` is the start of the topic's name: "" for the arm, "jaw", or "gravity_compensation".
        """
        states = self.states
        names = _OLD_NAMES if self.quirks.has_old_names else JOINT_NAMES[:JAW]
        if prefix == "gravity_compensation":
            added = super().joint_state(prefix, measured, stamp)._replace(names=names)
            if self.quirks.before_2_4:
                zeros = (0.0,) * JAW
                return Joints(stamp if states.tool_engaged else 0.0, zeros, zeros, added.effort, ("",) * JAW)
            return added
        if not (states.tool_engaged if prefix == "jaw" else states.encoders_biased):
            return Joints(0.0)
        q, dq, effort = self.joint_values(measured)
        if prefix == "jaw":
            velocity = published(dq[JAW:], stamp) if measured else ()
            return Joints(stamp, published(q[JAW:], stamp), velocity, published(effort[JAW:], stamp), ("jaw",))
        if not states.tool_type:  # with a known tool the values are in joint space, even under the discs' names
            instrument = self.arm.instrument
            to_actuators = instrument.actuators_from_joints()
            q, dq, effort = to_actuators @ q, to_actuators @ dq, effort @ instrument.joints_from_actuators()
        if not states.tool_engaged:
            names = (*names, "jaw") if self.quirks.before_2_4 else (*names[:ROLL], *ACTUATOR_NAMES[ROLL:])
        position, velocity, efforts = (published(values[: len(names)], stamp) for values in (q, dq, effort))
        return Joints(stamp, position, velocity, efforts, names)

    def on_enter(self, phase: str) -> None:
        """React to the arm entering the dVRK's internal state `phase`, as `DrivenArm.on_enter` does.

        In MANUAL, the state in which the clutch button is pressed, the arm is freed to be moved by hand.
        """
        super().on_enter(phase)
        if phase == "HOMING":
            self._move_goal = self.setpoint[0].copy()
        if phase in ("HOMING", "HOMED") and self.quirks.before_2_4:  # 2.4 sends its last velocity again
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
        """React to a change of control mode as `DrivenArm.on_mode_change` does. On dVRK 2.4 the jaw then holds."""
        if old == "EFFORT" and not self.quirks.before_2_4:
            self._efforts[JAW] = 0.0
        if new in ("POSITION", "TRAJECTORY") and not self.quirks.before_2_4:
            self._jaw_position = self.setpoint[0, JAW]
        super().on_mode_change(old, new)

    @property
    def _passes_commands_on(self) -> bool:
        """Whether motion commands reach the servo, as they do once the arm is homed.

        On dVRK 2.4 they also reach it while the clutch is pressed. On older versions, a command that comes while the
        clutch is pressed only switches the servo between position and torque control.
        """
        return self.states.phase == "HOMED" or (self.in_hand and not self.quirks.before_2_4)

    def _control(self) -> None:
        """Follow the clutch, give the servo this millisecond's command, and fault on too large a tracking error."""
        self._follow_clutch()
        if self.states.phase == "ENGAGING_TOOL":
            self._engage_tool()
        else:
            super()._control()
        if error := self.servo.tracking_error(self.q, self._tracking_tolerances):
            self.states.fault(error)

    def _reason_to_drop(self, topic: str) -> str:
        if self.states.takes_commands and (self.states.tool_engaged or topic in ("hold", "free")):
            return ""
        return "the arm is not enabled and homed, with a tool"

    def _apply_setting(self, topic: str, value: Any) -> bool:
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
        else:
            return super()._apply_setting(topic, value)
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
        prefix, _, verb = topic.rpartition("/")
        if verb.startswith("servo") and prefix != "jaw":
            self._clutch.hear_command()
        if verb in _CARTESIAN_COMMANDS and not self._may_be_cartesian:
            self.states.warn(f"{topic} was dropped: insert the tool past the cannula first")
        elif prefix == "jaw":
            self._apply_jaw_motion(verb, value)
        else:
            # Before 2.4, `free` turns gravity compensation on, with the masses in the kinematic file.
            self.compensating |= verb == "free" and self.quirks.before_2_4
            super()._apply_motion(topic, value)

    def _apply_jaw_motion(self, verb: str, value: Joints) -> None:
        """Carry out the command `value` for the jaw. `verb` is the command's name: "servo_jf", "servo_jp" or "move_jp".

        As on the dVRK, a jaw command switches the control mode of the whole arm. For example, a position command to the
        jaw takes the other joints out of effort control.
        """
        space: Space = "CARTESIAN" if self.states.space == "CARTESIAN" else "JOINT"
        if verb == "servo_jf":  # the other joints get the last wrench; or keep their efforts, if there never was one
            effort = checked_array(value.effort, 1, "efforts")[0]
            if space == "CARTESIAN" and self.states.mode != "EFFORT":
                self._cartesian_efforts.zero_wrench()
            if self._may_be_cartesian:
                self.states.set_control("CARTESIAN", "EFFORT")
            self._efforts[JAW] = effort
            return
        jaw = checked_array(value.position, 1, "positions").clip(self.arm.lower[_JAW], self.arm.upper[_JAW])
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

    def _whole_setpoint(self, position: Array) -> Array:
        """Return the `position` of the six joints, followed by the jaw's angle."""
        return np.append(position, self._jaw_position)

    def _end_move(self, reached: bool) -> None:
        """End the move in progress, announce whether it `reached` its goal, and leave the jaw where it is."""
        self._jaw_position = self.setpoint[0, JAW]
        if self.quirks.before_2_4 and self.states.tool_engaged:
            # Those versions have a bug: they take the last disc's angle for the jaw's.
            self._jaw_position = self.arm.parameters.actuators_from_joints()[JAW] @ self.setpoint[0]
        super()._end_move(reached)
