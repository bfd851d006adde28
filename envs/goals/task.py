"""What a task is: a small class that lays an episode out, observes it and judges it. Poses are in the scene's frame."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...scenarios import Psm, SceneFile, World
from ...scenarios.tasks.task import SHUT

PERIOD, STRIDE, TURN = 0.1, 0.005, 15.0
"""An action lasts so many seconds. At its largest it moves the fingertips so many metres on each axis, and degrees."""
ONE_ARM = SceneFile(arms=[Psm(name="PSM1")])
"""Its base is the scene's frame."""


class Setup(NamedTuple):
    """One episode."""

    world: World
    goal: Array
    starts: Array
    """For each arm, where its fingertips start."""
    bounds: Array
    """(arms, 2, 3): the box that each arm's fingertips may be sent about in."""
    scene: SceneFile = ONE_ARM
    closed_jaw: float = SHUT
    """Radians: the furthest shut that the jaw is sent, which sets how hard it grips."""


class Seen(NamedTuple):
    """What is known at one moment. Each array has a row for each arm."""

    setup: Setup
    holds: Array
    """The 4x4 poses that the fingers have been sent to, with z up and x across the jaw."""
    grips: Array
    """The jaw's last action, from -1 for shut to 1 for open."""
    fingertips: Array
    jaws: Array
    """Those two are as the encoders have them."""
    true_fingertips: Array
    objects: dict[str, Array]


class GoalTask(ABC):
    """Subclass this, and write `lay_out` and `achieved`. For an oracle, write that too."""

    tolerance = 0.003

    @abstractmethod
    def lay_out(self, seed: int) -> Setup:
        """The episode with this seed."""

    @abstractmethod
    def achieved(self, seen: Seen) -> Array:
        """What is held against the goal."""

    def observe(self, seen: Seen) -> Array:
        """What a policy gets, beyond the arms' own state."""
        return np.empty(0)

    def is_reached(self, achieved: Array, goal: Array) -> Any:
        """For one pair or for rows of them, by those alone: so that hindsight replay can ask."""
        return np.linalg.norm(achieved - goal, axis=-1) <= self.tolerance

    def oracle(self, seen: Seen) -> Array:
        """An action that does the task."""
        raise NotImplementedError(f"{type(self).__name__} has no oracle.")


def heading(pose: Array) -> float:
    """Degrees about z."""
    return math.degrees(math.atan2(pose[1, 0], pose[0, 0]))


def toward(way: Array, grip: float, turn: float = 0.0) -> Array:
    """One arm's action, for a `way` in metres and a `turn` in degrees. A long way keeps its direction."""
    return np.array([*way / max(STRIDE, abs(way).max()), min(1.0, max(-1.0, turn / TURN)), grip])
