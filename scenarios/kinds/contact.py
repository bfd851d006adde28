"""Contact scenarios, which bring their own surface: palpating a phantom, and wiping a plane."""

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
from ..planning.relax import true_intervals
from ..planning.timing import Progress, quintic_moves
from ..world import Surface, World

_TISSUE = {"exponent": 1.5, "damping": 5.0}
"""The `Surface` settings that make a contact behave like soft tissue, apart from its stiffness."""


class _Touching(Scenario):
    """A scenario that moves the fingertips, pointing down, between waypoints above and below a level surface."""

    needs_instrument = True
    center: Triple = (0.0, 0.0, -0.14)
    """The middle of the top of the level surface that the fingertips press on, in m in the arm's base frame."""
    depth: Positive
    """The depth below the surface to which the fingertips are commanded, in m.

    They sink in less than this, because the contact force deflects the arm and its controller.
    """
    clearance: Positive = 0.002
    """The height above the surface at which the fingertips start and end, in m."""

    @abstractmethod
    def waypoints(self) -> tuple[Array, Array]:
        """Return the waypoints' (n,) times in seconds, and their (n, 3) fingertip positions in m from `center`."""

    def natural_duration(self) -> float:
        """Return the time of the last waypoint, in seconds."""
        return float(self.waypoints()[0][-1])

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint motion that takes the fingertips through the waypoints, with a stop at each.

        Args:
            arm: The model of the arm, for the inverse kinematics.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The (n, 6) positions, velocities and accelerations of all joints but the jaw, in SI units.

        Raises:
            LimitError: A point of the path is out of reach or too near the RCM.
        """
        times, points = self.waypoints()
        tips = points + self.center + (0, 0, FINGERTIPS)
        motion = TipMotion.translation(Progress(*np.stack([quintic_moves(times, x, t) for x in tips.T], axis=-1)))
        return joints_with_standard_tip(self, arm, t, motion)


class Palpate(_Touching):
    """A scenario that presses each point of a square grid on a soft phantom, in which a stiffer lump is hidden."""

    kind = "palpate"
    grid: Annotated[int, Field(ge=2, le=30)] = 5
    """The number of points along each side of the square grid of points at which the fingertips press the tissue."""
    spacing: Positive = 0.008
    """The distance between neighbouring points of the square grid at which the fingertips press the tissue, in m."""
    depth: Positive = 0.006
    """The depth below the phantom's surface to which the fingertips are commanded in each press, in m.

    They sink in less than this, because the contact force deflects the arm and its controller.
    """
    dwell: Positive = 0.4
    """The time that the fingertips stay at the bottom of each press, in seconds."""
    stiffness: Positive = 5000.0
    """The contact stiffness of the phantom's tissue, in N/m^1.5."""
    lump: Annotated[tuple[float, float], FromArray] = (0.007, -0.01)
    """The x and y of the centre of the stiff lump that is hidden in the tissue, in m from the middle of the tissue."""
    lump_radius: Positive = 0.015
    """The radius of the spherical lump, in m."""
    lump_depth: NonNegative = 0.0005
    """The distance from the phantom's surface down to the top of the lump, in m."""
    lump_stiffness: NonNegative = 30_000.0
    """The contact stiffness that the lump adds to the tissue's, in N/m^1.5. Zero leaves the lump out."""

    @property
    def points(self) -> Array:
        """The (n, 2) x and y of the points at which the tissue is pressed, in order, in m from the tissue's middle.

        The points form a square grid, whose rows are visited in alternating directions.
        """
        line = self.spacing * (np.arange(self.grid) - (self.grid - 1) / 2)
        return np.array([(x, y) for row, y in enumerate(line) for x in line[:: (-1) ** row]])

    def waypoints(self) -> tuple[Array, Array]:
        """Return the waypoints' (n,) times in seconds, and their (n, 3) fingertip positions in m from `center`.

        Each press has four waypoints: above the point, at the bottom before and after the dwell, and above it again.
        """
        heights = (self.clearance, -self.depth, -self.depth, self.clearance)
        press_time, travel_time = (
            max(0.3, distance / 0.02) for distance in (self.clearance + self.depth, self.spacing)
        )
        times = np.cumsum(np.tile([travel_time, press_time, self.dwell, press_time], len(self.points))) - travel_time
        return times, np.array([(*point, z) for point in self.points for z in heights])

    def presses(self) -> Array:
        """Return the (n, 2) times at which the fingertips reach and leave the bottom of each press into the tissue.

        The times are in seconds from the start of a run.

        Raises:
            InputError: `fastest` is set, so that the times depend on the arm. Use `presses_along` instead.
        """
        if self.fastest:
            raise InputError(
                "`presses` cannot be used when `fastest` is set, because the times of the presses then depend on the "
                "arm. Use `presses_along` instead. "
                "That method of `Palpate` finds when the tissue was pressed from a run's times and joint "
                "positions."
            )
        return np.asarray(self.waypoints()[0].reshape(-1, 4)[:, 1:3] * self.total_duration() / self.natural_duration())

    def presses_along(self, arm: Arm, t: Array, q: Array) -> Array:
        """Return when the fingertips reached and left the bottom of each press into the tissue that a run has finished.

        The stay at the bottom is called the dwell. Unlike the method `presses`, this works for a run with `--fastest`
        too.

        Args:
            arm: The model of the arm.
            t: The (n,) times of the run, in seconds.
            q: The (n, 7) joint positions of the run's path, in rad (m for the insertion).

        Returns:
            The (m, 2) times at which each finished dwell begins and ends, in seconds.
        """
        if not self.fastest:
            return np.asarray(self.presses()[self.presses()[:, 1] <= t[-1]])
        at_the_bottom = arm.fingertips(q)[:, 2] < self.center[2] - self.depth + 1e-6
        return np.array([press for press in true_intervals(t, at_the_bottom) if press[1] < t[-1]]).reshape(-1, 2)

    def own_world(self) -> World:
        """Return a world with the phantom (artificial tissue) as a soft box, and its hidden lump as a sphere inside it.

        The lump is left out if `lump_stiffness` is zero.
        """
        width = (self.grid + 2) * self.spacing
        thickness = max(2 * self.lump_radius + 2 * self.lump_depth, 3 * self.depth)
        middle = np.add(self.center, (0, 0, -thickness / 2))
        size = (width, width, thickness)
        surfaces = [Surface(shape="box", center=middle, size=size, stiffness=self.stiffness, friction=0.1, **_TISSUE)]
        if self.lump_stiffness:
            middle = np.add(self.center, (*self.lump, -self.lump_depth - self.lump_radius))
            lump = {"radius": self.lump_radius, "stiffness": self.lump_stiffness}
            surfaces.append(Surface(shape="sphere", center=middle, **lump, **_TISSUE))
        return World(surfaces=surfaces)


