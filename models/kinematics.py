"""Forward kinematics and Jacobians, as a product of exponentials.

    tip_in_base(q) = exp(S_1 q_1) exp(S_2a q_2) exp(-S_2b q_2) exp(S_2c q_2) exp(S_3 q_3) ... exp(S_6 q_6) home

The pitch is three screws on one variable, one for each pivot of the parallelogram on the way to the tool
(Serocki et al., 2025), so its Jacobian column is the sum of three. Twists are ordered (w, v).
"""

import math

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, scratch, unrolled
from .algebra import IDENTITY, Matrix, add, apply, column, compose, cross, rotation, row, scale, set_column, split, sub
from .geometry import AXIS, DRIVER, MULTIPLIER, SLIDES, TIP_LINK, Vector, chain_to

_pose = scratch(4, 4)


@inline
def _store(pose: Array, turned: Matrix, position: Vector) -> None:
    set_column(pose, 0, 0, turned[0])
    set_column(pose, 0, 1, turned[1])
    set_column(pose, 0, 2, turned[2])
    set_column(pose, 0, 3, position)
    pose[3, 0], pose[3, 1], pose[3, 2], pose[3, 3] = 0.0, 0.0, 0.0, 1.0


@inline
def _times_exponential(i: int, model: Record, q: Array, product: Array) -> None:
    """product = product @ exp(S_i travel_i)."""
    turned, position = split(product)
    axis, anchor = row(AXIS, i, 0), row(model.anchor, i, 0)
    travel = MULTIPLIER[i] * (q[DRIVER[i]] + model.offset[DRIVER[i]])
    if SLIDES[i]:
        _store(product, turned, add(position, apply(turned, scale(travel, axis))))
    else:
        step = rotation(axis, math.cos(travel), math.sin(travel))
        _store(product, compose(turned, step), add(position, apply(turned, sub(anchor, apply(step, anchor)))))


@inline
def _add_column(i: int, model: Record, q: Array, product: Array, jacobian: Array) -> None:
    """Add Ad(product) S_i to its driver's column, then move `product` past screw i."""
    turned, position = split(product)
    direction, j = apply(turned, scale(MULTIPLIER[i], row(AXIS, i, 0))), DRIVER[i]
    if SLIDES[i]:
        set_column(jacobian, 3, j, add(column(jacobian, 3, j), direction))
    else:
        anchor = add(position, apply(turned, row(model.anchor, i, 0)))
        set_column(jacobian, 0, j, add(column(jacobian, 0, j), direction))
        set_column(jacobian, 3, j, add(column(jacobian, 3, j), cross(anchor, direction)))
    _times_exponential(i, model, q, product)


_multiply_screws = unrolled(_times_exponential, chain_to(TIP_LINK))
_add_columns = unrolled(_add_column, chain_to(TIP_LINK))


@kernel
def tip_poses(model: Record, q: Array, poses: Array) -> None:
    """(n, 6 or 7) joints to (n, 4, 4) poses."""
    product = _pose()
    home_rotation, home_position = split(model.home)
    for k in range(len(q)):
        _store(product, IDENTITY, (0.0, 0.0, 0.0))
        _multiply_screws((model, q[k], product))
        turned, position = split(product)
        _store(poses[k], compose(turned, home_rotation), add(position, apply(turned, home_position)))


@kernel
def space_jacobians(model: Record, q: Array, jacobians: Array) -> None:
    """(n, 6 or 7) joints to (n, 6, 6) Jacobians, which must come in as zeros."""
    product = _pose()
    for k in range(len(q)):
        _store(product, IDENTITY, (0.0, 0.0, 0.0))
        _add_columns((model, q[k], product, jacobians[k]))
