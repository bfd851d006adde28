"""Loading a recording together with the commands that the arm was sent, from a run folder, a bag or tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...analysis.measuring.metrics import aligned_commanded_effort
from ...common.arrays import Array
from ...common.errors import InputError
from ...files.log_files import Log
from ...models import Arm, load_arm
from ...models.dvrk.joint_names import check_same_arm
from ...models.geometry import JAW
from ...models.mechanisms import PSM, Mechanism, mechanism_named
from ...recordings import Commands, FileOptions, Recording, read_recording
from ...recordings.selection import COLUMNS_ADVICE
from ...sim import Run
from ...sim.stored.folder import is_run, load_run
from ...sim.stored.result import SENDING_TIME

DEFAULT_COMMAND_DELAY = 0.002
"""The time that a position command is assumed to take to reach the servo, in seconds, if it is not known.

A row of a recording holds a measurement of the joints and a command. The command is assumed to reach the servo this
long after that measurement was taken.
"""
_MAX_TRACKING_ERROR = {"PSM": 0.2, "MTM": 0.8}
"""The largest tracking error, in rad, at which position commands are accepted as belonging to a recording.

The tracking error is the commanded minus the measured joint position. Its 90th percentile in the worst joint is tested,
as `command_tracking_error` computes it. For the insertion, 0.1 m counts as 1 rad. The key is `Mechanism.kind`: an MTM's
servo is so soft that its roll lags by 0.3 rad in a fast motion.
"""
_MAX_CLOCK_OFFSET = 0.1
"""The largest gap between the start times of a recording and its commands that is trusted, in seconds.

Up to this gap, the file of commands and the recording are taken to be timed by the same clock. If they start further
apart, `read_commands_for` also tries shifting the commands so that both start together.
"""


@dataclass(frozen=True)
class Unfiltered:
    """A recording's joint signals at their original times, with zeros for the joints that it lacks."""

    t: Array
    """The (n,) times, in seconds from zero. They rise strictly, and need not be evenly spaced."""
    q: Array
    """The (n, 7) joint positions, in rad, and m for the insertion."""
    dq: Array | None
    """The (n, 7) joint velocities in rad/s and m/s, or None if they were not recorded."""
    effort: Array
    """The (n, 7) measured joint efforts, in N m, and N for the insertion."""
    commanded_effort: Array | None = None
    """The (n, 7) efforts that the amplifiers were asked for, in N m and N, or None if they were not recorded."""
    commands: Commands | None = None
    """The joint position commands that were sent to the arm's position servo, or None if they are not known."""

    def attach_commands(self, commands: Commands, joints: int, source: str, mechanism: Mechanism = PSM) -> "Unfiltered":
        """Return a copy of these signals that also holds `commands`, the joint positions that the servo was sent.

        If the commands leave out a PSM's jaw, it is taken to have been commanded to its measured position.

        `joints` is the number of joints that the recording has. Commands for any later joints are set to zero.

        Raises:
            InputError: The commands lack the wrist, or are too far from the measured positions to belong to them. The
                message names `source`.
        """
        width = min(joints, commands.q.shape[1])
        if width < min(joints, mechanism.tip_joints):
            raise InputError(
                f"{source} has the wrist's joints, and its commands do not. Give commanded positions for "
                f"{', '.join(mechanism.joint_names[width : mechanism.tip_joints])} too."
            )
        if command_tracking_error(commands, self.t, self.q[:, :width], mechanism) > _MAX_TRACKING_ERROR[mechanism.kind]:
            raise InputError(
                f"The commands are not those of {source}: the measured positions are too far from the commanded ones "
                "to be a servo's tracking error. Check that the two belong together, start together, and have the "
                "same units."
            )
        q = pad_joints(commands.q, joints)
        dq = None if commands.dq is None else pad_joints(commands.dq, joints)
        if width < joints:
            q[:, JAW] = np.interp(commands.t, self.t, self.q[:, JAW])
        return replace(self, commands=replace(commands, q=q, dq=dq))


def command_tracking_error(commands: Commands, t: Array, q: Array, mechanism: Mechanism = PSM) -> float:
    """Return how far the measured joint positions `q`, at the times `t`, are from the commanded positions.

    The 90th percentile of the absolute difference is taken for each joint, and the largest of those is returned. The
    result is in radians, with 0.1 m of insertion counted as one radian.
    """
    width = min(q.shape[1], commands.q.shape[1])
    error = abs(commands.at(t)[0][:, :width] - q[:, :width]) / mechanism.joint_scale[:width]
    return float(np.quantile(error, 0.9, axis=0).max())


