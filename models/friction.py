"""Friction with pre-sliding memory, springs and constant offsets: every load on the drives but the rigid bodies.

Friction acts at contacts: the seven actuators, and the mechanism's `joint_contacts`, such as a PSM's fingers. Each
contact has a coordinate x that is linear in q, and a speed v = dx/dt. Its friction is

    f = viscous v + film v / (|v| + v0) + sum_k coulomb_k z_k,        dz_k = dx / delta_k while |z_k| < 1.

The sum is the Maxwell-slip model: springs that slide once they are stretched by delta_k. The stretches z_k, each from
-1 to 1, are the friction's memory. Like Dahl's model this one is continuous through a reversal, so it cannot chatter.
Unlike Dahl's it returns to where it was after a small vibration, so it cannot creep, and it is linear in its
parameters, so fitting it is a convex problem.
"""

import math
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel
from .maths.algebra import are_finite_rows
from .mechanisms import PSM, Mechanism
from .mechanisms.compiled import constant, for_each, mechanism_of, mechanism_scratch


def _contact_scale(mechanism: Mechanism) -> Array:
    """Return a typical size of the motion at each contact: 1 rad, or 0.1 m for a prismatic joint."""
    return np.concatenate([mechanism.joint_scale, np.ones(len(mechanism.joint_contacts))])


def slip_distances(mechanism: Mechanism) -> Array:
    """Return the (5, contacts) distances that the friction model's springs stretch before they slide, in rad or m.

    These are delta_k in the module's equation. The `coulomb` coefficients in arm files assume these distances, so
    changing them would change the friction of every saved arm.
    """
    return np.outer([0.001, 0.004, 0.016, 0.064, 0.256], _contact_scale(mechanism))


def film_speeds(mechanism: Mechanism) -> Array:
    """Return each contact's speed v0 in the friction term `film * v / (|v| + v0)`, in rad/s or m/s.

    That term grows with the sliding speed v toward the coefficient `film`, and is half of `film` at v = v0. The `film`
    coefficients in arm files assume these speeds, so changing them would change the friction of every saved arm.
    """
    return 0.2 * _contact_scale(mechanism)


CONTACT_NAMES = PSM.contact_names
"""The names of a PSM's ten contacts, which are the places in the arm where friction is modelled.

They are the seven actuators, each of the two fingers against the wrist, and "jaw", which is one finger against the
other.
"""
N_CONTACTS = len(CONTACT_NAMES)
"""The number of a PSM's contacts."""
SLIP_DISTANCES = slip_distances(PSM)
"""The `slip_distances` of a PSM."""
FILM_SPEED = film_speeds(PSM)
"""The `film_speeds` of a PSM."""
CABLE_TERMS = 8
"""The most coefficients that the polynomial of a cable's effort may have."""
N_SLIPS = len(SLIP_DISTANCES)
"""The number of springs in the Maxwell-slip model of dry friction, at each place where friction acts."""
MEMORY_ROWS = N_SLIPS + 1
"""The number of rows in the friction model's state array, which has a column for each place where friction acts.

There is a row for the stretch of each of the five Maxwell-slip springs. The last row holds the latest position of each
place.
"""

_contact_vector = mechanism_scratch(lambda mechanism: (len(mechanism.contact_names),))
_slip_rates = constant(lambda mechanism: 1 / slip_distances(mechanism))
_film_speeds = constant(film_speeds)
_springs = constant(lambda mechanism: np.array(mechanism.springs))
_cable_joints = constant(lambda mechanism: np.array(mechanism.cable_joints))


def contact_map(actuators_from_joints: Array) -> Array:
    """Return the (10, 7) matrix that maps a PSM's joint positions to the positions of its contacts.

    `actuators_from_joints` is the (7, 7) matrix that maps joint positions to actuator positions.
    """
    return PSM.contact_map(actuators_from_joints)


