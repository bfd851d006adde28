"""Writing a LeRobot dataset one episode at a time, so that it can be continued after a kill.

Each episode has its own table and its own videos. `meta/info.json` is written last, so an episode counts once that file
includes it.
"""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...common.extras import require
from ...files.atomic import atomic_replace, write_text
from .episode import Episode, image_statistics, statistics
from .reader import INFO_FILE, STATE, read_json, read_parquet

RECIPE_FILE = "meta/psmlab.json"
"""The file in which psmlab says how it made a dataset."""
FORMAT = 1
"""The version of that file's format."""
_OWN_FILES = (
    INFO_FILE,
    "meta/stats.json",
    "meta/tasks.parquet",
    "meta/episodes/chunk-[0-9]*/file-[0-9]*.parquet",
    "data/chunk-[0-9]*/file-[0-9]*.parquet",
    "videos/observation.images.*/chunk-[0-9]*/file-[0-9]*.mp4",
    RECIPE_FILE,
)
"""The patterns of a dataset's files. They are deleted in this order, so that a kill never leaves half a dataset."""
_DATA_PATH = "data/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet"
_VIDEO_PATH = "videos/{video_key}/chunk-{chunk_index:03d}/file-{file_index:03d}.mp4"
_EPISODES_PATH = "meta/episodes/chunk-{chunk_index:03d}/file-{file_index:03d}.parquet"
_FILES_IN_A_CHUNK = 1000
_EPISODES_IN_A_TABLE = 100
"""The most episodes that one table of episodes lists. That table is written again for each of them."""
_TASKS_FOR_PANDAS = {
    "index_columns": ["task"],
    "columns": [
        {"name": name, "field_name": name, "pandas_type": kind, "numpy_type": stored_as, "metadata": None}
        for name, kind, stored_as in (("task_index", "int64", "int64"), ("task", "unicode", "object"))
    ],
}
"""The note in the table of tasks by which pandas, which LeRobot reads it with, makes the task's text its index."""


def has_psmlab_dataset(folder: Path) -> bool:
    """Return whether `folder` has a dataset that psmlab wrote, and raise `InputError` if it has anything else."""
    if (folder / RECIPE_FILE).is_file():
        return True
    if folder.exists() and (not folder.is_dir() or any(not path.name.startswith(".") for path in _files_in(folder))):
        raise InputError(f"{folder} exists, and is not a dataset that psmlab wrote. Choose another --out.")
    return False


def remove_dataset(folder: Path, keep_recipe: bool = False) -> None:
    """Delete the files of the dataset in `folder`, and the folders that this leaves empty. Other files stay."""
    for path in _own_files(folder):
        if not (keep_recipe and path == folder / RECIPE_FILE):
            path.unlink()
        for parent in path.relative_to(folder).parents[:-1]:
            with suppress(OSError):
                (folder / parent).rmdir()


def replace_dataset(folder: Path, draft: Path) -> None:
    """Move the dataset in the folder `draft` into `folder`, in place of any that is there."""
    remove_dataset(folder)
    for path in reversed(_own_files(draft)):
        with atomic_replace(folder / path.relative_to(draft)) as arriving:
            shutil.move(path, arriving)  # the videos' folder may be a link to another disk


