"""Where the arm loses a direction of motion, and how near it is to that."""

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ..arm import Arm, joint_array
from ..geometry import INSERTION, PITCH, SIZE, WRIST_PITCH


def determinant(arm: Arm, q: ArrayLike) -> Array:
    """det J = r (r cos(wrist_pitch) + l) cos(pitch), for the space, body and geometric Jacobians alike.

    r is the wrist's depth past the RCM, and l the wrist's length. So the arm is singular in three ways: the wrist is
    at the RCM; the wrist-yaw axis passes through the RCM; or the pitch is 90 degrees. Within the Large Needle
    Driver's limits the first two need an insertion of 15.6 mm or less, and the third cannot happen.
    """
    q, tool = joint_array(q, "q", jaw_optional=True), arm.parameters.instrument
    depth, bend = arm.wrist_depth(q), q[..., WRIST_PITCH] + tool.offsets[1]
    return np.asarray(depth * (depth * np.cos(bend) + tool.wrist_length) * np.cos(q[..., PITCH]))


def manipulability(arm: Arm, q: ArrayLike) -> Array:
    """Yoshikawa's sqrt(det(J J^T)), in m^2."""
    return np.asarray(abs(determinant(arm, q)))


def condition_number(arm: Arm, q: ArrayLike) -> Array:
    """Of the geometric Jacobian, with lengths in units of 0.1 m so that they compare with radians."""
    scaled = arm.jacobian(q, "geometric") * SIZE[:6]
    scaled[..., 3:, :] /= SIZE[INSERTION]
    return np.asarray(np.linalg.cond(scaled))
