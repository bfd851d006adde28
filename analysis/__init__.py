"""Metrics, plots, reports, exports and workspace maps."""

from .metrics import Metrics, measure
from .saving import record, save_run

__all__ = ["Metrics", "measure", "record", "save_run"]
