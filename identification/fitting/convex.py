"""The physically consistent fit: a semidefinite programme (Wensing et al., RA-L 2018; Wang et al., RA-L 2019).

The fit minimises the data's chi-square plus the squared distance from a prior, over variables x with
theta = prior + spread @ x. A link's distance is |J0^-1/2 (J - J0) J0^-1/2|, where J is its pseudo-inertia and J0 is the
prior's (Lee, Wensing and Park, T-RO 2020). That distance depends on no unit or frame.
"""

import warnings

import numpy as np

from ...common.arrays import Array, triangular_factor
from ...common.errors import InputError
from ...common.extras import require
from ...models import Arm
from ...models.friction import N_SLIPS
from ...models.geometry import DRIVER, JOINT_SCALE, N_LINKS, ROLL
from ...models.maths.inertial import pseudo_inertia
from .least_squares import Problem
from .regressor import NAMES, PARAMETER_SLICES, to_vector

MIN_INERTIA_FRACTION = 0.05
"""The lower bound on each link's fitted pseudo-inertia matrix, as a fraction of that matrix in the starting model.

The pseudo-inertia is the 4x4 matrix of a link's moments of mass. The bound keeps it positive definite, so that the link
is physically possible.
"""
_IS_DISC = np.arange(7) >= ROLL
_BASIS = np.array([pseudo_inertia(unit) for unit in np.eye(10)])
"""The (10, 4, 4) basis from which a link's pseudo-inertia matrix is built out of its ten inertial parameters.

Entry k is the pseudo-inertia matrix when parameter k is one and the other nine are zero.
"""
_UPPER = np.triu_indices(4)
_SYMMETRIC = np.zeros((10, 4, 4))
"""An orthonormal basis of the symmetric 4x4 matrices, with shape (10, 4, 4)."""
_SYMMETRIC[range(10), *_UPPER] = _SYMMETRIC[range(10), *_UPPER[::-1]] = np.where(np.equal(*_UPPER), 1, np.sqrt(0.5))


def prior_spread(prior: Arm, problem: Problem) -> Array:
    """Return the square matrix S that says how far a fit may move the parameters from those of the starting model.

    The fitted parameter vector is that of `prior` plus S @ x. Each entry of x is assumed to have a standard deviation
    of one before the data are seen. If `problem` has no data for the wrist, S is zero for the wrist's links, friction
    and springs, so they keep their values in `prior`.

    Raises:
        InputError: A link of the prior has no mass or no extent.
    """
    has_wrist = len(problem.effort_rms) > ROLL
    effort = np.pad(problem.effort_rms, (0, 0 if has_wrist else 7 - ROLL))
    contact = np.r_[effort, [effort[5:].mean()] * 3]
    size = np.r_[JOINT_SCALE, 1, 1, 1]
    assumed = np.array(prior.parameters.drives.inertia)
    deviation = np.zeros(len(NAMES))
    deviation[PARAMETER_SLICES["inertia"]] = np.where(_IS_DISC, 0.1, 3.0) * assumed
    # Over a narrow range a large bias can stand in for gravity, and then extrapolates badly.
    deviation[PARAMETER_SLICES["bias"]] = np.where(_IS_DISC, 1.0, 0.06) * effort
    deviation[PARAMETER_SLICES["stiffness"]] = effort[ROLL:]
    deviation[PARAMETER_SLICES["viscous"]] = 0.3 * contact / size
    deviation[PARAMETER_SLICES["film"]] = 0.3 * contact
    deviation[PARAMETER_SLICES["coulomb"]] = np.tile(0.3 * contact, N_SLIPS)
    spread = np.diag(deviation)
    for i, link in enumerate(prior.model.inertia):
        if DRIVER[i] >= ROLL and not has_wrist:
            continue
        try:
            root = np.linalg.cholesky(pseudo_inertia(link) * (1 + 1e-6 * np.eye(4)))
        except np.linalg.LinAlgError:
            raise InputError(
                f"The prior's {NAMES[10 * i].split('.')[0]} must have some mass and some extent. The prior is the arm "
                "model that the fit starts from: give that link a positive mass and the inertia of a solid body."
            ) from None
        changes = (root @ _SYMMETRIC @ root.T).reshape(10, 16)
        spread[_link_slice(i), _link_slice(i)] = np.linalg.lstsq(_BASIS.reshape(10, 16).T, changes.T)[0]
    return spread


