"""Scenes: one to three PSMs and an endoscope in one world.

The scene's frame has z up. Each arm is placed by the pose of its base frame, whose origin is its remote centre of
motion (RCM).
"""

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
from .loading import can_be_rebuilt, load_scenario, resolve_paths, scenario_content, scenario_from, stored_scenario
from .props import Placed, center_and_rotation
from .stored_runs import (
    ENDOSCOPE_Q_REF,
    SUMMARY_FILE,
    stored_settings,
    stored_signals,
    stored_summary,
    unsaved_steering_period,
)
from .tasks.handover import Handover
from .world import World

FORMAT = 2
"""The version of the scene file format that psmlab writes.

In a scene file of the older version 1, the worlds and scenarios are written as in a scenario file of version 3.
"""
_FILE_KEYS = ("arm", "instrument", "calibration", "compensate", "controller", "gains", "scenario")
"""The settings of an arm in a scene file whose value may be a file name, which is sought in the scene file's folder."""


def _check_ros_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise ValueError(
            f"{name!r} is not a valid ROS name, which starts with a letter and has up to 40 of the characters A to Z, "
            "a to z, 0 to 9 and _. "
            'Rename the arm or the endoscope, for example to "PSM1" or "ECM"'
        )
    return name


Name = Annotated[str, AfterValidator(_check_ros_name)]
"""A field type for the name of an arm, which must be valid in a ROS topic."""
_ScenarioObject = Annotated[InstanceOf[Scenario], PlainSerializer(scenario_content)]
"""The type of a setting that holds a `Scenario` object, and is saved as a dict of that scenario's kind and settings."""


class Psm(Placed):
    """One Patient Side Manipulator (PSM) of a scene: where it stands, what it is, and what it does.

    `center` is the position of the arm's remote centre of motion (RCM), in m in the scene's frame, whose z is up.

    `rotation` is the orientation of the arm's base frame, as three angles (rx, ry, rz) in degrees. The base is rotated
    first by rx about the scene's fixed x axis, then by ry about its y axis, then by rz about its z axis, so the matrix
    is `Rz(rz) @ Ry(ry) @ Rx(rx)`. With no rotation and all joints at zero, the tool points straight down and the arm's
    linkage lies toward -y of the RCM. With (0, 0, 90) the arm is still level, and its linkage lies toward +x. The
    rotation also decides how gravity pulls on the arm, and replaces any tilt in the arm's file.
    """

    name: Name
    """The arm's name as in ROS, such as "PSM1": a letter, then up to 39 letters, digits or underscores."""
    arm: str = "identified"
    """The simulated arm: a built-in name, such as "identified" or "blender", or an arm file."""
    instrument: str | None = None
    """The surgical instrument to mount on the arm, in any form that `psmlab.models.load_arm` accepts for it.

    With None, the arm keeps the instrument that its model comes with.
    """
    calibration: str | None = None
    """The model of cable-drive error to simulate: a calibration file, or the built-in "berkeley".

    Cable-drive error makes the real joints differ from what the motors' encoders report. None simulates no such error.
    """
    compensate: str | None = None
    """The calibration with which the arm's commands are corrected for cable-drive error, or None for no correction.

    A calibration is a model of how the real joints differ from what the motors' encoders report.
    """
    controller: str | None = None
    """The controller: a built-in name or "file.py:Class".

    With None, it is the controller that the file in `gains` names, or "computed-torque" if there is no such file.
    """
    gains: str | dict[str, Any] | None = None
    """The controller's gains: a gains file, or a dict of values by name. None takes the defaults."""
    scenario: str | dict[str, Any] | _ScenarioObject | None = None
    """The arm's motion: a built-in name, a file, a dict with the keys of a scenario file, or a `Scenario`.

    It is given in the arm's own base frame, and its world is added to the scene's. With None the arm stands at `start`.
    """
    start: Joints = HOME
    """The 7 joint positions at which the arm stands if it has no scenario, in rad (m for the insertion)."""


EndoscopeJoints = Annotated[tuple[float, ...], FromArray, Field(min_length=4, max_length=4)]
"""A field type for the endoscope's yaw (rad), pitch (rad), insertion (m) and roll (rad)."""


class EndoscopeWaypoint(Schema):
    """The joint positions that the endoscope reaches at one moment of a run."""

    time: Annotated[float, Field(gt=0, le=MAX_DURATION)]
    """The time at which the endoscope arrives, in seconds from the start of the run."""
    joints: EndoscopeJoints
    """The endoscope's yaw (rad), pitch (rad), insertion (m) and roll (rad) at that time."""


