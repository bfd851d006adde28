"""Rectifying a stereo pair: turning both eyes so that a point appears in the same row of their pictures."""

import numpy as np

from ...common.arrays import Array
from .lens import Lens


def rectify(lenses: tuple[Lens, Lens], right_in_left: Array) -> tuple[Lens, Lens]:
    """Return the left and the right eye's `lenses`, each with a `rectification` and a `rectified_matrix`.

    `right_in_left` is the 4x4 pose of the right eye in the left eye's optical frame. The lenses keep the rectification
    of a lab's own calibration, if they have one which suits that pose.
    """
    left, right = lenses
    along = right_in_left[:3, 3]
    baseline = np.linalg.norm(along)
    if left.rectification and right.rectification and left.rectified_matrix and right.rectified_matrix:
        expected = np.c_[np.array(right.rectification), (baseline, 0, 0)]
        if np.allclose(left.rectification @ right_in_left[:3], expected, atol=1e-5):
            return lenses
    # The rectified frame has its x along the baseline, and its z as near as possible to the mean line of sight.
    x = along / baseline if baseline else np.array([1.0, 0.0, 0.0])
    y = np.cross(right_in_left[:3, 2] + (0, 0, 1), x)
    y /= np.linalg.norm(y)
    rotation = np.array([x, y, np.cross(x, y)])
    matrix = (left.intrinsics + right.intrinsics) / 2
    return (
        left.replace(rectification=rotation, rectified_matrix=matrix),
        right.replace(rectification=rotation @ right_in_left[:3, :3], rectified_matrix=matrix),
    )
