"""Reading an MTM's poses from a table with a row for each, from a run folder, or from a recording."""

import re
from pathlib import Path

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...files import units
from ...files.table import Table
from ...models import Arm
from ...models.dvrk.gc_file import N_MODELLED
from ...recordings import Commands, FileOptions, Recording
from ...recordings.bags import is_bag
from ...recordings.reading import read_table_file
from ...sim.stored.folder import is_run, load_run
from ..evidence.sources import load_recording
from .coverage import dvrk_name
from .poses import MIN_REST, Poses, find_rests

_PREFIXES = {
    "q": r"(measured_)?(q|joint|position|pos)?",
    "effort": r"(measured_)?(effort|torque|tau)",
    "command": r"(command|commanded|cmd|setpoint|desired)(_q)?",
}
"""The pattern of what comes before a joint's number or name, in the headings of each signal of a table of poses."""
_TIME_HEADINGS = ("t", "time", "timestamp", "stamp")
"""The names of a table's column of times."""
_ARRAY_SUFFIXES = (".npy", ".npz", ".mat")
"""The suffixes of the files of arrays, which are read as recordings."""
_TABLE_ADVICE = "A table of poses has the columns q1 to q7 and effort1 to effort7, and optionally command1 to command7."


def read_poses(path: Path, arm: Arm, options: FileOptions | None = None) -> Poses:
    """Read the poses at which an MTM was held still.

    Args:
        path: A table with a row for each pose in the order visited; or a run folder, a bag or a data file with times,
            in which each rest is a pose.
        arm: A model of the MTM, which gives the names of its joints.
        options: What the file does not say about itself. Only `degrees` applies to a table with a row for each pose.

    Raises:
        InputError: The file cannot be read, lacks a signal, has no rests, or is a run of another kind of arm.
    """
    options = options or FileOptions()
    if is_run(path):
        return _rests_of(_recording_of_run(path, arm))
    if not (is_bag(path) or path.suffix.lower() in _ARRAY_SUFFIXES):
        table = read_table_file(path, any_header=False)
        if not _is_sampled_densely(table):
            return _rows_of(table, arm, options.degrees)
    return _rests_of(load_recording(path, options, arm.mechanism))


def _is_sampled_densely(table: Table) -> bool:
    """Return whether a table has a column of times that shows it to be a recording, and not a list of poses."""
    for column, heading in enumerate(table.headings):
        if heading.name in _TIME_HEADINGS or column in table.dates:
            t = table.column(column) * units.TIMES.get(heading.unit, 1.0)
            return len(t) > 1 and bool(np.median(np.diff(t)) < MIN_REST)
    return False


def _rows_of(table: Table, arm: Arm, degrees: bool) -> Poses:
    """Return the poses of a table that has a row for each. `degrees` is the unit of angles whose heading has none."""
    angle_unit = "deg" if degrees else "rad"
    q = _signal(table, _columns(table, "q", arm), units.ANGLES, angle_unit)
    effort = _signal(table, _columns(table, "effort", arm), units.TORQUES, "nm")
    commanded = _columns(table, "command", arm, required=False)
    command = _signal(table, commanded, units.ANGLES, angle_unit) if commanded else None
    return Poses.in_order(str(table.path), q, effort, command, table.notes)


def _columns(table: Table, signal: str, arm: Arm, required: bool = True) -> list[int]:
    """Return the indices of a signal's columns for all joints but the roll, which a gc file does not depend on.

    The list is empty if the signal is not `required`, and the table has none of its columns.
    """
    first_number = 0 if any(heading.name in ("effort0", "effort_0", "tau0") for heading in table.headings) else 1
    found = []
    for joint, name in enumerate(arm.mechanism.joint_names[:N_MODELLED]):
        pattern = re.compile(rf"{_PREFIXES[signal]}_?({joint + first_number}|{name})")
        found.append([column for column, heading in enumerate(table.headings) if pattern.fullmatch(heading.name)])
    if not required and not any(found):
        return []
    for number, columns in enumerate(found, first_number):
        if not columns:
            has = ", ".join(heading.text for heading in table.headings[:30]) or "no header"
            raise InputError(f"{table.path} has no column {signal}{number}. It has {has}. {_TABLE_ADVICE}")
        if len(columns) > 1:
            raise InputError(
                f"{table.path}: columns {columns[0] + 1} and {columns[1] + 1} both hold {signal}{number}. Remove one."
            )
    return [columns[0] for columns in found]


def _signal(table: Table, columns: list[int], sizes: dict[str, float], default_unit: str) -> Array:
    """Return six `columns` as an (n, 7) array in SI units, with zeros for the roll.

    `sizes` gives the size of each unit that a heading may state. A column that states none is in `default_unit`.
    """
    values = np.zeros((len(table.values), 7))
    for joint, column in enumerate(columns):
        heading = table.headings[column]
        if (unit := heading.unit or default_unit) not in sizes:
            raise InputError(
                f"{table.path}, column '{heading.text}': unknown unit '{unit}'. Known: {', '.join(sizes)}. Correct the "
                "unit in the column's heading, or remove it."
            )
        values[:, joint] = table.column(column) * sizes[unit]
    return values


def _recording_of_run(path: Path, arm: Arm) -> Recording:
    """Return the log of a stored run as a recording, whose commands are the run's reference."""
    run = load_run(path)
    if run.arm.mechanism is not arm.mechanism:
        raise InputError(
            f"{path} is a run of the arm '{run.arm.name}', which is no {dvrk_name(arm)}. Give the --arm that was run."
        )
    log = run.log
    notes = () if "state_age" in log else ("The run was simulated, so this file must not be used on a real arm.",)
    return Recording(
        str(path),
        log["t"],
        q=log["q"],
        effort=log["effort"],
        commanded_effort=log.get("commanded_effort"),
        commands=Commands(log["t"], log["q_ref"]),
        notes=notes,
    )


def _rests_of(recording: Recording) -> Poses:
    """Return a pose for each rest of a recording, with the mean of each signal over the later part of the rest.

    The rests are those of the commands if there are any, so that an arm that is stuck still gives its poses. A gc
    file's torques are sent to the amplifiers, so the efforts that those were asked for are preferred to measured ones.
    """
    t, q, effort, notes = recording.t, recording.q, recording.effort, recording.notes
    if recording.commanded_effort is not None and recording.commanded_effort.any():
        effort = recording.commanded_effort
        notes += ("The efforts are those that the amplifiers were asked for.",)
    if t is None or q is None or effort is None or min(q.shape[1], effort.shape[1]) < 7:
        raise InputError(
            f"{recording.source} lacks the times, or the positions or the efforts of an MTM's seven joints. Record its "
            f"measured_js, or give a table of poses. {_TABLE_ADVICE}"
        )
    command = recording.commands.at(t)[0] if recording.commands else None
    rests = find_rests(t, q if command is None else command)
    if not rests:
        raise InputError(
            f"The arm never rests for {MIN_REST:g} s in {recording.source}, and a gc file is fitted to poses at which "
            "it is still. `psmlab excite --poses 200` with this --arm designs such a motion."
        )

    def means(signal: Array) -> Array:
        return np.array([signal[rest].mean(axis=0) for rest in rests])

    notes += (f"Each of the recording's {len(rests):,} rests is one pose.",)
    return Poses.in_order(recording.source, means(q), means(effort), None if command is None else means(command), notes)
