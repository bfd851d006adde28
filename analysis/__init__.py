"""Metrics, plots, reports, exports and workspace maps."""

from .metrics import Metrics, measure
from .saving import save_run

__all__ = ["Metrics", "measure", "save_run"]
