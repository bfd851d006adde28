"""Forward kinematics and Jacobians, as a product of exponentials.

    tip_in_base(q) = exp(S_1 q_1) exp(S_2a q_2) exp(-S_2b q_2) exp(S_2c q_2) exp(S_3 q_3) ... exp(S_6 q_6) home

The pitch is three screws on one variable, one for each pivot of the parallelogram on the way to the tool
(Serocki et al., 2025), so its Jacobian column is the sum of three. Twists are ordered (w, v).
"""

import math

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, scratch, unrolled
from .geometry import AXIS, DRIVER, MULTIPLIER, SLIDES, TIP_LINK, Vector, chain_to
from .maths import algebra
from .maths.algebra import IDENTITY, ZERO, Matrix, add, apply, column, cross, dot, row, scale, set_column, sub

_pose, _jacobian = scratch(4, 4), scratch(6, 6)


@inline
def _store(pose: Array, turned: Matrix, position: Vector) -> None:
    set_column(pose, 0, 0, turned[0])
    set_column(pose, 0, 1, turned[1])
    set_column(pose, 0, 2, turned[2])
    set_column(pose, 0, 3, position)
    pose[3, 0], pose[3, 1], pose[3, 2], pose[3, 3] = 0.0, 0.0, 0.0, 1.0


@inline
def times_exponential(i: int, model: Record, q: Array, product: Array) -> None:
    """product = product @ exp(S_i travel_i)."""
    turned, position = algebra.split(product)
    axis, anchor = row(AXIS, i, 0), row(model.anchor, i, 0)
    travel = MULTIPLIER[i] * (q[DRIVER[i]] + model.offset[DRIVER[i]])
    if SLIDES[i]:
        _store(product, turned, add(position, apply(turned, scale(travel, axis))))
    else:
        step = algebra.rotation(axis, math.cos(travel), math.sin(travel))
        _store(product, algebra.compose(turned, step), add(position, apply(turned, sub(anchor, apply(step, anchor)))))


@inline
def _add_column(i: int, model: Record, q: Array, product: Array, jacobian: Array) -> None:
    """Add Ad(product) S_i to its driver's column, then move `product` past screw i."""
    turned, position = algebra.split(product)
    direction, j = apply(turned, scale(MULTIPLIER[i], row(AXIS, i, 0))), DRIVER[i]
    if SLIDES[i]:
        set_column(jacobian, 3, j, add(column(jacobian, 3, j), direction))
    else:
        anchor = add(position, apply(turned, row(model.anchor, i, 0)))
        set_column(jacobian, 0, j, add(column(jacobian, 0, j), direction))
        set_column(jacobian, 3, j, add(column(jacobian, 3, j), cross(anchor, direction)))
    times_exponential(i, model, q, product)


_multiply_screws = unrolled(times_exponential, chain_to(TIP_LINK))
_add_columns = unrolled(_add_column, chain_to(TIP_LINK))


@inline
def _tip_of(model: Record, product: Array) -> tuple[Matrix, Vector]:
    turned, position = algebra.split(product)
    home_rotation, home_position = algebra.split(model.home)
    return algebra.compose(turned, home_rotation), add(position, apply(turned, home_position))


@inline
def tip_pose(model: Record, q: Array) -> tuple[Matrix, Vector]:
    product = _pose(q)
    _store(product, IDENTITY, (0.0, 0.0, 0.0))
    _multiply_screws((model, q, product))
    return _tip_of(model, product)


@inline
def tip_jacobian(model: Record, q: Array, jacobian: Array) -> tuple[Matrix, Vector]:
    """Fill in the geometric Jacobian, (6, 6 or 7), and return the tip's pose."""
    product = _pose(q)
    for i in range(6):
        for j in range(jacobian.shape[1]):
            jacobian[i, j] = 0.0
    _store(product, IDENTITY, (0.0, 0.0, 0.0))
    _add_columns((model, q, product, jacobian))
    turned, tip = _tip_of(model, product)
    for j in range(6):
        set_column(jacobian, 3, j, add(column(jacobian, 3, j), cross(column(jacobian, 0, j), tip)))
    return turned, tip


