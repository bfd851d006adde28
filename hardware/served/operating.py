"""The state machine of a dVRK arm, with the events that it publishes as it changes state.

CRTK has four operating states. The dVRK goes through more, such as POWERING, HOMING and MANUAL. Here those are called
phases, and the `status` topic announces each. The tests in tests/conformance compare the sequences of events with those
of the real software.
"""

import time
from collections.abc import Callable
from typing import Any, Literal

from ..transports.ending import Time
from ..transports.topics import OperatingState

Space = Literal["UNDEFINED", "JOINT", "CARTESIAN"]
"""The dVRK's control space: whether the arm is following commands for its joints or for its tip."""
Mode = Literal["UNDEFINED", "POSITION", "TRAJECTORY", "EFFORT"]
"""The dVRK's control mode: whether the arm is following servo positions, a planned move or efforts."""

_ACCEPTED_COMMANDS = {
    "DISABLED": ("enable", "disable", "unhome"),
    "FAULT": ("enable", "disable", "unhome"),
    "ENABLED": ("enable", "disable", "pause", "home", "unhome"),
    "PAUSED": ("disable", "pause", "resume", "unhome"),
}
"""For each operating state, such as "PAUSED", the words that the arm accepts on `state_command`, such as "resume"."""
_DESIRED_PHASES = {"enable": "ENABLED", "disable": "DISABLED", "pause": "PAUSED", "home": "HOMED"}
"""For each state command, the internal state of the dVRK (called a phase here) that the arm then works toward."""
_CALIBRATING = "CALIBRATING_ENCODERS_FROM_POTS"
_STATE_IN_PHASE = {"DISABLED": "DISABLED", "POWERING": "DISABLED", "PAUSED": "PAUSED", "FAULT": "FAULT"}
"""The CRTK operating state that the arm reports in each of the dVRK's internal states, called phases here.

In every phase that is not listed, such as HOMING, the operating state is ENABLED.
"""
_IDLE_PHASES = ("DISABLED", "ENABLED", "ENCODERS_BIASED", "HOMED", "TOOL_ENGAGED", "PAUSED", "FAULT")
"""The phases on whose entry the arm reports that it is idle. In every other phase it is busy."""
_SECONDS_TO_POWER = 0.1
_SECONDS_TO_CALIBRATE = 0.25


class StateListener:
    """The callbacks that tell a simulated arm about changes in its state machine, `OperatingStates`.

    Each callback is called before the change is announced on the topic `status`.
    """

    def on_leave(self, phase: str) -> None:
        """React to the simulated arm leaving `phase`, which is one of the dVRK's internal states, such as "HOMING"."""

    def on_enter(self, phase: str) -> None:
        """React to the simulated arm entering `phase`, which is one of the dVRK's internal states, such as "HOMING"."""

    def on_mode_change(self, old: Mode, new: Mode) -> None:
        """React to the control mode changing from `old` to `new`."""


