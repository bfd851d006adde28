"""Smoothing that removes noise, and nothing else.

Signals here are in units of what counts as large: 0.1 m or 1 rad.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...common.arrays import Array
from .smoothing import SmoothCurve, smooth, unsmoothed

NOISE_FACTOR, PEAK_FACTOR = 1.5, 5.0
"""Smoothing may move a signal by the first times its noise in RMS, and a sample by the second times that."""
OWN_SHARE, WHOLE_SHARE = 0.003, 0.0005
"""Or by these shares of the signal's own motion and of the largest motion, however clean it is."""
MOST_NOISE, NOISE_SHARE = (0.002, 0.015), 0.08
"""Scatter beyond this share of the motion, kept within those bounds, is no sensor's noise."""
_ORDER, _LONGEST_REPEAT, _COARSEST_COUNT = 6, 10, 0.001
_LITTLE = 0.15  # of the motion: if smoothing takes no more, the rows are only coarse
_NEIGHBOURS, _SMALLEST_CATCH_UP = 8, 0.002
"""The steps on each side that tell the speed around a stall; and the least step that is no encoder's count."""
_ENOUGH_ROWS = 24  # to tell noise from motion


class SeparateGoals(Exception):
    """The samples scatter like noise, but as widely as they move. `moved` is what smoothing would do to them."""

    def __init__(self, moved: Array) -> None:
        self.moved = moved


@dataclass(frozen=True)
class _Columns:
    """Splines that each give some of the signals."""

    parts: list[tuple[NDArray[np.intp], SmoothCurve]]

    def __call__(self, u: Array, order: int = 0) -> Array:
        values = np.asarray(self.parts[0][1].spline(u, order))
        for columns, curve in self.parts[1:]:
            values[:, columns] = curve.spline(u, order)
        return values


def fresh_rows(points: Array) -> NDArray[np.intp]:
    """The numbers of all rows but those that a stalled sender repeated.

    Such rows are exact copies in the midst of a motion, and the step after them catches up with that motion. A slow
    sensor's repeats do not count, and nor does a pause: neither has single steps around it that add up to its own.
    """
    steps, fresh = np.linalg.norm(np.diff(points, axis=0), axis=1), np.ones(len(points), bool)
    changes = np.flatnonzero(steps)
    waits = np.diff(changes, prepend=-1)  # how many rows each change took
    for k in np.flatnonzero(waits > 1).tolist():
        around = slice(max(k - _NEIGHBOURS, 0), k + _NEIGHBOURS + 1)
        single = steps[changes[around][waits[around] == 1]]
        if len(single) > _NEIGHBOURS and steps[changes[k]] > _SMALLEST_CATCH_UP:
            in_steps = steps[changes[k]] / np.median(single)
            if max(1.5, waits[k] / 2) < in_steps < 2 * waits[k]:
                fresh[changes[k] - waits[k] + 2 : changes[k] + 1] = False
    return np.flatnonzero(fresh)


def without_noise(u: Array, samples: Array, size: Array, first: SmoothCurve) -> SmoothCurve:
    """`first`, but for the signals from which it removes more than noise: those get a higher cutoff, or none."""
    points, moved = samples / size, (first.spline(u) - samples) / size
    motion, scatter = points.std(axis=0), _scatter(points, points)
    rough = scatter > np.clip(NOISE_SHARE * motion.max(), *MOST_NOISE)
    noise = np.where(rough | (len(points) < _ENOUGH_ROWS), 0.0, np.minimum(scatter, _scatter(moved, points)))
    allowed = np.max([NOISE_FACTOR * noise, OWN_SHARE * motion, _count(points) / 2], axis=0)
    allowed = np.maximum(allowed, WHOLE_SHARE * motion.max() + 1e-9)

    def too_far(moved: Array, allowed: Array) -> Array:
        return np.asarray((np.mean(moved**2, axis=0) > allowed**2) | (abs(moved).max(axis=0) > PEAK_FACTOR * allowed))

    left = np.flatnonzero(too_far(moved, allowed))
    if (rough & (moved.std(axis=0) > _LITTLE * motion.max()))[left].any():
        raise SeparateGoals(moved * size)
    parts, cutoffs = [(np.arange(len(size)), first)], first.cutoffs.copy()
    cutoff, highest = cutoffs.max(), 0.25 / np.median(np.diff(np.unique(u)))
    while len(left):
        cutoff *= math.sqrt(2)
        curve = smooth(u, samples[:, left], (cutoff,)) if cutoff < highest else unsmoothed(u, samples[:, left])
        parts.append((left, curve))
        cutoffs[left] = curve.cutoffs
        still = too_far((curve.spline(u) - samples[:, left]) / size[left], allowed[left])
        left = left[still & (cutoff < highest)]
    return SmoothCurve(_Columns(parts), cutoffs)


def _scatter(signals: Array, points: Array) -> Array:
    """The deviation of white noise in each, from the median of high differences, which motion and steps hardly touch.

    A sensor that is slower than its recorder repeats its samples, so that only every few of them are new. A long
    rest is left out: jitter in the time of sampling shows only in motion.
    """
    changes = np.count_nonzero(np.diff(points, axis=0).any(axis=1))
    repeat, found = round(len(points) / (changes + 1)), np.zeros(signals.shape[1])
    for stride in {1, repeat if repeat <= _LONGEST_REPEAT else 1}:
        if (order := min(_ORDER, len(signals[::stride]) - 1)) > 1:
            sizes = abs(np.diff(signals[::stride], order, axis=0))
            moving = sliding_window_view(np.diff(points[::stride], axis=0).any(axis=1), order).all(axis=1)
            typical = np.median(sizes[moving] if moving.sum() >= 2 * _ENOUGH_ROWS else sizes, axis=0)
            found = np.maximum(found, typical / 0.6745 / math.sqrt(math.comb(2 * order, order)))
    return found


def _count(points: Array) -> Array:
    """The step of an encoder's count or of rounding, in a signal that often stays on one value; otherwise zero."""
    steps = abs(np.diff(points, axis=0))
    least = np.where(steps > 0, steps, np.inf).min(axis=0)
    recurs = np.count_nonzero((steps > 0) & (steps < 1.05 * least), axis=0) >= 3
    return np.where(((steps == 0).mean(axis=0) > 0.2) & (least < _COARSEST_COUNT) & recurs, least, 0.0)
