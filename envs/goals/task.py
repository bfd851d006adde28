"""The interface for writing a task with a goal: a small class that lays out an episode, observes it and judges it.

All positions and poses are in the scene's frame, in m, with z up.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...scenarios import Psm, SceneFile, World
from ...scenarios.tasks.task import JAW_CLOSED

ACTION_PERIOD = 0.1
"""The simulated time between two of a policy's actions, which is one step of a `GoalEnv`, in seconds."""
MAX_TRANSLATION = 0.005
"""The farthest that a policy can move the fingertips along x, y or z in one environment step, in m."""
MAX_ROTATION_DEG = 15.0
"""The farthest that a policy can rotate the gripper about each axis in one environment step, in degrees."""
ONE_ARM = SceneFile(arms=[Psm(name="PSM1")])
"""The default scene: one arm named PSM1, whose base frame is the scene's frame."""


class Setup(NamedTuple):
    """The layout of one episode, which `GoalTask.lay_out` returns.

    Positions are in the scene's frame, in m, with z up. In the default scene that is the arm's base frame: the origin
    is the remote centre of motion (RCM), and the fingertips work below it, at about z = -0.15.
    """

    world: World
    """The objects and surfaces around the arms in this episode. They are added to any that `Setup.scene` has."""
    goal: Array
    """The goal, as a 1-D NumPy array of the same shape as what `GoalTask.achieved` returns; usually a position in m.

    The policy gets it as "desired_goal".
    """
    starts: Array
    """The position at which each arm's fingertips start, as an (arms, 3) array in m.

    Each gripper starts pointing down, with the jaw open, and with the same heading as its arm's base frame.
    """
    bounds: Array
    """The box that each arm's commanded fingertips are kept inside, as an (arms, 2, 3) array in m.

    For each arm, the first row is the lowest x, y and z, and the second row is the highest.
    """
    scene: SceneFile = ONE_ARM
    """The scene, which names the arms and places their bases and the endoscope. By default it has one arm, PSM1.

    The rows of `starts` and `bounds`, and the groups of five numbers in an action, follow the order of the scene's
    arms. Any scenario or starting joint positions that the scene gives an arm are ignored.
    """
    closed_jaw: float = JAW_CLOSED
    """The smallest jaw angle that is ever commanded, in rad. The lower it is, the harder the jaw grips.

    The default is -5 degrees. That grips anything, but drives the motors to their effort limits on all but the thinnest
    objects. To stay within the tool's rated effort, find the jaw angle at which the fingers touch your object, and
    subtract 4 degrees.
    """


class TaskState(NamedTuple):
    """The state of an episode at one moment, which the methods of a `GoalTask` get as their argument `state`.

    Each array has one row for each arm, in the order of the scene's arms: `state.fingertips[0]` is the first arm's.
    Positions and poses are in the scene's frame, in m, with z up.
    """

    setup: Setup
    """The layout of this episode, as `GoalTask.lay_out` returned it. The goal is `setup.goal`."""
    commanded_poses: Array
    """The commanded pose of each gripper, as an (arms, 4, 4) array.

    A pose has its origin at the fingertips, its z axis back along the fingers (up, as they point down), and its x axis
    across the jaw. The next action moves the gripper relative to this pose, and not to the measured one.
    """
    grips: Array
    """The policy's last jaw command for each arm, as an (arms,) array from -1 (closed) to 1 (open). It starts at 1."""
    fingertips: Array
    """The position of each arm's fingertips as computed from the encoders, as an (arms, 3) array in m.

    The fingertips are the point at which the closed fingers end.
    """
    jaws: Array
    """The angle of each arm's jaw as the encoders measure it, as an (arms,) array in rad. The fingers meet at zero."""
    true_fingertips: Array
    """The position at which each arm's fingertips really are, as an (arms, 3) array in m.

    It differs from `fingertips` by two effects that the encoders cannot see: the error of the cable drives, and the
    tool's deflection under load. During `GoalEnv.run_policy` the true position is not known, so this field equals
    `fingertips`.
    """
    objects: dict[str, Array]
    """The 4x4 pose of each loose object, by the `name` of its `Prop`.

    So `state.objects["cube"][:3, 3]` is the position of the object named "cube". Fixed objects are not here: they are
    in `setup.world.objects`.
    """


