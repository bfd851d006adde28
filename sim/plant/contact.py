"""The forces of a world's surfaces and pushes on the arm, computed for one physics step at a time.

The arm is compliant, so the fingertips are deflected from where the joints put them, just so far that the arm's spring
balances the surfaces. Along a surface they stick through that same spring, until the force exceeds what friction holds.
"""

import math
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.jit import Record, inline, kernel
from ...models import Arm
from ...models.geometry import Vector
from ...models.hand import add_hand
from ...models.kinematics import add_wrench, jacobian_scratch, tip_jacobian, tip_twist
from ...models.maths.algebra import IDENTITY, ZERO, Matrix, add, apply, cross, dot, row, scale, set_row, sub, unit
from ...models.mechanisms.compiled import for_each
from ...scenarios.world import MAX_SURFACES_OR_PUSHES, SHAPES, World

CONTACT, PUSH, _HELD_PUSH, _STICKING = range(4)
"""The row indices of the (4, 3) array `drives.forces`, which has the external forces on a simulated arm, in N.

`CONTACT` is the force of the surfaces on the fingertips. `PUSH` is the sum of all other forces on the tip, which are
called pushes. `_HELD_PUSH` is the push that `set_push` applied. `_STICKING` is the friction force along the surfaces.
"""
CONTACT_FIELDS: dict[str, Any] = {
    "loaded": int,  # whether the arm has a world, or has been pushed
    "forces": (4, 3),  # in N, in the base frame; the rows are `CONTACT`, `PUSH`, `_HELD_PUSH` and `_STICKING`
    "surface_count": int,
    "surface_shape": MAX_SURFACES_OR_PUSHES,  # an index into `SHAPES`
    "surface_frame": (MAX_SURFACES_OR_PUSHES, 15),  # the centre, the half sizes, and the three axes
    "surface_law": (MAX_SURFACES_OR_PUSHES, 4),  # the stiffness, exponent, damping and friction
    "arm_stiffness": (),  # in N/m
    "stick_stiffness": (),  # of the spring through which the fingertips stick to a surface, in N/m
    "push_count": int,
    "push_force": (MAX_SURFACES_OR_PUSHES, 3),  # in N, in the base frame
    "push_steps": (MAX_SURFACES_OR_PUSHES, 2),  # the physics steps at which each push starts and ends
    "origin": int,  # the drives' clock at time zero
}
"""The fields of the drives' record that describe the surfaces that an arm can touch and the forces on its tip.

Each entry maps a field's name to its shape, or to `int`.
"""
STABILITY_CHECK_FORCE = 10.0
"""The contact force, in N, under which the physics step must be stable for a world to be accepted."""

_PLANE, _SPHERE = SHAPES.index("plane"), SHAPES.index("sphere")
_CENTER, _HALF_SIZE, _AXES = 0, 3, 6
"""The first columns of a surface's centre, half sizes and three axes in the array `drives.surface_frame`.

That array describes the geometry of the surfaces that a simulated arm can touch, with one row for each surface.
"""
_STIFFNESS, _EXPONENT, _DAMPING, _FRICTION = range(4)
"""The columns of the array `drives.surface_law`, which has the contact coefficients of each touchable surface.

The array has one row for each surface. At rest, a surface pushes back with stiffness * depth ** exponent. The last two
columns have its damping and its coefficient of friction.
"""
_AHEAD = 0.1
"""The fraction of a physics step by which the fingertips' position is extrapolated to compute a contact force.

A contact that begins between two steps adds spurious energy. Extrapolating by this much dissipates more than that.
"""
_MAX_PHASE_PER_STEP = 1.0
"""The largest allowed product, in rad, of the physics step and the angular frequency of a contact.

That frequency is sqrt(stiffness / mass), for the fingertips' effective mass on the surfaces. A world whose surfaces are
stiffer than this allows is refused.
"""
_MAX_ADVISED_RATE = 4000
"""The highest control rate, in Hz, that an error message suggests as a remedy for a too stiff or damped surface.

At higher rates, the noise on the measured velocities can by itself make the safety monitor stop the run.
"""


