"""The `psmlab plan` command, which checks and plots a scenario without simulating it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Option

from ..common.errors import InputError, unknown_name
from .destinations import OutputOptions
from .options import ARM_HELP, MotionOptions, ScenarioName, ToolOptions, drop_unset, parse_assignments
from .output import Result, this_command
from .setup import CalibrationOptions

if TYPE_CHECKING:
    from ..scenarios import Scenario


def main(
    scenario: ScenarioName,
    *,
    arm: Annotated[
        str | None, Option(help=f"The arm to plan for: {ARM_HELP} By default the one that `psmlab run` would use.")
    ] = None,
    to: OutputOptions,
    motion: MotionOptions,
    tool: ToolOptions,
    cables: CalibrationOptions,
) -> Result:
    """Check a scenario's path, and plot it.

    The plots show the motion, its nearness to a singularity, and its clearance from the world. For a scene they show
    one arm: the one that --name gives, or else the first that moves.

    Example: psmlab plan point-to-point --set timing=lspb
    """
    from ..analysis.measuring.clearance import Clearance
    from ..analysis.reports.motion_reports import kinematic_summary, write_plan
    from ..models import load_calibration
    from ..scenarios import Collision, Trajectory
    from ..scenarios.scenes import is_scene
    from ..sim.loop.experiment import plan_reference

    out = to.file("plan.html")
    settings = drop_unset(**vars(cables))
    if is_scene(scenario):
        if (arm, tool) != (None, ToolOptions()) or replace(motion, set=None, name=None) != MotionOptions():
            raise InputError(
                f"'{scenario}' is a scene of several arms, so options that change one arm or its path, such as --arm "
                "and --duration, do not apply. Leave them out, and edit the scene's file instead."
            )
        title, loaded, settings = _one_arm_of(scenario, motion, settings)
        model = settings["arm"]
    else:
        title = scenario
        loaded = motion.read(scenario)
        model = tool.load(arm or loaded.usual_arm)
        loaded = motion.fitted(loaded, model)
    calibration, compensation = (settings.get(key) and load_calibration(settings[key]) for key in vars(cables))
    refusal = ""
    try:
        path = plan_reference(loaded, model, 200, calibration, compensation)
    except Collision as collision:  # the path is still plotted, to show where it collides
        path = cast(Trajectory, collision.path)
        refusal = str(collision)
    clearance = Clearance.of(loaded.collision_checker(model), path.goal or path) if path.world.tangible else None
    path = replace(path, notes=(*path.notes, *(clearance.notes() if clearance else ())))
    write_plan(model, path, title, out, this_command(), clearance, refusal)
    if refusal:
        raise Collision(
            f"{refusal} The report {out} shows where the path collides. Open it in a browser, and then "
            "change the path or move the obstacle."
        )
    figures = kinematic_summary(model, path)
    data = {**figures, **({"clearance": clearance.records()} if clearance else {}), "notes": path.notes, "report": out}
    return Result(
        data, path.notes, [[*figures], [*figures.values()]], more_tables=[clearance.table() if clearance else ()]
    )


def _one_arm_of(scene: str, motion: MotionOptions, settings: dict[str, Any]) -> "tuple[str, Scenario, dict[str, Any]]":
    """Choose which arm of a multi-arm scene `psmlab plan` plots.

    It is the arm that --name gives, or by default the first arm that moves. Returns the title for the plots, that arm's
    scenario, and the keyword arguments for that arm's `Experiment`. Raises `InputError` if no arm moves, or if --name
    is not a moving arm.
    """
    from ..scenarios import load_scene
    from ..sim.scene.roles import roles_in

    _, roles = roles_in(load_scene(scene, **parse_assignments(motion.set)), settings)
    moving = [name for name, role in roles.items() if role.moves]
    if not moving:
        raise InputError(
            f"No arm of the scene '{scene}' has a scenario, so there is nothing to plan. In the scene's "
            "file, give at least one arm a `scenario` (a motion to follow)."
        )
    name = motion.name or (Path(scene).name if Path(scene).name in moving else moving[0])
    if name not in moving:
        raise unknown_name("moving arm", name, moving)
    role = roles[name]
    others = ", ".join(other for other in moving if other != name)
    caveat = (
        f"This plan shows one arm of the scene, and leaves out the other arms that move: {others}." if others else ""
    )
    remark = f"{role.scenario.remark} {caveat}".strip()
    return f"{name} in {scene}", role.scenario.replace(remark=remark), role.settings
