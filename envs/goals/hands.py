"""Between a policy and the arms: what it sees, and where its action sends the fingers. The same on any arm."""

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
from ...scenarios.tasks.kit import at
from ...scenarios.tasks.task import OPEN
from ...sim.reference.fingers import Fingers
from .task import STRIDE, TURN, GoalTask, Seen, Setup, heading

_JAW_RANGE = (np.radians(-20), OPEN)
"""What the actions -1 and 1 ask of the jaw. It is never sent further shut than the task's `closed_jaw`."""

BOUND = 10.0


def starting_scene(setup: Setup, arm: Arm) -> SceneFile:
    """With the episode's world, and each arm pointing down at its start with the jaw open."""
    arms = []
    for psm, start in zip(setup.scene.arms, setup.starts, strict=True):
        fingers = Fingers(arm, psm.pose, np.array(HOME))
        arms.append(psm.replace(start=fingers.move(at(start, heading(psm.pose)), OPEN, math.inf), scenario=None))
    return setup.scene.replace(arms=arms, world=setup.scene.world.with_more(setup.world))


class Hands:
    def __init__(self, task: GoalTask, setup: Setup, fingers: Mapping[str, Fingers]) -> None:
        self._task, self.setup, self.fingers, self._grips = task, setup, fingers, np.ones(len(fingers))

    def goals(self, action: ArrayLike) -> dict[str, tuple[Array, float]]:
        """The hold and the jaw angle for each arm. The fingers point down."""
        if (action := finite_array(action, "The action")).shape != (5 * len(self.fingers),):
            raise InputError(f"The action must have shape ({5 * len(self.fingers)},); got {action.shape}.")
        rows, goals = action.reshape(-1, 5).clip(-1, 1), {}
        self._grips = rows[:, 4]
        for (name, fingers), (*way, turn, grip), box in zip(self.fingers.items(), rows, self.setup.bounds, strict=True):
            place = (fingers.hold[:3, 3] + STRIDE * np.array(way)).clip(*box)
            jaw = max(float(np.interp(grip, (-1, 1), _JAW_RANGE)), self.setup.closed_jaw)
            goals[name] = at(place, heading(fingers.hold) + TURN * turn), jaw
        return goals

    def seen(self, joints: list[Array], objects: dict[str, Array], true_fingertips: Array | None = None) -> Seen:
        """From each arm's measured joints. On a real arm the encoders' fingertips must do for the true ones."""
        fingers = self.fingers.values()
        measured = np.array([each.hold_at(q)[:3, 3] for each, q in zip(fingers, joints, strict=True)])
        holds, jaws = np.array([each.hold for each in fingers]), np.array(joints)[:, JAW]
        true = measured if true_fingertips is None else true_fingertips
        return Seen(self.setup, holds, self._grips, measured, jaws, true, objects)

    def observation(self, seen: Seen) -> dict[str, Any]:
        arms = np.column_stack([seen.fingertips, seen.holds[:, :2, 0], seen.jaws, seen.grips])
        parts = np.r_[arms.ravel(), self._task.observe(seen)], self._task.achieved(seen), self.setup.goal
        keys = ("observation", "achieved_goal", "desired_goal")
        return {key: part.clip(-BOUND, BOUND).astype(np.float32) for key, part in zip(keys, parts, strict=True)}
