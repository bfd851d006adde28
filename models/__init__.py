"""The arm: geometry, parameters, kinematics, dynamics, friction and instruments."""

from .arm import Arm, TipState, pose_error
from .friction_tracker import FrictionTracker
from .geometry import JOINT_NAMES, POINTING_DOWN
from .instrument import Instrument
from .loading import load_arm
from .observer import MomentumObserver
from .parameters import ArmParameters

__all__ = [
    "JOINT_NAMES",
    "POINTING_DOWN",
    "Arm",
    "ArmParameters",
    "FrictionTracker",
    "Instrument",
    "MomentumObserver",
    "TipState",
    "load_arm",
    "pose_error",
]