class OperatingStates:
    """The state machine of a simulated dVRK arm, which takes it through powering, homing, pausing and faults.

    The attributes `state`, `is_homed` and `is_busy` are the values last published on the topic `operating_state`. As on
    a real dVRK, those can lag behind what the arm is really doing.

    Args:
        emit: A function that publishes a message, given its topic and its value.
        clock: The clock that gives the time stamps of the `operating_state` messages.
        arm: The simulated arm. It is notified of each change of control mode, and of each change of the dVRK's internal
            state (called the phase), such as HOMING.
    """

    _phase_that_biases_encoders = "ENCODERS_BIASED"
    _homes_again_after_unhome = True

    def __init__(self, emit: Callable[[str, Any], None], clock: Time = time, arm: StateListener | None = None) -> None:
        self._emit = emit
        self._clock = clock
        self._arm = arm or StateListener()
        self.state = "DISABLED"
        self.is_homed = False
        self.is_busy = False
        self.phase = self._desired = "DISABLED"
        self.space: Space = "UNDEFINED"
        self.mode: Mode = "UNDEFINED"
        self._has_power = False
        self.encoders_biased = False
        """Whether homing has calibrated the encoders' offsets, which the dVRK calls biasing them."""
        self.has_been_homed = False
        """Whether the encoders have ever been calibrated, even if `unhome` has since undone that."""
        self._before_pause = (self.phase, self._desired)
        self._seconds_in_phase = 0.0
        self._since_warning = 1.0
        self._announce_all()

    @property
    def powered(self) -> bool:
        """Whether the operating state is one in which the motors have power: ENABLED or PAUSED."""
        return self.state in ("ENABLED", "PAUSED")

    @property
    def encoders_valid(self) -> bool:
        """Whether the arm knows its joint positions, as it does from its first homing on, whenever it has power."""
        return self._has_power and self.encoders_biased

    @property
    def takes_commands(self) -> bool:
        """Whether the arm accepts motion commands, which it does if it is enabled and knows its joint positions.

        An accepted command need not move the arm. Unless the dVRK's internal state (`phase`) is HOMED, the command may
        only change the control mode.
        """
        return self.state == "ENABLED" and self.encoders_valid

    @property
    def ready(self) -> bool:
        """Whether the arm accepts motion commands and says that it is homed."""
        return self.takes_commands and self.is_homed

    def command(self, word: str) -> None:
        """Carry out the state command `word`, such as "enable" or "home"; or warn if the present state refuses it."""
        if word not in _ACCEPTED_COMMANDS[self.state]:
            self._emit("warning", f"'{word}' is not a command for the state {self.state}")
        elif word == "unhome":
            self._unhome()
            self.is_homed = False
            self._announce()
        elif word == "resume":
            phase, self._desired = self._before_pause
            self.enter(phase)
        else:
            if word == "pause" and self.phase != "PAUSED":
                self._before_pause = (self.phase, self._desired)
            self._set_desired(_DESIRED_PHASES[word])

    def advance(self, seconds: float) -> None:
        """Advance the state machine by `seconds`, and enter the dVRK's next internal state (phase) if that is due."""
        self._seconds_in_phase += seconds
        self._since_warning += seconds
        if self.phase == "FAULT" and self._has_power:
            self._has_power = False
            self.fault("the amplifiers have lost power")
        elif phase := self._next_phase():
            self.encoders_biased |= phase == self._phase_that_biases_encoders
            self.has_been_homed |= self.encoders_biased
            self.enter(phase)

    def enter(self, phase: str) -> None:
        """Change to `phase`, which is one of the dVRK's internal states, such as "HOMING".

        The simulated arm is notified through its callbacks `on_leave` and `on_enter`. The change is published on the
        topics `operating_state`, `desired_state` and `status`.
        """
        if self.phase == "HOMED":
            self.set_control("UNDEFINED", "UNDEFINED")
        self._arm.on_leave(self.phase)
        self.phase = phase
        self._seconds_in_phase = 0.0
        self.state, self.is_homed = _STATE_IN_PHASE.get(phase, "ENABLED"), self._truly_homed()
        self.set_busy(phase not in _IDLE_PHASES)
        if phase in ("DISABLED", "ENABLED"):  # set late, so that the first announcement has the old `is_homed`
            self._has_power = phase == "ENABLED"
        if phase in ("DISABLED", "ENABLED", "HOMED"):
            self.set_control("UNDEFINED", "UNDEFINED")
        elif phase == "HOMING":
            self.set_control("JOINT", "TRAJECTORY")
        self._arm.on_enter(phase)
        self._announce_all()
        self._emit("status", f"current state {phase}")

    def set_control(self, space: Space, mode: Mode) -> None:
        """Set the arm's control `space`, such as "JOINT", and its control `mode`, such as "POSITION" or "EFFORT".

        If either has changed, both are announced on the topic `status`.
        """
        if (space, mode) == (self.space, self.mode):
            return
        if mode != self.mode:
            self._arm.on_mode_change(self.mode, mode)
        self.space, self.mode = space, mode
        self._emit("status", f"control {space}_SPACE/{mode}_MODE")

    def set_busy(self, busy: bool) -> None:
        """Record whether the arm is `busy`, as it is while homing or moving, and publish that on `operating_state`."""
        self.is_busy = busy
        self._announce()

    def end_move(self, reached: bool) -> None:
        """Announce the end of a move command: publish `reached` on `goal_reached`, and report the arm as idle."""
        self._emit("goal_reached", reached)
        self.set_busy(False)

    def fault(self, reason: str) -> None:
        """Publish `reason` as an error, and go to FAULT."""
        self._emit("error", reason)
        self._set_desired("FAULT")

    def warn(self, text: str) -> None:
        """Publish a warning, but at most one a second, since a stream of dropped commands would flood the topic."""
        if self._since_warning >= 1.0:
            self._since_warning = 0.0
            self._emit("warning", text)

    def refuse(self, topic: str, why: Exception) -> None:
        """Publish an error that says `why` a command on `topic` was dropped.

        A move is also reported as failed, so that a client which waits for it does not wait for ever.
        """
        self._emit("error", f"{topic} was dropped: {why}")
        if "move" in topic:
            self._emit("goal_reached", False)
            self._announce()

    def _truly_homed(self) -> bool:
        """Return whether the arm is homed at this moment, which the published `is_homed` may not show yet."""
        return self.encoders_valid

    def _unhome(self) -> None:
        """Forget the encoders' calibration, as the state command `unhome` asks."""
        self.encoders_biased = False

    def _next_phase(self) -> str | None:
        """Return the dVRK's next internal state (phase), such as "HOMING", if it is time to enter it; or else None.

        The arm never leaves FAULT, PAUSED or MANUAL merely because time passes.
        """
        if self.phase == "DISABLED" and self._desired != "DISABLED":
            return "POWERING"
        if self.phase == "POWERING" and self._seconds_in_phase >= _SECONDS_TO_POWER:
            return "ENABLED"
        if self.phase == "ENABLED" and self._desired == "HOMED":
            return _CALIBRATING
        if self.phase == _CALIBRATING and (self.encoders_biased or self._seconds_in_phase >= _SECONDS_TO_CALIBRATE):
            return "ENCODERS_BIASED"
        return {"ENCODERS_BIASED": "HOMING", "HOMING": "HOMED"}.get(self.phase)

    def _set_desired(self, phase: str) -> None:
        """Set the internal state (`phase`) that the arm is to reach, and publish it on `desired_state`.

        DISABLED, PAUSED and FAULT are entered at once. ENABLED and HOMED are reached in later steps.
        """
        self._announce_all()
        self._desired = phase
        self._announce_all()
        if phase in ("DISABLED", "PAUSED", "FAULT"):
            self.enter(phase)
        elif phase == self.phase == "HOMED" and not self.encoders_biased and self._homes_again_after_unhome:
            self.enter(_CALIBRATING)

    def _announce_all(self) -> None:
        """Publish the arm's target state on `desired_state`, and then its present state on `operating_state`."""
        self._emit("desired_state", self._desired)
        self._announce()

    def _announce(self) -> None:
        """Publish the operating state."""
        self._emit("operating_state", OperatingState(self._clock.time(), self.state, self.is_homed, self.is_busy))
