"""A motion of the tip, the same motion in joint space, and the step from one to the other."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...common.arrays import Array
from ...common.errors import LimitError
from ...common.pieces import PIECE, on_disk, pieces
from ...models import POINTING_DOWN, Arm
from ...models.geometry import ROLL
from ...models.maths import closed_form
from ...models.maths.spatial import make_pose, times
from ..world import World
from .timing import Progress

LONG = 2 * PIECE
"""A trajectory of more samples is planned in pieces, and kept on disk."""
_CHUNK, _OUTLINE_STRIDE = 20_000, 50


@dataclass(frozen=True)
class TipMotion:
    """(n, 4, 4) poses; (n, 6) angular velocities and velocities of the position, in base axes; their rates."""

    pose: Array
    velocity: Array
    acceleration: Array

    @classmethod
    def translation(cls, position: Progress, rotation: Array = POINTING_DOWN) -> "TipMotion":
        """A motion that keeps one orientation."""
        velocity, acceleration = (np.pad(rate, ((0, 0), (3, 0))) for rate in position[1:])
        return cls(make_pose(rotation, position.s), velocity, acceleration)


@dataclass(frozen=True)
class Trajectory:
    """What a controller tracks: (n, 7) joints with their true velocities and accelerations, at evenly spaced `t`."""

    t: Array
    q: Array
    dq: Array
    ddq: Array
    notes: tuple[str, ...] = field(default=())
    """What planning changed or assumed, in sentences for the user."""
    world: World = field(default_factory=World)
    goal: "Trajectory | None" = None
    """Where this is compensated for the cables: the path that the true joints are to follow."""
    demand: float = 0.0
    """The share of the limits on effort, and on its rate, that following it takes; zero for a gentle one."""
    live_bounds: Array | None = None
    """If a live source steers the arm in its place: two corners of the box that the fingertips are kept to."""
    steering_period: float | None = None
    """In a run that a live source steers: the seconds between two of its setpoints."""

    @property
    def dt(self) -> float:
        """Seconds between two samples."""
        return float(self.t[1] - self.t[0])

    def held_until(self, ticks: int) -> "Trajectory":
        """Return it with that many samples in all: after its own end it stands still."""
        if ticks == len(self.t):
            return self
        shape = (3, ticks, self.q.shape[1])
        q, dq, ddq = on_disk(*shape) if ticks > LONG else np.zeros(shape)
        for part in pieces(ticks):
            q[part] = self.q[-1]
        for part in pieces(len(self.t)):
            q[part], dq[part], ddq[part] = self.q[part], self.dq[part], self.ddq[part]
        t, goal = np.arange(ticks, dtype=float) * self.dt, self.goal and self.goal.held_until(ticks)
        return replace(self, t=t, q=q, dq=dq, ddq=ddq, goal=goal)

    def at(self, t: Array) -> Progress:
        """The reference at any times, by Taylor series about the nearest sample; a real arm keeps its own clock."""
        t = np.clip(t, 0.0, self.t[-1])
        k = np.rint(t / self.dt).astype(int)
        q, dq, ddq, late = self.q[k], self.dq[k], self.ddq[k], (t - self.t[k])[..., None]
        if abs(late).max() < 1e-9:
            return Progress(q, dq, ddq)
        return Progress(q + late * (dq + late / 2 * ddq), dq + late * ddq, ddq)


class RefusedPath(LimitError):
    """A refusal that brings along the `path` that it is about."""

    def __init__(self, message: str, path: Trajectory | None = None) -> None:
        super().__init__(message)
        self.path = path


def in_pieces(sample: Callable[[Array], Progress], t: Array) -> Progress:
    """`sample(t)`, on disk. An outline of the whole gives each piece its turn of the roll.

    A user's motion may depend on all the times that it is given at once; then its pieces miss the outline.
    """
    outline, signals = sample(t[::_OUTLINE_STRIDE]).s, on_disk(3, len(t), 7)
    for part in pieces(len(t)):
        signals[:, part], known = sample(t[part]), outline[part.start // _OUTLINE_STRIDE :]
        q = signals[0, part]
        q[:, ROLL] += math.tau * round((known[0, ROLL] - q[0, ROLL]) / math.tau)
        if not np.allclose(q[::_OUTLINE_STRIDE], known[: len(q[::_OUTLINE_STRIDE])], rtol=0, atol=1e-9):
            return sample(t)
    return Progress(*signals)


def joint_path(arm: Arm, poses: Array) -> Array:
    """(n, 6) continuous joints through `poses`, even beyond the limits. The roll's turn suits the whole path."""
    q = np.zeros((len(poses), 7))
    closed_form.solve(arm.model, np.ascontiguousarray(poses), q)
    roll = np.unwrap(q[:, ROLL])
    middle = (roll.min() + roll.max() - arm.lower[ROLL] - arm.upper[ROLL]) / 2
    q[:, ROLL] = roll - math.tau * round(middle / math.tau)
    return q[:, :6].copy()


def joint_rates(arm: Arm, q: Array, motion: TipMotion) -> tuple[Array, Array]:
    """dq = J^-1 V and ddq = J^-1 (dV - dJ dq), for the geometric Jacobian J and the tip's velocity V."""
    dq, ddq = np.empty_like(q), np.empty_like(q)
    for start in range(0, len(q), _CHUNK):
        part = slice(start, start + _CHUNK)
        joints = np.pad(q[part], ((0, 0), (0, 1)))
        inverse = np.asarray(np.linalg.inv(arm.tip_jacobian(joints)[..., :6]))
        dq[part] = times(inverse, motion.velocity[part])
        drift = arm.tip_state(joints, np.pad(dq[part], ((0, 0), (0, 1))), np.zeros(7)).acceleration
        ddq[part] = times(inverse, motion.acceleration[part] - drift)
    return dq, ddq
