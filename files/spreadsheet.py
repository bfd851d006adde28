"""Reading an Excel workbook as a table."""

import warnings
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from ..common.errors import InputError
from .table import Table, parse_table
from .text import check_expansion, check_readable


def read_spreadsheet(path: Path, any_header: bool = False, prepare: Callable[[str], str] = str) -> Table:
    """Read the first sheet of an Excel workbook that has numbers in it.

    A formula gives the value that Excel last saved for it. Each other sheet with numbers gets a note in the table.

    Args:
        path: The workbook.
        any_header: Whether to ignore a header that does not match the columns, instead of refusing it.
        prepare: A function that may change the sheet's tab-separated text before it is parsed.
    """
    import openpyxl

    check_readable(path)
    with suppress(BadZipFile), ZipFile(path) as archive:
        check_expansion(path, sum(member.file_size for member in archive.infolist()))
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # openpyxl warns about styles, which do not matter here
            closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book,
        ):
            sheets = [sheet for sheet in book.worksheets if any(map(_has_number, _rows(sheet)))]
            text = "\n".join("\t".join(map(_cell_text, row)) for sheet in sheets[:1] for row in _rows(sheet))
    except Exception as error:  # zipfile, the XML parser and openpyxl each raise their own exception types
        raise InputError(f"{path} cannot be read as an Excel workbook: {error}") from None
    notes = [
        (f"Read the sheet '{sheets[0].title}', and not '{other.title}'. Only the first sheet that has numbers is read.")
        for other in sheets[1:]
    ]
    return replace(parse_table(path, prepare(text), any_header), notes=tuple(notes))


def _rows(sheet: Any) -> Any:
    """Return an iterator over the rows of an openpyxl sheet, each as a tuple of values."""
    sheet.reset_dimensions()  # some programs store the wrong dimensions
    return sheet.iter_rows(values_only=True)


def _has_number(row: tuple[Any, ...]) -> bool:
    """Return whether any cell of a row is a number, even one that is stored as text."""
    return any(
        isinstance(value, int | float) or _cell_text(value).lstrip("-").replace(".", "").isdigit() for value in row
    )


def _cell_text(value: Any) -> str:
    """Return a cell's value as text with no tab, newline or semicolon, which would be taken for a delimiter."""
    return "" if value is None else " ".join(str(value).replace(";", ",").split())
