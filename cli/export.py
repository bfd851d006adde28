"""The `psmlab export` command, which writes psmlab's data in the formats of other tools."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..common.errors import InputError
from .datasets import CameraOptions, LeRobotOptions, dataset_result, require_extra
from .options import ArmName, MotionOptions, Overwrite, ToolOptions, parse_assignments
from .output import Result, progress_bar


def main(
    sources: Annotated[
        list[str],
        Argument(
            metavar="SOURCE...",
            help="What to export: a run folder, a scenario, a scene, or an arm (an arm file, or the built-in arm "
            "'blender', 'identified', 'mtmr' or 'mtml'). With --lerobot, one or more run folders.",
        ),
    ],
    *,
    out: Annotated[
        Path,
        Option(
            help="The file to write, whose suffix chooses the format. For a run: .csv, .mat, or no suffix for a ROS 2 "
            "bag. For a scenario: .npy (poses) or .csv (joints); or a JointTrajectory as .yaml, as .bag for ROS "
            "1, or with no suffix as a ROS 2 bag. For an arm: .urdf, or .xml for MuJoCo. For a scene: .toml. "
            "With --lerobot, a folder."
        ),
    ],
    arm: ArmName = "blender",
    control_rate: Annotated[
        float | None,
        Option(help="The rate at which a scenario's trajectory is sampled when it is exported, in Hz."),
    ] = 200.0,
    ros1: Annotated[
        bool,
        Option(
            "--ros1",
            help="Write the times in a .yaml trajectory with ROS 1's field names, secs and nsecs, instead of ROS 2's.",
        ),
    ] = False,
    force: Overwrite = False,
    dataset: LeRobotOptions,
    cameras: CameraOptions,
    motion: MotionOptions,
    tool: ToolOptions,
) -> Result:
    """Export a run, a trajectory, an arm or a scene.

    The suffix of --out chooses the format, such as CSV, MATLAB, a ROS bag, URDF or MuJoCo. With --lerobot, stored
    runs become demonstrations for imitation learning, with videos that are rendered from their logs.

    Example: psmlab export block-o --out poses.npy
    """
    from ..analysis.export import export_mjcf, export_plan, export_run, export_urdf
    from ..files.atomic import refuse_overwrite
    from ..files.yaml import is_yaml
    from ..models.urdf.mjcf_writer import left_out
    from ..scenarios import load_scene
    from ..sim.stored.folder import is_run, load_run

    has_planning_options = replace(motion, name=None) != MotionOptions() or (arm, control_rate) != ("blender", 200.0)
    if dataset.lerobot:
        if has_planning_options or motion.name or ros1 or tool != ToolOptions():
            raise InputError(
                "Stored runs go into a dataset as they were recorded, so options that shape a scenario, choose an arm "
                "or change its model do not go with --lerobot. Remove them from the command line."
            )
        return _export_dataset(sources, out, force, dataset, cameras)
    if len(sources) > 1 or dataset.settings() or cameras.settings():
        raise InputError(
            "Several sources, and options such as --camera and --fps, are only for a LeRobot dataset. Add --lerobot, "
            "or give one source and none of those options."
        )
    (source,) = sources
    if ros1 and not is_yaml(out) and out.suffix.lower() != ".bag":
        raise InputError(
            f"--ros1 applies only when a scenario is exported to a .yaml or .bag file, but --out is {out}. Leave out "
            "--ros1, or change the suffix."
        )
    refuse_overwrite(out, force)
    notes: tuple[str, ...] = ()
    is_stored_run = is_run(Path(source))
    export_arm = {".urdf": export_urdf, ".xml": export_mjcf}.get(out.suffix.lower())
    if has_planning_options and (is_stored_run or export_arm):
        raise InputError(
            "Options that shape a scenario, such as --set, --duration and --arm, do not apply when a stored "
            "run or an arm is exported: it is written as it is, in SI units. Remove those options from the "
            "command line."
        )
    if is_stored_run and not export_arm and tool != ToolOptions():
        raise InputError(
            "A stored run is exported as it was recorded, so options that change the arm's model or shape a "
            "scenario do not apply. Remove any of --instrument, --tool-offset, --servo, --base-tilt and --si "
            "from the command line."
        )
    if out.suffix.lower() == ".toml":
        load_scene(source, **parse_assignments(motion.set)).write(out)
    elif export_arm:
        model = tool.load(load_run(source).arm.parameters if is_stored_run else source)
        export_arm(model, out)
        if export_arm is export_mjcf:
            notes = (
                "The exported model includes the motors' inertia, friction, springs and servo. Left out: "
                f"{'; '.join(left_out(model))}.",
            )
    elif is_stored_run:
        run = load_run(source)
        name = motion.name or run.settings.get("hardware", {}).get("name", run.arm.mechanism.usual_name)
        export_run(run, out, name.strip("/"))
    else:
        model = tool.load(arm)
        plan = motion.load(source, model).plan_any_effort(model, 200.0 if control_rate is None else control_rate)
        export_plan(model, plan, out, motion.name, ros1)
        notes = plan.notes
    return Result({"file": out, "notes": notes}, [*notes, f"Wrote {out}"])


def _export_dataset(runs: list[str], out: Path, force: bool, dataset: LeRobotOptions, cameras: CameraOptions) -> Result:
    """Write the stored `runs` as a LeRobot dataset in the folder `out`."""
    require_extra()
    from ..envs import export_demonstrations

    with progress_bar("Rendering") as update:
        settings = dataset.settings() | cameras.settings()
        return dataset_result(export_demonstrations(runs, out, force=force, progress=update, **settings), out)
