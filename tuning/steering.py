"""Steering the search by a linear model of the cost and of each margin about the best gains so far.

The best gains lie where several requirements are just met. An evolution strategy only creeps along such a boundary,
since nearly every random step leaves it. A linear programme can follow it.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .scoring import REQUIREMENT_RESERVE, SHORTFALL_WEIGHT

TRUST_RADII = (0.3, 1.0, 3.0)
"""The radii of the trust regions, as multiples of the evolution strategy's step size. Each gives one proposal."""
_MAX_STEP = 0.7
"""The largest change that a proposal may make to the logarithm of a gain."""
_EXTRA_RESERVE = 0.001
"""The fraction by which a proposal aims further inside each requirement than `REQUIREMENT_RESERVE` asks."""


class Sample(NamedTuple):
    """A point that the search has scored, for one group of joints."""

    x: Array
    """The logarithms of the factors on the group's starting gains."""
    total: float
    """The total cost, with missed requirements and failures."""
    tracking: float
    """The cost of tracking alone."""
    shortfalls: Array
    """The (cases, requirements) fractions by which the requirements are missed; negative where they are met."""


def propose_points(samples: list[Sample], step: float) -> list[Array]:
    """Propose new gains near the best so far, by optimising a linear model that is fitted to the `samples`.

    `step` is the evolution strategy's step size. The list is empty while too few samples are stable to fit the model.
    """
    from scipy.optimize import linprog

    stable = [sample for sample in samples if np.isfinite(sample.tracking + sample.shortfalls.sum())]
    if not stable or len(stable) <= len(stable[0].x) + 1:
        return []
    best = min(stable, key=lambda sample: sample.total)
    offsets = np.array([sample.x - best.x for sample in stable])
    changes = np.array(
        [np.r_[other.tracking - best.tracking, (other.shortfalls - best.shortfalls).ravel()] for other in stable]
    )
    # A linear model's error grows with the square of the distance, so distant samples get less weight.
    weights = 1 / (np.sum(offsets**2, axis=1, keepdims=True) + (step / 4) ** 2)
    slopes = np.linalg.lstsq(weights * offsets, weights * changes, rcond=1e-6)[0].T

    # The unknowns are the step, and a slack for each requirement: the amount by which its worst case misses it.
    cases, requirements = best.shortfalls.shape
    cost = np.r_[slopes[0], np.full(requirements, SHORTFALL_WEIGHT)]
    constraints = np.c_[slopes[1:], -np.tile(np.eye(requirements), (cases, 1))]
    upper_bounds = -best.shortfalls.ravel() - REQUIREMENT_RESERVE - _EXTRA_RESERVE
    points = []
    for radius in np.minimum(np.multiply(TRUST_RADII, step), _MAX_STEP):
        solution = linprog(
            cost, constraints, upper_bounds, bounds=[(-radius, radius)] * len(best.x) + [(0, None)] * requirements
        )
        if solution.success:
            points.append(best.x + solution.x[: len(best.x)])
    return points
