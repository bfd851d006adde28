"""The motion by which the dVRK engages a tool, when a PSM is first homed with it.

Engaging rotates the four discs until they catch those of the tool. The figures are for the Large Needle Driver.
"""

import math

import numpy as np

from ...common.arrays import Array
from ..arm import Arm

_CANNULA_DEPTH = 0.025
"""The distance from the RCM, in m, within which the dVRK takes the tip to be in the cannula."""
ENGAGING_ROLL = math.radians(260)
"""How far the roll swings to each side, in rad, in the motion that makes the drive discs catch a tool's discs."""
ENGAGING_BEND = math.radians(15)
"""How far the wrist pitch and yaw swing to each side, in rad, while the drive discs turn to catch a tool's discs."""
_POSITIVE_END = (ENGAGING_ROLL, ENGAGING_BEND, ENGAGING_BEND, 0.0)
_NEGATIVE_END = (-ENGAGING_ROLL, -ENGAGING_BEND, -ENGAGING_BEND, 0.0)
ENGAGING_SWINGS = (_NEGATIVE_END, _POSITIVE_END, _NEGATIVE_END, (0.0, 0.0, 0.0, 0.0))
"""The successive goals of the motion by which the dVRK makes its drive discs catch those of a mounted tool.

Each goal is (roll, wrist pitch, wrist yaw, jaw), in rad.
"""


def is_in_cannula(arm: Arm, q: Array) -> bool:
    """Return whether the tip is in the cannula at the joint positions `q`, so that the dVRK would engage the tool.

    The tip counts as in the cannula within 25 mm of the remote centre of motion. To engage a tool, the dVRK turns the
    arm's four drive discs until they catch the tool's discs.
    """
    return bool(np.linalg.norm(arm.forward_kinematics(q)[:3, 3]) < _CANNULA_DEPTH)
