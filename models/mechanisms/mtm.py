"""The Master Tool Manipulator (MTM) of the dVRK, which the operator holds. A console has a right one and a left one.

The base frame has its origin at the shoulder and z up. At q = 0 the upper arm hangs down, and the forearm points along
-y. The tip frame is the one of the dVRK's `local/measured_cp`, with its origin where the wrist's four axes meet. The
gripper has no motor, and is not one of the joints.

The figures come from MTMR.json, MTML.json and sawControllersPID-MTM.json of sawIntuitiveResearchKit 2.4, and for the
parallelogram and the spring from Wang et al. (RA-L 2019).
"""

import math
from dataclasses import replace

import numpy as np

from .description import Actuator, CrankSpring, Joint, JointContact, Link, Mechanism
from .mtm_shape import mtm_collision, mtm_shape
from .parts import mirrored

OUTER_YAW, SHOULDER, ELBOW, PLATFORM, WRIST_PITCH, WRIST_YAW, WRIST_ROLL = range(7)
UPPER_ARM = 0.2794
"""The distance from the shoulder's axis to the elbow's, in m."""
FOREARM = 0.3645
"""The distance from the elbow's axis to the platform's, in m."""
WRIST_HEIGHT = 0.1506
"""The distance along the platform's axis from the forearm to the centre of the wrist, in m."""
CRANK = 0.1
"""The length of the parallelogram's crank, which turns on the shoulder's axis parallel to the forearm, in m."""

_MINUS_X = (-1.0, 0.0, 0.0)
_Y = (0.0, 1.0, 0.0)
_UP = (0.0, 0.0, 1.0)
_SHOULDER = (0.0, 0.0, 0.0)
_WRIST = (0.0, -FOREARM, WRIST_HEIGHT - UPPER_ARM)
_SPEED = math.pi / 2

_LINKS = (
    Link("outer_yaw_link", "outer_yaw", "base", OUTER_YAW, 1.0, _UP, _SHOULDER),
    Link("upper_arm", "shoulder_pitch", "outer_yaw_link", SHOULDER, 1.0, _MINUS_X, _SHOULDER),
    Link("forearm", "elbow_pitch", "upper_arm", ELBOW, 1.0, _MINUS_X, (0.0, 0.0, -UPPER_ARM)),
    # Pinocchio reads sibling joints in alphabetical order, and needs a mimic joint to come after its driver.
    Link("crank", "elbow_pitch_crank", "upper_arm", ELBOW, 1.0, _MINUS_X, _SHOULDER, mimics=True),
    Link("rod", "elbow_pitch_rod", "crank", ELBOW, -1.0, _MINUS_X, (0.0, -CRANK, 0.0), mimics=True),
    Link("platform", "wrist_platform", "forearm", PLATFORM, 1.0, _UP, (0.0, -FOREARM, -UPPER_ARM)),
    Link("wrist_pitch_link", "wrist_pitch", "platform", WRIST_PITCH, 1.0, _MINUS_X, _WRIST),
    Link("wrist_yaw_link", "wrist_yaw", "wrist_pitch_link", WRIST_YAW, 1.0, _UP, _WRIST),
    Link("handle", "wrist_roll", "wrist_yaw_link", WRIST_ROLL, 1.0, _Y, _WRIST),
)
_RIGHT_SHAPE = mtm_shape(_LINKS)
_LEFT_SHAPE = {name: [mirrored(part) for part in parts] for name, parts in _RIGHT_SHAPE.items()}
_COUPLING = np.eye(7)
_COUPLING[ELBOW, SHOULDER] = -1.0
_COUPLING[PLATFORM, [SHOULDER, ELBOW]] = 0.6697, -0.6697

MTMR = Mechanism(
    name="mtmr",
    kind="MTM",
    joints=(
        Joint("outer_yaw", lower=-1.13446, upper=0.698132, speed=_SPEED, effort=1.86082986),
        Joint("shoulder_pitch", lower=-0.31416, upper=1.13446, speed=_SPEED, effort=3.21661506),
        Joint("elbow_pitch", lower=-0.872665, upper=0.610865, speed=_SPEED, effort=1.95978284),
        Joint("wrist_platform", lower=-1.6580, upper=3.5779, speed=_SPEED, effort=0.30901338),
        Joint("wrist_pitch", lower=-1.6580, upper=3.2288, speed=_SPEED, effort=0.09684378),
        Joint("wrist_yaw", lower=-0.785398, upper=0.785398, speed=_SPEED, effort=0.09684378),
        Joint("wrist_roll", lower=-8.37758, upper=7.85398, speed=math.tau, effort=0.02287592),
    ),
    links=_LINKS,
    tip_link=len(_LINKS) - 1,
    tip_rotation=np.array([[0.0, 1.0, 0.0], [0.0, 0.0, 1.0], [1.0, 0.0, 0.0]]),
    home=(0.0, 0.25, -0.1, 0.0, 0.0, 0.0, 0.0),
    actuators=(
        # The name, gear ratio, encoder counts, torque constant, effort, kp, kd and tracking tolerance.
        Actuator("outer_yaw", 63.41, 4000.0, 0.0438, 1.86082986, 100.0, 10.0, 0.2),
        Actuator("shoulder_pitch", 49.88, 4000.0, 0.0438, 1.46377848, 80.0, 5.0, 0.2),
        Actuator("elbow_pitch", 59.73, 4000.0, 0.0438, 1.75283658, 80.0, 5.0, 0.2),
        Actuator("wrist_platform", 10.53, 4000.0, 0.0438, 0.30901338, 3.0, 0.35, 0.2),
        Actuator("wrist_pitch", 33.16, 64.0, 0.00495, 0.09684378, 1.0, 0.028, 0.5),
        Actuator("wrist_yaw", 33.16, 64.0, 0.00495, 0.09684378, 0.4, 0.015, 0.5, dead_band=0.015),
        Actuator("wrist_roll", 16.58, 64.0, 0.00339, 0.02287592, 0.15, 0.005, 0.5, dead_band=0.02),
    ),
    coupling=_COUPLING,
    joint_contacts=(JointContact("elbow", (0, 0, 1, 0, 0, 0, 0)), JointContact("platform", (0, 0, 0, 1, 0, 0, 0))),
    spare_joint=PLATFORM,
    springs=(CrankSpring(WRIST_PITCH, radius=0.0075, distance=0.1035, rest_length=0.0613, phase=math.radians(203)),),
    cable_joints=(PLATFORM,),
    shape=_RIGHT_SHAPE,
    collision=mtm_collision(_RIGHT_SHAPE),
)
"""The right MTM."""


def _mirrored_limits(joint: Joint) -> Joint:
    """Return a joint whose range is the mirror image of that of `joint`."""
    return joint._replace(lower=-joint.upper, upper=-joint.lower)


MTML = replace(
    MTMR,
    name="mtml",
    joints=(
        _mirrored_limits(MTMR.joints[OUTER_YAW]),
        MTMR.joints[SHOULDER]._replace(lower=-0.261799),
        MTMR.joints[ELBOW],
        _mirrored_limits(MTMR.joints[PLATFORM]),
        *MTMR.joints[WRIST_PITCH:],
    ),
    shape=_LEFT_SHAPE,
    collision=mtm_collision(_LEFT_SHAPE),
)
"""The left MTM. It has the kinematics of the right one, with other limits and the mirror image of its shape."""
MIRROR_SIGNS = np.array([-1.0, 1.0, 1.0, -1.0, 1.0, -1.0, -1.0])
"""The factors that turn the joint positions of one MTM into those of its mirror image in the plane x = 0."""
