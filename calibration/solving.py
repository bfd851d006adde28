"""A calibration's weights: Gauss-Newton steps, with Cauchy's weights against outliers and a ridge against overfitting.

The ridge's strength is chosen by cross-validation over five stretches of the recording. Neighbouring rows have much the
same error, so rows left out at random would choose too weak a one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..models.estimation.calibration import TERMS
from ..models.geometry import JAW, ROLL, WRIST_YAW
from .sensing import Joints, Linearised, Tracker

FOLDS = 5
OUTLIER = 6.0
"""Deviations of the noise."""
_LINEAR = np.array([0.01, 0.01, 0.003, 0.2, 0.3, 0.3])
_OTHERS = 0.007 * np.array([0.04, 0.04, 0.01, 0.3, 1.0, 1.0])
"""The usual size of a weight on each joint, in its own unit."""
_KINDS = {"squares": 0.55, "cubes": 1.0, "hysteresis": 1.0, "hysteresis_by_bend": 0.3}
_STRENGTHS = 10.0 ** np.r_[np.arange(-3, 2.1, 0.5), 3, 4, 6]
_LINEAR_STRENGTHS = np.array([1.0, 1e1, 1e2, 1e3, 1e4])
_CAUCHY, _STEPS, _CHOOSING_AT = 3.0, 9, (3, 6)
_STEADYING = 1 + 1e-11
"""Times the curvature's diagonal: terms may be alike, and data free of noise."""


class Ridge(NamedTuple):
    """Times the usual strength: on the terms that are not linear, and on those that are."""

    others: float = 1.0
    linear: float = 1.0


class Solution(NamedTuple):
    weights: Array
    uncertainty: Array
    """Of each true joint."""
    outliers: int
    ridge: Ridge


def solve(sensor: Joints | Tracker, q: Array, terms: Array, ridge: Ridge | None = None) -> Solution:
    """With a `ridge`, none is chosen."""
    weights, strength, edges = (np.zeros((JAW, terms.shape[1])), Ridge(), np.linspace(0, len(q), FOLDS + 1).astype(int))
    arm_scale = 0.2 if isinstance(sensor, Tracker) else 1.0
    for step in range(_STEPS):
        found = sensor.linearise(q + terms @ weights.T)
        deviations, trust = _trust(found.residual, sensor.groups)
        now = np.r_[weights.ravel(), sensor.own_values]
        if step in _CHOOSING_AT and not ridge:
            folds = [_normal_equations(found, trust, terms, slice(*edges[k : k + 2])) for k in range(FOLDS)]
            strength, (curvature, pull) = _chosen(strength, folds, arm_scale, sensor, now), _joined(folds)
        else:
            strength = ridge if ridge and step in _CHOOSING_AT else strength
            curvature, pull = _normal_equations(found, trust, terms, slice(None))
        precision = _precision(strength, arm_scale, sensor)
        curvature[np.diag_indices_from(curvature)] += precision
        change = _solved(curvature, pull - precision * now)
        weights += change[: weights.size].reshape(weights.shape)
        sensor.adjust(change[weights.size :])
        if isinstance(sensor, Tracker) and step >= _CHOOSING_AT[0]:
            arm_scale = _rescaled(arm_scale, weights, curvature, precision)
    covariance = _solved(curvature, np.eye(len(now)))[: weights.size, : weights.size].reshape(weights.shape * 2)
    uncertainty = np.sqrt(np.einsum("jajb,ab->j", covariance, terms.T @ terms / len(q)))
    return Solution(weights, uncertainty, int((deviations > OUTLIER).any(axis=1).sum()), strength)


def _chosen(
    ridge: Ridge, folds: list[tuple[Array, Array]], arm_scale: float, sensor: Joints | Tracker, now: Array
) -> Ridge:
    """A tracker sees the joints only through the tool, so even their linear terms may need holding back."""

    def best(name: str, strengths: Array) -> Ridge:
        once, twice = (_precision(ridge._replace(**{name: strength}), arm_scale, sensor) for strength in (1.0, 2.0))
        costs = _left_out_costs(folds, once, twice > once, strengths, now)
        return ridge._replace(**{name: strengths[costs.argmin()]})

    ridge = best("others", _STRENGTHS)
    return best("linear", _LINEAR_STRENGTHS) if isinstance(sensor, Tracker) else ridge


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
                theirs, block = slice(j * count, (j + 1) * count), (x * coupling[:, i, j, None]).T @ x
                curvature[mine, theirs], curvature[theirs, mine] = block, block.T
        curvature[mine, size:] = x.T @ coupling[:, i, JAW:]
    curvature[size:, :size] = curvature[:size, size:].T
    curvature[size:, size:] = coupling[:, JAW:, JAW:].sum(axis=0)
    return curvature, np.r_[(pull[:, :JAW].T @ x).ravel(), pull[:, JAW:].sum(axis=0)]


