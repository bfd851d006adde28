"""Compiled rigid-body dynamics of all links, including the passive ones, reduced to the seven driven joints.

With G the constant map from the driven joints to all the joints of the link tree, and RNEA the recursive Newton-Euler
algorithm,

    effort = G^T RNEA(G q, G dq, G ddq) + M_motor ddq.

Everything is in link frames and SI units. The recursions are those of Featherstone, "Rigid Body Dynamics Algorithms",
chapters 5 and 6.

`model` is an `Arm.model`, and `model.inertia[i]` holds link i's ten inertial parameters about its origin: the mass m,
the first moment m c, then xx, yy, zz, xy, xz, yz. Most functions write their result into their last argument.
"""

import math
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, scratch
from ..common.lanes import LANES, count_simd_batches, load_lanes, store_lanes
from .maths import algebra
from .maths.algebra import (
    ZERO,
    add,
    apply,
    are_finite_rows,
    compose,
    cross,
    dot,
    rotate_vector,
    rotation,
    row,
    scale,
    set_row,
    symmetric,
)
from .mechanisms.compiled import axes, constant, drivers, for_each, mechanism_scratch, multipliers, parents, slides
from .mechanisms.description import Mechanism, Vector

# The first column of each quantity in a `link_table`, which has a row for each link. COS and SIN are those of the
# joint's angle, and ORIGIN is the link's origin in its parent's frame. The rest are 3-vectors in the link's own axes:
# the angular velocity, the angular acceleration, the origin's acceleration, and the force and moment at the origin.
COS, SIN, ORIGIN, ANGULAR_VELOCITY, ANGULAR_ACCELERATION, ACCELERATION, FORCE, MOMENT = 0, 1, 2, 5, 8, 11, 14, 17


def _link_pairs(mechanism: Mechanism) -> Array:
    """Return the index pairs (i, j) in which link j is link i itself, or is on the chain from link i to the base.

    The pairs are sorted by i. For each i they start with j = i, and then go link by link toward the base.
    """
    return np.array([(i, j) for i in range(len(mechanism.links)) for j in reversed(mechanism.chain_to(i))])


def _links_with_the_same_angle(mechanism: Mechanism) -> Array:
    """Return for each link the index of the first link whose joint always has the same angle, or the negative of it.

    Such links share their sine and cosine, which are then computed only once.
    """
    motions = [(link.driver, abs(link.multiplier)) for link in mechanism.links]
    return np.array([motions.index(motion) for motion in motions])


_pairs = constant(_link_pairs)
_same_angle_as = constant(_links_with_the_same_angle)
link_table = mechanism_scratch(lambda mechanism: (len(mechanism.links), 20))
"""A compiled function `(model, q)` that allocates an uninitialised working array, with a row for each link.

The dynamics fill each row with that link's pose, its motion, and the force and moment on it.
"""
_inertia_table = mechanism_scratch(lambda mechanism: (len(mechanism.links), 10))
_matrix = scratch(7, 7)
_vector = scratch(7)
_four_vectors = scratch(4, 7, of=LANES)


@inline
def _place_link(i: int, model: Record, q: Array, links: Array) -> None:
    """Write link i's pose relative to its parent, at the joint positions `q`, into row i of `links`.

    `links` is a working table from `link_table`, with a row for each link that holds its pose, motion and wrench.
    """
    driver, multiplier, twin = drivers(model)[i], multipliers(model), _same_angle_as(model)[i]
    travel = multiplier[i] * (q[driver] + model.offset[driver])
    origin = row(model.origin, i, 0)
    if slides(model)[i]:
        links[i, COS], links[i, SIN] = 1.0, 0.0
        set_row(links, i, ORIGIN, add(origin, scale(travel, row(axes(model), i, 0))))
    elif twin < i:
        links[i, COS] = links[twin, COS]
        links[i, SIN] = links[twin, SIN] * multiplier[i] / multiplier[twin]
        set_row(links, i, ORIGIN, origin)
    else:
        links[i, COS], links[i, SIN] = math.cos(travel), math.sin(travel)
        set_row(links, i, ORIGIN, origin)


@inline
def _to_link(i: int, model: Record, links: Array, v: Vector) -> Vector:
    """Rotate the vector `v` from the axes of link i's parent into link i's own axes."""
    return rotate_vector(row(axes(model), i, 0), links[i, COS], -links[i, SIN], v)


@inline
def wrench_to_parent(i: int, links: Array, force: Vector, moment: Vector, model: Any = None) -> tuple[Vector, Vector]:
    """Transform a force and a moment at link i's origin to the origin and axes of its parent, and return both.

    Without a `model`, the link is a PSM's.
    """
    axis, cos, sin = row(axes(model), i, 0), links[i, COS], links[i, SIN]
    force = rotate_vector(axis, cos, sin, force)
    return force, add(rotate_vector(axis, cos, sin, moment), cross(row(links, i, ORIGIN), force))


