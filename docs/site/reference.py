"""The pages of the two references: one for each command, and one for each public module."""

import inspect
from importlib import import_module
from pathlib import Path

import typer

from psmlab.cli import app
from psmlab.cli.help import GROUPS

_TOOLBOX = sorted(path.stem for path in Path(__file__).parents[2].glob("models/toolbox/[a-z]*.py"))
PUBLIC = [
    f"psmlab.{name}"
    for name in (
        *("sim", "sim.loop", "controllers", "scenarios", "teleoperation"),
        *("models", "models.maths.spatial", "tuning", "identification", "calibration", "recordings"),
        *("analysis", "analysis.stability.response", "analysis.export", "analysis.reports.plots"),
        *("views", "hardware", "hardware.transports", "envs", "common.errors"),
        *(f"models.toolbox.{name}" for name in _TOOLBOX),
    )
]
"""The public modules. What they export, or else define without a leading underscore, is public."""

_RANKED_LOW = "---\nsearch: {boost: 0.5}\n---\n"
"""The front matter that puts a page after those of the manual in the results of a search."""
_PYTHON_OVERVIEW = """# Python reference

These modules are public, and a program that uses them keeps working in later releases. Start with
[`run`][psmlab.sim.run], [`Controller`][psmlab.controllers.Controller] and [`Arm`][psmlab.models.Arm].

Units are SI unless a name or a description says otherwise. A joint vector has seven entries. A PSM's are yaw, pitch,
insertion, roll, wrist pitch, wrist yaw and jaw. A pose is a 4x4 matrix. `Array` is a NumPy array of floats.
[The model](../model.md) defines the frames.

| Module | What it has |
|---|---|
"""
_COMMAND_OVERVIEW = """# Command reference

Each page has the same text as `psmlab COMMAND --help`. The exit code is 0 when a command is done, 1 when it failed or
was stopped for safety, and 2 for bad input. `psmlab --version` prints the version.
"""


def python_pages():
    """Return the title and the Markdown of each page of the Python reference, by its path."""
    pages, rows = {}, []
    for name in PUBLIC:
        summary = inspect.getdoc(import_module(name)).splitlines()[0]
        rows.append(f"| [`{name}`]({name}.md) | {summary} |")
        pages[f"python/{name}.md"] = name.removeprefix("psmlab."), f"{_RANKED_LOW}# {name}\n\n::: {name}\n"
    return {"python/index.md": ("Overview", _PYTHON_OVERVIEW + "\n".join(rows)), **pages}


def command_pages():
    """Return the title and the Markdown of each page of the command reference, by its path."""
    commands = typer.main.get_command(app).commands
    pages, overview = {}, [_COMMAND_OVERVIEW]
    for heading, names in GROUPS.items():
        overview += ["", f"## {heading}", "", "| Command | What it does |", "|---|---|"]
        for name in names:
            overview.append(f"| [`{name}`]({name}.md) | {commands[name].short_help} |")
            pages[f"commands/{name}.md"] = name, _command_page(name, commands[name])
    return {"commands/index.md": ("Overview", "\n".join(overview)), **pages}


def _command_page(name, command):
    """Return the Markdown of one command's help."""
    context = command.make_context(f"psmlab {name}", [], resilient_parsing=True)
    description, _, example = inspect.cleandoc(command.help).partition("Example: ")
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    lines = [f"# psmlab {name}", _as_text(description), f"```text\n{usage}\n```"]
    if example:
        lines += ["For example:", f"```sh\n{example}\n```"]
    for heading, options in command.option_sections(context).items():
        if options:
            lines.append(f"## {heading}")
            lines += [f"`{option}`\n: {_as_text(text)}" for option, text in options]
    return "\n\n".join(lines)


def _as_text(text):
    """Escape the characters of a help text that Markdown would take for markup."""
    return text.replace("<", "&lt;").replace("[", r"\[").replace("*", r"\*")
