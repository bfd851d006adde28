"""Parsing tables of numbers in the many forms in which MATLAB, Excel, NumPy and people save them."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.limits import check_samples
from .dates import dates_to_seconds, is_date
from .text import read_text
from .units import Heading, is_unit, normalise_unit, parse_heading

_PADDING = " \t\u00a0\u202f\u200b\ufeff\"'"
"""The characters that are stripped from both ends of a cell: spaces of several kinds, and quotes."""
COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|#+[,;\t])|%|//")
"""The pattern of the start of a comment line: `#`, `%` or `//`, but not a spreadsheet's error such as `#N/A`."""
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE | re.ASCII)
_MISSING = re.compile(r"|n\.?/?a\.?|null|none|nil|missing|-+|\?+|#[A-Z/0]+[!?]?", re.IGNORECASE)
"""The pattern of a cell that marks a missing value, such as an empty one, `n/a` or `#DIV/0!`."""
_COLUMN_LIKE = re.compile(r"^.{0,2}$|yaw|^field_")
"""The pattern of a word that is likely to be a column's name, used to tell a header line from a comment or title.

It matches a word of up to two characters, one that contains "yaw", or one that starts with "field_", as the columns of
a ROS export do.
"""
_MAX_SIGNAL_ROWS = 40
"""The most data rows that a file may have, if psmlab is to read each row as one signal.

In such a file, each row starts with the signal's name, and goes on with that signal's samples.
"""

Splitter = Callable[[str], list[str]]
"""The type of a function that splits one line of a text table, such as a CSV file, into the texts of its cells."""


@dataclass(frozen=True)
class Table:
    """A table of numbers from a file, with one sample in each row and one signal in each column.

    A cell that is not a number is NaN. It becomes an error only when its column is asked for.
    """

    path: Path
    """The path of the file that the table was read from, which error messages quote."""
    values: Array
    """The (samples, signals) array of numbers, in the file's own units."""
    headings: tuple[Heading, ...] = ()
    """The heading of each column, or an empty tuple if the file has no header."""
    lines: Sequence[int] = ()
    """For each row of the array `values`, the number of the line in the file that it came from, counted from 1.

    If the attribute `transposed` is true, each line of the file became a column of `values`. There is then one line
    number for each column.
    """
    transposed: bool = False
    """Whether each line of the file holds one signal, and has become one column of this table's array `values`."""
    bad_cells: dict[tuple[int, int], str] = field(default_factory=dict)
    """The text of each cell that is not a number, keyed by the cell's indices.

    The key is (sample index, signal index). If `transposed` is true, the key is (signal index, sample index).
    """
    notes: tuple[str, ...] = ()
    """Remarks for the user on how the file was read, such as which sheet of an Excel workbook was used."""
    dates: tuple[int, ...] = ()
    """The indices of the columns that held dates or times of day, which have been converted to seconds."""

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.values.shape[1])

    def column(self, j: int, gaps: bool = False) -> Array:
        """Return column `j`, and raise `InputError` at its first cell that is not a finite number.

        If `gaps` is true, cells that are empty, NaN or N/A are allowed, and are returned as NaN.
        """
        values = self.values[:, j]
        for i in np.flatnonzero(~np.isfinite(values)).tolist():
            text = self.bad_cells.get((j, i) if self.transposed else (i, j), str(values[i]))
            is_allowed_gap = gaps and text.lower() in ("", "nan", "n/a", "#n/a")
            if not is_allowed_gap:
                problem = f"'{text[:40]}' is not a finite number" if text else "the cell is empty"
                raise InputError(
                    f"{self.where(int(i), j)}: {problem}. "
                    "Put a number in that cell, or remove the sample from the file."
                )
        return values

    def text(self, i: int, j: int) -> str:
        """Return the text of the cell in row `i` and column `j` if it is not a number, and otherwise ""."""
        return self.bad_cells.get((j, i) if self.transposed else (i, j), "")

    def with_rows(self, kept: NDArray[np.intp]) -> "Table":
        """Return a table of only the rows whose indices are in `kept`."""
        if self.transposed or len(kept) == len(self.values):
            return replace(self, values=self.values[kept])
        new_row = {int(old): k for k, old in enumerate(kept)}
        cells = {(new_row[i], j): cell for (i, j), cell in self.bad_cells.items() if i in new_row}
        lines = np.asarray(self.lines if len(self.lines) else range(1, len(self.values) + 1))[kept].tolist()
        return replace(self, values=self.values[kept], lines=lines, bad_cells=cells)

    def where(self, i: int, j: int) -> str:
        """Describe where sample `i` of signal `j` is, by the row and the column that the user sees in the file."""
        row, column = (j, i + bool(self.headings)) if self.transposed else (i, j)
        name = f" ({self.headings[j].text})" if self.headings else ""
        return f"{self.path}, row {self.lines[row] if len(self.lines) else row + 1}, column {column + 1}{name}"

    def with_samples_in_rows(self, widths: Sequence[int]) -> "Table":
        """Return this table, transposed if the file appears to have one sample in each column.

        `widths` lists the numbers of signals that the caller accepts. The table is transposed only if it has no header,
        its number of rows is in `widths`, and its number of columns is not.
        """
        if self.headings or self.width in widths or len(self.values) not in widths:
            return self
        return replace(self, values=self.values.T, transposed=True)


