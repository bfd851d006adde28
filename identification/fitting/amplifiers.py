"""Fitting the amplifiers of `psmlab.models.amplifiers`, and the noise on the measured velocities.

At each actuator, the commanded and the measured effort satisfy

    commanded - measured = lag d(measured)/dt + apparent_inertia acceleration + timing + offset,

which is linear in the unknowns. The commanded effort carries the servo's velocity noise, so it stands on the left,
where noise does not bias a fit. `timing` is the effect of not knowing when each command arrived. A communication delay
looks like lag too, so it is estimated first, from the `timing` that the joints have in common.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.amplifiers import MAX_BACK_EMF, MAX_LAG, TYPICAL_AMPLIFIERS, Amplifiers, circuit_inertia
from ...models.geometry import ACTUATOR_NAMES, JAW, ROLL, WRIST_YAW
from ...recordings import Commands
from ...sim.plant.drives import MAX_PHYSICS_STEP
from ..evidence.samples import SETTLING_TIME, Samples
from ..evidence.sources import DEFAULT_COMMAND_DELAY
from .ringing import match_ringing
from .servo import can_be_replayed, estimate_servo, servo_errors

BAND = (0.1, 8.0)
"""The band of frequencies over which the amplifiers are fitted, in Hz. Above it, noise swamps the accelerations."""
MAX_LAG_DEVIATION = 0.2
"""The largest standard deviation of a lag that is accepted, as a fraction of that lag, or of 5 ms if that is more."""
_NOTABLE_UNCERTAINTY = 0.15
"""The fraction of a lag that two standard deviations must exceed for the user to get a note about it."""
_BACK_EMF_SPREAD = 0.1
"""The prior standard deviation of `back_emf` about its typical value. Fits to WPI's and JHU's arms are that close."""
_MAX_TIMING_ERROR = 0.008
"""The largest fitted timing error that is believed, in seconds. A larger one means a wrong damping gain instead."""
_MIN_DELAY_DEVIATION = 0.0003
"""The smallest standard deviation of an estimated delay, in seconds. The servo's own cycle is known no better."""


@dataclass(frozen=True)
class AmplifierFit:
    """The fitted amplifiers, with the uncertainty of their parameters."""

    amplifiers: Amplifiers = TYPICAL_AMPLIFIERS
    """Each actuator's lag and back-EMF. Its `fitted` names those that came from the data, and the rest are assumed."""
    lag_deviation: Array = field(default_factory=lambda: np.full(7, np.inf))
    """The (7,) standard deviations of the lags, in seconds; infinite where the data do not determine the lag."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on what could not be fitted, and why."""
    back_emf_deviation: Array = field(default_factory=lambda: np.full(7, np.inf))
    """The (7,) standard deviations of `back_emf`, which has no unit; infinite where the data do not determine it."""


class Delay(NamedTuple):
    """An estimate of the delay of a recording's commands."""

    value: float
    """The time from sending a command until the servo has it, in seconds."""
    deviation: float = 0.0
    """The standard deviation of the estimated delay, in seconds."""


def with_estimated_delay(arm: Arm, samples: Samples) -> tuple[Samples, Delay | None]:
    """Estimate the delay of a recording's commands, and return (the samples with that delay and a note, the estimate).

    The result is (the unchanged samples, None) in three cases: the delay is known already, the data do not determine
    it, or the servo gains that are estimated with that delay differ from those of `arm`.
    """
    delay = _estimate_delay(arm, samples)
    if not delay:
        return samples, None
    timed = samples.delayed(delay.value)
    if estimate_servo(timed).differs_from(arm.parameters.servo):
        return samples, None
    late = f"{1e3 * delay.value:.1f} +- {1e3 * delay.deviation:.1f} ms late"
    note = f"The commands of {samples.source} reach the servo {late}."
    return replace(timed, notes=(*timed.notes, note)), delay


