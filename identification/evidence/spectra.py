"""Power spectra of efforts, and the resonances in them."""

from typing import NamedTuple

import numpy as np

from ...common.arrays import Array

SEGMENT = 2.56
"""The length of each segment in Welch's method, in seconds. That is 512 samples at 200 Hz."""
RINGING_BAND = (7.0, 16.0)
"""The lowest and highest frequency, in Hz, at which the oscillation (ringing) of a joint's effort is measured.

The band is above any motion that is commanded. The insertion of a PSM Classic oscillates within it.
"""


class Spectrum(NamedTuple):
    """The power spectral densities of several signals."""

    frequency: Array
    """The (m,) evenly spaced frequencies, in Hz."""
    density: Array
    """The (m, signals) power spectral densities, each in its signal's unit squared per hertz."""

    @classmethod
    def of(cls, values: Array, rate: float, segment: float = SEGMENT) -> "Spectrum":
        """Estimate the power spectrum of each column of the (n, signals) `values`, by Welch's method.

        `rate` is the sampling rate, in Hz. `segment` is the length, in s, of the pieces of signal whose spectra are
        averaged.
        """
        from scipy.signal import welch

        return cls(*welch(values, rate, nperseg=min(round(segment * rate), len(values)), axis=0))

    def within(self, low: float, high: float) -> "Spectrum":
        """Return the part of the spectrum from `low` to `high` Hz, inclusive."""
        inside = (low <= self.frequency) & (self.frequency <= high)
        return Spectrum(self.frequency[inside], self.density[inside])

    def around(self, frequency: float) -> "Spectrum":
        """Return the part of the spectrum within a factor of 1.5 of `frequency`, which is in Hz."""
        return self.within(frequency / 1.5, frequency * 1.5)

    @property
    def peak(self) -> Array:
        """The frequency at which each signal's density is highest, in Hz."""
        return np.asarray(self.frequency[self.density.argmax(axis=0)])

    @property
    def height(self) -> Array:
        """A measure of each signal's amplitude that weights spectral peaks more heavily than broadband noise.

        The power spectral density is squared and averaged over the frequencies, and the fourth root is taken. The
        result is in the signal's unit per square root of a hertz.
        """
        return np.asarray(np.mean(self.density**2, axis=0) ** 0.25)

    @property
    def rms(self) -> Array:
        """Each signal's RMS over the spectrum's frequencies, in the signal's own unit."""
        return np.asarray(np.sqrt(self.density.sum(axis=0) * (self.frequency[1] - self.frequency[0])))


def resonances(effort: Array, rate: float) -> Array:
    """Return the frequency in Hz, from 4 to 30, at which each column of `effort` rings (oscillates), or NaN if none.

    A peak in the spectrum counts as ringing if it passes two tests. Its power density must be more than twice the
    lowest density between 4 Hz and the peak. And the effort's RMS around the peak must be more than 5% of the effort's
    standard deviation.

    `rate` is the sampling rate, in Hz. No frequency above `rate` / 3 is searched.
    """
    spectrum = Spectrum.of(effort, rate, SEGMENT / 4)
    band = spectrum.within(4.0, min(30.0, rate / 3))
    frequencies = np.full(effort.shape[1], np.nan)
    for j, density in enumerate(band.density.T):
        raised = density * (density > 2 * np.minimum.accumulate(density))
        if raised.any():
            peak = band.frequency[raised.argmax()]
            frequencies[j] = peak if spectrum.around(peak).rms[j] > 0.05 * effort[:, j].std() else np.nan
    return frequencies
