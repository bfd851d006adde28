"""The four built-in tasks with goals: reaching, picking up a needle, peg transfer, and a handover between two arms."""

import math
from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...models.urdf.mjcf_writer import FINGER_FRICTION
from ...scenarios import Handover, NeedlePick, PegTransfer, World, load_scene
from ...scenarios.tasks import kit
from ...scenarios.tasks.handover import HANDOVER_HEIGHT
from ...scenarios.tasks.peg_transfer import CARRY_HEIGHT
from .oracles import (
    HORIZONTAL,
    NO_OFFSET,
    OPEN,
    ORACLE_GAIN,
    SHUT,
    UP,
    carry,
    grasp_error,
    is_grasping,
    pick,
    place_on_peg,
)
from .task import GoalTask, Setup, TaskState, toward

_MAX_BLOCK_DISTANCE = 0.016
"""How near the fingertips must be to a block's origin, in m, for a scripted expert to count the block as grasped."""
_MAX_NEEDLE_DISTANCE = 0.014
"""How near the fingertips must be to the needle's origin, in m, for a scripted expert to count it as grasped."""


def _one_arm_setup(world: World, goal: Array, center: Array, seed: int, lowest: float) -> Setup:
    """Return the `Setup` of a one-arm episode, whose fingertips start at a random point 40 to 50 mm above `center`.

    The fingertips are confined to a box that reaches 60 mm from `center` each way along x and y. The box's top is 60 mm
    above `center`. Its bottom is `lowest` metres above `center`, or below it if `lowest` is negative.
    """
    start = center + np.random.default_rng([seed, 1]).uniform((-0.02, -0.02, 0.04), (0.02, 0.02, 0.05))
    box = center + np.array([(-0.06, -0.06, lowest), (0.06, 0.06, 0.06)])
    return Setup(world, goal, start[None], np.array([box]))


def _object_features(state: TaskState, arm: int, pose: Array, grasp: Array) -> Array:
    """Return the 13 numbers that a policy observes of an object at the 4x4 `pose`.

    They are the object's position (m), x axis and z axis in the scene's frame, and then the position error (m) and the
    yaw error (rad) from the gripper of arm number `arm` to the `grasp` pose.
    """
    offset, yaw_error = grasp_error(state, arm, grasp)
    return np.array([*pose[:3, 3], *pose[:3, 0], *pose[:3, 2], *offset, math.radians(yaw_error)])


@dataclass(frozen=True)
class _OnATable(GoalTask):
    """The base class of the built-in one-arm tasks, with the work surface's position and the fingers' friction."""

    center: tuple[float, ...] = PegTransfer.model_fields["center"].default
    """The position (x, y, z) of the task's work surface, in m in the arm's base frame.

    For peg transfer it is the centre of the peg board's top face. For picking up a needle it is the centre of the top
    of the pad that the needle lies on. The base frame's origin is the remote centre of motion (RCM).
    """
    friction: float = FINGER_FRICTION
    """The coefficient of friction between the gripper's fingers and the objects that they touch."""


class ReachTask(_OnATable):
    """The task of bringing the true fingertips within 3 mm of a random point (`Reach-v0`).

    Args:
        center: The point above which the goals lie, in m, in the arm's base frame. A table is 10 mm below it.
        friction: Not used, as this task has nothing to grasp.
    """

    instruction = "Move the fingertips to the goal."
    """The task in words, for a dataset."""

    def lay_out(self, seed: int) -> Setup:
        """Return an episode whose goal is within 40 mm of `center` along x and y, and 5 to 25 mm above it.

        Args:
            seed: Seed for the goal and the arm's start.

        Returns:
            The episode's layout.
        """
        goal = self.center + np.random.default_rng(seed).uniform((-0.04, -0.04, 0.005), (0.04, 0.04, 0.025))
        return _one_arm_setup(
            World(objects=[kit.table(kit.pose_from(self.center))]), goal, np.array(self.center), seed, 0.0
        )

    def achieved(self, state: TaskState) -> Array:
        """Return the true position of the fingertips, which this task compares with the goal.

        If a cable-drive error is simulated, this differs from the position that is computed from the encoders.

        Args:
            state: The present state of the episode.

        Returns:
            The (3,) position in the scene's frame, in m.
        """
        return np.asarray(state.true_fingertips[0])

    def oracle(self, state: TaskState) -> Array:
        """Return the action that moves the fingertips straight toward the goal, with the jaw open.

        Args:
            state: The present state of the episode.

        Returns:
            The (5,) action.
        """
        return toward(ORACLE_GAIN * (state.setup.goal - self.achieved(state)), OPEN)


