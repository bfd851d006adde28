"""Splines through via points, from rest to rest without a stop between."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from ...common.arrays import Array
from ...common.schema import FromArray, Schema, Triple
from ...models import Arm
from ...models.geometry import HOME
from ..base import Numbers, Scenario, TipScenario, check_rising
from ..planning.motion import TipMotion
from ..planning.timing import Progress
from .joint_moves import Joints


class ViaPoints(Schema):
    points: tuple[tuple[float, ...], ...]
    times: Numbers = ()
    """When to pass each point; 2 s apart by default."""
    degree: Literal[3, 5] = 5
    """A quintic also starts and ends with no acceleration."""

    @field_validator("times")
    @classmethod
    def _one_time_each(cls, times: tuple[float, ...], info: ValidationInfo) -> tuple[float, ...]:
        if times and len(times) != len(info.data.get("points", times)):
            raise ValueError(f"it has {len(times)} entries, and points has {len(info.data['points'])}")
        check_rising(times, "they")
        return times

    def natural_duration(self) -> float:
        return float(self._knots()[-1])

    def _knots(self) -> Array:
        times = np.array(self.times or range(0, 2 * len(self.points), 2), dtype=np.float64)
        return times - float(times[0])

    def _evaluate(self, t: Array) -> Progress:
        from scipy.interpolate import make_interp_spline

        at_rest = [(order, np.zeros(len(self.points[0]))) for order in range(1, self.degree // 2 + 1)]
        spline = make_interp_spline(self._knots(), self.points, k=self.degree, bc_type=(at_rest, at_rest))
        return Progress(*(spline(t, order) for order in range(3)))


class JointSpline(ViaPoints, Scenario):
    """A spline through `points` in joint space."""

    kind = "joint-spline"
    points: Annotated[tuple[Joints, ...], FromArray, Field(min_length=2)] = (
        HOME,
        (0.4, 0.2, 0.15, 0.5, 0.3, 0.0, 0.3),
        (0.1, -0.3, 0.18, -0.5, 0.0, 0.4, 0.6),
        (-0.3, 0.0, 0.14, 0.0, -0.3, 0.0, 0.0),
    )

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        return self._evaluate(t)


class TipSpline(ViaPoints, TipScenario):
    """The tool points down."""

    kind = "spline"
    points: Annotated[tuple[Triple, ...], FromArray, Field(min_length=2)] = (
        (-0.05, 0.0, -0.10),
        (0.0, 0.04, -0.13),
        (0.05, 0.0, -0.11),
        (0.02, -0.04, -0.15),
    )

    def corners(self) -> Array:
        return np.array(self.points)

    def tip_motion(self, t: Array) -> TipMotion:
        return TipMotion.translation(self._evaluate(t))
