"""The time-optimal timing of one stroke of a path, by TOPP-RA (Pham and Pham, 2018), and a smooth one near it.

Along a curve q(s), with x = (ds/dt)^2 and u = d2s/dt2, each effort is

    a(s) u + b(s) x + c(s) + drag(s, x).

The terms a and b come from the inverse dynamics, with the inertia that the amplifiers add. The term c is gravity, the
springs and Coulomb friction, whose memory follows the distance moved and so is known before the timing is. The drag of
viscous friction is not linear in x. It is approximated by the line from rest to its value at the last iteration's
speed, until the duration settles.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import LimitError
from ...common.extras import require
from ...models import Arm
from ...models.friction import add_friction_along, relaxed_memory
from .feasibility import SPEED_ALLOWANCE
from .strokes import Stroke
from .timing import Progress

CHECK_PERIOD = 0.001
"""The time step, in seconds, at which `--fastest` smooths a path's timing and checks it against the arm's limits.

It does not depend on the control rate.
"""
_MIN_WINDOW = 0.1
"""The minimum length, in seconds, of the moving average with which `--fastest` smooths a path's timing."""
_WINDOW_IN_LAGS = 4
"""The minimum length of the moving average that smooths a path's timing, in multiples of the motor amplifiers' lag.

The lag is that of the arm's slowest amplifier.
"""
_USABLE_SHARE = 0.997
"""The fraction of each allowed speed and effort that a retimed motion may use at the times when it is checked.

The rest is a margin for peaks that fall between two of those times.
"""
_MIN_GRID_POINTS = 30
"""The number of points along a path segment below which more are inserted before the timing solver (TOPP-RA) runs."""
_TIGHT_TURN_RATIO = 1.5
"""The speed ratio above which a bend in a path counts as tight, so that the retimed motion stops in that bend.

The ratio is the speed in the bend after the timing is smoothed, divided by the time-optimal speed there.
"""
_MAX_ITERATIONS = 30
"""The maximum number of iterations in each of the two stages that slow a path down until it is within its limits.

The first stage slows only the places that exceed a limit. The second slows the whole path segment by one factor.
"""
_MAX_STRETCH = 1.3
"""The largest factor by which one iteration may lengthen the time steps where a retimed path exceeds a limit."""
_EXTRA_STRETCH = 1.002
"""A safety factor that multiplies the estimated slowdown each time that a path is slowed to meet its limits."""


class LimitBudget:
    """The joint speeds and efforts that a retimed motion may use, which are the fraction `share` of an arm's limits.

    Its methods return efforts divided by the allowed effort, so 1 is the limit. Friction depends on how the joints
    moved before, so the object also carries the friction model's state from one segment of the path to the next. That
    state starts relaxed at the joint positions `start`.
    """

    def __init__(self, arm: Arm, share: float, start: Array) -> None:
        self.arm = arm
        self.share = share
        self.speed = share * SPEED_ALLOWANCE * arm.speed_limit
        """The allowed speed of each joint, in rad/s (m/s for the insertion)."""
        self.window = max(_MIN_WINDOW, _WINDOW_IN_LAGS * max(arm.parameters.amplifiers.lag))
        """The time over which a change of acceleration is spread, in seconds."""
        self.rise_time = self.window / 5
        """The shortest time in which an effort may change by the whole of its allowed value, in seconds."""
        mechanism, parameters = arm.mechanism, arm.parameters
        motor = "{}" if mechanism.takes_instrument else "the motor of {}"
        self.effort_names = (
            *mechanism.joint_names,
            *(motor.format(mechanism.actuator_names[a]) for a in mechanism.coupled),
        )
        """The names of the efforts that have limits: those of the seven joints, and of the motors that joints share."""
        shared_motors = (parameters.joints_from_actuators() / parameters.actuator_effort_limits())[:, mechanism.coupled]
        self._scale = np.hstack([np.diag(1 / arm.effort_limit), shared_motors]) / share
        self._memory = relaxed_memory(arm.model, start)

    def efforts(self, q: Array, dq: Array, ddq: Array) -> Array:
        """Return the efforts that a motion needs, each divided by its allowed value, as columns by `effort_names`.

        `q`, `dq` and `ddq` are the (n, 7) joint positions, velocities and accelerations. Friction starts from the state
        in which `advance_friction` last left it, and this call does not change that state.
        """
        effort = self.arm.inverse_dynamics(q, dq, ddq) + ddq @ self.arm.apparent_inertia
        add_friction_along(self.arm.model, q, dq, self._memory.copy(), effort)
        return np.asarray(effort @ self._scale)

    def static_efforts(self, q: Array) -> Array:
        """Return the efforts of gravity, springs and friction in a very slow move through the (n, 7) positions `q`.

        The (n, 11) result is for the seven joints and the tool's four drive discs. Each effort is divided by its
        allowed value.
        """
        return self.efforts(q, np.zeros_like(q), np.zeros_like(q))

    def advance_friction(self, q: Array) -> None:
        """Update the stored state of the friction model as if the arm had moved through the (n, 7) positions `q`.

        Friction depends on earlier motion, so later calls of `efforts` start from this state.
        """
        add_friction_along(self.arm.model, q, np.zeros_like(q), self._memory, np.zeros_like(q))


