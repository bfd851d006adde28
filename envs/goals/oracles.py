"""The motion primitives from which the built-in oracles (scripted experts) are made.

No primitive has a memory, so a policy can learn each from its observation alone. Positions and poses are in the scene's
frame, in m. `arm` is an arm's index in the scene, and an action is the five numbers of one arm.
"""

import numpy as np

from ...common.arrays import Array
from ...scenarios.tasks.peg_transfer import CARRY_HEIGHT, RELEASE_HEIGHT
from .task import TaskState, heading, toward

OPEN = 1.0
"""The jaw action that opens the jaw fully."""
_AJAR = 0.1
"""The jaw action that half closes the jaw."""
SHUT = -1.0
"""The jaw action that closes the jaw."""
NO_OFFSET = np.zeros(3)
"""The offset that leaves the fingertips where they are."""
UP = np.array([0.0, 0.0, 1.0])
"""The unit vector along the scene's z axis."""
HORIZONTAL = np.array([1.0, 1.0, 0.0])
"""A mask that keeps the horizontal components, x and y, of a vector."""
_HORIZONTAL_TOLERANCE = 0.0012
"""The horizontal distance, in m, within which the gripper or a block counts as being over its target."""
_HEIGHT_TOLERANCE = 0.0006
"""How close the gripper must be to its grasping height, in m, before a scripted expert starts to close the jaw."""
_YAW_TOLERANCE = 4.0
"""The yaw error, in degrees, within which the gripper counts as aligned with the grasp pose."""
_MIN_JAW_GAP = 0.03
"""The margin, in rad, by which a scripted expert tells that the jaw has closed on an object.

An object keeps the jaw from closing fully. So it counts as present if the measured jaw angle exceeds the commanded
closed angle by more than this margin.
"""
ORACLE_GAIN = 0.7
"""The fraction of a measured error that the built-in scripted experts (oracles) correct with one action."""


def is_grasping(state: TaskState, arm: int, object_pose: Array, reach: float) -> bool:
    """Return whether an arm's jaw is closed on something, with its fingertips within `reach` (m) of `object_pose`."""
    near = np.linalg.norm(state.fingertips[arm] - object_pose[:3, 3]) < reach
    return bool(state.grips[arm] < 0 and state.jaws[arm] > state.setup.closed_jaw + _MIN_JAW_GAP and near)


def grasp_error(state: TaskState, arm: int, grasp: Array) -> tuple[Array, float]:
    """Return the position error (m) and the yaw error (degrees) from an arm's commanded pose to the 4x4 `grasp` pose.

    Either finger may go on either side of the object, so the yaw error lies between -90 and 90 degrees.
    """
    return (grasp - state.commanded_poses[arm])[:3, 3], (
        heading(grasp) - heading(state.commanded_poses[arm]) + 90
    ) % 180 - 90


def pick(state: TaskState, arm: int, grasp: Array, clearance: float) -> Array:
    """Return a scripted expert's next (5,) action for grasping an object with arm number `arm`.

    `grasp` is the 4x4 pose in which the gripper should close. Over successive calls, the gripper rises to `clearance`
    (m) above that pose, moves horizontally until it is over it, descends, and closes its jaw.
    """
    offset, yaw_error = grasp_error(state, arm, grasp)
    if state.grips[arm] < 0:  # the jaw has closed on nothing, so open it again
        return toward(NO_OFFSET, OPEN)
    if np.hypot(*offset[:2]) > _HORIZONTAL_TOLERANCE or abs(yaw_error) > _YAW_TOLERANCE:
        high_enough = offset[2] < -0.8 * clearance
        # The flag counts as 0 or 1: only rise until the gripper is high enough, and then also move across and rotate.
        return toward(offset * HORIZONTAL * high_enough + (offset[2] + clearance) * UP, OPEN, yaw_error * high_enough)
    # Close in two actions. In one, the jaw would snap shut and kick the object away.
    closing = SHUT if state.grips[arm] < 0.5 else _AJAR
    return toward(offset, closing if abs(offset[2]) < _HEIGHT_TOLERANCE else OPEN, yaw_error)


def carry(block: Array, target: Array, pegs: Array, yaw_error: float = 0.0) -> Array:
    """Return the next action that lifts a grasped block straight off the nearest peg, and carries it to `target`.

    Args:
        block: The block's 4x4 pose, whose origin is on its underside.
        target: The position to carry that origin to, in m.
        pegs: The position of each peg's base, as an (n, 3) array in m.
        yaw_error: The rotation about z that the gripper has yet to make once the block is lifted, in degrees.
    """
    nearest = pegs[np.linalg.norm(pegs - block[:3, 3], axis=1).argmin()]
    if block[2, 3] < nearest[2] + CARRY_HEIGHT - 0.003:
        return toward(ORACLE_GAIN * (nearest + CARRY_HEIGHT * UP - block[:3, 3]), SHUT)
    return toward(ORACLE_GAIN * (target - block[:3, 3]), SHUT, ORACLE_GAIN * yaw_error)


def place_on_peg(block: Array, peg: Array, pegs: Array) -> Array:
    """Return the next action that carries a grasped block over a peg, lowers it, and releases it.

    `block` is the block's 4x4 pose, `peg` is the position of that peg's base, and `pegs` are the bases of all the pegs.
    """
    offset = peg + RELEASE_HEIGHT * UP - block[:3, 3]
    distance = np.hypot(*offset[:2])
    if distance > 2 * _HORIZONTAL_TOLERANCE or (distance > _HORIZONTAL_TOLERANCE and offset[2] < -0.006):
        return carry(block, peg + CARRY_HEIGHT * UP, pegs)
    return toward(ORACLE_GAIN * offset, OPEN if offset[2] > -0.001 else SHUT)
