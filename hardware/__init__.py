"""The real arm through CRTK: the backend, its guard, and a simulated PSM that dVRK programs can drive."""

from ..common.aliases import keep_old_paths
from .client.backend import DvrkBackend
from .client.inspection import Inspection, inspect_arm
from .served.quirks import Quirks
from .served.scene_server import serve_scene
from .served.server import serve
from .transports import Address

__all__ = ["Address", "DvrkBackend", "Inspection", "Quirks", "inspect_arm", "serve", "serve_scene"]
keep_old_paths(__name__)
