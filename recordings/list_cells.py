"""Tables with a whole list in one cell, as pandas and most of ROS 2's converters write a message's arrays."""

import re
from pathlib import Path

from ..common.errors import InputError
from ..files.table import COMMENT, find_delimiter, splitter_for
from .names import TIP_NAMES

_ENTRY = r"""(?:np\.\w+\([^()\s]*\)|[^\[\]()])"""
_LIST = re.compile(
    r"(?<![^,;\t|\n ])"
    rf"""["]?(?:(?:np\.)?array\((?:'\w', )?\[({_ENTRY}*)\][^()\n"]*\)|\[({_ENTRY}*)\]|\(({_ENTRY}*)\))"?"""
    r"(?![^,;\t|\n ])"
)
"""A cell that is a list, a tuple or an array, as Python or NumPy prints it."""
_HAS_NUMBERS = re.compile(r"[\[(]\s*(?:np\.\w+\()?[-+.\d][-+.\de]*\)?[,\s]+(?:np\.\w+\()?[-+.\d]")
_MARK, _END = "\x01", 5000
"""Stands for a list that has been set aside; and how many characters at the text's end are searched for one."""
_BLANK = " \t\r,;|"
"""A spreadsheet writes an empty row as its delimiters alone."""


def with_lists_spread(text: str, path: Path) -> str:
    """The table with a column for each entry of its lists. Any other text is returned as it is.

    A column `position` becomes position_0, position_1 and so on; or position_x to position_z, if it has three entries
    and the table has no list of joint names.
    """
    if not _HAS_NUMBERS.search(text[-_END:]):
        return text
    lists: list[list[str]] = []

    def set_aside(found: re.Match[str]) -> str:
        inside = next(group for group in found.groups() if group is not None)
        if re.fullmatch(r"[^\d,']+", inside):  # a heading's unit
            return found[0]
        lists.append([re.sub(r"^np\.\w+\(|[)'\"]", "", entry) for entry in re.findall(r"[^,\s]+", inside)])
        return f"{_MARK}{len(lists) - 1}"

    lines = _LIST.sub(set_aside, text).split("\n")
    rows = [n for n, line in enumerate(lines) if _MARK in line and not COMMENT.match(line.lstrip())]
    if len(rows) < 2 or any(line.strip(_BLANK) for line in lines[rows[-1] + 1 :]):
        return text
    split = splitter_for(find_delimiter([lines[n] for n in rows[-50:]]))
    by_mark = {f"{_MARK}{number}": entries for number, entries in enumerate(lists)}
    cells = {n: [by_mark.get(cell, [cell]) for cell in split(lines[n])] for n in rows}
    widths = [len(entries) for entries in cells[rows[0]]]
    for n, row in cells.items():
        for j, (entries, width) in enumerate(zip(row, widths, strict=False)):
            if len(entries) != width:
                raise InputError(
                    f"{path}, row {n + 1}, column {j + 1}: its list has {len(entries)} entries, and the first row's "
                    f"has {width}."
                )
        lines[n] = "\t".join(entry for entries in row for entry in entries)
    header = next((n for n in range(rows[0] - 1, -1, -1) if lines[n].strip(_BLANK)), None)
    if header is not None and len(names := split(lines[header].lstrip("#% "))) == len(widths):
        lines[header] = "\t".join(_headings(names, widths))
    return "\n".join(lines)


def _headings(names: list[str], widths: list[int]) -> list[str]:
    has_joint_names = any(
        name.lower().endswith(("name", "names")) and width > 1 for name, width in zip(names, widths, strict=True)
    )
    headings = []
    for text, width in zip(names, widths, strict=True):
        name, unit = re.fullmatch(r"(.*?)(\s*[(\[].*)?", text).groups("")  # type: ignore[union-attr]
        is_point = width == 3 and not has_joint_names and name.lower().rpartition(".")[2] in TIP_NAMES
        headings += [text] if width == 1 else [f"{name}_{k}{unit}" for k in ("xyz" if is_point else range(width))]
    return headings
