"""The arm: geometry, parameters, kinematics, dynamics, friction and instruments."""

from .arm import Arm
from .geometry import JOINT_NAMES, POINTING_DOWN
from .instrument import Instrument
from .loading import load_arm
from .parameters import ArmParameters

__all__ = ["JOINT_NAMES", "POINTING_DOWN", "Arm", "ArmParameters", "Instrument", "load_arm"]
