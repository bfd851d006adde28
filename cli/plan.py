from typing import cast

from .destinations import Destination
from .options import ArmName, Motion, ScenarioName, Tool
from .output import Result, this_command
from .setup import Calibrations


def main(
    scenario: ScenarioName,
    *,
    arm: ArmName = "blender",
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

    out, model = to.file("plan.html"), tool.load(arm)
    asked = motion.load(scenario, model)
    calibration, compensation = (None if name is None else load_calibration(name) for name in vars(cables).values())
    try:
        path, refusal = planned(asked, model, 200, calibration, compensation), ""
    except Collision as collision:
        path, refusal = cast(Trajectory, collision.path), str(collision)
    clearance = Clearance.of(asked.surroundings(model), path.goal or path) if path.world.tangible else None
    write_plan(model, path, scenario, out, this_command(), clearance, refusal)
    if refusal:
        raise Collision(f"{refusal} {out} shows where.")
    found = kinematic_summary(model, path)
    data = {**found, **({"clearance": clearance.records()} if clearance else {}), "notes": path.notes, "report": out}
    return Result(data, path.notes, [[*found], [*found.values()]], more_tables=[clearance.table() if clearance else ()])
