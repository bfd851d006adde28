"""Verifying gains on plants that the search never saw, by their tracking errors and their stability margins."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.stability.along_paths import PathCheck
from ..analysis.stability.margins import UNSTABLE_MARGINS, Margins, Requirements
from ..analysis.stability.nonlinear_checks import NonlinearChecks
from ..analysis.stability.probing import Unstable
from ..analysis.stability.response import POSES
from ..common.arrays import Array
from .plants import UNSEEN
from .pools import Pool, run_jobs
from .trial import LoopOutcome, LoopTrial, Outcome, Task, Trial

RECHECKED_PLANTS = 4
"""The number of simulated arms that are checked again, more thoroughly, after gains are verified on many arms.

This many arms with the least stability margin get the full stability check. For each scenario, this many of the worst
arms are also run again in PyBullet.
"""
_PLANTS_PER_JOB = 16
"""The number of simulated arms that are sent to a worker process as one job.

The arms alternate between two models of the motor amplifier. Only arms with the same model can be simulated together by
the processor's vector (SIMD) instructions. With this number, the arms of each model fill those vectors.
"""
_POSES = range(len(POSES))

Progress = Callable[[float], None]
"""A callback that gets the fraction of the work that is done, from 0 to 1."""


@dataclass(frozen=True)
class Check:
    """The tracking results of one scenario on the unseen plants.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use.
    """

    tuned: Sequence[Outcome]
    """The result of running the scenario with the assessed gains, with one `Outcome` for each simulated arm."""
    servo: Sequence[Outcome]
    """The results of running the scenario under the arm's built-in position servo, for comparison with `tuned`.

    There is one `Outcome` for each simulated arm. The arms are those of `tuned`, in order, but there may be fewer.
    """

    @property
    def unstable(self) -> list[str]:
        """A message for each run with the assessed gains that failed, which says why.

        A run fails if a safety stop or an error ends it early, or if its efforts oscillate.
        """
        return [outcome.reason for outcome in self.tuned if outcome.reason]

    @property
    def median_mm(self) -> float:
        """The median of the tip's RMS tracking error over the simulated arms that ran this scenario, in mm."""
        return float(np.median([outcome.tip_rms_mm for outcome in self.tuned]))

    @property
    def worst_mm(self) -> float:
        """The tip's largest RMS tracking error on any of the simulated arms that ran this scenario, in mm."""
        return max(outcome.tip_rms_mm for outcome in self.tuned)

    @property
    def servo_median_mm(self) -> float:
        """The tip's RMS tracking error under the arm's built-in position servo, in mm, for comparison.

        It is the median over the randomly varied simulated arms that ran this scenario.
        """
        return float(np.median([outcome.tip_rms_mm for outcome in self.servo]))


