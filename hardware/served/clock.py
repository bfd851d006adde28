"""Keeping a simulation's steps in time with the wall clock."""

import time

from ..transports.ending import Time

_MAX_LAG = 0.5
"""How far the simulation may fall behind the wall clock, in seconds, before the lost time is dropped."""
_YIELD_EVERY = 8
"""The number of steps between two sleeps of zero length, while the simulation is behind the wall clock.

Such a sleep lets the transport's threads run, but on a virtual machine it can take as long as a step.
"""


class Clock:
    """A clock that paces steps of `step` seconds by the `wall` clock.

    Its `stamp` is the simulation's own time, which catches up with the wall clock after a stall.
    """

    def __init__(self, step: float, wall: Time = time) -> None:
        self._step = step
        self._wall = wall
        self._start = wall.monotonic()
        self._epoch = wall.time()
        self.steps = 0
        """The number of steps that have begun."""
        self.spare = 0.0
        """The total time by which steps were ready early, in seconds."""

    @property
    def stamp(self) -> float:
        """The simulated time of the present step, in seconds since the Unix epoch."""
        return self._epoch + (self.steps - 1) * self._step

    def wait(self) -> float:
        """Block until the next step is due, and return how many seconds late it is."""
        ahead = self._start + self.steps * self._step - self._wall.monotonic()
        if ahead > 0 or self.steps % _YIELD_EVERY == 0:
            self._wall.sleep(max(ahead, 0.0))
        self.steps += 1
        self.spare += max(ahead, 0.0)
        if ahead < -_MAX_LAG:
            self._start, self._epoch = self._start - ahead, self._epoch - ahead
        return max(-ahead, 0.0)

    def is_due(self, rate: float) -> bool:
        """Return whether something that happens `rate` times a second falls in the present step."""
        return int(self.steps * self._step * rate + 1e-6) > int((self.steps - 1) * self._step * rate + 1e-6)
