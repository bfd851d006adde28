"""Peg transfer with two arms, in which each block passes from one arm to the other in the air."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.schema import NonNegative, Schema, Triple
from ...models.maths.spatial import invert
from ...models.urdf.mjcf_writer import FINGER_FRICTION
from ..planning.placement import Placement
from ..pose_keys import without_pose_keys
from .kit import BLOCK_GRIP, block_grasp_pose, pose_from, second_grasp_pose
from .peg_transfer import CARRY_HEIGHT, PegTransfer, Transfer, place_waypoints
from .task import JAW_OPEN, Script, Waypoint, move_times, with_least_roll

HANDOVER_HEIGHT = CARRY_HEIGHT + 0.004
"""The height of a block's underside above the peg board while one arm passes the block to the other, in m."""
_APPROACH_HEIGHT = 0.012
"""The height, in m, above its grasp pose from which a gripper descends to a block that two arms hand over.

The gripper that lets go of the block rises by the same height.
"""
_WAITING_OFFSET = 0.02
"""The distance, in m, by which an idle gripper stands aside from where the two arms hand a block over.

It stands aside toward the base of its own arm, while it waits for the other arm to pick or place a block.
"""


class Handover(Schema):
    """The settings of a peg transfer by a scene's first two arms.

    The first arm picks each block off its peg, and hands it over above the middle of the board. The second arm puts it
    on its target peg. Give this as the `handover` of a `SceneFile`. The layout is that of `PegTransfer`.
    """

    blocks: Annotated[int, Field(ge=1, le=6)] = 6
    """The number of blocks to move, from 1 to 6."""
    seed: Annotated[int, Field(ge=0)] = 0
    """The seed of the blocks' random layout. The same seed gives the same layout."""
    scatter: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The amount of random shift and rotation in the blocks' layout, from 0 to 1.

    At zero, each block is centred on its peg, and all the blocks face the same way.
    """
    friction: Annotated[NonNegative, Field(le=5)] = FINGER_FRICTION
    """The Coulomb friction coefficient between the fingers and the objects."""
    center: Triple = (0.0, 0.0, 0.0)
    """The middle of the top face of the peg board, in m in the scene's frame."""
    rotation: Triple = (0.0, 0.0, 90.0)
    """The board's rotation about `center`, in degrees about the scene's fixed x, then y, then z axis.

    With no rotation the blocks start on the board's -y side. The default puts them on its +x side.
    """

    _convert_pose_keys = model_validator(mode="before")(staticmethod(without_pose_keys))

    @property
    def layout(self) -> PegTransfer:
        """A one-arm `PegTransfer` with the same board and blocks, which supplies their positions for this two-arm task.

        The poses that it returns are in the scene's frame, and not in an arm's base frame as is usual.
        """
        settings = {key: value for key, value in self if key != "rotation"}
        return PegTransfer(**settings, placement=Placement(rotation=self.rotation, pivot=self.center))

    def scripts(self, giver: Array, taker: Array) -> tuple[Script, Script]:
        """Return a waypoint scenario (a `Script`) for each of the two arms that pass the blocks between them.

        The two take the same time for each move, so the arms stay in step.

        Args:
            giver: The 4x4 pose, in the scene's frame, of the base of the arm that picks the blocks up.
            taker: The 4x4 pose, in the scene's frame, of the base of the arm that puts them down.

        Returns:
            The giver's script and the taker's, each in its own arm's base frame.
        """
        giving, taking = self.waypoints(giver, taker)
        return Script.of(giving), Script.of(taking)

    def waypoints(self, giver: Array, taker: Array) -> tuple[list[Waypoint], list[Waypoint]]:
        """Return the waypoints of the two `scripts`.

        Args:
            giver: The 4x4 pose, in the scene's frame, of the base of the arm that picks the blocks up.
            taker: The 4x4 pose, in the scene's frame, of the base of the arm that puts them down.

        Returns:
            The giver's waypoints and the taker's, each in its own arm's base frame.
        """
        layout = self.layout
        steps = [
            step for transfer in layout.transfers() for step in _handover_waypoints(transfer, layout.top, giver, taker)
        ]
        giving, taking = zip(*steps, strict=True)
        seconds = np.r_[1.0, np.maximum(move_times(giving), move_times(taking))] + 1e-6

        def in_base(waypoints: Sequence[Waypoint], base: Array) -> list[Waypoint]:
            to_base = invert(base)
            return [
                Waypoint(to_base @ pose, jaw, time) for (pose, jaw, _), time in zip(waypoints, seconds, strict=True)
            ]

        return in_base(giving, giver), in_base(taking, taker)


def handover_pose(grip: Array, top: Array, giver: Array, taker: Array) -> Array:
    """Return the 4x4 pose in which a block is held while one arm (the giver) passes it to another (the taker).

    The block is above the middle of the peg board, with the side that the giver grips facing the giver. `grip` is the
    giver's gripper pose in the block's frame. `top`, `giver` and `taker` are the poses of the board's top and of the
    two arms' bases, in the scene's frame.
    """
    x, y, _ = (giver - taker)[:3, 3] @ top[:3, :3]
    return np.asarray(
        top @ pose_from((0, 0, HANDOVER_HEIGHT), math.degrees(math.atan2(y, x) - math.atan2(grip[1, 3], grip[0, 3])))
    )


def _handover_waypoints(transfer: Transfer, top: Array, giver: Array, taker: Array) -> list[tuple[Waypoint, Waypoint]]:
    """Return the waypoints with which one arm picks up a block and passes it to another, which puts it on its peg.

    Each entry has the waypoint of the giving arm and that of the taking arm, for the same moment. `transfer` has the
    poses of the block and of its two pegs. `top` is the 4x4 pose of the peg board's top, and `giver` and `taker` are
    those of the two arms' bases. All poses are in the scene's frame.
    """
    pick = with_least_roll(block_grasp_pose(transfer.block, transfer.start, giver), giver)
    grip = invert(transfer.block) @ pick
    meeting = handover_pose(grip, top, giver, taker)
    give = meeting @ grip
    take = with_least_roll(second_grasp_pose(meeting, meeting @ grip), taker)
    aside = _WAITING_OFFSET * (giver - taker)[:3, 3] / np.linalg.norm((giver - taker)[:3, 3])
    over = pose_from((0, 0, _APPROACH_HEIGHT))
    giver_waits = Waypoint(pose_from(aside) @ give @ over, JAW_OPEN, 0.4)
    taker_waits = Waypoint(pose_from(-aside) @ take @ over, JAW_OPEN, 0.4)
    holding, taking = Waypoint(give, BLOCK_GRIP), Waypoint(take, BLOCK_GRIP)
    return [
        *((step, taker_waits) for step in (*transfer.pick_waypoints(pick), holding._replace(seconds=1.0))),
        *((holding, step) for step in (Waypoint(take @ over, JAW_OPEN), Waypoint(take, JAW_OPEN), taking)),
        *(
            (step, taking)
            for step in (Waypoint(give, JAW_OPEN), Waypoint(give, JAW_OPEN, 0.4), Waypoint(give @ over, JAW_OPEN))
        ),
        *((giver_waits, step) for step in place_waypoints(pose_from(transfer.end[:3, 3] - meeting[:3, 3]) @ take)),
    ]
