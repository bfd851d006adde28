"""Judging gains on plants that the search never saw, by their runs and by their loops."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.judging.margins import NONE_LEFT, Margins, Requirements
from ..analysis.judging.probing import Unstable
from ..analysis.judging.response import POSES
from ..analysis.judging.shakedown import Shakedown
from ..common.arrays import Array
from .plants import UNSEEN
from .pools import Pool
from .trial import LoopOutcome, LoopTrial, Outcome, Task, Trial

FEW = 4
"""So many of the worst plants get the whole verdict, and so many run in PyBullet."""
_JOB = 16
"""Plants, which fill whole lanes with each form of amplifier."""
_POSES = range(len(POSES))

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Check:
    """One scenario: the gains' outcome on each unseen plant, and that of the arm's own servo on the first of them."""

    tuned: Sequence[Outcome]
    servo: Sequence[Outcome]

    @property
    def unstable(self) -> list[str]:
        return [outcome.reason for outcome in self.tuned if outcome.reason]

    @property
    def median_mm(self) -> float:
        return float(np.median([outcome.tip_rms_mm for outcome in self.tuned]))

    @property
    def worst_mm(self) -> float:
        return max(outcome.tip_rms_mm for outcome in self.tuned)

    @property
    def servo_median_mm(self) -> float:
        return float(np.median([outcome.tip_rms_mm for outcome in self.servo]))


@dataclass(frozen=True)
class LoopCheck:
    """The loop on every unseen plant, in every standard pose."""

    joints: Sequence[Margins] = (NONE_LEFT,) * 7
    """The worst of each joint."""
    impedance: Array = field(default_factory=lambda: np.full((2, 7), np.nan))
    """(2, 7): the largest stiffness and damping."""
    unstable: Sequence[Unstable] = ()
    shakedown: Shakedown = field(default_factory=Shakedown)
    """With the first failure on any plant."""
    shortfalls: Sequence[float] = ()
    """For each plant: the share by which it misses a requirement, at worst. It is negative if it meets them all."""

    @property
    def margins(self) -> Margins:
        return Margins.worst(self.joints)

    @classmethod
    def of(cls, outcomes: Sequence[LoopOutcome], requirements: Requirements) -> "LoopCheck":
        """Each plant's poses follow each other."""
        joints = [Margins.worst(margins) for margins in zip(*(outcome.joints for outcome in outcomes), strict=True)]
        impedances = [outcome.impedance for outcome in outcomes if outcome.impedance is not None]
        failure = next(filter(None, (outcome.shakedown.failure for outcome in outcomes)), None)
        each = [max(requirements.shortfalls(Margins.worst(outcome.joints)).values()) for outcome in outcomes]
        return cls(
            joints,
            np.max(impedances or [cls().impedance], axis=0),
            [outcome.unstable for outcome in outcomes if outcome.unstable],
            replace(outcomes[0].shakedown, failure=failure),
            np.reshape(each, (-1, len(POSES))).max(axis=1).tolist(),
        )

    def with_more(self, other: "LoopCheck") -> "LoopCheck":
        """And the margins of further plants."""
        joints = list(map(Margins.worst, zip(self.joints, other.joints, strict=True)))
        unstable, shortfalls = [*self.unstable, *other.unstable], [*self.shortfalls, *other.shortfalls]
        return replace(self, joints=joints, unstable=unstable, shortfalls=shortfalls)


def check_unseen(
    task: Task, gains: Mapping[str, Any], plants: int, pool: Pool, progress: Progress = lambda share: None
) -> list[Check]:
    """The gains run in PyBullet, on every one. The servo is only the yardstick, and does not."""
    ours = runs_on(task, gains, plants, pool, "pybullet", progress)
    return list(map(Check, ours, runs_on(task.replace(controller="ik"), {}, plants, pool)))


