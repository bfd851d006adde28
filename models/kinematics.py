"""Compiled forward kinematics and Jacobians, as a product of exponentials.

    tip_in_base(q) = exp(S_1 q_1) exp(S_2a q_2) exp(-S_2b q_2) exp(S_2c q_2) exp(S_3 q_3) ... exp(S_6 q_6) home

That is the PSM's chain. Its pitch is three screws on one variable, one for each pivot of the parallelogram between
the base and the tool (Serocki et al., 2025), so its Jacobian column is the sum of three.

A Jacobian has a column for each of the mechanism's `tip_joints`, and may have a further column of zeros for a jaw.

Twists are ordered (w, v), with the angular part first. Units are SI, and `model` is an `Arm.model`.
"""

import math

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, scratch
from .maths import algebra
from .maths.algebra import IDENTITY, ZERO, Matrix, add, apply, column, cross, dot, row, scale, set_column, sub
from .mechanisms.compiled import axes, drivers, for_each, mechanism_scratch, multipliers, slides, tip_joints
from .mechanisms.description import Vector

_HALF_TURN_TOLERANCE = 1e-8
"""The distance from pi, in rad, within which a rotation's angle is treated as exactly a half turn.

The usual formula for the rotation's axis divides by the angle's sine, which vanishes at pi, so another formula is used
there.
"""
_pose = scratch(4, 4)
jacobian_scratch = mechanism_scratch(lambda mechanism: (6, mechanism.tip_joints))
"""A compiled function `(model, q)` that allocates an uninitialised array for the tip's Jacobian."""


@inline
def _store_pose(pose: Array, rotation: Matrix, position: Vector) -> None:
    """Write a `rotation` and a `position` into the (4, 4) array `pose`."""
    set_column(pose, 0, 0, rotation[0])
    set_column(pose, 0, 1, rotation[1])
    set_column(pose, 0, 2, rotation[2])
    set_column(pose, 0, 3, position)
    pose[3, 0], pose[3, 1], pose[3, 2], pose[3, 3] = 0.0, 0.0, 0.0, 1.0


@inline
def times_exponential(i: int, model: Record, q: Array, product: Array) -> None:
    """Multiply the (4, 4) pose `product` in place, on the right, by the exponential of link i's screw motion at `q`."""
    rotation, position = algebra.split(product)
    axis, anchor = row(axes(model), i, 0), row(model.anchor, i, 0)
    travel = multipliers(model)[i] * (q[drivers(model)[i]] + model.offset[drivers(model)[i]])
    if slides(model)[i]:
        _store_pose(product, rotation, add(position, apply(rotation, scale(travel, axis))))
    else:
        step = algebra.rotation(axis, math.cos(travel), math.sin(travel))
        _store_pose(
            product, algebra.compose(rotation, step), add(position, apply(rotation, sub(anchor, apply(step, anchor))))
        )


@inline
def _add_column(i: int, model: Record, q: Array, product: Array, jacobian: Array) -> None:
    """Add the contribution of link i's joint to the space `jacobian`, and advance `product` past that link.

    `product` is the (4, 4) product of the screw exponentials of the links before link i. The contribution is link i's
    screw axis S_i transformed by that product, Ad(product) S_i. It is added to the column of the motorised joint that
    moves the link. `product` is then multiplied in place by link i's exponential.
    """
    rotation, position = algebra.split(product)
    direction, j = apply(rotation, scale(multipliers(model)[i], row(axes(model), i, 0))), drivers(model)[i]
    if slides(model)[i]:
        set_column(jacobian, 3, j, add(column(jacobian, 3, j), direction))
    else:
        anchor = add(position, apply(rotation, row(model.anchor, i, 0)))
        set_column(jacobian, 0, j, add(column(jacobian, 0, j), direction))
        set_column(jacobian, 3, j, add(column(jacobian, 3, j), cross(anchor, direction)))
    times_exponential(i, model, q, product)


_multiply_screws = for_each(times_exponential, lambda mechanism: mechanism.chain_to(mechanism.tip_link))
_add_columns = for_each(_add_column, lambda mechanism: mechanism.chain_to(mechanism.tip_link))


