"""Checking that the arm's state stays fresh enough for an effort controller to be stable."""

from collections.abc import Mapping

from ...common.errors import SafetyStop
from .inspection import RECOMMENDED_PERIOD
from .rehearsal import ROUND_TRIP

MAX_STALE_TIME = 0.1
"""The accumulated time, in seconds, for which the arm's state may be too old before effort control is stopped.

A counter rises by the duration of each control period in which the state is too old. It falls by half the duration of
each period in which the state is fresh. One brief stall, of a length that psmlab's other checks tolerate, does not
bring the counter to this limit.
"""


class StateAgeLimit:
    """A check that stops effort control when the arm's state keeps arriving too late for the controller to be stable.

    `rehearsal` has the results of simulating the run beforehand. The longest stable delay is the sum of its entries
    "delay" and "delay_margin". `round_trip` is the time that a message takes to the arm and back. A state is too old if
    its age plus the round trip exceeds the longest stable delay. All times are in seconds.

    The constructor raises `SafetyStop` if the round trip alone exceeds the longest stable delay.
    """

    def __init__(self, rehearsal: Mapping[str, float], round_trip: float) -> None:
        self._max_delay = rehearsal["delay"] + rehearsal["delay_margin"]
        self._round_trip = max(ROUND_TRIP, round_trip)
        self._overdue = 0.0
        if self._round_trip > self._max_delay:
            raise self._safety_stop(f"A message takes {round_trip * 1e3:.0f} ms to the arm and back")

    def check(self, age: float, seconds: float) -> None:
        """Raise `SafetyStop` if the arm's joint states have kept arriving too late for stable effort control.

        Call this before each effort command. `age` is the age of the joint state from which the efforts were computed.
        `seconds` is the time since the previous control period. Both are in seconds.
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
        """Return a `SafetyStop` for too much delay, whose message begins with the text `finding`.

        The message goes on to give the longest delay at which the controller is stable, and ways to mend the problem.
        """
        return SafetyStop(
            f"{finding}, but the controller's delay margin allows {self._max_delay * 1e3:.0f} ms in all. Reduce the "
            f"load on this computer and the network, start the dVRK with `-p {RECOMMENDED_PERIOD:g}` (its publishing "
            "period in seconds), or run `psmlab tune` with a larger --max-delay."
        )
