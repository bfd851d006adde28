"""The Patient Side Manipulator (PSM) of the dVRK Classic, which holds a surgical instrument.

The base frame has its origin at the remote centre of motion (RCM) and z up. The wrist's links are placed for a tool
whose shaft and wrist have zero length, and `geometry.anchors` moves them by a real tool's lengths. The limits and the
coupling are those of a Large Needle Driver.

The figures come from the dVRK's Denavit-Hartenberg (DH) tables and configuration files (sawIntuitiveResearchKit 2.4),
and for the parallelogram from Wang et al. (RA-L 2019).
"""

import numpy as np

from .description import Actuator, Joint, JointContact, Link, Mechanism
from .psm_shape import PSM_COLLISION, psm_shape

YAW, PITCH, INSERTION, ROLL, WRIST_PITCH, WRIST_YAW, JAW = range(7)
HOUSING_HEIGHT = 0.4318
"""The distance from the remote centre of motion up to the top of the tool's shaft at zero insertion, in m."""

_MINUS_X = (-1.0, 0.0, 0.0)
_MINUS_Y = (0.0, -1.0, 0.0)
_DOWN = (0.0, 0.0, -1.0)
_UP = (0.0, 0.0, 1.0)
_MAST = (0.0, -0.55609, 0.0)
_HOUSING = (0.0, 0.0, HOUSING_HEIGHT)

_LINKS = (
    Link("yaw_link", "yaw", "base", YAW, 1.0, _MINUS_Y, (0.0, -0.516, 0.0)),
    Link("back_link", "pitch", "yaw_link", PITCH, 1.0, _MINUS_X, (0.0, -0.516, 0.0)),
    Link("front_link", "pitch_front", "yaw_link", PITCH, 1.0, _MINUS_X, (0.0, -0.420, 0.0), mimics=True),
    Link("bottom_link", "pitch_bottom", "back_link", PITCH, -1.0, _MINUS_X, (0.0, -0.55609, 0.14454), mimics=True),
    Link("top_link", "pitch_top", "back_link", PITCH, -1.0, _MINUS_X, (0.0, -0.55609, 0.18262), mimics=True),
    Link("end_link", "pitch_end", "bottom_link", PITCH, 1.0, _MINUS_X, (0.0, -0.04009, 0.14454), mimics=True),
    Link("insertion_link", "insertion", "end_link", INSERTION, 1.0, _DOWN, _HOUSING, slides=True),
    Link("counterweight", "weight_slide", "back_link", INSERTION, 1.0, _UP, _MAST, slides=True, mimics=True),
    Link("roll_link", "roll", "insertion_link", ROLL, 1.0, _DOWN, _HOUSING),
    Link("wrist_pitch_link", "wrist_pitch", "roll_link", WRIST_PITCH, 1.0, _MINUS_X, _HOUSING),
    Link("wrist_yaw_link", "wrist_yaw", "wrist_pitch_link", WRIST_YAW, 1.0, _MINUS_Y, _HOUSING),
    # A URDF can only mimic a joint that moves a link, so the jaw's angle turns a small pulley.
    Link("jaw_pulley", "jaw", "wrist_yaw_link", JAW, 1.0, _MINUS_Y, _HOUSING),
    Link("finger_1", "jaw_finger_1", "wrist_yaw_link", JAW, 0.5, _MINUS_Y, _HOUSING, mimics=True),
    Link("finger_2", "jaw_finger_2", "wrist_yaw_link", JAW, -0.5, _MINUS_Y, _HOUSING, mimics=True),
)
_COUPLING = np.eye(7)
_COUPLING[ROLL:, ROLL:] = [(-1.5632, 0, 0, 0), (0, 1.0186, 0, 0), (0, -0.8306, 0.6089, 0.6089), (0, 0, -1.2177, 1.2177)]

PSM = Mechanism(
    name="psm",
    kind="PSM",
    joints=(
        Joint("yaw", lower=-1.588, upper=1.588, speed=1.570796, effort=3.316101),
        Joint("pitch", lower=-0.925025, upper=0.925025, speed=1.570796, effort=3.316101),
        Joint("insertion", lower=0.0, upper=0.24, speed=0.2, effort=9.877926),
        Joint("roll", lower=-4.53786, upper=4.53786, speed=18.849556, effort=0.33),
        Joint("wrist_pitch", lower=-1.39626, upper=1.39626, speed=18.849556, effort=0.25),
        Joint("wrist_yaw", lower=-1.39626, upper=1.39626, speed=18.849556, effort=0.20),
        Joint("jaw", lower=-0.698132, upper=1.39626, speed=18.849556, effort=0.16),
    ),
    links=_LINKS,
    tip_link=[link.name for link in _LINKS].index("wrist_yaw_link"),
    tip_rotation=np.array([[0.0, 1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, -1.0]]),
    home=(0.0, 0.0, 0.12, 0.0, 0.0, 0.0, 0.0),
    actuators=(
        # The name, gear ratio, encoder counts, torque constant, effort, kp, kd and tracking tolerance.
        Actuator("yaw", 56.5, 14400.0, 0.0438, 3.316101, 120.0, 6.0, 0.5),
        Actuator("pitch", 56.5, 14400.0, 0.0438, 3.316101, 120.0, 5.0, 0.5),
        Actuator("insertion", 336.6, 14400.0, 0.0438, 9.877926, 6000.0, 200.0, 0.05),
        # Four discs move the tool's roll, wrist and jaw through cables.
        *(Actuator(f"disc_{k}", 11.71, 4000.0, 0.0438, 0.343642, 6.0, 0.09, 0.6) for k in range(1, 5)),
    ),
    coupling=_COUPLING,
    joint_contacts=(
        JointContact("finger_1", (0, 0, 0, 0, 0, 1, 0.5)),  # against the wrist
        JointContact("finger_2", (0, 0, 0, 0, 0, 1, -0.5)),
        JointContact("jaw", (0, 0, 0, 0, 0, 0, 1)),  # one finger against the other
    ),
    shape=psm_shape(_LINKS),
    collision=PSM_COLLISION,
    takes_instrument=True,
)
"""The PSM Classic."""