@inline
def _tip_of(model: Record, product: Array) -> tuple[Matrix, Vector]:
    """Return the tip's rotation and position in the base frame, by the product-of-exponentials formula.

    `product` is the (4, 4) product of the screw exponentials of all the joints from the base to the tip.
    """
    rotation, position = algebra.split(product)
    home_rotation, home_position = algebra.split(model.home)
    return algebra.compose(rotation, home_rotation), add(position, apply(rotation, home_position))


@inline
def tip_pose(model: Record, q: Array) -> tuple[Matrix, Vector]:
    """Return the tip's rotation and position (m) in the base frame, for one sample of joint positions `q`."""
    product = _pose(q)
    _store_pose(product, IDENTITY, (0.0, 0.0, 0.0))
    _multiply_screws((model, q, product))
    return _tip_of(model, product)


@inline
def tip_jacobian(model: Record, q: Array, jacobian: Array) -> tuple[Matrix, Vector]:
    """Write the geometric Jacobian into `jacobian`, (6, 6 or 7), and return the tip's rotation and position.

    Everything is in base axes, and the angular rows come first.
    """
    product = _pose(q)
    for i in range(6):
        for j in range(jacobian.shape[1]):
            jacobian[i, j] = 0.0
    _store_pose(product, IDENTITY, (0.0, 0.0, 0.0))
    _add_columns((model, q, product, jacobian))
    rotation, tip = _tip_of(model, product)
    for j in range(tip_joints(model)):
        set_column(jacobian, 3, j, add(column(jacobian, 3, j), cross(column(jacobian, 0, j), tip)))
    return rotation, tip


@inline
def tip_twist(jacobian: Array, dq: Array) -> tuple[Vector, Vector]:
    """Return the tip's angular velocity (rad/s) and linear velocity (m/s) in base axes, from a geometric Jacobian."""
    w, v = ZERO, ZERO
    for j in range(min(jacobian.shape[1], len(dq))):
        w, v = add(w, scale(dq[j], column(jacobian, 0, j))), add(v, scale(dq[j], column(jacobian, 3, j)))
    return w, v


@inline
def add_wrench(jacobian: Array, moment: Vector, force: Vector, effort: Array) -> None:
    """Add to `effort` the joint efforts J^T (moment, force), for a moment and a force at the tip in base axes."""
    for j in range(min(jacobian.shape[1], len(effort))):
        effort[j] += dot(column(jacobian, 0, j), moment) + dot(column(jacobian, 3, j), force)


@inline
def axis_angle_between(turned: Matrix, goal: Matrix) -> tuple[Vector, float]:
    """Return the unit axis, in base axes, and the angle (rad) of the rotation that takes `turned` to `goal`.

    `turned` and `goal` are rotation matrices. At an angle of 0 or pi the formula gives no axis, and the z axis of
    `turned` is returned instead. That is wrong at pi, but a control law's errors are small, and the code then needs no
    conditional branch. `any_axis_angle_between` gives the right axis at pi too.
    """
    sine = scale(0.5, add(cross(turned[0], goal[0]), add(cross(turned[1], goal[1]), cross(turned[2], goal[2]))))
    cosine = (dot(turned[0], goal[0]) + dot(turned[1], goal[1]) + dot(turned[2], goal[2]) - 1) / 2
    return algebra.unit(sine, turned[2]), math.atan2(math.sqrt(dot(sine, sine)), cosine)


@inline
def any_axis_angle_between(turned: Matrix, goal: Matrix) -> tuple[Vector, float]:
    """Return the unit axis, in base axes, and the angle (rad) of the rotation that takes `turned` to `goal`.

    Both arguments are rotation matrices. Unlike `axis_angle_between`, this gives the right axis at an angle of pi too.
    """
    axis, angle = axis_angle_between(turned, goal)
    if angle < math.pi - _HALF_TURN_TOLERANCE:
        return axis, angle
    # A vector and its image under a half turn add up to a vector along the axis. Take the longest of three.
    longest = add(turned[0], goal[0])
    for candidate in (add(turned[1], goal[1]), add(turned[2], goal[2])):
        if dot(candidate, candidate) > dot(longest, longest):
            longest = candidate
    return algebra.unit(longest, axis), angle


