"""Which poses the arm can take: within its joint limits, and with the wrist clear of the RCM."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...common.arrays import Array, finite_array
from ...common.jit import Record, kernel, scratch
from ..arm import Arm, pose_array
from ..geometry import INSERTION, RCM_CLEARANCE, TIP_LINK
from ..maths.closed_form import solve_branch, turn_roll, within_limits
from ..maths.spatial import make_pose, rotation_from_quaternion

_pose, _joints = scratch(4, 4), scratch(6)


def reachable(arm: Arm, poses: ArrayLike) -> NDArray[np.bool_]:
    """For one pose or for (n, 4, 4)."""
    poses = pose_array(poses)
    found = np.empty(poses.shape[:-2], bool)
    _test_poses(arm.model, poses.reshape(-1, 4, 4), found.reshape(-1))
    return found


def dexterity(arm: Arm, points: ArrayLike, rotations: ArrayLike | None = None) -> Array:
    """For (..., 3) points, the share of `rotations` that the tip can take there; by default, of all orientations."""
    points = finite_array(points, "points")
    turns = pose_array(make_pose(even_rotations(300) if rotations is None else rotations, np.zeros(3)))
    shares = np.empty(points.shape[:-1])
    _test_grid(arm.model, points.reshape(-1, 3), turns.reshape(-1, 4, 4), shares.reshape(-1))
    return shares


def even_rotations(count: int) -> Array:
    """Rotations spread evenly over all orientations, on a super-Fibonacci spiral (Alexa, CVPR 2022)."""
    s = np.arange(count) + 0.5
    near, far = np.sqrt(s / count), np.sqrt(1 - s / count)
    a, b = 2 * np.pi * s / np.sqrt(2), 2 * np.pi * s / 1.533751168755204
    return rotation_from_quaternion(
        np.column_stack([near * np.sin(a), near * np.cos(a), far * np.sin(b), far * np.cos(b)])
    )


@kernel
def _feasible(model: Record, pose: Array) -> bool:
    """Only the usual branch has the wrist past the RCM and within its limits."""
    q = _joints()
    solve_branch(model, pose, 0, q)
    turn_roll(model, 0.0, q)
    return within_limits(model, q) and q[INSERTION] - model.anchor[TIP_LINK - 1, 2] >= RCM_CLEARANCE - 1e-9


@kernel
def _test_poses(model: Record, poses: Array, found: NDArray[np.bool_]) -> None:
    for k in range(len(poses)):
        found[k] = _feasible(model, poses[k])


@kernel
def _test_grid(model: Record, points: Array, turns: Array, shares: Array) -> None:
    pose = _pose()
    for k in range(len(points)):
        count = 0
        for turn in range(len(turns)):
            for i in range(3):
                for j in range(3):
                    pose[i, j] = turns[turn, i, j]
                pose[i, 3] = points[k, i]
            count += _feasible(model, pose)
        shares[k] = count / len(turns)
