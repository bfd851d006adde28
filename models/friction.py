"""Friction with pre-sliding memory, springs and offsets: all that the drives feel besides rigid bodies.

Friction acts at ten contacts, each with a coordinate x that is linear in q: the seven actuators, each finger against
the wrist, and the fingers against each other. At each contact,

    f = viscous v + film v / (|v| + v0) + sum_k coulomb_k z_k,        dz_k = dx / delta_k while |z_k| < 1.

The sum is the Maxwell-slip model: springs that slide once they are stretched by delta_k. Like Dahl's model it is
continuous through a reversal, so it cannot chatter. Unlike Dahl's it returns to where it was after a small
vibration, so it cannot creep, and it is linear in its parameters, so fitting it is convex.
"""

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, scratch
from .geometry import ACTUATOR_NAMES, JAW, SIZE, WRIST_YAW

CONTACT_NAMES = (*ACTUATOR_NAMES, "finger_1", "finger_2", "jaw")
N_CONTACTS = len(CONTACT_NAMES)

_UNIT = np.r_[SIZE, 1.0, 1.0, 1.0]
SLIP_DISTANCES = np.outer([0.001, 0.004, 0.016, 0.064, 0.256], _UNIT)
"""delta_k for each contact. Arm files depend on these values."""
FILM_SPEED = 0.2 * _UNIT
"""v0 for each contact. Arm files depend on these values."""
_SLIP_RATES = 1 / SLIP_DISTANCES
N_SLIPS = len(SLIP_DISTANCES)
MEMORY_ROWS = N_SLIPS + 1

_contact_vector = scratch(N_CONTACTS)


def contact_map(actuators_from_joints: Array) -> Array:
    """The 10x7 matrix of x = map @ q."""
    wrist_yaw, jaw = np.eye(7)[[WRIST_YAW, JAW]]
    return np.vstack([actuators_from_joints, wrist_yaw + jaw / 2, wrist_yaw - jaw / 2, jaw])


def relaxed_memory(model: Record, q: Array) -> Array:
    """Friction's memory at rest at q: a row of z for each delta_k, then a row of the last x."""
    return np.vstack([np.zeros((N_SLIPS, N_CONTACTS)), q @ model.contacts])


def friction_reach(model: Record, dq: Array) -> Array:
    """The most effort that friction can take from each joint, at (n, 7) speeds."""
    speed = abs(dq @ model.contacts)
    most = model.coulomb.sum(axis=0) + speed * (model.viscous + model.film / (speed + FILM_SPEED))
    return np.asarray(most @ abs(model.contacts.T))


def estimated_memory(model: Record, approach: Array, effort: Array) -> Array:
    """The memory of an arm that came along the (n, 7) `approach`, and rests with `effort` beyond its weight.

    The approach confines each z to an interval, whatever came before. The effort then says where in those intervals
    each contact is; its springs are taken to be alike in that, as they are after any long move.
    """
    low, high = (relaxed_memory(model, approach[0]) for _ in range(2))
    low[:N_SLIPS], high[:N_SLIPS] = -1.0, 1.0
    for memory in (low, high):
        add_friction_along(model, approach, np.zeros_like(approach), memory, np.zeros_like(approach))
    memory, explained = (low + high) / 2, np.zeros((1, 7))
    add_friction_along(model, approach[-1:], np.zeros((1, 7)), memory, explained)
    half = (high - low)[:N_SLIPS] / 2
    reach = model.contacts * (model.coulomb * half).sum(axis=0)
    shares, free = np.zeros(N_CONTACTS), np.ones(N_CONTACTS, bool)
    for _ in range(N_CONTACTS):  # least squares, holding each share that meets its bound
        shares[free] += np.linalg.lstsq(reach[:, free], effort - explained[0] - reach @ shares, rcond=1e-6)[0]
        if abs(shares).max() <= 1:
            break
        worst = abs(shares).argmax()
        shares[worst], free[worst] = np.sign(shares[worst]), False
    memory[:N_SLIPS] += half * shares
    return np.asarray(memory)


@inline
def _slip(c: int, x: float, memory: Array) -> None:
    """Move contact c on to x."""
    dx, memory[N_SLIPS, c] = x - memory[N_SLIPS, c], x
    for k in range(N_SLIPS):
        memory[k, c] = min(1.0, max(-1.0, memory[k, c] + dx * _SLIP_RATES[k, c]))


@kernel
def add_friction(model: Record, q: Array, dq: Array, memory: Array, share: float, effort: Array) -> None:
    """Move `memory` on to q, and add `share` times the effort that overcomes friction, springs and offsets."""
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
    for k in range(len(q)):
        add_friction(model, q[k], dq[k], memory, 1.0, effort[k])


@kernel
def slips_along(x: Array, memory: Array, slips: Array) -> None:
    """z for each sample of the (n, 10) contact coordinates, into (n, 5, 10)."""
    for n in range(len(x)):
        for c in range(N_CONTACTS):
            _slip(c, x[n, c], memory)
            for k in range(N_SLIPS):
                slips[n, k, c] = memory[k, c]
