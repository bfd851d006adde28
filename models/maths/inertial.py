"""A link's mass properties, and the forms that dynamics and identification need them in."""

from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.schema import FromArray, NonNegative, Schema, Triple

PARAMETER_NAMES = ("m", "mx", "my", "mz", "xx", "yy", "zz", "xy", "xz", "yz")
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


def tensor(six: ArrayLike) -> Array:
    """(xx, yy, zz, xy, xz, yz) as a symmetric matrix."""
    matrix = np.zeros((3, 3))
    matrix[_ROWS, _COLUMNS] = matrix[_COLUMNS, _ROWS] = six
    return matrix


def six(matrix: Array) -> Array:
    """The inverse of `tensor`."""
    return matrix[_ROWS, _COLUMNS]


def pseudo_inertia(parameters: Array) -> Array:
    """The 4x4 second moments of mass. A body can exist if this is positive definite (Wensing et al., RA-L 2018)."""
    inertia = tensor(parameters[4:])
    first_moment = parameters[1:4, None]
    spread = np.trace(inertia) / 2 * np.eye(3) - inertia
    return np.block([[spread, first_moment], [first_moment.T, parameters[:1, None]]])


def _parallel_axis(mass: float, center: Array) -> Array:
    x, y, z = center.tolist()
    return np.asarray(mass * np.array([y * y + z * z, x * x + z * z, x * x + y * y, -x * y, -x * z, -y * z]))


def point_mass(mass: float, at: Array) -> Array:
    """Its ten parameters: see `Inertial.parameters`."""
    return np.concatenate([[mass], mass * at, _parallel_axis(mass, at)])


@lru_cache(maxsize=64)
def _principal_moments(inertia: tuple[float, ...]) -> Array:
    """Every copy of an arm checks each of its links again."""
    return np.asarray(np.linalg.eigvalsh(tensor(inertia)), float)


class Inertial(Schema):
    """In the link's frame: mass, its centre, and (xx, yy, zz, xy, xz, yz) about that centre."""

    mass: NonNegative
    center: Triple
    inertia: Annotated[tuple[float, ...], FromArray, Field(min_length=6, max_length=6)]

    @model_validator(mode="after")
    def _can_exist(self) -> Self:
        low, middle, high = _principal_moments(self.inertia)
        if low + middle < high - 1e-9 * abs(high) or low < -1e-9 * abs(high):
            raise ValueError(
                f"no body has the principal moments {low:.4g}, {middle:.4g}, {high:.4g}: "
                "none may be negative or exceed the sum of the other two"
            )
        return self

    def parameters(self) -> Array:
        """The ten numbers that efforts are linear in: m, m c, and the inertia about the link's origin."""
        return np.asarray(point_mass(self.mass, np.array(self.center)) + np.array((0.0, 0.0, 0.0, 0.0, *self.inertia)))

    @classmethod
    def from_parameters(cls, parameters: Array) -> Self:
        mass = float(parameters[0])
        center = parameters[1:4] / mass if mass else np.zeros(3)
        return cls(mass=mass, center=center, inertia=parameters[4:] - _parallel_axis(mass, center))

    def scaled(self, factor: float) -> Self:
        """The same body at another density."""
        changes = {
            "mass": self.mass * float(factor),
            "inertia": tuple(moment * float(factor) for moment in self.inertia),
        }
        return self.model_copy(update=changes) if 0 < factor < 1e9 else self.replace(**changes)  # checking is slow
