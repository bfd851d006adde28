"""Estimating the gains of the position servo under which a recording was made."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, resample
from ...common.text import format_short
from ...models import Arm
from ...models.dvrk.stock_servos import stock_servos
from ...models.mechanisms import PSM, Mechanism
from ...models.parameters import Servo
from ...recordings import Commands
from ..evidence.samples import SETTLING_TIME, Samples, low_pass
from ..evidence.spectra import RINGING_BAND

LARGE_JOINTS = 3
"""The number of joints that move the whole arm. They come first, and have the least noisy velocities."""
GAIN_TOLERANCE = 0.15
"""The fraction by which a servo gain may differ from its estimate from a recording, and still count as the same."""
_CUTOFF = 4.0
"""The cutoff, in Hz, of the low-pass filter on the signals from which the position servo's gains are estimated."""


@dataclass(frozen=True)
class ServoEstimate:
    """The servo gains of the first three joints as estimated from a recording; NaN where it does not determine them.

    The wrist's gains are not estimated, because its velocities are too noisy.
    """

    kp: Array
    """The (3,) proportional gains, in N m/rad, and N/m for the insertion."""
    kd: Array
    """The (3,) derivative gains, in N m s/rad, and N s/m for the insertion."""
    mechanism: Mechanism = PSM
    """The kind of arm that was recorded."""

    def differs_from(self, servo: Servo) -> bool:
        """Return whether any gain of `servo` differs from its estimate by more than 15% of the estimate."""
        estimated = np.array([self.kp, self.kd])
        expected = np.array([servo.kp, servo.kd])[:, :LARGE_JOINTS]
        return bool((abs(estimated - expected) > GAIN_TOLERANCE * estimated).any())

    def warning(self, servo: Servo) -> str:
        """Return a warning, with a remedy, if the estimated gains differ from those of `servo`; and otherwise ""."""
        if not self.differs_from(servo):
            return ""
        known = np.flatnonzero(np.isfinite(self.kp))
        estimated, expected = (
            ", ".join(f"{format_short(float(x.kp[j]))}/{format_short(float(x.kd[j]))}" for j in known)
            for x in (self, servo)
        )
        stock = [date for date, gains in stock_servos(self.mechanism).items() if not self.differs_from(gains)]
        remedy = "give the arm's PID file with --servo"
        if stock:
            remedy = (
                f"those gains match a set that ships with the dVRK software: add --servo {' or --servo '.join(stock)}"
            )
        names = ", ".join(self.mechanism.joint_names[j] for j in known)
        return f"The recording was made with P/D gains of about {estimated} ({names}), not {expected}; {remedy}."


def estimate_servo(samples: Samples) -> ServoEstimate:
    """Estimate the position servo's gains from a recording and its commands. Without commands, every gain is NaN.

    For each of the first three joints, this fits error = (effort - kd * error_rate) / kp + offset, where error is the
    commanded minus the measured position. The equation is written for the error because that is the noisiest signal.

    The effort is the servo's commanded effort. If that was not recorded, the measured effort is used, with extra terms
    for the amplifier's lag and back-EMF. If the commands include velocities, their delay is fitted too. Without
    velocities, a delay cannot be told from a higher kd.
    """
    kp, kd = np.full((2, LARGE_JOINTS), np.nan)
    recorded = samples.unfiltered
    if not recorded.commands:
        return ServoEstimate(kp, kd, samples.mechanism)
    error, rate = servo_errors(samples, recorded.commands)
    if recorded.commanded_effort is None:
        signals = [error, samples.effort, -rate, np.gradient(samples.effort, axis=0), samples.ddq]
    else:
        signals = [error, samples.evenly(recorded.commanded_effort), -rate]
    if recorded.commands.dq is not None:
        signals.append(samples.dq)
    inner = slice(round(SETTLING_TIME * samples.rate), -round(SETTLING_TIME * samples.rate))
    filtered = low_pass(np.stack(signals, axis=-1), samples.rate, _CUTOFF)[inner]
    for j, columns in enumerate((filtered - filtered.mean(axis=0)).swapaxes(0, 1)[:LARGE_JOINTS]):
        values, noise = _regress(columns[:, 1:], columns[:, 0])
        relative = noise[:2] / abs(values[:2]).clip(1e-300)
        uncertainty = relative**2 + relative / np.sqrt(2 * _CUTOFF * len(columns) / samples.rate)  # bias plus scatter
        if (values[:2] > 0).all() and uncertainty.max() < GAIN_TOLERANCE * 2 / 3:
            kp[j], kd[j] = 1 / values[0], values[1] / values[0]
    return ServoEstimate(kp, kd, samples.mechanism)


def can_be_replayed(arm: Arm, samples: Samples) -> bool:
    """Return whether a recording's commands can be sent to a simulation of `arm`, to compare the two arms' efforts.

    The recording must have position commands. The servo gains that it shows must not differ from those of `arm`. And it
    must be sampled at 40 Hz or more, so that oscillations in the efforts are visible.
    """
    recorded = samples.unfiltered
    if not recorded.commands or samples.rate < 2.5 * RINGING_BAND[1] or commands_equal_positions(samples):
        return False
    return not estimate_servo(samples).differs_from(arm.parameters.servo)


def commands_equal_positions(samples: Samples) -> bool:
    """Return whether a recording's commands equal its measured positions, so that they are not real commands.

    Under effort control, a dVRK publishes its measured positions as its setpoints.
    """
    recorded = samples.unfiltered
    commands = recorded.commands
    return bool(commands and (np.median(abs(commands.at(recorded.t)[0] - recorded.q), axis=0) < 1e-9).all())


def servo_errors(samples: Samples, commands: Commands, earlier: float = 0.0) -> tuple[Array, Array]:
    """Return the servo's (n, 7) position and velocity errors, `earlier` seconds before each sample.

    Each is the commanded minus the measured value: in rad and m, and in rad/s and m/s.
    """
    recorded = samples.unfiltered
    q, dq = commands.smoothed().at(recorded.t)
    speed = np.gradient(recorded.q, recorded.t, axis=0) if recorded.dq is None else recorded.dq
    error, rate = (resample(samples.t - earlier, recorded.t, gap) for gap in (q - recorded.q, dq - speed))
    return error, rate


def _regress(x: Array, y: Array) -> tuple[Array, Array]:
    """Solve x @ values = y by least squares, and return the values and their worst-case standard deviations.

    The worst case is that the errors of all the rows are fully correlated, so that more rows do not average them out.
    """
    size = np.linalg.norm(x, axis=0) + 1e-300
    inverse = np.linalg.inv((x / size).T @ (x / size) + 1e-12 * np.eye(len(size)))
    values = inverse @ (x / size).T @ y / size
    return values, np.sqrt(np.diag(inverse)) * np.linalg.norm(x @ values - y) / size
