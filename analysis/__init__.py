"""Analysis of runs and control loops: metrics, stability margins, plots, reports, exports and workspace maps."""

from ..common.aliases.functions import measure_scene, record_scene, save_scene_run
from .coupled.response import TeleoperationResponse, measure_teleoperation
from .measuring.metrics import Metrics, measure
from .reports.saved_plots import saving_plots
from .saving import record, save_run
from .stability.linear import StateSpace, linearise
from .stability.margins import Margins, Requirements
from .stability.response import Response, measure_response

__all__ = [
    "Margins", "Metrics", "Requirements", "Response", "StateSpace", "TeleoperationResponse", "linearise", "measure",
    "measure_response", "measure_scene", "measure_teleoperation", "record", "record_scene", "save_run",
    "save_scene_run", "saving_plots",
]  # fmt: skip
