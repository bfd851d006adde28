"""Search, verify, and say plainly what came of it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..common.errors import InputError
from ..common.text import short
from ..controllers import Controller, GainsFile
from ..controllers.gains import TunedFor
from ..controllers.loading import controller_name
from ..models import Arm, load_arm
from ..scenarios import Scenario, load_scenario
from ..scenarios.loading import scenario_content
from ..sim import Experiment, execute
from ..sim.loop import warm_up
from .plants import PlantFamily
from .pools import open_pool
from .search import HEADROOM, Budget, search
from .trial import Penalties, Task
from .verification import Check, check_unseen, margins

LEAST_GAIN_MARGIN, LEAST_DELAY_MARGIN = 1.3, 0.001


@dataclass(frozen=True)
class Tuning:
    task: Task
    start: dict[str, Any]
    gains: dict[str, Any]
    costs: Sequence[float]
    """The best so far, after each generation."""
    resumed: int
    checks: Sequence[Check]
    """One for each scenario."""
    gain_margin: float
    delay_margin: float

    @property
    def grade(self) -> str:
        """robust, marginal or unstable."""
        if any(check.unstable for check in self.checks) or not self.gain_margin:
            return "unstable"
        return (
            "robust"
            if self.gain_margin >= LEAST_GAIN_MARGIN and self.delay_margin >= LEAST_DELAY_MARGIN
            else "marginal"
        )

    @property
    def verdict(self) -> str:
        unstable = [reason for check in self.checks for reason in check.unstable]
        count = sum(len(check.tuned) for check in self.checks)
        if self.grade == "unstable":
            found = (
                f"{len(unstable)} of {count} runs on unseen plants failed. The first: {unstable[0]}"
                if unstable
                else "They fail at the longest delay."
            )
            return f"Unstable: do not take these gains to hardware. {found}"
        text = (
            f"All {count} runs on unseen plants were stable in PyBullet, with a tip error of "
            f"{short(max(check.worst_mm for check in self.checks))} mm RMS at worst. The gains bear "
            f"{self.gain_margin:g} times the loop gain, or {self.delay_margin * 1e3:g} ms more delay."
        )
        return f"Robust. {text}" if self.grade == "robust" else f"Marginal. {text} That is too little for hardware."

    def gains_file(self, arm: str | None = None, instrument: str | None = None) -> GainsFile:
        """`arm` and `instrument` are the names or files by which a run can find them again."""
        task = self.task
        tuned = TunedFor(
            arm=arm or task.arm.name, instrument=instrument, control_rate=task.control_rate, delay=task.family.max_delay
        )
        return GainsFile(
            controller=controller_name(task.controller), description=self.verdict, tuned_for=tuned, gains=self.gains
        )


def tune(
    scenarios: Sequence[Scenario | str],
    controller: str | type[Controller] = "computed-torque",
    *,
    arm: Arm | str = "identified",
    start: Mapping[str, Any] | None = None,
    control_rate: float = 500.0,
    family: PlantFamily | None = None,
    penalties: Penalties | None = None,
    budget: Budget | None = None,
    checkpoint: Path | None = None,
    cluster: str | None = None,
    workers: int | None = None,
    progress: Callable[[float, str], None] = lambda share, text: None,
) -> Tuning:
    """Find gains that hold over a family of plants around `arm`. A search that was killed resumes from `checkpoint`."""
    arm, budget, family = arm if isinstance(arm, Arm) else load_arm(arm), budget or Budget(), family or PlantFamily()
    paths = [scenario if isinstance(scenario, Scenario) else load_scenario(scenario) for scenario in scenarios]
    experiments = [Experiment.of(path, controller, arm=arm, gains=start, control_rate=control_rate) for path in paths]
    if not experiments:
        raise InputError("Tuning needs at least one scenario.")
    first = experiments[0].controller_class.tuning_start(arm, 1 / control_rate).replace(**(start or {}))
    if not first.tunable():
        raise InputError(f"{controller_name(controller)} has no gains to tune: none of its Gains is a positive number.")
    if family.max_delay + HEADROOM > 0.1:
        raise InputError(f"Tuning takes delays up to {0.1 - HEADROOM:g} s.")
    for experiment, backend in (
        (experiments[0], "pybullet"),
        (experiments[0].varied(controller="ik", gains={}), "fast"),
    ):
        warm_up(experiment, backend)
    if (probe := execute(experiments[0], "fast")).status == "failed":
        raise InputError(f"The controller fails with its starting gains. {probe.reason}")
    if probe.status == "interrupted":
        raise KeyboardInterrupt
    files = [Path(controller_name(controller).rpartition(":")[0]), *(Path(getattr(p, "file", "")) for p in paths)]
    task = Task(
        files=[hashlib.sha256(file.read_bytes()).hexdigest() for file in files if file.is_file()],
        scenarios=[scenario_content(path) for path in paths],
        controller=experiments[0].controller,
        arm=arm.parameters,
        control_rate=control_rate,
        family=family,
        penalties=penalties or Penalties(),
    )

    def searching(done: int, cost: float) -> None:
        progress(0.6 * done / budget.generations, f"generation {done} of {budget.generations}, cost {cost:.3f}")

    with open_pool(cluster, workers) as pool:
        gains, costs, resumed = search(task, first, budget, pool, checkpoint, searching)
        checks = check_unseen(
            task, gains, budget.unseen, pool, lambda share: progress(0.6 + 0.37 * share, "checking in PyBullet")
        )
        gain_margin, delay_margin = margins(task, gains, pool)
    progress(1.0, "done")
    return Tuning(task, first.model_dump(mode="json"), gains, costs, resumed, checks, gain_margin, delay_margin)
