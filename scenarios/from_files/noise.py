"""Choosing how much to smooth each signal, so that its noise is removed and nothing else.

The `points` here are samples divided by each column's scale, such as 1 rad or 0.1 m, and so are the thresholds. A
signal's motion is its standard deviation.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...common.arrays import Array
from .smoothing import SmoothCurve, smooth, unsmoothed

NOISE_FACTOR = 1.5
"""The RMS change that smoothing may make to a signal, as a multiple of that signal's noise."""
PEAK_FACTOR = 5.0
"""The change that smoothing may make to a single sample, as a multiple of the allowed RMS change."""
OWN_SHARE = 0.003
"""The RMS change that smoothing may make to a signal however clean it is, as a share of that signal's motion."""
WHOLE_SHARE = 0.0005
"""The RMS change that smoothing may make to any signal, as a share of the largest motion among all signals."""
NOISE_LIMIT_BOUNDS = (0.002, 0.015)
"""The lower and upper bounds, in rad or 0.1 m, on the limit that `NOISE_SHARE` sets for a sensor's noise."""
NOISE_SHARE = 0.08
"""The share of the largest motion beyond which scatter is not a sensor's noise, within `NOISE_LIMIT_BOUNDS`."""
_DIFFERENCE_ORDER = 6
"""The order of the finite differences from which a signal's noise is estimated."""
_MAX_REPEAT = 10
"""The largest number of rows for which a slow sensor is taken to repeat each of its samples."""
_MAX_QUANTUM = 0.001
"""The largest step, in rad or 0.1 m, that is taken for an encoder's count or for rounding."""
_MAX_COARSE_LOSS = 0.15
"""The share of the motion that smoothing may remove from rows that are only coarse, and not separate goals."""
_NEIGHBOURS = 8
"""The number of steps on each side of a stall from which the speed around it is estimated."""
_MIN_CATCH_UP = 0.002
"""The smallest step, in rad or 0.1 m, that is taken for a catch-up after a stall, and not for an encoder's count."""
_MIN_ROWS = 24
"""The number of rows that are needed to tell noise from motion."""


class SeparateGoals(Exception):
    """The error for samples that scatter like noise, but as widely as they move, and so are not a motion.

    `moved` is the (n, k) change that smoothing would make to the samples.
    """

    def __init__(self, moved: Array) -> None:
        self.moved = moved


@dataclass(frozen=True)
class _ColumnSplines:
    """A spline of several signals, in which groups of columns come from differently smoothed curves."""

    parts: list[tuple[NDArray[np.intp], SmoothCurve]]
    """Pairs of column indices and their curve. The first covers all columns, and each later one overrides its own."""

    def __call__(self, u: Array, order: int = 0) -> Array:
        values = np.asarray(self.parts[0][1].spline(u, order))
        for columns, curve in self.parts[1:]:
            values[:, columns] = curve.spline(u, order)
        return values


def fresh_rows(points: Array) -> NDArray[np.intp]:
    """Return the indices of all rows of `points` except those that a stalled sender repeated.

    Such rows are exact copies in the midst of a motion, and the step after them catches up with that motion. A slow
    sensor's repeats do not count, and nor does a pause: neither has single steps around it that add up to its own.
    """
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    fresh = np.ones(len(points), bool)
    changes = np.flatnonzero(steps)
    waits = np.diff(changes, prepend=-1)  # how many rows each change took
    for k in np.flatnonzero(waits > 1).tolist():
        nearby = slice(max(k - _NEIGHBOURS, 0), k + _NEIGHBOURS + 1)
        single = steps[changes[nearby][waits[nearby] == 1]]
        if len(single) > _NEIGHBOURS and steps[changes[k]] > _MIN_CATCH_UP:
            in_steps = steps[changes[k]] / np.median(single)
            if max(1.5, waits[k] / 2) < in_steps < 2 * waits[k]:
                fresh[changes[k] - waits[k] + 2 : changes[k] + 1] = False
    return np.flatnonzero(fresh)


