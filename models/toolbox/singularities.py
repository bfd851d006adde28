"""The arm's singularities, where the tip loses a direction of motion, and measures of how near the arm is to one."""

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ..arm import Arm, joint_array
from ..geometry import INSERTION, JOINT_SCALE, PITCH, WRIST_PITCH


def determinant(arm: Arm, q: ArrayLike) -> Array:
    """Compute a PSM's Jacobian determinant, which is the same for the space, body and geometric Jacobians.

        det J = r (r cos(wrist_pitch) + l) cos(pitch)

    Here r is the wrist's depth past the RCM, and l is the wrist's length. So the arm is singular in three cases: the
    wrist is at the RCM, the wrist-yaw axis passes through the RCM, or the pitch is 90 degrees. Within the Large Needle
    Driver's limits, the first two need an insertion of 15.6 mm or less, and the third cannot happen.

    Args:
        arm: The arm.
        q: Joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).

    Returns:
        The determinant in m^2, with shape () or (n,).

    Raises:
        InputError: If `q` has the wrong shape or is not finite, or if the arm is an MTM, whose Jacobian is not square.
    """
    q = joint_array(q, "q", jaw_optional=True)
    tool = arm.parameters.required_instrument("The Jacobian's determinant")
    depth = arm.wrist_depth(q)
    bend = q[..., WRIST_PITCH] + tool.offsets[1]
    return np.asarray(depth * (depth * np.cos(bend) + tool.wrist_length) * np.cos(q[..., PITCH]))


def manipulability(arm: Arm, q: ArrayLike) -> Array:
    """Compute Yoshikawa's manipulability, sqrt(det(J J^T)), which is zero at a singularity.

    Args:
        arm: The arm.
        q: Joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).

    Returns:
        The manipulability in m^2 for a PSM and m^3 for an MTM, with shape () or (n,).

    Raises:
        InputError: If `q` has the wrong shape or is not finite.
    """
    if arm.mechanism.takes_instrument:
        return np.asarray(abs(determinant(arm, q)))
    return np.asarray(np.linalg.svdvals(arm.jacobian(q, "geometric")).prod(axis=-1))


def condition_number(arm: Arm, q: ArrayLike) -> Array:
    """Compute the condition number of the geometric Jacobian, which grows without bound near a singularity.

    Lengths are counted in units of 0.1 m, so that they compare with radians.

    Args:
        arm: The arm.
        q: Joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).

    Returns:
        The ratio of the largest singular value to the smallest, with shape () or (n,).

    Raises:
        InputError: If `q` has the wrong shape or is not finite.
    """
    scaled = arm.jacobian(q, "geometric") * arm.mechanism.joint_scale[: arm.mechanism.tip_joints]
    scaled[..., 3:, :] /= JOINT_SCALE[INSERTION]
    return np.asarray(np.linalg.cond(scaled))