@dataclass(frozen=True)
class TimedStroke:
    """A smooth segment of a joint path (a `Stroke`, or part of one), with a timing that starts and ends at rest."""

    stroke: Stroke
    law: Any
    """The timing of this path segment: a spline that maps the time in seconds to the distance s along the segment."""

    @property
    def duration(self) -> float:
        """The time that the arm takes to follow this path segment from rest to rest, in seconds."""
        return float(self.law.x[-1])

    def __call__(self, t: Array) -> Progress:
        """Return the (n, 7) joint positions, velocities and accelerations at `t` seconds into this path segment.

        Before time zero the arm rests at the start of this path segment. After `duration` it rests at the end.
        """
        inside = np.clip(t, 0, self.duration)
        moving = (t > 0) & (t < self.duration)
        timing = Progress(self.law(inside), self.law(inside, 1) * moving, self.law(inside, 2) * moving)
        return self.stroke(timing.s).through(timing)


def retime_stroke(budget: LimitBudget, stroke: Stroke) -> tuple[list[TimedStroke], float]:
    """Find the quickest smooth timing of the path segment `stroke` within the speeds and efforts of `budget`.

    The friction state in `budget` is advanced to the end of the segment. Smoothing the timing would carry the arm
    through a tight bend far too quickly, so the segment is split at each such bend, and the arm stops there.

    Returns:
        The timed parts of the segment in order, and the segment's duration before smoothing, in seconds.
    """
    from scipy.signal import find_peaks

    grid, speed = _optimal_speeds(budget, stroke, stroke.knots)
    t = _grid_times(grid, speed)
    smooth = _smoothed(grid, speed, budget.window)
    slowest = find_peaks(-speed)[0]
    tight = slowest[
        np.interp(grid[slowest], smooth, np.gradient(smooth, CHECK_PERIOD)) > _TIGHT_TURN_RATIO * speed[slowest]
    ]
    apart = np.diff(t[np.r_[0, tight, -1]]) > budget.window / 10
    tight = tight[apart[:-1] | apart[1:]]  # noise makes a cluster of tight turns of a pause: keep only its ends
    parts = []
    for first, last in pairwise([0, *tight, len(grid) - 1]):
        if len(tight):
            smooth = _smoothed(*_optimal_speeds(budget, stroke, grid[first : last + 1]), budget.window)
        parts.append(_slowed_to_limits(budget, stroke, smooth))
        budget.advance_friction(stroke(smooth).s)
    return parts, float(t[-1])


