"""Choosing the samples of several arms' motions between which every point moves on a short, nearly straight line."""

from collections.abc import Sequence

import numpy as np

from ...common.arrays import Array
from ...common.chunks import chunk_slices

_LEVERS = np.array([0.62, 0.62, 1.0, 0.06, 0.025, 0.015, 0.006])
"""An upper bound on how far any point of a PSM or an ECM moves, in m, for a unit of motion of each joint."""
_MAX_STEP = 0.005
"""The furthest that any point of an arm moves between two of the samples at which the arms are placed, in m."""
_MAX_DEVIATION = 0.0001
"""The furthest that any point of an arm strays from a straight joint move between two such samples, in m."""
SAMPLING_ERROR = 0.00012
"""The distance, in m, that is taken off a clearance for each of the two arms that moves.

It covers `_MAX_DEVIATION`, and the curvature of a point's path over one step.
"""


def resampled_by_travel(t: Array, motions: Sequence[Array]) -> tuple[Array, list[Array]]:
    """Return the times and the joint positions of as few samples of some arms' `motions` as a clearance needs.

    Between two of the new samples no point of an arm moves by more than `_MAX_STEP`, or strays by more than
    `_MAX_DEVIATION` from a straight joint move. `t` has the (n,) times of the motions' own samples.
    """
    levers = _lever_matrix(motions)
    parts = []
    for chunk in chunk_slices(max(len(t) - 1, 1)):
        rows = slice(chunk.start, chunk.stop + 1)
        parts.append(_corners(np.column_stack([t[rows], *(q[rows] for q in motions)]), levers))
    corners = np.vstack([parts[0][:1], *(part[1:] for part in parts)])
    travel = (abs(np.diff(corners, axis=0)) @ levers).max(axis=1, initial=0.0)
    steps = np.r_[0, np.ceil(travel / _MAX_STEP).clip(1).cumsum()]
    t, *joints = (np.interp(np.arange(steps[-1] + 1), steps, column) for column in corners.T)
    return t, np.hsplit(np.column_stack(joints), np.cumsum([q.shape[1] for q in motions[:-1]], dtype=int))


def _lever_matrix(motions: Sequence[Array]) -> Array:
    """Return the matrix that turns changes of the time and of all the arms' joints into each arm's travel, in m."""
    arm_of_column = np.repeat(np.arange(len(motions)), [q.shape[1] for q in motions])
    levers = np.concatenate([_LEVERS[: q.shape[1]] for q in motions])
    return np.vstack([np.zeros(len(motions)), levers[:, None] * np.eye(len(motions))[arm_of_column]])


def _corners(samples: Array, levers: Array) -> Array:
    """Return the rows of `samples` through which a polyline stays within `_MAX_DEVIATION` of them all.

    This is the algorithm of Ramer, Douglas and Peucker. `levers` is the `_lever_matrix` of the samples' columns.
    """
    progress = np.r_[0, (abs(np.diff(samples, axis=0)) @ levers.sum(axis=1) + 1e-12).cumsum()]
    corners = [0]
    ahead = [len(samples) - 1] if len(samples) > 1 else []  # the corners that are yet to be reached, nearest last
    while ahead:
        first, last = corners[-1], ahead[-1]
        shares = (progress[first:last] - progress[first]) / (progress[last] - progress[first])
        off_line = samples[first:last] - samples[first] - np.outer(shares, samples[last] - samples[first])
        deviations = (abs(off_line) @ levers).max(axis=1)
        if deviations.max() > _MAX_DEVIATION:
            ahead.append(first + int(deviations.argmax()))
        else:
            corners.append(ahead.pop())
    return samples[corners]
