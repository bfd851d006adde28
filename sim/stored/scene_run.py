"""What a scene's run leaves behind: an ordinary run for each arm. With several, each has a folder of its own."""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ...common.errors import InputError
from ...files.json_out import plain
from ...scenarios import SceneFile
from ...scenarios.stored_runs import stored_settings
from .folder import FORMAT, SUMMARY, load_run, versions_used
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


def arm_folders(folder: Path, names: list[str]) -> list[Path]:
    return [folder / name for name in names] if len(names) > 1 else [folder]


def index_text(scene: SceneFile, outcome: dict[str, Any]) -> str:
    """The run.json of a scene with several arms."""
    content = {"format": FORMAT, "arms": [arm.name for arm in scene.arms], **outcome, "versions": versions_used()}
    return json.dumps(plain(content | {"settings": {"scene": {"file": scene.content()}}}), indent=1) + "\n"


def is_scene_run(folder: str | Path) -> bool:
    """Whether it is the run of a whole scene, and not that of one arm among others."""
    scene = stored_settings(Path(folder), "scene") if Path(folder, SUMMARY).is_file() else {}
    return bool(scene) and ("name" not in scene or len(scene.get("file", {}).get("arms", ())) == 1)


def load_scene_run(folder: str | Path) -> SceneRun:
    """Open the folder of a scene's run, also of one that was killed."""
    if not is_scene_run(folder):
        raise InputError(f"{folder} is not the run of a whole scene.")
    scene = SceneFile.parse(stored_settings(Path(folder), "scene").get("file", {}), f"The scene in {folder}")
    names = [arm.name for arm in scene.arms]
    return SceneRun(dict(zip(names, map(load_run, arm_folders(Path(folder), names)), strict=True)))


def load_any_run(folder: str | Path) -> Run | SceneRun:
    return load_scene_run(folder) if is_scene_run(folder) else load_run(folder)
