"""Estimating a gc file's parameters from poses, by robust least squares with a Gaussian prior.

The poses seldom cover a joint's whole range, and a quartic that is fitted freely grows without bound beyond them. So
each polynomial is written in Legendre polynomials over the joint's whole range, where a coefficient is the largest
torque that its term can give anywhere. The prior keeps those coefficients small. Its sizes were chosen by
cross-validation on the training poses of two real arms, with the ends of each joint's range held out as well.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from ...common.arrays import Array
from ...models import Arm
from ...models.dvrk.gc_file import (
    N_MODELLED,
    N_MOMENTS,
    N_PARAMETERS,
    N_POWERS,
    blended_torques,
    gc_regressor,
    polynomial_columns,
)
from .poses import Poses

TYPICAL_SCATTER = np.array([0.025, 0.045, 0.03, 0.008, 0.005, 0.004])
"""The RMS torque that no gc file explains on each of a real arm's first six joints, in N m."""
_MOMENT_SIZES = (0.1, 0.1, 0.1, 0.1, 0.05, 0.05, 0.05, 0.02, 0.02, 0.02)
"""The prior's standard deviation of each first moment of mass, in kg m."""
_LINEAR_SIZE = 0.1
"""The prior's standard deviation of each polynomial's constant and linear terms, and of a joint's friction, in N m."""
_CURVATURE_SIZES = (0.01, 0.02, 0.02, 0.02, 0.02, 0.01)
"""The prior's standard deviation of the terms of degree 2 to 4 in each joint's polynomial, in N m."""
_FRICTION_VARIATION_SIZES = (0.003, 0.003, 0.003, 0.01, 0.003, 0.003)
"""The prior's standard deviation of the terms by which each joint's friction varies with its angle, in N m."""
_CAUCHY_WIDTH = 4.0
"""The residual at which an effort gets half of the full weight, in standard deviations of its joint's residuals."""
_ITERATIONS = 12
"""The number of times that the efforts are weighted again by their residuals."""


@dataclass(frozen=True)
class Estimate:
    """The parameters that fit some poses."""

    positive: Array
    """The gc file's (40,) parameters for a joint that moves forward."""
    negative: Array
    """The gc file's (40,) parameters for a joint that moves backward."""
    scatter: Array
    """The (6,) standard deviations of the residuals in N m, estimated so that outliers have little effect."""

    def residuals(self, poses: Poses) -> Array:
        """Return the (n, 6) recorded minus fitted torques at `poses`, in N m."""
        fitted = blended_torques(self.positive, self.negative, poses.q, poses.direction)
        return (poses.effort - fitted)[:, :N_MODELLED]


def estimate(poses: Poses, arm: Arm) -> Estimate:
    """Fit the parameters of a gc file to `poses`. The joint limits of `arm` give the range that the prior is for.

    Both directions of motion share the moments of mass. Their polynomials differ by twice the friction.
    """
    shared, friction = _prior_factors(arm)
    regressor = gc_regressor(poses.q)[:, :N_MODELLED]
    direction = poses.direction[:, :N_MODELLED, None]
    design = np.concatenate([regressor @ shared, direction * (regressor @ friction)], axis=-1)
    effort = poses.effort[:, :N_MODELLED]
    weights = np.ones_like(effort) / TYPICAL_SCATTER
    for _ in range(_ITERATIONS):
        rows = (design * weights[..., None]).reshape(effort.size, -1)
        solution = np.linalg.solve(rows.T @ rows + np.eye(rows.shape[1]), rows.T @ (effort * weights).ravel())
        residuals = effort - design @ solution
        # The floor keeps the prior in force on simulated poses, which may have almost no scatter.
        scatter = np.maximum(1.4826 * np.median(abs(residuals), axis=0), TYPICAL_SCATTER / 4)
        weights = 1 / np.hypot(scatter, residuals / _CAUCHY_WIDTH)
    mean, half_gap = shared @ solution[:N_PARAMETERS], friction @ solution[N_PARAMETERS:]
    return Estimate(mean + half_gap, mean - half_gap, scatter)


def _prior_factors(arm: Arm) -> tuple[Array, Array]:
    """Return the matrices that turn unknowns with a standard normal prior into a gc file's parameters.

    The first is (40, 40), and gives the mean of the two directions' parameters. The second is (40, 30), and gives half
    of their difference.
    """
    shared, friction = np.zeros((2, N_PARAMETERS, N_PARAMETERS))
    shared[:N_MOMENTS, :N_MOMENTS] = np.diag(_MOMENT_SIZES)
    for joint in range(N_MODELLED):
        to_powers = np.zeros((N_POWERS, N_POWERS))
        for degree in range(N_POWERS):
            legendre = Legendre.basis(degree, domain=[arm.lower[joint], arm.upper[joint]])
            to_powers[: degree + 1, degree] = legendre.convert(kind=Polynomial).coef
        block = polynomial_columns(joint)
        shared[block, block] = to_powers * [_LINEAR_SIZE, _LINEAR_SIZE, *[_CURVATURE_SIZES[joint]] * 3]
        friction[block, block] = to_powers * [_LINEAR_SIZE, *[_FRICTION_VARIATION_SIZES[joint]] * 4]
    return shared, friction[:, N_MOMENTS:]
