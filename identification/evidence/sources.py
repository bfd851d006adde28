"""A recording together with what the arm was told, from a run folder, a bag or tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...analysis.measuring.metrics import aligned_commanded_effort
from ...common.arrays import Array
from ...common.errors import InputError
from ...files.log_files import Log
from ...models import Arm, load_arm
from ...models.geometry import JAW, SIZE
from ...recordings import Commands, FileOptions, Recording, read_recording
from ...recordings.selection import HELP
from ...sim import Run
from ...sim.stored.folder import is_run, load_run
from ...sim.stored.result import SENDING_TIME

USUAL_DELAY = 0.002
"""Seconds from the state in a row of a recording to the servo's having the command of that row."""
_FURTHEST, _ANOTHER_CLOCK = 0.2, 0.1


@dataclass(frozen=True)
class Unfiltered:
    """A recording's joints on its own rising times, with zeros for those that it lacks."""

    t: Array
    q: Array
    dq: Array | None
    effort: Array
    commanded_effort: Array | None = None
    commands: Commands | None = None

    def told(self, commands: Commands, joints: int, source: str) -> "Unfiltered":
        """With these commands, if they can be its own. A jaw that they leave out was told to be where it is."""
        width = min(joints, commands.q.shape[1])
        if width < min(joints, JAW):
            raise InputError(f"{source} has the wrist's joints, and its commands do not.")
        if distance(commands, self.t, self.q[:, :width]) > _FURTHEST:
            raise InputError(
                f"The commands are not those of {source}: the arm is further from them than a servo lets it be. "
                "Check that the two belong together, start together, and have the same units."
            )
        q, dq = padded(commands.q, joints), None if commands.dq is None else padded(commands.dq, joints)
        if width < joints:
            q[:, JAW] = np.interp(commands.t, self.t, self.q[:, JAW])
        return replace(self, commands=replace(commands, q=q, dq=dq))


def distance(commands: Commands, t: Array, q: Array) -> float:
    """How far the joints q usually are from their commands, at most: in radians, or 0.1 m."""
    width = min(q.shape[1], commands.q.shape[1])
    return float(np.quantile(abs(commands.at(t)[0][:, :width] - q[:, :width]) / SIZE[:width], 0.9, axis=0).max())


def padded(values: Array, joints: int = 7) -> Array:
    """Seven columns: those of the first `joints` that there are, and then zeros."""
    return np.pad(values[:, :joints], ((0, 0), (0, 7 - min(values.shape[1], joints))))


def load_recording(path: Path, options: FileOptions) -> Recording:
    if is_run(path):
        return _from_run(str(path), load_run(path))
    found = read_recording(path, options, with_commands=True)
    if found.q is not None and found.effort is not None:  # a jaw may have its angle, and no effort
        found = replace(found, q=found.q[:, : found.effort.shape[1]])
    if not (found.commands and found.commands.guessed):
        return found
    t, q, dq, effort = found.t, found.q, found.dq, found.effort
    if t is None or q is None or dq is None or effort is None or distance(found.commands, t, q) > _FURTHEST / 4:
        return replace(found, commands=None)  # they are efforts
    log = dict(zip(("q", "dq", "effort"), map(padded, (q, dq, effort)), strict=True))
    commands = replace(found.commands, q=padded(found.commands.q), delay=USUAL_DELAY)
    return replace(found, commands=_with_velocities(load_arm("identified"), log, commands))


def read_commands(path: Path, options: FileOptions, t: Array, source: str) -> Commands:
    """`commands_beside` a recording of which only the times are known, so that the two are taken to start together."""
    return commands_beside(path, options, Recording(source, t), None)[0]


