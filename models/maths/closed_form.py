"""The PSM's exact inverse kinematics, in closed form.

The wrist is not spherical, but the remote centre of motion (RCM) is: seen from the tip, the shaft must pass through
that one point. So the wrist-pitch axis is normal to both the wrist-yaw axis and the tip's position vector, and all
else follows by arctangents.

There are eight branches, numbered by three bits. The wrist link may point away from the RCM or toward it (bit 0), the
tool may be inserted past the RCM or withdrawn (bit 1), and the pitch may be under or over 90 degrees (bit 2). Branch 0
is the usual one. Each branch repeats at every full revolution of the roll.

The arm is singular where either wrist axis passes through the RCM. There a whole circle of joint positions reaches the
same pose, and a free angle chooses among them.
"""

import math

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, scratch
from ..geometry import ROLL, TIP_LINK, Vector
from .algebra import add, apply, compose, cross, dot, rotate_vector, scale, split, sub, unit

N_BRANCHES = 8
"""The number of solutions of the inverse kinematics, if joint limits and full revolutions are ignored."""
TOLERANCE = 1e-9
"""How far beyond its limit a joint may be and still count as within it, to allow for rounding: in rad or m."""

_SINGULAR_DISTANCE = 1e-12
"""The distance from a wrist axis to the remote centre of motion, in m, below which a tip pose counts as singular."""
_N_FREE_ANGLES = 720
"""The number of evenly spaced angles that the inverse kinematics tries when the tip's pose is singular.

At a singular pose, a whole circle of joint positions reaches the same pose. `solve` searches around that circle for
positions within the joint limits. It tries this many angles for each of the eight solutions of the inverse kinematics.
"""
_joints = scratch(6)


@inline
def _wrap(angle: float) -> float:
    """Return `angle`, in rad, wrapped into the range from -pi to pi."""
    return angle - math.tau * math.floor(angle / math.tau + 0.5)


@kernel
def solve_branch(model: Record, pose: Array, branch: int, q: Array) -> None:
    """Write into `q` one of the eight inverse-kinematics solutions for the tip's (4, 4) `pose`.

    `branch`, from 0 to 7, chooses the solution, and 0 is the usual one. Six joint positions are written. Every angle is
    between -pi and pi. The joint limits are ignored.
    """
    _solve_with_free_angle(model, pose, branch, 0.0, q)


@inline
def _direction(vector: Vector, axis: Vector, free_angle: float, fallback: Vector) -> tuple[Vector, bool]:
    """Return the unit vector along `vector`, and whether `vector` was too short to have a direction.

    If it was, the direction returned is `fallback`, rotated about `axis` by `free_angle` rad.
    """
    vanishes = dot(vector, vector) < _SINGULAR_DISTANCE**2
    if vanishes:
        vector = rotate_vector(axis, math.cos(free_angle), math.sin(free_angle), fallback)
    return unit(vector, fallback), vanishes


@kernel
def _solve_with_free_angle(model: Record, pose: Array, branch: int, free_angle: float, q: Array) -> bool:
    """Write one inverse-kinematics solution for `pose` into `q`, and return whether `pose` is singular.

    `branch`, from 0 to 7, chooses among the eight solutions for the six joints. At a singular pose, a whole circle of
    joint positions reaches the same pose. `free_angle`, in rad, then chooses the point on that circle.
    """
    wrist_height = model.anchor[TIP_LINK - 1, 2]
    wrist_length = wrist_height - model.anchor[TIP_LINK, 2]
    tip_rotation, tip = split(pose)
    standard_rotation, standard_position = split(model.standard_in_tip)
    yaw_axis, _, fingers = compose(tip_rotation, standard_rotation)
    tip = add(tip, apply(tip_rotation, standard_position))

    link, link_is_free = _direction(sub(tip, scale(dot(tip, yaw_axis), yaw_axis)), yaw_axis, free_angle, fingers)
    link = scale(-1.0 if branch & 1 else 1.0, link)  # from the wrist-pitch axis to the tip
    pitch_axis = cross(link, yaw_axis)
    wrist = sub(tip, scale(wrist_length, link))
    shaft, shaft_is_free = _direction(wrist, pitch_axis, free_angle, link)
    shaft = scale(-1.0 if branch & 2 else 1.0, shaft)

    cos_pitch = math.sqrt(shaft[0] ** 2 + shaft[2] ** 2) * (-1.0 if branch & 4 else 1.0)
    across = unit((-shaft[2] * cos_pitch, 0.0, shaft[0] * cos_pitch), (1.0, 0.0, 0.0))  # the arm's pitch axis
    q[0] = math.atan2(across[2], across[0])
    q[1] = math.atan2(-shaft[1], cos_pitch)
    q[2] = dot(wrist, shaft) + wrist_height
    q[3] = _wrap(math.atan2(dot(pitch_axis, cross(shaft, across)), dot(pitch_axis, across)) - model.offset[3])
    q[4] = _wrap(math.atan2(dot(link, cross(shaft, pitch_axis)), dot(link, shaft)) - model.offset[4])
    q[5] = _wrap(math.atan2(dot(fingers, pitch_axis), dot(fingers, link)) - model.offset[5])
    return link_is_free or shaft_is_free


