"""Splitting a motion's shape, without its timing, into smooth rest-to-rest segments and the pauses between them.

Such a segment is called a stroke. Joint distances are in rad, with 0.1 m of insertion counting as 1 rad. Only the
motion's positions make the shape, so its own speeds leave no trace.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import InputError
from ...models import Arm, Mechanism
from .motion import Trajectory
from .timing import Progress

MAX_PATH_DURATION = 1800.0
"""The longest original duration, in seconds, of a path that `--fastest` accepts.

Computing the new timing of a longer path would take minutes.
"""
MAX_KNOTS = 100_000
"""The maximum number of spline knots in a whole path that `--fastest` retimes. More would take minutes to retime."""
_MIN_SAMPLES = 2000
"""The minimum number of time steps into which `sample_densely` divides a motion before it is retimed."""
_MAX_SAMPLES = 600_000
"""The maximum number of time steps into which `sample_densely` divides a motion before it is retimed."""
_MAX_STEP = 0.002
"""The joint-space distance between two samples above which `sample_densely` samples a motion more finely.

It is in rad, with 0.1 m of insertion counting as 1 rad.
"""
_NEGLIGIBLE = 1e-5
"""The joint-space distance that is too small to count as a move, in rad, with 0.1 m of insertion counting as 1 rad."""
_ROUNDING = 1e-12
"""The joint-space distance between two samples below which their difference is only rounding error.

It is in rad, with 0.1 m of insertion counting as 1 rad.
"""
_KNOT_SPACING = 0.02
"""The distance along a path segment for each evenly spaced knot of the spline that is fitted to that segment.

More knots are added at the segment's bends and ends. It is a joint-space distance in rad, with 0.1 m of insertion
counting as 1 rad.
"""
_KNOT_ANGLE = math.radians(3)
"""The change in a joint path's direction, in rad, for which the spline that is fitted to it gets one extra knot."""
_MIN_KNOTS = 40
"""The number of knots in the spline that is fitted to a path segment, even if the segment is short and straight.

These knots are closest together at the segment's two ends.
"""
_REFINEMENTS = 6
"""The maximum number of times that a spline is fitted to a path segment, with knots added where the last fit missed."""


@dataclass(frozen=True)
class Stroke:
    """A smooth segment of a path in joint space, which the arm follows from rest to rest.

    Its parameter s is the arc length, with each joint's distance divided by that joint's speed limit.
    """

    spline: Any
    """The cubic spline that maps the distance s along this path segment to the 7 joint positions.

    Its knots are closest together where the path bends, and at the segment's two ends.
    """
    pause: float
    """The time for which the arm stands still before it starts this path segment, in seconds."""
    min_duration: float
    """The shortest duration that retiming may give this path segment, in seconds.

    It is zero unless the jaw moves alone in the segment, as part of a path in which other joints move too. The jaw may
    then be grasping something, so the segment must take at least its original time.
    """

    @property
    def knots(self) -> Array:
        """The distances along this path segment at which its spline has knots, from zero to the segment's length.

        They are values of the arc length s, in which each joint's distance is divided by its speed limit.
        """
        return np.asarray(self.spline.x)

    def __call__(self, s: Array) -> Progress:
        """Return the (n, 7) joint positions at distances `s` along this path segment, and two derivatives by `s`."""
        return Progress(*(self.spline(s, order) for order in range(3)))


