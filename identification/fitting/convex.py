"""The physically consistent fit: a semidefinite programme (Wensing et al., RA-L 2018; Wang et al., RA-L 2019).

It minimises chi-square plus the squared distance from a prior, in variables x with theta = prior + spread @ x.
A link's distance is |J0^-1/2 (J - J0) J0^-1/2| for its pseudo-inertia J (Lee, Wensing and Park, T-RO 2020), which
depends on no unit or frame.
"""

import warnings

import numpy as np

from ...common.arrays import Array, triangular_factor
from ...common.errors import InputError
from ...common.extras import require
from ...models import Arm
from ...models.friction import N_SLIPS
from ...models.geometry import DRIVER, N_LINKS, ROLL, SIZE
from ...models.maths.inertial import pseudo_inertia
from .least_squares import Problem
from .regressor import NAMES, PART, to_vector

LEAST_SHARE = 0.05
"""A link keeps this share of the prior's pseudo-inertia in every direction, and so stays positive definite."""
_IS_DISC = np.arange(7) >= ROLL
_BASIS = np.array([pseudo_inertia(unit) for unit in np.eye(10)])
_UPPER = np.triu_indices(4)
_SYMMETRIC = np.zeros((10, 4, 4))
_SYMMETRIC[range(10), *_UPPER] = _SYMMETRIC[range(10), *_UPPER[::-1]] = np.where(np.equal(*_UPPER), 1, np.sqrt(0.5))


def prior_spread(prior: Arm, problem: Problem) -> Array:
    """The matrix that turns unit deviations into theta's. A wrist that was not recorded gets none."""
    has_wrist = len(problem.effort_size) > ROLL
    effort = np.pad(problem.effort_size, (0, 0 if has_wrist else 7 - ROLL))
    contact, size = np.r_[effort, [effort[5:].mean()] * 3], np.r_[SIZE, 1, 1, 1]
    assumed = np.array(prior.parameters.drives.inertia)
    deviation = np.zeros(len(NAMES))
    deviation[PART["inertia"]] = np.where(_IS_DISC, 0.1, 3.0) * assumed
    # Over a narrow range a large bias can stand in for gravity, and then extrapolates badly.
    deviation[PART["bias"]] = np.where(_IS_DISC, 1.0, 0.06) * effort
    deviation[PART["stiffness"]] = effort[ROLL:]
    deviation[PART["viscous"]], deviation[PART["film"]] = 0.3 * contact / size, 0.3 * contact
    deviation[PART["coulomb"]] = np.tile(0.3 * contact, N_SLIPS)
    spread = np.diag(deviation)
    for i, link in enumerate(prior.model.inertia):
        if DRIVER[i] >= ROLL and not has_wrist:
            continue
        try:
            root = np.linalg.cholesky(pseudo_inertia(link) * (1 + 1e-6 * np.eye(4)))
        except np.linalg.LinAlgError:
            raise InputError(
                f"The prior's {NAMES[10 * i].split('.')[0]} must have some mass and some extent."
            ) from None
        changes = (root @ _SYMMETRIC @ root.T).reshape(10, 16)
        spread[_link(i), _link(i)] = np.linalg.lstsq(_BASIS.reshape(10, 16).T, changes.T)[0]
    return spread


def consistent_fit(problem: Problem, prior: Arm, noise: Array) -> Array:
    cp = require("cvxpy", "identify")
    center, spread = to_vector(prior), prior_spread(prior, problem)
    a, b = problem.weighted(noise)
    x = cp.Variable(len(center))

    least = np.full(len(center), -np.inf)
    least[PART["stiffness"].start :] = 0.0  # springs and every friction
    least[PART["inertia"]] = np.where(_IS_DISC, 0.8, 0.5) * center[PART["inertia"]]  # noise in ddq pulls these down
    bounded = np.flatnonzero(np.isfinite(least) & (np.diag(spread) > 0))
    lowest = (least - center)[bounded] / np.diag(spread)[bounded]
    constraints = [x[bounded] >= lowest]
    for i in range(N_LINKS):
        change = cp.reshape(_SYMMETRIC.reshape(10, 16).T @ x[_link(i)], (4, 4), order="C")
        constraints.append(change + (1 - LEAST_SHARE) * np.eye(4) >> 0)
        rows = _center_bounds(center[_link(i)])
        constraints.append(rows @ center[_link(i)] + rows @ spread[_link(i), _link(i)] @ x[_link(i)] >= 0)

    data, pull = np.column_stack([a @ spread, b - a @ center]), np.eye(len(center), len(center) + 1)
    r = triangular_factor(np.vstack([data, pull]))
    programme = cp.Problem(cp.Minimize(cp.norm((r[:, :-1] @ x - r[:, -1]) / abs(r[-1, -1]).clip(1.0))), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # "may be inaccurate": the result is checked and scored in any case
        try:
            programme.solve(solver=cp.CLARABEL)
        except cp.SolverError as error:
            raise InputError(f"The convex fit failed ({error}). Are the data's units and layout right?") from None
    if x.value is None:
        raise InputError(f"The convex fit ended as {programme.status}. Are the data's units and layout right?")
    theta = center + spread @ x.value
    on_bound = bounded[x.value[bounded] < lowest + 1e-4]
    theta[on_bound] = least[on_bound]
    return np.asarray(theta)


def _link(i: int) -> slice:
    return slice(10 * i, 10 * i + 10)


def _center_bounds(link: Array) -> Array:
    """Rows with rows @ parameters >= 0 while the centre of mass is in the box that the prior's mass fills."""
    mass, center = link[0], link[1:4] / link[0]
    half = np.sqrt(3 * (np.diag(pseudo_inertia(link))[:3] / mass - center**2).clip(1e-8))
    rows = np.zeros((2, 3, 10))
    for side, sign in zip(rows, (1, -1), strict=True):
        side[:, 0], side[:, 1:4] = half + sign * center, -sign * np.eye(3)
    return np.asarray(rows / (mass * half[:, None])).reshape(6, 10)
