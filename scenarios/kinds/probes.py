"""Test signals that probe a control loop: a step, and a chirp."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from ...common.arrays import Array
from ...common.schema import NonNegative, Positive
from ...models import Arm
from ...models.geometry import HOME
from ..base import Scenario
from ..planning.timing import Polynomial, Progress
from .joint_moves import JointName, Joints, with_defaults_for

_DIFFERENCE_STEP = 2e-5
"""The time step of the central differences that give a chirp's velocity and acceleration, in seconds."""
JointNames = Annotated[
    tuple[JointName, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    Field(min_length=1),
]
"""A field type for one or more joint names, which also accepts a single name."""
CHIRP_SIZES = {
    "PSM": (0.006, 0.006, 0.0005, 0.05, 0.02, 0.02, 0.02),
    "MTM": (0.006, 0.006, 0.006, 0.02, 0.04, 0.04, 0.06),
}
"""The default amplitude of a chirp (a sine sweep) for each kind of arm and each joint, in rad (m for the insertion).

They are small enough that the efforts stay well inside a real arm's limits, under the dVRK's own joint servo and under
psmlab's controllers with their default gains.
"""


class Step(Scenario):
    """A step input: one joint's reference jumps by `size` at the time `at`, with no velocity or acceleration."""

    kind = "step"
    fixed_timing = True
    joint: JointName = "yaw"
    """The name of the joint whose reference jumps."""
    start: Joints = HOME
    """The 7 joint positions before the step, in rad (m for the insertion)."""
    size: float | None = None
    """The size of the jump in the joint's reference, in rad (m for the insertion).

    None means 0.001 rad, or 0.1 mm for the insertion. The default is small because a large jump needs more motor effort
    than the safety monitor allows.
    """
    at: NonNegative = 0.2
    """The time of the step, in seconds from the start."""

    @model_validator(mode="after")
    def _check_step_time(self) -> Self:
        if self.at >= self.natural_duration():
            raise ValueError(
                f"the time of the step (at = {self.at:g} s) must be before the end of the scenario, which is at "
                f"{self.natural_duration():g} s. "
                "Lower `at`, or raise the scenario's `duration`"
            )
        return self

    def natural_duration(self) -> float:
        """Return `duration` if that is set, or else the time until 1.5 s after the step, in seconds."""
        return self.duration or self.at + 1.5

    def _moved_to(self, arm: Arm) -> Self:
        return with_defaults_for(self, arm.mechanism, "joint", "start")

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint reference before and after the step.

        Args:
            arm: The model of the arm, which says which joint has the name `joint`.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The (n, 7) joint positions in rad (m for the insertion), with velocities and accelerations of zero.
        """
        j = arm.mechanism.joint_index(self.joint)
        still = np.zeros((len(t), 7))
        q = still + self.start
        q[t > self.at - 1e-9, j] += 0.001 * arm.mechanism.joint_scale[j] if self.size is None else self.size
        return Progress(q, still, still)


class Chirp(Scenario):
    """A sine sweep: each named joint in turn oscillates about `start`, at a frequency that rises on a log scale.

    The amplitude fades in from zero and out to zero. Above `corner` it shrinks, so that the peak speed stays the same.
    """

    kind = "chirp"
    fixed_timing = True
    joint: JointNames = ("yaw",)
    """The name of the joint to sweep, or several names to sweep one after another."""
    start: Joints = HOME
    """The 7 joint positions about which the arm oscillates, in rad (m for the insertion)."""
    size: Positive | None = None
    """The amplitude at low frequencies, in rad (m for the insertion).

    None takes 0.006 rad for yaw and pitch, 0.5 mm for the insertion, 0.05 rad for roll, and 0.02 rad for the others.
    On an MTM it takes 0.006 rad for the first three joints, and from 0.02 to 0.06 rad for the wrist's.
    """
    low: Positive = 0.5
    """The frequency at the start of each sweep, in Hz."""
    high: Positive = 15.0
    """The frequency at the end of each sweep, in Hz."""
    corner: Positive = 3.0
    """The frequency in Hz above which the amplitude falls in inverse proportion to the frequency."""
    feedforward: bool = True
    """Whether the reference includes the sweep's acceleration, which a controller can use as feedforward.

    If it is False, the reference's acceleration is zero, so that the tracking shows how well the feedback does alone.
    """

    @model_validator(mode="after")
    def _check_frequencies(self) -> Self:
        if self.high <= self.low:
            raise ValueError(
                f"the chirp's end frequency (high = {self.high:g} Hz) must be above its start frequency (low = "
                f"{self.low:g} Hz)"
            )
        return self

    def natural_duration(self) -> float:
        """Return the scenario's length in seconds: `duration` if that is set, or else 12 s for each swept joint."""
        return self.duration or 12.0 * len(self.joint)  # never stretched, so that the frequencies hold as given

    def _moved_to(self, arm: Arm) -> Self:
        return with_defaults_for(self, arm.mechanism, "joint", "start")

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint reference during the sweeps.

        Args:
            arm: The model of the arm, which says which joint has the name `joint`.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The (n, 7) joint positions, velocities and accelerations, in SI units.
        """
        per_joint = self.natural_duration() / len(self.joint)
        motion = np.zeros((3, len(t), 7))
        for k, j in enumerate(map(arm.mechanism.joint_index, self.joint)):
            active = (t >= k * per_joint) & (t <= (k + 1) * per_joint)
            shifts = (-_DIFFERENCE_STEP, 0.0, _DIFFERENCE_STEP)
            before, swing, after = (self._unit_chirp(t[active] - k * per_joint + shift, per_joint) for shift in shifts)
            velocity = (after - before) / (2 * _DIFFERENCE_STEP)
            acceleration = (after - 2 * swing + before) / _DIFFERENCE_STEP**2 * self.feedforward
            size = self.size or CHIRP_SIZES[arm.mechanism.kind][j]
            motion[:, active, j] += size * np.array([swing, velocity, acceleration])
        return Progress(self.start + motion[0], motion[1], motion[2])

    def _unit_chirp(self, t: Array, duration: float) -> Array:
        """Return the values of a sine sweep with a nominal amplitude of 1, at the times `t` in seconds from its start.

        The sweep lasts `duration` seconds. It fades in and out, and its amplitude falls at high frequencies.
        """
        growth = math.log(self.high / self.low) / duration
        frequency = self.low * np.exp(growth * t)
        envelope = Polynomial(duration / 6, 1.0)(t).s * Polynomial(duration / 20, 1.0)(duration - t).s
        return np.asarray(
            envelope * np.sin(math.tau * (frequency - self.low) / growth) / np.hypot(1, frequency / self.corner)
        )
