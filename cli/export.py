from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..common.errors import InputError
from .options import ArmName, ControlRate, Force, Motion, Tool, assignments
from .output import Result


def main(
    source: Annotated[str, Argument(help="A run folder, a scenario, or an arm.")],
    *,
    out: Annotated[
        Path,
        Option(
            help="For a run: .csv, .mat, or no suffix for a ROS 2 bag. A scenario: .npy or .csv; or as a "
            "JointTrajectory .yaml, .bag for ROS 1, or no suffix for ROS 2. "
            "An arm: .urdf, or .xml for MuJoCo. A scene: .toml."
        ),
    ],
    arm: ArmName = "blender",
    control_rate: ControlRate = 200.0,
    ros1: Annotated[bool, Option("--ros1", help="A .yaml gets ROS 1's secs and nsecs.")] = False,
    force: Force = False,
    motion: Motion,
    tool: Tool,
) -> Result:
    """Write a run, a planned trajectory or an arm in another tool's format.

    Example: psmlab export block-o --out poses.npy
    """
    from ..analysis.export import export_mjcf, export_plan, export_run, export_urdf
    from ..files.atomic import refuse_overwrite
    from ..files.yaml import is_yaml
    from ..models.urdf.mjcf_writer import LEFT_OUT
    from ..scenarios import load_scene
    from ..sim.stored.folder import is_run, load_run

    if ros1 and not is_yaml(out) and out.suffix.lower() != ".bag":
        raise InputError(f"--ros1 is for a scenario that goes to .yaml or .bag; got {out}.")
    refuse_overwrite(out, force)
    notes: tuple[str, ...] = ()
    planning = replace(motion, name=None) != Motion() or (arm, control_rate) != ("blender", 200.0)
    stored, export_arm = is_run(Path(source)), {".urdf": export_urdf, ".xml": export_mjcf}.get(out.suffix.lower())
    if (planning and (stored or export_arm)) or (stored and not export_arm and tool != Tool()):
        raise InputError("Those options shape a scenario. A run or an arm is exported as it is, in SI units.")
    if out.suffix.lower() == ".toml":
        load_scene(source, **assignments(motion.set)).write(out)
    elif export_arm:
        export_arm(tool.load(load_run(source).arm.parameters if stored else source), out)
        if export_arm is export_mjcf:
            notes = (f"It has the motors' inertia, friction, springs and servo. Left out: {'; '.join(LEFT_OUT)}.",)
    elif stored:
        run = load_run(source)
        export_run(run, out, (motion.name or run.settings.get("hardware", {}).get("name", "PSM1")).strip("/"))
    else:
        model = tool.load(arm)
        plan = motion.load(source, model).plan_any_effort(model, 200.0 if control_rate is None else control_rate)
        export_plan(model, plan, out, motion.name or "PSM1", ros1)
        notes = plan.notes
    return Result({"file": out, "notes": notes}, [*notes, f"Wrote {out}"])
