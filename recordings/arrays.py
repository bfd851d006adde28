"""Reading the named arrays of a .mat or an .npz file as the columns of one table."""

import re
from collections import Counter
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.limits import check_samples
from ..files.arrays import read_arrays
from ..files.table import Table
from ..files.units import parse_heading
from ..models.mechanisms import Mechanism
from .columns import from_table
from .names import TIP_NAMES, recognise
from .npy import from_array
from .recording import FileOptions, Recording

_POSE_COLUMNS = {f"r{i + 1}{j + 1}": (i, j) for i in range(3) for j in range(3)} | {
    "x": (0, 3),
    "y": (1, 3),
    "z": (2, 3),
}
"""The (row, column) in a 4x4 pose of each of its named components: `r11` to `r33`, `x`, `y` and `z`."""


def read_named_arrays(path: Path, options: FileOptions, mechanism: Mechanism | None = None) -> Recording:
    """Read a .mat or an .npz file as a recording, treating its arrays as a table's columns with the arrays' names.

    An array whose length differs from the file's number of samples is ignored, and a note in the recording says so. If
    the file has just one array and its name is not a known signal's, the array is interpreted by its shape, as for a
    .npy file.
    """
    arrays = read_arrays(path)
    count = _sample_count(_selected_arrays(options.columns or "", arrays) or arrays)
    check_samples(count, str(path))
    columns: dict[str, Array] = {}
    ignored: list[str] = []
    for name, array in arrays.items():
        array_columns = _split_into_columns(name, array, count)
        columns |= array_columns
        if not array_columns:
            ignored.append(name)
    headings = tuple(map(parse_heading, columns))
    nameless = array.ndim == 3 or options.joints or not any(recognise(heading.name) for heading in headings)
    if len(arrays) == 1 and nameless and not re.search(rf"=.*\b{re.escape(name)}\b", options.columns or ""):
        return from_array(path, array, options, mechanism)
    if not columns:
        raise InputError(
            f"{path} holds {', '.join(arrays)}, and none of those is a list of samples. Save each signal as an array "
            "with one row for each sample."
        )
    sizes = [f"{name} has {max(arrays[name].shape):,}" for name in ignored]
    notes = (f"Ignored each array that does not have {count} samples: {', '.join(sizes)}.",) if ignored else ()
    table = Table(path, np.column_stack(list(columns.values())), headings, notes=notes)
    return from_table(table, options, mechanism=mechanism)


def _selected_arrays(columns: str, arrays: dict[str, Array]) -> dict[str, Array]:
    """Return the arrays of a .mat or .npz file that the user's `--columns` option refers to, by name.

    `arrays` has all the file's arrays, and `columns` is the option's text. An array counts if the text names either the
    whole array or its columns. The caller takes the file's number of samples from the returned arrays.
    """
    items = [
        item.strip() for item in re.split(r"[,;]", re.sub(r"[A-Za-z]\w*\s*(?:[(\[][^)\]]*[)\]])?\s*=", ",", columns))
    ]
    patterns = [re.sub(r"[^\w*?]+", "_", item.lower()).strip("_") for item in items if item]

    plain = {name: parse_heading(name).name for name in arrays}
    named: set[str] = set()
    for pattern in patterns:
        whole = [name for name in arrays if pattern == f"{plain[name]}_*"]  # tip.* must not also select tip_force
        named.update(
            whole or (name for name in arrays for end in ("", "_1", "_x") if fnmatchcase(plain[name] + end, pattern))
        )
    return {name: array for name, array in arrays.items() if name in named}


def _sample_count(arrays: dict[str, Array]) -> int:
    """Return the number of samples in a file's `arrays`, which is the length of the time array if there is one.

    If there is none, take the longest dimension of each array, and return the most common of those lengths.
    """
    for name, array in arrays.items():
        if array.ndim == 1 and (column := recognise(parse_heading(name).name)) and column.signal == ("t", 0):
            return len(array)
    lengths = Counter(int(max(array.shape)) for array in arrays.values())
    return max(lengths, key=lambda length: (lengths[length], length))


def _split_into_columns(name: str, array: Array, count: int) -> dict[str, Array]:
    """Split `array` into 1-D columns of `count` samples each, and return them by names that are derived from `name`.

    The dictionary is empty if no axis of the array has the length `count`.
    """
    if count not in array.shape:
        return {}
    array = np.moveaxis(array, array.shape.index(count), 0)
    if array.ndim == 1:
        return {name: array}
    if array.shape[1:] == (4, 4):
        return {f"{name}.{column}": array[:, i, j] for column, (i, j) in _POSE_COLUMNS.items()}
    if array.shape[1:] == (3,) and name.lower().rpartition(".")[2] in TIP_NAMES:
        return {f"{name}.{axis}": values for axis, values in zip("xyz", array.T, strict=True)}
    return {f"{name}[{k}]": values for k, values in enumerate(array.reshape(count, -1).T, 1)}
