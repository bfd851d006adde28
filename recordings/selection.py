"""The `--columns` option, with which the user says which columns hold which signals, as in `t=1 q=2-8`."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import groupby
from typing import Any

from ..common.errors import InputError, unknown_name
from ..files.table import Table
from ..files.units import Heading, parse_heading
from ..models.mechanisms import PSM, Mechanism
from .names import Signal, recognise, recognise_all, standard_name

_JOINT_COUNTS = (3, 6, 7)
"""The allowed numbers of columns for a joint quantity: 3 without the wrist, 6 without the jaw, or all 7."""
_COLUMN_COUNTS = {"t": (1, 2), "position": (3,), "quaternion": (4,), "rotation": (9,), "rotvec": (3,)}
"""The numbers of columns that `--columns` accepts for each quantity, such as 4 for "quaternion"."""
_COLUMN_COUNTS |= dict.fromkeys(("q", "dq", "effort", "commanded_effort"), _JOINT_COUNTS)
_SIGNAL_ALIASES = {"time": "t", "joints": "q", "xyz": "position", "tip": "position", "velocity": "dq", "tau": "effort"}
_SIGNAL_ALIASES["rotation_vector"] = "rotvec"
_MAX_LISTED = 12
"""The most column names, or runs of similar names, that an error message lists when it describes a table."""
COLUMNS_ADVICE = (
    "Say which columns hold which signals with --columns, as in --columns t=1,q=2-8 or --columns "
    "t=1,position=2-4,quaternion=5-8."
)
"""The advice that ends an error message when a table's columns cannot be identified."""


def columns_as_text(value: Any) -> Any:
    """Convert a dictionary of columns, or a list of SIGNAL=COLUMNS entries, to one string for `select_columns`.

    Any other value is returned as it is.
    """
    if isinstance(value, dict):
        value = [f"{key}={','.join(map(str, v)) if isinstance(v, list | tuple) else v}" for key, v in value.items()]
    return ";".join(map(str, value)) if isinstance(value, list | tuple) else value


def select_columns(table: Table, text: str, mechanism: Mechanism = PSM) -> tuple[Table, dict[Signal, int]]:
    """Find the columns that the text of `--columns` names.

    `text` says which columns of `table` hold which signals (quantities such as the time or a joint's position). It
    consists of entries of the form SIGNAL=COLUMNS, as in "t=1,q=2-8".

    Returns:
        The table, with any units that `text` gives put in its headings; and the index of the column for each signal.

    Raises:
        InputError: An entry is malformed, names an unknown signal or column, has the wrong number of columns, or
            repeats a signal or a column.
    """
    columns: dict[Signal, int] = {}
    headings = list(table.headings or [Heading("", "", f"{j + 1}") for j in range(table.width)])
    for entry in re.split(r"[,;\s]+(?=[A-Za-z]\w*\s*(?:[(\[][^)\]]*[)\]])?\s*=)", text.strip(" ,;")):
        key, equals, items = entry.partition("=")
        if not equals:
            raise InputError(f"'{entry}' should have the form SIGNAL=COLUMNS. {COLUMNS_ADVICE}")
        name, unit, _ = parse_heading(key.strip())
        kind = _SIGNAL_ALIASES.get(name, name)
        chosen: list[int] = []
        for item in items.split(","):
            chosen += _columns_of(table, item.strip(), kind, mechanism)
        for signal, j in zip(_signals(kind, len(chosen), entry, mechanism), chosen, strict=True):
            if signal in columns or j in columns.values():
                raise InputError(
                    f"--columns gives {standard_name(signal, mechanism)}, or column {j + 1}, twice. Each signal and "
                    "each column may appear only once."
                )
            columns[signal] = j
            headings[j] = headings[j]._replace(unit=unit or headings[j].unit)
    gives_units = table.headings or any(heading.unit for heading in headings)
    return replace(table, headings=tuple(headings) if gives_units else ()), columns


