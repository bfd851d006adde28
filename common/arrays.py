"""Array types, and the check that turns what a caller passed into one."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import InputError

Array: TypeAlias = NDArray[np.float64]
Complex: TypeAlias = NDArray[np.complex128]


def finite_array(values: ArrayLike, name: str) -> Array:
    """`values` as a contiguous array of floats; raises `InputError` unless all are finite numbers."""
    try:
        array = np.require(values, dtype=float, requirements=("C", "W"))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds a value that is not finite.")
    return array


def resample(wanted: Array, t: Array, values: Array) -> Array:
    """The (n, m) `values`, given at `t`, interpolated linearly at the times `wanted`."""
    return np.column_stack([np.interp(wanted, t, signal) for signal in values.T])


def peaks(values: Array, buckets: int = 700) -> NDArray[np.intp]:
    """Indices that thin a long signal to the lowest and highest sample of each stretch."""
    if len(values) <= 2 * buckets:
        return np.arange(len(values))
    size = -(-len(values) // buckets)
    blocks = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = np.arange(len(blocks)) * size
    return np.unique(np.r_[0, starts + blocks.argmin(axis=1), starts + blocks.argmax(axis=1), len(values) - 1])


def triangular_factor(matrix: Array) -> Array:
    """The R of a QR decomposition: a matrix that is at most square, and has the same |R x| for every x."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def mean_square(values: Array) -> Array:
    """Of each column."""
    return np.asarray(np.einsum("ij,ij->j", values, values) / len(values))


def travel(*motions: Array) -> Array:
    """For each column, how far it goes in both directions: the least of its span, its rises and its falls."""
    steps = np.vstack([np.diff(motion, axis=0) for motion in motions])
    span = np.max([np.ptp(motion, axis=0) for motion in motions], axis=0)
    return np.asarray(np.min([span, steps.clip(0).sum(axis=0), (-steps).clip(0).sum(axis=0)], axis=0))
