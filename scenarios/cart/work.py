"""The work of an arm as it lies in the scene, which stays in place when the arm is moved to another port."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.geometry import JAW
from ...models.maths.spatial import invert
from ..base import Scenario, TipScenario
from ..kinds.around import Around
from ..planning.motion import joint_path
from ..tasks.task import Script, Task, Waypoint, move_times, tip_pose_from_gripper

_PATH_SAMPLES = 120
"""The number of poses at which a continuous path of the tip is sampled."""


class TipSamples(NamedTuple):
    """Some poses that an arm's tip must pass through."""

    t: Array
    """The (n,) times, in seconds."""
    poses: Array
    """The tip's (n, 4, 4) poses, in the arm's base frame."""

    @classmethod
    def of_waypoints(cls, waypoints: Sequence[Waypoint], arm: Arm) -> "TipSamples":
        """Return the poses of the tip of `arm` at a script's `waypoints`."""
        standard = tip_pose_from_gripper(np.array([waypoint.pose for waypoint in waypoints]))
        return cls(np.r_[0, move_times(waypoints).cumsum()], standard @ invert(arm.model.standard_in_tip))

    def joints(self, arm: Arm) -> Array:
        """Return the (n, 7) joint positions that reach the poses, whether or not they are within the limits."""
        return np.pad(joint_path(arm, self.poses), ((0, 0), (0, 7 - JAW)))


def is_movable(scenario: Scenario) -> bool:
    """Return whether `scenario` says where the tip goes, so that an arm at another port could do the same work.

    That is not so for a motion of the joints, or for a scenario that always points the tool along its base's z.
    """
    return isinstance(scenario, TipScenario | Task | Script | Around)


def tip_samples(scenario: Scenario, arm: Arm) -> TipSamples:
    """Return poses along a scenario that `is_movable`, whether or not `arm` can reach them."""
    if isinstance(scenario, TipScenario):
        return TipSamples(
            np.linspace(0, scenario.total_duration(), _PATH_SAMPLES), scenario.sample_poses(_PATH_SAMPLES)
        )
    if isinstance(scenario, Around):  # its timing is not known until its path is planned
        poses = scenario.waypoint_poses()
        distances = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1)
        return TipSamples(np.r_[0, (1 + distances / scenario.speed).cumsum()], poses)
    assert isinstance(scenario, Task | Script)
    t, poses = TipSamples.of_waypoints(scenario.waypoints(), arm)
    return TipSamples(t * scenario.total_duration() / t[-1], poses)


def moved_scenario(scenario: Scenario, by: Array) -> Scenario:
    """Return a scenario that `is_movable`, with its path and its world multiplied from the left by the 4x4 `by`."""
    if scenario.world:
        scenario = scenario.replace(world=scenario.world.moved(by))
    if isinstance(scenario, Around):
        return scenario.replace(points=(), tilts=(), poses=by @ scenario.waypoint_poses())
    if isinstance(scenario, Script):
        waypoints = [waypoint._replace(pose=by @ waypoint.pose) for waypoint in scenario.waypoints()]
        return scenario.replace(rows=Script.of(waypoints).rows)
    assert isinstance(scenario, TipScenario | Task)
    return scenario.replace(placement=scenario.placement.followed_by(by))