class Endoscope(Placed):
    """The Endoscopic Camera Manipulator (ECM) of a scene, with the stereo camera that it carries.

    `center` is the position of the ECM's remote centre of motion (RCM), in m in the scene's frame. `rotation` is the
    orientation of its base frame, in degrees about the scene's fixed x, then y, then z axis. With no rotation and all
    angles at zero, a straight scope looks down along -z, with the scene's -y at the top of the picture. `looking_at`
    computes both fields for you.

    The optics are assumed, and not measured: two pinhole cameras with no distortion. Joints beyond their limits, and
    waypoints that are too quick or out of order, raise `InputError`.
    """

    name: Name = "ECM"
    """The endoscope's name as in ROS: a letter, then up to 39 letters, digits or underscores."""
    joints: EndoscopeJoints = (0.0, 0.0, 0.09, 0.0)
    """The yaw (rad), pitch (rad), insertion (m) and roll (rad) at the start of a run."""
    waypoints: tuple[EndoscopeWaypoint, ...] | None = None
    """The endoscope's motion in a run: it moves to each waypoint at a steady speed, and stays at the last one."""
    scope: ecm.Scope = "straight"
    """The direction of view: "straight" along the shaft, or 30 degrees "up" or "down" from it."""
    width: Annotated[int, Field(ge=16, le=4096)] = 640
    """The width of the image from each of the endoscope's two cameras, in pixels."""
    height: Annotated[int, Field(ge=16, le=4096)] = 480
    """The height of the image from each of the endoscope's two cameras, in pixels."""
    field_of_view: Annotated[float, Field(ge=5, le=140)] = 50.0
    """The vertical field of view, in degrees from the top of the picture to its bottom."""
    baseline: Annotated[NonNegative, Field(le=0.1)] = 0.005
    """The distance between the left and the right camera of the stereo endoscope, in m."""

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        times, joints = self._times_and_joints()
        for q in joints:
            for name, value, lower, upper in zip(ecm.JOINT_NAMES, q, ecm.LOWER, ecm.UPPER, strict=True):
                if not lower <= value <= upper:
                    raise ValueError(
                        f"the endoscope's {name} is {value:g}, outside its limits of {lower:g} to {upper:g} "
                        f"{'m' if name == 'insertion' else 'rad'}. "
                        "Change that value in the endoscope's `joints` or `waypoints`"
                    )
        if (np.diff(times) <= 0).any():
            raise ValueError(
                "the times of the endoscope's waypoints must rise: the first must be above 0 s, and each later than "
                "the one before"
            )
        speeds = abs(np.diff(joints, axis=0)) / np.diff(times)[:, None]
        too_fast = np.argwhere(speeds > 1.001 * ecm.SPEED)
        if too_fast.size:
            k, j = too_fast[0]
            unit = "m/s" if ecm.JOINT_NAMES[j] == "insertion" else "rad/s"
            raise ValueError(
                f"on its way to waypoint {k + 1}, the endoscope's {ecm.JOINT_NAMES[j]} would move at "
                f"{speeds[k, j]:.3g} {unit}, and its limit is {ecm.SPEED[j]:.3g} {unit}. Give it more time, "
                "by raising that waypoint's `time`"
            )
        return self

    def joints_at(self, t: Array) -> Array:
        """Return the endoscope's joint positions along its `waypoints`.

        Args:
            t: The (n,) times, in seconds from the start of the run.

        Returns:
            An (n, 4) array of yaw (rad), pitch (rad), insertion (m) and roll (rad).
        """
        return resample(t, *self._times_and_joints())

    def following(self, t: Array, q: Array) -> Self:
        """Return a copy of the endoscope whose `waypoints` repeat a sampled joint motion, interpolated linearly.

        Args:
            t: The (n,) rising times of the samples, in seconds from the start of the run.
            q: The (n, 4) yaw (rad), pitch (rad), insertion (m) and roll (rad) at those times.

        Returns:
            The copy, with a waypoint wherever the velocity changes, and one at the end.

        Raises:
            InputError: The motion is beyond the endoscope's joint limits or speed limits.
        """
        speeds = np.diff(q, axis=0) / np.diff(t)[:, None]
        corners = [*np.flatnonzero(abs(np.diff(speeds, axis=0)).max(axis=1) > 1e-9) + 1, len(t) - 1]
        return self.replace(waypoints=[EndoscopeWaypoint(time=t[k], joints=q[k]) for k in corners if k])

    def _times_and_joints(self) -> tuple[Array, Array]:
        """Return the (n,) times in seconds and the (n, 4) joint positions of the start and of each waypoint."""
        waypoints = self.waypoints or ()
        times = [waypoint.time for waypoint in waypoints]
        joints = [waypoint.joints for waypoint in waypoints]
        return np.array([0.0, *times]), np.array([self.joints, *joints])

    @classmethod
    def looking_at(cls, point: ArrayLike, side: ArrayLike = (1.0, 0.0, 0.0), **settings: Any) -> Self:
        """Build an endoscope that looks down at a point from 45 degrees above it.

        With the default `joints`, the camera is 130 mm from the point.

        Args:
            point: The point to look at, in m in the scene's frame.
            side: A horizontal unit vector from the point toward the side on which the endoscope stands.
            **settings: Values for any other fields, such as `width`.

        Returns:
            The endoscope, with its `center` and `rotation` set.

        Raises:
            InputError: A setting is wrong.
        """
        forward = -np.add(side, (0, 0, 1)) / math.sqrt(2)
        left = np.cross((0, 0, 1), forward) * math.sqrt(2)
        pose = make_pose(np.column_stack([left, np.cross(left, forward), -forward]), np.asarray(point) - 0.22 * forward)
        return cls(**center_and_rotation(pose) | settings)

    @property
    def intrinsics(self) -> Array:
        """The 3x3 intrinsic matrix that the endoscope's left and right cameras share, in pixels.

        As in OpenCV, the centre of the top left pixel is (0, 0).
        """
        focal = self.height / 2 / math.tan(math.radians(self.field_of_view / 2))
        return np.array([[focal, 0, (self.width - 1) / 2], [0, focal, (self.height - 1) / 2], [0, 0, 1]])

    def camera(self, q: ArrayLike | None = None) -> Array:
        """Return the pose of the dVRK's camera frame, which lies midway between the endoscope's left and right cameras.

        Args:
            q: The yaw (rad), pitch (rad), insertion (m) and roll (rad). None takes `joints`.

        Returns:
            The 4x4 pose in the scene's frame, with z along the line of sight, y up in the picture, and x to the left.
        """
        return np.asarray(self.pose @ ecm.forward_kinematics(np.asarray(self.joints if q is None else q), self.scope))

    def eyes(self, q: ArrayLike | None = None) -> Array:
        """Return the poses of the optical frames of the stereo endoscope's left camera and right camera.

        Args:
            q: The yaw (rad), pitch (rad), insertion (m) and roll (rad). None takes `joints`.

        Returns:
            The (2, 4, 4) poses in the scene's frame, left first. Each has z along the line of sight, y down in the
                picture, and x to the right.
        """
        offsets = [(side * self.baseline / 2, 0, 0) for side in (1, -1)]
        return np.asarray(self.camera(q) @ make_pose(np.diag([-1.0, -1.0, 1.0]), offsets))


