"""Fitting the amplifiers of `psmlab.models.amplifiers`, and the noise on the measured velocities.

At each actuator,  commanded - measured = lag d(measured)/dt + apparent_inertia acceleration + timing + offset,  which
is linear in what is unknown. The commanded effort carries the servo's velocity noise, so it stands on the left, where
noise does not bias a fit. `timing` is the effect of not knowing to a millisecond when each command arrived.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Array
from ..models import Arm
from ..models.amplifiers import LONGEST_LAG, MOST_BACK_EMF, TYPICAL, Amplifiers, circuit_inertia
from ..models.geometry import ACTUATOR_NAMES, JAW, WRIST_YAW
from ..recordings import Commands
from ..sim.drives import LONGEST_STEP
from .replay import replay
from .samples import SETTLING, Samples
from .servo import estimate_servo, servo_errors
from .spectra import Spectrum, resonances

BAND = (0.1, 8.0)
"""Hz. Above it, noise swamps a recording's accelerations."""
TOLD = 0.2
"""A lag is told when its deviation is under this share of it, or of 5 ms."""
_BACK_EMF_SPREAD = 0.1
"""How far back_emf is expected to be from its typical value. The two labs' fits are that close."""
_LONGEST_REPLAY = 40.0
_MOST_TIMING = 0.008
"""Seconds. More than this is no doubt about timing, but a wrong damping gain."""


@dataclass(frozen=True)
class AmplifierFit:
    amplifiers: Amplifiers = TYPICAL
    lag_deviation: Array = field(default_factory=lambda: np.full(7, np.inf))
    """Seconds; infinite where the data cannot tell the lag."""
    notes: tuple[str, ...] = ()


def fit_amplifiers(arm: Arm, training: Sequence[Samples]) -> AmplifierFit:
    """`arm` gives the servo's gains, the values to keep where the data cannot tell, and the rigid bodies."""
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
    for a in range(equations[0].shape[1] if equations else 0):
        (lag, back_emf), spread = _solve([rows[:, a] for rows in equations], TYPICAL.back_emf[a])
        if spread[0] < TOLD * max(lag, 0.005) and -0.002 < lag < LONGEST_LAG:
            values[a] = (lag, np.clip(back_emf, 0, MOST_BACK_EMF)) if lag > LONGEST_STEP else 0.0
            deviations[a] = spread
    told = np.isfinite(deviations[:, 0])
    if trusted[0]:
        values = _match_ringing(arm, training[0], trusted[0], values, deviations)

    fitted = [name for name, known in zip(ACTUATOR_NAMES, told, strict=True) if known]
    amplifiers = Amplifiers(lag=values[:, 0].round(5), back_emf=values[:, 1].round(3), fitted=fitted)
    notes = [*dict.fromkeys(filter(None, warnings))]
    if not told.all():
        whose = "typical values" if assumed == TYPICAL else "the prior's values"
        untold = ", ".join(name for name in ACTUATOR_NAMES if name not in fitted)
        notes.append(
            f"The data cannot tell the amplifiers of {untold}, which keep {whose}."
            if equations
            else f"The amplifiers keep {whose}. Fitting them takes the commanded effort, as in a run folder or a "
            "bag's setpoint_js; or --commands, with the right --servo."
        )
    return AmplifierFit(amplifiers, deviations[:, 0], tuple(notes))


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
    if commands is None:
        return None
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
    """(lag, back_emf) and their deviations. Each frequency is weighed by the error that is left around it."""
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
    if abs(values[2:]).max() > _MOST_TIMING:
        return values[:2], np.full(2, np.inf)
    return values[:2], (np.sqrt(np.diag(covariance)) / size)[:2]


def _match_ringing(arm: Arm, samples: Samples, commands: Commands, values: Array, deviations: Array) -> Array:
    """Where the recorded effort rings, move the amplifier until the simulated servo rings alike.

    A resonance is far more sensitive to the amplifier than the slow motion is, and it is what limits the gains. The
    values stay near the equation's, which is given three times its deviations for what the model leaves out.
    """
    from scipy.optimize import least_squares

    rows, coupling = (
        slice(round(SETTLING * samples.rate), round(_LONGEST_REPLAY * samples.rate)),
        samples.at_motors(arm),
    )
    measured = samples.evenly(samples.unfiltered.effort)[rows] @ coupling
    peaks = resonances(measured, samples.rate)
    ringing = [a for a, peak in enumerate(peaks) if np.isfinite([peak, deviations[a, 0]]).all() and values[a, 0]]
    if not ringing:
        return values

    def features(effort: Array) -> Array:
        """The logarithms of each resonance's RMS and of its frequency, each over how closely it should be met."""
        spectrum, found = Spectrum.of(effort, samples.rate), []
        for a in ringing:
            band = spectrum.around(peaks[a])
            center = np.average(band.frequency, weights=band.density[:, a] ** 2)
            found.append((np.log(band.rms[a]) / 0.15, np.log(center) / 0.01))
        return np.array(found)

    def with_factors(x: Array) -> Array:
        changed = values.copy()
        changed[ringing] *= x.reshape(-1, 2)
        return changed.clip(0, (LONGEST_LAG, MOST_BACK_EMF))

    def residuals(x: Array) -> Array:
        lag, back_emf = (changed := with_factors(x)).T
        trial = Arm(arm.parameters.replace(amplifiers=Amplifiers(lag=lag, back_emf=back_emf)))
        mismatch = features(replay(trial, samples, commands, rows.stop)[1][rows] @ coupling) - real
        return np.hstack([mismatch, (changed - values)[ringing] / (3 * deviations[ringing])]).ravel()

    real, own = features(measured), np.kron(np.eye(len(ringing)), np.ones((4, 2)))
    options = {"jac_sparsity": own, "diff_step": 0.02, "x_scale": 0.1, "max_nfev": 8, "xtol": 0.01}
    return with_factors(least_squares(residuals, np.ones(2 * len(ringing)), bounds=(0.6, 1.6), **options).x)
