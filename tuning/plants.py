"""The family of simulated arms (plants) on which tuned gains must be robust."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ..common.arrays import Array
from ..common.schema import NonNegative, Schema
from ..models import Arm
from ..models.amplifiers import Amplifiers
from ..models.dvrk.real_drives import amplifier_range, is_real, with_real_drives
from ..sim import Imperfections
from ..sim.plant.imperfections import MAX_DELAY, FlexibleMode

Spread = Annotated[float, Field(ge=0, lt=1)]
"""The type of a field that says how far a parameter varies: 0.2 means up to 20% either way. It is in [0, 1)."""
Delay = Annotated[float, Field(ge=0, le=MAX_DELAY)]
"""The type of a field that holds the delay from a command to its effect: a float from 0 to `MAX_DELAY` seconds."""
SEARCHED, UNSEEN, EXTREME, HARSH = range(4)
"""The ids of the four streams of plants. A stream is a numbered sequence of randomly varied simulated arms.

The streams share no random numbers. The gain search scores tracking on `SEARCHED` plants, and the gains that it finds
are verified on `UNSEEN` plants. An `EXTREME` plant has its masses, payload and amplifiers at the ends of their ranges.

A `HARSH` plant has the longest delay. For each of its yaw, pitch and insertion, `_HARSH_MODE_DRAWS` structural
vibration modes are drawn, and the most resonant is kept. The harsh plants are the same for every seed, because they
limit how high the gains may be, and that limit should not depend on luck.
"""
_FLEXIBLE_JOINTS = 3
"""The number of joints, from the first, that are given a flexible mode. They are those that carry the wrist."""
_HARSH_MODE_DRAWS = 12
"""The number of random vibration modes drawn for a joint of a `HARSH` plant, of which the most resonant is kept.

A `HARSH` plant is a simulated arm that is made hard to stabilise, by a long delay and strong resonances.
"""
MAX_MODE_FREQUENCY = 80.0
"""The highest frequency of a structural vibration mode that the tuner gives a simulated arm, in Hz.

The motor amplifiers attenuate higher frequencies so much that a faster mode would not matter.
"""
MODE_DAMPING = (0.04, 0.1)
"""The lowest and the highest damping ratio that the tuner gives a simulated arm's structural vibration modes."""
CORNERS = 8
"""The number of combinations of extreme values that the simulated arms of the `EXTREME` stream cycle through.

Each such arm is light or heavy, has a long or a short amplifier lag, and has little or much back-EMF.

The `EXTREME` stream is the tuner's sequence of arms whose parameters lie at the ends of their ranges.
"""
_MASSES, _LAGS, _BACK_EMF = range(3)  # the bits of an extreme plant's index that choose its corner
_GOLDEN_SECTION = 0.382
"""The step between the structural vibration frequencies that the tuner gives its `EXTREME` simulated arms.

Those arms cycle through `CORNERS` combinations of extreme masses and amplifiers, and the frequency takes one step after
each cycle. The step is a fraction of the range of frequencies, on a logarithmic scale, and wraps around at the end of
that range. With this value, successive frequencies fill the range ever more finely.
"""


