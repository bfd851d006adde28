"""Searching for controller gains that are robust over a family of plants, and verifying them on unseen plants."""

from ..analysis.stability.margins import Requirements
from .assessment import Assessment
from .laws import LawTuning, tune_law
from .plants import PlantFamily
from .search import Budget
from .trial import Penalties
from .tuner import Tuning, try_gains, tune

__all__ = [
    "Assessment",
    "Budget",
    "LawTuning",
    "Penalties",
    "PlantFamily",
    "Requirements",
    "Tuning",
    "try_gains",
    "tune",
    "tune_law",
]
