"""What a candidate costs the search: its tracking on some plants, and the margins that it misses on the worst ones."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from ..analysis.judging.margins import Requirements
from ..analysis.judging.probing import LONGEST
from ..analysis.judging.response import POSES
from ..common.arrays import Array
from .plants import EXTREME, HARSH, SEARCHED
from .pools import Pool
from .trial import FAILED, JointCosts, LoopOutcome, LoopTrial, SearchTrial, Task

RESERVE = 0.025
"""The share by which the search keeps inside each requirement, for the plants between those that it saw."""
WEIGHT = 10.0
"""A requirement that is missed by 1% costs as much as 10% more error, which no stiffer gain can win back."""
_FAR = 0.25
"""A requirement that is met with more to spare needs no case of its own."""
_OUTDONE, _IN_EVERY_POSE = 0.03, 2
"""A case is dropped if others come nearer to every requirement by this share. So many plants that come nearest to one
at home are also tried in the other poses."""
HARSH_PLANTS = 32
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
    whole = [Case(0, pose, HARSH, rough=False) for pose in poses if all(case.rough for case in known)]
    cases = [*known, *(Case(plant, 0, HARSH) for plant in range(HARSH_PLANTS * plants))]
    outcomes = _outcomes(task, gains, [*whole, *cases], pool)
    hidden = [case for case, outcome in zip(whole, outcomes, strict=False) if _fails_unseen(outcome)]
    at_home = _by_group(outcomes[len(whole) + len(known) :], groups, task.requirements)
    worst = np.argsort(at_home, axis=0)[-_IN_EVERY_POSE:, at_home.max(axis=0) > -_FAR]
    more = [Case(int(plant), pose, HARSH) for plant in np.unique(worst) for pose in poses[1:]]
    cases, outcomes = cases + more, outcomes[len(whole) :] + _outcomes(task, gains, more, pool)
    chosen = list(range(len(known)))
    shortfalls = _by_group(outcomes, groups, task.requirements)
    for shortfall in shortfalls.T:
        if shortfall.max() > max(shortfall[chosen].max(initial=-np.inf) + RESERVE / 4, -_FAR if chosen else -np.inf):
            chosen.append(int(shortfall.argmax()))
    if len(chosen) > len(known):  # the search starts afresh, and can do without those that others now outdo
        near = ((shortfalls > shortfalls.max(axis=0) - _OUTDONE) & (shortfalls > -_FAR)).any(axis=1)
        chosen = [k for k in chosen if near[k] or k >= len(known) or not cases[k].rough]
    return [*(cases[k] for k in chosen), *hidden[:1]]


def _outcomes(task: Task, gains: Mapping[str, Any], cases: Sequence[Case], pool: Pool) -> list[LoopOutcome]:
    """Whole verdicts, which come first, are a job each."""
    trials, whole = (
        [_loop_trial(task, gains, case) for case in cases],
        len(list(takewhile(lambda c: not c.rough, cases))),
    )
    jobs = [*([trial] for trial in trials[:whole]), *(trials[k : k + 6] for k in range(whole, len(trials), 6))]
    return [outcome for job in pool(jobs) for outcome in job]


def _by_group(outcomes: Sequence[LoopOutcome], groups: Sequence[Group], requirements: Requirements) -> Array:
    """Their shortfalls, with a column for each group and requirement."""
    each = np.array([_shortfalls(outcome, requirements) for outcome in outcomes])
    return np.hstack([each[:, group].max(axis=1) for group in groups])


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
    loops = [[_loop_trial(task, gains, case) for case in cases] for gains in candidates]
    tracking = [
        [SearchTrial(task, gains, s, SEARCHED, p) for gains in candidates] for s in scenarios for p in range(plants)
    ]
    results = list(pool([*tracking, *loops]))  # the longer jobs first, so that the workers finish together
    looped, by_plant = results[len(tracking) :], results[: len(tracking)]
    tracks = [[[job[k] for job in by_plant[s * plants :][:plants]] for s in scenarios] for k in range(len(candidates))]

    runs = np.array([[[[_tracking(run, g) for g in groups] for run in batch] for batch in own] for own in tracks])
    tracked = ((runs.mean(axis=2) + runs.max(axis=2)) / 2).mean(axis=1)
    each = np.array([[_shortfalls(loop, task.requirements) for loop in batch] for batch in looped])
    shortfalls = np.stack([each[:, :, group].max(axis=2) for group in groups], axis=1)
    shortfalls[[any(map(_failure, batch)) for batch in looped]] = np.nan
    excess = WEIGHT * (shortfalls.max(axis=2) + RESERVE).clip(0).sum(axis=2)
    total = tracked + FAILED * excess / (FAILED + excess)  # it levels off: any stable loop beats an unstable one
    for column, group in zip(total.T, groups, strict=True):
        blamed = [_blame(own_loops, own_runs, group) for own_loops, own_runs in zip(looped, tracks, strict=True)]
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
