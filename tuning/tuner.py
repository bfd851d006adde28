"""Search, verify, and say plainly what came of it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from typing import Any

from ..analysis.judging.margins import Requirements
from ..analysis.judging.response import Grade, Scenarios, measure_pose, named, standard_poses
from ..common.errors import InputError
from ..common.parallel import start_workers
from ..controllers import BaseGains, Controller, GainsFile, InverseKinematics
from ..controllers.gains import TunedFor
from ..controllers.loading import controller_name
from ..models import Arm
from ..models.dvrk.real_drives import with_real_drives
from ..models.parameters import Servo
from ..scenarios.loading import can_be_rebuilt, scenario_content
from ..sim import Experiment, execute
from ..sim.loop import warm_up
from .assessment import Assessment
from .plants import PlantFamily
from .pools import open_pool
from .search import Budget, search
from .trial import Penalties, ServoGains, Task
from .verification import Check, LoopCheck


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
    yardsticks: Mapping[str, Assessment] = field(default_factory=dict)
    """The "start" and the arm's own "servo", on the same plants."""

    @property
    def assessment(self) -> Assessment:
        """That of the gains."""
        return Assessment(self.task, self.gains, self.checks, self.loops)

    @property
    def servo(self) -> Servo | None:
        """The arm's servo, if that is what was tuned."""
        return ServoGains(**self.gains).servo() if self.task.controller == "ik" else None

    @property
    def grade(self) -> Grade:
        """That of its `assessment`."""
        return self.assessment.grade

    @property
    def verdict(self) -> str:
        """The grade, the margins, what they cover and what they cost, in sentences."""
        own = self.assessment
        if own.fault:
            advice = "so do not take these gains to hardware"
            return f"Unstable: the search found no stable gains, {advice}. With its best, {own.fault}."
        sentences = ["Robust.", own.findings]
        if own.grade == "marginal":
            sentences[0] = (
                f"Marginal: the search found no gains that meet every requirement. With its best, {own.missed}."
            )
        if self.gains == self.start:
            sentences.append("These are the starting gains: the search found none that do better.")
        for key, other in self.yardsticks.items():
            pairs = zip(own.beside_yardsticks().checks, other.checks, strict=True)
            ratio = max(ours.median_mm / theirs.median_mm for ours, theirs in pairs)
            if ratio > 1.005:
                whose = "the starting gains" if key == "start" else "the arm's own servo"
                cause = "" if other.grade == "robust" else ", with which the requirements are missed"
                sentences.append(f"These margins cost accuracy: the error is {ratio:.3g} times that of {whose}{cause}.")
        return " ".join(sentences)

    def gains_file(self, arm: str | None = None, instrument: str | None = None) -> GainsFile:
        """`arm` and `instrument` are the names or files by which a run can find them again."""
        task = self.task
        if self.servo:
            raise InputError("A servo's gains belong in a PID file: see psmlab.models.dvrk.dvrk_files.write_pid_file.")
        tuned = TunedFor(
            arm=arm or task.arm.name, instrument=instrument, control_rate=task.control_rate, delay=task.family.max_delay
        )
        margins = {key: float(f"{value:.4g}") for key, value in self.loops.margins.as_dict().items() if isfinite(value)}
        return GainsFile(
            controller=controller_name(task.controller),
            description=self.verdict,
            tuned_for=tuned,
            gains=self.gains,
            margins=margins,
        )


