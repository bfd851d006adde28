"""Records laid side by side, so that compiled code can take them `in_lanes`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import Record
from .lanes import WIDTH

_LINE = 64
"""Bytes in a line of the cache. A vector that lies across two costs twice."""


def aligned_zeros(shape: Sequence[int], dtype: Any = float) -> NDArray[Any]:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _LINE, np.uint8)
    start = -memory.__array_interface__["data"][0] % _LINE
    return np.ndarray(shape, dtype, memory, start)


def side_by_side(arrays: Sequence[Any]) -> NDArray[Any]:
    """Up to `WIDTH` arrays along a new last axis. The last of them also fills the lanes that are left."""
    wide = aligned_zeros((*np.shape(arrays[0]), WIDTH))
    for lane, array in enumerate(arrays):
        wide[..., lane] = array
    for lane in range(len(arrays), WIDTH):
        wide[..., lane] = arrays[-1]
    return wide


class Abreast:
    """A layout whose floats have a last axis of lanes. Its integers are shared, but for each lane's `own`.

    `rows` keeps only so many of some fields.
    """

    def __init__(
        self, layout: np.dtype[np.void], own: Sequence[str] = (), rows: Mapping[str, int] | None = None
    ) -> None:
        words = np.arange(layout.itemsize // 8)
        fields = {
            name: words[at // 8 :][: kind.itemsize // 8].reshape(kind.shape)
            for name, (kind, at, *_) in (layout.fields or {}).items()
        }
        floats = {
            name: at[: (rows or {}).get(name)] if at.ndim else at
            for name, at in fields.items()
            if layout[name].base.kind == "f"
        }
        shared = [name for name in fields if name not in floats and name not in own]
        wide = floats | {name: fields[name] for name in own}
        parts = [
            *((name, float, (*at.shape, WIDTH)) for name, at in wide.items()),
            *((name, int, ()) for name in shared),
        ]
        size = np.dtype(parts).itemsize
        self.layout = np.dtype(
            {"names": [p[0] for p in parts], "formats": [p[1:] for p in parts], "itemsize": size + -size % _LINE}
        )
        self._floats = np.concatenate([at.ravel() for at in floats.values()])
        self._own, self._shared = (np.array([fields[name] for name in names], int) for names in (own, shared))
        self._count = len(self._floats) + len(own)

    def shared_by(self, record: Record) -> bytes:
        """Only records for which this is the same can lie side by side."""
        return np.take(np.frombuffer(record.data, int), self._shared).tobytes()

    def numbers(self, record: Record) -> NDArray[np.float64]:
        """All that goes in its lane."""
        return np.concatenate([np.frombuffer(record.data)[self._floats], np.frombuffer(record.data, int)[self._own]])

    def lanes_of(self, wide: NDArray[np.void]) -> NDArray[np.float64]:
        """A view of an array of such records: (records, `numbers`, lanes)."""
        return wide.view(float).reshape(len(wide), -1)[:, : self._count * WIDTH].reshape(len(wide), -1, WIDTH)

    def pack(self, records: Sequence[Record], copies: int = 1) -> NDArray[np.void]:
        """An array of so many `copies` of one record that holds these, as `side_by_side` does."""
        wide = aligned_zeros([copies], self.layout)
        self.lanes_of(wide)[:] = side_by_side([self.numbers(record) for record in records])
        integers = wide.view(int).reshape(copies, -1)[:, self._count * WIDTH :]
        integers[:, : len(self._shared)] = np.frombuffer(records[0].data, int)[self._shared]
        return wide


class Lane:
    """One lane of such a record, to be read and written as a `Record` is."""

    def __init__(self, wide: NDArray[np.void], lane: int) -> None:
        self._wide, self._lane = wide, lane

    @property
    def array(self) -> "Lane":
        return self

    def __getattr__(self, name: str) -> Any:
        field = self._wide[name][0]
        return field[..., self._lane][()] if field.ndim else field

    def __setitem__(self, name: str, value: Any) -> None:
        self._wide[name][(0, ..., self._lane) if self._wide[name].ndim > 1 else 0] = value
