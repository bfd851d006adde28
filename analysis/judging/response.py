"""A control loop's responses and margins, measured on the simulated arm."""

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
from ...models.geometry import EFFORT_UNITS, HOME, JOINT_UNITS, SIZE
from ...scenarios import Circle, Scenario, Step, fit_scenario, load_scenario
from ...sim import Experiment
from ...sim.loop import backend_for, simulated_backend
from .margins import NONE_LEFT, Crossings, Margins, Requirements, StepFigures, crossings
from .probing import LONGEST, Answer, Probe, Unstable, in_free_space
from .shakedown import FRICTION_SPREAD, Failure, Shakedown, shake_down

POSES = (HOME, (0.5, 0.7, 0.22, 1.0, 0.6, -0.6, 0.5), (-0.5, -0.7, 0.07, -1.0, -0.6, 0.6, 0.0))
"""Home; tilted with the tool far in; and tilted the other way with it far out. Yaw's inertia spans a factor of two."""
LOWEST_FREQUENCY = 0.3
_ROUGH, _FINE = 100, 300
"""How many frequencies."""
_BLOCK = 100
"""Ticks."""
_ROOM = 0.005 * SIZE

Grade = Literal["robust", "marginal", "unstable"]
Scenarios = Sequence[Scenario | str | Path] | Mapping[str, Scenario]


@dataclass(frozen=True)
class PoseResponse:
    """The loop about one pose. If it is unstable, that is all that is known."""

    pose: Array
    dt: float
    unstable: Unstable | None = None
    frequency: Array = field(default_factory=lambda: np.empty(0))
    """Hz."""
    sensitivity: Complex = field(default_factory=lambda: np.empty((0, 7, 7), complex))
    steps: Sequence[Array] = ()
    """Each joint's position after its reference steps, as a share of the step."""
    pulses: Sequence[Answer] = ()
    servo: dict[str, Array] | None = None
    """In position mode, the gains that turn a command into an effort."""
    peaks: Array | None = None
    """Of each joint's own sensitivity, if `frequency` is too coarse for a sharp resonance."""

    @cached_property
    def crossings(self) -> Crossings:
        """Each joint's margins and crossover frequency."""
        return crossings(self.frequency, self.sensitivity, rough=len(self.frequency) == _ROUGH)

    @cached_property
    def step_figures(self) -> list[StepFigures]:
        """Each joint's overshoot, rise time and settling time."""
        return [StepFigures.of(position, self.dt) for position in self.steps]

    @cached_property
    def margins(self) -> list[Margins]:
        """For each joint."""
        if self.unstable:
            return [NONE_LEFT] * 7
        peaks = abs(self.own_sensitivity).max(axis=0) if self.peaks is None else self.peaks
        overshoots = [step.overshoot_percent for step in self.step_figures]
        rows = np.transpose([*self.crossings[:3], peaks, overshoots, self.crossings.downward_gain_margin]).tolist()
        return [Margins(*row).with_downward(downward) for *row, downward in rows]

    @property
    def own_sensitivity(self) -> Complex:
        """(frequencies, 7): each joint's, with the other loops closed. One minus it is the closed loop."""
        return self.sensitivity.diagonal(axis1=1, axis2=2)

    def curves(self) -> dict[str, Any]:
        """As plain values; gains are ratios, with a row for each frequency and a column for each joint."""
        own, shown = (
            self.own_sensitivity,
            {"pose": self.pose, "stable": not self.unstable, "frequency_hz": self.frequency},
        )
        for name, curve in (("closed_loop", 1 - own), ("sensitivity", own)):
            shown |= {f"{name}_gain": abs(curve).round(5), f"{name}_phase_deg": np.angle(curve, deg=True).round(2)}
        return shown

    @cached_property
    def impedance(self) -> Array:
        """(2, 7): the stiffness and damping of the PID that best explains each joint's efforts; exact for a PID."""
        q, dq, command = (np.vstack([getattr(answer, key) for answer in self.pulses]) for key in ("q", "dq", "command"))
        integral = np.vstack([np.cumsum(answer.q, axis=0) - answer.q for answer in self.pulses])
        effort = command if self.servo is None else (command - q) @ self.servo["kp"] - dq @ self.servo["kd"]
        size = np.linalg.norm(signals := np.hstack([q, dq, integral]), axis=0) + 1e-300
        gains = np.linalg.lstsq(signals / size, -effort)[0] / size[:, None]
        return np.array([np.diag(gains[:7]), np.diag(gains[7:14])])


