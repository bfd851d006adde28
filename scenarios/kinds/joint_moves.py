"""Motions given in joint space: a point-to-point move, a sweep of one joint, and a Fourier series."""

import math
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ...common.arrays import Array
from ...common.errors import unknown_name
from ...common.schema import FromArray, Positive, Seven
from ...models import Arm
from ...models.geometry import HOME
from ...models.mechanisms import MECHANISMS, Mechanism
from ..base import Scenario
from ..planning.timing import Polynomial, Progress, TimingName, eased_clock, time_law

_Scenario = TypeVar("_Scenario", bound=Scenario)
_SWEEP_COEFFICIENTS = {"PSM": (1.0, 1.0, 0.1, 1.0, 1.0, 1.0, 1.0), "MTM": (0.8,) * 7}
"""The default coefficient of a sweep for each kind of arm and each joint, which keeps the joint within its limits."""


def _known_joint(name: str) -> str:
    """Return `name` if some arm has a joint of that name, or else raise `ValueError`."""
    known = dict.fromkeys(joint for mechanism in MECHANISMS.values() for joint in mechanism.joint_names)
    if name not in known:
        raise ValueError(str(unknown_name("joint", name, known)).rstrip("."))
    return name


JointName = Annotated[str, AfterValidator(_known_joint)]
"""The type of a setting that names a joint."""
Joints = Annotated[
    tuple[float, ...], FromArray, Field(min_length=6, max_length=7), AfterValidator(lambda q: (*q, 0.0)[:7])
]
"""The type of a setting that holds one value for each of the 7 joints. If only 6 are given, the jaw's is zero."""


def with_defaults_for(scenario: _Scenario, mechanism: Mechanism, *fields: str) -> _Scenario:
    """Return `scenario` with those of its `fields` that have their defaults, which suit a PSM, changed for `mechanism`.

    The field `joint` then names the mechanism's first joint. Joint positions keep their distance from the home pose.
    """
    changes: dict[str, Any] = {}
    for name in fields:
        value = getattr(scenario, name)
        if value != type(scenario).model_fields[name].default:
            continue
        if name == "joint":
            changes[name] = mechanism.joint_names[0]
        else:
            changes[name] = (np.subtract(value, HOME) + mechanism.home).round(12)
    return scenario.replace(**changes) if changes else scenario


class PointToPoint(Scenario):
    """A move of all joints at once from `start` to `end`, with the given velocities at both ends.

    Each vector has the arm's 7 joints in the dVRK's order. A PSM's jaw may be left out, and is then zero.
    """

    kind = "point-to-point"
    start: Joints = HOME
    """The joint positions at the start, in rad (m for the insertion)."""
    end: Joints = (0.5, -0.3, 0.18, 1.0, 0.5, -0.4, 0.5)
    """The joint positions at the end, in rad (m for the insertion)."""
    start_velocity: Joints = (0.0,) * 7
    """The joint velocities at the start, in rad/s (m/s for the insertion)."""
    end_velocity: Joints = (0.0,) * 7
    """The joint velocities at the end, in rad/s (m/s for the insertion)."""
    timing: TimingName = "quintic"
    """The time law of each joint: a "cubic" or "quintic" polynomial, or "lspb" for a trapezoidal speed profile."""

    def natural_duration(self) -> float:
        """Return `duration` if that is set, or else 3 s."""
        return self.duration or 3.0  # never stretched, so that the end velocities hold as given

    def _moved_to(self, arm: Arm) -> Self:
        return with_defaults_for(self, arm.mechanism, "start", "end")

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint motion from `start` to `end`.

        Args:
            arm: The model of the arm, which this scenario does not need.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The (n, 7) joint positions, velocities and accelerations, in SI units.
        """
        ends = zip(np.subtract(self.end, self.start), self.start_velocity, self.end_velocity, strict=True)
        s, ds, dds = np.stack([time_law(self.timing, self.natural_duration(), *joint)(t) for joint in ends], axis=-1)
        return Progress(self.start + s, ds, dds)


class Sweep(Scenario):
    """A motion of one joint as `start + coefficient * t**3`, as in Patel et al., while the others hold still.

    The joint is still moving when the scenario ends.
    """

    kind = "sweep"
    joint: JointName = "yaw"
    """The name of the joint that moves."""
    start: Joints = HOME
    """The 7 joint positions at the start, in rad (m for the insertion)."""
    coefficient: float | None = None
    """The coefficient c in the moving joint's position `start + c * t**3`, in rad/s^3 (m/s^3 for the insertion).

    None means 1 rad/s^3, or 0.1 m/s^3 for the insertion. On an MTM it means 0.8 rad/s^3.
    """

    def natural_duration(self) -> float:
        """Return `duration` if that is set, or else 0.9 s."""
        return self.duration or 0.9

    def _moved_to(self, arm: Arm) -> Self:
        return with_defaults_for(self, arm.mechanism, "joint", "start")

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint motion during the sweep.

        Args:
            arm: The model of the arm, which says which joint has the name `joint`.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The (n, 7) joint positions, velocities and accelerations, in SI units.
        """
        j = arm.mechanism.joint_index(self.joint)
        direction = np.eye(7)[j] * (
            _SWEEP_COEFFICIENTS[arm.mechanism.kind][j] if self.coefficient is None else self.coefficient
        )
        s, ds, dds = (np.outer(power, direction) for power in (t**3, 3 * t**2, 6 * t))
        return Progress(self.start + s, ds, dds)


