"""What the commands print: results on standard output, everything else on standard error."""

import shlex
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from ..common.text import short

_NOT_REPEATED = ("--force", "--yes", "--gui", "--web", "--stay", "--endoscope")
_NOT_REPEATED_WITH_VALUE = ("--out", "--video", "--speed", "--listen")


@dataclass(frozen=True)
class Result:
    data: dict[str, Any]
    """What --json prints. Without it, any `report` is named last."""
    lines: Sequence[str] = ()
    table: Sequence[Sequence[object]] = ()
    """Printed above the lines. Its first row is the header."""
    exit_code: int = 0
    more_tables: Sequence[Sequence[Sequence[object]]] = ()


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def show(result: Result) -> None:
    for rows in filter(None, (result.table, *result.more_tables)):
        from rich import box
        from rich.console import Console
        from rich.table import Table

        table = Table(*map(short, rows[0]), box=box.SIMPLE_HEAD, pad_edge=False)
        for column in table.columns:
            column.overflow = "fold"
        for row in rows[1:]:
            table.add_row(*map(short, row))
        Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200).print(table)
    for line in filter(None, result.lines):
        print(line)
    if report := result.data.get("report"):
        print(f"Report: {report}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[..., None]]:
    """Yields `update(share, text="")`. It draws only when called, so that no thread competes with a control loop."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    bar = Progress(*columns, console=Console(stderr=True), auto_refresh=False, redirect_stdout=False)
    task, due, said = bar.add_task(label, total=1.0), 0.0, ""

    def update(share: float, text: str = "") -> None:
        nonlocal due, said
        bar.update(task, completed=share, description=f"{label} {text}".strip())
        if time.monotonic() >= due or text != said:
            bar.start()  # not before, so that it stays clear of a question to the user
            bar.refresh()
            due = time.monotonic() + 0.25
            if text != said and not bar.console.is_terminal:
                say(f"{label} {text}")
            said = text

    try:
        yield update
    finally:
        with suppress(OSError):  # the terminal is gone, and a log may be waiting to be saved
            bar.stop()


def this_command() -> str:
    """The command line as typed, less what would stop it from being run again, or would wait for a user."""
    words, skip = [], False
    for word in sys.argv[1:]:
        if not (skip or word in _NOT_REPEATED or word.partition("=")[0] in _NOT_REPEATED_WITH_VALUE):
            words.append(word)
        skip = not skip and word in _NOT_REPEATED_WITH_VALUE
    return shlex.join(["psmlab", *words])
