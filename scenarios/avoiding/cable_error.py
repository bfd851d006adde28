"""How far the cables may put each part of the tool from where a path has it."""

import numpy as np

from ...common.arrays import Array
from ...models import Calibration
from ..planning.compensation import compensate
from ..planning.motion import Trajectory
from .surroundings import Surroundings

LEFT = 1 / 3
"""Of a correction: what is taken to be left after it, as a calibration file does not say. On Berkeley's arm a quarter
is left, in RMS."""
_SAMPLES = 5000


def cable_error(
    around: Surroundings, path: Trajectory, calibration: Calibration | None, compensation: Calibration | None
) -> Array:
    """The most along the path, for the shaft, the wrist, and the fingers with what they hold."""
    errors, rows = np.zeros(len(around.parts)), slice(None, None, len(path.t) // _SAMPLES + 1)
    if calibration:
        sent = compensate(around.arm, path, compensation).q if compensation else path.q
        errors = around.furthest_apart(path.q[rows], calibration.true_joints(sent[rows]))
    if compensation:
        correction = around.furthest_apart(path.q[rows], compensation.true_joints(path.q[rows]))
        errors = np.maximum(errors, LEFT * correction)
    return np.append(errors[:2], errors[2:].max())