class Fourier(Scenario):
    """A periodic motion of all joints, given as a Fourier series. `psmlab excite` writes one for identification.

    With `w = 2 * pi / period`, the joints are `center` plus the sum over the harmonics k = 1, 2, ... of `sine[k - 1] *
    sin(k * w * u) + cosine[k - 1] * cos(k * w * u)`.

    The clock u eases from rest to real time over `ramp` seconds, and back to rest at the end. So the motion starts and
    ends at rest, and never leaves the positions or exceeds the speeds of the series itself.
    """

    kind = "fourier"
    center: Seven
    """The 7 mean joint positions, in rad (m for the insertion)."""
    sine: Annotated[tuple[Seven, ...], FromArray, Field(min_length=1)]
    """The amplitudes of the sine terms: a row of 7 for each harmonic, in rad (m for the insertion)."""
    cosine: Annotated[tuple[Seven, ...], FromArray]
    """The amplitudes of the cosine terms, with the same shape and units as `sine`."""
    period: Positive = 10.0
    """The period of the first harmonic, in seconds."""
    cycles: int = Field(default=3, ge=1)
    """The number of periods that the motion goes through."""
    ramp: Positive = 2.0
    """The time over which the motion speeds up from rest, and again slows down at the end, in seconds."""

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if len(self.sine) != len(self.cosine):
            raise ValueError(
                f"`sine` and `cosine` must have the same number of harmonics, but they have {len(self.sine)} and "
                f"{len(self.cosine)}. "
                "Give each of them one row of 7 amplitudes for each harmonic, with zeros where a term is not "
                "wanted"
            )
        if self.ramp > self.period * self.cycles:
            raise ValueError(
                f"ramp must be shorter than the motion, but `ramp` is {self.ramp:g} s and `period` times `cycles` is "
                f"{self.period * self.cycles:g} s. "
                "`ramp` is the time in which the motion speeds up from rest. Lower it, or raise `cycles`"
            )
        return self

    def natural_duration(self) -> float:
        """Return the duration of the motion in seconds, which is `period * cycles + ramp`.

        Speeding up from rest and slowing to rest each take `ramp` seconds, and each lengthens the motion by half of
        that.
        """
        return self.period * self.cycles + self.ramp

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint motion along the series.

        Args:
            arm: The model of the arm, which this scenario does not need.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The (n, 7) joint positions, velocities and accelerations, in SI units.
        """
        ease = Polynomial(self.ramp, self.ramp / 2, 0.0, 1.0)
        clock = eased_clock(t, self.natural_duration(), ease)
        basis = fourier_basis(clock.s, self.period, len(self.sine))
        s, ds, dds = (part @ np.vstack([self.sine, self.cosine]) for part in basis)
        return Progress(self.center + s, ds, dds).through(clock)


def fourier_basis(u: Array, period: float, harmonics: int) -> Progress:
    """Return the Fourier basis functions at the (n,) times `u`, with their first two derivatives by `u`.

    Each array is (n, 2 * harmonics), with the sines first and then the cosines. `u` and `period` are in seconds.
    """
    rates = np.tile(np.arange(1, harmonics + 1), 2) * math.tau / period
    angle = np.outer(u, rates) + np.repeat([0, math.pi / 2], harmonics)
    return Progress(np.sin(angle), rates * np.cos(angle), -(rates**2) * np.sin(angle))
