"""Motions given in joint space: point to point, a sweep of one joint, and a Fourier series."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ...common.arrays import Array
from ...common.schema import FromArray, Positive, Seven
from ...models import JOINT_NAMES, Arm
from ...models.geometry import HOME
from ..base import Scenario
from ..planning.timing import Polynomial, Progress, TimingName, eased_clock, time_law

JointName = Literal["yaw", "pitch", "insertion", "roll", "wrist_pitch", "wrist_yaw", "jaw"]
Joints = Annotated[
    tuple[float, ...], FromArray, Field(min_length=6, max_length=7), AfterValidator(lambda q: (*q, 0.0)[:7])
]
"""Seven joints; the jaw may be left out, and is then zero."""


class PointToPoint(Scenario):
    """Every joint from `start` to `end`, with the given velocities there."""

    kind = "point-to-point"
    start: Joints = HOME
    end: Joints = (0.5, -0.3, 0.18, 1.0, 0.5, -0.4, 0.5)
    start_velocity: Joints = (0.0,) * 7
    end_velocity: Joints = (0.0,) * 7
    timing: TimingName = "quintic"

    def natural_duration(self) -> float:
        return self.duration or 3.0  # never stretched, so that the end velocities hold as given

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        ends = zip(np.subtract(self.end, self.start), self.start_velocity, self.end_velocity, strict=True)
        s, ds, dds = np.stack([time_law(self.timing, self.natural_duration(), *joint)(t) for joint in ends], axis=-1)
        return Progress(self.start + s, ds, dds)


class Sweep(Scenario):
    """One joint goes as start + coefficient t^3, as in Patel et al., and the others hold still. It ends in motion."""

    kind = "sweep"
    joint: JointName = "yaw"
    start: Joints = HOME
    coefficient: float | None = None
    """By default 1 rad/s^3, or 0.1 m/s^3 for the insertion."""

    def natural_duration(self) -> float:
        return self.duration or 0.9

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        usual = 0.1 if self.joint == "insertion" else 1.0
        direction = np.eye(7)[JOINT_NAMES.index(self.joint)] * (usual if self.coefficient is None else self.coefficient)
        s, ds, dds = (np.outer(power, direction) for power in (t**3, 3 * t**2, 6 * t))
        return Progress(self.start + s, ds, dds)


class Fourier(Scenario):
    """q = center + sum_k (sine_k sin k w u + cosine_k cos k w u), with w = 2 pi / period: what `excite` writes.

    The clock u eases from rest to real time over `ramp` seconds, and back at the end. So the motion starts and ends
    at rest, and never leaves the positions or exceeds the speeds of the series itself.
    """

    kind = "fourier"
    center: Seven
    sine: Annotated[tuple[Seven, ...], FromArray, Field(min_length=1)]
    cosine: Annotated[tuple[Seven, ...], FromArray]
    period: Positive = 10.0
    cycles: int = Field(default=3, ge=1)
    ramp: Positive = 2.0

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.sine) != len(self.cosine):
            raise ValueError("sine and cosine must have the same number of harmonics")
        if self.ramp > self.period * self.cycles:
            raise ValueError("ramp must be shorter than the motion")
        return self

    def natural_duration(self) -> float:
        return self.period * self.cycles + self.ramp

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        ease = Polynomial(self.ramp, self.ramp / 2, 0.0, 1.0)
        clock = eased_clock(t, self.natural_duration(), ease)
        basis = fourier_basis(clock.s, self.period, len(self.sine))
        s, ds, dds = (part @ np.vstack([self.sine, self.cosine]) for part in basis)
        return Progress(self.center + s, ds, dds).through(clock)


def fourier_basis(u: Array, period: float, harmonics: int) -> Progress:
    """(n, 2 harmonics): the sines and then the cosines, with their derivatives."""
    rates = np.tile(np.arange(1, harmonics + 1), 2) * math.tau / period
    angle = np.outer(u, rates) + np.repeat([0, math.pi / 2], harmonics)
    return Progress(np.sin(angle), rates * np.cos(angle), -(rates**2) * np.sin(angle))
