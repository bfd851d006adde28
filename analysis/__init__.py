"""Metrics, margins, plots, reports, exports and workspace maps."""

from .linear import StateSpace, linearise
from .margins import Margins, Requirements
from .metrics import Metrics, measure
from .response import Response, measure_response
from .saving import record, save_run

__all__ = [
    "Margins",
    "Metrics",
    "Requirements",
    "Response",
    "StateSpace",
    "linearise",
    "measure",
    "measure_response",
    "record",
    "save_run",
]
