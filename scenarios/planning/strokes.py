"""A motion's shape without its timing: smooth curves from one stop to the next, and the pauses between them.

Distances are in radians or 0.1 m. Only the positions of the motion are used, so its own speeds leave no trace.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import InputError
from ...models import JOINT_NAMES, Arm
from ...models.geometry import JAW, JOINT_UNITS, SIZE
from .motion import Trajectory
from .timing import Progress

LONGEST, MOST_KNOTS = 1800.0, 100_000
"""Seconds at its own timing, and knots in all. Beyond either, the search would take minutes."""
_FEWEST_SAMPLES, _MOST_SAMPLES, _WIDEST_STEP = 2000, 600_000, 0.002
_NOTHING, _STILL = 1e-5, 1e-12  # a move too small to count, and a step that is only rounding
_SPACING, _TURN, _FEWEST_KNOTS, _REFINEMENTS = 0.02, math.radians(3), 40, 6


@dataclass(frozen=True)
class Stroke:
    """A curve from rest to rest. Its parameter s is the distance along it, each joint's over that joint's top speed."""

    spline: Any
    """A cubic through samples of the motion. Its knots are closest where it turns, and at its ends."""
    pause: float
    """Seconds that the arm stands still before it."""
    least: float
    """Seconds that it must take. Where the jaw moves alone it may be grasping, which is not to be hurried."""

    @property
    def knots(self) -> Array:
        """Values of s, from zero to its length."""
        return np.asarray(self.spline.x)

    def __call__(self, s: Array) -> Progress:
        """(n, 7) joints, and their derivatives by s."""
        return Progress(*(self.spline(s, order) for order in range(3)))


def closely_sampled(sample: Callable[[Array], Trajectory], duration: float) -> Trajectory:
    """The motion at its own timing, finely enough to show its shape however quick that timing is."""
    if duration > LONGEST:
        raise InputError(
            f"--fastest takes a path of up to {LONGEST:,.0f} s at its own timing, and this one has {duration:,.0f} s. "
            "Split it, or raise its own speed."
        )
    count = int(np.clip(round(1000 * duration), _FEWEST_SAMPLES, _MOST_SAMPLES))
    path = sample(np.linspace(0, duration, count + 1))
    finer = min(math.ceil(_steps(path.q / SIZE).max() / _WIDEST_STEP), _MOST_SAMPLES // count)
    return sample(np.linspace(0, duration, finer * count + 1)) if finer > 1 else path


def strokes_of(arm: Arm, path: Trajectory) -> tuple[list[Stroke], float]:
    """And the seconds for which it stands still after the last. Raises `InputError` if it has no shape to keep."""
    points = path.q / SIZE
    _check_continuous(path, points)
    tool_moves = np.ptp(points[:, :JAW], axis=0).max() > _NOTHING
    strokes, start, rested, count = list[Stroke](), 0, 0, 0
    for stop in _stops(points):
        rows = np.r_[start, rested + 1 : stop + 1]
        if (reach := np.ptp(points[rows], axis=0)).max() > _NOTHING:
            spline = _spline(arm, path.q[rows])
            if (count := count + max(len(spline.x), _FEWEST_KNOTS)) > MOST_KNOTS:
                raise InputError(
                    f"The path is too long or too winding for --fastest, which can take its first {path.t[stop]:,.0f} "
                    "s at most. Split it, or lower a file's --smoothing."
                )
            pause, seconds = np.diff(path.t[[start, rested, stop]]).tolist()
            jaw_alone = tool_moves and reach[:JAW].max() <= _NOTHING
            strokes.append(Stroke(spline, pause, seconds if jaw_alone else 0.0))
            start = stop
        rested = stop
    if not strokes:
        raise InputError("The path stands still, so --fastest has nothing to speed up.")
    return strokes, float(path.t[-1] - path.t[start])


def _steps(points: Array) -> Array:
    return np.asarray(np.linalg.norm(np.diff(points, axis=0), axis=1))


def _check_continuous(path: Trajectory, points: Array) -> None:
    speed = np.linalg.norm(path.dq / SIZE, axis=1)
    for k, end in ((0, "starts"), (-1, "ends")):
        if speed[k] > 0.01 * speed.max() + _NOTHING:
            j = int(abs(path.dq[k] / SIZE).argmax())
            raise InputError(
                f"--fastest goes from rest to rest, and this path {end} with {JOINT_NAMES[j]} moving at "
                f"{abs(path.dq[k, j]):.3g} {JOINT_UNITS[j]}/s."
            )
    for k in np.flatnonzero(_steps(points) > 2 * path.dt * (speed[1:] + speed[:-1]) + 10 * _NOTHING)[:1]:
        j = int(abs(points[k + 1] - points[k]).argmax())
        raise InputError(f"At t = {path.t[k]:.3f} s {JOINT_NAMES[j]} jumps, so --fastest has no shape to keep there.")


def _stops(points: Array) -> NDArray[np.intp]:
    """Rows where the tool or the whole arm comes to rest, sets off or turns a corner; and the last."""
    from scipy.signal import find_peaks

    steps, changes = np.diff(points, axis=0), []
    for part in (steps[:, :JAW], steps):
        size = np.linalg.norm(part, axis=1)
        both = size[1:] + size[:-1]
        changes.append(_steps(part) / both.clip(_STILL) * (both > _STILL))  # near zero while it moves on smoothly
    return np.append(find_peaks(np.maximum(*changes), height=0.2, distance=4)[0] + 1, len(points) - 1)


def _spline(arm: Arm, q: Array) -> Any:
    """A long step before a sudden turn would overshoot, so knots are added where the spline misses a row."""
    from scipy.interpolate import CubicSpline
    from scipy.signal import find_peaks

    s, kept = np.r_[0, _steps(q / arm.speed_limit).cumsum()], _knots(q / SIZE)
    for _ in range(_REFINEMENTS):
        spline = CubicSpline(s[kept], q[kept])
        if not len(missed := find_peaks(np.linalg.norm((spline(s) - q) / SIZE, axis=1), height=_NOTHING)[0]):
            break
        kept = np.union1d(kept, missed)
    return spline


def _knots(points: Array) -> NDArray[np.intp]:
    """The rows to keep, with the first and the last."""
    along = np.r_[0, _steps(points).cumsum()]
    rows = np.unique(np.rint(along / _NOTHING), return_index=True)[1]
    rows = np.r_[0, rows[1:][along[rows[1:]] < along[-1] - _NOTHING / 2], len(points) - 1]
    chords = np.diff(points[rows], axis=0)
    turns = np.pad(_steps(chords / np.linalg.norm(chords, axis=1, keepdims=True).clip(_STILL)), 1)
    worth = along[rows] / _SPACING + np.r_[0, (turns[1:] + turns[:-1]).cumsum()] / (2 * _TURN)
    worth += _FEWEST_KNOTS * np.arccos(1 - 2 * along[rows] / along[-1]) / math.pi
    kept = np.unique(np.rint(worth * math.ceil(worth[-1]) / worth[-1]), return_index=True)[1]
    return np.append(rows[kept[:-1]], rows[-1])