class SceneFile(Schema):
    """The description of a scene, as a scene file holds it: the arms, the endoscope and their shared world.

    Positions are in m in the scene's frame, whose z is up. Every `rotation` is three angles (rx, ry, rz) in degrees,
    applied about the scene's fixed x, then y, then z axis, so its matrix is `Rz(rz) @ Ry(ry) @ Rx(rx)`. Only an arm's
    `scenario` is given in that arm's own base frame.
    """

    arms: Annotated[tuple[Psm, ...], Field(min_length=1, max_length=3)]
    """The scene's one to three arms (PSMs). Their names must differ even when upper and lower case are ignored."""
    endoscope: Endoscope | None = None
    """The scene's endoscope. With None, a run adds a default one, aimed at the movable objects and the tools."""
    world: World = Field(default_factory=World)
    """The surfaces and objects that all arms share, in the scene's frame.

    It must have no pushes (external forces). A push acts on one arm, so it belongs in that arm's scenario.
    """
    handover: Handover | None = None
    """The settings of the peg transfer in which one arm passes each block to another, or None for no such task.

    The task adds its peg board and blocks to the scene, and supplies the motions of the first two arms.
    """

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        names = [arm.name.lower() for arm in self.arms] + [(self.endoscope or Endoscope()).name.lower()]
        if duplicates := [arm.name for arm in self.arms if names.count(arm.name.lower()) > 1]:
            raise ValueError(
                f"two arms have the name {duplicates[-1]}; rename one (case is ignored, and the endoscope counts as "
                "an arm)"
            )
        if self.world.pushes:
            raise ValueError(
                "a push (an external force) acts on one arm, so it goes in that arm's scenario, and not in the "
                "scene's world"
            )
        if self.handover and len(self.arms) < 2:
            raise ValueError(f"the handover task takes two arms, but the scene has {len(self.arms)}; add an arm")
        if self.handover and (busy := [arm.name for arm in self.arms[:2] if arm.scenario]):
            raise ValueError(
                f"the handover task takes two arms and gives them their motions, but the arm '{busy[0]}' has a "
                "scenario of its own; remove that arm's `scenario`"
            )
        return self

    def scenarios(self) -> dict[str, Scenario]:
        """Return the scenario of each arm that has one, in that arm's base frame, by the arm's name.

        Raises:
            InputError: An arm's scenario cannot be loaded.
        """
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
        """Return a copy of the scene that replays a run in which a person or a program steered some arms live.

        Each steered arm gets its recorded motion in place of its scenario. The surfaces and objects of the replaced
        scenario are moved into the scene's world, so that they are not lost.

        Args:
            motions: The recorded motion of each steered arm, by the arm's name.
            whole_world: The scene's world merged with the worlds of all the arms' scenarios, in the scene's frame. It
                becomes the copy's world if every arm was steered, and is ignored if not.

        Returns:
            The new scene, whose `handover` (the two-arm peg transfer) is None. An arm that took part in that task and
                was not steered gets its motion in the task as an ordinary scenario.
        """
        arms: list[Psm] = []
        world = self.world.merged_with(self.handover.layout.own_world() if self.handover else None)
        all_steered = len(motions) == len(self.arms)
        scenarios = {} if all_steered else self.scenarios()
        for number, psm in enumerate(self.arms):
            if motion := motions.get(psm.name):
                if psm.name in scenarios:
                    world = world.merged_with(scenarios[psm.name].whole_world().replace(pushes=()).moved(psm.pose))
                pushes = motion.whole_world().pushes
                scenario = scenario_content(motion.replace(world=World(pushes=pushes) if pushes else None))
                psm = psm.replace(scenario=scenario, controller=psm.controller or "ik", compensate=None)
            elif self.handover and number < 2:
                psm = psm.replace(scenario=scenarios[psm.name])
            arms.append(psm)
        return self.replace(arms=arms, world=whole_world if all_steered else world, handover=None)

    def content(self) -> dict[str, Any]:
        """Return all the scene's settings, as plain values that TOML and JSON can hold."""
        return self.model_dump(mode="json", exclude_none=True)

    def write(self, path: str | Path) -> None:
        """Write a scene file, which `load_scene` and the command line can open.

        Args:
            path: The TOML file to write.
        """
        write_toml(Path(path), self.content(), FORMAT)


