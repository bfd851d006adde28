"""CRTK's operating states, as a served arm goes through them."""

import time
from collections.abc import Callable
from typing import Any

from ..transports.ending import Time
from ..transports.topics import OperatingState

_ACCEPTED = {
    "DISABLED": ("enable", "disable", "unhome"),
    "FAULT": ("enable", "disable", "unhome"),
    "ENABLED": ("enable", "disable", "pause", "home", "unhome"),
    "PAUSED": ("disable", "pause", "resume", "unhome"),
}
_LEADS_TO = {"disable": "DISABLED", "pause": "PAUSED", "resume": "ENABLED"}
_TAKES = {"enable": 0.1, "home": 0.3}


class OperatingStates:
    def __init__(self, emit: Callable[[str, Any], None], clock: Time = time) -> None:
        self._emit, self._clock = emit, clock
        self.state, self.is_homed, self.is_busy = "DISABLED", False, False
        self.encoders_valid = True
        """False from `unhome`, or a loss of power, to the next `home`. Only `unhome` clears `is_homed`."""
        self._pending, self._remaining, self._since_warning = "", 0.0, 1.0
        self._announce()

    @property
    def powered(self) -> bool:
        return self.state in ("ENABLED", "PAUSED")

    @property
    def ready(self) -> bool:
        return self.state == "ENABLED" and self.is_homed and self.encoders_valid

    def command(self, word: str) -> None:
        if word not in _ACCEPTED[self.state]:
            self._emit("warning", f"'{word}' is not a command for the state {self.state}")
            return
        self._emit("desired_state", {"home": "HOMED", "enable": "ENABLED"}.get(word, _LEADS_TO.get(word, self.state)))
        if (word == "enable" and self.state == "DISABLED") or (word == "home" and not self.ready):
            self._pending, self._remaining, self.is_busy = word, _TAKES[word], True
        elif word not in _TAKES:
            self.is_busy &= not self._pending
            self._pending, self.state = "", _LEADS_TO.get(word, self.state)
            self.is_homed &= word != "unhome"
            self.encoders_valid &= word not in ("unhome", "disable")
        self._announce()

    def advance(self, seconds: float) -> None:
        self._remaining -= seconds
        self._since_warning += seconds
        if self._pending and self._remaining <= 0:
            if self._pending == "home":
                self.is_homed = self.encoders_valid = True
            self._pending, self.state = "", "ENABLED"
            self.set_busy(False)

    def set_busy(self, busy: bool) -> None:
        self.is_busy = busy
        self._announce()

    def fault(self, reason: str) -> None:
        self._emit("error", reason)
        self._pending, self.state, self.encoders_valid = "", "FAULT", False
        self.set_busy(False)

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

    def _announce(self) -> None:
        self._emit("operating_state", OperatingState(self._clock.time(), self.state, self.is_homed, self.is_busy))
