"""Exact inverse kinematics.

The wrist is not spherical, but the RCM is: seen from the tip, the shaft must pass through that one point. So the
wrist-pitch axis is normal to both the wrist-yaw axis and the tip's position, and all else follows by arctangents.

There are eight branches: the wrist link may point away from the RCM or toward it (bit 0), the tool may be inserted
past the RCM or withdrawn (bit 1), and the pitch may be under or over 90 degrees (bit 2). Branch 0 is the usual one.
Each branch repeats at every full turn of the roll.

The arm is singular where either wrist axis passes through the RCM. There a whole circle of joints reaches the pose.
"""

import math

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, scratch
from ..geometry import ROLL, TIP_LINK, Vector
from .algebra import add, apply, compose, cross, dot, scale, split, sub, turn, unit

N_BRANCHES = 8
TOLERANCE = 1e-9
"""How far outside a limit rounding may put a joint that is on it."""

_SINGULAR = 1e-12  # metres
_SWINGS = 720
_joints = scratch(6)


@inline
def _wrap(angle: float) -> float:
    return angle - math.tau * math.floor(angle / math.tau + 0.5)


@kernel
def solve_branch(model: Record, pose: Array, branch: int, q: Array) -> None:
    """The six joints that reach `pose` on one branch, with every angle within +-pi."""
    _solve_swung(model, pose, branch, 0.0, q)


@inline
def _direction(vector: Vector, axis: Vector, swing: float, otherwise: Vector) -> tuple[Vector, bool]:
    """That of `vector`, if it has one; or else `otherwise`, turned about `axis`. And whether it had none."""
    vanishes = dot(vector, vector) < _SINGULAR**2
    if vanishes:
        vector = turn(axis, math.cos(swing), math.sin(swing), otherwise)
    return unit(vector, otherwise), vanishes


@kernel
def _solve_swung(model: Record, pose: Array, branch: int, swing: float, q: Array) -> bool:
    """Returns whether the pose is singular. If so, the angle `swing` chooses among the joints that reach it."""
    wrist_height = model.anchor[TIP_LINK - 1, 2]
    wrist_length = wrist_height - model.anchor[TIP_LINK, 2]
    tip_rotation, tip = split(pose)
    standard_rotation, standard_position = split(model.standard_in_tip)
    yaw_axis, _, fingers = compose(tip_rotation, standard_rotation)
    tip = add(tip, apply(tip_rotation, standard_position))

    link, any_link = _direction(sub(tip, scale(dot(tip, yaw_axis), yaw_axis)), yaw_axis, swing, fingers)
    link = scale(-1.0 if branch & 1 else 1.0, link)  # from the wrist-pitch axis to the tip
    pitch_axis = cross(link, yaw_axis)
    wrist = sub(tip, scale(wrist_length, link))
    shaft, any_shaft = _direction(wrist, pitch_axis, swing, link)
    shaft = scale(-1.0 if branch & 2 else 1.0, shaft)

    level = math.sqrt(shaft[0] ** 2 + shaft[2] ** 2) * (-1.0 if branch & 4 else 1.0)  # the cosine of the pitch
    across = unit((-shaft[2] * level, 0.0, shaft[0] * level), (1.0, 0.0, 0.0))  # the arm's pitch axis
    q[0] = math.atan2(across[2], across[0])
    q[1] = math.atan2(-shaft[1], level)
    q[2] = dot(wrist, shaft) + wrist_height
    q[3] = _wrap(math.atan2(dot(pitch_axis, cross(shaft, across)), dot(pitch_axis, across)) - model.offset[3])
    q[4] = _wrap(math.atan2(dot(link, cross(shaft, pitch_axis)), dot(link, shaft)) - model.offset[4])
    q[5] = _wrap(math.atan2(dot(fingers, pitch_axis), dot(fingers, link)) - model.offset[5])
    return any_link or any_shaft


@inline
def turn_roll(model: Record, near: float, q: Array) -> None:
    """Take the roll's turn nearest to `near`, among those within its limits."""
    first = math.ceil((model.lower[ROLL] - TOLERANCE - q[ROLL]) / math.tau)
    last = math.floor((model.upper[ROLL] + TOLERANCE - q[ROLL]) / math.tau)
    if first <= last:
        q[ROLL] += math.tau * min(last, max(first, math.floor((near - q[ROLL]) / math.tau + 0.5)))


@inline
def within_limits(model: Record, q: Array) -> bool:
    within = True
    for j in range(6):
        within &= model.lower[j] - TOLERANCE <= q[j] <= model.upper[j] + TOLERANCE
    return within


@kernel
def solve(model: Record, poses: Array, q: Array) -> int:
    """Solve (n, 4, 4) poses into q, (n, 7), which comes in holding the joints to stay near.

    The limits leave one branch at most, unless the pose is singular. Where they leave none, q gets branch 0, and the
    index of the first such pose is returned; otherwise -1.
    """
    candidate = _joints()
    first_failure = -1
    for k in range(len(poses)):
        near, found, swinging = q[k, ROLL], False, False
        for attempt in range(N_BRANCHES * _SWINGS):
            swings, branch = divmod(attempt, N_BRANCHES)
            singular = _solve_swung(model, poses[k], branch, (-1) ** swings * math.pi * swings / _SWINGS, candidate)
            turn_roll(model, near, candidate)
            found = within_limits(model, candidate)
            if found or attempt == 0:
                for j in range(6):
                    q[k, j] = candidate[j]
            if branch == 0:
                swinging = singular
            if found or (branch == N_BRANCHES - 1 and not swinging):
                break
        if not found and first_failure < 0:
            first_failure = k
    return first_failure


def solve_on_nearest_turn(model: Record, pose: Array, near: Array) -> Array:
    """The seven joints for one pose, as a live command needs them: with the roll's turn nearest to that of `near`.

    They may be beyond their limits. `solve` would rather take the next turn, and the roll would spin to get there.
    """
    q = near.copy()
    solve(model, pose[None], q[None])
    q[ROLL] += math.tau * np.rint((near[ROLL] - q[ROLL]) / math.tau)
    return q


@kernel
def first_improper(poses: Array) -> int:
    """The index of the first pose whose upper left block is no rotation, or -1."""
    for k in range(len(poses)):
        (x, y, z), _ = split(poses[k])
        gap = sub(cross(x, y), z)
        if not abs(dot(x, x) - 1.0) + abs(dot(y, y) - 1.0) + abs(dot(x, y)) + math.sqrt(dot(gap, gap)) < 2e-3:
            return k
    return -1