@dataclass(frozen=True)
class LoopCheck:
    """The stability results of the control loop, combined over all the simulated arms and poses that were tested."""

    joints: Sequence[Margins] = (UNSTABLE_MARGINS,) * 7
    """The stability margins of each of the seven joints, at their worst over the tested arms and poses."""
    impedance: Array = field(default_factory=lambda: np.full((2, 7), np.nan))
    """The largest stiffness and damping that the control loop gives each joint, as a (2, 7) array.

    The first row is the stiffness, in N m/rad (N/m for the insertion). The second is the damping, in N m s/rad (N s/m).
    The values are NaN if they were not measured.
    """
    unstable: Sequence[Unstable] = ()
    """An `Unstable` error for each test of an arm and a pose in which a small disturbance grew or did not die away."""
    nonlinear_checks: NonlinearChecks = field(default_factory=NonlinearChecks)
    """The result of the simulations with friction, which look for failures that linear margins miss.

    The result describes which motions were simulated, and that description comes from the first arm and pose alone. Its
    field `failure` has the first failure that was found on any arm.
    """
    shortfalls: Sequence[float] = ()
    """The worst shortfall of each simulated arm, over all joints, poses and stability requirements.

    A shortfall is the amount by which a stability requirement is missed, divided by the required value. It is negative
    if the requirement is met.
    """
    along_paths: PathCheck = field(default_factory=PathCheck)
    """What the check of the linear loop along the scenarios' paths covered, on the first arm that had that check."""

    @property
    def margins(self) -> Margins:
        """The worst stability margins over all seven joints, and over all the tested arms and poses."""
        return Margins.worst(self.joints)

    @classmethod
    def of(cls, outcomes: Sequence[LoopOutcome], requirements: Requirements) -> "LoopCheck":
        """Return the `LoopCheck` that combines the stability `outcomes` of several simulated arms.

        `outcomes` must have the first arm's outcome in each of the three `POSES`, then the second arm's, and so on.
        """
        joints = [Margins.worst(margins) for margins in zip(*(outcome.joints for outcome in outcomes), strict=True)]
        impedances = [outcome.impedance for outcome in outcomes if outcome.impedance is not None]
        failure = next(filter(None, (outcome.nonlinear_checks.failure for outcome in outcomes)), None)
        shortfalls = [max(requirements.shortfalls(Margins.worst(outcome.joints)).values()) for outcome in outcomes]
        return cls(
            joints,
            np.max(impedances or [cls().impedance], axis=0),
            [outcome.unstable for outcome in outcomes if outcome.unstable],
            replace(outcomes[0].nonlinear_checks, failure=failure),
            np.reshape(shortfalls, (-1, len(POSES))).max(axis=1).tolist(),
            outcomes[0].along_paths,
        )

    def merged_with(self, other: "LoopCheck") -> "LoopCheck":
        """Return one `LoopCheck` that combines the stability results of this object's arms and of those in `other`.

        Each joint gets the worse of its two sets of margins. The lists of instabilities (`unstable`) and of each arm's
        worst miss of a requirement (`shortfalls`) are joined. The stiffness and damping (`impedance`) and the results
        of the simulations with friction (`nonlinear_checks`) are taken from this object alone.
        """
        joints = list(map(Margins.worst, zip(self.joints, other.joints, strict=True)))
        unstable = [*self.unstable, *other.unstable]
        shortfalls = [*self.shortfalls, *other.shortfalls]
        return replace(self, joints=joints, unstable=unstable, shortfalls=shortfalls)


def check_unseen(
    task: Task, gains: Mapping[str, Any], plants: int, pool: Pool, progress: Progress = lambda share: None
) -> list[Check]:
    """Run every scenario with `gains` in PyBullet on `plants` unseen plants, and return a `Check` for each scenario.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use. Each `Check`
    also has runs under the arm's built-in servo. Those serve only for comparison, so they use the "fast" backend.
    """
    runs = run_on_unseen_plants(task, gains, plants, pool, "pybullet", progress)
    return list(map(Check, runs, run_on_unseen_plants(task.with_the_servo(), {}, plants, pool)))


def run_on_unseen_plants(
    task: Task,
    gains: Mapping[str, Any],
    plants: int,
    pool: Pool,
    backend: str = "fast",
    progress: Progress = lambda share: None,
) -> list[list[Outcome]]:
    """Run every scenario on the first `plants` unseen plants, and return the outcomes by scenario and then by plant.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use.
    """
    trials = [Trial(task, gains, s, UNSEEN, p, backend) for s in range(len(task.scenarios)) for p in range(plants)]
    outcomes: list[Outcome] = []
    size = _PLANTS_PER_JOB if backend == "fast" else 1
    jobs = [trials[k : k + size] for k in range(0, len(trials), size)]
    for job in run_jobs(pool, (jobs, 3 if backend == "fast" else 1)):
        outcomes += job
        progress(len(outcomes) / len(trials))
    return [outcomes[first : first + plants] for first in range(0, len(outcomes), plants)]


def check_loops(task: Task, gains: Mapping[str, Any], plants: int, pool: Pool, rough: bool = False) -> LoopCheck:
    """Return the control loop's stability results with `gains` on the first `plants` unseen plants.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use. If `rough` is
    true, the margins are only estimated quickly. The "fast" backend is used, since measuring stability takes far more
    simulated time than running a scenario.
    """
    jobs = run_jobs(pool, ([_loop_trials(task, gains, plant, rough) for plant in range(plants)], 8))
    return LoopCheck.of([outcome for job in jobs for outcome in job], task.requirements)


