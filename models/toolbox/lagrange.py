"""The dynamics by the Euler-Lagrange equations, from the links' Jacobians and energies.

    M = sum_i m_i Jv_i^T Jv_i + Jw_i^T I_i Jw_i        g = d(sum_i m_i g z_i)/dq
    C_ij = sum_k (dM_ij/dq_k + dM_ik/dq_j - dM_jk/dq_i) dq_k / 2

M is differentiated by a complex step, which is exact to rounding. This module is for study and for checking, as it
shares no recursion with the recursive Newton-Euler algorithm. It takes one sample at a time, and is thousands of times
slower than `Arm.inverse_dynamics`.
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

_COMPLEX_STEP = 1e-30
"""The imaginary step that is added to a joint position, in rad or m, to differentiate with respect to it."""


class Lagrangian(NamedTuple):
    """The terms of `effort = mass @ ddq + coriolis @ dq + gravity`, and the arm's energies, at one state."""

    mass: Array
    """The (7, 7) mass matrix M(q), including the motors' inertia, in the units of `Arm.mass_matrix`."""
    mass_rate: Array
    """The (7, 7) time derivative of the mass matrix, dM/dt."""
    coriolis: Array
    """The (7, 7) Coriolis matrix C(q, dq), in the Christoffel form."""
    gravity: Array
    """The (7,) joint efforts g(q) that hold the arm against gravity, in N m (N for the insertion)."""
    kinetic_energy: float
    """The kinetic energy of the links and the motors, in J."""
    potential_energy: float
    """The gravitational potential energy of the links, in J. A mass at the height of the RCM has none."""


def euler_lagrange(arm: Arm, q: ArrayLike, dq: ArrayLike) -> Lagrangian:
    """Compute the terms of the equations of motion, and the energies, at one state.

    Args:
        arm: The arm.
        q: The (7,) joint positions, in rad (m for the insertion).
        dq: The (7,) joint velocities, in rad/s (m/s for the insertion).

    Returns:
        The mass matrix and its rate, the Coriolis matrix, the gravity efforts, and the two energies.

    Raises:
        InputError: If `q` or `dq` is not one sample of seven finite numbers.
    """
    arm.parameters.required_instrument("`euler_lagrange`")
    q, dq = joint_array(q, "q"), joint_array(dq, "dq")
    if q.ndim != 1 or dq.ndim != 1:
        raise InputError(
            f"`euler_lagrange` takes one sample at a time, so `q` and `dq` must have shape (7,); got {q.shape} and "
            f"{dq.shape}."
        )
    masses, potentials = map(
        np.array, zip(*(_energies(arm, q + 1j * _COMPLEX_STEP * e) for e in np.eye(7)), strict=True)
    )
    mass = masses[0].real
    slope = masses.imag / _COMPLEX_STEP  # slope[k, i, j] = dM_ij / dq_k
    rate = np.einsum("kij,k->ij", slope, dq)
    across = slope @ dq
    coriolis = (rate + across.T - across) / 2
    return Lagrangian(
        mass, rate, coriolis, potentials.imag / _COMPLEX_STEP, float(dq @ mass @ dq / 2), float(potentials[0].real)
    )


def inverse_dynamics(arm: Arm, q: ArrayLike, dq: ArrayLike, ddq: ArrayLike) -> Array:
    """Compute the same efforts as `Arm.inverse_dynamics` for one sample, from the Lagrangian.

    Args:
        arm: The arm.
        q: The (7,) joint positions, in rad (m for the insertion).
        dq: The (7,) joint velocities, in rad/s (m/s for the insertion).
        ddq: The (7,) joint accelerations, in rad/s^2 (m/s^2 for the insertion).

    Returns:
        The (7,) joint efforts without friction, in N m (N for the insertion).

    Raises:
        InputError: If an argument does not have seven finite entries, or `q` or `dq` is a batch.
    """
    terms = euler_lagrange(arm, q, dq)
    return terms.mass @ joint_array(ddq, "ddq") + terms.coriolis @ joint_array(dq, "dq") + terms.gravity


def _energies(arm: Arm, q: Any) -> tuple[Any, Any]:
    """Return the (7, 7) mass matrix M(q) and the potential energy in J, for complex joint positions `q`."""
    mass = arm.model.motor_inertia.astype(complex)
    potential = 0.0
    frames = list(_frames(arm, q))
    for i, (rotation, origin) in enumerate(frames):
        body = arm.parameters.links[LINKS[i].name]
        center = origin + rotation @ body.center
        angular, linear = np.zeros((2, 3, 7), complex)  # the Jacobians of the link's centre of mass
        for k in chain_to(i):
            axis = LINKS[k].multiplier * frames[k][0] @ LINKS[k].axis
            linear[:, LINKS[k].driver] += axis if LINKS[k].slides else np.cross(axis, center - frames[k][1])
            angular[:, LINKS[k].driver] += 0 if LINKS[k].slides else axis
        mass += body.mass * linear.T @ linear + angular.T @ rotation @ tensor(body.inertia) @ rotation.T @ angular
        potential -= body.mass * arm.model.gravity @ center
    return mass, potential


def _frames(arm: Arm, q: Any) -> Iterator[tuple[Any, Any]]:
    """Yield the rotation matrix and the origin of each link in the base frame, at the joint positions `q`.

    Each pose is computed as a product of exponentials, over the joints from the base to that link.
    """
    for i in range(len(LINKS)):
        rotation, shift = np.eye(3), np.zeros(3)
        for k in chain_to(i):
            link = LINKS[k]
            anchor = arm.model.anchor[k]
            travel = link.multiplier * (q + arm.model.offset)[link.driver]
            w = skew(link.axis)
            joint_rotation = np.eye(3) if link.slides else np.eye(3) + np.sin(travel) * w + (1 - np.cos(travel)) * w @ w
            joint_shift = travel * np.array(link.axis) if link.slides else anchor - joint_rotation @ anchor
            rotation, shift = rotation @ joint_rotation, shift + rotation @ joint_shift
        yield rotation, shift + rotation @ arm.model.anchor[i]
