"""Following a file's samples as a smooth motion that starts and ends at rest."""

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.limits import MAX_DURATION
from ..planning.timing import QUINTIC_PEAK, Polynomial, Progress, eased_clock
from .noise import fresh_rows, without_noise
from .smoothing import CUTOFFS, smooth, unsmoothed, without_jitter

DEFAULT_DURATION = 10.0
"""The default time, in seconds, in which the arm follows the whole of a data file that has no time stamps."""
_EASE_TIME = 0.5
"""The time, in seconds, in which the playback of a data file with time stamps speeds up from rest at its start.

Playback slows to rest in the same time at the end.
"""


class Replay:
    """A smooth motion along the noisy samples of a data file, which starts and ends at rest.

    Samples with times keep them, except for easing in and out. Samples without times get quintic timing.

    Args:
        samples: The (n, k) signals to follow.
        size: The scale of each column, by which the columns are compared, such as 1 rad or 0.1 m.
        t: The (n,) times of the samples, in seconds from zero, or None.
        duration: The time in seconds over which the motion will be run, or None for its own.
        cutoff: The smoothing's cutoff in Hz, for the motion as it will run over `duration`. None chooses it from the
            noise, and 0 means no smoothing.

    Raises:
        SeparateGoals: The samples scatter as widely as they move, and so are not a motion.
        InputError: There are too few samples, they span too long a time, or one is a lone outlier.
    """

    def __init__(self, samples: Array, size: Array, t: Array | None, duration: float | None, cutoff: float | None):
        if len(samples) < 2 or (t is not None and not t[-1]):
            raise InputError(
                "a path needs at least two samples at different times. "
                "Add rows to the data file, or check that its time column increases."
            )
        if t is not None and t[-1] > MAX_DURATION:
            raise InputError(
                f"its times span {t[-1]:,.0f} s; the limit is {MAX_DURATION:,.0f} s. "
                "If they are not in seconds, give their unit in the time column's header, as in 't (ms)'."
            )
        self.notes: list[str] = []
        """Sentences that tell the user what was done to the samples."""
        self.duration = (duration or DEFAULT_DURATION) if t is None else float(t[-1])
        """The time that the motion takes, in seconds. For timed samples, the scenario stretches it afterwards."""
        self._ease: Polynomial | None = None
        self.rows = np.arange(len(samples)) if t is None or cutoff == 0 else fresh_rows(samples / size)
        """The indices of the samples that are followed, which leave out those that a stalled sender repeated."""
        stale = len(samples) - len(self.rows)
        if t is not None and stale:
            t, samples = t[self.rows], samples[self.rows]
            self.notes.append(
                f"{stale:,} rows only repeat the previous sample because the sender of the data had stalled, so they "
                "are left out."
            )
        if t is None:
            u = self.duration * _curve_parameters(samples / size)
            pace = QUINTIC_PEAK
            if duration is None:
                self.notes.append(
                    f"The file has no times, so it takes {self.duration:g} s to follow. To change that, give "
                    "--duration in seconds, or the file's sampling rate in Hz with --rate."
                )
        else:
            u = without_jitter(t, samples / size)
            pace = self.duration / (duration or self.duration)
            if (shift := abs(u - t).max()) > 1e-4:
                self.notes.append(
                    f"The file's time stamps jitter, so they were moved by up to {1e3 * shift:.2g} ms to even them out."
                )
        if cutoff == 0:
            self._curve = unsmoothed(u, samples)
        else:
            self._curve = smooth(u, samples, tuple(hertz / pace for hertz in ((cutoff,) if cutoff else CUTOFFS)))
            _refuse_an_outlier(samples / size, (self._curve.spline(u) - samples) / size)
        if cutoff is None:
            self._curve = without_noise(u, samples, size, self._curve)
        self.cutoff = float(self._curve.cutoffs.max() * pace)
        """The highest smoothing cutoff of any signal, in Hz. It is infinite if one is not smoothed at all."""
        self.moved = self._curve.spline(u) - samples
        """The change that smoothing made to each sample in `rows`, in the samples' own units."""
        if t is not None:
            self._choose_ease(size)

    def __call__(self, t: Array) -> Progress:
        """Return the k smoothed signals of the data file at the m times `t`, in seconds, with their derivatives.

        The values, the velocities and the accelerations are each an (m, k) array.
        """
        if self._ease is None:
            clock = Polynomial(self.duration, self.duration)(t)
        else:
            clock = eased_clock(t, self.duration, self._ease)
        return self._curve(clock.s).through(clock)

    def _choose_ease(self, size: Array) -> None:
        """Set the ramp by which playback speeds up from rest at the start, and slows to rest at the end.

        Normally playback makes up the time that it loses in the ramp, which briefly takes 1.5 times the recorded speed.
        If the recording is fast near either end, it does not catch up, and `duration` is lengthened instead. A signal
        counts as fast if it changes by more than its scale in `size` per second.
        """
        ramp = min(_EASE_TIME, self.duration / 2)
        near_ends = np.r_[np.linspace(0, ramp, 20), self.duration - np.linspace(0, ramp, 20)]
        fast = (abs(self._curve(near_ends).ds) > size).any()
        self._ease = Polynomial(ramp, ramp / 2 if fast else ramp, 0.0, 1.0)
        if fast:
            self.duration += ramp
            self.notes.append(f"The recording starts or ends at speed: {ramp:g} s was added to ease in and out.")


def _refuse_an_outlier(points: Array, moved: Array) -> None:
    """Raise `InputError` if one sample of a data file is far from both of its neighbours, and not between them.

    That happens when a motion tracker loses its target for a moment. Smoothing would turn such a sample into a sudden
    large move of the arm. `points` are the samples, and `moved` is the change that smoothing made to them. In both,
    angles are in rad and lengths are in units of 0.1 m.
    """
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    typical_step = float(np.quantile(steps, 0.9))
    away = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
    outlier = (away > max(10 * typical_step, 0.1)) & (np.linalg.norm(moved, axis=1) > 0.05)
    outlier[1:-1] &= np.linalg.norm(points[2:] - points[:-2], axis=1) < away[1:-1]
    if outlier.any():
        k = np.flatnonzero(outlier)[0]
        raise InputError(
            f"sample {k + 1} jumps far from its neighbours, as in a tracker's dropout. "
            "Correct or remove that row of the data file."
        )


def _curve_parameters(points: Array) -> Array:
    """Return how far along the path each of the (n, k) untimed `points` lies, from 0 at the first to 1 at the last.

    If the points form a smooth curve, the values are proportional to the distance along it. The speed then does not
    depend on how densely the curve was sampled.

    If the direction ever changes by more than 20 degrees in one step, the values are evenly spaced by row. Points with
    such corners or noise are taken to be a recording, whose rows already slow down where the path turns.
    """
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    directions = steps[lengths > 0] / lengths[lengths > 0, None]
    if not len(directions) or ((directions[1:] * directions[:-1]).sum(axis=1) < np.cos(np.radians(20))).any():
        return np.linspace(0, 1, len(points))
    return np.asarray(np.r_[0, lengths.cumsum()] / lengths.sum())
