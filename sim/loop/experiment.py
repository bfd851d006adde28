"""The experiment: all that decides a run, resolved from names and files and checked before anything moves."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.limits import check_control_rate
from ...common.schema import Schema
from ...controllers import BaseGains, Controller, GainsFile, load_controller
from ...controllers.base import LookAhead
from ...controllers.gains import TunedFor
from ...controllers.loading import controller_name, short_controller_name
from ...files.python import source_hashes
from ...models import Arm, ArmParameters, Calibration, load_arm, load_calibration
from ...scenarios import Scenario, Trajectory, World, load_scenario
from ...scenarios.loading import scenario_content
from ...scenarios.planning.compensation import compensate as compensate_path
from ...scenarios.planning.feasibility import critical_rows
from ..keywords import with_keyword_advice
from ..plant.drives import check_world, substeps_for
from ..plant.engine import ArmSetup
from ..plant.imperfections import Imperfections
from ..stored.earlier_memory import MemoryLike, load_memory
from ..stored.memory import memory_checksum
from ..stored.result import Run
from .monitor import SafetyLimits

ArmLike = Arm | str | Path
"""The ways to give an arm: an `Arm`, a built-in name, or the path of an arm file."""
GainsLike = BaseGains | GainsFile | Mapping[str, Any] | str | Path
"""The types that can specify a controller's gains.

They may be an instance of the controller's `Gains` class, a `GainsFile`, the path of a gains file, or a dictionary of
values by the gain's name.
"""
CalibrationLike = Calibration | str | Path
"""The ways to give a model of the joint error that the arm's cable drives cause.

It may be a `Calibration`, the path of a calibration file, or the built-in name "berkeley".
"""
advise_on_run_keywords = with_keyword_advice(
    "To change a scenario's setting, use load_scenario(name, key=value). To set a gain, pass gains={'key': value}.",
    imperfections=Imperfections,
    safety=SafetyLimits,
)
"""The decorator that gives helpful errors for wrong keywords of `run`, `run_scene`, `Experiment.of` and `ScenePlan.of`.

An unknown keyword raises `KeywordError`, with advice on where that setting belongs. A value of `imperfections` or
`safety` that has the wrong class raises `InputError`.
"""
_MAX_TICKS_PICKLED = 400_000
"""The length of a trajectory, in control ticks, above which it is left out when its `Experiment` is pickled.

