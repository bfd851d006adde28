"""The `psmlab` command line, with a small file for each subcommand.

The docstring of a file's `main` is that command's --help. The commands import the library inside their functions, so
that --help appears quickly.
"""

import gc
import sys
from collections.abc import Sequence
from copy import copy
from importlib import import_module
from typing import Annotated, Any

import typer

from ..common.version import VERSION, commit
from .help import GROUPS, Command, Commands
from .wrapper import as_command

COMMANDS = tuple(name for names in GROUPS.values() for name in names)
"""The names of all subcommands, each of which is also the name of its module."""
_NUMERIC_COMMANDS = ("fk", "ik", "sensitivity")
"""The commands whose arguments are numbers, which may start with a minus sign without being options."""
_COMMANDS_WITH_REPORTS = (
    *("run", "compare", "drive", "report", "response", "tune", "trial"),
    *("identify", "validate", "calibrate", "force", "plan", "torques", "workspace"),
)
"""The commands that write an HTML report, and so have the option --plots."""


class _App(typer.Typer):
    """A Typer application that starts faster, by building only the subcommand that is called."""

    def __call__(self, args: Sequence[str] | None = None, *more: Any, **settings: Any) -> Any:
        """Run the `psmlab` command line on `args`, which are by default the arguments of this process.

        If the first argument names a subcommand, only that subcommand is built, which saves start-up time.
        """
        first = list(sys.argv[1:] if args is None else args)[:1]
        narrowed = copy(self)
        named = [command for command in self.registered_commands if [command.name] == first]
        narrowed.registered_commands = named or self.registered_commands
        return typer.Typer.__call__(narrowed, args, *more, **settings)


def _print_version(wanted: bool) -> None:
    """Handle --version: if `wanted` is true, print psmlab's version and any known git commit, and exit."""
    if wanted:
        print(f"psmlab {VERSION} (commit {commit()})" if commit() else f"psmlab {VERSION}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_print_version, is_eager=True, help="Print psmlab's version, and exit.")


def _top_level_options(version: Annotated[bool, _VERSION] = False) -> None:
    """Declare the options that come before a subcommand."""


app = _App(
    help="A testbed for the dVRK's Patient Side Manipulator (PSM).\n\nExample: psmlab run circle --controller ik",
    cls=Commands,
    callback=_top_level_options,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for _name in COMMANDS:
    _main = import_module(f".{_name}", __name__).main
    _settings = {"ignore_unknown_options": _name in _NUMERIC_COMMANDS}
    _register = app.command(_name, cls=Command, context_settings=_settings, short_help=_main.__doc__.split("\n")[0])
    _register(as_command(_main, writes_report=_name in _COMMANDS_WITH_REPORTS))


def main() -> None:
    """Run the `psmlab` command with the arguments of this process."""
    # Numba and matplotlib make a million objects that live until exit. Garbage collection would spend a second on them.
    gc.set_threshold(200_000)
    try:
        app(prog_name="psmlab")
    finally:
        gc.freeze()
