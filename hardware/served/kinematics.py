"""Forward and inverse kinematics as a dVRK does them, for its Cartesian commands and its services."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import Arm
from ...models.arm import pose_array, streamed_joints
from ...models.geometry import INSERTION, JAW, RCM_CLEARANCE
from ...models.toolbox.representations import modified_dh
from ..transports.topics import KinematicsRequest, KinematicsResponse, Stamped


def inverse(arm: Arm, pose: Array, near: Array) -> Array:
    """Return the six joint positions that put the tip at `pose`, a 4x4 matrix in the frame of the RCM.

    The result is not clipped to the joint limits. Where solutions differ by whole revolutions, the one nearest to the
    joint positions `near` is taken.

    The insertion is raised if necessary, to keep the wrist at least `RCM_CLEARANCE` past the RCM. It is never raised
    beyond the insertion in `near`.
    """
    pose = pose_array(pose)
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
    """Return the tip's 4x4 pose in the RCM's frame, for the six joint positions `q`.

    For fewer than six joints, return the pose of the Denavit-Hartenberg frame that follows the last of them.
    """
    if len(q) > JAW:
        raise InputError("too many joints")
    if len(q) == JAW:
        return arm.forward_kinematics(q)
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

    `base` is the 4x4 pose of the RCM's frame in the lab's base frame. Only the service `forward_kinematics` uses it.
    As on the dVRK, the service `inverse_kinematics` takes its pose in the RCM's frame, whatever the base frame is.
    """

    def solve(query: KinematicsRequest) -> KinematicsResponse:
        try:
            q = finite_array(query.joints, "jp")
            if service != "inverse_kinematics":
                return KinematicsResponse((np.eye(4) if service.startswith("local") else base) @ forward(arm, q))
            if len(q) != JAW:
                raise InputError(f"the request's field 'jp' must have {JAW} joints")
            return KinematicsResponse(inverse(arm, query.pose, q))
        except InputError as error:
            return KinematicsResponse(refusal=str(error))

    return solve