def margins(task: Task, gains: Mapping[str, Any], pool: Pool) -> tuple[float, float]:
    """Return the worst gain margin and delay margin (s) on 12 unseen plants. Both are zero for unstable gains.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use.
    """
    worst = check_loops(task, gains, 12, pool).margins
    return worst.gain_margin, worst.delay_margin


def verify_on_unseen_plants(
    task: Task, gains: Mapping[str, Any], plants: int, pool: Pool, progress: Progress
) -> tuple[list[list[Outcome]], LoopCheck]:
    """Run every scenario and estimate the margins on `plants` unseen plants, then check the worst few in full.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use. The full check
    adds a search for instabilities that grow slowly or lie along the paths, simulations with friction, and runs in
    PyBullet.

    Returns:
        The outcome of each run, indexed by scenario and then by plant; and the combined stability results.
    """
    runs: list[list[Outcome]] = [[] for _ in task.scenarios]
    loops: LoopCheck | None = None
    parts = [range(plants)[k : k + _PLANTS_PER_JOB] for k in range(0, plants, _PLANTS_PER_JOB)]

    def job(part: range) -> list[Trial]:
        tracking = [Trial(task, gains, s, UNSEEN, plant) for s in range(len(runs)) for plant in part]
        return [*tracking, *(trial for plant in part for trial in _loop_trials(task, gains, plant, rough=True))]

    for part, outcomes in zip(parts, run_jobs(pool, (list(map(job, parts)), 8)), strict=True):
        for s, scenario_runs in enumerate(runs):
            scenario_runs += outcomes[s * len(part) :][: len(part)]
        part_loops = LoopCheck.of(outcomes[len(runs) * len(part) :], task.requirements)
        loops = loops.merged_with(part_loops) if loops else part_loops
        progress(part.stop / plants)
    assert loops
    return runs, _recheck_worst_plants(task, gains, runs, loops, pool)


def _recheck_worst_plants(
    task: Task, gains: Mapping[str, Any], runs: list[list[Outcome]], loops: LoopCheck, pool: Pool
) -> LoopCheck:
    """Check the worst simulated arms more thoroughly, and return the stability results `loops` with the findings added.

    The arms with the least stability margin are searched for slowly growing instabilities, and simulated with friction.
    Arms with the worst tracking or the least margin also run the scenarios again in PyBullet. Each PyBullet outcome
    replaces the earlier one in `runs`, in place, unless the earlier one was a failure.
    """
    least_margin = np.argsort(loops.shortfalls)[::-1][:RECHECKED_PLANTS].tolist()
    reruns: list[Trial] = []
    for s, scenario_runs in enumerate(runs):
        worst_tracking = np.argsort([outcome.tip_rms_mm for outcome in scenario_runs])[::-1][:RECHECKED_PLANTS].tolist()
        chosen = list(
            dict.fromkeys(plant for pair in zip(worst_tracking, least_margin, strict=True) for plant in pair)
        )[:RECHECKED_PLANTS]
        reruns += [Trial(task, gains, s, UNSEEN, plant, "pybullet") for plant in chosen]
    full_trials = [trial for plant in least_margin for trial in _loop_trials(task, gains, plant, rough=False)]
    jobs = run_jobs(pool, ([[trial] for trial in reruns], 1), ([[trial] for trial in full_trials], len(POSES)))
    outcomes = [outcome for job in jobs for outcome in job]
    for trial, outcome in zip(reruns, outcomes, strict=False):
        if not runs[trial.scenario][trial.plant].reason:
            runs[trial.scenario][trial.plant] = outcome
    full_check = LoopCheck.of(outcomes[len(reruns) :], task.requirements)
    shortfalls = np.array(loops.shortfalls)
    shortfalls[least_margin] = np.maximum(shortfalls[least_margin], full_check.shortfalls)
    return replace(full_check.merged_with(loops), shortfalls=shortfalls.tolist())


def _loop_trials(task: Task, gains: Mapping[str, Any], plant: int, rough: bool) -> list[Trial]:
    """Return the jobs that measure stability on one simulated arm, with one job for each of the three `POSES`.

    `plant` is the arm's index in the `UNSEEN` stream, which has the random arms that are kept for verifying gains.
    """
    return [LoopTrial(task, gains, 0, UNSEEN, plant, pose=pose, rough=rough) for pose in _POSES]
