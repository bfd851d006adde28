"""The `psmlab` command line, with a small file for each subcommand.

The docstring of a file's `main` is that command's --help. The commands import the library inside their functions, so
that --help appears quickly.
"""

import gc
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from ..common.parallel.standby import forking_allowed
from ..common.version import VERSION, commit
from .help import GROUPS, Command, Commands
from .wrapper import as_command

COMMANDS = tuple(name for names in GROUPS.values() for name in names)
"""The names of all subcommands, each of which is also the name of its module."""
_NUMERIC_COMMANDS = ("fk", "ik", "sensitivity")
"""The commands whose arguments are numbers, which may start with a minus sign without being options."""
_COMMANDS_WITH_REPORTS = (
    *("run", "compare", "drive", "teleop", "report", "response", "tune", "trial"),
    *("identify", "validate", "calibrate", "gravity", "force", "plan", "ports", "torques", "workspace"),
)
"""The commands that write an HTML report, and so have the option --plots."""


def _print_version(wanted: bool) -> None:
    """Handle --version: if `wanted` is true, print psmlab's version and any known git commit, and exit."""
    if wanted:
        print(f"psmlab {VERSION} (commit {commit()})" if commit() else f"psmlab {VERSION}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_print_version, is_eager=True, help="Print psmlab's version, and exit.")


def _top_level_options(version: Annotated[bool, _VERSION] = False) -> None:
    """Declare the options that come before a subcommand."""


def _make_app(commands: Sequence[str]) -> typer.Typer:
    """Import the named subcommands, and return the Typer application that has them."""
    app = typer.Typer(
        help="A testbed for the dVRK's Patient Side Manipulator (PSM).\n\nExample: psmlab run circle --controller ik",
        cls=Commands,
        callback=_top_level_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
    )
    for name in commands:
        body = import_module(f".{name}", __name__).main
        settings = {"ignore_unknown_options": name in _NUMERIC_COMMANDS}
        register = app.command(name, cls=Command, context_settings=settings, short_help=body.__doc__.split("\n")[0])
        register(as_command(body, writes_report=name in _COMMANDS_WITH_REPORTS))
    return app


def app_for(arguments: Sequence[str]) -> typer.Typer:
    """Return the application that handles these command-line `arguments`.

    If the first of them names a subcommand, the application has that one alone, which saves start-up time.
    """
    return _make_app(arguments[:1] if arguments and arguments[0] in COMMANDS else COMMANDS)


def __getattr__(name: str) -> typer.Typer:
    """Provide `app`, the application with all the subcommands, without building it on every import."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = app = _make_app(COMMANDS)
    return app


def main() -> None:
    """Run the `psmlab` command with the arguments of this process."""
    # Numba and matplotlib make a million objects that live until exit. Garbage collection would spend a second on them.
    gc.set_threshold(200_000)
    try:
        with forking_allowed():
            app_for(sys.argv[1:])(prog_name="psmlab")
    finally:
        gc.freeze()
