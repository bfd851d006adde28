"""The quickest timing of one stroke, by TOPP-RA (Pham and Pham, 2018), and a smooth one near it.

Along a curve q(s), with x = (ds/dt)^2 and u = d2s/dt2, each effort is

    a(s) u + b(s) x + c(s) + drag(s, x).

a and b come from RNEA, with the inertia that the amplifiers add. c is gravity, the springs and Coulomb friction, whose
memory follows the distance moved and so is known before the timing is. The drag of viscous friction is not linear in
x: it is taken as the line from rest to its value at the last round's speed, until the time settles.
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
TICK = 0.001
"""Seconds between the samples on which a timing is smoothed and checked, whatever the control rate."""
_WINDOW, _LAGS = 0.1, 4  # the smoothing lasts that many seconds, or that many of the slowest amplifier's lags
_SPARE = 0.997  # for what happens between two samples
_FEWEST_POINTS = 30
_TIGHT = 1.5  # a turn is, if smoothing would raise the speed in it that many times
_ROUNDS, _MOST_AT_ONCE, _OVER = 30, 1.3, 1.002  # of stretching, which aims a little beyond what is needed


class Budget:
    """A share of an arm's limits, as a motion uses them stroke by stroke. Efforts are given over what is allowed."""

    def __init__(self, arm: Arm, share: float, start: Array) -> None:
        self.arm, self.share = arm, share
        self.speed = share * SPEED_ALLOWANCE * arm.speed_limit
        self.window = max(_WINDOW, _LAGS * max(arm.parameters.amplifiers.lag))
        """Seconds over which a change of acceleration is spread."""
        self.rise_time = self.window / 5
        """No effort changes by more than its whole allowance in this many seconds."""
        discs = arm.parameters.instrument.joints_from_actuators()[:, ROLL:] / arm.parameters.limits.disc_effort
        self._scale = np.hstack([np.diag(1 / arm.effort_limit), discs]) / share
        self._memory = relaxed_memory(arm.model, start)

    def efforts(self, q: Array, dq: Array, ddq: Array) -> Array:
        """(n, 11) for `EFFORT_NAMES`, along a motion that goes on from the last one `passed`."""
        effort = self.arm.inverse_dynamics(q, dq, ddq) + ddq @ self.arm.apparent_inertia
        add_friction_along(self.arm.model, q, dq, self._memory.copy(), effort)
        return np.asarray(effort @ self._scale)

    def holding(self, q: Array) -> Array:
        """The `efforts` of going through `q` ever so slowly."""
        return self.efforts(q, np.zeros_like(q), np.zeros_like(q))

    def passed(self, q: Array) -> None:
        """Move friction's memory on."""
        add_friction_along(self.arm.model, q, np.zeros_like(q), self._memory, np.zeros_like(q))


@dataclass(frozen=True)
class Paced:
    """A part of a stroke with its timing, from rest to rest."""

    stroke: Stroke
    law: Any
    """A spline of s over the time."""

    @property
    def duration(self) -> float:
        """In seconds."""
        return float(self.law.x[-1])

    def __call__(self, t: Array) -> Progress:
        """(n, 7) joints with their rates. It stands at its ends outside its duration."""
        inside, moving = np.clip(t, 0, self.duration), (t > 0) & (t < self.duration)
        timing = Progress(self.law(inside), self.law(inside, 1) * moving, self.law(inside, 2) * moving)
        return self.stroke(timing.s).through(timing)


def paced(budget: Budget, stroke: Stroke) -> tuple[list[Paced], float]:
    """Its parts in turn, and its seconds before smoothing. Leaves the `budget` at the stroke's end.

    Smoothing would carry the arm through a tight turn far too quickly, so there the stroke is parted by a stop.
    """
    from scipy.signal import find_peaks

    grid, speed = _quickest(budget, stroke, stroke.knots)
    t, smooth = _times(grid, speed), _smoothed(grid, speed, budget.window)
    slowest = find_peaks(-speed)[0]
    tight = slowest[np.interp(grid[slowest], smooth, np.gradient(smooth, TICK)) > _TIGHT * speed[slowest]]
    apart = np.diff(t[np.r_[0, tight, -1]]) > budget.window / 10
    tight = tight[apart[:-1] | apart[1:]]  # of a tangle, such as noise makes of a pause, only the ends
    parts = []
    for first, last in pairwise([0, *tight, len(grid) - 1]):
        if len(tight):
            smooth = _smoothed(*_quickest(budget, stroke, grid[first : last + 1]), budget.window)
        parts.append(_within(budget, stroke, smooth))
        budget.passed(stroke(smooth).s)
    return parts, float(t[-1])


def _quickest(budget: Budget, stroke: Stroke, grid: Array) -> tuple[Array, Array]:
    """Values of s, and ds/dt at each. Between two of them the acceleration is constant."""
    parts = math.ceil(_FEWEST_POINTS / len(grid))
    grid = np.interp(np.arange(parts * (len(grid) - 1) + 1) / parts, np.arange(len(grid)), grid)
    q, tangent, bend = stroke(grid)
    holding, rest = budget.holding(q), np.zeros_like(q)
    inertia = budget.efforts(q, rest, tangent) - holding
    top = 1 / abs(tangent / budget.speed).max(axis=1)
    speed = top = np.minimum(top, stroke.knots[-1] / stroke.least) if stroke.least else top
    seconds = 0.0
    for _ in range(8):
        about = np.maximum(speed, 0.01 * top)[:, None]
        by_speed = (budget.efforts(q, tangent * about, bend * about**2) - holding) / about**2
        speed = _topp_ra(grid, inertia, by_speed, holding, top)
        before, seconds = seconds, _times(grid, speed)[-1]
        if abs(seconds - before) < 0.003 * seconds:
            break
    return grid, speed


