"""The PSM's mechanism: the one source of its geometry, for the kinematics, the dynamics and the URDF.

The base frame has its origin at the remote centre of motion (RCM) and z up. A link's frame has its origin on the
link's joint, and its axes are the base's at q = 0. Units are SI.

Figures: the dVRK's DH tables (sawIntuitiveResearchKit 2.4), and Wang et al. (RA-L 2019) for the parallelogram.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array

Vector = tuple[float, float, float]

JOINT_NAMES = ("yaw", "pitch", "insertion", "roll", "wrist_pitch", "wrist_yaw", "jaw")
JOINT_UNITS = ("rad", "rad", "m", "rad", "rad", "rad", "rad")
DISPLAY_UNITS = ("deg", "deg", "mm", "deg", "deg", "deg", "deg")
TO_DISPLAY = np.array([1e3 if unit == "mm" else 180 / np.pi for unit in DISPLAY_UNITS])
EFFORT_UNITS = ("N m", "N m", "N", "N m", "N m", "N m", "N m")
ACTUATOR_NAMES = ("yaw", "pitch", "insertion", "disc_1", "disc_2", "disc_3", "disc_4")
YAW, PITCH, INSERTION, ROLL, WRIST_PITCH, WRIST_YAW, JAW = range(7)
SIZE = np.array([1.0, 1.0, 0.1, 1.0, 1.0, 1.0, 1.0])
"""Where joints must be compared, 0.1 m of insertion counts as a radian: the tip is about that far from the RCM."""
SLIGHTLY_PAST = 0.02
"""Times `SIZE`: how far past a joint limit a real arm can be recorded."""

GRAVITY = 9.81
HOUSING_HEIGHT = 0.4318
"""From the RCM up to the top of the shaft, at zero insertion."""
RCM_CLEARANCE = 0.045
"""How far the dVRK keeps the wrist from the RCM, where the arm is singular."""

FINGERTIPS = 0.0102
"""From the standard tip, along its z, to where the closed fingers of a Large Needle Driver end."""
FINGER_RADIUS = 0.0006
"""Assumed: a finger is twice this thick, and four times this wide."""

HOME = (0.0, 0.0, 0.12, 0.0, 0.0, 0.0, 0.0)
"""Upright, with the tool half inserted."""
POINTING_DOWN = np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]])
"""The tip's rotation at q = 0."""
LAST_DH_TO_TIP = np.array([[0.0, -1, 0, 0], [0, 0, 1, 0], [-1, 0, 0, 0], [0, 0, 0, 1]])
"""The standard tip frame, the dVRK's `measured_cp`, in the last frame of its DH table."""


class Link(NamedTuple):
    """A link and the joint that carries it, which moves by `multiplier * q[driver]`."""

    name: str
    joint: str
    parent: str
    driver: int
    multiplier: float
    axis: Vector
    anchor: Vector
    """The link's origin in the base frame at q = 0. The wrist's lengths are the instrument's: see `anchors`."""

    @property
    def slides(self) -> bool:
        return self.driver == INSERTION

    @property
    def mimics(self) -> bool:
        return self.joint not in JOINT_NAMES


_X, _Y, _DOWN, _UP = (-1.0, 0.0, 0.0), (0.0, -1.0, 0.0), (0.0, 0.0, -1.0), (0.0, 0.0, 1.0)
_HOUSING = (0.0, 0.0, HOUSING_HEIGHT)

LINKS = (
    Link("yaw_link", "yaw", "base", YAW, 1.0, _Y, (0.0, -0.516, 0.0)),
    Link("back_link", "pitch", "yaw_link", PITCH, 1.0, _X, (0.0, -0.516, 0.0)),
    Link("front_link", "pitch_front", "yaw_link", PITCH, 1.0, _X, (0.0, -0.420, 0.0)),
    Link("bottom_link", "pitch_bottom", "back_link", PITCH, -1.0, _X, (0.0, -0.55609, 0.14454)),
    Link("top_link", "pitch_top", "back_link", PITCH, -1.0, _X, (0.0, -0.55609, 0.18262)),
    Link("end_link", "pitch_end", "bottom_link", PITCH, 1.0, _X, (0.0, -0.04009, 0.14454)),
    Link("insertion_link", "insertion", "end_link", INSERTION, 1.0, _DOWN, _HOUSING),
    Link("counterweight", "weight_slide", "back_link", INSERTION, 1.0, _UP, (0.0, -0.55609, 0.0)),
    Link("roll_link", "roll", "insertion_link", ROLL, 1.0, _DOWN, _HOUSING),
    Link("wrist_pitch_link", "wrist_pitch", "roll_link", WRIST_PITCH, 1.0, _X, _HOUSING),
    Link("wrist_yaw_link", "wrist_yaw", "wrist_pitch_link", WRIST_YAW, 1.0, _Y, _HOUSING),
    # A URDF can only mimic a joint that moves a link, so the jaw's angle turns a small pulley.
    Link("jaw_pulley", "jaw", "wrist_yaw_link", JAW, 1.0, _Y, _HOUSING),
    Link("finger_1", "jaw_finger_1", "wrist_yaw_link", JAW, 0.5, _Y, _HOUSING),
    Link("finger_2", "jaw_finger_2", "wrist_yaw_link", JAW, -0.5, _Y, _HOUSING),
)
LINK_NAMES = tuple(link.name for link in LINKS)
N_LINKS = len(LINKS)
TIP_LINK = LINK_NAMES.index("wrist_yaw_link")

# The table by columns, which is how compiled code reads it. The base is link -1.
PARENT = np.array([-1 if link.parent == "base" else LINK_NAMES.index(link.parent) for link in LINKS])
DRIVER = np.array([link.driver for link in LINKS])
MULTIPLIER = np.array([link.multiplier for link in LINKS])
AXIS = np.array([link.axis for link in LINKS])
SLIDES = np.array([link.slides for link in LINKS])


def chain_to(link: int) -> tuple[int, ...]:
    """The links from the base out to `link`."""
    return () if link < 0 else (*chain_to(int(PARENT[link])), link)


def anchors(shaft_length: float, wrist_length: float) -> Array:
    """Each link's origin in the base frame at q = 0, (14, 3), with an instrument of these lengths."""
    points = np.array([link.anchor for link in LINKS])
    points[DRIVER >= WRIST_PITCH, 2] -= shaft_length
    points[DRIVER >= WRIST_YAW, 2] -= wrist_length
    return points


def offsets_from_parents(points: Array) -> Array:
    """Each link's origin in its parent's frame, (14, 3), from `anchors`."""
    return np.asarray(points - np.vstack([points, np.zeros(3)])[PARENT])
