"""Checking a recording, and converting it to evenly spaced, filtered samples for identification."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...common.arrays import Array, resample, two_way_travel
from ...common.errors import InputError
from ...models import Arm
from ...models.dvrk.joint_names import check_same_arm
from ...models.geometry import JAW, ROLL
from ...models.mechanisms import PSM, Mechanism
from ...recordings import FileOptions, Recording
from ...sim.plant.drives import MAX_PHYSICS_STEP
from ...sim.stored.folder import is_run
from .sources import Unfiltered, load_recording, pad_joints, read_commands_for

CUTOFF = 16.96
"""The default cutoff of the low-pass filter that is applied to the signals of a PSM's recording, in Hz.

The value comes from the published identification protocol for the recordings of Worcester Polytechnic Institute (WPI).
That protocol samples at 200 Hz, and filters at 0.1696 times the Nyquist frequency.
"""


class _Protocol(NamedTuple):
    """How Wang et al. (RA-L 2019) filtered and scored WPI's recordings of one kind of arm."""

    cutoff: float
    """The cutoff of the low-pass filter, in Hz. It is the default for every recording of that kind of arm."""
    scored: slice
    """The rows that are scored."""


_PROTOCOLS = {"PSM": _Protocol(CUTOFF, slice(200, 1311)), "MTM": _Protocol(5.655, slice(200, 2200))}
"""The published protocol for each `Mechanism.kind`. An MTM's wrist vibrates from 7 Hz up, as no rigid body does."""
SETTLING_TIME = 1.0
"""The time at a recording's start that fits and scores leave out, in seconds.

The low-pass filter needs this time to settle. So does the friction model, whose state depends on earlier motion that
was not recorded.
"""
_MIN_DURATION = 3.0
"""The duration of the shortest recording that is accepted, in seconds."""
_MAX_GAP = 0.05
"""The time between two consecutive samples of a data file, in seconds, up to which a gap is always accepted.

A longer gap is accepted only if it is at most five times the median time between samples.
"""
_MAX_GAP_IN_A_RUN = 0.2
"""The time between two consecutive samples of a saved run, in seconds, up to which a gap is always accepted.

This is longer than `_MAX_GAP`, the limit for data files, for two reasons. The user cannot split a run folder at a gap,
as they can a file. And a run carries on after its control loop stalls for about this long.
"""
_MIN_TRAVEL = 0.1
"""How far each joint must move in both directions to be fitted, in `Mechanism.joint_scale`: 0.1 rad, or 0.01 m."""
_MAX_EXCESS = 0.5
"""How far beyond its limits a recorded joint may be, in `Mechanism.joint_scale`: 0.5 rad, or 0.05 m."""
_COMMON_RATES = np.array([20, 25, 30, 40, 50, 60, 100, 125, 200, 250, 400, 500, 1000, 1500, 2000])
"""The sampling rates, in Hz, to which an estimated rate is rounded if it is within 1% of one."""


