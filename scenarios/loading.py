"""Loading scenarios and worlds by name or from files, and saving scenarios."""

import inspect
from pathlib import Path
from typing import Any, cast

from ..common.errors import InputError, unknown_name
from ..files.python import absolute_class_name, load_class
from ..files.toml import read_toml, write_toml
from ..recordings import FileOptions
from .base import Scenario
from .block_o import BlockO
from .from_files.recorded import FromFile, JointFile, TipFile, read_once
from .kinds.around import Around
from .kinds.contact import Palpate, Wipe
from .kinds.joint_moves import Fourier, PointToPoint, Sweep
from .kinds.probes import Chirp, Step
from .kinds.splines import JointSpline, TipSpline
from .kinds.waypoints import Waypoints
from .shapes import Arc, Circle, Crown, Line
from .stored_runs import (
    SUMMARY_FILE,
    steered_motion,
    stored_signals,
    stored_summary,
    teleoperated_arm_folders,
    unsaved_steering_period,
    with_stored_motion,
)
from .stored_runs import stored_settings as stored_settings
from .tasks.needle_pick import NeedlePick
from .tasks.peg_transfer import PegTransfer
from .tasks.task import Script
from .world import World, as_world

FORMAT = 4
"""The version of the scenario file format that psmlab writes. Files of older versions can still be read.

Each older version lacks what the newer ones added:

- Version 4 added the key `stored_motion`, and the keys `triangle_mesh` and `tolerance_mm` of an object with a mesh.

- Version 3 added grasping tasks and rigid objects, and `around`, `touches`, `fastest` and `trajectory`.

- Version 2 added the keys `columns`, `by_row`, `stop_at_each` and `world`.
"""
STANDARD = ("crown", "circle", "line", "block-o")
"""The names of the four built-in scenarios whose paths come from published papers."""
_CLASSES: tuple[type[Scenario], ...] = (
    *(Crown, Circle, Line, BlockO, Arc, Waypoints, TipSpline, Around),
    *(PointToPoint, JointSpline, Sweep, Fourier, Step, Chirp, Palpate, Wipe, TipFile, JointFile),
    *(PegTransfer, NeedlePick, Script),
)
KINDS = {str(vars(scenario)["kind"]): scenario for scenario in _CLASSES}
"""The built-in scenario classes by their `kind`, which is the name that selects one in a file, such as "circle".

Each class must set its own `kind`, and not inherit one.
"""


def load_scenario(name_or_path: str | Path, /, **settings: Any) -> Scenario:
    """Load a scenario by its name, or from a file or a stored run.

    Args:
        name_or_path: A built-in name such as "circle", a scenario file (.toml), a data file of tip positions or joints,
            the folder of a stored run, or "file.py:Class" for a subclass of `Scenario` of your own.
        **settings: Values for the scenario's fields, which replace the defaults or the stored values. A dict is merged
            with the table of the same name in a scenario file.

    Returns:
        The scenario, which has not yet been checked against any arm.

    Raises:
        InputError: The name is unknown, the file cannot be read, a setting is wrong, or the source is a scene or only a
            world.
    """
    if isinstance(name_or_path, type):
        raise InputError(f"Give an instance of the scenario, and not its class: {name_or_path.__name__}().")
    name = str(name_or_path)
    path = Path(name_or_path)
    if _normalised_kind(name) in KINDS or ".py:" in name:
        return scenario_from({"kind": name, **settings}, name)
    if (path / SUMMARY_FILE).is_file():
        return scenario_from(stored_scenario(path, settings) | settings, name)
    if _normalised_kind(name) == "handover":
        raise InputError(
            "'handover' is a scene with two arms, but the scenario of one arm is needed here. Use 'handover' with "
            "`psmlab run`, `psmlab serve`, `psmlab drive` or `psmlab export`."
        )
    if not path.exists() and not path.suffix:
        raise unknown_name("scenario", name, [*(kind for kind in KINDS if not kind.endswith("file")), "or a file"])
    if path.suffix.lower() != ".toml":
        return scenario_from({"file": name, **settings}, name)
    content = _read_scenario_file(path)
    if "arms" in content:
        raise InputError(
            f"{name} is a scene (it has an `arms` key), but the scenario of one arm is needed here. "
            "Give a scenario file instead, or run the whole scene with `psmlab run`."
        )
    for key, value in settings.items():
        both_tables = isinstance(value, dict) and isinstance(content.get(key), dict)
        content[key] = content[key] | value if both_tables else value
    return scenario_from(content, name)


