"""From a table's columns to signals in SI units."""

import re
from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..files import units
from ..files.table import Table
from ..models.dvrk.instrument import Instrument
from ..models.dvrk.joint_names import other_psm
from ..models.geometry import INSERTION, JAW, ROLL, WRIST_PITCH
from ..models.maths.spatial import quaternion_from_rotation
from .names import Signal, command_columns, marker_columns, match_columns, plain_time, recognise_all, usual_name
from .recording import Commands, FileOptions, Recording
from .ros_messages import check_frame, frames_of, on_rows_of, with_plain_names
from .selection import HELP, describe_columns, select

_MOST_SIGNALS, _MANY_COLUMNS = 40, 100
_EPOCHS = ((1e17, 1e9), (1e14, 1e6), (1e11, 1e3))
"""Only nanoseconds, microseconds and milliseconds since 1970 are this large."""


def from_table(table: Table, options: FileOptions, with_commands: bool = False) -> Recording:
    if options.layout == "wpi":
        if options.columns:
            raise InputError("--layout and --columns both say which columns are what: give one of them.")
        return _from_wpi(table.upright([21]))
    table, columns, notes = _find_columns(table, options, with_commands)
    if table.headings and table.headings[0].text == "__time":
        leader = columns.get(("q", 0), columns.get(("position", 0), 0))
        table = on_rows_of(table, 0, leader, list(columns.values()))

    def signal(kind: str, needed: int) -> Array | None:
        present = sorted(k for name, k in columns if name == kind)
        if not present:
            return None
        if missing := [usual_name((kind, k)) for k in range(needed) if k not in present]:
            raise _unclear(table, f"has no column for {', '.join(missing)}")
        values = np.column_stack([_in_si(table, columns, (kind, k), options) for k in present])
        if options.from_tracker and kind in ("quaternion", "rotation"):
            values[~values.any(axis=1)] = np.nan
        return values

    start, t = _time(table, columns, options)
    if ("position", 0) in columns and ("q", WRIST_PITCH) not in columns:
        if not options.columns:
            _check_poses(table, columns, options)
        jaw = _in_si(table, columns, ("q", JAW), options) if ("q", JAW) in columns else None
        quaternion = _unit_quaternions(table, columns, signal("quaternion", 4))
        if quaternion is None:
            quaternion = _from_rotations(table, columns, signal("rotation", 9))
        if quaternion is None and (turns := signal("rotvec", 3)) is not None:
            angles = np.linalg.norm(turns, axis=1, keepdims=True)
            quaternion = np.c_[turns * np.sinc(angles / (2 * np.pi)) / 2, np.cos(angles / 2)]
        return Recording(str(table.path), t, signal("position", 3), quaternion, jaw, notes=notes)
    has_wrist = any(kind == "q" and k >= ROLL for kind, k in columns)
    if (q := signal("q", 6 if has_wrist else ROLL)) is None:
        raise _unclear(table, "has no columns that are known to be joints or a path of the tip")
    dq, effort, commanded = (signal(kind, min(q.shape[1], JAW)) for kind in ("dq", "effort", "commanded_effort"))
    dq, effort, commanded = (None if x is None else x[:, : q.shape[1]] for x in (dq, effort, commanded))
    found = Recording(
        str(table.path), t, q=q, dq=dq, effort=effort, notes=notes, commanded_effort=commanded, start=start
    )
    sent = command_columns(table, q.shape[1]) if with_commands and not options.columns else []
    if t is None or not sent:
        return found
    positions = np.column_stack([_in_si(table, {("q", k): j}, ("q", k), options) for k, j in enumerate(sent)])
    return replace(found, commands=Commands(t, positions, guessed=True))


