"""The gains of the servo that a recording was made under."""

from dataclasses import dataclass

import numpy as np

from ...common.arrays import Array, resample
from ...common.text import short
from ...models import JOINT_NAMES, Arm
from ...models.dvrk.stock_servos import STOCK_SERVOS
from ...models.geometry import ROLL
from ...models.parameters import Servo
from ...recordings import Commands
from ..evidence.samples import SETTLING, Samples, low_pass
from ..evidence.spectra import RINGING_BAND

AGREEMENT = 0.15
"""Gains that are within this share of each other count as the same."""
_CUTOFF = 4.0


@dataclass(frozen=True)
class ServoEstimate:
    """For yaw, pitch and insertion; NaN where the recording cannot tell. The wrist's velocities are too noisy."""

    kp: Array
    kd: Array

    def differs_from(self, servo: Servo) -> bool:
        found, given = np.array([self.kp, self.kd]), np.array([servo.kp, servo.kd])[:, :ROLL]
        return bool((abs(found - given) > AGREEMENT * found).any())

    def warning(self, servo: Servo) -> str:
        """Empty unless the gains differ from `servo`'s."""
        if not self.differs_from(servo):
            return ""
        known = np.flatnonzero(np.isfinite(self.kp))
        found, given = (
            ", ".join(f"{short(float(x.kp[j]))}/{short(float(x.kd[j]))}" for j in known) for x in (self, servo)
        )
        stock = [date for date, gains in STOCK_SERVOS.items() if not self.differs_from(gains)]
        remedy = "give the arm's PID file with --servo"
        if stock:
            remedy = f"they fit a stock set of the dVRK's: add --servo {' or --servo '.join(stock)}"
        names = ", ".join(JOINT_NAMES[j] for j in known)
        return f"The recording was made with P/D gains of about {found} ({names}), not {given}; {remedy}."


def estimate_servo(samples: Samples) -> ServoEstimate:
    """Fit error = (effort - kd error_rate) / kp + offset, which puts the noisiest signal on the left.

    Where the servo's output was not recorded, the measured effort stands in for it, with the amplifier's two terms.
    Where velocities were sent, the commands' delay is fitted too; otherwise it cannot be told from damping.
    """
    kp, kd = np.full((2, ROLL), np.nan)
    recorded = samples.unfiltered
    if not recorded.commands:
        return ServoEstimate(kp, kd)
    error, rate = servo_errors(samples, recorded.commands)
    if recorded.commanded_effort is None:
        signals = [error, samples.effort, -rate, np.gradient(samples.effort, axis=0), samples.ddq]
    else:
        signals = [error, samples.evenly(recorded.commanded_effort), -rate]
    if recorded.commands.dq is not None:
        signals.append(samples.dq)
    inner = slice(round(SETTLING * samples.rate), -round(SETTLING * samples.rate))
    filtered = low_pass(np.stack(signals, axis=-1), samples.rate, _CUTOFF)[inner]
    for j, columns in enumerate((filtered - filtered.mean(axis=0)).swapaxes(0, 1)[:ROLL]):
        values, noise = _regress(columns[:, 1:], columns[:, 0])
        share = noise[:2] / abs(values[:2]).clip(1e-300)
        doubt = share**2 + share / np.sqrt(2 * _CUTOFF * len(columns) / samples.rate)  # bias, and then scatter
        if (values[:2] > 0).all() and doubt.max() < AGREEMENT * 2 / 3:
            kp[j], kd[j] = 1 / values[0], values[1] / values[0]
    return ServoEstimate(kp, kd)


def can_be_replayed(arm: Arm, samples: Samples) -> bool:
    """It has commands, which went to a servo like the arm's; and rows enough to show ringing."""
    recorded = samples.unfiltered
    if not recorded.commands or samples.rate < 2.5 * RINGING_BAND[1] or follows_exactly(samples):
        return False
    return not estimate_servo(samples).differs_from(arm.parameters.servo)


def follows_exactly(samples: Samples) -> bool:
    """Under effort control, a dVRK publishes its measured positions as its setpoints."""
    commands, recorded = samples.unfiltered.commands, samples.unfiltered
    return bool(commands and (np.median(abs(commands.at(recorded.t)[0] - recorded.q), axis=0) < 1e-9).all())


def servo_errors(samples: Samples, commands: Commands, earlier: float = 0.0) -> tuple[Array, Array]:
    """What the servo saw, `earlier` seconds before each sample: its errors in position and in velocity."""
    recorded = samples.unfiltered
    q, dq = commands.smoothed().at(recorded.t)
    speed = np.gradient(recorded.q, recorded.t, axis=0) if recorded.dq is None else recorded.dq
    error, rate = (resample(samples.t - earlier, recorded.t, gap) for gap in (q - recorded.q, dq - speed))
    return error, rate


def _regress(x: Array, y: Array) -> tuple[Array, Array]:
    """Least squares, with the deviation that each value would have if the rows were not independent at all."""
    size = np.linalg.norm(x, axis=0) + 1e-300
    inverse = np.linalg.inv((x / size).T @ (x / size) + 1e-12 * np.eye(len(size)))
    values = inverse @ (x / size).T @ y / size
    return values, np.sqrt(np.diag(inverse)) * np.linalg.norm(x @ values - y) / size
