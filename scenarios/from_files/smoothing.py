"""Fitting a smooth curve through noisy, rounded or repeated samples.

The curve is a quintic spline that minimises the squared residual plus a penalty on jerk (a P-spline; Eilers and Marx,
1996). That acts as a zero-phase low-pass filter with gain 1 / (1 + (f / cutoff)^6), copes with uneven times, and has
exact derivatives.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ..planning.timing import Progress

CUTOFFS = (4.0, 2.8, 2.0, 1.4, 1.0, 0.7, 0.5)
"""The low-pass cutoff frequencies that are tried for smoothing a data file's signals, in Hz, highest first.

Each signal gets the lowest cutoff whose RMS residual is at most 15% above the residual at the highest cutoff.
"""
_DEGREE = 5
_NEGLIGIBLE = 3e-7
"""The extra RMS fitting error that is ignored when the smoothing cutoff for a signal is chosen, in its own units.

A lower cutoff is accepted if its error is at most 15% above the error at the highest cutoff, plus this amount.
"""
_JITTER_ROWS = 25
"""The number of consecutive rows of a data file in the moving average that removes jitter from its time stamps."""


@dataclass(frozen=True)
class SmoothCurve:
    """A spline in time that is fitted to k sampled signals, with the low-pass cutoff that smoothed each signal."""

    spline: Any
    """The curve as a SciPy spline: `spline(t, order)` gives the (n, k) derivatives of that order at n times `t`."""
    cutoffs: Array
    """The cutoff frequency of each signal, in Hz. It is infinite for a signal that is not smoothed."""

    def __call__(self, u: Array) -> Progress:
        """Return the (n, k) values at the times `u`, with their first two derivatives."""
        return Progress(*(self.spline(u, order) for order in range(3)))


def smooth(u: Array, samples: Array, cutoffs: tuple[float, ...] = CUTOFFS) -> SmoothCurve:
    """Return a smoothing spline that is fitted to the (n, k) `samples` at the times `u`.

    The times are in seconds, start at zero and never decrease. `cutoffs` are the low-pass frequencies to try, in Hz,
    highest first. Each of the k signals gets the lowest cutoff whose RMS residual is at most 15% above the residual at
    the highest cutoff.
    """
    from scipy import sparse
    from scipy.interpolate import BSpline
    from scipy.linalg import solveh_banded

    median_step = float(np.median(np.diff(np.unique(u))))
    u, samples = _bridge_gaps(u, samples, median_step)
    spans = math.ceil(u[-1] / max(1 / (8 * cutoffs[0]), median_step / 4))
    knots = np.arange(-_DEGREE, spans + _DEGREE + 1) * (u[-1] / spans)
    basis = BSpline.design_matrix(u, knots, _DEGREE, extrapolate=True)
    size = basis.shape[1]
    jerk = sparse.diags_array([-1.0, 3.0, -3.0, 1.0], offsets=range(4), shape=(size - 3, size))
    data_band, jerk_band = (
        np.array([np.pad(matrix.diagonal(k), (k, 0)) for k in range(_DEGREE, -1, -1)])
        for matrix in (basis.T @ basis, jerk.T @ jerk)
    )
    mean = samples.mean(axis=0)
    projected = basis.T @ (samples - mean)

    def fit(cutoff: float) -> tuple[Array, Array]:
        weight = len(u) / spans / min(max(math.tau * cutoff * u[-1] / spans, 0.02), 10.0) ** 6
        coefficients = solveh_banded(data_band + weight * jerk_band, projected) + mean
        return coefficients, np.sqrt(np.mean((basis @ coefficients - samples) ** 2, axis=0))

    best, noise = fit(cutoffs[0])
    chosen = np.full(samples.shape[1], cutoffs[0])
    for cutoff in cutoffs[1:]:
        coefficients, residual = fit(cutoff)
        good = residual <= 1.15 * noise + _NEGLIGIBLE
        best[:, good], chosen[good] = coefficients[:, good], cutoff
    return SmoothCurve(BSpline(knots, best, _DEGREE), chosen)


def unsmoothed(u: Array, samples: Array) -> SmoothCurve:
    """Return a spline that passes exactly through the (n, k) `samples` at the times `u`.

    Samples that have the same time are replaced by their mean. The slopes are those of a cubic spline, limited as Hyman
    (1983) does so that the curve does not ring at a step.

    Cubics with those slopes would have different accelerations on the two sides of a sample. So each sample gets the
    smaller of the two, or zero if their signs differ, and quintics join the samples.
    """
    from scipy.interpolate import CubicSpline

    u, firsts, counts = np.unique(u, return_index=True, return_counts=True)
    values = np.add.reduceat(samples, firsts) / counts[:, None]
    chords = np.diff(values, axis=0) / np.diff(u)[:, None]
    before, after = np.vstack([chords[:1], chords]), np.vstack([chords, chords[-1:]])
    slopes = CubicSpline(u, values)(u, 1)
    max_slope = 3 * np.minimum(abs(before), abs(after))
    slopes = np.where((before * after > 0) & (slopes * after < 0), 0.0, slopes.clip(-max_slope, max_slope))
    leaving, arriving = _cubic_accelerations(np.diff(u)[:, None], chords, slopes[:-1], slopes[1:])
    left, right = np.vstack([leaving[:1], arriving]), np.vstack([leaving, arriving[-1:]])
    accelerations = np.median([left, right, 0 * left], axis=0)
    first, last = (Progress(values[rows], slopes[rows], accelerations[rows]) for rows in (slice(-1), slice(1, None)))
    return SmoothCurve(polynomials(u, first, last), np.full(samples.shape[1], np.inf))


def polynomials(u: Array, first: Progress, last: Progress, quintic: ArrayLike = True) -> Any:
    """Return a SciPy piecewise polynomial that has the given values and derivatives at the ends of each segment.

    Segment i lasts from the time `u[i]` to `u[i + 1]`. Row i of `first` has the values, velocities and accelerations at
    its start, and row i of `last` has those at its end.

    Each segment is the cubic with those values and velocities. Where `quintic` is true, it also meets the given
    accelerations, by adding x^2 (h - x)^2 (a + (b - a) x / h) / h^2. There h is the segment's duration, x is the time
    within it, and a and b are half of the acceleration that the cubic lacks at each end.
    """
    from scipy.interpolate import PPoly

    h = np.diff(u)[:, None]
    leaving, arriving = _cubic_accelerations(h, (last.s - first.s) / h, first.ds, last.ds)
    a, b = (np.where(quintic, change / 2, 0.0) for change in (first.dds - leaving, last.dds - arriving))
    powers = [(b - a) / h**3, (3 * a - 2 * b) / h**2, (b - 3 * a + (arriving - leaving) / 6) / h, a + leaving / 2]
    return PPoly(np.array([*powers, first.ds, first.s]), u)


def _cubic_accelerations(h: Array, chords: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """Return the accelerations at both ends of cubics with the durations `h` and the mean slopes `chords`.

    `first` and `last` are the slopes at their starts and at their ends.
    """
    return (6 * chords - 4 * first - 2 * last) / h, (2 * first + 4 * last - 6 * chords) / h


def without_jitter(t: Array, points: Array) -> Array:
    """Return the time stamps `t` with their jitter averaged out, or `t` unchanged if that does not help.

    Time stamps jitter because a recorder stamps the samples as they arrive. The averaged times are used only if they at
    least halve the roughness of the velocities of the (n, k) samples `points`.
    """
    from scipy.ndimage import uniform_filter1d

    def roughness(clock: Array) -> float:
        steps = np.diff(clock).clip(median_step / 100)
        return float(np.linalg.norm(np.diff(np.diff(points, axis=0) / steps[:, None], axis=0)))

    if len(t) < 2 * _JITTER_ROWS:
        return t
    median_step = float(np.median(np.diff(t)))
    if not median_step:
        return t
    parts = np.split(t, np.flatnonzero(np.diff(t) > 5 * median_step) + 1)
    lines = [np.linspace(part[0], part[-1], len(part)) for part in parts]
    late = [uniform_filter1d(part - line, _JITTER_ROWS, mode="mirror") for part, line in zip(parts, lines, strict=True)]
    steady = np.concatenate(lines) + uniform_filter1d(np.concatenate(late), _JITTER_ROWS)
    if (np.diff(steady) <= 0).any() or not roughness(steady) < roughness(t) / 2:
        return t
    return np.asarray((steady - steady[0]) * t[-1] / np.ptp(steady))


def _bridge_gaps(u: Array, samples: Array, median_step: float) -> tuple[Array, Array]:
    """Return the times `u` and the `samples`, with linearly interpolated samples added in every long gap in time.

    A spline would stray far from the data in such a gap. A gap is long if it exceeds four times `median_step`, the
    median time between samples. If there are only two different times, the gap between them is always filled.
    """
    gaps = np.flatnonzero(np.diff(u) > (4 * median_step if len(np.unique(u)) > 2 else 0))
    if not len(gaps):
        return u, samples
    step = min(max(median_step, 0.01), u[-1] / 4)
    filled = np.concatenate([np.arange(u[k] + step, u[k + 1], step) for k in gaps])
    added = np.column_stack([np.interp(filled, u, signal) for signal in samples.T])
    order = np.argsort(np.r_[u, filled], kind="stable")
    return np.r_[u, filled][order], np.vstack([samples, added])[order]
