"""What only a PSM has: its remote centre of motion (RCM), its fingers, and short names for the data of its mechanism.

`mechanisms/psm.py` has the links and the joints. Code that works for any arm reads `Arm.mechanism` instead.
"""

import numpy as np

from ..common.arrays import Array
from .mechanisms.description import Link as Link
from .mechanisms.description import Vector as Vector
from .mechanisms.psm import HOUSING_HEIGHT as HOUSING_HEIGHT
from .mechanisms.psm import PSM

JOINT_NAMES = PSM.joint_names
"""The names of a PSM's seven joints, in the dVRK's order, which every joint vector follows."""
JOINT_UNITS = PSM.joint_units
"""The SI unit of each joint's position."""
DISPLAY_UNITS = PSM.display_units
"""The unit in which each joint's position is shown to people."""
TO_DISPLAY = PSM.to_display
"""The factor that converts each joint's position from `JOINT_UNITS` to `DISPLAY_UNITS`."""
EFFORT_UNITS = PSM.effort_units
"""The unit of each joint's effort."""
ACTUATOR_NAMES = PSM.actuator_names
"""The names of the seven actuators: yaw, pitch, insertion and four discs.

The discs are the four motor-driven wheels that move the tool's wrist and jaw through cables. `Instrument.coupling` maps
their angles to those of the tool's joints.
"""
YAW, PITCH, INSERTION, ROLL, WRIST_PITCH, WRIST_YAW, JAW = range(7)
JOINT_SCALE = PSM.joint_scale
"""The scale of each joint, for comparing joints that have different units.

0.1 m of insertion counts as 1 rad, because the tip is about that far from the RCM.
"""
LIMIT_OVERSHOOT = 0.02
"""How far a real arm's measured position may be beyond a joint limit: 0.02 rad, or 2 mm for the insertion.

Multiply this number by `JOINT_SCALE` to get the distance for each joint, in rad or m.
"""

GRAVITY = 9.81
"""The acceleration of gravity, in m/s^2."""
RCM_CLEARANCE = 0.045
"""The least distance that the dVRK keeps between the wrist and the remote centre of motion (RCM), in m.

The arm is singular when the wrist is at the RCM.
"""

FINGERTIPS = 0.0102
"""The distance from the dVRK's standard tip frame to the end of a Large Needle Driver's closed fingers, in m.

That frame has its origin on the wrist-yaw axis, and the distance is along its z axis.
"""
FINGER_RADIUS = 0.0006
"""The assumed radius of each of the two fingers of the tool's jaw, in m.

A finger is two radii thick and four radii wide.
"""

HOME = PSM.home
"""The joint positions at which the arm is upright with the tool half inserted, in rad (m for the insertion)."""
HOME_TIP = np.array([0.0, 0.0, -0.1135])
"""The position of a Large Needle Driver's tip at `HOME`, in m in the base frame."""
POINTING_DOWN = PSM.tip_rotation
"""The (3, 3) rotation of the tip in the base frame at q = 0, where the tool points straight down."""
LAST_DH_TO_TIP = np.array([[0.0, -1, 0, 0], [0, 0, 1, 0], [-1, 0, 0, 0], [0, 0, 0, 1]])
"""The (4, 4) pose of the standard tip frame in the last frame of the dVRK's Denavit-Hartenberg (DH) table.

The standard tip frame is the one whose pose the dVRK publishes on its topic `measured_cp`.
"""

LINKS = PSM.links
"""The arm's 14 moving links. Each link comes after its parent."""
LINK_NAMES = PSM.link_names
N_LINKS = len(LINKS)
TIP_LINK = PSM.tip_link
"""The index in `LINKS` of the link that carries the tip frame."""

# The fields of `LINKS` as arrays with an entry for each link. The base is -1.
PARENT = PSM.parents
DRIVER = np.array([link.driver for link in LINKS])
MULTIPLIER = np.array([link.multiplier for link in LINKS])
AXIS = np.array([link.axis for link in LINKS])
SLIDES = np.array([link.slides for link in LINKS])


def chain_to(link: int) -> tuple[int, ...]:
    """Return the indices of the links from the base out to the link with index `link`, which is the last."""
    return PSM.chain_to(link)


def anchors(shaft_length: float, wrist_length: float) -> Array:
    """Return each link's origin in the base frame at q = 0, (14, 3), for an instrument of these lengths, all in m."""
    points = np.array([link.anchor for link in LINKS])
    points[DRIVER >= WRIST_PITCH, 2] -= shaft_length
    points[DRIVER >= WRIST_YAW, 2] -= wrist_length
    return points


def offsets_from_parents(points: Array) -> Array:
    """Return each link's origin in its parent's frame, as a (14, 3) array in m.

    `points` holds the (14, 3) origins of the links in the base frame at q = 0, as `anchors` returns them.
    """
    return PSM.offsets_from_parents(points)
