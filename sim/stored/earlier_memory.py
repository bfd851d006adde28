"""Taking a controller's memory from an earlier run, as the argument `memory` and the option --memory do."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError, unknown_name
from ...controllers.loading import short_controller_name
from ...files.claims import note_input
from ...files.json_out import to_json_value
from .folder import StoredRun
from .memory import MEMORY_FILE, checked_memory, read_memory
from .result import Run
from .scene_run import SceneRun, stored_arm_folders

MemoryLike = Run | str | Path | Mapping[str, ArrayLike]
"""The ways to give a controller's initial memory: an earlier `Run`, its folder, or a dictionary of arrays by name."""


def load_memory(source: MemoryLike, settings: Mapping[str, Any]) -> tuple[dict[str, Array], list[str]]:
    """Return a copy of the memory that `source` holds, and notes on why it may not suit a run with these `settings`.

    The settings are in the form of `Run.settings`.

    Raises:
        InputError: `source` is not a run or a valid memory, has left no memory, or is a run of another controller.
    """
    if isinstance(source, str | Path):
        stored = StoredRun(source)
        note_input(stored.folder / MEMORY_FILE)
        run, memory, name = stored.run, read_memory(stored.folder)[1], f"The run in {stored.folder}"
    elif isinstance(source, Run):
        run, memory, name = source, source.final_memory, "The run that is given as `memory`"
    else:
        return checked_memory(source, "`memory`, if it is not an earlier run or its folder,"), []
    if not memory:
        cause = f"its controller, {run.controller_name}, keeps none" if run.status == "ok" else "it did not finish"
        raise InputError(f"{name} has left no memory, because {cause}. Start a first run without one.")
    if short_controller_name(run.settings["controller"]) != short_controller_name(settings["controller"]):
        raise InputError(
            f"{name} was made with the controller {run.controller_name}, so its memory is not for "
            f"{settings['controller'].rpartition(':')[2]}. Give a run of that controller. In Python, you can also pass "
            "the arrays themselves, as memory=load_run(folder).final_memory."
        )
    differing = [
        key.replace("_", " ")
        for key in ("scenario", "control_rate")
        if to_json_value(run.settings[key]) != to_json_value(settings[key])
    ]
    note = f"{name} had another {' and '.join(differing)}, so what its controller has learnt may not suit this run."
    return checked_memory(memory, name), [note] if differing else []


def memory_of_arm(scene_run: SceneRun | str | Path, name: str) -> MemoryLike:
    """Return the part of an earlier run of a scene, or of its folder, that has the memory of the arm called `name`.

    The result is an empty dictionary if that arm's controller has left no memory.

    Raises:
        InputError: The earlier run has no arm of that name, or none of its arms has left a memory.
    """
    if isinstance(scene_run, SceneRun):
        arms: Mapping[str, Run | Path] = scene_run.runs
        learnt = [arm for arm, run in scene_run.runs.items() if run.final_memory]
    elif isinstance(scene_run, str | Path):
        arms = folders = stored_arm_folders(scene_run)
        learnt = [arm for arm, folder in folders.items() if read_memory(folder)[1]]
    else:
        raise InputError(
            f"A scene's `memory` must be an earlier run of that scene, or its folder; got {type(scene_run).__name__}. "
            "To give one arm a memory of its own, use `each`."
        )
    if not learnt:
        raise InputError("No controller has left a memory in the earlier run. Start a first run without one.")
    if name not in arms:
        raise InputError(f"In the earlier run: {unknown_name('arm', name, filter(None, arms))}")
    return arms[name] if name in learnt else {}
