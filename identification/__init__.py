"""Fitting an arm to recordings, and designing the motion to record."""

from .excitation import Excitation, design_excitation
from .fit import Identification, identify
from .samples import Samples, load_samples
from .scoring import Score, score

__all__ = ["Excitation", "Identification", "Samples", "Score", "design_excitation", "identify", "load_samples", "score"]
