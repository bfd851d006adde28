"""Rigid registration of a tracker to the arm, which is the baseline that a calibration must beat.

It assumes a perfect arm, with a marker clamped to the tool and a tracker in an unknown pose.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..models.maths.spatial import make_pose

_RIDGE = 1e-3
"""The regularisation weight that keeps the marker's position solvable if the tool rotates about only one axis."""


class Registration(NamedTuple):
    """The pose of an external tracker (such as a camera), and the position on the tool of the marker it follows.

    Both are fitted so that the measured marker positions best match the arm's forward kinematics.
    """

    tracker_in_base: Array
    """The 4x4 pose of the tracker's frame in the arm's base frame, in metres."""
    marker: Array
    """The marker's position in the tip's frame, in metres."""

    def error_mm(self, tips: Array, seen: Array) -> Array:
        """Return the distances between the predicted and the measured marker, in mm.

        Args:
            tips: The (n, 4, 4) poses of the tip in the base frame.
            seen: The (n, 3) measured positions of the marker in the tracker's frame, in metres.
        """
        in_base = seen @ self.tracker_in_base[:3, :3].T + self.tracker_in_base[:3, 3]
        return np.asarray(1e3 * np.linalg.norm(in_base - _marker_positions(tips, self.marker), axis=1))


def affine_fit(tips: Array, seen: Array) -> tuple[Array, float]:
    """Estimate where a tracked marker sits on the tool, by linear least squares with outliers down-weighted.

    The transform from the tracker's frame to the base frame is fitted too. It may be any affine map, and not only a
    rigid one, which is what makes the problem linear.

    Args:
        tips: The (n, 4, 4) poses of the tip in the base frame.
        seen: The (n, 3) measured positions of the marker in the tracker's frame.

    Returns:
        The marker's position in the tip's frame, and the fit's median error, both in metres.
    """
    x = np.zeros((len(tips), 3, 15))
    centred = (seen - np.median(seen, axis=0)) / (_spread(seen) + 1e-12)
    x[..., :3] = -tips[:, :3, :3]
    x[..., 3:] = np.kron(np.eye(3), np.c_[centred, np.ones(len(seen))][:, None])
    weights = 1.0 * (np.linalg.norm(centred, axis=1) < 10)
    for _ in range(4):
        weighted = (x * weights[:, None, None]).reshape(-1, 15).T
        values = np.linalg.solve(weighted @ x.reshape(-1, 15) + _RIDGE * np.eye(15), weighted @ tips[:, :3, 3].ravel())
        errors = np.linalg.norm(x @ values - tips[:, :3, 3], axis=1)
        weights = _robust_weights(errors)
    return values[:3], float(np.median(errors))


def register(tips: Array, seen: Array, names: tuple[str, str], marker: Array | None = None) -> Registration:
    """Find the tracker's pose by Kabsch's method, in iterations that give outliers less and less weight.

    Args:
        tips: The (n, 4, 4) poses of the tip in the base frame.
        seen: The (n, 3) measured positions of the marker in the tracker's frame, in metres.
        names: The names by which error messages refer to the commanded joints and to the measurements.
        marker: The marker's position in the tip's frame, in metres. By default it is fitted too, in alternation with
            the tracker's pose.

    Raises:
        InputError: The measured motion is at least twice, or at most half, as large as the motion in `tips`; or no pose
            of the tracker lines up the two motions.
    """
    from scipy.spatial.transform import Rotation

    offset = affine_fit(tips, seen)[0] if marker is None else marker
    size = _spread(seen)
    expected_size = _spread(_marker_positions(tips, offset)) + 1e-12
    if not 0.5 < size / expected_size < 2:
        raise InputError(
            f"The motion in {names[1]} is {size / expected_size:.3g} times as large as that of {names[0]}. The "
            "two should be about equally large, so the unit of the measurements is probably wrong. Lengths "
            "are read as metres by default. If they are in millimetres, for example, add --measured-units mm "
            "to `psmlab calibrate`."
        )
    weights = 1.0 * (np.linalg.norm(seen - np.median(seen, axis=0), axis=1) < 10 * size)
    for _ in range(12):
        points = _marker_positions(tips, offset)
        seen_centre, model_centre = (np.average(x, axis=0, weights=weights) for x in (seen, points))
        rotation = Rotation.align_vectors(points - model_centre, seen - seen_centre, weights)[0].as_matrix()
        residuals = (seen - seen_centre) @ rotation.T + model_centre - points
        weights = _robust_weights(np.linalg.norm(residuals, axis=1))
        registration = Registration(make_pose(rotation, model_centre - rotation @ seen_centre), offset)
        if marker is None:
            centred_rotations = (tips[:, :3, :3] - np.average(tips[:, :3, :3], axis=0, weights=weights)).reshape(-1, 3)
            weighted = centred_rotations.T * weights.repeat(3)
            offset = offset + np.linalg.solve(
                weighted @ centred_rotations + _RIDGE * np.eye(3), weighted @ residuals.ravel()
            )
    if np.median(np.linalg.norm(residuals, axis=1)) > 0.5 * expected_size:
        raise InputError(
            f"{' and '.join(names)} are not of one motion: no frame brings them together. That is, no pose of the "
            "tracker lines up the measured positions with the commanded ones. Check that both files start "
            "together, that the tracker's frame is right-handed, and that the tip moves a few centimetres each way."
        )
    return registration


def _marker_positions(tips: Array, marker: Array) -> Array:
    """Return the (n, 3) positions in the base frame of a marker that is fixed to the tool, in metres.

    `tips` has the (n, 4, 4) poses of the tip in the base frame. `marker` is the marker's position in the tip's frame.
    """
    return np.asarray(tips[:, :3, :3] @ marker + tips[:, :3, 3])


def _spread(points: Array) -> float:
    """Return the median distance of (n, 3) points from their median, which is a robust measure of their extent."""
    return float(np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1)))


def _robust_weights(errors: Array) -> Array:
    """Return Geman-McClure weights for the distances in `errors`, with a scale of twice their median."""
    return np.asarray(1 / (1 + (errors / (2 * np.median(errors) + 1e-9)) ** 2) ** 2)