def _estimate_delay(arm: Arm, samples: Samples) -> Delay | None:
    """Estimate the delay of commands whose delay was only guessed, or return None if the data do not determine it.

    A delay acts as more damping would, but on every joint alike, so the estimate relies on the servo gains of `arm`.
    The guess is kept if the data agree with it.
    """
    commands = samples.unfiltered.commands
    if not commands or not commands.guessed:
        return None
    delay = commands.delay
    for _ in range(3):
        trial = samples.delayed(delay)
        rows = _equations(arm, trial, _servo_effort(arm, trial, replace(commands, delay=delay)))
        solutions = [_solve([rows[:, a]], TYPICAL_AMPLIFIERS.back_emf[a]) for a in range(ROLL)]
        corrections = np.array([values[2] for values, spread in solutions if spread[2] < 4 * _MIN_DELAY_DEVIATION])
        if not len(corrections):
            return None
        delay = delay + float(np.median(corrections))
        if not -_MAX_TIMING_ERROR / 4 < delay < 3 * _MAX_TIMING_ERROR:
            return None
    scatter = np.median(abs(corrections - np.median(corrections))) if len(corrections) > 1 else 3 * _MIN_DELAY_DEVIATION
    deviation = float(np.hypot(scatter, _MIN_DELAY_DEVIATION))
    return Delay(commands.delay if abs(delay - commands.delay) < deviation else round(max(delay, 0.0), 5), deviation)


