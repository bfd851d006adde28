"""The `psmlab torques` command, which checks a motion's efforts against the drives' limits."""

from typing import Annotated

from typer import Option

from .destinations import OutputOptions
from .options import ArmName, MotionOptions, ScenarioName, ToolOptions, parse_numbers
from .output import Result, this_command


def main(
    scenario: ScenarioName,
    *,
    wrench: Annotated[
        str | None,
        Option(
            metavar="MX,MY,MZ,FX,FY,FZ",
            help="A constant wrench that the tip exerts, in the axes of the base frame: the moment in N m, then the "
            "force in N. By default none.",
        ),
    ] = None,
    arm: ArmName = "identified",
    to: OutputOptions,
    motion: MotionOptions,
    tool: ToolOptions,
) -> Result:
    """Plot the efforts that a motion needs against the limits.

    The efforts come from the inverse dynamics, with no simulation. The limits are those of a real PSM's drives.

    Example: psmlab torques sweep --set joint=pitch --wrench 0,0,0,0,0,-2
    """
    from ..analysis.reports.motion_reports import EffortDemand

    out = to.file("torques.html")
    model = tool.load(arm)
    path = motion.load(scenario, model).plan_any_effort(model, 200)
    demand = EffortDemand.of(model, path, parse_numbers(wrench, 6, "--wrench") if wrench else None)
    demand.write(scenario, out, path.notes, this_command())
    data = {"peak_effort": abs(demand.effort).max(axis=0), "limit": demand.drives.effort_limit, "report": out}
    return Result({**data, "too_weak": demand.saturating_joints}, [*path.notes, demand.verdict], demand.table())
