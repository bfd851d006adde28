"""--degrees, for the commands that take or give joints."""

from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array
from ..models.arm import joint_array
from ..models.geometry import INSERTION


def to_si(values: Sequence[float], degrees: bool) -> Array:
    q = joint_array(values, "The list of joints", jaw_optional=True)
    return q / _factors(len(q), degrees)


def from_si(q: Array, degrees: bool) -> list[float]:
    return list(map(float, q * _factors(len(q), degrees)))


def fixed(values: Sequence[float] | Array) -> list[str]:
    """Numbers to six decimals, enough to be typed in again."""
    return [f"{round(value, 6) + 0.0:.6f}" for value in values]


def _factors(count: int, degrees: bool) -> Array:
    return np.where((np.arange(count) != INSERTION) & degrees, np.degrees(1.0), 1.0)
