"""A controller's memory, which is the arrays that it keeps from one run to the next, and the file that stores it."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...files.arrays import read_npz
from ...files.atomic import atomic_replace
from .result import Run

MEMORY_FILE = "memory.npz"
"""The name of the file, in a run's folder, that holds the memory with which its controller began and ended."""
MAX_MEMORY_BYTES = 2**30
"""The largest size of all the arrays of one memory together, in bytes."""
_PARTS = ("initial", "final")
"""The two memories of a run. In the file, each array's name begins with one of these words and an underscore."""


def checked_memory(values: Any, source: str) -> dict[str, Array]:
    """Return a copy of a controller's memory `values`, in which each value is an array.

    Raises:
        InputError: `values` is not a dictionary of finite numbers or arrays by plain names, or is too large. The
            message calls it `source`.
    """
    if not isinstance(values, Mapping):
        raise InputError(f"{source} must be a dictionary of numbers or arrays by name; got {type(values).__name__}.")
    memory = {}
    for name, value in values.items():
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII)):
            raise InputError(
                f"{source} has the name {name!r}. A name must start with a letter, and have at most 40 letters, digits "
                "and underscores."
            )
        try:
            array = np.array(value)
        except ValueError:  # rows of different lengths
            array = np.array(None)
        if array.dtype.kind not in "fiubc" or not np.isfinite(array).all():
            raise InputError(f"{source} has an entry '{name}' that is not a finite number or an array of such numbers.")
        memory[name] = array
    if (size := sum(array.nbytes for array in memory.values())) > MAX_MEMORY_BYTES:
        raise InputError(
            f"{source} takes {size / 2**20:,.0f} MiB, and the limit is {MAX_MEMORY_BYTES / 2**20:,.0f} MiB."
        )
    return memory


def memory_checksum(memory: Mapping[str, Array]) -> str:
    """Return eight hexadecimal digits that tell one memory from another, or an empty string for an empty memory."""
    digest = hashlib.sha256()
    for name, array in sorted(memory.items()):
        digest.update(name.encode() + array.tobytes())
    return digest.hexdigest()[:8] if memory else ""


def write_memory(run: Run, folder: Path) -> None:
    """Save the initial and the final memory of `run` in `folder`. If both are empty, delete any earlier run's file."""
    memories = zip(_PARTS, (run.initial_memory, run.final_memory), strict=True)
    arrays = {f"{part}_{name}": array for part, memory in memories for name, array in memory.items()}
    if not arrays:
        (folder / MEMORY_FILE).unlink(missing_ok=True)
        return
    with atomic_replace(folder / MEMORY_FILE) as draft:
        np.savez(draft, allow_pickle=False, **arrays)


def read_memory(folder: Path) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the initial and the final memory of the run in `folder`. Both are empty if it has none.

    Raises:
        InputError: The file of the memory is damaged.
    """
    path = folder / MEMORY_FILE
    arrays = read_npz(path) if path.exists() else {}
    memories: dict[str, dict[str, Any]] = {part: {} for part in _PARTS}
    for key, array in arrays.items():
        part, _, name = key.partition("_")
        if part not in memories:
            raise InputError(f"{path} is damaged: the name of its array {key!r} must begin with initial_ or final_.")
        memories[part][name] = array
    return checked_memory(memories["initial"], str(path)), checked_memory(memories["final"], str(path))
