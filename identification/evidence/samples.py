"""From a recording to evenly spaced, filtered samples; or to a message that says what is wrong with it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...common.arrays import Array, resample, travel
from ...common.errors import InputError
from ...models import Arm
from ...models.geometry import JAW, JOINT_NAMES, JOINT_UNITS, ROLL, SIZE
from ...recordings import FileOptions, Recording
from ...sim.plant.drives import LONGEST_STEP
from ...sim.stored.folder import is_run
from .sources import Unfiltered, commands_beside, load_recording, padded

CUTOFF = 16.96
"""Hz. That of the published protocol: 0.1696 of Nyquist at 200 Hz."""
SETTLING = 1.0
"""Seconds left out at the start, while the filter and friction's memory are still unknown."""
_SHORTEST = 3.0
_GAP, _GAP_IN_A_RUN = 0.05, 0.2
"""The longest, in seconds. A run folder cannot be split, and a run survives a stall of about this."""
_LEAST_TRAVEL = 0.1 * SIZE
_USUAL_RATES = np.array([20, 25, 30, 40, 50, 60, 100, 125, 200, 250, 400, 500, 1000, 1500, 2000])


@dataclass(frozen=True)
class Samples:
    """Joints that the recording lacks are held at zero, with no effort."""

    source: str
    rate: float
    q: Array
    dq: Array
    ddq: Array
    effort: Array
    scored: slice
    """The rows that an error is computed over."""
    notes: tuple[str, ...]
    joints: int = 7
    """How many count, from the first: 7, 6 without the jaw, or 3 without the wrist."""
    recorded: Unfiltered | None = None

    @property
    def t(self) -> Array:
        """Seconds, from zero."""
        return np.arange(len(self.q)) / self.rate

    @property
    def unfiltered(self) -> Unfiltered:
        """As recorded; or, for samples that were made by hand, themselves."""
        return self.recorded or Unfiltered(self.t, self.q, self.dq, self.effort)

    def evenly(self, values: Array) -> Array:
        """Values for each row of `unfiltered`, at the times `t`."""
        return resample(self.t, self.unfiltered.t, values)

    def delayed(self, delay: float) -> "Samples":
        """With commands that are known to reach the servo so many seconds late."""
        if not (commands := self.unfiltered.commands):
            return self
        return replace(self, recorded=replace(self.unfiltered, commands=replace(commands, delay=delay, guessed=False)))

    def at_motors(self, arm: Arm) -> Array:
        """effort @ this = the efforts at the motors that the recording tells of: 7, or 3 without the wrist.

        Without the jaw, the last two are both the mean of the discs that drive it.
        """
        coupling = arm.parameters.instrument.joints_from_actuators()
        coupling[self.joints :] = 0.0
        return coupling[:, : ROLL if self.joints == ROLL else 7]


def load_samples(
    path: str | Path,
    options: FileOptions | None = None,
    cutoff: float = CUTOFF,
    commands: str | Path | None = None,
    commands_columns: str | Sequence[str] | None = None,
) -> Samples:
    """Read a run folder, a table or a bag. `commands` is a table of what the arm was sent, where it does not say."""
    path, options = Path(path), options or FileOptions()
    rate, layout = (None, None) if is_run(path) else (options.rate, options.layout)
    recording = load_recording(path, options)
    samples = prepare(recording, rate, cutoff, layout == "wpi", _GAP_IN_A_RUN if is_run(path) else _GAP)
    if commands is None:
        if commands_columns:
            raise InputError("--commands-columns describes the file of --commands, and none is given.")
        return samples
    told, notes = commands_beside(Path(commands), options, recording, samples.unfiltered, commands_columns)
    recorded = samples.unfiltered.told(told, samples.joints, samples.source)
    return replace(samples, recorded=recorded, notes=(*samples.notes, *notes))


