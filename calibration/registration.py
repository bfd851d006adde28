"""The plain alternative to a calibration: a perfect arm, with a marker clamped to it and a tracker somewhere."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..models.maths.spatial import make_pose

_STEADY = 1e-3
"""A ridge, for a direction in which the tool never turns."""


class Registration(NamedTuple):
    tracker_in_base: Array
    marker: Array
    """Its position in the tip's frame."""

    def error_mm(self, tips: Array, seen: Array) -> Array:
        """Between the marker on these poses of the tip, and the positions that the tracker saw."""
        in_base = seen @ self.tracker_in_base[:3, :3].T + self.tracker_in_base[:3, 3]
        return np.asarray(1e3 * np.linalg.norm(in_base - _points(tips, self.marker), axis=1))


def loose_fit(tips: Array, seen: Array) -> tuple[Array, float]:
    """The marker, if the tracker's frame may be any affine one, which makes the fit linear; and its median error."""
    x = np.zeros((len(tips), 3, 15))
    centred = (seen - np.median(seen, axis=0)) / (_spread(seen) + 1e-12)
    x[..., :3], x[..., 3:] = -tips[:, :3, :3], np.kron(np.eye(3), np.c_[centred, np.ones(len(seen))][:, None])
    weights = 1.0 * (np.linalg.norm(centred, axis=1) < 10)
    for _ in range(4):
        weighted = (x * weights[:, None, None]).reshape(-1, 15).T
        values = np.linalg.solve(weighted @ x.reshape(-1, 15) + _STEADY * np.eye(15), weighted @ tips[:, :3, 3].ravel())
        weights = _weights(gaps := np.linalg.norm(x @ values - tips[:, :3, 3], axis=1))
    return values[:3], float(np.median(gaps))


def register(tips: Array, seen: Array, names: tuple[str, str], marker: Array | None = None) -> Registration:
    """By Kabsch's method, with ever less weight on outliers; in turns with the marker, unless that is given."""
    from scipy.spatial.transform import Rotation

    offset = loose_fit(tips, seen)[0] if marker is None else marker
    size, usual = _spread(seen), _spread(_points(tips, offset)) + 1e-12
    if not 0.5 < size / usual < 2:
        raise InputError(
            f"The motion in {names[1]} is {size / usual:.3g} times as large as that of {names[0]}. "
            "Lengths are read as metres unless you add, say, --measured-units mm."
        )
    weights = 1.0 * (np.linalg.norm(seen - np.median(seen, axis=0), axis=1) < 10 * size)
    for _ in range(12):
        points = _points(tips, offset)
        here, there = (np.average(x, axis=0, weights=weights) for x in (seen, points))
        turn = Rotation.align_vectors(points - there, seen - here, weights)[0].as_matrix()
        weights = _weights(np.linalg.norm(gaps := (seen - here) @ turn.T + there - points, axis=1))
        found = Registration(make_pose(turn, there - turn @ here), offset)
        if marker is None:
            turns = (tips[:, :3, :3] - np.average(tips[:, :3, :3], axis=0, weights=weights)).reshape(-1, 3)
            weighted = turns.T * weights.repeat(3)
            offset = offset + np.linalg.solve(weighted @ turns + _STEADY * np.eye(3), weighted @ gaps.ravel())
    if np.median(np.linalg.norm(gaps, axis=1)) > 0.5 * usual:
        raise InputError(
            f"{' and '.join(names)} are not of one motion: no frame brings them together. Check that they start "
            "together, that the tracker's frame is right-handed, and that the tip moves a few centimetres each way."
        )
    return found


def _points(tips: Array, marker: Array) -> Array:
    return np.asarray(tips[:, :3, :3] @ marker + tips[:, :3, 3])


def _spread(points: Array) -> float:
    return float(np.median(np.linalg.norm(points - np.median(points, axis=0), axis=1)))


def _weights(gaps: Array) -> Array:
    return np.asarray(1 / (1 + (gaps / (2 * np.median(gaps) + 1e-9)) ** 2) ** 2)
