"""An estimate of how far cable-drive error may displace each part of the tool from a planned path."""

import numpy as np

from ...common.arrays import Array
from ...models import Calibration
from ..planning.compensation import compensate
from ..planning.motion import Trajectory
from .checker import CollisionChecker

RESIDUAL_SHARE = 1 / 3
"""The cable-drive error that is assumed to remain after compensation, as a fraction of the correction that is applied.

The fraction must be assumed, because a calibration file does not record its residual error. For comparison, the
calibration of UC Berkeley's arm leaves a quarter of the error, in RMS.
"""
_MAX_SAMPLES = 5000
"""The most samples of a planned path at which the tool's displacement by cable-drive error is evaluated."""


def cable_error(
    checker: CollisionChecker, path: Trajectory, calibration: Calibration | None, compensation: Calibration | None
) -> Array:
    """Estimate how far the error of the arm's cable drives may displace the tool from the planned `path`.

    The result has three largest displacements, in m: of the shaft, of the wrist, and of the fingers together with any
    object that they hold. `calibration` describes the cable-drive error that the arm has. `compensation` is the
    calibration that is used to correct the commands. Either may be None.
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
