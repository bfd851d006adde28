"""The `psmlab workspace` command, which maps where the tip can reach."""

from typing import Annotated

from typer import Argument

from .destinations import OutputOptions
from .options import ArmName, MotionOptions, Tilt, ToolOptions, parse_numbers
from .output import Result, this_command


def main(
    scenario: Annotated[
        str | None,
        Argument(
            help="A scenario whose path is drawn on the map of where the tip can reach: a built-in name or a file, "
            "as for `psmlab run`. By default no path is drawn."
        ),
    ] = None,
    *,
    tilt: Tilt = "0,0,0",
    arm: ArmName = "blender",
    to: OutputOptions,
    motion: MotionOptions,
    tool: ToolOptions,
) -> Result:
    """Plot the reachable and the dexterous workspace.

    With a scenario, it also draws the path, and marks the stretches that the arm cannot follow.

    Example: psmlab workspace crown --set depth=0.1
    """
    from ..analysis.reports.workspace import PathReachability, WorkspaceMap, verdict, write_workspace
    from ..models import POINTING_DOWN
    from ..models.maths.spatial import rotation_from_degrees

    out = to.file("workspace.html")
    model = tool.load(arm)
    survey = PathReachability.of(model, motion.load(scenario, model)) if scenario else None
    workspace = WorkspaceMap.of(model, rotation_from_degrees(parse_numbers(tilt, 3, "--tilt")) @ POINTING_DOWN)
    write_workspace(workspace, out, survey, this_command())
    reachable, oriented = workspace.litres
    notes = []
    if not scenario and motion != MotionOptions():
        notes.append(
            "--set, and the other options that shape a scenario, have no effect, because no scenario was given."
        )
    lines = [
        *notes,
        f"The tip can reach a volume of {reachable:.1f} litres, and {oriented:.1f} litres with the tool held at the "
        f"orientation --tilt {tilt}.",
    ]
    if survey:
        lines.append(verdict(survey))
    data = {"reachable_litres": reachable, "oriented_litres": oriented, "notes": notes, "report": out}
    return Result({**data, "bad_stretches_s": survey.unreachable_intervals if survey else None}, lines)
