"""The solver for a calibration's weights: Gauss-Newton, with Cauchy weights for outliers and a ridge for overfitting.

The ridge's strength is chosen by cross-validation over five consecutive segments of the recording. Neighbouring rows
have much the same error, so leaving rows out at random would choose too weak a ridge.

Here `hessian` is J^T W J, and `gradient` is J^T W r, which points down the cost. The unknowns are the weights, joint by
joint, and then the sensor's own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..models.estimation.calibration import TERMS
from ..models.geometry import JAW, ROLL, WRIST_YAW
from .sensor_models import JointSensor, Linearised, Tracker

FOLDS = 5
"""The number of segments into which a recording is cut, to choose the regularisation by cross-validation."""
OUTLIER_THRESHOLD = 6.0
"""The residual above which a calibration measurement is an outlier, in standard deviations of the noise.

The error statistics of a tracked marker use this number too: they leave out rows whose position error is more than this
many times the median error.
"""
_LINEAR_PRIOR_STD = np.array([0.01, 0.01, 0.003, 0.2, 0.3, 0.3])
"""The prior standard deviation of the weights of a calibration's constant and linear terms.

There is a value for each of the six corrected joints, in rad (m for the insertion).
"""
_NONLINEAR_PRIOR_STD = 0.007 * np.array([0.04, 0.04, 0.01, 0.3, 1.0, 1.0])
"""The prior standard deviation of the weights of a calibration's quadratic, cubic and hysteresis terms.

There is a value for each of the six corrected joints, in rad (m for the insertion).
"""
_PRIOR_SCALE_BY_KIND = {"squares": 0.55, "cubes": 1.0, "hysteresis": 1.0, "hysteresis_by_bend": 0.3}
"""The relative prior standard deviation of each kind of nonlinear calibration term, such as "squares".

Each value multiplies the per-joint standard deviations in `_NONLINEAR_PRIOR_STD`.
"""
_NONLINEAR_STRENGTHS = 10.0 ** np.r_[np.arange(-3, 2.1, 0.5), 3, 4, 6]
"""The regularisation strengths that cross-validation tries for a calibration's nonlinear terms (`Ridge.others`)."""
_LINEAR_STRENGTHS = np.array([1.0, 1e1, 1e2, 1e3, 1e4])
"""The regularisation strengths that cross-validation tries for the wrist joints' linear terms (`Ridge.linear`).

They are tried only if the measurements are of a tracked marker.
"""
_CAUCHY_SCALE = 3.0
"""The residual at which a measurement's weight is halved, in standard deviations of the noise."""
_ITERATIONS = 9
"""The number of Gauss-Newton iterations."""
_RIDGE_ITERATIONS = (3, 6)
"""The Gauss-Newton iterations, counted from zero, in which the strength of the regularisation is chosen."""
_DIAGONAL_FACTOR = 1 + 1e-11
"""A factor just above one, by which the Hessian's diagonal is multiplied to keep it positive definite.

It is needed if some of the calibration's terms are nearly collinear and the data have no noise.
"""


class Ridge(NamedTuple):
    """How strongly a calibration fit pulls its weights toward zero (ridge regularisation).

    Each field multiplies a default prior precision (inverse variance). A larger value gives smaller weights.
    """

    others: float = 1.0
    """How strongly the weights of a calibration's quadratic, cubic and hysteresis terms are pulled toward zero.

    The value multiplies their default prior precision (inverse variance).
    """
    linear: float = 1.0
    """How strongly the weights of the three wrist joints' linear calibration terms are pulled toward zero.

    The value multiplies their default prior precision (inverse variance).
    """


class Solution(NamedTuple):
    """The fitted weights of a calibration, with their uncertainty."""

    weights: Array
    """The weight of each calibration term (basis function) in each joint's correction, of shape (6, terms).

    The weights are in rad (m for the insertion). For commanded joints `q` and the terms' values `terms`, the true
    joints are `q + terms @ weights.T`.
    """
    uncertainty: Array
    """The uncertainty of each of the six calibrated joint positions, in rad (m for the insertion).

    It is the standard deviation of the fitted correction, averaged (RMS) over the recording's rows.
    """
    outliers: int
    """The number of samples with a measurement more than `OUTLIER_THRESHOLD` standard deviations from the fit."""
    ridge: Ridge
    """The strength of the ridge regularisation with which the weights were fitted."""


