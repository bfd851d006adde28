"""Keeping a simulation's steps in time with the wall clock."""

import time

from ..transports.ending import Time

_MAX_LAG = 0.5
"""The largest lag behind the wall clock, in seconds, that the simulation tries to make up by running faster.

After a larger lag, the simulation's time stamps jump forward to the wall clock's time.
"""
_YIELD_EVERY = 8
"""The number of steps between calls of `sleep(0)`, while the simulation is running behind the wall clock.

The call lets the threads that receive messages run. It is not made in every step, because on a virtual machine it can
take as long as a whole step.
"""


class Clock:
    """A clock that keeps a simulation in real time, by waiting until each of its steps is due.

    `step` is the length of a step, in seconds. `wall` is the real clock to follow. The property `stamp` is the
    simulated time. It lags behind the real clock after a stall, until the simulation has caught up.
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
