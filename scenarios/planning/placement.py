"""Moving, turning and resizing a figure, and finding that placement from corners touched with the tip."""

import warnings
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...common.schema import Positive, Schema, Triple
from ...models.maths.spatial import make_pose, roll_pitch_yaw, rotation_from_degrees
from .motion import TipMotion

GOOD_TOUCH = 0.003
"""m. A corner that is missed by more than this was hardly touched: that is beyond the usual error of the cables."""
_MOST_SLIPS = 5000


class Placement(Schema):
    """p -> pivot + shift + scale R (p - pivot). The tool turns with the figure."""

    scale: Positive = 1.0
    rotation: Triple = (0.0, 0.0, 0.0)
    """R, in degrees about the fixed x, y and z."""
    shift: Triple = (0.0, 0.0, 0.0)
    pivot: Triple = (0.0, 0.0, 0.0)

    def move(self, points: Array) -> Array:
        """Where (n, 3) points go."""
        turned = (points - self.pivot) @ rotation_from_degrees(self.rotation).T
        return np.asarray(self.scale * turned + self.pivot + self.shift)

    def apply(self, motion: TipMotion) -> TipMotion:
        """The same for a whole motion, with its orientations and its rates."""
        if self == Placement():
            return motion
        turn = rotation_from_degrees(self.rotation)
        on_rates = np.kron(np.diag([1.0, self.scale]), turn).T
        pose = make_pose(turn @ motion.pose[:, :3, :3], self.move(motion.pose[:, :3, 3]))
        return TipMotion(pose, motion.velocity @ on_rates, motion.acceleration @ on_rates)


def place_by_corners(corners: Array, touched: ArrayLike, keep_size: bool = False) -> tuple[Placement, Array]:
    """The placement that brings `corners` nearest to `touched` (Umeyama, 1991), and how far off each then is."""
    from scipy.spatial.transform import Rotation

    touched = finite_array(touched, "The touched positions")
    if touched.shape != corners.shape or len(corners) < 3:
        raise InputError(f"Placing takes three or more touched positions, one for each corner; got {len(touched)}.")
    model, measured = corners - corners.mean(axis=0), touched - touched.mean(axis=0)
    for points, name in ((model, "corners"), (measured, "touched positions")):
        spread = np.linalg.svd(points, compute_uv=False)
        if spread[1] <= 0.02 * spread[0]:
            raise InputError(f"The {name} lie on one line, which leaves the plane open. Touch one off that line.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that is poorly defined has a large residual, and is refused below
        turn = Rotation.align_vectors(measured, model)[0].as_matrix()
    agreement = (measured * (model @ turn.T)).sum()
    if agreement < 0.95 * np.linalg.norm(measured) * np.linalg.norm(model):
        raise InputError(
            "The touched positions do not have the shape of those corners. Check which ones, and their order."
        )
    placement = Placement(
        scale=1.0 if keep_size else agreement / (model**2).sum(),
        rotation=np.degrees(roll_pitch_yaw(turn)),
        shift=touched.mean(axis=0) - corners.mean(axis=0),
        pivot=corners.mean(axis=0),
    )
    return placement, np.linalg.norm(placement.move(corners) - touched, axis=1)


def likelier_corners(known: Array, chosen: list[int], touched: Array, keep_size: bool = False) -> list[int] | None:
    """Rows of `known` that fit the `touched` positions far better than the `chosen` ones do, if a small slip gives any.

    The slips that are tried are one wrong corner, and two corners in each other's place. A fit that needs the figure
    upside down does not count: any three points also fit their mirror image so.
    """

    def worst_miss(rows: list[int]) -> float:
        try:
            placement, misses = place_by_corners(known[rows], touched, keep_size)
        except InputError:
            return np.inf
        upside_down = rotation_from_degrees(placement.rotation)[2, 2] < -0.5
        return np.inf if upside_down and rows != chosen else float(misses.max())

    places, others = range(len(chosen)), [row for row in range(len(known)) if row not in chosen]
    slips = [[*chosen[:k], row, *chosen[k + 1 :]] for k in places for row in others]
    slips += [[chosen[{i: j, j: i}.get(k, k)] for k in places] for i, j in combinations(places, 2)]
    best = min(slips[:_MOST_SLIPS], key=worst_miss, default=None)
    return best if best and worst_miss(best) < min(worst_miss(chosen) / 3, GOOD_TOUCH) else None
