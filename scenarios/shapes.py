"""Curves drawn with the tool pointing down. The crown, circle and line are those of Jayaraju et al. (2021)."""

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
    """A curve over s from 0 to 1, run through with one time law."""

    seconds: ClassVar[float] = 10.0
    timing: TimingName = "quintic"

    @abstractmethod
    def curve(self, s: Array) -> Progress:
        """(n, 3) positions and their derivatives by s."""

    def natural_duration(self) -> float:
        return self.seconds

    def tip_motion(self, t: Array) -> TipMotion:
        progress = time_law(self.timing, self.seconds)(t)
        return TipMotion.translation(self.curve(progress.s).through(progress))


def _waves(center: Triple, amplitude: Triple, sweep: Triple, phase: Triple, s: Array) -> Progress:
    """center + amplitude sin(sweep s + phase), axis by axis."""
    angle = np.outer(s, sweep) + phase
    sine, cosine = np.sin(angle) * amplitude, np.cos(angle) * amplitude
    return Progress(sine + center, cosine * sweep, -np.square(sweep) * sine)


class Crown(Curve):
    """x = radius sin u, y = radius cos u, z = height sin(peaks u) - depth, for u from -pi to pi."""

    kind, seconds = "crown", 20.0
    radius: Positive = 0.1
    height: float = 0.05
    depth: float = 0.13
    """The source's 0.1 needs 58.7 degrees of pitch, and the real arm has 53."""
    peaks: int = 3

    def curve(self, s: Array) -> Progress:
        sweep = (math.tau, math.tau, self.peaks * math.tau)
        phase = (-math.pi, -math.pi / 2, -self.peaks * math.pi)
        return _waves((0, 0, -self.depth), (self.radius, self.radius, self.height), sweep, phase, s)


class Arc(Curve):
    """Part of a level circle; angles are in degrees from the x axis. Tilt it with `placement`."""

    kind, seconds = "arc", 5.0
    center: Triple = (0.0, 0.0, -0.12)
    radius: Positive = 0.05
    start_angle: float = 0.0
    sweep: float = 120.0

    def curve(self, s: Array) -> Progress:
        start, sweep = math.radians(self.start_angle), math.radians(self.sweep)
        return _waves(self.center, (self.radius, self.radius, 0), (sweep, sweep, 0), (start + math.pi / 2, start, 0), s)


class Circle(Arc):
    """A whole level circle."""

    kind, seconds = "circle", 10.0
    center: Triple = (0.0, 0.0, -0.05)
    start_angle: float = -180.0
    sweep: float = 360.0


class Line(Curve):
    """A straight line from `start` to `end`."""

    kind, seconds = "line", 5.0
    start: Triple = (-0.04, -0.01, -0.08)
    end: Triple = (-0.04, 0.06, -0.08)

    def curve(self, s: Array) -> Progress:
        step = np.tile(np.subtract(self.end, self.start), (len(s), 1))
        return Progress(self.start + s[:, None] * step, step, np.zeros_like(step))
