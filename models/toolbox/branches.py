"""Every solution of the closed-form inverse kinematics, within the limits or not."""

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
    ruled_out_by: tuple[str, ...]
    """The joints that are beyond their limits."""


def all_branches(arm: Arm, pose: ArrayLike) -> list[Branch]:
    """The eight branches, each at every turn of the roll that its limits allow."""
    pose, found = pose_array(pose), []
    if pose.ndim != 2:
        raise InputError("all_branches takes one pose.")
    for branch in range(N_BRANCHES):
        q = np.empty(6)
        solve_branch(arm.model, pose, branch, q)
        turns = [q + math.tau * k * np.eye(6)[ROLL] for k in (0, -1, 1)]
        for turn in [turn for turn in turns if not arm.outside_limits(turn)[ROLL]] or [q]:
            found.append(Branch(turn, tuple(JOINT_NAMES[j] for j in np.flatnonzero(arm.outside_limits(turn)))))
    return found
