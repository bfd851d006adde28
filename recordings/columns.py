"""Converting a table's columns to signals in SI units."""

import re
from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..files import units
from ..files.table import Table
from ..models.dvrk.instrument import Instrument
from ..models.dvrk.joint_names import ARM_NAME, other_psm, recorded_mechanism
from ..models.geometry import JAW, ROLL, WRIST_PITCH
from ..models.maths.spatial import quaternion_from_rotation
from ..models.mechanisms import PSM, Mechanism
from .names import (
    Signal,
    command_columns,
    fallback_time_column,
    marker_columns,
    match_columns,
    recognise_all,
    standard_name,
)
from .recording import Commands, FileOptions, Recording
from .ros_messages import check_frame, frames_of, merge_topic_rows, normalise_ros_table
from .selection import COLUMNS_ADVICE, describe_columns, select_columns

_MAX_SIGNAL_ROWS = 40
"""The most rows that a table with no header may have, if it is to be recognised as transposed (one signal in each row).

The table must also have more than `_MANY_COLUMNS` columns.
"""
_MANY_COLUMNS = 100
"""The number of columns above which a table with few rows and no header is read as one signal in each row."""
_EPOCHS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))
"""Pairs of (threshold, units per second), from which the unit of a Unix timestamp is told by its size.

A timestamp above 1e17 is in nanoseconds since 1970. Otherwise, one above 1e14 is in microseconds, and one above 1e11 is
in milliseconds. No timestamp in seconds is that large.
"""


def from_table(
    table: Table, options: FileOptions, with_commands: bool = False, mechanism: Mechanism | None = None
) -> Recording:
    """Convert a table to a recording, of the joints or of the tip's path, in SI units.

    If `with_commands` is true, any `command_` columns that `psmlab export` wrote are read as the servo's commands.
    `mechanism` is the kind of arm whose joints to read. With None, it is the one that the table names, or else a PSM.

    Raises:
        InputError: The columns cannot be identified, or a cell, a unit or the order of the times is wrong.
    """
    mechanism = recorded_mechanism(_texts_that_show_the_arm(table), str(table.path), mechanism, options.name)
    if options.layout == "wpi":
        if options.columns:
            raise InputError("--layout and --columns both say which columns are what: give one of them.")
        return _from_wpi(table.with_samples_in_rows([21]), mechanism)
    table, columns, notes = _find_columns(table, options, with_commands, mechanism)
    if table.headings and table.headings[0].text == "__time":
        leader = columns.get(("q", 0), columns.get(("position", 0), 0))
        table = merge_topic_rows(table, 0, leader, list(columns.values()))

    def signal(kind: str, needed: int) -> Array | None:
        present = sorted(k for name, k in columns if name == kind)
        if not present:
            return None
        if missing := [standard_name((kind, k), mechanism) for k in range(needed) if k not in present]:
            raise _unclear_columns_error(table, f"has no column for {', '.join(missing)}")
        values = np.column_stack([_in_si(table, columns, (kind, k), options, mechanism) for k in present])
        if options.from_tracker and kind in ("quaternion", "rotation"):
            values[~values.any(axis=1)] = np.nan
        return values

    start, t = _read_times(table, columns, options)
    if ("position", 0) in columns and ("q", WRIST_PITCH) not in columns:
        if not options.columns:
            _check_poses(table, columns, options)
        jaw = _in_si(table, columns, ("q", JAW), options) if ("q", JAW) in columns else None
        quaternion = _unit_quaternions(table, columns, signal("quaternion", 4))
        if quaternion is None:
            quaternion = _from_rotations(table, columns, signal("rotation", 9))
        if quaternion is None and (rotation_vectors := signal("rotvec", 3)) is not None:
            angles = np.linalg.norm(rotation_vectors, axis=1, keepdims=True)
            quaternion = np.c_[rotation_vectors * np.sinc(angles / (2 * np.pi)) / 2, np.cos(angles / 2)]
        return Recording(str(table.path), t, signal("position", 3), quaternion, jaw, notes=notes, mechanism=mechanism)
    has_wrist = not mechanism.takes_instrument or any(kind == "q" and k >= ROLL for kind, k in columns)
    if (q := signal("q", mechanism.tip_joints if has_wrist else ROLL)) is None:
        raise _unclear_columns_error(table, "has no columns that are known to be joints or a path of the tip")
    needed = min(q.shape[1], mechanism.tip_joints)
    dq, effort, commanded = (signal(kind, needed) for kind in ("dq", "effort", "commanded_effort"))
    dq, effort, commanded = (None if x is None else x[:, : q.shape[1]] for x in (dq, effort, commanded))
    recording = Recording(
        str(table.path),
        t,
        q=q,
        dq=dq,
        effort=effort,
        notes=notes,
        commanded_effort=commanded,
        start=start,
        mechanism=mechanism,
    )
    commanded_columns = command_columns(table, q.shape[1], mechanism) if with_commands and not options.columns else []
    if t is None or not commanded_columns:
        return recording
    positions = np.column_stack(
        [_in_si(table, {("q", k): j}, ("q", k), options, mechanism) for k, j in enumerate(commanded_columns)]
    )
    return replace(recording, commands=Commands(t, positions, guessed=True))


