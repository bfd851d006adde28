"""The verdict on a teleoperation law, over a range of hands and tissues."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ...common.errors import InputError
from ...common.text import format_short
from ...models import Arm, load_arm
from ...sim import Experiment
from ...teleoperation import PairSettings
from ..stability.margins import UNSTABLE_MARGINS, Margins, Requirements
from ..stability.nonlinear_checks import NonlinearChecks
from ..stability.response import Grade, grade_of
from .cases import HAND_MASSES, HAND_STIFFNESSES, Case, standard_cases
from .delay_limit import TRIED_DELAYS, longest_stable_delay
from .large_motions import check_large_motions
from .rig import Rig
from .small_signals import CoupledProbe, Instability, instability_in_stiffer_contact
from .transparency import Transparency, measure_transparency


@dataclass(frozen=True)
class TeleoperationResponse:
    """The verdict on a teleoperation law, with its margins, its longest stable delay and its transparency."""

    rig: Rig
    """What was judged: the PSM's `experiment`, the pair's `settings` and the `master_arm`."""
    requirements: Requirements
    """The margins that a robust law must have. The overshoot does not apply, since it would be the hand's own."""
    cases: Mapping[Case, Margins | Instability]
    """The margins at the master's force input, or else the instability, for each hand and tissue."""
    nonlinear_checks: NonlinearChecks = field(default_factory=NonlinearChecks)
    """The result of pressing on a wall and following the scenario. It lists no trials if a case is unstable."""
    transparency: Transparency | None = None
    """The impedance that the hand feels against the true one, or None if the operator's own hand is unstable."""
    in_stiffer_contact: Instability | None = None
    """Any instability in a hard contact that is stiffer by the required gain margin. It makes a stable law marginal."""

    @property
    def unstable(self) -> list[Instability]:
        """The instability of each case that has one."""
        return [result for result in self.cases.values() if isinstance(result, Instability)]

    @property
    def margins(self) -> Margins:
        """The worst margins with any hand and tissue."""
        return worst_margins(self.cases)

    @property
    def grade(self) -> Grade:
        """The verdict in one word: "robust", "marginal" or "unstable", by the same rule as for a controller."""
        grade = grade_of(self._fault, self.requirements, self.margins, self.nonlinear_checks)
        return "marginal" if grade == "robust" and self.in_stiffer_contact else grade

    @cached_property
    def longest_delay(self) -> float | None:
        """The longest constant delay each way up to which every standard case is stable, in seconds.

        It is infinite if no delay up to 0.5 s is unstable, and None if the law is unstable with no delay. It is
        measured when it is first read, which takes longer than the verdict.
        """
        unstable = [each.case for each in self.unstable]
        cases = list(dict.fromkeys([*unstable, *standard_cases(self.rig.own_hand)]))
        return longest_stable_delay(self.rig, cases, self.rig.delay if unstable else math.inf)

    @property
    def covers(self) -> str:
        """Sentences that list the tests behind the verdict, and what they leave out."""
        masses, stiffnesses = (" to ".join(map(format_short, ends)) for ends in (HAND_MASSES, HAND_STIFFNESSES))
        nonlinear = ""
        if scenarios := self.nonlinear_checks.scenarios:
            nonlinear = f"; and pressing on a hard wall and following {scenarios[0]}, with friction, noise and the caps"
        return (
            f"This verdict covers the linear loop at the scenario's start, with a delay of "
            f"{format_short(1e3 * self.rig.delay)} ms each way and a motion scale of {self.rig.settings.scale:g}, for "
            f"{len(self.cases)} cases of an assumed hand ({masses} kg, {stiffnesses} N/m) and a tissue (from free "
            f"space to hard contact){nonlinear}. It does not cover a handle that is let go, and has not been compared "
            "with a real teleoperation."
        )

    @property
    def verdict(self) -> str:
        """Sentences that say whether the law is robust, marginal or unstable, and why."""
        if self._fault:
            count = f" Of the {len(self.cases)} cases, {len(self.unstable)} are unstable." if self.unstable[1:] else ""
            return (
                f"Unstable: {self._fault}.{count} Do not feed this force to a real master; run `psmlab tune --law` to "
                "search for stable gains."
            )
        opening = "Robust on these arms as their files describe them: the simulated loop meets every required margin."
        if self.grade == "marginal":
            opening = f"Marginal: {self._shortfalls()}."
        return f"{opening} At worst: {self.margins.describe()}. {self.covers}"

    def describe_longest_delay(self) -> str:
        """Return a sentence that gives `longest_delay`."""
        if self.longest_delay is None:
            return "The law is unstable even with no delay."
        if math.isinf(self.longest_delay):
            longest = 1e3 * TRIED_DELAYS[-1]
            return f"The linear loop is stable at every delay that was tried, up to {longest:g} ms each way."
        return f"The linear loop is stable up to a delay of {format_short(1e3 * self.longest_delay)} ms each way."

    @property
    def _fault(self) -> str:
        """A clause that says why the law is not stable, or an empty string if it is."""
        failure = self.unstable[0] if self.unstable else self.nonlinear_checks.failure
        return failure.describe() if failure else ""

    def _shortfalls(self) -> str:
        """Return clauses that say which requirement is missed in which case, and whether the scenario was stopped."""
        stable = {case: result for case, result in self.cases.items() if isinstance(result, Margins)}
        clauses = []
        for requirement in self.requirements.missed(self.margins):
            shortfalls = {case: self.requirements.shortfalls(margins)[requirement] for case, margins in stable.items()}
            case = max(shortfalls, key=shortfalls.__getitem__)
            measured = self.requirements.format_measured(requirement, stable[case])
            clauses.append(f"the {requirement} is missed {case.describe()}, where it is {measured}")
        if self.in_stiffer_contact:
            hand, factor = self.in_stiffer_contact.case.hand.describe(), self.requirements.gain_margin
            clauses.append(f"with {hand}, the loop is unstable in a hard contact that is {factor:g} times as stiff")
        if stop := self.nonlinear_checks.nominal_friction_stop:
            clauses.append(stop.describe())
        return "; ".join(clauses)


