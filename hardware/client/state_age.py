"""Whether efforts rest on a state that is as fresh as their loop needs."""

from collections.abc import Mapping

from ...common.errors import SafetyStop
from .inspection import PERIOD
from .rehearsal import ROUND_TRIP

LONGEST_OVERDUE = 0.1
"""Seconds, on balance. One stall that is short enough to go on after does not come to this."""


class AgeLimit:
    """The loop is stable up to the rehearsal's delay plus its delay margin. The link takes its share of that."""

    def __init__(self, rehearsal: Mapping[str, float], round_trip: float) -> None:
        self._bearable, self._link = rehearsal["delay"] + rehearsal["delay_margin"], max(ROUND_TRIP, round_trip)
        self._overdue = 0.0
        if self._link > self._bearable:
            raise self._stop(f"A message takes {round_trip * 1e3:.0f} ms to the arm and back")

    def check(self, age: float, seconds: float) -> None:
        """Call before each effort, with its state's age and the time since the one before."""
        self._overdue = max(0.0, self._overdue + (seconds if age + self._link > self._bearable else -seconds / 2))
        if self._overdue > LONGEST_OVERDUE:
            raise self._stop(
                f"Stale state: it stays {age * 1e3:.0f} ms old, and the link adds {self._link * 1e3:.0f} ms"
            )

    def _stop(self, finding: str) -> SafetyStop:
        return SafetyStop(
            f"{finding}, but this loop's delay margin allows {self._bearable * 1e3:.0f} ms in all. Free this machine "
            f"and the network, start the dVRK with `-p {PERIOD:g}`, or tune with a larger --max-delay."
        )
