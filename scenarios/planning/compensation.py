"""Correcting a reference for cable-drive error, so that the true joints follow the path.

The exact inverse of a calibration would jump across the backlash at each reversal. So the correction c is the smooth
solution of

    c = blur(command - true(command)),        command = path + c,

which is found by iteration. The blur is a Gaussian in time, so the motor crosses the backlash in about a third of a
second, and starts to do so before the path reverses.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import LimitError
from ...models import Arm, Calibration
from .feasibility import check_positions, check_speeds, critical_rows
from .motion import Trajectory, sample_all
from .timing import Progress

SMOOTHING_TIME = 0.08
"""The standard deviation, in seconds, of the Gaussian that smooths a path's correction for cable-drive error."""
_TIME_STEP = 0.02
"""The largest time between two samples of a path's correction for cable-drive error, in seconds."""
_ITERATIONS = 40
"""The number of fixed-point iterations that solve for a path's correction for cable-drive error."""
_RELAXATION = 0.7
"""The fraction of each fixed-point update that is applied while solving for the correction for cable-drive error."""


def compensate(arm: Arm, path: Trajectory, calibration: Calibration) -> Trajectory:
    """Return `path` corrected for cable-drive error, so that commanding the result makes the real joints follow `path`.

    `calibration` models that error: how the real joints differ from what the motors' encoders report. The result keeps
    the uncorrected `path` as its `goal`.

    Raises:
        LimitError: The corrected trajectory is beyond the arm's joint limits or speed limits.
    """
    from scipy.interpolate import CubicSpline

    t = np.linspace(0, path.t[-1], max(4, math.ceil(path.t[-1] / _TIME_STEP) + 1))
    correction = CubicSpline(t, _correction(path.at(t).s, calibration, SMOOTHING_TIME / t[1]), bc_type="clamped")
    sample = partial(_corrected, path, correction)
    q, dq, ddq = sample_all(sample, path.t, arm.mechanism.roll)
    shaped = replace(path, q=q, dq=dq, ddq=ddq, goal=path)
    rows = critical_rows(arm, shaped)
    try:
        check_positions(arm, path.t[rows], q[rows], tip_path=False)
        check_speeds(arm, path.t[rows], dq[rows], lambda: "Give it more time with --duration, or a lower --share.")
    except LimitError as error:
        raise LimitError(
            "Compensation takes the motors further than the path goes, to correct for cable-drive error, and that "
            f"exceeds a limit. {error} Alternatively, leave out --compensate to follow the uncorrected path."
        ) from None
    return shaped


def _correction(goal: Array, calibration: Calibration, blur: float) -> Array:
    """Return the (n, 7) offsets to add to the joint positions `goal` to cancel the cable-drive error of `calibration`.

    The offsets are found by iteration, and smoothed by a Gaussian whose standard deviation is `blur` samples. Where the
    backlash is wider than a joint's motion, later iterations can be worse than earlier ones. So the iteration that
    brings the real joints nearest to `goal` is returned.
    """
    from scipy.ndimage import gaussian_filter1d

    correction = np.zeros_like(goal) + goal[0] - calibration.true_joints(goal[0])
    best, best_error = correction, math.inf
    for _ in range(_ITERATIONS):
        true = calibration.true_joints(goal + correction)
        error = float(np.linalg.norm(true - goal))
        if error < best_error:
            best, best_error = correction, error
        wanted = gaussian_filter1d(goal + correction - true, blur, axis=0, mode="mirror", truncate=5)
        correction = correction + _RELAXATION * (wanted - correction)
    return np.asarray(best)


def _corrected(path: Trajectory, correction: Any, t: Array) -> Progress:
    """Return the joint positions of `path` plus the offsets that cancel cable-drive error, at the times `t` in seconds.

    `correction` is a spline that gives those offsets. The velocities and accelerations of the sum are returned too.
    """
    return Progress(*(signal + correction(t, order) for order, signal in enumerate(path.at(t))))
