"""The clutch button on top of a served arm, and a simulated person who presses it."""

import math

_STREAM_TIMEOUT = 0.5
"""The gap between servo commands, in seconds, after which the next command counts as the start of a new series.

A scheduled press of the simulated clutch button is timed from the first command of each series.
"""


class Clutch:
    """The clutch button of a simulated arm, which is pressed on request or on a schedule.

    `schedule` is a (delay, duration) pair in seconds. The button is pressed that delay after a client begins to send a
    series of servo commands, and is held for that duration. If `schedule` is None, the button is pressed only while the
    attribute `pressed_on_request` is true.
    """

    def __init__(self, schedule: tuple[float, float] | None) -> None:
        self.pressed_on_request = False
        """Whether the button is being pressed on request, through the topic `emulate_clutch`."""
        self._press_delay, self._press_duration = schedule or (math.inf, 0.0)
        # The seconds since the stream's first command, and since its last.
        self._since_first = self._since_last = math.inf

    def hear_command(self) -> None:
        """Record that the simulated arm has received a servo command.

        The first command after a pause restarts the delay before the scheduled press of the clutch button, unless that
        press is in progress.
        """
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
        """Whether the simulated clutch button is down at this moment because of the schedule `Quirks.clutch`."""
        return self._press_delay <= self._since_first < self._press_delay + self._press_duration
