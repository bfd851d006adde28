"""A real PSM as a backend."""

import gc
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np

from ...common.arrays import Array, resample
from ...common.errors import InputError, PsmlabError, SafetyStop
from ...controllers.loading import controller_name
from ...models.geometry import JAW
from ...sim import Backend, Experiment
from ...sim.backend import MEASURED, OWN, TIME, Q, signals_by_kinematics
from ...sim.signals import Interrupted
from ..transports import Address
from ..transports.topics import Joints
from . import approach
from .guard import Guard, hold
from .inspection import disagreement, kinematic_gap
from .rehearsal import check_settings, fixed_jaw_effort, rehearse
from .remote_arm import RemoteArm, wait_for

_OWN_SIGNALS = ("stamp", "state_age", "lateness", "missed")
_OWN = slice(OWN.start, OWN.start + len(_OWN_SIGNALS))
_SETPOINT_SIGNALS = ("q_setpoint", "dq_setpoint", "commanded_effort")
_SETPOINT_STAMP, _SETPOINT = _OWN.stop, slice(_OWN.stop + 1, None)


def ask_on_terminal(plan: str) -> bool:
    print(f"{plan}\nGo ahead? [y/N] ", end="", file=sys.stderr, flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")


class DvrkBackend(Backend):
    """Connects, rehearses, asks, enables, homes, moves to the start, streams on a steady clock, and ends in `hold`.

    `confirm` is shown what is about to happen, and returns whether to go ahead.
    """

    name = "dvrk"
    own_columns = len(_OWN_SIGNALS) + 1 + 7 * len(_SETPOINT_SIGNALS)
    real_time = True

    def __init__(
        self,
        name: str,
        transport: str = "dds",
        domain: int | None = None,
        confirm: Callable[[str], bool] = ask_on_terminal,
    ) -> None:
        self._address, self._confirm = Address(name, transport, domain), confirm
        self._undo, self._details = ExitStack(), dict[str, Any]()
        self._guard: Guard | None = None
        self._last_stamp, self._logs_setpoint = 0.0, False

    def start(self, experiment: Experiment) -> None:
        check_settings(experiment)
        self._model, self._dt, self._guard, self.lead = experiment.model, experiment.dt, None, 0.0
        self.free_jaw = efforts = experiment.controller_class.mode == "effort"
        self._remote = remote = RemoteArm(self._address)
        self._undo.callback(remote.close)
        remote.connect()
        state_rate = remote.state_rate
        self._oldest = max(0.06, 4 / state_rate) if efforts else max(0.15, 4 / state_rate)
        if remote.state.is_homed:
            self._check_tool()
        self._details = {"state_rate": state_rate, "rehearsal": rehearse(experiment, state_rate), **vars(self._address)}
        if not self._confirm(self._plan(experiment)):
            raise PsmlabError("Not confirmed, so nothing has moved. Answer y, or add --yes.")

        streams = ["servo_jf", "jaw/servo_jf", "use_gravity_compensation"] if efforts else ["servo_jp", "jaw/servo_jp"]
        remote.prepare_commands([*approach.COMMANDS, "hold", *streams])
        if efforts:
            self._guard = Guard(self._address)
            self._undo.callback(self._guard.dismiss)
        after_hold = self._undo.enter_context(ExitStack())
        self._undo.callback(hold, remote.transport)
        try:
            self._bring_to_start(experiment, after_hold)
        except BaseException as error:
            state = remote.state
            homing = state.state == "ENABLED" and not state.is_homed and state.is_busy
            if homing:  # the arm would drop a `hold`, and go on
                remote.send("state_command", "disable")
            ending = "Its homing was stopped by disabling it." if homing else "It has been told to hold."
            why = str(error) if isinstance(error, PsmlabError | Interrupted) else f"{type(error).__name__}: {error}"
            raise PsmlabError(
                f"{why} {remote.name} was on its way to the start, so there is no log. {ending}"
            ) from error

    def _bring_to_start(self, experiment: Experiment, after_hold: ExitStack) -> None:
        remote, efforts = self._remote, self._guard is not None
        approach.power_and_home(remote)
        self._check_tool()
        if self._guard:
            self._guard.wait_until_ready()
            self._stop_gravity_compensation(after_hold)
        approach.move_to(remote, self._model, experiment.trajectory.q[0], exactly=efforts)
        self.approach = remote.positions()[1]
        self._jaw = fixed_jaw_effort(experiment) if efforts else experiment.trajectory.q[0, JAW]
        self._first_stamp, self._deadline, self._timing, self._streaming = 0.0, 0.0, (0.0, 0.0), False
        gc.freeze()  # a full collection would miss many deadlines
        self._undo.callback(gc.unfreeze)
        time.sleep(0.05)  # messages have queued up behind this thread
        wait_for(lambda: remote.measured(2.0)[1] < self._oldest / 4, 2.0)
        self._logs_setpoint = bool(remote.setpoint()[0])

    def measured_js(self, row: Array) -> None:
        self._remote.check_health()
        stamp, age, values = self._remote.measured(self._oldest)
        if not self._streaming:
            self._first_stamp, self._deadline = stamp, time.monotonic()
        elif abs(gap := stamp - self._last_stamp) > self._oldest + self._dt:  # the reference would jump with it
            raise SafetyStop(
                f"The controller stalled, or the arm's clock jumped: {gap * 1e3:.0f} ms between two ticks."
            )
        self._last_stamp = stamp
        row[TIME] = stamp - self._first_stamp
        row[MEASURED] = (*values.flat, stamp, age, *self._timing, *self._remote.setpoint())
        self.lead = 0.0 if self.free_jaw else age  # a position is for now; an effort corrects what was measured

    def servo(self, command: Array, positions: bool) -> None:
        remote, now = self._remote, time.time()
        if self._guard:
            self._guard.beat()
            if not self._streaming:  # it persists, and setting it zeroes the other efforts: so once, before those
                remote.send("jaw/servo_jf", Joints(now, effort=(self._jaw,)))
            remote.send("servo_jf", Joints(now, effort=tuple(command[0, :JAW])))
            self._guard.sent()
        elif (late := time.monotonic() - self._deadline) > self._oldest:
            raise SafetyStop(f"The controller stalled for {late * 1e3:.0f} ms; its next position would be a jump.")
        else:
            remote.send("servo_jp", Joints(now, tuple(command[0, :JAW]), tuple(command[1, :JAW])))
            if abs(command[0, JAW] - self._jaw) > 1e-9:
                self._jaw = command[0, JAW]
                remote.send("jaw/servo_jp", Joints(now, (self._jaw,)))
        self._streaming = True
        self._wait_for_tick()

    def stop(self) -> None:
        self._undo.close()

    def signals(self, rows: Array) -> dict[str, Array]:
        signals = signals_by_kinematics(self._model, rows[:, Q]) | dict(zip(_OWN_SIGNALS, rows[:, _OWN].T, strict=True))
        if self._logs_setpoint:  # a tick's setpoints are a little older than its state
            stamps = np.maximum.accumulate(rows[:, _SETPOINT_STAMP])
            setpoints = resample(signals["stamp"], stamps, rows[:, _SETPOINT])
            signals |= zip(_SETPOINT_SIGNALS, np.hsplit(setpoints, 3), strict=True)
        return signals

    def details(self) -> dict[str, Any]:
        return {"hardware": self._details}

    def _wait_for_tick(self) -> None:
        """Deadlines stay on one grid. After a stall the loop skips those that have passed, and does not rush."""
        self._deadline += self._dt
        time.sleep(max(0.0, self._deadline - time.monotonic()))
        lateness = max(0.0, time.monotonic() - self._deadline)
        self._timing = (lateness, lateness // self._dt)
        self._deadline += lateness // self._dt * self._dt

    def _check_tool(self) -> None:
        if problem := disagreement(self._remote, self._model, *kinematic_gap(self._remote, self._model)):
            raise InputError(problem)

    def _stop_gravity_compensation(self, afterwards: ExitStack) -> None:
        """Our efforts include gravity, so the arm must not add its own."""
        remote = self._remote
        if remote.compensates_gravity:
            afterwards.callback(time.sleep, 0.05)
            afterwards.callback(remote.send, "use_gravity_compensation", True)
        remote.send("use_gravity_compensation", False)
        if not wait_for(lambda: not remote.compensates_gravity, 2.0):
            raise PsmlabError(f"{remote.name} goes on compensating gravity, which would be counted twice.")

    def _plan(self, experiment: Experiment) -> str:
        remote, path, rehearsal = self._remote, experiment.trajectory, self._details["rehearsal"]
        tips = 1e3 * self._model.forward_kinematics(path.q)[:, :3, 3]
        box = ", ".join(
            f"{axis} {low:.0f} to {high:.0f}" for axis, low, high in zip("xyz", tips.min(0), tips.max(0), strict=True)
        )
        stream = "EFFORTS (servo_jf), with the jaw left at a fixed effort," if self.free_jaw else "positions (servo_jp)"
        margin = f" and a phase margin of {rehearsal['phase_margin_deg']:.0f} deg at worst" if self.free_jaw else ""
        return (
            f"{remote.name} is {remote.state.state}, with the tool {remote.latest.get('tool_type') or 'unknown'} and "
            f"its state at {self._details['state_rate']:.0f} Hz. psmlab will:\n"
            "  1. enable and home it, and move it slowly to the start;\n"
            f"  2. stream {stream} from {controller_name(experiment.controller)} at {experiment.control_rate:g} Hz "
            f"for {path.t[-1]:.4g} s, with the tip at {box} mm from the RCM;\n"
            "  3. hold it.\n"
            f"The rehearsal passed, with a tip error of {rehearsal['tip_rms_mm']:.3g} mm RMS{margin}. "
            "Clear the workspace, and keep the emergency stop in hand."
        )