def fit_amplifiers(arm: Arm, training: Sequence[Samples], delay_deviation: float = 0.0) -> AmplifierFit:
    """Fit each amplifier's lag and back-EMF to the difference between the commanded and the measured effort.

    If the first recording's commands can be replayed, the values are then adjusted to match its ringing.

    Args:
        arm: The source of the servo's gains, the rigid bodies, and the values for amplifiers that cannot be fitted.
        training: The recordings. Only those with a commanded effort, or with commands to rebuild it from, count.
        delay_deviation: The standard deviation of the commands' delay, in seconds.
    """
    is_real_arm = arm.parameters.fit_for_hardware
    current = arm.parameters.amplifiers
    assumed = TYPICAL_AMPLIFIERS if current.ideal and is_real_arm else current
    warnings = [estimate_servo(samples).warning(arm.parameters.servo) for samples in training]
    trusted = [
        None if warning else samples.unfiltered.commands for samples, warning in zip(training, warnings, strict=True)
    ]
    commanded = [_commanded_effort(arm, samples, commands) for samples, commands in zip(training, trusted, strict=True)]
    equations = [
        _equations(arm, s, effort) for s, effort in zip(training, commanded, strict=True) if effort is not None
    ]

    values = np.array([assumed.lag, assumed.back_emf]).T
    deviations = np.full((7, 2), np.inf)
    # The commands of the recordings whose commanded effort had to be rebuilt, and so depends on their delay.
    rebuilt = [commands for s, commands in zip(training, trusted, strict=True) if s.unfiltered.commanded_effort is None]
    delay_is_guessed = [commands.guessed for commands in rebuilt if commands]
    if any(delay_is_guessed):
        delay_deviation = DEFAULT_COMMAND_DELAY
    elif not any(rebuilt):
        delay_deviation = 0.0
    delay_sensitivity = np.c_[
        np.ones(7), np.divide(arm.parameters.servo.kd, circuit_inertia(arm.parameters.drives.gear_ratio))
    ]
    for a in range(equations[0].shape[1] if equations else 0):
        (lag, back_emf, *timing), spread = _solve([rows[:, a] for rows in equations], TYPICAL_AMPLIFIERS.back_emf[a])
        lag_deviation = np.hypot(spread[0], delay_deviation)
        if (
            max(map(abs, timing)) < _MAX_TIMING_ERROR
            and lag_deviation < MAX_LAG_DEVIATION * max(lag, 0.005)
            and -0.002 < lag < MAX_LAG
        ):
            values[a] = (lag, np.clip(back_emf, 0, MAX_BACK_EMF)) if lag > MAX_PHYSICS_STEP else 0.0
            deviations[a] = spread[:2]
    resolved = np.isfinite(deviations[:, 0])
    if can_be_replayed(arm, training[0]):
        matched = match_ringing(arm, training[0], values, deviations, np.transpose([assumed.lag, assumed.back_emf]))
        deviations = np.hypot(deviations, matched - values)
        values = matched
    deviations = np.hypot(deviations, delay_deviation * delay_sensitivity)

    fitted = [name for name, known in zip(ACTUATOR_NAMES, resolved, strict=True) if known]
    amplifiers = Amplifiers(lag=values[:, 0].round(5), back_emf=values[:, 1].round(3), fitted=fitted)
    notes = list(dict.fromkeys(warning for warning in warnings if warning))
    if any(delay_is_guessed):
        notes.append(
            "The data cannot tell the commands' delay from the amplifiers' lag. If you know how long a command takes "
            "to reach the servo, give --delay."
        )
    fractions = 2 * deviations[:, 0] / values[:, 0].clip(MAX_PHYSICS_STEP)
    uncertain = ", ".join(
        f"{fractions[a]:.0%} on {ACTUATOR_NAMES[a]}"
        for a in np.flatnonzero(resolved & (fractions > _NOTABLE_UNCERTAINTY))
    )
    if uncertain and any(rebuilt):
        notes.append(
            "The data cannot tell lag from delay and noise precisely, so the fitted lag of the motors' amplifiers is "
            f"uncertain. Two standard deviations of the amplifiers' lag come to {uncertain}."
        )
    if not resolved.all():
        kept_values = "typical values" if assumed == TYPICAL_AMPLIFIERS else "the prior's values"
        unresolved = ", ".join(name for name in ACTUATOR_NAMES if name not in fitted)
        notes.append(
            f"The data cannot tell the amplifiers of {unresolved}, which keep {kept_values} for their lag and "
            "back-EMF instead of fitted ones."
            if equations
            else (
                f"The amplifiers keep {kept_values}. Fitting them takes the commanded effort, which a run folder or a "
                "bag's setpoint_js topic has. For another recording, give the commanded positions with --commands, "
                "and the servo's gains with --servo."
            )
        )
    return AmplifierFit(amplifiers, deviations[:, 0], tuple(notes), deviations[:, 1])


def fit_velocity_noise(arm: Arm, training: Sequence[Samples]) -> Array:
    """Return the (7,) noise of the measured velocities, in rad/s RMS at each motor's shaft.

    A third difference removes the motion, and leaves 20 times the variance of white noise. A motor whose velocity was
    not recorded keeps the value in `arm`.
    """
    drives = arm.parameters.drives
    noise = np.array(drives.velocity_noise)
    speeds = [samples.unfiltered.dq for samples in training if samples.unfiltered.dq is not None]
    if speeds:
        steps = (
            np.vstack([np.diff(dq, 3, axis=0) for dq in speeds]) @ arm.parameters.instrument.actuators_from_joints().T
        )
        known = WRIST_YAW if training[0].joints == JAW else training[0].joints
        noise[:known] = (steps.std(axis=0) / np.sqrt(20) * drives.gear_ratio).round(3)[:known]
    return noise


def _commanded_effort(arm: Arm, samples: Samples, commands: Commands | None) -> Array | None:
    """Return the (n, 7) commanded effort: as recorded, or else rebuilt from `commands`; or None with neither."""
    if samples.unfiltered.commanded_effort is not None:
        return samples.evenly(samples.unfiltered.commanded_effort)
    return _servo_effort(arm, samples, commands) if commands else None


