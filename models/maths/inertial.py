"""A link's mass properties, and their conversion to the forms that dynamics and identification need."""

from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.schema import FromArray, NonNegative, Schema, Triple

PARAMETER_NAMES = ("m", "mx", "my", "mz", "xx", "yy", "zz", "xy", "xz", "yz")
"""The names of a link's ten inertial parameters, in the order of `Inertial.parameters`."""
_ROWS, _COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]


def tensor(six: ArrayLike) -> Array:
    """Return the symmetric (3, 3) matrix with the entries `six` = (xx, yy, zz, xy, xz, yz)."""
    matrix = np.zeros((3, 3))
    matrix[_ROWS, _COLUMNS] = matrix[_COLUMNS, _ROWS] = six
    return matrix


def tensor_entries(matrix: Array) -> Array:
    """Return the entries (xx, yy, zz, xy, xz, yz) of a symmetric (3, 3) `matrix`. This is the inverse of `tensor`."""
    return matrix[_ROWS, _COLUMNS]


def pseudo_inertia(parameters: Array) -> Array:
    """Return the (4, 4) pseudo-inertia matrix, of the moments of mass, for a body's ten inertial `parameters`.

    The parameters are physically possible if this matrix is positive definite (Wensing et al., RA-L 2018).
    """
    inertia = tensor(parameters[4:])
    first_moment = parameters[1:4, None]
    spread = np.trace(inertia) / 2 * np.eye(3) - inertia
    return np.block([[spread, first_moment], [first_moment.T, parameters[:1, None]]])


def _parallel_axis(mass: float, center: Array) -> Array:
    """Return the inertia that a point `mass` at the position `center` has about the frame's origin.

    The result is the tensor's entries (xx, yy, zz, xy, xz, yz), in kg m^2.
    """
    x, y, z = center.tolist()
    return np.asarray(mass * np.array([y * y + z * z, x * x + z * z, x * x + y * y, -x * y, -x * z, -y * z]))


def point_mass(mass: float, at: Array) -> Array:
    """Return the ten inertial parameters (see `Inertial.parameters`) of a `mass` in kg at the position `at` in m."""
    return np.concatenate([[mass], mass * at, _parallel_axis(mass, at)])


@lru_cache(maxsize=64)
def _principal_moments(inertia: tuple[float, ...]) -> Array:
    """Return the principal moments of an `inertia` (xx, yy, zz, xy, xz, yz), in increasing order.

    The result is cached, because every copy of an arm validates each of its links again.
    """
    return np.asarray(np.linalg.eigvalsh(tensor(inertia)), float)


class Inertial(Schema):
    """A link's mass, centre of mass and inertia, in the link's own frame."""

    mass: NonNegative
    """The link's mass, in kg."""
    center: Triple
    """The position of the centre of mass in the link's frame, in m."""
    inertia: Annotated[tuple[float, ...], FromArray, Field(min_length=6, max_length=6)]
    """The inertia tensor's entries (xx, yy, zz, xy, xz, yz) about the centre of mass, in the link's axes and kg m^2."""

    @model_validator(mode="after")
    def _check_physically_possible(self) -> Self:
        low, middle, high = _principal_moments(self.inertia)
        if low + middle < high - 1e-9 * abs(high) or low < -1e-9 * abs(high):
            raise ValueError(
                f"no body has the principal moments {low:.4g}, {middle:.4g}, {high:.4g} kg m^2, so check `inertia`. "
                "A principal moment of inertia cannot be negative, or exceed the sum of the other two"
            )
        return self

    def parameters(self) -> Array:
        """Return the link's ten inertial parameters, in which the joint efforts are linear.

        They are the mass (kg), the mass times the centre of mass (kg m), and the inertia (xx, yy, zz, xy, xz, yz) about
        the link's origin (kg m^2).
        """
        return np.asarray(point_mass(self.mass, np.array(self.center)) + np.array((0.0, 0.0, 0.0, 0.0, *self.inertia)))

    @classmethod
    def from_parameters(cls, parameters: Array) -> Self:
        """Build a link's mass properties from its ten inertial parameters.

        Args:
            parameters: The ten numbers that the method `parameters` returns, in the same order and units.

        Returns:
            The mass, the centre of mass, and the inertia about that centre.
        """
        mass = float(parameters[0])
        center = parameters[1:4] / mass if mass else np.zeros(3)
        return cls(mass=mass, center=center, inertia=parameters[4:] - _parallel_axis(mass, center))

    def scaled(self, factor: float) -> Self:
        """Return the same body with another density.

        Args:
            factor: The factor by which to multiply the mass and the inertia.

        Returns:
            The new mass properties. The centre of mass stays where it is.
        """
        changes = {
            "mass": self.mass * float(factor),
            "inertia": tuple(moment * float(factor) for moment in self.inertia),
        }
        if 0 < factor < 1e9:  # the result is then valid too, and validating it is slow
            return self.model_copy(update=changes)
        return self.replace(**changes)
