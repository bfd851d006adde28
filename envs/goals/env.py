"""The Gymnasium environment for a task with a goal, with the dictionary observations that hindsight replay needs."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple, Self

import gymnasium
import numpy as np
from gymnasium.spaces import Box, Dict
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...common.errors import InputError, unknown_name
from ...models import Arm, Calibration, load_arm, load_calibration
from ...models.maths.spatial import pose_from_seven
from ...sim import Backend, CameraView, Randomisation, Scene, SceneArm, ScenePlan, SceneRun, Snapshot
from ...sim.reference.cartesian_setpoint import CartesianSetpoint
from ...sim.scene.camera import Camera
from ...sim.scene.renderer import labels_of
from ...tuning.plants import SEARCHED, PlantFamily
from . import tasks
from .cameras import CameraSettings, endoscope_over
from .policy import run_policy
from .policy_adapter import MAX_OBSERVATION, PolicyAdapter, action_quantities, starting_scene
from .task import ACTION_PERIOD, GoalTask, TaskState

_CONTROL_RATE = 100
"""The rate at which each arm's servo gets a position command, in Hz."""
_EPISODE_ATTRIBUTES = ("task", "_adapter", "_task_state", "_has_begun", "_layout_seed", "np_random")
"""The names of the attributes that `GoalEnv.get_state` copies into a snapshot, besides the simulation's state."""


class GoalState(NamedTuple):
    """A snapshot of an episode, which `GoalEnv.get_state` returns. It can be restored many times, and be pickled."""

    plan: ScenePlan
    """The description of the episode's arms and objects, from which its simulation can be built.

    `GoalEnv.set_state` rebuilds the simulation from it if the environment is simulating a different episode's scene.
    """
    simulation: Snapshot
    """The saved state of the physics simulation of the arms and objects, which `GoalEnv.set_state` restores."""
    episode: dict[str, Any]
    """Copies of the `GoalEnv` attributes that change during an episode, by attribute name.

    They include the task object, the latest gripper commands and the random generator.
    """


