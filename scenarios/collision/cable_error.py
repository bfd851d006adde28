"""An estimate of how far cable-drive error may displace each part of the tool from a planned path."""

import numpy as np

from ...common.arrays import Array
from ...models import Calibration
from ..planning.compensation import compensate
from ..planning.motion import Trajectory
from .checker import CollisionChecker

RESIDUAL_SHARE = 1 / 3
"""The share of a correction that is assumed to remain as error after compensation.

A calibration file does not say how much error its fit left. On Berkeley's arm a quarter is left, in RMS.
"""
_MAX_SAMPLES = 5000
"""The maximum number of samples of a path at which the error is evaluated."""


def cable_error(
    checker: CollisionChecker, path: Trajectory, calibration: Calibration | None, compensation: Calibration | None
) -> Array:
    """Return the largest displacements along `path`, in m, of the shaft, the wrist, and the fingers with their load.

    `calibration` is the cable-drive error that the arm has, and `compensation` is the calibration that the commands are
    corrected with. Either may be None.
    """
    errors = np.zeros(len(checker.parts))
    rows = slice(None, None, len(path.t) // _MAX_SAMPLES + 1)
    if calibration:
        commanded = compensate(checker.arm, path, compensation).q if compensation else path.q
        errors = checker.max_displacement(path.q[rows], calibration.true_joints(commanded[rows]))
    if compensation:
        correction = checker.max_displacement(path.q[rows], compensation.true_joints(path.q[rows]))
        errors = np.maximum(errors, RESIDUAL_SHARE * correction)
    return np.append(errors[:2], errors[2:].max())
