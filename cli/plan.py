from dataclasses import replace
from typing import Annotated, cast

from typer import Option

from .destinations import Destination
from .options import ARM, Motion, ScenarioName, Tool
from .output import Result, this_command
from .setup import Calibrations


def main(
    scenario: ScenarioName,
    *,
    arm: Annotated[str | None, Option(help=f"The arm: {ARM} By default the one that `run` takes.")] = None,
    to: Destination,
    motion: Motion,
    tool: Tool,
    cables: Calibrations,
) -> Result:
    """Check a scenario, and plot its motion, its nearness to a singularity, and its clearance from the world.

    Example: psmlab plan point-to-point --set timing=lspb
    """
    from ..analysis.measuring.clearance import Clearance
    from ..analysis.pages.motion_reports import kinematic_summary, write_plan
    from ..models import load_calibration
    from ..scenarios import Collision, Trajectory
    from ..sim.loop.experiment import planned

    out, asked = to.file("plan.html"), motion.read(scenario)
    asked = motion.fitted(asked, model := tool.load(arm or asked.usual_arm))
    calibration, compensation = (None if name is None else load_calibration(name) for name in vars(cables).values())
    try:
        path, refusal = planned(asked, model, 200, calibration, compensation), ""
    except Collision as collision:
        path, refusal = cast(Trajectory, collision.path), str(collision)
    clearance = Clearance.of(asked.surroundings(model), path.goal or path) if path.world.tangible else None
    path = replace(path, notes=(*path.notes, *(clearance.notes() if clearance else ())))
    write_plan(model, path, scenario, out, this_command(), clearance, refusal)
    if refusal:
        raise Collision(f"{refusal} {out} shows where.")
    found = kinematic_summary(model, path)
    data = {**found, **({"clearance": clearance.records()} if clearance else {}), "notes": path.notes, "report": out}
    return Result(data, path.notes, [[*found], [*found.values()]], more_tables=[clearance.table() if clearance else ()])
