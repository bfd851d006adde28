"""A control loop's frequency responses, step responses and stability margins, measured on the simulated arm."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, Complex
from ...common.errors import InputError, LimitError
from ...models import JOINT_NAMES, Arm
from ...models.arm import joint_array
from ...models.dvrk.real_drives import is_real
from ...models.dvrk.stock_servos import STOCK_SERVOS
from ...models.geometry import EFFORT_UNITS, HOME, JOINT_SCALE, JOINT_UNITS
from ...scenarios import Circle, Scenario, Step, fit_scenario, load_scenario
from ...sim import Experiment
from ...sim.keywords import with_keyword_advice
from ...sim.loop import backend_for, simulated_backend
from .margins import UNSTABLE_MARGINS, Crossings, Margins, Requirements, StepMetrics, crossings
from .nonlinear_checks import DEFAULT_FRICTION_SPREAD, Failure, NonlinearChecks, run_nonlinear_checks
from .probing import MAX_DECAY_TIME, Probe, TransientResponse, Unstable, in_free_space

POSES = (HOME, (0.5, 0.7, 0.22, 1.0, 0.6, -0.6, 0.5), (-0.5, -0.7, 0.07, -1.0, -0.6, 0.6, 0.0))
"""The joint positions about which a loop is measured by default, in rad (m for the insertion).

They are the home pose, a tilted pose with the tool far in, and a pose tilted the other way with the tool far out.
The inertia about the yaw axis varies by a factor of two among them.
"""
LOWEST_FREQUENCY = 0.3
"""The lowest frequency at which a control loop's sensitivity function is computed, in Hz."""
_COARSE_FREQUENCIES = 100
"""The number of frequencies at which a control loop's sensitivity is computed in a quick (`rough`) measurement."""
_FINE_FREQUENCIES = 300
"""The number of frequencies at which a control loop's sensitivity is computed in a measurement at full accuracy."""
_BLOCK_TICKS = 100
"""The length of the blocks into which a signal is cut to speed up its Fourier transform, in control ticks."""
_LIMIT_MARGIN = 0.005 * JOINT_SCALE
"""How far each joint must be from its limits in a pose at which stability margins are measured.

The unit is rad (m for the insertion).
"""

Grade = Literal["robust", "marginal", "unstable"]
"""The verdict on a control loop's stability.

"robust" means that it has all the required stability margins. "marginal" means that it is stable, but misses a
requirement. "unstable" means that it is not stable.
"""
Scenarios = Sequence[Scenario | str | Path] | Mapping[str, Scenario]
"""Several scenarios: a sequence of scenarios, built-in names or files, or a mapping from names to scenarios."""


