"""The plan of a scene's run, which has an experiment for each arm in that arm's own base frame."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, about
from ...controllers import Controller
from ...models.maths.spatial import invert
from ...scenarios import (
    Endoscope,
    Scenario,
    SceneFile,
    World,
    load_scene,
)
from ..loop.experiment import ArmLike, CalibrationLike, Experiment, GainsLike, advise_on_run_keywords
from ..loop.monitor import SafetyLimits
from ..plant.imperfections import Imperfections
from ..plant.mujoco_arm import MujocoArm
from ..plant.simulation import Setup
from ..stored.earlier_memory import memory_of_arm
from ..stored.result import Run
from ..stored.scene_run import SceneRun
from .camera import Camera, wrists_named
from .randomisation import Randomisation
from .roles import roles_in, self_contained

SceneLike = SceneFile | Scenario | str | Path
"""The ways to give a scene: a `SceneFile`, a scenario for one arm, a built-in name, or the path of a file or a run."""


@dataclass(frozen=True)
class ScenePlan:
    """The settings of a scene's run: where the arms stand, their world, and an `Experiment` for each.

    Make one with `ScenePlan.of`, and run it with `execute`. All of its trajectories take the same time, so an arm that
    is done early stands still.
    """

    file: SceneFile
    """The content of the scene file. If the file describes no endoscope, a default one has been added."""
    world: World
    """All the surfaces and objects of the scene, in the scene's frame: its own, and those of each arm's scenario."""
    experiments: Mapping[str, Experiment]
    """The experiment of each arm, in that arm's own base frame, by the arm's name."""

    @classmethod
    @advise_on_run_keywords
    def of(
        cls,
        scene: SceneLike,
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
        memory: SceneRun | str | Path | None = None,
        each: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> Self:
        """Load a scene, plan the trajectory of each arm, and check them.

        A setting that is left out keeps the value that the scene gives each arm.

        Args:
            scene: A `SceneFile`, "handover", a scene file or a scene's run folder; or any scenario, as a scene with one
                arm.
            controller: The controller for every arm, in place of those that the scene names.
            arm: The arm to simulate in place of each one of the scene: an `Arm`, a name or an arm file.
            model: The model of the arm that every controller uses: an `Arm`, a name or an arm file. By default each
                controller's model is the arm that it controls.
            gains: Every controller's gains: a dictionary by name, an instance of its `Gains`, or a gains file.
            control_rate: The rate of the control loop, in Hz. The default is that of the gains files, or else 1,000.
            imperfections: The delay, noise and other imperfections of every arm. Each arm's random seed is the given
                seed plus the arm's index in the scene, so that the arms' noise differs.
            safety: The limits at which the safety monitor stops the run. The default is `SafetyLimits()`.
            world: Surfaces and objects to add to the scene's own, in the scene's frame.
            calibration: Every arm's cable-drive error: a `Calibration`, a calibration file, or "berkeley".
            compensate: The cable-drive error that every arm's reference corrects for: a `Calibration`, a calibration
                file, or "berkeley".
            memory: An earlier run of the scene, or its folder. Each controller starts from the memory that it left
                there.
            each: Arguments of `Experiment.of` for single arms, by the arm's name, as in `{"PSM2": {"controller":
                "pid"}}`. They take precedence over all other settings.

        Returns:
            The plan, ready for `execute` or `Scene`.

        Raises:
            InputError: The scene or an arm's experiment is invalid, or the arms have different control rates.
        """
        file = self_contained(load_scene(scene), world)
        experiments: dict[str, Experiment] = {}
        overrides = {
            "controller": controller,
            "arm": arm,
            "model": model,
            "gains": gains,
            "control_rate": control_rate,
            "imperfections": imperfections,
            "safety": safety,
            "calibration": calibration,
            "compensate": compensate,
            "each": each,
        }
        world, roles = roles_in(file, overrides)
        for name, role in roles.items():
            settings: dict[str, Any] = {} if memory is None else {"memory": memory_of_arm(memory, name)}
            with about(name):
                experiments[name] = Experiment.of(role.scenario, **settings | role.settings)
                experiments[name].arm.parameters.required_instrument("A scene")
        if len({experiment.control_rate for experiment in experiments.values()}) > 1:
            raise InputError(
                "The arms' gains are for different control rates, but a scene has one control loop: "
                "give one control rate for all. Use --control-rate, or the argument `control_rate` in Python, in Hz."
            )
        default = _default_endoscope(file, world, experiments)
        if file.endoscope in (None, default):  # an older stored run has its default endoscope without this mark
            file = file.replace(endoscope=default.replace(viewpoint_only=True))
        return cls(file, world, {}).with_experiments(experiments)

    def with_experiments(self, alone: Mapping[str, Experiment]) -> Self:
        """Return a copy of the plan with other experiments.

        Args:
            alone: The experiment of each arm, by the arm's name. Each is put into the scene's world, and is made to
                stand still at its end until the last arm and the endoscope are done.

        Returns:
            The new plan.

        Raises:
            InputError: An arm would start inside a surface, or a surface is too stiff or too damped for the physics
                step.
        """
        ticks = max(len(experiment.trajectory.t) for experiment in alone.values())
        content = self.file.content()
        if waypoints := self.endoscope.waypoints:
            ticks = max(ticks, math.ceil(waypoints[-1].time / next(iter(alone.values())).dt - 1e-6) + 1)
        whole_world = self.world.model_dump(mode="json", exclude_none=True)
        in_scene: dict[str, Experiment] = {}
        for name, experiment in alone.items():
            path = experiment.trajectory
            world_in_base = self.world.moved(invert(self.bases[name]))
            path = replace(
                path.held_until(ticks), world=world_in_base.replace(pushes=path.world.pushes, shared=len(alone) > 1)
            )
            scene = {"name": name, "file": content, "world": whole_world}
            in_scene[name] = experiment.following(path, scene=scene, safety=experiment.safety.for_world(world_in_base))
            in_scene[name].check_world()
        return replace(self, experiments=in_scene)

    def result_of(self, runs: Mapping[str, Run]) -> SceneRun:
        """Combine the arms' runs into the result of the scene.

        Args:
            runs: The run of each arm, by the arm's name.

        Returns:
            The scene's run.
        """
        return SceneRun(dict(runs))

    def camera(
        self, names: Iterable[str] = (), randomisation: Randomisation | None = None, seed: int = 0, **optics: Any
    ) -> Camera:
        """Make a camera that renders this scene through its endoscope, and through any wrist cameras.

        Args:
            names: The cameras that will be asked for, as `Scene.view` names them. Both eyes are always there.
            randomisation: How much to vary the scene's looks and the cameras' poses, or None to vary nothing.
            seed: Seed for that variation.
            **optics: New values for any of the cameras' settings, such as `width`, `height` or `field_of_view`.

        Returns:
            The new camera.

        Raises:
            InputError: A name or a setting is invalid, or this machine cannot render.
        """
        arms = {name: (experiment.arm, self.bases[name]) for name, experiment in self.experiments.items()}
        wrists = wrists_named(names, self.file.arms, **optics)
        return Camera(arms, self.world, self.endoscope.replace(**optics), None, wrists, randomisation, seed)

    @cached_property
    def setup(self) -> Setup:
        """The settings from which the scene's simulation is built.

        The physics engine is always MuJoCo, because it is the only one that simulates collisions between tools.
        """
        arms = [
            experiment.arm_setup()._replace(base=self.bases[name], name=name)
            for name, experiment in self.experiments.items()
        ]
        return Setup(MujocoArm, self.first.dt, tuple(arms), self.world, self.endoscope)

    def __deepcopy__(self, _memo: Any) -> Self:
        return self

    @property
    def bases(self) -> dict[str, Array]:
        """The 4x4 pose of each arm's base frame, whose origin is its RCM, in the scene's frame, by the arm's name."""
        return {psm.name: psm.pose for psm in self.file.arms}

    @property
    def endoscope(self) -> Endoscope:
        """The endoscope's settings: the scene file's, or else a default that looks at the tools and the objects."""
        assert self.file.endoscope
        return self.file.endoscope

    @property
    def first(self) -> Experiment:
        """The experiment of the first arm."""
        return next(iter(self.experiments.values()))


AnyPlan = Experiment | ScenePlan
"""The settings of any run: an `Experiment` for one arm, or a `ScenePlan`."""
Result_co = TypeVar("Result_co", bound=Run | SceneRun, covariant=True)


class Plan(Protocol[Result_co]):
    """The interface shared by `Experiment` and `ScenePlan`, the two kinds of run settings that `execute` takes.

    Executing an `Experiment` gives a `Run`. Executing a `ScenePlan` gives a `SceneRun`.
    """

    def result_of(self, runs: Mapping[str, Run]) -> Result_co:
        """Return what `execute` gives its caller: a `Run` for a single arm, or a `SceneRun` for a scene.

        `runs` has the finished `Run` of each arm, by the arm's name.
        """


def _default_endoscope(file: SceneFile, world: World, experiments: Mapping[str, Experiment]) -> Endoscope:
    """Return an endoscope that looks at the middle of the fingertips' paths and any loose objects.

    It looks from beside the first arm.
    """
    points = [np.array([prop.center]) for prop in world.loose]
    for psm, experiment in zip(file.arms, experiments.values(), strict=True):
        points.append(experiment.model.fingertips(experiment.trajectory.q[::50]) @ psm.pose[:3, :3].T + psm.center)
    all_points = np.vstack(points)
    middle = (all_points.min(axis=0) + all_points.max(axis=0)) / 2
    heading = np.radians(file.arms[0].rotation[2])
    return Endoscope.looking_at(middle, side=(np.cos(heading), np.sin(heading), 0))
