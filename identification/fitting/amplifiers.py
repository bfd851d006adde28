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
from numpy.lib.stride_tricks import sliding_window_view

from ...common.arrays import Array
from ...models import Arm
from ...models.amplifiers import MAX_BACK_EMF, MAX_LAG, TYPICAL_AMPLIFIERS, Amplifiers, circuit_inertia
from ...models.geometry import JAW, WRIST_YAW
from ...recordings import Commands
from ...sim.plant.drives import MAX_PHYSICS_STEP
from ..evidence.samples import SETTLING_TIME, Samples
from ..evidence.sources import DEFAULT_COMMAND_DELAY
from .prior import assumptions_for
from .ringing import match_ringing
from .servo import LARGE_JOINTS, can_be_replayed, estimate_servo, servo_errors

BAND = (0.1, 8.0)
"""The lowest and highest frequency, in Hz, of the data to which the motor amplifiers' lag and back-EMF are fitted.

At higher frequencies, noise swamps the measured accelerations.
"""
MAX_LAG_DEVIATION = 0.2
"""The relative standard deviation above which an amplifier's fitted lag is rejected as too uncertain.

The standard deviation is divided by the fitted lag, or by 5 ms if the lag is shorter than 5 ms.
"""
_NOTABLE_UNCERTAINTY = 0.15
"""The relative uncertainty of an amplifier's fitted lag above which the user gets a note about it.

The relative uncertainty is two standard deviations divided by the lag.
"""
_BACK_EMF_SPREAD = 0.1
"""The standard deviation by which `Amplifiers.back_emf` is expected, before a fit, to differ from its typical value.

The values fitted to the real PSMs at Worcester Polytechnic Institute and Johns Hopkins University are within this
distance of the typical value.
"""
_MAX_TIMING_ERROR = 0.008
"""The largest fitted error in the commands' arrival time, in seconds, at which an amplifier's fit is accepted.

The fit of a motor amplifier's lag also estimates how much earlier or later than assumed the position commands reached
the servo. A wrong damping gain has the same effect on the efforts. So an estimate above this limit is taken to mean
that the servo's assumed damping gain is wrong.
"""
_MIN_DELAY_DEVIATION = 0.0003
"""The smallest standard deviation that is reported for an estimate of the commands' delay, in seconds.

The timing of the servo's control cycle is itself uncertain by this much.
"""


@dataclass(frozen=True)
class AmplifierFit:
    """The fitted lag and back-EMF of the seven motor amplifiers, with the uncertainty of each value.

    An amplifier drives the current of one motor. Its lag is the time constant with which the effort follows the
    command. Its back-EMF value is the strength of the effort's shortfall while the motor accelerates.
    """

    amplifiers: Amplifiers = TYPICAL_AMPLIFIERS
    """The lag and the back-EMF of each actuator's amplifier.

    `amplifiers.fitted` names the actuators whose values were fitted to the data. The other actuators have assumed
    values.
    """
    lag_deviation: Array = field(default_factory=lambda: np.full(7, np.inf))
    """The (7,) standard deviations of the lags, in seconds; infinite where the data do not determine the lag."""
    notes: tuple[str, ...] = ()
    """Sentences for the user on which motor amplifiers could not be fitted or are uncertain, and why."""
    back_emf_deviation: Array = field(default_factory=lambda: np.full(7, np.inf))
    """The (7,) standard deviations of the amplifiers' fitted back-EMF strengths, `Amplifiers.back_emf`.

    They have no unit. An entry is infinite if the data do not determine that amplifier's value.
    """


class Delay(NamedTuple):
    """An estimate of how long a recording's position commands took to reach the arm's servo."""

    value: float
    """The time from sending a command until the servo has it, in seconds."""
    deviation: float = 0.0
    """The standard deviation of the estimated delay, in seconds."""


