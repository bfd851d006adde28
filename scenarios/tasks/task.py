"""What the tasks share: a seed, a place, and a script of stops. The script is blind, and never tries again."""

import math
from abc import abstractmethod
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.schema import NonNegative, Triple
from ...models import POINTING_DOWN, Arm
from ...models.geometry import FINGERTIPS
from ...models.maths.spatial import angle_between, make_pose, rotation_from_degrees
from ...models.urdf.mjcf_writer import FINGER_FRICTION
from ..base import Scenario, joints_with_standard_tip
from ..planning.interpolation import decoupled, in_turn
from ..planning.placement import Placement
from ..planning.timing import Polynomial, Progress, stopping_at
from ..props import Prop
from ..world import World

OPEN, SHUT = math.radians(45), math.radians(-20)
"""The jaw is shut as the dVRK shuts it: by a command beyond where the fingers meet."""
_SPEED, _TURN_SPEED, _SHORTEST = 0.04, 1.0, 0.6  # the mean of a move, in m/s and rad/s; and seconds


class Stop(NamedTuple):
    """Where the script goes next, from rest to rest."""

    hold: Array
    """The fingertips' pose, with z back along the fingers and x across the jaw."""
    jaw: float
    seconds: float = _SHORTEST
    """At least: a long move takes longer."""


def tip_at(hold: Array) -> Array:
    """The standard tip's pose for a `Stop.hold`."""
    return np.asarray(hold @ make_pose(POINTING_DOWN, (0, 0, FINGERTIPS)))


def with_least_roll(hold: Array) -> Array:
    """The same hold with the fingers swapped, if that keeps the roll nearer to zero."""
    return np.asarray(hold @ np.diag([-1.0, -1.0, 1.0, 1.0]) if hold[0, 0] < 0 else hold)


class Task(Scenario):
    """Subclass this, and write `objects` and `stops`."""

    usual_arm = "identified"
    usual_force = 20.0  # a pick that misses or slips presses with up to 15 N, and is a result, not a reason to stop
    seed: Annotated[int, Field(ge=0)] = 0
    """Of the layout."""
    scatter: Annotated[float, Field(ge=0, le=1)] = 1.0
    """How much the seed shifts and turns the objects. At zero they lie square, as a person can lay them out."""
    friction: Annotated[NonNegative, Field(le=5)] = FINGER_FRICTION
    """The fingers'."""
    center: Triple = (0.0, 0.0, -0.18)
    """Of the top of the board or the pad. Under the RCM the wrist is nearly straight, with room to compensate."""
    placement: Placement = Field(default_factory=Placement)

    @model_validator(mode="after")
    def _at_true_scale(self) -> Self:
        if self.placement.scale != 1:
            raise ValueError("a task's objects keep their size, so its placement has no scale")
        return self

    @abstractmethod
    def objects(self) -> list[Prop]:
        """In the base frame; see `top`."""

    @abstractmethod
    def stops(self) -> list[Stop]:
        """The first is where the arm starts."""

    def corners(self) -> Array:
        """The points, before `placement`, that a user can touch to place it."""
        raise InputError(f"A {self.kind} has no corners to place it by.")

    @property
    def top(self) -> Array:
        """The pose of the board or the pad, as it is placed."""
        return make_pose(rotation_from_degrees(self.placement.rotation), self.placement.move(np.array(self.center)))

    def own_world(self) -> World:
        return World(objects=self.objects(), finger_friction=self.friction)

    def natural_duration(self) -> float:
        return float(self._timed()[0][-1])

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        when, poses, jaw = self._timed()
        moves = list(zip(poses, poses[1:], map(Polynomial, np.diff(when)), strict=False))
        joints = joints_with_standard_tip(self, arm, t, in_turn(moves, decoupled, t))
        return Progress(*map(np.column_stack, zip(joints, stopping_at(when, jaw, t), strict=True)))

    def _timed(self) -> tuple[Array, Array, Array]:
        holds, jaw, least = map(np.array, zip(*self.stops(), strict=True))
        moving = np.linalg.norm(np.diff(holds[:, :3, 3], axis=0), axis=1) / _SPEED
        turning = angle_between(holds[1:, :3, :3], holds[:-1, :3, :3]) / _TURN_SPEED
        return np.r_[0, np.max([least[1:], moving, turning], axis=0).cumsum()], tip_at(holds), jaw
