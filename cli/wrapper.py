"""The wrapper that gives every subcommand its option groups, --json, and errors as messages with exit codes."""

import dataclasses
import inspect
import json
import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from ..common.errors import InputError, PsmlabError, RunWarning
from ..files.claims import claims
from .output import Result, print_message, print_result

_JSON = inspect.Parameter(
    "as_json",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[
        bool, typer.Option("--json", help="Print the result as one JSON object, and nothing else on standard output.")
    ],
)
_PLOTS = inspect.Parameter(
    "plots",
    inspect.Parameter.KEYWORD_ONLY,
    default=None,
    annotation=Annotated[
        Path | None,
        typer.Option(
            help="Also save each plot of the report as a PDF or SVG file. With figures/circle.pdf, the files are named "
            "figures/circle-1-TITLE.pdf, figures/circle-2-TITLE.pdf and so on."
        ),
    ],
)


def as_command(main: Callable[..., Result], writes_report: bool = False) -> Callable[..., None]:
    """Wrap a subcommand's `main` as a Typer command that prints its result and exits with its exit code.

    A parameter whose type is a dataclass is an option group: each field becomes an option, and `main` gets an instance.
    That way, options that several commands share are declared once. If `writes_report` is true, the command also gets
    the option --plots.
    """
    groups = {}
    parameters: list[inspect.Parameter] = []
    for parameter in inspect.signature(main).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[parameter.name] = parameter.annotation
            parameters.extend(inspect.signature(parameter.annotation).parameters.values())
        else:
            parameters.append(parameter)

    def command(as_json: bool, plots: Path | None = None, **values: Any) -> None:
        work: Callable[..., Result] = main
        if plots:
            work = partial(_with_saved_plots, main, plots, values["force"], values.get("no_report", False))
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
        with _stdout_to_stderr() if as_json else nullcontext():
            result = _run_reporting_errors(lambda: work(**values))
        if as_json:
            from ..files.json_out import to_json_value

            print(json.dumps(to_json_value({"status": "ok", **result.data}), allow_nan=False))
        elif "error" not in result.data:
            print_result(result)
        raise typer.Exit(result.exit_code)

    if writes_report:
        parameters.append(_PLOTS)
    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (*parameters, _JSON)]
    command.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    command.__doc__ = main.__doc__
    classes = [owner for group in groups.values() for owner in group.__mro__]
    # The class that declares each grouped option decides the option's heading in --help.
    vars(command)["owners"] = {name: owner for owner in classes for name in inspect.get_annotations(owner)}
    return command


def _with_saved_plots(
    main: Callable[..., Result], plots: Path, force: bool, no_report: bool, /, **values: Any
) -> Result:
    """Call a subcommand's `main` with `values`, save the plots of its report, and add their paths to its result.

    `plots`, `force` and `no_report` are the values of the options --plots, --force and --no-report.
    """
    from ..analysis.reports.saved_plots import saving_plots

    if no_report:
        raise InputError(
            "--plots saves the plots of the report, so it cannot be used with --no-report. Drop one of them."
        )
    with saving_plots(plots, force) as saved:
        result = main(**values)
    lines = [f"Plot: {path}" for path in saved] or ["No plots were saved, because this command drew none."]
    return dataclasses.replace(result, data=result.data | {"plots": saved}, lines=[*result.lines, *lines])


def _run_reporting_errors(work: Callable[[], Result]) -> Result:
    """Call `work`, which is the body of a subcommand, and return its `Result`.

    A `PsmlabError`, a lack of memory, Ctrl-C and SIGTERM are all caught. The reason is then printed on standard error,
    and the returned `Result` holds the message and a nonzero exit code.
    """
    from ..common.jit import on_first_compile

    signals: list[str] = []
    try:
        with (
            _sigterm_as_ctrl_c(signals),
            _progress_on_stderr(),
            on_first_compile(
                lambda: print_message("Compiling numerical code on its first use. It is kept for later commands.")
            ),
            warnings.catch_warnings(action="ignore", category=RunWarning),  # each command reports an early end itself
            claims(),
        ):
            return work()
    except MemoryError:
        failure = PsmlabError(
            "There is not enough memory for this command. Use a shorter motion or a lower --control-rate."
        )
    except KeyboardInterrupt as interruption:
        failure = PsmlabError(f"Interrupted by {'SIGTERM' if signals else 'Ctrl-C'}. {interruption}".strip())
    except PsmlabError as error:
        failure = error
    print_message(f"Error: {failure}")
    status = "refused" if failure.exit_code == 2 else "failed"
    return Result({"status": status, "error": str(failure)}, exit_code=failure.exit_code)


@contextmanager
def _sigterm_as_ctrl_c(received: list[str]) -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C inside a `with` block, so that it raises `KeyboardInterrupt`.

    Batch systems and the `timeout` command send that signal. "SIGTERM" is appended to the list `received`, so that the
    caller can tell which of the two happened.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def interrupt(*_: object) -> None:
        received.append("SIGTERM")
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def _progress_on_stderr() -> Iterator[None]:
    """Print the messages of the "psmlab" logger on standard error while a `with` block runs.

    The messages tell the user of slow steps that psmlab starts by itself, such as splitting a mesh into convex pieces.
    """
    logger = logging.getLogger("psmlab")
    handler = logging.StreamHandler(sys.stderr)
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Redirect standard output to standard error while a `with` block runs.

    With --json, standard output must hold nothing but one JSON object. This keeps out anything that C libraries, worker
    processes or a user's code print.
    """
    sys.stdout.flush()
    original_stdout = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(original_stdout, 1)
        os.close(original_stdout)
