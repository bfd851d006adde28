"""Does the simulation behave like the arm? The recording's commands go through the simulated servo."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ...common.arrays import Array, mean_square
from ...common.errors import InputError
from ...models import JOINT_NAMES, Arm
from ...models.geometry import SIZE
from ...recordings import Commands
from ...sim import Imperfections
from ..evidence.replay import BELOW_RINGING, replay
from ..evidence.samples import SETTLING, Samples, low_pass
from ..evidence.spectra import RINGING_BAND, Spectrum
from ..fitting.amplifiers import with_estimated_delay
from ..fitting.servo import ServoEstimate, estimate_servo, follows_exactly

CUTOFF, ORDER = 17.0, 4
"""Of the zero-phase Butterworth filter that both sides pass through before they are compared."""
GOOD, FAIR = 30.0, 50.0
"""The most error, in per cent, for each grade. The real insertion differs from itself by 17% between two cycles."""
_RINGS = 0.1
"""Ringing counts when it is this share of the real effort's RMS."""
_STILL = 0.01 * SIZE
_MOST_TIMING_ERROR = 0.002

Grade = Literal["good", "fair", "poor"]


class Trace(NamedTuple):
    """The real arm's, or the simulated one's, with a column for each joint that was recorded."""

    error: Array
    """Commanded minus measured position."""
    effort: Array


class JointScore(NamedTuple):
    """Errors are 100 |simulated - real| / |real|. Ringing is the peak and the RMS of the effort in `RINGING_BAND`.

    A constant difference in tracking is left out: an offset in the current sensor, which is not modelled, causes one.
    """

    joint: str
    grade: Grade | Literal["still"]
    """A joint that does not move is not graded: friction may hold it with any effort."""
    effort_percent: float
    tracking_percent: float
    real_tracking_rms: float
    simulated_tracking_rms: float
    real_ringing_hz: float
    simulated_ringing_hz: float
    real_ringing_rms: float
    simulated_ringing_rms: float
    remark: str = ""
    """What keeps the grade down."""
    slow_percent: float = np.nan
    """The effort's error below the ringing, which is what is graded. `effort_percent` rewards an arm that is mute."""


@dataclass(frozen=True)
class Validation:
    """A recording beside its simulation under the same commands, and the verdict on that."""

    arm: Arm
    samples: Samples
    rows: slice
    """Of `samples`, those that are scored."""
    real: Trace
    simulated: Trace
    """Both whole, and not filtered."""
    servo: ServoEstimate
    delay: float
    """Seconds by which the commands were held back."""

    def filtered(self, values: Array) -> Array:
        """The scored rows of a signal, after the filter that both sides pass through."""
        return low_pass(values, self.samples.rate, CUTOFF, ORDER)[self.rows]

    def spectrum(self, trace: Trace) -> Spectrum:
        """That of the efforts of `real` or of `simulated`."""
        return Spectrum.of(trace.effort[self.rows], self.samples.rate)

    @cached_property
    def scores(self) -> list[JointScore]:
        """One for each joint that was recorded."""
        real, simulated = (Trace(*map(self.filtered, trace)) for trace in (self.real, self.simulated))
        effort = 100 * _rms(simulated.effort - real.effort) / _rms(real.effort).clip(1e-12)
        tracking = 100 * (simulated.error - real.error).std(axis=0) / _rms(real.error).clip(1e-12)
        bands = [self.spectrum(trace).within(*RINGING_BAND) for trace in (self.real, self.simulated)]
        slow = [
            low_pass(x.effort, self.samples.rate, BELOW_RINGING, ORDER)[self.rows] for x in (self.real, self.simulated)
        ]
        below = 100 * _rms(slow[1] - slow[0]) / _rms(slow[0]).clip(1e-12)
        numbers = [
            effort,
            tracking,
            _rms(real.error),
            _rms(simulated.error),
            *(b.peak for b in bands),
            *(b.rms for b in bands),
        ]
        moves, size = np.ptp(self.samples.q, axis=0) > _STILL, _rms(real.effort)
        rows = zip(JOINT_NAMES, np.transpose(numbers).tolist(), below.tolist(), strict=False)
        scores = [JointScore(name, "still", *row)._replace(slow_percent=percent) for name, row, percent in rows]
        return [_graded(score, size[j]) if moves[j] else score for j, score in enumerate(scores)]

    @property
    def mean_percent(self) -> float:
        """Of the efforts' errors, over the joints that move."""
        return float(np.mean([score.effort_percent for score in self.scores if score.grade != "still"]))

    @property
    def slow_percent(self) -> float:
        """The same, below the ringing."""
        return float(np.mean([score.slow_percent for score in self.scores if score.grade != "still"]))

    @property
    def grade(self) -> Grade:
        """That of the worst joint."""
        grades = {score.grade for score in self.scores}
        return "poor" if "poor" in grades else "fair" if "fair" in grades else "good"

    @property
    def warning(self) -> str:
        """Empty, unless the recording shows other servo gains than the arm's."""
        return self.servo.warning(self.arm.parameters.servo)

    @property
    def verdict(self) -> str:
        """The grade and what keeps it down, in sentences."""
        opening = {
            "good": "Good: the simulation behaves",
            "fair": "Fair: the simulation behaves roughly",
            "poor": "Poor: the simulation does not behave",
        }
        text = f"{opening[self.grade]} like this arm. Its efforts are off by {self.slow_percent:.1f}% on average"
        text += f" below {BELOW_RINGING:g} Hz, and by {self.mean_percent:.1f}% up to {CUTOFF:g} Hz."
        if faults := [f"{score.joint} {score.remark}" for score in self.scores if score.grade == self.grade != "good"]:
            remedy = (
                "Mend the servo's gains first." if self.warning else "`psmlab identify` fits an arm to a recording."
            )
            return f"{text} In it, {'; '.join(faults)}. {remedy}"
        return text


