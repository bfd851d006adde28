"""The hands and the tissues over which a teleoperation law is judged. All their values are assumptions."""

import math
from typing import NamedTuple

import numpy as np

from ...common.text import format_short

HAND_MASSES = (0.15, 2.0)
"""The mass of the lightest hand and of the heaviest, in kg."""
HAND_STIFFNESSES = (40.0, 800.0)
"""The stiffness of the loosest hand and of the stiffest, in N/m."""
HAND_DAMPING_RATIOS = (0.3, 0.6)
"""The lowest and the highest damping ratio of a hand by itself. The default `Operator` has 0.37."""
FREE_SPACE, SOFT_TISSUE, HARD_CONTACT = 0.0, 200.0, 1e6
"""The stiffnesses of the standard tissues, in N/m. The arm's own structure is in series with each."""


class Hand(NamedTuple):
    """The passive part of the operator's hand, which is a mass on a spring and a damper."""

    mass: float
    """The mass, in kg."""
    stiffness: float
    """The stiffness, in N/m."""
    damping: float
    """The damping, in N s/m."""

    @classmethod
    def of(cls, mass: float, stiffness: float, damping_ratio: float = HAND_DAMPING_RATIOS[0]) -> "Hand":
        """Return the hand with this `mass` in kg, `stiffness` in N/m and `damping_ratio`."""
        return cls(mass, stiffness, 2 * damping_ratio * math.sqrt(mass * stiffness))

    def describe(self) -> str:
        """Return a phrase such as "a hand of 2 kg, 40 N/m and 5.37 N s/m"."""
        mass, stiffness, damping = map(format_short, self)
        return f"a hand of {mass} kg, {stiffness} N/m and {damping} N s/m"


class Case(NamedTuple):
    """One hand on the master, and one tissue at the tool."""

    hand: Hand
    """The hand that holds the master."""
    tissue: float
    """The tissue's stiffness, in N/m. Zero is free space."""

    def describe(self) -> str:
        """Return a phrase such as "in free space with a hand of 2 kg, 40 N/m and 5.37 N s/m"."""
        preposition = "on" if FREE_SPACE < self.tissue < HARD_CONTACT else "in"
        return f"{preposition} {describe_tissue(self.tissue)} with {self.hand.describe()}"


CORNER_HANDS = tuple(Hand.of(mass, stiffness) for stiffness in HAND_STIFFNESSES for mass in HAND_MASSES)
"""The least damped hands at the corners of the range: loose and then stiff, each light and then heavy."""
TISSUES = (FREE_SPACE, SOFT_TISSUE, HARD_CONTACT)
"""The stiffnesses of the tissues that a verdict covers, in N/m."""


def describe_tissue(stiffness: float) -> str:
    """Return a name for the tissue with this `stiffness` in N/m, such as "free space" or "tissue of 200 N/m"."""
    if stiffness == FREE_SPACE:
        return "free space"
    return "hard contact" if stiffness >= HARD_CONTACT else f"tissue of {format_short(stiffness)} N/m"


def standard_cases(own_hand: Hand) -> list[Case]:
    """Return each corner hand and `own_hand` on each of the `TISSUES`, with those that fail most often first."""
    hands = dict.fromkeys([*CORNER_HANDS, own_hand])
    return [Case(hand, tissue) for hand in hands for tissue in reversed(TISSUES)]


def random_case(seed: int, number: int) -> Case:
    """Return the case with this `number` among those that `seed` draws from inside the range.

    The hand's mass and stiffness are uniform in their logarithms. One case in five is in free space, and one in five
    in hard contact. The other tissues are uniform in the logarithm, from 20 N/m to 20,000 N/m.
    """
    random = np.random.default_rng([seed, number])
    mass, stiffness, tissue = (
        math.exp(random.uniform(*np.log(bounds))) for bounds in (HAND_MASSES, HAND_STIFFNESSES, (20.0, 20_000.0))
    )
    hand = Hand.of(mass, stiffness, random.uniform(*HAND_DAMPING_RATIOS))
    return Case(hand, (FREE_SPACE, HARD_CONTACT, tissue, tissue, tissue)[number % 5])