@inline
def project_on_joint(i: int, force: Vector, moment: Vector, model: Any = None) -> float:
    """Return the effort that a `force` and a `moment` on link i give at the motorised joint that moves that link.

    Both vectors are in link i's axes, and the moment is about link i's origin. Without a `model`, the link is a PSM's.
    """
    return float(multipliers(model)[i]) * dot(row(axes(model), i, 0), force if slides(model)[i] else moment)


@inline
def _relative_acceleration(omega: Vector, omega_dot: Vector, r: Vector) -> Vector:
    """Return the acceleration of the point `r` of a rotating body, relative to the body's origin."""
    return add(cross(omega_dot, r), cross(omega, cross(omega, r)))


@inline
def needed_wrench(
    bodies: Array, i: int, spin: Vector, spin_rate: Vector, acceleration: Vector
) -> tuple[Vector, Vector]:
    """Return the force and the moment that give a motion to the body whose ten inertial parameters are `bodies[i]`.

    `spin` is the body's angular velocity, `spin_rate` its angular acceleration, and `acceleration` that of its origin.
    All vectors are in the body's axes, and the moment is about its origin.
    """
    mass, first_moment, inertia = bodies[i, 0], row(bodies, i, 1), symmetric(bodies, i, 4)
    euler = add(apply(inertia, spin_rate), cross(spin, apply(inertia, spin)))
    force = add(scale(mass, acceleration), _relative_acceleration(spin, spin_rate, first_moment))
    return force, add(euler, cross(first_moment, acceleration))


@inline
def _outward(i: int, model: Record, dq: Array, ddq: Array, links: Array) -> None:
    """Compute link i's motion from its parent's, and the wrench that this motion needs, into row i of `links`.

    This is the outward step of the recursive Newton-Euler algorithm. Gravity enters as an upward acceleration of the
    base. `links` is a working table from `link_table`, with a row for each link that holds its pose, motion and wrench.
    """
    parent = parents(model)[i]
    omega, omega_dot, acceleration = ZERO, ZERO, (-model.gravity[0], -model.gravity[1], -model.gravity[2])
    if parent >= 0:
        omega, omega_dot = row(links, parent, ANGULAR_VELOCITY), row(links, parent, ANGULAR_ACCELERATION)
        acceleration = add(
            row(links, parent, ACCELERATION), _relative_acceleration(omega, omega_dot, row(links, i, ORIGIN))
        )
    omega, omega_dot = _to_link(i, model, links, omega), _to_link(i, model, links, omega_dot)
    acceleration = _to_link(i, model, links, acceleration)

    driver, multiplier, axis = drivers(model)[i], multipliers(model)[i], row(axes(model), i, 0)
    joint_velocity, joint_acceleration = scale(multiplier * dq[driver], axis), scale(multiplier * ddq[driver], axis)
    if slides(model)[i]:
        acceleration = add(acceleration, add(joint_acceleration, scale(2.0, cross(omega, joint_velocity))))
    else:
        omega_dot = add(omega_dot, add(joint_acceleration, cross(omega, joint_velocity)))
        omega = add(omega, joint_velocity)
    set_row(links, i, ANGULAR_VELOCITY, omega)
    set_row(links, i, ANGULAR_ACCELERATION, omega_dot)
    set_row(links, i, ACCELERATION, acceleration)

    force, moment = needed_wrench(model.inertia, i, omega, omega_dot, acceleration)
    set_row(links, i, FORCE, force)
    set_row(links, i, MOMENT, moment)


@inline
def _inward(i: int, model: Record, links: Array, effort: Array) -> None:
    """Pass the wrench on link i toward the base, as the inward step of the recursive Newton-Euler algorithm.

    The wrench's component on the joint's axis is added to `effort`, at the motorised joint that moves the link. The
    whole wrench is added to that of the link's parent. `links` is a working table from `link_table`, with a row for
    each link that holds its pose, motion and wrench.
    """
    force, moment, parent = row(links, i, FORCE), row(links, i, MOMENT), parents(model)[i]
    effort[drivers(model)[i]] += project_on_joint(i, force, moment, model)
    if parent >= 0:
        force, moment = wrench_to_parent(i, links, force, moment, model)
        set_row(links, parent, FORCE, add(row(links, parent, FORCE), force))
        set_row(links, parent, MOMENT, add(row(links, parent, MOMENT), moment))


@inline
def _copy_inertia(i: int, model: Record, composite: Array) -> None:
    """Copy link i's ten inertial parameters from `model` into row i of the table `composite`.

    This is a separate function so that the loop over the links can be unrolled at compile time. A plain loop would
    compile to vector gather instructions, which are slower.
    """
    composite[i, 0] = model.inertia[i, 0]
    for first in (1, 4, 7):
        set_row(composite, i, first, row(model.inertia, i, first))