@dataclass(frozen=True)
class Response:
    """A loop's responses about several poses, and the verdict on them."""

    experiment: Experiment
    poses: Sequence[PoseResponse]
    requirements: Requirements
    shakedown: Shakedown = field(default_factory=Shakedown)
    """Empty if the linear loop is unstable."""

    @cached_property
    def joints(self) -> list[Margins]:
        """For each joint, the worst over the poses."""
        return [Margins.worst(margins) for margins in zip(*(pose.margins for pose in self.poses), strict=True)]

    @property
    def margins(self) -> Margins:
        """The worst of any joint in any pose."""
        return Margins.worst(self.joints)

    @property
    def unstable(self) -> Unstable | None:
        """The first instability of the linear loop, if any."""
        return next((pose.unstable for pose in self.poses if pose.unstable), None)

    @property
    def grade(self) -> Grade:
        """Robust if nothing fails and all `requirements` are met, and marginal if the loop is only stable."""
        return grade_of(fault(self.unstable, self.shakedown.failure), self.requirements, self.margins, self.shakedown)

    @property
    def covers(self) -> str:
        """What was tried, as a sentence."""
        return coverage(len(self.poses), None if self.unstable else self.shakedown)

    @property
    def impedance(self) -> Array:
        """(2, 7): each joint's largest stiffness and damping over the poses."""
        return np.asarray(np.max([pose.impedance for pose in self.poses], axis=0))

    @property
    def verdict(self) -> str:
        """The grade, the margins and what they cover, in sentences."""
        if found := fault(self.unstable, self.shakedown.failure):
            linear = "" if self.unstable else f" Its linear loop hides that: {self.margins.in_words()}."
            return f"Unstable: {found}.{linear} Do not take these gains to hardware; `psmlab tune` looks for others."
        opening = "Robust on this arm as its file describes it."
        if self.grade == "marginal":
            opening = f"Marginal: {what_is_missed(self.requirements, self.joints, self.shakedown, self.poses)}."
        stiffness = stiffness_warning(self.experiment.plant, self.impedance)
        return f"{opening} At worst: {self.margins.in_words()}. {self.covers} {stiffness}".strip()


def measure_response(
    experiment: Experiment,
    poses: Sequence[ArrayLike] | None = None,
    *,
    requirements: Requirements | None = None,
    backend: str | None = None,
    scenarios: Scenarios | None = None,
    friction_spread: float = FRICTION_SPREAD,
) -> Response:
    """Judge the experiment's controller on its arm, at its rate and delay.

    It must finish the `scenarios`: by default the experiment's own, or the circle if that is only a step. The arm's
    friction is also tried at 1 +- `friction_spread` times the model's. The backend is fast by default, and mujoco
    if a scenario has objects.
    """
    if not 0 <= friction_spread < 1:
        raise InputError(f"friction_spread must be from 0 to under 1; got {friction_spread:g}.")
    arm, runs = experiment.plant, _runs(experiment, scenarios)
    backend = backend or backend_for(
        max((run.trajectory.world for run in runs.values()), key=lambda w: len(w.objects)), "fast"
    )
    chosen = standard_poses(arm) if poses is None else [joint_array(pose, "A pose") for pose in poses]
    for pose in chosen:
        if (
            (excess := arm.describe_excess(pose))
            or (pose > arm.upper - _ROOM).any()
            or (pose < arm.lower + _ROOM).any()
        ):
            raise LimitError(f"A pose must leave each joint room to move: {excess or 'one is on its limit'}.")
    linear = Response(
        experiment, [measure_pose(experiment, pose, backend) for pose in chosen], requirements or Requirements()
    )
    if linear.unstable:
        return linear
    return replace(
        linear,
        shakedown=shake_down(
            experiment, dict(enumerate(chosen, 1)), runs, partial(simulated_backend, backend), friction_spread
        ),
    )


