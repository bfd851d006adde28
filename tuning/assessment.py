"""The assessment of a set of gains on unseen plants: the verdict, and the statistical confidence in it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..analysis.stability.margins import Margins
from ..analysis.stability.response import POSES, Grade, describe_fault, describe_shortfalls, grade_of, stiffness_warning
from ..common.text import format_short
from ..models import Arm
from .pools import Pool
from .trial import Task
from .verification import (
    RECHECKED_PLANTS,
    Check,
    LoopCheck,
    Progress,
    check_loops,
    run_on_unseen_plants,
    verify_on_unseen_plants,
)

BASELINE_RUN_PLANTS = 96
"""The largest number of simulated arms on which a baseline's tracking errors are measured.

A baseline is what the tuned gains are compared with: the starting gains, or the arm's built-in position servo.
"""
BASELINE_MARGIN_PLANTS = 16
"""The largest number of simulated arms on which a baseline's stability margins are measured.

A baseline is what the tuned gains are compared with: the starting gains, or the arm's built-in position servo.
"""
MAX_MISSING_FRACTION = 0.01
"""The largest fraction of the tested arms on which gains may miss a stability requirement and still be graded robust.

No miss may be larger than `MAX_SHORTFALL`. The tested arms are simulated, with random parameters, so a few in a
thousand have extreme combinations of them. Gains that met the requirements on those few too would track less accurately
on all the other arms.
"""
MAX_SHORTFALL = 0.05
"""The most by which gains graded robust may miss a stability requirement, as a fraction of the required value.

