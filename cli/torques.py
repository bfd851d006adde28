from typing import Annotated

from typer import Option

from .options import ArmName, Force, Motion, Out, ScenarioName, Tool, numbers
from .output import Result, this_command


def main(
    scenario: ScenarioName,
    *,
    wrench: Annotated[
        str | None, Option(metavar="MX,MY,MZ,FX,FY,FZ", help="What the tip exerts, in base axes: N m, then N.")
    ] = None,
    arm: ArmName = "identified",
    out: Out = None,
    force: Force = False,
    motion: Motion,
    tool: Tool,
) -> Result:
    """Plot the efforts that a motion needs against a real PSM's drive limits, with no simulation.

    Example: psmlab torques sweep --set joint=pitch --wrench 0,0,0,0,0,-2
    """
    from ..analysis.motion_reports import Demand
    from .destinations import destination

    out, model = destination(out, "torques.html", force), tool.load(arm)
    path = motion.load(scenario, model).plan_any_effort(model, 200)
    demand = Demand.of(model, path, numbers(wrench, 6, "--wrench") if wrench else None)
    demand.write(scenario, out, path.notes, this_command())
    data = {
        "peak_effort": abs(demand.effort).max(axis=0),
        "limit": demand.drives.effort_limit,
        "too_weak": demand.too_weak,
    }
    return Result({**data, "report": out}, [*path.notes, demand.verdict, f"Report: {out}"], demand.table())
