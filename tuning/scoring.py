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
from .pools import Pool, run_jobs
from .trial import FAILURE_COST, JointCosts, LoopOutcome, LoopTrial, SearchTrial, Task

REQUIREMENT_RESERVE = 0.025
"""The safety margin that the gain search adds to each stability requirement, as a fraction of the required value.

It allows for simulated arms that are worse than any that the search tried.
"""
SHORTFALL_WEIGHT = 10.0
"""The factor that turns a missed stability requirement into a cost in the gain search.

It multiplies the size of the miss, as a fraction of the required value. A miss of 1% costs as much as 10% more tracking
error, so it never pays to raise a gain beyond what the requirements allow.
"""
_AMPLE_MARGIN = 0.25
"""The amount by which a stability requirement must be exceeded to count as easily met.

It is a fraction of the required value. The gain search normally keeps testing candidate gains on the simulated arm that
is worst for each requirement. It need not do so for a requirement that every arm meets by more than this.
"""
_DOMINATED_BY = 0.03
"""The threshold for dropping a test case from the gain search, as a fraction of a requirement's value.

A case is one simulated arm in one pose, on which the gain search measures stability margins. A case may be dropped if,
for every stability requirement, some other case is worse by at least this much.
"""
_PLANTS_IN_EVERY_POSE = 2
"""The number of worst simulated arms whose stability margins the gain search measures in every test pose.

The search first measures many random arms in the home pose alone. For each stability requirement and each group of
joints, it then takes this many of the worst, and measures them in the other poses too.
"""
HARSH_PLANTS = 32
"""The number of arms that the gain search screens for poor stability, for each arm on which it scores tracking.

For example, if tracking is scored on 6 simulated arms, 6 times this number are screened. The screened arms come from
the sequence `HARSH`: they are simulated with the longest delay and strong resonances.
"""

Group = Sequence[int]
"""The indices of joints whose gains are searched together, and scored by those joints' own errors and margins."""


class Case(NamedTuple):
    """One simulated arm (plant) in one pose, on which the gain search measures stability margins."""

    plant: int
    """The index of the plant in its stream.

    A stream is a numbered sequence of plants, which are simulated arms with randomly varied parameters.
    """
    pose: int
    """The index of the arm's pose in `psmlab.analysis.stability.response.POSES`."""
    stream: int = EXTREME
    """The stream that the plant is drawn from: `SEARCHED`, `UNSEEN`, `EXTREME` or `HARSH`.

    A stream is a numbered sequence of plants, which are simulated arms with randomly varied parameters.
    """
    rough: bool = True
    """Whether the stability margins are only estimated quickly.

    The quick estimate does not look for instabilities that grow slowly, and skips the simulations with friction (the
    nonlinear checks).
    """


class Scores(NamedTuple):
    """The costs of all the candidate sets of gains in one generation of the search, for each group of joints.

    A group is a set of joints whose gains are searched together.
    """

    total: Array
    """The costs that the gain search minimises, with a row for each set of gains and a column for each joint group.

    Each is the tracking cost plus a penalty for missed stability requirements. If the group caused an instability or a
    stopped run, a much higher cost replaces that sum.

    A group is a set of joints whose gains are searched together, such as the tool's four joints.
    """
    tracking: Array
    """The costs without stability penalties, with a row for each set of gains and a column for each joint group.

    Each comes from the logarithm of the tracking error in mm, plus the penalties on effort. It is NaN if a run with
    those gains was stopped.

    A group is a set of joints whose gains are searched together, such as the tool's four joints. A run counts as
    stopped if a safety stop or an error ended it early.
    """
    shortfalls: Array
    """The amounts by which the stability requirements are missed, as fractions of the required values.

    The four axes are the candidate set of gains, the group of joints, the test case (a simulated arm in one pose) and
    the requirement. A value is negative where the requirement is met. All of a candidate's values are NaN if its
    control loop was unstable in any case.
    """


