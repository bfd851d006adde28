"""A recording together with what the arm was told, from a run folder, a bag or tables."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..analysis.metrics import aligned_commanded_effort
from ..common.arrays import Array
from ..common.errors import InputError
from ..models.geometry import JAW, SIZE
from ..recordings import Commands, FileOptions, Recording, read_recording
from ..sim import Run
from ..sim.folder import is_run, load_run
from ..sim.result import SENDING_TIME

USUAL_DELAY = 0.002
"""Seconds from the state in a row of a recording to the servo's having the command of that row."""
_FURTHEST = 0.2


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
        gap = abs(commands.at(self.t)[0][:, :width] - self.q[:, :width]) / SIZE[:width]
        if np.quantile(gap, 0.9, axis=0).max() > _FURTHEST:
            raise InputError(
                f"The commands are not those of {source}: the arm is further from them than a servo lets it be. "
                "Check that the two belong together, start together, and have the same units."
            )
        q, dq = padded(commands.q, joints), None if commands.dq is None else padded(commands.dq, joints)
        if width < joints:
            q[:, JAW] = np.interp(commands.t, self.t, self.q[:, JAW])
        return replace(self, commands=replace(commands, q=q, dq=dq))


def padded(values: Array, joints: int = 7) -> Array:
    """Seven columns: those of the first `joints` that there are, and then zeros."""
    return np.pad(values[:, :joints], ((0, 0), (0, 7 - min(values.shape[1], joints))))


def load_recording(path: Path, options: FileOptions) -> Recording:
    return _from_run(str(path), load_run(path)) if is_run(path) else read_recording(path, options, with_commands=True)


def read_commands(path: Path, options: FileOptions, t: Array, source: str) -> Commands:
    """A table of positions, and of velocities if those were sent too. With no times, it has a row for each of `t`."""
    table = read_recording(path, FileOptions(joints=True, units=options.units, degrees=options.degrees))
    if table.q is None:
        raise InputError(f"{path} holds tip positions, and commands must be joints.")
    if table.t is None and len(table.q) != len(t):
        raise InputError(
            f"{path} has no times, so it must match {source} row for row; "
            f"but it has {len(table.q)} rows, and the recording has {len(t)}."
        )
    commands = Commands(t if table.t is None else table.t, table.q, table.dq, delay=USUAL_DELAY)
    if commands.t[-1] < t[-1] - 0.5:
        raise InputError(f"{path} ends at {commands.t[-1]:.3g} s, and {source} goes on to {t[-1]:.3g} s.")
    return commands


def _from_run(source: str, run: Run) -> Recording:
    log, commands = run.log, None
    if run.settings["mode"] == "position" and "q_setpoint" in log:
        commands = Commands(log["t"], log["q_setpoint"], log["dq_setpoint"], held=False)
    elif run.settings["mode"] == "position" and len(log["t"]) > 2:
        delay = SENDING_TIME if "state_age" in log else run.delay
        commands = _with_velocities(run, Commands(log["t"] + log.get("state_age", 0.0), log["command"], delay=delay))
    measured = Recording(source, log["t"], q=log["q"], dq=log["dq"], effort=log["effort"])
    return replace(measured, commanded_effort=aligned_commanded_effort(run), commands=commands)


def _with_velocities(run: Run, commands: Commands) -> Commands:
    """Such a log does not say whether the controller sent velocities too, but the servo's effort shows it."""
    log, gains = run.log, run.arm.parameters.servo.in_joint_space(run.arm.parameters.instrument)
    dq = np.gradient(commands.q, axis=0) / np.gradient(commands.t).clip(1e-6)[:, None]
    rest = (commands.q - log["q"]) @ gains["kp"] - log["dq"] @ gains["kd"] - log["effort"]
    with_them, without = (np.linalg.norm(gap / run.arm.effort_limit) for gap in (rest + dq @ gains["kd"], rest))
    if "stamp" in log:  # a real jaw takes no velocity
        dq[:, JAW] = 0.0
    return replace(commands, dq=dq) if with_them < without else commands
