"""Rotations, poses and twists in NumPy, for one sample or a batch. Twists are ordered (w, v)."""

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array


def skew(v: ArrayLike) -> Array:
    """[v], the matrix of the cross product with v."""
    return np.cross(np.eye(3), np.asarray(v, dtype=float)[..., None, :])


def times(matrix: Array, vector: Array) -> Array:
    """matrix @ vector, sample by sample."""
    return np.asarray(np.einsum("...ij,...j->...i", matrix, vector))


def make_pose(rotation: ArrayLike, position: ArrayLike) -> Array:
    """4x4 poses from 3x3 rotations and positions."""
    rotation, position = np.asarray(rotation), np.asarray(position)
    pose = np.zeros((*np.broadcast_shapes(rotation.shape[:-2], position.shape[:-1]), 4, 4))
    pose[..., :3, :3], pose[..., :3, 3], pose[..., 3, 3] = rotation, position, 1.0
    return pose


def invert(pose: Array) -> Array:
    """The inverse of a 4x4 pose."""
    back = pose[..., :3, :3].mT
    return make_pose(back, -times(back, pose[..., :3, 3]))


def adjoint(pose: Array) -> Array:
    """The 6x6 map of twists from the pose's frame to its parent's."""
    rotation = pose[..., :3, :3]
    return np.block([[rotation, np.zeros_like(rotation)], [skew(pose[..., :3, 3]) @ rotation, rotation]])


def bracket(a: Array, b: Array) -> Array:
    """The Lie bracket of two twists: how b changes when its frame moves with a."""
    turning = np.cross(a[..., :3], b[..., :3])
    return np.concatenate([turning, np.cross(a[..., :3], b[..., 3:]) + np.cross(a[..., 3:], b[..., :3])], axis=-1)


def exp_screw(screw: ArrayLike, travel: ArrayLike) -> Array:
    """The poses exp([screw] travel) along one screw, whose w may have any length."""
    screw, travel = np.asarray(screw, dtype=float), np.asarray(travel, dtype=float)[..., None, None]
    rate = float(np.linalg.norm(screw[:3]))
    if rate < 1e-12:
        return make_pose(np.eye(3), travel[..., 0] * screw[3:])
    w, angle = skew(screw[:3] / rate), travel * rate
    rotation = np.eye(3) + np.sin(angle) * w + (1 - np.cos(angle)) * (w @ w)
    integral = np.eye(3) * angle + (1 - np.cos(angle)) * w + (angle - np.sin(angle)) * (w @ w)
    return make_pose(rotation, integral @ screw[3:] / rate)


def rotation_vector(rotation: Array) -> Array:
    """log(rotation): the axis times the angle."""
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_matrix(rotation).as_rotvec())


def rotation_from_degrees(roll_pitch_yaw: ArrayLike) -> Array:
    """Turn about the fixed x, then y, then z."""
    x, y, z = (exp_screw(np.eye(6)[i], a)[:3, :3] for i, a in enumerate(np.radians(np.asarray(roll_pitch_yaw))))
    return z @ y @ x


def roll_pitch_yaw(rotation: Array) -> Array:
    """The angles (rad) about the fixed x, y and z, as in a URDF."""
    level = np.hypot(rotation[..., 0, 0], rotation[..., 1, 0])
    yaw = np.where(level > 1e-12, np.arctan2(rotation[..., 1, 0], rotation[..., 0, 0]), 0.0)
    cos, sin = np.cos(yaw), np.sin(yaw)
    roll = np.arctan2(
        sin * rotation[..., 0, 2] - cos * rotation[..., 1, 2], cos * rotation[..., 1, 1] - sin * rotation[..., 0, 1]
    )
    return np.stack([roll, np.arctan2(-rotation[..., 2, 0], level), yaw], axis=-1)


def rotation_from_quaternion(xyzw: Array) -> Array:
    """Unit quaternions, scalar last as in ROS and Bullet, as matrices."""
    v = skew(xyzw[..., :3])
    return np.asarray(np.eye(3) + 2 * (xyzw[..., 3, None, None] * v + v @ v))


def pose_from_seven(numbers: Array) -> Array:
    """4x4 poses from a position and such a quaternion, as a log has them."""
    return make_pose(rotation_from_quaternion(numbers[..., 3:]), numbers[..., :3])


def seven_seen_from(frame: Array, numbers: Array) -> Array:
    """(n, 7) such poses, in another 4x4 frame."""
    if np.array_equal(frame, np.eye(4)):
        return numbers
    return compose_sevens(seven_from_pose(invert(frame)), numbers)


def seven_from_pose(pose: Array) -> Array:
    """The inverse of `pose_from_seven`."""
    return np.concatenate([pose[..., :3, 3], quaternion_from_rotation(pose[..., :3, :3])], axis=-1)


def compose_sevens(first: Array, second: Array) -> Array:
    """The product of two such poses. Unlike a detour through matrices, it keeps a log's quaternions continuous."""
    u, a, v, b = first[..., 3:6], first[..., 6:], second[..., 3:6], second[..., 6:]
    position = first[..., :3] + times(rotation_from_quaternion(first[..., 3:]), second[..., :3])
    scalar = a * b - (u * v).sum(axis=-1, keepdims=True)
    return np.concatenate([position, a * v + b * u + np.cross(u, v), scalar], axis=-1)


def angle_between(a: Array, b: Array) -> Array:
    """The angle of the rotation that takes a to b; accurate near zero."""
    gap = a - b
    return np.asarray(2 * np.arcsin(np.minimum(np.sqrt(np.einsum("...ij,...ij->...", gap, gap) / 8), 1.0)))


def quaternion_from_rotation(rotation: Array) -> Array:
    """Scalar last."""
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_matrix(rotation).as_quat())
