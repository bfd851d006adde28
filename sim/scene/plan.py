"""Everything that decides a scene's run: an experiment for each arm, in that arm's own frame."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path
from typing import Any, Self

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError
from ...controllers import Controller
from ...models import Arm, load_arm
from ...models.maths.spatial import invert
from ...scenarios import (
    Around,
    Endoscope,
    PointToPoint,
    Prop,
    Psm,
    Scenario,
    SceneFile,
    Trajectory,
    World,
    load_scenario,
    load_scene,
)
from ...scenarios.avoiding.bodies import standing_tool
from ...scenarios.loading import scenario_from
from ..loop.experiment import Experiment
from ..plant.imperfections import Imperfections
from .camera import Camera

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
        file, each = load_scene(scene), settings.pop("each", {})
        world = file.world.with_more(settings.pop("world", None))
        world = world.with_more(file.handover.layout.own_world()) if file.handover else world
        if world.pushes:
            raise InputError("A push acts on one arm, so in a scene it goes in that arm's scenario.")
        given = {key: value for key, value in (settings | {"controller": controller}).items() if value is not None}
        world, alone = _planned(file, world, given, each)
        if len({experiment.control_rate for experiment in alone.values()}) > 1:
            raise InputError("The arms' gains are for different control rates, and a scene has one loop: name a rate.")
        file = file.replace(endoscope=file.endoscope or _looking_on(file, world, alone))
        return cls(file, world, {}).with_experiments(alone)

    def with_experiments(self, alone: Mapping[str, Experiment]) -> Self:
        """With these in place of its own, each put into this world and made as long as the longest."""
        ticks, together, content = max(len(each.trajectory.t) for each in alone.values()), {}, self.file.content()
        for name, experiment in alone.items():
            path, seen = experiment.trajectory, self.world.moved(invert(self.bases[name]))
            path = replace(
                _held_until(path, ticks), world=seen.replace(pushes=path.world.pushes, shared=len(alone) > 1)
            )
            place = {"name": name, "file": content}
            together[name] = experiment.following(path, scene=place, safety=experiment.safety.among(seen))
            together[name].check_world()
        return replace(self, experiments=together)

    def camera(self, **optics: Any) -> Camera:
        """One that draws this scene through its endoscope, with any of the endoscope's settings changed."""
        arms = {name: (each.arm, self.bases[name]) for name, each in self.experiments.items()}
        return Camera(arms, self.world, self.endoscope.replace(**optics))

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


def _planned(
    file: SceneFile, world: World, given: dict[str, Any], each: Mapping[str, Any]
) -> tuple[World, dict[str, Experiment]]:
    """The world with all that the scenarios bring, and each arm's experiment. Those that stand still come first."""
    scenarios, alone, standing = _scenarios(file), dict[str, Experiment](), list[Prop]()
    bases = {psm.name: psm.pose for psm in file.arms}
    brought = {name: own.whole_world().replace(pushes=()).moved(bases[name]) for name, own in scenarios.items()}
    for k, psm in sorted(enumerate(file.arms), key=lambda entry: entry[1].name in scenarios):
        with _about(name := psm.name):
            settings = _settings(psm, k, given, each)
            if name in scenarios:
                others = [theirs for other, theirs in brought.items() if other != name]
                more = reduce(World.with_more, [*others, World(objects=standing)], world).moved(invert(psm.pose))
                alone[name] = _among(scenarios[name], more, len(scenarios) > 1, settings)
            else:
                alone[name] = Experiment.of(PointToPoint(start=psm.start, end=psm.start, duration=0.1), **settings)
                standing.append(standing_tool(name, alone[name].model, alone[name].trajectory.q[0]).moved(psm.pose))
    return reduce(World.with_more, brought.values(), world), {name: alone[name] for name in bases}


@contextmanager
def _about(name: str) -> Iterator[None]:
    try:
        yield
    except PsmlabError as error:
        error.args = (f"{name}: {error}",)
        raise


def _scenarios(file: SceneFile) -> dict[str, Scenario]:
    """Of the arms that have one."""
    scenarios = dict[str, Scenario]()
    if file.handover:
        scripts = file.handover.scripts(file.arms[0].pose, file.arms[1].pose)
        scenarios |= zip((psm.name for psm in file.arms), scripts, strict=False)
    for psm in file.arms:
        with _about(psm.name):
            if isinstance(psm.scenario, dict):
                scenarios[psm.name] = scenario_from(psm.scenario, "Its scenario")
            elif psm.scenario:
                scenarios[psm.name] = load_scenario(psm.scenario)
    return scenarios


def _among(scenario: Scenario, more: World, others_move: bool, settings: dict[str, Any]) -> Experiment:
    """Planned and checked among all that stands still in the scene."""
    experiment = Experiment.of(scenario.in_world(more) if more else scenario, **settings)
    note = ("The way does not allow for the other arms that move.",) * (others_move and isinstance(scenario, Around))
    path = experiment.trajectory
    return experiment.following(replace(path, notes=path.notes + note), scenario=scenario)


def _settings(psm: Psm, number: int, given: dict[str, Any], each: Mapping[str, Any]) -> dict[str, Any]:
    own = {key: getattr(psm, key) for key in ("arm", "controller", "gains", "calibration", "compensate")}
    flaws = given.get("imperfections") or Imperfections()
    flaws = flaws.replace(seed=flaws.seed + number) if number else flaws
    settings: dict[str, Any] = {**own, **given, "imperfections": flaws, **each.get(psm.name, {})}
    for key in settings.keys() & {"arm", "model"}:
        arm = settings[key].parameters if isinstance(settings[key], Arm) else settings[key]
        settings[key] = load_arm(arm, psm.instrument, base_tilt=[(x + 180) % 360 - 180 for x in psm.rotation[:2]])
    return settings


def _held_until(path: Trajectory, ticks: int) -> Trajectory:
    if not (more := ((0, ticks - len(path.t)), (0, 0)))[0][1]:
        return path
    t, goal = np.arange(ticks, dtype=float) * path.dt, path.goal and _held_until(path.goal, ticks)
    dq, ddq = np.pad(path.dq, more), np.pad(path.ddq, more)
    return replace(path, t=t, q=np.pad(path.q, more, "edge"), dq=dq, ddq=ddq, goal=goal)


def _looking_on(file: SceneFile, world: World, experiments: Mapping[str, Experiment]) -> Endoscope:
    """At the middle of where the fingers go, and of any loose objects: from beside the first arm."""
    points = [np.array([prop.center]) for prop in world.loose]
    for psm, experiment in zip(file.arms, experiments.values(), strict=True):
        points.append(experiment.model.fingertips(experiment.trajectory.q[::50]) @ psm.pose[:3, :3].T + psm.center)
    every, turn = np.vstack(points), np.radians(file.arms[0].rotation[2])
    return Endoscope.looking_at((every.min(axis=0) + every.max(axis=0)) / 2, side=(np.cos(turn), np.sin(turn), 0))
