"""Scenes: one to three PSMs and an endoscope in one world. Each is placed by the pose of its RCM, and z is up."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, InstanceOf, PlainSerializer, model_validator

from ..common.arrays import Array, resample
from ..common.errors import InputError, about
from ..common.limits import MAX_DURATION
from ..common.schema import FromArray, NonNegative, Schema
from ..files.toml import read_toml, write_toml
from ..models import ecm
from ..models.geometry import HOME
from ..models.maths.spatial import make_pose
from .base import Scenario
from .kinds.joint_moves import Joints
from .loading import FORMAT as SCENARIO_FORMAT
from .loading import can_be_rebuilt, find_beside, load_scenario, scenario_content, scenario_from, stored_scenario
from .props import Placed, placed
from .stored_runs import ENDOSCOPE_Q_REF, SUMMARY, stored_settings, stored_signals, stored_summary, unsaved_steering
from .tasks.handover import Handover
from .world import World

FORMAT = 2
"""Format 1 has the worlds and scenarios of a scenario file's format 3."""
_FILES = ("arm", "instrument", "calibration", "compensate", "controller", "gains", "scenario")


def _fit_for_ros(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise ValueError("as in ROS, a name is up to 40 of A to Z, a to z, digits and _, and starts with a letter")
    return name


Name = Annotated[str, AfterValidator(_fit_for_ros)]
_ScenarioObject = Annotated[InstanceOf[Scenario], PlainSerializer(scenario_content)]


class Psm(Placed):
    """One arm of a scene. Its `rotation` also says how gravity pulls on it, whatever its file's tilt."""

    name: Name
    """As in ROS."""
    arm: str = "identified"
    instrument: str | None = None
    calibration: str | None = None
    compensate: str | None = None
    controller: str | None = None
    gains: str | dict[str, Any] | None = None
    scenario: str | dict[str, Any] | _ScenarioObject | None = None
    """A name, a file, a scenario file's keys or a `Scenario`; in its own base frame. Its world joins the scene's."""
    start: Joints = HOME
    """Where it stands if it has no scenario."""


EndoscopeJoints = Annotated[tuple[float, ...], FromArray, Field(min_length=4, max_length=4)]


class EndoscopeWaypoint(Schema):
    """Where the endoscope is at some moment of a run."""

    time: Annotated[float, Field(gt=0, le=MAX_DURATION)]
    """Seconds from the start."""
    joints: EndoscopeJoints
    """Yaw, pitch, insertion and roll, in radians and metres."""


class Endoscope(Placed):
    """The ECM, and the stereo camera on it. The optics are assumptions, and have no distortion."""

    name: Name = "ECM"
    joints: EndoscopeJoints = (0.0, 0.0, 0.09, 0.0)
    """Yaw, pitch, insertion and roll at the start, in radians and metres."""
    waypoints: tuple[EndoscopeWaypoint, ...] | None = None
    """In a run it moves from each of these to the next at a steady speed, and stays at the last."""
    scope: ecm.Scope = "straight"
    """Or one that looks up or down by 30 degrees."""
    width: Annotated[int, Field(ge=16, le=4096)] = 640
    height: Annotated[int, Field(ge=16, le=4096)] = 480
    field_of_view: Annotated[float, Field(ge=5, le=140)] = 50.0
    """Degrees, from top to bottom."""
    baseline: Annotated[NonNegative, Field(le=0.1)] = 0.005

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        times, joints = self._stops()
        for stop in joints:
            for name, value, lower, upper in zip(ecm.JOINT_NAMES, stop, ecm.LOWER, ecm.UPPER, strict=True):
                if not lower <= value <= upper:
                    raise ValueError(
                        f"the endoscope's {name} is {value:g}, outside its limits of {lower:g} to {upper:g}"
                    )
        if (np.diff(times) <= 0).any():
            raise ValueError("the times of the endoscope's waypoints must rise")
        speeds = abs(np.diff(joints, axis=0)) / np.diff(times)[:, None]
        if (too_fast := np.argwhere(speeds > 1.001 * ecm.SPEED)).size:
            k, j = too_fast[0]
            unit = "m/s" if ecm.JOINT_NAMES[j] == "insertion" else "rad/s"
            raise ValueError(
                f"on its way to waypoint {k + 1}, the endoscope's {ecm.JOINT_NAMES[j]} would move at "
                f"{speeds[k, j]:.3g} {unit}, and its limit is {ecm.SPEED[j]:.3g} {unit}. Give it more time"
            )
        return self

    def joints_at(self, t: Array) -> Array:
        """Return its (n, 4) joints at those times of a run."""
        return resample(t, *self._stops())

    def following(self, t: Array, q: Array) -> Self:
        """Return it with a waypoint at each corner of a motion that is straight between the (n, 4) joints `q`."""
        speeds = np.diff(q, axis=0) / np.diff(t)[:, None]
        corners = [*np.flatnonzero(abs(np.diff(speeds, axis=0)).max(axis=1) > 1e-9) + 1, len(t) - 1]
        return self.replace(waypoints=[EndoscopeWaypoint(time=t[k], joints=q[k]) for k in corners if k])

    def _stops(self) -> tuple[Array, Array]:
        """The times and the joints of its start and its waypoints."""
        waypoints = self.waypoints or ()
        times, joints = [each.time for each in waypoints], [each.joints for each in waypoints]
        return np.array([0.0, *times]), np.array([self.joints, *joints])

    @classmethod
    def looking_at(cls, point: ArrayLike, side: ArrayLike = (1.0, 0.0, 0.0), **settings: Any) -> Self:
        """From 130 mm away on that side, and 45 degrees above."""
        forward = -np.add(side, (0, 0, 1)) / math.sqrt(2)
        left = np.cross((0, 0, 1), forward) * math.sqrt(2)
        pose = make_pose(np.column_stack([left, np.cross(left, forward), -forward]), np.asarray(point) - 0.22 * forward)
        return cls(**placed(pose) | settings)

    @property
    def intrinsics(self) -> Array:
        """3x3, as OpenCV has it: the middle of the top left pixel is (0, 0). Both eyes have the same."""
        focal = self.height / 2 / math.tan(math.radians(self.field_of_view / 2))
        return np.array([[focal, 0, (self.width - 1) / 2], [0, focal, (self.height - 1) / 2], [0, 0, 1]])

    def camera(self, q: ArrayLike | None = None) -> Array:
        """The dVRK's camera frame in the scene, between the eyes: z ahead, y up, x left. By default at `joints`."""
        return np.asarray(self.pose @ ecm.forward_kinematics(np.asarray(self.joints if q is None else q), self.scope))

    def eyes(self, q: ArrayLike | None = None) -> Array:
        """(2, 4, 4): the left one's optical frame and the right one's, with z ahead, y down and x right."""
        offsets = [(side * self.baseline / 2, 0, 0) for side in (1, -1)]
        return np.asarray(self.camera(q) @ make_pose(np.diag([-1.0, -1.0, 1.0]), offsets))


class SceneFile(Schema):
    """The content of a scene file."""

    arms: Annotated[tuple[Psm, ...], Field(min_length=1, max_length=3)]
    endoscope: Endoscope | None = None
    """By default one that looks at the objects, or at the tools."""
    world: World = Field(default_factory=World)
    handover: Handover | None = None
    """It brings its board, and the scenarios of the first two arms."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [arm.name.lower() for arm in self.arms] + [(self.endoscope or Endoscope()).name.lower()]
        if twice := [arm.name for arm in self.arms if names.count(arm.name.lower()) > 1]:
            raise ValueError(f"two arms have the name {twice[-1]}")
        if self.world.pushes:
            raise ValueError("a push acts on one arm, so it goes in that arm's scenario, and not in the scene's world")
        if self.handover and (len(self.arms) < 2 or any(arm.scenario for arm in self.arms[:2])):
            raise ValueError("handover takes two arms that have no scenario of their own")
        return self

    def scenarios(self) -> dict[str, Scenario]:
        """Return the scenario of each arm that has one, in that arm's base frame, by the arm's name."""
        scenarios: dict[str, Scenario] = {}
        if self.handover:
            giver, taker = self.arms[:2]
            scenarios[giver.name], scenarios[taker.name] = self.handover.scripts(giver.pose, taker.pose)
        for psm in self.arms:
            with about(psm.name):
                if isinstance(psm.scenario, dict):
                    scenarios[psm.name] = scenario_from(psm.scenario, "Its scenario")
                elif isinstance(psm.scenario, Scenario):
                    scenarios[psm.name] = psm.scenario
                elif psm.scenario:
                    scenarios[psm.name] = load_scenario(psm.scenario)
        return scenarios

    def with_steered_motions(self, motions: Mapping[str, Scenario], whole_world: World) -> Self:
        """Return the scene in which some arms follow, by their names, the motions along which they were steered.

        What their own scenarios brought joins the scene's world. `whole_world` is that with what every arm's brings.
        """
        arms, world = [], self.world.with_more(self.handover.layout.own_world() if self.handover else None)
        all_steered = len(motions) == len(self.arms)
        own = {} if all_steered else self.scenarios()
        for number, psm in enumerate(self.arms):
            if motion := motions.get(psm.name):
                if psm.name in own:
                    world = world.with_more(own[psm.name].whole_world().replace(pushes=()).moved(psm.pose))
                pushes = motion.whole_world().pushes
                scenario = scenario_content(motion.replace(world=World(pushes=pushes) if pushes else None))
                psm = psm.replace(scenario=scenario, controller=psm.controller or "ik", compensate=None)
            elif self.handover and number < 2:
                psm = psm.replace(scenario=own[psm.name])
            arms.append(psm)
        return self.replace(arms=arms, world=whole_world if all_steered else world, handover=None)

    def content(self) -> dict[str, Any]:
        """Every setting, as plain values."""
        return self.model_dump(mode="json", exclude_none=True)

    def write(self, path: str | Path) -> None:
        """Save as a scene file."""
        write_toml(Path(path), self.content(), FORMAT)


def is_scene(name_or_path: str | Path) -> bool:
    """Whether it is `handover`, a scene file or the run of a scene, and not the scenario of one arm."""
    if (path := Path(name_or_path)).suffix.lower() == ".toml" and path.is_file():
        return "arms" in read_toml(path, SCENARIO_FORMAT)
    stored = (path / SUMMARY).is_file() and stored_settings(path, "scene")
    return bool(stored) or str(name_or_path).strip().lower() == "handover"


def load_scene(source: SceneFile | Scenario | str | Path, /, **settings: Any) -> SceneFile:
    """`handover`, a scene file or a scene's run; or any scenario, as a scene with one arm.

    The `settings` are the scenario's, or else the keys of a scene file, and those of its `handover`.
    """
    if isinstance(source, Scenario) or (not isinstance(source, SceneFile) and not is_scene(source)):
        scenario = source.replace(**settings) if isinstance(source, Scenario) else load_scenario(source, **settings)
        stored = scenario_content(scenario) if can_be_rebuilt(scenario) else scenario
        return SceneFile(arms=[Psm(name="PSM1", scenario=stored)])
    content = source.content() | {"arms": source.arms} if isinstance(source, SceneFile) else _content(Path(source))
    for key, value in settings.items():
        if key in Handover.model_fields and isinstance(content.get("handover"), dict):
            key, value = "handover", {key: value}
        both_tables = isinstance(value, dict) and isinstance(content.get(key), dict)
        content[key] = content[key] | value if both_tables else value
    return SceneFile.parse(content, "The scene" if isinstance(source, SceneFile) else str(source))


def arm_folders_of(folder: Path) -> dict[str, Path]:
    """The run folder of each arm of a scene, by its name. `folder` is the whole scene's, or that of one of its arms."""
    scene = stored_settings(folder, "scene")
    if not isinstance(scene.get("file"), dict):
        raise InputError(f"The run in {folder} is damaged: it lacks its scene.")
    names = [arm.name for arm in SceneFile.parse(scene["file"], f"The scene in {folder}").arms]
    if len(names) == 1:
        return {names[0]: folder}
    return {name: (folder.resolve().parent if "name" in scene else folder) / name for name in names}


def stored_world(folder: Path) -> World:
    """In the scene's frame, with all that the scenarios brought. `folder` is the run of one of a scene's arms."""
    scene, source = stored_settings(folder, "scene"), f"The world in {folder}"
    if "world" in scene:
        return World.parse(scene["world"], source)
    base = next(arm.pose for arm in SceneFile.parse(scene["file"], source).arms if arm.name == scene["name"])
    return World.parse(stored_settings(folder, "world"), source).replace(pushes=(), shared=False).moved(base)


def _stored_scene(folder: Path) -> dict[str, Any]:
    """With the motions that its arms followed, in place of any that came from a file or from live commands."""
    places = arm_folders_of(folder)
    content, steered = stored_settings(folder, "scene")["file"], {}
    for arm in (arm for arm in content["arms"] if (places[arm["name"]] / SUMMARY).is_file()):
        place, given = places[arm["name"]], arm.get("scenario")
        if unsaved_steering(stored_summary(place)):
            steered[arm["name"]] = scenario_from(stored_scenario(place), f"The run in {place}")
        elif "file" in stored_settings(place, "scenario") and given:
            own_world = given.get("world") if isinstance(given, dict) else None
            if isinstance(given, str) and given.lower().endswith(".toml"):  # format 3 kept only the name
                own_world = load_scenario(given).world
            arm["scenario"] = stored_scenario(place) | {"world": own_world}
    file, first = SceneFile.parse(content, f"The scene in {folder}"), next(iter(places.values()))
    if steered:
        file = file.with_steered_motions(steered, stored_world(places[next(iter(steered))]))
    if file.endoscope and not file.endoscope.waypoints and (first / SUMMARY).is_file():
        log = stored_signals(first, "t", ENDOSCOPE_Q_REF)
        if ENDOSCOPE_Q_REF in log:  # it was steered, in a run that was killed
            file = file.replace(endoscope=file.endoscope.following(log["t"], log[ENDOSCOPE_Q_REF]))
    return file.content()


def _content(path: Path) -> dict[str, Any]:
    if (path / SUMMARY).is_file():
        return _stored_scene(path)
    if not path.is_file():
        right, left = ({"center": (x, 0, 0.165), "rotation": (0, 0, math.copysign(90, x))} for x in (0.08, -0.08))
        scope = Endoscope.looking_at((0, 0, 0.02), side=(0, -1, 0)).model_dump()
        return {"arms": [{"name": "PSM1", **right}, {"name": "PSM2", **left}], "endoscope": scope, "handover": {}}
    content = find_beside(path, read_toml(path, FORMAT))
    for arm in (arm for arm in content["arms"] if isinstance(arm, dict)) if isinstance(content["arms"], list) else ():
        for key in _FILES:
            if isinstance(value := arm.get(key), dict):
                find_beside(path, value)
            elif isinstance(value, str):
                file = value.partition(".py:")[0] + ".py" * (".py:" in value)
                arm[key] = str((path.parent / value).absolute()) if (path.parent / file).exists() else value
    return content
