"""What a candidate costs the search: its tracking on some plants, and the margins that it misses on the worst ones."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..analysis.judging.margins import Requirements
from ..analysis.judging.probing import LONGEST
from ..analysis.judging.response import POSES
from ..common.arrays import Array
from .plants import EXTREME, HARSH, SEARCHED
from .pools import Pool
from .trial import FAILED, JointCosts, LoopOutcome, LoopTrial, SearchTrial, Task

RESERVE = 0.02
"""The share by which the search keeps inside each requirement, for the plants between those that it saw."""
WEIGHT = 10.0
"""A requirement that is missed by 1% costs as much as 10% more error, which no stiffer gain can win back."""
_FAR = 0.25
"""A requirement that is met with more to spare needs no case of its own."""
HARSH_PLANTS = 16
"""For each plant on which the tracking is scored."""

Group = Sequence[int]
"""Joints whose gains are searched for together, and scored by their own errors and margins."""


class Case(NamedTuple):
    """A plant in one of the standard poses."""

    plant: int
    pose: int
    stream: int = EXTREME
    rough: bool = True
    """If not, it gets the whole verdict."""


class Scores(NamedTuple):
    """Of each candidate, for each group."""

    total: Array
    tracking: Array
    shortfalls: Array
    """For each case and requirement too. Both are NaN where a loop or a run has failed."""


def worst_cases(
    task: Task, gains: Mapping[str, Any], groups: Sequence[Group], plants: int, known: Sequence[Case], pool: Pool
) -> list[Case]:
    """`known`, and any cases in which these gains come clearly nearer to missing a group's margins or overshoot.

    They are picked from harsh plants. The family's very corners are far rarer than those, and would cost half of the
    accuracy. If the gains fail some other part of the verdict on the first plant, that becomes a case too.
    """
    poses = range(len(POSES))
    cases = [*known, *(Case(plant, pose, HARSH) for plant in range(HARSH_PLANTS * plants) for pose in poses)]
    whole = [Case(0, pose, HARSH, rough=False) for pose in poses if all(case.rough for case in known)]
    batches = [[_loop_trial(task, gains, case)] for case in whole]
    batches += [[_loop_trial(task, gains, case) for case in cases[k : k + 6]] for k in range(0, len(cases), 6)]
    outcomes = [outcome for batch in pool(batches) for outcome in batch]
    hidden = [case for case, outcome in zip(whole, outcomes, strict=False) if _fails_unseen(outcome)]
    shortfalls = np.array([_shortfalls(outcome, task.requirements) for outcome in outcomes[len(whole) :]])
    chosen = list(range(len(known)))
    for group in groups:
        for shortfall in shortfalls[:, group].max(axis=1).T:
            if shortfall.max() > max(
                shortfall[chosen].max(initial=-np.inf) + RESERVE / 4, -_FAR if chosen else -np.inf
            ):
                chosen.append(int(shortfall.argmax()))
    return [*(cases[k] for k in chosen), *hidden[:1]]


def costs(
    task: Task,
    candidates: Sequence[Mapping[str, Any]],
    groups: Sequence[Group],
    plants: int,
    cases: Sequence[Case],
    pool: Pool,
) -> Array:
    """(candidates, groups)."""
    return score(task, candidates, groups, plants, cases, pool).total


def score(
    task: Task,
    candidates: Sequence[Mapping[str, Any]],
    groups: Sequence[Group],
    plants: int,
    cases: Sequence[Case],
    pool: Pool,
) -> Scores:
    """Where one group's failure hides how the others did, they get their median."""
    scenarios = range(len(task.scenarios))
    tracking = [
        [SearchTrial(task, gains, s, SEARCHED, plant) for plant in range(plants)]
        for gains in candidates
        for s in scenarios
    ]
    loops = [[_loop_trial(task, gains, case) for case in cases] for gains in candidates]
    results = list(pool([*loops, *tracking]))  # the longer jobs first, so that the workers finish together

    runs = np.array([[[_tracking(run, group) for group in groups] for run in batch] for batch in results[len(loops) :]])
    tracked = ((runs.mean(axis=1) + runs.max(axis=1)) / 2).reshape(len(candidates), -1, len(groups)).mean(axis=1)
    each = np.array([[_shortfalls(loop, task.requirements) for loop in batch] for batch in results[: len(loops)]])
    shortfalls = np.stack([each[:, :, group].max(axis=2) for group in groups], axis=1)
    shortfalls[[any(map(_failure, batch)) for batch in results[: len(loops)]]] = np.nan
    excess = WEIGHT * (shortfalls.max(axis=2) + RESERVE).clip(0).sum(axis=2)
    total = tracked + FAILED * excess / (FAILED + excess)  # it levels off: any stable loop beats an unstable one
    for column, group in zip(total.T, groups, strict=True):
        blamed = [
            _blame(results[k], results[len(loops) + k * len(scenarios) :][: len(scenarios)], group)
            for k in range(len(loops))
        ]
        column[:] = np.where(blamed, blamed, column)
        known = column[np.isfinite(column)]
        column[np.isnan(column)] = np.median(known) if len(known) else FAILED
    return Scores(total, tracked, shortfalls)


def _loop_trial(task: Task, gains: Mapping[str, Any], case: Case) -> LoopTrial:
    return LoopTrial(task, gains, 0, case.stream, case.plant, pose=case.pose, rough=case.rough)


def _shortfalls(outcome: LoopOutcome, requirements: Requirements) -> Array:
    """(7, requirements)."""
    return np.array([list(requirements.shortfalls(margins).values()) for margins in outcome.joints])


def _tracking(run: JointCosts, group: Group) -> float:
    if run.error is None or run.penalty is None:
        return np.nan
    return float(np.log(np.linalg.norm(run.error[group]) + 1e-6) + run.penalty[group].mean())


def _fails_unseen(outcome: LoopOutcome) -> bool:
    """In a way that a rough measurement would not show."""
    return bool(outcome.shakedown.failure or (outcome.unstable and outcome.unstable.rate))


def _failure(outcome: LoopOutcome) -> tuple[int, float] | None:
    """The joint at fault, and a cost that leads toward stability."""
    if unstable := outcome.unstable:
        return unstable.joint, FAILED * (2 - unstable.seconds / LONGEST + min(unstable.rate or 0.0, 1.0))
    if failure := outcome.shakedown.failure:
        return failure.joint, FAILED * (1 - 1 / (1 + failure.oscillation.excess) if failure.oscillation else 1)
    return None


def _blame(loops: Sequence[LoopOutcome], runs: Sequence[Sequence[JointCosts]], group: Group) -> float:
    """The cost of the failures that are this group's fault, or no joint's; or zero. Sooner is worse."""
    failures: list[tuple[int | None, float]] = list(filter(None, map(_failure, loops)))
    failures += [(run.culprit, run.outcome.cost) for batch in runs for run in batch if run.error is None]
    own = [cost for joint, cost in failures if joint is None or joint < 0 or joint in group]
    return 2 * FAILED + sum(own) / (len(loops) + sum(map(len, runs))) if own else 0.0
