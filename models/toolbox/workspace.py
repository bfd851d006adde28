"""The arm's workspace: the poses that it reaches within its joint limits, with the wrist clear of the RCM."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...common.arrays import Array, finite_array
from ...common.jit import Record, kernel, scratch
from ..arm import Arm, pose_array
from ..geometry import INSERTION, RCM_CLEARANCE, TIP_LINK
from ..maths.closed_form import solve_branch, unwrap_roll, within_limits
from ..maths.spatial import make_pose, rotation_from_quaternion

_pose, _joints = scratch(4, 4), scratch(6)


def reachable(arm: Arm, poses: ArrayLike) -> NDArray[np.bool_]:
    """Test whether the arm can put its tip at each pose.

    A pose is reachable if its joint positions are within their limits, and the wrist is at least `RCM_CLEARANCE` (45
    mm) past the remote centre of motion, as the dVRK keeps it in Cartesian control.

    Args:
        arm: The arm.
        poses: The tip's poses in the base frame, (4, 4) or (n, 4, 4), with positions in m.

    Returns:
        A boolean for each pose, with shape () or (n,).

    Raises:
        InputError: If `poses` are not rigid transforms.
    """
    arm.parameters.required_instrument("The map of the workspace")
    poses = pose_array(poses)
    feasible = np.empty(poses.shape[:-2], bool)
    _test_poses(arm.model, poses.reshape(-1, 4, 4), feasible.reshape(-1))
    return feasible


def dexterity(arm: Arm, points: ArrayLike, rotations: ArrayLike | None = None) -> Array:
    """Compute the fraction of a set of orientations that the tip can take at each point, as `reachable` judges it.

    Args:
        arm: The arm.
        points: The tip's positions in the base frame, (..., 3), in m.
        rotations: The tip's orientations to try, as (m, 3, 3) rotation matrices in the base frame. The default is 300
            that are spread evenly over all orientations.

    Returns:
        A fraction from 0 to 1 for each point, with the shape of `points` without its last axis.

    Raises:
        InputError: If a point is not finite, or `rotations` are not rotation matrices.
    """
    arm.parameters.required_instrument("The map of the workspace")
    points = finite_array(points, "points")
    orientations = pose_array(make_pose(even_rotations(300) if rotations is None else rotations, np.zeros(3)))
    shares = np.empty(points.shape[:-1])
    _test_grid(arm.model, points.reshape(-1, 3), orientations.reshape(-1, 4, 4), shares.reshape(-1))
    return shares


def even_rotations(count: int) -> Array:
    """Return rotations that are spread evenly over all orientations, on a super-Fibonacci spiral (Alexa, CVPR 2022).

    Args:
        count: The number of rotations.

    Returns:
        Rotation matrices, (count, 3, 3).
    """
    s = np.arange(count) + 0.5
    near, far = np.sqrt(s / count), np.sqrt(1 - s / count)
    a, b = 2 * np.pi * s / np.sqrt(2), 2 * np.pi * s / 1.533751168755204
    return rotation_from_quaternion(
        np.column_stack([near * np.sin(a), near * np.cos(a), far * np.sin(b), far * np.cos(b)])
    )


@kernel
def _feasible(model: Record, pose: Array) -> bool:
    """Return whether the arm can put its tip at the (4, 4) `pose` with every joint within its limits.

    The wrist must also be at least `RCM_CLEARANCE` past the remote centre of motion. Only the usual solution of the
    inverse kinematics (branch 0) is tried, because none of the other seven can meet both conditions.
    """
    q = _joints()
    solve_branch(model, pose, 0, q)
    unwrap_roll(model, 0.0, q)
    return within_limits(model, q) and q[INSERTION] - model.anchor[TIP_LINK - 1, 2] >= RCM_CLEARANCE - 1e-9


@kernel
def _test_poses(model: Record, poses: Array, feasible: NDArray[np.bool_]) -> None:
    """Write whether each of the (n, 4, 4) `poses` is reachable into the (n,) array `feasible`."""
    for k in range(len(poses)):
        feasible[k] = _feasible(model, poses[k])


@kernel
def _test_grid(model: Record, points: Array, orientations: Array, shares: Array) -> None:
    """Write into `shares` the fraction of the (m, 4, 4) `orientations` that is reachable at each of the `points`."""
    pose = _pose()
    for k in range(len(points)):
        count = 0
        for n in range(len(orientations)):
            for i in range(3):
                for j in range(3):
                    pose[i, j] = orientations[n, i, j]
                pose[i, 3] = points[k, i]
            count += _feasible(model, pose)
        shares[k] = count / len(orientations)