def _topp_ra(grid: Array, a: Array, b: Array, c: Array, top: Array) -> Array:
    """The highest ds/dt from rest to rest, under `top`, for which |a u + b x + c| <= 1 at both ends of each step."""
    toppra = require("toppra", "plan")
    both_ways = np.vstack([np.eye(a.shape[1]), -np.eye(a.shape[1])])
    terms = toppra.constraint.canlinear_colloc_to_interpolate(
        a, b, c, both_ways, np.ones(len(both_ways)), None, np.outer(top**2, (0, 1)), grid, identical=True
    )
    limits = toppra.constraint.LinearConstraint()
    limits.identical, limits.compute_constraint_params = True, lambda *_: terms
    span = toppra.PolynomialPath([0.0, 1.0], grid[0], grid[-1])  # the terms hold all that it needs of the curve
    speed = toppra.algorithm.TOPPRA([limits], span, grid, solver_wrapper="seidel").compute_parameterization(0, 0)[1]
    if speed is None or not np.isfinite(speed).all():
        raise LimitError("TOPP-RA found no timing for this path. Try another --share, or smooth the path.")
    return np.pad(np.maximum(speed, 1e-4 * top)[1:-1], 1)


def _times(grid: Array, speed: Array) -> Array:
    return np.asarray(np.r_[0, np.cumsum(2 * np.diff(grid) / (speed[1:] + speed[:-1]))])


def _hann(seconds: float) -> Array:
    weights = np.hanning(2 * round(seconds / TICK / 2) + 1)
    return np.asarray(weights / weights.sum())


def _smoothed(grid: Array, speed: Array, window: float) -> Array:
    """s at each tick, as a moving average. That takes a `window` longer, and never leaves the curve or turns back."""
    from scipy.interpolate import CubicHermiteSpline

    t, weights = _times(grid, speed), _hann(window)
    ticks = TICK * np.arange(1 - len(weights), math.ceil(t[-1] / TICK) + len(weights))
    return np.convolve(CubicHermiteSpline(t, grid, speed)(ticks.clip(0, t[-1])), weights, "valid")


def _within(budget: Budget, stroke: Stroke, s: Array) -> Paced:
    """Averaging cuts across the dips of the speed. So stretch the ticks around whatever is now over a limit.

    To regain speed after that takes effort too, and where there is none to spare the excess only moves on and grows.
    So the round that came nearest is also stretched evenly, and the quicker of the two is kept.
    """
    from scipy.ndimage import convolve1d, maximum_filter1d

    stretch, weights, tried = np.ones(len(s)), _hann(budget.window), list[tuple[float, Array]]()
    for _ in range(_ROUNDS):
        found, needed = _stretched(budget, stroke, s, stretch)
        tried.append((found.duration * needed.max(), stretch))
        if needed.max() <= 1:
            break
        more = maximum_filter1d(np.log(np.where(needed > 1, _OVER * needed, 1).clip(max=_MOST_AT_ONCE)), len(weights))
        stretch = stretch * np.exp(convolve1d(more, weights, mode="nearest"))
    seconds, stretch = min(tried, key=lambda each: each[0])
    done = [found] if needed.max() <= 1 else []
    for _ in range(0 if done and seconds == found.duration else _ROUNDS):
        found, needed = _stretched(budget, stroke, s, stretch)
        if needed.max() <= 1:
            done.append(found)
            break
        stretch = stretch * _OVER * needed.max()
    if not done:
        raise LimitError("No smooth timing of this path keeps to the limits. Try another --share, or smooth the path.")
    return min(done, key=lambda each: each.duration)


def _stretched(budget: Budget, stroke: Stroke, s: Array, stretch: Array) -> tuple[Paced, Array]:
    """With each tick of `s` that many times longer; and about how many times longer again each must be.

    Speeds go as the pace, efforts as its square, and their rates as its cube.
    """
    from scipy.interpolate import CubicSpline

    when = TICK * np.r_[0, np.cumsum(stretch[1:] + stretch[:-1]) / 2]
    found, t = Paced(stroke, CubicSpline(when, s, bc_type="clamped")), np.arange(0, when[-1] + TICK, TICK)
    q, dq, ddq = found(t)
    effort, holding, needed = budget.efforts(q, dq, ddq), budget.holding(q), np.ones(len(s))
    moving = abs(effort - holding) / (_SPARE - np.sign(effort - holding) * holding).clip(1e-3)
    rate = abs(np.diff(effort, axis=0, prepend=effort[:1])) * budget.rise_time / TICK
    worst = (abs(dq / budget.speed).max(axis=1) / _SPARE, np.sqrt(moving.max(axis=1)), np.cbrt(rate.max(axis=1)))
    np.maximum.at(needed, np.searchsorted(when[:-1], t), np.max(worst, axis=0))
    return found, needed