def pad_joints(values: Array, joints: int = 7) -> Array:
    """Return an (n, 7) array with at most the first `joints` columns of `values`, and zeros in the rest."""
    return np.pad(values[:, :joints], ((0, 0), (0, 7 - min(values.shape[1], joints))))


def load_recording(path: Path, options: FileOptions, mechanism: Mechanism | str | None = None) -> Recording:
    """Read a run folder or a data file as a recording, with the position commands in it, if it has any.

    `mechanism` is the kind of arm that it must be of, or None for whichever it names.
    """
    mechanism = mechanism_named(mechanism) if isinstance(mechanism, str) else mechanism
    if is_run(path):
        recording = _from_run(str(path), load_run(path))
        check_same_arm(str(path), recording.mechanism, mechanism or recording.mechanism)
        return recording
    recording = read_recording(path, options, with_commands=True, mechanism=mechanism)
    mechanism = recording.mechanism
    if recording.q is not None and recording.effort is not None:  # a jaw may have its angle, and no effort
        recording = replace(recording, q=recording.q[:, : recording.effort.shape[1]])
    if not (recording.commands and recording.commands.guessed):
        return recording
    t, q, dq, effort = recording.t, recording.q, recording.dq, recording.effort
    if (
        t is None
        or q is None
        or dq is None
        or effort is None
        or command_tracking_error(recording.commands, t, q, mechanism) > _MAX_TRACKING_ERROR[mechanism.kind] / 4
    ):
        return replace(recording, commands=None)  # the commands cannot be confirmed as positions, and may be efforts
    log = dict(zip(("q", "dq", "effort"), map(pad_joints, (q, dq, effort)), strict=True))
    commands = replace(recording.commands, q=pad_joints(recording.commands.q), delay=DEFAULT_COMMAND_DELAY)
    with_stock_servo = load_arm("identified" if mechanism is PSM else mechanism.name)
    return replace(recording, commands=_with_velocities(with_stock_servo, log, commands))


def read_commands(path: Path, options: FileOptions, t: Array, source: str) -> Commands:
    """Read the table of position commands at `path`, for a recording whose sample times are `t`, in seconds.

    The table and the recording are assumed to start at the same moment. `source` names the recording in messages.
    `read_commands_for` describes the table and the errors that are raised.
    """
    return read_commands_for(path, options, Recording(source, t), None)[0]


def read_commands_for(
    path: Path,
    options: FileOptions,
    recording: Recording,
    measured: Unfiltered | None,
    columns: str | Sequence[str] | None = None,
) -> tuple[Commands, tuple[str, ...]]:
    """Read a table of the positions that the arm was sent, and of the velocities if those were sent too.

    The table's times are normally taken to be on the recording's clock. But if the commands match the measured motion
    far better when the table is shifted to start with the recording, the table is shifted. A table with no times must
    have one row for each row of the recording.

    Args:
        path: The table of commands.
        options: The options that the recording was read with. Their units and their arm name apply to the table too.
        recording: The recording that the commands belong to.
        measured: The recording's measured signals, with which to test the shift. With None, the table is always shifted
            to start with the recording.
        columns: The columns of the table that hold each signal, as for `--columns`.

    Returns:
        The commands, with a delay that is only a guess, and notes on how the table was read.

    Raises:
        InputError: The table cannot be read, holds tip positions, or does not cover the recording.
    """
    mechanism, joints = recording.mechanism, 7 if recording.q is None else recording.q.shape[1]
    table, notes = _commands_table(path, options, columns, joints, mechanism)
    t = measured.t if measured else np.asarray(recording.t)
    source = recording.source
    if table.q is None:
        raise InputError(
            f"{path} holds tip positions, and commands must be joints. Give a table of the joint positions that the "
            "arm was sent."
        )
    if table.t is None:
        if not len(t) <= len(table.q) <= 1.01 * len(t):
            raise InputError(
                f"{path} has no times, so it must match {source} row for row; "
                f"but it has {len(table.q)} rows, and the recording has {len(t)}. "
                "Add a time column to the file of commands, or give it one row for each row of the recording."
            )
        if extra := len(table.q) - len(t):
            notes += (f"{path} has {extra} rows more than {source}: the last were left out.",)
        dq = None if table.dq is None else table.dq[: len(t)]
        return Commands(t, table.q[: len(t)], dq, delay=DEFAULT_COMMAND_DELAY, guessed=True), notes
    same_start = Commands(table.t, table.q, table.dq, delay=DEFAULT_COMMAND_DELAY, guessed=True)
    offset = table.start - recording.start if measured else 0.0
    commands = replace(same_start, t=table.t + offset)
    if (
        measured
        and abs(offset) > _MAX_CLOCK_OFFSET
        and command_tracking_error(same_start, t, measured.q, mechanism)
        < command_tracking_error(commands, t, measured.q, mechanism) / 2
    ):
        commands = same_start
        notes += (
            f"{path} has another clock than {source}: they were taken to start together, because the commands match "
            "the measured motion far better that way.",
        )
    if commands.t[-1] < t[-1] - 0.5 or commands.t[0] > 0.5:
        span = f"goes from {commands.t[0]:.3g} s and ends at {commands.t[-1]:.3g} s"
        raise InputError(
            f"{path} {span}, on the clock of {source}, which goes from 0 to {t[-1]:.3g} s. The commands must cover "
            "the whole recording, to within 0.5 s at each end."
        )
    return commands, notes