def _optimal_speeds(budget: LimitBudget, stroke: Stroke, grid: Array) -> tuple[Array, Array]:
    """Return distances s along the path segment `stroke`, and the time-optimal speed ds/dt at each of them.

    The distances are those in `grid`, with more inserted if it has few. The motion keeps within the joint speeds and
    efforts that `budget` allows. Between two neighbouring distances, the path acceleration d2s/dt2 is constant.
    """
    parts = math.ceil(_MIN_GRID_POINTS / len(grid))
    grid = np.interp(np.arange(parts * (len(grid) - 1) + 1) / parts, np.arange(len(grid)), grid)
    q, tangent, curvature = stroke(grid)
    holding = budget.static_efforts(q)
    rest = np.zeros_like(q)
    inertia = budget.efforts(q, rest, tangent) - holding
    max_speed = 1 / abs(tangent / budget.speed).max(axis=1)
    if stroke.min_duration:
        max_speed = np.minimum(max_speed, stroke.knots[-1] / stroke.min_duration)
    speed = max_speed
    seconds = 0.0
    for _ in range(8):
        operating_speed = np.maximum(speed, 0.01 * max_speed)[:, None]
        by_speed = (
            budget.efforts(q, tangent * operating_speed, curvature * operating_speed**2) - holding
        ) / operating_speed**2
        speed = _topp_ra(grid, inertia, by_speed, holding, max_speed)
        before = seconds
        seconds = _grid_times(grid, speed)[-1]
        if abs(seconds - before) < 0.003 * seconds:
            break
    return grid, speed


def _topp_ra(grid: Array, a: Array, b: Array, c: Array, max_speed: Array) -> Array:
    """Return the time-optimal speed ds/dt along a path, from rest to rest, as the TOPP-RA algorithm finds it.

    s is the distance along the path, and `grid` has the values of s at which the speed is returned. `max_speed` is an
    upper bound on the speed at each of them.

    Each effort, divided by its allowed value, is a u + b x + c, where x = (ds/dt)^2 and u = d2s/dt2. The arrays `a`,
    `b` and `c` have a row for each value in `grid`, and a column for each effort. That sum stays between -1 and 1 at
    both ends of each interval of `grid`.
    """
    toppra = require("toppra", "plan")
    both_signs = np.vstack([np.eye(a.shape[1]), -np.eye(a.shape[1])])
    terms = toppra.constraint.canlinear_colloc_to_interpolate(
        a, b, c, both_signs, np.ones(len(both_signs)), None, np.outer(max_speed**2, (0, 1)), grid, identical=True
    )
    limits = toppra.constraint.LinearConstraint()
    limits.identical = True
    limits.compute_constraint_params = lambda *_: terms
    span = toppra.PolynomialPath([0.0, 1.0], grid[0], grid[-1])  # a placeholder: `terms` describes the curve
    speed = toppra.algorithm.TOPPRA([limits], span, grid, solver_wrapper="seidel").compute_parameterization(0, 0)[1]
    if speed is None or not np.isfinite(speed).all():
        raise LimitError(
            "The solver of --fastest (TOPP-RA) found no timing for this path. Try another --share of the speed and "
            "effort limits, or smooth the path. "
            "--share is the fraction of those limits that the motion may use, 0.5 by default. A data file is "
            "smoothed by --smoothing, with a cutoff in Hz."
        )
    return np.pad(np.maximum(speed, 1e-4 * max_speed)[1:-1], 1)


def _grid_times(grid: Array, speed: Array) -> Array:
    """Return the time in seconds at which a motion reaches each of the distances `grid` along its path.

    `speed` is the rate of change of that distance at each of them. The acceleration is constant in between.
    """
    return np.asarray(np.r_[0, np.cumsum(2 * np.diff(grid) / (speed[1:] + speed[:-1]))])


def _hann(seconds: float) -> Array:
    """Return the weights, summing to 1, of a Hann window that lasts `seconds`, sampled every 1 ms (`CHECK_PERIOD`)."""
    weights = np.hanning(2 * round(seconds / CHECK_PERIOD / 2) + 1)
    return np.asarray(weights / weights.sum())


def _smoothed(grid: Array, speed: Array, window: float) -> Array:
    """Return the distance s along a path at every 1 ms (`CHECK_PERIOD`), after smoothing it over time.

    Before smoothing, the motion passes the values of s in `grid` with the speeds ds/dt in `speed`. The smoothing is a
    moving average over `window` seconds. It makes the motion that much longer, and never leaves the path or reverses.
    """
    from scipy.interpolate import CubicHermiteSpline

    t = _grid_times(grid, speed)
    weights = _hann(window)
    ticks = CHECK_PERIOD * np.arange(1 - len(weights), math.ceil(t[-1] / CHECK_PERIOD) + len(weights))
    return np.convolve(CubicHermiteSpline(t, grid, speed)(ticks.clip(0, t[-1])), weights, "valid")


