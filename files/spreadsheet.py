"""An Excel workbook's first sheet with numbers in it, as a table."""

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
    """A formula gives the value that Excel last saved for it. `prepare` may change the sheet's tab-separated text."""
    import openpyxl

    check_readable(path)
    with suppress(BadZipFile), ZipFile(path) as archive:
        check_expansion(path, sum(member.file_size for member in archive.infolist()))
    try:
        with (
            warnings.catch_warnings(action="ignore"),  # about styles
            closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book,
        ):
            sheets = [sheet for sheet in book.worksheets if any(map(_has_number, _rows(sheet)))]
            text = "\n".join("\t".join(map(_cell, row)) for sheet in sheets[:1] for row in _rows(sheet))
    except Exception as error:  # the zip, its XML and openpyxl each have their own
        raise InputError(f"{path} cannot be read as an Excel workbook: {error}") from None
    notes = [f"Read the sheet '{sheets[0].title}', and not '{other.title}'." for other in sheets[1:]]
    return replace(parse_table(path, prepare(text), any_header), notes=tuple(notes))


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # some programs write them wrongly
    return sheet.iter_rows(values_only=True)


def _has_number(row: tuple[Any, ...]) -> bool:
    return any(isinstance(value, int | float) or _cell(value).lstrip("-").replace(".", "").isdigit() for value in row)


def _cell(value: Any) -> str:
    return "" if value is None else " ".join(str(value).replace(";", ",").split())
