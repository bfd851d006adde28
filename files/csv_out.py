"""Writing CSV files, with no text that a spreadsheet would run as a formula."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from ..common.arrays import Array
from .atomic import atomic_replace


def write_rows(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a header and rows of any values to a CSV file, atomically.

    Text that a spreadsheet would take for a formula gets an apostrophe in front.
    """

    def escape_formula(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    with atomic_replace(path) as draft, draft.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([escape_formula(cell) for cell in row] for row in (header, *rows))


def write_numbers(path: Path, header: Sequence[str], values: Array) -> None:
    """Write a header and an (n, columns) array to a CSV file, atomically, with 12 significant digits."""
    with atomic_replace(path) as draft:
        np.savetxt(draft, values, fmt="%.12g", delimiter=",", header=",".join(header), comments="")
