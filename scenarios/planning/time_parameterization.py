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
from ...models import JOINT_NAMES, Arm
from ...models.friction import add_friction_along, relaxed_memory
from ...models.geometry import ACTUATOR_NAMES, ROLL
from .feasibility import SPEED_ALLOWANCE
from .strokes import Stroke
from .timing import Progress

EFFORT_NAMES = (*JOINT_NAMES, *ACTUATOR_NAMES[ROLL:])
"""The names of the 11 efforts that have limits: those of the seven joints, and of the tool's four discs."""
CHECK_PERIOD = 0.001
"""The time between the samples on which a timing is smoothed and checked, in seconds, whatever the control rate."""
_MIN_WINDOW = 0.1
"""The minimum length of the window that smooths a timing, in seconds."""
_WINDOW_IN_LAGS = 4
"""The minimum length of the window that smooths a timing, as a multiple of the slowest amplifier's lag."""
_USABLE_SHARE = 0.997
"""The share of each allowed speed and effort that a sample may use. The rest is for peaks between two samples."""
_MIN_GRID_POINTS = 30
"""The number of grid points below which a stroke's grid is subdivided for TOPP-RA."""
_TIGHT_TURN_RATIO = 1.5
"""The factor by which smoothing must raise the speed in a bend for that bend to count as tight, and get a stop."""
_MAX_ITERATIONS = 30
"""The maximum number of times that a smoothed timing is slowed down locally, and then again evenly."""
_MAX_STRETCH = 1.3
"""The largest factor by which one iteration slows a timing down locally."""
_EXTRA_STRETCH = 1.002
"""The factor by which each iteration slows a timing down beyond what seems to be needed."""


class LimitBudget:
    """The share of an arm's speed and effort limits that a retimed motion may use.

    Efforts are returned as fractions of what is allowed, so 1 is the limit. The budget also tracks friction's memory
    from stroke to stroke, beginning at the joint positions `start`.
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
        discs = arm.parameters.instrument.joints_from_actuators()[:, ROLL:] / arm.parameters.limits.disc_effort
        self._scale = np.hstack([np.diag(1 / arm.effort_limit), discs]) / share
        self._memory = relaxed_memory(arm.model, start)

    def efforts(self, q: Array, dq: Array, ddq: Array) -> Array:
        """Return the (n, 11) efforts of `EFFORT_NAMES` along an (n, 7) motion, as fractions of what is allowed.

        The motion continues from the last positions that were given to `advance_friction`.
        """
        effort = self.arm.inverse_dynamics(q, dq, ddq) + ddq @ self.arm.apparent_inertia
        add_friction_along(self.arm.model, q, dq, self._memory.copy(), effort)
        return np.asarray(effort @ self._scale)

    def static_efforts(self, q: Array) -> Array:
        """Return the quasi-static `efforts`: those of moving through the (n, 7) joint positions `q` very slowly."""
        return self.efforts(q, np.zeros_like(q), np.zeros_like(q))

    def advance_friction(self, q: Array) -> None:
        """Advance friction's memory along the (n, 7) joint positions `q`, which the motion has gone through."""
        add_friction_along(self.arm.model, q, np.zeros_like(q), self._memory, np.zeros_like(q))


@dataclass(frozen=True)
class TimedStroke:
    """A stroke, or a part of one, with its timing from rest to rest."""

    stroke: Stroke
    law: Any
    """The time law, as a spline of the stroke's parameter s over the time in seconds."""

    @property
    def duration(self) -> float:
        """The time that this part of the stroke takes, in seconds."""
        return float(self.law.x[-1])

    def __call__(self, t: Array) -> Progress:
        """Return the (n, 7) joint motion at the times `t`, in seconds. Outside its duration it rests at its ends."""
        inside = np.clip(t, 0, self.duration)
        moving = (t > 0) & (t < self.duration)
        timing = Progress(self.law(inside), self.law(inside, 1) * moving, self.law(inside, 2) * moving)
        return self.stroke(timing.s).through(timing)


def retime_stroke(budget: LimitBudget, stroke: Stroke) -> tuple[list[TimedStroke], float]:
    """Find the quickest smooth timing of `stroke` within `budget`, and advance the budget to the stroke's end.

    Smoothing would carry the arm through a tight bend far too quickly, so the stroke is split there by a stop.

    Returns:
        The timed parts of the stroke in order, and the stroke's duration before smoothing, in seconds.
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
    """Return a grid of s, which is `grid` subdivided if it is coarse, and the time-optimal ds/dt at each point.

    Between two points of the grid, the path acceleration is constant.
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
    """Return the highest ds/dt at each point of `grid`, from rest to rest and no higher than `max_speed`.

    At both ends of each step, |a u + b x + c| <= 1 holds, where x = (ds/dt)^2 and u = d2s/dt2.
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
            "effort limits, or smooth the path."
        )
    return np.pad(np.maximum(speed, 1e-4 * max_speed)[1:-1], 1)


def _grid_times(grid: Array, speed: Array) -> Array:
    """Return the time in seconds at which each point of `grid` is reached, given the `speed` ds/dt at each."""
    return np.asarray(np.r_[0, np.cumsum(2 * np.diff(grid) / (speed[1:] + speed[:-1]))])


def _hann(seconds: float) -> Array:
    """Return the weights of a Hann window that lasts `seconds`, with one for each `CHECK_PERIOD`. They sum to 1."""
    weights = np.hanning(2 * round(seconds / CHECK_PERIOD / 2) + 1)
    return np.asarray(weights / weights.sum())


def _smoothed(grid: Array, speed: Array, window: float) -> Array:
    """Return s at each `CHECK_PERIOD`, as the moving average over `window` seconds of the timing that `speed` gives.

    The smoothed motion takes one window longer, and never leaves the curve or reverses.
    """
    from scipy.interpolate import CubicHermiteSpline

    t = _grid_times(grid, speed)
    weights = _hann(window)
    ticks = CHECK_PERIOD * np.arange(1 - len(weights), math.ceil(t[-1] / CHECK_PERIOD) + len(weights))
    return np.convolve(CubicHermiteSpline(t, grid, speed)(ticks.clip(0, t[-1])), weights, "valid")


def _slowed_to_limits(budget: LimitBudget, stroke: Stroke, s: Array) -> TimedStroke:
    """Slow down the smoothed timing `s`, which has a value for each `CHECK_PERIOD`, until it keeps within the budget.

    Averaging cuts across the dips of the speed, so the ticks around anything that is over a limit are stretched. To
    regain speed after that takes effort too, and where there is none to spare, the excess only moves on and grows. So
    the iteration that came nearest is also stretched evenly, and the quicker of the two results is kept.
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
            "--share of those limits, or smooth the path."
        )
    return min(feasible, key=lambda candidate: candidate.duration)


def _stretched(budget: LimitBudget, stroke: Stroke, s: Array, stretch: Array) -> tuple[TimedStroke, Array]:
    """Lengthen each tick of the timing `s` by its factor in `stretch`, and check the result against the budget.

    Speeds scale with the pace, efforts with its square, and the rates of efforts with its cube.

    Returns:
        The timed stroke, and for each tick about how many times longer again it must be, which is at least 1.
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