def solve(sensor: JointSensor | Tracker, q: Array, terms: Array, ridge: Ridge | None = None) -> Solution:
    """Fit a calibration's weights to a sensor's measurements, and return them as a `Solution`.

    Each joint's correction is a weighted sum of terms (basis functions). For a `Tracker`, the poses of the tracker and
    the marker are fitted too, and are updated in `sensor`.

    Args:
        sensor: The sensor model, which holds the measurements.
        q: The (n, 6) commanded joint positions, with a row for each of the sensor's measurements.
        terms: The (n, terms) values of the calibration's terms in those rows.
        ridge: The strength of the ridge regularisation. By default it is chosen by cross-validation.
    """
    weights = np.zeros((JAW, terms.shape[1]))
    strength = Ridge()
    edges = np.linspace(0, len(q), FOLDS + 1).astype(int)
    arm_scale = 0.2 if isinstance(sensor, Tracker) else 1.0
    for iteration in range(_ITERATIONS):
        linearised = sensor.linearise(q + terms @ weights.T)
        deviations, robust_weights = _weigh_residuals(linearised.residual, sensor.groups)
        unknowns = np.r_[weights.ravel(), sensor.own_values]
        if iteration in _RIDGE_ITERATIONS and not ridge:
            folds = [
                _normal_equations(linearised, robust_weights, terms, slice(*edges[k : k + 2])) for k in range(FOLDS)
            ]
            strength = _choose_ridge(strength, folds, arm_scale, sensor, unknowns)
            hessian, gradient = _sum_folds(folds)
        else:
            if ridge and iteration in _RIDGE_ITERATIONS:
                strength = ridge
            hessian, gradient = _normal_equations(linearised, robust_weights, terms, slice(None))
        precision = _prior_precision(strength, arm_scale, sensor)
        hessian[np.diag_indices_from(hessian)] += precision
        change = _solve_positive_definite(hessian, gradient - precision * unknowns)
        weights += change[: weights.size].reshape(weights.shape)
        sensor.adjust(change[weights.size :])
        if isinstance(sensor, Tracker) and iteration >= _RIDGE_ITERATIONS[0]:
            arm_scale = _updated_arm_scale(arm_scale, weights, hessian, precision)
    covariance = _solve_positive_definite(hessian, np.eye(len(unknowns)))[: weights.size, : weights.size].reshape(
        weights.shape * 2
    )
    uncertainty = np.sqrt(np.einsum("jajb,ab->j", covariance, terms.T @ terms / len(q)))
    return Solution(weights, uncertainty, int((deviations > OUTLIER_THRESHOLD).any(axis=1).sum()), strength)


def _choose_ridge(
    ridge: Ridge, folds: list[tuple[Array, Array]], arm_scale: float, sensor: JointSensor | Tracker, unknowns: Array
) -> Ridge:
    """Return the strength of the ridge regularisation that has the lowest cross-validation cost.

    `folds` has the normal equations of each segment of the recording. The strength for the nonlinear terms is always
    chosen. For a `Tracker`, the strength for the wrist's linear terms is chosen too, because a marker on the tool shows
    the joints only indirectly.
    """

    def best(name: str, strengths: Array) -> Ridge:
        once, twice = (
            _prior_precision(ridge._replace(**{name: strength}), arm_scale, sensor) for strength in (1.0, 2.0)
        )
        costs = _cross_validation_costs(folds, once, twice > once, strengths, unknowns)
        return ridge._replace(**{name: strengths[costs.argmin()]})

    ridge = best("others", _NONLINEAR_STRENGTHS)
    return best("linear", _LINEAR_STRENGTHS) if isinstance(sensor, Tracker) else ridge


def _weigh_residuals(residual: Array, groups: list[list[int]]) -> tuple[Array, Array]:
    """Return each residual's size relative to the noise, and its weight in a fit that is robust to outliers.

    `residual` has a row for each sample and a column for each measured value, and both results have its shape. Each
    list in `groups` has the indices of columns that share one noise level, such as a position's x, y and z.

    The size is the RMS of a sample's residuals in those columns, divided by the noise's standard deviation. The weight
    is the Cauchy weight of that size, divided by the noise's variance.
    """
    deviations, robust_weights = np.empty((2, *residual.shape))
    for group in groups:
        # For Gaussian noise, the standard deviation is 1.4826 times the median absolute value.
        noise = 1.4826 * np.median(abs(residual[:, group])) + 1e-6
        deviations[:, group] = np.sqrt(np.mean(residual[:, group] ** 2, axis=1, keepdims=True)) / noise
        robust_weights[:, group] = 1 / (1 + (deviations[:, group] / _CAUCHY_SCALE) ** 2) / noise**2
    return deviations, robust_weights


