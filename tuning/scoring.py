"""What a candidate costs the search: its tracking on some plants, and the margins that it misses on the worst ones."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..analysis.margins import Requirements
from ..analysis.probing import LONGEST
from ..analysis.response import POSES
from ..common.arrays import Array
from .plants import CORNERS, EXTREME, SEARCHED
from .pools import Pool
from .trial import FAILED, JointCosts, LoopOutcome, LoopTrial, SearchTrial, Task

RESERVE = 0.02
"""The share by which the search keeps inside each requirement, for the plants between those that it saw."""
_WEIGHT = 10.0
"""A requirement that is missed by 1% costs as much as 10% more error, which no stiffer gain can win back."""

Group = Sequence[int]
"""Joints whose gains are searched for together, and scored by their own errors and margins."""


class Case(NamedTuple):
    """An extreme plant in one of the standard poses."""

    plant: int
    pose: int


def worst_cases(
    task: Task, gains: Mapping[str, Any], groups: Sequence[Group], plants: int, known: Sequence[Case], pool: Pool
) -> list[Case]:
    """`known`, and any cases in which these gains come clearly nearer to missing a group's margins or overshoot.

    Each corner of the family is tried `plants` times: rigid, and then with modes at one frequency after another.
    """
    cases = [*known, *(Case(plant, pose) for plant in range(CORNERS * plants) for pose in range(len(POSES)))]
    batches = [[_loop_trial(task, gains, case) for case in cases[k : k + 6]] for k in range(0, len(cases), 6)]
    shortfalls = np.array([_shortfalls(outcome, task.requirements) for batch in pool(batches) for outcome in batch])
    chosen = list(range(len(known)))
    for group in groups:
        for shortfall in (shortfalls[:, group, :-1].max(axis=(1, 2)), shortfalls[:, group, -1].max(axis=1)):
            if shortfall.max() > shortfall[chosen].max(initial=-np.inf) + RESERVE / 2:
                chosen.append(int(shortfall.argmax()))
    return [cases[k] for k in chosen]


def costs(
    task: Task,
    candidates: Sequence[Mapping[str, Any]],
    groups: Sequence[Group],
    plants: int,
    cases: Sequence[Case],
    pool: Pool,
) -> Array:
    """(candidates, groups). Where one group's failure hides how the others did, they get their median."""
    scenarios = range(len(task.scenarios))
    tracking = [
        [SearchTrial(task, gains, s, SEARCHED, plant) for plant in range(plants)]
        for gains in candidates
        for s in scenarios
    ]
    loops = [[_loop_trial(task, gains, case) for case in cases] for gains in candidates]
    results = list(pool([*loops, *tracking]))  # the longer jobs first, so that the workers finish together

    runs = np.array([[[_tracking(run, group) for group in groups] for run in batch] for batch in results[len(loops) :]])
    total = ((runs.mean(axis=1) + runs.max(axis=1)) / 2).reshape(len(candidates), -1, len(groups)).mean(axis=1)
    total += [[_missing(batch, group, task.requirements) for group in groups] for batch in results[: len(loops)]]
    for column, group in zip(total.T, groups, strict=True):
        blamed = [
            _blame(results[k], results[len(loops) + k * len(scenarios) :][: len(scenarios)], group)
            for k in range(len(loops))
        ]
        column[:] = np.where(blamed, blamed, column)
        known = column[np.isfinite(column)]
        column[np.isnan(column)] = np.median(known) if len(known) else FAILED
    return np.asarray(total)


def _loop_trial(task: Task, gains: Mapping[str, Any], case: Case) -> LoopTrial:
    return LoopTrial(task, gains, 0, EXTREME, case.plant, pose=case.pose, rough=True)


def _shortfalls(outcome: LoopOutcome, requirements: Requirements) -> Array:
    """(7, requirements), with the overshoot last."""
    return np.array([list(requirements.shortfalls(margins).values()) for margins in outcome.joints])


def _tracking(run: JointCosts, group: Group) -> float:
    if run.error is None or run.penalty is None:
        return np.nan
    return float(np.log(np.linalg.norm(run.error[group]) + 1e-6) + run.penalty[group].mean())


def _missing(outcomes: Sequence[LoopOutcome], group: Group, requirements: Requirements) -> float:
    """It levels off, so that any stable loop costs less than one that is not."""
    if any(outcome.unstable for outcome in outcomes):
        return np.nan
    worst = np.max([_shortfalls(outcome, requirements)[group] for outcome in outcomes], axis=(0, 1))
    excess = _WEIGHT * (worst + RESERVE).clip(0).sum()
    return float(FAILED * excess / (FAILED + excess))


def _blame(loops: Sequence[LoopOutcome], runs: Sequence[Sequence[JointCosts]], group: Group) -> float:
    """The cost of the failures that are this group's fault, or no joint's; or zero. Sooner is worse."""
    failures: list[tuple[int | None, float]] = [
        (loop.unstable.joint, FAILED * (2 - loop.unstable.seconds / LONGEST)) for loop in loops if loop.unstable
    ]
    failures += [(run.culprit, run.outcome.cost) for batch in runs for run in batch if run.error is None]
    own = [cost for joint, cost in failures if joint is None or joint < 0 or joint in group]
    return 2 * FAILED + sum(own) / (len(loops) + sum(map(len, runs))) if own else 0.0
