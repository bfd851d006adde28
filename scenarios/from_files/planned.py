"""Following a motion planner's points. They are few, unevenly timed and exact, so nothing is smoothed."""

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.limits import MAX_DURATION
from ...models.geometry import INSERTION
from ..planning.timing import Polynomial, Progress
from .goals import ACCELERATION, Goals
from .smoothing import polynomials

_REST_SPEED = 1e-3
"""The highest joint speed at which the first or last point of a motion planner's path counts as at rest.

It is in rad/s, or in units of 0.1 m/s for the insertion.
"""
_MIN_RAMP = 0.1
"""The shortest speed ramp, in seconds, that is added where a motion planner's path starts or ends in motion.

The arm must start and end at rest, so the ramp takes it between rest and the path's speed.
"""
_MAX_RAMP = 0.5
"""The longest speed ramp, in seconds, that is added where a motion planner's path starts or ends in motion.

The arm must start and end at rest, so the ramp takes it between rest and the path's speed.
"""
_STRAIGHT = 1e-8
"""The largest change of direction at a point of a motion planner's path that still counts as going straight on.

A direction is the difference between two consecutive joint vectors, divided by its largest magnitude. So it has no
unit. A change this small is rounding error, and not a corner.
"""


class PlanReplay:
    """A motion through every one of a planner's (n, k) joint positions `q` at its time `t`. It is used like `Replay`.

    Between two points it is what ros_control's joint_trajectory_controller follows: a cubic if both have velocities
    `dq`, and a quintic if both have accelerations `ddq` too. With positions alone, that controller draws straight
    lines, whose corners no motor can follow. So this class chooses velocities for a cubic. Missing velocities or
    accelerations are None, or a row of NaN. `size` is a typical size of each joint's motion: 1 rad, or 0.1 m.

    Attributes:
        duration: The time that the motion takes, in seconds, with any time added to start and end at rest.
        moved: The (n, k) change that smoothing made to each point, which is zero here.
        notes: Sentences that tell the user how the points are joined.
    """

    def __init__(self, q: Array, size: Array, t: Array, dq: Array | None, ddq: Array | None) -> None:
        if t[-1] > MAX_DURATION:
            raise InputError(
                f"the plan's times span {t[-1]:,.0f} s; the limit is {MAX_DURATION:,.0f} s. "
                "Split the motion planner's file into shorter ones, or correct its times if they are wrong."
            )
        dq, ddq = (np.full_like(q, np.nan) if rate is None else rate for rate in (dq, ddq))
        lacking = np.isnan(dq[:, 0])
        complete = ~lacking & ~np.isnan(ddq[:, 0])
        if lacking.any():
            dq = np.where(lacking[:, None], _chosen_velocities(t, q, size), dq)
        k = np.flatnonzero(np.diff(t))  # a point may come twice
        quintic = complete[k] & complete[k + 1]
        first, last = (Progress(q[rows], dq[rows], ddq[rows]) for rows in (k, k + 1))
        self._curve = polynomials(np.r_[t[k], t[-1]], first, last, quintic[:, None])
        shape = "quintics" if quintic.all() else "quintics and cubics" if quintic.any() else "cubics"
        self.notes = [f"The plan's {len(q):,} points are joined by {shape}, and not smoothed."]
        if lacking.any():
            deviation = self._deviation_from_lines(q[k], q[k + 1], size)
            self.notes.append(
                f"{lacking.sum():,} of the plan's points have no velocities, so psmlab chose those. The resulting "
                "path leaves the straight lines between the points by up to "
                f"{np.degrees(np.delete(deviation, INSERTION).max()):.2g} deg, and {1e3 * deviation[INSERTION]:.2g} "
                "mm of insertion. Add --stop-at-each to keep to the straight lines."
            )
        self.moved = np.zeros_like(q)
        self._end = float(t[-1])
        speeds = abs(dq / size).max(axis=1)
        self._start, self._stop = self._ramp(speeds[0], "starts"), self._ramp(speeds[-1], "ends")
        self.duration = self._end + (self._start + self._stop) / 2

    def __call__(self, t: Array) -> Progress:
        """Return the (m, k) joint positions, velocities and accelerations at the (m,) times `t`, in seconds."""
        rise, fall = _clock_lead(t, self._start), _clock_lead(self.duration - t, self._stop)
        clock = Progress(t - self._start / 2 + rise.s - fall.s, 1 + rise.ds + fall.ds, rise.dds - fall.dds)
        return Progress(*(self._curve(clock.s.clip(0, self._end), order) for order in range(3))).through(clock)

    def unseen_moves(self, step: float) -> tuple[Array, Array]:
        """Return the start times and mean joint velocities of a motion planner's moves that last under `2 * step` s.

        A move goes from one of the planner's points to the next. A trajectory that is sampled every `step` seconds
        could miss so brief a move, so the caller must check its speed separately.
        """
        times = self._curve.x
        lengths = np.diff(times)
        brief = lengths < 2 * step
        return times[:-1][brief], (np.diff(self._curve(times), axis=0) / lengths[:, None])[brief]

    def _ramp(self, speed: float, verb: str) -> float:
        """Return the seconds in which the arm speeds up from rest, or slows to rest, at one end of a planner's path.

        The arm keeps to the path meanwhile, and only the timing changes. `speed` is the planner's highest joint speed
        at that end, in rad/s, or in units of 0.1 m/s for the insertion. The result is zero if that end is already at
        rest. If it is not, a sentence for the user is appended to `self.notes`. `verb` is the word for that end in the
        sentence: "starts" or "ends".
        """
        if speed <= _REST_SPEED:
            return 0.0
        ramp = min(max(1.5 * speed / ACCELERATION, _MIN_RAMP), _MAX_RAMP, self._end)
        self.notes.append(
            f"The plan {verb} at speed, but a run {verb} at rest. So {ramp / 2:.2g} s at that end of the plan takes "
            "twice as long, to give the arm time to change speed."
        )
        return ramp

    def _deviation_from_lines(self, starts: Array, ends: Array, size: Array) -> Array:
        """Return how far each joint strays from the straight lines between a motion planner's points, in rad or m.

        `starts` and `ends` hold the joint positions at the two ends of each line. `size` is each joint's scale: 1 rad,
        or 0.1 m for the insertion. The result has the largest deviation of each joint.
        """
        times = self._curve.x
        chords = (ends - starts) / size
        worst = 0 * size
        for share in np.linspace(0.1, 0.9, 9):
            offset = (self._curve(times[:-1] + share * np.diff(times)) - starts) / size
            along = (offset * chords).sum(axis=1) / (chords**2).sum(axis=1).clip(1e-300)
            worst = np.maximum(worst, abs(offset - along.clip(0, 1)[:, None] * chords).max(axis=0))
        return np.asarray((worst * size).round(9))