The process that unpickles the experiment plans the trajectory again.
"""
_WORLD_ON_A_REAL_ARM = (
    "On a real arm, the world (the surfaces and objects) is assumed to be as described. That description is used "
    "to check the path, to plan the move to its start, and in the rehearsal, which simulates the run beforehand."
)


class GainChange(Schema):
    """A change of the controller's gains in the middle of a run, as when the user moves a gain's slider."""

    tick: int
    """The number of the first control tick that has the new gains, counted from 0."""
    gains: dict[str, Any]
    """The values of all the controller's gains after the change, by the gain's name."""


@dataclass(frozen=True)
class Experiment:
    """A scenario, a controller and an arm, with every setting of a run.

    Make one with `Experiment.of`, and run it with `execute`.
    """

    scenario: Scenario
    """The motion that the arm must follow, with the surfaces, objects and external forces around it."""
    controller: str | type[Controller]
    """The controller: a built-in name, `file.py:Class`, or a subclass of `Controller`."""
    gains: Mapping[str, Any]
    """The gains that replace the controller's defaults, by name. `full_gains` has all the gains."""
    arm: Arm
    """The arm that is simulated, before `imperfections` are applied."""
    model: Arm
    """The controller's model of the arm, for which the trajectory is also planned."""
    control_rate: float = 1000.0
    """The rate of the control loop, in Hz."""
    imperfections: Imperfections = field(default_factory=Imperfections)
    """The delay, noise, payload and other ways in which the simulated plant differs from `arm`."""
    safety: SafetyLimits = field(default_factory=SafetyLimits)
    """The limits at which the safety monitor stops the run."""
    calibration: Calibration | None = None
    """The model of the cable-drive error that the arm has, or None for no such error.

    The cables make the joints' real positions differ from what the motors' encoders read. This model gives the tip's
    real position, the "true tip". On the `mujoco` backend the error also displaces the tool that touches surfaces and
    objects. On the other backends it does not change the simulated motion.
    """
    compensation: Calibration | None = None
    """The model of the cable-drive error that the planned reference is corrected for, or None for no correction.

    The cables make the joints' real positions differ from what the motors' encoders read. The reference is shifted so
    that the tip's real position follows the scenario's path.
    """
    scene: Mapping[str, Any] | None = None
    """A description of the scene of several arms that this experiment is part of, or None if the arm runs alone.

    It is a dictionary. "name" is this arm's name, "file" is the content of the scene file, and "world" is the scene's
    world.
    """
    gain_changes: tuple[GainChange, ...] = ()
    """The changes of gains to make during the run, in the order of their ticks. They serve to repeat a stored run."""
    memory: Mapping[str, Array] = field(default_factory=dict, repr=False, compare=False)
    """The arrays from an earlier run, by name, of which the controller gets a copy as its `initial_memory`."""

    @classmethod
    @advise_on_run_keywords
    def of(
        cls,
        scenario: Scenario | str | Path,
        controller: str | type[Controller] | None = None,
        *,
        arm: ArmLike | None = None,
        model: ArmLike | None = None,
        gains: GainsLike | None = None,
        control_rate: float | None = None,
        imperfections: Imperfections | None = None,
        safety: SafetyLimits | None = None,
        world: World | None = None,
        calibration: CalibrationLike | None = None,
        compensate: CalibrationLike | None = None,
        memory: MemoryLike | None = None,
    ) -> "Experiment":
        """Make an experiment from names, files or objects, plan its trajectory, and check it.

        A gains file also says which controller, arm, instrument, control rate and delay its gains are for. Those are
        the defaults for any of them that the arguments leave out.

        Args:
            scenario: The motion to follow: a `Scenario`, a built-in name such as "circle", a scenario file, a data
                file, or a run folder.
            controller: The controller: a built-in name such as "pid", `file.py:Class`, or a subclass of `Controller`
                (not an instance). The default is that of the gains file, or else "computed-torque".
            arm: The arm to simulate: an `Arm`, a name such as "blender" or "mtmr", or an arm file. The default is
                that of the gains file, or else the scenario's `usual_arm`, which for most is "blender".
            model: The controller's model of the arm, for which the trajectory is also planned. It is given as `arm` is,
                and by default is the same as `arm`.
            gains: The controller's gains: a dictionary by name, an instance of the controller's `Gains`, a `GainsFile`,
                or the path of a gains file. Any gain that is left out keeps the controller's default.
            control_rate: The rate of the control loop, in Hz, from 10 to 20,000. The default is that of the gains file,
                or else 1,000.
            imperfections: The delay, noise, payload and other ways in which the simulated plant differs from `arm`. By
                default there are none. Unless it sets a `delay`, that of the gains file applies.
            safety: The limits at which the safety monitor stops the run. The default is `SafetyLimits()`. Unless it
                sets a `contact_force`, that limit is 5 N, or 20 N among loose objects.
            world: Surfaces, objects and pushes to add to the scenario's own, in the arm's base frame.
            calibration: The model of the arm's cable-drive error: a `Calibration`, a calibration file, or "berkeley".
                The run then also shows where the true tip is. On `mujoco` the error moves the tool that touches the
                world. By default there is no such error.
            compensate: The model of the cable-drive error to correct for, given as `calibration` is. The reference is
                changed so that the true tip follows the path. By default there is no correction.
            memory: What a controller that learns from run to run starts from: an earlier `Run` or its folder, whose
                `final_memory` is taken, or a dictionary of arrays by name. By default the memory is empty.

        Returns:
            The experiment, ready for `execute`.

        Raises:
            LimitError: The path does not fit the arm's limits or the world.
            InputError: A name is unknown, a file or a setting is invalid, the gains are for another controller, or the
                world cannot be simulated.
        """
        if control_rate is not None:
            check_control_rate(control_rate)
        gains_file = GainsFile.read(gains) if isinstance(gains, str | Path) else gains
        if not isinstance(gains_file, GainsFile):
            gains_file = GainsFile(gains=dict(gains_file or {}))
        tuned_for = gains_file.tuned_for
        if isinstance(controller, Controller):
            raise InputError(
                f"Give the class {type(controller).__name__} itself as the controller, and not an instance: each "
                "run makes its own. Pass its settings in the argument `gains`."
            )
        controller = controller or gains_file.controller or "computed-torque"
        if gains_file.controller and short_controller_name(gains_file.controller) != short_controller_name(controller):
            raise InputError(
                f"These gains are for the controller {gains_file.controller}, not {short_controller_name(controller)}. "
                "Use that controller, or another gains file."
            )
        scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
        plant = _as_arm(arm or tuned_for.arm or scenario.usual_arm, tuned_for)
        imperfections = imperfections or Imperfections()
        if tuned_for.delay and "delay" not in imperfections.model_fields_set:
            imperfections = imperfections.replace(delay=tuned_for.delay)
        if world is not None:
            scenario = scenario.in_world(world)
        belief = plant if model is None else _as_arm(model, tuned_for)
        if belief.mechanism.kind != plant.mechanism.kind:
            raise InputError(
                f"The arm '{plant.name}' is {plant.mechanism.with_article}, but the controller's model '{belief.name}' "
                f"is {belief.mechanism.with_article}. Give --arm and --model the same kind of arm."
            )
        if calibration is not None or compensate is not None:
            plant.parameters.required_instrument("A calibration of the cable-drive error")
        experiment = cls(
            scenario.for_arm(belief),
            controller_name(controller) if isinstance(controller, str) else controller,
            gains_file.gains,
            plant,
            belief,
            (tuned_for.control_rate or 1000.0) if control_rate is None else control_rate,
            imperfections,
            (safety or SafetyLimits()).for_arm(plant).for_world(scenario.whole_world()),
            None if calibration is None else load_calibration(calibration),
            None if compensate is None else load_calibration(compensate),
        )
        experiment.check_world()
        _ = experiment.full_gains  # parse the gains now, so that bad ones are refused before the run
        if memory is None:
            return experiment
        arrays, notes = load_memory(memory, experiment.settings())
        path = experiment.trajectory
        return experiment.following(replace(path, notes=(*path.notes, *notes)), memory=arrays)

    def check_world(self) -> None:
        """Check that the plant can be simulated in the trajectory's world.

        Raises:
            InputError: The fingertips would start inside a surface, or a surface is too stiff or too strongly damped
                for the physics step.
        """
        path = self.trajectory
        if path.world:
            check_world(path.world, self.plant, path.q[:: len(path.t) // 200 + 1], self.dt)

    @cached_property
    def trajectory(self) -> Trajectory:
        """The reference trajectory, planned from `scenario` the first time that this property is read.

        If `compensation` is set, the trajectory is corrected for that model of the cable-drive error.
        """
        return plan_reference(self.scenario, self.model, self.control_rate, self.calibration, self.compensation)

    @property
    def is_planned(self) -> bool:
        """Whether `trajectory` has been planned yet. A copy from `varied` may put off planning until first use."""
        return "trajectory" in vars(self)

    @cached_property
    def controller_class(self) -> type[Controller]:
        """The subclass of `Controller` that `controller` names."""
        return load_controller(self.controller)

    @cached_property
    def full_gains(self) -> BaseGains:
        """The values of all the controller's gains: its defaults for this model and rate, overridden by `gains`."""
        controller_class = self.controller_class
        try:
            defaults = controller_class.default_gains(self.model, self.dt)
        except Exception as error:
            advice = (
                "Give every gain a default value in the controller's Gains class, or make default_gains(cls, "
                "model, dt) a classmethod that returns a Gains instance."
            )
            raise InputError(f"{controller_class.__name__} has no default gains ({error}). {advice}") from None
        return type(defaults).parse(
            {**dict(defaults), **self.gains}, f"The gains of {short_controller_name(self.controller)}"
        )

    @cached_property
    def plant(self) -> Arm:
        """The simulated plant: `arm` with the payload and the scaled masses and friction of `imperfections`."""
        return self.imperfections.applied_to(self.arm)

    @property
    def dt(self) -> float:
        """The control period, in seconds."""
        return 1 / self.control_rate

    @property
    def experiments(self) -> dict[str, "Experiment"]:
        """The dictionary `{"": self}`, which gives this experiment under the empty name of a single arm.

        A `ScenePlan` has the same attribute, with an experiment for each of its arms. So code can treat both classes
        alike.
        """
        return {"": self}

    @property
    def first(self) -> "Experiment":
        """This experiment itself.

        `ScenePlan.first` is the experiment of a scene's first arm. This property lets code treat both classes alike.
        """
        return self

    def with_experiments(self, alone: Mapping[str, "Experiment"]) -> "Experiment":
        """Return `alone[""]`, the experiment to use in place of this one.

        `ScenePlan.with_experiments` replaces the experiments of a scene's arms. This method lets code treat both
        classes alike.

        Args:
            alone: A dictionary with one experiment under "", which is the name of a single arm.

        Returns:
            The experiment in that dictionary.
        """
        return alone[""]

    def result_of(self, runs: Mapping[str, Run]) -> Run:
        """Return `runs[""]`, the `Run` that `execute` gives as the result of this experiment.

        `ScenePlan.result_of` combines the runs of a scene's arms. This method lets code treat both classes alike.

        Args:
            runs: A dictionary with one run under "", which is the name of a single arm.

        Returns:
            The run in that dictionary.
        """
        return runs[""]

    def new_controller(self, look_ahead: LookAhead | None = None, gains: BaseGains | None = None) -> Controller:
        """Make an instance of the controller, with its own copy of `memory`. It has not been reset yet.

        Args:
            look_ahead: The function from which the controller's `reference_ahead` gets the coming reference.
            gains: The controller's gains. The default is `full_gains`.

        Returns:
            The new controller.
        """
        controller = self.controller_class(self.model, self.dt, self.full_gains if gains is None else gains)
        controller._look_ahead = look_ahead
        if self.memory:
            controller.initial_memory = {name: array.copy() for name, array in self.memory.items()}
        return controller

    def arm_setup(self) -> ArmSetup:
        """Return the settings from which a simulation builds this arm, at the start of the trajectory."""
        path = self.trajectory
        return ArmSetup(
            self.plant, path.q[0].copy(), path.dq[0].copy(), path.world, self.calibration, self.imperfections
        )

    def varied(self, **changes: Any) -> "Experiment":
        """Return a copy with some fields changed, without planning or loading again what the changes do not affect.

        Args:
            **changes: New values for fields of `Experiment`. Unlike the arguments of `of`, they are neither resolved
                from names nor checked.

        Returns:
            The changed copy.
        """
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
        """Return a copy that follows a given trajectory in place of the planned one.

        Args:
            trajectory: The reference to follow, with one sample for each control period.
            **changes: New values for other fields, as for `varied`.

        Returns:
            The changed copy. It keeps this experiment's `controller_class` and `full_gains`, whatever else changes.
        """
        copy = replace(self, **changes)
        vars(copy).update(trajectory=trajectory, controller_class=self.controller_class, full_gains=self.full_gains)
        return copy

    def __getstate__(self) -> dict[str, Any]:
        """Return the attributes to pickle, without the cached `controller_class` and `full_gains`.

        A trajectory of more than `_MAX_TICKS_PICKLED` ticks is left out too, unless the arm is in a scene. The process
        that unpickles the experiment computes each missing attribute again when it is first used.
        """
        left_out = {"controller_class", "full_gains"}
        can_be_planned_again = not self.scene  # a scene changes the path after it is planned
        if self.is_planned and can_be_planned_again and len(self.trajectory.t) > _MAX_TICKS_PICKLED:
            left_out.add("trajectory")
        return {key: value for key, value in vars(self).items() if key not in left_out}

    def idle_settings(self, real_arm: bool = False) -> list[str]:
        """Describe each setting that has no effect, or not quite the effect that was asked for.

        Args:
            real_arm: Whether the run is on a real arm, where the imperfections and the world cannot be simulated.

        Returns:
            A note for each such setting.
        """
        imperfections = self.imperfections
        parameters = self.arm.parameters
        notes: list[str] = []
        if self.safety.contact_force != SafetyLimits().contact_force and not self.trajectory.world.tangible:
            notes.append("The limit on the contact force has no effect: there is no surface to touch.")
        if real_arm:
            exempt = {"delay", "seed"} if self.scene else {"delay"}  # a scene gives each arm a seed of its own
            fields = Imperfections.model_fields
            changed = [key for key, value in imperfections if value != fields[key].default and key not in exempt]
            if self.trajectory.world.tangible:
                notes.append(_WORLD_ON_A_REAL_ARM)
            elif self.trajectory.world.pushes:
                changed.append("the world")
            return [
                *notes,
                *(
                    f"On a real arm, {key} changes only the rehearsal, which is the simulation before the real run."
                    for key in changed
                ),
            ]
        step = self.dt / substeps_for(self.plant, self.dt) if imperfections.delay else self.dt
        delay = round(imperfections.delay / step) * step
        if abs(delay - imperfections.delay) > 0.05 * imperfections.delay:
            outcome = f"is rounded to {delay * 1e3:.3g} ms" if delay else "has no effect"
            requested_ms = imperfections.delay * 1e3
            notes.append(
                f"The delay of {requested_ms:.3g} ms {outcome}: physics steps are {step * 1e3:.3g} ms, and a "
                "simulated delay is a whole number of steps."
            )
        if imperfections.friction_scale != 1 and not parameters.has_friction:
            notes.append(f"friction_scale has no effect: the arm '{self.arm.name}' has no friction.")
        noisy = any(parameters.drives.velocity_noise)
        if imperfections.noise_scale != 1 and not noisy:
            notes.append(f"noise_scale has no effect: the arm '{self.arm.name}' has no velocity noise.")
        if imperfections.seed and not (imperfections.velocity_noise or (noisy and imperfections.noise_scale)):
            notes.append("The seed has no effect: nothing in this run is random.")
        return notes

    def settings(self) -> dict[str, Any]:
        """Return all of the experiment's settings, as plain values for run.json."""
        scenario = scenario_content(self.scenario)
        controller = controller_name(self.controller)
        optional = {
            "scene": self.scene,
            "steering_period": self.trajectory.steering_period,
            "initial_memory": memory_checksum(self.memory),
            "source_hashes": source_hashes(self.controller, scenario["kind"]),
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
            "calibration": self.calibration.model_dump(mode="json") if self.calibration else None,
            "compensation": self.compensation.model_dump(mode="json") if self.compensation else None,
            **{key: value for key, value in optional.items() if value},
        }


def plan_reference(
    scenario: Scenario, model: Arm, rate: float, calibration: Calibration | None, compensation: Calibration | None
) -> Trajectory:
    """Plan and return the reference trajectory of `scenario` for the arm `model`, sampled at `rate` Hz.

    `calibration` and `compensation` are models of the joint error that the cable drives cause, or None. `calibration`
    is the error that the arm really has. `compensation` is the error that the trajectory is corrected for.

    The trajectory gets a note if it leaves the joint range over which either model was recorded. It also gets a note if
    either model is for another instrument than the arm's.
    """
    path = scenario.with_cable_allowance(model, calibration, compensation).plan_any_effort(model, rate)
    if compensation:
        path = compensate_path(model, path, compensation)
    notes = list(path.notes)
    for used in filter(None, (calibration, compensation)):
        tool = model.instrument.name
        notes.append(used.beyond_range(path.q[critical_rows(model, path)]))
        if used.instrument not in ("", tool):
            notes.append(
                f"The calibration '{used.name}' is of a {used.instrument}, and the tool is a {tool}, so its model "
                "of the cable-drive error may not apply."
            )
    return replace(path, notes=tuple(filter(None, dict.fromkeys(notes))))


def _as_arm(arm: ArmLike, tuned_for: TunedFor) -> Arm:
    """Return `arm` itself if it is an `Arm`, or else load the arm that it names or describes.

    `tuned_for` says what the controller's gains were tuned for. If it names an instrument, the loaded arm gets that
    instrument. An `arm` of an unsuitable type raises `InputError`.
    """
    if not isinstance(arm, Arm | ArmParameters | str | os.PathLike):
        raise InputError(
            f"An arm must be a name, a file or an Arm object; got {type(arm).__name__}. For `arm` and `model`, give a "
            "built-in name such as 'blender', or the path of an arm file."
        )
    return arm if isinstance(arm, Arm) else load_arm(arm, tuned_for.instrument)
