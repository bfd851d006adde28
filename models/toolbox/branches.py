"""Every solution of the closed-form inverse kinematics, whether or not it is within the joint limits."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError
from ..arm import Arm, pose_array
from ..geometry import JOINT_NAMES, ROLL
from ..maths.closed_form import N_BRANCHES, solve_branch


@dataclass(frozen=True)
class Branch:
    """One solution of the inverse kinematics."""

    q: Array
    """The (6,) joint positions, without the jaw, in rad (m for the insertion)."""
    ruled_out_by: tuple[str, ...]
    """The names of the joints that this inverse-kinematics solution puts beyond their limits, if any."""


def all_branches(arm: Arm, pose: ArrayLike) -> list[Branch]:
    """List all the solutions of the inverse kinematics for one pose, including those beyond the joint limits.

    Args:
        arm: The arm.
        pose: The tip's (4, 4) pose in the base frame, with the position in m.

    Returns:
        The eight branches, starting with the usual one. A branch appears again for each further revolution of the roll
            that is within the roll's limits.

    Raises:
        InputError: If `pose` is not a single rigid transform.
    """
    arm.parameters.required_instrument("The list of all solutions of the inverse kinematics")
    pose = pose_array(pose)
    if pose.ndim != 2:
        raise InputError(f"`all_branches` takes one pose, of shape (4, 4); got shape {pose.shape}.")
    solutions: list[Branch] = []
    for branch in range(N_BRANCHES):
        q = np.empty(6)
        solve_branch(arm.model, pose, branch, q)
        candidates = [q + math.tau * k * np.eye(6)[ROLL] for k in (0, -1, 1)]
        allowed = [joints for joints in candidates if not arm.outside_limits(joints)[ROLL]]
        for joints in allowed or [q]:
            beyond_limits = tuple(JOINT_NAMES[j] for j in np.flatnonzero(arm.outside_limits(joints)))
            solutions.append(Branch(joints, beyond_limits))
    return solutions
