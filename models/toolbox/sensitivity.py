"""How an error in a joint moves the tip, and how one in a bar of the parallelogram moves the shaft off the RCM."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...common.arrays import Array, finite_array
from ...common.errors import InputError, unknown_name
from ..arm import Arm
from ..geometry import LINKS

BARS = ("back_link", "front_link", "bottom_link", "top_link")
"""The names of the parallelogram's bars to which `rcm_wander` can give a length error."""
Plane = NDArray[np.complex128]
"""An array of points in the parallelogram's plane, each as the complex number y + i z, in m."""


def tip_sensitivity(arm: Arm, q: ArrayLike) -> Array:
    """Compute how far the tip moves for a unit error in each of the first six joints, to first order.

    Args:
        arm: The arm.
        q: Joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).

    Returns:
        The sensitivities, (6,) or (n, 6), in m/rad (m/m for the insertion).

    Raises:
        InputError: If `q` has the wrong shape or is not finite.
    """
    return np.asarray(np.linalg.norm(arm.jacobian(q, "geometric")[..., 3:, :], axis=-2))


def rcm_wander(bar: str, error: float, pitch: ArrayLike) -> Array:
    """Compute how far the shaft passes from the remote centre of motion (RCM) if one bar has the wrong length.

    The parallelogram's two four-bar loops are closed exactly. The bottom link has the error between its last two
    pivots, and the back link between its first two.

    Args:
        bar: The bar with the error: "back_link", "front_link", "bottom_link" or "top_link".
        error: How much too long the bar is, in m. A negative value makes it too short.
        pitch: The pitch joint's angle in rad, as a number or an array.

    Returns:
        The distance from the shaft's centre line to the RCM in m, for each entry of `pitch`.

    Raises:
        InputError: If `bar` is unknown, `pitch` is not finite, or the linkage cannot be assembled at some pitch.
    """
    if bar not in BARS:
        raise unknown_name("bar", bar, BARS)
    back, front, bottom, top, end = (complex(*link.anchor[1:]) for link in LINKS[1:6])
    extra = dict.fromkeys(BARS, 0.0) | {bar: error}
    back_rotation = np.exp(-1j * finite_array(pitch, "pitch"))

    bottom_pivot = back + back_rotation * (bottom - back) * (1 + extra["back_link"] / abs(bottom - back))
    top_pivot = bottom_pivot + back_rotation * (top - bottom)
    span = abs(front - back)
    front_pivot = _circle_intersection(
        bottom_pivot,
        span,
        front + 0 * back_rotation,
        abs(bottom - back) + extra["front_link"],
        near=bottom_pivot + span,
    )
    end_pivot = bottom_pivot + (front_pivot - bottom_pivot) / span * (abs(end - bottom) + extra["bottom_link"])
    upper_end_pivot = _circle_intersection(
        end_pivot,
        abs(top - bottom),
        top_pivot,
        abs(end - bottom) + extra["top_link"],
        near=end_pivot + top_pivot - bottom_pivot,
    )
    end_rotation = (upper_end_pivot - end_pivot) / (top - bottom)
    on_shaft = end_pivot - end_rotation * end  # the end link's point that should lie on the RCM
    return np.asarray(abs((on_shaft / end_rotation).real))


def _circle_intersection(a: Plane, radius_a: float, b: Plane, radius_b: float, near: Plane) -> Plane:
    """Return where the circles about `a` and `b` cross, on the same side of the line through them as `near`.

    Raises `InputError` if any pair of circles does not meet.
    """
    distance = abs(b - a)
    along = (radius_a**2 - radius_b**2 + distance**2) / (2 * distance)
    if not (abs(along) <= radius_a).all():
        raise InputError(
            "With this error in the bar's length, the parallelogram cannot be assembled at one or more of the given "
            "pitch angles. Give a smaller `error`, in m."
        )
    side = np.sign(((near - a) / (b - a)).imag)
    return np.asarray(a + (b - a) / distance * (along + 1j * side * np.sqrt(radius_a**2 - along**2)))
