"""Scenarios that move the tip from pose to pose and stop at each, as in Eubel et al. (2021)."""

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
"""The peak speed and peak acceleration of each polynomial time law, for a unit distance in a unit time."""


class PoseMoves(TipScenario):
    """A scenario that moves the tip through a list of poses, and comes to rest at each.

    Each move is as quick as `speed`, `acceleration`, `turn_speed` and `turn_acceleration` allow. This class takes the
    defaults of those limits from Eubel et al. (2021). A subclass must implement `poses`.
    """

    speed: Positive = 0.005
    """The tip's peak speed in a move, in m/s."""
    acceleration: Positive = 0.01
    """The tip's peak acceleration in a move, in m/s^2."""
    turn_speed: Positive = math.pi / 12
    """The tip's peak angular speed in a move, in rad/s."""
    turn_acceleration: Positive = math.pi / 6
    """The tip's peak angular acceleration in a move, in rad/s^2."""
    timing: TimingName = "lspb"
    """The time law of each move: a "cubic" or "quintic" polynomial, or "lspb" for a trapezoidal speed profile."""
    interpolation: Literal["decoupled", "screw"] = "decoupled"
    """The path of the tip from one pose to the next: "decoupled" or "screw".

    "decoupled" moves along a straight line while it takes the shortest rotation. "screw" rotates about one fixed axis
    while it slides along that axis, so that the tip follows a helix. The timing is computed for the straight line in
    both cases, so on the longer helix the tip can exceed `speed` and `acceleration`.
    """

    @abstractmethod
    def poses(self) -> Array:
        """Return the (n, 4, 4) poses at which the tip stops, in the arm's base frame.

        The scenario's `placement`, which shifts, rotates and scales the whole path, is not yet applied to them.
        """

    def natural_duration(self) -> float:
        """Return the time in seconds that all the moves take together.

        Raises:
            InputError: All the poses are the same.
        """
        duration = sum(law.duration for _, _, law in self._moves())
        if not duration:
            raise InputError(
                "All the waypoints are the same pose, so there is no motion. "
                "Give at least two waypoints that differ in position or in orientation."
            )
        return duration

    def tip_motion(self, t: Array) -> TipMotion:
        """Return the motion of the tip through its poses, before `placement` is applied.

        Args:
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The tip's poses, velocities and accelerations in the base frame.
        """
        interpolate = interpolation.screw if self.interpolation == "screw" else interpolation.decoupled
        return interpolation.chain_moves(list(self._moves()), interpolate, t)

    def _moves(self) -> Iterator[tuple[Array, Array, TimeLaw]]:
        """Yield the start pose, the end pose and the timing of each move of the tip from one pose to the next.

        The timing is a function from seconds to the fraction of the move that is done. Two equal poses in a row make no
        move.
        """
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
    """A scenario that moves the tip through `points` in turn, and comes to rest at each."""

    kind = "waypoints"
    points: Annotated[tuple[Triple, ...], FromArray, Field(min_length=2)]
    """Two or more positions (x, y, z) of the tip, in m in the base frame."""
    tilts: Annotated[tuple[Triple, ...], FromArray] = ()
    """The tool's rotation away from pointing down at each point. If this is empty, the tool points down throughout.

    Each is three angles in degrees, about the base frame's fixed x, then y, then z axis.
    """
    speed: Positive = 0.02
    """The tip's peak speed in a move, in m/s."""
    acceleration: Positive = 0.04
    """The tip's peak acceleration in a move, in m/s^2."""

    @model_validator(mode="after")
    def _check_tilts(self) -> Self:
        if self.tilts and len(self.tilts) != len(self.points):
            raise ValueError(
                f"tilts has {len(self.tilts)} entries, and points has {len(self.points)}; give one tilt for "
                "each point. "
                "A tilt is three angles in degrees that rotate the tool away from pointing down"
            )
        return self

    def corners(self) -> Array:
        """Return `points` as an (n, 3) array in m, to serve as landmarks for `psmlab place`.

        A user touches the landmarks with the real tool's tip, and the path is then moved to match the touched
        positions.
        """
        return np.array(self.points)

    def poses(self) -> Array:
        """Return the (n, 4, 4) poses at which the tip stops, in the arm's base frame, made from `points` and `tilts`.

        The scenario's `placement`, which shifts, rotates and scales the whole path, is not yet applied to them.
        """
        tilts = np.array([rotation_from_degrees(tilt) for tilt in self.tilts or [(0, 0, 0)]])
        return make_pose(tilts @ POINTING_DOWN, self.points)