class NeedlePickTask(_OnATable):
    """The task of lifting a curved needle from a pad, and holding its centre within 3 mm of a point (`NeedlePick-v0`).

    The needle's orientation does not count.

    Args:
        center: The middle of the pad's top, in m, in the arm's base frame.
        friction: The coefficient of friction of the fingers.
    """

    instruction = "Pick up the needle, and hold it at the goal."
    """The task in words, for a dataset."""

    def lay_out(self, seed: int) -> Setup:
        """Return a new episode's layout: a needle lying at random on a pad, and a point above the pad to lift it to.

        Args:
            seed: Seed for the needle's pose, the goal and the arm's start.

        Returns:
            The episode's layout.
        """
        task = NeedlePick(seed=seed, center=self.center, friction=self.friction)
        setup = _one_arm_setup(task.own_world(), task.poses()[1][:3, 3], np.array(self.center), seed, -0.004)
        return setup._replace(closed_jaw=kit.NEEDLE_GRIP)

    def achieved(self, state: TaskState) -> Array:
        """Return the position of the needle's centre, which is the centre of its arc.

        Args:
            state: The present state of the episode.

        Returns:
            The (3,) position in the scene's frame, in m.
        """
        return state.objects["needle"][:3, 3]

    def observe(self, state: TaskState) -> Array:
        """Return the needle's pose, and how far the gripper is from the pose in which it grasps the needle.

        Args:
            state: The present state of the episode.

        Returns:
            13 numbers in the scene's frame: the needle's position (m), x axis and z axis, and then the position error
                (m) and the yaw error (rad) from the gripper to the grasp pose.
        """
        return _object_features(state, 0, state.objects["needle"], self._grasp_pose(state))

    def oracle(self, state: TaskState) -> Array:
        """Return the next action that picks the needle up, or once it is grasped, carries it to the goal.

        Args:
            state: The present state of the episode.

        Returns:
            The (5,) action.
        """
        needle = state.objects["needle"]
        if is_grasping(state, 0, needle, _MAX_NEEDLE_DISTANCE):
            return toward(ORACLE_GAIN * (state.setup.goal - needle[:3, 3]), SHUT)
        return pick(state, 0, self._grasp_pose(state), 0.01)

    @staticmethod
    def _grasp_pose(state: TaskState) -> Array:
        """Return the gripper's 4x4 pose for grasping the needle where it now lies."""
        return kit.needle_grasp_pose(state.objects["needle"])


class _Pegs(GoalTask):
    """The base class of the peg board tasks, in which the object "block 1" must be put down over a goal peg."""

    def achieved(self, state: TaskState) -> Array:
        """Return the position of the block that must be moved to another peg, taken at the middle of its underside.

        Args:
            state: The present state of the episode.

        Returns:
            The (3,) position in the scene's frame, in m.
        """
        return state.objects["block 1"][:3, 3]

    def is_reached(self, achieved: Array, goal: Array) -> Array:
        """Return whether the hollow block stands on the peg board, with the target peg through its hole.

        The block must be within 6.5 mm of the peg's base horizontally, and within 1 mm vertically.

        Args:
            achieved: The block's position in m, with shape (3,); or a batch of positions, (n, 3).
            goal: The position of the peg's base in m, with the same shape.

        Returns:
            A bool array with shape (), or (n,) for a batch.
        """
        gap = achieved - goal
        return np.asarray(
            (np.linalg.norm(gap[..., :2], axis=-1) <= kit.HOLE_RADIUS + kit.WALL_THICKNESS)
            & (abs(gap[..., 2]) <= 0.001)
        )

    def observe(self, state: TaskState) -> Array:
        """Return the block's pose, and how far the first arm's gripper is from the pose in which it grasps the block.

        Args:
            state: The present state of the episode.

        Returns:
            13 numbers in the scene's frame: the block's position (m), x axis and z axis, and then the position error
                (m) and the yaw error (rad) from the gripper to the grasp pose.
        """
        return _object_features(state, 0, state.objects["block 1"], self._grasp_pose(state))

    @staticmethod
    def _peg_bases(state: TaskState) -> Array:
        """Return the point at which each peg meets the board, as an (n, 3) array in m."""
        centers = np.array([prop.center for prop in state.setup.world.objects if prop.name.startswith("peg")])
        return np.asarray(centers * HORIZONTAL + state.setup.goal[2] * UP)

    def _grasp_pose(self, state: TaskState) -> Array:
        """Return the 4x4 pose in which the first arm's gripper should pinch the side wall of the hollow block.

        The pose is in the scene's frame. It is chosen to keep the fingers clear of the peg that is nearest to the
        block.
        """
        block = state.objects["block 1"]
        pegs = self._peg_bases(state)
        peg = pegs[np.linalg.norm(pegs - block[:3, 3], axis=1).argmin()]
        return kit.block_grasp_pose(block, kit.pose_from(peg), state.setup.scene.arms[0].pose)

    def _is_around_goal_peg(self, state: TaskState) -> bool:
        """Return whether the block being moved is horizontally within 6.5 mm of its target peg, at any height.

        If so, the task's hand-written policy (its oracle) does not pick the block up again.
        """
        return bool(np.hypot(*(self.achieved(state) - state.setup.goal)[:2]) <= kit.HOLE_RADIUS + kit.WALL_THICKNESS)


