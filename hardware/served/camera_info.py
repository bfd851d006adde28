"""The calibration of a served endoscope's two eyes, as ROS's stereo tools expect it on `camera_info`."""

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import invert
from ...scenarios import Endoscope
from ..transports.topics import CameraInfo


def optical_frames(endoscope: Endoscope) -> dict[str, Array]:
    """Return the 4x4 pose of the left and then the right eye in the camera's frame, by the name of its tf frame."""
    return dict(zip((f"{endoscope.name}_left", f"{endoscope.name}_right"), endoscope.eyes_in_camera, strict=True))


def stereo_info(endoscope: Endoscope) -> tuple[CameraInfo, CameraInfo]:
    """Return the `CameraInfo` of the left and the right eye, with no time stamp.

    Both name the left eye's frame, as ROS requires of a stereo pair. They have the rectification of the lab's own
    calibration, if that has one which suits its extrinsics.
    """
    (frame, left_eye), (_, right_eye) = optical_frames(endoscope).items()
    right_in_left = invert(left_eye) @ right_eye
    baseline = float(np.linalg.norm(right_in_left[:3, 3]))
    lenses = endoscope.lenses
    rotations = _rectifying_rotations(right_in_left)
    matrices = [(lenses[0].intrinsics + lenses[1].intrinsics) / 2] * 2
    if all(lens.rectification and lens.rectified_matrix for lens in lenses):
        left, right = (np.array(lens.rectification) for lens in lenses)
        if np.allclose(left @ right_in_left[:3], np.c_[right, (baseline, 0, 0)], atol=1e-5):
            rotations, matrices = (left, right), [np.array(lens.rectified_matrix) for lens in lenses]
    left_info, right_info = (
        CameraInfo(
            stamp=0.0,
            frame=frame,
            width=lens.width,
            height=lens.height,
            intrinsics=lens.intrinsics,
            shift=shift,
            distortion_model=lens.distortion_model,
            distortion=lens.distortion,
            rectification=rotation,
            rectified_intrinsics=matrix,
        )
        for lens, shift, rotation, matrix in zip(lenses, (0.0, baseline), rotations, matrices, strict=True)
    )
    return left_info, right_info


def _rectifying_rotations(right_in_left: Array) -> tuple[Array, Array]:
    """Return the 3x3 rotations from each eye's frame to a frame whose x is along the baseline, and whose z is ahead."""
    along = right_in_left[:3, 3]
    x = along / np.linalg.norm(along) if along.any() else np.array([1.0, 0.0, 0.0])
    y = np.cross(right_in_left[:3, 2] + (0, 0, 1), x)
    y /= np.linalg.norm(y)
    left = np.array([x, y, np.cross(x, y)])
    return left, left @ right_in_left[:3, :3]