def worst_margins(cases: Mapping[Case, Margins | Instability]) -> Margins:
    """Return the worst margins of several `cases`, which are `UNSTABLE_MARGINS` if any of them is unstable."""
    stable = [result for result in cases.values() if isinstance(result, Margins)]
    return Margins.worst(stable) if len(stable) == len(cases) else UNSTABLE_MARGINS


def measure_teleoperation(
    experiment: Experiment,
    settings: PairSettings,
    master_arm: Arm | str | Path = "mtmr",
    *,
    requirements: Requirements | None = None,
) -> TeleoperationResponse:
    """Judge a teleoperation law over a range of hands, and of tissues from free space to hard contact.

    Small pulses on the simulation without friction give the margins of the loop at the master's force input. If every
    case is stable, the tool must also come to rest on a hard wall, and follow the scenario without oscillating.

    Args:
        experiment: The PSM, with its controller and its scenario, at whose start the margins are measured.
        settings: The law, its gains, the motion scale, the channel and the caps. The operator's hand is judged as well
            as the standard ones, and it follows the scenario.
        master_arm: The MTM: an `Arm`, "mtmr", "mtml" or an arm file.
        requirements: The margins that a robust law must have. The default is `Requirements()`.

    Returns:
        The verdict, the margins and the transparency. An unstable law is reported there, and raises no error.

    Raises:
        InputError: The arms are not a PSM and an MTM, or the law or the controller raises an exception or returns
            something invalid.
        LimitError: The MTM cannot take the orientation that the tool starts with.
    """
    rig = make_rig(experiment, settings, master_arm)
    probes = {case: CoupledProbe(rig, case) for case in standard_cases(rig.own_hand)}
    cases = {case: probe.margins() for case, probe in probes.items()}
    unstable = [case for case, result in cases.items() if isinstance(result, Instability)]
    transparency = None if any(case.hand == rig.own_hand for case in unstable) else measure_transparency(rig, probes)
    checks = NonlinearChecks() if unstable else check_large_motions(rig)
    requirements = requirements or Requirements()
    stiffer = None if unstable else instability_in_stiffer_contact(rig, requirements.gain_margin)
    return TeleoperationResponse(rig, requirements, cases, checks, transparency, stiffer)


def make_rig(experiment: Experiment, settings: PairSettings, master_arm: Arm | str | Path) -> Rig:
    """Return the rig for the arguments of `measure_teleoperation`, or raise `InputError` if one has the wrong type."""
    if not (isinstance(experiment, Experiment) and isinstance(settings, PairSettings)):
        raise InputError(
            "A law is judged on one PSM. Give an Experiment and then a PairSettings, as in "
            "Experiment.of('palpate', 'ik', arm='identified'), PairSettings('passive')."
        )
    experiment.arm.parameters.required_instrument("The tool's end of a teleoperation")
    return Rig(experiment, settings, master_arm if isinstance(master_arm, Arm) else load_arm(master_arm))
