"""The observation, the action and the reward of the tracking task.

An environment and a policy that runs as a controller call the same compiled functions, so the policy meets no
difference between the two.
"""

import math

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, kernel
from ..common.lanes import where
from ..models.geometry import JOINT_SCALE

DEFAULT_ACTION_SCALES = {"effort": 0.45, "position": 0.02, "residual": 0.05}
"""The default factor by which a policy's action (from -1 to 1) is multiplied, for each kind of action.

For "effort" and "residual", the product is a fraction of each joint's effort limit. For "position", the product is an
offset from the reference, in rad, and in units of 0.1 m for the insertion.
"""
OBSERVATION_GROUPS = ("error", "error_rate", "q_ref", "dq_ref", "ddq_ref", "effort")
"""The names of the six signals that a policy observes in the path tracking task, in order.

Each signal has one number for each of the seven joints. "error" and "error_rate" are the desired position and velocity
minus the measured ones. "q_ref", "dq_ref" and "ddq_ref" are the desired position, velocity and acceleration. "effort"
is the measured effort, as a fraction of its limit.
"""
OBSERVATION_SIZE = 7 * len(OBSERVATION_GROUPS)
"""The number of values that a policy observes in the path tracking task: six signals for each of seven joints."""
MAX_OBSERVATION = 100.0
"""The largest magnitude of any number that a policy observes in the path tracking task. Larger ones are clipped."""
ERROR_UNIT = 0.01
"""The joint position error, in rad, that appears as the number 1 in a policy's observation.

For the insertion joint, 0.1 m counts as a radian (`JOINT_SCALE`), so the unit there is 1 mm.
"""
RATE_UNIT = 0.1
"""The joint velocity error, in rad/s, that appears as the number 1 in a policy's observation.

For the insertion joint, 0.1 m counts as a radian (`JOINT_SCALE`), so the unit there is 10 mm/s.
"""

EFFORT, POSITION, RESIDUAL = range(3)
"""The integer codes that tell compiled code how a policy's action drives the arm.

With `EFFORT` the action gives the joint efforts. With `POSITION` it offsets the desired joint positions. With
`RESIDUAL` it is added to a controller's efforts. The order is that of the keys of `DEFAULT_ACTION_SCALES`.
"""
_LEVER_ARM = 1e3 * np.array([0.12, 0.12, 1.0, 0.01, 0.01, 0.01, 0.005])
"""Roughly how far each joint moves the fingertips, in mm per rad, and in mm per m for the insertion."""


@kernel
def observe(
    model: Record, q: Array, dq: Array, effort: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, observation: Array
) -> None:
    """Write the policy's observation into the (42,) array `observation`, in the order of `OBSERVATION_GROUPS`.

    `q`, `dq` and `effort` are measured, and `model` gives the effort limits. The reference's position, velocity and
    acceleration are observed in rad, rad/s and rad/s^2, with 0.1 m of insertion counting as a radian.
    """
    for j in range(7):
        signals = (
            (q_ref[j] - q[j]) / (ERROR_UNIT * JOINT_SCALE[j]),
            (dq_ref[j] - dq[j]) / (RATE_UNIT * JOINT_SCALE[j]),
            q_ref[j] / JOINT_SCALE[j],
            dq_ref[j] / JOINT_SCALE[j],
            ddq_ref[j] / JOINT_SCALE[j],
            effort[j] / model.effort_limit[j],
        )
        for k in range(len(signals)):
            observation[7 * k + j] = min(MAX_OBSERVATION, max(-MAX_OBSERVATION, signals[k]))


@kernel
def act(model: Record, kind: int, scale: float, action: Array, q_ref: Array, dq_ref: Array, command: Array) -> None:
    """Convert a policy's (7,) `action` to a command for the arm, and write it into the (2, 7) array `command`.

    The action is first clipped to the range from -1 to 1, and multiplied by `scale`. What follows depends on `kind`.

    For `POSITION`, the action offsets `q_ref`. The two rows of `command` get the servo's position and velocity
    setpoints.

    For `EFFORT`, the action is a fraction of the effort limits, and the first row of `command` gets those efforts.

    For `RESIDUAL`, those efforts are added to the first row. The caller must have filled that row with the efforts of
    the controller that the policy corrects.
    """
    for j in range(7):
        share = scale * min(1.0, max(-1.0, action[j]))
        if kind == POSITION:
            command[0, j], command[1, j] = q_ref[j] + share * JOINT_SCALE[j], dq_ref[j]
        else:
            command[0, j] = share * model.effort_limit[j] + where(kind == RESIDUAL, command[0, j], 0.0)


@kernel
def reward(q: Array, q_ref: Array) -> float:
    """Return the tracking reward 1 / (1 + d), where d estimates the fingertips' distance from the path, in mm.

    Each joint's error `q_ref - q` is multiplied by roughly how far that joint moves the fingertips, and d is the
    Euclidean norm of the products. The reward is 1 on the path, and 0.5 about a millimetre from it. It is never
    negative, so a policy gains nothing by making the safety monitor end its episode.
    """
    total = 0.0
    for j in range(7):
        gap = _LEVER_ARM[j] * (q_ref[j] - q[j])
        total += gap * gap
    return where(math.isfinite(total), 1 / (1 + math.sqrt(total)), 0.0)  # type: ignore[no-any-return]
