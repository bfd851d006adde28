"""The real arm through CRTK: the backend, its guard, and a simulated PSM that dVRK programs can drive."""

from .backend import DvrkBackend
from .inspection import Inspection, inspect_arm
from .server import serve
from .transport import Address
from .virtual_psm import Quirks

__all__ = ["Address", "DvrkBackend", "Inspection", "Quirks", "inspect_arm", "serve"]
