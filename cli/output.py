"""The commands' output: results go to standard output, and everything else to standard error."""

import shlex
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ..common.text import format_short

_NOT_REPEATED = (
    "--force",
    "--yes",
    "--allow-overlap",
    "--ignore-base-frames",
    "--gui",
    "--web",
    "--stay",
    "--endoscope",
)
"""The command-line flags, such as --gui and --yes, that are left out of the command that is stored with a result.

The function `this_command` drops them, so that the stored command can be run again unattended.
"""
_NOT_REPEATED_WITH_VALUE = ("--out", "--plots", "--video", "--speed", "--listen", "--meshes")
"""The options with a value that `this_command` drops when it rebuilds the typed command line.

The value is dropped too: both words of `--out results`, for example.
"""


@dataclass(frozen=True)
class Result:
    """The outcome of a command, both as data for --json and as text for a person."""

    data: dict[str, Any]
    """The command's result as a dictionary, which the option --json prints as one JSON object.

    Without --json the dictionary is not printed. Only its "report" entry, if it has one, is then shown: that is the
    path of the HTML report, and it is printed last.
    """
    lines: Sequence[str] = ()
    """The lines of text that the command prints for a person to read. Empty strings are skipped."""
    table: Sequence[Sequence[object]] = ()
    """The rows of a table that the command prints before its text `lines`. The first row is the header."""
    exit_code: int = 0
    """The exit code: 0 for success, 1 for a failure or a safety stop, and 2 for bad input."""
    more_tables: Sequence[Sequence[Sequence[object]]] = ()
    """Any further tables that the command prints after its main one, `Result.table`. Each is a sequence of rows."""


def print_message(text: str) -> None:
    """Print a message for the user on standard error, at once."""
    print(text, file=sys.stderr, flush=True)


def print_result(result: Result) -> None:
    """Print a result for a person on standard output: its tables, its lines, and then the path of any report."""
    for rows in filter(None, (result.table, *result.more_tables)):
        from rich import box
        from rich.console import Console
        from rich.table import Table

        table = Table(*map(format_short, rows[0]), box=box.SIMPLE_HEAD, pad_edge=False)
        for column in table.columns:
            column.overflow = "fold"
        for row in rows[1:]:
            table.add_row(*map(format_short, row))
        Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200).print(table)
    for line in filter(None, result.lines):
        print(line)
    if report := result.data.get("report"):
        print(f"Report: {report}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[..., None]]:
    """Yield a function `update(share, text="")` that shows the fraction done, from 0 to 1, on standard error.

    The bar is drawn only when that function is called, so that no thread competes with a control loop.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False)
    task = bar.add_task(label, total=1.0)
    next_refresh = 0.0
    last_text = ""

    def update(share: float, text: str = "") -> None:
        nonlocal next_refresh, last_text
        bar.update(task, completed=share, description=f"{label} {text}".strip())
        if time.monotonic() >= next_refresh or text != last_text:
            bar.start()  # only on the first update, so that the bar does not draw over a question to the user
            bar.refresh()
            next_refresh = time.monotonic() + 0.25
            if text != last_text and not bar.console.is_terminal:
                print_message(f"{label} {text}")
            last_text = text

    try:
        yield update
    finally:
        with suppress(OSError):  # the terminal is gone, and a log may be waiting to be saved
            bar.stop()


def this_command() -> str:
    """Return the psmlab command line that the user typed, in a form that can be run again unattended.

    The options that open a view, confirm a move, or choose or overwrite an output are dropped. Examples are --gui,
    --yes, --out and --force.
    """
    words = []
    skip = False
    for word in sys.argv[1:]:
        if not (skip or word in _NOT_REPEATED or word.partition("=")[0] in _NOT_REPEATED_WITH_VALUE):
            words.append(word)
        skip = not skip and word in _NOT_REPEATED_WITH_VALUE
    return shlex.join(["psmlab", *words])