def _runs(experiment: Experiment, scenarios: Scenarios | None) -> dict[str, Experiment]:
    if not scenarios and type(experiment.scenario) is Step and not experiment.trajectory.world:
        experiment, scenarios = in_free_space(experiment), [fit_scenario(experiment.model, Circle())]
    if not scenarios:
        return {experiment.scenario.short_name(): experiment}
    runs = {name: experiment.varied(scenario=scenario) for name, scenario in named(scenarios).items()}
    for run in runs.values():
        run.check_world()
    return runs


def named(scenarios: Scenarios) -> dict[str, Scenario]:
    """Each loaded, under a name of its own."""
    if isinstance(scenarios, Mapping):
        return dict(scenarios)
    found: dict[str, Scenario] = {}
    for given in [scenarios] if isinstance(scenarios, str | Path | Scenario) else scenarios:
        name = given.short_name() if isinstance(given, Scenario) else Path(given).name
        name += f" ({len(found) + 1})" * (name in found)
        found[name] = given if isinstance(given, Scenario) else load_scenario(given)
    return found


def standard_poses(arm: Arm) -> list[Array]:
    """`POSES`, within the limits of this arm's tool."""
    return list(away_from_limits(arm, np.array(POSES)))


def away_from_limits(arm: Arm, q: Array) -> Array:
    """The nearest joints about which there is room to measure."""
    return np.asarray(q.clip(arm.lower + 2 * _ROOM, arm.upper - 2 * _ROOM))


def measure_pose(experiment: Experiment, pose: Array, backend: str = "fast", rough: bool = False) -> PoseResponse:
    """`rough` is for many plants: far quicker, but blind to slow poles.

    Its peak sensitivity and overshoot are as good. A sharp resonance can put its phase margin 5% off, and a gain margin
    that is far above 2 may be overstated.
    """
    try:
        with closing(Probe(experiment, pose, backend, rough)) as probe:
            pulses, efforts = zip(*probe.pulses(), strict=True)
            steps = probe.steps()
            if not rough:
                probe.check_poles(pulses)
    except Unstable as unstable:
        return PoseResponse(pose, experiment.dt, unstable.with_traceback(None))  # whose frames hold the whole probe
    frequency = _frequencies(probe.dt, _ROUGH if rough else _FINE)
    weight = np.sqrt(probe.inertia)  # makes the joints' efforts comparable
    sensitivity = _transform(probe.dt, len(frequency), efforts) * weight / weight[:, None]
    parameters = experiment.plant.parameters
    servo = parameters.servo.in_joint_space(parameters.instrument) if probe.positions else None
    own = [effort[:, joint, None] for joint, effort in enumerate(efforts)]
    peaks = abs(_transform(probe.dt, _FINE, own)).max(axis=(0, 1)) if rough else None
    return PoseResponse(pose, probe.dt, None, frequency, sensitivity, steps, pulses, servo, peaks)


def fault(unstable: Unstable | None, failure: Failure | None) -> str:
    """Why a loop is not stable, as a clause; or nothing."""
    return instability(unstable) if unstable else failure.in_words() if failure else ""


def grade_of(fault: str, requirements: Requirements, margins: Margins, shakedown: Shakedown) -> Grade:
    """The one rule of `response`, `tune` and the rehearsal."""
    return "unstable" if fault else "marginal" if requirements.missed(margins) or shakedown.unfinished else "robust"


def coverage(poses: int, shakedown: Shakedown | None) -> str:
    """What a verdict rests on, as a sentence; and another if a run strayed."""
    more = f"; and {shakedown.covers()}" if shakedown else ""
    strays = f" It is stable but soft: {shakedown.strays.in_words()}." if shakedown and shakedown.strays else ""
    strays *= not (shakedown and shakedown.unfinished)
    return f"This covers the linear loop at rest in {poses} pose{'s' * (poses > 1)}{more}.{strays}"


def instability(unstable: Unstable) -> str:
    """Which joint is unstable and how, as a clause."""
    how = "does not die away" if unstable.seconds > LONGEST - 0.5 else "grows"
    if unstable.rate:
        how = f"grows slowly, by a pole at +{unstable.rate:.2g}/s"
    return f"with no friction to hide it, a small disturbance of {JOINT_NAMES[unstable.joint]} {how}"


