"""Rotations, poses and twists in NumPy. Most functions take one sample, or a batch along the leading axes.

A pose is a (4, 4) homogeneous transform. A twist has six entries (w, v), with the angular part first. A quaternion is
(x, y, z, w), with the scalar last as in ROS and Bullet. Logs store a pose as seven numbers: the position (x, y, z), and
then the quaternion.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError


def skew(v: ArrayLike) -> Array:
    """Return the skew-symmetric matrix [v], for which `skew(v) @ u` is the cross product of v and u.

    Args:
        v: Vectors, (..., 3).

    Returns:
        Matrices, (..., 3, 3).
    """
    return np.cross(np.eye(3), np.asarray(v, dtype=float)[..., None, :])


def times(matrix: Array, vector: Array) -> Array:
    """Multiply each matrix by its vector, sample by sample.

    Args:
        matrix: Matrices, (..., m, k).
        vector: Vectors, (..., k). The leading axes of the two arguments are broadcast.

    Returns:
        The products, (..., m).
    """
    return np.asarray(np.einsum("...ij,...j->...i", matrix, vector))


def make_pose(rotation: ArrayLike, position: ArrayLike) -> Array:
    """Build homogeneous transforms from rotations and positions.

    Args:
        rotation: Rotation matrices, (..., 3, 3).
        position: Positions, (..., 3). The leading axes of the two arguments are broadcast.

    Returns:
        Poses, (..., 4, 4).
    """
    rotation, position = np.asarray(rotation), np.asarray(position)
    pose = np.zeros((*np.broadcast_shapes(rotation.shape[:-2], position.shape[:-1]), 4, 4))
    pose[..., :3, :3], pose[..., :3, 3], pose[..., 3, 3] = rotation, position, 1.0
    return pose


def nearest_rigid_pose(matrix: Array, name: str = "the matrix") -> Array:
    """Return the rigid pose that is nearest to a matrix whose entries were rounded, as those in a file are.

    Args:
        matrix: A (4, 4) homogeneous transform.
        name: What to call the matrix in an error's message.

    Returns:
        The (4, 4) pose, with an exactly orthonormal rotation and the matrix's own position.

    Raises:
        InputError: The matrix is a reflection, changes lengths by more than 1%, or does not end in the row 0, 0, 0, 1.
    """
    u, stretch, vt = np.linalg.svd(matrix[:3, :3])
    if abs(stretch - 1).max() > 0.01 or np.linalg.det(matrix[:3, :3]) < 0:
        fault = "changes lengths by more than 1%" if abs(stretch - 1).max() > 0.01 else "is a reflection"
        raise InputError(
            f"{name} is not a rigid pose: its upper left 3x3 block must be a rotation matrix, but it {fault}."
        )
    if not np.allclose(matrix[3], (0, 0, 0, 1)):
        raise InputError(f"{name} is not a rigid pose: its last row must be 0, 0, 0, 1. Is it transposed?")
    return make_pose(u @ vt, matrix[:3, 3])


def invert(pose: Array) -> Array:
    """Invert rigid poses.

    Args:
        pose: The pose of a frame B in a frame A, (..., 4, 4).

    Returns:
        The pose of A in B, (..., 4, 4).
    """
    inverse_rotation = pose[..., :3, :3].mT
    return make_pose(inverse_rotation, -times(inverse_rotation, pose[..., :3, 3]))


def adjoint(pose: Array) -> Array:
    """Return the adjoint matrix of a pose, which transforms twists between frames.

    Args:
        pose: The pose of a frame B in a frame A, (..., 4, 4).

    Returns:
        The (..., 6, 6) matrix that maps a twist (w, v) expressed in B to the same twist expressed in A.
    """
    rotation = pose[..., :3, :3]
    return np.block([[rotation, np.zeros_like(rotation)], [skew(pose[..., :3, 3]) @ rotation, rotation]])


def bracket(a: Array, b: Array) -> Array:
    """Return the Lie bracket [a, b] of two twists, which is the rate at which b changes when its frame moves with a.

    Args:
        a: The twist (w, v) of the moving frame, (..., 6).
        b: The twist (w, v) that is carried along, (..., 6), expressed in the same frame as `a`.

    Returns:
        The bracket as a twist (w, v), (..., 6).
    """
    angular = np.cross(a[..., :3], b[..., :3])
    return np.concatenate([angular, np.cross(a[..., :3], b[..., 3:]) + np.cross(a[..., 3:], b[..., :3])], axis=-1)


def exp_screw(screw: ArrayLike, travel: ArrayLike) -> Array:
    """Return the rigid motion exp([screw] travel) along one screw axis.

    Args:
        screw: The screw axis (w, v), with shape (6,). w may have any length, and is zero for a pure translation.
        travel: How far to move, as a number or an array. It is an angle in rad if w is a unit vector, and a distance if
            w is zero and v is a unit vector.

    Returns:
        A (4, 4) pose for each entry of `travel`, in the frame that the screw is expressed in.
    """
    screw, travel = np.asarray(screw, dtype=float), np.asarray(travel, dtype=float)[..., None, None]
    rate = float(np.linalg.norm(screw[:3]))
    if rate < 1e-12:
        return make_pose(np.eye(3), travel[..., 0] * screw[3:])
    w = skew(screw[:3] / rate)
    angle = travel * rate
    rotation = np.eye(3) + np.sin(angle) * w + (1 - np.cos(angle)) * (w @ w)
    integral = np.eye(3) * angle + (1 - np.cos(angle)) * w + (angle - np.sin(angle)) * (w @ w)
    return make_pose(rotation, integral @ screw[3:] / rate)


def rotation_vector(rotation: Array) -> Array:
    """Convert rotation matrices to rotation vectors, which is the logarithm of a rotation.

    Args:
        rotation: Rotation matrices, (3, 3) or (n, 3, 3).

    Returns:
        The unit axis times the angle in rad, (3,) or (n, 3). The angle is from 0 to pi.
    """
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_matrix(rotation).as_rotvec())


def rotation_from_vector(vector: ArrayLike) -> Array:
    """Convert a rotation vector to a rotation matrix. This is the inverse of `rotation_vector`.

    Args:
        vector: The unit axis times the angle in rad, with shape (3,).

    Returns:
        The (3, 3) rotation matrix.
    """
    return exp_screw(np.r_[vector, 0, 0, 0], 1.0)[:3, :3]


def rotation_from_degrees(roll_pitch_yaw: ArrayLike) -> Array:
    """Build one rotation matrix from roll, pitch and yaw angles in degrees.

    Args:
        roll_pitch_yaw: Three angles in degrees, applied about the fixed x axis, then the fixed y, then the fixed z.

    Returns:
        The (3, 3) rotation Rz(yaw) Ry(pitch) Rx(roll).
    """
    x, y, z = (exp_screw(np.eye(6)[i], a)[:3, :3] for i, a in enumerate(np.radians(np.asarray(roll_pitch_yaw))))
    return z @ y @ x


def roll_pitch_yaw(rotation: Array) -> Array:
    """Convert rotation matrices to roll, pitch and yaw angles in radians, as a URDF has them.

    Args:
        rotation: Rotation matrices, (..., 3, 3).

    Returns:
        The (..., 3) angles in rad, about the fixed x axis, then the fixed y, then the fixed z. The pitch is between
            -pi/2 and pi/2. At those two values the roll and the yaw share an axis, and the yaw is set to zero.
    """
    cos_pitch = np.hypot(rotation[..., 0, 0], rotation[..., 1, 0])
    yaw = np.where(cos_pitch > 1e-12, np.arctan2(rotation[..., 1, 0], rotation[..., 0, 0]), 0.0)
    cos, sin = np.cos(yaw), np.sin(yaw)
    roll = np.arctan2(
        sin * rotation[..., 0, 2] - cos * rotation[..., 1, 2], cos * rotation[..., 1, 1] - sin * rotation[..., 0, 1]
    )
    return np.stack([roll, np.arctan2(-rotation[..., 2, 0], cos_pitch), yaw], axis=-1)


def rotation_from_quaternion(xyzw: Array) -> Array:
    """Convert unit quaternions to rotation matrices.

    Args:
        xyzw: Unit quaternions (x, y, z, w), with the scalar last as in ROS and Bullet: shape (..., 4).

    Returns:
        Rotation matrices, (..., 3, 3).
    """
    v = skew(xyzw[..., :3])
    return np.asarray(np.eye(3) + 2 * (xyzw[..., 3, None, None] * v + v @ v))


def pose_from_seven(numbers: Array) -> Array:
    """Convert poses from the seven numbers that a log stores to (4, 4) matrices.

    Args:
        numbers: Poses (..., 7), each a position (x, y, z) and then a unit quaternion (x, y, z, w).

    Returns:
        The same poses, (..., 4, 4).
    """
    return make_pose(rotation_from_quaternion(numbers[..., 3:]), numbers[..., :3])


def seven_seen_from(frame: Array, numbers: Array) -> Array:
    """Express poses of seven numbers in another frame.

    Args:
        frame: The (4, 4) pose of the new frame, in the frame that `numbers` are given in.
        numbers: Poses (n, 7), each a position (x, y, z) and then a unit quaternion (x, y, z, w).

    Returns:
        The (n, 7) poses relative to `frame`. If `frame` is the identity, this is `numbers` itself and not a copy.
    """
    if np.array_equal(frame, np.eye(4)):
        return numbers
    return compose_sevens(seven_from_pose(invert(frame)), numbers)


def seven_from_pose(pose: Array) -> Array:
    """Convert poses from (4, 4) matrices to the seven numbers that a log stores.

    Args:
        pose: Poses, (4, 4) or (n, 4, 4).

    Returns:
        The same poses, (7,) or (n, 7), each a position (x, y, z) and then a unit quaternion (x, y, z, w).
    """
    return np.concatenate([pose[..., :3, 3], quaternion_from_rotation(pose[..., :3, :3])], axis=-1)


def compose_sevens(first: Array, second: Array) -> Array:
    """Multiply two poses that are each a position (x, y, z) and then a unit quaternion (x, y, z, w).

    Unlike a detour through matrices, this keeps the quaternions in a log continuous, with no flips of sign.

    Args:
        first: The pose of a frame B in a frame A, (..., 7).
        second: The pose of a frame C in B, (..., 7).

    Returns:
        The pose of C in A, (..., 7).
    """
    u, a = first[..., 3:6], first[..., 6:]  # a quaternion's vector part and its scalar part
    v, b = second[..., 3:6], second[..., 6:]
    position = first[..., :3] + times(rotation_from_quaternion(first[..., 3:]), second[..., :3])
    scalar = a * b - (u * v).sum(axis=-1, keepdims=True)
    return np.concatenate([position, a * v + b * u + np.cross(u, v), scalar], axis=-1)


def angle_between(a: Array, b: Array) -> Array:
    """Return the angle of the rotation that takes one orientation to another. The result is accurate near zero.

    Args:
        a: Rotation matrices, (..., 3, 3).
        b: Rotation matrices in the same frame, (..., 3, 3).

    Returns:
        The angle in rad for each pair, from 0 to pi.
    """
    difference = a - b
    return np.asarray(
        2 * np.arcsin(np.minimum(np.sqrt(np.einsum("...ij,...ij->...", difference, difference) / 8), 1.0))
    )


def quaternion_from_rotation(rotation: Array) -> Array:
    """Convert rotation matrices to unit quaternions.

    Args:
        rotation: Rotation matrices, (3, 3) or (n, 3, 3).

    Returns:
        Quaternions (x, y, z, w), with the scalar last: shape (4,) or (n, 4).
    """
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_matrix(rotation).as_quat())
