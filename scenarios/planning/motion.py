"""A motion of the tip, a trajectory in joint space, and the inverse kinematics from the one to the other."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...common.arrays import Array
from ...common.chunks import CHUNK_ROWS, chunk_slices, disk_backed_zeros
from ...common.errors import LimitError
from ...models import POINTING_DOWN, Arm
from ...models.geometry import ROLL
from ...models.maths.solvers import SOLVERS
from ...models.maths.spatial import make_pose, times
from ..world import World
from .timing import Progress

MAX_SAMPLES_IN_MEMORY = 2 * CHUNK_ROWS
"""The number of samples above which a trajectory is planned in chunks and kept on disk."""
_JACOBIAN_BATCH = 20_000
"""The number of samples whose Jacobians are inverted at once."""
_DIFFERENCE_STEP = 1e-4
"""The time step of the central differences that give the rates of a redundant arm's spare joint, in seconds."""
_DECIMATION = 50
"""The number of samples of a long trajectory for each one that is also computed in advance, as a cross-check.

`sample_in_chunks` computes a long trajectory in chunks of consecutive samples. It compares each chunk with the samples
that were computed in advance, to make sure that they agree.
"""


@dataclass(frozen=True)
class TipMotion:
    """The pose, velocity and acceleration of the tip at n moments, in the arm's base frame."""

    pose: Array
    """The tip's (n, 4, 4) poses, with positions in m."""
    velocity: Array
    """The tip's (n, 6) velocities along the base's axes: angular in rad/s, then that of the tip's origin in m/s."""
    acceleration: Array
    """The (n, 6) time derivatives of `velocity`: angular in rad/s^2, then linear in m/s^2."""

    @classmethod
    def translation(cls, position: Progress, rotation: Array = POINTING_DOWN) -> "TipMotion":
        """Build a motion that keeps one orientation.

        Args:
            position: The tip's (n, 3) positions (m), velocities (m/s) and accelerations (m/s^2) in the base frame.
            rotation: The tip's 3x3 rotation in the base frame. By default the tool points down, along -z.

        Returns:
            The motion, with no angular velocity or acceleration.
        """
        velocity, acceleration = (np.pad(rate, ((0, 0), (3, 0))) for rate in position[1:])
        return cls(make_pose(rotation, position.s), velocity, acceleration)


@dataclass(frozen=True)
class Trajectory:
    """The reference that a controller tracks: joint positions and their true derivatives at evenly spaced times.

    `Scenario.plan` returns one. The 7 columns are the arm's joints, in the order of `Mechanism.joint_names`.
    """

    t: Array
    """The (n,) evenly spaced times, in seconds from zero."""
    q: Array
    """The (n, 7) joint positions, in rad (m for the insertion)."""
    dq: Array
    """The (n, 7) joint velocities, in rad/s (m/s for the insertion)."""
    ddq: Array
    """The (n, 7) joint accelerations, in rad/s^2 (m/s^2 for the insertion)."""
    notes: tuple[str, ...] = field(default=())
    """Sentences that tell the user what planning changed or assumed."""
    world: World = field(default_factory=World)
    """The surfaces, objects and external forces around the arm during this trajectory, in the arm's base frame."""
    goal: "Trajectory | None" = None
    """The path that the joints should really follow, if `q` is corrected for cable-drive error; otherwise None.

    Cable-drive error makes the real joints differ from what the motors' encoders report. `q` is then the corrected
    command, and `goal` is the trajectory before the correction.
    """
    demand: float = 0.0
    """The larger of two ratios on this trajectory: peak joint effort to its limit, and peak effort rate to its limit.

    It is zero if the trajectory's accelerations are so gentle that the efforts were not computed.
    """
    live_bounds: Array | None = None
    """The box that the fingertips must stay in while a person or a program steers the arm live, or None.

    The live commands then replace this trajectory's positions. The box is given as two opposite corners, in m in the
    base frame. It is None if nothing steers the arm, or if the steering has no bounds.
    """
    steering_period: float | None = None
    """The seconds between two setpoints from a person or a program that steers the arm live, or None if none does."""

    @property
    def dt(self) -> float:
        """The time between two samples, in seconds."""
        return float(self.t[1] - self.t[0])

    def held_until(self, ticks: int) -> "Trajectory":
        """Return the trajectory lengthened by standing still at its last position.

        Args:
            ticks: The number of samples in all, which must be at least the number that it has.

        Returns:
            The longer trajectory, whose `goal` is lengthened too.
        """
        if ticks == len(self.t):
            return self
        shape = (3, ticks, self.q.shape[1])
        q, dq, ddq = disk_backed_zeros(*shape) if ticks > MAX_SAMPLES_IN_MEMORY else np.zeros(shape)
        for chunk in chunk_slices(ticks):
            q[chunk] = self.q[-1]
        for chunk in chunk_slices(len(self.t)):
            q[chunk], dq[chunk], ddq[chunk] = self.q[chunk], self.dq[chunk], self.ddq[chunk]
        t = np.arange(ticks, dtype=float) * self.dt
        goal = self.goal.held_until(ticks) if self.goal else None
        return replace(self, t=t, q=q, dq=dq, ddq=ddq, goal=goal)

    def at(self, t: Array) -> Progress:
        """Return the trajectory's joint motion at arbitrary times, by a Taylor series about the nearest sample.

        A real arm needs this, because it keeps its own clock.

        Args:
            t: The (m,) times in seconds. Any outside the trajectory count as its start or its end.

        Returns:
            The (m, 7) joint positions, velocities and accelerations, in SI units.
        """
        t = np.clip(t, 0.0, self.t[-1])
        k = np.rint(t / self.dt).astype(int)
        q, dq, ddq = self.q[k], self.dq[k], self.ddq[k]
        offset = (t - self.t[k])[..., None]
        if abs(offset).max() < 1e-9:
            return Progress(q, dq, ddq)
        return Progress(q + offset * (dq + offset / 2 * ddq), dq + offset * ddq, ddq)


