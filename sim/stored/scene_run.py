"""The result of a scene's run, which is an ordinary `Run` for each arm. Several arms each get a folder of their own."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from ...common.errors import InputError
from ...files.atomic import write_text
from ...files.json_out import to_json_value
from ...scenarios import SceneFile
from ...scenarios.scenes import arm_folders_of
from ...scenarios.stored_runs import TELEOPERATION, stored_settings, teleoperated_arm_folders
from .folder import FILES, FORMAT, SUMMARY_FILE, load_run, versions_used
from .result import Run, is_master


@dataclass(frozen=True)
class SceneRun:
    """The result of a scene's run, which has an ordinary `Run` for each arm.

    Each run is in its own arm's base frame, and so are the objects' poses in it. All the runs have the same status.
    """

    runs: dict[str, Run]
    """The run of each arm, by the arm's name."""

    @property
    def first(self) -> Run:
        """The run of the first arm."""
        return next(iter(self.runs.values()))

    @property
    def notes(self) -> list[str]:
        """The notes for the user from all the arms' runs.

        A note that every arm has is listed once. Any other note is prefixed with the name of its arm.
        """
        shared = [note for note in self.first.notes if all(note in run.notes for run in self.runs.values())]
        others = [f"{name}: {note}" for name, run in self.runs.items() for note in run.notes if note not in shared]
        return shared + others

    @cached_property
    def file(self) -> SceneFile:
        """The settings that the scene's file gave for this run, such as its arms and its endoscope."""
        if "scene" not in self.first.settings:
            raise InputError("This teleoperation was of a single PSM, so it has no scene.")
        return SceneFile.parse(self.first.settings["scene"]["file"], "The run's scene")


AnyRun = Run | SceneRun
"""The result of any run: a `Run` for one arm, or a `SceneRun`."""
_Result = TypeVar("_Result", bound=AnyRun)


def result_of(runs: Mapping[str, Run]) -> Any:
    """Return a `SceneRun` made of `runs`, which maps each arm's name to its `Run`.

    The name "" marks a single arm outside any scene. If `runs` has that name, that arm's plain `Run` is returned
    instead.
    """
    return runs[""] if "" in runs else SceneRun(dict(runs))


def with_changes(result: _Result, **fields: Any) -> _Result:
    """Return a copy of a `Run` or a `SceneRun`, with the given `fields` replaced in each arm's run."""
    changed: _Result = result_of({name: replace(run, **fields) for name, run in result.runs.items()})
    return changed


def is_teleoperation(result: AnyRun) -> bool:
    """Return whether `result` is the whole of a teleoperation, and not one arm's run or an ordinary scene's."""
    return isinstance(result, SceneRun) and TELEOPERATION in result.first.settings


def without_masters(result: AnyRun) -> AnyRun:
    """Return the PSMs' part of a teleoperation, as the run of a scene or of one arm. Return any other run whole."""
    if not is_teleoperation(result):
        return result
    if "scene" not in result.first.settings:
        return result.first
    return SceneRun({name: run for name, run in result.runs.items() if not is_master(run)})


def arm_folders(folder: Path, names: Iterable[str], teleoperated: bool = False) -> dict[str, Path]:
    """Return the folder for each arm's run, by the arm's name.

    With several `names`, each arm gets the subfolder `folder / name`. With only one, that arm gets `folder` itself,
    unless it is `teleoperated`: the folder then has the report of the teleoperation.
    """
    folders = {name: folder / name for name in names}
    return folders if len(folders) > 1 or teleoperated else dict.fromkeys(folders, folder)


def write_index(folder: Path, names: Iterable[str], first: Run, metrics: dict[str, Any]) -> None:
    """Write the top-level run.json of a scene or a teleoperation, which lists the arms' `names`, into `folder`.

    The status and the shared settings are taken from `first`, the first arm's run. Any log or report that an earlier
    run left directly in `folder` is deleted.
    """
    settings = {}
    if "scene" in first.settings:
        settings["scene"] = {"file": first.settings["scene"]["file"]}
    if TELEOPERATION in first.settings:
        settings[TELEOPERATION] = first.settings[TELEOPERATION]
    outcome = {key: getattr(first, key) for key in ("status", "reason", "command", "wall_time")}
    content = {"format": FORMAT, "arms": list(names), **outcome, "metrics": metrics}
    content |= {"versions": versions_used(), "settings": settings}
    write_text(folder / SUMMARY_FILE, json.dumps(to_json_value(content), indent=1) + "\n")
    for stale in set(FILES) - {SUMMARY_FILE}:
        (folder / stale).unlink(missing_ok=True)


def is_scene_run(folder: str | Path) -> bool:
    """Return whether `folder` holds the run of a whole scene, or a whole teleoperation.

    The result is False for a run that had no scene, and for the subfolder of one arm of a scene with several arms.

    A scene is a setup of one or more arms in a shared world, which may also have an endoscope.
    """
    if not Path(folder, SUMMARY_FILE).is_file():
        return False
    if stored_settings(Path(folder), TELEOPERATION):
        return bool(teleoperated_arm_folders(Path(folder)))
    scene = stored_settings(Path(folder), "scene")
    return bool(scene) and ("name" not in scene or len(scene.get("file", {}).get("arms", ())) == 1)


def stored_arm_folders(folder: str | Path) -> dict[str, Path]:
    """Return the folder of each arm's run within the stored run in `folder`, by the arm's name.

    For a run that is not of a whole scene, the only entry is `folder` itself, under the name "".
    """
    if not is_scene_run(folder):
        return {"": Path(folder)}
    return teleoperated_arm_folders(Path(folder)) or arm_folders_of(Path(folder))


def load_any_run(folder: str | Path) -> Any:
    """Load a folder as a `SceneRun` if it has the run of a whole scene, and otherwise as a `Run`.

    A scene is a setup of one or more arms in a shared world, which may also have an endoscope.
    """
    return result_of({name: load_run(arm_folder) for name, arm_folder in stored_arm_folders(folder).items()})


def load_scene_run(folder: str | Path) -> SceneRun:
    """Load a scene's run or a teleoperation from its folder, with each arm's log in memory, even if it was killed.

    Args:
        folder: The run folder of the whole scene.

    Returns:
        The scene's run, which has a `Run` for each arm.

    Raises:
        InputError: The folder does not hold the run of a whole scene, or that run is damaged.
    """
    if not is_scene_run(folder):
        raise InputError(f"{folder} is not the run of a whole scene. To load the run of a single arm, use load_run().")
    result: SceneRun = load_any_run(folder)
    return result