class PegTransferTask(_Pegs, _OnATable):
    """The task of moving one block from its peg to another peg, whose base is the goal (`PegTransfer-v0`).

    Args:
        center: The middle of the board's top, in m, in the arm's base frame.
        friction: The coefficient of friction of the fingers.
    """

    instruction = "Move the block to the goal peg."
    """The task in words, for a dataset."""

    def lay_out(self, seed: int) -> Setup:
        """Return an episode with the block on one of the six starting pegs, and one of the other six as its goal.

        Args:
            seed: Seed for the two pegs, the block's pose and the arm's start.

        Returns:
            The episode's layout.
        """
        task = PegTransfer(seed=seed, blocks=1, center=self.center, friction=self.friction)
        setup = _one_arm_setup(task.own_world(), task.transfers()[0].end[:3, 3], np.array(self.center), seed, 0.005)
        return setup._replace(closed_jaw=kit.BLOCK_GRIP)

    def oracle(self, state: TaskState) -> Array:
        """Return the next action that picks the block up, carries it over the goal's peg, and releases it there.

        Args:
            state: The present state of the episode.

        Returns:
            The (5,) action.
        """
        block = state.objects["block 1"]
        if is_grasping(state, 0, block, _MAX_BLOCK_DISTANCE):
            return place_on_peg(block, state.setup.goal, self._peg_bases(state))
        if self._is_around_goal_peg(state):
            return toward(NO_OFFSET, OPEN)
        return pick(state, 0, self._grasp_pose(state), CARRY_HEIGHT - 0.008)