class RefusedPath(LimitError):
    """The error for a path that is refused, which carries that path so that a caller can still show or use it.

    Args:
        message: The reason for the refusal, and what to do about it.
        path: The trajectory that was refused, if there is one.
    """

    def __init__(self, message: str, path: Trajectory | None = None) -> None:
        super().__init__(message)
        self.path = path
        """The trajectory that was refused, or None."""


def sample_all(sample: Callable[[Array], Progress], t: Array, roll: int) -> Progress:
    """Return the positions, velocities and accelerations that the function `sample` gives for the times `t`.

    If there are more than `MAX_SAMPLES_IN_MEMORY` times, `sample_in_chunks` computes them, and keeps them on disk.
    """
    return sample(t) if len(t) <= MAX_SAMPLES_IN_MEMORY else sample_in_chunks(sample, t, roll)


def sample_in_chunks(sample: Callable[[Array], Progress], t: Array, roll: int = ROLL) -> Progress:
    """Return the joint motion `sample(t)`, computed for a chunk of the times at once and kept in arrays on disk.

    `sample` returns (n, 7) positions, velocities and accelerations. It is first called for a coarse subset of all the
    times. In each chunk, the joint with the index `roll` is then shifted by whole revolutions to agree with that coarse
    result.

    A user's `sample` may give other values when it gets only some of the times. If a chunk still disagrees with the
    coarse result, the whole motion is computed by one call of `sample(t)` instead.
    """
    decimated = sample(t[::_DECIMATION]).s
    signals = disk_backed_zeros(3, len(t), 7)
    for chunk in chunk_slices(len(t)):
        signals[:, chunk] = sample(t[chunk])
        expected = decimated[chunk.start // _DECIMATION :]
        q = signals[0, chunk]
        q[:, roll] += math.tau * round((expected[0, roll] - q[0, roll]) / math.tau)
        if not np.allclose(q[::_DECIMATION], expected[: len(q[::_DECIMATION])], rtol=0, atol=1e-9):
            return sample(t)
    return Progress(*signals)


def joint_path(arm: Arm, poses: Array) -> Array:
    """Return continuous joint positions that take the tip through the (n, 4, 4) `poses`, even beyond limits.

    There is a column for each joint that moves the tip: 6 for a PSM, and 7 for an MTM. The roll is unwrapped, and
    shifted by whole revolutions to centre the whole path in the roll's range.
    """
    mechanism = arm.mechanism
    q = SOLVERS[mechanism.kind].solve_path(arm.model, poses)
    j = mechanism.roll
    roll = np.unwrap(q[:, j])
    middle = (roll.min() + roll.max() - arm.lower[j] - arm.upper[j]) / 2
    q[:, j] = roll - math.tau * round(middle / math.tau)
    return q[:, : mechanism.tip_joints].copy()


def joint_rates(arm: Arm, q: Array, motion: TipMotion) -> tuple[Array, Array]:
    """Return the joint velocities and accelerations that give the tip's `motion`, at the `q` from `joint_path`.

    They are dq = J^-1 V and ddq = J^-1 (dV - dJ dq), for the geometric Jacobian J and the tip's velocity V. A redundant
    arm's spare joint moves as its inverse kinematics has it move, and the other six joints give the rest of the motion.
    """
    mechanism = arm.mechanism
    spare = mechanism.spare_joint
    others = np.delete(np.arange(7), spare)
    dq, ddq = np.zeros((2, len(q), 7))
    if spare_angles := SOLVERS[mechanism.kind].spare_angles:
        dq[:, spare], ddq[:, spare] = _rates_of(spare_angles, motion)
    for start in range(0, len(q), _JACOBIAN_BATCH):
        chunk = slice(start, start + _JACOBIAN_BATCH)
        joints = np.pad(q[chunk], ((0, 0), (0, 7 - q.shape[1])))
        jacobian = arm.tip_jacobian(joints)
        inverse = np.asarray(np.linalg.inv(jacobian[..., others]))
        dq[chunk, others] = times(inverse, motion.velocity[chunk] - jacobian[..., spare] * dq[chunk, spare, None])
        drift = arm.tip_state(joints, dq[chunk], ddq[chunk]).acceleration
        ddq[chunk, others] = times(inverse, motion.acceleration[chunk] - drift)
    return dq[:, : q.shape[1]], ddq[:, : q.shape[1]]


def _rates_of(angles_of: Callable[[Array], Array], motion: TipMotion) -> tuple[Array, Array]:
    """Return the (n,) velocities and accelerations of an angle that depends on the tip's pose, during its `motion`.

    `angles_of` gives the angle in rad for (n, 4, 4) poses. It may jump by half turns.
    """
    from scipy.spatial.transform import Rotation

    angles = angles_of(motion.pose)
    changes = []
    for step in (_DIFFERENCE_STEP, -_DIFFERENCE_STEP):
        twist = step * motion.velocity + step**2 / 2 * motion.acceleration
        rotation = Rotation.from_rotvec(twist[:, :3]).as_matrix() @ motion.pose[:, :3, :3]
        change = angles_of(make_pose(rotation, motion.pose[:, :3, 3] + twist[:, 3:])) - angles
        changes.append(change - math.pi * np.rint(change / math.pi))
    ahead, behind = changes
    return (ahead - behind) / (2 * _DIFFERENCE_STEP), (ahead + behind) / _DIFFERENCE_STEP**2
