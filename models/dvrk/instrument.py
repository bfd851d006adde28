"""The tool on the arm: its lengths, joint offsets, tip frame and cable coupling."""

import re
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import model_validator

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.schema import NonNegative, Positive, Rows, Schema, Triple

MAX_TOOL_OFFSET = 0.5
"""The limit on how far `Instrument.with_tool_offset` may move the tip, in m.

A distance of this size or more is refused, because it was probably meant in millimetres.
"""


@lru_cache(maxsize=16)
def _check_tip_and_coupling(tip: Rows, coupling: Rows) -> None:
    """Raise `ValueError` unless both matrices are 4x4, `tip` holds a rotation, and `coupling` is invertible.

    The check is cached, because every copy of an arm validates its instrument again.
    """
    for name, matrix in (("tip", tip), ("coupling", coupling)):
        if [len(row) for row in matrix] != [4] * 4:
            raise ValueError(
                f"{name} must be a 4x4 matrix: give the instrument's `{name}` as four rows of four numbers"
            )
    rotation = np.array(tip)[:3, :3]
    if not np.allclose(rotation.T @ rotation, np.eye(3), atol=1e-9) or np.linalg.det(rotation) < 0:
        raise ValueError(
            "the upper left 3x3 block of tip must be a rotation matrix: orthonormal, with a determinant of +1"
        )
    if np.linalg.cond(coupling) > 1e6:
        raise ValueError(
            "coupling is singular or nearly so; this matrix from disc angles to joint angles must be invertible"
        )


class Instrument(Schema):
    """The geometry and cable coupling of a tool with a straight shaft, and a wrist with roll, pitch and yaw.

    The defaults are those of the Large Needle Driver 400006, from the dVRK's file for it.
    """

    name: str = "LARGE_NEEDLE_DRIVER_400006"
    """The tool's name, such as "LARGE_NEEDLE_DRIVER_400006": the name of its dVRK file, without the extension."""
    shaft_length: Positive = 0.4162
    """The distance from the top of the shaft, at the tool's housing, to the wrist-pitch axis, in m."""
    wrist_length: NonNegative = 0.0091
    """The distance from the wrist-pitch axis to the wrist-yaw axis, in m."""
    offsets: Triple = (0.0, 0.0, 0.0)
    """The constant angles that the kinematics adds to the roll, wrist pitch and wrist yaw positions, in rad."""
    tip: Rows = ((1, 0, 0, 0), (0, 1, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1))
    """The (4, 4) pose of the frame that psmlab uses as the tip, relative to the dVRK's standard tip frame.

    The position is in m. The standard tip frame has its origin on the wrist-yaw axis, and its z axis along the fingers.
    """
    coupling: Rows = ((-1.5632, 0, 0, 0), (0, 1.0186, 0, 0), (0, -0.8306, 0.6089, 0.6089), (0, 0, -1.2177, 1.2177))
    """The (4, 4) cable coupling from the four discs' angles to the tool's joint angles.

    `(roll, wrist_pitch, wrist_yaw, jaw) = coupling @ discs`, all in rad.

    The discs are the four motor-driven wheels that move the tool's wrist and jaw through cables.
    """

    @model_validator(mode="after")
    def _check_matrices(self) -> Self:
        _check_tip_and_coupling(self.tip, self.coupling)
        return self

    @property
    def tool_type(self) -> str:
        """The tool's name as the dVRK publishes it, such as `LARGE_NEEDLE_DRIVER:400006[..]`."""
        return re.sub(r"_(\d{6}).*", r":\1[..]", self.name)

    def joints_from_actuators(self) -> Array:
        """Return the (7, 7) matrix C that maps actuator positions to joint positions: `q = C @ actuators`.

        Efforts map in the other direction: `actuator_effort = C.T @ effort`.
        """
        matrix = np.eye(7)
        matrix[3:, 3:] = self.coupling
        return matrix

    def actuators_from_joints(self) -> Array:
        """Return the (7, 7) matrix from joint to actuator positions: the inverse of `joints_from_actuators`."""
        return np.asarray(np.linalg.inv(self.joints_from_actuators()))

    def with_tool_offset(self, distance: float) -> Self:
        """Return a copy whose tip is moved along its own z axis.

        Args:
            distance: How far to move the tip, in m. Jayaraju et al. control the point 0.0102 m out, at the fingertips.

        Returns:
            The instrument with the new tip.

        Raises:
            InputError: If `distance` is 0.5 m or more in size, which suggests that it is in millimetres.
        """
        if abs(distance) >= MAX_TOOL_OFFSET:
            raise InputError(
                f"A tool offset of {distance:g} m is too long for any tool. "
                f"Give the offset in metres: {distance:g} mm is {distance / 1e3:g} m."
            )
        tip = np.array(self.tip, dtype=float)
        tip[:3, 3] += distance * tip[:3, 2]
        return self.replace(tip=tip)