def _normal_equations(linearised: Linearised, robust_weights: Array, terms: Array, rows: slice) -> tuple[Array, Array]:
    """Return the matrix J^T W J and the vector J^T W r of a calibration's least-squares step, over the given `rows`.

    r holds the residuals, and W their `robust_weights`. J is the Jacobian of the predicted measurements with respect to
    the calibration's weights and the sensor's parameters. J is never built in full: the column for one weight is the
    Jacobian of that weight's joint, multiplied by that weight's column of `terms`.
    """
    x = terms[rows]
    count = terms.shape[1]
    jacobian = np.concatenate([linearised.joint_jacobian[rows], linearised.sensor_jacobian[rows]], axis=2)
    weighted = (robust_weights[rows, :, None] * jacobian).mT
    coupling = weighted @ jacobian
    gradient = (weighted @ linearised.residual[rows, :, None])[..., 0]
    size = JAW * count
    hessian = np.zeros((size + linearised.sensor_jacobian.shape[2],) * 2)
    for i in range(JAW):
        joint_i = slice(i * count, (i + 1) * count)
        for j in range(i, JAW):
            if coupling[:, i, j].any():
                joint_j = slice(j * count, (j + 1) * count)
                block = (x * coupling[:, i, j, None]).T @ x
                hessian[joint_i, joint_j], hessian[joint_j, joint_i] = block, block.T
        hessian[joint_i, size:] = x.T @ coupling[:, i, JAW:]
    hessian[size:, :size] = hessian[:size, size:].T
    hessian[size:, size:] = coupling[:, JAW:, JAW:].sum(axis=0)
    return hessian, np.r_[(gradient[:, :JAW].T @ x).ravel(), gradient[:, JAW:].sum(axis=0)]


def _updated_arm_scale(arm_scale: float, weights: Array, hessian: Array, precision: Array) -> float:
    """Return a new `arm_scale`, estimated from the data by MacKay's (1992) evidence update.

    `arm_scale` multiplies the prior standard deviation of the linear calibration terms of the yaw, pitch and insertion.
    If the arm moves over a small range, those terms have nearly the same effect as a change of the tracker's pose. With
    too wide a prior, they would then fit the noise.
    """
    indices = (weights.shape[1] * np.arange(ROLL)[:, None] + np.arange(TERMS["linear"])).ravel()
    variances = _solve_positive_definite(hessian, np.eye(len(hessian))[:, indices])[indices, np.arange(len(indices))]
    resolved = np.sum(1 - precision[indices] * variances)  # the effective number of weights that the data determine
    scale = arm_scale * np.sqrt(precision[indices] @ weights.ravel()[indices] ** 2 / (resolved + 1e-9))
    return float(np.clip(scale, 0.01, 10))


def _prior_precision(ridge: Ridge, arm_scale: float, sensor: JointSensor | Tracker) -> Array:
    """Return the prior precision (inverse variance) of each calibration weight, and then of each sensor parameter.

    `ridge` scales the default precisions. `arm_scale` multiplies the prior standard deviation of the linear terms of
    the yaw, pitch and insertion.
    """
    linear = np.outer(_LINEAR_PRIOR_STD * np.where(np.arange(JAW) < ROLL, arm_scale, 1.0), np.ones(TERMS["linear"]))
    term_scales = np.repeat([*_PRIOR_SCALE_BY_KIND.values()], [TERMS[kind] for kind in _PRIOR_SCALE_BY_KIND])
    others = np.outer(_NONLINEAR_PRIOR_STD, term_scales) / np.sqrt(ridge.others)
    linear[ROLL:] /= np.sqrt(ridge.linear)
    if isinstance(sensor, Tracker) and not sensor.along_the_fingers:
        linear[WRIST_YAW, 0] = 1e-8  # fix this offset at zero, as it cannot be told from a rotation of the marker
    return np.asarray(np.r_[np.c_[linear, others].ravel() ** -2, sensor.own_precision])