def what_is_missed(
    requirements: Requirements,
    joints: Sequence[Margins],
    shakedown: Shakedown | None = None,
    poses: Sequence[PoseResponse] = (),
) -> str:
    """Which joints miss which requirement and by how much, and any run that was not finished, as a clause.

    With the `poses` that the `joints` are the worst of, it also says where.
    """
    clauses = []
    for missed in requirements.shortfalls(NONE_LEFT):
        shortfalls = [requirements.shortfalls(margins)[missed] for margins in joints]
        if not (names := [name for name, shortfall in zip(JOINT_NAMES, shortfalls, strict=True) if shortfall > 0]):
            continue
        worst = int(np.argmax(shortfalls))
        who = "every joint" if len(names) == 7 else ", ".join(names)
        which = "which" if len(names) == 1 else f"of which {JOINT_NAMES[worst]}"
        clause = f"the {missed} is missed by {who}, {which} has {requirements.figure_beside(missed, joints[worst])}"
        if poses:
            k = int(np.argmax([requirements.shortfalls(pose.margins[worst])[missed] for pose in poses]))
            clause += f" in pose {k + 1} (joints {', '.join(f'{x:.3g}' for x in poses[k].pose.round(4) + 0.0)})"
        clauses.append(clause)
    soft = [f"it is too soft: {shakedown.unfinished.in_words()}"] if shakedown and shakedown.unfinished else []
    return "; ".join([*clauses, *soft])


def servo_impedance(arm: Arm, date: str = "2023-08") -> Array:
    """(2, 7): each joint's stiffness and damping under the dVRK's stock servo."""
    gains = STOCK_SERVOS[date].in_joint_space(arm.parameters.instrument)
    return np.array([np.diag(gains["kp"]), np.diag(gains["kd"])])


def stiffness_warning(arm: Arm, impedance: Array) -> str:
    """Real arms have flexible modes that no recording shows, so gains beyond all experience are a risk."""
    most = np.max([servo_impedance(arm, date) for date in STOCK_SERVOS], axis=0)
    beyond = [
        f"{JOINT_NAMES[j]} has {impedance[i, j]:.4g} {impedance_units(j)[i]}, against {most[i, j]:.4g}"
        for j, i in np.argwhere((impedance > 1.02 * most).T)
    ]
    if not beyond or not is_real(arm):
        return ""
    return f"The loop is stiffer than any that the dVRK has shipped: {'; '.join(beyond)}."


def impedance_units(joint: int) -> tuple[str, str]:
    """Those of a joint's stiffness and of its damping."""
    return f"{EFFORT_UNITS[joint]}/{JOINT_UNITS[joint]}", f"{EFFORT_UNITS[joint]} s/{JOINT_UNITS[joint]}"


@lru_cache(maxsize=8)
def _frequencies(dt: float, count: int) -> Array:
    """Up to just past Nyquist's, where a sampled loop's curve meets the real axis."""
    return np.geomspace(LOWEST_FREQUENCY, 0.502 / dt, count)


@lru_cache(maxsize=32)
def _waves(dt: float, count: int, stride: int, times: int) -> Complex:
    """(times, frequencies): at every `stride`th tick."""
    return np.exp(-2j * np.pi * dt * np.outer(stride * np.arange(times), _frequencies(dt, count)))


def _transform(dt: float, count: int, signals: Sequence[Array]) -> Complex:
    """(frequencies, columns, signals), of ones that have nearly died away. Fading the last third leaves no ripple.

    Every block of ticks takes the same waves, which stay in the cache, and is then shifted to its own time.
    """
    blocks = -(-max(map(len, signals)) // _BLOCK)
    faded = np.zeros((signals[0].shape[1], len(signals), blocks * _BLOCK))
    for k, signal in enumerate(signals):
        faded[:, k, : len(signal)] = signal.T * _fading(len(signal))
    each = (faded.reshape(-1, _BLOCK) @ _waves(dt, count, 1, _BLOCK).view(float)).view(complex)
    shifts = _waves(dt, count, _BLOCK, 2 ** blocks.bit_length())[:blocks]
    spectra = (each.reshape(-1, blocks, count) * shifts).sum(axis=1)
    return np.ascontiguousarray(spectra.T).reshape(-1, *faded.shape[:2])


@lru_cache(maxsize=64)
def _fading(count: int) -> Array:
    return np.asarray(np.sin(np.pi / 2 * np.linspace(3, 0, count).clip(0, 1)) ** 2)
