"""Running a trained policy outside its environment, where it steers the reference of an ordinary run."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import Arm
from ...models.arm import pose_array
from ...models.maths.spatial import pose_from_seven
from ...scenarios import World
from ...scenarios.props import center_and_rotation
from ...sim import Backend, LiveSource, ScenePlan, SceneRun, execute
from ...sim.loop import ControlledArm
from ...sim.reference.cartesian_setpoint import CartesianSetpoint
from .policy_adapter import PolicyAdapter, starting_scene
from .task import ACTION_PERIOD, GoalTask, Setup


class _PolicySource(LiveSource):
    """A source of joint setpoints that lets a trained policy steer a run while the run is under way.

    Every 0.1 s it builds the observation that `GoalEnv` would give, calls the policy, and converts the action to joint
    positions.
    """

    period = ACTION_PERIOD
    note = (
        "A policy steers this run as it goes, so no rehearsal covers its moves: they cannot be simulated "
        "beforehand. The fingertips stay inside the task's bounding box, and move at most 5 mm along each axis in "
        "0.1 s. The joints stay within their limits, and below about a third of the speed of the dVRK's `move` "
        "commands."
    )

    def __init__(
        self,
        task: GoalTask,
        setup: Setup,
        plan: ScenePlan,
        policy: Callable[[Any], ArrayLike],
        objects: Callable[[], Mapping[str, ArrayLike]] | None,
        rotation_axes: int,
    ) -> None:
        self._rotation_axes = rotation_axes
        self.arms = list(plan.experiments)
        self.bounds = setup.bounds
        self._task = task
        self._setup = setup
        self._plan = plan
        self._policy = policy
        self._objects = objects

    def reset(self) -> None:
        """Prepare for a run, and call the policy once before any arm moves.

        The action from that call is checked and then discarded. The call reveals a faulty policy early. It also keeps
        the policy's first call, which is often slow, out of the run.
        """
        plan = self._plan
        setpoints = {
            name: CartesianSetpoint(experiment.model, plan.bases[name], experiment.trajectory.q[0])
            for name, experiment in plan.experiments.items()
        }
        self._adapter = PolicyAdapter(self._task, self._setup, setpoints, self._rotation_axes)
        state = self._adapter.task_state([setpoint.q for setpoint in setpoints.values()], self._object_poses(None))
        # A spare adapter checks the action, so that the run's own adapter does not remember it.
        spare = PolicyAdapter(self._task, self._setup, setpoints, self._rotation_axes)
        spare.targets_for(self._policy(self._adapter.observation(state)))

    def setpoints(self, arms: Mapping[str, Any]) -> dict[str, Array]:
        """Ask the policy for an action, and return the seven joint positions that it gives each arm, by name."""
        adapter = self._adapter
        state = adapter.task_state([arms[name].state.q for name in self.arms], self._object_poses(arms[self.arms[0]]))
        targets = adapter.targets_for(self._policy(adapter.observation(state)))
        return {
            name: setpoint.move(*targets[name], ACTION_PERIOD) for name, setpoint in adapter.cartesian_setpoints.items()
        }

    def _object_poses(self, first_arm: ControlledArm | None) -> dict[str, Array]:
        """Return the 4x4 pose of each movable object in the scene's frame, by the object's name.

        If the user gave a function `objects` to `run_policy`, the poses come from that function. If not, they are the
        simulated poses in the latest log row of `first_arm`. Before the run starts, `first_arm` is None, and the
        objects' initial poses take the place of the logged ones.
        """
        world = self._plan.world
        if self._objects:
            return _poses_from(self._objects, world)
        if not (first_arm and world.loose):
            return {prop.name: prop.pose for prop in world.loose}
        base = self._plan.file.arms[0].pose
        log = first_arm.last_signals()
        return {prop.name: base @ pose_from_seven(log[prop.signal][0]) for prop in world.loose}


def run_policy(
    task: GoalTask,
    arm: Arm,
    policy: Callable[[Any], ArrayLike],
    backends: Mapping[str, Backend] | None,
    objects: Callable[[], Mapping[str, ArrayLike]] | None,
    goal: ArrayLike | None,
    seconds: float,
    seed: int,
    rotation_axes: int = 1,
) -> SceneRun:
    """Run a policy on a task under the `ik` controller at 250 Hz, in simulation or on real arms, and return the run.

    `arm` is the model of every arm, and `seed` goes straight to the task's `lay_out`. `GoalEnv.run_policy` describes
    the other arguments and the errors.
    """
    setup = task.lay_out(seed)
    if goal is not None:
        goal = finite_array(goal, "goal")
        if goal.shape != setup.goal.shape:
            raise InputError(
                f"The goal must have shape {setup.goal.shape}; got {goal.shape}. Give run_policy a `goal` "
                "with the shape of the observation's 'desired_goal', or leave `goal` out."
            )
        setup = setup._replace(goal=goal)
    if backends and setup.world.loose and not objects:
        raise InputError(
            "A real arm cannot see its objects, and this task has movable ones. Give run_policy the argument "
            "`objects`: a function that returns a dictionary from each movable object's name to its present 4x4 "
            "pose in the scene's frame."
        )
    if not 0 < seconds <= 3600:
        raise InputError(f"The policy's running time, `seconds`, must be above 0 and at most 3,600 s; got {seconds:g}.")
    if objects:  # the approach path to the start must avoid the objects where they really are
        poses = _poses_from(objects, setup.world)
        props = [
            prop if prop.fixed else prop.replace(**center_and_rotation(poses[prop.name]))
            for prop in setup.world.objects
        ]
        setup = setup._replace(world=setup.world.replace(objects=props))
    plan = ScenePlan.of(starting_scene(setup, arm), "ik", arm=arm, control_rate=250)
    source = _PolicySource(task, setup, plan, policy, objects, rotation_axes)
    source.duration = seconds
    return execute(plan, backends, source=source)


def _poses_from(objects: Callable[[], Mapping[str, ArrayLike]], world: World) -> dict[str, Array]:
    """Call the user's function `objects`, and return the 4x4 poses that it gives, by the objects' names.

    Raises `InputError` if it gives no pose for one of the movable objects of `world`.
    """
    poses = {name: pose_array(pose) for name, pose in objects().items()}
    if missing := [prop.name for prop in world.loose if prop.name not in poses]:
        raise InputError(
            f"The function `objects` gave no pose for {', '.join(missing)}. It must return a 4x4 pose for every "
            "movable object."
        )
    return poses
