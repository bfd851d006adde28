"""Fitting the amplifiers of `psmlab.models.amplifiers`, and the noise on the measured velocities.

At each actuator,  commanded - measured = lag d(measured)/dt + apparent_inertia acceleration + timing + offset,  which
is linear in what is unknown. The commanded effort carries the servo's velocity noise, so it stands on the left, where
noise does not bias a fit. `timing` is the effect of not knowing when each command arrived. A link's delay
looks like lag too, so it is found first, from the `timing` that the joints have in common.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.amplifiers import LONGEST_LAG, MOST_BACK_EMF, TYPICAL, Amplifiers, circuit_inertia
from ...models.geometry import ACTUATOR_NAMES, JAW, ROLL, WRIST_YAW
from ...recordings import Commands
from ...sim.plant.drives import LONGEST_STEP
from ..evidence.samples import SETTLING, Samples
from ..evidence.sources import USUAL_DELAY
from .ringing import match_ringing
from .servo import can_be_replayed, estimate_servo, servo_errors

BAND = (0.1, 8.0)
"""Hz. Above it, noise swamps a recording's accelerations."""
TOLD = 0.2
"""A lag is told when its deviation is under this share of it, or of 5 ms."""
_CLOSELY = 0.15
"""Two deviations beyond this share of a lag get a note."""
_BACK_EMF_SPREAD = 0.1
"""How far back_emf is expected to be from its typical value. The two labs' fits are that close."""
_MOST_TIMING = 0.008
"""Seconds. More than this is no doubt about timing, but a wrong damping gain."""
_LEAST_DOUBT = 0.0003
"""Seconds. A delay is never known better, as the servo's own cycle is not."""


@dataclass(frozen=True)
class AmplifierFit:
    amplifiers: Amplifiers = TYPICAL
    lag_deviation: Array = field(default_factory=lambda: np.full(7, np.inf))
    """Seconds; infinite where the data cannot tell the lag."""
    notes: tuple[str, ...] = ()
    back_emf_deviation: Array = field(default_factory=lambda: np.full(7, np.inf))


class Delay(NamedTuple):
    """Seconds from a command to the servo."""

    value: float
    deviation: float = 0.0


def with_estimated_delay(arm: Arm, samples: Samples) -> tuple[Samples, Delay | None]:
    """With a note on it. A delay that leaves the servo's gains unexplained is none."""
    if not (found := _estimate_delay(arm, samples)):
        return samples, None
    if estimate_servo(timed := samples.delayed(found.value)).differs_from(arm.parameters.servo):
        return samples, None
    late = f"{1e3 * found.value:.1f} +- {1e3 * found.deviation:.1f} ms late"
    note = f"The commands of {samples.source} reach the servo {late}."
    return replace(timed, notes=(*timed.notes, note)), found


def _estimate_delay(arm: Arm, samples: Samples) -> Delay | None:
    """Of commands whose delay was only guessed, if the recording tells it. That rests on the gains of the arm's servo.

    A delay acts as more damping would, but on every joint alike. The guess stays where the data agree with it.
    """
    if not (commands := samples.unfiltered.commands) or not commands.guessed:
        return None
    delay = commands.delay
    for _ in range(3):
        trial = samples.delayed(delay)
        rows = _equations(arm, trial, _as_the_servo_would(arm, trial, replace(commands, delay=delay)))
        found = [_solve([rows[:, a]], TYPICAL.back_emf[a]) for a in range(ROLL)]
        later = np.array([values[2] for values, spread in found if spread[2] < 4 * _LEAST_DOUBT])
        if not len(later) or not -_MOST_TIMING / 4 < (delay := delay + float(np.median(later))) < 3 * _MOST_TIMING:
            return None
    scatter = np.median(abs(later - np.median(later))) if len(later) > 1 else 3 * _LEAST_DOUBT
    deviation = float(np.hypot(scatter, _LEAST_DOUBT))
    return Delay(commands.delay if abs(delay - commands.delay) < deviation else round(max(delay, 0.0), 5), deviation)


