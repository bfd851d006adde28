"""The `psmlab plan` command, which checks and plots a scenario without simulating it."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..common.errors import InputError, unknown_name
from .destinations import OutputOptions
from .options import ARM_HELP, MotionOptions, ScenarioName, ToolOptions, drop_unset, parse_assignments
from .output import Result, this_command
from .setup import CalibrationOptions

if TYPE_CHECKING:
    from ..analysis.placement.whole_arms import WholeArms
    from ..models import Arm
    from ..scenarios import Scenario, SceneFile, Trajectory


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

    The plots show the motion, its nearness to a singularity, and the clearance of the tool and of every link. For a
    scene, the links of all the arms are measured against each other. The other plots then show one arm: the one that
    --name gives, or else the first that moves.

    Example: psmlab plan point-to-point --set timing=lspb
    """
    from ..analysis.measuring.clearance import Clearance
    from ..analysis.reports.motion_reports import kinematic_summary, write_plan
    from ..scenarios import Collision, load_scene
    from ..scenarios.scenes import is_scene
    from ..sim.scene.paths import plan_despite_collision

    out = to.file("plan.html")
    overrides = drop_unset(**vars(cables))
    scene = None
    if is_scene(scenario):
        if (arm, tool) != (None, ToolOptions()) or replace(motion, set=None, name=None) != MotionOptions():
            raise InputError(
                f"'{scenario}' is a scene of several arms, so options that change one arm or its path, such as --arm "
                "and --duration, do not apply. Leave them out, and edit the scene's file instead."
            )
        scene = load_scene(scenario, **parse_assignments(motion.set))
        title, loaded, settings = _one_arm_of(scene, scenario, motion.name, overrides)
    else:
        title = scenario
        loaded = motion.read(scenario)
        settings = {**overrides, "arm": tool.load(arm or loaded.usual_arm)}
        loaded = motion.fitted(loaded, settings["arm"])
    model = settings["arm"]
    path, refusal = plan_despite_collision(loaded, settings)  # the path is still plotted, to show where it collides
    clearance = Clearance.of(loaded.collision_checker(model), path.goal or path) if path.world.tangible else None
    notes = [*path.notes, *(clearance.notes() if clearance else ())]
    try:
        whole_arms = _whole_scene(scene, overrides, notes) if scene else _whole_arm(model, loaded, path)
    except InputError as error:
        whole_arms = None
        notes.append(f"The links' clearance was not measured. {error}")
    write_plan(model, replace(path, notes=tuple(notes)), title, out, this_command(), clearance, refusal, whole_arms)
    if refusal:
        raise Collision(
            f"{refusal} The report {out} shows where the path collides. Open it in a browser, and then "
            "change the path or move the obstacle."
        )
    figures = kinematic_summary(model, path)
    data: dict[str, Any] = {**figures, **({"clearance": clearance.records()} if clearance else {})}
    tables = [clearance.table() if clearance else ()]
    if whole_arms:
        data |= {**whole_arms.figures(), "bodies": whole_arms.records()}
        tables.append(whole_arms.table())
        notes += [whole_arms.warning] if whole_arms.warning else whole_arms.sentences()
    return Result(data | {"notes": notes, "report": out}, notes, [[*figures], [*figures.values()]], more_tables=tables)


def _whole_arm(model: "Arm", scenario: "Scenario", path: "Trajectory") -> "WholeArms | None":
    """Return the clearance of one arm's links on its `path`, or None if there is nothing for them to hit."""
    from ..analysis.placement.whole_arms import WholeArms
    from ..sim.scene.clearance import Workcell

    cell = Workcell.of_one_arm(model, scenario, path.world)
    return WholeArms.of(cell, [path]) if cell.can_collide else None


def _whole_scene(scene: "SceneFile", overrides: dict[str, Any], notes: list[str]) -> "WholeArms | None":
    """Return the clearance of all the arms of a scene, or None if there is nothing for them to hit.

    Any arm whose tool would collide gets a sentence in `notes`.
    """
    from ..analysis.placement.whole_arms import WholeArms
    from ..sim.scene.paths import plan_paths

    cell, paths, collisions = plan_paths(scene, overrides)
    notes += collisions
    return WholeArms.of(cell, paths, tools_meet=bool(scene.handover)) if cell.can_collide else None


def _one_arm_of(
    scene: "SceneFile", source: str, name: str | None, overrides: dict[str, Any]
) -> "tuple[str, Scenario, dict[str, Any]]":
    """Choose which arm of a scene `psmlab plan` plots. `source` is the scene as the user has named it.

    It is the arm `name`, or by default the first arm that moves. Returns the title for the plots, that arm's scenario,
    and the keyword arguments for that arm's `Experiment`. Raises `InputError` if `name` is not a moving arm.
    """
    from ..sim.scene.roles import roles_in

    _, roles = roles_in(scene, overrides)
    moving = [arm for arm, role in roles.items() if role.moves] or list(roles)
    name = name or (Path(source).name if Path(source).name in moving else moving[0])
    if name not in moving:
        raise unknown_name("moving arm", name, moving)
    return f"{name} in {source}", roles[name].scenario, roles[name].settings
