"""A linear model of the cost and of each margin about the best gains so far, and the best step by that model.

The best gains lie where several requirements are just met. An evolution strategy creeps along such an edge, since
nearly every random step leaves it; a linear programme follows it.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .scoring import RESERVE, WEIGHT

REACHES = (0.3, 1.0, 3.0)
"""Times the strategy's own step: one proposal goes each far."""
_LONGEST_STEP, _INSIDE = 0.7, 0.001


class Sample(NamedTuple):
    x: Array
    total: float
    tracking: float
    shortfalls: Array
    """(cases, requirements)."""


def proposals(samples: list[Sample], step: float) -> list[Array]:
    """None while too few of the samples are stable to tell a slope from."""
    from scipy.optimize import linprog

    stable = [sample for sample in samples if np.isfinite(sample.tracking + sample.shortfalls.sum())]
    if not stable or len(stable) <= len(stable[0].x) + 1:
        return []
    best = min(stable, key=lambda sample: sample.total)
    offsets = np.array([sample.x - best.x for sample in stable])
    changes = np.array(
        [np.r_[one.tracking - best.tracking, (one.shortfalls - best.shortfalls).ravel()] for one in stable]
    )
    weights = 1 / (np.sum(offsets**2, axis=1, keepdims=True) + (step / 4) ** 2)  # a line misses a curve by the square
    slopes = np.linalg.lstsq(weights * offsets, weights * changes, rcond=1e-6)[0].T

    cases, requirements = best.shortfalls.shape  # each requirement has a slack, which is what its worst case misses by
    cost = np.r_[slopes[0], np.full(requirements, WEIGHT)]
    rows, room = (
        np.c_[slopes[1:], -np.tile(np.eye(requirements), (cases, 1))],
        -best.shortfalls.ravel() - RESERVE - _INSIDE,
    )
    found = []
    for reach in np.minimum(np.multiply(REACHES, step), _LONGEST_STEP):
        solution = linprog(cost, rows, room, bounds=[(-reach, reach)] * len(best.x) + [(0, None)] * requirements)
        found += [best.x + solution.x[: len(best.x)]] if solution.success else []
    return found
