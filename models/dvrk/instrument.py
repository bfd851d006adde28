"""The tool on the arm: its lengths, joint offsets, tip and cable coupling."""

import re
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import model_validator

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.schema import NonNegative, Positive, Rows, Schema, Triple

LONGEST_OFFSET = 0.5


@lru_cache(maxsize=16)
def _check(tip: Rows, coupling: Rows) -> None:
    """Every copy of an arm checks its instrument again."""
    for name, matrix in (("tip", tip), ("coupling", coupling)):
        if [len(row) for row in matrix] != [4] * 4:
            raise ValueError(f"{name} must be a 4x4 matrix")
    rotation = np.array(tip)[:3, :3]
    if not np.allclose(rotation.T @ rotation, np.eye(3), atol=1e-9) or np.linalg.det(rotation) < 0:
        raise ValueError("the upper left 3x3 block of tip must be a rotation")
    if np.linalg.cond(coupling) > 1e6:
        raise ValueError("coupling is singular")


class Instrument(Schema):
    """A three-joint wrist. The defaults are the Large Needle Driver 400006, from the dVRK's file for it."""

    name: str = "LARGE_NEEDLE_DRIVER_400006"
    shaft_length: Positive = 0.4162
    wrist_length: NonNegative = 0.0091
    """From the wrist-pitch axis to the wrist-yaw axis."""
    offsets: Triple = (0.0, 0.0, 0.0)
    """Added to roll, wrist pitch and wrist yaw."""
    tip: Rows = ((1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1))
    """The tip's pose in the standard tip frame, which is on the wrist-yaw axis with z along the fingers."""
    coupling: Rows = ((-1.5632, 0, 0, 0), (0, 1.0186, 0, 0), (0, -0.8306, 0.6089, 0.6089), (0, 0, -1.2177, 1.2177))
    """(roll, wrist_pitch, wrist_yaw, jaw) = coupling @ discs."""

    @model_validator(mode="after")
    def _check_matrices(self) -> Self:
        _check(self.tip, self.coupling)
        return self

    @property
    def tool_type(self) -> str:
        """Its name as the dVRK publishes it, such as LARGE_NEEDLE_DRIVER:400006[..]."""
        return re.sub(r"_(\d{6}).*", r":\1[..]", self.name)

    def joints_from_actuators(self) -> Array:
        """The 7x7 matrix C of q = C @ actuators, and actuator_effort = C.T @ effort."""
        matrix = np.eye(7)
        matrix[3:, 3:] = self.coupling
        return matrix

    def actuators_from_joints(self) -> Array:
        """The inverse of `joints_from_actuators`."""
        return np.asarray(np.linalg.inv(self.joints_from_actuators()))

    def with_tool_offset(self, distance: float) -> Self:
        """Move the tip along its own z. Jayaraju et al. control the point 0.0102 m out, at the fingertips."""
        if abs(distance) >= LONGEST_OFFSET:
            raise InputError(
                f"A tool offset of {distance:g} m is no tool's. It is in metres: {distance:g} mm is {distance / 1e3:g}."
            )
        tip = np.array(self.tip, dtype=float)
        tip[:3, 3] += distance * tip[:3, 2]
        return self.replace(tip=tip)
