"""The user's own word on which columns are what, as in `t=1 q=2-8`."""

import re
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import groupby
from typing import Any

from ..common.errors import InputError, unknown_name
from ..files.table import Table
from ..files.units import Heading, parse_heading
from .names import Signal, recognise, recognise_all, usual_name

_JOINT_COUNTS = (3, 6, 7)
_COUNTS = {"t": (1, 2), "position": (3,), "quaternion": (4,), "rotation": (9,), "rotvec": (3,)}
_COUNTS |= dict.fromkeys(("q", "dq", "effort", "commanded_effort"), _JOINT_COUNTS)
_OTHER_NAMES = {"time": "t", "joints": "q", "xyz": "position", "tip": "position", "velocity": "dq", "tau": "effort"}
_OTHER_NAMES["rotation_vector"] = "rotvec"
_MOST_LISTED = 12
HELP = "Say which are what with --columns, as in --columns t=1,q=2-8 or --columns t=1,position=2-4,quaternion=5-8."


def as_text(value: Any) -> Any:
    """One string for a table of a scenario file, or for a list of KEY=COLUMNS."""
    if isinstance(value, dict):
        value = [f"{key}={','.join(map(str, v)) if isinstance(v, list | tuple) else v}" for key, v in value.items()]
    return ";".join(map(str, value)) if isinstance(value, list | tuple) else value


def select(table: Table, text: str) -> tuple[Table, dict[Signal, int]]:
    """The columns that `text` names; and the table, with any units that it gives."""
    columns: dict[Signal, int] = {}
    headings = list(table.headings or [Heading("", "", f"{j + 1}") for j in range(table.width)])
    for entry in re.split(r"[,;\s]+(?=[A-Za-z]\w*\s*(?:[(\[][^)\]]*[)\]])?\s*=)", text.strip(" ,;")):
        key, equals, items = entry.partition("=")
        if not equals:
            raise InputError(f"'{entry}' should have the form SIGNAL=COLUMNS. {HELP}")
        name, unit, _ = parse_heading(key.strip())
        kind, chosen = _OTHER_NAMES.get(name, name), list[int]()
        for item in items.split(","):
            chosen += _columns_of(table, item.strip(), kind)
        for signal, j in zip(_signals(kind, len(chosen), entry), chosen, strict=True):
            if signal in columns or j in columns.values():
                raise InputError(f"--columns gives {usual_name(signal)}, or column {j + 1}, twice.")
            columns[signal], headings[j] = j, headings[j]._replace(unit=unit or headings[j].unit)
    gives_units = table.headings or any(heading.unit for heading in headings)
    return replace(table, headings=tuple(headings) if gives_units else ()), columns


def _signals(kind: str, count: int, entry: str) -> list[Signal]:
    if kind not in _COUNTS and not (found := recognise(kind)):
        raise InputError(f"--columns: {unknown_name('signal', kind, [*_COUNTS, 'jaw', 'or one such as x or yaw'])}")
    if count not in (counts := _COUNTS.get(kind, (1,))):
        raise InputError(
            f"--columns: '{entry}' gives {count} columns, and {kind} takes {' or '.join(map(str, counts))}."
        )
    return [(kind, k) for k in range(count)] if kind in _COUNTS or not found else [found.signal]


def _columns_of(table: Table, item: str, kind: str) -> list[int]:
    """A number or a range, counted from 1; a name, also of a group or an array; or a pattern with * and ?."""
    if span := re.fullmatch(r"(\d+)(?:\s*[-:]\s*(\d+))?", item):
        first, last = int(span[1]), int(span[2] or span[1])
        if not 1 <= first <= last <= table.width:
            raise InputError(f"--columns: {table.path} has columns 1 to {table.width}; got {item}.")
        return _in_named_order(table, list(range(first - 1, last)), kind)
    name, headings = re.sub(r"[^\w*?]+", "_", item.lower()).strip("_"), table.headings
    found = [j for j, heading in enumerate(headings) if heading.text == item or fnmatchcase(heading.name, name)]
    found = found or [
        j for j, heading in enumerate(headings) if re.fullmatch(rf"{re.escape(name)}_?(\d+|[w-z])", heading.name)
    ]
    if not found:
        raise InputError(f"--columns: no column of {table.path} is called '{item}'. {describe_columns(table)}")
    found.sort(key=lambda j: [int(number) for number in re.findall(r"\d+", headings[j].name)])
    return _in_named_order(table, found, kind)


def _in_named_order(table: Table, chosen: list[int], kind: str) -> list[int]:
    """Where their names say which of `kind` each one is, as qw or outer_pitch does, that decides."""
    signals = {j: found.signal for j, found in recognise_all(table).items()}
    if all(signals.get(j, ("", 0))[0] == kind for j in chosen):
        return sorted(chosen, key=signals.__getitem__)
    if kind == "quaternion" and table.headings and sorted(table.headings[j].name[-1:] for j in chosen) == list("wxyz"):
        return sorted(chosen, key=lambda j: "xyzw".index(table.headings[j].name[-1]))
    return chosen


def describe_columns(table: Table) -> str:
    """Briefly: a run of columns that differ only in their last number or letter is one entry."""
    if not table.headings:
        return f"It has {table.width} columns and no header."
    entries = []
    for _, run in groupby(enumerate(table.headings, 1), lambda entry: re.sub(r"(\d+|_[w-z])$", "", entry[1].name)):
        (first, start), *rest = run
        last, end = rest[-1] if rest else (first, start)
        names = start.text[:40] + (f" to {end.text[:40]}" if end.text != start.text else "")
        entries.append(f"{first}{f'-{last}' if rest else ''} {names or '(no name)'}")
    more = f"; and more, up to {table.width}" if len(entries) > _MOST_LISTED else ""
    return f"Its columns are: {'; '.join(entries[:_MOST_LISTED])}{more}.{''.join(f' {note}' for note in table.notes)}"
