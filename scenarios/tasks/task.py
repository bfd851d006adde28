"""What the tasks share: a seed, a place, and a script of stops. The script is blind, and never tries again."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.schema import FromArray, NonNegative, Triple
from ...models import POINTING_DOWN, Arm
from ...models.geometry import FINGERTIPS
from ...models.maths.spatial import angle_between, make_pose, rotation_from_degrees
from ...models.urdf.mjcf_writer import FINGER_FRICTION
from ..base import Scenario, joints_with_standard_tip
from ..planning.interpolation import decoupled, in_turn
from ..planning.placement import Placement
from ..planning.timing import Polynomial, Progress, stopping_at
from ..props import Placed, Prop, placed
from ..world import World

OPEN, SHUT = math.radians(45), math.radians(-5)
"""Commands for the jaw. `SHUT` is beyond where the fingers meet, and so grips anything; `kit` has gentler ones."""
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


def with_least_roll(hold: Array, base: Array | None = None) -> Array:
    """The same hold with the fingers swapped, if that keeps the roll of an arm at `base` nearer to zero."""
    forward = hold[0, 0] if base is None else hold[:3, 0] @ base[:3, 0]
    return np.asarray(hold @ np.diag([-1.0, -1.0, 1.0, 1.0]) if forward < 0 else hold)


def move_times(stops: Sequence[Stop]) -> Array:
    """Seconds from each stop to the next."""
    holds, _, least = map(np.array, zip(*stops, strict=True))
    moving = np.linalg.norm(np.diff(holds[:, :3, 3], axis=0), axis=1) / _SPEED
    turning = angle_between(holds[1:, :3, :3], holds[:-1, :3, :3]) / _TURN_SPEED
    return np.asarray(np.max([least[1:], moving, turning], axis=0))


class _Scripted(Scenario):
    usual_arm = "identified"

    @abstractmethod
    def stops(self) -> list[Stop]:
        """The first is where the arm starts."""

    def natural_duration(self) -> float:
        return float(move_times(self.stops()).sum())

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        holds, jaw, _ = map(np.array, zip(*(stops := self.stops()), strict=True))
        poses, seconds = tip_at(holds), move_times(stops)
        moves = list(zip(poses, poses[1:], map(Polynomial, seconds), strict=False))
        joints = joints_with_standard_tip(self, arm, t, in_turn(moves, decoupled, t))
        return Progress(
            *map(np.column_stack, zip(joints, stopping_at(np.r_[0, seconds.cumsum()], jaw, t), strict=True))
        )


class Script(_Scripted):
    """Stops that are written out."""

    kind = "script"
    rows: Annotated[tuple[Annotated[tuple[float, ...], Field(min_length=8, max_length=8)], ...], FromArray] = Field(
        min_length=2
    )
    """The fingertips' x, y and z; degrees from pointing down, about the fixed axes; the jaw; the least seconds."""

    @classmethod
    def of(cls, stops: Sequence[Stop]) -> Self:
        """From a list of stops."""
        return cls(rows=np.array([np.r_[*placed(stop.hold).values(), stop.jaw, stop.seconds] for stop in stops]))

    def stops(self) -> list[Stop]:
        return [Stop(Placed(center=row[:3], rotation=row[3:6]).pose, row[6], max(row[7], 0.01)) for row in self.rows]


class Task(_Scripted):
    """Subclass this, and write `objects` and `stops`."""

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

    def corners(self) -> Array:
        """The points, before `placement`, that a user can touch to place it."""
        raise InputError(f"A {self.kind} has no corners to place it by.")

    @property
    def top(self) -> Array:
        """The pose of the board or the pad, as it is placed."""
        return make_pose(rotation_from_degrees(self.placement.rotation), self.placement.move(np.array(self.center)))

    def own_world(self) -> World:
        return World(objects=self.objects(), finger_friction=self.friction)
