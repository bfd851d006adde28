"""Checking that a simulation behaves like the real arm, by replaying a recording's commands through its servo."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array, mean_square
from ...common.errors import InputError
from ...models import Arm
from ...recordings import Commands
from ...sim import Imperfections
from ..evidence.replay import SLOW_MOTION_CUTOFF, replay
from ..evidence.samples import SETTLING_TIME, Samples, check_recorded_arm, low_pass
from ..evidence.spectra import RINGING_BAND, Spectrum
from ..fitting.amplifiers import with_estimated_delay
from ..fitting.servo import ServoEstimate, commands_equal_positions, estimate_servo

CUTOFF = 17.0
"""The cutoff, in Hz, of the zero-phase Butterworth filter that real and simulated signals pass before comparison."""
ORDER = 4
"""The order of the Butterworth filter that real and simulated signals pass before comparison."""
MAX_GOOD_ERROR = 30.0
"""The largest error in a joint's simulated effort, in per cent, for which the joint is graded "good".

For comparison, when a real PSM repeats the same motion, its insertion effort differs by 17% from one repetition to the
next.
"""
MAX_FAIR_ERROR = 50.0
"""The largest error in a joint's simulated effort, in per cent, for which the joint is graded "fair", not "poor"."""
_MIN_RINGING = 0.1
"""The size that a joint's ringing must exceed to affect its grade, as a fraction of the RMS of its real effort.

Ringing is the RMS of the effort between 7 and 16 Hz. The larger of the real and the simulated ringing is tested.
"""
_MIN_MOTION = 0.01
"""The range of motion above which a joint counts as moving, in `Mechanism.joint_scale`: 0.01 rad, or 1 mm."""
_MAX_TIMING_ERROR = 0.002
"""The largest change, in seconds, that `validate` makes to the commands' delay to align simulation and recording.

The change applies only if the recording holds occasional samples of commands that were sent at a higher rate. The exact
timing of such commands is not known.
"""

Grade = Literal["good", "fair", "poor"]
"""The grade for how closely a simulation behaves like the real arm: "good", "fair" or "poor"."""


class Trace(NamedTuple):
    """The tracking errors and efforts over time of the real arm or the simulated one, with a column for each joint.

    Only the joints that were recorded have a column. The tracking error is the commanded minus the measured joint
    position.
    """

    error: Array
    """The (n, joints) tracking errors, commanded minus measured position, in rad, and m for the insertion."""
    effort: Array
    """The (n, joints) measured efforts, in N m, and N for the insertion."""


class JointScore(NamedTuple):
    """How closely one simulated joint behaves like the real one.

    Each error in per cent is 100 |simulated - real| / |real|, with the norm taken over time. Ringing is the part of the
    effort in `RINGING_BAND`, from 7 to 16 Hz.
    """

    joint: str
    """The joint's name."""
    grade: Grade | Literal["still"]
    """How closely the simulated joint behaves like the real one: "good", "fair" or "poor"; or "still".

    "still" means that the joint did not move. Such a joint is not graded, because static friction can hold it at a wide
    range of efforts.
    """
    effort_percent: float
    """The error of the joint's simulated effort, in per cent, after both efforts are low-pass filtered at 17 Hz.

    The error is 100 |simulated - real| / |real|, with the norm taken over time.
    """
    tracking_percent: float
    """How much the simulated tracking error differs from the real one, in per cent of the real one's RMS.

    The tracking error is the commanded minus the measured position. The mean of the difference is removed first. An
    offset in a real current sensor causes a constant difference, and the simulation does not model such offsets.
    """
    real_tracking_rms: float
    """The RMS of the real joint's commanded minus its measured position, in rad, or m for the insertion."""
    simulated_tracking_rms: float
    """The RMS of the simulated joint's commanded minus its measured position, in rad, or m for the insertion."""
    real_ringing_hz: float
    """The frequency between 7 and 16 Hz at which the real effort's spectrum is highest, in Hz."""
    simulated_ringing_hz: float
    """The frequency between 7 and 16 Hz at which the simulated effort's spectrum is highest, in Hz."""
    real_ringing_rms: float
    """The RMS of the part of the real effort between 7 and 16 Hz, in N m, or N for the insertion."""
    simulated_ringing_rms: float
    """The RMS of the part of the simulated effort between 7 and 16 Hz, in N m, or N for the insertion."""
    remark: str = ""
    """Why the joint is graded fair or poor, or "" if it is not.

    The phrase is written to follow the joint's name in a sentence, such as "has an effort that is off by 40%".
    """
    slow_percent: float = np.nan
    """The error of the simulated effort below 5 Hz, in per cent.

    The grade uses this error, and not `effort_percent`, which goes up to 17 Hz. The effort oscillates above 5 Hz with a
    random phase, so `effort_percent` would favour a simulation that does not oscillate at all.
    """


