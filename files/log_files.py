"""A log on disk, read and written in pieces: log.npz, and the log.partial of a run that has not ended."""

import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from ..common.arrays import Array
from ..common.pieces import PIECE, pieces

Log = dict[str, Array]
LOG, PARTIAL = "log.npz", "log.partial"


def append_rows(path: Path, signals: Log) -> None:
    """One more .npy array of records at the end of a partial log. If it cannot be written whole, none of it is."""
    rows = np.empty(len(signals["t"]), [(name, float, value.shape[1:]) for name, value in signals.items()])
    for name, value in signals.items():
        rows[name] = value
    with path.open("ab", buffering=0) as file:
        before = file.tell()
        try:
            np.save(file, rows)
        except OSError:
            file.truncate(before)
            raise


def write_archive(path: Path, count: int, names: Iterable[str], signal: Callable[[str], Iterator[Array]]) -> None:
    """What `np.savez` would write, from the pieces of each signal in turn."""
    with zipfile.ZipFile(path, "w") as archive:
        for name in names:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                for k, piece in enumerate(signal(name)):
                    if not k:
                        header = {"descr": "<f8", "fortran_order": False, "shape": (count, *piece.shape[1:])}
                        npy.write_array_header_1_0(member, header)
                    member.write(np.ascontiguousarray(piece, "<f8").reshape(-1).view(np.uint8).data)


class PartialLog:
    """Its last array may be cut short, and is then left out."""

    def __init__(self, path: Path) -> None:
        self._path, self._arrays, size = path, list[tuple[int, int, Any]](), path.stat().st_size
        with path.open("rb") as file, suppress(EOFError, ValueError):
            while True:
                (count,), _, dtype = _header(file)
                if (start := file.tell()) + count * dtype.itemsize > size:
                    break
                self._arrays.append((start, count, dtype))
                file.seek(start + count * dtype.itemsize)
        if not self._arrays:
            raise ValueError(f"{path.name} has no rows")
        self.count = sum(count for _, count, _ in self._arrays)
        self._shapes = {name: dtype[name].shape for _, _, dtype in self._arrays for name in dtype.names or ()}
        self.names: Sequence[str] = list(self._shapes)

    def whole(self) -> Log:
        return joined(list(self.pieces()))

    def pieces(self, names: Sequence[str] = ()) -> Iterator[Log]:
        gathered, rows = list[Log](), 0
        for k, (start, count, dtype) in enumerate(self._arrays, 1):
            records = np.memmap(self._path, dtype, "r", start, count)
            gathered.append({name: self._signal(records, name) for name in names or self.names})
            del records
            if (rows := rows + count) >= PIECE / 2 or k == len(self._arrays):
                yield joined(gathered)
                gathered, rows = [], 0

    def _signal(self, records: Any, name: str) -> Array:
        """A controller may begin to record one at any time."""
        known = name in records.dtype.names
        return np.array(records[name]) if known else np.full((len(records), *self._shapes[name]), np.nan)


class Archive:
    def __init__(self, path: Path) -> None:
        self._path = path
        with zipfile.ZipFile(path) as archive:
            self.names: Sequence[str] = [name.removesuffix(".npy") for name in archive.namelist()]
            if "t" not in self.names:
                raise KeyError("t")
            with archive.open("t.npy") as member:
                self.count: int = _header(member)[0][0]

    def whole(self) -> Log:
        with self._path.open("rb") as file, np.load(file) as archive:
            return dict(archive)

    def pieces(self, names: Sequence[str] = ()) -> Iterator[Log]:
        with zipfile.ZipFile(self._path) as archive, ExitStack() as stack:
            members = {name: stack.enter_context(archive.open(f"{name}.npy")) for name in names or self.names}
            readers = {name: _member_pieces(member, name, self.count) for name, member in members.items()}
            for _ in pieces(self.count):
                yield {name: next(reader) for name, reader in readers.items()}


def open_log(folder: Path) -> Archive | PartialLog:
    """That of a run folder; the partial one, if the run never ended."""
    unfinished = (folder / PARTIAL).exists() and not (folder / LOG).exists()
    return PartialLog(folder / PARTIAL) if unfinished else Archive(folder / LOG)


def joined(logs: Sequence[Log]) -> Log:
    return logs[0] if len(logs) == 1 else {name: np.concatenate([log[name] for log in logs]) for name in logs[0]}


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    return read(file)


def _member_pieces(member: IO[bytes], name: str, count: int) -> Iterator[Array]:
    shape, by_columns, dtype = _header(member)
    if shape[:1] != (count,):
        raise ValueError(f"{name} has shape {shape}")
    whole = np.frombuffer(member.read(), dtype).reshape(shape, order="F") if by_columns else None
    for part in pieces(count):
        if whole is None:
            rows = (part.stop - part.start, *shape[1:])
            yield np.frombuffer(member.read(dtype.itemsize * int(np.prod(rows))), dtype).reshape(rows).copy()
        else:
            yield whole[part].copy()
