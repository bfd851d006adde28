"""The reference that the control loop gives an arm: planned, or made from live setpoints."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right

import numpy as np

from ...common.arrays import Array, resample
from ...controllers import Reference
from ...scenarios import Trajectory

SMOOTHING_RATE = 30.0
"""1/s: the double pole of the filter on an effort controller's live reference. It lags by 2 / this, or 67 ms."""
_ON_A_TICK = 1e-9


class ArmReference(ABC):
    """The controller and the monitor get it by `at`, and the log and the metrics get the same one by `logged`."""

    @abstractmethod
    def at(self, t: float) -> Reference:
        """Return the reference for the next tick, in arrays that the caller may keep or change."""

    @abstractmethod
    def logged(self, t: Array) -> Reference:
        """Return the reference at rising times that have passed, with a row for each."""

    def forget(self, before: float) -> None:  # noqa: B027
        """Let go of the reference before that time, which `logged` will not be asked for again."""


class PlannedReference(ArmReference):
    """That of a trajectory."""

    def __init__(self, path: Trajectory) -> None:
        self._path, self._dt, self._ticks = path, path.dt, len(path.t)

    def at(self, t: float) -> Reference:
        path, tick = self._path, round(t / self._dt)
        if abs(t - tick * self._dt) < _ON_A_TICK and 0 <= tick < self._ticks:
            return Reference(path.q[tick].copy(), path.dq[tick].copy(), path.ddq[tick].copy())
        return Reference(*(rows[0] for rows in path.at(np.array([t]))))

    def logged(self, t: Array) -> Reference:
        return Reference(*self._path.at(t))


class LiveReference(ArmReference):
    """It goes to each setpoint at a steady speed in one `period`, and stands there until it is told more.

    Its velocity steps at each setpoint, which a servo bears and an effort controller does not. So if it is to be
    `smooth`, it passes a critically damped filter. That never overshoots a position or a speed.
    """

    def __init__(self, start: Array, period: float, dt: float, smooth: bool) -> None:
        self._period, self._dt = period, dt
        self._from = self._to = start.copy()
        self._began, self._last_asked, self._given = -period, 0.0, History()
        self._given.add(0.0, np.r_[start, np.zeros(2 * len(start))])  # a run may end before it is first asked
        self._filter = _CriticallyDamped(start) if smooth else None

    @property
    def arrival(self) -> float:
        """The time at which it reaches the last setpoint."""
        return self._began + self._period

    @property
    def is_due(self) -> bool:
        """Whether the last tick was at or after the `arrival`, within half a tick."""
        return self._last_asked > self.arrival - self._dt / 2

    def go_to(self, setpoint: Array) -> None:
        """Go on from the last setpoint. After a stall of a real arm's loop it goes on from now, and does not rush."""
        self._began = self.arrival if self._last_asked < self.arrival + self._dt else self._last_asked
        self._from, self._to = self._to, setpoint.copy()

    def at(self, t: float) -> Reference:
        self._last_asked, elapsed, way = t, t - self._began, self._to - self._from
        q = self._from + min(max(elapsed / self._period, 0.0), 1.0) * way
        dq = way / self._period if elapsed < self._period + self._dt else np.zeros(len(q))
        reference = self._filter.follow(t, q) if self._filter else Reference(q, dq, np.zeros(len(q)))
        self._given.add(t, np.concatenate(reference))
        return reference

    def logged(self, t: Array) -> Reference:
        return Reference(*np.hsplit(self._given.at(t), 3))

    def forget(self, before: float) -> None:
        self._given.forget(before)


class _CriticallyDamped:
    """x'' = w^2 (u - x) - 2 w x', solved exactly for an input u that is linear between two calls."""

    def __init__(self, start: Array) -> None:
        self._t, self._input, self._q, self._dq = 0.0, start.copy(), start.copy(), np.zeros(len(start))

    def follow(self, t: float, wanted: Array) -> Reference:
        w, step = SMOOTHING_RATE, t - self._t
        if step > 0:
            speed = (wanted - self._input) / step
            lag = 2 * speed / w  # by which it would follow that ramp for ever; the errors are from that motion
            error, error_rate = self._q - (self._input - lag), self._dq - speed
            growth, decay = (error_rate + w * error) * step, math.exp(-w * step)
            self._q = wanted - lag + (error + growth) * decay
            self._dq = speed + (error_rate - w * growth) * decay
            self._t, self._input = t, wanted
        return Reference(self._q.copy(), self._dq.copy(), w * w * (self._input - self._q) - 2 * w * self._dq)


class History:
    """A vector's values at rising times."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._values: list[Array] = []

    def add(self, t: float, values: Array) -> None:
        """Keep a copy, unless `t` is no later than the last time, as on a real arm it may be."""
        if not self._times or t > self._times[-1]:
            self._times.append(t)
            self._values.append(values.copy())

    def at(self, t: Array) -> Array:
        """Return a row for each of these rising times, interpolated where it is none of ours."""
        part = slice(max(bisect_right(self._times, t[0]) - 1, 0), bisect_left(self._times, t[-1]) + 1)
        return resample(t, np.array(self._times[part]), np.array(self._values[part]))

    def forget(self, before: float) -> None:
        """Drop what `at` does not need for that time or any later one."""
        first = max(bisect_right(self._times, before) - 1, 0)
        del self._times[:first], self._values[:first]
