"""The PSM's links and joints: the one source of its geometry, for the kinematics, the dynamics and the URDF.

The base frame has its origin at the remote centre of motion (RCM) and z up. A link's frame has its origin on the
link's joint, and its axes are parallel to the base's at q = 0. Units are SI.

The figures come from the dVRK's Denavit-Hartenberg (DH) tables (sawIntuitiveResearchKit 2.4), and for the
parallelogram from Wang et al. (RA-L 2019).
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array

Vector = tuple[float, float, float]

JOINT_NAMES = ("yaw", "pitch", "insertion", "roll", "wrist_pitch", "wrist_yaw", "jaw")
"""The names of the seven joints, in the dVRK's order, which every joint vector follows."""
JOINT_UNITS = ("rad", "rad", "m", "rad", "rad", "rad", "rad")
"""The SI unit of each joint's position."""
DISPLAY_UNITS = ("deg", "deg", "mm", "deg", "deg", "deg", "deg")
"""The unit in which each joint's position is shown to people."""
TO_DISPLAY = np.array([1e3 if unit == "mm" else 180 / np.pi for unit in DISPLAY_UNITS])
"""The factor that converts each joint's position from `JOINT_UNITS` to `DISPLAY_UNITS`."""
EFFORT_UNITS = ("N m", "N m", "N", "N m", "N m", "N m", "N m")
"""The unit of each joint's effort."""
ACTUATOR_NAMES = ("yaw", "pitch", "insertion", "disc_1", "disc_2", "disc_3", "disc_4")
"""The names of the seven actuators: yaw, pitch, insertion and four discs.

The discs are the four motor-driven wheels that move the tool's wrist and jaw through cables. `Instrument.coupling` maps
their angles to those of the tool's joints.
"""
YAW, PITCH, INSERTION, ROLL, WRIST_PITCH, WRIST_YAW, JAW = range(7)
JOINT_SCALE = np.array([1.0, 1.0, 0.1, 1.0, 1.0, 1.0, 1.0])
"""The scale of each joint, for comparing joints that have different units.

0.1 m of insertion counts as 1 rad, because the tip is about that far from the RCM.
"""
LIMIT_OVERSHOOT = 0.02
"""How far a real arm's measured position may be beyond a joint limit: 0.02 rad, or 2 mm for the insertion.

Multiply this number by `JOINT_SCALE` to get the distance for each joint, in rad or m.
"""

GRAVITY = 9.81
"""The acceleration of gravity, in m/s^2."""
HOUSING_HEIGHT = 0.4318
"""The distance from the remote centre of motion up to the top of the tool's shaft at zero insertion, in m."""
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

HOME = (0.0, 0.0, 0.12, 0.0, 0.0, 0.0, 0.0)
"""The joint positions at which the arm is upright with the tool half inserted, in rad (m for the insertion)."""
POINTING_DOWN = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
"""The (3, 3) rotation of the tip in the base frame at q = 0, where the tool points straight down."""
LAST_DH_TO_TIP = np.array([[0.0, -1, 0, 0], [0, 0, 1, 0], [-1, 0, 0, 0], [0, 0, 0, 1]])
"""The (4, 4) pose of the standard tip frame in the last frame of the dVRK's Denavit-Hartenberg (DH) table.

The standard tip frame is the one whose pose the dVRK publishes on its topic `measured_cp`.
"""


class Link(NamedTuple):
    """One rigid link of the arm, with the joint that connects it to its parent link.

    That joint follows one of the seven driven joints. With `q` the driven joints' positions, it moves by `multiplier *
    q[driver]`.
    """

    name: str
    """The link's name."""
    joint: str
    """The name of the joint between the link and its parent."""
    parent: str
    """The name of the parent link, or "base"."""
    driver: int
    """The index, from 0 (yaw) to 6 (jaw), of the motor-driven joint whose motion moves this link's joint."""
    multiplier: float
    """How far this link's joint moves for each unit of motion of the motor-driven joint that it follows.

    For example, it is 0.5 or -0.5 for a finger, which moves by half of the jaw's angle.
    """
    axis: Vector
    """The unit vector along the joint's axis, in the link's frame."""
    anchor: Vector
    """The link's origin in the base frame at q = 0, in m, for a tool whose shaft and wrist have zero length.

    The function `anchors` moves the origins of the wrist's links by a real tool's lengths.
    """

    @property
    def slides(self) -> bool:
        """Whether the link's joint is prismatic. Otherwise it is revolute."""
        return self.driver == INSERTION

    @property
    def mimics(self) -> bool:
        """Whether the link's joint is passive, and follows one of the seven driven joints, like a URDF mimic joint."""
        return self.joint not in JOINT_NAMES


