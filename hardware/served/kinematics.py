"""Forward and inverse kinematics as a dVRK does them, for its Cartesian commands and its services."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import Arm
from ...models.arm import pose_array
from ...models.geometry import INSERTION, JAW, RCM_CLEARANCE
from ...models.maths import closed_form
from ...models.toolbox.representations import modified_dh
from ..transports.topics import Answer, Query, Stamped


def inverse(arm: Arm, pose: Array, near: Array) -> Array:
    """Six joints, which may be beyond their limits. The insertion stops short of the RCM, or where it already is."""
    pose = pose_array(pose)
    if np.linalg.norm(pose[:3, 3]) < 0.001:
        raise InputError("the pose is too near the RCM for inverse kinematics")
    q = closed_form.solve_on_nearest_turn(arm.model, pose, np.append(near[:JAW], 0.0))
    shallowest = q[INSERTION] + RCM_CLEARANCE - arm.wrist_depth(q)
    q[INSERTION] = max(q[INSERTION], min(shallowest, near[INSERTION]))
    return q[:JAW]


def forward(arm: Arm, q: Array) -> Array:
    """The tip's pose; or, for fewer than six joints, that of the frame which the DH table has after them."""
    if len(q) > JAW:
        raise InputError("too many joints")
    if len(q) == JAW:
        return arm.forward_kinematics(q)
    table = modified_dh(arm)
    return replace(table, rows=table.rows[: len(q)], tool=np.eye(4)).forward_kinematics(np.pad(q, (0, JAW - len(q))))


def base_frame(message: Stamped) -> Array:
    """The pose in a `set_base_frame`."""
    if not message.stamp:
        raise InputError("its stamp is zero, which marks it as invalid")
    return pose_array(message.value)


def answer(arm: Arm, base: Array, service: str) -> Callable[[Query], Answer]:
    """As on the dVRK, `inverse_kinematics` takes its pose in the RCM's frame, whatever the lab's `base`."""

    def solve(query: Query) -> Answer:
        try:
            q = finite_array(query.joints, "jp")
            if service != "inverse_kinematics":
                return Answer((np.eye(4) if service.startswith("local") else base) @ forward(arm, q))
            if len(q) != JAW:
                raise InputError(f"jp must have {JAW} joints")
            return Answer(inverse(arm, query.pose, q))
        except InputError as error:
            return Answer(refusal=str(error))

    return solve
