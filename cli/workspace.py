from typing import Annotated

from typer import Argument

from .destinations import Destination
from .options import ArmName, Motion, Tilt, Tool, numbers
from .output import Result, this_command


def main(
    scenario: Annotated[str | None, Argument(help="A scenario to lay over the map.")] = None,
    *,
    tilt: Tilt = "0,0,0",
    arm: ArmName = "blender",
    to: Destination,
    motion: Motion,
    tool: Tool,
) -> Result:
    """Draw the reachable and the dexterous workspace, with a scenario's bad stretches marked.

    Example: psmlab workspace crown --set depth=0.1
    """
    from ..analysis.pages.workspace import Survey, WorkspaceMap, verdict, write_workspace
    from ..models import POINTING_DOWN
    from ..models.maths.spatial import rotation_from_degrees

    out, model = to.file("workspace.html"), tool.load(arm)
    survey = Survey.of(model, motion.load(scenario, model)) if scenario else None
    found = WorkspaceMap.of(model, rotation_from_degrees(numbers(tilt, 3, "--tilt")) @ POINTING_DOWN)
    write_workspace(found, out, survey, this_command())
    reachable, oriented = found.litres
    idle = ["--set, and the other options that shape a scenario, have no effect: none is given."]
    lines = [
        *(notes := idle * (not scenario and motion != Motion())),
        f"{reachable:.1f} litres are reachable, {oriented:.1f} in that orientation.",
    ]
    data = {"reachable_litres": reachable, "oriented_litres": oriented, "notes": notes, "report": out}
    return Result(
        {**data, "bad_stretches_s": survey and survey.bad_stretches}, [*lines, *([verdict(survey)] if survey else [])]
    )
