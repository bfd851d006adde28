"""The clutch button on top of a served arm, and a simulated person who presses it."""

import math

_STREAM_TIMEOUT = 0.5
"""The time without a servo command after which a stream counts as ended, in seconds."""


class Clutch:
    """A served arm's clutch button, which is pressed on request or on a schedule.

    `schedule` gives how long into each stream of commands the button is pressed, and for how long, both in seconds.
    With None, it is pressed only on request.
    """

    def __init__(self, schedule: tuple[float, float] | None) -> None:
        self.pressed_on_request = False
        """Whether the button is being pressed on request, through the topic `emulate_clutch`."""
        self._press_delay, self._press_duration = schedule or (math.inf, 0.0)
        # The seconds since the stream's first command, and since its last.
        self._since_first = self._since_last = math.inf

    def hear_command(self) -> None:
        """Record that a servo command has come, which may be the first of a new stream."""
        if self._since_last > _STREAM_TIMEOUT and not self._in_scheduled_press:
            self._since_first = 0.0
        self._since_last = 0.0

    def advance(self, seconds: float) -> bool:
        """Let `seconds` pass, and return whether the button is then pressed."""
        self._since_first += seconds
        self._since_last += seconds
        if self._since_last > _STREAM_TIMEOUT and self._since_first < self._press_delay:
            self._since_first = math.inf
        return self.pressed_on_request or self._in_scheduled_press

    @property
    def _in_scheduled_press(self) -> bool:
        """Whether the schedule has the button pressed at this moment."""
        return self._press_delay <= self._since_first < self._press_delay + self._press_duration
