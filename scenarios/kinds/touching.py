"""Motions that bring something to touch: palpating a phantom, and wiping a surface."""

from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.schema import FromArray, NonNegative, Positive, Triple
from ...models import Arm
from ...models.geometry import FINGERTIPS
from ..base import Scenario, joints_with_standard_tip
from ..planning.motion import TipMotion
from ..planning.relax import stretches
from ..planning.timing import Progress, stopping_at
from ..world import Surface, World

_TISSUE = {"exponent": 1.5, "damping": 5.0}


class _Touching(Scenario):
    """The fingertips point down, and go from stop to stop about a level surface."""

    center: Triple = (0.0, 0.0, -0.14)
    """Of the surface."""
    depth: Positive
    """How far the path goes under the surface. The arm and its controller give way too, so the dent is shallower."""
    clearance: Positive = 0.002
    """How far over the surface it starts and ends."""

    @abstractmethod
    def stops(self) -> tuple[Array, Array]:
        """Times, and the fingertips from `center` at each."""

    def natural_duration(self) -> float:
        return float(self.stops()[0][-1])

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        when, points = self.stops()
        tips = points + self.center + (0, 0, FINGERTIPS)
        motion = TipMotion.translation(Progress(*np.stack([stopping_at(when, x, t) for x in tips.T], axis=-1)))
        return joints_with_standard_tip(self, arm, t, motion)


class Palpate(_Touching):
    """Presses each point of a square grid on a soft phantom, in which a stiffer lump is hidden."""

    kind = "palpate"
    grid: Annotated[int, Field(ge=2, le=30)] = 5
    """Points on a side."""
    spacing: Positive = 0.008
    depth: Positive = 0.006
    dwell: Positive = 0.4
    """Seconds at the bottom of each press."""
    stiffness: Positive = 5000.0
    """Of the tissue, in N/m^1.5."""
    lump: Annotated[tuple[float, float], FromArray] = (0.007, -0.01)
    """Its x and y, from `center`."""
    lump_radius: Positive = 0.015
    lump_depth: NonNegative = 0.0005
    """From the surface to its top."""
    lump_stiffness: NonNegative = 30_000.0
    """On top of the tissue's; zero for no lump."""

    @property
    def points(self) -> Array:
        """(n, 2): x and y of each press from `center`, row by row, there and back."""
        line = self.spacing * (np.arange(self.grid) - (self.grid - 1) / 2)
        return np.array([(x, y) for row, y in enumerate(line) for x in line[:: (-1) ** row]])

    def stops(self) -> tuple[Array, Array]:
        heights = (self.clearance, -self.depth, -self.depth, self.clearance)
        stroke, across = (max(0.3, distance / 0.02) for distance in (self.clearance + self.depth, self.spacing))
        when = np.cumsum(np.tile([across, stroke, self.dwell, stroke], len(self.points))) - across
        return when, np.array([(*point, z) for point in self.points for z in heights])

    def presses(self) -> Array:
        """(n, 2): when each dwell begins and ends, in a run."""
        if self.fastest:
            raise InputError("With `fastest`, the times of the presses depend on the arm: use `presses_along`.")
        return np.asarray(self.stops()[0].reshape(-1, 4)[:, 1:3] * self.total_duration() / self.natural_duration())

    def presses_along(self, arm: Arm, t: Array, q: Array) -> Array:
        """The `presses` that a run has finished, from its times and the (n, 7) joints of its path."""
        if not self.fastest:
            return np.asarray(self.presses()[self.presses()[:, 1] <= t[-1]])
        at_the_bottom = arm.fingertips(q)[:, 2] < self.center[2] - self.depth + 1e-6
        return np.array([press for press in stretches(t, at_the_bottom) if press[1] < t[-1]]).reshape(-1, 2)

    def own_world(self) -> World:
        width, thickness = (
            (self.grid + 2) * self.spacing,
            max(2 * self.lump_radius + 2 * self.lump_depth, 3 * self.depth),
        )
        middle, size = np.add(self.center, (0, 0, -thickness / 2)), (width, width, thickness)
        surfaces = [Surface(shape="box", center=middle, size=size, stiffness=self.stiffness, friction=0.1, **_TISSUE)]
        if self.lump_stiffness:
            middle = np.add(self.center, (*self.lump, -self.lump_depth - self.lump_radius))
            lump = {"radius": self.lump_radius, "stiffness": self.lump_stiffness}
            surfaces.append(Surface(shape="sphere", center=middle, **lump, **_TISSUE))
        return World(surfaces=surfaces)


class Wipe(_Touching):
    """Comes down on a hard plane, slides along x and back, and lifts off."""

    kind = "wipe"
    length: Positive = 0.05
    depth: Positive = 0.002
    stiffness: Positive = 1e5
    """N/m."""
    friction: NonNegative = 0.3

    def stops(self) -> tuple[Array, Array]:
        end, slide = self.length / 2, self.length / 0.0125
        x, z = (-end, -end, end, -end, -end), (self.clearance, *[-self.depth] * 3, self.clearance)
        return np.cumsum([0.0, 1.0, slide, slide, 1.0]), np.column_stack([x, np.zeros(5), z])

    def own_world(self) -> World:
        return World(
            surfaces=[Surface(shape="plane", center=self.center, stiffness=self.stiffness, friction=self.friction)]
        )
