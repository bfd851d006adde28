"""Finding an oscillation that does not die away, in the joints' errors or in the contact force.

A swing goes from one turning point to the next. An oscillation is a train of swings that ends nearly as large as it
began, and that the reference does not explain by turning back as often.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.text import short
from ...models import JOINT_NAMES
from ...models.geometry import DISPLAY_UNITS, SIZE, TO_DISPLAY
from ..stored.result import ENDING

HUNTING = np.r_[math.radians(0.1) * SIZE, 0.25]
"""Swings up to these are no oscillation: 0.1 deg, 0.17 mm of insertion, and 0.25 N of contact force."""
BEYOND_NOISE = 20
"""Times `HUNTING`: swings that no noise explains."""
ENDING_TIME = 10.0
"""Seconds of a run's end that are looked at."""

_NAMES, _UNITS, _SCALES = (*JOINT_NAMES, "the contact force"), (*DISPLAY_UNITS, "N"), (*TO_DISPLAY, 1.0)
_LEAST_TIME, _REGULAR = 1.0, 10
_KEPT = 0.75
"""The share of its size that a lasting train keeps. Ringing with a damping ratio over 0.015 keeps less."""
_PAUSE = 4.0
"""A swing that takes this many times the usual one parts two trains."""


class Oscillation(NamedTuple):
    """A train of swings that does not die away."""

    signal: int
    """A joint; or 7 for the contact force."""
    size: float
    """From peak to peak, in SI units."""
    frequency: float
    """Hz."""
    end: float
    """The time of its last turning point."""
    regular_until: float
    """The last time at which its swings were as alike as a limit cycle's. Those that noise or jolts stir seldom are."""

    @property
    def excess(self) -> float:
        """Its size, in units of `HUNTING`."""
        return float(self.size / HUNTING[self.signal])

    @property
    def clear_until(self) -> float:
        """The last time at which it was too large or too regular to be anything else; minus infinity if never."""
        return self.end if self.excess > BEYOND_NOISE else self.regular_until

    def in_words(self) -> str:
        """What swings, by how much and how often, as a clause."""
        size = f"{short(float(self.size * _SCALES[self.signal]))} {_UNITS[self.signal]}"
        return f"{_NAMES[self.signal]} swings by {size} at {self.frequency:.2g} Hz"

    def as_dict(self) -> dict[str, object]:
        """As plain values."""
        return {"signal": _NAMES[self.signal], "size": self.size, "frequency_hz": self.frequency}


def oscillations(log: Mapping[str, Array], fewest_swings: int = 8) -> list[Oscillation]:
    """Those anywhere in a log that has `t`, `q`, `q_ref`, `dq_ref` and perhaps `contact_force`; the largest first."""
    t, signals = log["t"], list((log["q"] - log["q_ref"]).T)
    if "contact_force" in log:
        signals.append(np.linalg.norm(log["contact_force"], axis=1))
    found = []
    for index, signal in enumerate(signals):
        for train in _trains(t, signal, HUNTING[index], fewest_swings):
            sizes, times = abs(np.diff(signal[train])), np.diff(t[train])
            hertz, regular_until = 0.5 / float(times.mean()), _regular_until(t[train], sizes)
            one = Oscillation(index, float(np.median(sizes)), hertz, float(t[train[-1]]), regular_until)
            if not _is_forced(one, log["dq_ref"][train[0] : train[-1]], int((sizes > one.size / 3).sum())):
                found.append(one)
    return sorted(found, key=lambda one: (one.signal < len(JOINT_NAMES), one.excess), reverse=True)


def ending_note(log: Mapping[str, Array]) -> str:
    """A sentence if the log ends in an oscillation that is not just noise; or else nothing."""
    for one in oscillations(log):
        if log["t"][-1] - one.clear_until < 0.5 + 1 / one.frequency:
            return f"{ENDING}: {one.in_words()}."
    return ""


def turning_points(signal: Array, least: float) -> NDArray[np.intp]:
    """The indices of the highs and lows from which the signal turns back by more than `least`."""
    if not np.ptp(signal) > least:
        return np.empty(0, np.intp)
    candidates = np.r_[np.flatnonzero(np.diff(np.diff(signal) > 0)) + 1, len(signal) - 1]
    turns, rising, extreme, at = [], 0.0, float(signal[0]), 0
    for k, value in zip(candidates.tolist(), signal[candidates].tolist(), strict=True):
        if (value - extreme) * rising > 0:
            extreme, at = value, k
        elif abs(value - extreme) > least:
            turns.append(at)
            rising, extreme, at = value - extreme, value, k
    return np.array(turns[1:], np.intp)


def _trains(t: Array, signal: Array, least: float, fewest: int) -> Iterator[NDArray[np.intp]]:
    """The turning points of each train, from the swing on that it no longer dies away."""
    turns = turning_points(signal, least)
    if len(turns) <= fewest:
        return
    times = np.diff(t[turns])
    for train in np.split(turns, np.flatnonzero(times > _PAUSE * np.median(times)) + 1):
        if lasting := _lasting_part(t[train], abs(np.diff(signal[train])), fewest):
            yield train[lasting]


def _lasting_part(t: Array, sizes: Array, fewest: int) -> slice | None:
    """From the first to the last window of swings whose last quarter keeps the size of its first."""
    if len(sizes) < fewest:
        return None
    count = max(fewest, math.ceil(_LEAST_TIME / np.diff(t).mean()))
    if len(sizes) < count:
        return None
    quarter = count // 4
    means = np.convolve(sizes, np.ones(quarter), "valid")
    lasting = np.flatnonzero(means[count - quarter :] >= _KEPT * means[: quarter - count])
    return slice(lasting[0], lasting[-1] + count + 1) if len(lasting) else None


def _regular_until(t: Array, sizes: Array) -> float:
    """Over `_REGULAR` swings the period keeps within a fifth, and no cycle is a fifth smaller than the one before."""
    if len(sizes) < _REGULAR:
        return -math.inf
    periods, cycles = (sliding_window_view(values, _REGULAR - 1) for values in (t[2:] - t[:-2], sizes[1:] + sizes[:-1]))
    alike = (abs(periods / np.median(periods, axis=1, keepdims=True) - 1) < 0.2).all(axis=1)
    kept = (cycles[:, 2:] > 0.8 * cycles[:, :-2]).all(axis=1) & (cycles[:, -1] >= _KEPT * cycles[:, 0])
    return float(t[_REGULAR:][alike & kept].max(initial=-math.inf))


def _is_forced(oscillation: Oscillation, dq_ref: Array, swings: int) -> bool:
    """Friction makes the error swing up to three times for each turn of any joint's reference, and for its start."""
    least = 0.3 * min(oscillation.excess, BEYOND_NOISE) * math.tau * oscillation.frequency * HUNTING[:-1]
    moving = [(speed, bound) for speed, bound in zip(dq_ref.T, least, strict=True) if np.ptp(speed) > bound]
    return any(3 * (len(turning_points(speed, bound)) + 1) >= swings for speed, bound in moving)