@inline
def unwrap_roll(model: Record, near: float, q: Array) -> None:
    """Add whole revolutions to the roll in `q`, to bring it as near to `near` (rad) as its limits allow.

    The roll is unchanged if no number of revolutions puts it within its limits.
    """
    first = math.ceil((model.lower[ROLL] - TOLERANCE - q[ROLL]) / math.tau)
    last = math.floor((model.upper[ROLL] + TOLERANCE - q[ROLL]) / math.tau)
    if first <= last:
        q[ROLL] += math.tau * min(last, max(first, math.floor((near - q[ROLL]) / math.tau + 0.5)))


@inline
def within_limits(model: Record, q: Array) -> bool:
    """Return whether the first six joint positions in `q` are within their limits, to `TOLERANCE`."""
    within = True
    for j in range(6):
        within &= model.lower[j] - TOLERANCE <= q[j] <= model.upper[j] + TOLERANCE
    return within


@kernel
def solve(model: Record, poses: Array, q: Array) -> int:
    """Solve the inverse kinematics within the joint limits, for each of the tip's (n, 4, 4) `poses`.

    A pose has eight solutions, called branches. At most one of them is within the limits, unless the pose is singular.
    If none is, the pose's row of `q` gets branch 0, the usual solution, although that is beyond the limits.

    Args:
        model: The arm's `Arm.model`.
        poses: The tip's poses in the base frame.
        q: An (n, 7) array that receives the solutions. Where the roll could differ by a whole revolution, the solution
            nearest to the roll that `q` held on entry is chosen. The jaw's column is not changed.

    Returns:
        The index of the first pose with no solution within the limits, or -1 if every pose has one.
    """
    candidate = _joints()
    first_failure = -1
    for k in range(len(poses)):
        near, found, pose_is_singular = q[k, ROLL], False, False
        for attempt in range(N_BRANCHES * _N_FREE_ANGLES):
            trial, branch = divmod(attempt, N_BRANCHES)
            singular = _solve_with_free_angle(
                model, poses[k], branch, (-1) ** trial * math.pi * trial / _N_FREE_ANGLES, candidate
            )
            unwrap_roll(model, near, candidate)
            found = within_limits(model, candidate)
            if found or attempt == 0:
                for j in range(6):
                    q[k, j] = candidate[j]
            if branch == 0:
                pose_is_singular = singular
            if found or (branch == N_BRANCHES - 1 and not pose_is_singular):
                break
        if not found and first_failure < 0:
            first_failure = k
    return first_failure


@kernel
def first_invalid_rotation(poses: Array) -> int:
    """Return the index of the first of the (n, 4, 4) `poses` whose upper left block is not a rotation, or -1."""
    for k in range(len(poses)):
        (x, y, z), _ = split(poses[k])
        gap = sub(cross(x, y), z)
        if not abs(dot(x, x) - 1.0) + abs(dot(y, y) - 1.0) + abs(dot(x, y)) + math.sqrt(dot(gap, gap)) < 2e-3:
            return k
    return -1
