"""The verdict on a control loop's stability and robustness, from its responses on the simulated arm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError
from ...models import Arm
from ...models.arm import joint_array
from ...models.dvrk.real_drives import is_real
from ...models.dvrk.stock_servos import stock_servos, todays_servo
from ...models.mechanisms import PSM, Mechanism
from ...scenarios import Circle, Scenario, Step, fit_scenario, load_scenario
from ...sim import Experiment
from ...sim.keywords import with_keyword_advice
from ...sim.loop import backend_for, simulated_backend
from .along_paths import PathCheck, check_along_paths, list_joints
from .law_traits import LawTraits, inspect_law
from .margins import UNSTABLE_MARGINS, Margins, Requirements
from .nonlinear_checks import DEFAULT_FRICTION_SPREAD, Failure, NonlinearChecks, run_nonlinear_checks
from .pose_response import (
    LOWEST_FREQUENCY,
    POSES,
    PoseResponse,
    away_from_limits,
    check_room_to_move,
    measure_pose,
    measure_probes,
    standard_poses,
)
from .probing import MAX_DECAY_TIME, Probe, Unstable, at_rest, in_free_space

__all__ = [
    "LOWEST_FREQUENCY", "POSES", "Grade", "LawTraits", "PathCheck", "PoseResponse", "Response", "Scenarios",
    "away_from_limits", "describe_coverage", "describe_fault", "describe_instability", "describe_shortfalls",
    "grade_of", "impedance_units", "load_named_scenarios", "measure_pose", "measure_response", "servo_impedance",
    "standard_poses", "stiffness_warning",
]  # fmt: skip

Grade = Literal["robust", "marginal", "unstable"]
"""The verdict on a control loop's stability.

"robust" means that it has all the required stability margins. "marginal" means that it is stable, but misses a
requirement. "unstable" means that it is not stable.
"""
Scenarios = Sequence[Scenario | str | Path] | Mapping[str, Scenario]
"""Several scenarios: a sequence of scenarios, built-in names or files, or a mapping from names to scenarios."""


@dataclass(frozen=True)
class Response:
    """A control loop's responses about several poses, and the verdict on its stability and robustness."""

    experiment: Experiment
    """The experiment whose controller, gains, arm, control rate and delay were measured."""
    poses: Sequence[PoseResponse]
    """The control loop's frequency and step responses, with one entry for each arm pose at which it was measured."""
    requirements: Requirements
    """The margins that the loop must have to be graded robust."""
    nonlinear_checks: NonlinearChecks = field(default_factory=NonlinearChecks)
    """The result of running the loop through steps and scenarios with friction, noise and saturation.

    If the loop is already unstable without those effects, the checks are not run, and this lists no trials.
    """
    along_paths: PathCheck = field(default_factory=PathCheck)
    """The result of checking the linear loop along the scenarios' paths. It is empty if an earlier test failed."""
    law: LawTraits = field(default_factory=LawTraits)
    """What was found out about the controller, such as whether it is repeatable."""

    @property
    def measured(self) -> list[PoseResponse]:
        """All the responses that the verdict rests on: the `poses`, and then any from the weakest point of a path."""
        return [*self.poses, *filter(None, [self.along_paths.weakest])]

    @cached_property
    def joints(self) -> list[Margins]:
        """The stability margins of each of the 7 joints. Each margin is the worst among the measured arm poses."""
        return [Margins.worst(margins) for margins in zip(*(pose.margins for pose in self.measured), strict=True)]

    @property
    def margins(self) -> Margins:
        """The worst margins of any joint in any pose."""
        return Margins.worst(self.joints)

    @property
    def unstable(self) -> Unstable | None:
        """The instability of the linear loop in the first pose that has one, or None if it is stable in all poses."""
        return next((pose.unstable for pose in self.measured if pose.unstable), None)

    @property
    def grade(self) -> Grade:
        """The verdict on the control loop in one word: "robust", "marginal" or "unstable".

        The loop is unstable if a small disturbance does not die away without friction, or if it fails a trial with
        friction, noise and saturation. A stable loop is marginal if it misses one of the `requirements`, or if the
        safety monitor stopped a scenario for its tracking error with nominal friction.
        """
        return grade_of(
            describe_fault(self.unstable, self.nonlinear_checks.failure),
            self.requirements,
            self.margins,
            self.nonlinear_checks,
        )

    @property
    def covers(self) -> str:
        """Sentences that list the tests behind the verdict: the poses, motions, speeds, noise and friction."""
        checks = None if any(pose.unstable for pose in self.poses) else self.nonlinear_checks
        randomness = self.law.describe_randomness(max(pose.uncertainty for pose in self.measured))
        sentences = describe_coverage(len(self.poses), checks), self.along_paths.covers(), randomness
        return " ".join(filter(None, sentences))

    @property
    def impedance(self) -> Array:
        """Each joint's largest stiffness (row 0) and damping (row 1) over the poses, of shape (2, 7).

        The units are N m/rad and N m s/rad, and N/m and N s/m for the insertion. The linear loop must be stable.
        """
        return np.asarray(np.max([pose.impedance for pose in self.measured], axis=0))

    @property
    def verdict(self) -> str:
        """Sentences that say whether the control loop is robust, marginal or unstable, and give its worst margins.

        For a stable loop, they also list the tests on which that verdict is based.
        """
        if problem := describe_fault(self.unstable, self.nonlinear_checks.failure):
            linear = "" if self.unstable else f" The linear margins do not show this: {self.margins.describe()}."
            return (
                f"Unstable: {problem}.{linear} Do not take these gains to hardware; run `psmlab tune` to search for "
                f"stable ones. {self.law.describe_randomness()}"
            ).rstrip()
        opening = "Robust on this arm as its file describes it: the simulated loop meets every required margin."
        if self.grade == "marginal":
            shortfalls = describe_shortfalls(
                self.requirements, self.joints, self.nonlinear_checks, self.measured, self.experiment.arm.mechanism
            )
            opening = f"Marginal: {shortfalls}."
        stiffness = stiffness_warning(self.experiment.plant, self.impedance)
        return f"{opening} At worst: {self.margins.describe()}. {self.covers} {stiffness}".strip()


