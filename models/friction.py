"""Friction with pre-sliding memory, springs and constant offsets: every load on the drives but the rigid bodies.

Friction acts at ten contacts: the seven actuators, each finger against the wrist, and the fingers against each other.
Each contact has a coordinate x that is linear in q, and a speed v = dx/dt. Its friction is

    f = viscous v + film v / (|v| + v0) + sum_k coulomb_k z_k,        dz_k = dx / delta_k while |z_k| < 1.

The sum is the Maxwell-slip model: springs that slide once they are stretched by delta_k. The stretches z_k, each from
-1 to 1, are the friction's memory. Like Dahl's model this one is continuous through a reversal, so it cannot chatter.
Unlike Dahl's it returns to where it was after a small vibration, so it cannot creep, and it is linear in its
parameters, so fitting it is a convex problem.
"""

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, scratch
from .geometry import ACTUATOR_NAMES, JAW, JOINT_SCALE, WRIST_YAW

CONTACT_NAMES = (*ACTUATOR_NAMES, "finger_1", "finger_2", "jaw")
"""The names of the ten friction contacts. "jaw" is the contact between the two fingers."""
N_CONTACTS = len(CONTACT_NAMES)

_CONTACT_SCALE = np.r_[JOINT_SCALE, 1.0, 1.0, 1.0]
"""The scale of each contact's coordinate: 1 rad, or 0.1 m for the insertion."""
SLIP_DISTANCES = np.outer([0.001, 0.004, 0.016, 0.064, 0.256], _CONTACT_SCALE)
"""The (5, 10) stretches delta_k at which each contact's five friction springs slide, in rad (m for the insertion).

Arm files depend on these values.
"""
FILM_SPEED = 0.2 * _CONTACT_SCALE
"""The speed v0 at which each contact's film friction reaches half of its level, in rad/s (m/s for the insertion).

Arm files depend on these values.
"""
_SLIP_RATES = 1 / SLIP_DISTANCES
N_SLIPS = len(SLIP_DISTANCES)
"""The number of Maxwell-slip springs at each contact."""
MEMORY_ROWS = N_SLIPS + 1
"""The number of rows in the friction's memory: one for each spring, and one for the contacts' last coordinates."""

_contact_vector = scratch(N_CONTACTS)


def contact_map(actuators_from_joints: Array) -> Array:
    """Return the (10, 7) matrix that maps joint positions to the coordinates of the friction contacts.

    `actuators_from_joints` is the instrument's (7, 7) matrix of that name.
    """
    wrist_yaw, jaw = np.eye(7)[[WRIST_YAW, JAW]]
    return np.vstack([actuators_from_joints, wrist_yaw + jaw / 2, wrist_yaw - jaw / 2, jaw])


def relaxed_memory(model: Record, q: Array) -> Array:
    """Return the friction's (6, 10) memory for an arm at the joint positions `q`, with every spring unstretched.

    It has a column for each contact, a row of stretches z for each spring, and a last row of the contacts' coordinates.
    """
    return np.vstack([np.zeros((N_SLIPS, N_CONTACTS)), q @ model.contacts])


def max_friction_effort(model: Record, dq: Array) -> Array:
    """Return the largest effort that friction can take from each joint, at the (n, 7) joint velocities `dq`.

    The result is (n, 7), in N m (N for the insertion), and holds whatever the friction's memory is.
    """
    speed = abs(dq @ model.contacts)
    largest = model.coulomb.sum(axis=0) + speed * (model.viscous + model.film / (speed + FILM_SPEED))
    return np.asarray(largest @ abs(model.contacts.T))


def estimated_memory(model: Record, approach: Array, effort: Array) -> Array:
    """Estimate the friction's memory of an arm at rest, from the path that it came along and the effort that holds it.

    The path confines each spring's stretch z to an interval, whatever came before. The effort then says where in those
    intervals each contact is. All the springs of a contact are taken to be equally far along their intervals, as they
    are after any long move.

    Args:
        model: The arm's `Arm.model`.
        approach: The (n, 7) joint positions that the arm went through, ending where it rests.
        effort: The (7,) joint efforts at rest, minus those that gravity needs.

    Returns:
        The (6, 10) memory, laid out as `relaxed_memory` describes.
    """
    low, high = (relaxed_memory(model, approach[0]) for _ in range(2))
    low[:N_SLIPS], high[:N_SLIPS] = -1.0, 1.0
    for memory in (low, high):
        add_friction_along(model, approach, np.zeros_like(approach), memory, np.zeros_like(approach))
    memory = (low + high) / 2
    explained = np.zeros((1, 7))
    add_friction_along(model, approach[-1:], np.zeros((1, 7)), memory, explained)
    half_width = (high - low)[:N_SLIPS] / 2
    effort_per_share = model.contacts * (model.coulomb * half_width).sum(axis=0)
    shares = np.zeros(N_CONTACTS)
    free = np.ones(N_CONTACTS, bool)
    for _ in range(N_CONTACTS):  # bounded least squares: a share that passes +-1 is fixed there
        shares[free] += np.linalg.lstsq(
            effort_per_share[:, free], effort - explained[0] - effort_per_share @ shares, rcond=1e-6
        )[0]
        if abs(shares).max() <= 1:
            break
        worst = abs(shares).argmax()
        shares[worst], free[worst] = np.sign(shares[worst]), False
    memory[:N_SLIPS] += half_width * shares
    return np.asarray(memory)


@inline
def _slip(c: int, x: float, memory: Array) -> None:
    """Move contact `c` to the coordinate `x`, and update the stretch of its springs in `memory`."""
    dx, memory[N_SLIPS, c] = x - memory[N_SLIPS, c], x
    for k in range(N_SLIPS):
        memory[k, c] = min(1.0, max(-1.0, memory[k, c] + dx * _SLIP_RATES[k, c]))


@kernel
def add_friction(model: Record, q: Array, dq: Array, memory: Array, share: float, effort: Array) -> None:
    """Advance `memory` to `q`, and add `share` times the effort for friction, springs and offsets to `effort`.

    The effort that is added is the one that the drives must give to overcome those loads, at the joint velocities `dq`.
    """
    force = _contact_vector(q)
    for c in range(N_CONTACTS):
        x = v = 0.0
        for j in range(7):
            x += model.contacts[j, c] * q[j]
            v += model.contacts[j, c] * dq[j]
        _slip(c, x, memory)
        force[c] = model.bias[c] + model.stiffness[c] * x
        force[c] += v * (model.viscous[c] + model.film[c] / (abs(v) + FILM_SPEED[c]))
        for k in range(N_SLIPS):
            force[c] += model.coulomb[k, c] * memory[k, c]
    for j in range(7):
        total = 0.0
        for c in range(N_CONTACTS):
            total += model.contacts[j, c] * force[c]
        effort[j] += share * total


@kernel
def add_friction_along(model: Record, q: Array, dq: Array, memory: Array, effort: Array) -> None:
    """Apply `add_friction` in full to each row of the (n, 7) time series `q`, `dq` and `effort`, advancing `memory`."""
    for k in range(len(q)):
        add_friction(model, q[k], dq[k], memory, 1.0, effort[k])


@kernel
def slips_along(x: Array, memory: Array, slips: Array) -> None:
    """Write the springs' stretches z along the (n, 10) contact coordinates `x` into the (n, 5, 10) `slips`.

    The stretches start from `memory`, which is advanced to the last sample.
    """
    for n in range(len(x)):
        for c in range(N_CONTACTS):
            _slip(c, x[n, c], memory)
            for k in range(N_SLIPS):
                slips[n, k, c] = memory[k, c]
