"""The base classes of grasping tasks, and the gripper waypoints that their scripts are made of.

A script is open loop: it knows where the objects start, never looks at them, and never tries a grasp again.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.schema import FromArray, NonNegative, Triple
from ...models import POINTING_DOWN, Arm
from ...models.geometry import FINGERTIPS
from ...models.maths.spatial import angle_between, make_pose, rotation_from_degrees
from ...models.urdf.mjcf_writer import FINGER_FRICTION
from ..base import Scenario, joints_with_standard_tip
from ..planning.interpolation import chain_moves, decoupled
from ..planning.placement import Placement
from ..planning.timing import Polynomial, Progress, quintic_moves
from ..props import Placed, Prop, center_and_rotation
from ..world import World

JAW_OPEN = math.radians(45)
"""The jaw command that opens the fingers for a grasp, in rad."""
JAW_CLOSED = math.radians(-5)
"""A jaw command, in rad, that grips an object of any thickness.

The fingers meet at zero, and this command is negative, so they always squeeze. `BLOCK_GRIP` and `NEEDLE_GRIP` in the
module `kit` are gentler commands for a peg-transfer block and for a needle.
"""
_MEAN_SPEED = 0.04
"""The highest mean speed of the fingertips in a move between two waypoints, in m/s."""
_MEAN_ANGULAR_SPEED = 1.0
"""The highest mean angular speed of the gripper in a move between two waypoints, in rad/s."""
_DEFAULT_MOVE_TIME = 0.6
"""The minimum time of a move to a waypoint that sets none of its own, in seconds."""
_SHORTEST_MOVE_TIME = 0.01
"""The time, in seconds, that a move takes at least, even if its waypoint asks for less."""


class Waypoint(NamedTuple):
    """A waypoint of a `Task` or a `Script`: a gripper pose and a jaw angle at which the arm comes to rest.

    From one waypoint to the next, the tip, which is 10.2 mm behind the fingertips, moves in a straight line. At the
    same time the gripper takes the shortest rotation, and the jaw moves to its new angle. To grip, to let go or to
    wait, repeat a pose.
    """

    pose: Array
    """The 4x4 pose of the gripper frame in the arm's base frame, with its position in m.

    - The origin is at the fingertips, where the closed fingers end, whatever tip the instrument defines.
    - The z axis points from the fingertips back toward the wrist, so the gripper approaches along its -z.
    - The x axis is the direction in which the fingers open and close.
    - The y axis is parallel to the jaw's hinge.

    The identity rotation thus points the fingers straight down, opening along the base frame's x, as they do with all
    joints at zero. This is not the tip frame of `Arm.forward_kinematics`, whose z points out along the fingers.
    """
    jaw: float
    """The commanded angle between the two fingers, in rad. They meet at zero, and 45 degrees is open for a grasp.

    To grip, command about 4 degrees (0.07 rad) less than the angle at which the fingers meet the object. Under the
    dVRK's servo, that stays within the tool's rated torque.
    """
    seconds: float = _DEFAULT_MOVE_TIME
    """The minimum time of the move to this waypoint, in seconds. The first waypoint's is unused.

    A move takes at least 0.01 s, and longer if its mean speed would exceed 0.04 m/s or 1 rad/s. The jaw's travel does
    not lengthen it.
    """


def tip_pose_from_gripper(gripper_pose: Array) -> Array:
    """Convert a 4x4 gripper pose, or an array of such poses, to the pose of the dVRK's standard tip frame.

    The gripper frame has its origin at the fingertips, and its z axis points back toward the wrist. The standard tip
    frame has its origin on the wrist-yaw axis, 10.2 mm behind the fingertips, and its z axis points out along the
    fingers.
    """
    return np.asarray(gripper_pose @ make_pose(POINTING_DOWN, (0, 0, FINGERTIPS)))


def with_least_roll(gripper_pose: Array, base: Array | None = None) -> Array:
    """Return the gripper pose, rotated by 180 degrees about its z if that keeps the arm's roll nearer to zero.

    That rotation only swaps the two fingers, so the grasp is the same. `base` is the 4x4 pose of the arm's base in the
    same frame as `gripper_pose`; None means that `gripper_pose` is in the base frame.
    """
    alignment = gripper_pose[0, 0] if base is None else gripper_pose[:3, 0] @ base[:3, 0]
    return np.asarray(gripper_pose @ np.diag([-1.0, -1.0, 1.0, 1.0]) if alignment < 0 else gripper_pose)


def move_times(waypoints: Sequence[Waypoint]) -> Array:
    """Return the (n - 1,) times in seconds that the moves between n waypoints take."""
    poses, _, min_seconds = map(np.array, zip(*waypoints, strict=True))
    translation_time = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1) / _MEAN_SPEED
    rotation_time = angle_between(poses[1:, :3, :3], poses[:-1, :3, :3]) / _MEAN_ANGULAR_SPEED
    return np.asarray(np.max([min_seconds[1:].clip(_SHORTEST_MOVE_TIME), translation_time, rotation_time], axis=0))


class _Scripted(Scenario):
    """A scenario in which the gripper moves through a list of waypoints, and comes to rest at each."""

    needs_instrument = True
    usual_arm = "identified"

    @abstractmethod
    def waypoints(self) -> list[Waypoint]:
        """Return the gripper's waypoints in order, with their poses in the arm's base frame.

        There must be at least two, and the arm starts at the first. `Waypoint` describes the gripper frame and the
        timing.
        """

    def natural_duration(self) -> float:
        """Return the time in seconds that all the moves between the waypoints take together."""
        return float(move_times(self.waypoints()).sum())

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the joint motion that takes the gripper and its jaw through the waypoints.

        Args:
            arm: The model of the arm, for the inverse kinematics.
            t: The (n,) times in seconds, from 0 to `natural_duration`.

        Returns:
            The (n, 7) joint positions, velocities and accelerations, in SI units.

        Raises:
            LimitError: A pose along the path is out of reach or too near the RCM.
        """
        waypoints = self.waypoints()
        gripper_poses, jaw, _ = map(np.array, zip(*waypoints, strict=True))
        poses = tip_pose_from_gripper(gripper_poses)
        seconds = move_times(waypoints)
        moves = list(zip(poses, poses[1:], map(Polynomial, seconds), strict=False))
        joints = joints_with_standard_tip(self, arm, t, chain_moves(moves, decoupled, t))
        jaw_motion = quintic_moves(np.r_[0, seconds.cumsum()], jaw, t)
        return Progress(*map(np.column_stack, zip(joints, jaw_motion, strict=True)))