class GoalTask(ABC):
    """The base class of a manipulation task with a goal, which `GoalEnv` makes into a Gymnasium environment.

    Subclass this, and write `lay_out` and `achieved`. You may also write `observe` to show the policy more,
    `is_reached` to judge success in another way, and `oracle` to give a scripted solution. Pass the class itself to
    `GoalEnv`, which passes any keyword arguments that it does not know on to your constructor.

    Every method but `lay_out` and `is_reached` gets a `TaskState`, which has the arms' state and the objects' poses.
    All positions are in the scene's frame, in m, with z up. `GoalEnv` describes the actions and the observations.

    Example:
        ```python
        import numpy as np

        from psmlab.envs import GoalEnv, GoalTask, Setup, toward
        from psmlab.scenarios import Prop, World


        class Push(GoalTask):
            def lay_out(self, seed):
                table = Prop(name="table", shape="box", size=(0.2, 0.2, 0.01), center=(0, 0, -0.165), fixed=True)
                cube = Prop(name="cube", shape="box", size=(0.01, 0.01, 0.01), center=(0, 0, -0.155), mass=0.002)
                return Setup(
                    world=World(objects=[table, cube]),
                    goal=np.array([0, np.random.default_rng(seed).uniform(0.01, 0.02), -0.155]),
                    starts=np.array([(0, -0.012, -0.158)]),
                    bounds=np.array([[(-0.04, -0.04, -0.159), (0.04, 0.04, -0.12)]]),
                )

            def achieved(self, state):
                return state.objects["cube"][:3, 3]

            def oracle(self, state):
                return toward(0.2 * (state.setup.goal - self.achieved(state)), grip=-1)


        env = GoalEnv(Push)
        observation, info = env.reset(seed=0)
        for _ in range(30):
            observation, reward, terminated, truncated, info = env.step(env.oracle())
        ```
    """

    instruction = ""
    """The task in words, such as "Push the cube to the goal.", for a dataset. By default the class's name is used."""
    tolerance = 0.003
    """The largest distance between the achieved goal and the goal that the default `is_reached` counts as success.

    It is in the goal's own unit, so the default is 3 mm for a position.
    """

    @abstractmethod
    def lay_out(self, seed: int) -> Setup:
        """Return the layout of a new episode: its objects, its goal, and where the arms start and may move.

        The environment calls this at each `reset`, and once when it is made, to find the sizes of its spaces. So the
        number of arms and the shape of the goal must be the same for every seed.

        Args:
            seed: A non-negative integer. Draw everything that is random from it, as with `np.random.default_rng(seed)`,
                so that the same seed gives the same episode.

        Returns:
            The episode's `Setup`.
        """

    @abstractmethod
    def achieved(self, state: TaskState) -> Array:
        """Return the quantity that is compared with the goal, such as the position of the object to be moved.

        Args:
            state: The present state of the arms and the objects.

        Returns:
            A 1-D NumPy array of the same shape and unit as `Setup.goal`. The policy gets it as "achieved_goal", as
                float32 and clipped to the range from -10 to 10.
        """

    def observe(self, state: TaskState) -> Array:
        """Return what the policy observes in addition to the arms' own state. By default that is nothing.

        Args:
            state: The present state of the arms and the objects.

        Returns:
            A 1-D array that always has the same length. It follows the seven numbers of each arm in the policy's
                "observation", and is clipped to the range from -10 to 10. It is not used if the observation is an
                image.
        """
        return np.empty(0)

    def is_reached(self, achieved: Array, goal: Array) -> Any:
        """Return whether the achieved goal meets the goal. By default they must be within `tolerance` of each other.

        This gives the reward and `info["is_success"]`. It must depend on its two arguments alone, and must accept
        batches, because hindsight experience replay calls it with other goals than the episode's.

        Args:
            achieved: What the method `achieved` returned, with shape (size,); or a batch of those, (n, size).
            goal: The goal or the goals, with the same shape.

        Returns:
            One bool, or an (n,) array of bools for a batch.
        """
        return np.linalg.norm(achieved - goal, axis=-1) <= self.tolerance

    def oracle(self, state: TaskState) -> Array:
        """Return the action that a scripted expert would take. Writing this is optional; `GoalEnv.oracle` calls it.

        A scripted expert, or oracle, is a hand-written policy that solves the task.

        Args:
            state: The present state of the arms and the objects.

        Returns:
            A NumPy array with five numbers from -1 to 1 for each arm. `toward` makes one arm's five from an offset in
                m. For several arms, join those with `np.concatenate`. In an environment with `rotation_axes=3` it may
                also have that environment's seven numbers for each arm.

        Raises:
            NotImplementedError: The task has no oracle.
        """
        raise NotImplementedError(
            f"{type(self).__name__} has no oracle. An oracle is a hand-written policy that solves the task. "
            "To add one, define the method oracle(self, state) in that class."
        )


def heading(pose: Array) -> float:
    """Return the yaw of a 4x4 pose in degrees: the angle about z from the scene's x axis to the pose's x axis."""
    return math.degrees(math.atan2(pose[1, 0], pose[0, 0]))


def toward(offset: Array, grip: float, turn: float = 0.0) -> Array:
    """Return the action that moves one arm's gripper by an offset, or as far toward it as one action can.

    Args:
        offset: The wanted displacement of the fingertips along the scene's x, y and z, as a (3,) NumPy array in m. If
            it exceeds 5 mm on any axis, it is shortened and keeps its direction.
        grip: The action for the jaw, from -1 for closed to 1 for open.
        turn: The wanted rotation of the gripper about the scene's z axis, in degrees, anticlockwise as seen from above.
            It is limited to 15 degrees each way.

    Returns:
        The (5,) action: x, y, z, rotation and jaw, each from -1 to 1.
    """
    return np.array(
        [*offset / max(MAX_TRANSLATION, abs(offset).max()), min(1.0, max(-1.0, turn / MAX_ROTATION_DEG)), grip]
    )