@dataclass(frozen=True)
class Validation:
    """The result of `validate`: a recording, its simulation under the same commands, and how well the two agree."""

    arm: Arm
    """The arm that was simulated."""
    samples: Samples
    """The recording that the simulation is compared with."""
    rows: slice
    """The slice of the recording's samples over which the simulation is compared with it.

    It covers all but the first and the last second.
    """
    real: Trace
    """The real arm's tracking errors and efforts at all the times of `samples`, unfiltered."""
    simulated: Trace
    """The simulated arm's tracking errors and efforts at all the times of `samples`, unfiltered."""
    servo: ServoEstimate
    """The gains of the real arm's servo, as estimated from the recording."""
    delay: float
    """The time by which the commands were delayed in the simulation, in seconds."""

    def filtered(self, values: Array) -> Array:
        """Low-pass filter a signal at 17 Hz, and drop its first and last second.

        The real and the simulated signals are both treated in this way before they are compared.

        Args:
            values: An array with a row for each of `samples`, such as `real.effort`.

        Returns:
            The filtered values in `rows`, in their own units.
        """
        return low_pass(values, self.samples.rate, CUTOFF, ORDER)[self.rows]

    def spectrum(self, trace: Trace) -> Spectrum:
        """Return the power spectrum of the real or the simulated efforts, without their first and last second.

        Args:
            trace: Either `real` or `simulated`.

        Returns:
            The power spectral density of each joint's unfiltered effort, in (N m)^2/Hz, and N^2/Hz for the insertion.
        """
        return Spectrum.of(trace.effort[self.rows], self.samples.rate)

    @cached_property
    def scores(self) -> list[JointScore]:
        """The grade and the errors of each joint that was recorded."""
        real, simulated = (Trace(*map(self.filtered, trace)) for trace in (self.real, self.simulated))
        effort = 100 * _rms(simulated.effort - real.effort) / _rms(real.effort).clip(1e-12)
        tracking = 100 * (simulated.error - real.error).std(axis=0) / _rms(real.error).clip(1e-12)
        bands = [self.spectrum(trace).within(*RINGING_BAND) for trace in (self.real, self.simulated)]
        slow = [
            low_pass(x.effort, self.samples.rate, SLOW_MOTION_CUTOFF, ORDER)[self.rows]
            for x in (self.real, self.simulated)
        ]
        slow_error = 100 * _rms(slow[1] - slow[0]) / _rms(slow[0]).clip(1e-12)
        numbers = [
            effort,
            tracking,
            _rms(real.error),
            _rms(simulated.error),
            *(b.peak for b in bands),
            *(b.rms for b in bands),
        ]
        moves = _moving_joints(self.samples)
        effort_rms = _rms(real.effort)
        rows = zip(self.arm.mechanism.joint_names, np.transpose(numbers).tolist(), slow_error.tolist(), strict=False)
        scores = [JointScore(name, "still", *row)._replace(slow_percent=percent) for name, row, percent in rows]
        return [_graded(score, effort_rms[j]) if moves[j] else score for j, score in enumerate(scores)]

    @property
    def mean_percent(self) -> float:
        """The error of the simulated efforts, in per cent, averaged over the joints that move.

        The real and the simulated efforts are first low-pass filtered at 17 Hz. The error is 100 |simulated - real| /
        |real|, with the norm taken over time.
        """
        return float(np.mean([score.effort_percent for score in self.scores if score.grade != "still"]))

    @property
    def slow_percent(self) -> float:
        """The error of the slow part of the simulated efforts, in per cent, averaged over the joints that move.

        The real and the simulated efforts are first low-pass filtered at 5 Hz. The error is 100 |simulated - real| /
        |real|, with the norm taken over time.
        """
        return float(np.mean([score.slow_percent for score in self.scores if score.grade != "still"]))

    @property
    def grade(self) -> Grade:
        """The grade of the worst joint that moves: "good", "fair" or "poor"."""
        grades = {score.grade for score in self.scores}
        if "poor" in grades:
            return "poor"
        return "fair" if "fair" in grades else "good"

    @property
    def warning(self) -> str:
        """A warning if the servo gains estimated from the recording differ from the simulated arm's; otherwise ""."""
        return self.servo.warning(self.arm.parameters.servo)

    @property
    def verdict(self) -> str:
        """Sentences that give the grade, the mean effort errors, and the reasons for a grade below good."""
        opening = {
            "good": "Good: the simulation behaves",
            "fair": "Fair: the simulation behaves roughly",
            "poor": "Poor: the simulation does not behave",
        }
        text = f"{opening[self.grade]} like this arm. Its efforts are off by {self.slow_percent:.1f}% on average"
        text += f" below {SLOW_MOTION_CUTOFF:g} Hz, and by {self.mean_percent:.1f}% up to {CUTOFF:g} Hz."
        if faults := [f"{score.joint} {score.remark}" for score in self.scores if score.grade == self.grade != "good"]:
            remedy = (
                "Correct the servo's gains first."
                if self.warning
                else ("To improve the model, fit it to a recording with `psmlab identify`.")
            )
            return f"{text} In the simulation, {'; '.join(faults)}. {remedy}"
        return text


