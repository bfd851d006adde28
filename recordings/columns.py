"""From a table's columns to signals in SI units."""

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..files import units
from ..files.table import Table
from ..models.geometry import INSERTION, JAW, ROLL, WRIST_PITCH
from ..models.instrument import Instrument
from .names import Signal, match_columns, usual_name
from .recording import FileOptions, Recording

_HEADER_HELP = (
    "Name the columns: t, x, y, z, qx, qy, qz, qw for the tip; yaw, pitch, insertion, roll, wrist_pitch, wrist_yaw, "
    "jaw for joints, with dq_ and effort_ before a joint's name for its velocity and effort."
)


def from_table(table: Table, options: FileOptions) -> Recording:
    if options.layout == "wpi":
        return _from_wpi(table.upright([21]))
    table = table.upright([6, 7, 8] if options.joints else [3, 4, 6, 7, 8, 21])
    columns, ignored = match_columns(table) if table.headings else (_unnamed_columns(table, options), [])
    notes = [f"Ignored the columns {', '.join(ignored)}."] if ignored else []

    def signal(kind: str, needed: int) -> Array | None:
        present = sorted(k for name, k in columns if name == kind)
        if not present:
            return None
        if missing := [usual_name((kind, k)) for k in range(needed) if k not in present]:
            raise InputError(f"{table.path} has no column for {', '.join(missing)}. {_HEADER_HELP}")
        return np.column_stack([_in_si(table, columns, (kind, k), options) for k in present])

    t = _time(table, columns, options)
    if t is not None and not table.headings:
        notes.append("The file has no header; its first column was read as time, in seconds.")
    if t is None and {"sec", "secs"} & {name.lower() for name in ignored}:
        raise InputError(f"{table.path}: give the time as one column named t, not as seconds and nanoseconds.")
    if ("position", 0) in columns and ("q", WRIST_PITCH) not in columns:
        if any(kind == "q" and k != JAW for kind, k in columns) or "w" in map(str.lower, ignored):
            raise InputError(
                f"{table.path}: beside x, y, z, give the orientation as columns named qx, qy, qz, qw. "
                "Euler angles and numbered components come in too many conventions to guess."
            )
        jaw = _in_si(table, columns, ("q", JAW), options) if ("q", JAW) in columns else None
        quaternion = _unit_quaternions(table, columns, signal("quaternion", 4))
        return Recording(str(table.path), t, signal("position", 3), quaternion, jaw, notes=tuple(notes))
    has_wrist = any(kind == "q" and k >= ROLL for kind, k in columns)
    if (q := signal("q", 6 if has_wrist else ROLL)) is None:
        names = ", ".join(heading.text for heading in table.headings)
        raise InputError(f"{table.path} has the columns {names}, which are no path. {_HEADER_HELP}")
    dq, effort, commanded = (signal(kind, q.shape[1]) for kind in ("dq", "effort", "commanded_effort"))
    return Recording(str(table.path), t, q=q, dq=dq, effort=effort, notes=tuple(notes), commanded_effort=commanded)


def _unnamed_columns(table: Table, options: FileOptions) -> dict[Signal, int]:
    kind, widths = ("q", (6, 7, 8)) if options.joints else ("position", (3, 4))
    if table.width not in widths:
        advice = {6: "If they are joints, add --joints. ", 21: "If it is a WPI recording, add --layout wpi. "}
        advice[7] = advice[8] = advice[6]
        hint = "Joints take 6, 7 or 8. " if options.joints else advice.get(table.width, "")
        raise InputError(f"{table.path} has {table.width} columns and no header. {hint}{_HEADER_HELP}")
    steps = np.diff(table.column(0))
    if table.width == 7 and table.path.suffix != ".npy" and len(steps) > 1 and (steps > 0).all():
        raise InputError(f"{table.path}: its first column only rises, so it may be time or yaw. {_HEADER_HELP}")
    timed = table.width in (4, 8)
    return {(kind, k): k + timed for k in range(table.width - timed)} | ({("t", 0): 0} if timed else {})


def _unit_choices(signal: Signal, options: FileOptions) -> tuple[dict[str, float], str | None]:
    """The units that a signal may have, and the one that the options state."""
    kind, k = signal
    if kind in ("t", "quaternion"):
        return (units.TIMES if kind == "t" else {}), None
    linear = kind == "position" or k == INSERTION
    if kind.endswith("effort"):
        return (units.FORCES if linear else units.TORQUES), None
    choices, stated = (units.LENGTHS, options.units) if linear else (units.ANGLES, "deg" if options.degrees else None)
    return (units.per_second(choices), stated and f"{stated}/s") if kind == "dq" else (choices, stated)


def _in_si(table: Table, columns: dict[Signal, int], signal: Signal, options: FileOptions) -> Array:
    values = table.column(columns[signal])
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


def _time(table: Table, columns: dict[Signal, int], options: FileOptions) -> Array | None:
    if ("t", 0) not in columns:
        return None
    t = _in_si(table, columns, ("t", 0), options)
    if t[0] > 1e17:  # only nanoseconds since 1970, as ROS writes them, are this large
        t = t / 1e9
    for i in np.flatnonzero(np.diff(t) < 0)[:1]:
        hint = "" if table.headings else f" If this column is not time: {_HEADER_HELP}"
        where = table.where(int(i) + 1, columns["t", 0])
        raise InputError(f"{where}: time runs backward, from {t[i]:.12g} to {t[i + 1]:.12g} s.{hint}")
    return np.asarray(t - t[0])


def _unit_quaternions(table: Table, columns: dict[Signal, int], quaternion: Array | None) -> Array | None:
    if quaternion is None:
        return None
    length = np.linalg.norm(quaternion, axis=1, keepdims=True)
    for i in np.flatnonzero(abs(length - 1) > 0.05)[:1]:
        where = table.where(int(i), columns["quaternion", 0])
        raise InputError(f"{where}: the quaternion's length is {length[i, 0]:.3g}, not 1.")
    return np.asarray(quaternion / length)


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
