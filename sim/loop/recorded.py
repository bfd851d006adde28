"""The signals that a controller records for itself."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError

PREFIX = "user_"
MOST_NUMBERS = 200
"""In all, for each tick."""


class Recorded:
    """A row for each of the loop's. A signal is NaN on the ticks on which it was not recorded."""

    def __init__(self, rows: int) -> None:
        self._rows, self._signals = rows, dict[str, Array]()

    def write(self, row: int, signals: Mapping[str, ArrayLike]) -> None:
        for name, value in signals.items():
            value = np.asarray(value)
            if name not in self._signals:
                self._begin(name, value)
            signal = self._signals[name]
            if value.shape != signal.shape[1:] or value.dtype.kind not in "fiub":
                raise InputError(
                    f"record({name}=...) must get numbers of one shape, {signal.shape[1:]}; got {value!r}."
                )
            signal[row] = value

    def _begin(self, name: str, value: Array) -> None:
        if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
            raise InputError(f"record: a signal's name is up to 40 letters, digits and underscores; got {name!r}.")
        if value.ndim > 1 or not value.size:
            raise InputError(f"record({name}=...) takes a number or a vector; got shape {value.shape}.")
        if value.size + sum(signal[0].size for signal in self._signals.values()) > MOST_NUMBERS:
            raise InputError(f"record({name}=...): a controller may record {MOST_NUMBERS} numbers a tick in all.")
        self._signals[name] = np.full((self._rows, *value.shape), np.nan)

    def forget(self, kept: int) -> None:
        """All but one row, which becomes the first."""
        for signal in self._signals.values():
            signal[0], signal[1:] = signal[kept], np.nan

    def signals(self, rows: slice) -> dict[str, Array]:
        return {PREFIX + name: signal[rows] for name, signal in self._signals.items()}
