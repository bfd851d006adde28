"""Stability margins from a measured sensitivity function, and the requirements on those margins.

A disturbance d at the plant's input leaves the effort S d there, where S is the input sensitivity. With every other
loop closed, joint j's open loop is L = 1 / S_jj - 1. The joints' gains or phases may also all change together; the
eigenvalues of S^-1 - I give those margins (the generalised Nyquist criterion). A joint's margin is the smallest of that
of its own loop and those of the modes whose eigenvector is largest at that joint.
"""

import math
from collections.abc import Callable, Iterable
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field

from ...common.arrays import Array, Complex
from ...common.schema import Positive, Schema
from ...common.text import format_short

SETTLING_BAND = 0.05
"""A step response has settled once it stays within this fraction of the step from its final value."""
_NEAR_UNITY_GAIN = 4.0
"""The factor that bounds the loop gains at which a quick estimate of the margins computes eigenvalues.

With `rough=True`, `crossings` computes them only at frequencies where some joint's loop gain lies between 1 divided by
this factor and the factor itself. That saves time.
"""
_MIN_DOWNWARD_MARGIN = 0.02
"""The smallest downward gain margin that can be measured. A smaller one is reported as 0, meaning no limit.

A downward gain margin of 0.25 means that the loop is unstable at less than a quarter of its gain. A margin below this
constant would have to be read at a frequency where the loop gain exceeds the constant's inverse. The sensitivity there
is too small for its phase to be measured.
"""


class _Figures(NamedTuple):
    """The tuple part of `Margins`: the gain, phase and delay margins, the peak sensitivity and the overshoot."""

    gain_margin: float
    """The factor by which the loop gain can rise before the loop is unstable. It is a ratio, and not in dB."""
    phase_margin_deg: float
    """The smallest change of phase, lag or lead, that makes the loop unstable, in degrees."""
    delay_margin: float
    """The smallest added delay that makes the loop unstable, in seconds."""
    peak_sensitivity: float
    """The largest magnitude of the sensitivity function over frequency, as a ratio. A high peak means ringing."""
    overshoot_percent: float
    """The overshoot after a step of the position reference, in percent of the step, or NaN if no step is made."""


class Margins(_Figures):
    """The stability margins of one joint's control loop, or the worst margins of several loops.

    A gain, phase or delay margin is infinite if no change of that kind makes the loop unstable.
    """

    downward_gain_margin = 0.0
    """The factor on the loop's gain below which the loop is unstable, or 0 if lowering the gain is always safe.

    For example, 0.25 means that the loop is unstable at less than a quarter of its gain. A `Margins` unpacks as a tuple
    of five values, and this attribute is not among them.
    """

    def with_downward(self, gain_margin: float) -> Self:
        """Return a copy with another `downward_gain_margin`.

        Args:
            gain_margin: The fraction of its gain below which the loop is unstable, from 0 to 1.

        Returns:
            New margins, whose other five values are unchanged.
        """
        copy = type(self)(*self)
        copy.downward_gain_margin = float(gain_margin)
        return copy

    def as_dict(self) -> dict[str, float]:
        """Return the stability margins as a dict, by field name.

        It has the gain, phase and delay margins, the peak sensitivity, the overshoot, and the downward gain margin.
        """
        return self._asdict() | {"downward_gain_margin": self.downward_gain_margin}

    def finite(self) -> dict[str, float]:
        """Return the margins that are finite, by field name and to four digits, as a gains file has them."""
        return {key: float(f"{value:.4g}") for key, value in self.as_dict().items() if math.isfinite(value)}

    @classmethod
    def worst(cls, several: Iterable["Margins"]) -> Self:
        """Combine the margins of several loops into their worst case.

        Args:
            several: The margins of one or more joints, poses or plants.

        Returns:
            The smallest gain, phase and delay margins, with the largest peak sensitivity, overshoot and downward gain
                margin. Each may come from a different loop.
        """
        gain, phase, delay, peak, overshoot, downward = zip(
            *(margins.as_dict().values() for margins in several), strict=True
        )
        return cls(min(gain), min(phase), min(delay), max(peak), max(overshoot)).with_downward(max(downward))

    def describe(self) -> str:
        """Return the margins as text, such as "gain margin 3 up and 0.2 down, phase margin 45 deg, ...".

        Each number is rounded in the direction that makes the loop look less robust.
        """
        gain, phase, delay = (
            _rounded(value, math.floor) if math.isfinite(value) else "unlimited"
            for value in (*self[:2], 1e3 * self.delay_margin)
        )
        downward = _rounded(self.downward_gain_margin, math.ceil) if self.downward_gain_margin else "unlimited"
        overshoot = f", overshoot {_rounded(self.overshoot_percent, math.ceil, 2)}%"
        if math.isnan(self.overshoot_percent):
            overshoot = ""
        return (
            f"gain margin {gain} up and {downward} down, phase margin {phase} deg, delay margin {delay} ms, peak "
            f"sensitivity {_rounded(self.peak_sensitivity, math.ceil)}{overshoot}"
        )


