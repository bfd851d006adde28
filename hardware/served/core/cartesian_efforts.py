"""Computing the joint efforts for CRTK's wrench command `servo_cf` and its impedance command `servo_ci`."""

import numpy as np

from ....common.arrays import Array
from ....models import Arm
from ....models.maths.spatial import rotation_vector
from ...transports.topics import CartesianImpedance


class CartesianEfforts:
    """The last `servo_cf` or `servo_ci` command that a served arm got, which it turns into joint efforts.

    A wrench has the torque (N m) first, and then the force (N). `base` is the 4x4 pose of the arm's base frame in the
    frame of `measured_cp`.
    """

    def __init__(self, arm: Arm, base: Array) -> None:
        self._arm = arm
        self._base = base
        self.frame = ""
        """The frame of the last command, "body" or "spatial"; or "" if there has been none."""
        self._wrench = np.zeros(6)
        self._impedance: CartesianImpedance | None = None
        self.orientation_absolute = False
        """Whether a body wrench is given in the axes of `measured_cp`'s frame, and not in those of the tip."""

    @property
    def was_ever_commanded(self) -> bool:
        """Whether the arm has had any wrench or impedance command."""
        return bool(self.frame)

    def set_wrench(self, frame: str, wrench: Array) -> None:
        """Store the `servo_cf` command `wrench`, which replaces any earlier wrench or impedance command.

        `wrench` has the torque in N m, and then the force in N. `frame` is "body" for a command from the topic
        `body/servo_cf`, or "spatial" for one from `spatial/servo_cf`.
        """
        self.frame = frame
        self._wrench = wrench
        self._impedance = None

    def zero_wrench(self) -> None:
        """Zero the stored `servo_cf` wrench. If the last command was an impedance (`servo_ci`), that still acts."""
        self._wrench = np.zeros(6)

    def set_impedance(self, impedance: CartesianImpedance) -> None:
        """Store the `servo_ci` command `impedance`, which replaces any earlier wrench or impedance command.

        This also sets `orientation_absolute`. Later body wrenches are then read in the axes of the frame of
        `measured_cp`, and not in the axes of the tip.
        """
        self.frame = "body"
        self._impedance = impedance
        self.orientation_absolute = True

    def joint_efforts(self, q: Array, dq: Array) -> Array:
        """Return the efforts of the joints that move the tip, for the newest wrench or impedance command.

        `q` and `dq` are the arm's joint positions and velocities. The efforts are in N m, and in N for the insertion.
        """
        if self.frame == "spatial":
            return np.asarray(self._wrench @ self._arm.jacobian(q, "space"))
        if not self.orientation_absolute and not self._impedance:
            return np.asarray(self._wrench @ self._arm.jacobian(q, "body"))
        jacobian = absolute_jacobian(self._arm, self._base, q)
        if not self._impedance:
            return np.asarray(self._wrench @ jacobian)
        pose = self._base @ self._arm.forward_kinematics(q)
        return np.asarray(_impedance_wrench(self._impedance, pose, jacobian @ dq[: jacobian.shape[1]]) @ jacobian)


def absolute_jacobian(arm: Arm, base: Array, q: Array) -> Array:
    """Return the Jacobian from the joint velocities to the tip's angular and linear velocity, at the joints `q`.

    The velocities are in the axes of `measured_cp`'s frame, in which the arm's base frame has the 4x4 pose `base`.
    """
    return np.asarray(np.kron(np.eye(2), base[:3, :3]) @ arm.jacobian(q, "geometric"))


def _impedance_wrench(goal: CartesianImpedance, pose: Array, twist: Array) -> Array:
    """Return the wrench that the impedance `goal` asks for, with the tip at the 4x4 `pose` and moving at `twist`.

    All are in the frame of `measured_cp`. The twist and the wrench have their angular part first.
    """
    force_axes, torque_axes = goal.force_frame[:3, :3], goal.torque_rotation
    position_error = (pose[:3, 3] - goal.force_frame[:3, 3]) @ force_axes
    rotation_error = rotation_vector(torque_axes.T @ pose[:3, :3])
    force = _along_axes(goal.gains[0], position_error, twist[3:] @ force_axes)
    torque = _along_axes(goal.gains[1], rotation_error, twist[:3] @ torque_axes)
    return np.concatenate([torque_axes @ torque, force_axes @ force])


def _along_axes(gains: Array, error: Array, speed: Array) -> Array:
    """Return the three components of a spring-damper's force or torque, given its `error` and `speed` on each axis.

    `gains` has the shape (2, 4, 3). The first index is 0 for a positive error, and 1 for a negative error. The second
    index selects the stiffness, the damping, the bias or the deadband. The third index is the axis. As on the dVRK, the
    stiffness and the damping must be negative to oppose the error and the speed.
    """
    p, d, bias, deadband = np.where(error > 0, gains[0], gains[1])
    beyond_deadband = np.sign(error) * np.maximum(abs(error) - abs(deadband), 0.0)
    return np.asarray(p * beyond_deadband + d * speed + bias)
