"""The dynamics by Euler and Lagrange, from link Jacobians and energies. It shares no recursion with RNEA.

    M = sum_i m_i Jv_i^T Jv_i + Jw_i^T I_i Jw_i        g = d(sum_i m_i g z_i)/dq
    C_ij = sum_k (dM_ij/dq_k + dM_ik/dq_j - dM_jk/dq_i) dq_k / 2

M is differentiated by a complex step, which is exact to rounding. This is for study and for checking: it takes one
sample at a time, and is thousands of times slower than `Arm.inverse_dynamics`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError
from ..arm import Arm, joint_array
from ..geometry import LINKS, chain_to
from ..maths.inertial import tensor
from ..maths.spatial import skew

_STEP = 1e-30


class Lagrangian(NamedTuple):
    """The terms of effort = mass @ ddq + coriolis @ dq + gravity, at one state."""

    mass: Array
    mass_rate: Array
    coriolis: Array
    gravity: Array
    kinetic_energy: float
    potential_energy: float


def euler_lagrange(arm: Arm, q: ArrayLike, dq: ArrayLike) -> Lagrangian:
    """The mass and Coriolis matrices, gravity and the energies, at one state."""
    q, dq = joint_array(q, "q"), joint_array(dq, "dq")
    if q.ndim != 1 or dq.ndim != 1:
        raise InputError("euler_lagrange takes one sample at a time.")
    masses, potentials = map(np.array, zip(*(_energies(arm, q + 1j * _STEP * e) for e in np.eye(7)), strict=True))
    mass, slope = masses[0].real, masses.imag / _STEP  # slope[k, i, j] = dM_ij / dq_k
    rate, across = np.einsum("kij,k->ij", slope, dq), slope @ dq
    coriolis = (rate + across.T - across) / 2
    return Lagrangian(
        mass, rate, coriolis, potentials.imag / _STEP, float(dq @ mass @ dq / 2), float(potentials[0].real)
    )


def inverse_dynamics(arm: Arm, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> Array:
    """The same efforts as `Arm.inverse_dynamics`, from the Lagrangian."""
    terms = euler_lagrange(arm, q, dq)
    return terms.mass @ joint_array(ddq, "ddq") + terms.coriolis @ joint_array(dq, "dq") + terms.gravity


def _energies(arm: Arm, q: Any) -> tuple[Any, Any]:
    """M(q) and the potential energy, for a complex q."""
    mass, potential, frames = arm.model.motor_inertia.astype(complex), 0.0, list(_frames(arm, q))
    for i, (rotation, origin) in enumerate(frames):
        body = arm.parameters.links[LINKS[i].name]
        center, angular, linear = origin + rotation @ body.center, *np.zeros((2, 3, 7), complex)
        for k in chain_to(i):
            axis = LINKS[k].multiplier * frames[k][0] @ LINKS[k].axis
            linear[:, LINKS[k].driver] += axis if LINKS[k].slides else np.cross(axis, center - frames[k][1])
            angular[:, LINKS[k].driver] += 0 if LINKS[k].slides else axis
        mass += body.mass * linear.T @ linear + angular.T @ rotation @ tensor(body.inertia) @ rotation.T @ angular
        potential -= body.mass * arm.model.gravity @ center
    return mass, potential


def _frames(arm: Arm, q: Any) -> Iterator[tuple[Any, Any]]:
    """Each link's rotation and origin, as the product of the exponentials on the way to it."""
    for i in range(len(LINKS)):
        rotation, shift = np.eye(3), np.zeros(3)
        for k in chain_to(i):
            link, anchor = LINKS[k], arm.model.anchor[k]
            travel, w = link.multiplier * (q + arm.model.offset)[link.driver], skew(link.axis)
            turn = np.eye(3) if link.slides else np.eye(3) + np.sin(travel) * w + (1 - np.cos(travel)) * w @ w
            move = travel * np.array(link.axis) if link.slides else anchor - turn @ anchor
            rotation, shift = rotation @ turn, shift + rotation @ move
        yield rotation, shift + rotation @ arm.model.anchor[i]