def fit_amplifiers(arm: Arm, training: Sequence[Samples], delay_deviation: float = 0.0) -> AmplifierFit:
    """`arm` gives the servo's gains, the values to keep where the data cannot tell, and the rigid bodies.

    `delay_deviation` is how well the commands' delay is known, in seconds.
    """
    real, own = arm.parameters.fit_for_hardware, arm.parameters.amplifiers
    assumed = TYPICAL if own.ideal and real else own
    warnings = [estimate_servo(samples).warning(arm.parameters.servo) for samples in training]
    trusted = [
        None if warning else samples.unfiltered.commands for samples, warning in zip(training, warnings, strict=True)
    ]
    commanded = [_commanded(arm, samples, commands) for samples, commands in zip(training, trusted, strict=True)]
    equations = [
        _equations(arm, s, effort) for s, effort in zip(training, commanded, strict=True) if effort is not None
    ]

    values, deviations = np.array([assumed.lag, assumed.back_emf]).T, np.full((7, 2), np.inf)
    rebuilt = [commands for s, commands in zip(training, trusted, strict=True) if s.unfiltered.commanded_effort is None]
    untimed = [commands.guessed for commands in rebuilt if commands]
    delay_deviation = USUAL_DELAY if any(untimed) else delay_deviation * any(rebuilt)
    by_delay = np.c_[np.ones(7), np.divide(arm.parameters.servo.kd, circuit_inertia(arm.parameters.drives.gear_ratio))]
    for a in range(equations[0].shape[1] if equations else 0):
        (lag, back_emf, *timing), spread = _solve([rows[:, a] for rows in equations], TYPICAL.back_emf[a])
        doubt = np.hypot(spread[0], delay_deviation)
        if max(map(abs, timing)) < _MOST_TIMING and doubt < TOLD * max(lag, 0.005) and -0.002 < lag < LONGEST_LAG:
            values[a] = (lag, np.clip(back_emf, 0, MOST_BACK_EMF)) if lag > LONGEST_STEP else 0.0
            deviations[a] = spread[:2]
    told = np.isfinite(deviations[:, 0])
    if can_be_replayed(arm, training[0]):
        matched = match_ringing(arm, training[0], values, deviations, np.transpose([assumed.lag, assumed.back_emf]))
        values, deviations = matched, np.hypot(deviations, matched - values)
    deviations = np.hypot(deviations, delay_deviation * by_delay)

    fitted = [name for name, known in zip(ACTUATOR_NAMES, told, strict=True) if known]
    amplifiers = Amplifiers(lag=values[:, 0].round(5), back_emf=values[:, 1].round(3), fitted=fitted)
    notes = [*dict.fromkeys(filter(None, warnings))]
    if any(untimed):
        notes.append("The data cannot tell the commands' delay from the amplifiers' lag. If you know it, give --delay.")
    shares = 2 * deviations[:, 0] / values[:, 0].clip(LONGEST_STEP)
    rough = ", ".join(f"{shares[a]:.0%} on {ACTUATOR_NAMES[a]}" for a in np.flatnonzero(told & (shares > _CLOSELY)))
    if rough and any(rebuilt):
        notes.append(f"The data cannot tell lag from delay and noise closely. Two deviations come to {rough}.")
    if not told.all():
        whose = "typical values" if assumed == TYPICAL else "the prior's values"
        untold = ", ".join(name for name in ACTUATOR_NAMES if name not in fitted)
        notes.append(
            f"The data cannot tell the amplifiers of {untold}, which keep {whose}."
            if equations
            else f"The amplifiers keep {whose}. Fitting them takes the commanded effort, as in a run folder or a "
            "bag's setpoint_js; or --commands, with the right --servo."
        )
    return AmplifierFit(amplifiers, deviations[:, 0], tuple(notes), deviations[:, 1])


def fit_velocity_noise(arm: Arm, training: Sequence[Samples]) -> Array:
    """rad/s RMS at each motor. A third difference takes out the motion, and leaves 20 times white noise's variance."""
    drives, noise = arm.parameters.drives, np.array(arm.parameters.drives.velocity_noise)
    speeds = [samples.unfiltered.dq for samples in training if samples.unfiltered.dq is not None]
    if speeds:
        steps = (
            np.vstack([np.diff(dq, 3, axis=0) for dq in speeds]) @ arm.parameters.instrument.actuators_from_joints().T
        )
        known = WRIST_YAW if training[0].joints == JAW else training[0].joints
        noise[:known] = (steps.std(axis=0) / np.sqrt(20) * drives.gear_ratio).round(3)[:known]
    return noise


