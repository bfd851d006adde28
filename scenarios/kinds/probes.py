"""Motions that probe a control loop: a step, and a chirp."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...common.arrays import Array
from ...common.schema import NonNegative, Positive
from ...models import JOINT_NAMES, Arm
from ...models.geometry import HOME, SIZE
from ..base import Scenario
from ..planning.timing import Polynomial, Progress
from .joint_moves import JointName, Joints

_NUDGE = 2e-5  # seconds, for central differences
JointNames = Annotated[
    tuple[JointName, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    Field(min_length=1),
]
CHIRP_SIZES = np.array([0.006, 0.006, 0.0005, 0.05, 0.02, 0.02, 0.02])
"""rad or m. With these, the stock servo and the default gains stay well inside a real arm's effort limits."""


class Step(Scenario):
    """One joint's reference jumps by `size` at the time `at`, with no velocity or acceleration."""

    kind, fixed_timing = "step", True
    joint: JointName = "yaw"
    start: Joints = HOME
    size: float | None = None
    """By default 0.001 rad, or 0.1 mm: a large step asks more of the drives than the monitor allows."""
    at: NonNegative = 0.2

    @model_validator(mode="after")
    def _in_time(self) -> Self:
        if self.at >= self.natural_duration():
            raise ValueError(f"at, {self.at:g} s, must be before the end, {self.natural_duration():g} s")
        return self

    def natural_duration(self) -> float:
        return self.duration or self.at + 1.5

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        j, still = JOINT_NAMES.index(self.joint), np.zeros((len(t), 7))
        q = still + self.start
        q[t > self.at - 1e-9, j] += 0.001 * SIZE[j] if self.size is None else self.size
        return Progress(q, still, still)


class Chirp(Scenario):
    """Each joint in turn swings about `start`, at a frequency that rises from `low` to `high` hertz on a log scale.

    The swing grows from nothing and ends in nothing. Above `corner` it shrinks, so that its speed stays the same.
    """

    kind, fixed_timing = "chirp", True
    joint: JointNames = ("yaw",)
    start: Joints = HOME
    size: Positive | None = None
    """The amplitude at low frequencies; by default that in `CHIRP_SIZES`."""
    low: Positive = 0.5
    high: Positive = 15.0
    corner: Positive = 3.0
    feedforward: bool = True
    """Whether the reference carries its acceleration. Without it, the tracking shows the feedback loop alone."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.high <= self.low:
            raise ValueError(f"high, {self.high:g} Hz, must be above low, {self.low:g} Hz")
        return self

    def natural_duration(self) -> float:
        return self.duration or 12.0 * len(self.joint)  # never stretched, so that the frequencies hold as given

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        each, motion = self.natural_duration() / len(self.joint), np.zeros((3, len(t), 7))
        for turn, j in enumerate(map(JOINT_NAMES.index, self.joint)):
            now = (t >= turn * each) & (t <= (turn + 1) * each)
            before, swing, after = (self._swing(t[now] - turn * each + shift, each) for shift in (-_NUDGE, 0.0, _NUDGE))
            rates = (after - before) / (2 * _NUDGE), (after - 2 * swing + before) / _NUDGE**2 * self.feedforward
            motion[:, now, j] += (self.size or CHIRP_SIZES[j]) * np.array([swing, *rates])
        return Progress(self.start + motion[0], motion[1], motion[2])

    def _swing(self, t: Array, duration: float) -> Array:
        growth = math.log(self.high / self.low) / duration
        frequency = self.low * np.exp(growth * t)
        envelope = Polynomial(duration / 6, 1.0)(t).s * Polynomial(duration / 20, 1.0)(duration - t).s
        return np.asarray(
            envelope * np.sin(math.tau * (frequency - self.low) / growth) / np.hypot(1, frequency / self.corner)
        )
