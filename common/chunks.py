"""Helpers that process a long signal in chunks, so that memory use does not grow with the signal's length."""

import math
import mmap
import os
import tempfile
from collections.abc import Iterator
from weakref import WeakSet

import numpy as np

from .arrays import Array
from .errors import InputError

CHUNK_ROWS = 10_000
"""The number of rows of a long signal that are processed at a time, to bound the memory that is used."""
_MAX_BYTES_IN_MEMORY = 70_000_000
"""The largest array, in bytes, that `disk_backed_zeros` allocates in RAM when it cannot create a temporary file."""
_maps: WeakSet[mmap.mmap] = WeakSet()
"""The memory maps of the `disk_backed_zeros` arrays that still exist."""


def disk_backed_zeros(*shape: int) -> Array:
    """Return an array of zeros that is memory-mapped to an unnamed temporary file.

    The parts that have been read or written take up memory only until the next `release_disk_arrays`. If the file
    cannot be made, a small array is kept in memory instead, and a large one raises `InputError`.
    """
    size = 8 * math.prod(shape)
    try:
        with tempfile.TemporaryFile() as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # reserve the space, or a full disk would kill the process later
                os.posix_fallocate(file.fileno(), 0, size)
            mapped = mmap.mmap(file.fileno(), size)
            _maps.add(mapped)
    except OSError as error:
        if size <= _MAX_BYTES_IN_MEMORY:
            return np.zeros(shape)
        raise InputError(
            f"A path this long needs a temporary file of {size / 1e9:.2g} GB, which cannot be made in "
            f"{tempfile.gettempdir()}: {error.strerror}. Shorten the motion, or set TMPDIR to a folder on another disk."
        ) from None
    return np.frombuffer(mapped).reshape(shape)


def release_disk_arrays() -> None:
    """Free the RAM used by all the file-backed arrays that `disk_backed_zeros` has made.

    No data are lost: the values stay in the arrays' temporary files, and are read back when they are next used.
    """
    for mapped in _maps:
        mapped.madvise(mmap.MADV_DONTNEED)


def chunk_slices(count: int) -> Iterator[slice]:
    """Yield consecutive slices that cover the indices 0 to `count - 1`, each with at most `CHUNK_ROWS` indices.

    Use them to process a long array one chunk at a time. After each chunk, `release_disk_arrays` frees the RAM that
    arrays backed by temporary files have taken up.
    """
    for start in range(0, count, CHUNK_ROWS):
        yield slice(start, min(start + CHUNK_ROWS, count))
        release_disk_arrays()