@dataclass(frozen=True)
class Samples:
    """A recording's joint signals, evenly spaced in time and low-pass filtered. `load_samples` makes these.

    Each signal has a column for each of the 7 joints of `mechanism`. Joints that a PSM's recording lacks stay at zero,
    with no effort.
    """

    source: str
    """Where the recording came from, such as its path, for messages and reports."""
    rate: float
    """The sampling rate, in Hz."""
    q: Array
    """The (n, 7) joint positions, in rad, and m for the insertion."""
    dq: Array
    """The (n, 7) joint velocities, in rad/s, and m/s for the insertion."""
    ddq: Array
    """The (n, 7) joint accelerations, in rad/s^2, and m/s^2 for the insertion."""
    effort: Array
    """The (n, 7) measured joint efforts, in N m, and N for the insertion."""
    scored: slice
    """The slice of the samples over which `score` compares predicted and measured efforts.

    It leaves out both ends of the recording, where the low-pass filter has transients.
    """
    notes: tuple[str, ...]
    """Sentences that tell the user how the recording was read and prepared."""
    joints: int = 7
    """The number of joints in use: 7 for all, 6 for all but the jaw, or 3 for only yaw, pitch and insertion."""
    recorded: Unfiltered | None = None
    """The recording's signals before resampling and filtering, with its position commands if those are known.

    It is None if this `Samples` was constructed directly from arrays, and not prepared from a recording.
    """
    mechanism: Mechanism = PSM
    """The kind of arm that was recorded, which gives the joints' names and units."""

    @property
    def t(self) -> Array:
        """The (n,) times of the samples, in seconds from zero."""
        return np.arange(len(self.q)) / self.rate

    @property
    def unfiltered(self) -> Unfiltered:
        """The recording's joint signals as they were measured, before resampling and filtering.

        This is the field `self.recorded`. That field is None for a `Samples` built directly from arrays, and the result
        then holds this object's own times, positions, velocities and efforts.
        """
        return self.recorded or Unfiltered(self.t, self.q, self.dq, self.effort)

    def evenly(self, values: Array) -> Array:
        """Interpolate a signal linearly from the recording's original times to the evenly spaced times `self.t`.

        Args:
            values: An (m, k) array with a row for each row of `unfiltered`.

        Returns:
            The (n, k) values at the times `t`.
        """
        return resample(self.t, self.unfiltered.t, values)

    def delayed(self, delay: float) -> "Samples":
        """Return a copy of this recording in which the position commands take `delay` seconds to reach the servo.

        Args:
            delay: The time from sending a command until the servo has it, in seconds.

        Returns:
            A copy whose commands have that delay, which will not be estimated; or the same samples, if they have no
                commands.
        """
        commands = self.unfiltered.commands
        if not commands:
            return self
        return replace(self, recorded=replace(self.unfiltered, commands=replace(commands, delay=delay, guessed=False)))

    def at_motors(self, arm: Arm) -> Array:
        """Return the matrix C that converts joint efforts to the efforts at the recorded motors, as `effort @ C`.

        A PSM's motors are those of the yaw, the pitch, the insertion and the four discs. The discs are the four
        motor-driven wheels that move the tool's wrist and jaw through cables. A recording with no wrist joints covers
        only the first three motors.

        Args:
            arm: The arm, which gives the coupling between its joints and its motors.

        Returns:
            A (7, 7) matrix, or a (7, 3) one without the wrist. Without the jaw, the last two motors both get the mean
                effort of the two discs that drive it.

        Raises:
            InputError: The recording is of another kind of arm than `arm`.
        """
        check_same_arm(self.source, self.mechanism, arm.mechanism)
        coupling = arm.parameters.joints_from_actuators()
        coupling[self.joints :] = 0.0
        return coupling[:, : ROLL if self.joints == ROLL else 7]


def load_samples(
    path: str | Path,
    options: FileOptions | None = None,
    cutoff: float | None = None,
    commands: str | Path | None = None,
    commands_columns: str | Sequence[str] | None = None,
    *,
    mechanism: Mechanism | str | None = None,
) -> Samples:
    """Read a recording, check it, and resample and filter it for `identify`, `score` or `validate`.

    Args:
        path: A run folder, or any file that `read_recording` reads and that has joint positions and efforts.
        options: What the file does not say about itself, such as its units or its rate.
        cutoff: The cutoff of the zero-phase low-pass filter, in Hz. At most 80% of the Nyquist frequency is used.
            None means 17 Hz for a PSM, and 5.7 Hz for an MTM.
        commands: A table of the positions that the arm was sent, for a recording that does not have them. Its times are
            on the recording's clock; with no times, it must match the recording row for row.
        commands_columns: The columns of `commands` that hold each signal, as in "t=1,q=2-8".
        mechanism: The kind of arm that was recorded, or its name: "psm", "mtmr" or "mtml". With None, it is the one
            that the recording names, or else a PSM.

    Returns:
        The evenly spaced, filtered samples, which also keep the signals as they were recorded.

    Raises:
        InputError: A file cannot be read. Or the recording lacks positions or efforts, has gaps or values that are not
            finite, is shorter than 3 s or slower than 20 Hz, or contradicts its rate, its commands or `mechanism`.
    """
    path = Path(path)
    options = options or FileOptions()
    rate, layout = (None, None) if is_run(path) else (options.rate, options.layout)
    recording = load_recording(path, options, mechanism)
    samples = prepare(recording, rate, cutoff, layout == "wpi", _MAX_GAP_IN_A_RUN if is_run(path) else _MAX_GAP)
    if commands is None:
        if commands_columns:
            raise InputError(
                "--commands-columns describes the file of --commands, and none is given. Add --commands FILE, or "
                "leave out --commands-columns."
            )
        return samples
    sent, notes = read_commands_for(Path(commands), options, recording, samples.unfiltered, commands_columns)
    recorded = samples.unfiltered.attach_commands(sent, samples.joints, samples.source, samples.mechanism)
    return replace(samples, recorded=recorded, notes=(*samples.notes, *notes))


