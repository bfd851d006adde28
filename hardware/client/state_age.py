"""Checking that the arm's state stays fresh enough for an effort controller to be stable."""

from collections.abc import Mapping

from ...common.errors import SafetyStop
from .inspection import RECOMMENDED_PERIOD
from .rehearsal import ROUND_TRIP

MAX_STALE_TIME = 0.1
"""How long the arm's state may be too old for effort control before the run stops, in seconds.

Time with a fresh state counts back down, at half the rate. A single stall that is short enough for the run to go on
does not reach this limit.
"""


class StateAgeLimit:
    """A check that stops effort control when the arm's state stays older than the loop's delay margin allows.

    The loop is stable up to the "delay" plus the "delay_margin" in the results of its `rehearsal`. The link's
    `round_trip` uses up part of that, and the state's age may take the rest. All are in seconds. If the round trip
    alone is too long, the constructor raises `SafetyStop`.
    """

    def __init__(self, rehearsal: Mapping[str, float], round_trip: float) -> None:
        self._max_delay = rehearsal["delay"] + rehearsal["delay_margin"]
        self._round_trip = max(ROUND_TRIP, round_trip)
        self._overdue = 0.0
        if self._round_trip > self._max_delay:
            raise self._safety_stop(f"A message takes {round_trip * 1e3:.0f} ms to the arm and back")

    def check(self, age: float, seconds: float) -> None:
        """Raise `SafetyStop` if the state has been too old for too long. Call this before each effort command.

        `age` is the age of the state that the effort was computed from, and `seconds` the time since the previous tick.
        Both are in seconds.
        """
        self._overdue = max(
            0.0, self._overdue + (seconds if age + self._round_trip > self._max_delay else -seconds / 2)
        )
        if self._overdue > MAX_STALE_TIME:
            raise self._safety_stop(
                f"Stale state: the arm's state stays {age * 1e3:.0f} ms old, and the round trip to the arm adds "
                f"{self._round_trip * 1e3:.0f} ms"
            )

    def _safety_stop(self, finding: str) -> SafetyStop:
        """Return a `SafetyStop` that states the clause `finding`, the delay that is allowed, and the remedies."""
        return SafetyStop(
            f"{finding}, but the controller's delay margin allows {self._max_delay * 1e3:.0f} ms in all. Reduce the "
            f"load on this computer and the network, start the dVRK with `-p {RECOMMENDED_PERIOD:g}` (its publishing "
            "period in seconds), or run `psmlab tune` with a larger --max-delay."
        )