class Script(_Scripted):
    """A scenario whose gripper waypoints are written out as rows of numbers, so that a scenario file can hold them.

    The arm starts at the first row, and comes to rest at each. Poses are in the arm's own base frame, also when the arm
    is part of a scene. A script brings no objects of its own: put them in `world`.

    This one starts 150 mm below the RCM with the jaw open, goes down by 20 mm while it rotates by 30 degrees about the
    vertical, and closes the jaw:

    ```python
    Script(rows=[
        # x, y, z (m)   rx, ry, rz (deg)  jaw (rad)  seconds
        [0, 0, -0.15,   0, 0, 0,          0.8,       0],
        [0, 0, -0.17,   0, 0, 30,         0.8,       1.0],
        [0, 0, -0.17,   0, 0, 30,         0.0,       0.6],
    ])
    ```
    """

    kind = "script"
    rows: Annotated[tuple[Annotated[tuple[float, ...], Field(min_length=8, max_length=8)], ...], FromArray] = Field(
        min_length=2
    )
    """Two or more waypoints, each a row of 8 numbers: `[x, y, z, rx, ry, rz, jaw, seconds]`.

    - `x, y, z` is the position of the fingertips, in m in the arm's base frame, whose origin is the RCM.
    - `rx, ry, rz` is the gripper's orientation, in degrees about the base frame's fixed x, then y, then z axis. At
      (0, 0, 0) the fingers point straight down, along -z, and open along x.
    - `jaw` is the commanded angle between the fingers. It is in rad, unlike the three angles before it.
    - `seconds` is the minimum time of the move to this row, and not a time since the start. The move takes longer if
      its mean speed would exceed 0.04 m/s or 1 rad/s. A value below 0.01 counts as 0.01, and the first row's is unused.
    """

    @classmethod
    def of(cls, waypoints: Sequence[Waypoint]) -> Self:
        """Build a script from waypoints.

        Args:
            waypoints: Two or more waypoints, with their poses in the arm's base frame.

        Returns:
            A script with one row for each waypoint.

        Raises:
            InputError: There are fewer than two waypoints, or one has a value that is not finite.
        """
        rows = [
            np.r_[*center_and_rotation(waypoint.pose).values(), waypoint.jaw, waypoint.seconds]
            for waypoint in waypoints
        ]
        return cls(rows=np.array(rows))

    def waypoints(self) -> list[Waypoint]:
        """Return the `rows` as waypoints, with their poses in the arm's base frame."""
        return [
            Waypoint(Placed(center=row[:3], rotation=row[3:6]).pose, row[6], max(row[7], _SHORTEST_MOVE_TIME))
            for row in self.rows
        ]