def commands_beside(
    path: Path,
    options: FileOptions,
    recording: Recording,
    own: Unfiltered | None,
    columns: str | Sequence[str] | None = None,
) -> tuple[Commands, tuple[str, ...]]:
    """A table of positions, and of velocities if those were sent too; and notes on how it was taken.

    Its times are on the recording's clock. With no times, it has a row for each of the recording's.
    """
    table, notes = _commands_table(path, options, columns, 7 if recording.q is None else recording.q.shape[1])
    t, source = own.t if own else np.asarray(recording.t), recording.source
    if table.q is None:
        raise InputError(f"{path} holds tip positions, and commands must be joints.")
    if table.t is None:
        if not len(t) <= len(table.q) <= 1.01 * len(t):
            raise InputError(
                f"{path} has no times, so it must match {source} row for row; "
                f"but it has {len(table.q)} rows, and the recording has {len(t)}."
            )
        if extra := len(table.q) - len(t):
            notes += (f"{path} has {extra} rows more than {source}: the last were left out.",)
        dq = None if table.dq is None else table.dq[: len(t)]
        return Commands(t, table.q[: len(t)], dq, delay=USUAL_DELAY, guessed=True), notes
    together = Commands(table.t, table.q, table.dq, delay=USUAL_DELAY, guessed=True)
    later = table.start - recording.start if own else 0.0
    commands = replace(together, t=table.t + later)
    if own and abs(later) > _ANOTHER_CLOCK and distance(together, t, own.q) < distance(commands, t, own.q) / 2:
        commands = together
        notes += (f"{path} has another clock than {source}: they were taken to start together.",)
    if commands.t[-1] < t[-1] - 0.5 or commands.t[0] > 0.5:
        span = f"goes from {commands.t[0]:.3g} s and ends at {commands.t[-1]:.3g} s"
        raise InputError(f"{path} {span}, on the clock of {source}, which goes from 0 to {t[-1]:.3g} s.")
    return commands, notes


def _commands_table(
    path: Path, options: FileOptions, columns: str | Sequence[str] | None, joints: int
) -> tuple[Recording, tuple[str, ...]]:
    """A planner may write positions, velocities and accelerations side by side, with no names."""
    own = FileOptions(
        joints=True, units=options.units, degrees=options.degrees, name=options.name, columns=columns or None
    )
    try:
        return read_recording(path, own), ()
    except InputError as error:
        if not columns and f"It has {3 * joints} columns and no header" in str(error):
            note = f"The first {joints} signals of {path} were taken as the positions that were sent."
            return read_recording(path, own.replace(columns=f"q=1-{joints}")), (note,)
        advice = str(error).replace(HELP, "Say which are the positions with --columns, as in --columns t=1,q=2-8.")
        raise InputError(advice.replace("--columns", "--commands-columns")) from None


def _from_run(source: str, run: Run) -> Recording:
    log, commands = run.log, None
    if run.settings["mode"] == "position" and "q_setpoint" in log:
        commands = Commands(log["t"], log["q_setpoint"], log["dq_setpoint"], held=False)
    elif run.settings["mode"] == "position" and len(log["t"]) > 2:
        delay = SENDING_TIME if "state_age" in log else run.delay
        commands = _with_velocities(
            run.arm, log, Commands(log["t"] + log.get("state_age", 0.0), log["command"], delay=delay)
        )
    measured = Recording(source, log["t"], q=log["q"], dq=log["dq"], effort=log["effort"])
    return replace(measured, commanded_effort=aligned_commanded_effort(run), commands=commands)


def _with_velocities(arm: Arm, log: Log, commands: Commands) -> Commands:
    """Such a log does not say whether the controller sent velocities too, but the servo's effort shows it."""
    gains = arm.parameters.servo.in_joint_space(arm.parameters.instrument)
    dq = np.gradient(commands.q, axis=0) / np.gradient(commands.t).clip(1e-6)[:, None]
    rest = (commands.q - log["q"]) @ gains["kp"] - log["dq"] @ gains["kd"] - log["effort"]
    with_them, without = (np.linalg.norm(gap / arm.effort_limit) for gap in (rest + dq @ gains["kd"], rest))
    if "stamp" in log:  # a real jaw takes no velocity
        dq[:, JAW] = 0.0
    return replace(commands, dq=dq) if with_them < without else commands