def _commands_table(
    path: Path, options: FileOptions, columns: str | Sequence[str] | None, joints: int, mechanism: Mechanism
) -> tuple[Recording, tuple[str, ...]]:
    """Read the file of commanded joint positions at `path`, and return it with notes on how it was read.

    `joints` is the number of joints that the file should cover. A motion planner may write positions, velocities and
    accelerations side by side with no header. Only the positions of such a file are read.
    """
    table_options = FileOptions(
        joints=True, units=options.units, degrees=options.degrees, name=options.name, columns=columns or None
    )
    try:
        return read_recording(path, table_options, mechanism=mechanism), ()
    except InputError as error:
        if not columns and f"It has {3 * joints} columns and no header" in str(error):
            note = f"The first {joints} signals of {path} were taken as the positions that were sent."
            positions = table_options.replace(columns=f"q=1-{joints}")
            return read_recording(path, positions, mechanism=mechanism), (note,)
        advice = str(error).replace(
            COLUMNS_ADVICE,
            ("Say which columns hold the commanded positions with --columns, as in --columns t=1,q=2-8."),
        )
        raise InputError(advice.replace("--columns", "--commands-columns")) from None


def _from_run(source: str, run: Run) -> Recording:
    """Return the joint signals in the log of a saved psmlab run as a `Recording` named `source`.

    If the run was under position control, the recording also holds the commands that the servo was sent.
    """
    log = run.log
    commands = None
    if run.settings["mode"] == "position" and "q_setpoint" in log:
        commands = Commands(log["t"], log["q_setpoint"], log["dq_setpoint"], held=False)
    elif run.settings["mode"] == "position" and len(log["t"]) > 2:
        delay = SENDING_TIME if "state_age" in log else run.delay
        commands = _with_velocities(
            run.arm, log, Commands(log["t"] + log.get("state_age", 0.0), log["command"], delay=delay)
        )
    measured = Recording(source, log["t"], q=log["q"], dq=log["dq"], effort=log["effort"], mechanism=run.arm.mechanism)
    return replace(measured, commanded_effort=aligned_commanded_effort(run), commands=commands)


def _with_velocities(arm: Arm, log: Log, commands: Commands) -> Commands:
    """Return `commands` with velocity setpoints added, if the efforts in `log` suggest that the servo received some.

    A log of commanded positions does not record whether velocities were sent with them. So the efforts of the servo of
    `arm` are predicted twice: with the time derivative of the commanded positions as the velocity setpoint, and with
    none. The velocities are added if the first prediction is nearer to the logged efforts.
    """
    gains = arm.parameters.servo.in_joint_space(arm.parameters)
    dq = np.gradient(commands.q, axis=0) / np.gradient(commands.t).clip(1e-6)[:, None]
    residual = (commands.q - log["q"]) @ gains["kp"] - log["dq"] @ gains["kd"] - log["effort"]
    error_with = np.linalg.norm((residual + dq @ gains["kd"]) / arm.effort_limit)
    error_without = np.linalg.norm(residual / arm.effort_limit)
    if "stamp" in log and arm.mechanism.takes_instrument:  # a real jaw takes no velocity
        dq[:, JAW] = 0.0
    return replace(commands, dq=dq) if error_with < error_without else commands
