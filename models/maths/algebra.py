"""3-vectors and 3x3 matrices for compiled code. They are tuples, so that they stay in the processor's registers.

A matrix is a tuple of its three columns. In an array, a symmetric matrix is stored as (xx, yy, zz, xy, xz, yz).
"""

import math

from ...common.arrays import Array
from ...common.jit import inline, kernel
from ...common.lanes import where
from ..mechanisms.description import Vector

Matrix = tuple[Vector, Vector, Vector]
"""A 3x3 matrix, as a tuple of its three columns."""

ZERO = (0.0, 0.0, 0.0)
IDENTITY = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))


@inline
def row(array: Array, i: int, start: int) -> Vector:
    """Return `array[i, start:start + 3]` as a vector."""
    return array[i, start], array[i, start + 1], array[i, start + 2]


@inline
def set_row(array: Array, i: int, start: int, v: Vector) -> None:
    """Write the vector `v` into `array[i, start:start + 3]`."""
    array[i, start], array[i, start + 1], array[i, start + 2] = v


@inline
def column(array: Array, start: int, j: int) -> Vector:
    """Return `array[start:start + 3, j]` as a vector."""
    return array[start, j], array[start + 1, j], array[start + 2, j]


@inline
def set_column(array: Array, start: int, j: int, v: Vector) -> None:
    """Write the vector `v` into `array[start:start + 3, j]`."""
    array[start, j], array[start + 1, j], array[start + 2, j] = v


@inline
def add(a: Vector, b: Vector) -> Vector:
    """Return the sum of the vectors `a` and `b`."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def sub(a: Vector, b: Vector) -> Vector:
    """Return the vector `a` minus the vector `b`."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(k: float, a: Vector) -> Vector:
    """Return the vector `a` times the number `k`."""
    return k * a[0], k * a[1], k * a[2]


@inline
def dot(a: Vector, b: Vector) -> float:
    """Return the dot product of the vectors `a` and `b`."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    """Return the cross product of the vectors `a` and `b`."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def unit(a: Vector, fallback: Vector) -> Vector:
    """Return `a` scaled to unit length, or `fallback` if `a` is too short (1e-14) to have a direction."""
    length = math.sqrt(dot(a, a))
    known = where(length > 1e-14, 1.0, 0.0)
    return add(scale(known / max(length, 1e-14), a), scale(1.0 - known, fallback))


@inline
def rotate_vector(axis: Vector, cos: float, sin: float, v: Vector) -> Vector:
    """Rotate `v` about the unit `axis` by the angle with this cosine and sine, using Rodrigues' formula."""
    along = scale(dot(axis, v), axis)
    return add(along, add(scale(cos, sub(v, along)), scale(sin, cross(axis, v))))


@inline
def rotation(axis: Vector, cos: float, sin: float) -> Matrix:
    """Return the matrix of the rotation about the unit `axis` by the angle with this cosine and sine."""
    return (
        rotate_vector(axis, cos, sin, IDENTITY[0]),
        rotate_vector(axis, cos, sin, IDENTITY[1]),
        rotate_vector(axis, cos, sin, IDENTITY[2]),
    )


@inline
def apply(m: Matrix, v: Vector) -> Vector:
    """Return the product of the matrix `m` and the vector `v`."""
    return add(scale(v[0], m[0]), add(scale(v[1], m[1]), scale(v[2], m[2])))


@inline
def compose(a: Matrix, b: Matrix) -> Matrix:
    """Return the matrix product `a @ b`."""
    return apply(a, b[0]), apply(a, b[1]), apply(a, b[2])


@inline
def transpose(m: Matrix) -> Matrix:
    """Return the transpose of the matrix `m`."""
    return (m[0][0], m[1][0], m[2][0]), (m[0][1], m[1][1], m[2][1]), (m[0][2], m[1][2], m[2][2])


@inline
def symmetric(array: Array, i: int, start: int) -> Matrix:
    """Return the symmetric matrix whose entries (xx, yy, zz, xy, xz, yz) are `array[i, start:start + 6]`."""
    xx, yy, zz = row(array, i, start)
    xy, xz, yz = row(array, i, start + 3)
    return (xx, xy, xz), (xy, yy, yz), (xz, yz, zz)


@inline
def split(pose: Array) -> tuple[Matrix, Vector]:
    """Return the rotation matrix and the position of a (4, 4) `pose`."""
    return (column(pose, 0, 0), column(pose, 0, 1), column(pose, 0, 2)), column(pose, 0, 3)


@kernel
def are_finite_rows(values: Array, like: Array) -> bool:
    """Return whether `values` has a row of seven finite numbers for each row of `like`."""
    count = 0
    for value in values.flat:
        count += math.isfinite(value)
    return values.shape == (len(like), 7) and count == values.size
