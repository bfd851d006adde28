"""Judging gains on plants that the search never saw, by their runs and by their loops."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..analysis.judging.margins import NONE_LEFT, Margins
from ..analysis.judging.probing import Unstable
from ..analysis.judging.response import POSES, Grade, coverage, fault, grade_of, stiffness_warning, what_is_missed
from ..analysis.judging.shakedown import Shakedown
from ..common.arrays import Array
from ..common.text import short
from ..models import Arm
from .plants import UNSEEN
from .pools import Pool
from .trial import LoopTrial, Outcome, Task, Trial

MORE_FOR_TRACKING = 20
"""The median error of a dozen plants is uncertain by a tenth. So it is taken of this many times as many."""


@dataclass(frozen=True)
class Check:
    """One scenario: for each unseen plant, the gains' outcome and that of the arm's own servo."""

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


def check_unseen(
    task: Task,
    gains: Mapping[str, Any],
    plants: int,
    pool: Pool,
    progress: Callable[[float], None] = lambda share: None,
    in_pybullet: int | None = None,
) -> list[Check]:
    """The gains run in PyBullet: on all the plants, or on so many. The servo is only the yardstick, and does not."""
    ours = _runs(task, gains, plants, plants if in_pybullet is None else in_pybullet, pool, progress)
    return list(map(Check, ours, _runs(task.replace(controller="ik"), {}, plants, 0, pool)))


def _runs(
    task: Task,
    gains: Mapping[str, Any],
    plants: int,
    in_pybullet: int,
    pool: Pool,
    progress: Callable[[float], None] = lambda share: None,
) -> list[list[Outcome]]:
    """For each scenario and plant. A batch of `MORE_FOR_TRACKING` fast runs takes about as long as one in PyBullet."""
    batches, outcomes = [], []
    for s in range(len(task.scenarios)):
        batches += [[Trial(task, gains, s, UNSEEN, p, "pybullet")] for p in range(in_pybullet)]
        fast = [Trial(task, gains, s, UNSEEN, p) for p in range(in_pybullet, plants)]
        batches += [fast[k : k + MORE_FOR_TRACKING] for k in range(0, len(fast), MORE_FOR_TRACKING)]
    for done, batch in enumerate(pool(batches), 1):
        outcomes += batch
        progress(done / len(batches))
    return [outcomes[first : first + plants] for first in range(0, len(outcomes), plants)]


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
    plants: int = 0

    @property
    def margins(self) -> Margins:
        return Margins.worst(self.joints)


def check_loops(task: Task, gains: Mapping[str, Any], plants: int, pool: Pool, rough: bool = False) -> LoopCheck:
    """On the fast backend, as the experiments last far longer than a run."""
    poses = range(len(POSES))
    batches = [[LoopTrial(task, gains, 0, UNSEEN, p, pose=pose, rough=rough) for pose in poses] for p in range(plants)]
    outcomes = [outcome for batch in pool(batches) for outcome in batch]
    joints = [Margins.worst(margins) for margins in zip(*(outcome.joints for outcome in outcomes), strict=True)]
    impedances = [outcome.impedance for outcome in outcomes if outcome.impedance is not None]
    unstable = [outcome.unstable for outcome in outcomes if outcome.unstable]
    failure = next(filter(None, (outcome.shakedown.failure for outcome in outcomes)), None)
    shakedown = replace(outcomes[0].shakedown, failure=failure)
    return LoopCheck(joints, np.max(impedances or [LoopCheck().impedance], axis=0), unstable, shakedown, plants)


def margins(task: Task, gains: Mapping[str, Any], pool: Pool) -> tuple[float, float]:
    """The gain margin and the delay margin (s) on a dozen unseen plants; zero if the gains are unstable."""
    worst = check_loops(task, gains, 12, pool).margins
    return worst.gain_margin, worst.delay_margin


@dataclass(frozen=True)
class Assessment:
    """How some gains do on unseen plants of the family: a `Check` for each scenario, and the loop's margins."""

    task: Task
    gains: Mapping[str, Any]
    checks: Sequence[Check]
    loops: LoopCheck

    @classmethod
    def of(
        cls, task: Task, gains: Mapping[str, Any], plants: int, pool: Pool, progress: Callable[[float], None]
    ) -> "Assessment":
        """The whole verdict on so many plants, and the error on `MORE_FOR_TRACKING` times as many."""
        checks = check_unseen(task, gains, MORE_FOR_TRACKING * plants, pool, progress, plants)
        return cls(task, gains, checks, check_loops(task, gains, plants, pool))

    def yardstick(self, gains: Mapping[str, Any] | None, pool: Pool) -> "Assessment":
        """Other gains on the same plants, or with None the arm's servo: only their errors and their linear loop."""
        task, servo = self.task.replace(controller="ik") if gains is None else self.task, [c.servo for c in self.checks]
        runs = servo if gains is None else _runs(task, gains, len(servo[0]), 0, pool)
        loops = check_loops(task, gains or {}, self.loops.plants, pool, rough=True)
        return Assessment(task, gains or {}, list(map(Check, runs, servo)), loops)

    @property
    def margins(self) -> Margins:
        """The worst of any joint, pose and plant."""
        return self.loops.margins

    @property
    def median_mm(self) -> float:
        """Of the tip's RMS error over the plants; for several scenarios, the geometric mean of theirs."""
        return float(np.exp(np.log([check.median_mm + 1e-12 for check in self.checks]).mean()))

    @property
    def worst_mm(self) -> float:
        """The tip's largest RMS error on any plant."""
        return max(check.worst_mm for check in self.checks)

    @property
    def fault(self) -> str:
        """Why the gains are not stable, as a clause; or nothing."""
        if failed := [reason for check in self.checks for reason in check.unstable]:
            count = sum(len(check.tuned) for check in self.checks)
            return f"{len(failed)} of {count} runs on unseen plants failed. The first: {failed[0].rstrip('.')}"
        found = fault(next(iter(self.loops.unstable), None), self.loops.shakedown.failure)
        return found and f"on an unseen plant, {found}"

    @property
    def grade(self) -> Grade:
        """Robust if every unseen plant meets the requirements, and marginal if they are all only stable."""
        return grade_of(self.fault, self.task.requirements, self.margins, self.loops.shakedown)

    @property
    def missed(self) -> str:
        """Which joints miss which requirement, as a clause."""
        return what_is_missed(self.task.requirements, self.loops.joints, self.loops.shakedown)

    @property
    def findings(self) -> str:
        """The errors and the margins of stable gains, and what those cover, in sentences."""
        count = sum(len(check.tuned) for check in self.checks)
        sentences = [
            f"All {count} runs on unseen plants finished, with a tip error of {short(self.worst_mm)} mm RMS at worst.",
            f"Of those plants, {self.loops.plants} ran in PyBullet and had their loop judged.",
            f"At worst: {self.margins.in_words()}.",
            coverage(len(POSES), self.loops.shakedown),
            stiffness_warning(Arm(self.task.arm), self.loops.impedance),
        ]
        return " ".join(filter(None, sentences))

    @property
    def verdict(self) -> str:
        """The grade and the `findings`."""
        if self.fault:
            return f"Unstable: {self.fault}. Do not take these gains to hardware."
        return f"{f'Marginal: {self.missed}' if self.grade == 'marginal' else 'Robust'}. {self.findings}"

    def as_dict(self) -> dict[str, Any]:
        """As plain values."""
        checks = [
            {"scenario": name, "median_mm": c.median_mm, "worst_mm": c.worst_mm, "servo_median_mm": c.servo_median_mm}
            | {"plants": len(c.tuned), "unstable": len(c.unstable)}
            for name, c in zip(self.task.titles, self.checks, strict=True)
        ]
        return {
            **{"grade": self.grade, "gains": self.gains, "checks": checks, "margins": self.margins.as_dict()},
            **{"gain_margin": self.margins.gain_margin, "delay_margin_ms": 1e3 * self.margins.delay_margin},
            "joints": [joint.as_dict() for joint in self.loops.joints],
            **dict(zip(("stiffness", "damping"), self.loops.impedance, strict=True)),
        }