def _rounded(value: float, toward: Callable[[float], int], digits: int = 3) -> str:
    """Format `value` to `digits` significant digits, rounding with `toward`, which is `math.floor` or `math.ceil`.

    Callers round toward the worse side, so that a value that misses a requirement never appears to meet it.
    """
    if not math.isfinite(value) or abs(value) < 1e-3:
        return format_short(round(value, 3))
    step = 10.0 ** (math.floor(math.log10(abs(value))) + 1 - digits)
    return format_short(step * toward(round(value / step, 9)))


UNSTABLE_MARGINS = Margins(0.0, 0.0, 0.0, math.inf, math.inf).with_downward(1.0)
"""The margins that are assigned to an unstable loop: no gain, phase or delay margin at all.

The peak sensitivity and the overshoot are infinite, so these margins never pass `Requirements`.
"""


class Requirements(Schema):
    """The margins that every joint's loop must have for a controller to be called robust."""

    gain_margin: Annotated[float, Field(ge=1)] = 2.0
    """The smallest gain margin allowed, as a ratio.

    It applies in both directions: the loop must stay stable with its gain multiplied or divided by this factor.
    """
    phase_margin: Annotated[float, Field(ge=0, lt=90)] = 35.0
    """The smallest phase margin allowed, in degrees."""
    peak_sensitivity: Annotated[float, Field(gt=1)] = 2.0
    """The largest magnitude allowed of the sensitivity function, as a ratio. A value of 2 is 6 dB."""
    overshoot: Positive = 30.0
    """The largest overshoot allowed after a step of the position reference, in percent of the step."""

    def shortfalls(self, margins: Margins) -> dict[str, float]:
        """Return by how much a loop misses each requirement.

        Args:
            margins: The loop's measured margins.

        Returns:
            The shortfall as a fraction of the required value, by the requirement's name, such as "gain margin of 2". It
                is positive where the requirement is missed, and is kept between -9 and 9.
        """
        gain_margin = min(margins.gain_margin, 1 / (margins.downward_gain_margin or 1e-9))
        gain = 1 - min(gain_margin / self.gain_margin, 10)
        phase = 1 - min(margins.phase_margin_deg / (self.phase_margin or 1e-9), 10)
        peak = min(margins.peak_sensitivity / self.peak_sensitivity, 10) - 1
        overshoot = min(margins.overshoot_percent / self.overshoot, 10) - 1
        return {
            f"gain margin of {self.gain_margin:g}": gain,
            f"phase margin of {self.phase_margin:g} deg": phase,
            f"peak sensitivity of {self.peak_sensitivity:g}": peak,
            f"overshoot of {self.overshoot:g}%": overshoot,
        }

    def format_measured(self, requirement: str, margins: Margins) -> str:
        """Format the measured value that one requirement applies to.

        Args:
            requirement: The requirement's name, which is a key of `shortfalls`.
            margins: The loop's measured margins.

        Returns:
            The value with its unit, such as "31.2 deg". For the gain margin it is that of the worse direction, such as
                "1.8 up" or "0.6 down".

        Raises:
            KeyError: No requirement has that name.
        """
        gain = f"{_rounded(margins.gain_margin, math.floor)} up"
        if margins.downward_gain_margin * margins.gain_margin > 1:
            gain = f"{_rounded(margins.downward_gain_margin, math.ceil)} down"
        phase = _rounded(margins.phase_margin_deg, math.floor)
        overshoot = _rounded(margins.overshoot_percent, math.ceil)
        figures = (gain, f"{phase} deg", _rounded(margins.peak_sensitivity, math.ceil), f"{overshoot}%")
        return dict(zip(self.shortfalls(margins), figures, strict=True))[requirement]

    def missed(self, margins: Margins) -> list[str]:
        """List the requirements that a loop does not meet.

        Args:
            margins: The loop's measured margins.

        Returns:
            The requirements' names, as in `shortfalls`. The list is empty if all are met.
        """
        return [name for name, shortfall in self.shortfalls(margins).items() if shortfall > 0]


class Crossings(NamedTuple):
    """Each joint's margins, from where its Nyquist curves cross the negative real axis and the unit circle.

    Every field has shape (7,). A gain, phase or delay margin is infinite if no change of that kind makes the loop
    unstable.
    """

    gain_margin: Array
    """The factor by which each joint's loop gain can rise before the loop is unstable."""
    phase_margin_deg: Array
    """Each joint's phase margin, in degrees."""
    delay_margin: Array
    """Each joint's delay margin, in seconds."""
    crossover_hz: Array
    """The frequency at which each joint's own loop gain first falls through one, in Hz, or NaN if it never does."""
    downward_gain_margin: Array = np.zeros(7)
    """The fraction of its gain below which each joint's loop is unstable, or 0 if there is no such limit."""


