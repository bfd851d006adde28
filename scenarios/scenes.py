"""Scenes: one to three PSMs and an endoscope in one world.

The scene's frame has z up. Each arm is placed by the pose of its base frame, whose origin is its remote centre of
motion (RCM).
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, InstanceOf, PlainSerializer, model_validator

from ..common.errors import InputError, about
from ..common.schema import Schema, changed_values
from ..files.toml import read_toml, write_toml
from ..models.geometry import HOME
from .base import Numbers, Scenario
from .cart.endoscope import Endoscope as Endoscope
from .cart.endoscope import EndoscopeWaypoint as EndoscopeWaypoint
from .cart.from_dvrk import place_arms
from .cart.mounting import Mounted, Name
from .cart.optics import WristCamera, resolve_calibration_paths
from .kinds.joint_moves import Joints
from .loading import FORMAT as SCENARIO_FORMAT
from .loading import can_be_rebuilt, load_scenario, resolve_paths, scenario_content, scenario_from, stored_scenario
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

FORMAT = 3
"""The version of the scene file format that psmlab writes.

In a scene file of the older version 1, the worlds and scenarios are written as in a scenario file of version 3.
Version 3 only adds keys to version 2.
"""
_FILE_KEYS = ("arm", "instrument", "calibration", "compensate", "controller", "gains", "scenario")
"""The settings of an arm in a scene file whose value may be a file name, which is sought in the scene file's folder."""
_ScenarioObject = Annotated[InstanceOf[Scenario], PlainSerializer(scenario_content)]
"""The type of a setting that holds a `Scenario` object, and is saved as a dict of that scenario's kind and settings."""


class Psm(Mounted):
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
    wrist_camera: WristCamera | None = None
    """The camera on the arm's tool. With None, the default `WristCamera` is used if its picture is asked for."""


class _SetupJointKeys(Schema):
    """The fields of a `SceneFile` that place its arms, and so are validated before the arms are."""

    setup_joints: Path | None = None
    setup_joint_positions: dict[str, Numbers] | None = None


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
    setup_joints: str | None = None
    """The path of a dVRK file that gives the pose of each arm that has no `center`, and of such an endoscope.

    It is a file of the setup joints, with fixed poses or with their kinematics, or a system file with base frames. The
    file is read when the scene is made, and this field is then None.
    """
    setup_joint_positions: dict[str, Numbers] | None = None
    """The positions of some arms' setup joints, by the arm's name, as `SUJ/PSM1/measured_js` has them in m and rad.

    They take the place of the `simulated_position` in the file `setup_joints`. This field is cleared along with that.
    """

    @model_validator(mode="before")
    @classmethod
    def _read_setup_joints(cls, values: Any) -> Any:
        """Return the unvalidated settings `values`, with the arms placed as the file `setup_joints` says."""
        if not isinstance(values, dict) or not isinstance(values.get("arms"), list | tuple):
            return values
        keys = _SetupJointKeys(**{key: values[key] for key in _SetupJointKeys.model_fields if key in values})
        if keys.setup_joints is None:
            if keys.setup_joint_positions:
                raise ValueError("`setup_joint_positions` needs `setup_joints`, the dVRK's file with their kinematics")
            return values
        joints = keys.setup_joint_positions or {}
        arms, endoscope = place_arms(values["arms"], values.get("endoscope"), keys.setup_joints, joints)
        return values | {"arms": arms, "endoscope": endoscope, "setup_joints": None, "setup_joint_positions": None}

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

    @property
    def ecm(self) -> Endoscope | None:
        """The scene's endoscope if a real arm holds it, or None if it is missing or only a viewpoint."""
        return None if self.endoscope is None or self.endoscope.viewpoint_only else self.endoscope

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
        if isinstance(value, dict) and isinstance(table := content.get(key), dict):
            value = changed_values(Endoscope, table, value) if key == "endoscope" else table | value
        content[key] = value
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
    if isinstance(content.get("setup_joints"), str):
        content["setup_joints"] = str(path.parent / content["setup_joints"])
    resolve_calibration_paths(content.get("endoscope"), path.parent)
    if not isinstance(content["arms"], list):
        return content
    for arm in content["arms"]:
        if not isinstance(arm, dict):
            continue
        resolve_calibration_paths(arm.get("wrist_camera"), path.parent)
        for key in _FILE_KEYS:
            value = arm.get(key)
            if isinstance(value, dict):
                resolve_paths(path, value)
            elif isinstance(value, str):
                file = value.partition(".py:")[0] + ".py" if ".py:" in value else value
                arm[key] = str((path.parent / value).absolute()) if (path.parent / file).exists() else value
    return content