@with_keyword_advice(
    "The arm, the gains and the delay go in Experiment.of. Pass the experiment that it returns.",
    requirements=Requirements,
)
def measure_response(
    experiment: Experiment,
    poses: Sequence[ArrayLike] | None = None,
    *,
    requirements: Requirements | None = None,
    backend: str | None = None,
    scenarios: Scenarios | None = None,
    friction_spread: float = DEFAULT_FRICTION_SPREAD,
) -> Response:
    """Measure the stability margins of an experiment's controller on its arm, and judge its robustness.

    The loop runs at the experiment's control rate and delay. Small pulses and steps about each pose give its linear
    margins. If it is stable there, it must also settle after larger steps and finish the scenarios, with friction,
    noise and saturation. Lastly, the linear loop must be stable all along the scenarios' paths, at rest and at speed.

    Args:
        experiment: The controller, gains, arm, model, control rate and imperfections to judge.
        poses: The poses about which to measure the margins, each 7 joint positions in rad (m for the insertion). By
            default they are measured in the three `standard_poses`, and at the weakest point of the scenarios' paths.
        requirements: The margins that a robust loop must have. The default is `Requirements()`.
        backend: The name of the simulated backend. The default is "fast", or "mujoco" if a scenario has objects.
        scenarios: The scenarios that the loop must finish. The default is the experiment's scenario. But if that
            scenario is a step with no surfaces, objects or pushes, the default is the built-in circle.
        friction_spread: The arm's friction is also tried at 1 - `friction_spread` and 1 + `friction_spread` times its
            nominal value, while the controller's model is unchanged.

    Returns:
        The responses, margins and verdict. An unstable loop is reported there, and raises no error.

    Raises:
        InputError: `friction_spread` is not from 0 to under 1, a pose, scenario or backend is invalid, or the
            controller raises an exception, returns an invalid command, or is wrongly marked as `batched`.
        LimitError: A pose is on or beyond a joint limit, or a scenario is out of the arm's reach.
    """
    if not 0 <= friction_spread < 1:
        raise InputError(
            f"friction_spread must be from 0 to under 1; got {friction_spread:g}. It is the fraction by which "
            "the stability tests lower and raise the arm's friction; for 20%, give 0.2."
        )
    arm = experiment.plant
    runs = _scenario_experiments(experiment, scenarios)
    backend = backend or backend_for(
        max((run.trajectory.world for run in runs.values()), key=lambda w: len(w.objects)), "fast"
    )
    chosen = standard_poses(arm) if poses is None else [joint_array(pose, "A pose") for pose in poses]
    for pose in chosen:
        check_room_to_move(arm, pose)
    if not chosen:
        raise InputError("`poses` is empty. Give at least one pose, or leave it out to use the standard ones.")
    law = inspect_law(runs.values())
    measured = measure_probes([Probe(experiment, at_rest(pose), backend) for pose in chosen], law)
    response = Response(experiment, measured, requirements or Requirements(), law=law)
    if response.unstable:
        return response
    engine = partial(simulated_backend, backend)
    checks = run_nonlinear_checks(
        experiment, dict(enumerate(chosen, 1)), runs, engine, friction_spread, is_random=law.random
    )
    if checks.failure:
        return replace(response, nonlinear_checks=checks)
    along_paths = check_along_paths(runs, law)
    if poses is not None and along_paths.weakest and not along_paths.weakest.unstable:
        along_paths = replace(along_paths, weakest=None)  # the margins are only those of the poses that were given
    return replace(response, nonlinear_checks=checks, along_paths=along_paths)