def crossings(frequency: Array, sensitivity: Complex, rough: bool = False) -> Crossings:
    """Compute each joint's margins and crossover frequency from the input sensitivity.

    Args:
        frequency: The frequencies in rising order, in Hz.
        sensitivity: The matrix S, of shape (frequencies, 7, 7), with each effort divided by the square root of its
            joint's inertia. A loop with another number of inputs gets margins for each of those.
        rough: Whether to save time by computing eigenvalues only at the frequencies where some joint's loop gain is
            within a factor of `_NEAR_UNITY_GAIN` of one.
    """
    inputs = sensitivity.shape[1]
    open_loop = 1 / sensitivity.diagonal(axis1=1, axis2=2) - 1
    near_unity = (abs(open_loop) < _NEAR_UNITY_GAIN) & (abs(open_loop) > 1 / _NEAR_UNITY_GAIN)
    near = np.asarray(near_unity.any(axis=1) | (not rough))
    modes = open_loop.copy()
    values = np.zeros_like(modes)
    values[near] = np.linalg.eigvals(sensitivity[near])
    modes[near] = 1 / values[near] - 1
    # Eigenvalues come in no fixed order, so match each mode with the nearest one at the next frequency.
    nearest = abs(modes[:-1, :, None] - modes[1:, None, :]).argmin(axis=2)

    # Each segment of a Nyquist curve, from one frequency to the next, is straight in log gain and phase.
    start = np.hstack([open_loop[:-1], modes[:-1]])
    end = np.hstack([open_loop[1:], np.take_along_axis(modes[1:], nearest, axis=1)])
    with np.errstate(all="ignore"):
        log_start = _log(-start)
        change = _log(end / start)
        # The fractions of each segment at which it crosses the negative real axis, and the unit circle.
        to_axis = -log_start.imag / change.imag
        to_circle = -log_start.real / change.real
        gain_factor = np.exp(-log_start.real - to_axis * change.real)
        phase = np.mod(log_start.imag + to_circle * change.imag, math.tau)
        hertz = frequency[:-1, None] * (frequency[1:] / frequency[:-1])[:, None] ** to_circle
        delay = phase / (math.tau * hertz)
    on_axis = (to_axis >= 0) & (to_axis <= 1 + 1e-6)
    on_circle = (to_circle >= 0) & (to_circle < 1)

    # A mode counts for the joint at which its eigenvector is largest. That is needed only where the mode crosses.
    joints = np.tile(np.arange(inputs), (len(start), 2))
    rows, columns = np.nonzero((on_axis | on_circle)[:, inputs:] & near[:-1, None])
    joints[rows, inputs + columns] = abs(_eigenvectors(sensitivity[rows], values[rows, columns])).argmax(axis=1)

    def min_per_joint(values: Array, where: np.ndarray) -> Array:
        minima = np.full(inputs, np.inf)
        np.minimum.at(minima, joints[where], values[where])
        return minima

    crossover = min_per_joint(hertz, on_circle & (change.real < 0) & (np.arange(2 * inputs) < inputs))
    return Crossings(
        min_per_joint(gain_factor, on_axis & (gain_factor > 1)),
        min_per_joint(np.degrees(np.minimum(phase, math.tau - phase)), on_circle),
        min_per_joint(delay, on_circle),
        np.where(np.isfinite(crossover), crossover, np.nan),
        (-min_per_joint(-gain_factor, on_axis & (gain_factor <= 1) & (gain_factor > _MIN_DOWNWARD_MARGIN))).clip(0),
    )


def _log(values: Complex) -> Complex:
    """Return the logarithm of complex `values`. NumPy vectorises these real functions, and not the complex one."""
    return np.asarray(np.log(abs(values)) + 1j * np.angle(values))


def _eigenvectors(matrices: Complex, values: Complex) -> Complex:
    """Return the (n, m) eigenvectors of (n, m, m) `matrices` for one known eigenvalue of each, by inverse iteration."""
    size = matrices.shape[1]
    shifted = matrices - (values * (1 + 1e-10) + 1e-14)[:, None, None] * np.eye(size)
    return np.asarray(np.linalg.solve(shifted, np.linspace(1, 2, size)))


def overshoot_percent(position: Array) -> float:
    """Return the overshoot of a step response in percent, given the displacement over the step's size on each tick."""
    return 100 * max(float(position.max()) - 1, 0.0)


class StepMetrics(NamedTuple):
    """The overshoot, rise time and settling time of one joint's step response."""

    overshoot_percent: float
    """The overshoot, in percent of the step."""
    rise_time: float
    """The time from 10% to 90% of the step, in seconds, or NaN if the joint never gets there."""
    settling_time: float
    """The time after the step from which the response stays within `SETTLING_BAND` of its final value, in seconds.

    It is NaN if the response was never outside that band.
    """

    @classmethod
    def of(cls, position: Array, dt: float) -> Self:
        """Measure a step response.

        Args:
            position: The joint's displacement divided by the size of the step, on each tick. It starts on the tick of
                the step.
            dt: The time between two ticks, in seconds.
        """

        def time_to_reach(level: float) -> float:
            k = int(np.argmax(position >= level))
            return dt * (k - (position[k] - level) / (position[k] - position[k - 1])) if k else math.nan

        outside = np.flatnonzero(abs(position - position[-1]) > SETTLING_BAND)
        settling = dt * (outside[-1] + 1) if len(outside) else math.nan
        return cls(overshoot_percent(position), float(time_to_reach(0.9) - time_to_reach(0.1)), float(settling))
