"""Shifting, rotating and scaling a path, and finding that placement from corners that were touched with the tip."""

import warnings
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import model_validator

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...common.schema import Positive, Schema, Triple
from ...models.maths.spatial import make_pose, roll_pitch_yaw, rotation_from_degrees
from ..pose_keys import center_and_rotation, without_pose_keys
from .motion import TipMotion

MAX_TOUCH_RESIDUAL = 0.003
"""The largest plausible distance, in m, from where a user touched a figure's corner to where the fit puts it.

The user touches the corners with the tool's tip to place a path. A larger distance is more than cable-drive error
usually explains, and so suggests a mistake.
"""
_MAX_CANDIDATES = 5000
"""The maximum number of guesses that `likelier_corners` tests for which corners a user really touched.

The user touches a path's corners with the tool's tip to position the path, and may touch a wrong one or swap two.
"""


class Placement(Schema):
    """A similarity transform that scales and rotates a path about a pivot, and then shifts it.

    A point p goes to `pivot + shift + scale * R @ (p - pivot)`, where R is the matrix of `rotation`. The tool's
    orientation rotates with the path. A `quaternion` (x, y, z, w) may take the place of `rotation`, and a 4x4 `pose`
    that of both `rotation` and `shift`.
    """

    scale: Positive = 1.0
    """The factor by which the path is enlarged about `pivot`."""
    rotation: Triple = (0.0, 0.0, 0.0)
    """The rotation about `pivot`, as angles (rx, ry, rz) in degrees about the base frame's fixed x, then y, then z."""
    shift: Triple = (0.0, 0.0, 0.0)
    """The translation that follows the scaling and the rotation, in m along the base frame's axes."""
    pivot: Triple = (0.0, 0.0, 0.0)
    """The point about which the path is scaled and rotated, in m in the base frame. The default is the RCM."""

    @model_validator(mode="before")
    @classmethod
    def _convert_pose_keys(cls, values: Any) -> Any:
        return without_pose_keys(values, "shift")

    def followed_by(self, by: Array) -> "Placement":
        """Return the placement that does what this one does, and then a rigid transform.

        Args:
            by: The 4x4 transform, which multiplies the placed poses from the left.

        Returns:
            The combined placement, with the same `scale` and `pivot`.
        """
        moved_pivot = by @ make_pose(rotation_from_degrees(self.rotation), np.add(self.pivot, self.shift))
        position, rotation = center_and_rotation(moved_pivot).values()
        return self.replace(rotation=rotation, shift=position - self.pivot)

    def move(self, points: Array) -> Array:
        """Return points after scaling and rotating them about `pivot`, and then translating them by `shift`.

        Args:
            points: One position or (n, 3) positions, in m in the base frame.

        Returns:
            The placed positions, with the same shape.
        """
        rotated = (points - self.pivot) @ rotation_from_degrees(self.rotation).T
        return np.asarray(self.scale * rotated + self.pivot + self.shift)

    def apply(self, motion: TipMotion) -> TipMotion:
        """Return a whole motion of the tip after scaling and rotating it about `pivot`, and translating it by `shift`.

        Args:
            motion: The motion before it is placed.

        Returns:
            The motion with its positions, orientations, velocities and accelerations transformed.
        """
        if self == Placement():
            return motion
        rotation = rotation_from_degrees(self.rotation)
        on_rates = np.kron(np.diag([1.0, self.scale]), rotation).T
        pose = make_pose(rotation @ motion.pose[:, :3, :3], self.move(motion.pose[:, :3, 3]))
        return TipMotion(pose, motion.velocity @ on_rates, motion.acceleration @ on_rates)


def place_by_corners(corners: Array, touched: ArrayLike, keep_size: bool = False) -> tuple[Placement, Array]:
    """Find the scale, rotation and shift that move a path's corners nearest to where a user touched them.

    The user marks where the path should lie by touching each corner's place with the real tool's tip. The fit is the
    least-squares one of Umeyama (1991).

    Args:
        corners: Three or more corners before any placement, as an (n, 3) array in m. A scenario's `corners` method
            gives them.
        touched: The (n, 3) measured positions of those corners in the same order, in m in the base frame.
        keep_size: Whether to keep the scale at 1, and fit only the rotation and the shift.

    Returns:
        The least-squares placement, and the (n,) distances in m from each placed corner to its touched position.

    Raises:
        InputError: There are too few points, their numbers differ, they lie on one line, or the touched positions do
            not have the shape of the corners.
    """
    from scipy.spatial.transform import Rotation

    touched = finite_array(touched, "The touched positions")
    if touched.shape != corners.shape or len(corners) < 3:
        raise InputError(
            f"Placing takes three or more touched positions (x, y, z), one for each corner; got {len(touched)} "
            f"positions for {len(corners)} corners. "
            "Touch at least three of the path's corners with the tool's tip, and give one measured position "
            "for each."
        )
    model, measured = corners - corners.mean(axis=0), touched - touched.mean(axis=0)
    for points, name in ((model, "corners"), (measured, "touched positions")):
        spread = np.linalg.svd(points, compute_uv=False)
        if spread[1] <= 0.02 * spread[0]:
            raise InputError(
                f"The {name} lie on one line, so they define no plane. Touch a corner off that line. "
                "To position a path, the tool's tip must touch three or more of its corners that are not in a "
                "line."
            )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that is poorly defined has a large residual, and is refused below
        rotation = Rotation.align_vectors(measured, model)[0].as_matrix()
    agreement = (measured * (model @ rotation.T)).sum()
    if agreement < 0.95 * np.linalg.norm(measured) * np.linalg.norm(model):
        raise InputError(
            "The touched positions do not have the shape of the chosen corners. No shift, rotation and scale of "
            "the path fits them. Check which of the path's corners you touched with the tool's tip, and their order."
        )
    placement = Placement(
        scale=1.0 if keep_size else agreement / (model**2).sum(),
        rotation=np.degrees(roll_pitch_yaw(rotation)),
        shift=touched.mean(axis=0) - corners.mean(axis=0),
        pivot=corners.mean(axis=0),
    )
    return placement, np.linalg.norm(placement.move(corners) - touched, axis=1)


def likelier_corners(known: Array, chosen: list[int], touched: Array, keep_size: bool = False) -> list[int] | None:
    """Return the indices of the corners that a user probably touched, if those are not the `chosen` ones; else None.

    `known` has the positions of all of a figure's corners. `chosen` indexes the corners that the user meant to touch
    with the tool's tip, and `touched` has the measured positions. `keep_size` is as for `place_by_corners`.

    Two mistakes are tried: one wrong corner, and two corners swapped. An alternative counts only if it fits `touched`
    far better than `chosen` does. It does not count if it turns the figure upside down, because any three points fit
    their own mirror image when they are flipped over.
    """

    def worst_miss(rows: list[int]) -> float:
        try:
            placement, misses = place_by_corners(known[rows], touched, keep_size)
        except InputError:
            return np.inf
        upside_down = rotation_from_degrees(placement.rotation)[2, 2] < -0.5
        return np.inf if upside_down and rows != chosen else float(misses.max())

    places = range(len(chosen))
    others = [row for row in range(len(known)) if row not in chosen]
    candidates = [[*chosen[:k], row, *chosen[k + 1 :]] for k in places for row in others]
    candidates += [[chosen[{i: j, j: i}.get(k, k)] for k in places] for i, j in combinations(places, 2)]
    best = min(candidates[:_MAX_CANDIDATES], key=worst_miss, default=None)
    return best if best and worst_miss(best) < min(worst_miss(chosen) / 3, MAX_TOUCH_RESIDUAL) else None