@dataclass(frozen=True)
class PoseResponse:
    """The linear response of a control loop about one pose.

    If the loop is unstable, only `pose`, `dt` and `unstable` are filled in.
    """

    pose: Array
    """The 7 joint positions about which the loop was measured, in rad (m for the insertion)."""
    dt: float
    """The control period (the time between two ticks) of the control loop that was measured, in seconds."""
    unstable: Unstable | None = None
    """The `Unstable` error that says which joint's response grew or did not die away, or None for a stable loop."""
    frequency: Array = field(default_factory=lambda: np.empty(0))
    """The frequencies of `sensitivity`, in Hz, log-spaced from 0.3 Hz to just past the Nyquist frequency."""
    sensitivity: Complex = field(default_factory=lambda: np.empty((0, 7, 7), complex))
    """The control loop's complex sensitivity matrix S at the arm's effort input, of shape (frequencies, 7, 7).

    Entry [k, i, j] is the net effort at joint i, after feedback, when a unit disturbance effort at frequency k is added
    at joint j. To make the joints comparable, each effort is divided by the square root of its joint's inertia. That
    scaling does not change the diagonal.
    """
    steps: Sequence[Array] = ()
    """Each joint's step response: its displacement on every tick, divided by the size of its reference step."""
    pulses: Sequence[TransientResponse] = ()
    """The loop's transient response to a pulse of effort at each of the 7 joints."""
    servo: dict[str, Array] | None = None
    """The gains of the arm's servo, which turn a position command into an effort, or None under effort control.

    The keys are "kp", "kd" and "ki", and each value is a 7x7 matrix in joint space, in SI units.
    """
    peaks: Array | None = None
    """Each joint's largest sensitivity magnitude, computed on a finer grid of frequencies than `frequency`.

    It is set only by a quick (`rough`) measurement, whose coarse grid could miss a sharp resonance. Otherwise it is
    None.
    """

    @cached_property
    def crossings(self) -> Crossings:
        """Each joint's gain, phase and delay margins, and its crossover frequency."""
        return crossings(self.frequency, self.sensitivity, rough=len(self.frequency) == _COARSE_FREQUENCIES)

    @cached_property
    def step_metrics(self) -> list[StepMetrics]:
        """Each joint's overshoot (in percent), rise time and settling time (in seconds)."""
        return [StepMetrics.of(position, self.dt) for position in self.steps]

    @cached_property
    def margins(self) -> list[Margins]:
        """The stability margins of each of the 7 joints. If the loop is unstable, each is `UNSTABLE_MARGINS`."""
        if self.unstable:
            return [UNSTABLE_MARGINS] * 7
        peaks = abs(self.diagonal_sensitivity).max(axis=0) if self.peaks is None else self.peaks
        overshoots = [step.overshoot_percent for step in self.step_metrics]
        rows = np.transpose([*self.crossings[:3], peaks, overshoots, self.crossings.downward_gain_margin]).tolist()
        return [Margins(*row).with_downward(downward) for *row, downward in rows]

    @property
    def diagonal_sensitivity(self) -> Complex:
        """Each joint's complex sensitivity with the other loops closed, of shape (frequencies, 7).

        This is the diagonal of `sensitivity`. One minus it is the closed-loop response.
        """
        return self.sensitivity.diagonal(axis1=1, axis2=2)

    def curves(self) -> dict[str, Any]:
        """Return the closed-loop and sensitivity curves by name, as `psmlab response --json` gives them.

        Returns:
            `pose`, `stable` and `frequency_hz`; and `closed_loop_gain`, `closed_loop_phase_deg`, `sensitivity_gain` and
                `sensitivity_phase_deg`, each of shape (frequencies, 7). Gains are ratios, and not in dB.
        """
        diagonal = self.diagonal_sensitivity
        data = {"pose": self.pose, "stable": not self.unstable, "frequency_hz": self.frequency}
        for name, curve in (("closed_loop", 1 - diagonal), ("sensitivity", diagonal)):
            data |= {f"{name}_gain": abs(curve).round(5), f"{name}_phase_deg": np.angle(curve, deg=True).round(2)}
        return data

    @cached_property
    def impedance(self) -> Array:
        """The stiffness (row 0) and damping (row 1) of each joint of a stable loop, of shape (2, 7).

        They are the gains of the PID controller that best explains the efforts, so they are exact for a PID. The units
        are N m/rad and N m s/rad, and N/m and N s/m for the insertion.

        Raises:
            InputError: The linear loop is unstable, so that its responses could not be measured.
        """
        if self.unstable:
            raise InputError("The loop is unstable, so its stiffness and damping were not measured. See its `verdict`.")
        q, dq, command = (
            np.vstack([getattr(response, key) for response in self.pulses]) for key in ("q", "dq", "command")
        )
        integral = np.vstack([np.cumsum(response.q, axis=0) - response.q for response in self.pulses])
        effort = command if self.servo is None else (command - q) @ self.servo["kp"] - dq @ self.servo["kd"]
        signals = np.hstack([q, dq, integral])
        scale = np.linalg.norm(signals, axis=0) + 1e-300
        gains = np.linalg.lstsq(signals / scale, -effort)[0] / scale[:, None]
        return np.array([np.diag(gains[:7]), np.diag(gains[7:14])])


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

    @cached_property
    def joints(self) -> list[Margins]:
        """The stability margins of each of the 7 joints. Each margin is the worst among the measured arm poses."""
        return [Margins.worst(margins) for margins in zip(*(pose.margins for pose in self.poses), strict=True)]

    @property
    def margins(self) -> Margins:
        """The worst margins of any joint in any pose."""
        return Margins.worst(self.joints)

    @property
    def unstable(self) -> Unstable | None:
        """The instability of the linear loop in the first pose that has one, or None if it is stable in all poses."""
        return next((pose.unstable for pose in self.poses if pose.unstable), None)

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
        """A sentence that lists the tests behind the stability verdict: the arm poses, motions, noise and friction."""
        return describe_coverage(len(self.poses), None if self.unstable else self.nonlinear_checks)

    @property
    def impedance(self) -> Array:
        """Each joint's largest stiffness (row 0) and damping (row 1) over the poses, of shape (2, 7).

        The units are N m/rad and N m s/rad, and N/m and N s/m for the insertion. The linear loop must be stable.
        """
        return np.asarray(np.max([pose.impedance for pose in self.poses], axis=0))

    @property
    def verdict(self) -> str:
        """Sentences that say whether the control loop is robust, marginal or unstable, and give its worst margins.

        For a stable loop, they also list the tests on which that verdict is based.
        """
        if problem := describe_fault(self.unstable, self.nonlinear_checks.failure):
            linear = "" if self.unstable else f" The linear margins do not show this: {self.margins.describe()}."
            return (
                f"Unstable: {problem}.{linear} Do not take these gains to hardware; "
                "run `psmlab tune` to search for stable ones."
            )
        opening = "Robust on this arm as its file describes it: the simulated loop meets every required margin."
        if self.grade == "marginal":
            opening = (
                f"Marginal: {describe_shortfalls(self.requirements, self.joints, self.nonlinear_checks, self.poses)}."
            )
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
    noise and saturation.

    Args:
        experiment: The controller, gains, arm, model, control rate and imperfections to judge.
        poses: The poses about which to measure, each 7 joint positions in rad (m for the insertion). The default is the
            three `standard_poses`.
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
            controller raises an exception or returns an invalid command.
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
        excess = arm.describe_excess(pose)
        if excess or (pose > arm.upper - _LIMIT_MARGIN).any() or (pose < arm.lower + _LIMIT_MARGIN).any():
            raise LimitError(
                f"A pose must leave each joint room to move: {excess or 'a joint is at its limit'}. To measure the "
                "margins, choose a pose further inside the joint limits."
            )
    linear = Response(
        experiment, [measure_pose(experiment, pose, backend) for pose in chosen], requirements or Requirements()
    )
    if linear.unstable:
        return linear
    make_backend = partial(simulated_backend, backend)
    checks = run_nonlinear_checks(experiment, dict(enumerate(chosen, 1)), runs, make_backend, friction_spread)
    return replace(linear, nonlinear_checks=checks)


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


