"""Detection of an unstable pole that grows too slowly to be seen, from the tails of a loop's transient responses.

Once the fast modes have died away, a few slow ones remain. Dynamic mode decomposition (Schmid, 2010) fits the matrix
that takes the tails from one snapshot to the next. An eigenvalue outside the unit circle counts only if its modal
coordinate in the data grows by that factor at every snapshot, so that neither rounding nor a poor fit can produce one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array

MIN_GROWTH_RATE = 1e-5
"""The smallest growth rate that counts as unstable, in 1/s.

A pole at this rate doubles in about a day. A slower one cannot be told from a pole on the imaginary axis.
"""
_SNAPSHOT_STRIDE = 0.043
"""The time between the samples of a transient response that are used to look for a growing mode, in seconds."""
_SNAPSHOT_DEPTH = 8
"""The number of successive sample-to-sample differences of a transient response in one snapshot.

A snapshot is one state vector of the dynamic mode decomposition that looks for a slowly growing mode.
"""
_RANK_THRESHOLDS = 10.0 ** -np.arange(2, 10)
"""The cut-offs for small singular values in the dynamic mode decomposition that looks for a growing mode.

Each is a fraction of the largest value in the transient responses. The fit is repeated for each cut-off, without the
singular values below it.
"""
_HARMONIC_RATIO = 1e-3
"""A growing mode is ignored if its amplitude is below this fraction of that of the largest growing mode.

So small a mode may be only a harmonic: a nonlinearity that squares the large mode produces a signal that grows twice as
fast.
"""


class Pole(NamedTuple):
    """An unstable pole of the closed loop."""

    joint: int
    """The index of the joint that moves most in the pole's mode."""
    rate: float
    """The growth rate, which is the pole's real part, in 1/s."""


def growing_pole(answers: Sequence[Array], dt: float) -> Pole | None:
    """Return the fastest-growing pole in the second halves of the transient responses, or None if no pole grows.

    Args:
        answers: The responses, each (ticks, 14): 7 joint positions and then 7 velocities, scaled to comparable sizes.
        dt: The time between two ticks, in seconds.
    """
    stride = max(1, round(_SNAPSHOT_STRIDE / dt))
    peak = max(abs(response).max() for response in answers)
    before, after = _snapshots([response[len(response) // 2 :] for response in answers], stride)
    if not len(before):
        return None
    left, singular_values, directions = np.linalg.svd(before, full_matrices=False)
    poles = []
    for rank in {int((singular_values > threshold * peak).sum()) for threshold in _RANK_THRESHOLDS} - {0}:
        if 3 * rank > len(before):
            continue
        projected = after @ directions[:rank].T / singular_values[:rank]
        eigenvalues, eigenvectors = np.linalg.eig(left[:, :rank].T @ projected)
        coordinates = left[:, :rank] @ eigenvectors
        misfit = np.linalg.norm(projected @ eigenvectors - coordinates * eigenvalues, axis=0)
        for k in np.flatnonzero(abs(eigenvalues) - 1 > misfit):
            mode = np.linalg.pinv(eigenvectors)[k] * singular_values[:rank] @ directions[:rank]
            joint = np.linalg.norm(mode.reshape(-1, 7), axis=0).argmax()
            rate = math.log(abs(eigenvalues[k])) / (stride * dt)
            if rate > MIN_GROWTH_RATE:
                poles.append((np.linalg.norm(mode), rate - 3 * misfit[k] / (stride * dt), Pole(int(joint), rate)))
    largest = max((size for size, _, _ in poles), default=0.0)
    candidates = [(lower_bound, pole) for size, lower_bound, pole in poles if size > _HARMONIC_RATIO * largest]
    return max(candidates)[1] if candidates else None


def decays_slowly(answers: Sequence[Array]) -> bool:
    """Return whether any of the transient responses in `answers` decays slowly.

    Each response is cut into four equal spans of time. It decays slowly if its peak-to-peak range in the fourth span is
    more than a fifth of its range in the third.
    """
    floor = _RANK_THRESHOLDS[-1] * max(abs(response).max() for response in answers)
    changes = ([np.ptp(quarter, axis=0).max() for quarter in np.array_split(response, 4)[2:]] for response in answers)
    return any(last > max(floor, before / 5) for before, last in changes)


def _snapshots(tails: Sequence[Array], stride: int) -> tuple[Array, Array]:
    """Return the "before" and "after" matrices for a dynamic mode decomposition of the response ends in `tails`.

    Each row is a snapshot: `_SNAPSHOT_DEPTH` successive differences between samples that are `stride` ticks apart.
    Taking differences removes any constant offset. A new snapshot starts about every third of `stride` ticks. Each row
    of "after" starts `stride` ticks later than the same row of "before".
    """
    stacked = np.vstack(tails)
    ends = np.cumsum([len(tail) for tail in tails])
    starts = [
        np.arange(end - len(tail), end - (_SNAPSHOT_DEPTH + 1) * stride) for tail, end in zip(tails, ends, strict=True)
    ]
    changes = np.diff(
        stacked[np.concatenate(starts)[:: stride // 3 + 1, None] + stride * np.arange(_SNAPSHOT_DEPTH + 2)], axis=1
    )
    shape = len(changes), _SNAPSHOT_DEPTH * stacked.shape[1]
    return changes[:, :-1].reshape(shape), changes[:, 1:].reshape(shape)