def without_noise(u: Array, samples: Array, size: Array, first: SmoothCurve) -> SmoothCurve:
    """Return the smoothed curve `first`, with less smoothing for any signal from which it removes more than noise.

    Those signals get a higher cutoff, or no smoothing. `u` has the times of the (n, k) `samples`, and `size` has the
    scale of each column.

    Raises:
        SeparateGoals: The samples scatter as widely as they move.
    """
    points = samples / size
    moved = (first.spline(u) - samples) / size
    motion = points.std(axis=0)
    scatter = _noise_deviation(points, points)
    scattered = scatter > np.clip(NOISE_SHARE * motion.max(), *NOISE_LIMIT_BOUNDS)
    noise = np.where(scattered | (len(points) < _MIN_ROWS), 0.0, np.minimum(scatter, _noise_deviation(moved, points)))
    allowed = np.max([NOISE_FACTOR * noise, OWN_SHARE * motion, _quantum(points) / 2], axis=0)
    allowed = np.maximum(allowed, WHOLE_SHARE * motion.max() + 1e-9)

    def too_far(moved: Array, allowed: Array) -> Array:
        return np.asarray((np.mean(moved**2, axis=0) > allowed**2) | (abs(moved).max(axis=0) > PEAK_FACTOR * allowed))

    pending = np.flatnonzero(too_far(moved, allowed))
    if (scattered & (moved.std(axis=0) > _MAX_COARSE_LOSS * motion.max()))[pending].any():
        raise SeparateGoals(moved * size)
    parts = [(np.arange(len(size)), first)]
    cutoffs = first.cutoffs.copy()
    cutoff = cutoffs.max()
    highest = 0.25 / np.median(np.diff(np.unique(u)))
    while len(pending):
        cutoff *= math.sqrt(2)
        signals = samples[:, pending]
        curve = smooth(u, signals, (cutoff,)) if cutoff < highest else unsmoothed(u, signals)
        parts.append((pending, curve))
        cutoffs[pending] = curve.cutoffs
        still_too_far = too_far((curve.spline(u) - samples[:, pending]) / size[pending], allowed[pending])
        pending = pending[still_too_far & (cutoff < highest)]
    return SmoothCurve(_ColumnSplines(parts), cutoffs)


def _noise_deviation(signals: Array, points: Array) -> Array:
    """Estimate the standard deviation of the white noise in each column of `signals`.

    The estimate is from the median of high-order differences, which motion and steps hardly affect. `points` shows
    which rows are new: a sensor that is slower than its recorder repeats its samples. A long rest is left out, because
    jitter in the time of sampling shows only in motion.
    """
    changes = np.count_nonzero(np.diff(points, axis=0).any(axis=1))
    repeat = round(len(points) / (changes + 1))
    deviation = np.zeros(signals.shape[1])
    for stride in {1, repeat if repeat <= _MAX_REPEAT else 1}:
        order = min(_DIFFERENCE_ORDER, len(signals[::stride]) - 1)
        if order > 1:
            sizes = abs(np.diff(signals[::stride], order, axis=0))
            moving = sliding_window_view(np.diff(points[::stride], axis=0).any(axis=1), order).all(axis=1)
            typical = np.median(sizes[moving] if moving.sum() >= 2 * _MIN_ROWS else sizes, axis=0)
            deviation = np.maximum(deviation, typical / 0.6745 / math.sqrt(math.comb(2 * order, order)))
    return deviation


def _quantum(points: Array) -> Array:
    """Return each signal's step of encoder counts or of rounding, or zero if it does not often stay on one value."""
    steps = abs(np.diff(points, axis=0))
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0)
    recurs = np.count_nonzero((steps > 0) & (steps < 1.05 * smallest), axis=0) >= 3
    return np.where(((steps == 0).mean(axis=0) > 0.2) & (smallest < _MAX_QUANTUM) & recurs, smallest, 0.0)
