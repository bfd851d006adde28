"""The MTM's inverse kinematics, in closed form.

The wrist's four axes meet at the tip, so the tip's position gives the first three joints. That leaves four joints for
the orientation, and one to spare. The platform uses it to keep out of the way: it turns until the wrist yaw is at zero,
which is as far as possible from that joint's limits and from gimbal lock. The dVRK's own MTM steers toward the same
angle. If the handle is nearly along the platform's axis, any angle serves, and the platform stays near where it is.

Poses are those of the tip in the base frame, and `model` is an `Arm.model`.
"""

import math

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record
from ..mechanisms.mtm import FOREARM, MTMR, PLATFORM, UPPER_ARM, WRIST_HEIGHT, WRIST_ROLL
from .closed_form import TOLERANCE

_FREE_CONE = 0.5
"""The sine of the angle from the handle to the platform's axis, below which the platform begins to stay where it is."""
_PITCH_MIDDLE = math.pi / 4
"""The middle of the wrist pitch's range, in rad. Its solution is the one within half a turn of this."""
_HALF_TURNS = (0, 1, -1, 2, -2)
"""The numbers of half turns of the platform that are tried, in order. Each leaves the wrist yaw at zero."""


def _rotations(axis: int, angles: Array) -> Array:
    """Return the (n, 3, 3) rotations by the (n,) `angles` in rad, about the coordinate axis with the index `axis`."""
    rotations = np.tile(np.eye(3), (len(angles), 1, 1))
    a, b = (axis + 1) % 3, (axis + 2) % 3
    rotations[:, a, a] = rotations[:, b, b] = np.cos(angles)
    rotations[:, b, a], rotations[:, a, b] = np.sin(angles), -np.sin(angles)
    return rotations


def _arm_joints(poses: Array) -> tuple[Array, Array]:
    """Return the (n, 3) positions of the first three joints, and the (n, 3, 3) rotation that is left for the wrist.

    That rotation is Rz(platform) Rx(-pitch) Rz(yaw) Ry(roll). For a position that is too near or too far, the elbow is
    folded or stretched, which is beyond its limits.
    """
    x, y, z = poses[:, :3, 3].T
    distance = np.linalg.norm(poses[:, :3, 3], axis=1).clip(1e-12)
    lower_arm = math.hypot(FOREARM, WRIST_HEIGHT)  # from the elbow to the tip
    at_shoulder = np.arccos(((UPPER_ARM**2 + distance**2 - lower_arm**2) / (2 * UPPER_ARM * distance)).clip(-1, 1))
    at_elbow = np.arccos(((UPPER_ARM**2 + lower_arm**2 - distance**2) / (2 * UPPER_ARM * lower_arm)).clip(-1, 1))
    yaw = np.arctan2(x, -y)
    shoulder = np.arctan2(np.hypot(x, y), -z) - at_shoulder
    elbow = math.atan2(FOREARM, WRIST_HEIGHT) - at_elbow
    forearm = _rotations(2, yaw) @ _rotations(0, -shoulder - elbow)
    return np.column_stack([yaw, shoulder, elbow]), forearm.mT @ poses[:, :3, :3] @ MTMR.tip_rotation.T


def _platform_angles(wrist: Array, near: Array | float, cone: float = _FREE_CONE) -> Array:
    """Return the platform's (n,) angles within a quarter turn of `near`, for the wrist's (n, 3, 3) rotations.

    Each minimises sin^2(wrist yaw) + w sin^2(angle - near). The weight w is zero unless the handle is within the `cone`
    about the platform's axis, and rises smoothly toward that axis.
    """
    handle = (wrist[:, 1, 1] - 1j * wrist[:, 0, 1]) * np.exp(-1j * near)  # its part across the platform's axis
    weight = cone**2 * (1 - abs(handle) ** 2 / cone**2).clip(0) ** 3
    return np.asarray(near + np.angle(handle**2 + weight) / 2)


