"""The button on top of the arm, and an imagined person who presses it."""

import math

_PAUSE = 0.5
"""Seconds without a command that end a stream."""


class Clutch:
    def __init__(self, schedule: tuple[float, float] | None) -> None:
        """`schedule` is how long into each stream it is pressed, and for how long."""
        self.by_hand = False
        self._after, self._lasting = schedule or (math.inf, 0.0)
        self._since_first = self._since_last = math.inf

    def hear_command(self) -> None:
        if self._since_last > _PAUSE and not self._due:
            self._since_first = 0.0
        self._since_last = 0.0

    def advance(self, seconds: float) -> bool:
        """Whether it is pressed, `seconds` later."""
        self._since_first += seconds
        self._since_last += seconds
        if self._since_last > _PAUSE and self._since_first < self._after:
            self._since_first = math.inf
        return self.by_hand or self._due

    @property
    def _due(self) -> bool:
        return self._after <= self._since_first < self._after + self._lasting