def validate(
    arm: Arm,
    samples: Samples,
    *,
    delay: float | None = None,
    backend: str = "fast",
    imperfections: Imperfections | None = None,
) -> Validation:
    """Start `arm` where the recording starts, and send its servo the same commands.

    `delay` replaces theirs, which is estimated where nothing recorded it.
    """
    recorded = samples.unfiltered
    if not (commands := recorded.commands):
        raise InputError(
            f"{samples.source} does not say what positions the arm was sent. Give them with --commands FILE; or use "
            "a bag that has setpoint_js, or a run under --controller ik."
        )
    if delay is not None:
        commands = replace(commands, delay=Imperfections(delay=delay).delay)
    if samples.rate < 2.5 * RINGING_BAND[1]:
        raise InputError(f"{samples.source} is sampled at {samples.rate:.3g} Hz, and validate takes 40 Hz or more.")
    if not (np.ptp(samples.q, axis=0) > _STILL).any():
        raise InputError(f"Too little motion in {samples.source}: no joint moves.")
    if follows_exactly(samples.delayed(commands.delay)):
        raise InputError(
            f"The commands of {samples.source} are its measured positions, as when the arm is under effort control. "
            "validate takes a motion under the arm's own position servo."
        )

    def compared(commands: Commands) -> Validation:
        q, effort = replay(arm, samples, commands, backend=backend, imperfections=imperfections)
        error = samples.evenly(commands.smoothed().at(recorded.t)[0] - recorded.q)
        traces = (error, samples.evenly(recorded.effort)), (commands.smoothed().at(samples.t)[0] - q, effort)
        real, simulated = (Trace(*(signal[:, : samples.joints] for signal in trace)) for trace in traces)
        edge = round(SETTLING * samples.rate)
        return Validation(arm, samples, slice(edge, -edge), real, simulated, servo, commands.delay)

    if delay is None:
        samples = with_estimated_delay(arm, samples)[0]
        commands = samples.unfiltered.commands or commands
    servo = estimate_servo(samples.delayed(commands.delay))
    first = compared(commands)
    if commands.held or delay is not None:
        return first
    return compared(replace(commands, delay=commands.delay + _timing_error(first)))


def _timing_error(result: Validation) -> float:
    """Samples of a stream of commands can be early or late by half its period, for all joints alike."""
    gap = result.filtered(result.real.error - result.simulated.error)
    speed = result.samples.dq[result.rows, : gap.shape[1]]
    slopes = ((gap - gap.mean(axis=0)) * speed).sum(axis=0) / (speed**2).sum(axis=0).clip(1e-30)
    moving = [score.grade != "still" for score in result.scores]
    return float(np.clip(np.median(slopes[moving]), -_MOST_TIMING_ERROR, _MOST_TIMING_ERROR))


def _graded(score: JointScore, effort_rms: float) -> JointScore:
    """Tracking error is given twice the room of effort: it is small, and also holds every doubt about timing."""
    least, most = sorted((score.real_ringing_rms, score.simulated_ringing_rms))
    ratio, simulated_more = most / max(least, 1e-12), most == score.simulated_ringing_rms
    faults = {
        f"has {score.slow_percent:.0f}% of error in its effort": score.slow_percent,
        f"has {score.tracking_percent:.0f}% of error in its tracking": score.tracking_percent / 2,
        f"rings {ratio:.2g} times too {'much' if simulated_more else 'little'}": GOOD
        / 2
        * ratio
        * (most > _RINGS * effort_rms),
    }
    remark, worst = max(faults.items(), key=lambda fault: fault[1])
    if worst <= GOOD:
        return score._replace(grade="good")
    return score._replace(grade="fair" if worst <= FAIR else "poor", remark=remark)


def _rms(values: Array) -> Array:
    return np.asarray(np.sqrt(mean_square(values)))