def is_scene(name_or_path: str | Path) -> bool:
    """Return whether `name_or_path` refers to a scene (arms that share a world), and not to the scenario of one arm.

    A scene is the built-in name "handover", a TOML file with an `arms` key, or the folder of a stored run of a scene.
    """
    path = Path(name_or_path)
    if path.suffix.lower() == ".toml" and path.is_file():
        return "arms" in read_toml(path, SCENARIO_FORMAT)
    if (path / SUMMARY_FILE).is_file() and stored_settings(path, "scene"):
        return True
    return str(name_or_path).strip().lower() == "handover"


def load_scene(source: SceneFile | Scenario | str | Path, /, **settings: Any) -> SceneFile:
    """Load a scene by its name, or from a file or a stored run. A scenario becomes a scene with one arm.

    Args:
        source: "handover", a scene file, the folder of a scene's run, or a `SceneFile`. It may also be a `Scenario` or
            anything that `load_scenario` accepts, which goes to an arm named "PSM1" at the origin.
        **settings: Values that replace the stored ones. For a scene they are fields of `SceneFile` or of its
            `Handover`, and for a scenario they are the scenario's fields.

    Returns:
        The description of the scene.

    Raises:
        InputError: The source cannot be loaded, or a setting is wrong.
    """
    if isinstance(source, Scenario) or (not isinstance(source, SceneFile) and not is_scene(source)):
        scenario = source.replace(**settings) if isinstance(source, Scenario) else load_scenario(source, **settings)
        stored = scenario_content(scenario) if can_be_rebuilt(scenario) else scenario
        return SceneFile(arms=[Psm(name="PSM1", scenario=stored)])
    content = (
        source.content() | {"arms": source.arms} if isinstance(source, SceneFile) else _scene_content(Path(source))
    )
    for key, value in settings.items():
        if key in Handover.model_fields and isinstance(content.get("handover"), dict):
            key, value = "handover", {key: value}
        both_tables = isinstance(value, dict) and isinstance(content.get(key), dict)
        content[key] = content[key] | value if both_tables else value
    return SceneFile.parse(content, "The scene" if isinstance(source, SceneFile) else str(source))


