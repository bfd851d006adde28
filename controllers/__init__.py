"""The controller interface, and the built-in controllers, each in a file of its own."""

from .active_inference import ActiveInference
from .base import Controller, Reference, State
from .computed_torque import ComputedTorque
from .feedforward import Feedforward
from .gains import BaseGains, GainsFile, PerJoint, Unit, Untuned
from .ik import InverseKinematics
from .impedance import Impedance
from .loading import BUILT_IN, load_controller
from .pid import Pid

__all__ = [
    "BUILT_IN", "ActiveInference", "BaseGains", "ComputedTorque", "Controller", "Feedforward", "GainsFile", "Impedance",
    "InverseKinematics", "PerJoint", "Pid", "Reference", "State", "Unit", "Untuned", "load_controller",
]  # fmt: skip
