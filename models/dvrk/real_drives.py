"""The amplifier lag and velocity noise that a real arm may have, even where its arm file gives none."""

from functools import cache

import numpy as np

from ..amplifiers import MAX_BACK_EMF, MAX_LAG, TYPICAL_AMPLIFIERS, TYPICAL_VELOCITY_NOISE, Amplifiers
from ..arm import Arm
from ..geometry import ACTUATOR_NAMES
from ..loading import load_arm

QUICKEST_AMPLIFIERS = Amplifiers(lag=(0.006, 0.006, 0.015, *(0.010,) * 4), back_emf=(0.85,) * 7)
"""The fast end of the range of amplifier values (lag and back-EMF) that is plausible for a real PSM.

These are the fastest-responding values that any fitting method gave for recordings of two PSMs, at Worcester
Polytechnic Institute and Johns Hopkins University.
"""
SLOWEST_AMPLIFIERS = Amplifiers(lag=(0.018, 0.015, 0.025, *(0.037,) * 4), back_emf=(0.6,) * 7)
"""The slow end of the range of amplifier values (lag and back-EMF) that is plausible for a real PSM.

These are the slowest-responding values that any fitting method gave for recordings of two PSMs, at Worcester
Polytechnic Institute and Johns Hopkins University.
"""
_RELATIVE_LAG_SPREAD = 0.2
"""The assumed uncertainty (plus or minus) of an amplifier's fitted lag, as a fraction of that lag."""
_MIN_LAG_SPREAD = 0.002
"""The smallest uncertainty (plus or minus) that is assumed for an amplifier's fitted lag, in s.

If half of the lag is less than this value, half of the lag is the smallest uncertainty instead.
"""
_BACK_EMF_SPREAD = 0.1
"""The uncertainty (plus or minus) of a fitted value of `Amplifiers.back_emf`, which has no unit."""


def is_real(arm: Arm) -> bool:
    """Return whether `arm` models a real PSM, which it does if `fit_for_hardware` is set or its amplifiers lag.

    The built-in arm "blender" does not.
    """
    return arm.parameters.fit_for_hardware or not arm.parameters.amplifiers.ideal


def with_real_drives(arm: Arm) -> Arm:
    """Return `arm` with a real PSM's typical amplifier lag and velocity noise filled in wherever it has none.

    An actuator with no lag gets the lag and back-EMF of `TYPICAL_AMPLIFIERS`. An actuator with no velocity noise gets
    `TYPICAL_VELOCITY_NOISE`. An arm that does not model a real PSM, according to `is_real`, is returned unchanged.
    """
    parameters = arm.parameters
    lagging = np.array(parameters.amplifiers.lag) > 0
    noise = np.array(parameters.drives.velocity_noise)
    if not is_real(arm) or (lagging.all() and noise.all()):
        return arm
    amplifiers = parameters.amplifiers.replace(
        lag=np.where(lagging, parameters.amplifiers.lag, TYPICAL_AMPLIFIERS.lag),
        back_emf=np.where(lagging, parameters.amplifiers.back_emf, TYPICAL_AMPLIFIERS.back_emf),
        fitted=[name for name in parameters.amplifiers.fitted if lagging[ACTUATOR_NAMES.index(name)]],
    )
    drives = parameters.drives.replace(velocity_noise=np.where(noise > 0, noise, TYPICAL_VELOCITY_NOISE))
    return Arm(parameters.replace(amplifiers=amplifiers, drives=drives))


def amplifier_range(arm: Arm) -> tuple[Amplifiers, Amplifiers]:
    """Return the quickest and the slowest amplifiers that are plausible for the real PSM that `arm` models.

    If an actuator's amplifier was fitted to a recording of this arm, its range is narrow, around the fitted values. If
    it was not, its range covers the arm file's values and those of two real PSMs, at WPI and JHU. The built-in arm
    "identified" models another lab's PSM, so its amplifiers do not count as fitted. If `arm` does not model a real PSM,
    both results are ideal amplifiers.
    """
    if not is_real(arm):
        return Amplifiers(), Amplifiers()
    amplifiers = with_real_drives(arm).parameters.amplifiers
    is_fitted = np.isin(ACTUATOR_NAMES, amplifiers.fitted) & (amplifiers != _identified_amplifiers())
    lag, back_emf = np.array(amplifiers.lag), np.array(amplifiers.back_emf)
    spread = np.maximum(_RELATIVE_LAG_SPREAD * lag, np.minimum(_MIN_LAG_SPREAD, lag / 2))
    highest_back_emf = np.where(
        is_fitted, back_emf + _BACK_EMF_SPREAD, np.maximum(back_emf, QUICKEST_AMPLIFIERS.back_emf)
    )
    quickest = Amplifiers(
        lag=np.where(is_fitted, lag - spread, np.minimum(lag, QUICKEST_AMPLIFIERS.lag)),
        back_emf=highest_back_emf.clip(0, MAX_BACK_EMF),
    )
    slowest = Amplifiers(
        lag=np.where(is_fitted, lag + spread, np.maximum(lag, SLOWEST_AMPLIFIERS.lag)).clip(0, MAX_LAG),
        back_emf=np.where(
            is_fitted, back_emf - _BACK_EMF_SPREAD, np.minimum(back_emf, SLOWEST_AMPLIFIERS.back_emf)
        ).clip(0),
    )
    return quickest, slowest


@cache
def _identified_amplifiers() -> Amplifiers:
    """Return the amplifiers of the built-in arm named "identified"."""
    return load_arm("identified").parameters.amplifiers
