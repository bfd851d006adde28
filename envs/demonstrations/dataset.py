"""Filling a dataset with episodes that are made in parallel."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from ...recordings.lerobot.episode import Episode
from ...recordings.lerobot.writer import DatasetWriter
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


def fill(
    writer: DatasetWriter, episodes: Iterable[Episode], total: int, progress: Callable[[float], None]
) -> DatasetSummary:
    """Add the `episodes` to a dataset that is to have `total` of them, and call `progress` with the share that it has.

    The dataset is left whole after an error or Ctrl-C too.
    """
    resumed = writer.episodes
    try:
        progress(min(1.0, resumed / total))
        for episode in episodes:
            with Interruption(armed=False) as interruption:
                writer.add(episode)
            if interruption.reason:
                raise KeyboardInterrupt
            progress(writer.episodes / total)
    finally:
        with Interruption(armed=False):
            failed = writer.finish()
    return DatasetSummary(writer.episodes, writer.frames, failed, resumed)
