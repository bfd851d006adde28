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
from ..models.friction import N_CONTACTS
from ..models.geometry import N_LINKS, ROLL
from ..sim import Imperfections
from ..sim.plant.imperfections import MAX_DELAY, FlexibleMode

Spread = Annotated[float, Field(ge=0, lt=1)]
"""The type of a relative variation about a nominal value, from 0 to under 1."""
Delay = Annotated[float, Field(ge=0, le=MAX_DELAY)]
"""The type of a command delay, in seconds."""
SEARCHED, UNSEEN, EXTREME, HARSH = range(4)
"""The streams from which plants are drawn, which share no random numbers.

The search scores tracking on `SEARCHED` plants, and its result is verified on `UNSEEN` ones. An `EXTREME` plant has
its masses, payload and amplifiers at the ends of their ranges. A `HARSH` plant has the longest delay, and on each
joint the most resonant of `_HARSH_MODE_DRAWS` random flexible modes. The harsh plants are the same for every seed: they
decide how stiff the gains may be, which should not be a matter of luck.
"""
_HARSH_MODE_DRAWS = 12
"""The number of flexible modes drawn for each joint of a harsh plant, of which the most resonant is kept."""
MAX_MODE_FREQUENCY = 80.0
"""The highest frequency of a flexible mode, in Hz. Above it the amplifiers pass too little for a mode to matter."""
MODE_DAMPING = (0.04, 0.1)
"""The lowest and the highest damping ratio of a flexible mode."""
CORNERS = 8
"""The number of corners of the family: light or heavy, with a long or a short lag, and with little or much back-EMF."""
_MASSES, _LAGS, _BACK_EMF = range(3)  # the bits of an extreme plant's index that choose its corner
_GOLDEN_SECTION = 0.382
"""The step between the mode frequencies of extreme plants, as a fraction of their logarithmic range.

Repeating this step, modulo 1, fills the range ever more finely.
"""


class PlantFamily(Schema):
    """The ranges over which simulated plants differ at random from a nominal arm.

    The amplifiers vary over `psmlab.models.dvrk.real_drives.amplifier_range`, and positions are measured in whole
    encoder counts. An arm that stands for no real PSM, such as `blender`, stays rigid.
    """

    mass_spread: Spread = 0.2
    """The relative variation of the masses: each link's is scaled by its own factor, within 1 +- this."""
    friction_spread: Spread = 0.2
    """The relative variation of the friction: that of each contact is scaled by its own factor, within 1 +- this."""
    max_payload: NonNegative = 0.05
    """The heaviest payload at the tip, in kg. Each plant carries from none up to this."""
    velocity_noise: NonNegative = 0.2
    """The white noise on measured velocities, on top of the arm's own, in rad/s RMS at each motor's shaft."""
    min_delay: Delay = 0.001
    """The shortest delay from a command to its effect, in seconds."""
    max_delay: Delay = 0.003
    """The longest delay from a command to its effect, in seconds."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed for the plants and for the search. The same seed gives the same plants."""
    lowest_mode: Annotated[float, Field(ge=5, le=MAX_MODE_FREQUENCY)] = 20.0
    """The lowest frequency of a flexible mode, in Hz. Yaw, pitch and insertion each get one from here up to 80 Hz."""
    mode_share: Annotated[float, Field(ge=0, le=3)] = 1.0
    """The largest `FlexibleMode.share`: the inertia beyond the mode's spring over that before it. Zero is rigid."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_delay > self.max_delay:
            raise ValueError(f"min_delay, {self.min_delay:g} s, is above max_delay, {self.max_delay:g} s")
        return self

    @classmethod
    def up_to(cls, delay: float | None) -> Self:
        """Return the default family with another longest delay.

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

        masses = 1 + self.mass_spread * (2 * shares(N_LINKS, _MASSES) - 1)
        friction = 1 + self.friction_spread * random.uniform(-1, 1, N_CONTACTS)
        payload = self.max_payload * shares(1, _MASSES).item()
        seed = int(random.integers(2**31))
        quickest, slowest = amplifier_range(arm)
        amplifiers = Amplifiers(
            lag=_interpolate(slowest.lag, quickest.lag, shares(7, _LAGS)),
            back_emf=_interpolate(slowest.back_emf, quickest.back_emf, shares(7, _BACK_EMF)),
            form="circuit" if stream in (UNSEEN, HARSH) and index % 2 else "lag",
        )
        # The flexible modes of yaw, pitch and insertion, with each parameter as a fraction of its range.
        log_frequency, strength, damping = random.random((3, ROLL))
        if stream == HARSH:  # keep the most resonant of several draws: the one with the most strength for its damping
            drawn = random.random((2, _HARSH_MODE_DRAWS, ROLL))
            strength, damping = drawn[:, (drawn[0] / _interpolate(*MODE_DAMPING, drawn[1])).argmax(axis=0), range(ROLL)]
        if extreme:  # the first pass over the corners is rigid; later ones have the strongest modes, at new frequencies
            corner_pass = index // CORNERS
            log_frequency, strength, damping = np.full(
                (3, ROLL), [[(corner_pass - 1) * _GOLDEN_SECTION % 1], [corner_pass > 0], [0.0]]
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
