"""--help, grouped by what the user is doing, with the main job first. It is plain text, so that it appears at once."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

GROUPS = {
    "Track a path, and look at it": ("run", "compare", "view", "drive", "replay", "report", "export"),
    "Judge and tune a controller": ("response", "tune", "trial"),
    "Drive a real arm, or stand in for one": ("check", "serve", "physics", "place"),
    "Model your own arm": ("excite", "identify", "validate", "calibrate", "force", "inertia"),
    "Study the mechanism, with no simulation": ("plan", "torques", "workspace", "fk", "ik", "sensitivity"),
}
# Under each heading go the options that are named, and those that are declared in the classes that are named.
_OPTIONS = {
    "The result": "Destination Reported as_json",
    "Watching": "gui stay speed video endoscope Browser",
    "What counts as robust": "Constraints",
    "The family of plants": "Family",
    "The search": "Size Trials penalty",
    "The motion": "Motion Series",
    "Touching and pushing": "Surroundings",
    "The simulated arm's flaws": "Flaws Calibrations",
    "The tool, the servo and the mounting": "Tool",
    "A real arm": "joint Link Hardware",
    "Reading a file of data": "DataFile",
}
_HEADING = {name: heading for heading, names in _OPTIONS.items() for name in names.split()}
_FEW = 12


def _write(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    for heading in filter(sections.get, sections):
        with formatter.section(heading):
            formatter.write_dl(sections[heading])


class Commands(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        rows = {name: (f"{name:11}", command.short_help or "") for name, command in self.commands.items()}
        _write(formatter, {heading: [rows[name] for name in names] for heading, names in GROUPS.items()})


class Command(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in ("Arguments", "Options", *_OPTIONS)}
        owners = getattr(self.callback, "owners", {})
        for param in self.get_params(ctx):
            heading = _HEADING.get(owners.get(param.name, param.name)) if len(self.params) > _FEW else None
            if row := param.get_help_record(ctx):
                sections["Arguments" if param.param_type_name == "argument" else heading or "Options"].append(row)
        _write(formatter, sections)
