"""Real and simulated dVRK arms, reached through CRTK (the Collaborative Robotics Toolkit's ROS topics).

- `DvrkBackend` runs an experiment on a real PSM, and `inspect_arm` checks an arm without moving it.
- `RealMaster` lets a real MTM, or any other CRTK device, drive a simulated PSM in `psmlab.teleoperation`.
- `serve` and `serve_scene` put simulated arms on the dVRK's topics, for programs that were written for a real one.
- `serve_physics` runs the real dVRK software on psmlab's physics.
"""

from .client.backend import DvrkBackend
from .client.inspection import Inspection, inspect_arm
from .master.real_master import RealMaster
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
    "RealMaster",
    "SimulatedActuators",
    "inspect_arm",
    "serve",
    "serve_physics",
    "serve_scene",
]