def _find_columns(
    table: Table, options: FileOptions, with_commands: bool
) -> tuple[Table, dict[Signal, int], tuple[str, ...]]:
    """The table with a sample in each row, the column of each signal, and what the user should know of that."""
    notes, far_too_wide = table.notes, len(table.values) <= _MOST_SIGNALS and table.width > _MANY_COLUMNS
    if not table.headings and (options.by_row or far_too_wide):
        table = replace(table, values=table.values.T, transposed=True)
    elif not options.columns:
        table = table.upright([6, 7, 8] if options.joints else [3, 4, 6, 7, 8, 21])
    if options.columns:
        table, columns = select(table, options.columns)
        has_path = {kind for kind, _ in columns} & {"q", "position"} and set(columns) != {("q", JAW)}
        named = plain_time(table) | {
            found.signal: j for j, found in recognise_all(table).items() if found.signal[0] == "t" and not found.rank
        }
        if not has_path and table.headings:
            named = match_columns(table, options.name, options.topic == "setpoint_js")[0]
        told = {kind for kind, _ in columns if kind != "q"}
        rest = {signal: j for signal, j in named.items() if signal[0] not in told and j not in columns.values()}
        return table, rest | columns, notes
    if options.marker_first and (columns := marker_columns(table)):
        return table, columns, (*notes, f"Measured: {', '.join(table.headings[j].text for j in columns.values())}.")
    texts = [*(heading.text for heading in table.headings), *(table.text(0, j) for j in range(table.width))]
    arms = {other_psm(options.name, text) for text in texts if re.search(r"psm\d", text.lower())}
    if len(arms) == 1 and (other := arms.pop()):
        notes += (f"{table.path.name} is a recording of {other}, and --name is {options.name}.",)
    table = with_plain_names(table, options.name)
    if not table.headings:
        columns = _unnamed_columns(table, options)
        timed = ("The file has no header; its first column was read as time, in seconds.",) * (("t", 0) in columns)
        return table, columns, (*notes, *timed)
    columns, ignored = match_columns(table, options.name, options.topic == "setpoint_js")
    ignored = [text for text in ignored if not (with_commands and text.startswith("command_"))]
    if len(ignored) > 8:
        ignored[6:] = [f"and {len(ignored) - 6} more"]
    return table, columns, (*notes, *(f"Ignored the columns {', '.join(ignored)}.",) * bool(ignored))


def _unclear(table: Table, problem: str, hint: str = "") -> InputError:
    return InputError(f"{table.path} {problem}. {describe_columns(table)} {hint}{HELP}")


def _check_poses(table: Table, columns: dict[Signal, int], options: FileOptions) -> None:
    """An orientation that is there must not be left out for being in an unknown form."""
    oriented = {"quaternion", "rotation", "rotvec"} & {kind for kind, _ in columns}
    others = [heading.name for j, heading in enumerate(table.headings) if j not in columns.values()]
    unknown = any(re.search(r"(^|_)(w|r[xyz]|rot\w*|quat\w*|euler\w*|orient\w*)$", name) for name in others)
    if any(kind == "q" and k != JAW for kind, k in columns) or (unknown and not oriented):
        raise _unclear(
            table,
            "has an orientation beside x, y, z that is not named qx, qy, qz, qw",
            "Euler angles and numbered components come in too many conventions to guess. "
            "A rotation vector's signal is rotvec. ",
        )
    for frame in () if options.from_tracker else frames_of(table):
        check_frame(frame, str(table.path))


def _unnamed_columns(table: Table, options: FileOptions) -> dict[Signal, int]:
    joints = options.joints or (options.from_tracker and table.width >= JAW)
    kind, widths = ("q", (3, 4, 6, 7, 8)) if joints else ("position", (3, 4))
    if table.width not in widths:
        advice = dict.fromkeys((6, 7, 8), "If they are joints, add --joints. ")
        advice[21] = "If it is a WPI recording, add --layout wpi. "
        raise _unclear(table, "does not say what it holds", advice.get(table.width, ""))
    steps = np.diff(table.column(0, gaps=options.from_tracker))
    is_text = table.path.suffix.lower() not in (".npy", ".npz", ".mat")
    if table.width == 7 and is_text and len(steps) > 1 and (steps > 0).all():
        raise _unclear(table, "has a first column that only rises, so it may be time or yaw")
    timed = table.width in (4, 8)
    return {(kind, k): k + timed for k in range(table.width - timed)} | ({("t", 0): 0} if timed else {})


def _unit_choices(signal: Signal, options: FileOptions) -> tuple[dict[str, float], str | None]:
    """The units that a signal may have, and the one that the options state."""
    kind, k = signal
    if kind in ("t", "quaternion", "rotation"):
        return (units.TIMES if kind == "t" else {}), None
    linear = kind == "position" or (k == INSERTION and kind != "rotvec")
    if kind.endswith("effort"):
        return (units.FORCES if linear else units.TORQUES), None
    choices, stated = (units.LENGTHS, options.units) if linear else (units.ANGLES, "deg" if options.degrees else None)
    return (units.per_second(choices), stated and f"{stated}/s") if kind == "dq" else (choices, stated)