def prepare(
    recording: Recording,
    rate: float | None = None,
    cutoff: float | None = None,
    published_window: bool = False,
    gap: float = _MAX_GAP,
) -> Samples:
    """Check a recording, resample it evenly, and pass all of its signals through the same low-pass filter.

    Acceleration is the central difference of velocity. If the recording has times, a joint's acceleration comes from
    its positions instead wherever that is less noisy.

    WPI is Worcester Polytechnic Institute, which published recordings of a PSM and an MTM together with a protocol for
    scoring them.

    Args:
        recording: A recording with joint positions and efforts.
        rate: The sampling rate in Hz, for a recording with no times. None means to estimate it from the velocities.
        cutoff: The filter's cutoff, in Hz. None means that of the published protocol for this kind of arm.
        published_window: Whether to score the rows that the published protocol for WPI's recordings does,
            instead of all but the first 1 s and the last 0.2 s.
        gap: The longest gap in the times that is bridged, in seconds. A gap of five sampling periods always is.
    """
    source, notes, mechanism = recording.source, recording.notes, recording.mechanism
    protocol = _PROTOCOLS[mechanism.kind]
    cutoff = protocol.cutoff if cutoff is None else cutoff
    q, dq, effort = _checked_signals(recording)
    if recording.t is not None:
        t = recording.t
        rate = _rate_of_times(source, t, gap)
        longest = np.diff(t).max()
        if longest > max(5 / rate, _MAX_GAP):
            notes += (
                f"{source} has gaps of up to {1e3 * longest:.0f} ms, which were bridged with straight lines. Such "
                "gaps can double the lag that is fitted for a motor's amplifier, so record it again if you can.",
            )
        even = np.arange(int(t[-1] * rate + 1e-6) + 1) / rate
        q = resample(even, t, q)
        effort = resample(even + MAX_PHYSICS_STEP, t, effort)  # a motor's current is read one servo cycle late
        dq = None if dq is None else resample(even, t, dq)
    if dq is not None:
        implied_rate = _rate_of_motion(source, q, dq, mechanism)
        if rate and abs(implied_rate / rate - 1) > 0.05:
            stated = f"the stated rate of {rate:g} Hz" if recording.t is None else f"its times, at {rate:.4g} Hz"
            raise InputError(
                f"{source}: its positions and velocities imply {implied_rate:.4g} Hz, which contradicts {stated}. "
                "Check the sampling rate, and the units of the times and the velocities."
            )
        if not rate:
            nearest = _COMMON_RATES[abs(_COMMON_RATES / implied_rate - 1).argmin()]
            rate = float(nearest) if abs(nearest / implied_rate - 1) < 0.01 else implied_rate
            notes += (
                f"{source} has no times. Its positions and velocities imply {implied_rate:.4g} Hz; "
                f"using {rate:.4g} Hz.",
            )
        _check_no_jump(source, q, dq, rate, mechanism)
    if not rate:
        raise InputError(
            f"{source} has neither times nor velocities, so its sampling rate is unknown. Give --rate, in Hz."
        )
    if len(q) < _MIN_DURATION * rate:
        raise InputError(
            f"{source} has {len(q) / rate:.3g} s at {rate:.4g} Hz, which is too short: "
            f"identification needs at least {_MIN_DURATION:g} s of motion. Record a longer motion."
        )
    if rate < 0.95 * 20:
        raise InputError(
            f"{source} is sampled at {rate:.4g} Hz, which is too slow: it takes 20 Hz or more. Record at a higher rate."
        )

    joints = 7 if recording.q is None else recording.q.shape[1]
    q, dq, effort = (low_pass(x, rate, cutoff) for x in (q, _derivative(q, rate) if dq is None else dq, effort))
    ddq = low_pass(_derivative(dq, rate), rate, cutoff)
    if recording.t is not None:  # noise in an acceleration makes an inertia come out too small
        from_positions = low_pass(_derivative(_derivative(q, rate), rate), rate, cutoff)
        ddq = np.where(
            np.diff(from_positions, axis=0).std(axis=0) < np.diff(ddq, axis=0).std(axis=0), from_positions, ddq
        )
    scored = protocol.scored if published_window else slice(round(SETTLING_TIME * rate), -round(0.2 * rate))
    unfiltered = _unfiltered(recording, rate, joints)
    return Samples(source, rate, q, dq, ddq, effort, scored, notes, joints, unfiltered, mechanism)