def worst_cases(
    task: Task, gains: Mapping[str, Any], groups: Sequence[Group], plants: int, known: Sequence[Case], pool: Pool
) -> list[Case]:
    """Return the test cases on which the gain search should enforce the stability requirements.

    A case is one simulated arm in one pose, on which the gain search measures stability margins. The result starts from
    the `known` cases. A new case is added if `gains`, the best so far, do clearly worse on it than on the known cases,
    in a margin or the overshoot of one of the joint `groups`. If any case is added, known cases that are no longer
    nearly the worst for any requirement are dropped.

    New cases are picked from `HARSH_PLANTS` times `plants` arms of the `HARSH` stream, which have the longest delay and
    strong resonances. Arms with every parameter at an extreme are not used: they are far rarer, and meeting the
    requirements on them would cost half of the tracking accuracy.

    The first `HARSH` arm also gets the full check, which looks for slowly growing instabilities and simulates with
    friction. If it fails that check, it becomes a case too.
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
    """Measure the control loop's stability with `gains` in each of the `cases`, and return the outcomes in order.

    A case is one simulated arm in one pose, on which the gain search measures stability margins. Cases whose `rough` is
    False must come first. They are slow to measure, so each is sent to `pool` as a separate job.
    """
    trials = [_loop_trial(task, gains, case) for case in cases]
    full_count = len(list(takewhile(lambda case: not case.rough, cases)))
    slow_jobs = [[trial] for trial in trials[:full_count]]
    quick_jobs = [trials[k : k + 6] for k in range(full_count, len(trials), 6)]
    merged = min(8, 1 + len(quick_jobs) // 2)  # leave work for a second core
    return [outcome for job in run_jobs(pool, (slow_jobs, 1), (quick_jobs, merged)) for outcome in job]


def _shortfalls_by_group(outcomes: Sequence[LoopOutcome], groups: Sequence[Group], requirements: Requirements) -> Array:
    """Return the largest shortfall among the joints of each group, for each stability requirement.

    The array has a row for each of the `outcomes`, and a column for each pair of a group and a requirement. A shortfall
    is the amount by which a stability requirement is missed, divided by the required value. It is negative if the
    requirement is met.

    A group is a set of joints whose gains are searched together, such as the tool's four joints.
    """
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
    """Return the cost that the gain search minimises, for each candidate set of gains and each group of joints.

    The array has a row for each of the `candidates`, and a column for each of the `groups`. Each cost combines the
    tracking error, the effort and any missed stability requirement. This is `score(...).total`, with the same
    arguments.
    """
    return score(task, candidates, groups, plants, cases, pool).total


def score(
    task: Task,
    candidates: Sequence[Mapping[str, Any]],
    groups: Sequence[Group],
    plants: int,
    cases: Sequence[Case],
    pool: Pool,
) -> Scores:
    """Return the costs of each candidate set of gains, for each of the `groups` of joints.

    Tracking is scored on the first `plants` simulated arms of the `SEARCHED` stream. The tracking cost is halfway
    between the mean and the worst over these arms, averaged over the scenarios. Stability margins are measured in the
    `cases`, each of which is one simulated arm in one pose.

    If one group of joints makes a candidate fail, the costs of that candidate's other groups cannot be measured. Each
    of those groups is then given the median of its costs under the other candidates.
    """
    scenarios = range(len(task.scenarios))
    loops = [[_loop_trial(task, gains, case) for case in cases] for gains in candidates]
    tracking = [
        [SearchTrial(task, gains, s, SEARCHED, p) for gains in candidates] for s in scenarios for p in range(plants)
    ]
    outcomes = list(run_jobs(pool, (tracking, 6), (loops, 5)))  # the longer first, so that the workers finish together
    by_plant, loop_outcomes = outcomes[: len(tracking)], outcomes[len(tracking) :]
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
    total = tracked + shortfall_penalty(shortfalls)
    for column, group in zip(total.T, groups, strict=True):
        failure_costs = [
            _failure_cost(candidate_loops, candidate_runs, group)
            for candidate_loops, candidate_runs in zip(loop_outcomes, by_candidate, strict=True)
        ]
        column[:] = np.where(failure_costs, failure_costs, column)
        finite = column[np.isfinite(column)]
        column[np.isnan(column)] = np.median(finite) if len(finite) else FAILURE_COST
    return Scores(total, tracked, shortfalls)


def shortfall_penalty(shortfalls: Array) -> Array:
    """Return the (candidates, groups) costs of the missed requirements, from shortfalls as in `Scores.shortfalls`.

    The penalty is bounded by `FAILURE_COST`, so that any stable loop beats an unstable one.
    """
    excess = SHORTFALL_WEIGHT * (shortfalls.max(axis=2) + REQUIREMENT_RESERVE).clip(0).sum(axis=2)
    return np.asarray(FAILURE_COST * excess / (FAILURE_COST + excess))


def _loop_trial(task: Task, gains: Mapping[str, Any], case: Case) -> LoopTrial:
    return LoopTrial(task, gains, 0, case.stream, case.plant, pose=case.pose, rough=case.rough)


def _shortfalls(outcome: LoopOutcome, requirements: Requirements) -> Array:
    """Return how far each of the 7 joints (rows) is from meeting each stability requirement (columns).

    Each value is a fraction of the required value. It is positive for a miss, and negative if the requirement is met.
    """
    return np.array([list(requirements.shortfalls(margins).values()) for margins in outcome.joints])


def _tracking_cost(run: JointCosts, group: Group) -> float:
    """Return the cost of one run for the joints in `group`, or NaN if the run was stopped.

    The cost is the natural logarithm of the error in mm that these joints cause at the fingertips, plus the mean of
    their penalties on effort.
    """
    if run.error is None or run.penalty is None:
        return np.nan
    return float(np.log(np.linalg.norm(run.error[group]) + 1e-6) + run.penalty[group].mean())


def _has_hidden_failure(outcome: LoopOutcome) -> bool:
    """Return whether `outcome` has a failure that a quick estimate of the stability margins would have missed.

    Such a failure is an instability that grows very slowly or lies along a path, or a failed simulation with friction
    (a nonlinear check).
    """
    return bool(
        outcome.nonlinear_checks.failure or (outcome.unstable and (outcome.unstable.rate or outcome.unstable.where))
    )


def _failure(outcome: LoopOutcome) -> tuple[int, float] | None:
    """Return the index of the joint that made a stability test fail, and the failure's cost; or None if it passed.

    The closer the control loop was to being stable, the lower the cost.
    """
    if unstable := outcome.unstable:
        return unstable.joint, FAILURE_COST * (2 - unstable.seconds / MAX_DECAY_TIME + min(unstable.rate or 0.0, 1.0))
    if failure := outcome.nonlinear_checks.failure:
        return failure.joint, FAILURE_COST * (
            1 - 1 / (1 + failure.oscillation.relative_size) if failure.oscillation else 1
        )
    return None


def _failure_cost(loops: Sequence[LoopOutcome], runs: Sequence[Sequence[JointCosts]], group: Group) -> float:
    """Return the cost that the joints in `group` get for the failures of one candidate set of gains.

    `loops` has the results of the candidate's stability tests, and `runs` those of its tracking simulations. A failure
    is a failed stability test, or a simulation that ended early. It counts if a joint of `group` caused it, or if no
    joint is known to have caused it. The sooner a failure showed, the more it costs. The cost is zero if no failure
    counts.
    """
    failures: list[tuple[int | None, float]] = list(filter(None, map(_failure, loops)))
    failures += [(run.culprit, run.outcome.cost) for batch in runs for run in batch if run.error is None]
    group_costs = [cost for joint, cost in failures if joint is None or joint < 0 or joint in group]
    return 2 * FAILURE_COST + sum(group_costs) / (len(loops) + sum(map(len, runs))) if group_costs else 0.0
