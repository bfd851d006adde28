"""Tables of numbers as MATLAB, Excel, NumPy and people save them."""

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
from .dates import is_date, seconds_of
from .text import read_text
from .units import Heading, is_unit, parse_heading, spell_unit

_PADDING = " \t\u00a0\u202f\u200b\ufeff\"'"
COMMENT = re.compile(r"#(?!DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|#+[,;\t])|%|//")  # but not a spreadsheet's errors
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.IGNORECASE | re.ASCII)
_MISSING = re.compile(r"|n\.?/?a\.?|null|none|nil|missing|-+|\?+|#[A-Z/0]+[!?]?", re.IGNORECASE)
_COLUMN_LIKE = re.compile(r"^.{0,2}$|yaw|^field_")
_MOST_SIGNALS = 40

Splitter = Callable[[str], list[str]]


@dataclass(frozen=True)
class Table:
    """One sample a row. A cell that is no number is NaN, and an error only once its column is asked for."""

    path: Path
    values: Array
    headings: tuple[Heading, ...] = ()
    lines: Sequence[int] = ()
    """The line of the file that each row (or each column, if `transposed`) came from."""
    transposed: bool = False
    bad_cells: dict[tuple[int, int], str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    dates: tuple[int, ...] = ()
    """The columns that held dates, and now hold seconds."""

    @property
    def width(self) -> int:
        return int(self.values.shape[1])

    def column(self, j: int, gaps: bool = False) -> Array:
        """With `gaps`, a cell may be empty or NaN."""
        values = self.values[:, j]
        for i in np.flatnonzero(~np.isfinite(values)).tolist():
            text = self.bad_cells.get((j, i) if self.transposed else (i, j), str(values[i]))
            if gaps and text.lower() in ("", "nan", "n/a", "#n/a"):
                continue
            problem = f"'{text[:40]}' is not a finite number" if text else "the cell is empty"
            raise InputError(f"{self.where(int(i), j)}: {problem}.")
        return values

    def text(self, i: int, j: int) -> str:
        """Of a cell that is no number; otherwise empty."""
        return self.bad_cells.get((j, i) if self.transposed else (i, j), "")

    def with_rows(self, kept: NDArray[np.intp]) -> "Table":
        if self.transposed or len(kept) == len(self.values):
            return replace(self, values=self.values[kept])
        new = {int(old): k for k, old in enumerate(kept)}
        cells = {(new[i], j): cell for (i, j), cell in self.bad_cells.items() if i in new}
        lines = np.asarray(self.lines if len(self.lines) else range(1, len(self.values) + 1))[kept].tolist()
        return replace(self, values=self.values[kept], lines=lines, bad_cells=cells)

    def where(self, i: int, j: int) -> str:
        """Sample i of signal j, as the row and column that the user sees in the file."""
        row, column = (j, i + bool(self.headings)) if self.transposed else (i, j)
        name = f" ({self.headings[j].text})" if self.headings else ""
        return f"{self.path}, row {self.lines[row] if len(self.lines) else row + 1}, column {column + 1}{name}"

    def upright(self, widths: Sequence[int]) -> "Table":
        """This table with one sample a row, where only its other dimension is among `widths`."""
        if self.headings or self.width in widths or len(self.values) not in widths:
            return self
        return replace(self, values=self.values.T, transposed=True)


def read_table(path: Path, any_header: bool = False) -> Table:
    """`parse_table`, for the text of a file."""
    return parse_table(path, read_text(path), any_header)


def parse_table(path: Path, text: str, any_header: bool = False) -> Table:
    """With `any_header`, one that does not match the columns is passed over."""
    text = text.replace("\u2212", "-")
    check_samples(text.count("\n") - 100, str(path))
    all_lines = text.split("\n")
    lines = [n for n, line in enumerate(all_lines, 1) if line.strip(_PADDING + ",;|")]
    body = [n for n in lines if not COMMENT.match(all_lines[n - 1].lstrip(_PADDING))]
    if not body:
        raise InputError(f"{path} has no rows of numbers.")
    sample = [all_lines[n - 1] for n in body[-50:]]
    delimiter = find_delimiter(sample)
    split = splitter_for(delimiter)
    if delimiter != ";" and ";" in text:  # as MATLAB ends the rows of a matrix
        all_lines = [line.rstrip().removesuffix(";") for line in all_lines]

    first = next((k for k, n in enumerate(body) if _is_data(split(all_lines[n - 1]))), None)
    if first is None:
        raise InputError(f"{path} has no rows of numbers; its last row is '{sample[-1][:60]}'.")
    while first and _is_damaged_data([split(all_lines[n - 1]) for n in body[max(first - 2, 0) : first + 1]]):
        first -= 1
    body = body[first:]
    rows = [all_lines[n - 1] for n in body]
    width = Counter(len(split(row)) for row in rows[:50]).most_common(1)[0][0]
    try:
        headings = _headings(path, [(n, all_lines[n - 1]) for n in lines[:200] if n < body[0]], delimiter, width)
    except InputError:
        if not any_header:
            raise
        headings = ()
    if not headings and len(rows) > 1 and split(rows[0]) == [str(j) for j in range(max(width, 3))]:
        rows, body = rows[1:], body[1:]  # pandas' default header
    values, bad_cells = _numbers(path, rows, body, delimiter, max(width, len(headings)))

    if bad_cells:
        _refuse_sections(path, values, bad_cells, body)

    labels = [bad_cells.get((i, 0), "") for i in range(min(len(rows), _MOST_SIGNALS))]
    if not headings and len(rows) <= _MOST_SIGNALS and all(labels):  # a signal a row, each behind its name
        shifted = {(i, j - 1): cell for (i, j), cell in bad_cells.items() if j}
        return Table(path, values[:, 1:].T, tuple(map(parse_heading, labels)), body, True, shifted)
    return _with_dates(Table(path, values, headings, body, False, bad_cells))


def _with_dates(table: Table) -> Table:
    rows, dates = range(len(table.values)), []
    for j in filter(lambda j: table.text(0, j), range(table.width)):
        good = [i for i in rows if is_date(table.text(i, j))] if is_date(table.text(0, j)) else []
        if (seconds := seconds_of([table.text(i, j) for i in good])) is not None:
            table.values[:, j], table.values[good, j] = np.nan, seconds
            dates.append(j)
    headings = tuple(heading._replace(unit="s") if j in dates else heading for j, heading in enumerate(table.headings))
    return replace(table, headings=headings, dates=tuple(dates))


def _refuse_sections(path: Path, values: Array, bad_cells: dict[tuple[int, int], str], lines: list[int]) -> None:
    """A row of words alone, with more numbers after it."""
    for i in np.flatnonzero(np.isnan(values[:-1]).all(axis=1)):
        title, *others = (bad_cells.get((int(i), j), "") for j in range(values.shape[1]))
        has_missing_values = any(others) and all(map(_MISSING.fullmatch, others))
        if re.search(r"[^\W\d]{3}", title) and others and title[0] != "#" and not has_missing_values:
            raise InputError(
                f"{path} has several sections: another begins at row {lines[i]}, with '{title[:40]}'. "
                "Keep the header and the rows of the path alone, in a file of their own."
            )


def find_delimiter(sample: list[str]) -> str | None:
    """None stands for any white space."""
    for candidate in ";\t|,":
        if sum(candidate in line.strip().rstrip(";") for line in sample) * 2 > len(sample):
            return candidate
    return None


def splitter_for(delimiter: str | None) -> Splitter:
    """A function that gives the cells of a line."""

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
    """Mostly numbers, or starting with one: a first row with a bad cell must not pass for a title.

    A row with six joints may have as many words as numbers, if it has the joints' names too.
    """
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells if cell]
    count = sum(numeric)
    return bool(numeric) and (2 * count > len(numeric) or (numeric[0] and (len(numeric) <= 4 or count > 6)))


