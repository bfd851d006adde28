"""The real arm through CRTK: the backend, its guard, and a simulated PSM that dVRK programs can drive."""

import sys
from importlib import import_module

from . import transports as transport
from .client.backend import DvrkBackend
from .client.inspection import Inspection, inspect_arm
from .served.quirks import Quirks
from .served.server import serve
from .transports import Address

__all__ = ["Address", "DvrkBackend", "Inspection", "Quirks", "inspect_arm", "serve"]

# Programs also import these modules from here, as in `psmlab.hardware.topics`.
_ALSO_HERE = {
    "client": ("approach", "backend", "guard", "inspection", "rehearsal", "remote_arm"),
    "served": ("moves", "operating", "reporting", "server", "virtual_psm"),
    "transports": ("crtk_client", "dds", "dds_types", "messages", "topics"),
}
sys.modules[f"{__name__}.transport"] = transport
for _folder, _modules in _ALSO_HERE.items():
    for _name in _modules:
        sys.modules[f"{__name__}.{_name}"] = globals()[_name] = import_module(f".{_folder}.{_name}", __name__)
