"""Converting a gripper pose, such as a person's input or a policy's action, into the joints of a live setpoint."""

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.arm import streamed_joints
from ...models.geometry import JAW
from ...models.maths.spatial import invert, make_pose
from ...scenarios.tasks.task import tip_pose_from_gripper
from .limiter import SpeedLimiter

_FINGERS_IN_TIP = invert(tip_pose_from_gripper(np.eye(4)))
"""The 4x4 pose of the gripper frame, whose origin is at the fingertips, in the standard tip frame.

The standard tip frame is the tool's tip frame without the offset `instrument.tip` that an instrument may add.
"""


class CartesianSetpoint:
    """The Cartesian setpoint of one arm's gripper, which moves within the limits on joint position and speed.

    A gripper pose is the 4x4 pose of the fingertips in the scene's frame, with z back along the fingers and x across
    the jaw, as in a script's `Waypoint`. An MTM's gripper pose is the pose of its tip. `base` is the 4x4 pose of the
    arm's base frame in the scene, and `q` has the (7,) initial joint positions.
    """

    def __init__(self, arm: Arm, base: Array, q: Array) -> None:
        self.arm = arm
        self._base = base
        self._from_scene = invert(base)
        self.q = q.copy()
        """The (7,) joint positions of the present setpoint."""
        self._limiter = SpeedLimiter.for_arm(arm)
        self.pose = self.gripper_pose(q)
        """The gripper pose of the present setpoint, in the scene's frame."""

    def gripper_pose(self, q: Array) -> Array:
        """Return the 4x4 gripper pose, in the scene's frame, that the joint positions `q` give."""
        tip = self._base @ self.arm.forward_kinematics(q)
        if not self.arm.mechanism.takes_instrument:
            return tip
        return np.asarray(tip @ self.arm.model.standard_in_tip @ _FINGERS_IN_TIP)

    def move(self, pose: Array, jaw: float, seconds: float) -> Array:
        """Move the setpoint toward the gripper pose `pose` and the jaw angle `jaw` (rad), and return its new joints.

        The setpoint goes as far as the joint limits allow, and as the speeds of its `SpeedLimiter` allow in
        `seconds`. An arm with no jaw ignores `jaw`.
        """
        target = self._joints_for(pose)
        roll = self.arm.mechanism.roll
        roll_at_limit = not self._limiter.lower[roll] <= target[roll] <= self._limiter.upper[roll]
        if roll_at_limit:
            # Keep the orientation. The wrist's part of the rotation, without the roll's, would move the fingers aside.
            target = self._joints_for(make_pose(self.pose[:3, :3], pose[:3, 3]))
        if self.arm.mechanism.takes_instrument:
            target[JAW] = jaw
        self.q = self._limiter.step(self.q, target, seconds)
        self.pose = self.gripper_pose(self.q)
        return np.asarray(self.q)

    def steps_to_joint_limit(self, pose: Array) -> float:
        """Return how far the gripper can go on toward `pose` before a joint meets its limit, as a multiple of the move.

        The move is the change of joint positions from the present setpoint to the nearby 4x4 gripper pose `pose`. A
        result of 3 means that three such moves reach a limit. The jaw is not counted. The result is infinite if no
        joint moves, and 0 if `pose` has no finite joint solution.
        """
        step = self._joints_for(pose) - self.q
        if not np.isfinite(step).all():
            return 0.0
        margin = np.where(step > 0, self._limiter.upper - self.q, self.q - self._limiter.lower).clip(0)
        moving = abs(step) > 1e-9
        return float(np.min(margin[moving] / abs(step[moving]), initial=np.inf))

    def _joints_for(self, pose: Array) -> Array:
        """Return the joint positions for a gripper pose, with the roll nearest to its present angle.

        They may be beyond the joint limits.
        """
        if self.arm.mechanism.takes_instrument:
            tip = self._from_scene @ tip_pose_from_gripper(pose) @ self.arm.instrument.tip
        else:
            tip = self._from_scene @ pose
        return streamed_joints(self.arm, tip, self.q)