def _scenario_experiments(experiment: Experiment, scenarios: Scenarios | None) -> dict[str, Experiment]:
    """Return a copy of `experiment` for each scenario on which its controller's stability is tested, by name.

    If no `scenarios` are given, the experiment's own scenario is used. But a step with no surfaces, objects or external
    forces is replaced by the built-in circle.
    """
    if not scenarios and type(experiment.scenario) is Step and not experiment.trajectory.world:
        circle = fit_scenario(experiment.model, Circle())
        experiment = in_free_space(experiment)
        scenarios = [circle]
    if not scenarios:
        return {experiment.scenario.short_name(): experiment}
    runs = {name: experiment.varied(scenario=scenario) for name, scenario in load_named_scenarios(scenarios).items()}
    for run in runs.values():
        run.check_world()
    return runs


def load_named_scenarios(scenarios: Scenarios) -> dict[str, Scenario]:
    """Load several scenarios, and give each one a unique name.

    Args:
        scenarios: A sequence of `Scenario` objects, built-in scenario names or file paths. A mapping from names to
            scenarios is accepted too, and is returned as a new dict.

    Returns:
        The scenarios by name. If a name repeats, the scenario's place in the sequence is appended to it, as in "circle
            (2)".

    Raises:
        InputError: A name is unknown, or a file cannot be read as a scenario.
    """
    if isinstance(scenarios, Mapping):
        return dict(scenarios)
    by_name: dict[str, Scenario] = {}
    for scenario in [scenarios] if isinstance(scenarios, str | Path | Scenario) else scenarios:
        name = scenario.short_name() if isinstance(scenario, Scenario) else Path(scenario).name
        if name in by_name:
            name += f" ({len(by_name) + 1})"
        by_name[name] = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    return by_name


def describe_fault(unstable: Unstable | None, failure: Failure | None) -> str:
    """Say why a loop is not stable.

    Args:
        unstable: The instability of the linear loop, if any. It takes precedence over `failure`.
        failure: The failure of a nonlinear check, if any.

    Returns:
        A clause for use in a sentence, or an empty string if there is neither.
    """
    if unstable:
        return describe_instability(unstable)
    return failure.describe() if failure else ""


def grade_of(fault: str, requirements: Requirements, margins: Margins, checks: NonlinearChecks) -> Grade:
    """Grade a control loop as "robust", "marginal" or "unstable".

    `psmlab response` and `psmlab tune` use this rule. So does the simulated rehearsal before a run on a real arm.

    Args:
        fault: The reason why the loop is not stable, or an empty string if it is stable.
        requirements: The margins that a robust loop must have.
        margins: The loop's worst margins.
        checks: The result of the nonlinear checks.

    Returns:
        "unstable" if there is a `fault`; "marginal" if a requirement is missed, or a scenario was stopped for its
            tracking error with nominal friction; and otherwise "robust".
    """
    if fault:
        return "unstable"
    return "marginal" if requirements.missed(margins) or checks.nominal_friction_stop else "robust"


def describe_coverage(poses: int, checks: NonlinearChecks | None) -> str:
    """Return text that lists the tests on which the verdict on a control loop's stability is based.

    Args:
        poses: The number of poses about which the linear loop was measured.
        checks: The result of the nonlinear checks, or None if they were not run.

    Returns:
        A sentence that lists the tests. A second sentence calls the loop "stable but soft" if the arm left its path
            when its friction was raised or lowered, but never with nominal friction.
    """
    nonlinear = f"; and {checks.covers()}" if checks else ""
    softness = ""
    if checks and checks.scaled_friction_stop and not checks.nominal_friction_stop:
        softness = f" The loop is stable but soft: {checks.scaled_friction_stop.describe()}."
    return (
        f"This verdict covers the linear loop at rest in {poses} pose{'s' if poses > 1 else ''}{nonlinear}.{softness}"
    )


def describe_instability(unstable: Unstable) -> str:
    """Say which joint of the linear loop is unstable, and how.

    Args:
        unstable: The instability that the measurement found.

    Returns:
        A clause for use in a sentence, with the growth rate if the pole is a slow one.
    """
    how = "does not die away" if unstable.seconds > MAX_DECAY_TIME - 0.5 else "grows"
    if unstable.rate:
        how = f"grows slowly, by a pole at +{unstable.rate:.2g}/s"
    where = f" when the arm is {unstable.where}" if unstable.where else ""
    joint = unstable.mechanism.joint_names[unstable.joint]
    return f"with no friction to hide it, a small disturbance of {joint} {how}{where}"