@inline
def tip_twist(jacobian: Array, dq: Array) -> tuple[Vector, Vector]:
    w, v = ZERO, ZERO
    for j in range(6):
        w, v = add(w, scale(dq[j], column(jacobian, 0, j))), add(v, scale(dq[j], column(jacobian, 3, j)))
    return w, v


@inline
def add_wrench(jacobian: Array, moment: Vector, force: Vector, effort: Array) -> None:
    """effort += J^T (moment, force)."""
    for j in range(6):
        effort[j] += dot(column(jacobian, 0, j), moment) + dot(column(jacobian, 3, j), force)


@inline
def turn_between(turned: Matrix, goal: Matrix) -> tuple[Vector, float]:
    """The axis, in base axes, and the angle of the rotation that takes `turned` to `goal`."""
    sine = scale(0.5, add(cross(turned[0], goal[0]), add(cross(turned[1], goal[1]), cross(turned[2], goal[2]))))
    cosine = (dot(turned[0], goal[0]) + dot(turned[1], goal[1]) + dot(turned[2], goal[2]) - 1) / 2
    return algebra.unit(sine, turned[2]), math.atan2(math.sqrt(dot(sine, sine)), cosine)


@kernel
def tip_poses(model: Record, q: Array, poses: Array) -> None:
    """(n, 6 or 7) joints to (n, 4, 4) poses. In turn: lanes would add a second to the first run's compiling."""
    for k in range(len(q)):
        turned, position = tip_pose(model, q[k])
        _store(poses[k], turned, position)


@kernel
def tip_jacobians(model: Record, q: Array, jacobians: Array) -> None:
    for k in range(len(q)):
        tip_jacobian(model, q[k], jacobians[k])


@inline
def _jacobian_rate(jacobian: Array, dq: Array, rate: Array) -> None:
    """Each joint's axis is carried along by the joints before it, and the tip is moved about it by the rest."""
    rate[:] = 0.0
    spin, beyond = ZERO, tip_twist(jacobian, dq)[1]
    for j in range(6):
        w, v = column(jacobian, 0, j), column(jacobian, 3, j)
        set_column(rate, 0, j, cross(spin, w))
        set_column(rate, 3, j, add(cross(spin, v), cross(w, beyond)))
        spin, beyond = add(spin, scale(dq[j], w)), sub(beyond, scale(dq[j], v))


@kernel
def tip_jacobian_rates(model: Record, q: Array, dq: Array, rates: Array) -> None:
    jacobian = _jacobian(q)
    for k in range(len(q)):
        tip_jacobian(model, q[k], jacobian)
        _jacobian_rate(jacobian, dq[k], rates[k])


@kernel
def tip_motions(model: Record, q: Array, dq: Array, ddq: Array, poses: Array, twists: Array, rates: Array) -> None:
    """The tip's (n, 4, 4) poses, with J dq and J ddq + dJ dq."""
    jacobian, rate = _jacobian(q), _jacobian(q)
    for k in range(len(q)):
        turned, position = tip_jacobian(model, q[k], jacobian)
        _store(poses[k], turned, position)
        _jacobian_rate(jacobian, dq[k], rate)
        for i in range(6):
            twists[k, i] = rates[k, i] = 0.0
            for j in range(6):
                twists[k, i] += jacobian[i, j] * dq[k, j]
                rates[k, i] += jacobian[i, j] * ddq[k, j] + rate[i, j] * dq[k, j]


@kernel
def pose_errors(poses: Array, goals: Array, errors: Array) -> None:
    for k in range(len(poses)):
        (turned, position), (goal_turned, goal) = algebra.split(poses[k]), algebra.split(goals[k])
        axis, angle = turn_between(turned, goal_turned)
        algebra.set_row(errors, k, 0, scale(angle, axis))
        algebra.set_row(errors, k, 3, sub(goal, position))


@kernel
def space_jacobians(model: Record, q: Array, jacobians: Array) -> None:
    """(n, 6 or 7) joints to (n, 6, 6) Jacobians, which must come in as zeros."""
    product = _pose(q)
    for k in range(len(q)):
        _store(product, IDENTITY, (0.0, 0.0, 0.0))
        _add_columns((model, q[k], product, jacobians[k]))