def _is_damaged_data(rows: list[list[str]]) -> bool:
    """Whether the last row but one is data with bad cells, and no header. The last row is data.

    It is if it has marks for missing values where the data have numbers; or some numbers, under a row that has none.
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


def _headings(path: Path, preamble: list[tuple[int, str]], delimiter: str | None, width: int) -> tuple[Heading, ...]:
    """The header among the lines above the numbers, with the row of units under it if there is one."""
    units: list[str] = []
    for number, line in reversed(preamble):
        bare = line.lstrip(" #%/")
        cells = splitter_for(delimiter)(bare)
        if len(cells) != width and len(loose := splitter_for(find_delimiter([bare]))(bare)) == width:
            cells = loose if all(len(parse_heading(cell).name) <= 2 for cell in loose) else cells  # "# x y z"
        if not units and cells and all(is_unit(cell) or cell in ("", "-") for cell in cells):
            units = [spell_unit(cell) for cell in cells]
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
                "Mend it, or give the columns by number with --columns."
            )
    if units:
        raise InputError(f"{path} has a row of units, but no row of column names above it.")
    return ()


def _numbers(
    path: Path, rows: list[str], lines: list[int], delimiter: str | None, width: int
) -> tuple[Array, dict[tuple[int, int], str]]:
    with suppress(ValueError):  # the usual case, at C speed
        values = np.loadtxt(rows, delimiter=delimiter, comments=None, ndmin=2)
        if values.shape[1] == width:
            return values, {}
    values, bad_cells, split = np.full((len(rows), width), np.nan), {}, splitter_for(delimiter)
    marks: dict[str, str] = {}
    for i, row in enumerate(rows):
        cells = split(row)
        if len(cells) > width:
            raise InputError(f"{path}, row {lines[i]}: it has {len(cells)} cells, where other rows have {width}.")
        for j, cell in enumerate(cells + [""] * (width - len(cells))):
            if not _NUMBER.fullmatch(cell):
                bad_cells[i, j] = cell
                continue
            values[i, j] = float(cell.replace(",", "."))
            for mark in ".,":
                if mark in cell and mark not in marks:
                    marks[mark] = f"'{cell}' in row {lines[i]}, column {j + 1}"
    if len(marks) > 1:
        raise InputError(
            f"{path} has both {marks['.']} and {marks[',']}. Use one decimal mark, and no thousands separator."
        )
    return values, bad_cells
