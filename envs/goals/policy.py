"""A trained policy outside its environment: it steers the reference of an ordinary run."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError
from ...models import Arm
from ...models.arm import pose_array
from ...models.maths.spatial import pose_from_seven
from ...scenarios import World
from ...scenarios.props import placed
from ...sim import Backend, ScenePlan, SceneRun, execute_scene
from ...sim.loop import Loop
from ...sim.loop.backend import Q
from ...sim.scene.steering import Steering
from .hands import Hands, starting_scene
from .task import PERIOD, GoalTask

_NOTE = (
    "A policy steers this run, so no rehearsal covers its moves. They are kept to the task's box, to 5 mm on each axis "
    "in a tenth of a second, to the joints' limits, and to about a third of the speed of the dVRK's own moves."
)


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
    steering = Steering(plan, seconds, PERIOD, _NOTE, np.asarray(setup.bounds, float))
    hands, base, loose = Hands(task, setup, steering.fingers), plan.file.arms[0].pose, plan.world.loose

    def poses(loop: Loop | None) -> dict[str, Array]:
        if objects:
            return _poses_from(objects, plan.world)
        log = loop.signals(slice(loop.count - 1, None)) if loop and loose else {}
        return {prop.name: base @ pose_from_seven(log[prop.signal][0]) if log else prop.pose for prop in loose}

    def act(loop: Loop) -> None:
        if steering.due(loop):
            seen = hands.seen([each.rows[each.count - 1, Q] for each in (loop, *loop.others)], poses(loop))
            steering.go(loop, hands.goals(policy(hands.observation(seen))))

    # Once before anything moves: to find a fault in the policy, and since a first call is often slow.
    starts = [fingers.q for fingers in steering.fingers.values()]
    Hands(task, setup, steering.fingers).goals(policy(hands.observation(hands.seen(starts, poses(None)))))
    return steering.with_the_motion(execute_scene(steering.plan, backends, [act]))


def _poses_from(objects: Callable[[], Mapping[str, ArrayLike]], world: World) -> dict[str, Array]:
    """Ask the user's function for the 4x4 pose of each loose object of the `world`."""
    given = {name: pose_array(pose) for name, pose in objects().items()}
    if missing := [prop.name for prop in world.loose if prop.name not in given]:
        raise InputError(f"`objects` gave no pose for {', '.join(missing)}.")
    return given
