"""The verdict on some gains, and how far it can be trusted."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.judging.margins import Margins
from ..analysis.judging.response import POSES, Grade, fault, grade_of, stiffness_warning, what_is_missed
from ..common.text import short
from ..models import Arm
from .pools import Pool
from .trial import Task
from .verification import FEW, Check, LoopCheck, Progress, check_loops, runs_on, survey

YARDSTICK_RUNS, YARDSTICK_LOOPS = 96, 16
"""Other gains are laid beside these on so many of the first plants."""
RARE, SLIGHT = 0.01, 0.05
"""Gains are still robust if this share of the plants misses a requirement, by this share of it at most. Among a
thousand, some are in far corners of the family, and to meet those too would cost every other plant its accuracy."""


@dataclass(frozen=True)
class Assessment:
    """How some gains do on unseen plants of the family: a `Check` for each scenario, and the loop's margins."""

    task: Task
    gains: Mapping[str, Any]
    checks: Sequence[Check]
    loops: LoopCheck

    @classmethod
    def of(cls, task: Task, gains: Mapping[str, Any], plants: int, pool: Pool, progress: Progress) -> "Assessment":
        """On so many plants."""
        runs, loops = survey(task, gains, plants, pool, progress)
        servo = runs_on(task.replace(controller="ik"), {}, min(plants, YARDSTICK_RUNS), pool)
        return cls(task, gains, list(map(Check, runs, servo)), loops)

    def yardstick(self, gains: Mapping[str, Any] | None, pool: Pool) -> "Assessment":
        """Other gains on the first of the plants, or with None the arm's servo: only their errors and linear loop."""
        task, servo = self.task.replace(controller="ik") if gains is None else self.task, [c.servo for c in self.checks]
        runs = servo if gains is None else runs_on(task, gains, len(servo[0]), pool)
        loops = check_loops(task, gains or {}, min(self.plants, YARDSTICK_LOOPS), pool, rough=True)
        return Assessment(task, gains or {}, list(map(Check, runs, servo)), loops)

    def beside_yardsticks(self) -> "Assessment":
        """With only the runs on their plants."""
        return replace(self, checks=[Check(check.tuned[: len(check.servo)], check.servo) for check in self.checks])

    @property
    def plants(self) -> int:
        """How many had their loop measured."""
        return len(self.loops.shortfalls)

    @property
    def missing(self) -> int:
        """How many of them miss a requirement, or fail a run."""
        failed = {k for check in self.checks for k, outcome in enumerate(check.tuned) if outcome.reason}
        return sum(shortfall > 0 or k in failed for k, shortfall in enumerate(self.loops.shortfalls))

    @property
    def share_at_most(self) -> float:
        """Of all the family's arms, the share that may do so, with 95% confidence (Clopper and Pearson, one-sided)."""
        from scipy.special import betaincinv

        return (
            float(betaincinv(self.missing + 1, self.plants - self.missing, 0.95)) if self.missing < self.plants else 1.0
        )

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
        """Robust if the plants meet the requirements but for a `RARE`, `SLIGHT` miss; marginal if only stable."""
        grade = grade_of(self.fault, self.task.requirements, self.margins, self.loops.shakedown)
        nearly = 0 < self.missing <= RARE * self.plants and max(self.loops.shortfalls) <= SLIGHT
        return "robust" if grade == "marginal" and nearly and not self.loops.shakedown.unfinished else grade

    @property
    def missed(self) -> str:
        """Which joints miss which requirement, as a clause."""
        return what_is_missed(self.task.requirements, self.loops.joints, self.loops.shakedown)

    @property
    def findings(self) -> str:
        """The errors and the margins of stable gains, and what those cover, in sentences."""
        count = sum(len(check.tuned) for check in self.checks)
        few, by = min(FEW, self.plants), f", by {max(self.loops.shortfalls):.1%} at most" * bool(self.missing)
        sentences = [
            f"All {count:,} runs on unseen plants finished, with a tip error of {short(self.worst_mm)} mm RMS at most.",
            f"Plants that miss a requirement: {self.missing:,} of {self.plants:,}{by}.",
            f"So with 95% confidence, at most {math.ceil(1e3 * self.share_at_most) / 10:g}% of such arms do.",
            f"At worst: {self.margins.in_words()}.",
            f"This covers each plant's scenarios, and its margins at rest in {len(POSES)} poses.",
            f"The worst {few} also ran in PyBullet. The {few} with the least margin got a search for slow poles, and",
            f"{self.loops.shakedown.covers()}.",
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
            **{"plants": self.plants, "missing": self.missing, "share_at_most": self.share_at_most},
            "joints": [joint.as_dict() for joint in self.loops.joints],
            **dict(zip(("stiffness", "damping"), self.loops.impedance, strict=True)),
        }
