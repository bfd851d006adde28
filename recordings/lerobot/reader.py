"""Reading the robot's state in one episode of a LeRobot dataset, of version 2 or 3, as a recording."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...common.extras import require
from ...common.limits import MAX_SETTINGS_BYTES, check_samples
from ...files.table import Table
from ...files.text import check_readable, read_text
from ...files.units import parse_heading
from ...models.mechanisms import Mechanism
from ..columns import from_table
from ..recording import FileOptions, Recording

INFO_FILE = "meta/info.json"
"""The file that describes a dataset, within its folder."""
STATE = "observation.state"
"""The name of the feature that has the robot's state."""


def is_dataset(path: Path) -> bool:
    """Return whether `path` is the folder of a LeRobot dataset."""
    return (path / INFO_FILE).is_file()


def read_episode(folder: Path, options: FileOptions, mechanism: Mechanism | None = None) -> Recording:
    """Read the episode `options.episode` of the dataset in `folder`, as a table whose columns are its state's names."""
    info = read_json(folder / INFO_FILE)
    try:
        number = _chosen_episode(folder, int(info["total_episodes"]), options.episode)
        if STATE not in info["features"]:
            raise InputError(f"{folder} has no feature {STATE}, which would hold the robot's joints or pose.")
        names = info["features"][STATE].get("names") or []
        if isinstance(names, dict):  # as in {"motors": [...]}
            names = [name for group in names.values() for name in group]
        path = folder / _data_file(folder, info, number)
        table = read_parquet(path, ["timestamp", STATE], [("episode_index", "=", number)])
        check_samples(len(table), str(folder))
        if not len(table):
            raise InputError(f"{path} has no frame of episode {number}.")
        values = np.column_stack([np.array(table[key].to_pylist(), float) for key in ("timestamp", STATE)])
    except InputError:
        raise
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{folder} is not a valid LeRobot dataset: {cause}.") from None
    has_names = isinstance(names, list) and len(names) == values.shape[1] - 1
    headings = tuple(parse_heading(str(name)) for name in ("t", *names)) if has_names else ()
    notes = (f"Read {STATE} in episode {number} of the LeRobot dataset.",)
    return from_table(Table(folder, values, headings, notes=notes), options, mechanism=mechanism)


def read_json(path: Path) -> dict[str, Any]:
    """Return the JSON object in the file at `path`, or raise `InputError`."""
    try:
        content = json.loads(read_text(path, MAX_SETTINGS_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} is not a JSON object.")
    return content


def read_parquet(path: Path, columns: list[str] | None = None, filters: Any = None) -> Any:
    """Return some `columns` of a Parquet file as a PyArrow table, or raise `InputError`. `filters` choose its rows."""
    arrow, parquet = require("pyarrow", "lerobot"), require("pyarrow.parquet", "lerobot")
    check_readable(path)
    try:
        return parquet.read_table(path, columns=columns, filters=filters, use_threads=False)
    except (arrow.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"{path} cannot be read as a dataset's table: {str(error).splitlines()[0]}") from None


def _chosen_episode(folder: Path, count: int, number: int | None) -> int:
    """Return the `number` of the episode to read, among `count`. It may be left out if there is only one."""
    if count < 1:
        raise InputError(f"{folder} has no episodes.")
    if (number is None and count > 1) or (number or 0) >= count:
        episodes = f"the episodes 0 to {count - 1}" if count > 1 else "only the episode 0"
        raise InputError(f"{folder} has {episodes}. Choose the one to read with --episode.")
    return number or 0


def _data_file(folder: Path, info: dict[str, Any], number: int) -> str:
    """Return the path, within the dataset's `folder`, of the table that has the frames of episode `number`."""
    pattern: str = info["data_path"]
    if "episode_index" in pattern:  # version 2 names a table after its episode
        return pattern.format(episode_chunk=number // info["chunks_size"], episode_index=number)
    for path in sorted(folder.glob("meta/episodes/*/[!.]*.parquet")):
        rows = read_parquet(path, ["data/chunk_index", "data/file_index"], [("episode_index", "=", number)])
        for chunk, file in zip(*rows.to_pydict().values(), strict=True):
            return pattern.format(chunk_index=chunk, file_index=file)
    raise InputError(f"{folder} does not list episode {number} under meta/episodes.")