def tune(
    scenarios: Scenarios,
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

    If the `start` meets them, the result is no worse. A search that was killed resumes from `checkpoint`.
    """
    budget, settings = budget or Budget(), {"family": family, "penalties": penalties, "requirements": requirements}
    experiments = _experiments(scenarios, controller, arm=arm, control_rate=control_rate)
    first = _starting_gains(next(iter(experiments.values())), start or {})
    task, begun = _task(experiments, first, settings, cluster, workers), first.model_dump(mode="json")
    plants = budget.unseen if "unseen" in budget.model_fields_set else _usual_count(experiments)

    def searching(done: int, cost: float) -> None:
        progress(0.45 * done / budget.generations, f"generation {done} of {budget.generations}, cost {cost:.3f}")

    def checking(share: float) -> None:
        progress(0.45 + 0.45 * share, f"judging on {plants:,} plants" if share < 1 else "checking in PyBullet")

    with open_pool(cluster, workers) as pool:
        gains, costs, resumed = search(task, first, budget, pool, checkpoint, searching)
        found = Assessment.of(task, gains, plants, pool, checking)
        progress(0.97, "comparing with the start and the servo")
        yardsticks = {"start": found.yardstick(begun, pool), "servo": found.yardstick(None, pool)}
        if gains != begun and _is_better(yardsticks["start"], found.beside_yardsticks()):
            whole = Assessment.of(task, begun, plants, pool, lambda share: None)
            found = whole if _is_better(whole, found) else found
    progress(1.0, "done")
    margins = found.margins.gain_margin, found.margins.delay_margin
    return Tuning(task, begun, dict(found.gains), costs, resumed, found.checks, *margins, found.loops, yardsticks)


def try_gains(
    scenarios: Scenarios,
    controller: str | type[Controller] | None = None,
    *,
    gains: BaseGains | GainsFile | Mapping[str, Any] | str | Path | None = None,
    arm: Arm | str | None = None,
    control_rate: float | None = None,
    family: PlantFamily | None = None,
    requirements: Requirements | None = None,
    plants: int | None = None,
    cluster: str | None = None,
    workers: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Assessment:
    """Judge gains of your own just as `tune` judges its winner, on the same plants. For `ik` they are the arm's servo.

    What is not given comes from a gains file, and failing that is as for `tune`.
    """
    stored = GainsFile.read(gains) if isinstance(gains, str | Path) else gains
    tuned = stored.tuned_for if isinstance(stored, GainsFile) else TunedFor()
    usual = {"arm": arm or tuned.arm or "identified", "gains": stored}
    rate = (tuned.control_rate or 500.0) if control_rate is None else control_rate
    experiments = _experiments(scenarios, controller, control_rate=rate, **usual)
    own = next(iter(experiments.values())).full_gains
    count = _usual_count(experiments) if plants is None else Budget(unseen=plants).unseen
    settings = {"family": family or PlantFamily.up_to(tuned.delay), "requirements": requirements}
    task = _task(experiments, own, settings, cluster, workers)
    with open_pool(cluster, workers) as pool:
        return Assessment.of(task, own.model_dump(mode="json"), count, pool, progress)


def _usual_count(experiments: Mapping[str, Experiment]) -> int:
    """Of unseen plants. A controller in Python takes far longer on each."""
    first = next(iter(experiments.values()))
    return Budget().unseen // (
        1 if getattr(first.controller_class(first.model, first.dt, first.full_gains), "compiled", False) else 5
    )


def _is_better(start: Assessment, found: Assessment) -> bool:
    return start.grade == "robust" and (found.grade != "robust" or start.median_mm < found.median_mm)


def _experiments(
    scenarios: Scenarios, controller: str | type[Controller] | None, **settings: Any
) -> dict[str, Experiment]:
    if not (paths := named(scenarios)):
        raise InputError("Give at least one scenario.")
    experiments = {name: Experiment.of(path, controller, **settings) for name, path in paths.items()}
    for name in (name for name, each in experiments.items() if each.trajectory.world.objects):
        raise InputError(
            f"{name} has objects, and the tuner's plants run on the fast engine, which has none. Tune on a motion in "
            "free space, and then try the gains with `psmlab compare --seeds` or `psmlab response`."
        )
    return experiments


def _task(
    experiments: Mapping[str, Experiment],
    gains: BaseGains,
    settings: Mapping[str, Any],
    cluster: str | None,
    workers: int | None,
) -> Task:
    """Meanwhile the workers start, and the gains are tried out."""
    first, paths = next(iter(experiments.values())), [experiment.scenario for experiment in experiments.values()]
    if cluster is None:
        start_workers(Task.__module__, workers)
    _try_out(first.varied(gains={} if isinstance(gains, ServoGains) else dict(gains)))
    files = [controller_name(first.controller).rpartition(":")[0]]
    files += [getattr(path, "file", path.kind.rpartition(":")[0]) for path in paths]
    return Task(
        files=[hashlib.sha256(file.read_bytes()).hexdigest() for file in map(Path, files) if file.is_file()],
        scenarios=[
            scenario_content(e.scenario) if can_be_rebuilt(e.scenario) else e.trajectory for e in experiments.values()
        ],
        names=list(experiments),
        controller="ik" if isinstance(gains, ServoGains) else first.controller,
        arm=first.arm.parameters,
        control_rate=first.control_rate,
        **{key: value for key, value in settings.items() if value},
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
    if (probe := execute(experiment, "fast")).status == "failed":
        raise InputError(f"The controller fails with its starting gains. {probe.reason}")
    if probe.status == "interrupted":
        raise KeyboardInterrupt
    measure_pose(experiment, standard_poses(experiment.model)[0], rough=True)
    measure_pose(experiment.varied(controller="ik", gains={}), standard_poses(experiment.model)[0], rough=True)
