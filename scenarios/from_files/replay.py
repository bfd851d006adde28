"""Samples as a smooth motion that starts and ends at rest."""

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...common.limits import MAX_DURATION
from ..planning.timing import QUINTIC_PEAK, Polynomial, Progress, eased_clock
from .noise import fresh_rows, without_noise
from .smoothing import CUTOFFS, smooth, unsmoothed, without_jitter

DEFAULT_DURATION = 10.0
_EASE = 0.5


class Replay:
    """Samples with times keep them, but for easing in and out. Samples without get quintic timing.

    `samples` is (n, k), and `size` is what counts as large in each column: 0.1 m or 1 rad. `cutoff`, in Hz, holds
    for the motion as it will run over `duration`; None chooses it from the noise, and 0 is no smoothing. Raises
    `SeparateGoals` if the samples are no motion.
    """

    def __init__(self, samples: Array, size: Array, t: Array | None, duration: float | None, cutoff: float | None):
        if len(samples) < 2 or (t is not None and not t[-1]):
            raise InputError("a path needs at least two samples at different times.")
        if t is not None and t[-1] > MAX_DURATION:
            raise InputError(
                f"its times span {t[-1]:,.0f} s; the limit is {MAX_DURATION:,.0f} s. "
                "If they are not in seconds, say so in the header, as in 't (ms)'."
            )
        self.notes: list[str] = []
        self.duration = duration or DEFAULT_DURATION if t is None else float(t[-1])
        self._ease: Polynomial | None = None
        self.rows = np.arange(len(samples)) if t is None or cutoff == 0 else fresh_rows(samples / size)
        """Those of the samples that are followed."""
        if t is not None and (stale := len(samples) - len(self.rows)):
            t, samples = t[self.rows], samples[self.rows]
            self.notes.append(f"{stale:,} rows only repeat a stalled sender's last sample, and are left out.")
        if t is None:
            u, pace = self.duration * _spread(samples / size), QUINTIC_PEAK
            if duration is None:
                self.notes.append(f"The file has no times, so it takes {self.duration:g} s; see --duration and --rate.")
        else:
            u, pace = without_jitter(t, samples / size), self.duration / (duration or self.duration)
            if (shift := abs(u - t).max()) > 1e-4:
                self.notes.append(f"The stamps jitter, and were moved by up to {1e3 * shift:.2g} ms to even them out.")
        if cutoff == 0:
            self._curve = unsmoothed(u, samples)
        else:
            self._curve = smooth(u, samples, tuple(hertz / pace for hertz in ((cutoff,) if cutoff else CUTOFFS)))
            _refuse_a_stray(samples / size, (self._curve.spline(u) - samples) / size)
        if cutoff is None:
            self._curve = without_noise(u, samples, size, self._curve)
        self.cutoff = float(self._curve.cutoffs.max() * pace)
        """The highest of any signal; infinite if one is not smoothed at all."""
        self.moved = self._curve.spline(u) - samples
        """How far smoothing moved each sample."""
        if t is not None:
            self._choose_ease(size)

    def __call__(self, t: Array) -> Progress:
        if self._ease is None:
            clock = Polynomial(self.duration, self.duration)(t)
        else:
            clock = eased_clock(t, self.duration, self._ease)
        return self._curve(clock.s).through(clock)

    def _choose_ease(self, size: Array) -> None:
        """Catching up with the recording's clock takes 1.5 times its speed, so a fast start gets extra time instead."""
        ramp = min(_EASE, self.duration / 2)
        near_ends = np.r_[np.linspace(0, ramp, 20), self.duration - np.linspace(0, ramp, 20)]
        fast = (abs(self._curve(near_ends).ds) > size).any()
        self._ease = Polynomial(ramp, ramp / 2 if fast else ramp, 0.0, 1.0)
        if fast:
            self.duration += ramp
            self.notes.append(f"The recording starts or ends at speed: {ramp:g} s was added to ease in and out.")


def _refuse_a_stray(points: Array, moved: Array) -> None:
    """A tracker's dropout is far from both neighbours, and not between them. Smoothing would turn it into a lunge."""
    steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
    usual = float(np.quantile(steps, 0.9))
    away = np.minimum(np.r_[steps[0], steps], np.r_[steps, steps[-1]])
    stray = (away > max(10 * usual, 0.1)) & (np.linalg.norm(moved, axis=1) > 0.05)
    stray[1:-1] &= np.linalg.norm(points[2:] - points[:-2], axis=1) < away[1:-1]
    for k in np.flatnonzero(stray)[:1]:
        raise InputError(f"sample {k + 1} jumps far from its neighbours, as in a tracker's dropout. Mend or remove it.")


def _spread(points: Array) -> Array:
    """Places from 0 to 1 for samples without times.

    A drawn curve goes by distance, so that its speed does not depend on how densely it was sampled. Anything with
    a corner or with noise goes by row, as it was recorded: its pauses are where it turns.
    """
    steps = np.diff(points, axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    directions = steps[lengths > 0] / lengths[lengths > 0, None]
    if not len(directions) or ((directions[1:] * directions[:-1]).sum(axis=1) < np.cos(np.radians(20))).any():
        return np.linspace(0, 1, len(points))
    return np.asarray(np.r_[0, lengths.cumsum()] / lengths.sum())
