"""The moves that the oracles are made of. None has a memory, so that a policy can learn them from what it sees."""

import numpy as np

from ...common.arrays import Array
from ...scenarios.tasks.peg_transfer import CARRIED, LET_GO
from .task import Seen, heading, toward

OPEN, _AJAR, SHUT, STILL = 1.0, 0.1, -1.0, np.zeros(3)
UP, LEVEL = np.array([0.0, 0.0, 1.0]), np.array([1.0, 1.0, 0.0])
_OVER, _THERE, _SQUARE, _HOLDING = 0.0012, 0.0006, 4.0, 0.03  # metres, metres, degrees, and the jaw's radians
CALM = 0.7
"""The share of a measured error to take up in one action."""


def holds(seen: Seen, arm: int, thing: Array, reach: float) -> bool:
    """Whether that arm is shut on something, within `reach` of this pose."""
    near = np.linalg.norm(seen.fingertips[arm] - thing[:3, 3]) < reach
    return bool(seen.grips[arm] < 0 and seen.jaws[arm] > seen.setup.closed_jaw + _HOLDING and near)


def gap_to(seen: Seen, arm: int, hold: Array) -> tuple[Array, float]:
    """The way and the turn. Either finger may go on either side."""
    return (hold - seen.holds[arm])[:3, 3], (heading(hold) - heading(seen.holds[arm]) + 90) % 180 - 90


def pick(seen: Seen, arm: int, hold: Array, clear: float) -> Array:
    """Rise to `clear` above the hold, cross to it, come down, and shut."""
    way, turn = gap_to(seen, arm, hold)
    if seen.grips[arm] < 0:  # it has closed on nothing
        return toward(STILL, OPEN)
    if np.hypot(*way[:2]) > _OVER or abs(turn) > _SQUARE:
        high_enough = way[2] < -0.8 * clear
        return toward(way * LEVEL * high_enough + (way[2] + clear) * UP, OPEN, turn * high_enough)
    closing = SHUT if seen.grips[arm] < 0.5 else _AJAR  # in one action it would snap shut, and kick the thing away
    return toward(way, closing if abs(way[2]) < _THERE else OPEN, turn)


def carry(block: Array, to: Array, pegs: Array, turn: float = 0.0) -> Array:
    """Lift a block straight off the nearest of the pegs' feet, and take it to that point."""
    nearest = pegs[np.linalg.norm(pegs - block[:3, 3], axis=1).argmin()]
    if block[2, 3] < nearest[2] + CARRIED - 0.003:
        return toward(CALM * (nearest + CARRIED * UP - block[:3, 3]), SHUT)
    return toward(CALM * (to - block[:3, 3]), SHUT, CALM * turn)


def put(block: Array, peg: Array, pegs: Array) -> Array:
    """`carry` it over that peg's foot, lower it, and let go."""
    way = peg + LET_GO * UP - block[:3, 3]
    if np.hypot(*way[:2]) > 2 * _OVER or (np.hypot(*way[:2]) > _OVER and way[2] < -0.006):
        return carry(block, peg + CARRIED * UP, pegs)
    return toward(CALM * way, OPEN if way[2] > -0.001 else SHUT)