def arm_folders_of(folder: Path) -> dict[str, Path]:
    """Return the run folder of each arm of a scene, by the arm's name.

    `folder` is the run folder of the whole scene, or that of one of its arms.
    """
    scene = stored_settings(folder, "scene")
    if not isinstance(scene.get("file"), dict):
        raise InputError(
            f"The run in {folder} is damaged: its run.json lacks its scene. "
            "That is the description of the arms and their world. Run the scene again from its scene file."
        )
    names = [arm.name for arm in SceneFile.parse(scene["file"], f"The scene in {folder}").arms]
    if len(names) == 1:
        return {names[0]: folder}
    return {name: (folder.resolve().parent if "name" in scene else folder) / name for name in names}


def stored_world(folder: Path) -> World:
    """Return all the surfaces and objects of a stored run of a scene, as one world in the scene's frame.

    It includes those that the arms' scenarios added. `folder` is the run folder of one of the scene's arms.
    """
    scene = stored_settings(folder, "scene")
    source = f"The world in {folder}"
    if "world" in scene:
        return World.parse(scene["world"], source)
    base = next(arm.pose for arm in SceneFile.parse(scene["file"], source).arms if arm.name == scene["name"])
    return World.parse(stored_settings(folder, "world"), source).replace(pushes=(), shared=False).moved(base)


def _stored_scene(folder: Path) -> dict[str, Any]:
    """Return the scene of the run in `folder`, as a dict of the fields of `SceneFile`.

    If an arm followed a data file or was steered live, its scenario is set to the motion that the run recorded. The
    scene can then be repeated without that file or those live commands.
    """
    arm_folders = arm_folders_of(folder)
    content = stored_settings(folder, "scene")["file"]
    steered: dict[str, Scenario] = {}
    for arm in content["arms"]:
        arm_folder = arm_folders[arm["name"]]
        if not (arm_folder / SUMMARY_FILE).is_file():
            continue
        scenario = arm.get("scenario")
        if unsaved_steering_period(stored_summary(arm_folder)):
            steered[arm["name"]] = scenario_from(stored_scenario(arm_folder), f"The run in {arm_folder}")
        elif "file" in stored_settings(arm_folder, "scenario") and scenario:
            own_world = scenario.get("world") if isinstance(scenario, dict) else None
            if isinstance(scenario, str) and scenario.lower().endswith(".toml"):  # format 3 stored only the file's name
                own_world = load_scenario(scenario).world
            arm["scenario"] = stored_scenario(arm_folder) | {"world": own_world}
    file = SceneFile.parse(content, f"The scene in {folder}")
    first_folder = next(iter(arm_folders.values()))
    if steered:
        file = file.with_steered_motions(steered, stored_world(arm_folders[next(iter(steered))]))
    if file.endoscope and not file.endoscope.waypoints and (first_folder / SUMMARY_FILE).is_file():
        log = stored_signals(first_folder, "t", ENDOSCOPE_Q_REF)
        if ENDOSCOPE_Q_REF in log:  # the endoscope was steered, and the run was killed before it saved waypoints
            file = file.replace(endoscope=file.endoscope.following(log["t"], log[ENDOSCOPE_Q_REF]))
    return file.content()


def _scene_content(path: Path) -> dict[str, Any]:
    """Return a scene as a dict of the fields of `SceneFile`, read from the run folder or the scene file at `path`.

    If `path` is neither of those, the result is the built-in two-arm scene "handover".
    """
    if (path / SUMMARY_FILE).is_file():
        return _stored_scene(path)
    if not path.is_file():
        right, left = ({"center": (x, 0, 0.165), "rotation": (0, 0, math.copysign(90, x))} for x in (0.08, -0.08))
        scope = Endoscope.looking_at((0, 0, 0.02), side=(0, -1, 0)).model_dump()
        return {"arms": [{"name": "PSM1", **right}, {"name": "PSM2", **left}], "endoscope": scope, "handover": {}}
    content = resolve_paths(path, read_toml(path, FORMAT))
    if not isinstance(content["arms"], list):
        return content
    for arm in content["arms"]:
        if not isinstance(arm, dict):
            continue
        for key in _FILE_KEYS:
            value = arm.get(key)
            if isinstance(value, dict):
                resolve_paths(path, value)
            elif isinstance(value, str):
                file = value.partition(".py:")[0] + ".py" if ".py:" in value else value
                arm[key] = str((path.parent / value).absolute()) if (path.parent / file).exists() else value
    return content