def _commanded(arm: Arm, samples: Samples, commands: Commands | None) -> Array | None:
    """The commanded effort: as recorded, or else as the arm's servo makes it of `commands`."""
    if samples.unfiltered.commanded_effort is not None:
        return samples.evenly(samples.unfiltered.commanded_effort)
    return _as_the_servo_would(arm, samples, commands) if commands else None


def _as_the_servo_would(arm: Arm, samples: Samples, commands: Commands) -> Array:
    gains = arm.parameters.servo.in_joint_space(arm.parameters.instrument)
    error, rate = servo_errors(samples, commands, earlier=LONGEST_STEP)  # a current follows the servo's cycle before
    effort = error @ gains["kp"] + rate @ gains["kd"] + np.cumsum(error, axis=0) @ gains["ki"] / samples.rate
    return np.asarray(effort.clip(-arm.effort_limit, arm.effort_limit))


def _equations(arm: Arm, samples: Samples, commanded: Array) -> Array:
    """(frequencies, motors, 4), complex: the terms that lag, back_emf and timing multiply, and their sum."""
    from scipy.interpolate import CubicSpline
    from scipy.signal.windows import tukey

    t, recorded, coupling, parameters = samples.t, samples.unfiltered, samples.at_motors(arm), arm.parameters
    gains, measured = parameters.servo.in_joint_space(parameters.instrument), samples.evenly(recorded.effort)
    timing = samples.dq @ gains["kp"]
    if recorded.commands and recorded.commands.dq is not None:
        timing += samples.ddq @ gains["kd"]
    acceleration = CubicSpline(t, samples.evenly(recorded.q))(t - 1.5 * LONGEST_STEP, 2)
    acceleration[:, samples.joints :] = 0.0
    emf = acceleration @ parameters.instrument.actuators_from_joints().T * circuit_inertia(parameters.drives.gear_ratio)
    terms = [CubicSpline(t, measured)(t, 1) @ coupling, emf[:, : coupling.shape[1]], timing @ coupling]
    signals = np.stack([*terms, (commanded - measured) @ coupling], axis=-1)[round(SETTLING * samples.rate / 2) : -5]
    window = tukey(len(signals), 0.1)[:, None, None]
    frequency = np.fft.rfftfreq(len(signals), 1 / samples.rate)
    spectra = np.fft.rfft(window * (signals - signals.mean(axis=0)), axis=0) / np.sqrt(len(signals) * samples.rate)
    return np.asarray(spectra[(frequency >= BAND[0]) & (frequency <= BAND[1])])


def _solve(recordings: Sequence[Array], typical_back_emf: float) -> tuple[Array, Array]:
    """lag, back_emf and each recording's timing; and their deviations. Each frequency has its own weight."""
    from scipy.linalg import block_diag
    from scipy.ndimage import uniform_filter1d

    rows = np.vstack(recordings)
    x, y = np.hstack([rows[:, :2], block_diag(*(own[:, 2:3] for own in recordings))]), rows[:, 3]
    size = np.linalg.norm(x, axis=0) + 1e-300
    pull = np.eye(len(size))[1] / _BACK_EMF_SPREAD
    noise = np.full(len(y), abs(y).mean() + 1e-12)
    for _ in range(4):
        a, b = x / size / noise[:, None], y / noise
        information = (a.conj().T @ a).real + np.diag((pull / size) ** 2)
        covariance = np.linalg.inv(information + 1e-12 * np.diag(np.diag(information) + 1e-100))
        values = covariance @ ((a.conj().T @ b).real + pull**2 / size * typical_back_emf) / size
        noise = np.sqrt(uniform_filter1d(abs(x @ values - y) ** 2, max(15, len(recordings[0]) // 8)).clip(1e-24))
    return values, np.sqrt(np.diag(covariance)) / size
