"""Peg transfer, from the Fundamentals of Laparoscopic Surgery, with one arm."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from ..props import Prop
from .kit import BLOCK_GRIP, PEG_HEIGHT, PEGS, at, block, block_hold, peg_board
from .task import OPEN, Stop, Task, with_least_roll

CARRIED, LET_GO = PEG_HEIGHT + 0.005, PEG_HEIGHT - 0.007
"""The height of a block's foot. It drops from the second, so that no miss is pushed far.

From higher up, a block that tips as the jaw lets go may land on its neighbour.
"""
_MOST_SHIFT = 0.0015


class Transfer(NamedTuple):
    """The poses of three feet: the block's, and those of the pegs that it comes from and goes to."""

    block: Array
    start: Array
    end: Array

    def stops(self) -> list[Stop]:
        """From above the one peg to above the other, for an arm whose RCM is the origin."""
        hold = with_least_roll(block_hold(self.block, self.start, np.eye(4)))
        return [*self.picking(hold), *putting(at(self.end[:3, 3] - self.block[:3, 3]) @ hold)]

    def picking(self, hold: Array) -> list[Stop]:
        """The block is first centred on its peg: one that drags on the peg swings in the fingers."""
        centred = at(self.start[:3, 3] - self.block[:3, 3]) @ hold
        return [
            *(Stop(hold @ at((0, 0, CARRIED)), OPEN), Stop(hold, OPEN, 1.0), Stop(hold, BLOCK_GRIP)),
            Stop(centred @ at((0, 0, 0.003)), BLOCK_GRIP, 0.4),
            Stop(centred @ at((0, 0, CARRIED)), BLOCK_GRIP, 0.8),
        ]


def putting(hold: Array) -> list[Stop]:
    """For the hold that the fingers would have on the block once it stood around its peg."""
    above, over = (hold @ at((0, 0, height)) for height in (CARRIED, LET_GO))
    lowering = [Stop(above, BLOCK_GRIP, 1.0), Stop(over, BLOCK_GRIP)]
    return [*lowering, Stop(over, OPEN, 0.25), Stop(over, OPEN, 0.75), Stop(above, OPEN, 0.4)]


class PegTransfer(Task):
    """Takes each block by a wall, lifts it off its peg, and drops it over another."""

    kind = "peg-transfer"
    blocks: Annotated[int, Field(ge=1, le=6)] = 6

    def corners(self) -> Array:
        """The tops of the twelve pegs."""
        return np.asarray(PEGS + self.center + (0, 0, PEG_HEIGHT))

    def transfers(self) -> list[Transfer]:
        """In the order in which they are made. With no scatter, block k goes from peg k to peg k + 6."""
        random, top = np.random.default_rng(self.seed), self.top
        starts, ends = (random.permutation(6) if self.scatter else np.arange(6) for _ in range(2))
        shifts, turns = random.uniform(-1, 1, (6, 3)) * (_MOST_SHIFT, _MOST_SHIFT, 0), random.uniform(-60, 60, 6)
        feet = [at(PEGS[k] + self.scatter * shifts[k], 180 + self.scatter * turns[k]) for k in starts]
        poses = zip(feet, map(at, PEGS[starts]), map(at, PEGS[6 + ends]), strict=True)
        return [Transfer(*top @ np.array(three)) for three in poses][: self.blocks]

    def objects(self) -> list[Prop]:
        return [*peg_board(self.top), *(block(k, each.block, each.end) for k, each in enumerate(self.transfers(), 1))]

    def stops(self) -> list[Stop]:
        return [stop for transfer in self.transfers() for stop in transfer.stops()]
