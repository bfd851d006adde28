"""Keeping a simulation's steps in time with the wall clock."""

import time

from ..transports.ending import Time

_MOST_BEHIND = 0.5
_YIELD_EVERY = 8
"""Steps, while behind. Even no sleep lets the transport's threads in, but on a virtual machine it can take a step."""


class Clock:
    """Its `stamp` is the simulation's own time, which catches up with the wall's after a stall."""

    def __init__(self, step: float, wall: Time = time) -> None:
        self._step, self._wall, self._start, self._epoch = step, wall, wall.monotonic(), wall.time()
        self.steps = 0
        self.spare = 0.0
        """Seconds, in all, by which steps were ready early."""

    @property
    def stamp(self) -> float:
        return self._epoch + (self.steps - 1) * self._step

    def wait(self) -> float:
        """Until the next step is due. Returns how many seconds late it is."""
        ahead = self._start + self.steps * self._step - self._wall.monotonic()
        if ahead > 0 or self.steps % _YIELD_EVERY == 0:
            self._wall.sleep(max(ahead, 0.0))
        self.steps, self.spare = self.steps + 1, self.spare + max(ahead, 0.0)
        if ahead < -_MOST_BEHIND:
            self._start, self._epoch = self._start - ahead, self._epoch - ahead
        return max(-ahead, 0.0)

    def is_due(self, rate: float) -> bool:
        """Whether something that happens `rate` times a second falls in this step."""
        return int(self.steps * self._step * rate + 1e-6) > int((self.steps - 1) * self._step * rate + 1e-6)
