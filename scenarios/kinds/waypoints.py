"""Moves from pose to pose with a stop at each, as in Eubel et al. (2021)."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.schema import FromArray, Positive, Triple
from ...models import POINTING_DOWN
from ...models.maths.spatial import angle_between, make_pose, rotation_from_degrees
from ..base import TipScenario
from ..planning import interpolation
from ..planning.motion import TipMotion
from ..planning.timing import QUINTIC_PEAK, QUINTIC_PEAK_ACCELERATION, Lspb, TimeLaw, TimingName, time_law

_PEAKS = {"cubic": (1.5, 6.0), "quintic": (QUINTIC_PEAK, QUINTIC_PEAK_ACCELERATION)}
"""Of ds and dds, over unit time and distance."""


class PoseMoves(TipScenario):
    """Each move is as quick as these limits allow; they are SI, and the defaults are Eubel et al.'s."""

    speed: Positive = 0.005
    acceleration: Positive = 0.01
    turn_speed: Positive = math.pi / 12
    turn_acceleration: Positive = math.pi / 6
    timing: TimingName = "lspb"
    interpolation: Literal["decoupled", "screw"] = "decoupled"

    @abstractmethod
    def poses(self) -> Array: ...

    def natural_duration(self) -> float:
        if not (duration := sum(law.duration for _, _, law in self._moves())):
            raise InputError("All the waypoints are the same pose, so there is no motion.")
        return duration

    def tip_motion(self, t: Array) -> TipMotion:
        interpolate = interpolation.screw if self.interpolation == "screw" else interpolation.decoupled
        return interpolation.in_turn(list(self._moves()), interpolate, t)

    def _moves(self) -> Iterator[tuple[Array, Array, TimeLaw]]:
        for start, end in pairwise(self.poses()):
            length = float(np.linalg.norm(end[:3, 3] - start[:3, 3]))
            angle = float(angle_between(start[:3, :3], end[:3, :3]))
            if length + angle < 1e-9:
                continue
            per_speed = max(length / self.speed, angle / self.turn_speed)
            per_acceleration = max(length / self.acceleration, angle / self.turn_acceleration)
            if self.timing == "lspb":
                yield start, end, Lspb.fastest(1.0, 1 / per_speed, 1 / per_acceleration)
            else:
                ds, dds = _PEAKS[self.timing]
                yield start, end, time_law(self.timing, max(ds * per_speed, math.sqrt(dds * per_acceleration)))


class Waypoints(PoseMoves):
    """Moves through `points` in turn, with a stop at each."""

    kind = "waypoints"
    points: Annotated[tuple[Triple, ...], FromArray, Field(min_length=2)]
    tilts: Annotated[tuple[Triple, ...], FromArray] = ()
    """For each point, degrees about the fixed x, y and z that turn the tool away from pointing down."""
    speed: Positive = 0.02
    acceleration: Positive = 0.04

    @model_validator(mode="after")
    def _one_tilt_each(self) -> Self:
        if self.tilts and len(self.tilts) != len(self.points):
            raise ValueError(f"tilts has {len(self.tilts)} entries, and points has {len(self.points)}")
        return self

    def corners(self) -> Array:
        return np.array(self.points)

    def poses(self) -> Array:
        """(n, 4, 4): the pose at each point."""
        tilts = np.array([rotation_from_degrees(tilt) for tilt in self.tilts or [(0, 0, 0)]])
        return make_pose(tilts @ POINTING_DOWN, self.points)
