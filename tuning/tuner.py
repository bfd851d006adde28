"""The tuner's entry points: `tune` searches for gains and verifies them, and `try_gains` verifies given gains."""

import hashlib
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..analysis.stability.law_traits import LawTraits, inspect_law
from ..analysis.stability.margins import Requirements
from ..analysis.stability.pose_response import measure_probes, standard_poses
from ..analysis.stability.probing import Probe, at_rest
from ..analysis.stability.response import Grade, Scenarios, load_named_scenarios
from ..common.errors import InputError
from ..common.parallel import start_workers
from ..controllers import BaseGains, Controller, GainsFile, InverseKinematics
from ..controllers.gains import TunedFor
from ..controllers.loading import controller_name
from ..models import Arm
from ..models.dvrk.real_drives import with_real_drives
from ..models.dvrk.stock_servos import todays_servo
from ..models.parameters import Servo
from ..scenarios.loading import can_be_rebuilt, scenario_content
from ..sim import Experiment, execute
from ..sim.keywords import with_keyword_advice
from ..sim.loop import warm_up
from .assessment import Assessment
from .plants import PlantFamily
from .pools import open_pool
from .search import Budget, search
from .trial import Penalties, ServoGains, Task, Trial
from .verification import Check, LoopCheck


@dataclass(frozen=True)
class Tuning:
    """The result of `tune`: the gains that it found, and how they did on simulated arms that the search never used."""

    task: Task
    """The tuning problem: the scenarios, the controller, the nominal arm, how the arm varies, and the requirements."""
    start: dict[str, Any]
    """The gains from which the search started, by name."""
    gains: dict[str, Any]
    """The tuned gains, by name."""
    costs: Sequence[float]
    """The lowest cost found so far, after each generation (round of candidate gains) of the search.

    The cost grows with the tracking error, the effort and any missed stability requirement.
    """
    resumed: int
    """The number of generations (rounds of candidate gains) that were read from a checkpoint file, not simulated."""
    checks: Sequence[Check]
    """The tracking results on the unseen plants, with one `Check` for each scenario.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use.
    """
    gain_margin: float
    """The factor by which the loop's gain can be raised before it becomes unstable, in the worst case.

    The worst case is taken over all joints, all tested poses and all the simulated arms used for verification.
    """
    delay_margin: float
    """The extra delay that the control loop can tolerate before it becomes unstable, in seconds, in the worst case.

    The worst case is taken over all joints, all tested poses and all the simulated arms used for verification.
    """
    loops: LoopCheck = field(default_factory=LoopCheck)
    """The stability results on the unseen plants, with all the margins of each joint.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use.
    """
    baselines: Mapping[str, Assessment] = field(default_factory=dict)
    """The assessments to compare the tuned gains with: "start" for the starting gains, "servo" for the arm's servo.

    Both are made on the first few of the simulated arms on which the tuned gains were verified.
    """

    @property
    def assessment(self) -> Assessment:
        """The assessment of the tuned gains on the unseen plants.

        An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use.
        """
        return Assessment(self.task, self.gains, self.checks, self.loops)

    @property
    def servo(self) -> Servo | None:
        """The arm's position servo with the tuned gains, or None if the gains of a controller were tuned instead.

        The servo is tuned only for the inverse-kinematics controller `ik`, which has no gains.
        """
        return ServoGains(**self.gains).servo(self.task.arm.mechanism) if self.task.controller == "ik" else None

    @property
    def grade(self) -> Grade:
        """The grade of the tuned gains: "robust", "marginal" or "unstable"."""
        return self.assessment.grade

    @property
    def verdict(self) -> str:
        """A paragraph that gives the grade of the tuned gains, their stability margins, and what was tested.

        If the tuned gains track less accurately than the starting gains or the arm's built-in servo, it says by how
        much.
        """
        assessment = self.assessment
        if assessment.fault:
            advice = "so do not take these gains to hardware"
            return (
                f"Unstable: the search found no stable gains, {advice}. With the best gains that it found, "
                f"{assessment.fault}."
            )
        sentences = ["Robust.", assessment.findings]
        if assessment.grade == "marginal":
            sentences[0] = (
                "Marginal: the search found no gains that meet every requirement. With the best gains that it found, "
                f"{assessment.missed}."
            )
        if self.gains == self.start:
            sentences.append("These are the starting gains: the search found none that do better.")
        for key, other in self.baselines.items():
            pairs = zip(assessment.on_baseline_plants().checks, other.checks, strict=True)
            ratio = max(tuned.median_mm / baseline.median_mm for tuned, baseline in pairs)
            if ratio > 1.005:
                label = "the starting gains" if key == "start" else "the arm's own servo"
                cause = "" if other.grade == "robust" else ", with which the requirements are missed"
                sentences.append(
                    f"These margins cost accuracy: the median tracking error is up to {ratio:.3g} times that of "
                    f"{label}{cause}."
                )
        return " ".join(sentences)

    def gains_file(self, arm: str | None = None, instrument: str | None = None) -> GainsFile:
        """Return the tuned gains as a gains file, with the verdict, the margins and the conditions of the tuning.

        Args:
            arm: The name or file by which a run can load the arm again. By default, the arm's own name.
            instrument: The dVRK tool file that was put on the arm, if any.

        Returns:
            The file's content, which its `write` method saves.

        Raises:
            InputError: If the arm's servo was tuned, since those gains belong in the dVRK's PID file.
        """
        task = self.task
        if self.servo:
            raise InputError(
                "The gains of the arm's own servo cannot be saved as a gains file. Write them to a dVRK PID file, "
                "with psmlab.models.dvrk.dvrk_files.write_pid_file."
            )
        tuned = TunedFor(
            arm=arm or task.arm.name, instrument=instrument, control_rate=task.control_rate, delay=task.family.max_delay
        )
        margins = self.loops.margins.finite()
        return GainsFile(
            controller=controller_name(task.controller),
            description=self.verdict,
            tuned_for=tuned,
            gains=self.gains,
            margins=margins,
        )


