"""Filling a dataset with episodes that are made in parallel."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from ...common.arrays import Array
from ...recordings.lerobot.episode import Episode
from ...recordings.lerobot.writer import DatasetWriter
from ...sim import CameraView
from ...sim.loop.interrupts import Interruption


class DatasetSummary(NamedTuple):
    """What a dataset holds, once it has been written."""

    episodes: int
    """The number of episodes."""
    frames: int
    """The number of frames in all the episodes."""
    failed: list[int]
    """The numbers of the episodes that did not achieve their task, counted from 0."""
    resumed: int = 0
    """The number of episodes that an earlier call had already written."""
    notes: tuple[str, ...] = ()
    """Warnings for the user, of any camera that did not see the tools."""


def cameras_that_see(views: Mapping[str, CameraView], fingertips: Array) -> set[str]:
    """Return the cameras whose picture covers any of the (arms, 3) `fingertips`, in m in the scene's frame."""
    seeing = set()
    for name, view in views.items():
        pixels = view.lens.project((fingertips - view.pose[:3, 3]) @ view.pose[:3, :3])
        if ((pixels >= 0) & (pixels < (view.lens.width, view.lens.height))).all(axis=1).any():
            seeing.add(name)
    return seeing


def add_episodes(
    writer: DatasetWriter, episodes: Iterable[Episode], total: int, progress: Callable[[float], None]
) -> DatasetSummary:
    """Add the `episodes` to a dataset that is to have `total` of them, and call `progress` with the share that it has.

    The dataset is left whole after an error or Ctrl-C too.
    """
    resumed = writer.episodes
    blind_episodes: Counter[str] = Counter()
    try:
        progress(min(1.0, resumed / total))
        for episode in episodes:
            with Interruption(armed=False) as interruption:
                writer.add(episode)
            if interruption.reason:
                raise KeyboardInterrupt
            blind_episodes.update(episode.blind_cameras)
            progress(writer.episodes / total)
    finally:
        with Interruption(armed=False):
            failed = writer.finish()
    notes = tuple(
        f"The camera '{name}' had no fingertips in view in {count} of the episodes. Check its pose and its videos."
        for name, count in blind_episodes.items()
    )
    return DatasetSummary(writer.episodes, writer.frames, failed, resumed, notes)
