"""The joint efforts for the commands `servo_cf` and `servo_ci`."""

import numpy as np

from ....common.arrays import Array
from ....models import Arm
from ....models.geometry import JAW
from ....models.maths.spatial import rotation_vector
from ...transports.topics import CartesianImpedance


class CartesianEfforts:
    """The last such command. Wrenches have the torque first; `base` is the RCM's pose in the frame of `measured_cp`."""

    def __init__(self, arm: Arm, base: Array) -> None:
        self._arm, self._base = arm, base
        self._frame, self._wrench = "", np.zeros(6)
        self._impedance: CartesianImpedance | None = None
        self.orientation_absolute = False
        """Whether a body wrench has the axes of `measured_cp`'s frame, and not those of the tip."""

    @property
    def was_ever_commanded(self) -> bool:
        return bool(self._frame)

    def set_wrench(self, frame: str, wrench: Array) -> None:
        """`frame` is "body" or "spatial"."""
        self._frame, self._wrench, self._impedance = frame, wrench, None

    def zero_wrench(self) -> None:
        self._wrench = np.zeros(6)

    def set_impedance(self, impedance: CartesianImpedance) -> None:
        self._frame, self._impedance, self.orientation_absolute = "body", impedance, True

    def joint_efforts(self, q: Array, dq: Array) -> Array:
        """For the six joints of the arm."""
        if self._frame == "spatial":
            return np.asarray(self._wrench @ self._arm.jacobian(q, "space"))
        if not self.orientation_absolute and not self._impedance:
            return np.asarray(self._wrench @ self._arm.jacobian(q, "body"))
        jacobian = absolute_jacobian(self._arm, self._base, q)
        if not self._impedance:
            return np.asarray(self._wrench @ jacobian)
        pose = self._base @ self._arm.forward_kinematics(q)
        return np.asarray(_impedance_wrench(self._impedance, pose, jacobian @ dq[:JAW]) @ jacobian)


def absolute_jacobian(arm: Arm, base: Array, q: Array) -> Array:
    """6x6: from the joints' speeds to the tip's angular and linear velocity, in the axes of `measured_cp`'s frame."""
    return np.asarray(np.kron(np.eye(2), base[:3, :3]) @ arm.jacobian(q, "geometric"))


def _impedance_wrench(goal: CartesianImpedance, pose: Array, twist: Array) -> Array:
    force_axes, torque_axes = goal.force_frame[:3, :3], goal.torque_rotation
    offset = (pose[:3, 3] - goal.force_frame[:3, 3]) @ force_axes
    turn = rotation_vector(torque_axes.T @ pose[:3, :3])
    force = _along_axes(goal.gains[0], offset, twist[3:] @ force_axes)
    torque = _along_axes(goal.gains[1], turn, twist[:3] @ torque_axes)
    return np.concatenate([torque_axes @ torque, force_axes @ force])


def _along_axes(gains: Array, error: Array, speed: Array) -> Array:
    """Each axis has gains for either sign of its error. As on the dVRK, a spring and a damper have negative gains."""
    p, d, bias, deadband = np.where(error > 0, gains[0], gains[1])
    beyond_deadband = np.sign(error) * np.maximum(abs(error) - abs(deadband), 0.0)
    return np.asarray(p * beyond_deadband + d * speed + bias)
