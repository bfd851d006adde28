"""The family of arms that gains must hold on."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ..common.schema import NonNegative, Schema
from ..models import Arm
from ..models.friction import N_CONTACTS
from ..models.geometry import N_LINKS
from ..sim import Imperfections
from ..sim.imperfections import MAX_DELAY

Spread = Annotated[float, Field(ge=0, lt=1)]
Delay = Annotated[float, Field(ge=0, le=MAX_DELAY)]
SEARCHED, UNSEEN = 0, 1
"""Two streams of plants that share no random number."""


class PlantFamily(Schema):
    mass_spread: Spread = 0.2
    """Each link's mass is the arm's times 1 +- this, independently of the others."""
    friction_spread: Spread = 0.2
    """The same for the friction at each contact."""
    max_payload: NonNegative = 0.05
    velocity_noise: NonNegative = 0.2
    min_delay: Delay = 0.001
    max_delay: Delay = 0.003
    seed: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.min_delay > self.max_delay:
            raise ValueError(f"min_delay, {self.min_delay:g} s, is above max_delay, {self.max_delay:g} s")
        return self

    def plant(self, arm: Arm, stream: int, index: int) -> tuple[Arm, Imperfections]:
        """Plant number `index` of a stream. Delays take turns, longest first, so that even a few plants cover them."""
        random = np.random.default_rng([self.seed, stream, index])
        masses = 1 + self.mass_spread * random.uniform(-1, 1, N_LINKS)
        friction = 1 + self.friction_spread * random.uniform(-1, 1, N_CONTACTS)
        flaws = Imperfections(
            delay=np.linspace(self.max_delay, self.min_delay, 3)[index % 3],
            encoders=True,
            velocity_noise=self.velocity_noise,
            payload=random.uniform(0, self.max_payload),
            seed=int(random.integers(2**31)),
        )
        return Arm(arm.parameters.scaled(masses, friction)), flaws
