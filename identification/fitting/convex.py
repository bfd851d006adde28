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
from ...models.maths.inertial import pseudo_inertia
from .cables import cable_spread
from .least_squares import Problem
from .prior import assumptions_for
from .regressor import parameter_layout, to_vector

MIN_INERTIA_FRACTION = 0.05
"""The lower bound on each link's fitted pseudo-inertia matrix, as a fraction of that matrix in the starting model.

The pseudo-inertia is the 4x4 matrix of a link's moments of mass. The bound keeps it positive definite, so that the link
is physically possible.
"""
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
    mechanism, motors = prior.mechanism, len(problem.effort_rms)
    assumed = assumptions_for(mechanism)
    names, slices = parameter_layout(mechanism)
    effort = np.pad(problem.effort_rms, (0, 7 - motors))
    contact = np.r_[effort, [effort[list(actuators)].mean() for actuators in assumed.contact_actuators]]
    size = np.r_[mechanism.joint_scale, np.ones(len(mechanism.joint_contacts))]
    deviation = np.zeros(len(names))
    deviation[slices["inertia"]] = np.multiply(assumed.inertia_spread, prior.parameters.drives.inertia)
    deviation[slices["bias"]] = assumed.bias_spread * effort
    deviation[slices["stiffness"]] = effort[list(assumed.sprung_actuators)]
    deviation[slices["spring"]] = 0.5 * np.array(assumed.spring_stiffness)
    deviation[slices["viscous"]] = 0.3 * contact / size
    deviation[slices["film"]] = 0.3 * contact
    deviation[slices["coulomb"]] = np.tile(0.3 * contact, N_SLIPS)
    spread = np.diag(deviation)
    spread[slices["cable"], slices["cable"]] = cable_spread(prior)
    for i, link in enumerate(prior.model.inertia):
        if mechanism.links[i].driver >= motors:
            continue
        try:
            root = np.linalg.cholesky(pseudo_inertia(link) * (1 + 1e-6 * np.eye(4)))
        except np.linalg.LinAlgError:
            raise InputError(
                f"The prior's {mechanism.link_names[i]} must have some mass and some extent. The prior is the arm "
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

    slices = parameter_layout(prior.mechanism).slices
    lower = np.full(len(center), -np.inf)
    lower[slices["stiffness"].start :] = 0.0  # springs and every friction
    lower[slices["inertia"]] = assumptions_for(prior.mechanism).inertia_floor * center[slices["inertia"]]
    bounded = np.flatnonzero(np.isfinite(lower) & (np.diag(spread) > 0))
    x_lower = (lower - center)[bounded] / np.diag(spread)[bounded]
    constraints = [x[bounded] >= x_lower]
    for i in range(len(prior.mechanism.links)):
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