def _with_wrist(arm_joints: Array, wrist: Array, platform: Array) -> Array:
    """Return (n, 7) joint positions: the first three, the `platform`, and the three that complete the `wrist`."""
    gimbal = _rotations(2, -platform) @ wrist
    x, y, z = gimbal[:, :, 1].T
    pitch = _PITCH_MIDDLE + (np.arctan2(-z, y) - _PITCH_MIDDLE + math.pi) % math.tau - math.pi
    yaw = np.arctan2(-x, np.hypot(y, z))
    roll = _rotations(2, -yaw) @ _rotations(0, pitch) @ gimbal
    return np.column_stack([arm_joints, platform, pitch, yaw, np.arctan2(roll[:, 0, 2], roll[:, 0, 0])])


def _excess(model: Record, q: Array) -> Array:
    """Return how far each joint is beyond its limits at the (n, 7) positions `q`, in rad."""
    return np.asarray((np.maximum(model.lower - q, q - model.upper) - TOLERANCE).clip(0))


def solve(model: Record, poses: Array, q: Array) -> int:
    """Solve the inverse kinematics within the joint limits, for each of the tip's (n, 4, 4) `poses`.

    Args:
        model: The arm's `Arm.model`.
        poses: The tip's poses in the base frame.
        q: An (n, 7) array that receives the solutions. Of the platform's angles that are half a turn apart, and of the
            rolls that are a whole turn apart, those nearest to what `q` held on entry are chosen.

    Returns:
        The index of the first pose with no solution within the limits, or -1 if every pose has one.
    """
    arm_joints, wrist = _arm_joints(poses)
    near = q.copy()
    unsolved = np.arange(len(q))
    for cone in (_FREE_CONE, 1e-9):  # if the platform cannot stay near where it is, it turns all the way
        preferred = _platform_angles(wrist, near[:, PLATFORM], cone)
        for half_turns in _HALF_TURNS:
            platform = (preferred[unsolved] + half_turns * math.pi).clip(model.lower[PLATFORM], model.upper[PLATFORM])
            found = _with_wrist(arm_joints[unsolved], wrist[unsolved], platform)
            found[:, WRIST_ROLL] = _nearest_roll(model, found[:, WRIST_ROLL], near[unsolved, WRIST_ROLL])
            is_within = ~_excess(model, found)[:, PLATFORM:].any(axis=1)
            is_first = cone == _FREE_CONE and half_turns == 0  # which an error describes, if there is no solution
            q[unsolved[is_within | is_first]] = found[is_within | is_first]
            unsolved = unsolved[~is_within]
            if not len(unsolved):
                break
    failures = np.flatnonzero(_excess(model, q).any(axis=1))
    return int(failures[0]) if len(failures) else -1


def _nearest_roll(model: Record, roll: Array, near: Array) -> Array:
    """Return `roll` plus the whole turns that bring it as near to `near` as its limits allow, in rad."""
    fewest = np.ceil((model.lower[WRIST_ROLL] - TOLERANCE - roll) / math.tau)
    most = np.floor((model.upper[WRIST_ROLL] + TOLERANCE - roll) / math.tau)
    return np.asarray(roll + math.tau * np.rint((near - roll) / math.tau).clip(fewest, most))


def solve_path(model: Record, poses: Array) -> Array:
    """Return continuous (n, 7) joint positions that take the tip through the (n, 4, 4) `poses`, even beyond limits.

    The platform's whole path is turned by the half turns that keep the wrist best within its limits. The roll is left
    between -pi and pi.
    """
    arm_joints, wrist = _arm_joints(poses)
    platform = np.unwrap(_platform_angles(wrist, 0.0), period=math.pi)
    paths = (_with_wrist(arm_joints, wrist, platform + half_turns * math.pi) for half_turns in _HALF_TURNS)
    best = next(paths)
    while (excess := _excess(model, best)[:, PLATFORM:].max()) and (other := next(paths, None)) is not None:
        if _excess(model, other)[:, PLATFORM:].max() < excess:
            best = other
    return best


def platform_angles(poses: Array) -> Array:
    """Return the platform's (n,) angles in `solve_path` for the (n, 4, 4) `poses`, but for some half turns."""
    return _platform_angles(_arm_joints(poses)[1], 0.0)
