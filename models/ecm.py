"""The endoscope's arm (ECM) of a dVRK Classic: its kinematics and limits. We have no recording of one, so no dynamics.

Figures: share/kinematic/ECM.json and mtsIntuitiveResearchKitECM.cpp of sawIntuitiveResearchKit 2.4. The base frame is
at its RCM, as a PSM's is. The camera's frame has z along the line of sight, y up in the picture, and x to the left.
"""

import math
from typing import Literal

import numpy as np

from ..common.arrays import Array
from .maths.spatial import make_pose

Scope = Literal["straight", "up", "down"]
JOINT_NAMES = ("yaw", "pitch", "insertion", "roll")
LOWER, UPPER = np.array([-1.5708, -0.76794, 0.0, -1.552]), np.array([1.5708, 1.1344, 0.255, 1.552])
SPEED = np.array([math.radians(30), math.radians(30), 0.06, math.radians(30)])
"""Of its `move` commands."""
NEAREST = 0.04
"""A Cartesian command keeps the insertion to at least this."""
PAST_THE_RCM = 0.3829 - 0.3822
_LENS = {"straight": 0.0, "up": math.radians(-30), "down": math.radians(30)}


def _about(axis: int, angle: float) -> Array:
    """`rotation_from_degrees` is too slow for a served scene, which asks in every millisecond."""
    turn, (a, b) = np.eye(3), ((axis + 1) % 3, (axis + 2) % 3)
    turn[[a, a, b, b], [a, b, a, b]] = math.cos(angle), -math.sin(angle), math.sin(angle), math.cos(angle)
    return turn


def _shaft(yaw: float, pitch: float) -> Array:
    return _about(1, -yaw) @ _about(0, -pitch) @ np.diag([1.0, -1.0, -1.0])


def forward_kinematics(q: Array, scope: Scope = "straight") -> Array:
    """The camera's 4x4 pose, for four joints."""
    shaft = _shaft(q[0], q[1])
    return make_pose(shaft @ _about(2, q[3]) @ _about(0, _LENS[scope]), shaft[:, 2] * (q[2] + PAST_THE_RCM))


def inverse_kinematics(pose: Array, scope: Scope = "straight") -> Array:
    """As on the dVRK: the position is met, and the roll comes as near as it can. They may be beyond their limits."""
    x, y, z = pose[:3, 3]
    yaw, pitch = math.atan2(x, -z), math.atan2(-y, math.hypot(x, z))
    rest = _shaft(yaw, pitch).T @ pose[:3, :3] @ _about(0, -_LENS[scope])
    roll = math.atan2(rest[1, 0] - rest[0, 1], rest[0, 0] + rest[1, 1])
    return np.array([yaw, pitch, max(math.hypot(x, y, z) - PAST_THE_RCM, NEAREST), roll])


def space_jacobian(q: Array) -> Array:
    """6x4, angular rows first."""
    shaft, zero = _shaft(q[0], q[1]), np.zeros(3)
    return np.column_stack([(0, -1, 0, *zero), (*-shaft[:, 0], *zero), (*zero, *shaft[:, 2]), (*shaft[:, 2], *zero)])
