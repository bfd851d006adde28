"""The peg transfer task of the Fundamentals of Laparoscopic Surgery, done with one arm."""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from ..props import Prop
from .kit import BLOCK_GRIP, PEG_HEIGHT, PEGS, block, block_grasp_pose, peg_board, pose_from
from .task import JAW_OPEN, Task, Waypoint, with_least_roll

CARRY_HEIGHT = PEG_HEIGHT + 0.005
"""The height of a block's underside above the board while it is carried over the pegs, in m."""
RELEASE_HEIGHT = PEG_HEIGHT - 0.007
"""The height of a block's underside above the peg board when the jaw lets the block go, in m.

The block falls the rest of the way. If the arm lowered it further, a block that missed its peg would be pushed far. If
it were let go higher up, a block that tips as the jaw opens could land on a neighbouring block.
"""
_MAX_SHIFT = 0.0015
"""The largest random shift of a block from the axis of its peg, in m along each of x and y."""


class Transfer(NamedTuple):
    """The move of one block from one peg to another in the peg transfer task.

    It holds three 4x4 poses, all level with the peg board's top: the block's start, and the bottoms of the two pegs.
    """

    block: Array
    """The starting pose of the block, whose origin is the middle of its underside."""
    start: Array
    """The 4x4 pose of the bottom of the peg that the block comes from, where that peg meets the peg board."""
    end: Array
    """The 4x4 pose of the bottom of the peg that the block goes to, where that peg meets the peg board."""

    def waypoints(self) -> list[Waypoint]:
        """Return the gripper waypoints that pick the block off its starting peg, and drop it over its target peg.

        They begin above the starting peg, and end above the target peg. This transfer's `block`, `start` and `end` must
        be in the arm's base frame, and so are the waypoints.
        """
        grasp = with_least_roll(block_grasp_pose(self.block, self.start, np.eye(4)))
        return [*self.pick_waypoints(grasp), *place_waypoints(pose_from(self.end[:3, 3] - self.block[:3, 3]) @ grasp)]

    def pick_waypoints(self, grasp: Array) -> list[Waypoint]:
        """Return the waypoints that grip the block at the 4x4 gripper pose `grasp`, and lift it off its peg.

        The block is first centred on its peg, because one that drags on the peg swings in the fingers.
        """
        centred = pose_from(self.start[:3, 3] - self.block[:3, 3]) @ grasp
        return [
            Waypoint(grasp @ pose_from((0, 0, CARRY_HEIGHT)), JAW_OPEN),
            Waypoint(grasp, JAW_OPEN, 1.0),
            Waypoint(grasp, BLOCK_GRIP),
            Waypoint(centred @ pose_from((0, 0, 0.003)), BLOCK_GRIP, 0.4),
            Waypoint(centred @ pose_from((0, 0, CARRY_HEIGHT)), BLOCK_GRIP, 0.8),
        ]


def place_waypoints(grasp: Array) -> list[Waypoint]:
    """Return the waypoints that lower a block over a peg, let it go, and withdraw.

    `grasp` is the 4x4 pose that the gripper would have if it held the block standing on the board around that peg.
    """
    above, release = (grasp @ pose_from((0, 0, height)) for height in (CARRY_HEIGHT, RELEASE_HEIGHT))
    lowering = [Waypoint(above, BLOCK_GRIP, 1.0), Waypoint(release, BLOCK_GRIP)]
    return [
        *lowering,
        Waypoint(release, JAW_OPEN, 0.25),
        Waypoint(release, JAW_OPEN, 0.75),
        Waypoint(above, JAW_OPEN, 0.4),
    ]


class PegTransfer(Task):
    """A task in which one arm grips each hollow block by its wall, lifts it off its peg, and drops it over another.

    The `seed` decides the order of the pegs, and how each block is shifted and rotated. A block succeeds if it ends
    standing on the board around its own target peg.
    """

    kind = "peg-transfer"
    blocks: Annotated[int, Field(ge=1, le=6)] = 6
    """The number of blocks to move, from 1 to 6."""

    def corners(self) -> Array:
        """Return the (12, 3) positions of the tops of the pegs, in m in the arm's base frame.

        A user touches them with the tool's tip to locate a real peg board. The task's `placement`, which shifts and
        rotates the board, is not yet applied to them.
        """
        return np.asarray(PEGS + self.center + (0, 0, PEG_HEIGHT))

    def transfers(self) -> list[Transfer]:
        """Return one `Transfer` for each block, in the order in which the blocks are moved.

        Each has the poses of the block, its starting peg and its target peg, in the arm's base frame. If the layout is
        not randomised (`scatter` is zero), block k goes from peg k to peg k + 6.
        """
        random = np.random.default_rng(self.seed)
        top = self.top
        starts, ends = (random.permutation(6) if self.scatter else np.arange(6) for _ in range(2))
        shifts = random.uniform(-1, 1, (6, 3)) * (_MAX_SHIFT, _MAX_SHIFT, 0)
        yaws = random.uniform(-60, 60, 6)
        feet = [pose_from(PEGS[k] + self.scatter * shifts[k], 180 + self.scatter * yaws[k]) for k in starts]
        poses = zip(feet, map(pose_from, PEGS[starts]), map(pose_from, PEGS[6 + ends]), strict=True)
        return [Transfer(*top @ np.array(three)) for three in poses][: self.blocks]

    def objects(self) -> list[Prop]:
        """Return the board, its pegs, the table and the blocks, in the arm's base frame."""
        board = peg_board(self.top)
        blocks = [block(k, transfer.block, transfer.end) for k, transfer in enumerate(self.transfers(), 1)]
        return [*board, *blocks]

    def waypoints(self) -> list[Waypoint]:
        """Return the waypoints that move all the blocks in turn, in the arm's base frame."""
        return [waypoint for transfer in self.transfers() for waypoint in transfer.waypoints()]