class PlantFamily(Schema):
    """The ranges within which the tuner's simulated arms (plants) differ at random from a nominal arm.

    The amplifiers' lag and back-EMF vary within `psmlab.models.dvrk.real_drives.amplifier_range`. Every plant measures
    its positions in whole encoder counts. If the nominal arm is not a model of a real arm, as the built-in arm
    "blender" is not, its plants get no structural vibration modes.
    """

    mass_spread: Spread = 0.2
    """The largest relative change of a link's mass. A value of 0.2 multiplies each mass by a random 0.8 to 1.2.

    Each link gets a separate factor.
    """
    friction_spread: Spread = 0.2
    """The largest relative change of the friction. A value of 0.2 multiplies it by a random 0.8 to 1.2.

    Each place in the mechanism that has friction gets a separate factor.
    """
    max_payload: NonNegative = 0.05
    """The heaviest payload at the tip, in kg. Each simulated arm carries a random payload from zero to this."""
    velocity_noise: NonNegative = 0.2
    """The RMS of the white noise that is added to measured velocities, in rad/s at each motor's shaft.

    It comes on top of any noise that the nominal arm already has.
    """
    min_delay: Delay = 0.001
    """The shortest delay from a command to its effect that a simulated arm may get, in seconds."""
    max_delay: Delay = 0.003
    """The longest delay from a command to its effect that a simulated arm may get, in seconds."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The random seed for the simulated arms and for the gain search. The same seed gives the same arms."""
    lowest_mode: Annotated[float, Field(ge=5, le=MAX_MODE_FREQUENCY)] = 20.0
    """The lowest frequency of a simulated arm's structural vibration modes, in Hz.

    Yaw, pitch and insertion each get one mode, at a random frequency between this value and 80 Hz.
    """
    mode_share: Annotated[float, Field(ge=0, le=3)] = 1.0
    """The upper limit on the strength (`FlexibleMode.share`) of a simulated arm's structural vibration modes.

    A mode is modelled as a spring between a motor and its links. Its strength is the inertia on the links' side of the
    spring, divided by the inertia on the motor's side. A limit of zero makes every arm rigid.
    """

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_delay > self.max_delay:
            raise ValueError(
                f"min_delay, {self.min_delay:g} s, is above max_delay, {self.max_delay:g} s. They are the shortest and "
                "the longest command delay of the simulated arms, so lower the first or raise the second"
            )
        return self

    @classmethod
    def up_to(cls, delay: float | None) -> Self:
        """Return a `PlantFamily` whose `max_delay` is `delay`, and whose other ranges are the defaults.

        Args:
            delay: The longest command delay, in seconds. None or zero keeps the default.

        Returns:
            The family, whose `min_delay` is lowered if it would exceed `delay`.
        """
        return cls(max_delay=delay, min_delay=min(delay, cls().min_delay)) if delay else cls()

    def plant(self, arm: Arm, stream: int, index: int) -> tuple[Arm, Imperfections]:
        """Draw one plant of the family. The same arguments always give the same plant.

        A plant is a simulated arm, and a stream is a numbered sequence of plants. The `SEARCHED` plants (used by the
        gain search) and the `UNSEEN` plants (used to verify its result) cycle through three delays, longest first, so
        that even a few cover the range. `EXTREME` plants lie at the ends of the ranges, and `HARSH` plants have the
        longest delay and strong resonances. In the `UNSEEN` and `HARSH` streams, plants with an odd index have
        amplifiers that include the current loop's filter; all the rest have a first-order lag.

        Args:
            arm: The nominal arm.
            stream: The stream to draw from: `SEARCHED`, `UNSEEN`, `EXTREME` or `HARSH` of `psmlab.tuning.plants`.
            index: The plant's index in that stream, from 0.

        Returns:
            The arm with its own masses, friction and amplifiers; and the imperfections to simulate it with, which hold
                its delay, noise, payload and flexible modes.
        """
        random = np.random.default_rng([0 if stream == HARSH else self.seed, stream, index])
        extreme = stream == EXTREME

        def shares(count: int, bit: int) -> Array:
            """Return `count` random fractions from 0 to 1; for an extreme plant, all equal to that `bit` of `index`."""
            return np.full(count, float(index >> bit & 1)) if extreme else random.random(count)

        masses = 1 + self.mass_spread * (2 * shares(len(arm.mechanism.links), _MASSES) - 1)
        friction = 1 + self.friction_spread * random.uniform(-1, 1, len(arm.mechanism.contact_names))
        payload = self.max_payload * shares(1, _MASSES).item()
        seed = int(random.integers(2**31))
        quickest, slowest = amplifier_range(arm)
        amplifiers = Amplifiers(
            lag=_interpolate(slowest.lag, quickest.lag, shares(7, _LAGS)),
            back_emf=_interpolate(slowest.back_emf, quickest.back_emf, shares(7, _BACK_EMF)),
            form="circuit" if stream in (UNSEEN, HARSH) and index % 2 else "lag",
        )
        # The flexible modes of the first three joints, with each parameter as a fraction of its range.
        log_frequency, strength, damping = random.random((3, _FLEXIBLE_JOINTS))
        if stream == HARSH:  # keep the most resonant of several draws: the one with the most strength for its damping
            drawn = random.random((2, _HARSH_MODE_DRAWS, _FLEXIBLE_JOINTS))
            strength, damping = drawn[
                :, (drawn[0] / _interpolate(*MODE_DAMPING, drawn[1])).argmax(axis=0), range(_FLEXIBLE_JOINTS)
            ]
        if extreme:  # the first pass over the corners is rigid; later ones have the strongest modes, at new frequencies
            corner_pass = index // CORNERS
            log_frequency, strength, damping = np.full(
                (3, _FLEXIBLE_JOINTS), [[(corner_pass - 1) * _GOLDEN_SECTION % 1], [corner_pass > 0], [0.0]]
            )
        frequency = self.lowest_mode * (MAX_MODE_FREQUENCY / self.lowest_mode) ** log_frequency
        modes = zip(frequency, _interpolate(*MODE_DAMPING, damping), self.mode_share * strength, strict=True)
        imperfections = Imperfections(
            delay=self.max_delay if stream >= EXTREME else np.linspace(self.max_delay, self.min_delay, 3)[index % 3],
            encoders=True,
            velocity_noise=self.velocity_noise,
            payload=payload,
            seed=seed,
            modes=[FlexibleMode(frequency=f, damping=d, share=s) for f, d, s in modes if is_real(arm) and s],
        )
        return Arm(
            with_real_drives(arm).parameters.scaled(masses, friction).replace(amplifiers=amplifiers)
        ), imperfections


def _interpolate(low: ArrayLike, high: ArrayLike, share: Array) -> Array:
    return np.asarray((1 - share) * np.asarray(low) + share * np.asarray(high))
