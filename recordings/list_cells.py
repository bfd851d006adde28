"""Tables with a whole list in one cell, which is how pandas and most ROS 2 converters write a message's arrays."""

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
"""The pattern of a cell that is a list, a tuple or an array, as Python or NumPy prints it."""
_HAS_NUMBERS = re.compile(r"[\[(]\s*(?:np\.\w+\()?[-+.\d][-+.\de]*\)?[,\s]+(?:np\.\w+\()?[-+.\d]")
"""The regular expression that finds the start of a list of two or more numbers in a table's text, as in "[0.1, 0"."""
_PLACEHOLDER = "\x01"
"""The character that, with a number after it, stands in for a list while a line is split into cells."""
_TAIL_LENGTH = 5000
"""The number of characters at the end of a table's text that are searched for cells with a list, such as "[1, 2]"."""
_BLANK = " \t\r,;|"
"""The characters that a line of a text table may consist of and still count as blank.

They include delimiters, because a spreadsheet writes an empty row as ",,,".
"""


def expand_list_cells(text: str, path: Path) -> str:
    """Rewrite the `text` of a table whose cells hold lists, such as "[1, 2, 3]", with a column for each list entry.

    Text with no such lists is returned unchanged. A column `position` becomes `position_0`, `position_1` and so on. It
    becomes `position_x` to `position_z` instead if it has three entries and the table has no list of joint names.

    Raises:
        InputError: The lists in one column differ in length. The message names the file `path`.
    """
    if not _HAS_NUMBERS.search(text[-_TAIL_LENGTH:]):
        return text
    lists: list[list[str]] = []

    def set_aside(match: re.Match[str]) -> str:
        inside = next(group for group in match.groups() if group is not None)
        if re.fullmatch(r"[^\d,']+", inside):  # the brackets hold a heading's unit, and not a list
            return match[0]
        if re.fullmatch(r'"?\([\d.]+\)"?', match[0]):  # no tuple, but a spreadsheet's way to write a negative number
            return match[0]
        lists.append([re.sub(r"^np\.\w+\(|[)'\"]", "", entry) for entry in re.findall(r"[^,\s]+", inside)])
        return f"{_PLACEHOLDER}{len(lists) - 1}"

    lines = _LIST.sub(set_aside, text).split("\n")
    rows = [n for n, line in enumerate(lines) if _PLACEHOLDER in line and not COMMENT.match(line.lstrip())]
    if len(rows) < 2 or any(line.strip(_BLANK) for line in lines[rows[-1] + 1 :]):
        return text
    split = splitter_for(find_delimiter([lines[n] for n in rows[-50:]]))
    by_placeholder = {f"{_PLACEHOLDER}{number}": entries for number, entries in enumerate(lists)}
    cells = {n: [by_placeholder.get(cell, [cell]) for cell in split(lines[n])] for n in rows}
    widths = [len(entries) for entries in cells[rows[0]]]
    for n, row in cells.items():
        for j, (entries, width) in enumerate(zip(row, widths, strict=False)):
            if len(entries) != width:
                raise InputError(
                    f"{path}, row {n + 1}, column {j + 1}: its list has {len(entries)} entries, and the first row's "
                    f"has {width}. "
                    "All the lists in one column must have the same number of entries."
                )
        lines[n] = "\t".join(entry for entries in row for entry in entries)
    header = next((n for n in range(rows[0] - 1, -1, -1) if lines[n].strip(_BLANK)), None)
    if header is not None and len(names := split(lines[header].lstrip("#% "))) == len(widths):
        lines[header] = "\t".join(_expanded_headings(names, widths))
    return "\n".join(lines)


def _expanded_headings(names: list[str], widths: list[int]) -> list[str]:
    """Return a table's new headings, after each column of lists has been split into one column for each list entry.

    `names` has the old headings, and `widths` has the length of the lists in each column. For example, `effort` becomes
    `effort_0`, `effort_1` and so on. A column of width 1 keeps its heading.
    """
    has_joint_names = any(
        name.lower().endswith(("name", "names")) and width > 1 for name, width in zip(names, widths, strict=True)
    )
    headings = []
    for text, width in zip(names, widths, strict=True):
        name, unit = re.fullmatch(r"(.*?)(\s*[(\[].*)?", text).groups("")  # type: ignore[union-attr]
        is_point = width == 3 and not has_joint_names and name.lower().rpartition(".")[2] in TIP_NAMES
        if width == 1:
            headings.append(text)
        else:
            headings += [f"{name}_{k}{unit}" for k in ("xyz" if is_point else range(width))]
    return headings
