"""What a real arm's drives may be like, whatever its file says."""

from functools import cache

import numpy as np

from ..amplifiers import LONGEST_LAG, MOST_BACK_EMF, TYPICAL, TYPICAL_VELOCITY_NOISE, Amplifiers
from ..arm import Arm
from ..geometry import ACTUATOR_NAMES
from ..loading import load_arm

QUICKEST = Amplifiers(lag=(0.006, 0.006, 0.015, *(0.010,) * 4), back_emf=(0.85,) * 7)
SLOWEST = Amplifiers(lag=(0.018, 0.015, 0.025, *(0.037,) * 4), back_emf=(0.6,) * 7)
"""The ends of what has been fitted to WPI's arm and to JHU's, by any method."""
_LAG_SHARE, _LEAST_LAG_SPREAD, _BACK_EMF_SPREAD = 0.2, 0.002, 0.1


def is_real(arm: Arm) -> bool:
    """Whether it stands for a real PSM. `blender` does not."""
    return arm.parameters.fit_for_hardware or not arm.parameters.amplifiers.ideal


def with_real_drives(arm: Arm) -> Arm:
    """The arm with typical amplifiers and noise in place of ideal ones, if it stands for a real PSM."""
    own = arm.parameters
    lagging, noise = np.array(own.amplifiers.lag) > 0, np.array(own.drives.velocity_noise)
    if not is_real(arm) or (lagging.all() and noise.all()):
        return arm
    amplifiers = own.amplifiers.replace(
        **{key: np.where(lagging, getattr(own.amplifiers, key), getattr(TYPICAL, key)) for key in ("lag", "back_emf")},
        fitted=[name for name in own.amplifiers.fitted if lagging[ACTUATOR_NAMES.index(name)]],
    )
    drives = own.drives.replace(velocity_noise=np.where(noise > 0, noise, TYPICAL_VELOCITY_NOISE))
    return Arm(own.replace(amplifiers=amplifiers, drives=drives))


def amplifier_range(arm: Arm) -> tuple[Amplifiers, Amplifiers]:
    """The quickest and the slowest amplifiers that the real arm may have.

    They are close around those that were fitted to it, and otherwise span both labs and the file's own values.
    `identified` is another lab's arm, so its amplifiers do not count as fitted.
    """
    if not is_real(arm):
        return Amplifiers(), Amplifiers()
    own = with_real_drives(arm).parameters.amplifiers
    known = np.isin(ACTUATOR_NAMES, own.fitted) & (own != _shipped())
    lag, back_emf = np.array(own.lag), np.array(own.back_emf)
    spread = np.maximum(_LAG_SHARE * lag, np.minimum(_LEAST_LAG_SPREAD, lag / 2))
    quickest = Amplifiers(
        lag=np.where(known, lag - spread, np.minimum(lag, QUICKEST.lag)),
        back_emf=np.where(known, back_emf + _BACK_EMF_SPREAD, np.maximum(back_emf, QUICKEST.back_emf)).clip(
            0, MOST_BACK_EMF
        ),
    )
    slowest = Amplifiers(
        lag=np.where(known, lag + spread, np.maximum(lag, SLOWEST.lag)).clip(0, LONGEST_LAG),
        back_emf=np.where(known, back_emf - _BACK_EMF_SPREAD, np.minimum(back_emf, SLOWEST.back_emf)).clip(0),
    )
    return quickest, slowest


@cache
def _shipped() -> Amplifiers:
    return load_arm("identified").parameters.amplifiers