def standard_poses(arm: Arm) -> list[Array]:
    """Return the three poses about which a loop is measured by default.

    Args:
        arm: The arm, whose tool determines the joint limits.

    Returns:
        The `POSES`, moved inside the arm's limits. Each is 7 joint positions, in rad (m for the insertion).
    """
    return list(away_from_limits(arm, np.array(POSES)))


def away_from_limits(arm: Arm, q: Array) -> Array:
    """Move joint positions far enough inside their limits for a loop to be measured about them.

    Args:
        arm: The arm whose joint limits apply.
        q: Joint positions of shape (7,) or (n, 7), in rad (m for the insertion).

    Returns:
        The nearest joint positions that are at least 0.01 rad (1 mm for the insertion) inside the limits.
    """
    return np.asarray(q.clip(arm.lower + 2 * _LIMIT_MARGIN, arm.upper - 2 * _LIMIT_MARGIN))


def measure_pose(experiment: Experiment, pose: Array, backend: str = "fast", rough: bool = False) -> PoseResponse:
    """Measure a control loop's linear response about one pose, without friction or noise.

    Args:
        experiment: The controller, gains, arm, model, control rate and delay to measure.
        pose: The 7 joint positions at which the arm rests, in rad (m for the insertion).
        backend: The name of the simulated backend.
        rough: Whether to make a quick, coarse measurement, as when many variants of the arm must be tested. It is far
            faster, but misses poles that grow slowly. The peak sensitivity and the overshoot are as accurate as in a
            full measurement. A sharp resonance can put the phase margin 5% off, and a gain margin that is far above 2
            may be overstated.

    Returns:
        The response. If the loop is unstable, its `unstable` says how.

    Raises:
        InputError: The backend is unknown, or the controller raises an exception or returns an invalid command.
    """
    try:
        with closing(Probe(experiment, pose, backend, rough)) as probe:
            pulses, efforts = zip(*probe.pulses(), strict=True)
            steps = probe.steps()
            if not rough:
                probe.check_poles(pulses)
    except Unstable as unstable:
        # Drop the traceback, whose frames would keep the whole probe in memory.
        return PoseResponse(pose, experiment.dt, unstable.with_traceback(None))
    frequency = _frequencies(probe.dt, _COARSE_FREQUENCIES if rough else _FINE_FREQUENCIES)
    weight = np.sqrt(probe.inertia)  # makes the joints' efforts comparable
    sensitivity = _fourier_transform(probe.dt, len(frequency), efforts) * weight / weight[:, None]
    parameters = experiment.plant.parameters
    servo = parameters.servo.in_joint_space(parameters.instrument) if probe.positions else None
    diagonal = [effort[:, joint, None] for joint, effort in enumerate(efforts)]
    peaks = abs(_fourier_transform(probe.dt, _FINE_FREQUENCIES, diagonal)).max(axis=(0, 1)) if rough else None
    return PoseResponse(pose, probe.dt, None, frequency, sensitivity, steps, pulses, servo, peaks)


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
    return f"with no friction to hide it, a small disturbance of {JOINT_NAMES[unstable.joint]} {how}"