def _texts_that_show_the_arm(table: Table) -> list[str]:
    """Return the headings and the first row's cells from which to tell what kind of arm a table is of.

    If the joints' own columns name no arm, then a column such as "mtmr_clutch" beside them says nothing about them.
    """
    headings = [heading.text for heading in table.headings]
    unnamed = {j: text for j, text in enumerate(headings) if not re.search(ARM_NAME, text.lower())}
    if any(column.signal[0] == "q" for j, column in recognise_all(table).items() if j in unnamed):
        headings = [text for j, text in enumerate(headings) if j in unnamed or "psm" in text.lower()]
    return [*headings, *(table.text(0, j) for j in range(table.width))]


def _find_columns(
    table: Table, options: FileOptions, with_commands: bool, mechanism: Mechanism
) -> tuple[Table, dict[Signal, int], tuple[str, ...]]:
    """Work out which column of `table` holds each signal.

    Returns:
        The table, transposed if necessary so that each row is one sample; a dictionary from each signal to its column's
            index; and sentences that tell the user how the columns were read.
    """
    notes = table.notes
    far_too_wide = len(table.values) <= _MAX_SIGNAL_ROWS and table.width > _MANY_COLUMNS
    if not table.headings and (options.by_row or far_too_wide):
        table = replace(table, values=table.values.T, transposed=True)
    elif not options.columns:
        table = table.with_samples_in_rows([6, 7, 8] if options.joints else [3, 4, 6, 7, 8, 21])
    if options.columns:
        table, columns = select_columns(table, options.columns, mechanism)
        has_path = {kind for kind, _ in columns} & {"q", "position"} and set(columns) != {("q", JAW)}
        named = fallback_time_column(table) | {
            column.signal: j
            for j, column in recognise_all(table, mechanism).items()
            if column.signal[0] == "t" and not column.rank
        }
        if not has_path and table.headings:
            named = match_columns(table, options.name, options.topic == "setpoint_js", mechanism)[0]
        selected_kinds = {kind for kind, _ in columns if kind != "q"}
        rest = {
            signal: j for signal, j in named.items() if signal[0] not in selected_kinds and j not in columns.values()
        }
        return table, rest | columns, notes
    if options.marker_first and (columns := marker_columns(table)):
        marker = ", ".join(table.headings[j].text for j in columns.values())
        return (
            table,
            columns,
            (*notes, (f"The measurement was read from the columns {marker}, as the pose of the tracker's marker.")),
        )
    texts = [*(heading.text for heading in table.headings), *(table.text(0, j) for j in range(table.width))]
    arms = {other_psm(options.name, text) for text in texts if re.search(ARM_NAME, text.lower())}
    if len(arms) == 1 and (other := arms.pop()):
        notes += (f"{table.path.name} is a recording of {other}, and --name is {options.name}.",)
    table = normalise_ros_table(table, options.name, mechanism)
    if not table.headings:
        columns = _unnamed_columns(table, options)
        if ("t", 0) in columns:
            notes += ("The file has no header; its first column was read as time, in seconds.",)
        return table, columns, notes
    columns, ignored = match_columns(table, options.name, options.topic == "setpoint_js", mechanism)
    ignored = [text for text in ignored if not (with_commands and text.startswith("command_"))]
    if len(ignored) > 8:
        ignored[6:] = [f"and {len(ignored) - 6} more"]
    if ignored:
        notes += (f"Ignored the columns {', '.join(ignored)}.",)
    return table, columns, notes


def _unclear_columns_error(table: Table, problem: str, hint: str = "") -> InputError:
    """Return the `InputError` for a table whose columns cannot be identified.

    The message has the file's path and the clause `problem`, a list of the table's columns, the optional sentence
    `hint`, and advice on how to use `--columns`.
    """
    return InputError(f"{table.path} {problem}. {describe_columns(table)} {hint}{COLUMNS_ADVICE}")