class DatasetWriter:
    """The writer of the dataset in `folder`, with `rate` frames in each second. It continues one that is there.

    `recipe` says how the episodes are made, in values that JSON can hold. A dataset with another recipe is refused.
    """

    def __init__(self, folder: Path, rate: int, recipe: Mapping[str, Any]) -> None:
        self._arrow = require("pyarrow", "lerobot")
        self._parquet = require("pyarrow.parquet", "lerobot")
        self._folder = folder
        self._rate = rate
        self._recipe = json.loads(json.dumps({"format": FORMAT, **recipe}))
        self._features: dict[str, Any] = {}
        self._tasks: list[str] = []
        self._latest_rows: list[dict[str, Any]] = []
        self.episodes = 0
        """The number of episodes in the dataset."""
        self.frames = 0
        """The number of frames in all of them."""
        if has_psmlab_dataset(folder):
            self._resume()

    def add(self, episode: Episode) -> None:
        """Append an episode, and raise `InputError` if it has other arms or cameras than the earlier ones."""
        if episode.task not in self._tasks:
            self._tasks.append(episode.task)
        columns = self._columns(episode)
        features = self._features_of(episode, columns)
        if self._features and features != self._features:
            different = next(key for key in features | self._features if features.get(key) != self._features.get(key))
            raise InputError(
                f"{episode.source} differs from the dataset's first episode in its feature {different}. All the "
                "episodes need the same arms, and pictures of the same size, which --image-size sets."
            )
        if not self._features:
            self._write_json(RECIPE_FILE, self._recipe)
            self._features = features
        for name, video in episode.videos.items():
            with atomic_replace(self._path(_VIDEO_PATH, self.episodes, _video_key(name))) as draft:
                draft.write_bytes(video.mp4)
        table = self._arrow.table({key: self._arrow_column(values) for key, values in columns.items()})
        self._write_table(self._path(_DATA_PATH, self.episodes), table)
        if self.episodes % _EPISODES_IN_A_TABLE == 0:
            self._latest_rows = []
        self._latest_rows.append(self._row_of(episode, columns))
        self._write_episodes_and_tasks(self.episodes)
        self._write_json(INFO_FILE, self._info(self.episodes + 1, self.frames + len(episode.success)))
        self.episodes += 1
        self.frames += len(episode.success)

    def finish(self) -> list[int]:
        """Write the statistics of the whole dataset, and return the numbers of the episodes that failed."""
        if not self.episodes:
            return []
        paths = (self._path(_DATA_PATH, k) for k in range(self.episodes))
        frames = self._arrow.concat_tables(map(read_parquet, paths))
        stats = {}
        for key, feature in self._features.items():
            if feature["dtype"] == "video":
                histogram = sum(np.sum(counts, axis=0) for counts in self._episode_column(f"histogram/{key}"))
                stats[key] = image_statistics(np.reshape(histogram, (3, 256)), self.frames)
            else:
                stats[key] = statistics(np.concatenate([np.array(part.to_pylist()) for part in frames[key].chunks]))
        self._write_json("meta/stats.json", stats)
        return np.flatnonzero(~np.concatenate([*self._episode_column("success")])).tolist()

    def _resume(self) -> None:
        """Take up the dataset that is in the folder, and delete what a killed program left of its next episode."""
        recipe = read_json(self._folder / RECIPE_FILE)
        if recipe.keys() != self._recipe.keys():
            raise InputError(
                f"{self._folder} has a dataset of another kind, such as one of exported runs, so it cannot be "
                "continued. Choose another --out, or add --force to replace it."
            )
        if recipe != self._recipe:
            raise InputError(
                f"{self._folder} has a dataset that was made with other settings: {_difference(recipe, self._recipe)}. "
                "Give the same settings to continue it, choose another --out, or add --force to replace it."
            )
        if not (self._folder / INFO_FILE).is_file():
            remove_dataset(self._folder, keep_recipe=True)
            return
        info = read_json(self._folder / INFO_FILE)
        try:
            self.episodes, self.frames = int(info["total_episodes"]), int(info["total_frames"])
            self._features = dict(info["features"])
            tasks = read_parquet(self._folder / "meta/tasks.parquet").drop_columns("task_index")
            self._tasks = tasks[0].to_pylist()[: info["total_tasks"]]
            rows = read_parquet(self._episodes_path(self.episodes - 1)).to_pylist()
            self._latest_rows = [row for row in rows if row["episode_index"] < self.episodes]
        except (IndexError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self._folder} has been changed, so it cannot be continued: {error}") from None
        self._write_episodes_and_tasks(self.episodes - 1)
        videos = (self._path(_VIDEO_PATH, self.episodes, key) for key in self._features)
        drafts = (path for path in _files_in(self._folder) if path.name.startswith(".draft-"))
        leftovers = [self._path(_DATA_PATH, self.episodes), *videos, *drafts]
        if self.episodes % _EPISODES_IN_A_TABLE == 0:
            leftovers.append(self._episodes_path(self.episodes))
        for path in leftovers:
            path.unlink(missing_ok=True)

    def _columns(self, episode: Episode) -> dict[str, NDArray[Any]]:
        """Return the columns of an episode's table, each with a row for each frame."""
        frames = np.arange(len(episode.success), dtype=np.int64)
        return {
            STATE: np.column_stack([*episode.state.values()]).astype(np.float32),
            "action": np.column_stack([*episode.action.values()]).astype(np.float32),
            "next.success": episode.success,
            "next.done": frames == frames[-1],
            "timestamp": (frames / self._rate).astype(np.float32),
            "frame_index": frames,
            "episode_index": np.full_like(frames, self.episodes),
            "index": self.frames + frames,
            "task_index": np.full_like(frames, self._tasks.index(episode.task)),
        }

    def _features_of(self, episode: Episode, columns: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
        """Return the description of each video and each column of an episode, as `meta/info.json` has it."""
        features: dict[str, Any] = {}
        for name, video in episode.videos.items():
            details = dict(zip(("height", "width", "channels"), video.shape, strict=True))
            encoding = {"codec": "h264", "pix_fmt": "yuv420p", "is_depth_map": False, "fps": self._rate}
            info = {f"video.{key}": value for key, value in (details | encoding).items()} | {"has_audio": False}
            features[_video_key(name)] = {"dtype": "video", "shape": [*video.shape], "names": [*details], "info": info}
        names = {STATE: [*episode.state], "action": [*episode.action]}
        for key, values in columns.items():
            features[key] = {"dtype": values.dtype.name, "shape": [values[0].size], "names": names.get(key)}
        return features

    def _row_of(self, episode: Episode, columns: Mapping[str, NDArray[Any]]) -> dict[str, Any]:
        """Return the next episode's row in the table of episodes."""
        length = len(episode.success)
        row: dict[str, Any] = {"episode_index": self.episodes, "tasks": [episode.task], "length": length}
        row |= {"success": bool(episode.success[-1]), "source": episode.source, "seed": episode.seed}
        row |= {"dataset_from_index": self.frames, "dataset_to_index": self.frames + length}
        places = {"data": _place(self.episodes), "meta/episodes": _place(self.episodes // _EPISODES_IN_A_TABLE)}
        stats = {key: statistics(values) for key, values in columns.items()}
        for name, video in episode.videos.items():
            key = _video_key(name)
            places[f"videos/{key}"] = places["data"] | {"from_timestamp": 0.0, "to_timestamp": length / self._rate}
            stats[key] = image_statistics(video.histogram, length)
            row[f"histogram/{key}"] = video.histogram.ravel().tolist()
        row |= {f"{part}/{name}": value for part, place in places.items() for name, value in place.items()}
        return row | {f"stats/{key}/{name}": value for key in stats for name, value in stats[key].items()}

    def _info(self, episodes: int, frames: int) -> dict[str, Any]:
        """Return the content of `meta/info.json`, for a dataset with this many `episodes` and `frames`."""
        return {
            "codebase_version": "v3.0",
            "robot_type": "dvrk_psm",
            "total_episodes": episodes,
            "total_frames": frames,
            "total_tasks": len(self._tasks),
            "chunks_size": _FILES_IN_A_CHUNK,
            "data_files_size_in_mb": 100,
            "video_files_size_in_mb": 200,
            "fps": self._rate,
            "splits": {"train": f"0:{episodes}"},
            "data_path": _DATA_PATH,
            "video_path": _VIDEO_PATH,
            "features": self._features,
        }

    def _write_episodes_and_tasks(self, last_episode: int) -> None:
        self._write_table(self._episodes_path(last_episode), self._arrow.Table.from_pylist(self._latest_rows))
        columns = {"task_index": range(len(self._tasks)), "task": self._tasks}
        tasks = self._arrow.table(columns, metadata={"pandas": json.dumps(_TASKS_FOR_PANDAS)})
        self._write_table(self._folder / "meta/tasks.parquet", tasks)

    def _episode_column(self, name: str) -> Iterator[NDArray[Any]]:
        """Yield the column `name` of each table of episodes."""
        for first in range(0, self.episodes, _EPISODES_IN_A_TABLE):
            values = read_parquet(self._episodes_path(first), [name])[name].to_pylist()
            yield np.array(values[: self.episodes - first])

    def _arrow_column(self, values: NDArray[Any]) -> Any:
        if values.ndim == 1:
            return values
        return self._arrow.FixedSizeListArray.from_arrays(values.ravel(), values.shape[1])

    def _episodes_path(self, episode: int) -> Path:
        return self._path(_EPISODES_PATH, episode // _EPISODES_IN_A_TABLE)

    def _path(self, pattern: str, number: int, video_key: str = "") -> Path:
        return self._folder / pattern.format(video_key=video_key, **_place(number))

    def _write_table(self, path: Path, table: Any) -> None:
        with atomic_replace(path) as draft:
            self._parquet.write_table(table, draft)

    def _write_json(self, name: str, content: Mapping[str, Any]) -> None:
        write_text(self._folder / name, json.dumps(content, indent=1) + "\n")


def _video_key(camera: str) -> str:
    return f"observation.images.{camera}"


def _place(number: int) -> dict[str, Any]:
    """Return the chunk and the index within it of the file with this `number`."""
    return dict(zip(("chunk_index", "file_index"), divmod(number, _FILES_IN_A_CHUNK), strict=True))


def _own_files(folder: Path) -> list[Path]:
    return [path for pattern in _OWN_FILES for path in folder.glob(pattern)]


def _files_in(folder: Path) -> Iterator[Path]:
    return (path for path in folder.rglob("*") if not path.is_dir())


def _difference(old: Any, new: Any, name: str = "") -> str:
    """Describe the first setting in which two recipes differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        key = next(key for key in old | new if (key in old, old.get(key)) != (key in new, new.get(key)))
        return _difference(old.get(key), new.get(key), key)
    return f"the setting '{name.replace('_', ' ')}' was {json.dumps(old)[:80]}, and is now {json.dumps(new)[:80]}"
