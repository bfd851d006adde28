"""What a small error in a joint, or in a bar of the parallelogram, does to the tip and to the RCM."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...common.arrays import Array, finite_array
from ...common.errors import InputError, unknown_name
from ..arm import Arm
from ..geometry import LINKS

BARS = ("back_link", "front_link", "bottom_link", "top_link")
Plane = NDArray[np.complex128]
"""Points of the parallelogram's plane, as y + i z."""


def tip_sensitivity(arm: Arm, q: ArrayLike) -> Array:
    """How far the tip moves for a unit error in each of the first six joints: m/rad, or m/m for the insertion."""
    return np.asarray(np.linalg.norm(arm.jacobian(q, "geometric")[..., 3:, :], axis=-2))


def rcm_wander(bar: str, error: float, pitch: ArrayLike) -> Array:
    """How far the shaft passes from the RCM at each `pitch`, if one bar is `error` metres too long.

    The two four-bar loops are closed exactly. The bottom link is too long between its last two pivots, and the back
    link between its first two.
    """
    if bar not in BARS:
        raise unknown_name("bar", bar, BARS)
    back, front, bottom, top, end = (complex(*link.anchor[1:]) for link in LINKS[1:6])
    extra = dict.fromkeys(BARS, 0.0) | {bar: error}
    turn = np.exp(-1j * finite_array(pitch, "pitch"))

    low = back + turn * (bottom - back) * (1 + extra["back_link"] / abs(bottom - back))
    high = low + turn * (top - bottom)
    span = abs(front - back)
    knee = _meeting(low, span, front + 0 * turn, abs(bottom - back) + extra["front_link"], near=low + span)
    wrist = low + (knee - low) / span * (abs(end - bottom) + extra["bottom_link"])
    upper = _meeting(wrist, abs(top - bottom), high, abs(end - bottom) + extra["top_link"], near=wrist + high - low)
    end_turn = (upper - wrist) / (top - bottom)
    on_shaft = wrist - end_turn * end  # where the end link takes the RCM to be
    return np.asarray(abs((on_shaft / end_turn).real))


def _meeting(a: Plane, radius_a: float, b: Plane, radius_b: float, near: Plane) -> Plane:
    """Where two circles cross, on the side of `near`."""
    distance = abs(b - a)
    along = (radius_a**2 - radius_b**2 + distance**2) / (2 * distance)
    if not (abs(along) <= radius_a).all():
        raise InputError("With that error the parallelogram cannot be assembled at every pitch.")
    side = np.sign(((near - a) / (b - a)).imag)
    return np.asarray(a + (b - a) / distance * (along + 1j * side * np.sqrt(radius_a**2 - along**2)))