def prepare(
    recording: Recording,
    rate: float | None = None,
    cutoff: float = CUTOFF,
    published_window: bool = False,
    gap: float = _GAP,
) -> Samples:
    """Filter all signals alike. Acceleration is the central difference of velocity.

    Where there are times to trust, a joint's acceleration comes from its positions if that is less noisy.
    """
    source, notes = recording.source, recording.notes
    q, dq, effort = _signals(recording)
    if recording.t is not None:
        t = recording.t
        rate = _rate_of_times(source, t, gap)
        if (longest := np.diff(t).max()) > max(5 / rate, _GAP):
            notes += (
                f"{source} has gaps of up to {1e3 * longest:.0f} ms, which were bridged with straight lines. "
                "That can double an amplifier's fitted lag, so record it again if you can.",
            )
        even = np.arange(int(t[-1] * rate + 1e-6) + 1) / rate
        q, effort = resample(even, t, q), resample(even + LONGEST_STEP, t, effort)  # a current is read a cycle late
        dq = None if dq is None else resample(even, t, dq)
    if dq is not None:
        found = _rate_of_motion(source, q, dq)
        if rate and abs(found / rate - 1) > 0.05:
            stated = f"the stated rate of {rate:g} Hz" if recording.t is None else f"its times, at {rate:.4g} Hz"
            raise InputError(
                f"{source}: its positions and velocities imply {found:.4g} Hz, which contradicts {stated}."
            )
        if not rate:
            nearest = _USUAL_RATES[abs(_USUAL_RATES / found - 1).argmin()]
            rate = float(nearest) if abs(nearest / found - 1) < 0.01 else found
            notes += (
                f"{source} has no times. Its positions and velocities imply {found:.4g} Hz; using {rate:.4g} Hz.",
            )
        _check_no_jump(source, q, dq, rate)
    if not rate:
        raise InputError(f"{source} has neither times nor velocities, so its rate is unknown. Give --rate.")
    if len(q) < _SHORTEST * rate or rate < 0.95 * 20:
        raise InputError(
            f"{source} has {len(q) / rate:.3g} s at {rate:.4g} Hz; it takes {_SHORTEST:g} s at 20 Hz or more."
        )

    joints = 7 if recording.q is None else recording.q.shape[1]
    q, dq, effort = (low_pass(x, rate, cutoff) for x in (q, _derivative(q, rate) if dq is None else dq, effort))
    ddq = low_pass(_derivative(dq, rate), rate, cutoff)
    if recording.t is not None:  # noise in an acceleration makes an inertia come out too small
        other = low_pass(_derivative(_derivative(q, rate), rate), rate, cutoff)
        ddq = np.where(np.diff(other, axis=0).std(axis=0) < np.diff(ddq, axis=0).std(axis=0), other, ddq)
    scored = slice(200, 1311) if published_window else slice(round(SETTLING * rate), -round(0.2 * rate))
    return Samples(source, rate, q, dq, ddq, effort, scored, notes, joints, _unfiltered(recording, rate, joints))


def low_pass(values: Array, rate: float, cutoff: float = CUTOFF, order: int = 6) -> Array:
    """A zero-phase Butterworth filter."""
    from scipy.signal import butter, sosfiltfilt

    return np.asarray(sosfiltfilt(butter(order, min(2 * cutoff / rate, 0.8), output="sos"), values, axis=0))


def check_enough_motion(all_samples: Sequence[Samples]) -> int:
    """Each joint must go some way in both directions, and feel some effort. Returns how many joints can be fitted.

    A jaw, or a whole wrist, that is still or that any recording lacks is left out.
    """
    moves = travel(*(samples.q for samples in all_samples))
    recorded = min(samples.joints for samples in all_samples)
    still = np.flatnonzero((moves < _LEAST_TRAVEL)[:recorded])
    joints = recorded - len(still)
    if joints not in (ROLL, JAW, 7) or (still < joints).any():
        moved = ", ".join(f"{JOINT_NAMES[j]} {moves[j]:.2g} {JOINT_UNITS[j]}" for j in still)
        raise InputError(
            f"Too little motion to identify the arm: {moved}. Each joint must move 0.1 rad (or 0.01 m) in both "
            "directions; only the jaw, or the whole wrist, may stay still. Record the scenario that `psmlab excite` "
            "writes."
        )
    spread = np.vstack([samples.effort for samples in all_samples]).std(axis=0)
    if (flat := np.flatnonzero(spread[:joints] < 1e-9)).size:
        raise InputError(f"The effort of {', '.join(JOINT_NAMES[j] for j in flat)} never changes: it was not recorded.")
    return joints


def check_effort_scale(arm: Arm, all_samples: Sequence[Samples], remedy: str) -> None:
    usual = np.quantile(abs(np.vstack([samples.effort for samples in all_samples])), 0.99, axis=0)
    for j in np.flatnonzero(usual > 2 * arm.effort_limit)[:1]:
        raise InputError(
            f"The effort of {JOINT_NAMES[j]} reaches {usual[j]:.3g}, and its limit is {arm.effort_limit[j]:.3g}. "
            f"Check its units; or if this is no real PSM, name a like arm with {remedy}."
        )