def low_pass(values: Array, rate: float, cutoff: float = CUTOFF, order: int = 6) -> Array:
    """Filter `values` along their first axis with a zero-phase Butterworth low-pass filter.

    The sampling `rate` and the `cutoff` are in Hz. The cutoff is limited to 80% of the Nyquist frequency.
    """
    from scipy.signal import butter, sosfiltfilt

    return np.asarray(sosfiltfilt(butter(order, min(2 * cutoff / rate, 0.8), output="sos"), values, axis=0))


def check_enough_motion(all_samples: Sequence[Samples]) -> int:
    """Check that each joint moves far enough in both directions, and that its effort varies.

    A PSM's jaw is left out of the fit if it stays still, or if any of the recordings lacks it. The same goes for the
    roll, the wrist pitch, the wrist yaw and the jaw as a group. All of an MTM's joints must move.

    Returns:
        The number of joints that can be fitted, from the first: 7, 6 or 3.

    Raises:
        InputError: Any other joint moves too little, or the effort of a joint to be fitted never changes.
    """
    mechanism = all_samples[0].mechanism
    names = mechanism.joint_names
    moves = two_way_travel(*(samples.q for samples in all_samples))
    recorded = min(samples.joints for samples in all_samples)
    still = np.flatnonzero((moves < _MIN_TRAVEL * mechanism.joint_scale)[:recorded])
    joints = recorded - len(still)
    if joints not in ((ROLL, JAW, 7) if mechanism.takes_instrument else (7,)) or (still < joints).any():
        moved = ", ".join(f"{names[j]} {moves[j]:.2g} {mechanism.joint_units[j]}" for j in still)
        exception = "; only the jaw, or the whole wrist, may stay still" if mechanism.takes_instrument else ""
        raise InputError(
            f"Too little motion to identify the arm: {moved}. Each joint must move 0.1 rad (or 0.01 m) in both "
            f"directions{exception}. Record the scenario that `psmlab excite` writes."
        )
    spread = np.vstack([samples.effort for samples in all_samples]).std(axis=0)
    flat = np.flatnonzero(spread[:joints] < 1e-9)
    if flat.size:
        raise InputError(
            f"The effort of {', '.join(names[j] for j in flat)} never changes: it was not recorded. "
            "Identification needs the measured torque or force of each joint that it fits. "
            "Use a recording that has those efforts."
        )
    return joints