def describe_shortfalls(
    requirements: Requirements,
    joints: Sequence[Margins],
    checks: NonlinearChecks | None = None,
    poses: Sequence[PoseResponse] = (),
    mechanism: Mechanism = PSM,
) -> str:
    """Say which joints miss which requirement and by how much, and name any scenario that was not finished.

    Args:
        requirements: The margins that a robust loop must have.
        joints: The margins of each of the 7 joints.
        checks: The result of the nonlinear checks, if they were run.
        poses: The loop's response about each pose, from which the worst-case margins in `joints` were taken. If it is
            given, the text also names the pose in which each margin is worst.
        mechanism: The kind of arm, which names the joints.

    Returns:
        Clauses joined by semicolons, or an empty string if nothing is missed.
    """
    clauses = []
    for requirement in requirements.shortfalls(UNSTABLE_MARGINS):
        shortfalls = [requirements.shortfalls(margins)[requirement] for margins in joints]
        names = [name for name, shortfall in zip(mechanism.joint_names, shortfalls, strict=True) if shortfall > 0]
        if not names:
            continue
        worst = int(np.argmax(shortfalls))
        who = "every joint" if len(names) == 7 else ", ".join(names)
        which = "which" if len(names) == 1 else f"of which {mechanism.joint_names[worst]}"
        measured = requirements.format_measured(requirement, joints[worst])
        clause = f"the {requirement} is missed by {who}, {which} has {measured}"
        if poses:
            k = int(np.argmax([requirements.shortfalls(pose.margins[worst])[requirement] for pose in poses]))
            numbered = f" in pose {k + 1} (joints {list_joints(poses[k].pose)})"
            clause += f" when the arm is {poses[k].where}" if poses[k].where else numbered
        clauses.append(clause)
    if checks and checks.nominal_friction_stop:
        clauses.append(f"the loop is too soft: {checks.nominal_friction_stop.describe()}")
    return "; ".join(clauses)


def servo_impedance(arm: Arm, date: str | None = None) -> Array:
    """Return each joint's stiffness and damping under the dVRK's stock position servo.

    Args:
        arm: The arm, whose motors' coupling maps the servo's gains to the joints.
        date: The version of the stock gains: "2021-01", "2021-12", "2023-02" or "2023-08" for a PSM, and "2016" or
            "today" for an MTM. The default is the newest.

    Returns:
        A (2, 7) array of stiffness in N m/rad and damping in N m s/rad (N/m and N s/m for the insertion).

    Raises:
        KeyError: There are no stock gains of that date.
    """
    servo = stock_servos(arm.mechanism)[date] if date else todays_servo(arm.mechanism)
    gains = servo.in_joint_space(arm.parameters)
    return np.array([np.diag(gains["kp"]), np.diag(gains["kd"])])


def stiffness_warning(arm: Arm, impedance: Array) -> str:
    """Return a warning if a loop has more stiffness or damping than any stock position servo of the dVRK.

    Real arms have flexible modes that the recorded data do not show. Gains above those that the dVRK has shipped are
    untested against those modes, and so are a risk.

    Args:
        arm: The arm that is controlled. One that does not stand for a real arm, such as the built-in
            arm 'blender', gets no warning.
        impedance: The loop's stiffness and damping, of shape (2, 7), as in `Response.impedance`.

    Returns:
        A sentence that lists each value that is more than 2% above the largest stock one, or an empty string.
    """
    stock_maximum = np.max([servo_impedance(arm, date) for date in stock_servos(arm.mechanism)], axis=0)
    beyond = [
        f"{arm.mechanism.joint_names[j]} has {impedance[i, j]:.4g} {impedance_units(j, arm.mechanism)[i]}, against "
        f"{stock_maximum[i, j]:.4g}"
        for j, i in np.argwhere((impedance > 1.02 * stock_maximum).T)
    ]
    if not beyond or not is_real(arm):
        return ""
    return (
        "The loop is stiffer than any that the dVRK has shipped. Its stiffness or damping exceeds the largest of "
        f"the stock position servos: {'; '.join(beyond)}."
    )


def impedance_units(joint: int, mechanism: Mechanism = PSM) -> tuple[str, str]:
    """Return the units of a joint's stiffness and damping.

    Args:
        joint: The joint's index, from 0 to 6.
        mechanism: The kind of arm.

    Returns:
        "N m/rad" and "N m s/rad", or "N/m" and "N s/m" for the insertion.
    """
    effort, position = mechanism.effort_units[joint], mechanism.joint_units[joint]
    return f"{effort}/{position}", f"{effort} s/{position}"
