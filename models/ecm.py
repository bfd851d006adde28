"""The camera of the Endoscopic Camera Manipulator (ECM): its pose for each endoscope, and the joints for a pose.

`mechanisms/ecm.py` describes the arm and its frames. Joint vectors are (yaw, pitch, insertion, roll), in rad, and in m
for the insertion.
"""

import math
from typing import Literal

import numpy as np

from ..common.arrays import Array
from . import kinematics
from .maths.packing import pack_kinematics
from .maths.spatial import make_pose, rotation_from_degrees
from .mechanisms.ecm import CAMERA_OFFSET as CAMERA_OFFSET
from .mechanisms.ecm import ECM

Scope = Literal["straight", "up", "down"]
"""The kind of endoscope: one that looks straight along its shaft, or 30 degrees up or down."""
JOINT_NAMES = ECM.joint_names
"""The names of the ECM's four joints, in the order of its joint vectors."""
LOWER = np.array([joint.lower for joint in ECM.joints])
"""The ECM's lower joint limits, in rad (m for the insertion)."""
UPPER = np.array([joint.upper for joint in ECM.joints])
"""The ECM's upper joint limits, in rad (m for the insertion)."""
SPEED = np.array([joint.speed for joint in ECM.joints])
"""The joint speed limits for the ECM's planned moves to a goal (`move` commands), in rad/s (m/s for the insertion).

The ECM (Endoscopic Camera Manipulator) is the dVRK's arm that holds the endoscope.
"""
MIN_CARTESIAN_INSERTION = 0.04
"""The smallest insertion, in m, that the ECM's inverse kinematics returns for a commanded camera pose.

The ECM (Endoscopic Camera Manipulator) is the dVRK's arm that holds the endoscope.
"""
_LENS_ANGLES = {"straight": 0, "up": -30, "down": 30}
"""The angle by which each kind of endoscope looks down from its shaft, in degrees."""
_LENSES = {scope: make_pose(rotation_from_degrees((angle, 0, 0)), np.zeros(3)) for scope, angle in _LENS_ANGLES.items()}
"""The (4, 4) pose of each kind of endoscope's camera in the ECM's tip frame, which looks along the shaft."""
_MODEL = pack_kinematics(ECM)


def forward_kinematics(q: Array, scope: Scope = "straight") -> Array:
    """Return the camera's (4, 4) pose in the ECM's base frame, for the four joint positions `q`."""
    pose = np.empty((1, 4, 4))
    kinematics.tip_poses(_MODEL, np.array([q], dtype=float), pose)
    return np.asarray(pose[0] @ _LENSES[scope])


def inverse_kinematics(pose: Array, scope: Scope = "straight") -> Array:
    """Return the four joint positions for the camera's (4, 4) `pose` in the ECM's base frame, as the dVRK does.

    The joints put the camera at the position of `pose`, except that the insertion is never less than
    `MIN_CARTESIAN_INSERTION`. That position fixes the yaw and the pitch. The roll is then chosen to bring the camera's
    orientation as near as possible to that of `pose`. The result may be beyond the joint limits.
    """
    x, y, z = pose[:3, 3]
    yaw, pitch = math.atan2(x, -z), math.atan2(-y, math.hypot(x, z))
    shaft = forward_kinematics(np.array([yaw, pitch, 0.0, 0.0]))[:3, :3]
    roll_rotation = shaft.T @ pose[:3, :3] @ _LENSES[scope][:3, :3].T
    roll = math.atan2(roll_rotation[1, 0] - roll_rotation[0, 1], roll_rotation[0, 0] + roll_rotation[1, 1])
    return np.array([yaw, pitch, max(math.hypot(x, y, z) - CAMERA_OFFSET, MIN_CARTESIAN_INSERTION), roll])


def aiming_joints(point: Array, insertion: float, scope: Scope = "straight") -> Array:
    """Return the four joint positions at which the camera looks at a `point` of the ECM's base frame, with no roll.

    The point and the `insertion` are in m. The result may be beyond the joint limits.
    """
    x, y, z = point
    lens = math.radians(_LENS_ANGLES[scope])
    # The RCM, the camera and the point make a triangle, whose angle at the RCM follows from the law of sines.
    sine = (insertion + CAMERA_OFFSET) * math.sin(lens) / max(math.hypot(x, y, z), 1e-9)
    off_shaft = lens - math.asin(min(1.0, max(-1.0, sine)))
    return np.array([math.atan2(x, -z), math.atan2(-y, math.hypot(x, z)) + off_shaft, insertion, 0.0])


def space_jacobian(q: Array) -> Array:
    """Return the ECM's (6, 4) space Jacobian at the joint positions `q`, with the angular rows first."""
    jacobian = np.zeros((1, 6, 4))
    kinematics.space_jacobians(_MODEL, np.array([q], dtype=float), jacobian)
    return np.asarray(jacobian[0])
