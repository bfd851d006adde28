"""Rigid-body dynamics over the whole mimic tree, reduced to the seven driven joints.

With G the constant map from driven to tree joints, effort = G^T RNEA(G q, G dq, G ddq) + M_motor ddq. Everything is
in link frames; the recursions are those of Featherstone, "Rigid Body Dynamics Algorithms", chapters 5 and 6.

`model.inertia[i]` holds link i's ten parameters about its origin: m, m c, then xx, yy, zz, xy, xz, yz.
"""

import math
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, scratch, unrolled
from ..common.lanes import LANES, batches, give, take
from .geometry import AXIS, DRIVER, MULTIPLIER, N_LINKS, PARENT, SLIDES, Vector, chain_to
from .maths import algebra
from .maths.algebra import ZERO, add, apply, compose, cross, dot, rotation, row, scale, set_row, symmetric, turn

# Columns of the working table, which has a row for each link.
COS, SIN, ORIGIN, SPIN, SPIN_RATE, ACCELERATION, FORCE, MOMENT = 0, 1, 2, 5, 8, 11, 14, 17
_PAIRS = np.array([(i, j) for i in range(N_LINKS) for j in reversed(chain_to(i))])
_TWIN = np.array(
    [np.argmax((driver == DRIVER) & (abs(MULTIPLIER) == abs(m))) for driver, m in zip(DRIVER, MULTIPLIER, strict=True)]
)
"""The first link that turns as far as each, one way or the other, so that a sine is worked out once."""
link_table = scratch(N_LINKS, 20)
_inertia_table = scratch(N_LINKS, 10)
_matrix = scratch(7, 7)
_vector, _four_vectors = scratch(7), scratch(4, 7, of=LANES)


@inline
def _place(i: int, model: Record, q: Array, links: Array) -> None:
    """Link i's pose in its parent."""
    travel = MULTIPLIER[i] * (q[DRIVER[i]] + model.offset[DRIVER[i]])
    origin = row(model.origin, i, 0)
    if SLIDES[i]:
        links[i, COS], links[i, SIN] = 1.0, 0.0
        set_row(links, i, ORIGIN, add(origin, scale(travel, row(AXIS, i, 0))))
    elif _TWIN[i] < i:
        links[i, COS] = links[_TWIN[i], COS]
        links[i, SIN] = links[_TWIN[i], SIN] * MULTIPLIER[i] / MULTIPLIER[_TWIN[i]]
        set_row(links, i, ORIGIN, origin)
    else:
        links[i, COS], links[i, SIN] = math.cos(travel), math.sin(travel)
        set_row(links, i, ORIGIN, origin)


@inline
def _to_link(i: int, links: Array, v: Vector) -> Vector:
    return turn(row(AXIS, i, 0), links[i, COS], -links[i, SIN], v)


@inline
def to_parent(i: int, links: Array, force: Vector, moment: Vector) -> tuple[Vector, Vector]:
    """A wrench at link i's origin, moved to its parent's."""
    axis, cos, sin = row(AXIS, i, 0), links[i, COS], links[i, SIN]
    force = turn(axis, cos, sin, force)
    return force, add(turn(axis, cos, sin, moment), cross(row(links, i, ORIGIN), force))


@inline
def along_joint(i: int, force: Vector, moment: Vector) -> float:
    """What a wrench at link i asks of the joint that drives it."""
    return float(MULTIPLIER[i]) * dot(row(AXIS, i, 0), force if SLIDES[i] else moment)


@inline
def _carried(spin: Vector, spin_rate: Vector, r: Vector) -> Vector:
    """The acceleration, relative to a body's origin, of its point r."""
    return add(cross(spin_rate, r), cross(spin, cross(spin, r)))


@inline
def needed_wrench(
    bodies: Array, i: int, spin: Vector, spin_rate: Vector, acceleration: Vector
) -> tuple[Vector, Vector]:
    """The force and the moment that give this motion to the body whose ten parameters are `bodies[i]`."""
    mass, first_moment, inertia = bodies[i, 0], row(bodies, i, 1), symmetric(bodies, i, 4)
    euler = add(apply(inertia, spin_rate), cross(spin, apply(inertia, spin)))
    force = add(scale(mass, acceleration), _carried(spin, spin_rate, first_moment))
    return force, add(euler, cross(first_moment, acceleration))


