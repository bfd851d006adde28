"""The named arrays of numbers in a .npz or a MATLAB file. Nothing is ever unpickled."""

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from zipfile import ZipFile, ZipInfo

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.extras import require
from .text import check_expansion, check_readable


def read_arrays(path: Path) -> dict[str, Array]:
    """A field of a struct is named as in `log.q`. Whatever is not numbers is left out."""
    check_readable(path)
    try:
        found = dict(_from_npz(path) if path.suffix.lower() == ".npz" else _from_mat(path))
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"{path} cannot be read as a {path.suffix} file: {error}") from None
    arrays = {name: np.squeeze(array).astype(float) for name, array in found.items() if _is_signal(array)}
    if not arrays:
        raise InputError(
            f"{path} holds no array of real numbers. A MATLAB table or timeseries cannot be read outside MATLAB: "
            "save its columns as arrays, or use writetable."
        )
    return arrays


def _is_signal(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype.kind in "fiu" and array.size > 1


def _from_npz(path: Path) -> Iterator[tuple[str, Any]]:
    with ZipFile(path) as packed:
        check_expansion(path, sum(_unpacked(packed, member) for member in packed.infolist()))
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        for name in archive:
            with suppress(ValueError):  # a pickled object
                yield name, archive[name]


def _unpacked(archive: ZipFile, member: ZipInfo) -> int:
    """Bytes, once its numbers are floats."""
    with suppress(ValueError), archive.open(member) as file:
        first = np.lib.format.read_magic(file) == (1, 0)
        shape = (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(file)[0]
        return max(8 * math.prod(shape), member.file_size)
    return member.file_size


def _mat_sizes(path: Path) -> Iterator[int]:
    """The bytes of each variable. One that is compressed starts with its own tag again."""
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128).endswith(b"IM") else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            (kind, size), start = tag.unpack(head), file.tell()
            yield tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1] if kind == 15 else size
            file.seek(start + size)


def _from_mat(path: Path) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat, matlab

    if (version := matlab.matfile_version(path)[0]) < 2:
        check_expansion(path, sum(_mat_sizes(path)) if version else 0)
        yield from _fields(loadmat(path, simplify_cells=True), "")
        return
    with require("h5py", "hdf5").File(path) as file:  # saved with -v7.3
        check_expansion(path, sum(8 * (getattr(array, "size", 0) or 0) for _, array in _fields(file, "")))
        yield from ((name, np.asarray(array).T) for name, array in _fields(file, ""))


def _fields(record: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if name.startswith(("__", "#")) or getattr(value, "attrs", {}).get("MATLAB_class") == b"char":
            continue
        if hasattr(value, "items"):
            yield from _fields(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