class Task(_Scripted):
    """The base class of grasping tasks, which lay out objects and move the gripper through a script of waypoints.

    To write a task of your own, subclass this and write two methods:

    - `objects` returns a `Prop` for each thing, including something fixed for the loose ones to lie on. Give a `Goal`
      to each loose object that is to be moved. A run counts those as `attempted`, and the ones that end at their goals
      as `succeeded`.
    - `waypoints` returns the gripper's stops, each a `Waypoint` with a 4x4 pose, a jaw angle in rad, and a minimum
      time. The pose has its origin at the fingertips, z from there back toward the wrist, and x in the direction in
      which the fingers open. With the identity rotation, the fingers point straight down.

    Both methods return poses in the arm's base frame, and nothing transforms them afterwards. So describe the task in
    the frame of its work surface, and multiply by `top`, which makes `center` and `placement` take effect. Both are
    called many times and must agree, so draw any random layout from a new `np.random.default_rng(self.seed)`.

    The script is open loop: it never looks at the objects, and never tries again. A path on which the tool would hit a
    fixed object is refused, unless `touches` names that object. Objects need the `mujoco` extra.

    This task moves a 4 mm cube by 30 mm:

    ```python
    import numpy as np
    from psmlab.scenarios import Goal, Prop, Task, Waypoint


    class MoveCube(Task):
        kind = "move-cube"

        def objects(self):
            table = Prop(name="table", shape="box", size=(0.1, 0.1, 0.01), center=(0, 0, -0.005), fixed=True)
            goal = Goal(center=(0.03, 0, 0.002), distance=0.003)
            cube = Prop(name="cube", shape="box", size=[0.004] * 3, center=(0, 0, 0.002), mass=0.001, goal=goal)
            return [table.moved(self.top), cube.moved(self.top)]

        def waypoints(self):
            def gripper(x, z):
                pose = np.eye(4)  # the fingers point down, and open along x
                pose[:3, 3] = x, 0, z
                return self.top @ pose

            opened, closed = np.radians([45, 27])  # the fingers meet the cube at about 31 degrees
            return [
                Waypoint(gripper(0, 0.02), opened),  # start above the cube
                Waypoint(gripper(0, 0.001), opened, 1.0),  # go down around it
                Waypoint(gripper(0, 0.001), closed),  # grip
                Waypoint(gripper(0, 0.02), closed, 1.0),  # lift
                Waypoint(gripper(0.03, 0.02), closed, 1.0),  # carry
                Waypoint(gripper(0.03, 0.0015), closed, 1.0),  # lower
                Waypoint(gripper(0.03, 0.0015), opened),  # let go
                Waypoint(gripper(0.03, 0.02), opened),  # withdraw
            ]
    ```

    Run it with `psmlab.sim.run(MoveCube(), "ik")`, or with `psmlab run file.py:MoveCube --controller ik`.
    """

    seed: Annotated[int, Field(ge=0)] = 0
    """The seed of the objects' random layout. The same seed gives the same layout."""
    scatter: Annotated[float, Field(ge=0, le=1)] = 1.0
    """The amount of random shift and rotation in the objects' layout, from 0 to 1.

    At zero the layout is regular, so that a person can copy it with real objects. A subclass of your own must multiply
    its random offsets by this factor itself.
    """
    friction: Annotated[NonNegative, Field(le=5)] = FINGER_FRICTION
    """The Coulomb friction coefficient between the fingers and the objects."""
    center: Triple = (0.0, 0.0, -0.18)
    """The middle of the work surface, such as the top of a board, in m in the base frame and before `placement`.

    The default is straight below the RCM, where the wrist is nearly straight and has range left to compensate for
    cable-drive error.
    """
    placement: Placement = Field(default_factory=Placement)
    """The rotation and shift that are applied to the task's work surface, such as its peg board, and to all on it.

    Without them, the middle of the surface is at `center`. The property `top` gives its pose with them. The placement's
    `scale` must be 1.

    The rotation is about the placement's `pivot`, which is the arm's remote centre of motion (RCM) by default. To
    rotate the work surface in place, set that pivot to `center`.
    """

    @model_validator(mode="after")
    def _check_no_scale(self) -> Self:
        if self.placement.scale != 1:
            raise ValueError(
                "a task's objects keep their size, so the scale of its placement must be 1; got "
                f"{self.placement.scale:g}. "
                "Remove `scale` from the task's `placement`, which may only shift and rotate the objects"
            )
        return self

    @abstractmethod
    def objects(self) -> list[Prop]:
        """Return the task's objects, with their starting poses and their goals in the arm's base frame.

        For an object that is described in the frame of the work surface, return `prop.moved(self.top)`.
        """

    def corners(self) -> Array:
        """Return the (n, 3) landmarks that a user touches with the tool's tip to show where the real work surface is.

        They are in m in the arm's base frame, before the task's `placement` shifts and rotates them. Override this to
        make a task of your own work with `psmlab place`.

        Raises:
            InputError: This kind of task has no such points.
        """
        raise InputError(
            f"The task '{self.kind}' has no corners that you could touch with the tip to place it. Set its `center` "
            "or `placement` instead. "
            "`center` is the middle of the task's work surface in m, and `placement` shifts and rotates that "
            "surface."
        )

    @property
    def top(self) -> Array:
        """The 4x4 pose of the work surface in the arm's base frame, after `placement`.

        Its origin is the middle of the top of the board or the pad, and its z axis points up out of that surface. With
        the default placement, it lies at `center` and has the base frame's axes.
        """
        return make_pose(rotation_from_degrees(self.placement.rotation), self.placement.move(np.array(self.center)))

    def own_world(self) -> World:
        """Return a world with the task's `objects` and the fingers' `friction`. Override this to add surfaces."""
        return World(objects=self.objects(), finger_friction=self.friction)
