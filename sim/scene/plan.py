"""Everything that decides a scene's run: an experiment for each arm, in that arm's own frame."""

import math
from collections.abc import Mapping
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
from ..loop.experiment import Experiment
from ..plant.mujoco_arm import MujocoArm
from ..plant.simulation import Setup
from ..stored.result import Run
from ..stored.scene_run import SceneRun
from .camera import Camera
from .roles import roles_in, self_contained

SceneLike = SceneFile | Scenario | str | Path


@dataclass(frozen=True)
class ScenePlan:
    """Make one with `of`. All of its trajectories take the same time: an arm that is done early stands still."""

    file: SceneFile
    """With an endoscope."""
    world: World
    """In the scene's frame, with all that the arms' scenarios bring."""
    experiments: Mapping[str, Experiment]

    @classmethod
    def of(cls, scene: SceneLike, controller: str | type[Controller] | None = None, **settings: Any) -> Self:
        """`controller`, and any other arguments of `Experiment.of`, replace those of every arm.

        `each` may give some for one arm alone, by its name.
        """
        file, alone = self_contained(load_scene(scene), settings.pop("world", None)), dict[str, Experiment]()
        world, roles = roles_in(file, settings | {"controller": controller})
        for name, role in roles.items():
            with about(name):
                alone[name] = Experiment.of(role.scenario, **role.settings)
        if len({experiment.control_rate for experiment in alone.values()}) > 1:
            raise InputError("The arms' gains are for different control rates, and a scene has one loop: name a rate.")
        file = file.replace(endoscope=file.endoscope or _looking_on(file, world, alone))
        return cls(file, world, {}).with_experiments(alone)

    def with_experiments(self, alone: Mapping[str, Experiment]) -> Self:
        """With these in place of its own, each put into this world and made as long as the longest."""
        ticks, together, content = max(len(each.trajectory.t) for each in alone.values()), {}, self.file.content()
        if waypoints := self.endoscope.waypoints:
            ticks = max(ticks, math.ceil(waypoints[-1].time / next(iter(alone.values())).dt - 1e-6) + 1)
        whole_world = self.world.model_dump(mode="json", exclude_none=True)
        for name, experiment in alone.items():
            path, seen = experiment.trajectory, self.world.moved(invert(self.bases[name]))
            path = replace(path.held_until(ticks), world=seen.replace(pushes=path.world.pushes, shared=len(alone) > 1))
            place = {"name": name, "file": content, "world": whole_world}
            together[name] = experiment.following(path, scene=place, safety=experiment.safety.among(seen))
            together[name].check_world()
        return replace(self, experiments=together)

    def result_of(self, runs: Mapping[str, Run]) -> SceneRun:
        """Return the result that has the run of each of its `experiments`."""
        return SceneRun(dict(runs))

    def camera(self, **optics: Any) -> Camera:
        """One that draws this scene through its endoscope, with any of the endoscope's settings changed."""
        arms = {name: (each.arm, self.bases[name]) for name, each in self.experiments.items()}
        return Camera(arms, self.world, self.endoscope.replace(**optics))

    @cached_property
    def setup(self) -> Setup:
        """What its simulation is built from. That is in MuJoCo, since only there do tools collide."""
        arms = [each.arm_setup()._replace(base=self.bases[name], name=name) for name, each in self.experiments.items()]
        return Setup(MujocoArm, self.first.dt, tuple(arms), self.world, self.endoscope)

    def __deepcopy__(self, _memo: Any) -> Self:
        return self

    @property
    def bases(self) -> dict[str, Array]:
        """The 4x4 pose of each arm's RCM, by its name."""
        return {psm.name: psm.pose for psm in self.file.arms}

    @property
    def endoscope(self) -> Endoscope:
        """The file's, or the usual one."""
        assert self.file.endoscope
        return self.file.endoscope

    @property
    def first(self) -> Experiment:
        """That of the first arm."""
        return next(iter(self.experiments.values()))


AnyPlan = Experiment | ScenePlan
Result_co = TypeVar("Result_co", bound=Run | SceneRun, covariant=True)


class Plan(Protocol[Result_co]):
    """An `Experiment`, whose result is a `Run`; or a `ScenePlan`, whose result is a `SceneRun`."""

    def result_of(self, runs: Mapping[str, Run]) -> Result_co: ...


def _looking_on(file: SceneFile, world: World, experiments: Mapping[str, Experiment]) -> Endoscope:
    """At the middle of where the fingers go, and of any loose objects: from beside the first arm."""
    points = [np.array([prop.center]) for prop in world.loose]
    for psm, experiment in zip(file.arms, experiments.values(), strict=True):
        points.append(experiment.model.fingertips(experiment.trajectory.q[::50]) @ psm.pose[:3, :3].T + psm.center)
    every, turn = np.vstack(points), np.radians(file.arms[0].rotation[2])
    return Endoscope.looking_at((every.min(axis=0) + every.max(axis=0)) / 2, side=(np.cos(turn), np.sin(turn), 0))
