"""The forces of a world on the arm, for one physics step at a time.

The arm bends, so the fingertips are a little way from where its joints put them: just so far that the arm's spring
balances the surfaces. Along a surface they stick through that same spring, until friction gives.
"""

import math
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.jit import Record, inline, kernel, scratch
from ...models import Arm
from ...models.geometry import Vector
from ...models.kinematics import add_wrench, tip_jacobian, tip_twist
from ...models.maths.algebra import IDENTITY, ZERO, add, apply, cross, dot, row, scale, set_row, sub, unit
from ...scenarios.world import MOST, SHAPES, World

CONTACT, PUSH, _HELD_PUSH, _STICKING = range(4)
"""Rows of `forces`: the contact on the fingertips, and all pushes on the tip."""
CONTACT_FIELDS: dict[str, Any] = {
    "loaded": int,
    "forces": (4, 3),
    "surface_count": int,
    "surface_shape": MOST,
    "surface_frame": (MOST, 15),
    "surface_law": (MOST, 4),
    "arm_stiffness": (),
    "stick_stiffness": (),
    "push_count": int,
    "push_force": (MOST, 3),
    "push_steps": (MOST, 2),
    "origin": int,  # the drives' clock at time zero
}
USUAL_FORCE = 10.0
"""N. A time step must bear a world under this load."""

_PLANE, _SPHERE = SHAPES.index("plane"), SHAPES.index("sphere")
_CENTER, _HALF_SIZE, _AXES = 0, 3, 6
_STIFFNESS, _EXPONENT, _DAMPING, _FRICTION = range(4)
_AHEAD = 0.1
"""Of a step. Taking the depth that far ahead loses more energy than a touch between two steps can add."""
_LONGEST_TURN = 1.0  # radians of the contact's own swing, in one step
_QUICKEST_ADVISED = 4000  # Hz; beyond it, velocity noise alone can trip the monitor
_jacobian = scratch(6, 6)


def contact_fields(world: World, step: float) -> dict[str, Any]:
    def padded(rows: list[Any], width: int) -> Array:
        return np.pad(np.reshape(rows, (-1, width)), ((0, MOST - len(rows)), (0, 0)))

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


def hold_push(drives: Record, force: Array) -> None:
    drives.forces[_HELD_PUSH], drives.array["loaded"] = force, True


def check_time_step(world: World, arm: Arm, q: Array, step: float) -> None:
    """Refuse surfaces that would make the simulation itself ring or blow up, at any of the (n, 7) joints `q`."""
    if not world.surfaces:
        return
    jacobian, lever = arm.tip_jacobian(q), arm.fingertips(q) - arm.forward_kinematics(q)[:, :3, 3]
    at_fingertips = jacobian[:, 3:] + np.cross(jacobian[:, :3], lever[:, :, None], axis=1)
    mass = 1 / np.linalg.eigvalsh(at_fingertips @ np.linalg.solve(arm.mass_matrix(q), at_fingertips.mT)).max()
    stiffness, damping = world.slope_at(USUAL_FORCE), max(surface.damping for surface in world.surfaces)
    longest = {
        "stiff": _LONGEST_TURN * math.sqrt(mass / stiffness),
        "strongly damped": mass / (USUAL_FORCE * damping + 1e-12),
    }
    fault = min(longest, key=longest.__getitem__)
    if step <= longest[fault]:
        return
    remedy = (
        f"Soften it, or lower arm_stiffness to {0.95 * mass * (_LONGEST_TURN / step) ** 2:.3g} N/m"
        if fault == "stiff"
        else f"Lower its damping to {0.95 * mass / (USUAL_FORCE * step):.3g} s/m"
    )
    rate = 100 * math.ceil(0.0101 / longest[fault])
    raise InputError(
        f"A surface is too {fault} for physics steps of {1e3 * step:.3g} ms: the fingertips move like a mass of only "
        f"{mass:.3g} kg, and the contact would ring or blow up. {remedy}"
        + (f", or set --control-rate {rate}." if rate <= _QUICKEST_ADVISED else ".")
    )


@inline
def _depth(drives: Record, s: int, point: Vector) -> tuple[float, Vector]:
    """How far a point is inside surface s, and the way out."""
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
def _bend(drives: Record, point: Vector) -> Vector:
    """How far the arm gives way, by Newton's method on the balance of forces."""
    bend = ZERO
    for _ in range(40):
        excess = scale(-drives.arm_stiffness, bend)
        x, y, z = IDENTITY
        x, y, z = scale(drives.arm_stiffness, x), scale(drives.arm_stiffness, y), scale(drives.arm_stiffness, z)
        for s in range(drives.surface_count):
            depth, normal = _depth(drives, s, add(point, bend))
            if depth > 0:
                force = drives.surface_law[s, _STIFFNESS] * depth ** drives.surface_law[s, _EXPONENT]
                slope = scale(drives.surface_law[s, _EXPONENT] * force / depth, normal)
                excess = add(excess, scale(force, normal))
                x, y = add(x, scale(normal[0], slope)), add(y, scale(normal[1], slope))
                z = add(z, scale(normal[2], slope))
        change = scale(1 / dot(x, cross(y, z)), apply((cross(y, z), cross(z, x), cross(x, y)), excess))
        bend = add(bend, change)
        if dot(change, change) <= 1e-22 * dot(bend, bend):
            break
    return bend


@kernel
def touch(drives: Record, position: Vector, velocity: Vector) -> None:
    """Set `drives.forces` for the step that `actuate` has begun, from the fingertips as the joints have them."""
    push, now = row(drives.forces, _HELD_PUSH, 0), drives.clock - 1 - drives.origin
    for k in range(drives.push_count):
        if drives.push_steps[k, 0] <= now < drives.push_steps[k, 1]:
            push = add(push, row(drives.push_force, k, 0))
    set_row(drives.forces, PUSH, 0, push)
    if not drives.surface_count:
        return

    ahead, pressing, grip = add(position, scale(_AHEAD * drives.step, velocity)), ZERO, 0.0
    bent = add(ahead, _bend(drives, ahead))
    for s in range(drives.surface_count):
        depth, normal = _depth(drives, s, bent)
        if depth > 0:
            force = drives.surface_law[s, _STIFFNESS] * depth ** drives.surface_law[s, _EXPONENT]
            force *= max(0.0, 1 - drives.surface_law[s, _DAMPING] * dot(velocity, normal))
            pressing, grip = add(pressing, scale(force, normal)), grip + drives.surface_law[s, _FRICTION] * force

    normal = unit(pressing, ZERO)
    sticking = sub(row(drives.forces, _STICKING, 0), scale(drives.stick_stiffness * drives.step, velocity))
    sticking = sub(sticking, scale(dot(sticking, normal), normal))
    if dot(sticking, sticking) > grip**2:
        sticking = scale(grip, unit(sticking, ZERO))
    set_row(drives.forces, _STICKING, 0, sticking)
    set_row(drives.forces, CONTACT, 0, add(pressing, sticking))


@kernel
def add_loads(model: Record, drives: Record, q: Array, dq: Array, net: Array) -> None:
    """`touch` by our own kinematics, and add the efforts of its forces."""
    jacobian = _jacobian()
    turned, tip = tip_jacobian(model, q, jacobian)
    lever = apply(turned, (model.fingertips[0], model.fingertips[1], model.fingertips[2]))
    spin, velocity = tip_twist(jacobian, dq)
    touch(drives, add(tip, lever), add(velocity, cross(spin, lever)))
    contact = row(drives.forces, CONTACT, 0)
    add_wrench(jacobian, cross(lever, contact), add(contact, row(drives.forces, PUSH, 0)), net)
