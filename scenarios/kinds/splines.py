"""Splines through via points, which start and end at rest and do not stop in between."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from ...common.arrays import Array
from ...common.schema import FromArray, Schema, Triple
from ...models import Arm
from ...models.geometry import HOME
from ..base import Numbers, Scenario, TipScenario, check_rising
from ..planning.motion import TipMotion
from ..planning.timing import Progress
from .joint_moves import Joints, with_defaults_for


class ViaPoints(Schema):
    """The base class of the scenarios that follow a spline through given points: `JointSpline` and `TipSpline`.

    It holds the points, their times and the spline's degree, and evaluates the spline.
    """

    points: tuple[tuple[float, ...], ...]
    """The via points that the spline passes through, in order."""
    times: Numbers = ()
    """The rising times in seconds at which the points are passed. By default they are 2 s apart.

    The motion starts at the first of these times, so only their differences matter.
    """
    degree: Literal[3, 5] = 5
    """The degree of the spline. A cubic starts and ends with no velocity, and a quintic with no acceleration either."""

    @field_validator("times")
    @classmethod
    def _check_times(cls, times: tuple[float, ...], info: ValidationInfo) -> tuple[float, ...]:
        if times and len(times) != len(info.data.get("points", times)):
            raise ValueError(
                f"the list of times has {len(times)} entries, and points has {len(info.data['points'])}; "
                "give one time for each point"
            )
        check_rising(times, "they")
        return times

    def natural_duration(self) -> float:
        """Return the time in seconds from the first via point to the last."""
        return float(self._knots()[-1])

    def _knots(self) -> Array:
        """Return the time of each via point, in seconds from the first."""
        times = np.array(self.times or range(0, 2 * len(self.points), 2), dtype=np.float64)
        return times - float(times[0])

    def _evaluate(self, t: Array) -> Progress:
        """Return the spline's values and their first two derivatives at the times `t`, in seconds."""
        from scipy.interpolate import make_interp_spline

        at_rest = [(order, np.zeros(len(self.points[0]))) for order in range(1, self.degree // 2 + 1)]
        spline = make_interp_spline(self._knots(), self.points, k=self.degree, bc_type=(at_rest, at_rest))
        return Progress(*(spline(t, order) for order in range(3)))


class JointSpline(ViaPoints, Scenario):
    """A spline through `points` in joint space, which starts and ends at rest."""

    kind = "joint-spline"
    points: Annotated[tuple[Joints, ...], FromArray, Field(min_length=2)] = (
        HOME,
        (0.4, 0.2, 0.15, 0.5, 0.3, 0.0, 0.3),
        (0.1, -0.3, 0.18, -0.5, 0.0, 0.4, 0.6),
        (-0.3, 0.0, 0.14, 0.0, -0.3, 0.0, 0.0),
    )
    """Two or more joint vectors to pass through, in rad (m for the insertion). A jaw that is left out is zero."""

    def _moved_to(self, arm: Arm) -> Self:
        return with_defaults_for(self, arm.mechanism, "points")

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint motion along the spline.

        Args:
            arm: The model of the arm, which this scenario does not need.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The (n, 7) joint positions, velocities and accelerations, in SI units.
        """
        return self._evaluate(t)


class TipSpline(ViaPoints, TipScenario):
    """A spline of the tip through `points`, with the tool pointing down, which starts and ends at rest."""

    kind = "spline"
    points: Annotated[tuple[Triple, ...], FromArray, Field(min_length=2)] = (
        (-0.05, 0.0, -0.10),
        (0.0, 0.04, -0.13),
        (0.05, 0.0, -0.11),
        (0.02, -0.04, -0.15),
    )
    """Two or more positions (x, y, z) for the tip to pass through, in m in the base frame."""

    def corners(self) -> Array:
        """Return `points` as an (n, 3) array in m, to serve as landmarks for `psmlab place`.

        A user touches the landmarks with the real tool's tip, and the path is then moved to match the touched
        positions.
        """
        return np.array(self.points)

    def tip_motion(self, t: Array) -> TipMotion:
        """Return the motion of the tip along the spline, before `placement` is applied.

        Args:
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The tip's poses, velocities and accelerations in the base frame.
        """
        return TipMotion.translation(self._evaluate(t))