def describe_shortfalls(
    requirements: Requirements,
    joints: Sequence[Margins],
    checks: NonlinearChecks | None = None,
    poses: Sequence[PoseResponse] = (),
) -> str:
    """Say which joints miss which requirement and by how much, and name any scenario that was not finished.

    Args:
        requirements: The margins that a robust loop must have.
        joints: The margins of each of the 7 joints.
        checks: The result of the nonlinear checks, if they were run.
        poses: The loop's response about each pose, from which the worst-case margins in `joints` were taken. If it is
            given, the text also names the pose in which each margin is worst.

    Returns:
        Clauses joined by semicolons, or an empty string if nothing is missed.
    """
    clauses = []
    for requirement in requirements.shortfalls(UNSTABLE_MARGINS):
        shortfalls = [requirements.shortfalls(margins)[requirement] for margins in joints]
        names = [name for name, shortfall in zip(JOINT_NAMES, shortfalls, strict=True) if shortfall > 0]
        if not names:
            continue
        worst = int(np.argmax(shortfalls))
        who = "every joint" if len(names) == 7 else ", ".join(names)
        which = "which" if len(names) == 1 else f"of which {JOINT_NAMES[worst]}"
        measured = requirements.format_measured(requirement, joints[worst])
        clause = f"the {requirement} is missed by {who}, {which} has {measured}"
        if poses:
            k = int(np.argmax([requirements.shortfalls(pose.margins[worst])[requirement] for pose in poses]))
            clause += f" in pose {k + 1} (joints {', '.join(f'{x:.3g}' for x in poses[k].pose.round(4) + 0.0)})"
        clauses.append(clause)
    if checks and checks.nominal_friction_stop:
        clauses.append(f"the loop is too soft: {checks.nominal_friction_stop.describe()}")
    return "; ".join(clauses)


def servo_impedance(arm: Arm, date: str = "2023-08") -> Array:
    """Return each joint's stiffness and damping under the dVRK's stock position servo.

    Args:
        arm: The arm, whose tool's coupling maps the servo's gains to the joints.
        date: The version of the stock gains: "2021-01", "2021-12", "2023-02" or "2023-08".

    Returns:
        A (2, 7) array of stiffness in N m/rad and damping in N m s/rad (N/m and N s/m for the insertion).

    Raises:
        KeyError: There are no stock gains of that date.
    """
    gains = STOCK_SERVOS[date].in_joint_space(arm.parameters.instrument)
    return np.array([np.diag(gains["kp"]), np.diag(gains["kd"])])


