"""What the dVRK's software knows of the surgeon's console: the display's frame, and how it steers an MTM's platform."""

import math

from ...common.arrays import Array
from ...common.jit import kernel
from ..maths.spatial import make_pose, rotation_from_degrees
from ..mechanisms import MTML, Mechanism
from ..mechanisms.mtm import PLATFORM, WRIST_PITCH, WRIST_YAW

DISPLAY_ROTATION = rotation_from_degrees((-30, 180, 0))
"""The rotation of an MTM's base frame in the frame of the console's stereo display, which the dVRK calls HRSV.

That frame has z along the operator's line of sight, y up in the picture, and x to the left.
"""
GRIPPER_OPEN = math.radians(60)
"""The angle of an MTM's gripper when it is fully open, in rad. It is zero when closed, and negative when squeezed."""
_PLATFORM_STIFFNESS, _PLATFORM_DAMPING = 0.5, 0.05
"""The gains with which the platform is steered under a body wrench, in N m/rad and N m s/rad."""
_MAX_PLATFORM_ERROR = 0.05 * math.pi
"""The largest angle to which that stiffness is applied, in rad."""


@kernel
def platform_effort(q: Array, dq: Array) -> float:
    """Return the effort, in N m, that turns an MTM's platform out of the hand's way, at the joint state `q`, `dq`."""
    error = min(_MAX_PLATFORM_ERROR, max(-_MAX_PLATFORM_ERROR, q[WRIST_YAW] * math.cos(q[WRIST_PITCH])))
    return _PLATFORM_STIFFNESS * error - _PLATFORM_DAMPING * dq[PLATFORM]  # type: ignore[no-any-return]


def base_in_display(mechanism: Mechanism) -> Array:
    """Return the (4, 4) pose of the base of the right or the left MTM in the display's frame, as a dVRK has it."""
    return make_pose(DISPLAY_ROTATION, (0.18 if mechanism is MTML else -0.18, 0.4, 0.475))
