from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError
from .destinations import Reported
from .options import ARM, Constraints, ControllerName, Flaws, GainsPath, Motion, Tool, numbers
from .output import Result, progress_bar, this_command
from .setup import Control, Hardware, experiment_from, tool_on

if TYPE_CHECKING:
    from ..analysis.judging.chirp import ChirpComparison
    from ..analysis.judging.response import Response
    from ..sim import Backend, Experiment


def main(
    scenarios: Annotated[
        list[str] | None,
        Argument(
            metavar="[SCENARIO...]", help="Motions that it must finish; by default the circle.", show_default=False
        ),
    ] = None,
    *,
    controller: ControllerName = None,
    arm: Annotated[str | None, Option(help=f"The simulated arm: {ARM} By default identified.")] = None,
    gains: GainsPath = None,
    control: Control,
    pose: Annotated[
        list[str] | None, Option(metavar="Q1,...,Q7", help="Joints to measure about. By default three poses.")
    ] = None,
    constraints: Constraints,
    friction_spread: Annotated[float, Option(help="The friction is also tried this share lower and higher.")] = 0.2,
    backend: Annotated[
        str | None, Option(help="fast (the default), pybullet or mujoco; or dvrk, to lay a real arm's chirp over it.")
    ] = None,
    joint: Annotated[list[str] | None, Option(help="For dvrk: a joint to chirp. By default all but the jaw.")] = None,
    to: Reported,
    motion: Motion,
    tool: Tool,
    flaws: Flaws,
    hardware: Hardware,
) -> Result:
    """Judge a controller: its margins and responses, joint by joint, and whether it settles and finishes its motions.

    Example: psmlab response line wipe --gains gains.toml --out response.html
    """
    from ..analysis.judging.chirp import probing_chirp
    from ..analysis.judging.response import measure_response, standard_poses
    from ..analysis.pages.response_report import joint_figures, response_tables, write_report

    arm_side = hardware.backend(backend or "fast", motion.name)
    real, requirements = arm_side.real_time, constraints.requirements()
    if joint and not real:
        raise InputError("--joint picks the joints to chirp on a real arm, so it goes with --backend dvrk.")
    # Efforts go to a real arm only from a model that the user has named.
    usual = ("identified" if controller == "ik" else "blender", 250.0) if real else ("identified", 1000.0)
    tool = tool_on(getattr(arm_side, "address", None), tool)
    experiment = experiment_from("step", controller, arm, gains, (control, Motion(), tool, flaws), usual)
    poses = [numbers(text, 7, "--pose") for text in pose] if pose else standard_poses(experiment.plant)
    if not scenarios and replace(motion, name=None) != Motion():
        scenarios = ["circle"]
    judged: dict[str, Any] = {"requirements": requirements, "friction_spread": friction_spread}
    judged["scenarios"] = motion.load_all(scenarios or (), experiment.model)
    page, chirp = replace(to, force=to.force or (to.no_report and not real)).file("response.html"), None
    if real:
        measure_response(experiment, poses, **judged)  # so that bad input is refused before the arm moves
        chirp = _on_the_arm(experiment.varied(scenario=probing_chirp(poses[0], joint or ())), arm_side, page, to.force)
        experiment = replace(experiment, imperfections=experiment.imperfections.replace(delay=chirp.delay))
    result = measure_response(experiment, poses, **judged, backend=None if real else backend)
    notes = [*([] if real else experiment.idle_settings()), *_ideal_drives(result, judged)]
    if not to.no_report:
        write_report(result, page, this_command(), notes, chirp)

    failed = result.grade == "unstable" or bool(chirp and not chirp.matches)
    data: dict[str, Any] = {"status": "failed" if failed else "ok", "grade": result.grade, "verdict": result.verdict}
    data |= {**result.margins.as_dict(), "joints": joint_figures(result), "notes": notes, "covers": result.covers}
    data["failure"] = result.shakedown.failure and result.shakedown.failure.as_dict()
    data["growth_rate"] = result.unstable and result.unstable.rate
    data["poses"] = [found.curves() for found in result.poses]
    lines = [*notes, result.verdict]
    if chirp:
        data["chirp"] = {"verdict": chirp.verdict, "gaps_db": chirp.gaps_db, "folder": page.with_suffix("")}
        lines += [chirp.verdict, f"The arm's run: {page.with_suffix('')}"]
    data["report"] = None if to.no_report else page
    return Result(data, lines, exit_code=int(failed), more_tables=response_tables(result))


def _on_the_arm(experiment: "Experiment", arm_side: "Backend", page: Path, force: bool) -> "ChirpComparison":
    """The run is kept in a folder beside the report."""
    from ..analysis import record
    from ..analysis.judging.chirp import compare_chirp

    with progress_bar("Chirp") as update:
        watchers, folder = [lambda loop: update(loop.progress)], page.with_suffix("")
        run, _ = record(experiment, folder, arm_side, watchers, report=False, force=force, command=this_command())
    return compare_chirp(experiment, run)


def _ideal_drives(result: "Response", judged: dict[str, Any]) -> list[str]:
    from ..analysis.judging.response import measure_response
    from ..models.dvrk.real_drives import is_real, with_real_drives

    experiment = result.experiment
    if not (is_real(experiment.arm) and experiment.arm.parameters.amplifiers.ideal):
        return []
    lagging = experiment.varied(arm=with_real_drives(experiment.arm))
    found = measure_response(lagging, [pose.pose for pose in result.poses], **judged)
    return [f"This arm's file has ideal drives, and no real PSM has. With typical amplifiers: {found.verdict}"]
