"""Peg transfer, from the Fundamentals of Laparoscopic Surgery, with one arm."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from ..props import Prop
from .kit import PEG_HEIGHT, PEGS, at, block, block_hold, peg_board
from .task import OPEN, SHUT, Stop, Task, with_least_roll

CARRIED, LET_GO = PEG_HEIGHT + 0.005, PEG_HEIGHT - 0.004
"""The height of a block's foot. It drops from there: pushed further onto a peg that it has missed, it stops the run."""
_MOST_SHIFT = 0.0015


class Transfer(NamedTuple):
    """The poses of three feet: the block's, and those of the pegs that it comes from and goes to."""

    block: Array
    start: Array
    end: Array

    def stops(self) -> list[Stop]:
        """From above the one peg to above the other, for an arm whose RCM is the origin."""
        pick = with_least_roll(block_hold(self.block, self.start, np.eye(4)))
        put, carried = at(self.end[:3, 3] - self.block[:3, 3]) @ pick, at((0, 0, CARRIED))
        over = put @ at((0, 0, LET_GO))
        return [
            *(Stop(pick @ carried, OPEN), Stop(pick, OPEN, 1.0), Stop(pick, SHUT), Stop(pick @ carried, SHUT, 1.0)),
            *(Stop(put @ carried, SHUT, 1.0), Stop(over, SHUT), Stop(over, OPEN), Stop(over, OPEN, 0.5)),
            Stop(put @ carried, OPEN, 0.4),
        ]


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
