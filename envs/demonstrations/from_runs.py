"""Exporting stored runs as the episodes of a LeRobot dataset."""

import shutil
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...common.errors import InputError, unknown_name
from ...common.parallel import parallel_map
from ...files.atomic import refuse_existing
from ...files.claims import claim, claims
from ...recordings.lerobot.writer import DatasetWriter, has_psmlab_dataset, replace_dataset
from ...scenarios import Endoscope, Psm
from ...scenarios.props import starts_and_goals
from ...sim import Randomisation
from ...sim.scene.renderer import EYES
from ...sim.stored.folder import is_run
from ..goals.cameras import CameraSettings
from .dataset import DatasetSummary, add_episodes
from .run_episode import Recipe, episode_of, load_tools


def export_demonstrations(
    runs: Sequence[str | Path],
    folder: str | Path,
    *,
    instruction: str | None = None,
    fps: int = 10,
    actions: Literal["joints", "gripper"] = "joints",
    cameras: Sequence[str] = (),
    image_size: int | tuple[int, int] | None = None,
    randomise_images: bool | Randomisation | Mapping[str, float] = False,
    endoscope_settings: Mapping[str, Any] | None = None,
    wrist_camera_settings: Mapping[str, Any] | None = None,
    force: bool = False,
    workers: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> DatasetSummary:
    """Export stored runs as a LeRobot dataset, with an episode for each run.

    The state is that of a `GoalEnv` with cameras, without a goal. An episode succeeds if every object with a goal ends
    there; or, if no such object was logged, if the run finished. Of a teleoperation, only the PSMs are exported.

    Args:
        runs: The run folders. They must all have the same arms.
        folder: The dataset's folder.
        instruction: The task in words, for every episode. By default each names its scenario and the objects to move.
        fps: The number of frames in each second.
        actions: "joints" for the joint positions that are commanded at the next frame, in rad and m. Or "gripper" for
            the move to them, as the action of a `GoalEnv` with `rotation_axes=3`, but not clipped.
        cameras: The cameras, as for `GoalEnv`. By default both eyes, and the wrist cameras that are set up.
        image_size: The pictures' size, as for `GoalEnv`. With None, each camera keeps its own. It must be even.
        randomise_images: As for `GoalEnv`. The seed is the episode's number.
        endoscope_settings: Changes to the fields of each run's `Endoscope`. Runs with none share a default one.
        wrist_camera_settings: Changes to the fields of every arm's `WristCamera`.
        force: Whether to replace an earlier dataset in the folder. That happens only once the new one is whole.
        workers: The number of worker processes. The default is to use all cores.
        progress: Called after each run, with the fraction of the runs that are done.

    Returns:
        What the dataset holds.

    Raises:
        InputError: A setting is invalid, a run cannot be read or is not of PSMs, the runs differ in their arms, or the
            folder has other data.
    """
    folder = Path(folder)
    paths = [Path(run) for run in ([runs] if isinstance(runs, str | Path) else runs)]
    if not paths or (others := [str(path) for path in paths if not is_run(path)]):
        raise InputError(f"A dataset is made of run folders, but {others[0] if paths else 'none'} is not one.")
    if actions not in ("joints", "gripper"):
        raise unknown_name("kind of action", str(actions), ("joints", "gripper"))
    if not (isinstance(fps, int) and 1 <= fps <= 100):
        raise InputError(f"The frame rate must be a whole number from 1 to 100; got {fps}.")
    with claims():
        claim(folder)
        if has_psmlab_dataset(folder):
            refuse_existing(folder, force)
        psms, endoscope = _survey(paths)
        settings = CameraSettings(
            cameras=cameras or _own_cameras(psms, bool(wrist_camera_settings)),
            image_size=image_size,
            randomise_images=randomise_images,
            endoscope_settings=endoscope_settings,
            wrist_camera_settings=wrist_camera_settings,
        )
        stored: dict[str, Any] = {"runs": [path.resolve().name for path in paths], "actions": actions}
        stored["settings"] = settings.model_dump(mode="json")
        stored["default_endoscope"] = endoscope.model_dump(mode="json", exclude_none=True)
        recipe = Recipe(settings, endoscope, fps, actions, instruction)
        draft = folder.resolve().with_name(f".draft-of-{folder.resolve().name}")
        shutil.rmtree(draft, ignore_errors=True)  # what a killed export has left
        try:
            writer = DatasetWriter(draft, fps, stored)
            episodes = parallel_map(partial(episode_of, recipe), list(enumerate(paths)), workers)
            summary = add_episodes(writer, episodes, len(paths), progress)
            replace_dataset(folder, draft)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    return summary


def _survey(paths: Sequence[Path]) -> tuple[Sequence[Psm], Endoscope]:
    """Check that the runs at `paths` have the same arms. Return the first run's arms, and an endoscope for them all.

    The endoscope serves each run that has no scene. It looks at the middle of those runs' loose objects and goals, or
    of the fingertips' path where there are none. It is one for all, so that a pixel shows the same place in each.
    """
    first_arms: Sequence[Psm] = ()
    corners = []
    for path in paths:
        scene, (run, *_) = load_tools(path)
        first_arms = first_arms or scene.arms
        names, first_names = (" and ".join(psm.name for psm in arms) for arms in (scene.arms, first_arms))
        if names != first_names:
            raise InputError(
                f"A dataset's runs need the same arms, but {path} has {names}, and {paths[0]} has {first_names}."
            )
        if not scene.endoscope:
            loose = run.world.loose
            points = starts_and_goals(loose) if loose else run.arm.fingertips(np.nan_to_num(run.log["q"][::50]))
            corners += [points.min(axis=0), points.max(axis=0)]
    middle = (np.min(corners, axis=0) + np.max(corners, axis=0)) / 2 if corners else np.zeros(3)
    return first_arms, Endoscope.looking_at(middle)


def _own_cameras(psms: Sequence[Psm], every_wrist: bool) -> list[str]:
    """Return the names of both eyes, and of the wrist cameras that the `psms` have, or of `every_wrist`."""
    carriers = [k for k, psm in enumerate(psms) if psm.wrist_camera or every_wrist]
    return [*EYES, *(f"{psms[k].name}_wrist" if k else "wrist" for k in carriers)]
