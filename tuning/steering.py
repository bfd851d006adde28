"""Steering the search by a linear model of the cost and of each margin about the best gains so far.

The best gains lie where several requirements are just met. An evolution strategy only creeps along such a boundary,
since nearly every random step leaves it. A linear programme can follow it.
"""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from .scoring import REQUIREMENT_RESERVE, SHORTFALL_WEIGHT

TRUST_RADII = (0.3, 1.0, 3.0)
"""The limits on how far `propose_points` may move from the best gains, as multiples of the CMA-ES step size.

One set of gains is proposed for each limit.
"""
_MAX_STEP = 0.7
"""The largest change that `propose_points` may make to the natural logarithm of a gain, from the best gains so far."""
_EXTRA_RESERVE = 0.001
"""The extra amount by which gains from `propose_points` aim to exceed each stability requirement.

It comes on top of `REQUIREMENT_RESERVE`, the amount that the whole gain search keeps in hand. Both are fractions of the
required value.
"""


class Sample(NamedTuple):
    """One candidate set of gains for one group of joints, with the costs that the gain search found for it.

    A group is a set of joints whose gains are searched together, such as the tool's four joints.
    """

    x: Array
    """The natural logarithm of each candidate gain divided by its starting value, for this group of joints."""
    total: float
    """The cost of these gains that the search minimises.

    It covers the tracking error and the effort, as the field `tracking` does, and also missed stability requirements
    and failed simulations.
    """
    tracking: float
    """The cost of these gains' tracking error and effort, with no penalty for missed stability requirements."""
    shortfalls: Array
    """The shortfall for each test case (rows) and each stability requirement (columns).

    A case is one simulated arm in one pose, on which the gain search measures stability margins. A shortfall is the
    amount by which a stability requirement is missed, divided by the required value. It is negative if the requirement
    is met.
    """


def propose_points(samples: list[Sample], step: float) -> list[Array]:
    """Return promising gains near the best so far, found by optimising a linear model of costs and margins.

    The model is fitted to `samples`, the candidate gains that were already scored. `step` is the present step size of
    the CMA-ES optimiser. Each proposal has the natural logarithm of each gain divided by its starting value. The list
    is empty while too few of the candidates are stable to fit the model.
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