def _in_si(table: Table, columns: dict[Signal, int], signal: Signal, options: FileOptions) -> Array:
    values = table.column(columns[signal], gaps=options.from_tracker and signal[0] != "t")
    choices, stated = _unit_choices(signal, options)
    heading = table.headings[columns[signal]] if table.headings else units.Heading("", "", "")
    where = f"{table.path}, column '{heading.text}'"
    if heading.unit and heading.unit not in choices:
        raise InputError(f"{where}: unknown unit '{heading.unit}'. Known: {', '.join(choices) or 'none'}.")
    if heading.unit and stated and heading.unit != stated:
        raise InputError(f"{where}: the header says {heading.unit}, but the options say {stated}.")
    if table.headings and not (heading.unit or stated):
        for (kind, _), j in columns.items():
            if kind == signal[0] and choices.get(table.headings[j].unit, 1.0) != 1.0:
                raise InputError(f"{where} has no unit, while '{table.headings[j].text}' has. Give it one.")
    return values * choices.get(heading.unit or stated or "", 1.0)


def _time(table: Table, columns: dict[Signal, int], options: FileOptions) -> tuple[float, Array | None]:
    """The first, and all of them from that on."""
    if ("t", 0) not in columns:
        return 0.0, None
    t = _in_si(table, columns, ("t", 0), options)
    t = t / next((ticks for least, ticks in _EPOCHS if t[0] > least), 1.0)
    whole = float(t[0]) * (("t", 1) in columns)
    if ("t", 1) in columns:
        t = t - whole + 1e-9 * table.column(columns["t", 1])
    for i in np.flatnonzero(np.diff(t) < 0)[:1]:
        hint = "" if table.headings else f" Is this column time? {HELP}"
        where = table.where(int(i) + 1, columns["t", 0])
        raise InputError(f"{where}: time runs backward, from {t[i]:.12g} to {t[i + 1]:.12g} s.{hint}")
    return whole + float(t[0]), np.asarray(t - t[0])


def _unit_quaternions(table: Table, columns: dict[Signal, int], quaternion: Array | None) -> Array | None:
    if quaternion is None:
        return None
    length = np.linalg.norm(quaternion, axis=1, keepdims=True)
    for i in np.flatnonzero(abs(length - 1) > 0.05)[:1]:
        where = table.where(int(i), columns["quaternion", 0])
        raise InputError(f"{where}: the quaternion's length is {length[i, 0]:.3g}, not 1.")
    return np.asarray(quaternion / length)


def _from_rotations(table: Table, columns: dict[Signal, int], rows: Array | None) -> Array | None:
    if rows is None:
        return None
    lost = np.isnan(rows).any(axis=1, keepdims=True)
    matrices = np.where(lost, np.eye(3).ravel(), rows).reshape(-1, 3, 3)
    wrong = (abs(matrices @ matrices.mT - np.eye(3)).max(axis=(1, 2)) > 0.05) | (np.linalg.det(matrices) < 0)
    for i in np.flatnonzero(wrong)[:1]:
        raise InputError(f"{table.where(int(i), columns['rotation', 0])}: these nine numbers are no rotation matrix.")
    return np.where(lost, np.nan, quaternion_from_rotation(matrices))


def wpi_coupling() -> Array:
    """q = this @ the coordinates of a WPI recording: joints for the first four, a needle driver's discs after."""
    coupling = Instrument().joints_from_actuators()
    coupling[3, 3] = 1.0
    return coupling


def _from_wpi(table: Table) -> Recording:
    if table.width != 21:
        raise InputError(f"{table.path} has {table.width} columns; layout wpi has 21: positions, velocities, efforts.")
    x, v, f = np.hsplit(np.column_stack([table.column(j) for j in range(21)]), 3)
    coupling = wpi_coupling()
    return Recording(str(table.path), q=x @ coupling.T, dq=v @ coupling.T, effort=f @ np.linalg.inv(coupling))
