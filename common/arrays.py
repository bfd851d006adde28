"""Array types, the validation of array arguments, and small helpers for sampled signals."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Array: TypeAlias = NDArray[np.float64]
"""A NumPy array of 64-bit floats."""
Complex: TypeAlias = NDArray[np.complex128]
"""A NumPy array of complex numbers."""


def finite_array(values: ArrayLike, name: str) -> Array:
    """Return `values` as a contiguous, writable array of floats, copying only if necessary.

    Raises `InputError` unless all the values are finite numbers. The message calls them by `name`.
    """
    try:
        array = np.require(values, dtype=float, requirements=("C", "W"))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(
            f"{name} holds a value that is not finite (NaN or infinity). Replace each such value with a finite number."
        )
    return array


def resample(wanted: Array, t: Array, values: Array) -> Array:
    """Interpolate the (n, m) `values`, which are sampled at the times `t`, linearly at the times `wanted`."""
    return np.column_stack([np.interp(wanted, t, signal) for signal in values.T])


def peak_indices(values: Array, buckets: int = 700) -> NDArray[np.intp]:
    """Return the sorted indices that decimate a long signal without losing its peaks.

    The signal is divided into at most `buckets` equal stretches. The lowest and the highest sample of each are kept, as
    are the first and the last sample of the signal. A signal of up to twice `buckets` samples is kept whole.
    """
    if len(values) <= 2 * buckets:
        return np.arange(len(values))
    size = -(-len(values) // buckets)
    blocks = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = np.arange(len(blocks)) * size
    return np.unique(np.r_[0, starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1), len(values) - 1])


def triangular_factor(matrix: Array) -> Array:
    """Return the upper triangular factor R of the QR decomposition of `matrix`.

    R has no more rows than columns. For every vector x, `R @ x` has the same norm as `matrix @ x`, so R can stand in
    for a tall matrix in a least-squares problem.
    """
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def rms(values: Array) -> float:
    """Return the root mean square of all the entries of `values`."""
    return float(np.sqrt(np.mean(values**2)))


def mean_square(values: Array) -> Array:
    """Return the mean of the squares of each column of the (n, m) `values`."""
    return np.asarray(np.einsum("ij,ij->j", values, values) / len(values))


def two_way_travel(*motions: Array) -> Array:
    """Return, for each of m signals such as joint positions, a distance that it has moved both up and down.

    Each of the `motions` is an (n, m) array with one signal in each column, and the result is (m,). A signal's distance
    is the least of three: its widest range in any one motion, the sum of all its increases, and the sum of all its
    decreases. So a signal that moves in only one direction gets zero.
    """
    steps = np.vstack([np.diff(motion, axis=0) for motion in motions])
    span = np.max([np.ptp(motion, axis=0) for motion in motions], axis=0)
    return np.asarray(np.min([span, steps.clip(0).sum(axis=0), (-steps).clip(0).sum(axis=0)], axis=0))
