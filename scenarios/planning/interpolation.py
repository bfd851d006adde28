"""Interpolation between two poses of the tip, by a straight line or by a screw motion."""

from collections.abc import Callable, Sequence

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import exp_screw, invert, make_pose, rotation_vector
from .motion import TipMotion
from .timing import Progress, TimeLaw


def decoupled(start: Array, end: Array, progress: Progress) -> TipMotion:
    """Interpolate from the 4x4 pose `start` to `end`, with a straight line and the shortest rotation.

    `progress` is s, from 0 to 1, with its time derivatives. The rotation is R(s) = R_start exp(log(R_start^T R_end) s).
    """
    step = np.r_[rotation_vector(end[:3, :3] @ start[:3, :3].T), end[:3, 3] - start[:3, 3]]
    rotation = exp_screw(np.r_[step[:3], 0, 0, 0], progress.s)[:, :3, :3] @ start[:3, :3]
    pose = make_pose(rotation, start[:3, 3] + np.outer(progress.s, step[3:]))
    return TipMotion(pose, np.outer(progress.ds, step), np.outer(progress.dds, step))


def screw(start: Array, end: Array, progress: Progress) -> TipMotion:
    """Interpolate from the 4x4 pose `start` to `end` along one constant twist, so that the position follows a helix.

    `progress` is s, from 0 to 1, with its time derivatives. The pose is T(s) = exp(log(T_end T_start^-1) s) T_start.
    """
    change = end @ invert(start)
    w = rotation_vector(change[:3, :3])
    sweep = np.column_stack([exp_screw(np.r_[w, axis], 1.0)[:3, 3] for axis in np.eye(3)])  # position = sweep @ v
    v = np.linalg.solve(sweep, change[:3, 3])
    pose = exp_screw(np.r_[w, v], progress.s) @ start
    tangent = v + np.cross(w, pose[:, :3, 3])
    by_s = np.hstack([np.broadcast_to(w, tangent.shape), tangent])
    curvature = np.hstack([np.zeros_like(tangent), np.cross(w, tangent)])
    return TipMotion(*Progress(pose, by_s, curvature).through(progress))


def chain_moves(
    moves: Sequence[tuple[Array, Array, TimeLaw]], interpolate: Callable[[Array, Array, Progress], TipMotion], t: Array
) -> TipMotion:
    """Return the tip's motion at the times `t`, in seconds, when `moves` are made one after another.

    Each move is a 4x4 start pose, a 4x4 end pose, and a function from time to the fraction of the move that is done.
    `interpolate` gives the path between two poses: the function `decoupled` for a straight line, or `screw` for a
    helix.
    """
    motion = TipMotion(np.empty((len(t), 4, 4)), np.empty((len(t), 6)), np.empty((len(t), 6)))
    starts = np.cumsum([0.0] + [law.duration for _, _, law in moves[:-1]])
    which = np.searchsorted(starts[1:], t, side="right")
    for k, (start, end, law) in enumerate(moves):
        active = which == k
        part = interpolate(start, end, law(t[active] - starts[k]))
        motion.pose[active], motion.velocity[active], motion.acceleration[active] = (
            part.pose,
            part.velocity,
            part.acceleration,
        )
    return motion