class Wipe(_Touching):
    """A scenario that comes down on a hard plane, slides along x and back, and lifts off."""

    kind = "wipe"
    length: Positive = 0.05
    """The distance that the fingertips slide along the plane, in m. They slide this far along x, and then back.

    The middle of the slide is at `center`.
    """
    depth: Positive = 0.002
    """The depth below the plane at which the fingertips are commanded to slide, in m.

    The hard plane keeps them from getting there. The resulting deflection of the arm and its controller produces the
    contact force.
    """
    stiffness: Positive = 1e5
    """The contact stiffness of the plane, in N/m."""
    friction: NonNegative = 0.3
    """The Coulomb friction coefficient of the plane."""

    def waypoints(self) -> tuple[Array, Array]:
        """Return the waypoints' (5,) times in seconds, and their (5, 3) fingertip positions in m from `center`."""
        end = self.length / 2
        slide_time = self.length / 0.0125
        x = (-end, -end, end, -end, -end)
        z = (self.clearance, -self.depth, -self.depth, -self.depth, self.clearance)
        return np.cumsum([0.0, 1.0, slide_time, slide_time, 1.0]), np.column_stack([x, np.zeros(5), z])

    def own_world(self) -> World:
        """Return a world with the level plane that is wiped."""
        return World(
            surfaces=[Surface(shape="plane", center=self.center, stiffness=self.stiffness, friction=self.friction)]
        )
