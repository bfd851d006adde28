"""The signals that a controller adds to the log by calling `Controller.record`."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError

PREFIX = "user_"
"""The prefix that the name of a controller's recorded signal gets in the log."""
MAX_RECORDED_VALUES = 200
"""The largest number of values that a controller may record on each tick, over all of its signals."""


class RecordedSignals:
    """The storage for the signals that a controller adds to the log by calling `Controller.record`.

    `rows` is the number of control ticks that are kept in memory, and each signal has a row for each of them. A signal
    is NaN on the ticks on which it was not recorded.
    """

    def __init__(self, rows: int) -> None:
        self._rows = rows
        self._signals: dict[str, Array] = {}

    def write(self, row: int, signals: Mapping[str, ArrayLike]) -> None:
        """Store the values that the controller passed to `Controller.record` on one control tick.

        `signals` has the values by name. `row` is the tick's index among the ticks that are kept in memory. An invalid
        name or shape raises `InputError`.
        """
        for name, value in signals.items():
            value = np.asarray(value)
            if name not in self._signals:
                self._add_signal(name, value)
            signal = self._signals[name]
            if value.shape != signal.shape[1:] or value.dtype.kind not in "fiub":
                raise InputError(
                    f"record({name}=...) must get numbers, and keep one shape for the whole run. The first call "
                    f"had shape {signal.shape[1:]}; got {value!r}."
                )
            signal[row] = value

    def _add_signal(self, name: str, value: Array) -> None:
        """Check the name and the first value of a new signal, and make an array of NaN for it."""
        if not re.fullmatch(r"[A-Za-z]\w{0,39}", name, re.ASCII):
            raise InputError(
                "A signal name in Controller.record() must start with a letter, and have at most 40 letters, "
                f"digits and underscores; got {name!r}."
            )
        if value.ndim > 1 or not value.size:
            raise InputError(
                f"record({name}=...) takes a number or a vector; got shape {value.shape}. In the controller's call of "
                "record(), pass at least one value, and flatten a matrix with ravel()."
            )
        if value.size + sum(signal[0].size for signal in self._signals.values()) > MAX_RECORDED_VALUES:
            raise InputError(
                f"record({name}=...) logs too much: a controller may record {MAX_RECORDED_VALUES} numbers in each "
                "control period, over all its signals. Record fewer or shorter signals."
            )
        self._signals[name] = np.full((self._rows, *value.shape), np.nan)

    def forget(self, kept: int) -> None:
        """Drop the controller's recorded values for every control tick in memory, except the one at index `kept`.

        The values of that tick move to index 0.
        """
        for signal in self._signals.values():
            signal[0] = signal[kept]
            signal[1:] = np.nan

    def signals(self, rows: slice) -> dict[str, Array]:
        """Return the values that the controller recorded on some control ticks, by each signal's name in the log.

        `rows` selects among the ticks that are kept in memory. A name in the log is the controller's name for the
        signal, with "user_" in front.
        """
        return {PREFIX + name: signal[rows] for name, signal in self._signals.items()}