def _sum_folds(folds: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Return the normal equations (J^T W J, J^T W r) of a whole recording, by adding up those of its segments.

    `folds` has that matrix and that vector for each cross-validation segment. J is the Jacobian, W holds the
    measurements' weights, and r holds the residuals.
    """
    return np.asarray(sum(fold[0] for fold in folds)), np.asarray(sum(fold[1] for fold in folds))


def _cross_validation_costs(
    folds: list[tuple[Array, Array]], precision: Array, varied: NDArray[np.bool_], strengths: Array, unknowns: Array
) -> Array:
    """Return the cross-validation cost of each regularisation strength in `strengths`.

    `folds` has the normal equations of each segment of the recording. Each segment in turn is predicted by a fit to the
    other segments. The cost is the sum of the weighted squared residuals of those predictions, less a constant that is
    the same for all strengths.

    A strength multiplies the entries of the prior `precision` that the mask `varied` selects. `unknowns` are the
    current values of the fitted parameters.
    """
    hessian, gradient = _sum_folds(folds)
    fixed_precision = precision * ~varied
    costs = np.zeros(len(strengths))
    hessian[np.diag_indices_from(hessian)] += fixed_precision
    for fold_hessian, fold_gradient in folds:
        right = (gradient - fold_gradient - fixed_precision * unknowns)[:, None] - np.outer(
            precision * varied * unknowns, strengths
        )
        changes = _solve_for_each_strength(hessian - fold_hessian, precision * varied, strengths, right)
        costs += np.einsum("ik,ik->k", changes, fold_hessian @ changes - 2 * fold_gradient[:, None])
    return costs


def _solve_for_each_strength(hessian: Array, diagonal: Array, strengths: Array, right: Array) -> Array:
    """Return a matrix whose column k solves (hessian + strengths[k] diag(diagonal)) x = right[:, k].

    All columns together take only a few times as long as one. The unknowns with a zero in `diagonal` are eliminated, by
    the Schur complement. One orthogonal transformation then makes every system tridiagonal.
    """
    from scipy.linalg import lapack, solve_banded

    varied = np.flatnonzero(diagonal)
    fixed = np.flatnonzero(diagonal == 0)
    scale = np.sqrt(diagonal[diagonal > 0, None])
    cross_block = hessian[fixed][:, varied]
    schur = hessian[varied][:, varied]
    elimination, fixed_solution = np.hsplit(
        _solve_positive_definite(hessian[fixed][:, fixed], np.c_[cross_block, right[fixed]]), [len(varied)]
    )
    schur[np.diag_indices_from(schur)] *= _DIAGONAL_FACTOR
    schur -= cross_block.T @ elimination
    schur /= scale * scale.T
    reflectors, main_diagonal, off_diagonal, tau, _ = lapack.dsytrd(
        schur.T, lower=True, lwork=32 * len(schur), overwrite_a=True
    )
    reflectors = np.asfortranarray(reflectors[1:, :-1])
    x = (right[varied] - cross_block.T @ fixed_solution) / scale
    x[1:] = lapack.dormqr("L", "T", reflectors, tau, x[1:], len(strengths))[0]
    for column, strength in zip(x.T, strengths, strict=True):
        column[:] = solve_banded(
            (1, 1), [np.r_[0, off_diagonal], main_diagonal + strength, np.r_[off_diagonal, 0]], column
        )
    x[1:] = lapack.dormqr("L", "N", reflectors, tau, x[1:], len(strengths))[0]
    solutions = np.empty(right.shape)
    solutions[varied] = x / scale
    solutions[fixed] = fixed_solution - elimination @ (x / scale)
    return solutions


def _solve_positive_definite(hessian: Array, right: Array) -> Array:
    """Solve hessian @ x = right by Cholesky factorisation, with the diagonal multiplied by `_DIAGONAL_FACTOR`."""
    from scipy.linalg import lapack

    regularised = hessian.copy()
    regularised[np.diag_indices_from(regularised)] *= _DIAGONAL_FACTOR
    # The transpose of the symmetric matrix is in the column-major order that LAPACK uses.
    _, solution, failure = lapack.dposv(regularised.T, right, lower=True, overwrite_a=True)
    if failure:
        raise np.linalg.LinAlgError(
            "The calibration's normal equations are not positive definite. So its least-squares fit cannot be "
            "solved. Check the measurements for invalid values, or record a more varied motion."
        )
    return np.asarray(solution)
