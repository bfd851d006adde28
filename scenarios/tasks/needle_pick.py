"""Picking up a curved needle."""

from typing import Literal

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import invert, make_pose, rotation_from_degrees
from ..props import Prop
from ..world import World
from .kit import NEEDLE_GRIP, PAD, WIRE, at, needle, needle_hold, pad, table
from .task import OPEN, Stop, Task, with_least_roll

_MOST_SHIFT, _LIFT = 0.015, 0.015


class NeedlePick(Task):
    """Takes a needle from a pad by its middle, and holds it at a goal pose in the air."""

    kind = "needle-pick"
    blocks: Literal[1] = 1
    """There is one needle."""

    def corners(self) -> Array:
        """Those of the pad's top."""
        return np.asarray(np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]) * PAD / 2 + self.center)

    def poses(self) -> tuple[Array, Array]:
        """The needle's, at the start and at the goal."""
        x, y, turn, *there = self.scatter * np.random.default_rng(self.seed).uniform(-1, 1, 9)
        start = at((_MOST_SHIFT * x, _MOST_SHIFT * y, WIRE / 2), 180 * turn)
        tilt = rotation_from_degrees(np.multiply(there[3:], (15, 15, 30)) + np.array([0, -15, 0]))
        goal = make_pose(tilt @ start[:3, :3], np.multiply(there[:3], (0.015, 0.015, 0.005)) + np.array([0, 0, 0.03]))
        return self.top @ start, self.top @ goal

    def objects(self) -> list[Prop]:
        return [table(self.top), needle(*self.poses())]

    def own_world(self) -> World:
        return super().own_world().replace(surfaces=[pad(self.top)])

    def stops(self) -> list[Stop]:
        return needle_stops(*self.poses())


def needle_stops(start: Array, goal: Array) -> list[Stop]:
    pick = with_least_roll(needle_hold(start))
    above, there = pick @ at((0, 0, _LIFT)), goal @ invert(start) @ pick
    return [
        *(Stop(above, OPEN), Stop(pick, OPEN, 1.0), Stop(pick, NEEDLE_GRIP, 0.8), Stop(above, NEEDLE_GRIP, 1.0)),
        *(Stop(there, NEEDLE_GRIP, 1.0), Stop(there, NEEDLE_GRIP, 0.5)),
    ]