@inline
def _gather_inertia(i: int, model: Record, links: Array, composite: Array) -> None:
    """Add row i of `composite` to the row of link i's parent, after transforming it into the parent's frame.

    Row i holds the ten inertial parameters of link i together with all the links that it carries.
    """
    parent, r = parents(model)[i], row(links, i, ORIGIN)
    link_rotation = rotation(row(axes(model), i, 0), links[i, COS], links[i, SIN])
    mass, h = composite[i, 0], apply(link_rotation, row(composite, i, 1))
    x, y, z = compose(link_rotation, compose(symmetric(composite, i, 4), algebra.transpose(link_rotation)))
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
def _mass_entry(pair: int, model: Record, links: Array, composite: Array, matrix: Array) -> None:
    """Add one pair of links' contribution to the mass `matrix`, as a step of the composite-rigid-body algorithm.

    The links (i, j) are the row `pair` of `_link_pairs`. The contribution is the effort on link j's joint for a unit
    acceleration of link i's joint alone. The pairs must be processed in order, because each call leaves a wrench in
    `links` that the next call carries one link nearer to the base.
    """
    pairs, driver = _pairs(model), drivers(model)
    i, j, child = pairs[pair, 0], pairs[pair, 1], pairs[max(pair - 1, 0), 1]
    motion, first_moment = scale(multipliers(model)[i], row(axes(model), i, 0)), row(composite, i, 1)
    if j != i:
        force, moment = wrench_to_parent(child, links, row(links, i, FORCE), row(links, i, MOMENT), model)
    elif slides(model)[i]:
        force, moment = scale(composite[i, 0], motion), cross(first_moment, motion)
    else:
        force, moment = cross(motion, first_moment), apply(symmetric(composite, i, 4), motion)
    set_row(links, i, FORCE, force)
    set_row(links, i, MOMENT, moment)
    matrix[driver[i], driver[j]] += project_on_joint(j, force, moment, model)
    if j != i:
        matrix[driver[j], driver[i]] += project_on_joint(j, force, moment, model)


_place_links = for_each(_place_link, lambda mechanism: range(len(mechanism.links)))
_outward_pass = for_each(_outward, lambda mechanism: range(len(mechanism.links)))
_inward_pass = for_each(_inward, lambda mechanism: range(len(mechanism.links))[::-1])
_copy_inertias = for_each(_copy_inertia, lambda mechanism: range(len(mechanism.links)))
_composite_pass = for_each(_gather_inertia, lambda mechanism: range(1, len(mechanism.links))[::-1])
_entry_pass = for_each(_mass_entry, lambda mechanism: range(len(_link_pairs(mechanism))))


@inline
def _newton_euler(model: Record, links: Array, dq: Array, ddq: Array, effort: Array) -> None:
    """Write into `effort` the joint efforts that the velocities `dq` and the accelerations `ddq` need.

    The efforts include gravity and the motors' inertia. `links` is a working table from `link_table`, with a row for
    each link that holds its pose, motion and wrench. The poses must already be filled in.
    """
    total = _vector(effort)
    for i in range(7):
        total[i] = 0.0
        for j in range(7):
            total[i] += model.motor_inertia[i, j] * ddq[j]
    _outward_pass((model, dq, ddq, links))
    _inward_pass((model, links, total))
    for i in range(7):
        effort[i] = total[i]


@inline
def link_motions(model: Record, q: Array, dq: Array, ddq: Array, links: Array) -> None:
    """Fill `links`, a `link_table`, with each link's pose, its motion, and the wrench that this motion needs."""
    _place_links((model, q, links))
    _outward_pass((model, dq, ddq, links))


@inline
def _composite_bodies(model: Record, links: Array, matrix: Array) -> None:
    """Write the (7, 7) mass matrix, including the motors' inertia, into `matrix`.

    `links` is a working table from `link_table`, with a row for each link that holds its pose, motion and wrench. The
    poses must already be filled in.
    """
    composite, total = _inertia_table(model, links), _matrix(links)
    _copy_inertias((model, composite))
    for i in range(7):
        for j in range(7):
            total[i, j] = 0.0
    _composite_pass((model, links, composite))
    _entry_pass((model, links, composite, total))
    for i in range(7):
        for j in range(7):
            matrix[i, j] = total[i, j] + model.motor_inertia[i, j]


@kernel
def rnea(model: Record, q: Array, dq: Array, ddq: Array, effort: Array) -> None:
    """Compute `effort` = M(q) ddq + C(q, dq) dq + g(q) for one sample, by the recursive Newton-Euler algorithm.

    Each array has 7 entries. `effort` may be the same array as `ddq`.
    """
    links = link_table(model, q)
    _place_links((model, q, links))
    _newton_euler(model, links, dq, ddq, effort)