def _slowed_to_limits(budget: LimitBudget, stroke: Stroke, s: Array) -> TimedStroke:
    """Return the path segment `stroke`, with its timing slowed until it keeps within the limits of `budget`.

    `s` is the smoothed timing to start from: the path parameter at every `CHECK_PERIOD`. Smoothing raises the speed
    where it had to dip, so `s` may exceed a limit. Each iteration lengthens the time steps around every excess.

    That may not converge, because regaining speed afterwards takes effort too, which can move the excess along and
    enlarge it. So the best iteration is also slowed by one factor throughout, and the quicker valid result is returned.
    If neither is valid, `LimitError` is raised.
    """
    from scipy.ndimage import convolve1d, maximum_filter1d

    stretch = np.ones(len(s))
    weights = _hann(budget.window)
    attempts: list[tuple[float, Array]] = []
    for _ in range(_MAX_ITERATIONS):
        timed, needed = _stretched(budget, stroke, s, stretch)
        attempts.append((timed.duration * needed.max(), stretch))
        if needed.max() <= 1:
            break
        factors = np.where(needed > 1, _EXTRA_STRETCH * needed, 1).clip(max=_MAX_STRETCH)
        log_factors = maximum_filter1d(np.log(factors), len(weights))
        stretch = stretch * np.exp(convolve1d(log_factors, weights, mode="nearest"))
    seconds, stretch = min(attempts, key=lambda attempt: attempt[0])
    feasible = [timed] if needed.max() <= 1 else []
    if feasible and seconds == timed.duration:
        return timed
    for _ in range(_MAX_ITERATIONS):
        timed, needed = _stretched(budget, stroke, s, stretch)
        if needed.max() <= 1:
            feasible.append(timed)
            break
        stretch = stretch * _EXTRA_STRETCH * needed.max()
    if not feasible:
        raise LimitError(
            "--fastest found no smooth timing of this path that keeps to the speed and effort limits. Try another "
            "--share of those limits, or smooth the path. "
            "--share is the fraction of the limits that the motion may use, 0.5 by default. A data file is "
            "smoothed by --smoothing, with a cutoff in Hz."
        )
    return min(feasible, key=lambda candidate: candidate.duration)


def _stretched(budget: LimitBudget, stroke: Stroke, s: Array, stretch: Array) -> tuple[TimedStroke, Array]:
    """Slow down the timing of the path segment `stroke`, and estimate how much more slowing its limits need.

    `s` is the path parameter at every `CHECK_PERIOD`. Each of those time steps is multiplied by its factor in
    `stretch`. The limits are those of `budget`. The estimate assumes that slowing by a factor f divides speeds by f,
    the efforts of moving by f^2, and the rates of efforts by f^3.

    Returns:
        The slowed segment, and for each time step the further factor by which to lengthen it, which is at least 1.
    """
    from scipy.interpolate import CubicSpline

    times = CHECK_PERIOD * np.r_[0, np.cumsum(stretch[1:] + stretch[:-1]) / 2]
    timed = TimedStroke(stroke, CubicSpline(times, s, bc_type="clamped"))
    t = np.arange(0, times[-1] + CHECK_PERIOD, CHECK_PERIOD)
    q, dq, ddq = timed(t)
    effort = budget.efforts(q, dq, ddq)
    holding = budget.static_efforts(q)
    needed = np.ones(len(s))
    moving = abs(effort - holding) / (_USABLE_SHARE - np.sign(effort - holding) * holding).clip(1e-3)
    rate = abs(np.diff(effort, axis=0, prepend=effort[:1])) * budget.rise_time / CHECK_PERIOD
    for_speed = abs(dq / budget.speed).max(axis=1) / _USABLE_SHARE
    worst = (for_speed, np.sqrt(moving.max(axis=1)), np.cbrt(rate.max(axis=1)))
    np.maximum.at(needed, np.searchsorted(times[:-1], t), np.max(worst, axis=0))
    return timed, needed