def _check_poses(table: Table, columns: dict[Signal, int], options: FileOptions) -> None:
    """Raise `InputError` if a table of tip positions has an orientation that cannot be read, or is in the wrong frame.

    An unreadable orientation, such as Euler angles, is an error so that it is not silently ignored. A frame that the
    table names must be the arm's base frame, unless `options` say that the file may come from an external tracker.
    """
    oriented = {"quaternion", "rotation", "rotvec"} & {kind for kind, _ in columns}
    others = [heading.name for j, heading in enumerate(table.headings) if j not in columns.values()]
    unknown = any(re.search(r"(^|_)(w|r[xyz]|rot\w*|quat\w*|euler\w*|orient\w*)$", name) for name in others)
    if any(kind == "q" and k != JAW for kind, k in columns) or (unknown and not oriented):
        raise _unclear_columns_error(
            table,
            "has an orientation beside x, y, z that is not named qx, qy, qz, qw",
            "Euler angles and numbered components come in too many conventions to guess. For a rotation vector, name "
            "its columns as rotvec in --columns. ",
        )
    if not options.from_tracker:
        for frame in frames_of(table):
            check_frame(frame, str(table.path))


def _unnamed_columns(table: Table, options: FileOptions) -> dict[Signal, int]:
    """Guess what the columns of a table with no header hold, and return a map from each quantity to its column.

    The columns are joint positions if `options` say so, and otherwise the tip's x, y and z. With 4 or 8 columns, the
    first is the time. `InputError` is raised if the number of columns does not fit, or is ambiguous.
    """
    joints = options.joints or (options.from_tracker and table.width >= JAW)
    kind, widths = ("q", (3, 4, 6, 7, 8)) if joints else ("position", (3, 4))
    if table.width not in widths:
        advice = dict.fromkeys((6, 7, 8), "If they are joints, add --joints. ")
        advice[21] = (
            "If it is in the layout of WPI's data set (7 positions, 7 velocities, 7 efforts), add --layout wpi. "
        )
        raise _unclear_columns_error(table, "does not say what it holds", advice.get(table.width, ""))
    steps = np.diff(table.column(0, gaps=options.from_tracker))
    is_text = table.path.suffix.lower() not in (".npy", ".npz", ".mat")
    if table.width == 7 and is_text and len(steps) > 1 and (steps > 0).all():
        raise _unclear_columns_error(table, "has a first column that only rises, so it may be time or yaw")
    if table.width in (4, 8):  # the first column is the time
        return {(kind, k): k + 1 for k in range(table.width - 1)} | {("t", 0): 0}
    return {(kind, k): k for k in range(table.width)}


def _unit_choices(signal: Signal, options: FileOptions, mechanism: Mechanism) -> tuple[dict[str, float], str | None]:
    """Return the units that are valid for `signal`, and the unit that the user's `options` specify for it, or None.

    The valid units are a dictionary from each unit's name to the factor that converts it to SI.
    """
    kind, k = signal
    if kind in ("t", "quaternion", "rotation"):
        return (units.TIMES if kind == "t" else {}), None
    linear = kind == "position" or (kind != "rotvec" and mechanism.is_prismatic[k])
    if kind.endswith("effort"):
        return (units.FORCES if linear else units.TORQUES), None
    choices = units.LENGTHS if linear else units.ANGLES
    angle_unit = "deg" if options.degrees else None
    stated = options.units if linear else angle_unit
    if kind == "dq":
        return units.per_second(choices), f"{stated}/s" if stated else None
    return choices, stated


def _in_si(
    table: Table, columns: dict[Signal, int], signal: Signal, options: FileOptions, mechanism: Mechanism = PSM
) -> Array:
    """Return the (n,) values of the table's column that holds the quantity `signal`, converted to SI units.

    `columns` maps each quantity to its column's index. The unit comes from the column's heading, or else from
    `options`. `InputError` is raised if the heading's unit is unknown or contradicts `options`. It is also raised if no
    unit is given, while another column of the same kind has a unit that is not SI.
    """
    values = table.column(columns[signal], gaps=options.from_tracker and signal[0] != "t")
    choices, stated = _unit_choices(signal, options, mechanism)
    heading = table.headings[columns[signal]] if table.headings else units.Heading("", "", "")
    where = f"{table.path}, column '{heading.text}'"
    if heading.unit and heading.unit not in choices:
        raise InputError(
            f"{where}: unknown unit '{heading.unit}'. Known: {', '.join(choices) or 'none'}. "
            "Correct the unit in the column's heading, or remove it."
        )
    if heading.unit and stated and heading.unit != stated:
        raise InputError(
            f"{where}: the header says {heading.unit}, but the options say {stated}. Correct the header, or leave out "
            "the option (--units or --degrees)."
        )
    if table.headings and not (heading.unit or stated):
        for (kind, _), j in columns.items():
            if kind == signal[0] and choices.get(table.headings[j].unit, 1.0) != 1.0:
                raise InputError(
                    f"{where} has no unit, while '{table.headings[j].text}' has. Give it one in the header, so that "
                    "the two are not read in different units."
                )
    return values * choices.get(heading.unit or stated or "", 1.0)


