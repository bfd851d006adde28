"""Refining the amplifiers in closed loop, by replaying the recording's commands through the fitted arm.

A resonance is far more sensitive to the amplifier than the slow motion is, and it is what limits the gains. So
amplifiers that fit their equation well can still give an arm that is unstable under the servo that it was recorded
with.
"""

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.amplifiers import MAX_BACK_EMF, MAX_LAG, Amplifiers
from ..evidence.replay import ReplayedEfforts
from ..evidence.samples import Samples
from ..evidence.spectra import RINGING_BAND, Spectrum, resonances

MAX_RINGING_RATIO = 2.0
"""The ratio of simulated to real ringing above which a motor's simulated ringing counts as excessive.

Ringing is the oscillation of a motor's effort between 7 and 16 Hz. Its size is measured by `Spectrum.height`.
"""


def match_ringing(arm: Arm, samples: Samples, values: Array, deviations: Array, typical: Array) -> Array:
    """Adjust the amplifiers' lag and back-EMF until the simulated efforts ring (oscillate) as the recorded ones do.

    Only the motors that ring, in the recording or in the simulation, are adjusted. A penalty keeps the result near the
    starting `values`. That penalty uses three times `deviations`, to allow for effects that the amplifier model leaves
    out.

    Args:
        arm: The fitted arm, whose amplifiers are replaced for each replay.
        samples: A recording with commands.
        values: Each motor's lag in seconds and back_emf, (7, 2), as fitted to the difference between its commanded and
            its measured effort.
        deviations: The (7, 2) standard deviations of `values`. A motor with an infinite one is not adjusted.
        typical: Each motor's assumed lag and back_emf, (7, 2). If a motor rings far more in the simulation than in the
            recording, its search starts from a shorter lag, as near to this one as the search's bounds allow.

    Returns:
        The adjusted (7, 2) values.
    """
    from scipy.optimize import least_squares

    coupling = samples.at_motors(arm)[: samples.joints]

    def efforts(values: Array) -> tuple[Array, Array]:
        amplifiers = Amplifiers(lag=values[:, 0], back_emf=values[:, 1])
        replayed = ReplayedEfforts.of(Arm(arm.parameters.replace(amplifiers=amplifiers)), samples)
        return replayed.real @ coupling, replayed.simulated @ coupling

    measured, first = efforts(values)
    peaks = resonances(measured, samples.rate)
    real, simulated = (Spectrum.of(effort, samples.rate).within(*RINGING_BAND) for effort in (measured, first))
    excessive = (simulated.height > MAX_RINGING_RATIO * real.height) & (simulated.rms > 0.05 * measured.std(axis=0))
    only_simulated = excessive & ~(
        (RINGING_BAND[0] < peaks) & (peaks < RINGING_BAND[1])
    )  # no real resonance: match only the size
    peaks = np.where(only_simulated, np.sqrt(np.prod(RINGING_BAND)), peaks)
    ringing = [a for a, peak in enumerate(peaks) if np.isfinite([peak, deviations[a, 0]]).all() and values[a, 0]]
    if not ringing:
        return values

    def features(effort: Array) -> Array:
        """Return the logarithms of each resonance's size and frequency, each divided by its tolerance."""
        spectrum = Spectrum.of(effort, samples.rate)
        rows = []
        for a in ringing:
            band = spectrum.around(peaks[a])
            center = np.average(band.frequency, weights=band.density[:, a] ** 2)
            size, tolerance = (band.height, 0.03) if excessive[a] else (band.rms, 0.01)
            rows.append((np.log(size[a]) / 0.15, 0.0 if only_simulated[a] else np.log(center) / tolerance))
        return np.array(rows)

    def with_factors(x: Array) -> Array:
        changed = values.copy()
        changed[ringing] *= x.reshape(-1, 2)
        return changed.clip(0, (MAX_LAG, MAX_BACK_EMF))

    def residuals(x: Array) -> Array:
        changed = with_factors(x)
        mismatch = features(efforts(changed)[1]) - wanted
        return np.hstack([mismatch, (changed - values)[ringing] / (3 * deviations[ringing])]).ravel()

    wanted = features(measured)
    # An unstable loop saturates, and then has no gradient. So its search starts from a lag that arms are stable with.
    start = np.ones((len(ringing), 2))
    start[:, 0] = np.where(excessive[ringing], (typical[ringing, 0] / values[ringing, 0]).clip(0.61, 0.9), 1.0)
    sparsity = np.kron(np.eye(len(ringing)), np.ones((4, 2)))
    options = {"jac_sparsity": sparsity, "diff_step": 0.02, "x_scale": 0.1, "max_nfev": 8, "xtol": 0.01}
    return with_factors(least_squares(residuals, start.ravel(), bounds=(0.6, 1.6), **options).x)