@inline
def commanded_rnea(model: Record, q: Array, dq: Array, ddq: Array, effort: Array) -> None:
    """Write into `effort` the joint efforts to command for a motion: the inverse dynamics plus a back-EMF term.

    While the motors accelerate, their back-EMF makes the amplifiers deliver less than the command. The added term,
    `model.apparent_inertia @ ddq`, makes up for that loss. `effort` may be the same array as `ddq`.
    """
    back_emf_effort = _vector(effort)
    for i in range(7):
        back_emf_effort[i] = 0.0
        for j in range(7):
            back_emf_effort[i] += model.apparent_inertia[i, j] * ddq[j]
    rnea(model, q, dq, ddq, effort)
    for i in range(7):
        effort[i] += back_emf_effort[i]


@kernel
def mass_matrix(model: Record, q: Array, matrix: Array) -> None:
    """Write the (7, 7) mass matrix M(q) into `matrix`, by the composite-rigid-body algorithm."""
    links = link_table(model, q)
    _place_links((model, q, links))
    _composite_bodies(model, links, matrix)


@inline
def solve_in_place(matrix: Array, x: Array) -> None:
    """Overwrite `x` with `matrix`^-1 `x`, for a symmetric positive-definite (7, 7) `matrix`, which is destroyed."""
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
    """Compute the joint accelerations `ddq` = M^-1 (effort - C dq - g) for one sample."""
    links, matrix, bias = link_table(model, q), _matrix(q), _vector(q)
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
    """Write the inverse dynamics into `effort`, and return whether `q`, `dq` and `ddq` each held seven finite numbers.

    If the result is False, `effort` is meaningless. `models` is `Arm.model.array`, a structured array whose only
    element holds the arm's parameters.
    """
    if not len(q) == len(dq) == len(ddq) == 7:
        return False
    total = 0.0
    for j in range(7):
        total += q[j] + dq[j] + ddq[j]
    rnea(models[0], q, dq, ddq, effort)
    return math.isfinite(total)


@kernel
def rnea_sequential(model: Record, q: Array, dq: Array, ddq: Array, effort: Array) -> None:
    """Write the inverse dynamics for each row of the (n, 7) `q`, `dq` and `ddq` into `effort`, one row at a time.

    The analysis of every run's log uses this function. The SIMD version, `rnea_batch`, would add two seconds of
    compiling to the first run.
    """
    for k in range(len(q)):
        rnea(model, q[k], dq[k], ddq[k], effort[k])


@kernel
def rnea_batch(model: Record, q: Array, dq: Array, ddq: Array, effort: Array) -> None:
    """Write the inverse dynamics for each row of the (n, 7) `q`, `dq` and `ddq` into the (n, 7) `effort`.

    Several rows are computed at once with the processor's vector (SIMD) instructions.
    """
    wide = _four_vectors()
    for batch in range(count_simd_batches(q)):
        load_lanes(q, batch, wide[0])
        load_lanes(dq, batch, wide[1])
        load_lanes(ddq, batch, wide[2])
        rnea(model, wide[0], wide[1], wide[2], wide[3])
        store_lanes(wide[3], effort, batch)


@kernel
def rnea_batch_if_valid(models: Any, q: Array, dq: Array, ddq: Array, effort: Array) -> bool:
    """Do what `rnea_if_valid` does, for each row of (n, 7) arrays."""
    if not (are_finite_rows(q, effort) and are_finite_rows(dq, effort) and are_finite_rows(ddq, effort)):
        return False
    rnea_batch(models[0], q, dq, ddq, effort)
    return True


@kernel
def mass_matrix_batch(model: Record, q: Array, matrix: Array) -> None:
    """Write the mass matrix for each row of the (n, 7) joint positions `q` into the (n, 7, 7) `matrix`.

    Several rows are computed at once with the processor's vector (SIMD) instructions.
    """
    wide = _four_vectors()
    wide_matrix = _matrix(wide)
    for batch in range(count_simd_batches(q)):
        load_lanes(q, batch, wide[0])
        mass_matrix(model, wide[0], wide_matrix)
        store_lanes(wide_matrix, matrix, batch)


@kernel
def forward_dynamics_batch(model: Record, q: Array, dq: Array, effort: Array, ddq: Array) -> None:
    """Write the joint accelerations for each row of the (n, 7) `q`, `dq` and `effort` into the (n, 7) `ddq`.

    Several rows are computed at once with the processor's vector (SIMD) instructions.
    """
    wide = _four_vectors()
    for batch in range(count_simd_batches(q)):
        load_lanes(q, batch, wide[0])
        load_lanes(dq, batch, wide[1])
        load_lanes(effort, batch, wide[2])
        forward_dynamics(model, wide[0], wide[1], wide[2], wide[3])
        store_lanes(wide[3], ddq, batch)
