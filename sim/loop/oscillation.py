"""Detecting an oscillation that does not die away, in the joints' tracking errors or in the contact force.

A swing goes from one turning point of a signal to the next. An oscillation is a train of swings that ends nearly as
large as it began, and that the reference does not explain by reversing as often.
"""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.text import format_short
from ...models.mechanisms import PSM, Mechanism
from ..stored.result import OSCILLATION_NOTE

CONTACT_FORCE = 7
"""The index of the contact force among the signals that may oscillate. The joints come before it."""
MAX_NOISE_MULTIPLE = 20
"""The size above which an oscillation is too large to be noise, as a multiple of `max_hunting`."""
FINAL_WINDOW = 10.0
"""The number of seconds at the end of a run that are checked for a lasting oscillation."""

_MIN_DURATION = 1.0
"""The shortest time, in seconds, for which an oscillation must keep its amplitude to be reported as lasting."""
_REGULAR_SWINGS = 10
"""The number of consecutive half-cycles with a steady period and size that make an oscillation count as regular.

An oscillation that regular is taken for a limit cycle, and not for noise.
"""
_MIN_SIZE_KEPT = 0.75
"""The fraction of its amplitude that an oscillation must keep, over a window of time, to count as lasting.

Ringing with a damping ratio above 0.015 decays faster than this, and so is not reported.
"""
_PAUSE_FACTOR = 4.0
"""The length of a pause that separates two oscillations of a signal, as a multiple of the median half-cycle.

A half-cycle is the time from one peak or trough to the next. A longer gap than this ends an oscillation.
"""


@cache
def max_hunting(mechanism: Mechanism) -> Array:
    """Return the largest peak-to-peak variation of each signal that does not yet count as an oscillation.

    The array has an entry for each joint's tracking error, and a last one for the contact force, in SI units. They
    equal 0.1 deg for a rotary joint, 0.17 mm for the insertion, and 0.25 N for the force. But a joint whose encoder is
    coarse, as in an MTM's wrist, may always vary by two counts.
    """
    count_size = np.array([math.tau / (motor.gear_ratio * motor.encoder_counts) for motor in mechanism.actuators])
    return np.asarray(np.r_[np.maximum(math.radians(0.1) * mechanism.joint_scale, 2.5 * abs(count_size)), 0.25])


class Oscillation(NamedTuple):
    """An oscillation that does not die away, in a joint's tracking error or in the contact force.

    It consists of swings, each of which goes from a peak of the signal to the next trough, or from a trough to a peak.
    """

    signal: int
    """The index of the joint that oscillates, or 7 for the contact force."""
    size: float
    """The oscillation's median peak-to-peak size: in rad for a rotary joint, m for the insertion, or N for a force."""
    frequency: float
    """The frequency of the oscillation, in Hz."""
    end: float
    """The time of the oscillation's last peak or trough, in seconds."""
    regular_until: float
    """The last time, in seconds, at which the oscillation had a steady period and amplitude, as a limit cycle does.

    It is minus infinity if the oscillation never did. One that noise or jolts excite is seldom so regular.
    """
    mechanism: Mechanism = PSM
    """The kind of arm that oscillates."""

    @property
    def name(self) -> str:
        """The name of the joint that oscillates, or "the contact force"."""
        return (*self.mechanism.joint_names, "the contact force")[self.signal]

    @property
    def relative_size(self) -> float:
        """The oscillation's peak-to-peak size divided by `max_hunting`, the largest size that is ignored."""
        return float(self.size / max_hunting(self.mechanism)[self.signal])

    @property
    def unmistakable_until(self) -> float:
        """The last time, in seconds, at which the oscillation was too large or too regular to be mere noise.

        It is minus infinity if they never were.
        """
        return self.end if self.relative_size > MAX_NOISE_MULTIPLE else self.regular_until

    def describe(self) -> str:
        """Return a clause that says what oscillates, by how much and at what frequency."""
        scale, unit = (*self.mechanism.to_display, 1.0)[self.signal], (*self.mechanism.display_units, "N")[self.signal]
        return f"{self.name} swings by {format_short(float(self.size * scale))} {unit} at {self.frequency:.2g} Hz"

    def as_dict(self) -> dict[str, object]:
        """Return a dictionary that describes the oscillation, for storing as JSON.

        "signal" names the joint or the contact force that oscillates. "size" is the peak-to-peak size in SI units, and
        "frequency_hz" is the frequency.
        """
        return {"signal": self.name, "size": self.size, "frequency_hz": self.frequency}


def oscillations(log: Mapping[str, Array], fewest_swings: int = 8, mechanism: Mechanism = PSM) -> list[Oscillation]:
    """Return the oscillations that do not die away, in a log's joint tracking errors and contact force.

    Oscillations of joints come before those of the force. Each group is sorted by `relative_size`, largest first.

    `log` needs `t`, `q`, `q_ref` and `dq_ref`, and may have `contact_force`. An oscillation of fewer than
    `fewest_swings` half-cycles is left out, and so is one that the reference's reversals explain. `mechanism` is
    the kind of arm that the log is of.
    """
    t = log["t"]
    signals = list((log["q"] - log["q_ref"]).T)
    if "contact_force" in log:
        signals.append(np.linalg.norm(log["contact_force"], axis=1))
    unforced = []
    for index, signal in enumerate(signals):
        for train in _trains(t, signal, max_hunting(mechanism)[index], fewest_swings):
            sizes, durations = abs(np.diff(signal[train])), np.diff(t[train])
            frequency = 0.5 / float(durations.mean())
            regular_until = _regular_until(t[train], sizes)
            size, end = float(np.median(sizes)), float(t[train[-1]])
            oscillation = Oscillation(index, size, frequency, end, regular_until, mechanism)
            large_swings = int((sizes > oscillation.size / 3).sum())
            if not _is_forced(oscillation, log["dq_ref"][train[0] : train[-1]], large_swings):
                unforced.append(oscillation)
    return sorted(unforced, key=lambda item: (item.signal != CONTACT_FORCE, item.relative_size), reverse=True)