def relaxed_memory(model: Record, q: Array) -> Array:
    """Return the friction model's state for an arm at the joint positions `q`, with no dry friction acting.

    The state is (6, contacts). Its first five rows are the stretches of the five Maxwell-slip springs, which are all
    zero here. Its last row is the position of each contact at `q`. If `q` is (n, 7), the result is (n, 6, contacts).
    """
    memory = np.zeros((*q.shape[:-1], MEMORY_ROWS, len(model.viscous)))
    memory[..., N_SLIPS, :] = q @ model.contacts
    return memory


def max_friction_effort(model: Record, dq: Array) -> Array:
    """Return an upper bound on the size of each joint's friction effort, at the (n, 7) joint velocities `dq`.

    The result is (n, 7), in N m (N for the insertion). Dry friction depends on the earlier motion, and the bound is
    valid for any earlier motion.
    """
    speed = abs(dq @ model.contacts)
    film = model.film / (speed + film_speeds(mechanism_of(model)))
    largest = model.coulomb.sum(axis=0) + speed * (model.viscous + film)
    return np.asarray(largest @ abs(model.contacts.T))


def estimated_memory(model: Record, approach: Array, effort: Array) -> Array:
    """Estimate the friction model's state for an arm at rest, from its last motion and the efforts that hold it.

    The state is the stretch of five Maxwell-slip springs at each contact, a place where friction acts. The path
    `approach` limits each stretch to an interval, whatever the stretch was at the path's start. The stretches are then
    chosen within those intervals so that the friction best explains `effort`. All five springs of a contact are assumed
    to be at the same fraction of their intervals, as they are after any long move.

    Args:
        model: The arm's `Arm.model`.
        approach: The (n, 7) joint positions that the arm went through, ending where it rests.
        effort: The (7,) joint efforts at rest, minus those that gravity needs.

    Returns:
        The memory, laid out as `relaxed_memory` describes.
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
    shares = np.zeros(len(model.viscous))
    free = np.ones(len(shares), bool)
    for _ in range(len(shares)):  # bounded least squares: a share that passes +-1 is fixed there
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
def _slip(model: Any, c: int, x: float, memory: Array) -> None:
    """Update the friction model's state `memory` for a move of contact `c` to the position `x`.

    Each of the contact's Maxwell-slip springs stretches with the move, up to the stretch at which it slides.
    """
    dx, memory[N_SLIPS, c] = x - memory[N_SLIPS, c], x
    for k in range(N_SLIPS):
        memory[k, c] = min(1.0, max(-1.0, memory[k, c] + dx * _slip_rates(model)[k, c]))


@inline
def _add_spring(s: int, model: Record, q: Array, share: float, effort: Array) -> None:
    """Add `share` times the effort that stretches spring number `s` to `effort`. `CrankSpring` has the equation."""
    springs = _springs(model)
    joint, radius, distance, rest_length = int(springs[s, 0]), springs[s, 1], springs[s, 2], springs[s, 3]
    angle = springs[s, 4] - q[joint]
    length = math.sqrt(radius * radius + distance * distance - 2 * radius * distance * math.cos(angle))
    tension = model.spring_stiffness[s] * (length - rest_length)
    effort[joint] -= share * tension * radius * distance * math.sin(angle) / length


@inline
def _add_cable(c: int, model: Record, q: Array, share: float, effort: Array) -> None:
    """Add `share` times the effort that bends cable number `c` to `effort`. It is a polynomial in the joint's angle."""
    joint = _cable_joints(model)[c]
    total = 0.0
    for k in range(CABLE_TERMS):
        total = total * q[joint] + model.cable_effort[c, k]
    effort[joint] += share * total


_add_springs = for_each(_add_spring, lambda mechanism: range(len(mechanism.springs)))
_add_cables = for_each(_add_cable, lambda mechanism: range(len(mechanism.cable_joints)))


@inline
def add_springs_and_cables(model: Record, q: Array, share: float, effort: Array) -> None:
    """Add to `effort` `share` times the efforts that an MTM's spring and cable take at the joint positions `q`."""
    _add_springs((model, q, share, effort))
    _add_cables((model, q, share, effort))


