"""Fitting a calibration: Gauss-Newton steps, with Cauchy's weights against outliers and a ridge against overfitting.

The ridge's strength is chosen by cross-validation over five stretches of the recording. Neighbouring rows have much the
same error, so rows left out at random would choose too weak a one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array, rms
from ..models import Arm, Calibration, load_arm
from ..models.estimation.calibration import TERMS, Cables
from ..models.geometry import (
    DISPLAY_UNITS,
    INSERTION,
    JAW,
    JOINT_NAMES,
    ROLL,
    SIZE,
    TO_DISPLAY,
    WRIST_PITCH,
    WRIST_YAW,
)
from .pairs import Pair
from .sensing import Joints, Linearised, Tracker

FOLDS = 5
OUTLIER = 6.0
"""Deviations of the noise."""
_LINEAR = np.array([0.01, 0.01, 0.003, 0.2, 0.3, 0.3])
_OTHERS = 0.007 * np.array([0.04, 0.04, 0.01, 0.3, 1.0, 1.0])
"""The usual size of a weight on each joint, in its own unit."""
_KINDS = {"squares": 0.55, "cubes": 1.0, "hysteresis": 1.0, "hysteresis_by_bend": 0.3}
_STRENGTHS = 10.0 ** np.arange(-3, 2.1, 0.5)
_CAUCHY, _STEPS, _CHOOSING_AT = 3.0, 9, (3, 6)
_RESOLVED = 0.015 * SIZE[:JAW]


class Score(NamedTuple):
    """Errors in millimetres for each row that was seen: at the fingertips, or at the point that a tracker follows."""

    pair: Pair
    before: Array
    after: Array
    kept: NDArray[np.bool_]
    """The rows that the figures are of: all for joints, and all but the outliers for a tracker."""

    def summary(self) -> dict[str, float]:
        errors = {"before": self.before[self.kept], "after": self.after[self.kept]}
        found = {f"{name}_rms_mm": rms(error) for name, error in errors.items()}
        return found | {f"{name}_median_mm": float(np.median(error)) for name, error in errors.items()}


@dataclass(frozen=True)
class Fitted:
    """A calibration, with its errors before and after, and what the data could not resolve."""

    calibration: Calibration
    training: Score
    validation: Score | None
    lost: int
    outliers: int
    unresolved: Sequence[str]
    tracker_in_base: Array | None = None
    marker: float = 0.0
    """How far the tracked point was found to be from the tip, along the fingers."""

    @property
    def warning(self) -> str:
        """Empty, unless it removes little of the error."""
        found = (self.validation or self.training).summary()
        if found["after_rms_mm"] <= 0.8 * found["before_rms_mm"] or found["before_rms_mm"] < 0.5:
            return ""
        which = "Is the validation of this tool on this arm?" if self.validation else "Do the files start together?"
        return f"The calibration removes little of the error. {which}"


def calibrate(
    pair: Pair,
    validation: Pair | None = None,
    *,
    arm: Arm | None = None,
    name: str = "calibration",
    description: str = "",
    example: bool = False,
) -> Fitted:
    """`arm` gives the kinematics. `validation` is only scored."""
    arm = arm or load_arm()
    pair.check_motion()
    for each in filter(None, (pair, validation)):
        each.check_joints()
    instrument, discs = arm.parameters.instrument, arm.parameters.instrument.actuators_from_joints()[WRIST_YAW]
    details = {"name": name, "description": description, "example": example, "instrument": instrument.name}
    blank = Calibration.blank(pair.commanded, discs[WRIST_PITCH] / (discs[WRIST_YAW] or np.inf), **details)
    q, terms = pair.commanded[pair.seen], Cables(blank).terms(pair.commanded)[pair.seen]
    sensor = Tracker(arm, pair) if pair.joints is None else Joints(arm, pair)
    matrix, uncertainty, outliers = _solve(sensor, q, terms)
    calibration, tracker = blank.with_matrix(matrix), sensor if isinstance(sensor, Tracker) else None
    marker = tracker.marker if tracker else 0.0
    return Fitted(
        calibration,
        _score(arm, calibration, pair, marker),
        _score(arm, calibration, validation, marker) if validation else None,
        len(pair.commanded) - len(q),
        outliers,
        _unresolved(pair, uncertainty),
        tracker.tracker_in_base if tracker else None,
        marker,
    )


def _solve(sensor: Joints | Tracker, q: Array, terms: Array) -> tuple[Array, Array, int]:
    """The weights, how uncertain they leave each true joint, and the number of outliers."""
    weights, strength, edges = np.zeros((JAW, terms.shape[1])), 1.0, np.linspace(0, len(q), FOLDS + 1).astype(int)
    arm_scale = 0.2 if isinstance(sensor, Tracker) else 1.0
    for step in range(_STEPS):
        found = sensor.linearise(q + terms @ weights.T)
        deviations, trust = _trust(found.residual, sensor.groups)
        folds = [_normal_equations(found, trust, terms, slice(*edges[k : k + 2])) for k in range(FOLDS)]
        now = np.r_[weights.ravel(), sensor.own_values]
        if step in _CHOOSING_AT:
            strength = min(_STRENGTHS, key=lambda s: _left_out_cost(folds, _precision(s, arm_scale, sensor), now))
        precision = _precision(strength, arm_scale, sensor)
        curvature = sum(fold[0] for fold in folds) + np.diag(precision)
        change = _solved(curvature, sum(fold[1] for fold in folds) - precision * now)
        weights += change[: weights.size].reshape(weights.shape)
        sensor.adjust(change[weights.size :])
        if isinstance(sensor, Tracker) and step >= _CHOOSING_AT[0]:
            arm_scale = _rescaled(arm_scale, weights, curvature, precision)
    covariance = _solved(curvature, np.eye(len(now)))[: weights.size, : weights.size].reshape(weights.shape * 2)
    uncertainty = np.sqrt(np.einsum("jajb,ab->j", covariance, terms.T @ terms / len(q)))
    return weights, uncertainty, int((deviations > OUTLIER).any(axis=1).sum())


def _trust(residual: Array, groups: list[list[int]]) -> tuple[Array, Array]:
    """For each measurement: how many deviations of the noise it is off, and its weight."""
    deviations, trust = np.empty((2, *residual.shape))
    for group in groups:
        noise = 1.4826 * np.median(abs(residual[:, group])) + 1e-6
        deviations[:, group] = np.sqrt(np.mean(residual[:, group] ** 2, axis=1, keepdims=True)) / noise
        trust[:, group] = 1 / (1 + (deviations[:, group] / _CAUCHY) ** 2) / noise**2
    return deviations, trust


def _normal_equations(found: Linearised, trust: Array, terms: Array, rows: slice) -> tuple[Array, Array]:
    """J^T W J and J^T W r for these rows. J itself is never formed: it is each joint's effect times each term."""
    x, count, by_both = terms[rows], terms.shape[1], np.concatenate([found.by_joints[rows], found.by_own[rows]], axis=2)
    weighted = (trust[rows, :, None] * by_both).mT
    coupling, pull = weighted @ by_both, (weighted @ found.residual[rows, :, None])[..., 0]
    size = JAW * count
    curvature = np.zeros((size + found.by_own.shape[2],) * 2)
    for i in range(JAW):
        mine = slice(i * count, (i + 1) * count)
        for j in range(i, JAW):
            if coupling[:, i, j].any():
                curvature[mine, j * count : (j + 1) * count] = (x.T * coupling[:, i, j]) @ x
        curvature[mine, size:] = x.T @ coupling[:, i, JAW:]
    curvature[size:, size:] = coupling[:, JAW:, JAW:].sum(axis=0)
    return np.triu(curvature) + np.triu(curvature, 1).T, np.r_[(pull[:, :JAW].T @ x).ravel(), pull[:, JAW:].sum(axis=0)]


