"""What a dVRK PSM does with each CRTK command, hazards included, on a simulated arm. It knows no transport."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import Arm
from ...models.dvrk_files import TRACKING_TOLERANCES
from ...models.geometry import ACTUATOR_NAMES, HOME, JAW
from ...models.spatial import invert, make_pose, rotation_from_degrees
from ...sim import Imperfections, Simulator
from ...sim.simulated import SimulatedBackend
from ..transports.topics import Joints, Stamped
from .moves import Move
from .operating import OperatingStates
from .quirks import Quirks

STEP = 0.001
TRACKING_FAULT = np.array(TRACKING_TOLERANCES)
NEAREST_TO_RCM = 0.043
_ARM, _JAW = slice(0, JAW), slice(JAW, 7)


class VirtualPsm:
    def __init__(
        self,
        arm: Arm,
        backend: SimulatedBackend,
        flaws: Imperfections,
        quirks: Quirks,
        emit: Callable[[str, Any], None],
    ) -> None:
        self.arm, self.quirks, self._emit = arm, quirks, emit
        self.simulator = Simulator(arm, control_rate=1 / STEP, backend=backend, imperfections=flaws)
        _, self.q, self.dq, self.effort = self.simulator.reset(HOME)
        self.states = OperatingStates(emit)
        self.base = make_pose(rotation_from_degrees(quirks.base_frame[3:]), quirks.base_frame[:3])
        self.to_actuators = arm.parameters.instrument.actuators_from_joints()
        self.mode: Literal["position", "effort"] = "position"
        self.setpoint, self.asked_effort = np.array([HOME, np.zeros(7)]), np.zeros(7)
        self.has_tool, self.compensating = quirks.tool, quirks.gravity_compensation
        self._parked = True  # until it first has power
        self._wrench: tuple[str, Array] | None = None
        self._wrench_absolute, self._ratio = False, 1.0
        self._move: Move | None = None

    def command(self, topic: str, value: Any) -> None:
        try:
            if topic == "state_command":
                self.states.command(value)
            elif not self._setting(topic, value):
                if self.states.ready and (self.has_tool or topic in ("hold", "free")):
                    self._motion(topic, value)
                else:
                    self.states.warn(f"{topic} was dropped: the arm is not enabled and homed, with a tool")
        except InputError as error:
            self._emit("error", f"{topic} was dropped: {error}")
            if "move" in topic:
                self._emit("goal_reached", False)

    def step(self) -> None:
        """One millisecond."""
        self.states.advance(STEP)
        self._parked &= not self.states.powered
        if self._parked:
            return
        if not self.states.powered:
            self._switch("position")
            self.setpoint[:] = self.q, np.zeros(7)
            offsets = self.arm.model.contacts @ self.arm.model.bias  # they are the amplifiers', and go off too
            state = self.simulator.servo_jf(offsets)
        elif self.mode == "position":
            self._follow_move()
            self._check_tracking()
            state = self.simulator.servo_jp(*self.setpoint)
        else:
            self.setpoint[0] = self.q
            state = self.simulator.servo_jf(self.asked_effort + self._from_wrench() + self.added_gravity())
        _, self.q, self.dq, self.effort = state

    def added_gravity(self) -> Array:
        return self.arm.gravity(self.q) if self.compensating else np.zeros(7)

    def _setting(self, topic: str, value: Any) -> bool:
        if topic == "use_gravity_compensation":
            self.compensating = value and self.quirks.gravity_compensation
        elif topic == "emulate_tool_present":
            self.has_tool = value
            self._emit("tool_type", self.arm.parameters.instrument.name if value else "")
        elif topic == "body/set_cf_orientation_absolute":
            self._wrench_absolute = value
        elif topic == "trajectory_j/set_ratio":
            if not 0 < value <= 1:
                raise InputError("the ratio must be above 0, and at most 1")
            self._ratio = value
            self._emit("trajectory_j/ratio", value)
        else:
            return False
        return True

    def _motion(self, topic: str, value: Any) -> None:
        where, _, verb = topic.rpartition("/")
        part = _JAW if where == "jaw" else _ARM
        if verb == "hold":
            self._switch("position")
            self.setpoint[1] = 0.0
        elif verb in ("free", "servo_jf", "servo_cf"):
            effort = _sized(value.effort, part, "efforts") if verb == "servo_jf" else 0.0
            wrench = (where, finite_array(value.value, "the wrench")) if verb == "servo_cf" else None
            self._switch("effort")
            self.asked_effort[_ARM], self._wrench = 0.0, wrench  # also for the jaw's effort: that is the hazard
            self.asked_effort[part] = effort
        elif verb.startswith("move"):
            self._start_move(part, self._target(verb, part, value))
        else:
            target = self._target(verb, part, value)
            velocity = _sized(value.velocity, part, "velocities") if verb == "servo_jp" and value.velocity else None
            self._switch("position")
            self.setpoint[0, part] = target
            if verb != "servo_jp" or velocity is not None:  # an empty velocity keeps the last one
                self.setpoint[1, part] = 0.0 if velocity is None else velocity

    def _target(self, verb: str, part: slice, value: Joints | Stamped) -> Array:
        if isinstance(value, Stamped):
            q = self.arm.inverse_kinematics(invert(self.base) @ value.value, near=self.q)
            if self.arm.wrist_depth(q) < NEAREST_TO_RCM:
                raise InputError("the wrist would be too near the RCM")
            return q[part]
        q = _sized(value.position, part, "positions") + (self.setpoint[0, part] if verb.endswith("jr") else 0.0)
        return np.clip(q, self.arm.lower[part], self.arm.upper[part])

    def _switch(self, mode: Literal["position", "effort"]) -> None:
        """Any command but a move also ends a move."""
        if self._move:
            self._end_move(reached=False)
        if mode != self.mode:
            self.mode, self.setpoint[:] = mode, (self.q, np.zeros(7))
            self._emit("status", f"{mode} mode")

    def _start_move(self, part: slice, target: Array) -> None:
        """A move of the arm and one of the jaw merge into one, which starts from the present speed."""
        earlier, self._move = self._move, None
        self._switch("position")
        goal = (earlier.goal if earlier else self.setpoint[0]).copy()
        goal[part] = target
        self._move = Move(self.setpoint, goal, self._ratio * self.arm.speed_limit)
        self.states.set_busy(True)

    def _follow_move(self) -> None:
        if self._move:
            self.setpoint[:] = self._move.advance(STEP)
            if self._move.finished:
                self._end_move(reached=True)

    def _end_move(self, reached: bool) -> None:
        self._move, self.setpoint[1] = None, 0.0
        self.states.set_busy(False)
        self._emit("goal_reached", reached)

    def _check_tracking(self) -> None:
        error = abs(self.to_actuators @ (self.setpoint[0] - self.q))
        if (over := error > TRACKING_FAULT)[j := over.argmax()]:
            self.states.fault(f"PID tracking error on {ACTUATOR_NAMES[j]}: {error[j]:.3g}, over {TRACKING_FAULT[j]:g}")

    def _from_wrench(self) -> Array:
        effort = np.zeros(7)
        if self._wrench:
            frame = "space" if self._wrench[0] == "spatial" else "geometric" if self._wrench_absolute else "body"
            effort[_ARM] = self._wrench[1] @ self.arm.jacobian(self.q, frame)
        return effort


def _sized(values: tuple[float, ...], part: slice, what: str) -> Array:
    if len(values) != part.stop - part.start:
        raise InputError(f"it has {len(values)} {what}, not {part.stop - part.start}")
    return finite_array(values, f"the list of {what}")
