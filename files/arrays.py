"""Reading the named numeric arrays of an .npz or a MATLAB file. Nothing is ever unpickled."""

import math
import struct
import zlib
from collections.abc import Callable, Iterator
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
    """Return the numeric arrays of an .npz or .mat file by name, as floats, with axes of length one removed.

    A field of a struct gets a dotted name, such as `log.q`. Scalars, and anything but real numbers, are left out.

    Raises:
        InputError: The file cannot be read, would exceed the size limit once it is decompressed, or holds no array of
            real numbers.
    """
    variables = read_npz(path) if path.suffix.lower() == ".npz" else _read_all(path, _from_mat)
    arrays = {name: np.squeeze(array).astype(float) for name, array in variables.items() if _is_signal(array)}
    if not arrays:
        raise InputError(
            f"{path} holds no array of real numbers. A MATLAB table or timeseries cannot be read outside MATLAB: "
            "save its columns as arrays, or use writetable."
        )
    return arrays


def read_npz(path: Path) -> dict[str, Any]:
    """Return the arrays of an .npz file by name, each with its own shape and type. A pickled object gives None.

    Raises:
        InputError: The file cannot be read, or would exceed the size limit once it is decompressed.
    """
    return _read_all(path, _from_npz)


def _read_all(path: Path, reader: Callable[[Path], Iterator[tuple[str, Any]]]) -> dict[str, Any]:
    """Return the values that `reader` yields for the file at `path` by name, and turn any failure into `InputError`."""
    check_readable(path)
    try:
        return dict(reader(path))
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"{path} cannot be read as a {path.suffix} file: {error}") from None


def _is_signal(array: Any) -> bool:
    """Return whether `array` is a NumPy array of integers or floats that has at least two elements."""
    return isinstance(array, np.ndarray) and array.dtype.kind in "fiu" and array.size > 1


def _from_npz(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield the name and the value of each array in an .npz file. The value of a pickled object is None."""
    with ZipFile(path) as packed:
        check_expansion(path, sum(_unpacked_size(packed, member) for member in packed.infolist()))
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        for name in archive:
            try:
                yield name, archive[name]
            except ValueError:
                yield name, None


def _unpacked_size(archive: ZipFile, member: ZipInfo) -> int:
    """Return how many bytes a member of an .npz file takes in memory, once its numbers are 64-bit floats."""
    with suppress(ValueError), archive.open(member) as file:
        is_version_1 = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
        shape = read_header(file)[0]
        return max(8 * math.prod(shape), member.file_size)
    return member.file_size


def _mat_sizes(path: Path) -> Iterator[int]:
    """Yield the uncompressed size, in bytes, of each variable in a MATLAB file of version 5 to 7.

    Only the first few bytes of a compressed variable are decompressed, because they are a header that states its size.
    """
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(128).endswith(b"IM") else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            kind, size = tag.unpack(head)
            start = file.tell()
            if kind == 15:  # miCOMPRESSED
                yield tag.unpack(zlib.decompressobj().decompress(file.read(4096), tag.size))[1]
            else:
                yield size
            file.seek(start + size)


def _from_mat(path: Path) -> Iterator[tuple[str, Any]]:
    """Yield the name and the value of each variable and struct field in a MATLAB file of any version."""
    from scipy.io import loadmat, matlab

    if (version := matlab.matfile_version(path)[0]) < 2:
        check_expansion(path, sum(_mat_sizes(path)) if version else 0)
        yield from _fields(loadmat(path, simplify_cells=True), "")
        return
    with require("h5py", "hdf5").File(path) as file:  # saved with -v7.3
        check_expansion(path, sum(8 * (getattr(array, "size", 0) or 0) for _, array in _fields(file, "")))
        yield from ((name, np.asarray(array).T) for name, array in _fields(file, ""))


def _fields(record: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the dotted name, such as `log.q`, and the value of each innermost field of a MATLAB struct or HDF5 group.

    `record` is the struct or the group, which may be nested. `prefix` is put in front of each name.
    MATLAB's internal entries are skipped. So is text in an HDF5 file, which would look like integers.
    """
    for name, value in record.items():
        if name.startswith(("__", "#")) or getattr(value, "attrs", {}).get("MATLAB_class") == b"char":
            continue
        if hasattr(value, "items"):
            yield from _fields(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value