def _read_times(table: Table, columns: dict[Signal, int], options: FileOptions) -> tuple[float, Array | None]:
    """Return the time of the table's first sample, and the (n,) times of all samples relative to it, in seconds.

    If the table has no time column, return (0.0, None). Raise `InputError` if time runs backward.
    """
    if ("t", 0) not in columns:
        return 0.0, None
    t = _in_si(table, columns, ("t", 0), options)
    t = t / next((per_second for threshold, per_second in _EPOCHS if t[0] > threshold), 1.0)
    whole_seconds = 0.0
    if ("t", 1) in columns:
        whole_seconds = float(t[0])
        t = t - whole_seconds + 1e-9 * table.column(columns["t", 1])
    backward = np.flatnonzero(np.diff(t) < 0)
    if backward.size:
        i = backward[0]
        hint = "" if table.headings else f" Is this column time? {COLUMNS_ADVICE}"
        where = table.where(int(i) + 1, columns["t", 0])
        raise InputError(f"{where}: time runs backward, from {t[i]:.12g} to {t[i + 1]:.12g} s.{hint}")
    return whole_seconds + float(t[0]), np.asarray(t - t[0])


def _unit_quaternions(table: Table, columns: dict[Signal, int], quaternion: Array | None) -> Array | None:
    """Return the (n, 4) `quaternion` array with each row scaled to unit length, or None if `quaternion` is None.

    `InputError` is raised if a length differs from 1 by more than 5%. Its message uses `table` and `columns` to say
    where.
    """
    if quaternion is None:
        return None
    length = np.linalg.norm(quaternion, axis=1, keepdims=True)
    wrong = np.flatnonzero(abs(length - 1) > 0.05)
    if wrong.size:
        i = wrong[0]
        where = table.where(int(i), columns["quaternion", 0])
        raise InputError(
            f"{where}: the quaternion's length is {length[i, 0]:.3g}, not 1. Check that the four columns hold a unit "
            "quaternion."
        )
    return np.asarray(quaternion / length)


def _from_rotations(table: Table, columns: dict[Signal, int], rows: Array | None) -> Array | None:
    """Convert n rotation matrices, each given in `rows` as nine numbers row by row, to (n, 4) quaternions.

    The quaternions are ordered (x, y, z, w). If `rows` is None, return None. A matrix with a NaN gives a quaternion of
    NaN. Any other matrix that is not a rotation raises `InputError`, whose message uses `table` and `columns` to say
    where.
    """
    if rows is None:
        return None
    lost = np.isnan(rows).any(axis=1, keepdims=True)
    matrices = np.where(lost, np.eye(3).ravel(), rows).reshape(-1, 3, 3)
    wrong = (abs(matrices @ matrices.mT - np.eye(3)).max(axis=(1, 2)) > 0.05) | (np.linalg.det(matrices) < 0)
    if wrong.any():
        i = np.flatnonzero(wrong)[0]
        raise InputError(
            f"{table.where(int(i), columns['rotation', 0])}: the nine numbers that start here are no rotation matrix. "
            "Check that they are a 3 x 3 rotation, written row by row."
        )
    return np.where(lost, np.nan, quaternion_from_rotation(matrices))


def wpi_coupling(mechanism: Mechanism = PSM) -> Array:
    """Return the (7, 7) matrix C that converts positions x in WPI's data set (Wang et al.) to joints, as q = C @ x.

    For a PSM, the first four entries of x are already the yaw, pitch, insertion and roll. The last three are the angles
    of the discs that drive the wrist and the jaw of a Large Needle Driver. For an MTM, all seven are the motors'
    angles.
    """
    if not mechanism.takes_instrument:
        return mechanism.coupling.copy()
    coupling = Instrument().joints_from_actuators()
    coupling[3, 3] = 1.0
    return coupling


def _from_wpi(table: Table, mechanism: Mechanism) -> Recording:
    """Convert a table in WPI's layout of 7 positions, 7 velocities and 7 efforts to a recording in joint space."""
    if table.width != 21:
        raise InputError(
            f"{table.path} has {table.width} columns; layout wpi has 21: 7 positions, 7 velocities and 7 efforts. For "
            "another layout, replace --layout with --columns."
        )
    position, velocity, effort = np.hsplit(np.column_stack([table.column(j) for j in range(21)]), 3)
    coupling = wpi_coupling(mechanism)
    return Recording(
        str(table.path),
        q=position @ coupling.T,
        dq=velocity @ coupling.T,
        effort=effort @ np.linalg.inv(coupling),
        mechanism=mechanism,
    )