def validate(
    arm: Arm,
    samples: Samples,
    *,
    delay: float | None = None,
    backend: str = "fast",
    imperfections: Imperfections | None = None,
) -> Validation:
    """Replay a recording's commands on a simulated arm, and grade how closely it behaves like the real one.

    The simulation starts in the recording's first state, and runs under the position servo of `arm`.

    Args:
        arm: The arm to simulate.
        samples: A recording from `load_samples`, made under the arm's position servo, with its commands.
        delay: The time from sending a command until the servo has it, in seconds. With None, the delay that was
            recorded with the commands is used, or the delay is estimated if none was recorded. With None, commands that
            were recorded as samples of a faster stream are also shifted by up to 2 ms, to align the simulation with the
            recording.
        backend: The name of the simulated backend: "fast", "pybullet" or "mujoco".
        imperfections: How the simulated arm differs from `arm`, such as by counting encoder steps.

    Returns:
        The real and the simulated signals, with each joint's grade and the overall verdict.

    Raises:
        InputError: The recording is of another kind of arm, has no commands, was made under effort control, is sampled
            below 40 Hz, or has no motion; or `delay` or `backend` is invalid.
    """
    check_recorded_arm(arm, [samples])
    recorded = samples.unfiltered
    commands = recorded.commands
    if not commands:
        raise InputError(
            f"{samples.source} does not say what positions the arm was sent. Give them with --commands FILE; or use a "
            "bag that has setpoint_js, or a run under --controller ik (the built-in controller that sends joint "
            "positions to the servo)."
        )
    if delay is not None:
        commands = replace(commands, delay=Imperfections(delay=delay).delay)
    if samples.rate < 2.5 * RINGING_BAND[1]:
        raise InputError(
            f"{samples.source} is sampled at {samples.rate:.3g} Hz, and validate takes 40 Hz or more. Record the "
            "motion again at a higher rate."
        )
    if not _moving_joints(samples).any():
        raise InputError(
            f"Too little motion in {samples.source}: no joint moves. "
            "Use a recording in which a joint moves by more than 0.01 rad, or the insertion by more than 1 mm."
        )
    if commands_equal_positions(samples.delayed(commands.delay)):
        raise InputError(
            f"The commands of {samples.source} are its measured positions, as when the arm is under effort control. "
            "Validation replays position commands, so record a motion under the arm's own position servo."
        )

    def compared(commands: Commands) -> Validation:
        q, effort = replay(arm, samples, commands, backend=backend, imperfections=imperfections)
        real_error = samples.evenly(commands.smoothed().at(recorded.t)[0] - recorded.q)
        simulated_error = commands.smoothed().at(samples.t)[0] - q
        joints = samples.joints
        real = Trace(real_error[:, :joints], samples.evenly(recorded.effort)[:, :joints])
        simulated = Trace(simulated_error[:, :joints], effort[:, :joints])
        edge = round(SETTLING_TIME * samples.rate)
        return Validation(arm, samples, slice(edge, -edge), real, simulated, servo, commands.delay)

    if delay is None:
        samples = with_estimated_delay(arm, samples)[0]
        commands = samples.unfiltered.commands or commands
    servo = estimate_servo(samples.delayed(commands.delay))
    first = compared(commands)
    if commands.held or delay is not None:
        return first
    return compared(replace(commands, delay=commands.delay + _timing_error(first)))


