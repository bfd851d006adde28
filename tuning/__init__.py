"""Searching for gains that hold over a family of plants, and proving that they do."""

from ..analysis.margins import Requirements
from .plants import PlantFamily
from .search import Budget
from .trial import Penalties
from .tuner import Tuning, tune

__all__ = ["Budget", "Penalties", "PlantFamily", "Requirements", "Tuning", "tune"]
