"""Time laws, which say how far along a path the motion is at each moment.

A law returns the distance s and its derivatives (s, ds, dds) for an array of times in seconds. Outside its duration it
holds its end values.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.polynomial import polynomial

from ...common.arrays import Array
from ...common.errors import InputError, unknown_name

TimingName = Literal["cubic", "quintic", "lspb"]
"""The name of a time law: a cubic or quintic polynomial, or a linear segment with parabolic blends (LSPB)."""
QUINTIC_PEAK = 1.875
"""The ratio of the peak speed to the mean speed of a quintic move from rest to rest."""
QUINTIC_PEAK_ACCELERATION = 10 / math.sqrt(3)
"""The peak acceleration of a quintic move from rest to rest, over a unit distance in a unit time."""


class Progress(NamedTuple):
    """A sampled quantity with its first and second derivatives, as three arrays of the same shape.

    The quantity may be a path parameter, positions or joint vectors. The derivatives are by time, or by the path
    parameter where a method such as `Curve.curve` says so.
    """

    s: Array
    """The sampled values, such as a path parameter, positions or joint vectors, with one row for each sample."""
    ds: Array
    """The first derivative of the sampled values `s`, at each sample.

    It is a derivative with respect to time, unless the function that returns this `Progress` names another variable.
    """
    dds: Array
    """The second derivative of the sampled values `s`, at each sample.

    It is a derivative with respect to time, unless the function that returns this `Progress` names another variable.
    """

    def through(self, timing: "Progress") -> "Progress":
        """Apply the chain rule, to turn these (n, k) derivatives by a path parameter into derivatives by time.

        Args:
            timing: The (n,) values of the path parameter at the same samples, with its derivatives by time.

        Returns:
            The same values, with their first and second derivatives by time.
        """
        ds, dds = timing.ds[:, None], timing.dds[:, None]
        return Progress(self.s, self.ds * ds, self.dds * ds**2 + self.ds * dds)


class TimeLaw(Protocol):
    """A function from times in seconds to the distance along a path, with its speed and acceleration."""

    @property
    def duration(self) -> float:
        """The time that the move takes, in seconds."""

    def __call__(self, t: Array) -> Progress:
        """Return the distance, speed and acceleration at the times `t`, in seconds from the start of the move."""


def polynomial_coefficients(degree: int, d: Array | float, a: Array | float, b: Array | float) -> Array:
    """Return the coefficients, lowest power first, of a polynomial p of `degree` 3 or 5 with given end conditions.

    The conditions are p(0) = 0, p'(0) = `a`, p(1) = `d` and p'(1) = `b`. The quintic also has p''(0) = p''(1) = 0.
    """
    if degree == 3:
        return np.array([0 * d, a, 3 * d - 2 * a - b, a + b - 2 * d])
    return np.array([0 * d, a, 0 * d, 10 * d - 6 * a - 4 * b, 8 * a + 7 * b - 15 * d, 6 * d - 3 * a - 3 * b])


@dataclass(frozen=True)
class Polynomial:
    """A cubic or quintic time law from 0 to `distance` in `duration` seconds, with the given speeds at its ends.

    The quintic also has no acceleration at its ends.
    """

    duration: float
    distance: float = 1.0
    start_speed: float = 0.0
    end_speed: float = 0.0
    degree: Literal[3, 5] = 5

    def __call__(self, t: Array) -> Progress:
        """Return the distance, speed and acceleration at the times `t`, in seconds from the start of the move."""
        ends = (self.start_speed * self.duration, self.end_speed * self.duration)
        coefficients = polynomial_coefficients(self.degree, self.distance, *ends)
        u = np.clip(t / self.duration, 0.0, 1.0)
        s, ds, dds = (polynomial.polyval(u, polynomial.polyder(coefficients, k)) / self.duration**k for k in range(3))
        return Progress(np.asarray(s), np.asarray(ds), np.where((t < 0) | (t > self.duration), 0.0, dds))


@dataclass(frozen=True)
class Lspb:
    """A time law with a trapezoidal speed profile: a linear segment with parabolic blends (LSPB).

    It goes from 0 to `distance` in `duration` seconds, and each of its two blends takes `blend` seconds.
    """

    duration: float
    blend: float
    distance: float = 1.0
    start_speed: float = 0.0
    end_speed: float = 0.0

    @classmethod
    def fastest(cls, distance: float, speed: float, acceleration: float) -> "Lspb":
        """Return the quickest trapezoidal speed profile that covers `distance` from rest to rest.

        `speed` and `acceleration` are the limits that it keeps to. It takes distance / speed + speed / acceleration
        seconds. A move that is too short to reach `speed` gets a triangular speed profile.
        """
        peak = min(speed, math.sqrt(distance * acceleration))
        return cls(distance / peak + peak / acceleration, peak / acceleration, distance)

    def __call__(self, t: Array) -> Progress:
        """Return the distance, speed and acceleration at the times `t`, in seconds from the start of the move."""
        blend = self.blend
        end = self.duration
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
    """Return a function of time that goes from 0 to `distance` in `duration` seconds, with the given end speeds.

    `name` chooses a "cubic" or "quintic" polynomial, or "lspb" for a trapezoidal speed profile. The trapezoid's first
    and last ramps each take a quarter of `duration`.
    """
    if not duration > 0:
        raise InputError(f"A move's duration must be positive; got {duration}.")
    if name == "lspb":
        return Lspb(duration, duration / 4, distance, start_speed, end_speed)
    if name not in ("cubic", "quintic"):
        raise unknown_name("timing", name, ("cubic", "quintic", "lspb"))
    return Polynomial(duration, distance, start_speed, end_speed, 3 if name == "cubic" else 5)


def quintic_moves(times: Array, values: Array, t: Array) -> Progress:
    """Return the position, speed and acceleration at the times `t` of a scalar that rests at each of `values`.

    The scalar is at rest at `values[k]` at the time `times[k]`. A quintic polynomial joins each value to the next.
    """
    total = np.zeros((3, len(t)))
    total[0] = values[0]
    for start, duration, distance in zip(times[:-1], np.diff(times), np.diff(values), strict=True):
        total += Polynomial(duration, distance)(t - start)
    return Progress(*total)


def eased_clock(t: Array, duration: float, ease: Polynomial) -> Progress:
    """Return the playback time of a motion at the real times `t`, with its first two derivatives.

    Playback speeds up from rest, runs at real time, and slows to rest at t = `duration` seconds. While it speeds up,
    the playback time is the polynomial `ease`, which must end with a slope of 1. It slows down by the same polynomial
    in reverse.
    """
    rise, fall = ease(t), ease(duration - t)
    middle = np.clip(t, ease.duration, duration - ease.duration) - ease.duration
    return Progress(rise.s + middle + ease.distance - fall.s, rise.ds + fall.ds - 1, rise.dds - fall.dds)
