"""The `psmlab` command: one small file for each subcommand. They import the library late, to keep --help quick."""

import gc
import sys
from collections.abc import Sequence
from copy import copy
from importlib import import_module
from typing import Any

import typer

from .help import GROUPS, Command, Commands
from .wrapper import as_command

COMMANDS = tuple(name for names in GROUPS.values() for name in names)
_TAKE_NUMBERS = ("fk", "ik", "sensitivity")  # whose arguments may start with a minus sign


class _App(typer.Typer):
    def __call__(self, args: Sequence[str] | None = None, *more: Any, **settings: Any) -> Any:
        """Typer would first build the options of every subcommand, and only those of the one that is named count."""
        first, narrowed = list(sys.argv[1:] if args is None else args)[:1], copy(self)
        named = [command for command in self.registered_commands if [command.name] == first]
        narrowed.registered_commands = named or self.registered_commands
        return typer.Typer.__call__(narrowed, args, *more, **settings)


app = _App(
    help="A testbed for the dVRK's Patient Side Manipulator.\n\nExample: psmlab run circle --controller ik",
    cls=Commands,
    callback=lambda: None,  # or Typer would take a lone subcommand for the whole program
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)
for _name in COMMANDS:
    _main = import_module(f".{_name}", __name__).main
    _settings = {"ignore_unknown_options": _name in _TAKE_NUMBERS}
    app.command(_name, cls=Command, context_settings=_settings, short_help=_main.__doc__.split("\n")[0])(
        as_command(_main)
    )


def main() -> None:
    # Numba and matplotlib make a million objects that live to the end. Scanning them costs a second.
    gc.set_threshold(200_000)
    try:
        app(prog_name="psmlab")
    finally:
        gc.freeze()