def load_world(name_or_path: str | Path) -> World:
    """Load a world from a file, or take the world of a scenario.

    Args:
        name_or_path: A TOML file with nothing but a `world` table or the keys of one, or anything that `load_scenario`
            accepts.

    Returns:
        The world in the file, or the scenario's `whole_world`.

    Raises:
        InputError: The source cannot be loaded, or it is a scenario with no surface, object or push.
    """
    path = Path(name_or_path)
    if path.suffix.lower() == ".toml":
        content = _read_scenario_file(path)
        if _is_world(content):
            return as_world(content.get("world", content), str(path))
    world = load_scenario(name_or_path).whole_world()
    if not world:
        raise InputError(
            f"{name_or_path} has no world: it defines no surface, object or push (external force). Give a file or a "
            "scenario that has one."
        )
    return world


def scenario_from(content: dict[str, Any], source: str) -> Scenario:
    """Build a scenario from `content`, a dict with the keys of a scenario file, such as `scenario_content` returns.

    The key `kind` may be left out if the key `file` names a data file. `source` says where the dict came from, such as
    a file's name, and error messages start with it.
    """
    content = dict(content)
    if "kind" not in content and "file" in content:
        options = FileOptions.parse({key: content[key] for key in FileOptions.model_fields if key in content}, source)
        recording = read_once(Path(str(content["file"])), options, content.get("mechanism"))
        content["kind"] = (TipFile if recording.q is None else JointFile).kind
    if _is_world(content):
        raise InputError(
            f"{source} holds a world (surfaces, objects or forces), and no motion. Give it with --world, and name a "
            "scenario for the motion."
        )
    if "kind" not in content:
        raise InputError(f'{source} does not say what kind of scenario it is. Add a line such as: kind = "circle"')
    if ".py:" in str(content["kind"]):
        return _load_user_class(content.pop("kind")).parse(content, source)
    kind = _normalised_kind(str(content.pop("kind")))
    if kind not in KINDS:
        raise InputError(f"{source}: {unknown_name('kind', kind, KINDS)}")
    file_keys = content.keys() & FileOptions.model_fields
    if file_keys and not issubclass(KINDS[kind], FromFile):
        key = next(iter(file_keys))
        hint = " For the controller's rate, use --control-rate." if key == "rate" else ""
        raise InputError(
            f"{source}: '{key}' describes a data file, but a '{kind}' scenario reads no such file. Leave out "
            f"'{key}'.{hint}"
        )
    return KINDS[kind].parse(content, source)


def scenario_content(scenario: Scenario) -> dict[str, Any]:
    """Return the scenario's `kind` and all its settings, as plain values that TOML and JSON can hold."""
    content = {"kind": _own_kind(type(scenario)), **scenario.model_dump(mode="json", exclude_none=True)}
    return content | ({"file": str(Path(scenario.file).absolute())} if isinstance(scenario, FromFile) else {})


def save_scenario(scenario: Scenario, path: str | Path) -> None:
    """Write a scenario file, which `load_scenario` and the command line can open.

    Args:
        scenario: The scenario to save, with all its settings and its `world`.
        path: The TOML file to write.

    Raises:
        InputError: The scenario's class is your own and was not loaded as "file.py:Class", so that no file could name
            it.
    """
    if not can_be_rebuilt(scenario) and _own_kind(type(scenario)) not in KINDS:
        raise InputError(
            f"No file could find {type(scenario).__name__} again, because that class is not built in and was not "
            "loaded by its file name. A saved scenario must name the Python file that defines its class. "
            "To save the scenario, first load it with load_scenario('file.py:Class')."
        )
    write_toml(Path(path), scenario_content(scenario), FORMAT)