def check_recorded_arm(arm: Arm, all_samples: Sequence[Samples]) -> None:
    """Raise `InputError` if a recording is of another kind of arm than `arm`.

    A table with no joint names does not say which arm it is of. It shows by positions that `arm` cannot come near.
    A PSM's wrist is not checked, since its range depends on the instrument.
    """
    mechanism = arm.mechanism
    checked = ROLL if mechanism.takes_instrument else 7
    for samples in all_samples:
        check_same_arm(samples.source, samples.mechanism, mechanism)
        excess = (arm.outside_limits(samples.q) / mechanism.joint_scale)[:, :checked]
        if excess.max() > _MAX_EXCESS:
            row, j = np.unravel_index(excess.argmax(), excess.shape)
            raise InputError(
                f"{samples.source} does not look like a recording of the {mechanism.name.upper()}: its "
                f"{mechanism.joint_names[j]} reaches {samples.q[row, j]:.3g} {mechanism.joint_units[j]}, and the "
                f"limits are {arm.lower[j]:.3g} to {arm.upper[j]:.3g}. If it is of another arm, name that one with "
                "--arm, as in --arm mtmr. Otherwise check the order and the units of its columns."
            )


def check_effort_scale(arm: Arm, all_samples: Sequence[Samples], remedy: str) -> None:
    """Raise `InputError` if a joint's recorded effort is more than twice its limit in `arm`, a sign of wrong units.

    The 99th percentile of the effort's magnitude is compared with the limit. `remedy` is the command-line flag, such as
    "--arm", that the error message suggests for choosing another arm model.
    """
    peak = np.quantile(abs(np.vstack([samples.effort for samples in all_samples])), 0.99, axis=0)
    too_large = np.flatnonzero(peak > 2 * arm.effort_limit)
    if too_large.size:
        j = too_large[0]
        raise InputError(
            f"The effort of {arm.mechanism.joint_names[j]} reaches {peak[j]:.3g}, and its limit is "
            f"{arm.effort_limit[j]:.3g}. Check its units: efforts are in N m, or N for a PSM's insertion. If the "
            f"recording is not from a real {arm.mechanism.kind}, name a similar arm with {remedy}."
        )


def _checked_signals(recording: Recording) -> tuple[Array, Array | None, Array]:
    """Return a recording's joint positions, velocities and efforts, each padded with zeros to 7 columns.

    The velocities are None if they were not recorded. Raise `InputError` if the positions or the efforts are missing,
    if a value is not finite, or if there are fewer than 50 samples.
    """
    q, dq, effort = recording.q, recording.dq, recording.effort
    names = recording.mechanism.joint_names
    if q is None or effort is None:
        raise InputError(
            f"{recording.source} has no joint {'positions' if q is None else 'efforts'}. Identification needs columns "
            f"such as {names[0]}, dq_{names[0]} and effort_{names[0]} for every joint. For a file in the 21-column "
            f"layout of WPI's data set, add --layout wpi. {' '.join(recording.notes)}".strip()
        )
    for name, values in (("position", q), ("velocity", dq), ("effort", effort)):
        if values is not None and not np.isfinite(values).all():
            row, j = np.argwhere(~np.isfinite(values))[0]
            raise InputError(
                f"{recording.source}, sample {row + 1}: the {name} of {names[j]} is not finite. "
                "Correct that NaN or infinite value in the file, or cut the recording before it."
            )
    if len(q) < 50:
        raise InputError(
            f"{recording.source} has only {len(q)} samples; it takes {_MIN_DURATION:g} s of motion or more. Record a "
            "longer motion."
        )
    return pad_joints(q), None if dq is None else pad_joints(dq), pad_joints(effort)


def _unfiltered(recording: Recording, rate: float, joints: int) -> Unfiltered:
    """Return a recording's signals and commands without resampling or filtering them.

    A sample is dropped if it has the same time as the sample before it.
    """
    q, dq, effort = _checked_signals(recording)
    t = np.arange(len(q)) / rate if recording.t is None else recording.t
    commanded = recording.commanded_effort
    is_new = np.r_[True, np.diff(t) > 0]
    dq, commanded = (None if values is None else pad_joints(values[is_new], joints) for values in (dq, commanded))
    signals = Unfiltered(t[is_new], q[is_new], dq, effort[is_new], commanded)
    if not recording.commands:
        return signals
    return signals.attach_commands(recording.commands, joints, recording.source, recording.mechanism)


