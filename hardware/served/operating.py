"""The state machine of a dVRK arm, with the events that it publishes on the way.

CRTK has four operating states. The dVRK goes through more, such as POWERING, HOMING and MANUAL. Here those are called
phases, and the `status` topic announces each. tests/conformance holds the sequences to those of the real software.
"""

import time
from collections.abc import Callable
from typing import Any, Literal

from ..transports.ending import Time
from ..transports.topics import OperatingState

Space = Literal["UNDEFINED", "JOINT", "CARTESIAN"]
Mode = Literal["UNDEFINED", "POSITION", "TRAJECTORY", "EFFORT"]

_ACCEPTED = {
    "DISABLED": ("enable", "disable", "unhome"),
    "FAULT": ("enable", "disable", "unhome"),
    "ENABLED": ("enable", "disable", "pause", "home", "unhome"),
    "PAUSED": ("disable", "pause", "resume", "unhome"),
}
_DESIRED = {"enable": "ENABLED", "disable": "DISABLED", "pause": "PAUSED", "home": "HOMED"}
_CALIBRATING = "CALIBRATING_ENCODERS_FROM_POTS"
_STATE_IN = {"DISABLED": "DISABLED", "POWERING": "DISABLED", "PAUSED": "PAUSED", "FAULT": "FAULT"}
"""The operating state in a phase. In all the others it is ENABLED."""
_BUSY_PHASES = ("POWERING", _CALIBRATING, "HOMING", "ENGAGING_TOOL", "MANUAL")
_SECONDS_TO_POWER, _SECONDS_TO_CALIBRATE = 0.1, 0.25


class StateListener:
    """What an arm does as its state machine goes on. It is told before the topics are."""

    def on_leave(self, phase: str) -> None: ...

    def on_enter(self, phase: str) -> None: ...

    def on_mode_change(self, old: Mode, new: Mode) -> None: ...


class OperatingStates:
    """`state`, `is_homed` and `is_busy` are as last published, which on a dVRK can lag behind the truth."""

    def __init__(self, emit: Callable[[str, Any], None], clock: Time = time, arm: StateListener | None = None) -> None:
        self._emit, self._clock, self._arm = emit, clock, arm or StateListener()
        self.state, self.is_homed, self.is_busy = "DISABLED", False, False
        self.phase = self._desired = "DISABLED"
        self.space: Space = "UNDEFINED"
        self.mode: Mode = "UNDEFINED"
        self._has_power = self.encoders_biased = False
        self._before_pause = (self.phase, self._desired)
        self._seconds_in_phase, self._since_warning = 0.0, 1.0
        self._announce_all()

    @property
    def powered(self) -> bool:
        return self.state in ("ENABLED", "PAUSED")

    @property
    def encoders_valid(self) -> bool:
        """Whether the arm knows its joints: from its first homing on, for as long as it has power."""
        return self._has_power and self.encoders_biased

    @property
    def takes_commands(self) -> bool:
        """Outside the phase HOMED, a command that it takes may change the control mode and do nothing more."""
        return self.state == "ENABLED" and self.encoders_valid

    @property
    def ready(self) -> bool:
        return self.takes_commands and self.is_homed

    def command(self, word: str) -> None:
        if word not in _ACCEPTED[self.state]:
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
            self._desire(_DESIRED[word])

    def advance(self, seconds: float) -> None:
        self._seconds_in_phase += seconds
        self._since_warning += seconds
        if self.phase == "FAULT" and self._has_power:
            self._has_power = False
            self.fault("the amplifiers have lost power")
        elif phase := self._next_phase():
            self.encoders_biased |= phase == "ENCODERS_BIASED"
            self.enter(phase)

    def enter(self, phase: str) -> None:
        if self.phase == "HOMED":
            self.set_control("UNDEFINED", "UNDEFINED")
        self._arm.on_leave(self.phase)
        self.phase, self._seconds_in_phase = phase, 0.0
        self.state, self.is_homed = _STATE_IN.get(phase, "ENABLED"), self._truly_homed()
        self.set_busy(phase in _BUSY_PHASES)
        if phase in ("DISABLED", "ENABLED"):  # only now, so the first announcement still has the old `is_homed`
            self._has_power = phase == "ENABLED"
        if phase in ("DISABLED", "ENABLED", "HOMED"):
            self.set_control("UNDEFINED", "UNDEFINED")
        elif phase == "HOMING":
            self.set_control("JOINT", "TRAJECTORY")
        self._arm.on_enter(phase)
        self._announce_all()
        self._emit("status", f"current state {phase}")

    def set_control(self, space: Space, mode: Mode) -> None:
        if (space, mode) == (self.space, self.mode):
            return
        if mode != self.mode:
            self._arm.on_mode_change(self.mode, mode)
        self.space, self.mode = space, mode
        self._emit("status", f"control {space}_SPACE/{mode}_MODE")

    def set_busy(self, busy: bool) -> None:
        self.is_busy = busy
        self._announce()

    def end_move(self, reached: bool) -> None:
        self._emit("goal_reached", reached)
        self.set_busy(False)

    def fault(self, reason: str) -> None:
        self._emit("error", reason)
        self._desire("FAULT")

    def warn(self, text: str) -> None:
        """At most once a second, as a stream of dropped commands would flood the topic."""
        if self._since_warning >= 1.0:
            self._since_warning = 0.0
            self._emit("warning", text)

    def refuse(self, topic: str, why: Exception) -> None:
        """A command that cannot be carried out. Whoever waits for a move must hear that it has ended."""
        self._emit("error", f"{topic} was dropped: {why}")
        if "move" in topic:
            self._emit("goal_reached", False)
            self._announce()

    def _truly_homed(self) -> bool:
        return self.encoders_valid

    def _unhome(self) -> None:
        self.encoders_biased = False

    def _next_phase(self) -> str | None:
        """The phase that is due now, if any. None follows FAULT, PAUSED or MANUAL by itself."""
        if self.phase == "DISABLED" and self._desired != "DISABLED":
            return "POWERING"
        if self.phase == "POWERING" and self._seconds_in_phase >= _SECONDS_TO_POWER:
            return "ENABLED"
        if self.phase == "ENABLED" and self._desired == "HOMED":
            return _CALIBRATING
        if self.phase == _CALIBRATING and (self.encoders_biased or self._seconds_in_phase >= _SECONDS_TO_CALIBRATE):
            return "ENCODERS_BIASED"
        return {"ENCODERS_BIASED": "HOMING", "HOMING": "HOMED"}.get(self.phase)

    def _desire(self, phase: str) -> None:
        self._announce_all()
        self._desired = phase
        self._announce_all()
        if phase in ("DISABLED", "PAUSED", "FAULT"):
            self.enter(phase)
        elif phase == "HOMED" == self.phase and not self.encoders_biased:  # after `unhome`
            self.enter(_CALIBRATING)

    def _announce_all(self) -> None:
        self._emit("desired_state", self._desired)
        self._announce()

    def _announce(self) -> None:
        self._emit("operating_state", OperatingState(self._clock.time(), self.state, self.is_homed, self.is_busy))
