"""Tuning a teleoperation law: the best transparency that is robust over a range of hands and tissues."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..analysis.coupled.cases import TISSUES, Case, random_case, standard_cases
from ..analysis.coupled.large_motions import check_large_motions
from ..analysis.coupled.response import TeleoperationResponse, make_rig, measure_teleoperation
from ..analysis.coupled.rig import Rig
from ..analysis.coupled.small_signals import CoupledProbe, Instability, instability_in_stiffer_contact
from ..analysis.coupled.transparency import measure_transparency
from ..analysis.stability.margins import UNSTABLE_MARGINS, Margins, Requirements
from ..common.errors import InputError
from ..common.parallel import parallel_map
from ..controllers import GainsFile
from ..models import Arm
from ..sim import Experiment
from ..teleoperation import PairSettings
from ..teleoperation.laws import BUILT_IN_LAWS, law_name
from .scoring import REQUIREMENT_RESERVE, Scores, shortfall_penalty
from .search import Budget, Problem, Space, minimise
from .trial import FAILURE_COST

_UNSEEN_CASES, _UNSEEN_CASES_IN_PYTHON = 100, 20
"""The default number of unseen hands and tissues, for a built-in law and for one in Python, which is far slower."""
_FIRST_UNSEEN = 1_000_000
"""The number of the first random case that verifies the gains. The search uses only lower numbers."""
_LARGE_MOTIONS = "large motions"
"""The entry of the search's test cases that stands for the nonlinear checks. It is added once they have failed."""
_GRADES = ("robust", "marginal", "unstable")


@dataclass(frozen=True)
class LawTuning:
    """The result of tuning a teleoperation law."""

    response: TeleoperationResponse
    """The verdict on the tuned gains, over the standard hands and tissues and the unseen ones."""
    start: TeleoperationResponse
    """The verdict on the starting gains, over the standard hands and tissues."""
    unseen: int
    """The number of hands and tissues in `response` that the search never saw."""
    costs: Sequence[float]
    """The best cost after each generation: the logarithm of the transparency error, plus any penalty for margins."""
    resumed: int
    """The number of generations that were restored from a checkpoint."""

    @property
    def settings(self) -> PairSettings:
        """The pair's settings with the tuned gains."""
        return self.response.rig.settings

    @property
    def gains(self) -> dict[str, Any]:
        """All the tuned law's gains, by name."""
        return self.settings.full_gains.model_dump(mode="json")

    @property
    def verdict(self) -> str:
        """Sentences that give the verdict on the tuned gains, their transparency, and how they were verified."""
        transparency = self.response.transparency.describe() if self.response.transparency else ""
        sentences = self.response.verdict, f"The search never saw {self.unseen} of the cases.", transparency
        return " ".join(filter(None, sentences))

    def gains_file(self) -> GainsFile:
        """Return the tuned gains as a gains file for `--law-gains`, with the verdict and the margins."""
        margins = self.response.margins.finite()
        return GainsFile(
            controller=law_name(self.settings.law), description=self.verdict, gains=self.gains, margins=margins
        )


