"""Sensor models for a calibration, which say how the measurements depend on the true joints.

A sensor measures either those joints themselves (`JointSensor`), or a marker on the tool (`Tracker`).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..models import Arm, pose_error
from ..models.geometry import JAW
from ..models.maths.spatial import make_pose, skew
from .pairs import Pair
from .registration import register

_MARKER_PRIOR_STD = 0.01
"""The prior standard deviation of the tracked point's distance from the tip along the fingers, in metres."""
_FIXED_PRECISION = 1e16
"""A prior precision (inverse variance) that is so high that it holds an unknown fixed."""

Rows = slice | NDArray[np.bool_]
"""A slice or a boolean mask that selects samples of a calibration recording.

It is applied after the samples in which the sensor gave no measurement have been removed.
"""


class Linearised(NamedTuple):
    """A sensor model linearised about the current estimate, for n rows of m measurements each."""

    residual: Array
    """The measured values minus the predicted ones, of shape (n, m), in rad and m."""
    joint_jacobian: Array
    """The Jacobian of the predictions with respect to the true joints, of shape (n, m, 6)."""
    sensor_jacobian: Array
    """The (n, m, k) Jacobian of the predicted measurements with respect to the sensor's k unknown parameters.

    For a tracker, those parameters are its pose and the marker's pose on the tool. A joint sensor has none.
    """


class JointSensor:
    """The model of a sensor that measures the six true joint positions directly, with no parameters to be fitted.

    It holds the measurements of the recording `pair`. Rows without a measurement are dropped, and `rows` selects among
    the rest.
    """

    groups = [[j] for j in range(JAW)]  # noqa: RUF012
    """Lists of the indices of measured values that share one noise level and one test for outliers.

    For this sensor, each of the six joints is in a list by itself.
    """
    own_precision = np.zeros(0)
    """The prior precisions (inverse variances) of the sensor's unknown parameters: empty, as this sensor has none."""
    own_values = np.zeros(0)
    """The current values of the sensor's unknown parameters: empty, as this sensor has none."""

    def __init__(self, arm: Arm, pair: Pair, rows: Rows = slice(None)) -> None:
        self._arm = arm
        self._measured = pair.measured[pair.seen][rows]

    def linearise(self, q: Array) -> Linearised:
        """Return the residuals (measured joint positions minus `q`) and the Jacobians of this sensor model.

        `q` is the current (n, 6) estimate of the true joint positions, in rad (m for the insertion).
        """
        return Linearised(
            self._measured - q, np.broadcast_to(np.eye(JAW), (len(q), JAW, JAW)), np.zeros((len(q), JAW, 0))
        )

    def adjust(self, change: Array) -> None:
        """Do nothing, as this sensor has no unknowns to update."""

    def error_mm(self, q: Array) -> Array:
        """Return how far the fingertips at the joints `q` are from the fingertips at the measured joints, in mm.

        `q` has shape (n, 6), with a row of joint positions for each measurement. The result has shape (n,).
        """
        return np.asarray(1e3 * np.linalg.norm(self._arm.fingertips(q) - self._arm.fingertips(self._measured), axis=1))