def _servo_effort(arm: Arm, samples: Samples, commands: Commands) -> Array:
    """Return the (n, 7) efforts, in N m and N, that the PID servo of `arm` would have asked for under `commands`."""
    gains = arm.parameters.servo.in_joint_space(arm.parameters.instrument)
    # A motor's current responds to the command of the servo's previous cycle.
    error, rate = servo_errors(samples, commands, earlier=MAX_PHYSICS_STEP)
    effort = error @ gains["kp"] + rate @ gains["kd"] + np.cumsum(error, axis=0) @ gains["ki"] / samples.rate
    return np.asarray(effort.clip(-arm.effort_limit, arm.effort_limit))


def _equations(arm: Arm, samples: Samples, commanded: Array) -> Array:
    """Return the amplifier equation in the frequency domain within `BAND`, as a complex (frequencies, motors, 4) array.

    The last axis has the terms that lag, back_emf and timing multiply, and then the `commanded` minus the measured
    effort, which those should add up to.
    """
    from scipy.interpolate import CubicSpline
    from scipy.signal.windows import tukey

    t = samples.t
    recorded = samples.unfiltered
    coupling = samples.at_motors(arm)
    parameters = arm.parameters
    gains = parameters.servo.in_joint_space(parameters.instrument)
    measured = samples.evenly(recorded.effort)
    timing = samples.dq @ gains["kp"]
    if recorded.commands and recorded.commands.dq is not None:
        timing += samples.ddq @ gains["kd"]
    acceleration = CubicSpline(t, samples.evenly(recorded.q))(t - 1.5 * MAX_PHYSICS_STEP, 2)
    acceleration[:, samples.joints :] = 0.0
    emf = acceleration @ parameters.instrument.actuators_from_joints().T * circuit_inertia(parameters.drives.gear_ratio)
    terms = [CubicSpline(t, measured)(t, 1) @ coupling, emf[:, : coupling.shape[1]], timing @ coupling]
    signals = np.stack([*terms, (commanded - measured) @ coupling], axis=-1)[
        round(SETTLING_TIME * samples.rate / 2) : -5
    ]
    window = tukey(len(signals), 0.1)[:, None, None]
    frequency = np.fft.rfftfreq(len(signals), 1 / samples.rate)
    spectra = np.fft.rfft(window * (signals - signals.mean(axis=0)), axis=0) / np.sqrt(len(signals) * samples.rate)
    return np.asarray(spectra[(frequency >= BAND[0]) & (frequency <= BAND[1])])


def _solve(recordings: Sequence[Array], typical_back_emf: float) -> tuple[Array, Array]:
    """Solve one motor's equations, given as a (frequencies, 4) array for each recording, by reweighted least squares.

    Return the values [lag in s, back_emf, each recording's timing in s], and their standard deviations. Each frequency
    has its own weight, and back_emf has a prior at `typical_back_emf`.
    """
    from scipy.linalg import block_diag
    from scipy.ndimage import uniform_filter1d

    rows = np.vstack(recordings)
    x = np.hstack([rows[:, :2], block_diag(*(recording[:, 2:3] for recording in recordings))])
    y = rows[:, 3]
    scale = np.linalg.norm(x, axis=0) + 1e-300
    prior_weight = np.eye(len(scale))[1] / _BACK_EMF_SPREAD
    noise = np.full(len(y), abs(y).mean() + 1e-12)
    for _ in range(4):
        a, b = x / scale / noise[:, None], y / noise
        information = (a.conj().T @ a).real + np.diag((prior_weight / scale) ** 2)
        covariance = np.linalg.inv(information + 1e-12 * np.diag(np.diag(information) + 1e-100))
        values = covariance @ ((a.conj().T @ b).real + prior_weight**2 / scale * typical_back_emf) / scale
        noise = np.sqrt(uniform_filter1d(abs(x @ values - y) ** 2, max(15, len(recordings[0]) // 8)).clip(1e-24))
    return values, np.sqrt(np.diag(covariance)) / scale
