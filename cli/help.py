"""The layout of --help, which groups commands and options by task. It is plain text, so that it appears at once."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from .datasets import CameraOptions, LeRobotOptions
from .destinations import OutputOptions, ReportOptions
from .excite import FourierOptions
from .gravity import PoseOptions
from .options import (
    BrowserOptions,
    DataFileOptions,
    ImperfectionOptions,
    MotionOptions,
    PoolOptions,
    RequirementOptions,
    ToolOptions,
    WorldOptions,
)
from .real_master import RealMasterOptions
from .setup import CalibrationOptions, ConnectionOptions, RealArmOptions
from .teleop import MasterOptions
from .teleop_options import PairOptions
from .tune import BudgetOptions, PlantFamilyOptions

GROUPS = {
    "Track a path, and look at it": ("run", "compare", "view", "drive", "teleop", "replay", "report", "export"),
    "Judge and tune a controller": ("response", "tune", "trial"),
    "Drive a real arm, or stand in for one": ("check", "serve", "physics", "place"),
    "Model your own arm": ("excite", "identify", "validate", "calibrate", "gravity", "force", "inertia"),
    "Study the mechanism, with no simulation": ("plan", "ports", "torques", "workspace", "fk", "ik", "sensitivity"),
    "Learn from demonstrations": ("record",),
}
"""The headings in `psmlab --help`, each with its subcommands. The most common task comes first."""
_OPTIONS: dict[str, tuple[type | str, ...]] = {
    "Teleoperation": (PairOptions, MasterOptions),
    "The result": (OutputOptions, ReportOptions, "plots", "as_json"),
    "Viewing": ("gui", "stay", "speed", "video", "endoscope", BrowserOptions),
    "What counts as robust": (RequirementOptions,),
    "The family of plants": (PlantFamilyOptions,),
    "The search": (BudgetOptions, "penalty"),
    "Where the work runs": (PoolOptions,),
    "A LeRobot dataset": (LeRobotOptions,),
    "The dataset's pictures": (CameraOptions,),
    "The motion": (MotionOptions, FourierOptions, PoseOptions),
    "Contact and external forces": (WorldOptions,),
    "Imperfections of the simulated arm": (ImperfectionOptions, CalibrationOptions),
    "The tool, the servo and the mounting": (ToolOptions,),
    "A real arm": ("joint", ConnectionOptions, RealArmOptions, RealMasterOptions),
    "Reading a data file": (DataFileOptions,),
}
"""The headings under which a subcommand's --help lists its options, each with the options that belong there.

An entry is either a dataclass, which stands for all of its options, or the name of a single parameter.
"""
_HEADING = {owner: heading for heading, owners in _OPTIONS.items() for owner in owners}
_MAX_UNGROUPED = 12
"""The most arguments and options that a command can have before its --help groups the options by topic."""


def _write_sections(formatter: Any, sections: dict[str, list[tuple[str, str]]]) -> None:
    """Write the (name, description) rows of each section under its heading, and leave out empty sections."""
    for heading, rows in sections.items():
        if rows:
            with formatter.section(heading):
                formatter.write_dl(rows)


class Commands(TyperGroup):
    """The top-level `psmlab` command, whose --help lists the subcommands by task."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Write the list of subcommands into the text of `psmlab --help`, grouped under headings by task."""
        rows = {name: (f"{name:11}", command.short_help or "") for name, command in self.commands.items()}
        _write_sections(formatter, {heading: [rows[name] for name in names] for heading, names in GROUPS.items()})


class Command(TyperCommand):
    """A subcommand whose --help lists its options under headings, if it has many."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        """Write this subcommand's arguments and options into its --help text, grouped under headings by topic."""
        _write_sections(formatter, self.option_sections(ctx))

    def option_sections(self, ctx: Any) -> dict[str, list[tuple[str, str]]]:
        """Return the rows of this command's --help as (flag, help text), by the heading under which they appear.

        The headings are "Arguments", then "Options", and then the topics in `_OPTIONS`.
        """
        sections: dict[str, list[tuple[str, str]]] = {heading: [] for heading in ("Arguments", "Options", *_OPTIONS)}
        owners = getattr(self.callback, "owners", {})
        for param in self.get_params(ctx):
            heading = _HEADING.get(owners.get(param.name, param.name)) if len(self.params) > _MAX_UNGROUPED else None
            if row := param.get_help_record(ctx):
                sections["Arguments" if param.param_type_name == "argument" else heading or "Options"].append(row)
        return sections
