"""The task of picking up a curved needle."""

from typing import Literal

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import invert, make_pose, rotation_from_degrees
from ..props import Prop
from ..world import World
from .kit import NEEDLE_GRIP, PAD_SIZE, WIRE_THICKNESS, needle, needle_grasp_pose, pad, pose_from, table
from .task import JAW_OPEN, Task, Waypoint, with_least_roll

_MAX_SHIFT = 0.015
"""The largest random offset of the needle from the middle of the foam pad under it, in m along each of x and y."""
_LIFT = 0.015
"""The height, in m, above the needle's grasp pose from which the gripper descends, and to which it lifts the needle."""


class NeedlePick(Task):
    """A task that picks a curved needle off a foam pad by its middle, and holds it at a goal pose in the air.

    The `seed` decides the needle's start and its goal. It succeeds if it ends within 3 mm and 15 degrees of the goal.
    """

    kind = "needle-pick"
    blocks: Literal[1] = 1
    """The number of objects to move, which is always 1, as there is one needle."""

    def corners(self) -> Array:
        """Return the (4, 3) top corners of the foam pad under the needle, in m in the arm's base frame.

        They run anticlockwise from the corner at -x and -y. The task's `placement`, which shifts and rotates the pad,
        is not yet applied to them.
        """
        return np.asarray(np.array([(-1, -1, 0), (1, -1, 0), (1, 1, 0), (-1, 1, 0)]) * PAD_SIZE / 2 + self.center)

    def poses(self) -> tuple[Array, Array]:
        """Return the needle's 4x4 poses at the start and at the goal, in the arm's base frame."""
        x, y, yaw, *goal_draws = self.scatter * np.random.default_rng(self.seed).uniform(-1, 1, 9)
        start = pose_from((_MAX_SHIFT * x, _MAX_SHIFT * y, WIRE_THICKNESS / 2), 180 * yaw)
        tilt = rotation_from_degrees(np.multiply(goal_draws[3:], (15, 15, 30)) + np.array([0, -15, 0]))
        goal = make_pose(
            tilt @ start[:3, :3], np.multiply(goal_draws[:3], (0.015, 0.015, 0.005)) + np.array([0, 0, 0.03])
        )
        return self.top @ start, self.top @ goal

    def objects(self) -> list[Prop]:
        """Return the table and the needle, in the arm's base frame."""
        return [table(self.top), needle(*self.poses())]

    def own_world(self) -> World:
        """Return a world with the table and the needle, and with the foam pad as a soft surface."""
        return super().own_world().replace(surfaces=[pad(self.top)])

    def waypoints(self) -> list[Waypoint]:
        """Return the waypoints that grasp the needle, lift it and hold it at its goal, in the arm's base frame."""
        return needle_waypoints(*self.poses())


def needle_waypoints(start: Array, goal: Array) -> list[Waypoint]:
    """Return the waypoints that take a needle from the 4x4 pose `start` to `goal`, both in the arm's base frame."""
    pick = with_least_roll(needle_grasp_pose(start))
    above = pick @ pose_from((0, 0, _LIFT))
    at_goal = goal @ invert(start) @ pick
    return [
        Waypoint(above, JAW_OPEN),
        Waypoint(pick, JAW_OPEN, 1.0),
        Waypoint(pick, NEEDLE_GRIP, 0.8),
        Waypoint(above, NEEDLE_GRIP, 1.0),
        Waypoint(at_goal, NEEDLE_GRIP, 1.0),
        Waypoint(at_goal, NEEDLE_GRIP, 0.5),
    ]