def _signals(recording: Recording) -> tuple[Array, Array | None, Array]:
    q, dq, effort = recording.q, recording.dq, recording.effort
    if q is None or effort is None:
        raise InputError(
            f"{recording.source} has no joint {'positions' if q is None else 'efforts'}. Identification takes columns "
            f"such as yaw, dq_yaw and effort_yaw for every joint; or --layout wpi. {' '.join(recording.notes)}".strip()
        )
    for name, values in (("position", q), ("velocity", dq), ("effort", effort)):
        for row, j in np.argwhere(~np.isfinite(values))[:1] if values is not None else ():
            raise InputError(f"{recording.source}, sample {row + 1}: the {name} of {JOINT_NAMES[j]} is not finite.")
    if len(q) < 50:
        raise InputError(f"{recording.source} has only {len(q)} samples; it takes {_SHORTEST:g} s of motion or more.")
    return padded(q), None if dq is None else padded(dq), padded(effort)


def _unfiltered(recording: Recording, rate: float, joints: int) -> Unfiltered:
    q, dq, effort = _signals(recording)
    t, commanded = np.arange(len(q)) / rate if recording.t is None else recording.t, recording.commanded_effort
    once = np.r_[True, np.diff(t) > 0]
    dq, commanded = (None if values is None else padded(values[once], joints) for values in (dq, commanded))
    signals = Unfiltered(t[once], q[once], dq, effort[once], commanded)
    return signals.told(recording.commands, joints, recording.source) if recording.commands else signals


def _rate_of_times(source: str, t: Array, gap: float) -> float:
    steps = np.diff(t)
    if not t[-1] > 0:
        raise InputError(f"{source}: all of its times are the same.")
    usual = np.median(steps[steps > 0])
    for k in np.flatnonzero(steps > max(5 * usual, gap))[:1]:
        raise InputError(
            f"{source} has a gap of {steps[k]:.3g} s after t = {t[k]:.3f} s (sample {k + 1}). "
            "Split it there, and give the parts as separate files."
        )
    return float(np.count_nonzero(steps) / t[-1])


def _rate_of_motion(source: str, q: Array, dq: Array) -> float:
    """dq = rate * (change of q in a row), fitted over spans of ten rows to get above the encoders' steps."""
    change, total = (q[10:] - q[:-10]) / SIZE, np.cumsum((dq[1:] + dq[:-1]) / 2, axis=0) / SIZE
    integral = total[9:] - np.vstack([np.zeros(7), total[:-10]])
    moving = np.ptp(q, axis=0) >= _LEAST_TRAVEL / 10
    if not moving.any():
        raise InputError(f"Too little motion in {source}: no joint moves.")
    if (far := np.ptp(q, axis=0) >= _LEAST_TRAVEL).any():  # a joint that is held may wobble, whatever its velocity says
        moving = far
    rates = {}
    for j in np.flatnonzero(moving):
        brisk = abs(change[:, j]) >= np.quantile(abs(change[:, j]), 0.9) / 4
        brisk &= change[:, j] != 0
        rates[JOINT_NAMES[j]] = np.median(integral[brisk, j] / change[brisk, j])
    coarse = JOINT_NAMES[3:] if moving[:3].any() else ()  # the wrist's velocities are the least exact
    rate = float(np.median([own for name, own in rates.items() if name not in coarse]))
    if odd := [name for name, own in rates.items() if not rate > 0 or abs(own / rate - 1) > 0.25]:
        raise InputError(
            f"{source}: the velocity of {', '.join(odd)} does not match its position. Check units and columns."
        )
    return rate


def _check_no_jump(source: str, q: Array, dq: Array, rate: float) -> None:
    """Without times, lost rows show as a step in position that the velocity does not explain."""
    unexplained = abs(np.diff(q, axis=0) - (dq[1:] + dq[:-1]) / (2 * rate))
    allowed = np.maximum(3 * abs(dq).max(axis=0) / rate, 8 * np.quantile(unexplained, 0.99, axis=0)) + 0.002 * SIZE
    for row, j in np.argwhere(unexplained > allowed)[:1]:
        raise InputError(
            f"{source} has a gap after sample {row + 1}: {JOINT_NAMES[j]} jumps by {unexplained[row, j]:.3g} "
            f"{JOINT_UNITS[j]} more than its velocity explains. Split it there, and give the parts as separate files."
        )


def _derivative(values: Array, rate: float) -> Array:
    return np.asarray(np.gradient(values, axis=0) * rate)
