"""The reference that the control loop gives an arm: planned, or made from live setpoints."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from copy import copy

import numpy as np

from ...common.arrays import Array, resample
from ...controllers import Reference
from ...scenarios import Trajectory

SMOOTHING_RATE = 30.0
"""The natural frequency, in rad/s, of the critically damped filter that smooths the motion between live setpoints.

The filter is used only for controllers that command efforts. It lags by 2 / `SMOOTHING_RATE`, which is 67 ms.
"""
_TICK_TOLERANCE = 1e-9
"""The largest difference, in seconds, between a time and a control tick's time at which the two count as equal."""


class ArmReference(ABC):
    """The source of one arm's reference positions, velocities and accelerations.

    The controller and the monitor get the reference from `at`. The log and the metrics get the same one from `logged`.
    """

    @abstractmethod
    def at(self, t: float) -> Reference:
        """Return the reference for the tick at `t` seconds, in arrays that the caller may keep or change."""

    @abstractmethod
    def logged(self, t: Array) -> Reference:
        """Return the reference joint positions, velocities and accelerations at past times, for the run's log.

        The times `t` are in seconds, and must be increasing. Each array of the result has a row for each time.
        """

    @abstractmethod
    def ahead(self, now: float, seconds: Array) -> Reference:
        """Return the reference that is expected (n,) `seconds` after the tick at time `now`, with a row for each."""

    def forget(self, before: float) -> None:  # noqa: B027
        """Drop the reference from before the time `before`, in seconds. `logged` will not be asked for it again."""


class Horizon:
    """A controller's view of its coming reference. It is the `LookAhead` behind `Controller.reference_ahead`."""

    def __init__(self, reference: ArmReference) -> None:
        self._reference = reference
        self.now = 0.0
        """The time of the present tick's reference, in seconds. The control loop sets it on each tick."""

    def __call__(self, seconds: Array) -> Reference:
        """Return the reference (n,) `seconds` after the present tick, with a row for each."""
        return self._reference.ahead(self.now, seconds)


class PlannedReference(ArmReference):
    """The reference that follows the planned trajectory `path`."""

    def __init__(self, path: Trajectory) -> None:
        self._path = path
        self._dt = path.dt
        self._ticks = len(path.t)

    def at(self, t: float) -> Reference:
        """Return a copy of the trajectory's sample at `t` seconds, or an extrapolation from the nearest sample."""
        path = self._path
        tick = round(t / self._dt)
        if abs(t - tick * self._dt) < _TICK_TOLERANCE and 0 <= tick < self._ticks:
            return Reference(path.q[tick].copy(), path.dq[tick].copy(), path.ddq[tick].copy())
        return Reference(*(rows[0] for rows in path.at(np.array([t]))))

    def logged(self, t: Array) -> Reference:
        """Return the trajectory at the times `t`, in seconds, with a row for each."""
        return Reference(*self._path.at(t))

    def ahead(self, now: float, seconds: Array) -> Reference:
        """Return the trajectory (n,) `seconds` after the time `now`, with a row for each."""
        return self.logged(now + seconds)


class FrozenReference(ArmReference):
    """A reference that stays at one instant of a motion, `point`, for a test of the control loop at that instant.

    It keeps the point's velocity and acceleration, although its position never changes. A controller that looks ahead
    sees the motion go on from there.
    """

    def __init__(self, point: Reference) -> None:
        self.point = point
        """The (7,) joint positions, velocities and accelerations of the reference."""

    def at(self, t: float) -> Reference:
        """Return a copy of `point`, whatever the time `t`."""
        return Reference(*np.array(self.point))

    def logged(self, t: Array) -> Reference:
        """Return `point` with a row for each of the times `t`."""
        return Reference(*np.repeat(np.array(self.point)[:, None], len(t), axis=1))

    def ahead(self, now: float, seconds: Array) -> Reference:
        """Return the motion that follows `point` after (n,) `seconds` at constant acceleration, with a row for each."""
        q, dq, ddq = self.logged(seconds)
        later = seconds[:, None]
        return Reference(q + later * (dq + later / 2 * ddq), dq + later * ddq, ddq)


