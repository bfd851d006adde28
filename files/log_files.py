"""Reading and writing a run's log in chunks, so that it is never whole in memory.

A finished run has `log.npz`. A run that has not ended has `log.partial`, which is a series of .npy record arrays.
"""

import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..common.arrays import Array
from ..common.chunks import CHUNK_ROWS, chunk_slices

Log = dict[str, Array]
"""The type of a run's log: a dict from each signal's name to an array with one row for each control period."""
LOG_FILE = "log.npz"
"""The name of the log file of a finished run."""
PARTIAL_LOG_FILE = "log.partial"
"""The name of the log file of a run that is still going, or was killed."""


def append_rows(path: Path, signals: Log) -> None:
    """Append the samples in `signals` to the file `path`, which is the `log.partial` of a run in progress.

    The samples are written as one NumPy structured array in .npy format, with a field for each signal.
    If the write fails, the file is left as it was.
    """
    rows = np.empty(len(signals["t"]), [(name, float, value.shape[1:]) for name, value in signals.items()])
    for name, value in signals.items():
        rows[name] = value
    with path.open("ab", buffering=0) as file:
        old_size = file.tell()
        try:
            np.save(file, rows)
        except OSError:
            file.truncate(old_size)
            raise


def write_archive(path: Path, count: int, names: Iterable[str], signal: Callable[[str], Iterator[Array]]) -> None:
    """Write an .npz file as `np.savez` would, but one chunk of one signal at a time.

    Args:
        path: The file to write.
        count: The number of rows in each signal.
        names: The names of the signals.
        signal: A function that yields the chunks of the signal with a given name, in order.
    """
    with zipfile.ZipFile(path, "w") as archive:
        for name in names:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                for k, chunk in enumerate(signal(name)):
                    if not k:
                        header = {"descr": "<f8", "fortran_order": False, "shape": (count, *chunk.shape[1:])}
                        npy.write_array_header_1_0(member, header)
                    member.write(np.ascontiguousarray(chunk, "<f8").reshape(-1).view(np.uint8).data)


class PartialLog:
    """A reader of `log.partial`, the log file of a run that is still going or was killed.

    The file is a series of .npy arrays, each with the next samples of the run. If the last array was only partly
    written, it is left out.

    Attributes:
        count: The number of samples (rows) in each signal.
        names: The names of the logged signals, such as "t" and "q".
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._arrays: list[tuple[int, int, Any]] = []  # each array's offset in bytes, number of rows and dtype
        size = path.stat().st_size
        with path.open("rb") as file, suppress(EOFError, ValueError):
            while True:
                (count,), _, dtype = _read_npy_header(file)
                start = file.tell()
                if start + count * dtype.itemsize > size:
                    break
                self._arrays.append((start, count, dtype))
                file.seek(start + count * dtype.itemsize)
        if not self._arrays:
            raise ValueError(f"{path.name} has no rows")
        self.count = sum(count for _, count, _ in self._arrays)
        self._shapes = {name: dtype[name].shape for _, _, dtype in self._arrays for name in dtype.names or ()}
        self.names: Sequence[str] = list(self._shapes)

    def whole(self) -> Log:
        """Read the whole log into memory."""
        return concatenate_logs(list(self.chunks()))

    def chunks(self, names: Sequence[str] = ()) -> Iterator[Log]:
        """Yield the log in chunks of consecutive rows, with the signals in `names`, or all of them if that is empty."""
        gathered: list[Log] = []
        rows = 0
        for k, (start, count, dtype) in enumerate(self._arrays, 1):
            records = np.memmap(self._path, dtype, "r", start, count)
            gathered.append({name: self._signal(records, name) for name in names or self.names})
            del records
            rows += count
            if rows >= CHUNK_ROWS / 2 or k == len(self._arrays):
                yield concatenate_logs(gathered)
                gathered, rows = [], 0

    def _signal(self, records: Any, name: str) -> Array:
        """Return the values of the signal `name` in the record array `records`, which is one chunk of the log.

        If the chunk lacks the signal, return an array of NaN. That can happen because a controller may begin to record
        a signal partway through a run.
        """
        known = name in records.dtype.names
        return np.array(records[name]) if known else np.full((len(records), *self._shapes[name]), np.nan)


class ArchivedLog:
    """A reader of `log.npz`, the log file of a finished run.

    Attributes:
        count: The number of samples (rows) in each signal.
        names: The names of the logged signals, such as "t" and "q".
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        with zipfile.ZipFile(path) as archive:
            self.names: Sequence[str] = [name.removesuffix(".npy") for name in archive.namelist()]
            if "t" not in self.names:
                raise KeyError("t")
            with archive.open("t.npy") as member:
                self.count: int = _read_npy_header(member)[0][0]

    def whole(self) -> Log:
        """Read the whole log into memory."""
        with self._path.open("rb") as file, np.load(file) as archive:
            return dict(archive)

    def chunks(self, names: Sequence[str] = ()) -> Iterator[Log]:
        """Yield the log in chunks of consecutive rows, with the signals in `names`, or all of them if that is empty."""
        with zipfile.ZipFile(self._path) as archive, ExitStack() as stack:
            members = {name: stack.enter_context(archive.open(f"{name}.npy")) for name in names or self.names}
            readers = {name: _member_chunks(member, name, self.count) for name, member in members.items()}
            for _ in chunk_slices(self.count):
                yield {name: next(reader) for name, reader in readers.items()}


def open_log(folder: Path) -> ArchivedLog | PartialLog:
    """Open the log of a run folder: `log.npz`, or `log.partial` if the run never ended."""
    unfinished = (folder / PARTIAL_LOG_FILE).exists() and not (folder / LOG_FILE).exists()
    return PartialLog(folder / PARTIAL_LOG_FILE) if unfinished else ArchivedLog(folder / LOG_FILE)


def concatenate_logs(logs: Sequence[Log]) -> Log:
    """Concatenate consecutive chunks of a log into one log."""
    return logs[0] if len(logs) == 1 else {name: np.concatenate([log[name] for log in logs]) for name in logs[0]}


def _read_npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
    """Read the header of a .npy array, and return its shape, whether it is in Fortran order, and its dtype."""
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    return read(file)


def _member_chunks(member: IO[bytes], name: str, count: int) -> Iterator[Array]:
    """Yield the array in `member`, an open .npy file inside an .npz archive, in chunks of consecutive rows.

    Raise `ValueError` unless the array has `count` rows. `name` is the array's name, for the error's message.
    """
    shape, fortran_order, dtype = _read_npy_header(member)
    if shape[:1] != (count,):
        raise ValueError(f"{name} has shape {shape}")
    whole = np.frombuffer(member.read(), dtype).reshape(shape, order="F") if fortran_order else None
    for part in chunk_slices(count):
        if whole is None:
            rows = (part.stop - part.start, *shape[1:])
            yield np.frombuffer(member.read(dtype.itemsize * int(np.prod(rows))), dtype).reshape(rows).copy()
        else:
            yield whole[part].copy()
