"""The real arm through CRTK: the backend, its guard, a simulated PSM for dVRK programs, and physics for the dVRK."""

from ..common.aliases import keep_old_paths
from .client.backend import DvrkBackend
from .client.inspection import Inspection, inspect_arm
from .physics.actuators import SimulatedActuators
from .physics.server import serve_physics
from .served.quirks import Quirks
from .served.scene_server import serve_scene
from .served.server import serve
from .transports import Address

__all__ = [
    "Address",
    "DvrkBackend",
    "Inspection",
    "Quirks",
    "SimulatedActuators",
    "inspect_arm",
    "serve",
    "serve_physics",
    "serve_scene",
]
keep_old_paths(__name__)
