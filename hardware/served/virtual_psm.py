"""What a dVRK PSM does with each CRTK command, hazards included, on a simulated arm. It knows no transport.

A dVRK has two layers. The arm takes commands, and passes them on in its next cycle. Below it, the servo keeps whatever
it last got: a mode, a setpoint with its velocity, and an effort. The clutch's hazards come from that memory.
"""

import re
import time
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import Arm
from ...models.geometry import ACTUATOR_NAMES, HOME, JAW
from ...models.maths.spatial import invert, make_pose, rotation_from_degrees
from ...scenarios import World
from ...sim import Imperfections, SceneArm, Simulator
from ...sim.loop.simulated import SimulatedBackend
from ..transports.ending import CLUTCH, OLD_CLUTCH, Time
from ..transports.topics import Joints, Stamped
from . import kinematics
from .clutch import Clutch
from .moves import Move
from .operating import OperatingStates
from .quirks import Quirks

STEP = 0.001
TRACKING_FAULT = np.array(Quirks().tracking_tolerances)
NEAREST_TO_RCM = 0.043
"""With its wrist any nearer, the arm refuses to go from joint commands to Cartesian ones."""
_ARM, _JAW = slice(0, JAW), slice(JAW, 7)


class VirtualPsm:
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
    ) -> None:
        """An arm `in_scene` has its own backend, flaws and world, and moves when that scene is stepped."""
        arm = quirks.applied_to(arm)
        self.arm, self.quirks, self._emit = arm, quirks, emit
        self.simulator = in_scene or Simulator(
            arm, control_rate=1 / STEP, backend=backend, imperfections=flaws, world=world
        )
        _, self.q, self.dq, self.effort = in_scene.state if in_scene else self.simulator.reset(HOME)
        start, self.frame = self.q if in_scene else HOME, "base"
        self.states = OperatingStates(emit, clock)
        self.base = make_pose(rotation_from_degrees(quirks.base_frame[3:]), quirks.base_frame[:3])
        self.to_actuators = arm.parameters.instrument.actuators_from_joints()
        self.mode: Literal["position", "effort"] = "position"
        self.setpoint, self.asked_effort = np.array([start, np.zeros(7)]), np.zeros(7)
        self.servo_effort = np.zeros(7)
        """The last effort that reached the servo. In effort mode it applies that, however old."""
        self._servo_velocity, self._jaw_goal = np.zeros(7), start[JAW]  # the last that reached it, likewise
        self._idle = False  # whether the arm has had no command since the clutch, and so passes nothing on
        self._tolerances = np.array(quirks.tracking_tolerances)
        self.has_tool, self.compensating = quirks.tool, quirks.has_gravity_model
        self._parked = True  # until it first has power
        self._cartesian = False
        self._wrench, self._wrench_absolute = ("body", np.zeros(6)), False
        self._bridge_velocity = np.zeros(JAW)  # the ROS bridge reuses it for any `servo_jp` that has none
        self._ratios = {"_v": 1.0, "_a": 1.0}
        self._move: Move | None = None
        self._clutch, self.in_hand = Clutch(quirks.clutch), False

    @property
    def tool_type(self) -> str:
        """As in LARGE_NEEDLE_DRIVER:400006[..]."""
        return re.sub(r"_(\d{6}).*", r":\1[..]", self.arm.parameters.instrument.name) if self.has_tool else ""

    @property
    def servo_is_on(self) -> bool:
        """Before 2.4, the clutch turns it off."""
        return self.states.powered and not (self.in_hand and self.quirks.before_2_4)

    def command(self, topic: str, value: Any) -> None:
        if topic == "servo_jp" and len(value.velocity) == JAW and np.isfinite(value.velocity).all():
            self._bridge_velocity = np.array(value.velocity)
        try:
            if topic == "state_command":
                self.states.command(value)
            elif not self._setting(topic, value):
                if self.states.ready and (self.has_tool or topic in ("hold", "free")):
                    self._motion(topic, value)
                else:
                    self.states.warn(f"{topic} was dropped: the arm is not enabled and homed, with a tool")
        except InputError as error:
            self.states.refuse(topic, error)

    def step(self) -> None:
        """One millisecond."""
        self.states.advance(STEP)
        self._parked &= not self.states.powered
        if self._parked:
            return
        self._follow_clutch()
        if not self.states.powered:
            self._switch("position")
        if not self.servo_is_on:
            self.setpoint[:] = self.q, np.zeros(7)
            offsets = self.arm.model.contacts @ self.arm.model.bias  # they are the amplifiers', and go off too
            state = self.simulator.servo_jf(offsets * (not self.states.powered))
        elif self.mode == "position":
            self._follow_move()
            self._check_tracking()
            self._servo_velocity[:], self._jaw_goal = (
                self.setpoint[1],
                self._jaw_goal if self._idle else self.setpoint[0, JAW],
            )
            state = self.simulator.servo_jp(*self.setpoint)
        else:
            self.setpoint[0] = self.q
            if not self._idle:
                self.servo_effort = self._effort() + self.added_gravity()
            state = self.simulator.servo_jf(self.servo_effort)
        _, self.q, self.dq, self.effort = state

    def added_gravity(self) -> Array:
        return self.arm.gravity(self.q) if self.compensating else np.zeros(7)

    def _setting(self, topic: str, value: Any) -> bool:
        if topic == "use_gravity_compensation":
            self.compensating = value and self.quirks.has_gravity_model
        elif topic == "emulate_tool_present":
            self.has_tool = value
            self._emit("tool_type", self.tool_type)
        elif topic == "emulate_clutch":
            self._clutch.by_hand = value
        elif topic == "body/set_cf_orientation_absolute":
            self._wrench_absolute = value
        elif topic.startswith("trajectory_j/set_ratio"):
            self.set_ratio(topic.removeprefix("trajectory_j/set_ratio"), value)
        else:
            return False
        return True

    def set_ratio(self, which: str, ratio: float) -> None:
        """Of the speed ("_v"), the acceleration ("_a") or both (""). The common ratio reads 0 while they differ."""
        if not 0 < ratio <= 1:
            self._emit("warning", f"a ratio must be above 0, and at most 1; got {ratio:g}")
            return
        for key in [which] if which else self._ratios:
            self._ratios[key] = ratio
            self._emit(f"trajectory_j/ratio{key}", ratio)
        self._emit("trajectory_j/ratio", ratio if len(set(self._ratios.values())) == 1 else 0.0)

    def _follow_clutch(self) -> None:
        """A press or a release ends any move, and leaves the arm idle. Commands are still taken in between.

        On 2.4 a press frees the arm, and a release holds it, with the last velocity that the servo got. Before that
        they only turn the servo off and on: its mode stays, commands may change that, and no effort reaches it.
        """
        pressed = self._clutch.advance(STEP) and self.states.ready
        if pressed == self.in_hand:
            return
        self.in_hand = pressed
        self._emit(OLD_CLUTCH if self.quirks.before_2_4 else CLUTCH, pressed)
        self._emit("status", f"clutch {'pressed' if pressed else 'released'}")
        if self._move:
            self._end_move(reached=False)
        self.states.set_busy(pressed)
        self._idle = True
        if not self.quirks.before_2_4:
            self._motion("free" if pressed else "hold", None)
            self.setpoint[1, _ARM], self._idle = self._servo_velocity[_ARM], not pressed

    def _motion(self, topic: str, value: Any) -> None:
        where, _, verb = topic.rpartition("/")
        part = _JAW if where == "jaw" else _ARM
        if verb.startswith("servo"):
            self._clutch.hear_command()
        if verb in ("servo_cp", "move_cp", "servo_cf") and not self._may_be_cartesian:
            self.states.warn(f"{topic} was dropped: insert the tool past the cannula first")
        elif verb == "hold":  # the last velocity stays, unless the mode changes
            self._switch("position", cartesian=False)
        elif verb == "free":
            self._switch("effort", cartesian=False)
            self.asked_effort[_ARM] = 0.0
            self.compensating |= self.quirks.before_2_4 and self.quirks.has_gravity_model
        elif verb == "servo_cf":
            self._wrench = (where, finite_array(value.value, "the wrench"))
            self._switch("effort", cartesian=True)
        elif verb == "servo_jf":
            self._servo_effort(part, _sized(value.effort, part, "efforts"))
        elif verb.startswith("move"):
            self._start_move(part, self._target(verb, part, value))
            self._cartesian = verb == "move_cp" or (part == _JAW and self._cartesian)
        else:
            self._servo_position(verb, part, value)

    @property
    def _may_be_cartesian(self) -> bool:
        return self._cartesian or bool(self.arm.wrist_depth(self.q) >= NEAREST_TO_RCM)

    def _servo_effort(self, part: slice, effort: Array) -> None:
        """The jaw's effort puts the arm under the last wrench, and so ends its joints' efforts: that is the hazard."""
        if part == _JAW:
            self.asked_effort[_ARM] = 0.0
            if self._cartesian and self.mode != "effort":
                self._wrench = (self._wrench[0], np.zeros(6))
        self._switch("effort", cartesian=part == _JAW)
        self.asked_effort[part] = effort

    def _servo_position(self, verb: str, part: slice, value: Joints | Stamped) -> None:
        target = self._target(verb, part, value)
        if isinstance(value, Joints) and verb == "servo_jp" and part == _ARM and value.velocity:
            _sized(value.velocity, part, "velocities")
        self._switch("position", cartesian=verb == "servo_cp" or (part == _JAW and self._cartesian))
        self.setpoint[0, part] = target
        if part == _ARM and verb != "servo_jr":
            self.setpoint[1, part] = self._bridge_velocity if verb == "servo_jp" else 0.0

    def _target(self, verb: str, part: slice, value: Joints | Stamped) -> Array:
        if isinstance(value, Stamped):
            q = kinematics.inverse(self.arm, invert(self.base) @ value.value, self.q)
        else:
            q = _sized(value.position, part, "positions") + (self.setpoint[0, part] if verb.endswith("jr") else 0.0)
        return np.clip(q, self.arm.lower[part], self.arm.upper[part])

    def _switch(self, mode: Literal["position", "effort"], cartesian: bool = False) -> None:
        """Any command but a move also ends a move. Before 2.4, the jaw keeps its goal and its effort in any mode."""
        self._cartesian = cartesian
        if self._move:
            self._end_move(reached=False)
        if mode != self.mode:
            self._emit("status", f"{mode} mode")
            self.setpoint[0] = self.q
        elif not self._idle:
            return
        self.mode, self.setpoint[1], self.asked_effort[_ARM], self._idle = mode, 0.0, 0.0, False
        if self.quirks.before_2_4 and self.states.powered:
            self.setpoint[0, JAW] = self._jaw_goal
        else:
            self.asked_effort[_JAW] = 0.0

    def _start_move(self, part: slice, target: Array) -> None:
        """A move of the arm and one of the jaw merge into one, which starts from the present speed."""
        earlier, self._move, self._jaw_goal = self._move, None, self.setpoint[0, JAW]
        self._switch("position", self._cartesian)
        goal = (earlier.goal if earlier else self.setpoint[0]).copy()
        goal[part] = target
        self._move = Move(self.setpoint, goal, self._ratios["_v"] * self.arm.speed_limit)
        self.states.set_busy(True)

    def _follow_move(self) -> None:
        if self._move:
            self.setpoint[:] = self._move.advance(STEP)
            if self._move.finished:
                self._end_move(reached=True)

    def _end_move(self, reached: bool) -> None:
        self._move, self.setpoint[1] = None, 0.0
        self._emit("goal_reached", reached)
        self.states.set_busy(False)

    def _check_tracking(self) -> None:
        error = abs(self.to_actuators @ (self.setpoint[0] - self.q))
        if (over := error > self._tolerances)[j := over.argmax()]:
            limit = self._tolerances[j]
            self.states.fault(f"PID tracking error on {ACTUATOR_NAMES[j]}: {error[j]:.3g}, over {limit:.3g}")

    def _effort(self) -> Array:
        if not self._cartesian:
            return self.asked_effort
        where, wrench = self._wrench
        frame = "space" if where == "spatial" else "geometric" if self._wrench_absolute else "body"
        return np.append(wrench @ self.arm.jacobian(self.q, frame), self.asked_effort[_JAW])


def _sized(values: tuple[float, ...], part: slice, what: str) -> Array:
    if len(values) != part.stop - part.start:
        raise InputError(f"it has {len(values)} {what}, not {part.stop - part.start}")
    return finite_array(values, f"the list of {what}")
