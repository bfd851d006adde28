"""What every subcommand gets: groups of options, --json, and errors as messages with exit codes."""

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
from typing import Annotated, Any

import typer

from ..common.errors import PsmlabError, RunWarning
from ..files.claims import claims
from .output import Result, say, show

_JSON = inspect.Parameter(
    "as_json",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")],
)


def as_command(main: Callable[..., Result]) -> Callable[..., None]:
    """A parameter whose type is a dataclass becomes that dataclass's options, so that they are declared once."""
    groups, parameters = {}, list[inspect.Parameter]()
    for parameter in inspect.signature(main).parameters.values():
        if dataclasses.is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[parameter.name] = parameter.annotation
            parameters.extend(inspect.signature(parameter.annotation).parameters.values())
        else:
            parameters.append(parameter)

    def command(as_json: bool, **values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
        with _stdout_to_stderr() if as_json else nullcontext():
            result = _guarded(lambda: main(**values))
        if as_json:
            from ..files.json_out import plain

            print(json.dumps(plain({"status": "ok", **result.data}), allow_nan=False))
        elif "error" not in result.data:
            show(result)
        raise typer.Exit(result.exit_code)

    keywords = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (*parameters, _JSON)]
    command.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in keywords}
    command.__doc__ = main.__doc__
    classes = [owner for group in groups.values() for owner in group.__mro__]
    vars(command)["owners"] = {name: owner.__name__ for owner in classes for name in inspect.get_annotations(owner)}
    return command


def _guarded(work: Callable[[], Result]) -> Result:
    from ..common.jit import on_first_compile

    signals: list[str] = []
    try:
        with (
            _sigterm_as_ctrl_c(signals),
            _progress_on_stderr(),
            on_first_compile(lambda: say("Compiling code that no earlier command needed. It is kept for later ones.")),
            warnings.catch_warnings(action="ignore", category=RunWarning),  # a command says so itself
            claims(),
        ):
            return work()
    except MemoryError:
        failure = PsmlabError("There is not enough memory for this. Use a shorter motion or a lower --control-rate.")
    except KeyboardInterrupt as interruption:
        failure = PsmlabError(f"Interrupted by {'SIGTERM' if signals else 'Ctrl-C'}. {interruption}".strip())
    except PsmlabError as error:
        failure = error
    say(f"Error: {failure}")
    status = "refused" if failure.exit_code == 2 else "failed"
    return Result({"status": status, "error": str(failure)}, exit_code=failure.exit_code)


@contextmanager
def _sigterm_as_ctrl_c(received: list[str]) -> Iterator[None]:
    """A batch system or `timeout` sends SIGTERM. That then raises `KeyboardInterrupt`, and is noted in `received`."""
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
    """The library logs the progress of slow work that no command asked for by name, such as cutting a mesh."""
    logger, handler = logging.getLogger("psmlab"), logging.StreamHandler(sys.stderr)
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
    """Whatever C libraries, workers and users' controllers print must stay out of the JSON."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
