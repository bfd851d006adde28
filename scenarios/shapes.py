"""Curves that the tip draws with the tool pointing down.

The crown, the circle and the line are those of Jayaraju et al. (2021).
"""

import math
from abc import abstractmethod
from typing import ClassVar

import numpy as np

from ..common.arrays import Array
from ..common.schema import Positive, Triple
from .base import TipScenario
from .planning.motion import TipMotion
from .planning.timing import Progress, TimingName, time_law


class Curve(TipScenario):
    """A curve that the tip follows from one end to the other, with the tool pointing down.

    A subclass writes `curve`, which gives the shape, and may set `seconds`. The motion starts and ends at rest.
    """

    seconds: ClassVar[float] = 10.0
    """The time in seconds that this kind of curve takes, unless `duration` is set."""
    timing: TimingName = "quintic"
    """The time law along the curve: a "cubic" or "quintic" polynomial, or "lspb" for a trapezoidal speed profile."""

    @abstractmethod
    def curve(self, s: Array) -> Progress:
        """Return points of the curve, with their derivatives by the path parameter.

        Args:
            s: The (n,) values of the path parameter, from 0 at the start to 1 at the end.

        Returns:
            The tip's (n, 3) positions in m in the base frame, and their first and second derivatives by `s`. Nothing
                checks that the derivatives match the positions.
        """

    def natural_duration(self) -> float:
        """Return `seconds`, the time that the curve takes unless `duration` is set."""
        return self.seconds

    def tip_motion(self, t: Array) -> TipMotion:
        """Return the motion of the tip along the curve, before `placement` is applied.

        Args:
            t: The (n,) times in seconds, from 0 to `seconds`.

        Returns:
            The tip's poses, velocities and accelerations in the base frame.
        """
        progress = time_law(self.timing, self.seconds)(t)
        return TipMotion.translation(self.curve(progress.s).through(progress))


def _sinusoids(center: Triple, amplitude: Triple, sweep: Triple, phase: Triple, s: Array) -> Progress:
    """Return `center + amplitude * sin(sweep * s + phase)` for each axis, with its derivatives by `s`."""
    angle = np.outer(s, sweep) + phase
    sine, cosine = np.sin(angle) * amplitude, np.cos(angle) * amplitude
    return Progress(sine + center, cosine * sweep, -np.square(sweep) * sine)


class Crown(Curve):
    """A ring about the base frame's z axis that rises and falls like the rim of a crown.

    For u from -pi to pi, the tip is at `x = radius * sin(u)`, `y = radius * cos(u)` and `z = height * sin(peaks * u) -
    depth`.
    """

    kind = "crown"
    seconds = 20.0
    radius: Positive = 0.1
    """The radius of the ring, in m."""
    height: float = 0.05
    """The amplitude with which the ring rises and falls, in m."""
    depth: float = 0.13
    """The distance, in m, of the crown-shaped path's mean height below the arm's remote centre of motion (RCM).

    Jayaraju et al. (2021) use 0.1 m. That needs 58.7 degrees at the pitch joint, and the real arm has only 53 degrees.
    """
    peaks: int = 3
    """The number of peaks around the ring."""

    def curve(self, s: Array) -> Progress:
        """Return points of the crown, with their derivatives by the path parameter.

        Args:
            s: The (n,) values of the path parameter, from 0 to 1 for once around.

        Returns:
            The (n, 3) positions in m in the base frame, and their first and second derivatives by `s`.
        """
        sweep = (math.tau, math.tau, self.peaks * math.tau)
        phase = (-math.pi, -math.pi / 2, -self.peaks * math.pi)
        return _sinusoids((0, 0, -self.depth), (self.radius, self.radius, self.height), sweep, phase, s)


class Arc(Curve):
    """An arc of a circle that is parallel to the base frame's xy plane. Use `placement` to tilt it."""

    kind = "arc"
    seconds = 5.0
    center: Triple = (0.0, 0.0, -0.12)
    """The centre of the circle, in m in the base frame."""
    radius: Positive = 0.05
    """The radius of the circle, in m."""
    start_angle: float = 0.0
    """The angle at which the arc starts, in degrees from the +x axis toward the +y axis."""
    sweep: float = 120.0
    """The angle that the arc covers, in degrees. A positive angle runs anticlockwise, seen from above."""

    def curve(self, s: Array) -> Progress:
        """Return points of the arc, with their derivatives by the path parameter.

        Args:
            s: The (n,) values of the path parameter, from 0 at `start_angle` to 1 at the end of the `sweep`.

        Returns:
            The (n, 3) positions in m in the base frame, and their first and second derivatives by `s`.
        """
        start, sweep = math.radians(self.start_angle), math.radians(self.sweep)
        return _sinusoids(
            self.center, (self.radius, self.radius, 0), (sweep, sweep, 0), (start + math.pi / 2, start, 0), s
        )


class Circle(Arc):
    """A whole circle that is parallel to the base frame's xy plane."""

    kind = "circle"
    seconds = 10.0
    center: Triple = (0.0, 0.0, -0.05)
    """The centre of the circle, in m in the base frame."""
    start_angle: float = -180.0
    """The angle at which the tip starts, in degrees from the +x axis toward the +y axis."""
    sweep: float = 360.0
    """The angle that the tip travels, in degrees. A positive angle runs anticlockwise, seen from above."""


class Line(Curve):
    """A straight line of the tip from `start` to `end`, with the tool pointing down."""

    kind = "line"
    seconds = 5.0
    start: Triple = (-0.04, -0.01, -0.08)
    """The tip's first position, in m in the base frame."""
    end: Triple = (-0.04, 0.06, -0.08)
    """The tip's last position, in m in the base frame."""

    def curve(self, s: Array) -> Progress:
        """Return points of the line, with their derivatives by the path parameter.

        Args:
            s: The (n,) values of the path parameter, from 0 at `start` to 1 at `end`.

        Returns:
            The (n, 3) positions in m in the base frame, and their first and second derivatives by `s`.
        """
        step = np.tile(np.subtract(self.end, self.start), (len(s), 1))
        return Progress(self.start + s[:, None] * step, step, np.zeros_like(step))