def consistent_fit(problem: Problem, prior: Arm, noise: Array) -> Array:
    """Return the physically consistent parameter vector theta that best fits the data while staying near the prior.

    The parameter vector theta lists the values that identification fits: the links' inertial parameters, the motors'
    inertias, the drives' offsets and springs, and the friction coefficients. It is physically consistent if a real body
    could have each link's inertia, and no friction coefficient or spring stiffness is negative.

    Args:
        problem: The data.
        prior: The starting model. Parameters that the data do not determine stay near its values.
        noise: The standard deviation of each actuator's effort, in N m or N. Lowering it trusts the data more.

    Raises:
        InputError: The solver fails, or is not installed.
    """
    cp = require("cvxpy", "identify")
    center = to_vector(prior)
    spread = prior_spread(prior, problem)
    a, b = problem.weighted(noise)
    x = cp.Variable(len(center))

    lower = np.full(len(center), -np.inf)
    lower[PARAMETER_SLICES["stiffness"].start :] = 0.0  # springs and every friction
    lower[PARAMETER_SLICES["inertia"]] = (
        np.where(_IS_DISC, 0.8, 0.5) * center[PARAMETER_SLICES["inertia"]]
    )  # noise in ddq pulls these down
    bounded = np.flatnonzero(np.isfinite(lower) & (np.diag(spread) > 0))
    x_lower = (lower - center)[bounded] / np.diag(spread)[bounded]
    constraints = [x[bounded] >= x_lower]
    for i in range(N_LINKS):
        change = cp.reshape(_SYMMETRIC.reshape(10, 16).T @ x[_link_slice(i)], (4, 4), order="C")
        constraints.append(change + (1 - MIN_INERTIA_FRACTION) * np.eye(4) >> 0)
        rows = _center_bounds(center[_link_slice(i)])
        constraints.append(
            rows @ center[_link_slice(i)] + rows @ spread[_link_slice(i), _link_slice(i)] @ x[_link_slice(i)] >= 0
        )

    data = np.column_stack([a @ spread, b - a @ center])
    regulariser = np.eye(len(center), len(center) + 1)
    r = triangular_factor(np.vstack([data, regulariser]))
    programme = cp.Problem(cp.Minimize(cp.norm((r[:, :-1] @ x - r[:, -1]) / abs(r[-1, -1]).clip(1.0))), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "may be inaccurate": the result is checked and scored in any case
        try:
            programme.solve(solver=cp.CLARABEL)
        except cp.SolverError as error:
            raise InputError(
                f"The convex fit failed ({error}). Check the recording's units and the order of its columns."
            ) from None
    if x.value is None:
        raise InputError(
            f"The convex fit found no solution: the solver's status is '{programme.status}'. Check the recording's "
            "units and the order of its columns."
        )
    theta = center + spread @ x.value
    on_bound = bounded[x.value[bounded] < x_lower + 1e-4]
    theta[on_bound] = lower[on_bound]
    return np.asarray(theta)


def _link_slice(i: int) -> slice:
    """Return the slice that holds link `i`'s ten inertial parameters in the vector of all the fitted parameters."""
    return slice(10 * i, 10 * i + 10)


def _center_bounds(link: Array) -> Array:
    """Return a (6, 10) matrix A for which A @ parameters >= 0 while a link's centre of mass stays inside a box.

    `link` holds the link's ten inertial parameters in the starting model. The box has the same centre of mass as
    `link`. Filled uniformly with the link's mass, it also has the same spread of mass along each axis.
    """
    mass = link[0]
    center = link[1:4] / link[0]
    half = np.sqrt(3 * (np.diag(pseudo_inertia(link))[:3] / mass - center**2).clip(1e-8))
    rows = np.zeros((2, 3, 10))
    for side, sign in zip(rows, (1, -1), strict=True):
        side[:, 0] = half + sign * center
        side[:, 1:4] = -sign * np.eye(3)
    return np.asarray(rows / (mass * half[:, None])).reshape(6, 10)
