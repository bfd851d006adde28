"""The arm's kinematics as textbooks write them: Denavit-Hartenberg (DH) tables, and products of exponentials."""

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

_QUARTER_TURN = math.pi / 2
_ABOUT_X, _, _ABOUT_Z, _ALONG_X, _, _ALONG_Z = np.eye(6)


class DhRow(NamedTuple):
    """One row of a Denavit-Hartenberg table.

    The joint's motion, `multiplier * q[driver]`, adds to `d` for the insertion, and to `theta` for any other joint.
    """

    alpha: float
    """The link twist, which is the rotation about the x axis, in rad."""
    a: float
    """The link length, which is the translation along the x axis, in m."""
    d: float
    """The link offset, which is the translation along the z axis with the joint at zero, in m."""
    theta: float
    """The joint angle, which is the rotation about the z axis with the joint at zero, in rad."""
    driver: int
    """The index of the joint (0 for the yaw, 1 for the pitch, and so on) that moves this Denavit-Hartenberg row."""
    multiplier: float = 1.0
    """The factor from the position of the driving joint to the angle or offset of this Denavit-Hartenberg row.

    It is -1 for a pivot that rotates against its joint, and zero for a row that does not move.
    """

    def along_x(self) -> Array:
        """Return the (4, 4) transform of the rotation by `alpha` about x and the translation by `a` along x."""
        return exp_screw(_ABOUT_X, self.alpha) @ exp_screw(_ALONG_X, self.a)

    def along_z(self, q: Array) -> Array:
        """Return the transform of the rotation about z and the translation along z, including the joint's motion.

        Args:
            q: An array of joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).

        Returns:
            The transform, (4, 4) or (n, 4, 4).
        """
        travel = self.multiplier * q[..., self.driver]
        theta, d = (self.theta, self.d + travel) if self.driver == INSERTION else (self.theta + travel, self.d)
        return exp_screw(_ABOUT_Z, theta) @ exp_screw(_ALONG_Z, d)


@dataclass(frozen=True)
class DhModel:
    """A Denavit-Hartenberg table, with a fixed transform before its first row and another after its last."""

    convention: Literal["modified", "standard"]
    """The order within each row: "modified" (Craig's) moves along x and then z, and "standard" along z and then x."""
    rows: Sequence[DhRow]
    """The rows of the Denavit-Hartenberg table, in order from the arm's base to its wrist-yaw joint."""
    base: Array
    """The (4, 4) pose, in the arm's base frame, of the frame at which the Denavit-Hartenberg chain starts."""
    tool: Array
    """The (4, 4) pose of the tool's tip, relative to the last frame of the Denavit-Hartenberg chain."""

    def forward_kinematics(self, q: ArrayLike) -> Array:
        """Compute the tip's pose by multiplying out the table.

        Args:
            q: Joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).

        Returns:
            The tip's pose in the base frame, (4, 4) or (n, 4, 4), with the position in m.

        Raises:
            InputError: If `q` has the wrong shape or is not finite.
        """
        q = joint_array(q, "q", jaw_optional=True)
        pose = self.base
        for row in self.rows:
            x, z = row.along_x(), row.along_z(q)
            pose = pose @ (x @ z if self.convention == "modified" else z @ x)
        return pose @ self.tool


def modified_dh(arm: Arm, parallelogram: bool = False) -> DhModel:
    """Return the arm's Denavit-Hartenberg table in Craig's modified convention, which the dVRK's files use.

    Args:
        arm: The arm, whose instrument gives the tool's lengths, offsets and tip.
        parallelogram: Whether to follow the real pivots of the parallelogram, as the full model of Wang et al. does, in
            nine rows. Otherwise the table has the dVRK's six rows, with the pitch at the RCM.

    Returns:
        The table, whose forward kinematics equal the arm's.
    """
    tool = arm.parameters.required_instrument("A Denavit-Hartenberg table from psmlab")
    roll, wrist_pitch, wrist_yaw = tool.offsets
    first = [DhRow(_QUARTER_TURN, 0, 0, _QUARTER_TURN, 0), DhRow(-_QUARTER_TURN, 0, 0, -_QUARTER_TURN, 1)]
    if parallelogram:
        back, bottom, end = (np.array(LINKS[i].anchor) for i in chain_to(TIP_LINK)[1:4])
        upright = float(np.linalg.norm(bottom - back))
        lean = math.atan2(*(bottom - back)[1:])
        first = [
            DhRow(_QUARTER_TURN, 0, -back[1], _QUARTER_TURN, 0),
            DhRow(-_QUARTER_TURN, 0, 0, lean, 1),
            DhRow(0, upright, 0, _QUARTER_TURN - lean, 1, -1.0),
            DhRow(0, end[1] - bottom[1], 0, _QUARTER_TURN + lean, 1),
            DhRow(0, upright, 0, _QUARTER_TURN - lean, 1, 0.0),  # fixed: down the end link to the RCM
        ]
    rest = [
        DhRow(_QUARTER_TURN, 0, -geometry.HOUSING_HEIGHT, 0, 2),
        DhRow(0, 0, tool.shaft_length, roll, 3),
        DhRow(-_QUARTER_TURN, 0, 0, wrist_pitch - _QUARTER_TURN, 4),
        DhRow(-_QUARTER_TURN, tool.wrist_length, 0, wrist_yaw - _QUARTER_TURN, 5),
    ]
    return DhModel("modified", first + rest, np.eye(4), geometry.LAST_DH_TO_TIP @ tool.tip)


