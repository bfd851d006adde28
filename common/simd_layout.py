"""The memory layout that lets compiled code work on several records at once, one in each SIMD lane.

The records are interleaved, so that each float gets a last axis of length `SIMD_WIDTH`. A kernel reads that axis as one
SIMD vector by calling `in_lanes`.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import Record
from .lanes import SIMD_WIDTH

_CACHE_LINE_BYTES = 64
"""The size of a CPU cache line, in bytes. A SIMD vector that straddles two lines costs twice as much to access."""


def aligned_zeros(shape: Sequence[int], dtype: Any = float) -> NDArray[Any]:
    """Return an array of zeros whose memory starts at the start of a CPU cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    start = -memory.__array_interface__["data"][0] % _CACHE_LINE_BYTES
    return np.ndarray(shape, dtype, memory, start)


def stack_in_lanes(arrays: Sequence[Any] | NDArray[Any]) -> NDArray[Any]:
    """Stack equally shaped arrays in SIMD batches, and return an array of shape (batches, *shape, `SIMD_WIDTH`).

    Compiled code can read the last axis as one SIMD vector, and so process a batch of the arrays at once. The last
    array is repeated to fill the last batch.
    """
    batches = -(-len(arrays) // SIMD_WIDTH)
    padded = np.asarray(arrays)[np.arange(batches * SIMD_WIDTH).clip(max=len(arrays) - 1)]
    shape = padded.shape[1:]
    wide = aligned_zeros((batches, *shape, SIMD_WIDTH))
    wide[:] = np.moveaxis(padded.reshape(batches, SIMD_WIDTH, *shape), 1, -1)
    return wide


class SimdLayout:
    """A memory layout that interleaves `SIMD_WIDTH` records (structs), so that SIMD code can process them together.

    The interleaved result is called a wide record. Each float field gets an extra last axis of length `SIMD_WIDTH`.
    Each index along that axis is called a lane, and holds the values of one ordinary `Record`.

    Args:
        layout: The layout of the ordinary records.
        own: The names of the integer fields whose values may differ between the records. These are stored as floats,
            one in each lane. Every other integer field is stored once, for all the lanes.
        rows: The number of leading rows to keep of a float array field, by the field's name. That field's later rows
            are not stored. A field that is not named is stored whole.
    """

    def __init__(
        self, layout: np.dtype[np.void], own: Sequence[str] = (), rows: Mapping[str, int] | None = None
    ) -> None:
        words = np.arange(layout.itemsize // 8)
        # For each field, the indices of its 8-byte words in an ordinary record.
        fields = {
            name: words[offset // 8 :][: kind.itemsize // 8].reshape(kind.shape)
            for name, (kind, offset, *_) in (layout.fields or {}).items()
        }
        floats = {
            name: indices[: (rows or {}).get(name)] if indices.ndim else indices
            for name, indices in fields.items()
            if layout[name].base.kind == "f"
        }
        shared = [name for name in fields if name not in floats and name not in own]
        per_lane = floats | {name: fields[name] for name in own}
        parts = [
            *((name, float, (*indices.shape, SIMD_WIDTH)) for name, indices in per_lane.items()),
            *((name, int, ()) for name in shared),
        ]
        size = np.dtype(parts).itemsize
        self.layout = np.dtype(
            {
                "names": [p[0] for p in parts],
                "formats": [p[1:] for p in parts],
                "itemsize": size + -size % _CACHE_LINE_BYTES,
            }
        )
        """The dtype of a wide record, padded to a whole number of cache lines."""
        self._float_words = np.concatenate([indices.ravel() for indices in floats.values()])
        self._per_lane_integer_words = np.array([fields[name] for name in own], int)
        self._shared_integer_words = np.array([fields[name] for name in shared], int)
        self._numbers_per_lane = len(self._float_words) + len(own)

    def shared_integers(self, record: Record) -> bytes:
        """Return, as bytes, the values of those integer fields of the struct `record` that SIMD code cannot vary.

        This layout interleaves several structs so that SIMD code can process them together. It stores these fields only
        once for all of them. So structs can be interleaved only if these bytes are equal for all of them.
        """
        return np.take(np.frombuffer(record.data, int), self._shared_integer_words).tobytes()

    def lane_values(self, record: Record) -> NDArray[np.float64]:
        """Return the values of the struct `record` that this layout stores separately for each struct, as flat floats.

        The layout interleaves several structs so that SIMD code can process them together. The result has the float
        fields first, and then the integer fields that may differ between the structs.
        """
        return np.concatenate(
            [
                np.frombuffer(record.data)[self._float_words],
                np.frombuffer(record.data, int)[self._per_lane_integer_words],
            ]
        )

    def view_lane_values(self, wide: NDArray[np.void]) -> NDArray[np.float64]:
        """Return a writable float view of `wide`, an array whose elements each interleave `SIMD_WIDTH` records.

        The view's shape is (`len(wide)`, values of one record, `SIMD_WIDTH`). So `view[i, :, k]` holds record k of
        element i, in the order in which `lane_values` returns a record's values.
        """
        return (
            wide.view(float)
            .reshape(len(wide), -1)[:, : self._numbers_per_lane * SIMD_WIDTH]
            .reshape(len(wide), -1, SIMD_WIDTH)
        )

    def zeros(self, batches: int) -> NDArray[np.void]:
        """Return an array of so many wide records, all of whose fields are zero."""
        return aligned_zeros([batches], self.layout)

    def pack(self, records: Sequence[Record]) -> NDArray[np.void]:
        """Interleave `records` for SIMD processing, and return an array with a wide record for each SIMD batch.

        The last record is repeated to fill the last batch. Integer fields that are stored only once for all the lanes
        are taken from the first record.
        """
        wide = self.zeros(-(-len(records) // SIMD_WIDTH))
        lanes = self.view_lane_values(wide)
        values = {record: self.lane_values(record) for record in set(records)}
        if len(values) == 1:
            lanes[:] = values[records[0]][:, None]
        else:
            lanes[:] = stack_in_lanes([values[record] for record in records])
        integers = wide.view(int).reshape(len(wide), -1)[:, self._numbers_per_lane * SIMD_WIDTH :]
        integers[:, : len(self._shared_integer_words)] = np.frombuffer(records[0].data, int)[self._shared_integer_words]
        return wide


class LaneView:
    """A view of one struct among several that are interleaved for SIMD processing, with access to its fields by name.

    `SimdLayout` interleaves `SIMD_WIDTH` structs into one "wide record". Each struct's position in it is called a lane.
    The view is read and written like an ordinary `Record`.

    Args:
        wide: An array of wide records.
        index: The struct's index among all of those in `wide`, which hold `SIMD_WIDTH` each.
    """

    def __init__(self, wide: NDArray[np.void], index: int) -> None:
        self._wide = wide[index // SIMD_WIDTH :]
        self._lane = index % SIMD_WIDTH

    @property
    def array(self) -> "LaneView":
        """This view itself, so that `view.array[name] = value` sets the field `name` of the viewed struct.

        The class `Record` sets its fields with the same syntax, so one piece of code can write to either.
        """
        return self

    def __getattr__(self, name: str) -> Any:
        field = self._wide[name][0]
        return field[..., self._lane][()] if field.ndim else field

    def __setitem__(self, name: str, value: Any) -> None:
        field = self._wide[name]
        if field.ndim > 1:
            field[0, ..., self._lane] = value
        else:  # an integer that all lanes share
            field[0] = value
