"""The endoscope of a scene: where its arm stands, how it moves, and its optics."""

import math
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ...common.arrays import Array, resample
from ...common.limits import MAX_DURATION
from ...common.schema import FromArray, NonNegative, Schema
from ...models import ecm
from ...models.maths.spatial import make_pose
from ..pose_keys import center_and_rotation
from .lens import Lens
from .mounting import Mounted, Name
from .optics import Optics

EndoscopeJoints = Annotated[tuple[float, ...], FromArray, Field(min_length=4, max_length=4)]
"""A field type for the endoscope's yaw (rad), pitch (rad), insertion (m) and roll (rad)."""


class EndoscopeWaypoint(Schema):
    """The joint positions that the endoscope reaches at one moment of a run."""

    time: Annotated[float, Field(gt=0, le=MAX_DURATION)]
    """The time at which the endoscope arrives, in seconds from the start of the run."""
    joints: EndoscopeJoints
    """The endoscope's yaw (rad), pitch (rad), insertion (m) and roll (rad) at that time."""


class Endoscope(Mounted, Optics):
    """The Endoscopic Camera Manipulator (ECM) of a scene, with the stereo camera that it carries.

    `center` is the position of the ECM's remote centre of motion (RCM), in m in the scene's frame. `rotation` is the
    orientation of its base frame, in degrees about the scene's fixed x, then y, then z axis. With no rotation and all
    angles at zero, a straight scope looks down along -z, with the scene's -y at the top of the picture. `looking_at`
    computes both fields for you.

    Without a `calibration`, the optics are assumed: two pinhole cameras with no distortion. Joints beyond their limits,
    and waypoints that are too quick or out of order, raise `InputError`.
    """

    name: Name = "ECM"
    """The endoscope's name as in ROS: a letter, then up to 39 letters, digits or underscores."""
    joints: EndoscopeJoints = (0.0, 0.0, 0.09, 0.0)
    """The yaw (rad), pitch (rad), insertion (m) and roll (rad) at the start of a run."""
    waypoints: tuple[EndoscopeWaypoint, ...] | None = None
    """The endoscope's motion in a run: it moves to each waypoint at a steady speed, and stays at the last one."""
    scope: ecm.Scope = "straight"
    """The direction of view: "straight" along the shaft, or 30 degrees "up" or "down" from it."""
    baseline: Annotated[NonNegative, Field(le=0.1)] = 0.005
    """The distance between the left and the right eye, in m. The calibration of a stereo pair overrides it."""
    viewpoint_only: bool | None = None
    """Whether the endoscope only gives pictures, and no ECM stands there. Nothing can then collide with it.

    The endoscope that a run adds to a scene without one is of this kind.
    """

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        times, joints = self._times_and_joints()
        for q in joints:
            for name, value, lower, upper in zip(ecm.JOINT_NAMES, q, ecm.LOWER, ecm.UPPER, strict=True):
                if not lower <= value <= upper:
                    raise ValueError(
                        f"the endoscope's {name} is {value:g}, outside its limits of {lower:g} to {upper:g} "
                        f"{'m' if name == 'insertion' else 'rad'}. "
                        "Change that value in the endoscope's `joints` or `waypoints`"
                    )
        if (np.diff(times) <= 0).any():
            raise ValueError(
                "the times of the endoscope's waypoints must rise: the first must be above 0 s, and each later than "
                "the one before"
            )
        speeds = abs(np.diff(joints, axis=0)) / np.diff(times)[:, None]
        too_fast = np.argwhere(speeds > 1.001 * ecm.SPEED)
        if too_fast.size:
            k, j = too_fast[0]
            unit = "m/s" if ecm.JOINT_NAMES[j] == "insertion" else "rad/s"
            raise ValueError(
                f"on its way to waypoint {k + 1}, the endoscope's {ecm.JOINT_NAMES[j]} would move at "
                f"{speeds[k, j]:.3g} {unit}, and its limit is {ecm.SPEED[j]:.3g} {unit}. Give it more time, "
                "by raising that waypoint's `time`"
            )
        return self

    def joints_at(self, t: Array) -> Array:
        """Return the endoscope's joint positions along its `waypoints`.

        Args:
            t: The (n,) times, in seconds from the start of the run.

        Returns:
            An (n, 4) array of yaw (rad), pitch (rad), insertion (m) and roll (rad).
        """
        return resample(t, *self._times_and_joints())

    def following(self, t: Array, q: Array) -> Self:
        """Return a copy of the endoscope whose `waypoints` repeat a sampled joint motion, interpolated linearly.

        Args:
            t: The (n,) rising times of the samples, in seconds from the start of the run.
            q: The (n, 4) yaw (rad), pitch (rad), insertion (m) and roll (rad) at those times.

        Returns:
            The copy, with a waypoint wherever the velocity changes, and one at the end.

        Raises:
            InputError: The motion is beyond the endoscope's joint limits or speed limits.
        """
        speeds = np.diff(q, axis=0) / np.diff(t)[:, None]
        corners = [*np.flatnonzero(abs(np.diff(speeds, axis=0)).max(axis=1) > 1e-9) + 1, len(t) - 1]
        return self.replace(waypoints=[EndoscopeWaypoint(time=t[k], joints=q[k]) for k in corners if k])

    def _times_and_joints(self) -> tuple[Array, Array]:
        """Return the (n,) times in seconds and the (n, 4) joint positions of the start and of each waypoint."""
        waypoints = self.waypoints or ()
        times = [waypoint.time for waypoint in waypoints]
        joints = [waypoint.joints for waypoint in waypoints]
        return np.array([0.0, *times]), np.array([self.joints, *joints])

    @classmethod
    def looking_at(cls, point: ArrayLike, side: ArrayLike = (1.0, 0.0, 0.0), **settings: Any) -> Self:
        """Build an endoscope that looks down at a point from 45 degrees above it.

        With the default `joints`, the camera is 130 mm from the point.

        Args:
            point: The point to look at, in m in the scene's frame.
            side: A horizontal unit vector from the point toward the side on which the endoscope stands.
            **settings: Values for any other fields, such as `width`.

        Returns:
            The endoscope, with its `center` and `rotation` set.

        Raises:
            InputError: A setting is wrong.
        """
        forward = -np.add(side, (0, 0, 1)) / math.sqrt(2)
        left = np.cross((0, 0, 1), forward) * math.sqrt(2)
        pose = make_pose(np.column_stack([left, np.cross(left, forward), -forward]), np.asarray(point) - 0.22 * forward)
        return cls(**center_and_rotation(pose) | settings)

    @property
    def lenses(self) -> tuple[Lens, Lens]:
        """The lenses of the left and the right eye, at the endoscope's `width` and `height`."""
        right = self.calibration and self.calibration.right
        return self.lens, right.resized(self.width, self.height) if right else self.lens

    @property
    def eyes_in_camera(self) -> Array:
        """The (2, 4, 4) poses of the left and the right eye's optical frames in the dVRK's camera frame.

        The camera frame lies midway between the eyes, and looks the way of the left eye.
        """
        measured = self.calibration and self.calibration.right_in_left
        right_in_left = np.array(measured) if measured else make_pose(np.eye(3), (self.baseline, 0, 0))
        turn = np.diag([-1.0, -1.0, 1.0])
        left = make_pose(turn, -turn @ right_in_left[:3, 3] / 2)
        return np.array([left, left @ right_in_left])

    def view_margin(self, points: Array, q: ArrayLike | None = None) -> float:
        """Return how far inside the pictures of both eyes some points lie.

        Args:
            points: The (n, 3) points, in m in the scene's frame.
            q: The yaw (rad), pitch (rad), insertion (m) and roll (rad). None takes `joints`.

        Returns:
            The least distance of a point from a picture's edge, as a fraction of the picture's width or height. It is
                negative if a point is out of sight, and never below -1.
        """
        eyes = self.eyes(q)
        in_eyes = (points - eyes[:, None, :3, 3]) @ eyes[:, :3, :3]
        pixels = np.array([lens.project(in_eye) for lens, in_eye in zip(self.lenses, in_eyes, strict=True)])
        shares = (pixels + 0.5) / (self.width, self.height)
        margin = float(np.minimum(shares, 1 - shares).min())
        return max(margin, -1.0) if math.isfinite(margin) else -1.0

    def camera(self, q: ArrayLike | None = None) -> Array:
        """Return the pose of the dVRK's camera frame, which lies midway between the endoscope's left and right cameras.

        Args:
            q: The yaw (rad), pitch (rad), insertion (m) and roll (rad). None takes `joints`.

        Returns:
            The 4x4 pose in the scene's frame, with z along the line of sight, y up in the picture, and x to the left.
        """
        return np.asarray(self.pose @ ecm.forward_kinematics(np.asarray(self.joints if q is None else q), self.scope))

    def eyes(self, q: ArrayLike | None = None) -> Array:
        """Return the poses of the optical frames of the stereo endoscope's left camera and right camera.

        Args:
            q: The yaw (rad), pitch (rad), insertion (m) and roll (rad). None takes `joints`.

        Returns:
            The (2, 4, 4) poses in the scene's frame, left first. Each has z along the line of sight, y down in the
                picture, and x to the right.
        """
        return np.asarray(self.camera(q) @ self.eyes_in_camera)
