"""System identification: fitting an arm to recordings, validating it on others, and designing a motion to record."""

from .evidence.samples import Samples, load_samples
from .excitation import Excitation, design_excitation
from .fitting.fit import Identification, identify
from .fitting.scoring import Score, score
from .validating.validation import Validation, validate

__all__ = [
    "Excitation", "Identification", "Samples", "Score", "Validation", "design_excitation", "identify", "load_samples",
    "score", "validate",
]  # fmt: skip
