"""Peg transfer with two arms: each block passes from one to the other in the air."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from ...common.schema import NonNegative, Schema, Triple
from ...models.maths.spatial import invert
from ...models.urdf.mjcf_writer import FINGER_FRICTION
from ..planning.placement import Placement
from .kit import BLOCK_GRIP, at, block_hold, far_hold
from .peg_transfer import CARRIED, PegTransfer, Transfer, putting
from .task import OPEN, Script, Stop, move_times, with_least_roll

MEETING = CARRIED + 0.004
_OVER, _ASIDE = 0.012, 0.02
"""How far above a hold the fingers come in, and how far to its own side an arm waits."""


class Handover(Schema):
    """For a scene's first two arms: the one picks, and the other puts down. The keys are those of `peg-transfer`."""

    blocks: Annotated[int, Field(ge=1, le=6)] = 6
    seed: Annotated[int, Field(ge=0)] = 0
    scatter: Annotated[float, Field(ge=0, le=1)] = 1.0
    friction: Annotated[NonNegative, Field(le=5)] = FINGER_FRICTION
    center: Triple = (0.0, 0.0, 0.0)
    """Of the board's top, in the scene."""
    rotation: Triple = (0.0, 0.0, 90.0)
    """Of the board. By default the blocks start toward +x."""

    @property
    def layout(self) -> PegTransfer:
        """The board and the blocks, in the scene's frame."""
        own = {key: value for key, value in self if key != "rotation"}
        return PegTransfer(**own, placement=Placement(rotation=self.rotation, pivot=self.center))

    def scripts(self, giver: Array, taker: Array) -> tuple[Script, Script]:
        """For arms with these 4x4 bases, each in its own frame. They take the same time from stop to stop."""
        top, steps = self.layout.top, list[tuple[Stop, Stop]]()
        for transfer in self.layout.transfers():
            steps += _one_block(transfer, top, giver, taker)
        columns = list(zip(*steps, strict=True))
        seconds = np.r_[1.0, np.maximum(*map(move_times, columns))] + 1e-6
        first, second = (
            Script.of(
                [Stop(invert(base) @ stop.hold, stop.jaw, time) for stop, time in zip(stops, seconds, strict=True)]
            )
            for base, stops in zip((giver, taker), columns, strict=True)
        )
        return first, second


def meeting_pose(grip: Array, top: Array, giver: Array, taker: Array) -> Array:
    """The block's, over the board's middle. `grip` is the giver's hold in the block's frame, and faces the giver."""
    x, y, _ = (giver - taker)[:3, 3] @ top[:3, :3]
    return np.asarray(top @ at((0, 0, MEETING), math.degrees(math.atan2(y, x) - math.atan2(grip[1, 3], grip[0, 3]))))


def _one_block(transfer: Transfer, top: Array, giver: Array, taker: Array) -> list[tuple[Stop, Stop]]:
    """Holds are in the scene's frame."""
    pick = with_least_roll(block_hold(transfer.block, transfer.start, giver), giver)
    meeting = meeting_pose(grip := invert(transfer.block) @ pick, top, giver, taker)
    give, take = meeting @ grip, with_least_roll(far_hold(meeting, meeting @ grip), taker)
    aside, over = _ASIDE * (giver - taker)[:3, 3] / np.linalg.norm((giver - taker)[:3, 3]), at((0, 0, _OVER))
    giver_waits, taker_waits = Stop(at(aside) @ give @ over, OPEN, 0.4), Stop(at(-aside) @ take @ over, OPEN, 0.4)
    holding, taking = Stop(give, BLOCK_GRIP), Stop(take, BLOCK_GRIP)
    return [
        *((stop, taker_waits) for stop in (*transfer.picking(pick), holding._replace(seconds=1.0))),
        *((holding, stop) for stop in (Stop(take @ over, OPEN), Stop(take, OPEN), taking)),
        *((stop, taking) for stop in (Stop(give, OPEN), Stop(give, OPEN, 0.4), Stop(give @ over, OPEN))),
        *((giver_waits, stop) for stop in putting(at(transfer.end[:3, 3] - meeting[:3, 3]) @ take)),
    ]