def _rate_of_times(source: str, t: Array, gap: float) -> float:
    """Return the mean sampling rate of the times `t`, in Hz.

    Raise `InputError`, naming `source`, if all the times are equal or if they have a gap. A gap is an interval between
    samples that is longer than `gap` seconds, and also longer than five times the median interval.
    """
    steps = np.diff(t)
    if not t[-1] > 0:
        raise InputError(
            f"{source}: all of its times are the same. Check that the right column is read as time. "
            "To choose the columns, use --columns, as in --columns t=1,q=2-8."
        )
    median_step = np.median(steps[steps > 0])
    gaps = np.flatnonzero(steps > max(5 * median_step, gap))
    if gaps.size:
        k = gaps[0]
        raise InputError(
            f"{source} has a gap of {steps[k]:.3g} s after t = {t[k]:.3f} s (sample {k + 1}). "
            "Split the recording there, and give the parts as separate files."
        )
    return float(np.count_nonzero(steps) / t[-1])


def _rate_of_motion(source: str, q: Array, dq: Array, mechanism: Mechanism) -> float:
    """Return the sampling rate, in Hz, at which the velocities `dq` are the time derivative of the positions `q`.

    For each joint that moves, this fits dq = rate * (the change of q from one row to the next). The fit uses spans of
    ten rows, so that the change of q is larger than the encoder's resolution. Raise `InputError` if no joint moves, or
    if one joint's rate differs from the result by more than 25%.
    """
    names, scale = mechanism.joint_names, mechanism.joint_scale
    change = (q[10:] - q[:-10]) / scale
    total = np.cumsum((dq[1:] + dq[:-1]) / 2, axis=0) / scale
    integral = total[9:] - np.vstack([np.zeros(7), total[:-10]])
    moving = np.ptp(q, axis=0) >= _MIN_TRAVEL * scale / 10
    if not moving.any():
        raise InputError(
            f"Too little motion in {source}: no joint moves. "
            "Use a recording in which the arm moves, such as one of the motion that `psmlab excite` writes."
        )
    moving_far = np.ptp(q, axis=0) >= _MIN_TRAVEL * scale
    if moving_far.any():  # prefer these joints, as one that is held still may wobble, whatever its velocity says
        moving = moving_far
    rates = {}
    for j in np.flatnonzero(moving):
        fast = abs(change[:, j]) >= np.quantile(abs(change[:, j]), 0.9) / 4
        fast &= change[:, j] != 0
        rates[names[j]] = np.median(integral[fast, j] / change[fast, j])
    coarse = names[3:] if moving[:3].any() else ()  # the wrist's velocities are the least exact
    rate = float(np.median([joint_rate for name, joint_rate in rates.items() if name not in coarse]))
    if mismatched := [name for name, joint_rate in rates.items() if not rate > 0 or abs(joint_rate / rate - 1) > 0.25]:
        raise InputError(
            f"{source}: the velocity of {', '.join(mismatched)} does not match its position. Check units and columns: "
            "each velocity must be the time derivative of that joint's position."
        )
    return rate


def _check_no_jump(source: str, q: Array, dq: Array, rate: float, mechanism: Mechanism) -> None:
    """Raise `InputError` if a joint's position jumps between two rows by much more than its velocity explains.

    Such a jump is the only sign of lost rows in a recording that has no times. `rate` is the sampling rate, in Hz.
    """
    unexplained = abs(np.diff(q, axis=0) - (dq[1:] + dq[:-1]) / (2 * rate))
    allowed = (
        np.maximum(3 * abs(dq).max(axis=0) / rate, 8 * np.quantile(unexplained, 0.99, axis=0))
        + 0.002 * mechanism.joint_scale
    )
    jumps = np.argwhere(unexplained > allowed)
    if len(jumps):
        row, j = jumps[0]
        raise InputError(
            f"{source} has a gap after sample {row + 1}: {mechanism.joint_names[j]} jumps by "
            f"{unexplained[row, j]:.3g} {mechanism.joint_units[j]} more than its velocity explains. Samples were "
            "probably lost. Split the recording there, and give the parts as separate files."
        )


def _derivative(values: Array, rate: float) -> Array:
    """Return the time derivative of evenly spaced `values` by central differences. `rate` is in Hz."""
    return np.asarray(np.gradient(values, axis=0) * rate)