def can_be_rebuilt(scenario: Scenario) -> bool:
    """Return whether the scenario can be recreated from its settings once they are saved as plain values.

    It can if its class is built in, or was loaded by a name of the form "file.py:Class". It cannot if its class is one
    that a program defined for itself.
    """
    return type(scenario) in _CLASSES or ".py:" in _own_kind(type(scenario))


def stored_scenario(folder: Path, changes: dict[str, Any] | None = None) -> dict[str, Any]:
    """Return the scenario that the run in `folder` followed, as a dict that `scenario_from` accepts.

    `changes` are the settings that the caller will apply to the result. They are not applied here, and matter only if
    the run followed a data file. If they name another file or other options for reading it, the result reads the data
    file, and not the run's stored copy of the samples.
    """
    folder = next(iter(teleoperated_arm_folders(folder).values()), folder)
    content = stored_settings(folder, "scenario")
    if period := unsaved_steering_period(stored_summary(folder)):
        world = as_world(stored_settings(folder, "world"), f"The world in {folder}").replace(shared=False)
        return scenario_content(steered_motion(stored_signals(folder, "t", "q_ref"), period, world))
    if content.get("kind") in (JointFile.kind, TipFile.kind):
        scenario = cast(FromFile, scenario_from(content, str(folder)))
        return scenario_content(with_stored_motion(scenario, folder, changes or {}))
    return content


def resolve_paths(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    """Make the relative file names in `content` start from the folder of the file at `path`, and return `content`.

    `content` is the dict that was read from that file, and it is changed in place. The names are the scenario's data
    `file` and the `mesh` of each object.
    """
    world = content.get("world", content)
    objects = world.get("objects") if isinstance(world, dict) else None
    file_entries = [(content, "file")]
    if isinstance(objects, list):
        file_entries += [(prop, "mesh") for prop in objects]
    for table, key in file_entries:
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = str(path.parent / table[key])
    return content


def _read_scenario_file(path: Path) -> dict[str, Any]:
    """Return the content of the scenario file at `path`, as a dict.

    Any relative name of a data file or a mesh file in it is changed to start from the scenario file's folder.
    """
    return resolve_paths(path, read_toml(path, FORMAT))


def _is_world(content: dict[str, Any]) -> bool:
    """Return whether the parsed TOML `content` describes only a world (surfaces, objects and forces), and no motion."""
    world_keys = content.keys() & {*World.model_fields, "surface", "object", "push"}
    return content.keys() == {"world"} or (bool(world_keys) and not content.keys() & {"kind", "file", "world"})


def _own_kind(scenario: type[Scenario]) -> str:
    """Return the `kind` that a scenario class defines in its own body, or the class's name if it defines none.

    An inherited `kind` is ignored, so that a subclass is never saved as if it were its parent class.
    """
    return str(vars(scenario).get("kind", scenario.__name__))


def _load_user_class(name: str) -> type[Scenario]:
    """Load and return the `Scenario` subclass that `name` gives in the form "file.py:Class".

    Unless the class is built in, its `kind` is set to `name` with an absolute path, so that a saved scenario can load
    it again. A class that is abstract or is no `Scenario` raises `InputError`.
    """
    user_class = load_class(name)
    if not issubclass(user_class, Scenario) or inspect.isabstract(user_class):
        missing = (
            " and ".join(sorted(getattr(user_class, "__abstractmethods__", ()))) or "natural_duration and joint_motion"
        )
        raise InputError(f"{name} must derive from psmlab.scenarios.Scenario, and must define {missing}.")
    if user_class not in _CLASSES:
        user_class.kind = absolute_class_name(name)
    return user_class


def _normalised_kind(name: str) -> str:
    return name.strip().lower().replace("_", "-")