def _signals(kind: str, count: int, entry: str, mechanism: Mechanism) -> list[Signal]:
    """Return the signal that each column holds, for one `entry` of the `--columns` option, such as "q=2-8".

    `kind` is the signal name before the "=", and `count` is the number of columns after it. `InputError` is raised if
    `kind` is unknown, or needs a different number of columns.
    """
    single = None if kind in _COLUMN_COUNTS else recognise(kind, mechanism=mechanism)
    if kind not in _COLUMN_COUNTS and not single:
        known = [*_COLUMN_COUNTS, "jaw", "or one such as x or yaw"]
        raise InputError(f"--columns: {unknown_name('signal', kind, known)}")
    counts = _COLUMN_COUNTS.get(kind, (1,))
    if counts is _JOINT_COUNTS and not mechanism.takes_instrument:
        counts = (7,)
    if count not in counts:
        raise InputError(
            f"--columns: '{entry}' gives {count} columns, and {kind} takes {' or '.join(map(str, counts))}. "
            "Change the columns after the '=' so that their number fits."
        )
    return [single.signal] if single else [(kind, k) for k in range(count)]


def _columns_of(table: Table, item: str, kind: str, mechanism: Mechanism) -> list[int]:
    """Return the indices, from 0, of the table's columns that `item` names in the text of the `--columns` option.

    `item` is one of the comma-separated values after an "=", such as "2-8" in "q=2-8". It may be a column's number or a
    range of numbers, counted from 1. It may be a column's name, or the stem that several columns share, such as "tip"
    for `tip_x`, `tip_y` and `tip_z`, or an array's name. It may also be a pattern with `*` and `?`. `kind` is the
    quantity before the "=", such as "q", and is used to put the columns in order.
    """
    if span := re.fullmatch(r"(\d+)(?:\s*[-:]\s*(\d+))?", item):
        first, last = int(span[1]), int(span[2] or span[1])
        if not 1 <= first <= last <= table.width:
            raise InputError(
                f"--columns: {table.path} has columns 1 to {table.width}; got {item}. "
                "Give column numbers in that range, with the lower number first, as in 2-4."
            )
        return _in_named_order(table, list(range(first - 1, last)), kind, mechanism)
    name = re.sub(r"[^\w*?]+", "_", item.lower()).strip("_")
    headings = table.headings
    matches = [j for j, heading in enumerate(headings) if heading.text == item or fnmatchcase(heading.name, name)]
    matches = matches or [
        j for j, heading in enumerate(headings) if re.fullmatch(rf"{re.escape(name)}_?(\d+|[w-z])", heading.name)
    ]
    if not matches:
        raise InputError(f"--columns: no column of {table.path} is called '{item}'. {describe_columns(table)}")
    matches.sort(key=lambda j: [int(number) for number in re.findall(r"\d+", headings[j].name)])
    return _in_named_order(table, matches, kind, mechanism)


def _in_named_order(table: Table, chosen: list[int], kind: str, mechanism: Mechanism) -> list[int]:
    """Return the column indices `chosen` in the standard order of a signal's components, if the columns' names show it.

    For example, columns named `qw, qx, qy, qz` are put in the order x, y, z, w, and named joints in the arm's order. If
    the names do not identify the components of the signal `kind`, the order is unchanged.
    """
    signals = {j: column.signal for j, column in recognise_all(table, mechanism).items()}
    if all(signals.get(j, ("", 0))[0] == kind for j in chosen):
        return sorted(chosen, key=signals.__getitem__)
    if kind == "quaternion" and table.headings and sorted(table.headings[j].name[-1:] for j in chosen) == list("wxyz"):
        return sorted(chosen, key=lambda j: "xyzw".index(table.headings[j].name[-1]))
    return chosen


def describe_columns(table: Table) -> str:
    """Describe a table's columns briefly, for an error message.

    Consecutive columns whose names differ only in their last number or letter are listed as one entry.
    """
    if not table.headings:
        return f"It has {table.width} columns and no header."
    entries = []
    for _, run in groupby(enumerate(table.headings, 1), lambda entry: re.sub(r"(\d+|_[w-z])$", "", entry[1].name)):
        (first, start), *rest = run
        last, end = rest[-1] if rest else (first, start)
        names = start.text[:40] + (f" to {end.text[:40]}" if end.text != start.text else "")
        numbers = f"{first}-{last}" if rest else f"{first}"
        entries.append(f"{numbers} {names or '(no name)'}")
    more = f"; and more, up to {table.width}" if len(entries) > _MAX_LISTED else ""
    notes = "".join(f" {note}" for note in table.notes)
    return f"Its columns are: {'; '.join(entries[:_MAX_LISTED])}{more}.{notes}"
