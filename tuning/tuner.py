"""Search, verify, and say plainly what came of it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from typing import Any

from ..analysis.margins import Requirements
from ..analysis.response import Grade, instability, measure_pose, standard_poses, stiffness_warning, what_is_missed
from ..common.errors import InputError
from ..common.parallel import start_workers
from ..common.text import short
from ..controllers import BaseGains, Controller, GainsFile, InverseKinematics
from ..controllers.gains import TunedFor
from ..controllers.loading import controller_name
from ..models import Arm, load_arm
from ..models.dvrk.real_drives import with_real_drives
from ..models.parameters import Servo
from ..scenarios import Scenario, load_scenario
from ..scenarios.loading import can_be_rebuilt, scenario_content
from ..sim import Experiment, execute
from ..sim.loop import warm_up
from .plants import PlantFamily
from .pools import open_pool
from .search import Budget, search
from .trial import Penalties, ServoGains, Task
from .verification import Check, LoopCheck, check_loops, check_unseen


@dataclass(frozen=True)
class Tuning:
    """The gains that a search found, and how they did on plants that it never saw."""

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
    loops: LoopCheck = field(default_factory=LoopCheck)
    """All the margins, for each joint."""

    @property
    def servo(self) -> Servo | None:
        """The arm's servo, if that is what was tuned."""
        return ServoGains(**self.gains).servo() if self.task.controller == "ik" else None

    @property
    def grade(self) -> Grade:
        """Robust if every unseen plant meets the requirements, and marginal if they are all only stable."""
        if self.loops.unstable or any(check.unstable for check in self.checks):
            return "unstable"
        return "marginal" if self.task.requirements.missed(self.loops.margins) else "robust"

    @property
    def verdict(self) -> str:
        """The grade and the margins, in sentences."""
        failed = [reason for check in self.checks for reason in check.unstable]
        count = sum(len(check.tuned) for check in self.checks)
        if self.grade == "unstable":
            found = (
                f"{len(failed)} of {count} runs on unseen plants failed. The first: {failed[0]}"
                if failed
                else f"On an unseen plant, {instability(self.loops.unstable[0])}."
            )
            return f"Unstable: the search found no stable gains, so do not take these gains to hardware. {found}"
        opening = "Robust."
        if self.grade == "marginal":
            missed = what_is_missed(self.task.requirements, self.loops.joints)
            opening = f"Marginal: the search found no gains that meet every requirement. With its best, {missed}."
        sentences = [
            f"{opening} All {count} runs on unseen plants were stable in PyBullet, with a tip error of "
            f"{short(max(check.worst_mm for check in self.checks))} mm RMS at worst.",
            f"On the worst of those plants: {self.loops.margins.in_words()}.",
            stiffness_warning(Arm(self.task.arm), self.loops.impedance),
        ]
        if (ratio := max(check.median_mm / check.servo_median_mm for check in self.checks)) > 1:
            sentences.append(
                f"These margins cost accuracy: the error is {ratio:.2g} times that of the arm's own servo."
            )
        return " ".join(filter(None, sentences))

    def gains_file(self, arm: str | None = None, instrument: str | None = None) -> GainsFile:
        """`arm` and `instrument` are the names or files by which a run can find them again."""
        task = self.task
        if self.servo:
            raise InputError("A servo's gains belong in a PID file: see psmlab.models.dvrk.dvrk_files.write_pid_file.")
        tuned = TunedFor(
            arm=arm or task.arm.name, instrument=instrument, control_rate=task.control_rate, delay=task.family.max_delay
        )
        margins = {key: float(f"{value:.4g}") for key, value in self.loops.margins._asdict().items() if isfinite(value)}
        return GainsFile(
            controller=controller_name(task.controller),
            description=self.verdict,
            tuned_for=tuned,
            gains=self.gains,
            margins=margins,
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
    requirements: Requirements | None = None,
) -> Tuning:
    """Find gains that meet `requirements` over a family of plants around `arm`; for `ik`, those of the arm's servo.

    A search that was killed resumes from `checkpoint`.
    """
    arm, budget, family = arm if isinstance(arm, Arm) else load_arm(arm), budget or Budget(), family or PlantFamily()
    paths = [scenario if isinstance(scenario, Scenario) else load_scenario(scenario) for scenario in scenarios]
    experiments = [Experiment.of(path, controller, arm=arm, control_rate=control_rate) for path in paths]
    if not experiments:
        raise InputError("Tuning needs at least one scenario.")
    first = _starting_gains(experiments[0], start or {})
    if cluster is None:
        start_workers(Task.__module__, workers)
    _try_out(experiments[0].varied(gains={} if isinstance(first, ServoGains) else dict(first)))
    files = [controller_name(controller).rpartition(":")[0]]
    files += [getattr(path, "file", path.kind.rpartition(":")[0]) for path in paths]
    task = Task(
        files=[hashlib.sha256(file.read_bytes()).hexdigest() for file in map(Path, files) if file.is_file()],
        scenarios=[scenario_content(e.scenario) if can_be_rebuilt(e.scenario) else e.trajectory for e in experiments],
        controller="ik" if isinstance(first, ServoGains) else experiments[0].controller,
        arm=arm.parameters,
        control_rate=control_rate,
        family=family,
        penalties=penalties or Penalties(),
        requirements=requirements or Requirements(),
    )

    def searching(done: int, cost: float) -> None:
        progress(0.75 * done / budget.generations, f"generation {done} of {budget.generations}, cost {cost:.3f}")

    with open_pool(cluster, workers) as pool:
        gains, costs, resumed = search(task, first, budget, pool, checkpoint, searching)
        checks = check_unseen(
            task, gains, budget.unseen, pool, lambda share: progress(0.75 + 0.23 * share, "checking in PyBullet")
        )
        loops = check_loops(task, gains, budget.unseen, pool)
    progress(1.0, "done")
    worst = loops.margins
    return Tuning(
        task, first.model_dump(mode="json"), gains, costs, resumed, checks, worst.gain_margin, worst.delay_margin, loops
    )


def _starting_gains(experiment: Experiment, given: Mapping[str, Any]) -> BaseGains:
    kind, servo = experiment.controller_class, experiment.arm.parameters.servo
    if kind is InverseKinematics:
        if not experiment.arm.parameters.fit_for_hardware:
            raise InputError(
                f"ik has no gains to tune, and the servo of '{experiment.arm.name}' is no dVRK's: "
                "that arm is not fit for hardware."
            )
        servo = servo if servo.space == "actuator" else Servo()
        usual: BaseGains = ServoGains(kp=servo.kp, kd=servo.kd)
    else:
        usual = kind.tuning_start(with_real_drives(experiment.model), experiment.dt)
    first = type(usual).parse({**dict(usual), **given}, "The starting gains")
    if not first.tunable():
        name = controller_name(experiment.controller)
        raise InputError(f"{name} has no gains to tune: none of its Gains is a positive number.")
    return first


def _try_out(experiment: Experiment) -> None:
    """Compile every kernel once, and not in each worker; and find a controller's own errors before the search does."""
    warm_up(experiment, "pybullet")
    warm_up(experiment.varied(controller="ik", gains={}), "fast")
    if (probe := execute(experiment, "fast")).status == "failed":
        raise InputError(f"The controller fails with its starting gains. {probe.reason}")
    if probe.status == "interrupted":
        raise KeyboardInterrupt
    measure_pose(experiment, standard_poses(experiment.model)[0], rough=True)