def read_table(path: Path, any_header: bool = False) -> Table:
    """Read the text file `path`, such as a CSV file, and return it as a `Table` of numbers.

    `parse_table` does the parsing. If `any_header` is true, a header that does not match the columns is ignored, and
    does not raise `InputError`.
    """
    return parse_table(path, read_text(path), any_header)


def parse_table(path: Path, text: str, any_header: bool = False) -> Table:
    """Parse text as a table of numbers, detecting its delimiter, decimal mark, header, units and dates.

    Args:
        path: The file that the text came from, for messages.
        text: The text, in which each line ends with a newline alone.
        any_header: Whether to ignore a header that does not match the columns, instead of refusing it.

    Raises:
        InputError: The text has no rows of numbers, too many rows, several sections or both decimal marks; or its rows
            or its header differ in their number of cells.
    """
    text = text.replace("\u2212", "-")
    check_samples(text.count("\n") - 100, str(path))
    all_lines = text.split("\n")
    lines = [n for n, line in enumerate(all_lines, 1) if line.strip(_PADDING + ",;|")]
    body = [n for n in lines if not COMMENT.match(all_lines[n - 1].lstrip(_PADDING))]
    if not body:
        raise InputError(
            f"{path} has no rows of numbers. "
            "It has only blank lines or comments. Give a table of numbers, with one sample in each row."
        )
    sample = [all_lines[n - 1] for n in body[-50:]]
    delimiter = find_delimiter(sample)
    split = splitter_for(delimiter)
    if delimiter != ";" and ";" in text:  # MATLAB ends each row of a matrix with a semicolon
        all_lines = [line.rstrip().removesuffix(";") for line in all_lines]

    first = next((k for k, n in enumerate(body) if _is_data(split(all_lines[n - 1]))), None)
    if first is None:
        raise InputError(
            f"{path} has no rows of numbers; its last row is '{sample[-1][:60]}'. "
            "Give a table of numbers, with commas, semicolons, tabs or spaces between them."
        )
    while first and _is_damaged_data([split(all_lines[n - 1]) for n in body[max(first - 2, 0) : first + 1]]):
        first -= 1
    body = body[first:]
    rows = [all_lines[n - 1] for n in body]
    width = Counter(len(split(row)) for row in rows[:50]).most_common(1)[0][0]
    try:
        headings = _find_headings(path, [(n, all_lines[n - 1]) for n in lines[:200] if n < body[0]], delimiter, width)
    except InputError:
        if not any_header:
            raise
        headings = ()
    if not headings and len(rows) > 1 and split(rows[0]) == [str(j) for j in range(max(width, 3))]:
        rows, body = rows[1:], body[1:]  # drop pandas' default header, which is 0, 1, 2 and so on
    values, bad_cells = _parse_numbers(path, rows, body, delimiter, max(width, len(headings)))

    if bad_cells:
        _refuse_sections(path, values, bad_cells, body)

    labels = [bad_cells.get((i, 0), "") for i in range(min(len(rows), _MAX_SIGNAL_ROWS))]
    if not headings and len(rows) <= _MAX_SIGNAL_ROWS and all(labels):  # each row is a signal, after its name
        shifted = {(i, j - 1): cell for (i, j), cell in bad_cells.items() if j}
        return Table(path, values[:, 1:].T, tuple(map(parse_heading, labels)), body, True, shifted)
    return _with_dates(Table(path, values, headings, body, False, bad_cells))


