"""How what was measured depends on the true joints: as those joints themselves, or as a tracker sees a marker."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..models import Arm, pose_error
from ..models.geometry import JAW
from ..models.maths.spatial import make_pose, skew
from .pairs import Pair
from .registration import register

_USUAL_MARKER = 0.01
"""How far the point that a tracker follows may be from the tip, along the fingers: a deviation, in metres."""
_FIXED = 1e16

Rows = slice | NDArray[np.bool_]


class Linearised(NamedTuple):
    """For n rows of m measurements: what is left to explain, and how the joints and the sensor's own unknowns would."""

    residual: Array
    by_joints: Array
    by_own: Array


class Joints:
    """A sensor with no unknowns."""

    groups = [[j] for j in range(JAW)]  # noqa: RUF012
    """Measurements that have one level of noise, and are outliers together."""
    own_precision = own_values = np.zeros(0)

    def __init__(self, arm: Arm, pair: Pair, rows: Rows = slice(None)) -> None:
        self._arm, self._measured = arm, pair.measured[pair.seen][rows]

    def linearise(self, q: Array) -> Linearised:
        return Linearised(
            self._measured - q, np.broadcast_to(np.eye(JAW), (len(q), JAW, JAW)), np.zeros((len(q), JAW, 0))
        )

    def adjust(self, change: Array) -> None:
        pass

    def error_mm(self, q: Array) -> Array:
        """At the fingertips."""
        return np.asarray(1e3 * np.linalg.norm(self._arm.fingertips(q) - self._arm.fingertips(self._measured), axis=1))


class Tracker:
    """Its unknowns are its own frame, and the marker's pose on the tool.

    A marker's turn about the last axis looks just like an offset of wrist_yaw. So either that offset is taken as zero;
    or, with `along_the_fingers`, the marker is taken to have the tip's axes, and only its distance is unknown.
    """

    def __init__(
        self, arm: Arm, pair: Pair, q: Array | None = None, marker: float | None = None, rows: Rows = slice(None)
    ) -> None:
        """It is registered to these `rows` of those that were seen, with the joints `q`, or else the commanded ones.

        A `marker` is a first guess of its distance along the fingers.
        """
        from scipy.spatial.transform import Rotation

        self._arm, self.along_the_fingers = arm, marker is not None
        rotation = np.eye(3) if pair.rotation is None else pair.rotation[pair.seen][rows]
        self._poses = make_pose(rotation, pair.measured[pair.seen][rows])
        self.groups = [[0, 1, 2]] if pair.rotation is None else [[0, 1, 2], [3, 4, 5]]
        self._rows = slice(3 if pair.rotation is None else 0, 6)
        tips = arm.forward_kinematics((pair.commanded[pair.seen] if q is None else q)[rows])
        guess = None if marker is None else np.array([0, 0, marker])
        self.tracker_in_base, offset = register(tips, self._poses[:, :3, 3], pair.names, guess)
        self.marker_in_tip = make_pose(np.eye(3), offset)
        if pair.rotation is not None and marker is None:
            turns = Rotation.from_matrix(tips[:, :3, :3].mT @ self.tracker_in_base[:3, :3] @ rotation)
            self.marker_in_tip[:3, :3] = turns.mean().as_matrix()

    @property
    def marker(self) -> float:
        """Its distance from the tip, along the fingers."""
        return float(self.marker_in_tip[2, 3])

    @property
    def own_precision(self) -> Array:
        marker = np.r_[[_FIXED] * 5, _USUAL_MARKER**-2] if self.along_the_fingers else np.r_[[1.0] * 3, [0.1**-2] * 3]
        return np.concatenate([np.full(6, 1e-6), marker])

    @property
    def own_values(self) -> Array:
        """Its frame, and the marker's turn, are always taken about where they are now."""
        return np.append(np.zeros(9), self.marker_in_tip[:3, 3])

    def linearise(self, q: Array) -> Linearised:
        tips, jacobian = self._arm.forward_kinematics(q), self._arm.tip_jacobian(np.pad(q, ((0, 0), (0, 1))))[..., :JAW]
        ours, own = tips @ self.marker_in_tip, np.zeros((len(q), 6, 12))
        jacobian[:, 3:] -= skew(ours[:, :3, 3] - tips[:, :3, 3]) @ jacobian[:, :3]
        own[:, :, :6], own[:, 3:, :3] = -np.eye(6), skew(ours[:, :3, 3])
        own[:, :3, 6:9] = own[:, 3:, 9:] = tips[:, :3, :3]
        residual = pose_error(ours, self.tracker_in_base @ self._poses)
        return Linearised(residual[:, self._rows], jacobian[:, self._rows], own[:, self._rows])

    def adjust(self, change: Array) -> None:
        from scipy.spatial.transform import Rotation

        frame, turn = Rotation.from_rotvec([change[:3], change[6:9]]).as_matrix()
        self.tracker_in_base = make_pose(frame, change[3:6]) @ self.tracker_in_base
        self.marker_in_tip = make_pose(turn @ self.marker_in_tip[:3, :3], self.marker_in_tip[:3, 3] + change[9:])

    def error_mm(self, q: Array) -> Array:
        """At the point that it follows."""
        return np.asarray(1e3 * np.linalg.norm(self.linearise(q).residual[:, -3:], axis=1))
