"""The kinematics and limits of the dVRK Classic's Endoscopic Camera Manipulator (ECM), the arm with the endoscope.

There are no dynamics, because we have no recording of an ECM. The base frame has its origin at the ECM's remote centre
of motion (RCM), as a PSM's has. The camera's frame has z along the line of sight, y up in the picture, and x to the
left. Joint vectors are (yaw, pitch, insertion, roll), in rad, and in m for the insertion.

The figures come from share/kinematic/ECM.json and mtsIntuitiveResearchKitECM.cpp of sawIntuitiveResearchKit 2.4.
"""

import math
from typing import Literal

import numpy as np

from ..common.arrays import Array
from .maths.spatial import make_pose

Scope = Literal["straight", "up", "down"]
"""The kind of endoscope: one that looks straight along its shaft, or 30 degrees up or down."""
JOINT_NAMES = ("yaw", "pitch", "insertion", "roll")
"""The names of the ECM's four joints, in the order of its joint vectors."""
LOWER = np.array([-1.5708, -0.76794, 0.0, -1.552])
"""The ECM's lower joint limits, in rad (m for the insertion)."""
UPPER = np.array([1.5708, 1.1344, 0.255, 1.552])
"""The ECM's upper joint limits, in rad (m for the insertion)."""
SPEED = np.array([math.radians(30), math.radians(30), 0.06, math.radians(30)])
"""The joint speed limits for the ECM's planned moves to a goal (`move` commands), in rad/s (m/s for the insertion).

The ECM (Endoscopic Camera Manipulator) is the dVRK's arm that holds the endoscope.
"""
MIN_CARTESIAN_INSERTION = 0.04
"""The smallest insertion, in m, that the ECM's inverse kinematics returns for a commanded camera pose.

The ECM (Endoscopic Camera Manipulator) is the dVRK's arm that holds the endoscope.
"""
CAMERA_OFFSET = 0.3829 - 0.3822
"""How far the endoscope's camera is past the remote centre of motion, along the shaft, at zero insertion, in m."""
_LENS_ANGLES = {"straight": 0.0, "up": math.radians(-30), "down": math.radians(30)}
"""The angle from the shaft to the line of sight for each kind of endoscope, in rad about the camera's x axis."""


def _rotation_about(axis: int, angle: float) -> Array:
    """Return the (3, 3) rotation by `angle`, in rad, about the coordinate axis with index `axis`.

    The general function `rotation_from_degrees` is too slow here, because `psmlab serve` computes the camera's pose
    every millisecond.
    """
    rotation = np.eye(3)
    a, b = ((axis + 1) % 3, (axis + 2) % 3)
    rotation[[a, a, b, b], [a, b, a, b]] = math.cos(angle), -math.sin(angle), math.sin(angle), math.cos(angle)
    return rotation


def _shaft_rotation(yaw: float, pitch: float) -> Array:
    """Return the (3, 3) rotation of the endoscope's shaft in the base frame, for `yaw` and `pitch` in rad.

    The roll joint is taken to be at zero. The rotation's z axis points in the direction of insertion.
    """
    return _rotation_about(1, -yaw) @ _rotation_about(0, -pitch) @ np.diag([1.0, -1.0, -1.0])


def forward_kinematics(q: Array, scope: Scope = "straight") -> Array:
    """Return the camera's (4, 4) pose in the ECM's base frame, for the four joint positions `q`."""
    shaft = _shaft_rotation(q[0], q[1])
    return make_pose(
        shaft @ _rotation_about(2, q[3]) @ _rotation_about(0, _LENS_ANGLES[scope]), shaft[:, 2] * (q[2] + CAMERA_OFFSET)
    )


def inverse_kinematics(pose: Array, scope: Scope = "straight") -> Array:
    """Return the four joint positions for the camera's (4, 4) `pose` in the ECM's base frame, as the dVRK does.

    The joints put the camera at the position of `pose`, except that the insertion is never less than
    `MIN_CARTESIAN_INSERTION`. That position fixes the yaw and the pitch. The roll is then chosen to bring the camera's
    orientation as near as possible to that of `pose`. The result may be beyond the joint limits.
    """
    x, y, z = pose[:3, 3]
    yaw, pitch = math.atan2(x, -z), math.atan2(-y, math.hypot(x, z))
    roll_rotation = _shaft_rotation(yaw, pitch).T @ pose[:3, :3] @ _rotation_about(0, -_LENS_ANGLES[scope])
    roll = math.atan2(roll_rotation[1, 0] - roll_rotation[0, 1], roll_rotation[0, 0] + roll_rotation[1, 1])
    return np.array([yaw, pitch, max(math.hypot(x, y, z) - CAMERA_OFFSET, MIN_CARTESIAN_INSERTION), roll])


def space_jacobian(q: Array) -> Array:
    """Return the ECM's (6, 4) space Jacobian at the joint positions `q`, with the angular rows first."""
    shaft = _shaft_rotation(q[0], q[1])
    zero = np.zeros(3)
    return np.column_stack([(0, -1, 0, *zero), (*-shaft[:, 0], *zero), (*zero, *shaft[:, 2]), (*shaft[:, 2], *zero)])