@kernel
def add_friction(model: Record, q: Array, dq: Array, memory: Array, share: float, effort: Array) -> None:
    """Add to `effort` the joint efforts that overcome friction, the springs, the cables and the constant offsets.

    The efforts are those at the joint positions `q` and velocities `dq`. They are multiplied by `share` before they are
    added. `memory` is the friction model's state, and is first advanced to `q` in place.
    """
    force = _contact_vector(model, q)
    for c in range(len(force)):
        x = v = 0.0
        for j in range(7):
            x += model.contacts[j, c] * q[j]
            v += model.contacts[j, c] * dq[j]
        _slip(model, c, x, memory)
        force[c] = model.bias[c] + model.stiffness[c] * x
        force[c] += v * (model.viscous[c] + model.film[c] / (abs(v) + _film_speeds(model)[c]))
        for k in range(N_SLIPS):
            force[c] += model.coulomb[k, c] * memory[k, c]
    for j in range(7):
        total = 0.0
        for c in range(len(force)):
            total += model.contacts[j, c] * force[c]
        effort[j] += share * total
    add_springs_and_cables(model, q, share, effort)


@inline
def compensate_friction(
    model: Record, q: Array, q_ref: Array, dq_ref: Array, memory: Array, share: float, effort: Array
) -> None:
    """Do what `add_friction` does along a reference, but cancel an MTM's spring and cable at the measured `q`.

    Friction is taken from the reference, so that it feeds no noise back. The spring is like gravity: cancelled anywhere
    but at `q`, its stiffness would add to the loop's, and in some poses that stiffness is negative.
    """
    add_friction(model, q_ref, dq_ref, memory, share, effort)
    add_springs_and_cables(model, q_ref, -share, effort)
    add_springs_and_cables(model, q, share, effort)


@kernel
def add_friction_if_valid(models: Any, q: Array, dq: Array, memory: Array, effort: Array) -> bool:
    """Do what `add_friction` does if `q` and `dq` each hold seven finite numbers, and return whether they do.

    `models` is `Arm.model.array`, a structured array whose only element holds the arm's parameters.
    """
    if not len(q) == len(dq) == 7:
        return False
    for j in range(7):
        if not math.isfinite(q[j] + dq[j]):
            return False
    add_friction(models[0], q, dq, memory, 1.0, effort)
    return True


@kernel
def add_friction_along(model: Record, q: Array, dq: Array, memory: Array, effort: Array) -> None:
    """Add to each row of `effort` the joint efforts that overcome friction and the drives' springs and offsets.

    `q`, `dq` and `effort` are (n, 7) time series. `memory` is the friction model's state, and is advanced in
    place through every row.
    """
    for k in range(len(q)):
        add_friction(model, q[k], dq[k], memory, 1.0, effort[k])


@kernel
def add_friction_to_each(models: Any, q: Array, dq: Array, memory: Array, effort: Array) -> bool:
    """Do what `add_friction_if_valid` does for each of n arms, which have the friction states `memory`.

    `q`, `dq` and `effort` are (n, 7), with a row for each arm.
    """
    if not (are_finite_rows(q, effort) and are_finite_rows(dq, effort)):
        return False
    for k in range(len(q)):
        add_friction(models[0], q[k], dq[k], memory[k], 1.0, effort[k])
    return True


@kernel
def slips_along(x: Array, memory: Array, slips: Array, model: Any = None) -> None:
    """Write into the (n, 5, contacts) `slips` the stretch of the friction model's springs at each of n samples.

    `x` holds the (n, contacts) positions of the contacts of `model`, or of a PSM if no `model` is given. Each contact
    has five Maxwell-slip springs, whose stretches go from -1 to 1. `memory` is the friction's state before the first
    sample, and is advanced in place to the last sample.
    """
    for n in range(len(x)):
        for c in range(x.shape[1]):
            _slip(model, c, x[n, c], memory)
            for k in range(N_SLIPS):
                slips[n, k, c] = memory[k, c]