def contact_fields(world: World, step: float) -> dict[str, Any]:
    """Return the values that describe the surfaces and external forces of `world` in the drives' record, by field.

    `step` is the physics step in seconds. It converts the start and end time of each external force to a count of
    steps.
    """

    def padded(rows: list[Any], width: int) -> Array:
        return np.pad(np.reshape(rows, (-1, width)), ((0, MAX_SURFACES_OR_PUSHES - len(rows)), (0, 0)))

    surfaces, pushes = world.surfaces, world.pushes
    return {
        "loaded": True,
        "surface_count": len(surfaces),
        "surface_shape": padded([SHAPES.index(s.shape) for s in surfaces], 1)[:, 0],
        "surface_frame": padded([np.r_[s.center, s.half_size(), s.axes().T.ravel()] for s in surfaces], 15),
        "surface_law": padded([(s.stiffness, s.exponent, s.damping, s.friction) for s in surfaces], 4),
        "arm_stiffness": world.arm_stiffness,
        "stick_stiffness": world.slope_at(1.0),
        "push_count": len(pushes),
        "push_force": padded([push.force for push in pushes], 3),
        "push_steps": padded([np.rint(np.array([push.start, push.end or 1e9]) / step) for push in pushes], 2),
    }


def set_push(drives: Record, force: Array) -> None:
    """Apply a constant external `force` to the simulated arm's tip, until the next call replaces it.

    The force is (3,), in N in the base frame. It is stored in `drives`, the state of the simulated arm's motor drives.
    """
    drives.forces[_HELD_PUSH] = force
    drives.array["loaded"] = True


def check_time_step(world: World, arm: Arm, q: Array, step: float) -> None:
    """Refuse surfaces that would make the simulation ring or diverge with a physics step of `step` seconds.

    The check uses the least effective mass that the fingertips have at any of the (n, 7) joint positions `q`.
    """
    if not world.surfaces:
        return
    jacobian = arm.tip_jacobian(q)
    lever = arm.fingertips(q) - arm.forward_kinematics(q)[:, :3, 3]
    fingertip_jacobian = jacobian[:, 3:] + np.cross(jacobian[:, :3], lever[:, :, None], axis=1)
    mass = 1 / np.linalg.eigvalsh(fingertip_jacobian @ np.linalg.solve(arm.mass_matrix(q), fingertip_jacobian.mT)).max()
    stiffness = world.slope_at(STABILITY_CHECK_FORCE)
    damping = max(surface.damping for surface in world.surfaces)
    max_step = {
        "stiff": _MAX_PHASE_PER_STEP * math.sqrt(mass / stiffness),
        "strongly damped": mass / (STABILITY_CHECK_FORCE * damping + 1e-12),
    }
    fault = min(max_step, key=max_step.__getitem__)
    if step <= max_step[fault]:
        return
    remedy = (
        f"Soften the surface, or lower arm_stiffness to {0.95 * mass * (_MAX_PHASE_PER_STEP / step) ** 2:.3g} N/m"
        if fault == "stiff"
        else f"Lower the surface's damping to {0.95 * mass / (STABILITY_CHECK_FORCE * step):.3g} s/m"
    )
    rate = 100 * math.ceil(0.0101 / max_step[fault])
    raise InputError(
        f"A surface is too {fault} for physics steps of {1e3 * step:.3g} ms: the fingertips move like a mass of only "
        f"{mass:.3g} kg, and the contact would ring or blow up. {remedy}"
        + (f", or set --control-rate {rate}." if rate <= _MAX_ADVISED_RATE else ".")
    )


@inline
def _penetration(drives: Record, s: int, point: Vector) -> tuple[float, Vector]:
    """Return how far `point` is inside surface number `s`, in m, and the surface's outward unit normal there."""
    frame = drives.surface_frame
    offset, up = sub(point, row(frame, s, _CENTER)), row(frame, s, _AXES + 6)
    if drives.surface_shape[s] == _PLANE:
        return -dot(offset, up), up
    if drives.surface_shape[s] == _SPHERE:
        return frame[s, _HALF_SIZE] - math.sqrt(dot(offset, offset)), unit(offset, up)
    depth, normal = 1e9, up
    for k in range(3):
        axis = row(frame, s, _AXES + 3 * k)
        along = dot(offset, axis)
        if frame[s, _HALF_SIZE + k] - abs(along) < depth:
            depth, normal = frame[s, _HALF_SIZE + k] - abs(along), scale(math.copysign(1.0, along), axis)
    return depth, normal