The limit applies to every simulated arm on which the gains are tested.
"""


@dataclass(frozen=True)
class Assessment:
    """The tracking errors, stability margins and verdict of one set of gains, tested on many unseen plants.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use.
    """

    task: Task
    """The tuning problem: the scenarios, the controller, the nominal arm, how the arm varies, and the requirements."""
    gains: Mapping[str, Any]
    """The gains that were assessed, by name."""
    checks: Sequence[Check]
    """The tracking errors of the gains on the simulated arms, with one `Check` object for each scenario."""
    loops: LoopCheck
    """The stability results of the control loop on the tested arms, including each joint's worst margins."""

    @classmethod
    def of(cls, task: Task, gains: Mapping[str, Any], plants: int, pool: Pool, progress: Progress) -> "Assessment":
        """Assess gains by running every scenario, and measuring the margins, on each unseen plant.

        An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use.

        Args:
            task: The tuning problem.
            gains: The gains to assess, by name.
            plants: The number of unseen plants.
            pool: The pool in which the trials run, from `psmlab.tuning.pools.open_pool`.
            progress: A callback that gets the fraction done, from 0 to 1.

        Returns:
            The assessment. For comparison, its `checks` also say how the arm's built-in position servo tracks, on the
                first `BASELINE_RUN_PLANTS` plants at most.
        """
        runs, loops = verify_on_unseen_plants(task, gains, plants, pool, progress)
        servo = run_on_unseen_plants(task.with_the_servo(), {}, min(plants, BASELINE_RUN_PLANTS), pool)
        return cls(task, gains, list(map(Check, runs, servo)), loops)

    def assess_baseline(self, gains: Mapping[str, Any] | None, pool: Pool) -> "Assessment":
        """Assess other gains, or the arm's built-in servo, as a baseline to compare this assessment with.

        The baseline is tested on the first few of the simulated arms (plants) that this assessment used. Only its
        tracking errors and its linear stability margins are measured.

        Args:
            gains: Other gains for the same controller, or None for the arm's own servo.
            pool: The pool in which the trials run.

        Returns:
            The baseline's assessment, with runs on up to 96 plants and margins on up to 16.
        """
        task = self.task.with_the_servo() if gains is None else self.task
        servo = [check.servo for check in self.checks]
        runs = servo if gains is None else run_on_unseen_plants(task, gains, len(servo[0]), pool)
        loops = check_loops(task, gains or {}, min(self.plants, BASELINE_MARGIN_PLANTS), pool, rough=True)
        return Assessment(task, gains or {}, list(map(Check, runs, servo)), loops)

    def on_baseline_plants(self) -> "Assessment":
        """Return a copy whose tracking results cover only the simulated arms on which the baselines were run.

        The baselines are the starting gains and the arm's built-in servo. They run on the first `BASELINE_RUN_PLANTS`
        arms at most, and a fair comparison needs the same arms. The stability results are unchanged.
        """
        return replace(self, checks=[Check(check.tuned[: len(check.servo)], check.servo) for check in self.checks])

    @property
    def plants(self) -> int:
        """The number of randomly varied simulated arms on which the gains' stability margins were measured."""
        return len(self.loops.shortfalls)

    @property
    def missing(self) -> int:
        """The number of tested arms on which the gains miss a stability requirement or give an unstable run."""
        failed = {k for check in self.checks for k, outcome in enumerate(check.tuned) if outcome.reason}
        return sum(shortfall > 0 or k in failed for k, shortfall in enumerate(self.loops.shortfalls))

    @property
    def share_at_most(self) -> float:
        """An upper bound on the probability that the gains fail on an arm drawn at random from the `PlantFamily`.

        To fail is to miss a stability requirement, or to have an unstable run. The bound is the one-sided
        Clopper-Pearson bound at 95% confidence, from `missing` failures among `plants` tested arms.
        """
        from scipy.special import betaincinv

        if self.missing >= self.plants:
            return 1.0
        return float(betaincinv(self.missing + 1, self.plants - self.missing, 0.95))

    @property
    def margins(self) -> Margins:
        """The worst stability margins over all the joints, tested poses and simulated arms."""
        return self.loops.margins

    @property
    def median_mm(self) -> float:
        """The tip's typical RMS tracking error, in mm.

        For each scenario, the median is taken over the simulated arms. The result is the geometric mean of these
        medians.
        """
        return float(np.exp(np.log([check.median_mm + 1e-12 for check in self.checks]).mean()))

    @property
    def worst_mm(self) -> float:
        """The tip's largest RMS tracking error over all the simulated arms and scenarios, in mm."""
        return max(check.worst_mm for check in self.checks)

    @property
    def fault(self) -> str:
        """A clause that says why the gains are unstable, or an empty string if they are stable."""
        if failed := [reason for check in self.checks for reason in check.unstable]:
            count = sum(len(check.tuned) for check in self.checks)
            return f"{len(failed)} of {count} runs on unseen plants failed. The first: {failed[0].rstrip('.')}"
        loop_fault = describe_fault(next(iter(self.loops.unstable), None), self.loops.nonlinear_checks.failure)
        return f"on an unseen plant, {loop_fault}" if loop_fault else ""

    @property
    def grade(self) -> Grade:
        """The grade of the gains: "robust", "marginal" or "unstable".

        Gains are unstable if a run or a stability test failed on any simulated arm, which the property `fault` then
        describes. Stable gains are robust if they miss a stability requirement on at most 1% of the simulated arms, and
        never by more than 5% of the required value. They are marginal if they miss more. They are also marginal if, in
        the extra simulations with friction, a scenario was stopped for too large a tracking error although the friction
        had its nominal value.
        """
        grade = grade_of(self.fault, self.task.requirements, self.margins, self.loops.nonlinear_checks)
        nearly_robust = (
            0 < self.missing <= MAX_MISSING_FRACTION * self.plants and max(self.loops.shortfalls) <= MAX_SHORTFALL
        )
        return (
            "robust"
            if grade == "marginal" and nearly_robust and not self.loops.nonlinear_checks.nominal_friction_stop
            else grade
        )

    @property
    def missed(self) -> str:
        """Text for the verdict that says which joints miss which stability requirement, or "" if none does.

        A stability requirement is a limit on a stability margin, such as the gain margin, or on the overshoot.
        """
        task, loops = self.task, self.loops
        return describe_shortfalls(task.requirements, loops.joints, loops.nonlinear_checks, (), task.arm.mechanism)

    @property
    def findings(self) -> str:
        """A paragraph that gives the tracking errors and the margins of stable gains, and says what was tested."""
        count = sum(len(check.tuned) for check in self.checks)
        few = min(RECHECKED_PLANTS, self.plants)
        by = f", by {max(self.loops.shortfalls):.1%} at most" if self.missing else ""
        sentences = [
            f"All {count:,} runs on unseen plants finished, with a tip error of {format_short(self.worst_mm)} mm RMS "
            "at most.",
            f"Plants (simulated arms) that miss a requirement: {self.missing:,} of {self.plants:,}{by}.",
            f"So with 95% confidence, at most {math.ceil(1e3 * self.share_at_most) / 10:g}% of all arms in this range "
            "of variation miss a requirement.",
            f"At worst: {self.margins.describe()}.",
            f"Each plant ran every scenario, and its stability margins were measured at rest in {len(POSES)} poses.",
            f"The worst {few} plants also ran in PyBullet. The {few} with the least margin were also searched for "
            "slow poles, and were tested on",
            f"{self.loops.nonlinear_checks.covers()}.",
            self.loops.along_paths.covers(),
            self.task.law.describe_randomness(),
            stiffness_warning(Arm(self.task.arm), self.loops.impedance),
        ]
        return " ".join(filter(None, sentences))

    @property
    def verdict(self) -> str:
        """A paragraph for the user that grades the gains as robust, marginal or unstable, and gives the evidence.

        For stable gains, the evidence is the tracking errors, the margins and what was tested (`findings`). For
        unstable gains, it is what failed (`fault`).
        """
        if self.fault:
            return f"Unstable: {self.fault}. Do not take these gains to hardware."
        opening = f"Marginal: {self.missed}" if self.grade == "marginal" else "Robust"
        return f"{opening}. {self.findings}"

    def as_dict(self) -> dict[str, Any]:
        """Return the grade, the gains, the tracking errors and the margins, as a dictionary for the `--json` output."""
        checks = [
            {
                "scenario": name,
                "median_mm": check.median_mm,
                "worst_mm": check.worst_mm,
                "servo_median_mm": check.servo_median_mm,
                "plants": len(check.tuned),
                "unstable": len(check.unstable),
            }
            for name, check in zip(self.task.titles, self.checks, strict=True)
        ]
        return {
            "grade": self.grade,
            "gains": self.gains,
            "checks": checks,
            "margins": self.margins.as_dict(),
            "gain_margin": self.margins.gain_margin,
            "delay_margin_ms": 1e3 * self.margins.delay_margin,
            "plants": self.plants,
            "missing": self.missing,
            "share_at_most": self.share_at_most,
            "speeds_covered": self.loops.along_paths.speeds,
            "repeatable": self.task.law.repeatable,
            "joints": [joint.as_dict() for joint in self.loops.joints],
            **dict(zip(("stiffness", "damping"), self.loops.impedance, strict=True)),
        }
