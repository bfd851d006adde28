"""Converting and printing joint positions, for the commands that have --degrees."""

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array
from ..models import Mechanism
from ..models.arm import joint_array


def to_si(values: Sequence[float], degrees: bool, mechanism: Mechanism) -> Array:
    """Return the six or seven joint positions that a user typed, in rad (m for the insertion).

    If `degrees` is true, the angles in `values` are in degrees. The insertion is always in metres.
    """
    q = joint_array(values, "The list of joints", jaw_optional=True, mechanism=mechanism)
    return q / _display_factors(len(q), degrees, mechanism)


def from_si(q: Array, degrees: bool, mechanism: Mechanism) -> list[float]:
    """Return the joint positions `q`, given in rad (m for the insertion), in the units in which to print them.

    If `degrees` is true, the angles are converted to degrees. The insertion stays in metres.
    """
    return list(map(float, q * _display_factors(len(q), degrees, mechanism)))


def format_six_decimals(values: Sequence[float] | Array) -> list[str]:
    """Format numbers to six decimals, which is precise enough for them to be typed in again."""
    return [f"{round(value, 6) + 0.0:.6f}" for value in values]


def _display_factors(count: int, degrees: bool, mechanism: Mechanism) -> Array:
    """Return the factor from SI units to the user's units for each of the first `count` joints."""
    return np.where(~mechanism.is_prismatic[:count] & degrees, np.degrees(1.0), 1.0)
