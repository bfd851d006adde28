"""Scenarios by name, and in files."""

import inspect
from pathlib import Path
from typing import Any, cast

from ..common.errors import InputError, unknown_name
from ..files.python import lasting_class_name, load_class
from ..files.toml import read_toml, write_toml
from ..recordings import FileOptions
from .base import Scenario
from .block_o import BlockO
from .from_files.recorded import FromFile, JointFile, TipFile, read_once
from .kinds.around import Around
from .kinds.joint_moves import Fourier, PointToPoint, Sweep
from .kinds.probes import Chirp, Step
from .kinds.splines import JointSpline, TipSpline
from .kinds.touching import Palpate, Wipe
from .kinds.waypoints import Waypoints
from .shapes import Arc, Circle, Crown, Line
from .stored_runs import SUMMARY, as_it_was, steered_motion, stored_signals, stored_summary, unsaved_steering
from .stored_runs import stored_settings as stored_settings
from .tasks.needle_pick import NeedlePick
from .tasks.peg_transfer import PegTransfer
from .tasks.task import Script
from .world import World, as_world

FORMAT = 4
"""Format 3 has no `stored_motion`, nor a mesh's `triangle_mesh` or `tolerance_mm`. Format 2 has no tasks or objects
either, nor `around`, `touches`, `fastest` or `trajectory`. Format 1 also lacks `columns`, `by_row`, `stop_at_each` and
`world`."""
STANDARD = ("crown", "circle", "line", "block-o")
_CLASSES: tuple[type[Scenario], ...] = (
    *(Crown, Circle, Line, BlockO, Arc, Waypoints, TipSpline, Around),
    *(PointToPoint, JointSpline, Sweep, Fourier, Step, Chirp, Palpate, Wipe, TipFile, JointFile),
    *(PegTransfer, NeedlePick, Script),
)
KINDS = {str(vars(scenario)["kind"]): scenario for scenario in _CLASSES}  # each needs its own, and inherits none


def load_scenario(name_or_path: str | Path, /, **settings: Any) -> Scenario:
    """A built-in scenario, a scenario file, a data file, a run folder or `file.py:Class`, with these `settings`."""
    if isinstance(name_or_path, type):
        raise InputError(f"Give a scenario, and not its class: {name_or_path.__name__}().")
    name, path = str(name_or_path), Path(name_or_path)
    if _kind(name) in KINDS or ".py:" in name:
        return scenario_from({"kind": name, **settings}, name)
    if (path / SUMMARY).is_file():
        return scenario_from(stored_scenario(path, settings) | settings, name)
    if _kind(name) == "handover":
        raise InputError("handover is a scene, with two arms. `psmlab run`, `serve`, `drive` and `export` take it.")
    if not path.exists() and not path.suffix:
        raise unknown_name("scenario", name, [*(kind for kind in KINDS if not kind.endswith("file")), "or a file"])
    if path.suffix.lower() != ".toml":
        return scenario_from({"file": name, **settings}, name)
    if "arms" in (content := _read(path)):
        raise InputError(f"{name} is a scene, and this takes the scenario of one arm.")
    for key, value in settings.items():
        both_tables = isinstance(value, dict) and isinstance(content.get(key), dict)
        content[key] = content[key] | value if both_tables else value
    return scenario_from(content, name)


def load_world(name_or_path: str | Path) -> World:
    """That of a scenario; or of a file that has nothing but a `world`, or the keys of one."""
    path = Path(name_or_path)
    if path.suffix.lower() == ".toml" and _is_world(content := _read(path)):
        return as_world(content.get("world", content), str(path))
    if not (world := load_scenario(name_or_path).whole_world()):
        raise InputError(f"{name_or_path} has no world: no surface, object or push.")
    return world


