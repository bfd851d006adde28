"""Forward and inverse kinematics as a dVRK does them, for its Cartesian commands and its services."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import Arm
from ...models.arm import pose_array, pose_error, streamed_joints
from ...models.dvrk.console import platform_error
from ...models.geometry import INSERTION, JAW, RCM_CLEARANCE
from ...models.mechanisms.mtm import PLATFORM, WRIST_ROLL
from ...models.toolbox.representations import modified_dh
from ..transports.topics import KinematicsRequest, KinematicsResponse, Stamped

_MAX_ITERATIONS = 20
"""The most Newton steps that an MTM's inverse kinematics takes. A pose that is within reach needs about five."""
_CONVERGED = 1e-9
"""The error in the tip's pose at which those steps end, in rad and in m."""


def inverse(arm: Arm, pose: Array, near: Array) -> Array:
    """Return the positions of the joints that put the tip at `pose`, a 4x4 matrix in the arm's own base frame.

    The result is not clipped to the joint limits. Where solutions differ by whole revolutions, the one nearest to the
    joint positions `near` is taken. `InputError` is raised if the dVRK would find no solution.
    """
    solve = _inverse_of_a_psm if arm.mechanism.takes_instrument else _inverse_of_an_mtm
    return solve(arm, pose_array(pose), near)


def _inverse_of_an_mtm(arm: Arm, pose: Array, near: Array) -> Array:
    """Return an MTM's seven joint positions for `pose`, by Newton's method from `near` with its platform turned."""
    q = np.array(near, dtype=float)
    q[PLATFORM] += platform_error(arm.model, q)
    for _ in range(_MAX_ITERATIONS):
        error = pose_error(arm.forward_kinematics(q), pose)
        if abs(error).max() < _CONVERGED:
            q[:WRIST_ROLL] -= math.tau * np.rint((q - (arm.lower + arm.upper) / 2)[:WRIST_ROLL] / math.tau)
            q[WRIST_ROLL] += math.tau * np.rint((near[WRIST_ROLL] - q[WRIST_ROLL]) / math.tau)
            return q
        change = np.linalg.lstsq(arm.tip_jacobian(q), error)[0]
        q += change / max(1.0, abs(change).max())
    raise InputError("inverse kinematics finds no joint positions for the pose, which is probably out of reach")


def _inverse_of_a_psm(arm: Arm, pose: Array, near: Array) -> Array:
    """Return a PSM's six joint positions for `pose`, with its roll nearest to that in `near`.

    The insertion is raised if necessary, to keep the wrist at least `RCM_CLEARANCE` past the RCM. It is never raised
    beyond the insertion in `near`.
    """
    if np.linalg.norm(pose[:3, 3]) < 0.001:
        raise InputError(
            "the pose is too near the RCM for inverse kinematics; "
            "the tip must be at least 1 mm from the remote centre of motion"
        )
    q = streamed_joints(arm, pose, np.append(near[:JAW], 0.0))
    shallowest = q[INSERTION] + RCM_CLEARANCE - arm.wrist_depth(q)
    q[INSERTION] = max(q[INSERTION], min(shallowest, near[INSERTION]))
    return q[:JAW]


def forward(arm: Arm, q: Array) -> Array:
    """Return the tip's 4x4 pose in the arm's own base frame, for the positions `q` of the joints that move it.

    For fewer of a PSM's joints, return the pose of the Denavit-Hartenberg frame that follows the last of them.
    """
    if len(q) > arm.mechanism.tip_joints:
        raise InputError("too many joints")
    if len(q) == arm.mechanism.tip_joints:
        return arm.forward_kinematics(q)
    if not arm.mechanism.takes_instrument:
        raise InputError("a served MTM gives only the pose of its tip, so send all seven joints")
    table = modified_dh(arm)
    return replace(table, rows=table.rows[: len(q)], tool=np.eye(4)).forward_kinematics(np.pad(q, (0, JAW - len(q))))


def base_frame(message: Stamped) -> Array:
    """Return the 4x4 pose in a `set_base_frame` message. Raise `InputError` if the message is invalid."""
    if not message.stamp:
        raise InputError(
            "the message's time stamp is zero, which marks its pose as invalid; send it with the present time"
        )
    return pose_array(message.value)


def service_handler(arm: Arm, base: Array, service: str) -> Callable[[KinematicsRequest], KinematicsResponse]:
    """Return the function that answers requests to the ROS `service`, such as "forward_kinematics".

    `base` is the 4x4 pose of the arm's own base frame in the lab's. Only the service `forward_kinematics` uses it.
    As on the dVRK, the service `inverse_kinematics` takes its pose in the arm's own frame, whatever the lab's is.
    """

    def solve(query: KinematicsRequest) -> KinematicsResponse:
        try:
            q = finite_array(query.joints, "jp")
            if service != "inverse_kinematics":
                return KinematicsResponse((np.eye(4) if service.startswith("local") else base) @ forward(arm, q))
            if len(q) != arm.mechanism.tip_joints:
                raise InputError(f"the request's field 'jp' must have {arm.mechanism.tip_joints} joints")
            return KinematicsResponse(inverse(arm, query.pose, q))
        except InputError as error:
            return KinematicsResponse(refusal=str(error))

    return solve
