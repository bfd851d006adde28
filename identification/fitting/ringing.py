"""Fitting the amplifiers to the closed loop: the recording's commands are replayed through the fitted arm.

A resonance is far more sensitive to the amplifier than the slow motion is, and it is what limits the gains. So an
equation that fits well can still give an arm that is unstable under the servo that it was recorded with.
"""

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.amplifiers import LONGEST_LAG, MOST_BACK_EMF, Amplifiers
from ..evidence.replay import Replayed
from ..evidence.samples import Samples
from ..evidence.spectra import RINGING_BAND, Spectrum, resonances

TOO_MUCH = 2.0
"""Times the real ringing."""


def match_ringing(arm: Arm, samples: Samples, values: Array, deviations: Array, usual: Array) -> Array:
    """Each motor's (lag, back_emf), moved until it rings as the recording does, where either of the two rings.

    The values stay near the equation's, which is given three times its deviations for what the model leaves out.
    """
    from scipy.optimize import least_squares

    coupling = samples.at_motors(arm)[: samples.joints]

    def efforts(values: Array) -> tuple[Array, Array]:
        amplifiers = Amplifiers(lag=values[:, 0], back_emf=values[:, 1])
        found = Replayed.of(Arm(arm.parameters.replace(amplifiers=amplifiers)), samples)
        return found.real @ coupling, found.simulated @ coupling

    measured, first = efforts(values)
    peaks = resonances(measured, samples.rate)
    real, ours = (Spectrum.of(effort, samples.rate).within(*RINGING_BAND) for effort in (measured, first))
    wild = (ours.height > TOO_MUCH * real.height) & (ours.rms > 0.05 * measured.std(axis=0))
    unheard = wild & ~((RINGING_BAND[0] < peaks) & (peaks < RINGING_BAND[1]))  # then it must only be as quiet
    peaks = np.where(unheard, np.sqrt(np.prod(RINGING_BAND)), peaks)
    ringing = [a for a, peak in enumerate(peaks) if np.isfinite([peak, deviations[a, 0]]).all() and values[a, 0]]
    if not ringing:
        return values

    def features(effort: Array) -> Array:
        """The logarithms of each resonance's size and of its frequency, each over how closely it should be met."""
        spectrum, found = Spectrum.of(effort, samples.rate), []
        for a in ringing:
            band = spectrum.around(peaks[a])
            center = np.average(band.frequency, weights=band.density[:, a] ** 2)
            size, closely = (band.height, 0.03) if wild[a] else (band.rms, 0.01)
            found.append((np.log(size[a]) / 0.15, np.log(center) / closely * ~unheard[a]))
        return np.array(found)

    def with_factors(x: Array) -> Array:
        changed = values.copy()
        changed[ringing] *= x.reshape(-1, 2)
        return changed.clip(0, (LONGEST_LAG, MOST_BACK_EMF))

    def residuals(x: Array) -> Array:
        mismatch = features(efforts(changed := with_factors(x))[1]) - wanted
        return np.hstack([mismatch, (changed - values)[ringing] / (3 * deviations[ringing])]).ravel()

    # An unstable loop saturates, and then has no slope to follow. So it starts from a lag that arms are stable with.
    wanted, start = features(measured), np.ones((len(ringing), 2))
    start[:, 0] = np.where(wild[ringing], (usual[ringing, 0] / values[ringing, 0]).clip(0.61, 0.9), 1.0)
    own = np.kron(np.eye(len(ringing)), np.ones((4, 2)))
    options = {"jac_sparsity": own, "diff_step": 0.02, "x_scale": 0.1, "max_nfev": 8, "xtol": 0.01}
    return with_factors(least_squares(residuals, start.ravel(), bounds=(0.6, 1.6), **options).x)
