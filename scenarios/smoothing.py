"""A smooth curve through noisy, rounded or repeated samples.

The curve is a quintic spline that minimises the squared residual plus a penalty on jerk (a P-spline; Eilers and Marx,
1996). That acts as a zero-phase low-pass filter with gain 1 / (1 + (f / cutoff)^6), copes with uneven times, and
has exact derivatives.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import Array
from .timing import Progress

CUTOFFS = (4.0, 2.8, 2.0, 1.4, 1.0, 0.7, 0.5)
"""Hz. Each signal gets the lowest of these that fits its samples about as well as the first does."""
_DEGREE = 5
_NEGLIGIBLE = 3e-7


@dataclass(frozen=True)
class SmoothCurve:
    spline: Any
    cutoffs: Array

    def __call__(self, u: Array) -> Progress:
        return Progress(*(self.spline(u, order) for order in range(3)))


def smooth(u: Array, samples: Array, cutoffs: tuple[float, ...] = CUTOFFS) -> SmoothCurve:
    """Fit (n, k) samples at times `u`, which start at zero and never fall."""
    from scipy import sparse
    from scipy.interpolate import BSpline
    from scipy.linalg import solveh_banded

    usual_step = float(np.median(np.diff(np.unique(u))))
    u, samples = _bridge_gaps(u, samples, usual_step)
    spans = math.ceil(u[-1] / max(1 / (8 * cutoffs[0]), usual_step / 4))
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
    """A cubic spline through every sample, or through the mean of those at one time.

    Its slopes are limited as Hyman (1983) does, so that it neither rings nor overshoots at a step.
    """
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    u, firsts, counts = np.unique(u, return_index=True, return_counts=True)
    values = np.add.reduceat(samples, firsts) / counts[:, None]
    chords = np.diff(values, axis=0) / np.diff(u)[:, None]
    before, after = np.vstack([chords[:1], chords]), np.vstack([chords, chords[-1:]])
    slopes, most = CubicSpline(u, values)(u, 1), 3 * np.minimum(abs(before), abs(after))
    slopes = np.where((before * after > 0) & (slopes * after < 0), 0.0, slopes.clip(-most, most))
    return SmoothCurve(CubicHermiteSpline(u, values, slopes), np.full(samples.shape[1], np.inf))


def _bridge_gaps(u: Array, samples: Array, usual_step: float) -> tuple[Array, Array]:
    """Fill long gaps with straight lines, across which a spline would swing wide."""
    gaps = np.flatnonzero(np.diff(u) > (4 * usual_step if len(np.unique(u)) > 2 else 0))
    if not len(gaps):
        return u, samples
    step = min(max(usual_step, 0.01), u[-1] / 4)
    filled = np.concatenate([np.arange(u[k] + step, u[k + 1], step) for k in gaps])
    added = np.column_stack([np.interp(filled, u, signal) for signal in samples.T])
    order = np.argsort(np.r_[u, filled], kind="stable")
    return np.r_[u, filled][order], np.vstack([samples, added])[order]