def scenario_from(content: dict[str, Any], source: str) -> Scenario:
    """The inverse of `scenario_content`. Beside `file`, `kind` may be left out."""
    content = dict(content)
    if "kind" not in content and "file" in content:
        options = FileOptions.parse({key: content[key] for key in FileOptions.model_fields if key in content}, source)
        content["kind"] = (TipFile if read_once(Path(str(content["file"])), options).q is None else JointFile).kind
    if _is_world(content):
        raise InputError(f"{source} holds a world, and no motion. Give it with --world, beside a scenario.")
    if "kind" not in content:
        raise InputError(f'{source} does not say what kind of scenario it is. Add a line such as: kind = "circle"')
    if ".py:" in str(content["kind"]):
        return _users_class(content.pop("kind")).parse(content, source)
    kind = _kind(str(content.pop("kind")))
    if kind not in KINDS:
        raise InputError(f"{source}: {unknown_name('kind', kind, KINDS)}")
    if not issubclass(KINDS[kind], FromFile):
        for key in content.keys() & FileOptions.model_fields:
            hint = " For the controller's rate, use --control-rate." if key == "rate" else ""
            raise InputError(f"{source}: '{key}' describes a data file, and a {kind} reads none.{hint}")
    return KINDS[kind].parse(content, source)


def scenario_content(scenario: Scenario) -> dict[str, Any]:
    """Every setting, as plain values that TOML and JSON can hold."""
    content = {"kind": _own_kind(type(scenario)), **scenario.model_dump(mode="json", exclude_none=True)}
    return content | ({"file": str(Path(scenario.file).absolute())} if isinstance(scenario, FromFile) else {})


def save_scenario(scenario: Scenario, path: str | Path) -> None:
    """Write a scenario file, which `load_scenario` and the command line open."""
    if not can_be_rebuilt(scenario) and _own_kind(type(scenario)) not in KINDS:
        raise InputError(f"No file could find {type(scenario).__name__} again: load it as 'file.py:Class' first.")
    write_toml(Path(path), scenario_content(scenario), FORMAT)


def can_be_rebuilt(scenario: Scenario) -> bool:
    """Whether `scenario_from` gives it back from its content. A class that a program defined for itself cannot be."""
    return type(scenario) in _CLASSES or ".py:" in _own_kind(type(scenario))


def stored_scenario(folder: Path, changes: dict[str, Any] | None = None) -> dict[str, Any]:
    """The content of the scenario that a stored run followed. `changes` are the settings that will be laid over it."""
    content = stored_settings(folder, "scenario")
    if period := unsaved_steering(stored_summary(folder)):
        world = as_world(stored_settings(folder, "world"), f"The world in {folder}").replace(shared=False)
        return scenario_content(steered_motion(stored_signals(folder, "t", "q_ref"), period, world))
    if content.get("kind") in (JointFile.kind, TipFile.kind):
        scenario = cast(FromFile, scenario_from(content, str(folder)))
        return scenario_content(as_it_was(scenario, folder, changes or {}))
    return content


def find_beside(path: Path, content: dict[str, Any]) -> dict[str, Any]:
    """A data file or a mesh is found from the folder of the file that names it."""
    world = content.get("world", content)
    objects = world.get("objects") if isinstance(world, dict) else None
    for table, key in [(content, "file"), *((each, "mesh") for each in (objects if isinstance(objects, list) else ()))]:
        if isinstance(table, dict) and isinstance(table.get(key), str):
            table[key] = str(path.parent / table[key])
    return content


def _read(path: Path) -> dict[str, Any]:
    return find_beside(path, read_toml(path, FORMAT))


def _is_world(content: dict[str, Any]) -> bool:
    named = content.keys() & {*World.model_fields, "surface", "object", "push"}
    return content.keys() == {"world"} or (bool(named) and not content.keys() & {"kind", "file", "world"})


def _own_kind(scenario: type[Scenario]) -> str:
    """A subclass inherits `kind`, and must not pass for its parent."""
    return str(vars(scenario).get("kind", scenario.__name__))


def _users_class(name: str) -> type[Scenario]:
    found = load_class(name)
    if not issubclass(found, Scenario) or inspect.isabstract(found):
        missing = " and ".join(sorted(getattr(found, "__abstractmethods__", ()))) or "natural_duration and joint_motion"
        raise InputError(f"{name} must derive from psmlab.scenarios.Scenario, with {missing}.")
    if found not in _CLASSES:
        found.kind = lasting_class_name(name)
    return found


def _kind(name: str) -> str:
    return name.strip().lower().replace("_", "-")