def along_lines(q: Array, size: Array, t: Array | None) -> Goals:
    """Return a motion that joins a motion planner's (n, k) joint positions `q` by straight lines in joint space.

    Straight lines are used because a planner checks those for collisions. If the points have times `t`, the motion
    stops at every point. If `t` is None, it stops only where the path changes direction. `size` is each joint's scale:
    1 rad, or 0.1 m for the insertion.
    """
    if t is not None:
        return Goals(q, size, t)
    moving = np.flatnonzero(np.diff(q, axis=0).any(axis=1))
    steps = (q[moving + 1] - q[moving]) / size
    directions = steps / abs(steps).max(axis=1, keepdims=True)
    corners = moving[1:][abs(np.diff(directions, axis=0)).max(axis=1) > _STRAIGHT]
    goals = Goals(q[np.r_[0, corners, -1]], size, None)
    goals.notes = [
        f"The plan has no times. Its {len(q):,} points are joined by straight moves of the joints, "
        f"{len(corners) + 1:,} in all, with a stop after each."
    ]
    return goals


def _clock_lead(t: Array, ramp: float) -> Progress:
    """Return the time offset, in seconds, that makes the playback of a motion planner's path start from rest.

    At the real times `t`, the path is evaluated at the playback time `t - ramp / 2 + offset`. The offset falls smoothly
    from `ramp / 2` at t = 0 to zero at t = `ramp` seconds, and stays zero afterwards. Its first two time derivatives
    are returned with it.
    """
    if not ramp:
        return Progress(*np.zeros((3, len(t))))
    s, ds, dds = Polynomial(ramp, ramp / 2, 0.0, 1.0)(t)
    return Progress(s - np.minimum(t, ramp) + ramp / 2, ds - 1, dds)


def _chosen_velocities(t: Array, q: Array, size: Array) -> Array:
    """Return (n, k) joint velocities for a motion planner's points, which have only positions `q` and times `t`.

    The velocities are those of a cubic spline through the points, limited as Hyman (1983) does so that no joint
    overshoots a point. The first and the last velocity are zero, unless starting or stopping within one step of the
    plan would take too much acceleration. `size` is each joint's scale: 1 rad, or 0.1 m for the insertion.
    """
    from scipy.interpolate import CubicSpline

    times, firsts, rows = np.unique(t, return_index=True, return_inverse=True)
    steps = np.diff(times)
    chords = np.pad(np.diff(q[firsts], axis=0) / steps[:, None], ((1, 1), (0, 0)), mode="edge")
    lower = 3 * np.maximum(chords[:-1], chords[1:]).clip(max=0)
    upper = 3 * np.minimum(chords[:-1], chords[1:]).clip(min=0)
    ends: list[tuple[int, Array]] = []
    free = CubicSpline(times, q[firsts])(times, 1).clip(lower, upper)
    for k in (0, -1):
        from_rest = 4 * abs(free[k] / size).max() / steps[k]  # the acceleration of a cubic that catches up in one step
        in_motion = from_rest > ACCELERATION and steps[k] < _MAX_RAMP
        ends.append((1, free[k] * in_motion))
    return np.asarray(CubicSpline(times, q[firsts], bc_type=ends)(times, 1).clip(lower, upper)[rows])