@dataclass(frozen=True)
class HandoverTask(_Pegs):
    """The task of moving one block to another peg by passing it from one arm to a second (`Handover-v0`).

    Each arm is confined to its own half of the peg board. So the first arm cannot reach the goal peg, and the second
    arm cannot reach the peg on which the block starts.

    Args:
        scene: The name or the file of the scene, whose first two arms are used.
        friction: The coefficient of friction of the fingers.
    """

    instruction = "Pass the block to the other arm, and put it on the goal peg."
    """The task in words, for a dataset."""

    scene: str = "handover"
    """The scene that places the two arms and the peg board: the built-in name "handover", or a scene file's path.

    A file describes the board under its key `handover`. The board must be level, with its blocks on the side toward the
    scene's +x.
    """
    friction: float = FINGER_FRICTION
    """The coefficient of friction between each gripper's fingers and the objects that they touch."""

    def lay_out(self, seed: int) -> Setup:
        """Return a new episode's layout: a block on the peg board's +x side, and its target peg on the -x side.

        The first arm works on the +x side, and the second arm on the -x side.

        Args:
            seed: Seed for the two pegs, the block's pose and the arms' starts.

        Returns:
            The episode's layout, with two arms.

        Raises:
            InputError: The scene cannot be loaded, or its board has no empty peg toward -x.
        """
        file = load_scene(self.scene)
        handover = (file.handover or Handover()).replace(seed=seed, friction=self.friction, blocks=6)
        task = handover.layout
        center = np.array(handover.center)
        # Only the first transfer's block is put on the board. The other transfers offer more pegs for the goal.
        transfers = task.transfers()
        first = transfers[0]
        end = next((transfer.end for transfer in transfers if transfer.end[0, 3] < center[0] - 0.02), None)
        if end is None:
            raise InputError(
                f"The peg board of the scene '{self.scene}' faces the wrong way for this task. Turn it so that its "
                "blocks are on the scene's +x side, and its empty pegs on the -x side."
            )
        world = World(objects=[*kit.peg_board(task.top), kit.block(1, first.block, end)], finger_friction=self.friction)
        starts = (
            center
            + np.random.default_rng([seed, 1]).uniform(-0.005, 0.005, (2, 3))
            + [(0.03, 0, 0.05), (-0.03, 0, 0.05)]
        )
        bounds = center + np.array(
            [[(0.002, -0.04, 0.005), (0.06, 0.04, 0.07)], [(-0.06, -0.04, 0.005), (0.002, 0.04, 0.07)]]
        )
        return Setup(world, end[:3, 3], starts, bounds, file.replace(handover=None, arms=file.arms[:2]), kit.BLOCK_GRIP)

    def observe(self, state: TaskState) -> Array:
        """Return the block's pose, and how far each arm's gripper is from the pose in which it grasps the block.

        Args:
            state: The present state of the episode.

        Returns:
            17 numbers in the scene's frame: the block's position (m), x axis and z axis, and then for each arm the
                position error (m) and the yaw error (rad) from its gripper to its grasp pose.
        """
        block = state.objects["block 1"]
        first_arm = super().observe(state)
        second_arm = _object_features(state, 1, block, kit.second_grasp_pose(block, state.commanded_poses[0]))
        return np.append(first_arm, second_arm[9:])  # the block's own nine numbers are not repeated

    def oracle(self, state: TaskState) -> Array:
        """Return the next action of the handover: the first arm picks the block up, and the second puts it down.

        Args:
            state: The present state of the episode.

        Returns:
            The (10,) action: five numbers for the first arm, and then five for the second.
        """
        return np.concatenate(self._giver_and_taker_actions(state))

    def _giver_and_taker_actions(self, state: TaskState) -> tuple[Array, Array]:
        """Return the next actions of the two arms that pass a block between them: first the giver's, then the taker's.

        Each action has five numbers from -1 to 1: x, y, z, rotation and jaw.
        """
        block = state.objects["block 1"]
        pegs = self._peg_bases(state)
        giver = state.commanded_poses[0]
        meeting_point = state.setup.bounds[0, 0] * HORIZONTAL + (-0.002, 0.04, state.setup.goal[2] + HANDOVER_HEIGHT)
        giver_has_block = is_grasping(state, 0, block, _MAX_BLOCK_DISTANCE)
        taker_has_block = is_grasping(state, 1, block, _MAX_BLOCK_DISTANCE)
        giver_is_clear = giver[2, 3] > block[2, 3] + 0.02
        wait = toward(NO_OFFSET, OPEN)
        keep_gripping = toward(NO_OFFSET, SHUT)
        if taker_has_block and (giver_has_block or not giver_is_clear):  # the giver lets go, and then rises
            return toward(NO_OFFSET if giver_has_block else 0.005 * UP, OPEN), keep_gripping
        if taker_has_block:  # the giver moves aside, and the taker puts the block on its peg
            aside = meeting_point + np.array([0.03, 0, 0.025])
            return toward(aside - giver[:3, 3], OPEN), place_on_peg(block, state.setup.goal, pegs)
        if not giver_has_block:  # the task is done, or the giver has yet to pick the block up
            if self._is_around_goal_peg(state):
                return wait, wait
            return pick(state, 0, self._grasp_pose(state), CARRY_HEIGHT - 0.008), wait
        # The giver brings the block to the meeting point, with its own fingers on the +x side. Then the taker grasps.
        x, y, _ = (giver - block)[:3, 3]
        yaw_error = -math.degrees(math.atan2(y, x))
        if np.linalg.norm(meeting_point - block[:3, 3]) >= 0.002 or abs(yaw_error) >= 6:
            return carry(block, meeting_point, pegs, yaw_error), wait
        return keep_gripping, pick(state, 1, kit.second_grasp_pose(block, giver), 0.012)
