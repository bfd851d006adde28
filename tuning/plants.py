"""The family of arms that gains must hold on."""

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
Delay = Annotated[float, Field(ge=0, le=MAX_DELAY)]
SEARCHED, UNSEEN, EXTREME, HARSH = range(4)
"""Streams of plants that share no random number. An extreme one has each parameter at one end of its range. A harsh
one has the longest delay, and on each joint the most resonant of `_HARSHNESS` modes. The harsh ones are the same for
every seed: they settle how stiff the gains may be, which should not be a matter of luck."""
_HARSHNESS = 12
HIGHEST_MODE = 80.0
"""Hz. The amplifiers pass too little above it for a mode to matter."""
MODE_DAMPING = (0.04, 0.1)
CORNERS = 8
"""Light or heavy, with a long or a short lag, and with little or much back-EMF."""
_MASSES, _LAGS, _BACK_EMF = range(3)
_GOLDEN = 0.382


class PlantFamily(Schema):
    """The amplifiers span `psmlab.models.dvrk.real_drives.amplifier_range`. An arm that is no real PSM stays rigid."""

    mass_spread: Spread = 0.2
    """Each link's mass is the arm's times 1 +- this, independently of the others."""
    friction_spread: Spread = 0.2
    """The same for the friction at each contact."""
    max_payload: NonNegative = 0.05
    velocity_noise: NonNegative = 0.2
    """On top of the arm's own."""
    min_delay: Delay = 0.001
    max_delay: Delay = 0.003
    seed: Annotated[int, Field(ge=0)] = 0
    lowest_mode: Annotated[float, Field(ge=5, le=HIGHEST_MODE)] = 20.0
    """Hz. Yaw, pitch and insertion each get a `FlexibleMode` from here up."""
    mode_share: Annotated[float, Field(ge=0, le=3)] = 1.0
    """The largest share of such a mode; zero for rigid plants."""

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_delay > self.max_delay:
            raise ValueError(f"min_delay, {self.min_delay:g} s, is above max_delay, {self.max_delay:g} s")
        return self

    @classmethod
    def up_to(cls, delay: float | None) -> Self:
        """The usual family, but with this as its longest delay if one is given."""
        return cls(max_delay=delay, min_delay=min(delay, cls().min_delay)) if delay else cls()

    def plant(self, arm: Arm, stream: int, index: int) -> tuple[Arm, Imperfections]:
        """Plant number `index` of a stream. Delays take turns, longest first, so that even a few plants cover them.

        Every other unseen or harsh plant has amplifiers of the `circuit` form.
        """
        random, extreme = np.random.default_rng([self.seed * (stream != HARSH), stream, index]), stream == EXTREME

        def shares(count: int, bit: int) -> Array:
            """From 0 to 1. The bits of an extreme plant's number pick its corner."""
            return np.full(count, float(index >> bit & 1)) if extreme else random.random(count)

        masses = 1 + self.mass_spread * (2 * shares(N_LINKS, _MASSES) - 1)
        friction = 1 + self.friction_spread * random.uniform(-1, 1, N_CONTACTS)
        payload, seed = self.max_payload * shares(1, _MASSES).item(), int(random.integers(2**31))
        quickest, slowest = amplifier_range(arm)
        amplifiers = Amplifiers(
            lag=_between(slowest.lag, quickest.lag, shares(7, _LAGS)),
            back_emf=_between(slowest.back_emf, quickest.back_emf, shares(7, _BACK_EMF)),
            form="circuit" if stream in (UNSEEN, HARSH) and index % 2 else "lag",
        )
        height, strength, damping = random.random((3, ROLL))
        if stream == HARSH:
            drawn = random.random((2, _HARSHNESS, ROLL))
            strength, damping = drawn[:, (drawn[0] / _between(*MODE_DAMPING, drawn[1])).argmax(axis=0), range(ROLL)]
        if extreme:  # rigid at first, and then with the strongest modes at ever finer steps of frequency
            turn = index // CORNERS
            height, strength, damping = np.full((3, ROLL), [[(turn - 1) * _GOLDEN % 1], [turn > 0], [0.0]])
        frequency = self.lowest_mode * (HIGHEST_MODE / self.lowest_mode) ** height
        modes = zip(frequency, _between(*MODE_DAMPING, damping), self.mode_share * strength, strict=True)
        flaws = Imperfections(
            delay=self.max_delay if stream >= EXTREME else np.linspace(self.max_delay, self.min_delay, 3)[index % 3],
            encoders=True,
            velocity_noise=self.velocity_noise,
            payload=payload,
            seed=seed,
            modes=[FlexibleMode(frequency=f, damping=d, share=s) for f, d, s in modes if is_real(arm) and s],
        )
        return Arm(with_real_drives(arm).parameters.scaled(masses, friction).replace(amplifiers=amplifiers)), flaws


def _between(low: ArrayLike, high: ArrayLike, share: Array) -> Array:
    return np.asarray((1 - share) * np.asarray(low) + share * np.asarray(high))
