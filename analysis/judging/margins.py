"""Stability margins from a measured sensitivity, and what is asked of them.

A disturbance d at the plant's input leaves the effort S d there. With every other loop closed, joint j's loop is
L = 1 / S_jj - 1. The joints' gains or phases may also all change together; the eigenvalues of S^-1 - I tell that
(the generalised Nyquist criterion). A joint's margin is the smaller of its own and those of the modes that it leads.
"""

import math
from collections.abc import Callable, Iterable
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from ...common.arrays import Array, Complex
from ...common.schema import Positive, Schema
from ...common.text import short

SETTLED = 0.05
"""A step has settled once it stays within this share of where it ends."""
_NEAR = 4.0
_LEAST_GAIN = 0.02
"""Where a loop's gain is over one over this, the sensitivity is too small for its phase to be measured."""


class _Figures(NamedTuple):
    gain_margin: float
    phase_margin_deg: float
    delay_margin: float
    """Seconds."""
    peak_sensitivity: float
    overshoot_percent: float


class Margins(_Figures):
    """Of one joint, or the worst of several. A margin that nothing limits is infinite."""

    downward_gain_margin = 0.0
    """The share of its gain under which the loop is unstable. It stands beside the five that the tuple unpacks to."""

    def with_downward(self, gain_margin: float) -> Self:
        """A copy with this `downward_gain_margin`."""
        copy = type(self)(*self)
        copy.downward_gain_margin = float(gain_margin)
        return copy

    def as_dict(self) -> dict[str, float]:
        """All six, by name."""
        return self._asdict() | {"downward_gain_margin": self.downward_gain_margin}

    @classmethod
    def worst(cls, several: Iterable["Margins"]) -> Self:
        """Each figure at its worst."""
        gain, phase, delay, peak, overshoot, downward = zip(*(one.as_dict().values() for one in several), strict=True)
        return cls(min(gain), min(phase), min(delay), max(peak), max(overshoot)).with_downward(max(downward))

    def in_words(self) -> str:
        """As a list in a sentence."""
        gain, phase, delay = (
            _rounded(value, math.floor) if math.isfinite(value) else "any"
            for value in (*self[:2], 1e3 * self.delay_margin)
        )
        downward = _rounded(self.downward_gain_margin, math.ceil) if self.downward_gain_margin else "any"
        return (
            f"gain margin {gain} up and {downward} down, phase margin {phase} deg, delay margin {delay} ms, peak "
            f"sensitivity {_rounded(self.peak_sensitivity, math.ceil)}, "
            f"overshoot {_rounded(self.overshoot_percent, math.ceil, 2)}%"
        )


def _rounded(value: float, toward: Callable[[float], int], digits: int = 3) -> str:
    """To so many significant digits, and toward the worse side: a figure that misses a requirement never meets it."""
    if not math.isfinite(value) or abs(value) < 1e-3:
        return short(round(value, 3))
    step = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
    return short(step * toward(round(value / step, 9)))


NONE_LEFT = Margins(0.0, 0.0, 0.0, math.inf, math.inf).with_downward(1.0)
"""Those of a loop that is unstable."""


class Requirements(Schema):
    """What a loop must have to be called robust."""

    gain_margin: Annotated[float, Field(ge=1)] = 2.0
    """Both ways: the loop must bear this many times its gain, and one over this."""
    phase_margin: Annotated[float, Field(ge=0, lt=90)] = 35.0
    """Degrees."""
    peak_sensitivity: Annotated[float, Field(gt=1)] = 2.0
    overshoot: Positive = 30.0
    """Per cent."""

    def shortfalls(self, margins: Margins) -> dict[str, float]:
        """For each requirement, the share by which it is missed; negative where it is met."""
        gain_margin = min(margins.gain_margin, 1 / (margins.downward_gain_margin or 1e-9))
        return {
            f"gain margin of {self.gain_margin:g}": 1 - min(gain_margin / self.gain_margin, 10),
            f"phase margin of {self.phase_margin:g} deg": 1
            - min(margins.phase_margin_deg / (self.phase_margin or 1e-9), 10),
            f"peak sensitivity of {self.peak_sensitivity:g}": min(margins.peak_sensitivity / self.peak_sensitivity, 10)
            - 1,
            f"overshoot of {self.overshoot:g}%": min(margins.overshoot_percent / self.overshoot, 10) - 1,
        }

    def figure_beside(self, requirement: str, margins: Margins) -> str:
        """What these margins have where a requirement is concerned, with its unit. It is named as in `shortfalls`."""
        gain = f"{_rounded(margins.gain_margin, math.floor)} up"
        if margins.downward_gain_margin * margins.gain_margin > 1:
            gain = f"{_rounded(margins.downward_gain_margin, math.ceil)} down"
        phase, overshoot = (
            _rounded(margins.phase_margin_deg, math.floor),
            _rounded(margins.overshoot_percent, math.ceil),
        )
        figures = (gain, f"{phase} deg", _rounded(margins.peak_sensitivity, math.ceil), f"{overshoot}%")
        return dict(zip(self.shortfalls(margins), figures, strict=True))[requirement]

    def missed(self, margins: Margins) -> list[str]:
        """The names of those that these margins do not meet."""
        return [name for name, shortfall in self.shortfalls(margins).items() if shortfall > 0]


