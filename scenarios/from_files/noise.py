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
"""How much smoothing may change a recorded signal, in RMS, as a multiple of the RMS noise estimated in that signal."""
PEAK_FACTOR = 5.0
"""How much smoothing may change any one sample of a signal, as a multiple of the RMS change allowed for the signal."""
OWN_SHARE = 0.003
"""An RMS change that smoothing may always make to a signal, as a fraction of that signal's standard deviation.

This much change is allowed even if the signal has no noise.
"""
WHOLE_SHARE = 0.0005
"""The RMS change that smoothing may always make to any signal of a file, relative to the signal that varies most.

The change is this fraction of the largest standard deviation among the signals. To be comparable, each signal is first
divided by its scale, such as 1 rad or 0.1 m.
"""
NOISE_LIMIT_BOUNDS = (0.002, 0.015)
"""The (lowest, highest) allowed values of the threshold that separates sensor noise from real jumps in a signal.

The threshold applies to the standard deviation of a signal's random variation from sample to sample. It is
`NOISE_SHARE` times the largest standard deviation of any signal in the file, clipped to these bounds. The unit is 1 rad
for an angle, and 0.1 m for a length.
"""
NOISE_SHARE = 0.08
"""The largest scatter that counts as sensor noise, as a fraction of the standard deviation of the most active signal.

Scatter is a signal's random variation from sample to sample. The limit that this fraction gives is then clipped to
`NOISE_LIMIT_BOUNDS`.
"""
_DIFFERENCE_ORDER = 6
"""The order of the finite differences from which a signal's noise is estimated."""
_MAX_REPEAT = 10
"""The most times that a log may repeat each reading, for the repeats to be put down to a slowly updating sensor.

Up to this limit, the signal's noise is also estimated with the repeats skipped.
"""
_MAX_QUANTUM = 0.001
"""The upper limit on the size of one encoder count, or one rounding step, that is recognised in a recorded signal.

If a signal's smallest change between samples is this large or larger, the signal is not treated as quantised. The unit
is 1 rad for an angle, and 0.1 m for a length.
"""
_MAX_COARSE_LOSS = 0.15
"""The most that smoothing may change a widely scattered signal before a file's rows are treated as separate goals.

Up to this limit, the rows count as coarse samples of one continuous motion. The limit applies to the standard deviation
of the change, as a fraction of the standard deviation of the most active signal.
"""
_NEIGHBOURS = 8
"""The number of steps before and after a run of repeated rows that are used to estimate the motion's speed there.

A step is a change from one row of a data file to the next.
"""
_MIN_CATCH_UP = 0.002
"""The size that a jump after repeated rows must exceed, to show that the data's sender had stalled during a motion.

A smaller jump may be just one encoder count. The unit is 1 rad for an angle, and 0.1 m for a length.
"""
_MIN_ROWS = 24
"""The fewest samples that a recorded signal must have for its noise to be told from its motion.

A shorter signal is taken to have no noise.
"""


class SeparateGoals(Exception):
    """The error raised when a file's samples jump about too much to be one continuous motion with sensor noise.

    Such samples are better visited one by one, as separate goals. The attribute `moved` is the (n, k) change that
    smoothing would make to the n samples of the k signals.
    """

    def __init__(self, moved: Array) -> None:
        self.moved = moved


@dataclass(frozen=True)
class _ColumnSplines:
    """A spline of several signals, in which groups of columns come from differently smoothed curves."""

    parts: list[tuple[NDArray[np.intp], SmoothCurve]]
    """A list of pairs, each with an array of column indices and the smoothed curve that supplies those columns.

    The first pair supplies every column. Each later pair replaces the values in the columns that it lists.
    """

    def __call__(self, u: Array, order: int = 0) -> Array:
        values = np.asarray(self.parts[0][1].spline(u, order))
        for columns, curve in self.parts[1:]:
            values[:, columns] = curve.spline(u, order)
        return values


def fresh_rows(points: Array) -> NDArray[np.intp]:
    """Return the indices of the rows of `points` to keep, omitting rows repeated because their sender stalled.

    A stall shows as exact copies of a row during a motion, followed by a jump that makes up for the missed motion. The
    jump must be about as large as the usual step nearby times the number of rows that the stall lasted. Rows that
    repeat because the sensor is slow, or because the motion pauses, fail that test and are kept.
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
    """Return a smoothed curve through the (n, k) `samples` that removes each signal's noise, but not its real motion.

    `first` is a first attempt at that curve. Any signal that `first` changes by more than noise explains is smoothed
    again with a higher cutoff frequency, or is left unsmoothed. `u` has the n times of the samples. `size` has the
    scale of each column, such as 1 rad or 0.1 m.

    Raises:
        SeparateGoals: The samples jump about too much to be one continuous motion with sensor noise.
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

    The estimate uses the median of high-order finite differences, which smooth motion and occasional steps hardly
    affect. `points` holds the recorded samples, row for row with `signals`. It is used to find repeated rows, which
    occur when a sensor updates more slowly than it is logged. Rows at rest are left out if enough other rows remain,
    because timing jitter causes noise only during motion.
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
    """Return the resolution of each column of `points`: the size of one encoder count, or of one step of rounding.

    The result is zero for a column that does not look quantised. A quantised column often repeats its value, and
    changes several times by the same tiny step.
    """
    steps = abs(np.diff(points, axis=0))
    smallest = np.where(steps > 0, steps, np.inf).min(axis=0)
    recurs = np.count_nonzero((steps > 0) & (steps < 1.05 * smallest), axis=0) >= 3
    return np.where(((steps == 0).mean(axis=0) > 0.2) & (smallest < _MAX_QUANTUM) & recurs, smallest, 0.0)
