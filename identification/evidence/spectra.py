"""How an effort's power is spread over frequency, and whether it rings."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array

SEGMENT = 2.56
"""Seconds in each segment of Welch's method: 512 rows at 200 Hz."""
RINGING_BAND = (7.0, 16.0)
"""Hz. Above any motion that is commanded; a Classic's insertion rings here."""


class Spectrum(NamedTuple):
    frequency: Array
    density: Array
    """A column for each signal, in its unit squared for each hertz."""

    @classmethod
    def of(cls, values: Array, rate: float, segment: float = SEGMENT) -> "Spectrum":
        from scipy.signal import welch

        return cls(*welch(values, rate, nperseg=min(round(segment * rate), len(values)), axis=0))

    def within(self, low: float, high: float) -> "Spectrum":
        inside = (low <= self.frequency) & (self.frequency <= high)
        return Spectrum(self.frequency[inside], self.density[inside])

    def around(self, frequency: float) -> "Spectrum":
        return self.within(frequency / 1.5, frequency * 1.5)

    @property
    def peak(self) -> Array:
        """Hz."""
        return np.asarray(self.frequency[self.density.argmax(axis=0)])

    @property
    def height(self) -> Array:
        """Like `rms`, but a peak counts for more than the noise around it."""
        return np.asarray(np.mean(self.density**2, axis=0) ** 0.25)

    @property
    def rms(self) -> Array:
        return np.asarray(np.sqrt(self.density.sum(axis=0) * (self.frequency[1] - self.frequency[0])))


def resonances(effort: Array, rate: float) -> Array:
    """The frequency at which each column rings, up to 30 Hz, or NaN.

    A resonance has twice the power of the valley below it, and 5% of the effort's RMS.
    """
    spectrum = Spectrum.of(effort, rate, SEGMENT / 4)
    band, found = spectrum.within(4.0, min(30.0, rate / 3)), np.full(effort.shape[1], np.nan)
    for j, density in enumerate(band.density.T):
        raised = density * (density > 2 * np.minimum.accumulate(density))
        if raised.any():
            peak = band.frequency[raised.argmax()]
            found[j] = peak if spectrum.around(peak).rms[j] > 0.05 * effort[:, j].std() else np.nan
    return found