class GoalEnv(gymnasium.Env[Any, Any]):
    """A Gymnasium environment that simulates a `GoalTask` in MuJoCo, with one or more PSMs under position control.

    An action lasts 0.1 s, and has five numbers from -1 to 1 for each arm. The first three move the fingertips along the
    scene's x, y and z, by up to 5 mm. The fourth rotates the gripper about the scene's z axis, by up to 15 degrees. The
    fifth sets the jaw angle, from -20 to 45 degrees, but never below the task's `Setup.closed_jaw`. The gripper points
    down, and is kept within the task's `Setup.bounds` and the joints' position and speed limits.

    An observation is a dictionary of "observation", "achieved_goal" and "desired_goal". The first has seven numbers for
    each arm: the fingertips' position by the encoders (m, in the scene's frame), the cosine and the sine of the
    gripper's commanded heading, the jaw angle (rad), and the jaw's last action. What `GoalTask.observe` returns follows
    those.

    With `cameras`, an observation instead has an image under each camera's name, and under "state" only what a real
    robot would know. That is 17 numbers for each arm, and then the goal. The 17 are the measured joint positions; the
    fingertips' position, the gripper's x axis and its z axis, by the encoders and in the scene's frame; and the jaw's
    commanded angle.

    The reward is 0 at the goal and -1 elsewhere. There is no safety monitor, and the environment never ends an episode
    itself: `gymnasium.make` adds the time limit of a built-in task. Each episode draws a new layout: the objects, the
    goal and the arms' starts. For each arm it also draws a plant, which is a variant of `arm` with random masses,
    friction and delay, and a cable-drive error, which offsets the true joints from what the encoders read.

    Args:
        task: A subclass of `GoalTask`, or the name of a built-in one, such as "ReachTask".
        observation: "state" for the numbers above, or "image" for the endoscope's left image in their place.
        image_size: The size of each observed image in pixels: one number for a square, or (width, height). With None,
            each camera keeps its own size.
        cameras: The cameras to observe: "left" and "right" for the endoscope's eyes, "wrist" for the camera on the
            first arm's tool, and names such as "PSM2_wrist" for that on any arm's.
        observe_depth: Whether to observe each camera's depth too, under a key such as "left_depth". It is in m along
            the optical axis, and zero where there is nothing.
        observe_masks: Whether to observe each camera's segmentation mask too, under a key such as "left_mask". Its
            values are indices into `mask_labels`.
        randomise_images: Whether each episode draws its own lighting, textures, colours and camera poses. A
            `Randomisation`, or a dictionary of its fields, says by how much.
        endoscope_settings: Changes to the fields of the `Endoscope`, as in `{"calibration": "left.yaml"}`.
        wrist_camera_settings: Changes to the fields of every arm's `WristCamera`.
        rotation_axes: 1, or 3 to let an action turn the gripper about every axis. Its fourth to sixth numbers are then
            a rotation vector in the scene's frame, and the seventh is the jaw. Each arm's seven observed numbers are
            followed by four more: the z component of the gripper's commanded x axis, and its commanded z axis.
        arm: The nominal model of every arm: an `Arm`, a built-in name or an arm file.
        family: The ranges over which the plants differ from `arm`. By default `PlantFamily()`, as in `psmlab tune`.
        plants: The number of different plants that episodes draw from. They are the family's plants 0, 1, 2 and so on.
            With 0, `arm` itself is simulated.
        cables: The cable-drive error to simulate: a `Calibration`, a built-in name such as "berkeley", or a file. With
            None, an arm has only the calibration that the task's scene gives it, which by default is none.
        cable_spread: How much the error of `cables` varies, from 0 to 1. In each episode, each joint's error is
            multiplied by a random factor between `1 - cable_spread` and `1 + cable_spread`.
        render_mode: "rgb_array" to let `render` return images, or None.
        **settings: Keyword arguments for the constructor of `task`, such as `center` or `friction`.

    Raises:
        InputError: An argument is unknown or out of range, or `settings` do not suit the task.

    Attributes:
        task: The instance of the task.
        arm: The nominal model of the arms.
        observation_space: The Gymnasium space of the dictionaries that `reset` and `step` return.
        action_space: The Gymnasium space of the actions, which have five or seven numbers from -1 to 1 for each arm.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": round(1 / ACTION_PERIOD)}  # noqa: RUF012
    """Gymnasium's metadata: the render modes, and the frame rate, which is one frame for each action."""
    scene: Scene
    """The physics simulation of the arms and objects in the present episode. Each `reset` replaces it."""

    def __init__(
        self,
        task: type[GoalTask] | str,
        *,
        observation: str = "state",
        image_size: int | tuple[int, int] | None = 96,
        cameras: Sequence[str] = (),
        observe_depth: bool = False,
        observe_masks: bool = False,
        randomise_images: bool | Randomisation | Mapping[str, float] = False,
        endoscope_settings: Mapping[str, Any] | None = None,
        wrist_camera_settings: Mapping[str, Any] | None = None,
        rotation_axes: int = 1,
        arm: Arm | str | Path = "identified",
        family: PlantFamily | None = None,
        plants: int = 200,
        cables: Calibration | str | Path | None = None,
        cable_spread: float = 0.3,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        if observation not in ("state", "image"):
            raise unknown_name("observation", str(observation), ("state", "image"))
        if render_mode and render_mode != "rgb_array":
            raise unknown_name("render_mode", str(render_mode), ("rgb_array",))
        if rotation_axes not in (1, 3):
            raise InputError(f"`rotation_axes` must be 1, for the vertical alone, or 3; got {rotation_axes!r}.")
        if cameras and observation == "image":
            raise InputError("`cameras` takes the place of observation='image', so give only one of the two.")
        if (observe_depth or observe_masks) and not cameras:
            raise InputError("Depth and masks belong to cameras. Name those too, as in cameras=('left',).")
        if randomise_images and not (cameras or observation == "image"):
            raise InputError("`randomise_images` needs images to observe. Name the cameras, as in cameras=('left',).")
        if not (isinstance(plants, int) and plants >= 0):
            raise InputError(f"`plants` (how many variants of the arm to use) must be an integer >= 0; got {plants!r}.")
        if not 0 <= cable_spread <= 1:
            raise InputError(
                f"`cable_spread` must be a fraction from 0 to 1; got {cable_spread}. It sets how much the "
                "simulated cable-drive error varies between episodes."
            )
        task = getattr(tasks, task, task) if isinstance(task, str) else task
        if not (isinstance(task, type) and issubclass(task, GoalTask)):
            raise InputError(
                "`task` must be a subclass of GoalTask, or the name of a built-in one such as 'ReachTask'; got "
                f"{task!r}."
            )
        if not isinstance(family, PlantFamily | None):
            raise InputError(f"`family` must be a PlantFamily, or None; got {family!r}.")
        self.task = _task_with(task, settings)
        self.render_mode = render_mode
        self._image_replaces_state = observation == "image"
        self._rotation_axes = int(rotation_axes)
        names = ("left",) if self._image_replaces_state else cameras or ()
        self._cameras = CameraSettings(
            cameras=names,
            image_size=image_size if names else None,
            observe_depth=observe_depth,
            observe_masks=observe_masks,
            randomise_images=randomise_images,
            endoscope_settings=endoscope_settings,
            wrist_camera_settings=wrist_camera_settings,
        )
        self._has_fixed_endoscope = bool(cameras or endoscope_settings or wrist_camera_settings)
        self.arm = arm if isinstance(arm, Arm) else load_arm(arm)
        self.arm.parameters.required_instrument("A goal environment")
        self._family = family or PlantFamily()
        self._plants = plants
        self._cable_spread = cable_spread
        self._calibration = load_calibration(cables) if cables else None
        self._observation_camera: Camera | None = None
        self._lay_out(np.random.default_rng(0))
        # Draw no image yet: Gymnasium makes one environment before it forks its workers.
        numbers, _ = self._measure()
        spaces = {
            key: Box(-MAX_OBSERVATION, MAX_OBSERVATION, value.shape, np.float32) for key, value in numbers.items()
        }
        self.observation_space = Dict(self._with_images(spaces, self._cameras.spaces(self.scene.plan)))
        actions = len(action_quantities(self._rotation_axes)) * len(self.scene.arms)
        self.action_space = Box(-1.0, 1.0, (actions,), np.float32)
        self._has_begun = False

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        """Start a new episode, with newly drawn objects, goal, starting positions and simulated arms.

        Args:
            seed: Seed for everything that is drawn, including each arm's physical parameters and cable-drive error. The
                same seed gives the same episode. With None, the random generator goes on from its present state.
            options: Must be None or empty, as this environment has no options.

        Returns:
            The first observation, and an `info` dictionary like that of `step`.

        Raises:
            InputError: Any option is given.
        """
        if options:
            raise InputError(
                f"This environment's reset takes no options; got {', '.join(map(repr, options))}. Call "
                "reset() without `options`."
            )
        super().reset(seed=seed)
        self.close()
        self._has_begun = True
        self._lay_out(self.np_random)
        return self._observe()

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Apply one action, and simulate the 0.1 s that it lasts.

        Args:
            action: Five numbers for each arm: x, y, z, rotation and jaw, or seven, as the class describes. Each is
                clipped to the range from -1 to 1.

        Returns:
            The observation, the reward, `terminated` and `truncated` (both always False), and the dictionary `info`. In
                `info`, "is_success" says whether the goal is reached. "grip_force" is the force with which each finger
                presses, as an (arms,) array in N. "contact_force" is the force on each tool, as an (arms, 3) array in
                N, in that arm's base frame.

        Raises:
            InputError: `reset` has not been called, or the action has the wrong shape or is not finite.
        """
        if not self._has_begun:
            raise InputError("There is no episode under way: call reset first.")
        ticks = round(ACTION_PERIOD * _CONTROL_RATE)
        targets = self._adapter.targets_for(action)
        moves = []
        for (name, target), setpoint in zip(targets.items(), self._adapter.cartesian_setpoints.values(), strict=True):
            start = setpoint.q
            end = setpoint.move(*target, ACTION_PERIOD)
            moves.append((self.scene.arms[name], np.linspace(start, end, ticks + 1)[1:], (end - start) / ACTION_PERIOD))
        for k in range(ticks):
            for arm, path, velocity in moves:
                arm.servo_jp(path[k], velocity)
            self.scene.step()
        observation, info = self._observe()
        reward = float(self.compute_reward(*self._goals, info))
        return observation, reward, False, False, info

    def compute_reward(self, achieved_goal: ArrayLike, desired_goal: ArrayLike, info: Any = None) -> Any:
        """Return the reward for an achieved goal and a desired goal, as hindsight experience replay needs.

        Args:
            achieved_goal: One achieved goal, with shape (size,); or a batch of them, (n, size).
            desired_goal: The desired goal or goals, with the same shape.
            info: Ignored.

        Returns:
            0 where the goal is reached and -1 elsewhere, as one float32 or an (n,) array.
        """
        return np.float32(self.task.is_reached(np.asarray(achieved_goal), np.asarray(desired_goal))) - 1

    def compute_terminated(self, achieved_goal: ArrayLike, desired_goal: ArrayLike, info: Any = None) -> Any:
        """Return False for each goal, since an episode always runs to its time limit and is judged by how it ends.

        Args:
            achieved_goal: One achieved goal, with shape (size,); or a batch of them, (n, size). Only its shape is used.
            desired_goal: Ignored.
            info: Ignored.

        Returns:
            False, or an (n,) array of False for a batch.
        """
        return np.zeros(np.shape(achieved_goal)[:-1], bool)[()]

    compute_truncated = compute_terminated
    """Return False for each goal given, because reaching or missing a goal never cuts an episode short.

    Only a time limit wrapper truncates an episode. The arguments and the result are those of `compute_terminated`.
    """

    def oracle(self) -> Any:
        """Return the action that the task's oracle (its scripted expert) would take now, as a float32 array.

        The oracles of the built-in tasks remember nothing from earlier steps. So a policy that sees only the present
        state can learn to imitate them.

        Raises:
            NotImplementedError: The task has no oracle.
        """
        return self._adapter.oracle_action(self._task_state).astype(np.float32)

    @property
    def mask_labels(self) -> tuple[str, ...]:
        """The name for each value of a mask in this episode: "" for nothing, then each arm, object and surface."""
        return labels_of(self.scene.arms, self.scene.plan.world)

    def camera_views(self) -> dict[str, CameraView]:
        """Render the present view of each observed camera, with its lens and its true pose, by the camera's name."""
        if not self._cameras.cameras:
            return {}
        self._observation_camera = self._observation_camera or self._cameras.open(self.scene.plan, self._layout_seed)
        with_depth = self._cameras.observe_depth or self._cameras.observe_masks
        names = dict.fromkeys(self._cameras.cameras, with_depth)
        return self._observation_camera.views(names, *self.scene.camera_inputs())

    def render(self) -> Any:
        """Return the endoscope's left image as a (height, width, 3) uint8 array, or None if `render_mode` is None."""
        return self.scene.camera.picture(*self.scene.camera_inputs()) if self.render_mode else None

    def run_policy(
        self,
        policy: Callable[[Any], ArrayLike],
        backends: Mapping[str, Backend] | None = None,
        objects: Callable[[], Mapping[str, ArrayLike]] | None = None,
        *,
        goal: ArrayLike | None = None,
        seconds: float = 10.0,
        seed: int = 0,
    ) -> SceneRun:
        """Run a policy outside the environment as an ordinary logged run, in simulation or on real arms.

        The policy's actions move the setpoint of the position controller `ik`, and the safety monitor is active. psmlab
        cannot check a policy's moves in simulation before a real arm makes them, as it does for a planned path. So
        first call this method without `backends`, which simulates the same run on the environment's nominal model
        `arm`.

        Args:
            policy: A function from a state observation, as `step` returns it, to an action. It is called every 0.1 s,
                and once more before anything moves.
            backends: The backend of each real arm, by the arm's name, as in `{"PSM1": DvrkBackend("PSM1")}`. With None,
                the run is simulated.
            objects: A function that returns the 4x4 pose of each loose object in the scene's frame, by the object's
                name. It is called before each action. Real arms need it if the task has loose objects.
            goal: A goal to use in place of the one that the task draws. It must have the same shape.
            seconds: How long the policy steers, in seconds: above 0 and at most 3,600.
            seed: Seed for the objects, the goal and the arms' starts. They are the same as after `reset` with this
                seed.

        Returns:
            The run of the scene, with a log for each arm.

        Raises:
            InputError: The environment observes images, `goal` or `seconds` is invalid, `objects` is missing or leaves
                an object out, or the policy's first action is invalid.
        """
        if self._cameras.cameras:
            raise InputError(
                "run_policy needs an environment with observation='state'. It cannot give a policy images. "
                "Create the environment with observation='state' instead of observation='image' or `cameras`."
            )
        layout_seed = _layout_seed(gymnasium.utils.seeding.np_random(seed)[0])
        return run_policy(
            self.task, self.arm, policy, backends, objects, goal, seconds, layout_seed, self._rotation_axes
        )

    def get_state(self) -> GoalState:
        """Return a snapshot of the episode: its layout, simulation, gripper commands and random generator.

        A wrapper's own state, such as the steps that `TimeLimit` has counted, is not in the snapshot.
        """
        episode = {name: getattr(self, name) for name in _EPISODE_ATTRIBUTES}
        return GoalState(self.scene.plan, self.scene.get_state(), self._copy_episode(episode))

    def set_state(self, snapshot: GoalState) -> None:
        """Restore a snapshot, so that the episode goes on exactly as it would have where the snapshot was taken.

        Args:
            snapshot: What `get_state` returned. It may be of another episode, or of another environment with the same
                task class.

        Raises:
            InputError: `snapshot` is not the snapshot of an environment with this task class.
        """
        if not isinstance(snapshot, GoalState) or type(snapshot.episode["task"]) is not type(self.task):
            raise InputError(
                f"This is not a snapshot of the task {type(self.task).__name__}. Pass set_state() what get_state "
                "returned in an environment with that task."
            )
        if snapshot.simulation.setup.identity != self.scene.plan.setup.identity:
            self.close()
            self.scene = Scene(snapshot.plan)
        self.scene.set_state(snapshot.simulation)
        for name, value in self._copy_episode(snapshot.episode).items():
            setattr(self, name, value)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_observation_camera": None}

    def __copy__(self) -> Self:
        return deepcopy(self)

    def _copy_episode(self, episode: dict[str, Any]) -> dict[str, Any]:
        """Return a deep copy of `episode`, a dictionary of the environment's attributes by name.

        The arm's model and the episode's `Setup` never change, so they are shared with the original and not copied.
        """
        constants = self.arm, episode["_adapter"].setup
        return deepcopy(episode, {id(constant): constant for constant in constants})

    def close(self) -> None:
        """Release the simulation and any camera of the present episode."""
        self.scene.close()
        if self._observation_camera:
            self._observation_camera.close()
            self._observation_camera = None

    def _lay_out(self, random: np.random.Generator) -> None:
        """Build the simulation of a new episode, drawing everything that varies from the generator `random`.

        The task draws the objects, the goal and the arms' starts. Each arm also gets random physical parameters, and a
        randomly scaled cable-drive error if the environment simulates one.
        """
        self._layout_seed = _layout_seed(random)
        setup = self.task.lay_out(self._layout_seed)
        if self._has_fixed_endoscope:
            setup = setup._replace(scene=self._cameras.equipped(setup.scene, endoscope_over(setup)))
        arm_settings: dict[str, Any] = {}
        for psm in setup.scene.arms:
            number = int(random.integers(self._plants or 1))
            factors = 1 + self._cable_spread * random.uniform(-1, 1, (6, 1))
            plant, imperfections = self._family.plant(self.arm, SEARCHED, number) if self._plants else (self.arm, None)
            scaled = self._calibration.with_matrix(factors * self._calibration.matrix) if self._calibration else None
            arm_settings[psm.name] = {
                "arm": plant,
                "imperfections": imperfections,
                "calibration": scaled or psm.calibration,
            }
        plan = ScenePlan.of(starting_scene(setup, self.arm), "ik", control_rate=_CONTROL_RATE, each=arm_settings)
        self.scene = Scene(plan)
        setpoints = {
            psm.name: CartesianSetpoint(self.arm, psm.pose, np.array(psm.start)) for psm in self.scene.plan.file.arms
        }
        self._adapter = PolicyAdapter(self.task, setup, setpoints, self._rotation_axes)

    def _observe(self) -> tuple[Any, dict[str, Any]]:
        """Update the task's state from the simulation, and return the observation and the `info` dictionary."""
        numbers, info = self._measure()
        return self._with_images(numbers, self._cameras.images(self.camera_views())), info

    def _with_images(self, numbers: dict[str, Any], images: dict[str, Any]) -> dict[str, Any]:
        """Join the `numbers` and the `images` of an observation, or their spaces, in one dictionary."""
        return numbers | {"observation": images["left"]} if self._image_replaces_state else images | numbers

    def _measure(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Update the task's state from the simulation, and return an observation without its images, and `info`."""
        arms = self.scene.arms.values()
        signals = [arm.signals() for arm in arms]
        true_fingertips: Array = np.array([_true_fingertips(arm, row) for arm, row in zip(arms, signals, strict=True)])
        base = next(iter(arms)).base
        objects = {prop.name: base @ pose_from_seven(signals[0][prop.signal]) for prop in self.scene.plan.world.loose}
        joints = [arm.state.q for arm in arms]
        self._task_state: TaskState = self._adapter.task_state(joints, objects, true_fingertips)
        observation = self._adapter.observation(self._task_state)
        self._goals = observation["achieved_goal"], observation["desired_goal"]
        if self._cameras.cameras and not self._image_replaces_state:
            observation = {"state": self._adapter.robot_state(joints)}
        info = {"is_success": bool(self.task.is_reached(*self._goals))}
        grip_forces = [float(row.get("grip_force", 0.0)) for row in signals]
        contact_forces = [arm.contact_force for arm in arms]
        return observation, info | {"grip_force": np.array(grip_forces), "contact_force": np.array(contact_forces)}


class ExposeComputeReward(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """A wrapper that exposes the environment's `compute_reward` method.

    Learning libraries call that method on the outermost wrapper, and Gymnasium's own wrappers hide it.
    """

    def __init__(self, env: gymnasium.Env[Any, Any]) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self.compute_reward = env.get_wrapper_attr("compute_reward")


def _task_with(task: type[GoalTask], settings: dict[str, Any]) -> GoalTask:
    """Make a `task` from the keyword arguments that `GoalEnv` does not know, or raise `InputError`."""
    try:
        return task(**settings)
    except TypeError as error:
        parameters = [*signature(task).parameters.values(), *signature(GoalEnv).parameters.values()]
        known = [parameter.name for parameter in parameters if parameter.kind != parameter.VAR_KEYWORD]
        unknown = [name for name in settings if name not in known and repr(name) in str(error)]
        cause = unknown_name("argument", unknown[0], known) if unknown else error
        raise InputError(f"These keyword arguments do not suit {task.__name__}, the task's class: {cause}") from None


def _layout_seed(random: np.random.Generator) -> int:
    """Return a seed, drawn from the generator `random`, for a task's random placement of its objects, goal and arms."""
    return int(random.integers(2**31))


def _true_fingertips(arm: SceneArm, row: dict[str, Array]) -> Array:
    """Return where an arm's fingertips really are, in m in the scene's frame, from one `row` of its signals.

    The position includes the cable-drive error and the tool's deflection under load.
    """
    in_base = arm.arm.fingertips(row.get("true_q", arm.state.q)) + row.get("give", 0.0)
    return np.asarray(arm.base[:3, :3] @ in_base + arm.base[:3, 3])
