"""What a scene's run leaves behind: an ordinary run for each arm. With several, each has a folder of its own."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from ...common.errors import InputError
from ...files.atomic import write_text
from ...files.json_out import plain
from ...scenarios import SceneFile
from ...scenarios.scenes import arm_folders_of
from ...scenarios.stored_runs import stored_settings
from .folder import FILES, FORMAT, SUMMARY, load_run, versions_used
from .result import Run


@dataclass(frozen=True)
class SceneRun:
    """Each arm's run is in that arm's own base frame, the objects' poses too. They all end in the same way."""

    runs: dict[str, Run]

    @property
    def first(self) -> Run:
        """That of the first arm."""
        return next(iter(self.runs.values()))

    @property
    def notes(self) -> list[str]:
        """Those of all the runs. One that not every arm has starts with its arm's name."""
        shared = [note for note in self.first.notes if all(note in run.notes for run in self.runs.values())]
        return shared + [
            f"{name}: {note}" for name, run in self.runs.items() for note in run.notes if note not in shared
        ]

    @cached_property
    def file(self) -> SceneFile:
        """The scene, with its endoscope."""
        return SceneFile.parse(self.first.settings["scene"]["file"], "The run's scene")


AnyRun = Run | SceneRun
_Result = TypeVar("_Result", bound=AnyRun)


def result_of(runs: Mapping[str, Run]) -> Any:
    """Return the `SceneRun` of some arms' runs by their names; or the `Run` of a single arm, whose name is empty."""
    return runs[""] if "" in runs else SceneRun(dict(runs))


def with_changes(result: _Result, **fields: Any) -> _Result:
    """Return the result with these fields replaced in each arm's run."""
    changed: _Result = result_of({name: replace(run, **fields) for name, run in result.runs.items()})
    return changed


def arm_folders(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """The run folder of each arm, by its name. That of a single arm is `folder` itself."""
    places = {name: folder / name for name in names}
    return places if len(places) > 1 else dict.fromkeys(places, folder)


def write_index(folder: Path, first: Run, metrics: dict[str, Any]) -> None:
    """Write the run.json of a scene with several arms, in place of any earlier run in that folder."""
    scene = first.settings["scene"]["file"]
    outcome = {key: getattr(first, key) for key in ("status", "reason", "command", "wall_time")}
    content = {"format": FORMAT, "arms": [arm["name"] for arm in scene["arms"]], **outcome, "metrics": metrics}
    content |= {"versions": versions_used(), "settings": {"scene": {"file": scene}}}
    write_text(folder / SUMMARY, json.dumps(plain(content), indent=1) + "\n")
    for stale in set(FILES) - {SUMMARY}:
        (folder / stale).unlink(missing_ok=True)


def is_scene_run(folder: str | Path) -> bool:
    """Whether it is the run of a whole scene, and not that of one arm among others."""
    scene = stored_settings(Path(folder), "scene") if Path(folder, SUMMARY).is_file() else {}
    return bool(scene) and ("name" not in scene or len(scene.get("file", {}).get("arms", ())) == 1)


def stored_arm_folders(folder: str | Path) -> dict[str, Path]:
    """Return the folder of each arm's run in a stored run, by the arm's name. A single arm's name is empty."""
    return arm_folders_of(Path(folder)) if is_scene_run(folder) else {"": Path(folder)}


def load_any_run(folder: str | Path) -> Any:
    """Open a folder as a `SceneRun` if it is that of a whole scene, and otherwise as a `Run`."""
    return result_of({name: load_run(place) for name, place in stored_arm_folders(folder).items()})


def load_scene_run(folder: str | Path) -> SceneRun:
    """Open the folder of a scene's run, also of one that was killed."""
    if not is_scene_run(folder):
        raise InputError(f"{folder} is not the run of a whole scene.")
    result: SceneRun = load_any_run(folder)
    return result