def standard_dh(arm: Arm) -> DhModel:
    """Return the arm's Denavit-Hartenberg table in the standard convention, which is the original one.

    Each row takes its `alpha` and `a` from the next row of `modified_dh`.

    Args:
        arm: The arm, whose instrument gives the tool's lengths, offsets and tip.

    Returns:
        The table of six rows, whose forward kinematics equal the arm's.
    """
    modified = modified_dh(arm)
    following = [*modified.rows[1:], DhRow(0, 0, 0, 0, 0)]
    rows = [row._replace(alpha=after.alpha, a=after.a) for row, after in zip(modified.rows, following, strict=True)]
    return DhModel("standard", rows, modified.rows[0].along_x(), modified.tool)


@dataclass(frozen=True)
class ScrewModel:
    """The arm's forward kinematics as a product of exponentials, in which screw k moves by `q[drivers[k]]`.

    There are eight screws for six joints, because the pitch has one for each of three pivots of the parallelogram.
    """

    form: Literal["space", "body"]
    """The frame of the screws: "space" for the base frame, or "body" for the tip's frame at q = 0."""
    screws: Array
    """The (8, 6) screw axes at q = 0, each ordered (w, v), with lengths in m."""
    drivers: Sequence[int]
    """For each of the eight screw axes, the index of the joint (0 for the yaw, and so on) that drives it."""
    home: Array
    """The tip's (4, 4) pose in the base frame at q = 0."""

    def forward_kinematics(self, q: ArrayLike) -> Array:
        """Compute the tip's pose by the product of exponentials.

        Args:
            q: Joint positions, (6 or 7,) or (n, 6 or 7), in rad (m for the insertion).

        Returns:
            The tip's pose in the base frame, (4, 4) or (n, 4, 4), with the position in m.

        Raises:
            InputError: If `q` has the wrong shape or is not finite.
        """
        q = joint_array(q, "q", jaw_optional=True)
        product = reduce(np.matmul, (exp_screw(s, q[..., j]) for s, j in zip(self.screws, self.drivers, strict=True)))
        return np.asarray(product @ self.home if self.form == "space" else self.home @ product)


def product_of_exponentials(arm: Arm, form: Literal["space", "body"] = "space") -> ScrewModel:
    """Return the arm's screw axes and home pose, in the notation of Lynch and Park, "Modern Robotics", chapter 4.

    Args:
        arm: The arm.
        form: "space" for screws in the base frame, or "body" for screws in the tip's frame at q = 0.

    Returns:
        The model, whose forward kinematics equal the arm's.
    """
    arm.parameters.required_instrument("`product_of_exponentials`")
    screws: list[Array] = []
    frames = arm.link_poses(np.zeros(7))
    for i in chain_to(TIP_LINK):
        axis, point = frames[i, :3, :3] @ AXIS[i] * MULTIPLIER[i], frames[i, :3, 3]
        screws.append(np.r_[0, 0, 0, axis] if SLIDES[i] else np.r_[axis, np.cross(point, axis)])
    home = arm.forward_kinematics(np.zeros(7))
    to_form = np.eye(6) if form == "space" else adjoint(invert(home))
    return ScrewModel(form, np.array(screws) @ to_form.T, DRIVER[list(chain_to(TIP_LINK))].tolist(), home)