def tune_law(
    experiment: Experiment,
    settings: PairSettings,
    master_arm: Arm | str | Path = "mtmr",
    *,
    requirements: Requirements | None = None,
    budget: Budget | None = None,
    seed: int = 0,
    workers: int | None = None,
    checkpoint: Path | None = None,
    progress: Callable[[float, str], None] = lambda share, text: None,
) -> LawTuning:
    """Search a teleoperation law's gains for the best transparency that is robust, and verify them on unseen cases.

    The search is that of `tune`. It changes each gain that is above zero and not marked `Untuned`, by up to a factor
    of 100 either way. If it finds nothing better than the starting gains, it returns those.

    Args:
        experiment: The PSM, with its controller and its scenario. The controller's gains stay as they are.
        settings: The law with its starting gains, the motion scale and the channel.
        master_arm: The MTM: an `Arm`, "mtmr", "mtml" or an arm file.
        requirements: The margins that a robust law must have. The default is `Requirements()`.
        budget: The amount of work. Its `plants` is the number of random hands and tissues that the search screens
            besides the standard ones. Its `unseen` is 100 unless it is set, or 20 for a law in Python.
        seed: The seed for the search, and for the random hands and tissues. The same seed gives the same gains.
        workers: The number of processes. The default is one for each core.
        checkpoint: A file that keeps the finished generations, so that the same call resumes an interrupted search.
        progress: A function that is called with the fraction of the work that is done, and a line of text.

    Returns:
        The tuned gains with their verdict. Gains that are not robust are reported there, and raise no error.

    Raises:
        InputError: The law has no gain to tune or fails with its starting gains, or the checkpoint is of another
            search.
    """
    budget, requirements = budget or Budget(), requirements or Requirements()
    rig = make_rig(experiment, settings, master_arm)
    if not settings.full_gains.tunable():
        raise InputError(
            f"The law {law_name(settings.law).rpartition(':')[2]} has no gains to tune. A gain is tuned if it is a "
            "field of the law's Gains, is a float above zero, and is not marked Untuned."
        )
    progress(0.0, "judging the starting gains")
    start = measure_teleoperation(experiment, settings, rig.master_arm, requirements=requirements)
    screened = [*standard_cases(rig.own_hand), *(random_case(seed, k) for k in range(budget.plants))]
    tests = _Tests(rig, requirements, screened, workers)
    identity = [experiment.settings(), settings.as_dict(), rig.master_arm.parameters.model_dump(mode="json")]
    identity += [settings.operator.model_dump(), requirements.model_dump(), {"seed": seed}]

    def show_search(done: int, cost: float) -> None:
        progress(0.8 * done / budget.generations, f"generation {done} of {budget.generations}, cost {cost:.3f}")

    problem = Problem(Space(settings.full_gains), seed, identity, tests.worst_cases, tests.score)
    gains, costs, resumed = minimise(problem, budget, checkpoint, show_search)

    count = _UNSEEN_CASES if settings.law_class in BUILT_IN_LAWS.values() else _UNSEEN_CASES_IN_PYTHON
    count = budget.unseen if "unseen" in budget.model_fields_set else count
    progress(0.8, f"judging on {count} unseen hands and tissues")
    best = measure_teleoperation(experiment, replace(settings, gains=gains), rig.master_arm, requirements=requirements)
    best = min(best, start, key=_rank)
    unseen = _measure_cases(best.rig, [random_case(seed, _FIRST_UNSEEN + k) for k in range(count)], workers)
    progress(1.0, "done")
    return LawTuning(replace(best, cases={**best.cases, **unseen}), start, count, costs, resumed)


def _rank(response: TeleoperationResponse) -> tuple[int, float, float]:
    """Return a key that sorts verdicts from the best: by grade, then by the worst miss, then by transparency."""
    missed = [value for value in response.requirements.shortfalls(response.margins).values() if value > 0]
    error = response.transparency.error if response.transparency else math.inf
    return _GRADES.index(response.grade), max(missed, default=0.0), error


class _Outcome(NamedTuple):
    """How one candidate set of gains did."""

    log_error: float
    """The logarithm of the transparency error, or NaN if the candidate failed."""
    margins: Sequence[Margins] = ()
    """The margins in each test case, or none if the candidate failed."""
    failure_cost: float = 0.0
    """The cost of the failure, which is lower the nearer the law was to being stable, or zero if there was none."""


