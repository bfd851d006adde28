"""Shaping a reference through the inverse of a calibration, so that the true joints follow the path.

The exact inverse would jump across the play at each reversal. So the correction c is the smooth answer to

    c = blur(command - true(command)),        command = path + c,

found by iteration. The blur is a Gaussian in time, so the motor crosses the play in about a third of a second, and
starts to do so before the path turns.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import LimitError
from ...models import Arm, Calibration
from .feasibility import check_positions, check_speeds, telling_rows
from .motion import LONG, Trajectory, in_pieces
from .timing import Progress

BLUR = 0.08
"""Seconds: the Gaussian's deviation."""
_STEP, _ROUNDS, _RELAXATION = 0.02, 40, 0.7


def compensate(arm: Arm, path: Trajectory, calibration: Calibration) -> Trajectory:
    """The trajectory to command, with `path` as its `goal`. Raises `LimitError` if that no longer fits the arm."""
    from scipy.interpolate import CubicSpline

    t = np.linspace(0, path.t[-1], max(4, math.ceil(path.t[-1] / _STEP) + 1))
    correction = CubicSpline(t, _correction(path.at(t).s, calibration, BLUR / t[1]), bc_type="clamped")
    sample = partial(_corrected, path, correction)
    q, dq, ddq = sample(path.t) if len(path.t) <= LONG else in_pieces(sample, path.t)
    shaped = replace(path, q=q, dq=dq, ddq=ddq, goal=path)
    rows = telling_rows(arm, shaped)
    try:
        check_positions(arm, path.t[rows], q[rows], tip_path=False)
        check_speeds(arm, path.t[rows], dq[rows], lambda: "Give it more time with --duration, or a lower --share.")
    except LimitError as error:
        raise LimitError(f"Compensation takes the motors further than the path goes. {error}") from None
    return shaped


def _correction(goal: Array, calibration: Calibration, blur: float) -> Array:
    """Where a fit makes the play wider than the motion that crosses it, rounds can get worse; so keep the best."""
    from scipy.ndimage import gaussian_filter1d

    correction = np.zeros_like(goal) + goal[0] - calibration.true_joints(goal[0])
    best, least = correction, math.inf
    for _ in range(_ROUNDS):
        true = calibration.true_joints(goal + correction)
        if (error := float(np.linalg.norm(true - goal))) < least:
            best, least = correction, error
        wanted = gaussian_filter1d(goal + correction - true, blur, axis=0, mode="mirror", truncate=5)
        correction = correction + _RELAXATION * (wanted - correction)
    return np.asarray(best)


def _corrected(path: Trajectory, correction: Any, t: Array) -> Progress:
    return Progress(*(signal + correction(t, order) for order, signal in enumerate(path.at(t))))
