"""Working through a long signal in pieces, so that memory does not grow with its length."""

import math
import mmap
import os
import tempfile
from collections.abc import Iterator
from weakref import WeakSet

import numpy as np

from .arrays import Array
from .errors import InputError

PIECE = 10_000
"""Rows."""
_FITS_IN_MEMORY = 70_000_000
"""Bytes. A smaller array does not need the disk, if that is full or cannot be written."""
_maps = WeakSet[mmap.mmap]()


def on_disk(*shape: int) -> Array:
    """An array in a nameless temporary file. What has been used of it takes memory only until the next `release`."""
    size = 8 * math.prod(shape)
    try:
        with tempfile.TemporaryFile() as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # or a full disk would kill the process later
                os.posix_fallocate(file.fileno(), 0, size)
            _maps.add(mapped := mmap.mmap(file.fileno(), size))
    except OSError as error:
        if size <= _FITS_IN_MEMORY:
            return np.zeros(shape)
        raise InputError(
            f"A path this long needs {size / 1e9:.2g} GB in {tempfile.gettempdir()}: {error.strerror}. "
            "Shorten it, or set TMPDIR to a folder on another disk."
        ) from None
    return np.frombuffer(mapped).reshape(shape)


def release() -> None:
    for mapped in _maps:
        mapped.madvise(mmap.MADV_DONTNEED)


def pieces(count: int) -> Iterator[slice]:
    for start in range(0, count, PIECE):
        yield slice(start, min(start + PIECE, count))
        release()
