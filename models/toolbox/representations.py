"""The same arm as the textbooks write it: Denavit-Hartenberg tables, and products of exponentials."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from .. import geometry
from ..arm import Arm, joint_array
from ..geometry import AXIS, DRIVER, INSERTION, LINKS, MULTIPLIER, SLIDES, TIP_LINK, chain_to
from ..maths.spatial import adjoint, exp_screw, invert

_QUARTER = math.pi / 2
_ABOUT_X, _, _ABOUT_Z, _ALONG_X, _, _ALONG_Z = np.eye(6)


class DhRow(NamedTuple):
    """`multiplier * q[driver]` adds to d for the insertion, and to theta for any other joint."""

    alpha: float
    a: float
    d: float
    theta: float
    driver: int
    multiplier: float = 1.0

    def along_x(self) -> Array:
        """The row's turn about x and its shift along x, as a pose."""
        return exp_screw(_ABOUT_X, self.alpha) @ exp_screw(_ALONG_X, self.a)

    def along_z(self, q: Array) -> Array:
        """The same for z, which has the joint's travel in it."""
        travel = self.multiplier * q[..., self.driver]
        theta, d = (self.theta, self.d + travel) if self.driver == INSERTION else (self.theta + travel, self.d)
        return exp_screw(_ABOUT_Z, theta) @ exp_screw(_ALONG_Z, d)


@dataclass(frozen=True)
class DhModel:
    """A Denavit-Hartenberg table, between a fixed base and a fixed tool."""

    convention: Literal["modified", "standard"]
    rows: Sequence[DhRow]
    base: Array
    tool: Array

    def forward_kinematics(self, q: ArrayLike) -> Array:
        """The tip's pose, by the table."""
        q, pose = joint_array(q, "q", jaw_optional=True), self.base
        for row in self.rows:
            x, z = row.along_x(), row.along_z(q)
            pose = pose @ (x @ z if self.convention == "modified" else z @ x)
        return pose @ self.tool


def modified_dh(arm: Arm, parallelogram: bool = False) -> DhModel:
    """Craig's convention, as in the dVRK's files: six joints, with the pitch at the RCM.

    With `parallelogram` it is the full model of Wang et al., which goes round by the real pivots.
    """
    tool = arm.parameters.instrument
    roll, wrist_pitch, wrist_yaw = tool.offsets
    first = [DhRow(_QUARTER, 0, 0, _QUARTER, 0), DhRow(-_QUARTER, 0, 0, -_QUARTER, 1)]
    if parallelogram:
        back, bottom, end = (np.array(LINKS[i].anchor) for i in chain_to(TIP_LINK)[1:4])
        upright, lean = float(np.linalg.norm(bottom - back)), math.atan2(*(bottom - back)[1:])
        first = [
            DhRow(_QUARTER, 0, -back[1], _QUARTER, 0),
            DhRow(-_QUARTER, 0, 0, lean, 1),
            DhRow(0, upright, 0, _QUARTER - lean, 1, -1.0),
            DhRow(0, end[1] - bottom[1], 0, _QUARTER + lean, 1),
            DhRow(0, upright, 0, _QUARTER - lean, 1, 0.0),  # fixed: down the end link to the RCM
        ]
    rest = [
        DhRow(_QUARTER, 0, -geometry.HOUSING_HEIGHT, 0, 2),
        DhRow(0, 0, tool.shaft_length, roll, 3),
        DhRow(-_QUARTER, 0, 0, wrist_pitch - _QUARTER, 4),
        DhRow(-_QUARTER, tool.wrist_length, 0, wrist_yaw - _QUARTER, 5),
    ]
    return DhModel("modified", first + rest, np.eye(4), geometry.LAST_DH_TO_TIP @ tool.tip)


def standard_dh(arm: Arm) -> DhModel:
    """Denavit and Hartenberg's own convention: each row takes the alpha and a of the next modified row."""
    modified = modified_dh(arm)
    following = [*modified.rows[1:], DhRow(0, 0, 0, 0, 0)]
    rows = [row._replace(alpha=after.alpha, a=after.a) for row, after in zip(modified.rows, following, strict=True)]
    return DhModel("standard", rows, modified.rows[0].along_x(), modified.tool)


@dataclass(frozen=True)
class ScrewModel:
    """Screw k, ordered (w, v), moves by q[drivers[k]]. The pitch has three."""

    form: Literal["space", "body"]
    screws: Array
    drivers: Sequence[int]
    home: Array

    def forward_kinematics(self, q: ArrayLike) -> Array:
        """The tip's pose, by the product of exponentials."""
        q = joint_array(q, "q", jaw_optional=True)
        product = reduce(np.matmul, (exp_screw(s, q[..., j]) for s, j in zip(self.screws, self.drivers, strict=True)))
        return np.asarray(product @ self.home if self.form == "space" else self.home @ product)


def product_of_exponentials(arm: Arm, form: Literal["space", "body"] = "space") -> ScrewModel:
    """In the notation of Lynch and Park, "Modern Robotics", chapter 4."""
    screws, frames = [], arm.link_poses(np.zeros(7))
    for i in chain_to(TIP_LINK):
        axis, point = frames[i, :3, :3] @ AXIS[i] * MULTIPLIER[i], frames[i, :3, 3]
        screws.append(np.r_[0, 0, 0, axis] if SLIDES[i] else np.r_[axis, np.cross(point, axis)])
    home = arm.forward_kinematics(np.zeros(7))
    to_form = np.eye(6) if form == "space" else adjoint(invert(home))
    return ScrewModel(form, np.array(screws) @ to_form.T, DRIVER[list(chain_to(TIP_LINK))].tolist(), home)