def runs_on(
    task: Task,
    gains: Mapping[str, Any],
    plants: int,
    pool: Pool,
    backend: str = "fast",
    progress: Progress = lambda share: None,
) -> list[list[Outcome]]:
    """For each scenario and plant."""
    trials = [Trial(task, gains, s, UNSEEN, p, backend) for s in range(len(task.scenarios)) for p in range(plants)]
    outcomes, size = list[Outcome](), _JOB if backend == "fast" else 1
    for job in pool([trials[k : k + size] for k in range(0, len(trials), size)]):
        outcomes += job
        progress(len(outcomes) / len(trials))
    return [outcomes[first : first + plants] for first in range(0, len(outcomes), plants)]


def check_loops(task: Task, gains: Mapping[str, Any], plants: int, pool: Pool, rough: bool = False) -> LoopCheck:
    """On the fast backend, as the experiments last far longer than a run."""
    jobs = pool([_loop_trials(task, gains, plant, rough) for plant in range(plants)])
    return LoopCheck.of([outcome for job in jobs for outcome in job], task.requirements)


def margins(task: Task, gains: Mapping[str, Any], pool: Pool) -> tuple[float, float]:
    """The gain margin and the delay margin (s) on a dozen unseen plants; zero if the gains are unstable."""
    worst = check_loops(task, gains, 12, pool).margins
    return worst.gain_margin, worst.delay_margin


def survey(
    task: Task, gains: Mapping[str, Any], plants: int, pool: Pool, progress: Progress
) -> tuple[list[list[Outcome]], LoopCheck]:
    """Every plant runs each scenario, and has its margins measured. Then the worst `FEW` get a closer look."""
    runs, loops = [list[Outcome]() for _ in task.scenarios], None
    parts = [range(plants)[k : k + _JOB] for k in range(0, plants, _JOB)]

    def job(part: range) -> list[Trial]:
        tracking = [Trial(task, gains, s, UNSEEN, plant) for s in range(len(runs)) for plant in part]
        return [*tracking, *(trial for plant in part for trial in _loop_trials(task, gains, plant, rough=True))]

    for part, outcomes in zip(parts, pool(list(map(job, parts))), strict=True):
        for s, own in enumerate(runs):
            own += outcomes[s * len(part) :][: len(part)]
        found = LoopCheck.of(outcomes[len(runs) * len(part) :], task.requirements)
        loops = loops.with_more(found) if loops else found
        progress(part.stop / plants)
    assert loops
    return runs, _looking_closer(task, gains, runs, loops, pool)


def _looking_closer(
    task: Task, gains: Mapping[str, Any], runs: list[list[Outcome]], loops: LoopCheck, pool: Pool
) -> LoopCheck:
    """PyBullet's outcomes take their places in `runs`, unless they would hide a failure."""
    tightest, again = np.argsort(loops.shortfalls)[::-1][:FEW].tolist(), list[Trial]()
    for s, own in enumerate(runs):
        farthest = np.argsort([outcome.tip_rms_mm for outcome in own])[::-1][:FEW].tolist()
        chosen = list(dict.fromkeys(plant for pair in zip(farthest, tightest, strict=True) for plant in pair))[:FEW]
        again += [Trial(task, gains, s, UNSEEN, plant, "pybullet") for plant in chosen]
    whole = [trial for plant in tightest for trial in _loop_trials(task, gains, plant, rough=False)]
    outcomes = [job[0] for job in pool([[trial] for trial in (*again, *whole)])]
    for trial, outcome in zip(again, outcomes, strict=False):
        if not runs[trial.scenario][trial.plant].reason:
            runs[trial.scenario][trial.plant] = outcome
    close, shortfalls = LoopCheck.of(outcomes[len(again) :], task.requirements), np.array(loops.shortfalls)
    shortfalls[tightest] = np.maximum(shortfalls[tightest], close.shortfalls)
    return replace(close.with_more(loops), shortfalls=shortfalls.tolist())


def _loop_trials(task: Task, gains: Mapping[str, Any], plant: int, rough: bool) -> list[Trial]:
    return [LoopTrial(task, gains, 0, UNSEEN, plant, pose=pose, rough=rough) for pose in _POSES]
