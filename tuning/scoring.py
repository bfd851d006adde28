"""The cost of candidate gains: their tracking error on some plants, plus the margins that they miss on the worst."""

from collections.abc import Mapping, Sequence
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np

from ..analysis.stability.margins import Requirements
from ..analysis.stability.probing import MAX_DECAY_TIME
from ..analysis.stability.response import POSES
from ..common.arrays import Array
from .plants import EXTREME, HARSH, SEARCHED
from .pools import Pool
from .trial import FAILURE_COST, JointCosts, LoopOutcome, LoopTrial, SearchTrial, Task

REQUIREMENT_RESERVE = 0.025
"""The fraction by which the search stays inside each requirement, to allow for plants that it did not try."""
SHORTFALL_WEIGHT = 10.0
"""The cost of missing a requirement, per unit of relative shortfall.

A miss of 1% costs as much as 10% more tracking error, which no stiffer gain can win back.
"""
_AMPLE_MARGIN = 0.25
"""The fraction by which a requirement must be met for the search to need no worst case for it."""
_DOMINATED_BY = 0.03
"""How much worse other test cases must be on every requirement, as a fraction of it, for a case to be dropped."""
_PLANTS_IN_EVERY_POSE = 2
"""The number of plants, for each requirement, that do worst in the home pose and so are tried in the other poses."""
HARSH_PLANTS = 32
"""The number of `HARSH` plants (long delay, strong resonances) checked for margins, per plant scored for tracking."""

Group = Sequence[int]
"""The indices of joints whose gains are searched together, and scored by those joints' own errors and margins."""


class Case(NamedTuple):
    """A plant in one of the standard poses, on which the search measures stability margins."""

    plant: int
    """The index of the plant in its stream."""
    pose: int
    """The index of the pose among the standard poses."""
    stream: int = EXTREME
    """The stream that the plant is drawn from."""
    rough: bool = True
    """Whether the margins are only estimated, with no search for slow poles and no nonlinear checks."""


class Scores(NamedTuple):
    """The scores of a generation's candidate gains, for each group of joints."""

    total: Array
    """The (candidates, groups) costs that the search minimises: tracking, missed requirements and failures."""
    tracking: Array
    """The (candidates, groups) costs of tracking alone. They are NaN where a run has failed."""
    shortfalls: Array
    """The (candidates, groups, cases, requirements) fractions by which the requirements are missed.

    They are negative where a requirement is met, and NaN for a candidate whose loop has failed.
    """


def worst_cases(
    task: Task, gains: Mapping[str, Any], groups: Sequence[Group], plants: int, known: Sequence[Case], pool: Pool
) -> list[Case]:
    """Return the cases on which the search should enforce the requirements, given its best `gains` so far.

    They are the `known` cases, plus any in which the gains come clearly nearer to missing a group's margins or
    overshoot. If any are added, known cases that others dominate are dropped.

    New cases are picked from `HARSH_PLANTS` times `plants` harsh plants. The corners of the family are far rarer than
    those, and would cost half of the accuracy. If the gains fail the search for slow poles or the nonlinear checks on
    the first harsh plant, that becomes a case too.
    """
    poses = range(len(POSES))
    full_cases = [Case(0, pose, HARSH, rough=False) for pose in poses if all(case.rough for case in known)]
    cases = [*known, *(Case(plant, 0, HARSH) for plant in range(HARSH_PLANTS * plants))]
    outcomes = _measure_cases(task, gains, [*full_cases, *cases], pool)
    hidden_failures = [
        case for case, outcome in zip(full_cases, outcomes, strict=False) if _has_hidden_failure(outcome)
    ]
    home_shortfalls = _shortfalls_by_group(outcomes[len(full_cases) + len(known) :], groups, task.requirements)
    worst = np.argsort(home_shortfalls, axis=0)[-_PLANTS_IN_EVERY_POSE:, home_shortfalls.max(axis=0) > -_AMPLE_MARGIN]
    other_poses = [Case(int(plant), pose, HARSH) for plant in np.unique(worst) for pose in poses[1:]]
    cases = cases + other_poses
    outcomes = outcomes[len(full_cases) :] + _measure_cases(task, gains, other_poses, pool)
    chosen = list(range(len(known)))
    shortfalls = _shortfalls_by_group(outcomes, groups, task.requirements)
    for shortfall in shortfalls.T:
        if shortfall.max() > max(
            shortfall[chosen].max(initial=-np.inf) + REQUIREMENT_RESERVE / 4, -_AMPLE_MARGIN if chosen else -np.inf
        ):
            chosen.append(int(shortfall.argmax()))
    if len(chosen) > len(known):  # the search starts afresh, so it can drop the known cases that others dominate
        near_worst = ((shortfalls > shortfalls.max(axis=0) - _DOMINATED_BY) & (shortfalls > -_AMPLE_MARGIN)).any(axis=1)
        chosen = [k for k in chosen if near_worst[k] or k >= len(known) or not cases[k].rough]
    return [*(cases[k] for k in chosen), *hidden_failures[:1]]


def _measure_cases(task: Task, gains: Mapping[str, Any], cases: Sequence[Case], pool: Pool) -> list[LoopOutcome]:
    """Measure the loop in each case. Fully checked cases must come first, and each gets a job of its own."""
    trials = [_loop_trial(task, gains, case) for case in cases]
    full_count = len(list(takewhile(lambda case: not case.rough, cases)))
    jobs = [
        *([trial] for trial in trials[:full_count]),
        *(trials[k : k + 6] for k in range(full_count, len(trials), 6)),
    ]
    return [outcome for job in pool(jobs) for outcome in job]