def sample_densely(arm: Arm, sample: Callable[[Array], Trajectory], duration: float) -> Trajectory:
    """Return a motion's trajectory, sampled finely enough to resolve the shape of its path, however fast it moves.

    `sample` is a function that returns the trajectory at given times. `duration` is the length of the motion before any
    retiming, in seconds. `InputError` is raised if `duration` exceeds `MAX_PATH_DURATION`.
    """
    if duration > MAX_PATH_DURATION:
        raise InputError(
            f"--fastest takes a path of up to {MAX_PATH_DURATION:,.0f} s at its own timing, but this one lasts "
            f"{duration:,.0f} s. Split the path, or raise the speed that the scenario itself sets. "
            "The limit applies to the duration before --fastest speeds the path up."
        )
    count = int(np.clip(round(1000 * duration), _MIN_SAMPLES, _MAX_SAMPLES))
    path = sample(np.linspace(0, duration, count + 1))
    longest_step = _step_lengths(path.q / arm.mechanism.joint_scale).max()
    finer = min(math.ceil(longest_step / _MAX_STEP), _MAX_SAMPLES // count)
    return sample(np.linspace(0, duration, finer * count + 1)) if finer > 1 else path


def split_into_strokes(arm: Arm, path: Trajectory) -> tuple[list[Stroke], float]:
    """Split `path` at its stops and corners into strokes, which are smooth segments that go from rest to rest.

    Returns:
        The strokes in order, and the time in seconds for which the arm stands still after the last stroke.

    Raises:
        InputError: The path stands still, jumps, starts or ends in motion, or needs more than `MAX_KNOTS` spline knots.
    """
    tip_joints = arm.mechanism.tip_joints
    points = path.q / arm.mechanism.joint_scale
    _check_continuous(arm.mechanism, path, points)
    tool_moves = np.ptp(points[:, :tip_joints], axis=0).max() > _NEGLIGIBLE
    strokes: list[Stroke] = []
    start = 0  # the row at which the last stroke ended
    rested = 0  # the row until which the arm has stood still since then
    knot_count = 0
    for stop in _stop_rows(points, tip_joints):
        rows = np.r_[start, rested + 1 : stop + 1]
        extent = np.ptp(points[rows], axis=0)
        if extent.max() > _NEGLIGIBLE:
            spline = _fit_spline(arm, path.q[rows])
            knot_count += max(len(spline.x), _MIN_KNOTS)
            if knot_count > MAX_KNOTS:
                raise InputError(
                    f"The path is too long or too winding for --fastest, which can take its first {path.t[stop]:,.0f} "
                    "s at most. Split the path, or lower the --smoothing cutoff if it comes from a data file."
                )
            pause, seconds = np.diff(path.t[[start, rested, stop]]).tolist()
            jaw_alone = tool_moves and extent[:tip_joints].max() <= _NEGLIGIBLE
            strokes.append(Stroke(spline, pause, seconds if jaw_alone else 0.0))
            start = stop
        rested = stop
    if not strokes:
        raise InputError(
            "The path stands still, so --fastest has nothing to speed up. "
            "Leave out --fastest, or give a path in which a joint moves."
        )
    return strokes, float(path.t[-1] - path.t[start])


def _step_lengths(points: Array) -> Array:
    """Return the (n - 1,) Euclidean distances between consecutive points of the (n, k) array `points`."""
    return np.asarray(np.linalg.norm(np.diff(points, axis=0), axis=1))


def _check_continuous(mechanism: Mechanism, path: Trajectory, points: Array) -> None:
    """Raise `InputError` if `path` starts or ends in motion, or if its joint positions jump.

    `points` is `path.q` divided by `JOINT_SCALE`, so that 0.1 m of insertion counts as 1 rad.
    """
    speed = np.linalg.norm(path.dq / mechanism.joint_scale, axis=1)
    for k, end in ((0, "starts"), (-1, "ends")):
        if speed[k] > 0.01 * speed.max() + _NEGLIGIBLE:
            j = int(abs(path.dq[k] / mechanism.joint_scale).argmax())
            raise InputError(
                f"--fastest needs a path that goes from rest to rest, but this path {end} with "
                f"{mechanism.joint_names[j]} moving at {abs(path.dq[k, j]):.3g} {mechanism.joint_units[j]}/s. Leave "
                "out --fastest."
            )
    jumps = np.flatnonzero(_step_lengths(points) > 2 * path.dt * (speed[1:] + speed[:-1]) + 10 * _NEGLIGIBLE)
    if len(jumps):
        k = int(jumps[0])
        j = int(abs(points[k + 1] - points[k]).argmax())
        raise InputError(
            f"At t = {path.t[k]:.3f} s {mechanism.joint_names[j]} jumps, but --fastest can only retime a continuous "
            "path. Remove the jump, or leave out --fastest."
        )


def _stop_rows(points: Array, tip_joints: int) -> NDArray[np.intp]:
    """Return the indices of the rows of the joint path `points` at which the motion stops, starts or turns a corner.

    Such rows are sought twice: in all seven joints, and in the six joints without the jaw. The last row is always
    included.
    """
    from scipy.signal import find_peaks

    steps = np.diff(points, axis=0)
    changes: list[Array] = []
    for part in (steps[:, :tip_joints], steps):
        size = np.linalg.norm(part, axis=1)
        both = size[1:] + size[:-1]
        changes.append(_step_lengths(part) / both.clip(_ROUNDING) * (both > _ROUNDING))  # near zero in smooth motion
    return np.append(find_peaks(np.maximum(*changes), height=0.2, distance=4)[0] + 1, len(points) - 1)


def _fit_spline(arm: Arm, q: Array) -> Any:
    """Return a cubic spline that maps the distance s along a path to its (n, 7) joint positions `q`.

    s is the arc length, with each joint's distance divided by its speed limit. The first fit uses only some rows of `q`
    as knots, and may overshoot where a long step precedes a sudden bend. So it is fitted again, with knots added at the
    rows that it misses.
    """
    from scipy.interpolate import CubicSpline
    from scipy.signal import find_peaks

    s = np.r_[0, _step_lengths(q / arm.speed_limit).cumsum()]
    scale = arm.mechanism.joint_scale
    kept = _knot_rows(q / scale)
    for _ in range(_REFINEMENTS):
        spline = CubicSpline(s[kept], q[kept])
        missed = find_peaks(np.linalg.norm((spline(s) - q) / scale, axis=1), height=_NEGLIGIBLE)[0]
        if not len(missed):
            break
        kept = np.union1d(kept, missed)
    return spline


def _knot_rows(points: Array) -> NDArray[np.intp]:
    """Return the indices of the samples of the joint path `points` that serve as the knots of its spline.

    The first and the last sample are always included.
    """
    along = np.r_[0, _step_lengths(points).cumsum()]
    rows = np.unique(np.rint(along / _NEGLIGIBLE), return_index=True)[1]
    rows = np.r_[0, rows[1:][along[rows[1:]] < along[-1] - _NEGLIGIBLE / 2], len(points) - 1]
    chords = np.diff(points[rows], axis=0)
    bends = np.pad(_step_lengths(chords / np.linalg.norm(chords, axis=1, keepdims=True).clip(_ROUNDING)), 1)
    knot_count = along[rows] / _KNOT_SPACING + np.r_[0, (bends[1:] + bends[:-1]).cumsum()] / (2 * _KNOT_ANGLE)
    knot_count += _MIN_KNOTS * np.arccos(1 - 2 * along[rows] / along[-1]) / math.pi
    kept = np.unique(np.rint(knot_count * math.ceil(knot_count[-1]) / knot_count[-1]), return_index=True)[1]
    return np.append(rows[kept[:-1]], rows[-1])