@dataclass(frozen=True)
class _Tests:
    """The tests of a law's candidate gains, in the form that the search takes."""

    rig: Rig
    requirements: Requirements
    screened: Sequence[Case]
    """The hands and tissues among which the worst are picked."""
    workers: int | None

    def worst_cases(self, gains: dict[str, Any], known: list[Any]) -> list[Any]:
        """Return the `known` test cases, and any other in which `gains` are clearly worse for some requirement."""
        rig = _with_gains(self.rig, gains)
        results = _measure_cases(rig, self.screened, self.workers)
        chosen = [case for case in known if case != _LARGE_MOTIONS]
        if unstable := [result for result in results.values() if isinstance(result, Instability)]:
            return list(dict.fromkeys([*known, max(unstable, key=lambda result: result.rate).case]))
        shortfalls = {case: self._shortfalls(result) for case, result in results.items() if isinstance(result, Margins)}
        for k in range(len(self._shortfalls(UNSTABLE_MARGINS))):
            worst = self.screened[int(np.argmax([shortfalls[case][k] for case in self.screened]))]
            so_far = max((shortfalls[case][k] for case in chosen), default=-math.inf)
            if not chosen or shortfalls[worst][k] > max(so_far + REQUIREMENT_RESERVE / 4, -0.25):
                chosen.append(worst)
        large = [_LARGE_MOTIONS] if _LARGE_MOTIONS in known or check_large_motions(rig).failure else []
        return list(dict.fromkeys([*known, *chosen, *large]))

    def score(self, candidates: list[dict[str, Any]], cases: list[Any]) -> Scores:
        """Return the scores of the `candidates` on these test `cases`. All the gains are in one group."""
        stiffer = self.requirements.gain_margin * (1 + REQUIREMENT_RESERVE)
        jobs = [(self.rig, gains, cases, stiffer) for gains in candidates]
        outcomes = list(parallel_map(_try_gains, jobs, self.workers))
        linear = sum(case != _LARGE_MOTIONS for case in cases)
        shortfalls = np.full((len(outcomes), 1, linear, len(self._shortfalls(UNSTABLE_MARGINS))), np.nan)
        for row, outcome in zip(shortfalls, outcomes, strict=True):
            if outcome.margins:
                row[0] = [self._shortfalls(margins) for margins in outcome.margins]
        log_errors = np.array([[outcome.log_error] for outcome in outcomes])
        failures = np.array([[outcome.failure_cost] for outcome in outcomes])
        return Scores(np.where(failures, failures, log_errors + shortfall_penalty(shortfalls)), log_errors, shortfalls)

    def _shortfalls(self, margins: Margins) -> list[float]:
        """Return by how much the `margins` miss each requirement but the last, which is the overshoot."""
        return list(self.requirements.shortfalls(margins).values())[:-1]


def _with_gains(rig: Rig, gains: Mapping[str, Any]) -> Rig:
    """Return `rig` with other `gains` for its law."""
    return replace(rig, settings=replace(rig.settings, gains=gains))


def _try_gains(job: tuple[Rig, dict[str, Any], list[Any], float]) -> _Outcome:
    """Return the outcome of a job, which has a rig, gains to try on it, test cases, and a factor for the contact."""
    rig, gains, cases, stiffer = job
    try:
        rig = _with_gains(rig, gains)
        linear = [case for case in cases if case != _LARGE_MOTIONS]
        probes = {case: CoupledProbe(rig, case) for case in (*linear, *(Case(rig.own_hand, each) for each in TISSUES))}
        unstable = [probe.instability for probe in probes.values() if probe.instability]
        results: Sequence[Margins | Instability] = unstable or [probes[case].margins() for case in linear]
        if rates := [max(result.rate, 0.0) for result in results if isinstance(result, Instability)]:
            return _Outcome(math.nan, failure_cost=FAILURE_COST * (3 - 1 / (1 + sum(rates))))
        if _LARGE_MOTIONS in cases and (failure := check_large_motions(rig).failure):
            size = float(np.ptp(failure.motion["handle_error"], axis=0).max()) if failure.motion else 1.0
            return _Outcome(math.nan, failure_cost=FAILURE_COST * (1.5 + min(size, 0.5)))
        if instability := instability_in_stiffer_contact(rig, stiffer):
            return _Outcome(math.nan, failure_cost=FAILURE_COST * (1.5 - 0.5 / (1 + max(instability.rate, 0.0))))
        margins = [result for result in results if isinstance(result, Margins)]
        return _Outcome(math.log(measure_transparency(rig, probes).error), margins)
    except InputError:  # the law refuses these gains, or fails with them
        return _Outcome(math.nan, failure_cost=4 * FAILURE_COST)


def _measure_cases(rig: Rig, cases: Sequence[Case], workers: int | None) -> dict[Case, Margins | Instability]:
    """Return the margins, or else the instability, for each of the `cases`."""
    return dict(zip(cases, parallel_map(_measure_case, [(rig, case) for case in cases], workers), strict=True))


def _measure_case(job: tuple[Rig, Case]) -> Margins | Instability:
    """Return the margins, or else the instability, for a job that has a rig and a case."""
    return CoupledProbe(*job).margins()