class Crossings(NamedTuple):
    """For each joint."""

    gain_margin: Array
    phase_margin_deg: Array
    delay_margin: Array
    crossover_hz: Array
    """Where its own loop's gain first falls through one; NaN if it never does."""
    downward_gain_margin: Array = np.zeros(7)


def crossings(frequency: Array, sensitivity: Complex, rough: bool = False) -> Crossings:
    """From S, (frequencies, 7, 7), with each effort divided by the square root of its joint's inertia.

    If `rough`, modes are sought only at frequencies where some joint's loop has a gain within `_NEAR` of one.
    """
    own = 1 / sensitivity.diagonal(axis1=1, axis2=2) - 1
    near = ((abs(own) < _NEAR) & (abs(own) > 1 / _NEAR)).any(axis=1) | (not rough)
    modes, leaders, (values, vectors) = (
        own.copy(),
        np.tile(np.arange(7), (len(own), 1)),
        np.linalg.eig(sensitivity[near]),
    )
    modes[near], leaders[near] = 1 / values - 1, abs(vectors).argmax(axis=1)
    nearest = abs(modes[:-1, :, None] - modes[1:, None, :]).argmin(axis=2)  # each mode, at the next frequency

    # Each segment of a Nyquist curve, from one frequency to the next, is straight in log gain and phase.
    start, end = np.hstack([own[:-1], modes[:-1]]), np.hstack([own[1:], np.take_along_axis(modes[1:], nearest, axis=1)])
    joints = np.hstack([np.broadcast_to(np.arange(7), own[:-1].shape), leaders[:-1]])
    with np.errstate(all="ignore"):
        first, change = np.log(-start), np.log(end / start)
        to_axis, to_circle = -first.imag / change.imag, -first.real / change.real
        factor, phase = (
            np.exp(-first.real - to_axis * change.real),
            np.mod(first.imag + to_circle * change.imag, math.tau),
        )
        hertz = frequency[:-1, None] * (frequency[1:] / frequency[:-1])[:, None] ** to_circle
        delay = phase / (math.tau * hertz)
    on_axis, on_circle = (to_axis >= 0) & (to_axis <= 1 + 1e-6), (to_circle >= 0) & (to_circle < 1)

    def least(values: Array, where: np.ndarray) -> Array:
        found = np.full(7, np.inf)
        np.minimum.at(found, joints[where], values[where])
        return found

    crossover = least(hertz, on_circle & (change.real < 0) & (np.arange(14) < 7))
    return Crossings(
        least(factor, on_axis & (factor > 1)),
        least(np.degrees(np.minimum(phase, math.tau - phase)), on_circle),
        least(delay, on_circle),
        np.where(np.isfinite(crossover), crossover, np.nan),
        (-least(-factor, on_axis & (factor <= 1) & (factor > _LEAST_GAIN))).clip(0),
    )


class StepFigures(NamedTuple):
    overshoot_percent: float
    rise_time: float
    """Seconds from 10% to 90%; NaN if it never gets there."""
    settling_time: float

    @classmethod
    def of(cls, position: Array, dt: float) -> Self:
        """`position` is a share of the step, from the tick at which it comes."""

        def reaches(level: float) -> float:
            k = int(np.argmax(position >= level))
            return dt * (k - (position[k] - level) / (position[k] - position[k - 1])) if k else math.nan

        outside = np.flatnonzero(abs(position - position[-1]) > SETTLED)
        settling = dt * (outside[-1] + 1) if len(outside) else math.nan
        return cls(100 * max(float(position.max()) - 1, 0.0), float(reaches(0.9) - reaches(0.1)), float(settling))