def stiffness_warning(arm: Arm, impedance: Array) -> str:
    """Return a warning if a loop has more stiffness or damping than any stock position servo of the dVRK.

    Real arms have flexible modes that the recorded data do not show. Gains above those that the dVRK has shipped are
    untested against those modes, and so are a risk.

    Args:
        arm: The arm that is controlled. One that does not stand for a real PSM, such as the built-in
            arm 'blender', gets no warning.
        impedance: The loop's stiffness and damping, of shape (2, 7), as in `Response.impedance`.

    Returns:
        A sentence that lists each value that is more than 2% above the largest stock one, or an empty string.
    """
    stock_maximum = np.max([servo_impedance(arm, date) for date in STOCK_SERVOS], axis=0)
    beyond = [
        f"{JOINT_NAMES[j]} has {impedance[i, j]:.4g} {impedance_units(j)[i]}, against {stock_maximum[i, j]:.4g}"
        for j, i in np.argwhere((impedance > 1.02 * stock_maximum).T)
    ]
    if not beyond or not is_real(arm):
        return ""
    return (
        "The loop is stiffer than any that the dVRK has shipped. Its stiffness or damping exceeds the largest of "
        f"the stock position servos: {'; '.join(beyond)}."
    )


def impedance_units(joint: int) -> tuple[str, str]:
    """Return the units of a joint's stiffness and damping.

    Args:
        joint: The joint's index, from 0 to 6.

    Returns:
        "N m/rad" and "N m s/rad", or "N/m" and "N s/m" for the insertion.
    """
    return f"{EFFORT_UNITS[joint]}/{JOINT_UNITS[joint]}", f"{EFFORT_UNITS[joint]} s/{JOINT_UNITS[joint]}"


@lru_cache(maxsize=8)
def _frequencies(dt: float, count: int) -> Array:
    """Return `count` log-spaced frequencies, in Hz, for a loop whose period is `dt` seconds.

    They end just past the Nyquist frequency, where a sampled loop's Nyquist curve meets the real axis.
    """
    return np.geomspace(LOWEST_FREQUENCY, 0.502 / dt, count)


@lru_cache(maxsize=32)
def _fourier_basis(dt: float, count: int, stride: int, times: int) -> Complex:
    """Return the (times, count) matrix exp(-2 pi i f t) of a Fourier transform.

    The frequencies f are `_frequencies(dt, count)`, in Hz. The times t start at 0, and are `stride` * `dt` seconds
    apart.
    """
    return np.exp(-2j * np.pi * dt * np.outer(stride * np.arange(times), _frequencies(dt, count)))


def _fourier_transform(dt: float, count: int, signals: Sequence[Array]) -> Complex:
    """Return the Fourier transforms of `signals`, with shape (count, columns, number of signals).

    Each signal has shape (ticks, columns), with ticks `dt` seconds apart. The frequencies are `_frequencies(dt,
    count)`. The signals must have nearly died away. The last third of each is tapered to zero, so that its end leaves
    no ripple in the spectrum.

    For speed, the signals are cut into blocks of `_BLOCK_TICKS` ticks. Every block is multiplied by the same Fourier
    matrix, which stays in the cache. Each block's result is then shifted in phase by the block's start time.
    """
    blocks = -(-max(map(len, signals)) // _BLOCK_TICKS)
    faded = np.zeros((signals[0].shape[1], len(signals), blocks * _BLOCK_TICKS))
    for k, signal in enumerate(signals):
        faded[:, k, : len(signal)] = signal.T * _taper(len(signal))
    block_spectra = (faded.reshape(-1, _BLOCK_TICKS) @ _fourier_basis(dt, count, 1, _BLOCK_TICKS).view(float)).view(
        complex
    )
    shifts = _fourier_basis(dt, count, _BLOCK_TICKS, 2 ** blocks.bit_length())[:blocks]
    spectra = (block_spectra.reshape(-1, blocks, count) * shifts).sum(axis=1)
    return np.ascontiguousarray(spectra.T).reshape(-1, *faded.shape[:2])


@lru_cache(maxsize=64)
def _taper(count: int) -> Array:
    """Return `count` weights that fade out a signal: 1 for the first two thirds, then falling smoothly to 0."""
    return np.asarray(np.sin(np.pi / 2 * np.linspace(3, 0, count).clip(0, 1)) ** 2)
