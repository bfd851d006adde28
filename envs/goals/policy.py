"""A trained policy outside its environment: it steers the reference of an ordinary run."""

from collections.abc import Callable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import Arm
from ...models.arm import pose_array
from ...models.maths.spatial import pose_from_seven
from ...scenarios import World
from ...scenarios.props import placed
from ...sim import Backend, LiveSource, ScenePlan, SceneRun, execute
from ...sim.loop import ControlledArm
from ...sim.reference.fingers import Fingers
from .hands import Hands, starting_scene
from .task import PERIOD, GoalTask, Setup


class _PolicySource(LiveSource):
    """Gives the policy what it saw in its environment, and turns its action into each arm's setpoint."""

    period = PERIOD
    note = (
        "A policy steers this run, so no rehearsal covers its moves. They are kept to the task's box, to 5 mm on each "
        "axis in a tenth of a second, to the joints' limits, and to about a third of the speed of the dVRK's own moves."
    )

    def __init__(
        self,
        task: GoalTask,
        setup: Setup,
        plan: ScenePlan,
        policy: Callable[[Any], ArrayLike],
        objects: Callable[[], Mapping[str, ArrayLike]] | None,
    ) -> None:
        self.arms, self.bounds = list(plan.experiments), setup.bounds
        self._task, self._setup, self._plan, self._policy, self._objects = task, setup, plan, policy, objects

    def reset(self) -> None:
        """Ask the policy once before anything moves: to find a fault in it, and since a first call is often slow."""
        plan = self._plan
        fingers = {
            name: Fingers(each.model, plan.bases[name], each.trajectory.q[0]) for name, each in plan.experiments.items()
        }
        self._hands = Hands(self._task, self._setup, fingers)
        seen = self._hands.seen([each.q for each in fingers.values()], self._object_poses(None))
        Hands(self._task, self._setup, fingers).goals(self._policy(self._hands.observation(seen)))

    def setpoints(self, arms: Mapping[str, Any]) -> dict[str, Array]:
        hands = self._hands
        seen = hands.seen([arms[name].state.q for name in self.arms], self._object_poses(arms[self.arms[0]]))
        goals = hands.goals(self._policy(hands.observation(seen)))
        return {name: fingers.move(*goals[name], PERIOD) for name, fingers in hands.fingers.items()}

    def _object_poses(self, first_arm: ControlledArm | None) -> dict[str, Array]:
        """In the scene: from the user's function; or from the first arm's log, or before that from the plan."""
        world = self._plan.world
        if self._objects:
            return _poses_from(self._objects, world)
        if not (first_arm and world.loose):
            return {prop.name: prop.pose for prop in world.loose}
        base, log = self._plan.file.arms[0].pose, first_arm.last_signals()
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
) -> SceneRun:
    setup = task.lay_out(seed)
    if goal is not None:
        if (goal := finite_array(goal, "goal")).shape != setup.goal.shape:
            raise InputError(f"The goal must have shape {setup.goal.shape}; got {goal.shape}.")
        setup = setup._replace(goal=goal)
    if backends and setup.world.loose and not objects:
        raise InputError("A real arm cannot see its objects: give `objects`, which returns their poses by name.")
    if not 0 < seconds <= 3600:
        raise InputError(f"seconds must be above 0 and at most 3,600; got {seconds:g}.")
    if objects:  # the way to the start must avoid them where they really are
        given = _poses_from(objects, setup.world)
        props = [prop if prop.fixed else prop.replace(**placed(given[prop.name])) for prop in setup.world.objects]
        setup = setup._replace(world=setup.world.replace(objects=props))
    plan = ScenePlan.of(starting_scene(setup, arm), "ik", arm=arm, control_rate=250)
    source = _PolicySource(task, setup, plan, policy, objects)
    source.duration = seconds
    return execute(plan, backends, source=source)


def _poses_from(objects: Callable[[], Mapping[str, ArrayLike]], world: World) -> dict[str, Array]:
    """Ask the user's function for the 4x4 pose of each loose object of the `world`."""
    given = {name: pose_array(pose) for name, pose in objects().items()}
    if missing := [prop.name for prop in world.loose if prop.name not in given]:
        raise InputError(f"`objects` gave no pose for {', '.join(missing)}.")
    return given