@inline
def _outward(i: int, model: Record, dq: Array, ddq: Array, links: Array) -> None:
    """Link i's motion from its parent's, and the wrench that this motion needs. Gravity enters as the base rising."""
    parent = PARENT[i]
    spin, spin_rate, acceleration = ZERO, ZERO, (-model.gravity[0], -model.gravity[1], -model.gravity[2])
    if parent >= 0:
        spin, spin_rate = row(links, parent, SPIN), row(links, parent, SPIN_RATE)
        acceleration = add(row(links, parent, ACCELERATION), _carried(spin, spin_rate, row(links, i, ORIGIN)))
    spin, spin_rate = _to_link(i, links, spin), _to_link(i, links, spin_rate)
    acceleration = _to_link(i, links, acceleration)

    joint_speed = scale(MULTIPLIER[i] * dq[DRIVER[i]], row(AXIS, i, 0))
    joint_rate = scale(MULTIPLIER[i] * ddq[DRIVER[i]], row(AXIS, i, 0))
    if SLIDES[i]:
        acceleration = add(acceleration, add(joint_rate, scale(2.0, cross(spin, joint_speed))))
    else:
        spin_rate = add(spin_rate, add(joint_rate, cross(spin, joint_speed)))
        spin = add(spin, joint_speed)
    set_row(links, i, SPIN, spin)
    set_row(links, i, SPIN_RATE, spin_rate)
    set_row(links, i, ACCELERATION, acceleration)

    force, moment = needed_wrench(model.inertia, i, spin, spin_rate, acceleration)
    set_row(links, i, FORCE, force)
    set_row(links, i, MOMENT, moment)


@inline
def _inward(i: int, links: Array, effort: Array) -> None:
    """Charge link i's wrench to its driver, and pass it on to its parent."""
    force, moment, parent = row(links, i, FORCE), row(links, i, MOMENT), PARENT[i]
    effort[DRIVER[i]] += along_joint(i, force, moment)
    if parent >= 0:
        force, moment = to_parent(i, links, force, moment)
        set_row(links, parent, FORCE, add(row(links, parent, FORCE), force))
        set_row(links, parent, MOMENT, add(row(links, parent, MOMENT), moment))


@inline
def _own_inertia(i: int, model: Record, composite: Array) -> None:
    """A plain loop over the links would compile to vector gathers, which are slower."""
    composite[i, 0] = model.inertia[i, 0]
    for first in (1, 4, 7):
        set_row(composite, i, first, row(model.inertia, i, first))


@inline
def _gather_inertia(i: int, links: Array, composite: Array) -> None:
    """Add the inertia of link i, with all that it carries, to its parent's."""
    parent, r = PARENT[i], row(links, i, ORIGIN)
    turned = rotation(row(AXIS, i, 0), links[i, COS], links[i, SIN])
    mass, h = composite[i, 0], apply(turned, row(composite, i, 1))
    x, y, z = compose(turned, compose(symmetric(composite, i, 4), algebra.transpose(turned)))
    u = add(h, scale(0.5 * mass, r))  # the parallel-axis terms are 2 (u.r) I - u r^T - r u^T
    diagonal = (
        x[0] + 2.0 * (u[1] * r[1] + u[2] * r[2]),
        y[1] + 2.0 * (u[0] * r[0] + u[2] * r[2]),
        z[2] + 2.0 * (u[0] * r[0] + u[1] * r[1]),
    )
    products = (y[0] - u[0] * r[1] - u[1] * r[0], z[0] - u[0] * r[2] - u[2] * r[0], z[1] - u[1] * r[2] - u[2] * r[1])
    composite[parent, 0] += mass
    set_row(composite, parent, 1, add(row(composite, parent, 1), add(h, scale(mass, r))))
    set_row(composite, parent, 4, add(row(composite, parent, 4), diagonal))
    set_row(composite, parent, 7, add(row(composite, parent, 7), products))


@inline
def _mass_entry(pair: int, links: Array, composite: Array, matrix: Array) -> None:
    """The effort on joint j when joint i alone accelerates. The wrench is handed inward pair by pair."""
    i, j, child = _PAIRS[pair, 0], _PAIRS[pair, 1], _PAIRS[max(pair - 1, 0), 1]
    motion, first_moment = scale(MULTIPLIER[i], row(AXIS, i, 0)), row(composite, i, 1)
    if j != i:
        force, moment = to_parent(child, links, row(links, i, FORCE), row(links, i, MOMENT))
    elif SLIDES[i]:
        force, moment = scale(composite[i, 0], motion), cross(first_moment, motion)
    else:
        force, moment = cross(motion, first_moment), apply(symmetric(composite, i, 4), motion)
    set_row(links, i, FORCE, force)
    set_row(links, i, MOMENT, moment)
    matrix[DRIVER[i], DRIVER[j]] += along_joint(j, force, moment)
    if j != i:
        matrix[DRIVER[j], DRIVER[i]] += along_joint(j, force, moment)


_place_links = unrolled(_place, range(N_LINKS))
_outward_pass = unrolled(_outward, range(N_LINKS))
_inward_pass = unrolled(_inward, range(N_LINKS - 1, -1, -1))
_own_inertias = unrolled(_own_inertia, range(N_LINKS))
_composite_pass = unrolled(_gather_inertia, range(N_LINKS - 1, 0, -1))
_entry_pass = unrolled(_mass_entry, range(len(_PAIRS)))


@inline
def _newton_euler(model: Record, links: Array, dq: Array, ddq: Array, effort: Array) -> None:
    total = _vector(effort)
    for i in range(7):
        total[i] = 0.0
        for j in range(7):
            total[i] += model.motor_inertia[i, j] * ddq[j]
    _outward_pass((model, dq, ddq, links))
    _inward_pass((links, total))
    for i in range(7):
        effort[i] = total[i]