def _with_dates(table: Table) -> Table:
    """Convert each column of dates or times of day to seconds. This changes `table.values` in place."""
    rows = range(len(table.values))
    dates = []
    for j in range(table.width):
        if not table.text(0, j):
            continue
        dated_rows = [i for i in rows if is_date(table.text(i, j))] if is_date(table.text(0, j)) else []
        seconds = dates_to_seconds([table.text(i, j) for i in dated_rows])
        if seconds is not None:
            table.values[:, j] = np.nan
            table.values[dated_rows, j] = seconds
            dates.append(j)
    headings = tuple(heading._replace(unit="s") if j in dates else heading for j, heading in enumerate(table.headings))
    return replace(table, headings=headings, dates=tuple(dates))


def _refuse_sections(path: Path, values: Array, bad_cells: dict[tuple[int, int], str], lines: list[int]) -> None:
    """Raise `InputError` if the file appears to hold more than one table.

    The sign of a second table is a row with words and no numbers in the middle of the data.
    """
    for i in np.flatnonzero(np.isnan(values[:-1]).all(axis=1)):
        title, *others = (bad_cells.get((int(i), j), "") for j in range(values.shape[1]))
        has_missing_values = any(others) and all(map(_MISSING.fullmatch, others))
        if re.search(r"[^\W\d]{3}", title) and others and title[0] != "#" and not has_missing_values:
            raise InputError(
                f"{path} has several sections: another begins at row {lines[i]}, with '{title[:40]}'. Only one table "
                "can be read from a file, so save the header and the rows of the motion in a file of their own."
            )


def find_delimiter(sample: list[str]) -> str | None:
    """Return the character that separates the cells in `sample`, which is a list of lines from a text table.

    The result is the first of semicolon, tab, vertical bar and comma that occurs in more than half of the lines.
    If there is no such character, the result is None, which means that white space separates the cells.
    """
    for candidate in ";\t|,":
        if sum(candidate in line.strip().rstrip(";") for line in sample) * 2 > len(sample):
            return candidate
    return None


