"""The Endoscopic Camera Manipulator (ECM) of the dVRK Classic, which holds the endoscope.

It has no dynamics, because we have no recording of an ECM. The base frame has its origin at the remote centre of motion
(RCM), as a PSM's has. The tip frame is that of a camera that looks along the shaft: z is along the line of sight, y is
up in the picture, and x is to the left.

The figures come from share/kinematic/ECM.json and mtsIntuitiveResearchKitECM.cpp of sawIntuitiveResearchKit 2.4, and
the parallelogram's pivots from jhu-dvrk/dvrk_model 2.4.0.
"""

import math

import numpy as np

from .description import Joint, Link, Mechanism
from .ecm_shape import ECM_COLLISION, ecm_shape

CAMERA_OFFSET = 0.3829 - 0.3822
"""How far the endoscope's camera is past the remote centre of motion, along the shaft, at zero insertion, in m."""
_RCM = (0.0, 0.0, 0.0)
_DOWN = (0.0, 0.0, -1.0)
_MINUS_X = (-1.0, 0.0, 0.0)
_LINKS = (
    Link("yaw_link", "yaw", "base", 0, 1.0, (0.0, -1.0, 0.0), _RCM),
    Link("front_link", "pitch", "yaw_link", 1, 1.0, _MINUS_X, (0.0, -0.3404, 0.0)),
    Link("back_link", "pitch_back", "yaw_link", 1, 1.0, _MINUS_X, (0.0, -0.377, -0.0099), mimics=True),
    Link("bottom_link", "pitch_bottom", "front_link", 1, -1.0, _MINUS_X, (0.0, -0.4434, 0.2867), mimics=True),
    Link("top_link", "pitch_top", "front_link", 1, -1.0, _MINUS_X, (0.0, -0.4489, 0.3241), mimics=True),
    Link("end_link", "pitch_end", "bottom_link", 1, 1.0, _MINUS_X, (0.0, -0.103, 0.2867), mimics=True),
    Link("insertion_link", "insertion", "end_link", 2, 1.0, _DOWN, _RCM, slides=True),
    Link("endoscope", "roll", "insertion_link", 3, 1.0, _DOWN, (0.0, 0.0, -CAMERA_OFFSET)),
)

ECM = Mechanism(
    name="ecm",
    kind="ECM",
    joints=(
        Joint("yaw", lower=-1.5708, upper=1.5708, speed=math.radians(30), effort=26.93208),
        Joint("pitch", lower=-0.76794, upper=1.1344, speed=math.radians(30), effort=26.93208),
        Joint("insertion", lower=0.0, upper=0.255, speed=0.06, effort=80.6589483),
        Joint("roll", lower=-1.552, upper=1.552, speed=math.radians(30), effort=0.87658808),
    ),
    links=_LINKS,
    tip_link=len(_LINKS) - 1,
    tip_rotation=np.diag([1.0, -1.0, -1.0]),
    home=(0.0, 0.0, 0.0, 0.0),
    shape=ecm_shape(_LINKS),
    collision=ECM_COLLISION,
)
"""The ECM Classic."""