class Tracker:
    """The model of a tracker that measures the position, or the pose, of a marker on the tool.

    The model has 12 unknowns: the rotation and the position of the tracker's frame, and then the rotation and the
    position of the marker on the tool.

    A rotation of the marker about the last joint's axis looks just like an offset of that joint, wrist_yaw. So only one
    of the two can be fitted. By default the offset is fixed at zero. With `along_the_fingers`, the marker is given the
    tip's orientation, and only its distance along the fingers is unknown.

    Args:
        arm: The arm whose kinematics are used.
        pair: The recording of commanded joints and tracker measurements.
        q: The (n, 6) joint positions from which the tracker's pose is first estimated, for the rows that have a
            measurement. The default is the commanded joints.
        marker: A first guess of the marker's distance from the tip, in metres. Giving one sets `along_the_fingers`.
        rows: The rows to use, among those that have a measurement.

    Attributes:
        along_the_fingers: Whether the marker is taken to lie on the tip's z axis, with the tip's orientation.
        groups: The groups of measurement columns that share a noise level and are outliers together: the orientation,
            if it was measured, and the position.
        tracker_in_base: The 4x4 pose of the tracker's frame in the arm's base frame.
        marker_in_tip: The 4x4 pose of the marker in the tip's frame.
    """

    def __init__(
        self, arm: Arm, pair: Pair, q: Array | None = None, marker: float | None = None, rows: Rows = slice(None)
    ) -> None:
        from scipy.spatial.transform import Rotation

        self._arm = arm
        self.along_the_fingers = marker is not None
        rotation = np.eye(3) if pair.rotation is None else pair.rotation[pair.seen][rows]
        self._poses = make_pose(rotation, pair.measured[pair.seen][rows])
        self.groups = [[0, 1, 2]] if pair.rotation is None else [[0, 1, 2], [3, 4, 5]]
        self._components = slice(3 if pair.rotation is None else 0, 6)
        tips = arm.forward_kinematics((pair.commanded[pair.seen] if q is None else q)[rows])
        guess = None if marker is None else np.array([0, 0, marker])
        self.tracker_in_base, offset = register(tips, self._poses[:, :3, 3], pair.names, guess)
        self.marker_in_tip = make_pose(np.eye(3), offset)
        if pair.rotation is not None and marker is None:
            marker_rotations = Rotation.from_matrix(tips[:, :3, :3].mT @ self.tracker_in_base[:3, :3] @ rotation)
            self.marker_in_tip[:3, :3] = marker_rotations.mean().as_matrix()

    @property
    def marker(self) -> float:
        """The marker's distance from the tip along the fingers, which is the tip's z axis, in metres."""
        return float(self.marker_in_tip[2, 3])

    @property
    def own_precision(self) -> Array:
        """The prior precisions (inverse variances) of the 12 unknowns, in 1/rad^2 and 1/m^2.

        The unknowns are the rotation and the position of the tracker's frame, and then those of the marker on the tool.
        """
        marker = (
            np.r_[[_FIXED_PRECISION] * 5, _MARKER_PRIOR_STD**-2]
            if self.along_the_fingers
            else np.r_[[1.0] * 3, [0.1**-2] * 3]
        )
        return np.concatenate([np.full(6, 1e-6), marker])

    @property
    def own_values(self) -> Array:
        """The current values of the tracker model's 12 unknowns, which the fit's prior pulls toward zero.

        The last three are the marker's position in the tip's frame, in metres. The first nine are for the tracker's
        pose and the marker's rotation. They are always zero, because they are expressed as changes from the current
        estimates.
        """
        return np.append(np.zeros(9), self.marker_in_tip[:3, 3])

    def linearise(self, q: Array) -> Linearised:
        """Return the residuals and their Jacobians, if the true joints are the (n, 6) `q`.

        A row's residual is a rotation vector in rad, if orientations were measured, and then a position error in
        metres. Both are in base axes.
        """
        tips = self._arm.forward_kinematics(q)
        jacobian = self._arm.tip_jacobian(np.pad(q, ((0, 0), (0, 1))))[..., :JAW]
        predicted = tips @ self.marker_in_tip
        sensor_jacobian = np.zeros((len(q), 6, 12))
        jacobian[:, 3:] -= skew(predicted[:, :3, 3] - tips[:, :3, 3]) @ jacobian[:, :3]
        sensor_jacobian[:, :, :6] = -np.eye(6)
        sensor_jacobian[:, 3:, :3] = skew(predicted[:, :3, 3])
        sensor_jacobian[:, :3, 6:9] = sensor_jacobian[:, 3:, 9:] = tips[:, :3, :3]
        residual = pose_error(predicted, self.tracker_in_base @ self._poses)
        return Linearised(
            residual[:, self._components], jacobian[:, self._components], sensor_jacobian[:, self._components]
        )

    def adjust(self, change: Array) -> None:
        """Update the estimated poses of the tracker and the marker by one step of the solver.

        Args:
            change: 12 numbers, in rad and m. The first six are a rotation vector and a translation of the tracker's
                frame, in the base frame. The last six are a rotation vector and a translation of the marker, in the
                tip's axes.
        """
        from scipy.spatial.transform import Rotation

        tracker_rotation, marker_rotation = Rotation.from_rotvec([change[:3], change[6:9]]).as_matrix()
        self.tracker_in_base = make_pose(tracker_rotation, change[3:6]) @ self.tracker_in_base
        self.marker_in_tip = make_pose(
            marker_rotation @ self.marker_in_tip[:3, :3], self.marker_in_tip[:3, 3] + change[9:]
        )

    def error_mm(self, q: Array) -> Array:
        """Return the distances between the marker's measured positions and those that the joints `q` predict, in mm.

        `q` has shape (n, 6), with a row of joint positions for each measurement.
        """
        return np.asarray(1e3 * np.linalg.norm(self.linearise(q).residual[:, -3:], axis=1))
