"""Fitting an arm to recordings, holding it against others, and designing the motion to record."""

from .excitation import Excitation, design_excitation
from .fit import Identification, identify
from .samples import Samples, load_samples
from .scoring import Score, score
from .validation import Validation, validate

__all__ = [
    "Excitation",
    "Identification",
    "Samples",
    "Score",
    "Validation",
    "design_excitation",
    "identify",
    "load_samples",
    "score",
    "validate",
]
