"""The adapter between a policy and the arms, which builds observations and converts actions to gripper targets.

Simulated and real arms use the same adapter.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import Arm
from ...models.geometry import HOME, JAW
from ...models.maths.spatial import make_pose, rotation_from_vector, rotation_vector
from ...scenarios import SceneFile
from ...scenarios.tasks.kit import pose_from
from ...scenarios.tasks.task import JAW_OPEN
from ...sim.reference.cartesian_setpoint import CartesianSetpoint
from .robot_state import arm_state
from .task import MAX_ROTATION_DEG, MAX_TRANSLATION, GoalTask, Setup, TaskState, heading

_JAW_RANGE = (np.radians(-20), JAW_OPEN)
"""The jaw angles, in rad, that correspond to the values -1 and 1 of an action's jaw entry.

An angle below the episode's `Setup.closed_jaw` is raised to that value before it is commanded.
"""

MAX_OBSERVATION = 10.0
"""The largest magnitude of any number that a `GoalEnv` policy observes, other than pixels. Larger ones are clipped."""


def starting_scene(setup: Setup, arm: Arm) -> SceneFile:
    """Return the description of the arms and the objects at the start of the episode that `setup` lays out.

    It is `setup.scene` with the objects of `setup.world` added. Each gripper points down with its jaw open, and has its
    fingertips at its row of `setup.starts`. `arm` is the model whose inverse kinematics gives the joint positions for
    those poses.
    """
    arms = []
    for psm, start in zip(setup.scene.arms, setup.starts, strict=True):
        setpoint = CartesianSetpoint(arm, psm.pose, np.array(HOME))
        q = setpoint.move(pose_from(start, heading(psm.pose)), JAW_OPEN, math.inf)
        arms.append(psm.replace(start=q, scenario=None))
    return setup.scene.replace(arms=arms, world=setup.scene.world.merged_with(setup.world))


class PolicyAdapter:
    """The adapter that builds a policy's observations, and converts its actions to a target for each gripper.

    Args:
        task: The task. Its methods `achieved` and `observe` supply parts of each observation.
        setup: The episode's objects, goal, and bounds on the arms' motion.
        fingers: The object that holds each arm's commanded gripper pose, by the arm's name, in the order of the scene's
            arms. The adapter only reads these. The caller must move them to the targets.
        rotation_axes: 1 if an action turns the gripper only about the vertical, or 3 if it turns it about every axis.
    """

    def __init__(
        self, task: GoalTask, setup: Setup, fingers: Mapping[str, CartesianSetpoint], rotation_axes: int = 1
    ) -> None:
        self._rotation_axes = rotation_axes
        self._task = task
        self.setup = setup
        self.cartesian_setpoints = fingers
        self._grips = np.ones(len(fingers))

    def targets_for(self, action: ArrayLike) -> dict[str, tuple[Array, float]]:
        """Convert a policy's action to a target for each gripper, and return the targets by the arms' names.

        A target is a pair: the gripper's 4x4 pose in the scene's frame, and the jaw angle in rad. Each
        arm's jaw entry of the action is also stored, because it is part of the next observation.

        Raises:
            InputError: The action is not five finite numbers for each arm, or seven with three axes of rotation.
        """
        action = finite_array(action, "The action")
        width = len(action_quantities(self._rotation_axes))
        if action.shape != (width * len(self.cartesian_setpoints),):
            raise InputError(
                f"The action must have shape ({width * len(self.cartesian_setpoints)},); got {action.shape}. Each arm "
                f"takes {width} numbers: {', '.join(action_quantities(self._rotation_axes))}."
            )
        rows = action.reshape(-1, width).clip(-1, 1)
        self._grips = rows[:, -1]
        targets = {}
        for (name, setpoint), row, box in zip(self.cartesian_setpoints.items(), rows, self.setup.bounds, strict=True):
            position = (setpoint.pose[:3, 3] + MAX_TRANSLATION * row[:3]).clip(*box)
            jaw = max(float(np.interp(row[-1], (-1, 1), _JAW_RANGE)), self.setup.closed_jaw)
            if self._rotation_axes == 1:
                targets[name] = pose_from(position, heading(setpoint.pose) + MAX_ROTATION_DEG * row[3]), jaw
            else:
                targets[name] = _turned(setpoint, position, np.radians(MAX_ROTATION_DEG) * row[3:6]), jaw
        return targets

    def oracle_action(self, state: TaskState) -> Array:
        """Return the action of the task's oracle.

        If the oracle gives one rotation for each arm, and an action needs three, the other two point the gripper down.
        """
        action = self._task.oracle(state)
        if self._rotation_axes == 1 or action.shape != (5 * len(self.cartesian_setpoints),):
            return action
        rows = action.reshape(-1, 5)
        levelling = np.cross(state.commanded_poses[:, :3, 2], (0, 0, 1))[:, :2] / np.radians(MAX_ROTATION_DEG)
        return np.column_stack([rows[:, :3], levelling.clip(-1, 1), rows[:, 3:]]).ravel()

    def task_state(
        self, joints: list[Array], objects: dict[str, Array], true_fingertips: Array | None = None
    ) -> TaskState:
        """Build and return the `TaskState` that a task's methods get, from measurements of the arms and the objects.

        Args:
            joints: The seven measured joint positions of each arm, in rad and m.
            objects: The 4x4 pose of each movable object in the scene's frame, by its name.
            true_fingertips: Where the fingertips really are, as an (arms, 3) array in m. With None, as on a real arm,
                the positions that the encoders give are used.
        """
        setpoints = self.cartesian_setpoints.values()
        measured = np.array([setpoint.gripper_pose(q)[:3, 3] for setpoint, q in zip(setpoints, joints, strict=True)])
        poses = np.array([setpoint.pose for setpoint in setpoints])
        jaws = np.array(joints)[:, JAW]
        true = measured if true_fingertips is None else true_fingertips
        return TaskState(self.setup, poses, self._grips, measured, jaws, true, objects)

    def observation(self, state: TaskState) -> dict[str, Any]:
        """Return what a policy observes when the arms and objects are in `state`, as a dictionary of three arrays.

        "observation" describes the arms, followed by what the task's `observe` returns. "achieved_goal" is the quantity
        that is compared with the goal, such as an object's position. "desired_goal" is the goal.
        """
        arms = np.column_stack([state.fingertips, state.commanded_poses[:, :2, 0], state.jaws, state.grips])
        if self._rotation_axes == 3:
            arms = np.column_stack([arms, state.commanded_poses[:, 2, 0], state.commanded_poses[:, :3, 2]])
        parts = np.r_[arms.ravel(), self._task.observe(state)], self._task.achieved(state), self.setup.goal
        keys = ("observation", "achieved_goal", "desired_goal")
        return {
            key: part.clip(-MAX_OBSERVATION, MAX_OBSERVATION).astype(np.float32)
            for key, part in zip(keys, parts, strict=True)
        }

    def robot_state(self, joints: list[Array]) -> Any:
        """Return what a real robot would know, given each arm's measured `joints`: their `arm_state`s, and the goal."""
        arms = [
            arm_state(q, setpoint.gripper_pose(q), setpoint.q[JAW])
            for setpoint, q in zip(self.cartesian_setpoints.values(), joints, strict=True)
        ]
        return np.concatenate([*arms, self.setup.goal]).clip(-MAX_OBSERVATION, MAX_OBSERVATION).astype(np.float32)


