"""The real arm through CRTK: the backend, its guard, and a simulated PSM that dVRK programs can drive."""

import sys

from ..common.aliases import also_at_top
from . import transports as transport
from .client.backend import DvrkBackend
from .client.inspection import Inspection, inspect_arm
from .served.quirks import Quirks
from .served.server import serve
from .transports import Address

__all__ = ["Address", "DvrkBackend", "Inspection", "Quirks", "inspect_arm", "serve"]

# Programs also import these modules from here, as in `psmlab.hardware.topics`.
sys.modules[f"{__name__}.transport"] = transport
also_at_top(
    __name__,
    {
        "client": ("approach", "backend", "guard", "inspection", "rehearsal", "remote_arm"),
        "served": ("moves", "operating", "reporting", "server", "virtual_psm"),
        "transports": ("crtk_client", "dds", "dds_types", "messages", "topics"),
    },
)