def _shortfalls_by_group(outcomes: Sequence[LoopOutcome], groups: Sequence[Group], requirements: Requirements) -> Array:
    """Return the worst shortfall in each group, with a row for each outcome and a column per group and requirement."""
    by_joint = np.array([_shortfalls(outcome, requirements) for outcome in outcomes])
    return np.hstack([by_joint[:, group].max(axis=1) for group in groups])


def costs(
    task: Task,
    candidates: Sequence[Mapping[str, Any]],
    groups: Sequence[Group],
    plants: int,
    cases: Sequence[Case],
    pool: Pool,
) -> Array:
    """Return the (candidates, groups) total costs that `score` gives."""
    return score(task, candidates, groups, plants, cases, pool).total


def score(
    task: Task,
    candidates: Sequence[Mapping[str, Any]],
    groups: Sequence[Group],
    plants: int,
    cases: Sequence[Case],
    pool: Pool,
) -> Scores:
    """Score candidate gains by their tracking on the first `plants` searched plants, and their margins in `cases`.

    The tracking cost is halfway between the mean and the worst over the plants, averaged over the scenarios. Where one
    group's failure hides how a candidate's other groups did, each of those gets its median over the candidates.
    """
    scenarios = range(len(task.scenarios))
    loops = [[_loop_trial(task, gains, case) for case in cases] for gains in candidates]
    tracking = [
        [SearchTrial(task, gains, s, SEARCHED, p) for gains in candidates] for s in scenarios for p in range(plants)
    ]
    results = list(pool([*tracking, *loops]))  # the longer jobs first, so that the workers finish together
    by_plant, loop_outcomes = results[: len(tracking)], results[len(tracking) :]
    # Regroup the runs by candidate, then scenario, then plant.
    by_candidate = [
        [[job[k] for job in by_plant[s * plants :][:plants]] for s in scenarios] for k in range(len(candidates))
    ]

    run_costs = np.array(
        [
            [[[_tracking_cost(run, g) for g in groups] for run in batch] for batch in candidate]
            for candidate in by_candidate
        ]
    )
    tracked = ((run_costs.mean(axis=2) + run_costs.max(axis=2)) / 2).mean(axis=1)
    by_joint = np.array([[_shortfalls(loop, task.requirements) for loop in batch] for batch in loop_outcomes])
    shortfalls = np.stack([by_joint[:, :, group].max(axis=2) for group in groups], axis=1)
    shortfalls[[any(map(_failure, batch)) for batch in loop_outcomes]] = np.nan
    excess = SHORTFALL_WEIGHT * (shortfalls.max(axis=2) + REQUIREMENT_RESERVE).clip(0).sum(axis=2)
    total = tracked + FAILURE_COST * excess / (
        FAILURE_COST + excess
    )  # bounded, so any stable loop beats an unstable one
    for column, group in zip(total.T, groups, strict=True):
        failure_costs = [
            _failure_cost(candidate_loops, candidate_runs, group)
            for candidate_loops, candidate_runs in zip(loop_outcomes, by_candidate, strict=True)
        ]
        column[:] = np.where(failure_costs, failure_costs, column)
        finite = column[np.isfinite(column)]
        column[np.isnan(column)] = np.median(finite) if len(finite) else FAILURE_COST
    return Scores(total, tracked, shortfalls)


def _loop_trial(task: Task, gains: Mapping[str, Any], case: Case) -> LoopTrial:
    return LoopTrial(task, gains, 0, case.stream, case.plant, pose=case.pose, rough=case.rough)


def _shortfalls(outcome: LoopOutcome, requirements: Requirements) -> Array:
    """Return the (7, requirements) fractions by which each joint misses each requirement; negative where it is met."""
    return np.array([list(requirements.shortfalls(margins).values()) for margins in outcome.joints])


def _tracking_cost(run: JointCosts, group: Group) -> float:
    """Return a group's cost in one run: the logarithm of its error in mm, plus its penalties; NaN if the run failed."""
    if run.error is None or run.penalty is None:
        return np.nan
    return float(np.log(np.linalg.norm(run.error[group]) + 1e-6) + run.penalty[group].mean())


def _has_hidden_failure(outcome: LoopOutcome) -> bool:
    """Return whether the loop fails by a slow pole or in the nonlinear checks, which a quick estimate would miss."""
    return bool(outcome.nonlinear_checks.failure or (outcome.unstable and outcome.unstable.rate))


def _failure(outcome: LoopOutcome) -> tuple[int, float] | None:
    """Return the joint at fault and a cost that falls as the loop nears stability, or None if the loop did not fail."""
    if unstable := outcome.unstable:
        return unstable.joint, FAILURE_COST * (2 - unstable.seconds / MAX_DECAY_TIME + min(unstable.rate or 0.0, 1.0))
    if failure := outcome.nonlinear_checks.failure:
        return failure.joint, FAILURE_COST * (
            1 - 1 / (1 + failure.oscillation.relative_size) if failure.oscillation else 1
        )
    return None


def _failure_cost(loops: Sequence[LoopOutcome], runs: Sequence[Sequence[JointCosts]], group: Group) -> float:
    """Return the cost of a candidate's failures that are this group's fault or no joint's, or zero if there are none.

    An earlier failure costs more.
    """
    failures: list[tuple[int | None, float]] = list(filter(None, map(_failure, loops)))
    failures += [(run.culprit, run.outcome.cost) for batch in runs for run in batch if run.error is None]
    group_costs = [cost for joint, cost in failures if joint is None or joint < 0 or joint in group]
    return 2 * FAILURE_COST + sum(group_costs) / (len(loops) + sum(map(len, runs))) if group_costs else 0.0