def action_quantities(rotation_axes: int) -> tuple[str, ...]:
    """Return the names of the numbers in one arm's action, with 1 or 3 `rotation_axes`."""
    return ("dx", "dy", "dz", *("turn_x", "turn_y", "turn_z")[-rotation_axes:], "grip")


def action_between(start: Array, end: Array, jaw: float) -> Array:
    """Return the seven numbers of the action that takes a gripper from the 4x4 pose `start` to `end`, at a `jaw` angle.

    This is the inverse of `PolicyAdapter.targets_for`, with three axes of rotation. The numbers are beyond -1 and 1 for
    a move that is too far for one action.
    """
    turn = rotation_vector(end[:3, :3] @ start[:3, :3].T) / np.radians(MAX_ROTATION_DEG)
    grip = 2 * (jaw - _JAW_RANGE[0]) / (_JAW_RANGE[1] - _JAW_RANGE[0]) - 1
    return np.concatenate([(end - start)[:3, 3] / MAX_TRANSLATION, turn, [grip]])


def _turned(setpoint: CartesianSetpoint, position: Array, turn: Array) -> Array:
    """Return the gripper's 4x4 pose at `position`, turned from its `setpoint` by the rotation vector `turn` (rad).

    The turn ends at a joint's limit, since the joints that could go on would move the fingertips aside.
    """
    rotation = setpoint.pose[:3, :3]
    target = make_pose(rotation_from_vector(turn) @ rotation, position)
    share = setpoint.steps_to_joint_limit(target)
    return target if share >= 1 else make_pose(rotation_from_vector(share * turn) @ rotation, position)