@inline
def link_motions(model: Record, q: Array, dq: Array, ddq: Array, links: Array) -> None:
    """Fill a `link_table` with each link's pose and motion."""
    _place_links((model, q, links))
    _outward_pass((model, dq, ddq, links))


@inline
def _composite_bodies(model: Record, links: Array, matrix: Array) -> None:
    composite, total = _inertia_table(links), _matrix(links)
    _own_inertias((model, composite))
    for i in range(7):
        for j in range(7):
            total[i, j] = 0.0
    _composite_pass((links, composite))
    _entry_pass((links, composite, total))
    for i in range(7):
        for j in range(7):
            matrix[i, j] = total[i, j] + model.motor_inertia[i, j]


@kernel
def rnea(model: Record, q: Array, dq: Array, ddq: Array, effort: Array) -> None:
    """effort = M(q) ddq + C(q, dq) dq + g(q), by the recursive Newton-Euler algorithm. `effort` may be `ddq`."""
    links = link_table(q)
    _place_links((model, q, links))
    _newton_euler(model, links, dq, ddq, effort)


@inline
def commanded_rnea(model: Record, q: Array, dq: Array, ddq: Array, effort: Array) -> None:
    """`rnea`, plus what the amplifiers lose to back-EMF while the motors accelerate. `effort` may be `ddq`."""
    lost = _vector(effort)
    for i in range(7):
        lost[i] = 0.0
        for j in range(7):
            lost[i] += model.apparent_inertia[i, j] * ddq[j]
    rnea(model, q, dq, ddq, effort)
    for i in range(7):
        effort[i] += lost[i]


@kernel
def mass_matrix(model: Record, q: Array, matrix: Array) -> None:
    """M(q), by the composite-rigid-body algorithm."""
    links = link_table(q)
    _place_links((model, q, links))
    _composite_bodies(model, links, matrix)


@inline
def solve_in_place(matrix: Array, x: Array) -> None:
    """Overwrite x with matrix^-1 x, for a positive-definite 7x7 matrix, which is destroyed."""
    for k in range(7):
        for i in range(k + 1, 7):
            ratio = matrix[k, i] / matrix[k, k]
            x[i] -= ratio * x[k]
            for j in range(i, 7):
                matrix[i, j] -= ratio * matrix[k, j]
    for k in range(6, -1, -1):
        for j in range(k + 1, 7):
            x[k] -= matrix[k, j] * x[j]
        x[k] /= matrix[k, k]


@kernel
def forward_dynamics(model: Record, q: Array, dq: Array, effort: Array, ddq: Array) -> None:
    """ddq = M^-1 (effort - C dq - g)."""
    links, matrix, bias = link_table(q), _matrix(q), _vector(q)
    for i in range(7):
        bias[i] = 0.0
    _place_links((model, q, links))
    _newton_euler(model, links, dq, bias, bias)
    _composite_bodies(model, links, matrix)
    for i in range(7):
        ddq[i] = effort[i] - bias[i]
    solve_in_place(matrix, ddq)


@kernel
def rnea_if_valid(models: Any, q: Array, dq: Array, ddq: Array, effort: Array) -> bool:
    """`rnea`, unless the input is anything but seven finite numbers each. `models` is a record's array."""
    if not len(q) == len(dq) == len(ddq) == 7:
        return False
    total = 0.0
    for j in range(7):
        total += q[j] + dq[j] + ddq[j]
    rnea(models[0], q, dq, ddq, effort)
    return math.isfinite(total)


@kernel
def rnea_in_turn(model: Record, q: Array, dq: Array, ddq: Array, effort: Array) -> None:
    """For the log of every run: `rnea_batch` would add two seconds to the first one's compiling."""
    for k in range(len(q)):
        rnea(model, q[k], dq[k], ddq[k], effort[k])


@kernel
def rnea_batch(model: Record, q: Array, dq: Array, ddq: Array, effort: Array) -> None:
    wide = _four_vectors()
    for batch in range(batches(q)):
        take(q, batch, wide[0])
        take(dq, batch, wide[1])
        take(ddq, batch, wide[2])
        rnea(model, wide[0], wide[1], wide[2], wide[3])
        give(wide[3], effort, batch)


@kernel
def mass_matrix_batch(model: Record, q: Array, matrix: Array) -> None:
    wide = _four_vectors()
    found = _matrix(wide)
    for batch in range(batches(q)):
        take(q, batch, wide[0])
        mass_matrix(model, wide[0], found)
        give(found, matrix, batch)


@kernel
def forward_dynamics_batch(model: Record, q: Array, dq: Array, effort: Array, ddq: Array) -> None:
    wide = _four_vectors()
    for batch in range(batches(q)):
        take(q, batch, wide[0])
        take(dq, batch, wide[1])
        take(effort, batch, wide[2])
        forward_dynamics(model, wide[0], wide[1], wide[2], wide[3])
        give(wide[3], ddq, batch)