def splitter_for(delimiter: str | None) -> Splitter:
    """Return a function that splits a line at `delimiter`, or at white space if that is None.

    The function strips each cell of spaces and quotes, and drops empty cells at the line's end.
    """

    def split(line: str) -> list[str]:
        if delimiter is None:
            cells = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)
        elif '"' in line:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.split(delimiter)
        cells = [cell.strip(_PADDING) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells

    return split


def _is_data(cells: list[str]) -> bool:
    """Return whether a row's cells are data, and not a title or a header.

    A row is data if more than half of its non-empty cells are numbers. A row that starts with a number is also data in
    two more cases. One is a row of at most four cells, so that a short row with a bad cell is not taken for a title.
    The other is a row with more than six numbers, which may have the six joints' names beside their values.
    """
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
    count = sum(numeric)
    return bool(numeric) and (2 * count > len(numeric) or (numeric[0] and (len(numeric) <= 4 or count > 6)))


def _is_damaged_data(rows: list[list[str]]) -> bool:
    """Return whether the line just above a table's first clear line of data is also data, and not a header.

    `rows` has two or three consecutive lines, each split into cells. The last is known to be data, and the line before
    it is the one in doubt. Only the columns in which the last line has numbers are examined.

    The doubtful line is data if each examined cell is a number or a missing-value mark, such as `n/a`. It is also data
    if some of those cells are numbers, and the line above it has no numbers and so can be the header.
    """
    *above, row, data = rows
    if len(row) > len(data) or all(is_unit(cell) or cell in ("", "-", "1") for cell in row):
        return False
    cells = [cell for cell, below in zip(row, data, strict=False) if _NUMBER.fullmatch(below)]
    words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
    if cells and all(_MISSING.fullmatch(word) for word in words) and len(row) == len(data):
        return True
    has_header = bool(above) and len(above[0]) == len(data) and not any(map(_NUMBER.fullmatch, above[0]))
    return has_header and len(words) < len(cells)


def _find_headings(
    path: Path, preamble: list[tuple[int, str]], delimiter: str | None, width: int
) -> tuple[Heading, ...]:
    """Return the name and the unit of each column of a text table, or () if the table has no header line.

    `preamble` has a (line number, text) pair for each line above the data, and is searched for the header.
    If a line of units follows the header, it supplies the units that the header does not give.
    `width` is the number of columns in the data.
    """
    units: list[str] = []
    for number, line in reversed(preamble):
        bare = line.lstrip(" #%/")
        cells = splitter_for(delimiter)(bare)
        if len(cells) != width:  # a header of short names, such as "# x y z", may have another delimiter than the data
            resplit = splitter_for(find_delimiter([bare]))(bare)
            if len(resplit) == width and all(len(parse_heading(cell).name) <= 2 for cell in resplit):
                cells = resplit
        if not units and cells and all(is_unit(cell) or cell in ("", "-") for cell in cells):
            units = [normalise_unit(cell) for cell in cells]
            continue
        headings = [parse_heading(cell) for cell in cells]
        prose = bare != line.lstrip() or delimiter is None  # a comment, or words that merely have spaces between
        if prose and not any(_COLUMN_LIKE.search(heading.name) or heading.unit for heading in headings):
            continue
        if len(cells) == width or (len(cells) > width and not prose):
            units += [""] * (len(cells) - len(units))
            return tuple(h._replace(unit=h.unit or unit) for h, unit in zip(headings, units, strict=False))
        if not prose and "" in cells[1:] and cells[0] and len(cells) < width:  # each name heads a group of columns
            return tuple(parse_heading(next(filter(None, cells[j::-1]))) for j in range(width))
        if sum(map(bool, cells)) >= 3 and not prose:
            raise InputError(
                f"{path}, row {number}: the header has {len(cells)} names, but rows have {width} cells. "
                "Correct the header, or give the columns by number with --columns."
            )
    if units:
        raise InputError(
            f"{path} has a row of units, but no row of column names above it. Add the names, or remove that row."
        )
    return ()


def _parse_numbers(
    path: Path, rows: list[str], lines: list[int], delimiter: str | None, width: int
) -> tuple[Array, dict[tuple[int, int], str]]:
    """Parse the lines of text `rows` into an array of numbers with `width` columns.

    Return the array, and a dict with the text of each cell that is not a number, keyed by (row, column). Such a cell is
    NaN in the array. The decimal mark may be a point or a comma, but a file with both raises `InputError`. `lines` has
    each row's line number in the file, for error messages.
    """
    with suppress(ValueError):  # the usual case, at C speed
        values = np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2)
        if values.shape[1] == width:
            return values, {}
    values = np.full((len(rows), width), np.nan)
    bad_cells: dict[tuple[int, int], str] = {}
    split = splitter_for(delimiter)
    decimal_marks: dict[str, str] = {}
    for i, row in enumerate(rows):
        cells = split(row)
        if len(cells) > width:
            raise InputError(
                f"{path}, row {lines[i]}: it has {len(cells)} cells, where other rows have {width}. Correct or remove "
                "that row."
            )
        for j, cell in enumerate(cells + [""] * (width - len(cells))):
            if not _NUMBER.fullmatch(cell):
                bad_cells[i, j] = cell
                continue
            values[i, j] = float(cell.replace(",", "."))
            for mark in ".,":
                if mark in cell and mark not in decimal_marks:
                    decimal_marks[mark] = f"'{cell}' in row {lines[i]}, column {j + 1}"
    if len(decimal_marks) > 1:
        raise InputError(
            f"{path} has both {decimal_marks['.']} and {decimal_marks[',']}. "
            "Use one decimal mark, and no thousands separator."
        )
    return values, bad_cells