def with_estimated_delay(arm: Arm, samples: Samples) -> tuple[Samples, Delay | None]:
    """Estimate how long a recording's commands took to reach the servo, and return the samples and that estimate.

    The returned samples are a copy of `samples`, with the delay applied to the commands and stated in the notes.

    The result is (`samples`, None) in three cases: the delay is already known; the data do not determine the delay; or,
    with the estimated delay, the recording shows servo gains that differ from those of `arm`.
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
    """Estimate how long a recording's position commands took to reach the servo.

    Return None if there are no commands, if their delay is already known, or if the data do not determine it.

    In the efforts, a delay looks like a higher damping gain, except that it is the same for every joint. So the
    estimate is only right if `arm` has the right servo gains. If the delay that `samples` had assumed is within one
    standard deviation of the estimate, the assumed value is returned.
    """
    commands = samples.unfiltered.commands
    if not commands or not commands.guessed:
        return None
    delay = commands.delay
    typical = assumptions_for(arm.mechanism).amplifiers
    for _ in range(3):
        trial = samples.delayed(delay)
        rows = _equations(arm, trial, _servo_effort(arm, trial, replace(commands, delay=delay)))
        solutions = [_solve([rows[:, a]], typical.back_emf[a]) for a in range(LARGE_JOINTS)]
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

    If the first recording's position commands can be replayed in simulation, the fitted values are then adjusted until
    the simulated efforts oscillate as the recorded ones do.

    Args:
        arm: The source of the servo's gains, the rigid bodies, and the values for amplifiers that cannot be fitted.
        training: The recordings. One is used only if it has the commanded efforts, or has position commands from which
            those efforts can be computed.
        delay_deviation: The standard deviation of the commands' delay, in seconds.
    """
    is_real_arm = arm.parameters.fit_for_hardware
    current = arm.parameters.amplifiers
    actuators, typical = arm.mechanism.actuator_names, assumptions_for(arm.mechanism).amplifiers
    assumed = typical if current.ideal and is_real_arm else current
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
    delay_sensitivity = np.c_[np.ones(7), np.divide(arm.parameters.servo.kd, _circuit_inertia(arm))]
    for a in range(equations[0].shape[1] if equations else 0):
        (lag, back_emf, *timing), spread = _solve([rows[:, a] for rows in equations], typical.back_emf[a])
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

    fitted = [name for name, known in zip(actuators, resolved, strict=True) if known]
    amplifiers = Amplifiers(lag=values[:, 0].round(5), back_emf=values[:, 1].round(3), fitted=fitted)
    notes = list(dict.fromkeys(warning for warning in warnings if warning))
    if any(delay_is_guessed):
        notes.append(
            "The data cannot tell the commands' delay from the amplifiers' lag. If you know how long a command takes "
            "to reach the servo, give --delay."
        )
    fractions = 2 * deviations[:, 0] / values[:, 0].clip(MAX_PHYSICS_STEP)
    uncertain = ", ".join(
        f"{fractions[a]:.0%} on {actuators[a]}" for a in np.flatnonzero(resolved & (fractions > _NOTABLE_UNCERTAINTY))
    )
    if uncertain and any(rebuilt):
        notes.append(
            "The data cannot tell lag from delay and noise precisely, so the fitted lag of the motors' amplifiers is "
            f"uncertain. Two standard deviations of the amplifiers' lag come to {uncertain}."
        )
    if not resolved.all():
        kept_values = "typical values" if assumed == typical else "the prior's values"
        unresolved = ", ".join(name for name in actuators if name not in fitted)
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

    The noise is estimated from the third difference of successive velocity samples. That difference removes the smooth
    motion, and its variance is 20 times that of the white noise. Only speeds up to `Assumptions.noise_speed` count.
    A motor whose velocity was not recorded keeps the noise value that it has in `arm`.
    """
    drives = arm.parameters.drives
    noise = np.array(drives.velocity_noise)
    to_motors = arm.parameters.actuators_from_joints().T
    recorded = [samples.unfiltered.dq @ to_motors for samples in training if samples.unfiltered.dq is not None]
    if not recorded:
        return noise
    steps = np.vstack([np.diff(dq, 3, axis=0) for dq in recorded])
    speeds = np.vstack([abs(sliding_window_view(dq, 4, axis=0).mean(axis=-1)) for dq in recorded])
    is_slow = speeds <= assumptions_for(arm.mechanism).noise_speed
    for a in range(WRIST_YAW if training[0].joints == JAW else training[0].joints):
        if is_slow[:, a].any():
            noise[a] = round(steps[is_slow[:, a], a].std() / np.sqrt(20) * drives.gear_ratio[a], 3)
    return noise


def _circuit_inertia(arm: Arm) -> Array:
    """Return the (7,) inertia that back-EMF seems to add to each actuator of `arm`, as its circuit predicts."""
    return circuit_inertia(arm.parameters.drives.gear_ratio, arm.mechanism.torque_constants)


def _commanded_effort(arm: Arm, samples: Samples, commands: Commands | None) -> Array | None:
    """Return the (n, 7) efforts that the amplifiers were asked for, in N m (N for the insertion).

    These are the recorded commanded efforts, if `samples` has them. If not, they are computed from the position
    `commands` and the servo gains of `arm`. If `commands` is None too, the result is None.
    """
    if samples.unfiltered.commanded_effort is not None:
        return samples.evenly(samples.unfiltered.commanded_effort)
    return _servo_effort(arm, samples, commands) if commands else None


def _servo_effort(arm: Arm, samples: Samples, commands: Commands) -> Array:
    """Return the (n, 7) efforts, in N m and N, that the PID servo of `arm` would have asked for under `commands`."""
    servo = arm.parameters.servo
    gains = servo.in_joint_space(arm.parameters)
    # A motor's current responds to the command of the servo's previous cycle.
    error, rate = servo_errors(samples, commands, earlier=MAX_PHYSICS_STEP)
    dead_band, ramp_width = np.array(servo.dead_band), np.array(servo.ramp_width)
    rate = np.where(abs(error) < dead_band, 0.0, rate)
    error = error - error.clip(-dead_band, dead_band)
    effort = error @ gains["kp"] + rate @ gains["kd"] + np.cumsum(error, axis=0) @ gains["ki"] / samples.rate
    effort *= np.divide(abs(error), ramp_width, out=np.ones_like(error), where=ramp_width > 0).clip(max=1.0)
    return np.asarray(effort.clip(-arm.effort_limit, arm.effort_limit))


def _equations(arm: Arm, samples: Samples, commanded: Array) -> Array:
    """Return the Fourier transform of each term of the amplifiers' equation, at the frequencies within `BAND`.

    The equation is: lag * a + back_emf * b + timing * c = `commanded` effort - measured effort. Its unknowns are the
    amplifier's lag and back_emf, and timing, which is the error in the commands' arrival time. The result is a complex
    (frequencies, motors, 4) array. Its last axis holds a, b, c and the right-hand side.

    Here a is the time derivative of the measured effort. b is the motor's acceleration times its `circuit_inertia`. c
    is the change in the servo's effort for each second of error in the arrival time. `BAND` is from 0.1 to 8 Hz.
    """
    from scipy.interpolate import CubicSpline
    from scipy.signal.windows import tukey

    t = samples.t
    recorded = samples.unfiltered
    coupling = samples.at_motors(arm)
    parameters = arm.parameters
    gains = parameters.servo.in_joint_space(parameters)
    measured = samples.evenly(recorded.effort)
    timing = samples.dq @ gains["kp"]
    if recorded.commands and recorded.commands.dq is not None:
        timing += samples.ddq @ gains["kd"]
    acceleration = CubicSpline(t, samples.evenly(recorded.q))(t - 1.5 * MAX_PHYSICS_STEP, 2)
    acceleration[:, samples.joints :] = 0.0
    emf = acceleration @ parameters.actuators_from_joints().T * _circuit_inertia(arm)
    terms = [CubicSpline(t, measured)(t, 1) @ coupling, emf[:, : coupling.shape[1]], timing @ coupling]
    signals = np.stack([*terms, (commanded - measured) @ coupling], axis=-1)[
        round(SETTLING_TIME * samples.rate / 2) : -5
    ]
    window = tukey(len(signals), 0.1)[:, None, None]
    frequency = np.fft.rfftfreq(len(signals), 1 / samples.rate)
    spectra = np.fft.rfft(window * (signals - signals.mean(axis=0)), axis=0) / np.sqrt(len(signals) * samples.rate)
    return np.asarray(spectra[(frequency >= BAND[0]) & (frequency <= BAND[1])])


def _solve(recordings: Sequence[Array], typical_back_emf: float) -> tuple[Array, Array]:
    """Fit one motor's amplifier by reweighted least squares, and return the values and their standard deviations.

    `recordings` has a (frequencies, 4) array from `_equations` for each recording. The values are the lag in s,
    back_emf, and then the error in the commands' arrival time for each recording, in s. Each frequency is weighted by
    the inverse of the residual around it. A Gaussian prior draws back_emf toward `typical_back_emf`.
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
