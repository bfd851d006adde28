"""Everything that decides a run, resolved from names and files and checked before anything moves."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...common.errors import InputError
from ...common.schema import Schema
from ...controllers import BaseGains, Controller, GainsFile, load_controller
from ...controllers.gains import TunedFor
from ...controllers.loading import controller_name
from ...files.python import source_hashes
from ...models import Arm, Calibration, load_arm, load_calibration
from ...scenarios import Scenario, Trajectory, World, load_scenario
from ...scenarios.loading import scenario_content
from ...scenarios.planning.compensation import compensate as shaped
from ...scenarios.planning.feasibility import telling_rows
from ..plant.drives import check_world, substeps_for
from ..plant.engine import ArmSetup
from ..plant.imperfections import Imperfections
from ..stored.result import Run
from .monitor import SafetyLimits

ArmLike = Arm | str | Path
_MOST_TICKS_PICKLED = 400_000
_WORLD_ON_A_REAL_ARM = (
    "On a real arm, the world is taken on trust: for the path, the way to its start and the rehearsal."
)


class GainChange(Schema):
    """New gains in the middle of a run, as from a slider."""

    tick: int
    """The number of the first control tick that has them, counted from 0."""
    gains: dict[str, Any]


@dataclass(frozen=True)
class Experiment:
    """A scenario, a controller and an arm, with every setting. Make one with `of`, and run it with `execute`."""

    scenario: Scenario
    controller: str | type[Controller]
    gains: Mapping[str, Any]
    """Those that differ from the controller's defaults."""
    arm: Arm
    """The simulated truth, before `imperfections`."""
    model: Arm
    """What the controller believes, and what the path is planned for."""
    control_rate: float = 1000.0
    imperfections: Imperfections = field(default_factory=Imperfections)
    safety: SafetyLimits = field(default_factory=SafetyLimits)
    calibration: Calibration | None = None
    """Tells where the true tip is. On mujoco that is also the tool that touches; elsewhere the run is the same."""
    compensation: Calibration | None = None
    """Shapes the reference, so that the true tip follows the path."""
    scene: Mapping[str, Any] | None = None
    """If it is one arm of a scene: that arm's `name`, and the scene's `file` and whole `world`."""
    gain_changes: tuple[GainChange, ...] = ()
    """In the order of their ticks. They are for repeating a run in which the gains were changed."""

    @classmethod
    def of(
        cls,
        scenario: Scenario | str | Path,
        controller: str | type[Controller] | None = None,
        *,
        arm: ArmLike | None = None,
        model: ArmLike | None = None,
        gains: BaseGains | GainsFile | Mapping[str, Any] | str | Path | None = None,
        control_rate: float | None = None,
        imperfections: Imperfections | None = None,
        safety: SafetyLimits | None = None,
        world: World | None = None,
        calibration: Calibration | str | Path | None = None,
        compensate: Calibration | str | Path | None = None,
    ) -> "Experiment":
        """What is not given comes from the gains file; failing that: computed-torque, 1 kHz, and the usual arm.

        A `world` is added to the scenario's.
        """
        stored = GainsFile.read(gains) if isinstance(gains, str | Path) else gains
        if not isinstance(stored, GainsFile):
            stored = GainsFile(gains=dict(stored or {}))
        tuned = stored.tuned_for
        if isinstance(controller, Controller):
            raise InputError(
                f"Give the class {type(controller).__name__} itself, and not an instance: each run makes its own. "
                "Its settings go in gains=."
            )
        controller = controller or stored.controller or "computed-torque"
        if stored.controller and _short(stored.controller) != _short(controller):
            raise InputError(f"These gains are for the controller {stored.controller}, not {_short(controller)}.")
        scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        plant = _as_arm(arm or tuned.arm or scenario.usual_arm, tuned)
        imperfections = imperfections or Imperfections()
        if tuned.delay and "delay" not in imperfections.model_fields_set:
            imperfections = imperfections.replace(delay=tuned.delay)
        if world is not None:
            scenario = scenario.in_world(world)
        experiment = cls(
            scenario,
            controller_name(controller) if isinstance(controller, str) else controller,
            stored.gains,
            plant,
            plant if model is None else _as_arm(model, tuned),
            (tuned.control_rate or 1000.0) if control_rate is None else control_rate,
            imperfections,
            (safety or SafetyLimits()).among(scenario.whole_world()),
            None if calibration is None else load_calibration(calibration),
            None if compensate is None else load_calibration(compensate),
        )
        experiment.check_world()
        _ = experiment.full_gains  # so that bad input is refused here and now
        return experiment

    def check_world(self) -> None:
        """Refuse a world that this plant would start inside, or that its physics steps cannot bear."""
        if (path := self.trajectory).world:
            check_world(path.world, self.plant, path.q[:: len(path.t) // 200 + 1], self.dt)

    @cached_property
    def trajectory(self) -> Trajectory:
        """The planned reference, with any compensation."""
        return planned(self.scenario, self.model, self.control_rate, self.calibration, self.compensation)

    @property
    def is_planned(self) -> bool:
        """Whether its `trajectory` has been worked out yet. That of a `varied` scenario waits until it is needed."""
        return "trajectory" in vars(self)

    @cached_property
    def controller_class(self) -> type[Controller]:
        """The class that `controller` names."""
        return load_controller(self.controller)

    @cached_property
    def full_gains(self) -> BaseGains:
        """The controller's defaults, with `gains` in their place where given."""
        kind = self.controller_class
        try:
            defaults = kind.default_gains(self.model, self.dt)
        except Exception as error:
            advice = (
                "Give every gain a default, or make default_gains(cls, model, dt) a classmethod that returns Gains."
            )
            raise InputError(f"{kind.__name__} has no default gains ({error}). {advice}") from None
        return type(defaults).parse({**dict(defaults), **self.gains}, f"The gains of {_short(self.controller)}")

    @cached_property
    def plant(self) -> Arm:
        """The simulated truth, with the payload and the scaled masses and friction of `imperfections`."""
        return self.imperfections.applied_to(self.arm)

    @property
    def dt(self) -> float:
        """The control period, in seconds."""
        return 1 / self.control_rate

    @property
    def experiments(self) -> dict[str, "Experiment"]:
        """Itself under an empty name, so that code for the arms of a `ScenePlan` also serves one arm."""
        return {"": self}

    @property
    def first(self) -> "Experiment":
        """Itself, as the first of its `experiments`."""
        return self

    def with_experiments(self, alone: Mapping[str, "Experiment"]) -> "Experiment":
        """Return the plan that has these `experiments` instead, which is the only one of them."""
        return alone[""]

    def result_of(self, runs: Mapping[str, Run]) -> Run:
        """Return the result that has the run of each of its `experiments`, which is the only one."""
        return runs[""]

    def arm_setup(self) -> ArmSetup:
        """Return its arm, as a simulation starts it."""
        path = self.trajectory
        return ArmSetup(
            self.plant, path.q[0].copy(), path.dq[0].copy(), path.world, self.calibration, self.imperfections
        )

    def varied(self, **changes: Any) -> "Experiment":
        """A copy with some fields changed, which does not plan or load again what the changes leave alone."""
        copy = replace(self, **changes)
        for name, inputs in (
            ("trajectory", {"scenario", "model", "control_rate", "calibration", "compensation"}),
            ("controller_class", {"controller"}),
            ("full_gains", {"controller", "gains", "model", "control_rate"}),
        ):
            if not inputs & changes.keys():
                vars(copy)[name] = getattr(self, name)
        return copy

    def following(self, trajectory: Trajectory, **changes: Any) -> "Experiment":
        """`varied`, with a trajectory that was made by hand, and the very same gains whatever else changes."""
        copy = replace(self, **changes)
        vars(copy).update(trajectory=trajectory, controller_class=self.controller_class, full_gains=self.full_gains)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        """Another process loads a user's controller from its file for itself, and plans a long path again."""
        left_out = {"controller_class", "full_gains"}
        can_be_planned_again = not self.scene  # a scene has changed the path
        if self.is_planned and can_be_planned_again and len(self.trajectory.t) > _MOST_TICKS_PICKLED:
            left_out.add("trajectory")
        return {key: value for key, value in vars(self).items() if key not in left_out}

    def idle_settings(self, real_arm: bool = False) -> list[str]:
        """A sentence for each setting that has no effect, or not the one that was asked for."""
        flaws, parameters, notes = self.imperfections, self.arm.parameters, []
        if self.safety.contact_force != SafetyLimits().contact_force and not self.trajectory.world.tangible:
            notes.append("The limit on the contact force has no effect: there is no surface to touch.")
        if real_arm:
            usual = {"delay", *["seed"] * bool(self.scene)}  # a scene gives each arm a seed of its own
            asked = [
                key for key, value in flaws if value != Imperfections.model_fields[key].default and key not in usual
            ]
            asked += ["the world"] * bool(self.trajectory.world.pushes and not self.trajectory.world.tangible)
            notes += [_WORLD_ON_A_REAL_ARM] * self.trajectory.world.tangible
            return [*notes, *(f"On a real arm, {key} changes only the rehearsal." for key in asked)]
        step = self.dt / substeps_for(self.plant, self.dt) if flaws.delay else self.dt
        if abs((delay := round(flaws.delay / step) * step) - flaws.delay) > 0.05 * flaws.delay:
            outcome = f"is rounded to {delay * 1e3:.3g} ms" if delay else "has no effect"
            notes.append(f"The delay of {flaws.delay * 1e3:.3g} ms {outcome}: physics steps are {step * 1e3:.3g} ms.")
        if flaws.friction_scale != 1 and not parameters.has_friction:
            notes.append(f"friction_scale has no effect: the arm '{self.arm.name}' has no friction.")
        noisy = any(parameters.drives.velocity_noise)
        if flaws.noise_scale != 1 and not noisy:
            notes.append(f"noise_scale has no effect: the arm '{self.arm.name}' has no velocity noise.")
        if flaws.seed and not (flaws.velocity_noise or (noisy and flaws.noise_scale)):
            notes.append("The seed has no effect: nothing in this run is random.")
        return notes

    def settings(self) -> dict[str, Any]:
        """All of it as plain values, for run.json."""
        scenario, controller = scenario_content(self.scenario), controller_name(self.controller)
        optional = {
            "scene": self.scene,
            "steering_period": self.trajectory.steering_period,
            "source_hashes": source_hashes(controller, scenario["kind"]),
        }
        return {
            "scenario": scenario,
            "controller": controller,
            "mode": self.controller_class.mode,
            "gains": self.full_gains.model_dump(mode="json"),
            "control_rate": self.control_rate,
            "imperfections": self.imperfections.model_dump(mode="json"),
            "safety": self.safety.model_dump(mode="json"),
            "arm": self.arm.parameters.model_dump(mode="json"),
            "model": self.model.parameters.model_dump(mode="json"),
            "world": self.trajectory.world.model_dump(mode="json", exclude_none=True),
            "calibration": self.calibration and self.calibration.model_dump(mode="json"),
            "compensation": self.compensation and self.compensation.model_dump(mode="json"),
            **{key: value for key, value in optional.items() if value},
        }


def planned(
    scenario: Scenario, model: Arm, rate: float, calibration: Calibration | None, compensation: Calibration | None
) -> Trajectory:
    """The reference for an arm with these cables."""
    path = scenario.allowing_for(model, calibration, compensation).plan_any_effort(model, rate)
    if compensation:
        path = shaped(model, path, compensation)
    notes, tool = list(path.notes), model.parameters.instrument.name
    for used in filter(None, (calibration, compensation)):
        notes.append(used.beyond_range(path.q[telling_rows(model, path)]))
        if used.instrument not in ("", tool):
            notes.append(f"The calibration '{used.name}' is of a {used.instrument}, and the tool is a {tool}.")
    return replace(path, notes=tuple(filter(None, dict.fromkeys(notes))))


def _as_arm(arm: ArmLike, tuned: TunedFor) -> Arm:
    return arm if isinstance(arm, Arm) else load_arm(arm, tuned.instrument)


def _short(controller: str | type[Controller]) -> str:
    """A built-in's name, or a class's without its file."""
    if isinstance(controller, str):
        return controller.rpartition(":")[2].strip().lower().replace("_", "-")
    return _short(controller_name(controller))