def _rescaled(arm_scale: float, weights: Array, curvature: Array, precision: Array) -> float:
    """The size that the data support for the linear terms of the first three joints, by MacKay's (1992) update.

    Over a small range those can stand in for a tracker's frame, and with too much room they wander off with the noise.
    """
    own = (weights.shape[1] * np.arange(ROLL)[:, None] + np.arange(TERMS["linear"])).ravel()
    resolved = np.sum(1 - precision[own] * _solved(curvature, np.eye(len(curvature))[:, own])[own, np.arange(len(own))])
    return float(np.clip(arm_scale * np.sqrt(precision[own] @ weights.ravel()[own] ** 2 / (resolved + 1e-9)), 0.01, 10))


def _precision(strength: float, arm_scale: float, sensor: Joints | Tracker) -> Array:
    linear = np.outer(_LINEAR * np.where(np.arange(JAW) < ROLL, arm_scale, 1.0), np.ones(TERMS["linear"]))
    others = np.outer(_OTHERS, np.repeat([*_KINDS.values()], [TERMS[kind] for kind in _KINDS])) / np.sqrt(strength)
    return np.asarray(np.r_[np.c_[linear, others].ravel() ** -2, sensor.own_precision])


def _left_out_cost(folds: list[tuple[Array, Array]], precision: Array, now: Array) -> float:
    """The weighted squares that each stretch is left with by the fit to the others, but for a constant."""
    curvature, pull, cost = sum(fold[0] for fold in folds) + np.diag(precision), sum(fold[1] for fold in folds), 0.0
    for own_curvature, own_pull in folds:
        change = _solved(curvature - own_curvature, pull - own_pull - precision * now)
        cost += float(change @ (own_curvature @ change - 2 * own_pull))
    return cost


def _solved(curvature: Array, right: Array) -> Array:
    from scipy.linalg import cho_factor, cho_solve

    steadied = curvature + np.diag(1e-11 * np.diag(curvature))  # terms may be alike, and data free of noise
    return np.asarray(cho_solve(cho_factor(steadied, overwrite_a=True, check_finite=False), right, check_finite=False))


def _score(arm: Arm, calibration: Calibration, pair: Pair, marker: float) -> Score:
    """A tracker is registered anew for each set of joints, so that the uncalibrated arm gets its best frame too."""
    errors = []
    for q in (pair.commanded[pair.seen], calibration.true_joints(pair.commanded)[pair.seen]):
        errors.append((Tracker(arm, pair, q, marker) if pair.joints is None else Joints(arm, pair)).error_mm(q))
    kept = errors[1] <= (OUTLIER * np.median(errors[1]) + 1e-3 if pair.joints is None else np.inf)
    return Score(pair, errors[0], errors[1], kept)


def _unresolved(pair: Pair, uncertainty: Array) -> list[str]:
    found = [f"{JOINT_NAMES[j]} hardly moves, so its play and its coupling are unknown." for j in pair.still]
    found += [
        f"The true {JOINT_NAMES[j]} is known only to {uncertainty[j] * TO_DISPLAY[j]:.2g} {DISPLAY_UNITS[j]}: "
        "it hardly moves what was measured."
        for j in np.flatnonzero(uncertainty > _RESOLVED)
    ]
    if pair.joints is None:
        found.append("An offset of yaw cannot be told from a turn of the tracker, and is taken as zero.")
        if np.ptp(pair.commanded[:, :INSERTION], axis=0).min() < 1:
            found.append("Yaw or pitch spans under a radian, so their offsets are hard to tell from the frame.")
    return [*found, "The jaw is not calibrated."]
