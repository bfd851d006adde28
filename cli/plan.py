from .destinations import Destination
from .options import ArmName, Motion, ScenarioName, Tool
from .output import Result, this_command


def main(scenario: ScenarioName, *, arm: ArmName = "blender", to: Destination, motion: Motion, tool: Tool) -> Result:
    """Check a scenario, and plot its positions, velocities, accelerations and nearness to a singularity.

    Example: psmlab plan point-to-point --set timing=lspb
    """
    from ..analysis.pages.motion_reports import kinematic_summary, write_plan

    out, model = to.file("plan.html"), tool.load(arm)
    path = motion.load(scenario, model).plan_any_effort(model, 200)
    write_plan(model, path, scenario, out, this_command())
    found = kinematic_summary(model, path)
    return Result({**found, "notes": path.notes, "report": out}, path.notes, [[*found], [*found.values()]])
