"""Time laws: how far along a path the motion is at each moment.

A law returns (s, ds, dds) for an array of times, and holds its end values outside its duration.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.polynomial import polynomial

from ...common.arrays import Array
from ...common.errors import InputError, unknown_name

TimingName = Literal["cubic", "quintic", "lspb"]
QUINTIC_PEAK = 1.875
"""A quintic's highest speed over its mean."""
QUINTIC_PEAK_ACCELERATION = 10 / math.sqrt(3)
"""Over unit time and distance."""


class Progress(NamedTuple):
    """A quantity with its first and second derivative."""

    s: Array
    ds: Array
    dds: Array

    def through(self, timing: "Progress") -> "Progress":
        """The chain rule: these are (n, k) functions of s, and `timing` is s as a function of time."""
        ds, dds = timing.ds[:, None], timing.dds[:, None]
        return Progress(self.s, self.ds * ds, self.dds * ds**2 + self.ds * dds)


class TimeLaw(Protocol):
    @property
    def duration(self) -> float: ...

    def __call__(self, t: Array) -> Progress: ...


def polynomial_coefficients(degree: int, d: Array | float, a: Array | float, b: Array | float) -> Array:
    """Lowest power first, of the polynomial over [0, 1] from 0 with slope a to d with slope b."""
    if degree == 3:
        return np.array([0 * d, a, 3 * d - 2 * a - b, a + b - 2 * d])
    return np.array([0 * d, a, 0 * d, 10 * d - 6 * a - 4 * b, 8 * a + 7 * b - 15 * d, 6 * d - 3 * a - 3 * b])


@dataclass(frozen=True)
class Polynomial:
    """A cubic or a quintic from 0 to `distance`. The quintic also has no acceleration at its ends."""

    duration: float
    distance: float = 1.0
    start_speed: float = 0.0
    end_speed: float = 0.0
    degree: Literal[3, 5] = 5

    def __call__(self, t: Array) -> Progress:
        ends = (self.start_speed * self.duration, self.end_speed * self.duration)
        coefficients = polynomial_coefficients(self.degree, self.distance, *ends)
        u = np.clip(t / self.duration, 0.0, 1.0)
        s, ds, dds = (polynomial.polyval(u, polynomial.polyder(coefficients, k)) / self.duration**k for k in range(3))
        return Progress(np.asarray(s), np.asarray(ds), np.where((t < 0) | (t > self.duration), 0.0, dds))


@dataclass(frozen=True)
class Lspb:
    """A linear segment with parabolic blends, from 0 to `distance`: a trapezoid of speed. Each blend takes `blend`."""

    duration: float
    blend: float
    distance: float = 1.0
    start_speed: float = 0.0
    end_speed: float = 0.0

    @classmethod
    def fastest(cls, distance: float, speed: float, acceleration: float) -> "Lspb":
        """From rest to rest within both limits: T = L / v + v / a, or a triangle if the move is too short for v."""
        peak = min(speed, math.sqrt(distance * acceleration))
        return cls(distance / peak + peak / acceleration, peak / acceleration, distance)

    def __call__(self, t: Array) -> Progress:
        blend, end = self.blend, self.duration
        cruise = (self.distance - blend * (self.start_speed + self.end_speed) / 2) / (end - blend)
        rise, fall = (cruise - self.start_speed) / blend, (self.end_speed - cruise) / blend
        inside = np.clip(t, 0.0, end)
        first, last = np.minimum(inside, blend), np.maximum(inside - (end - blend), 0.0)
        s = self.start_speed * inside + rise * first * (inside - first / 2) + fall * last**2 / 2
        dds = np.select([(t < 0) | (t >= end), t < blend, t >= end - blend], [0.0, rise, fall])
        return Progress(s, self.start_speed + rise * first + fall * last, dds)


def time_law(
    name: TimingName, duration: float, distance: float = 1.0, start_speed: float = 0.0, end_speed: float = 0.0
) -> TimeLaw:
    """A law of a given duration. An LSPB spends a quarter of it on each blend."""
    if not duration > 0:
        raise InputError(f"A move's duration must be positive; got {duration}.")
    if name == "lspb":
        return Lspb(duration, duration / 4, distance, start_speed, end_speed)
    if name not in ("cubic", "quintic"):
        raise unknown_name("timing", name, ("cubic", "quintic", "lspb"))
    return Polynomial(duration, distance, start_speed, end_speed, 3 if name == "cubic" else 5)


def stopping_at(times: Array, values: Array, t: Array) -> Progress:
    """Quintic moves that stop at each of `values` at `times`."""
    total = np.zeros((3, len(t)))
    total[0] = values[0]
    for start, duration, distance in zip(times[:-1], np.diff(times), np.diff(values), strict=True):
        total += Polynomial(duration, distance)(t - start)
    return Progress(*total)


def eased_clock(t: Array, duration: float, ease: Polynomial) -> Progress:
    """A clock that starts by `ease`, runs at real time, and stops by `ease` backward."""
    rise, fall = ease(t), ease(duration - t)
    middle = np.clip(t, ease.duration, duration - ease.duration) - ease.duration
    return Progress(rise.s + middle + ease.distance - fall.s, rise.ds + fall.ds - 1, rise.dds - fall.dds)
