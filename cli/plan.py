from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Option

from ..common.errors import InputError, unknown_name
from .destinations import Destination
from .options import ARM, Motion, ScenarioName, Tool, assignments, given
from .output import Result, this_command
from .setup import Calibrations

if TYPE_CHECKING:
    from ..scenarios import Scenario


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

    Of a scene it shows one arm: the first that moves, or the one of --name.

    Example: psmlab plan point-to-point --set timing=lspb
    """
    from ..analysis.measuring.clearance import Clearance
    from ..analysis.pages.motion_reports import kinematic_summary, write_plan
    from ..models import load_calibration
    from ..scenarios import Collision, Trajectory
    from ..scenarios.scenes import is_scene
    from ..sim.loop.experiment import planned

    out, settings = to.file("plan.html"), given(**vars(cables))
    if is_scene(scenario):
        if (arm, tool) != (None, Tool()) or replace(motion, set=None, name=None) != Motion():
            raise InputError("Those options shape one arm or its path. For a scene, say that in its file.")
        title, asked, settings = _one_arm_of(scenario, motion, settings)
        model = settings["arm"]
    else:
        title, asked = scenario, motion.read(scenario)
        asked = motion.fitted(asked, model := tool.load(arm or asked.usual_arm))
    calibration, compensation = (settings.get(key) and load_calibration(settings[key]) for key in vars(cables))
    try:
        path, refusal = planned(asked, model, 200, calibration, compensation), ""
    except Collision as collision:
        path, refusal = cast(Trajectory, collision.path), str(collision)
    clearance = Clearance.of(asked.surroundings(model), path.goal or path) if path.world.tangible else None
    path = replace(path, notes=(*path.notes, *(clearance.notes() if clearance else ())))
    write_plan(model, path, title, out, this_command(), clearance, refusal)
    if refusal:
        raise Collision(f"{refusal} {out} shows where.")
    found = kinematic_summary(model, path)
    data = {**found, **({"clearance": clearance.records()} if clearance else {}), "notes": path.notes, "report": out}
    return Result(data, path.notes, [[*found], [*found.values()]], more_tables=[clearance.table() if clearance else ()])


def _one_arm_of(scene: str, motion: Motion, settings: dict[str, Any]) -> "tuple[str, Scenario, dict[str, Any]]":
    from ..scenarios import load_scene
    from ..sim.scene.roles import roles_in

    _, roles = roles_in(load_scene(scene, **assignments(motion.set)), settings)
    moving = [name for name, role in roles.items() if role.moves]
    if not moving:
        raise InputError(f"No arm of {scene} has a scenario, so there is nothing to plan.")
    if (name := motion.name or (Path(scene).name if Path(scene).name in moving else moving[0])) not in moving:
        raise unknown_name("moving arm", name, moving)
    role, others = roles[name], ", ".join(other for other in moving if other != name)
    remark = f"{role.scenario.remark} {f'Arms that move are not in this: {others}.' * bool(others)}".strip()
    return f"{name} in {scene}", role.scenario.replace(remark=remark), role.settings
