"""One episode of a dataset, held in memory with its videos already encoded, and the statistics that LeRobot needs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import InputError, PsmlabError
from ...common.ffmpeg import mp4_writer

QUANTILES = {"q01": 0.01, "q10": 0.1, "q50": 0.5, "q90": 0.9, "q99": 0.99}
"""The quantiles by which some of LeRobot's policies normalise their inputs, by their names in a dataset."""
_ENCODER_OPTIONS = ("-g", "2", "-preset", "veryfast", "-threads", "1")
"""Every second frame is a key frame, as in LeRobot's own videos, since training reads the frames in random order."""


@dataclass(frozen=True)
class Video:
    """One camera's pictures in an episode."""

    mp4: bytes
    """The content of the H.264 file."""
    shape: tuple[int, ...]
    """The (height, width, 3) of each picture."""
    histogram: NDArray[np.int64]
    """The (3, 256) counts of each level of red, green and blue, in a sample of the pixels."""


@dataclass(frozen=True)
class Episode:
    """A demonstration of n frames. Each frame has what was observed, and the action that was then taken."""

    task: str
    """The task in words."""
    state: Mapping[str, Array]
    """The (n,) values of each number of the robot's state, by its name."""
    action: Mapping[str, Array]
    """The (n,) values of each number of the action, by its name."""
    success: NDArray[np.bool_]
    """Whether the task is achieved after each action. The last entry is the episode's outcome."""
    videos: Mapping[str, Video]
    """The pictures, by the camera's name."""
    source: str
    """The name of the run or the environment that the episode came from."""
    seed: int | None = None
    """The seed with which the environment repeats the episode, or None for a stored run."""
    blind_cameras: tuple[str, ...] = ()
    """The cameras that have no arm's fingertips in their picture, and so are probably misplaced. It is not stored."""


@contextmanager
def filming(rate: int, videos: dict[str, Video]) -> Iterator[Callable[[Mapping[str, NDArray[np.uint8]]], None]]:
    """Yield a function that takes each camera's next RGB picture, by its name, and fill `videos` when the block ends.

    `rate` is the number of frames in each second. The pictures are encoded as they come, and are not kept.
    """
    writers: dict[str, Callable[[bytes], None]] = {}
    shapes: dict[str, tuple[int, ...]] = {}
    histograms: dict[str, NDArray[np.int64]] = {}

    def add(pictures: Mapping[str, NDArray[np.uint8]]) -> None:
        for name, picture in pictures.items():
            if name not in writers:
                height, width, _ = shapes[name] = picture.shape
                if width % 2 or height % 2:
                    raise InputError(
                        f"A dataset's videos need an even width and height, but the camera '{name}' has {width} x "
                        f"{height} pixels. Give another --image-size."
                    )
                path = Path(scratch, f"{name}.mp4")
                writers[name] = encoders.enter_context(mp4_writer(path, (width, height), rate, _ENCODER_OPTIONS))
                histograms[name] = np.zeros((3, 256), np.int64)
            writers[name](picture.tobytes())
            histograms[name] += [np.bincount(picture[::4, ::4, k].ravel(), minlength=256) for k in range(3)]

    try:
        with TemporaryDirectory() as scratch:
            with ExitStack() as encoders:
                yield add
            for name, shape in shapes.items():
                videos[name] = Video(Path(scratch, f"{name}.mp4").read_bytes(), shape, histograms[name])
    except OSError as error:
        raise PsmlabError(f"An episode's videos cannot be made in the temporary folder: {error}.") from None


def statistics(values: NDArray[Any]) -> dict[str, list[Any]]:
    """Return LeRobot's statistics of the `values` of one feature, which have a row for each frame."""
    rows = values.reshape(len(values), -1).astype(float)
    measures = {"min": rows.min(axis=0), "max": rows.max(axis=0), "mean": rows.mean(axis=0), "std": rows.std(axis=0)}
    measures |= {name: np.quantile(rows, share, axis=0) for name, share in QUANTILES.items()}
    return {name: measure.tolist() for name, measure in measures.items()} | {"count": [len(rows)]}


def image_statistics(histogram: NDArray[np.int64], frames: int) -> dict[str, list[Any]]:
    """Return LeRobot's statistics of some `frames` with a `Video.histogram`: (3, 1, 1) levels from 0 to 1."""
    levels = np.linspace(0, 1, 256)
    shares = histogram / histogram.sum(axis=1, keepdims=True)
    mean = shares @ levels
    is_used = histogram > 0
    measures = {"min": levels[is_used.argmax(axis=1)], "max": levels[255 - is_used[:, ::-1].argmax(axis=1)]}
    measures |= {"mean": mean, "std": np.sqrt((shares @ levels**2 - mean**2).clip(0))}
    measures |= {name: levels[(shares.cumsum(axis=1) >= share).argmax(axis=1)] for name, share in QUANTILES.items()}
    return {name: measure.reshape(3, 1, 1).tolist() for name, measure in measures.items()} | {"count": [frames]}


def by_name(names: Sequence[str], rows: Sequence[Array]) -> dict[str, Array]:
    """Return the columns of some `rows` by their `names`, as `Episode.state` and `Episode.action` have them."""
    return dict(zip(names, np.transpose(rows), strict=True))