_MINUS_X = (-1.0, 0.0, 0.0)
_MINUS_Y = (0.0, -1.0, 0.0)
_DOWN = (0.0, 0.0, -1.0)
_UP = (0.0, 0.0, 1.0)
_HOUSING = (0.0, 0.0, HOUSING_HEIGHT)

LINKS = (
    Link("yaw_link", "yaw", "base", YAW, 1.0, _MINUS_Y, (0.0, -0.516, 0.0)),
    Link("back_link", "pitch", "yaw_link", PITCH, 1.0, _MINUS_X, (0.0, -0.516, 0.0)),
    Link("front_link", "pitch_front", "yaw_link", PITCH, 1.0, _MINUS_X, (0.0, -0.420, 0.0)),
    Link("bottom_link", "pitch_bottom", "back_link", PITCH, -1.0, _MINUS_X, (0.0, -0.55609, 0.14454)),
    Link("top_link", "pitch_top", "back_link", PITCH, -1.0, _MINUS_X, (0.0, -0.55609, 0.18262)),
    Link("end_link", "pitch_end", "bottom_link", PITCH, 1.0, _MINUS_X, (0.0, -0.04009, 0.14454)),
    Link("insertion_link", "insertion", "end_link", INSERTION, 1.0, _DOWN, _HOUSING),
    Link("counterweight", "weight_slide", "back_link", INSERTION, 1.0, _UP, (0.0, -0.55609, 0.0)),
    Link("roll_link", "roll", "insertion_link", ROLL, 1.0, _DOWN, _HOUSING),
    Link("wrist_pitch_link", "wrist_pitch", "roll_link", WRIST_PITCH, 1.0, _MINUS_X, _HOUSING),
    Link("wrist_yaw_link", "wrist_yaw", "wrist_pitch_link", WRIST_YAW, 1.0, _MINUS_Y, _HOUSING),
    # A URDF can only mimic a joint that moves a link, so the jaw's angle turns a small pulley.
    Link("jaw_pulley", "jaw", "wrist_yaw_link", JAW, 1.0, _MINUS_Y, _HOUSING),
    Link("finger_1", "jaw_finger_1", "wrist_yaw_link", JAW, 0.5, _MINUS_Y, _HOUSING),
    Link("finger_2", "jaw_finger_2", "wrist_yaw_link", JAW, -0.5, _MINUS_Y, _HOUSING),
)
"""The arm's 14 moving links. Each link comes after its parent."""
LINK_NAMES = tuple(link.name for link in LINKS)
N_LINKS = len(LINKS)
TIP_LINK = LINK_NAMES.index("wrist_yaw_link")
"""The index in `LINKS` of the link that carries the tip frame."""

# The fields of `LINKS` as arrays with an entry for each link, which is how compiled code reads them. The base is -1.
PARENT = np.array([-1 if link.parent == "base" else LINK_NAMES.index(link.parent) for link in LINKS])
DRIVER = np.array([link.driver for link in LINKS])
MULTIPLIER = np.array([link.multiplier for link in LINKS])
AXIS = np.array([link.axis for link in LINKS])
SLIDES = np.array([link.slides for link in LINKS])


def chain_to(link: int) -> tuple[int, ...]:
    """Return the indices of the links from the base out to the link with index `link`, which is the last."""
    return () if link < 0 else (*chain_to(int(PARENT[link])), link)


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
    return np.asarray(points - np.vstack([points, np.zeros(3)])[PARENT])