def final_oscillation_note(log: Mapping[str, Array], mechanism: Mechanism = PSM) -> str:
    """Return a note for the user if the log ends in an oscillation that is not just noise, or else ""."""
    for oscillation in oscillations(log, mechanism=mechanism):
        if log["t"][-1] - oscillation.unmistakable_until < 0.5 + 1 / oscillation.frequency:
            return f"{OSCILLATION_NOTE}: {oscillation.describe()}."
    return ""


def turning_points(signal: Array, threshold: float) -> NDArray[np.intp]:
    """Return the indices of the peaks and troughs from which `signal` turns back by more than `threshold`."""
    if not np.ptp(signal) > threshold:
        return np.empty(0, np.intp)
    candidates = np.r_[np.flatnonzero(np.diff(np.diff(signal) > 0)) + 1, len(signal) - 1]
    turns: list[int] = []
    direction = 0.0  # positive while the signal rises, and negative while it falls
    extreme, extreme_index = float(signal[0]), 0
    for k, value in zip(candidates.tolist(), signal[candidates].tolist(), strict=True):
        if (value - extreme) * direction > 0:
            extreme, extreme_index = value, k
        elif abs(value - extreme) > threshold:
            turns.append(extreme_index)
            direction = value - extreme
            extreme, extreme_index = value, k
    return np.array(turns[1:], np.intp)


def _trains(t: Array, signal: Array, threshold: float, min_swings: int) -> Iterator[NDArray[np.intp]]:
    """Yield, for each lasting oscillation in `signal`, the indices of its peaks and troughs.

    `t` has the time of each sample. An oscillation needs at least `min_swings` half-cycles, each larger than
    `threshold`. The peaks and troughs of any part in which it dies away at its start or end are left out.
    """
    turns = turning_points(signal, threshold)
    if len(turns) <= min_swings:
        return
    durations = np.diff(t[turns])
    for train in np.split(turns, np.flatnonzero(durations > _PAUSE_FACTOR * np.median(durations)) + 1):
        if lasting := _lasting_part(t[train], abs(np.diff(signal[train])), min_swings):
            yield train[lasting]


def _lasting_part(t: Array, sizes: Array, min_swings: int) -> slice | None:
    """Return the slice of an oscillation's peaks and troughs over which it does not die away, or None if there is none.

    `t` has the times of the peaks and troughs. `sizes` has the size of each swing from one of them to the next.

    A window of at least `min_swings` swings, and about `_MIN_DURATION` or more, slides along the oscillation. A window
    passes if its last quarter is at least `_MIN_SIZE_KEPT` times as large as its first quarter. The slice goes from the
    start of the first window that passes to the end of the last.
    """
    if len(sizes) < min_swings:
        return None
    count = max(min_swings, math.ceil(_MIN_DURATION / np.diff(t).mean()))
    if len(sizes) < count:
        return None
    quarter = count // 4
    means = np.convolve(sizes, np.ones(quarter), "valid")
    lasting = np.flatnonzero(means[count - quarter :] >= _MIN_SIZE_KEPT * means[: quarter - count])
    return slice(lasting[0], lasting[-1] + count + 1) if len(lasting) else None


def _regular_until(t: Array, sizes: Array) -> float:
    """Return the last time, in seconds, at which an oscillation was regular, or minus infinity if it never was.

    `t` has the times of its peaks and troughs, and `sizes` the size of each swing from one of them to the next. A
    stretch of `_REGULAR_SWINGS` swings is regular if it passes three tests. Each period is within 20% of the median
    period. No cycle is 20% smaller than the one before. The last cycle is at least `_MIN_SIZE_KEPT` times as large as
    the first.
    """
    if len(sizes) < _REGULAR_SWINGS:
        return -math.inf
    periods = sliding_window_view(t[2:] - t[:-2], _REGULAR_SWINGS - 1)
    cycles = sliding_window_view(sizes[1:] + sizes[:-1], _REGULAR_SWINGS - 1)
    keeps_period = (abs(periods / np.median(periods, axis=1, keepdims=True) - 1) < 0.2).all(axis=1)
    keeps_size = (cycles[:, 2:] > 0.8 * cycles[:, :-2]).all(axis=1) & (cycles[:, -1] >= _MIN_SIZE_KEPT * cycles[:, 0])
    return float(t[_REGULAR_SWINGS:][keeps_period & keeps_size].max(initial=-math.inf))


def _is_forced(oscillation: Oscillation, dq_ref: Array, swings: int) -> bool:
    """Return whether the reference motion reverses often enough to explain `oscillation`.

    `swings` is the oscillation's number of half-cycles, and `dq_ref` has the reference joint velocities during it.
    Friction can make the tracking error swing up to three times whenever any joint's reference starts or reverses. So
    the result is true if, for some joint, three times the number of those events is at least `swings`.
    """
    hunting = max_hunting(oscillation.mechanism)[:CONTACT_FORCE]
    thresholds = 0.3 * min(oscillation.relative_size, MAX_NOISE_MULTIPLE) * math.tau * oscillation.frequency * hunting
    moving = [(speed, bound) for speed, bound in zip(dq_ref.T, thresholds, strict=True) if np.ptp(speed) > bound]
    return any(3 * (len(turning_points(speed, bound)) + 1) >= swings for speed, bound in moving)