@with_keyword_advice(
    accept_dictionaries=True, family=PlantFamily, penalties=Penalties, budget=Budget, requirements=Requirements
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
    """Search for gains that track well and meet stability requirements over a family of plants, and verify them.

    A plant is a simulated arm whose masses, friction, delay and other parameters are varied at random. The
    inverse-kinematics controller `ik` has no gains, so for it the arm's position servo is tuned. If the starting gains
    are graded robust, and the best gains found are not robust or track less accurately, the starting gains are
    returned.

    Args:
        scenarios: The motions to track, as built-in names, files or `Scenario` objects; or a mapping from names to
            `Scenario` objects. They must have no objects in their worlds.
        controller: A built-in name, `file.py:Class`, or a controller class.
        arm: The nominal arm, or its name or file. The controller uses it as its model, and the plants are random
            variations of it.
        start: Starting gains by name, which replace those of the controller's `tuning_start`.
        control_rate: The control rate, in Hz.
        family: The ranges over which the plants vary. By default, `PlantFamily()`.
        penalties: The weights of effort, chatter and saturation in the cost. By default, `Penalties()`.
        budget: The size of the search and of the verification. By default, `Budget()`.
        checkpoint: A file in which to save each generation. A search that was killed resumes from it. It is not used
            for a controller that is not repeatable.
        cluster: The address of a Dask scheduler on which to run the trials. By default they run on this machine.
        workers: The number of processes on this machine. By default, one for each core.
        progress: A callback that gets the fraction done, from 0 to 1, and a description of the present stage.
        requirements: The margins and the overshoot to meet. By default, `Requirements()`.

    Returns:
        The best gains, with their assessment. Check its `grade`: gains are returned even if none were stable.

    Raises:
        InputError: If a setting is wrong, a scenario has objects, the controller has no tunable gains or fails with its
            starting gains, the checkpoint is of another search, or no scheduler answers.
        PsmlabError: If the cluster fails during the search.
    """
    budget = budget or Budget()
    settings = {"family": family, "penalties": penalties, "requirements": requirements}
    experiments = _experiments(scenarios, controller, arm=arm, control_rate=control_rate)
    start_gains = _starting_gains(next(iter(experiments.values())), start or {})
    task = _prepare_task(experiments, start_gains, settings, cluster, workers)
    start_values = start_gains.model_dump(mode="json")
    plants = _plant_count(budget, task.law)

    def show_search(done: int, cost: float) -> None:
        progress(0.45 * done / budget.generations, f"generation {done} of {budget.generations}, cost {cost:.3f}")

    def show_checks(share: float) -> None:
        progress(0.45 + 0.45 * share, f"judging on {plants:,} plants" if share < 1 else "checking in PyBullet")

    if not task.law.repeatable:  # a search resumes by repeating its steps
        checkpoint = None
    with open_pool(cluster, workers) as pool:
        gains, costs, resumed = search(task, start_gains, budget, pool, checkpoint, show_search)
        best = Assessment.of(task, gains, plants, pool, show_checks)
        progress(0.97, "comparing with the starting gains and the arm's servo")
        baselines = {"start": best.assess_baseline(start_values, pool), "servo": best.assess_baseline(None, pool)}
        if gains != start_values and _start_is_better(baselines["start"], best.on_baseline_plants()):
            start_in_full = Assessment.of(task, start_values, plants, pool, lambda share: None)
            if _start_is_better(start_in_full, best):
                best = start_in_full
    progress(1.0, "done")
    margins = best.margins.gain_margin, best.margins.delay_margin
    return Tuning(task, start_values, dict(best.gains), costs, resumed, best.checks, *margins, best.loops, baselines)


@with_keyword_advice(accept_dictionaries=True, family=PlantFamily, requirements=Requirements)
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
    """Assess gains of your own on unseen plants, exactly as `tune` assesses the gains that it finds.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use.

    Args:
        scenarios: The motions to track, as built-in names, files or `Scenario` objects; or a mapping from names to
            `Scenario` objects. They must have no objects in their worlds.
        controller: A built-in name, `file.py:Class`, or a controller class. By default the gains file's, or else
            computed-torque. For `ik`, the arm's own servo is assessed.
        gains: The gains, or a gains file or its path. Gains that are not given keep the controller's defaults.
        arm: The nominal arm, or its name or file. By default the gains file's, or else "identified".
        control_rate: The control rate, in Hz. By default the gains file's, or else 500.
        family: The ranges over which the plants vary. By default `PlantFamily()`, with `max_delay` set to the delay
            that the gains file was tuned for, if it gives one.
        requirements: The margins and the overshoot to meet. By default, `Requirements()`.
        plants: The number of unseen plants. By default 1,000, or 200 for a controller in Python that is not `batched`.
        cluster: The address of a Dask scheduler on which to run the trials. By default they run on this machine.
        workers: The number of processes on this machine. By default, one for each core.
        progress: A callback that gets the fraction done, from 0 to 1.

    Returns:
        The tracking errors, the margins and the verdict.

    Raises:
        InputError: If a setting is wrong, a scenario has objects, the controller fails with these gains on the nominal
            arm, or no scheduler answers.
        PsmlabError: If the cluster fails during the trials.
    """
    stored = GainsFile.read(gains) if isinstance(gains, str | Path) else gains
    tuned = stored.tuned_for if isinstance(stored, GainsFile) else TunedFor()
    options = {"arm": arm or tuned.arm or "identified", "gains": stored}
    rate = (tuned.control_rate or 500.0) if control_rate is None else control_rate
    experiments = _experiments(scenarios, controller, control_rate=rate, **options)
    full_gains = next(iter(experiments.values())).full_gains
    budget = Budget() if plants is None else Budget(unseen=plants)
    settings = {"family": family or PlantFamily.up_to(tuned.delay), "requirements": requirements}
    task = _prepare_task(experiments, full_gains, settings, cluster, workers)
    with open_pool(cluster, workers) as pool:
        return Assessment.of(task, full_gains.model_dump(mode="json"), _plant_count(budget, task.law), pool, progress)


def _plant_count(budget: Budget, law: LawTraits) -> int:
    """Return the number of simulated arms on which gains are verified.

    Unless `budget` sets it, it is 1,000; or 200 for a controller in Python that is not `batched`, which is far slower.
    """
    is_slow = law.in_python and law.batching == "none"
    return budget.unseen // 5 if is_slow and "unseen" not in budget.model_fields_set else budget.unseen


def _start_is_better(start: Assessment, tuned: Assessment) -> bool:
    """Return whether the tuner should keep the starting gains, given the assessments `start` and `tuned`.

    It should if the starting gains are graded "robust", while the tuned gains either get a lower grade or have a larger
    median tracking error.
    """
    return start.grade == "robust" and (tuned.grade != "robust" or start.median_mm < tuned.median_mm)


def _experiments(
    scenarios: Scenarios, controller: str | type[Controller] | None, **settings: Any
) -> dict[str, Experiment]:
    """Return a dictionary from each scenario's name to the `Experiment` that runs it under `controller`.

    `InputError` is raised if there is no scenario, or if one has objects to grasp, which the tuner cannot simulate.
    """
    paths = load_named_scenarios(scenarios)
    if not paths:
        raise InputError(
            "Give at least one scenario. A scenario is a motion on which the gains are tested: a built-in name such "
            "as 'line', or a scenario file."
        )
    experiments = {name: Experiment.of(path, controller, **settings) for name, path in paths.items()}
    for name, experiment in experiments.items():
        if experiment.trajectory.world.objects:
            raise InputError(
                f"The scenario '{name}' has objects to grasp, which the tuner's physics engine ('fast') cannot "
                "simulate. Tune on a motion in free space, and then try the gains with `psmlab compare --seeds` or "
                "`psmlab response`."
            )
    return experiments


def _prepare_task(
    experiments: Mapping[str, Experiment],
    gains: BaseGains,
    settings: Mapping[str, Any],
    cluster: str | None,
    workers: int | None,
) -> Task:
    """Return the `Task` that describes the tuning problem, after checking that the controller runs with `gains`.

    If `cluster` is None, the local worker processes are started first, so that they load during that check.
    """
    first = next(iter(experiments.values()))
    paths = [experiment.scenario for experiment in experiments.values()]
    if cluster is None:
        start_workers(Trial.__module__, workers)
    values = {} if isinstance(gains, ServoGains) else dict(gains)
    law = _warm_up_and_check([experiment.varied(gains=values) for experiment in experiments.values()])
    if advice := law.speed_advice():
        logging.getLogger("psmlab").info(advice)
    files = [controller_name(first.controller).rpartition(":")[0]]
    files += [getattr(path, "file", path.kind.rpartition(":")[0]) for path in paths]
    return Task(
        files=[hashlib.sha256(file.read_bytes()).hexdigest() for file in map(Path, files) if file.is_file()],
        scenarios=[
            scenario_content(e.scenario) if can_be_rebuilt(e.scenario) else e.trajectory for e in experiments.values()
        ],
        names=list(experiments),
        law=law,
        controller="ik" if isinstance(gains, ServoGains) else first.controller,
        arm=first.arm.parameters,
        control_rate=first.control_rate,
        **{key: value for key, value in settings.items() if value},
    )


def _starting_gains(experiment: Experiment, overrides: Mapping[str, Any]) -> BaseGains:
    """Return the gains from which the search starts, with the values in `overrides` replacing those of the same name.

    They come from the controller's `tuning_start` method. The inverse-kinematics controller `ik` has no gains, so for
    it they are the PD gains of the arm's position servo.
    """
    controller_class = experiment.controller_class
    servo = experiment.arm.parameters.servo
    if controller_class is InverseKinematics:
        if experiment.arm.mechanism.takes_instrument and not experiment.arm.parameters.fit_for_hardware:
            raise InputError(
                "The controller 'ik' has no gains to tune, so the arm's own position servo would be tuned instead. "
                f"But the arm '{experiment.arm.name}' is not fit for hardware: its servo is not that of a real dVRK. "
                "Choose a model of a real PSM, as in --arm identified."
            )
        servo = servo if servo.space == "actuator" else todays_servo(experiment.arm.mechanism)
        defaults: BaseGains = ServoGains(kp=servo.kp, kd=servo.kd)
    else:
        defaults = controller_class.tuning_start(with_real_drives(experiment.model), experiment.dt)
    start = type(defaults).parse({**dict(defaults), **overrides}, "The starting gains")
    if not start.tunable():
        name = controller_name(experiment.controller)
        raise InputError(
            f"The controller '{name}' has no gains to tune. The search scales only gains that are above zero and not "
            "marked `Untuned`, so give its `Gains` class at least one such field."
        )
    return start


def _warm_up_and_check(experiments: Sequence[Experiment]) -> LawTraits:
    """Try the controller of the `experiments` in this process before the gain search, and return its traits.

    This also compiles the simulation's numerical code once, so that each worker process does not have to.

    Raises:
        InputError: The controller fails, or is wrongly marked as `batched`.
    """
    experiment = experiments[0]
    warm_up(experiment, "pybullet")
    probe = execute(experiment, "fast")
    if probe.status == "failed":
        raise InputError(
            f"The controller fails with its starting gains. {probe.reason} "
            "Correct the controller's code or those gains, check them with `psmlab run`, and then try again."
        )
    if probe.status == "interrupted":
        raise KeyboardInterrupt
    law = inspect_law(experiments)
    home = at_rest(standard_poses(experiment.model)[0])
    measure_probes([Probe(experiment, home, rough=True)], law)
    measure_probes([Probe(experiment.varied(controller="ik", gains={}), home, rough=True)], LawTraits())
    return law
