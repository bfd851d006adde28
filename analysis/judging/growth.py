"""Whether a loop has a pole that grows too slowly to be seen, from the tails of its answers.

Once the quick modes have died away, a few slow ones remain. Dynamic mode decomposition (Schmid, 2010) fits the matrix
that takes the tails from one snapshot to the next. An eigenvalue outside the unit circle counts only if its own
coordinate in the data grows by that factor at every snapshot, so that neither rounding nor a poor fit can make one.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array

SLOWEST_GROWTH = 1e-5
"""1/s. A pole nearer to the axis than this, which doubles in a day, cannot be told from one on it."""
_STRIDE, _DEPTH = 0.043, 8
"""Seconds between two samples of a snapshot, and how many it has."""
_FLOORS = 10.0 ** -np.arange(2, 10)
"""Shares of the answers' peak, under which a direction in the tails is left out of a fit."""
_HARMONIC = 1e-3
"""A growing mode that is this much smaller than another may be its square, which grows twice as quickly."""


class Pole(NamedTuple):
    joint: int
    """Which moves most in its mode."""
    rate: float
    """1/s."""


def growing_pole(answers: Sequence[Array], dt: float) -> Pole | None:
    """The quickest that grows, if any. Each answer has a row for each tick: 7 positions, then 7 velocities."""
    stride, peak = max(1, round(_STRIDE / dt)), max(abs(answer).max() for answer in answers)
    before, after = _snapshots([answer[len(answer) // 2 :] for answer in answers], stride)
    if not len(before):
        return None
    left, sizes, directions = np.linalg.svd(before, full_matrices=False)
    poles = []
    for rank in {int((sizes > floor * peak).sum()) for floor in _FLOORS} - {0}:
        if 3 * rank > len(before):
            continue
        moved = after @ directions[:rank].T / sizes[:rank]
        factors, shapes = np.linalg.eig(left[:, :rank].T @ moved)
        coordinates = left[:, :rank] @ shapes
        misfit = np.linalg.norm(moved @ shapes - coordinates * factors, axis=0)
        for k in np.flatnonzero(abs(factors) - 1 > misfit):
            mode = np.linalg.pinv(shapes)[k] * sizes[:rank] @ directions[:rank]
            joint = np.linalg.norm(mode.reshape(-1, 7), axis=0).argmax()
            if (rate := math.log(abs(factors[k])) / (stride * dt)) > SLOWEST_GROWTH:
                poles.append((np.linalg.norm(mode), rate - 3 * misfit[k] / (stride * dt), Pole(int(joint), rate)))
    largest = max((size for size, _, _ in poles), default=0.0)
    return max(((least, pole) for size, least, pole in poles if size > _HARMONIC * largest), default=(0, None))[1]


def lingers(answers: Sequence[Array]) -> bool:
    """Whether any still changes in its last quarter by more than a fifth of what it did in the quarter before."""
    floor = _FLOORS[-1] * max(abs(answer).max() for answer in answers)
    changes = ([np.ptp(quarter, axis=0).max() for quarter in np.array_split(answer, 4)[2:]] for answer in answers)
    return any(last > max(floor, before / 5) for before, last in changes)


def _snapshots(tails: Sequence[Array], stride: int) -> tuple[Array, Array]:
    """About three in each stride, and the same a stride later.

    They are of differences, in which an offset that stays has no part; each row holds `_DEPTH` of them.
    """
    whole, ends = np.vstack(tails), np.cumsum([len(tail) for tail in tails])
    starts = [np.arange(end - len(tail), end - (_DEPTH + 1) * stride) for tail, end in zip(tails, ends, strict=True)]
    changes = np.diff(whole[np.concatenate(starts)[:: stride // 3 + 1, None] + stride * np.arange(_DEPTH + 2)], axis=1)
    shape = len(changes), _DEPTH * whole.shape[1]
    return changes[:, :-1].reshape(shape), changes[:, 1:].reshape(shape)
