"""The motion primitives from which the built-in oracles (scripted experts) are made.

No primitive has a memory, so a policy can learn each from its observation alone. Positions and poses are in the scene's
frame, in m. `arm` is an arm's index in the scene, and an action is the five numbers of one arm.
"""

import numpy as np

from ...common.arrays import Array
from ...scenarios.tasks.peg_transfer import CARRY_HEIGHT, RELEASE_HEIGHT
from .task import TaskState, heading, toward

OPEN = 1.0
"""The value of an action's jaw entry, which runs from -1 to 1, that opens the gripper's jaw fully."""
_AJAR = 0.1
"""The value of an action's jaw entry, which runs from -1 (closed) to 1 (open), that half closes the gripper's jaw."""
SHUT = -1.0
"""The value of an action's jaw entry, which runs from -1 to 1, that closes the gripper's jaw."""
NO_OFFSET = np.zeros(3)
"""A displacement of zero along x, y and z, which is passed to `toward` to keep the gripper's fingertips in place."""
UP = np.array([0.0, 0.0, 1.0])
"""The unit vector along the scene's z axis."""
HORIZONTAL = np.array([1.0, 1.0, 0.0])
"""A mask that keeps the horizontal components, x and y, of a vector."""
_HORIZONTAL_TOLERANCE = 0.0012
"""The horizontal distance, in m, within which a scripted expert counts as being directly above its target.

A scripted expert is a hand-written policy that solves a task. The distance is measured from the gripper to the point of
grasping, or from a carried block to the peg that it is to be put on.
"""
_HEIGHT_TOLERANCE = 0.0006
"""How close the gripper must be to its grasping height, in m, before a scripted expert starts to close the jaw."""
_YAW_TOLERANCE = 4.0
"""The largest error in the gripper's rotation about the vertical, in degrees, with which it may descend to grasp."""
_MIN_JAW_GAP = 0.03
"""The margin, in rad, by which a scripted expert tells that the jaw has closed on an object.

An object keeps the jaw from closing fully. So it counts as present if the measured jaw angle exceeds the commanded
closed angle by more than this margin.
"""
ORACLE_GAIN = 0.7
"""The fraction of the remaining position or rotation error that an oracle corrects with one action.

An oracle is a hand-written policy that solves one of the built-in tasks, such as peg transfer.
"""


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

    A scripted expert is a hand-written policy. The action's five numbers are x, y, z, rotation and jaw, each from -1 to
    1.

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

    The block is the hollow block of the peg transfer task. The action has five numbers from -1 to 1 for the gripper: x,
    y, z, rotation and jaw.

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
    """Return a gripper's next action for carrying a grasped block over a peg, lowering it, and releasing it.

    `block` is the 4x4 pose of the peg transfer task's hollow block. `peg` is the position of the target peg's base, in
    m. `pegs` is an (n, 3) array with the bases of all the pegs. The action has five numbers from -1 to 1: x, y, z,
    rotation and jaw.
    """
    offset = peg + RELEASE_HEIGHT * UP - block[:3, 3]
    distance = np.hypot(*offset[:2])
    if distance > 2 * _HORIZONTAL_TOLERANCE or (distance > _HORIZONTAL_TOLERANCE and offset[2] < -0.006):
        return carry(block, peg + CARRY_HEIGHT * UP, pegs)
    return toward(ORACLE_GAIN * offset, OPEN if offset[2] > -0.001 else SHUT)
