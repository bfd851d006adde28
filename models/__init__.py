"""The arm: geometry, parameters, kinematics, dynamics, friction and instruments."""

from .arm import Arm, TipState, pose_error
from .calibration import Calibration, load_calibration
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
    "Calibration",
    "FrictionTracker",
    "Instrument",
    "MomentumObserver",
    "TipState",
    "load_arm",
    "load_calibration",
    "pose_error",
]