def _rescaled(arm_scale: float, weights: Array, curvature: Array, precision: Array) -> float:
    """The size that the data support for the linear terms of the first three joints, by MacKay's (1992) update.

    Over a small range those can stand in for a tracker's frame, and with too much room they wander off with the noise.
    """
    own = (weights.shape[1] * np.arange(ROLL)[:, None] + np.arange(TERMS["linear"])).ravel()
    resolved = np.sum(1 - precision[own] * _solved(curvature, np.eye(len(curvature))[:, own])[own, np.arange(len(own))])
    return float(np.clip(arm_scale * np.sqrt(precision[own] @ weights.ravel()[own] ** 2 / (resolved + 1e-9)), 0.01, 10))


def _precision(ridge: Ridge, arm_scale: float, sensor: Joints | Tracker) -> Array:
    linear = np.outer(_LINEAR * np.where(np.arange(JAW) < ROLL, arm_scale, 1.0), np.ones(TERMS["linear"]))
    others = np.outer(_OTHERS, np.repeat([*_KINDS.values()], [TERMS[kind] for kind in _KINDS])) / np.sqrt(ridge.others)
    linear[ROLL:] /= np.sqrt(ridge.linear)
    if isinstance(sensor, Tracker) and not sensor.along_the_fingers:
        linear[WRIST_YAW, 0] = 1e-8
    return np.asarray(np.r_[np.c_[linear, others].ravel() ** -2, sensor.own_precision])


def _joined(folds: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    return np.asarray(sum(fold[0] for fold in folds)), np.asarray(sum(fold[1] for fold in folds))


def _left_out_costs(
    folds: list[tuple[Array, Array]], precision: Array, varied: NDArray[np.bool_], strengths: Array, now: Array
) -> Array:
    """The weighted squares that each stretch is left with by the fit to the others, but for a constant.

    There is a cost for each of the `strengths`, which multiply the `varied` entries of the precision.
    """
    (curvature, pull), kept, costs = _joined(folds), precision * ~varied, np.zeros(len(strengths))
    curvature[np.diag_indices_from(curvature)] += kept
    for own_curvature, own_pull in folds:
        right = (pull - own_pull - kept * now)[:, None] - np.outer(precision * varied * now, strengths)
        changes = _solved_for_each(curvature - own_curvature, precision * varied, strengths, right)
        costs += np.einsum("ik,ik->k", changes, own_curvature @ changes - 2 * own_pull[:, None])
    return costs


def _solved_for_each(curvature: Array, diagonal: Array, strengths: Array, right: Array) -> Array:
    """Column k solves (curvature + strengths[k] diag(diagonal)) x = right[:, k], in a few times the time of one.

    The unknowns with a zero in `diagonal` are eliminated. One rotation then makes every system tridiagonal.
    """
    from scipy.linalg import lapack, solve_banded

    varied, kept, size = np.flatnonzero(diagonal), np.flatnonzero(diagonal == 0), np.sqrt(diagonal[diagonal > 0, None])
    across, rest = curvature[kept][:, varied], curvature[varied][:, varied]
    followers, alone = np.hsplit(_solved(curvature[kept][:, kept], np.c_[across, right[kept]]), [len(varied)])
    rest[np.diag_indices_from(rest)] *= _STEADYING
    rest -= across.T @ followers
    rest /= size * size.T
    mirrors, middle, beside, scales, _ = lapack.dsytrd(rest.T, lower=True, lwork=32 * len(rest), overwrite_a=True)
    mirrors, found = np.asfortranarray(mirrors[1:, :-1]), (right[varied] - across.T @ alone) / size
    found[1:] = lapack.dormqr("L", "T", mirrors, scales, found[1:], len(strengths))[0]
    for column, strength in zip(found.T, strengths, strict=True):
        column[:] = solve_banded((1, 1), [np.r_[0, beside], middle + strength, np.r_[beside, 0]], column)
    found[1:] = lapack.dormqr("L", "N", mirrors, scales, found[1:], len(strengths))[0]
    solutions = np.empty(right.shape)
    solutions[varied], solutions[kept] = found / size, alone - followers @ (found / size)
    return solutions


def _solved(curvature: Array, right: Array) -> Array:
    from scipy.linalg import lapack

    steadied = curvature.copy()
    steadied[np.diag_indices_from(steadied)] *= _STEADYING
    _, solution, failure = lapack.dposv(steadied.T, right, lower=True, overwrite_a=True)  # as LAPACK lays it out
    if failure:
        raise np.linalg.LinAlgError("The curvature is not positive definite.")
    return np.asarray(solution)