@inline
def _deflection(drives: Record, point: Vector) -> Vector:
    """Return the vector, in m, by which contact with the surfaces pushes the fingertips away from `point`.

    `point` is where the fingertips would be if the arm were rigid. The arm's structure is modelled as a spring, and
    Newton's method finds the deflection at which that spring balances the surfaces' forces.
    """
    deflection = ZERO
    for _ in range(40):
        residual = scale(-drives.arm_stiffness, deflection)
        x, y, z = IDENTITY
        x, y, z = scale(drives.arm_stiffness, x), scale(drives.arm_stiffness, y), scale(drives.arm_stiffness, z)
        for s in range(drives.surface_count):
            depth, normal = _penetration(drives, s, add(point, deflection))
            if depth > 0:
                force = drives.surface_law[s, _STIFFNESS] * depth ** drives.surface_law[s, _EXPONENT]
                slope = scale(drives.surface_law[s, _EXPONENT] * force / depth, normal)
                residual = add(residual, scale(force, normal))
                x, y = add(x, scale(normal[0], slope)), add(y, scale(normal[1], slope))
                z = add(z, scale(normal[2], slope))
        change = scale(1 / dot(x, cross(y, z)), apply((cross(y, z), cross(z, x), cross(x, y)), residual))
        deflection = add(deflection, change)
        if dot(change, change) <= 1e-22 * dot(deflection, deflection):
            break
    return deflection


@kernel
def compute_contact_forces(drives: Record, position: Vector, velocity: Vector) -> None:
    """Compute the contact force and the other external forces for one physics step, and store them in `drives.forces`.

    Call this after `actuate`, which advances the clock in `drives`. `position` (m) and `velocity` (m/s) are those that
    the fingertips would have if the arm were rigid, in the base frame.
    """
    push, now = row(drives.forces, _HELD_PUSH, 0), drives.clock - 1 - drives.origin
    for k in range(drives.push_count):
        if drives.push_steps[k, 0] <= now < drives.push_steps[k, 1]:
            push = add(push, row(drives.push_force, k, 0))
    set_row(drives.forces, PUSH, 0, push)
    if not drives.surface_count:
        return

    ahead, pressing, max_friction = add(position, scale(_AHEAD * drives.step, velocity)), ZERO, 0.0
    deflected = add(ahead, _deflection(drives, ahead))
    for s in range(drives.surface_count):
        depth, normal = _penetration(drives, s, deflected)
        if depth > 0:
            force = drives.surface_law[s, _STIFFNESS] * depth ** drives.surface_law[s, _EXPONENT]
            force *= max(0.0, 1 - drives.surface_law[s, _DAMPING] * dot(velocity, normal))
            pressing, max_friction = (
                add(pressing, scale(force, normal)),
                max_friction + drives.surface_law[s, _FRICTION] * force,
            )

    normal = unit(pressing, ZERO)
    sticking = sub(row(drives.forces, _STICKING, 0), scale(drives.stick_stiffness * drives.step, velocity))
    sticking = sub(sticking, scale(dot(sticking, normal), normal))
    if dot(sticking, sticking) > max_friction**2:
        sticking = scale(max_friction, unit(sticking, ZERO))
    set_row(drives.forces, _STICKING, 0, sticking)
    set_row(drives.forces, CONTACT, 0, add(pressing, sticking))


@inline
def _add_hand_as_push(
    _: int, drives: Record, rotation: Matrix, tip: Vector, jacobian: Array, dq: Array, net: Array
) -> None:
    """Add to `net` the efforts of the hand that holds an MTM, and count its force among the pushes in the log."""
    add_hand(drives, rotation, tip, jacobian, dq, net)
    set_row(drives.forces, PUSH, 0, add(row(drives.forces, PUSH, 0), row(drives.hand_force, 0, 0)))


_add_any_hand = for_each(_add_hand_as_push, lambda mechanism: range(mechanism.kind == "MTM"))


@kernel
def add_loads(model: Record, drives: Record, q: Array, dq: Array, net: Array) -> None:
    """Add to the joint efforts `net` those that contact with surfaces and external forces on the tip cause.

    The forces are computed for the joint positions `q` and velocities `dq`, with psmlab's own kinematics. `drives`
    describes the surfaces and the external forces.
    """
    jacobian = jacobian_scratch(model, q)
    rotation, tip = tip_jacobian(model, q, jacobian)
    lever = apply(rotation, (model.fingertips[0], model.fingertips[1], model.fingertips[2]))
    angular_velocity, velocity = tip_twist(jacobian, dq)
    compute_contact_forces(drives, add(tip, lever), add(velocity, cross(angular_velocity, lever)))
    contact = row(drives.forces, CONTACT, 0)
    add_wrench(jacobian, cross(lever, contact), add(contact, row(drives.forces, PUSH, 0)), net)
    _add_any_hand((drives, rotation, tip, jacobian, dq, net))
