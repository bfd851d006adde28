"""The two usual ways from one pose to another, for s from 0 to 1 with its rates."""

from collections.abc import Callable, Sequence

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import exp_screw, invert, make_pose, rotation_vector
from .motion import TipMotion
from .timing import Progress, TimeLaw


def decoupled(start: Array, end: Array, progress: Progress) -> TipMotion:
    """The position on a straight line, and R(s) = R_start exp(log(R_start^T R_end) s)."""
    step = np.r_[rotation_vector(end[:3, :3] @ start[:3, :3].T), end[:3, 3] - start[:3, 3]]
    rotation = exp_screw(np.r_[step[:3], 0, 0, 0], progress.s)[:, :3, :3] @ start[:3, :3]
    pose = make_pose(rotation, start[:3, 3] + np.outer(progress.s, step[3:]))
    return TipMotion(pose, np.outer(progress.ds, step), np.outer(progress.dds, step))


def screw(start: Array, end: Array, progress: Progress) -> TipMotion:
    """One constant twist: T(s) = exp(log(T_end T_start^-1) s) T_start. The position follows a helix."""
    change = end @ invert(start)
    w = rotation_vector(change[:3, :3])
    sweep = np.column_stack([exp_screw(np.r_[w, axis], 1.0)[:3, 3] for axis in np.eye(3)])  # position = sweep @ v
    v = np.linalg.solve(sweep, change[:3, 3])
    pose = exp_screw(np.r_[w, v], progress.s) @ start
    tangent = v + np.cross(w, pose[:, :3, 3])
    by_s = np.hstack([np.broadcast_to(w, tangent.shape), tangent])
    curvature = np.hstack([np.zeros_like(tangent), np.cross(w, tangent)])
    return TipMotion(*Progress(pose, by_s, curvature).through(progress))


def in_turn(
    moves: Sequence[tuple[Array, Array, TimeLaw]], interpolate: Callable[[Array, Array, Progress], TipMotion], t: Array
) -> TipMotion:
    """One move after another, each from a pose to a pose by its own law."""
    motion = TipMotion(np.empty((len(t), 4, 4)), np.empty((len(t), 6)), np.empty((len(t), 6)))
    starts = np.cumsum([0.0] + [law.duration for _, _, law in moves[:-1]])
    which = np.searchsorted(starts[1:], t, side="right")
    for k, (start, end, law) in enumerate(moves):
        now = which == k
        part = interpolate(start, end, law(t[now] - starts[k]))
        motion.pose[now], motion.velocity[now], motion.acceleration[now] = part.pose, part.velocity, part.acceleration
    return motion