def _moving_joints(samples: Samples) -> NDArray[np.bool_]:
    """Return whether each of the seven joints moves in a recording."""
    return np.asarray(np.ptp(samples.q, axis=0) > _MIN_MOTION * samples.mechanism.joint_scale)


def _timing_error(result: Validation) -> float:
    """Return the extra command delay, in seconds, that best aligns the simulated tracking error with the real one.

    The result is limited to 2 ms in either direction. It is for a recording that holds only occasional samples of
    commands that were sent at a higher rate. Such samples can be early or late by half of the time between two sent
    commands, and by the same amount for every joint.
    """
    gap = result.filtered(result.real.error - result.simulated.error)
    speed = result.samples.dq[result.rows, : gap.shape[1]]
    slopes = ((gap - gap.mean(axis=0)) * speed).sum(axis=0) / (speed**2).sum(axis=0).clip(1e-30)
    moving = [score.grade != "still" for score in result.scores]
    return float(np.clip(np.median(slopes[moving]), -_MAX_TIMING_ERROR, _MAX_TIMING_ERROR))


def _graded(score: JointScore, effort_rms: float) -> JointScore:
    """Return a copy of `score` with its grade and remark set by the worst of its effort, tracking and ringing errors.

    The percentage for tracking may be twice that for effort at the same grade. That is because the real tracking error
    is small, and any uncertainty in the commands' timing shows up in it. `effort_rms` is the RMS of the joint's real
    effort, in N m or N.

    The tracking error is the commanded minus the measured joint position. Ringing is the oscillation of a joint's
    effort between 7 and 16 Hz.
    """
    least, most = sorted((score.real_ringing_rms, score.simulated_ringing_rms))
    ratio = most / max(least, 1e-12)
    simulated_more = most == score.simulated_ringing_rms
    ringing_error = MAX_GOOD_ERROR / 2 * ratio if most > _MIN_RINGING * effort_rms else 0.0
    faults = {
        f"has an effort that is off by {score.slow_percent:.0f}%": score.slow_percent,
        f"has a tracking error that is off by {score.tracking_percent:.0f}%": score.tracking_percent / 2,
        f"rings {ratio:.2g} times too {'much' if simulated_more else 'little'}": ringing_error,
    }
    remark, worst = max(faults.items(), key=lambda fault: fault[1])
    if worst <= MAX_GOOD_ERROR:
        return score._replace(grade="good")
    return score._replace(grade="fair" if worst <= MAX_FAIR_ERROR else "poor", remark=remark)


def _rms(values: Array) -> Array:
    """Return the root mean square of each column of the 2-D array `values`."""
    return np.asarray(np.sqrt(mean_square(values)))
