"""The amplifier lag and velocity noise that a real arm may have, even where its arm file gives none."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ..amplifiers import MAX_BACK_EMF, MAX_LAG, TYPICAL_AMPLIFIERS, TYPICAL_VELOCITY_NOISE, Amplifiers
from ..arm import Arm
from ..loading import load_arm
from ..mechanisms import PSM, Mechanism
from ..parameters import ArmParameters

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
_MTM_LAG_SPREAD = 0.4
"""The assumed difference (plus or minus) between the amplifiers' lags of two MTMs, as a fraction of the lag."""
_BACK_EMF_SPREAD = 0.1
"""The uncertainty (plus or minus) of a fitted value of `Amplifiers.back_emf`, which has no unit."""


def is_real(arm: Arm) -> bool:
    """Return whether `arm` models a real arm, which it does if `fit_for_hardware` is set or its amplifiers lag.

    The built-in arm "blender" does not.
    """
    return arm.parameters.fit_for_hardware or not arm.parameters.amplifiers.ideal


def with_real_drives(arm: Arm) -> Arm:
    """Return `arm` with a real arm's typical amplifier lag and velocity noise filled in wherever it has none.

    An actuator with no lag gets the typical lag and back-EMF, and one with no velocity noise gets the typical noise. An
    arm that does not model a real one, according to `is_real`, is returned unchanged.
    """
    parameters = arm.parameters
    lagging = np.array(parameters.amplifiers.lag) > 0
    noise = np.array(parameters.drives.velocity_noise)
    if not is_real(arm) or (lagging.all() and noise.all()):
        return arm
    typical, typical_noise = _typical_drives(arm.mechanism)
    amplifiers = parameters.amplifiers.replace(
        lag=np.where(lagging, parameters.amplifiers.lag, typical.lag),
        back_emf=np.where(lagging, parameters.amplifiers.back_emf, typical.back_emf),
        fitted=[name for name in parameters.amplifiers.fitted if lagging[arm.mechanism.actuator_names.index(name)]],
    )
    drives = parameters.drives.replace(velocity_noise=np.where(noise > 0, noise, typical_noise))
    return Arm(parameters.replace(amplifiers=amplifiers, drives=drives))


def amplifier_range(arm: Arm) -> tuple[Amplifiers, Amplifiers]:
    """Return the quickest and the slowest amplifiers that are plausible for the real arm that `arm` models.

    If an actuator's amplifier was fitted to a recording of this arm, its range is narrow, around the fitted values. If
    it was not, its range covers the arm file's values and the `_plausible_amplifiers` of its kind. The built-in arms
    model another lab's, so their amplifiers do not count as fitted. If `arm` does not model a real arm, both results
    are ideal amplifiers.
    """
    if not is_real(arm):
        return Amplifiers(), Amplifiers()
    amplifiers = with_real_drives(arm).parameters.amplifiers
    is_fitted = np.isin(arm.mechanism.actuator_names, amplifiers.fitted) & (
        amplifiers != _shipped(arm.mechanism.kind).amplifiers
    )
    quick, slow = _plausible_amplifiers(arm.mechanism)
    lag, back_emf = np.array(amplifiers.lag), np.array(amplifiers.back_emf)
    spread = np.maximum(_RELATIVE_LAG_SPREAD * lag, np.minimum(_MIN_LAG_SPREAD, lag / 2))
    highest_back_emf = np.where(is_fitted, back_emf + _BACK_EMF_SPREAD, np.maximum(back_emf, quick.back_emf))
    quickest = Amplifiers(
        lag=np.where(is_fitted, lag - spread, np.minimum(lag, quick.lag)),
        back_emf=highest_back_emf.clip(0, MAX_BACK_EMF),
    )
    slowest = Amplifiers(
        lag=np.where(is_fitted, lag + spread, np.maximum(lag, slow.lag)).clip(0, MAX_LAG),
        back_emf=np.where(is_fitted, back_emf - _BACK_EMF_SPREAD, np.minimum(back_emf, slow.back_emf)).clip(0),
    )
    return quickest, slowest


def _typical_drives(mechanism: Mechanism) -> tuple[Amplifiers, ArrayLike]:
    """Return the amplifiers, and each actuator's velocity noise, that are typical of a real arm of this kind."""
    if mechanism is PSM:
        return TYPICAL_AMPLIFIERS, TYPICAL_VELOCITY_NOISE
    shipped = _shipped(mechanism.kind)
    return shipped.amplifiers, shipped.drives.velocity_noise


def _plausible_amplifiers(mechanism: Mechanism) -> tuple[Amplifiers, Amplifiers]:
    """Return the quickest and the slowest amplifiers that some lab's arm of this kind may have.

    For a PSM they come from two real arms. Only one MTM has been fitted, so its range is an assumption around that one.
    """
    if mechanism is PSM:
        return QUICKEST_AMPLIFIERS, SLOWEST_AMPLIFIERS
    typical = _shipped(mechanism.kind).amplifiers
    lag, back_emf = np.array(typical.lag), np.array(typical.back_emf)
    return (
        Amplifiers(lag=(1 - _MTM_LAG_SPREAD) * lag, back_emf=(back_emf + _BACK_EMF_SPREAD).clip(0, MAX_BACK_EMF)),
        Amplifiers(lag=((1 + _MTM_LAG_SPREAD) * lag).clip(0, MAX_LAG), back_emf=(back_emf - _BACK_EMF_SPREAD).clip(0)),
    )


@cache
def _shipped(kind: str) -> ArmParameters:
    """Return the parameters of the built-in arm that was fitted to a real arm of this `Mechanism.kind`."""
    return load_arm({"PSM": "identified", "MTM": "mtmr"}[kind]).parameters
