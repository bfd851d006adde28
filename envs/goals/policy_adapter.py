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
from ...scenarios import SceneFile
from ...scenarios.tasks.kit import pose_from
from ...scenarios.tasks.task import JAW_OPEN
from ...sim.reference.cartesian_setpoint import CartesianSetpoint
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
    """

    def __init__(self, task: GoalTask, setup: Setup, fingers: Mapping[str, CartesianSetpoint]) -> None:
        self._task = task
        self.setup = setup
        self.cartesian_setpoints = fingers
        self._grips = np.ones(len(fingers))

    def targets_for(self, action: ArrayLike) -> dict[str, tuple[Array, float]]:
        """Convert a policy's action to a target for each gripper, and return the targets by the arms' names.

        A target is a pair: the gripper's 4x4 pose in the scene's frame, pointing down, and the jaw angle in rad. Each
        arm's jaw entry of the action is also stored, because it is part of the next observation.

        Raises:
            InputError: The action is not five finite numbers for each arm.
        """
        action = finite_array(action, "The action")
        if action.shape != (5 * len(self.cartesian_setpoints),):
            raise InputError(
                f"The action must have shape ({5 * len(self.cartesian_setpoints)},); got {action.shape}. Each arm "
                "takes five numbers: x, y, z, rotation and jaw."
            )
        rows = action.reshape(-1, 5).clip(-1, 1)
        self._grips = rows[:, 4]
        targets = {}
        for (name, setpoint), row, box in zip(self.cartesian_setpoints.items(), rows, self.setup.bounds, strict=True):
            *offset, turn, grip = row
            position = (setpoint.pose[:3, 3] + MAX_TRANSLATION * np.array(offset)).clip(*box)
            jaw = max(float(np.interp(grip, (-1, 1), _JAW_RANGE)), self.setup.closed_jaw)
            targets[name] = pose_from(position, heading(setpoint.pose) + MAX_ROTATION_DEG * turn), jaw
        return targets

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
        parts = np.r_[arms.ravel(), self._task.observe(state)], self._task.achieved(state), self.setup.goal
        keys = ("observation", "achieved_goal", "desired_goal")
        return {
            key: part.clip(-MAX_OBSERVATION, MAX_OBSERVATION).astype(np.float32)
            for key, part in zip(keys, parts, strict=True)
        }