@kernel
def tip_poses(model: Record, q: Array, poses: Array) -> None:
    """Write the tip's pose for each row of the (n, 6 or 7) `q` into the (n, 4, 4) `poses`.

    The rows are taken one at a time, because SIMD lanes would add a second of compiling to the first run.
    """
    for k in range(len(q)):
        rotation, position = tip_pose(model, q[k])
        _store_pose(poses[k], rotation, position)


@kernel
def tip_jacobians(model: Record, q: Array, jacobians: Array) -> None:
    """Write the geometric Jacobian for each row of `q` into the (n, 6, 6 or 7) `jacobians`."""
    for k in range(len(q)):
        tip_jacobian(model, q[k], jacobians[k])


@inline
def _jacobian_rate(jacobian: Array, dq: Array, rate: Array) -> None:
    """Write the time derivative of the geometric `jacobian` into `rate`, for the joint velocities `dq`.

    The column of joint j changes for two reasons. The joints nearer to the base rotate joint j's axis. And joint j and
    the joints beyond it move the tip relative to that axis.
    """
    rate[:] = 0.0
    omega_before, velocity_from_here = ZERO, tip_twist(jacobian, dq)[1]
    for j in range(jacobian.shape[1]):
        w, v = column(jacobian, 0, j), column(jacobian, 3, j)
        set_column(rate, 0, j, cross(omega_before, w))
        set_column(rate, 3, j, add(cross(omega_before, v), cross(w, velocity_from_here)))
        omega_before, velocity_from_here = add(omega_before, scale(dq[j], w)), sub(velocity_from_here, scale(dq[j], v))


@kernel
def tip_jacobian_rates(model: Record, q: Array, dq: Array, rates: Array) -> None:
    """Write the time derivative of the geometric Jacobian for each row of `q` and `dq` into the (n, 6, 7) `rates`."""
    jacobian = jacobian_scratch(model, q)
    for k in range(len(q)):
        tip_jacobian(model, q[k], jacobian)
        _jacobian_rate(jacobian, dq[k], rates[k])


@kernel
def tip_motions(model: Record, q: Array, dq: Array, ddq: Array, poses: Array, twists: Array, rates: Array) -> None:
    """Write the tip's (n, 4, 4) `poses`, its (n, 6) `twists` J dq, and their (n, 6) `rates` J ddq + dJ/dt dq.

    J is the geometric Jacobian, so everything is in base axes.
    """
    jacobian, rate = jacobian_scratch(model, q), jacobian_scratch(model, q)
    for k in range(len(q)):
        rotation, position = tip_jacobian(model, q[k], jacobian)
        _store_pose(poses[k], rotation, position)
        _jacobian_rate(jacobian, dq[k], rate)
        for i in range(6):
            twists[k, i] = rates[k, i] = 0.0
            for j in range(tip_joints(model)):
                twists[k, i] += jacobian[i, j] * dq[k, j]
                rates[k, i] += jacobian[i, j] * ddq[k, j] + rate[i, j] * dq[k, j]


@kernel
def pose_errors(poses: Array, goals: Array, errors: Array) -> None:
    """Write the error from each of the (n, 4, 4) `poses` to its goal into the (n, 6) `errors`.

    Each row gets the rotation vector (rad) and then the difference of the positions (m), in base axes.
    """
    for k in range(len(poses)):
        (rotation, position), (goal_rotation, goal) = algebra.split(poses[k]), algebra.split(goals[k])
        axis, angle = any_axis_angle_between(rotation, goal_rotation)
        algebra.set_row(errors, k, 0, scale(angle, axis))
        algebra.set_row(errors, k, 3, sub(goal, position))


@kernel
def space_jacobians(model: Record, q: Array, jacobians: Array) -> None:
    """Write the space Jacobian for each row of the (n, 6 or 7) joint positions `q` into the array `jacobians`.

    The caller must fill `jacobians` with zeros first, because the columns are added to it.
    """
    product = _pose(q)
    for k in range(len(q)):
        _store_pose(product, IDENTITY, (0.0, 0.0, 0.0))
        _add_columns((model, q[k], product, jacobians[k]))
