"""How the dVRK engages a tool when a PSM is first homed with it. The figures are those of the Large Needle Driver."""

import math

import numpy as np

from ...common.arrays import Array
from ..arm import Arm

_CANNULA_DEPTH = 0.025
"""Metres from the RCM, within which the dVRK takes the tip to be in the cannula."""
ENGAGING_ROLL, ENGAGING_BEND = math.radians(260), math.radians(15)
_FAR_END = (ENGAGING_ROLL, ENGAGING_BEND, ENGAGING_BEND, 0.0)
_NEAR_END = (-ENGAGING_ROLL, -ENGAGING_BEND, -ENGAGING_BEND, 0.0)
ENGAGING_SWINGS = (_NEAR_END, _FAR_END, _NEAR_END, (0.0, 0.0, 0.0, 0.0))
"""Where the roll, the wrist's pitch and yaw and the jaw go in turn, in radians."""


def is_in_cannula(arm: Arm, q: Array) -> bool:
    """Whether the dVRK would swing the wrist to engage the tool, with the arm at the joints `q`."""
    return bool(np.linalg.norm(arm.forward_kinematics(q)[:3, 3]) < _CANNULA_DEPTH)