class LiveReference(ArmReference):
    """A reference that moves to each live setpoint at a steady speed in `period` seconds, and then waits for the next.

    It begins at the joint positions `start`, and `dt` is the control period in seconds. Its velocity steps at each
    setpoint, which a position servo tolerates and an effort controller does not. So if `smooth` is true, it passes
    through a critically damped filter, which never overshoots a position or a speed.
    """

    def __init__(self, start: Array, period: float, dt: float, smooth: bool) -> None:
        self._period = period
        self._dt = dt
        self._from = self._to = start.copy()
        self._segment_start = -period  # the time at which the move from `_from` to `_to` began
        self._last_time = 0.0  # the time that `at` was last called for
        self._history = History()
        self._history.add(0.0, np.r_[start, np.zeros(2 * len(start))])  # a run may end before `at` is first called
        self._filter = _CriticallyDamped(start) if smooth else None

    @property
    def arrival(self) -> float:
        """The time at which the reference, before any smoothing, reaches the last setpoint, in seconds."""
        return self._segment_start + self._period

    @property
    def is_due(self) -> bool:
        """Whether it is time for a new setpoint, because the reference has reached the previous one.

        This is true if the latest call of `at` was for a time later than half a control period before `arrival`.
        """
        return self._last_time > self.arrival - self._dt / 2

    def go_to(self, setpoint: Array) -> None:
        """Start moving the reference from the previous setpoint to the joint positions `setpoint`.

        The move normally begins at `arrival`, the time at which the reference reached the previous setpoint. If the
        latest tick is a control period or more past that time, as when a real arm's loop has stalled, the move begins
        at the latest tick. This keeps the arm from rushing to catch up.
        """
        self._segment_start = self.arrival if self._last_time < self.arrival + self._dt else self._last_time
        self._from, self._to = self._to, setpoint.copy()

    def at(self, t: float) -> Reference:
        """Return the reference joint motion for the control tick at `t` seconds.

        It is also stored, so that the method `logged` can return it later for the run's log.
        """
        self._last_time = t
        reference = self._motion_at(t, self._filter)
        self._history.add(t, np.concatenate(reference))
        return reference

    def ahead(self, now: float, seconds: Array) -> Reference:
        """Return the reference (n,) `seconds` after time `now` if no further setpoint comes, with a row for each."""
        smoothing = copy(self._filter)
        # The filter's input is linear only between its calls, so it must also be called at the arrival.
        times, rows = np.unique(np.r_[now + seconds, max(self.arrival, now)], return_inverse=True)
        motion = np.array([self._motion_at(t, smoothing) for t in times.tolist()])
        return Reference(*motion[rows[:-1]].swapaxes(0, 1))

    def _motion_at(self, t: float, smoothing: "_CriticallyDamped | None") -> Reference:
        """Return the reference at the time `t` in seconds, and advance the filter `smoothing` to that time."""
        elapsed = t - self._segment_start
        travel = self._to - self._from
        q = self._from + min(max(elapsed / self._period, 0.0), 1.0) * travel
        dq = travel / self._period if elapsed < self._period + self._dt else np.zeros(len(q))
        return smoothing.follow(t, q) if smoothing else Reference(q, dq, np.zeros(len(q)))

    def logged(self, t: Array) -> Reference:
        """Return the references that `at` gave for the past times `t`, with a row for each."""
        return Reference(*np.hsplit(self._history.at(t), 3))

    def forget(self, before: float) -> None:
        """Drop the references that were kept from before the time `before`, in seconds."""
        self._history.forget(before)


class _CriticallyDamped:
    """A critically damped second-order low-pass filter, which smooths the joint positions of a live reference.

    Its output x follows its input u by x'' = w^2 (u - x) - 2 w x', where w is `SMOOTHING_RATE` in rad/s. The equation
    is solved exactly, for an input that changes linearly between two calls of `follow`.
    """

    def __init__(self, start: Array) -> None:
        self._t = 0.0
        self._input = start.copy()
        self._q, self._dq = start.copy(), np.zeros(len(start))

    def follow(self, t: float, target: Array) -> Reference:
        """Advance the filter to time `t`, at which its input is `target`, and return the filtered motion."""
        w = SMOOTHING_RATE
        step = t - self._t
        if step > 0:
            speed = (target - self._input) / step
            lag = 2 * speed / w  # the steady-state lag behind that ramp; the errors are from that steady motion
            error, error_rate = self._q - (self._input - lag), self._dq - speed
            growth = (error_rate + w * error) * step
            decay = math.exp(-w * step)
            self._q = target - lag + (error + growth) * decay
            self._dq = speed + (error_rate - w * growth) * decay
            self._t, self._input = t, target
        return Reference(self._q.copy(), self._dq.copy(), w * w * (self._input - self._q) - 2 * w * self._dq)


class History:
    """A time series of vectors, which grows at its end and can be interpolated at past times."""

    def __init__(self) -> None:
        self._times: list[float] = []
        self._values: list[Array] = []

    def add(self, t: float, values: Array) -> None:
        """Store a copy of `values` for the time `t`, in seconds, unless `t` is no later than the last stored time.

        That exception is needed because a real arm's measurements do not always have increasing times.
        """
        if not self._times or t > self._times[-1]:
            self._times.append(t)
            self._values.append(values.copy())

    def at(self, t: Array) -> Array:
        """Return the stored vectors, linearly interpolated at the increasing times `t`, with a row for each time."""
        part = slice(max(bisect_right(self._times, t[0]) - 1, 0), bisect_left(self._times, t[-1]) + 1)
        return resample(t, np.array(self._times[part]), np.array(self._values[part]))

    def forget(self, before: float) -> None:
        """Drop the stored vectors that are not needed to interpolate at the time `before`, in seconds, or later."""
        first = max(bisect_right(self._times, before) - 1, 0)
        del self._times[:first], self._values[:first]
