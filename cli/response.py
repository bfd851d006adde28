"""The `psmlab response` command, which measures a controller's stability margins on one arm."""

import time
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..common.errors import InputError
from .destinations import ReportOptions
from .laws import judge_law, refuse_for_a_law
from .options import (
    ARM_HELP,
    ControllerName,
    GainsPath,
    ImperfectionOptions,
    MotionOptions,
    RequirementOptions,
    ToolOptions,
    parse_numbers,
)
from .output import Result, progress_bar, this_command
from .scenes import RunOptions
from .setup import ControlOptions, RealArmOptions, build_experiment, with_detected_si
from .teleop_options import PairOptions

if TYPE_CHECKING:
    from ..analysis.stability.chirp import ChirpComparison
    from ..analysis.stability.response import Response
    from ..sim import Backend, Experiment

_SLOW_SECONDS = 2.0
"""The time that a measurement may take, in seconds, before the command says how the controller could run faster."""


def main(
    scenarios: Annotated[
        list[str] | None,
        Argument(
            metavar="[SCENARIO...]",
            help="Motions to simulate as a further test, besides measuring the stability margins. The controller "
            "must be able to finish each. Give built-in scenario names or files, as for `psmlab run`. By "
            "default the built-in scenario 'circle'.",
            show_default=False,
        ),
    ] = None,
    *,
    controller: ControllerName = None,
    arm: Annotated[
        str | None,
        Option(
            help=f"The arm to simulate: {ARM_HELP} By default the arm that the --gains file names. If no arm is "
            "named, a simulation uses 'identified'. With --backend dvrk, the controller 'ik' uses 'identified', "
            "and other controllers use 'blender'."
        ),
    ] = None,
    gains: GainsPath = None,
    control: ControlOptions,
    pair: PairOptions,
    pose: Annotated[
        list[str] | None,
        Option(
            metavar="Q1,...,Q7",
            help="A pose about which to measure the control loop's margins, as seven joint positions in radians, "
            "and metres for the insertion. Repeatable. By default the home pose, two poses that are tilted in "
            "opposite directions, and the weakest point along the scenarios' paths.",
        ),
    ] = None,
    constraints: RequirementOptions,
    friction_spread: Annotated[
        float,
        Option(
            help="The fraction by which to lower and to raise the simulated arm's friction, in extra tests of "
            "the controller. For example, 0.2 tests it with 20% less and with 20% more friction."
        ),
    ] = 0.2,
    backend: Annotated[
        str | None,
        Option(
            help="The physics engine: 'fast' (psmlab's own), 'pybullet' or 'mujoco'. By default 'fast', or 'mujoco' "
            "if the world has objects to grasp. With 'dvrk', a real arm runs a chirp (a frequency sweep), which "
            "is compared with the simulation."
        ),
    ] = None,
    joint: Annotated[
        list[str] | None,
        Option(
            help="The name of a joint to excite with a chirp (a frequency sweep) on a real arm, with --backend dvrk. "
            "Repeatable. By default all but the jaw."
        ),
    ] = None,
    to: ReportOptions,
    motion: MotionOptions,
    tool: ToolOptions,
    imperfection_options: ImperfectionOptions,
    hardware: RealArmOptions,
) -> Result:
    """Measure a controller's stability margins and responses.

    It gives each joint's margins, frequency response and step response. It also checks that the loop settles after a
    step, that it finishes the scenarios, and that it is stable all along their paths.

    With --law it judges a teleoperation law in place of the controller, over a range of hands and tissues, and gives
    its longest stable delay and its transparency. The PSM's controller is then 'ik' and the scenario 'palpate', unless
    others are named.

    Example: psmlab response line wipe --gains gains.toml --out response.html
    """
    from ..analysis.reports.response_report import joint_summaries, response_tables, write_report
    from ..analysis.stability.chirp import probing_chirp
    from ..analysis.stability.response import measure_response, standard_poses

    pair, gains = pair.claim_gains_file(gains)
    if pair != PairOptions():
        given: dict[str, object] = {"--pose": pose, "--joint": joint, "--backend": backend not in (None, "fast")}
        given |= {"--friction-spread": friction_spread != 0.2, "A real arm's option": hardware != RealArmOptions()}
        refuse_for_a_law(given)
        psm = RunOptions(controller, arm, gains, control, motion, tool, imperfection_options)
        return judge_law(scenarios or ["palpate"], psm, pair, constraints, to)
    arm_backend = hardware.backend(backend or "fast", motion.name)
    real_arm = arm_backend.real_time
    requirements = constraints.requirements()
    if joint and not real_arm:
        raise InputError(
            "--joint chooses the joints of a real arm to excite with a chirp (a frequency sweep). Add --backend "
            "dvrk, or leave out --joint."
        )
    # Efforts go to a real arm only from a model that the user has named.
    defaults = ("identified" if controller == "ik" else "blender", 250.0) if real_arm else ("identified", 1000.0)
    tool = with_detected_si(getattr(arm_backend, "address", None), tool)
    experiment = build_experiment(
        "step", controller, arm, gains, (control, MotionOptions(), tool, imperfection_options), defaults
    )
    poses = [parse_numbers(text, 7, "--pose") for text in pose] if pose else None
    if not scenarios and replace(motion, name=None) != MotionOptions():
        scenarios = ["circle"]
    criteria: dict[str, Any] = {"requirements": requirements, "friction_spread": friction_spread}
    criteria["scenarios"] = motion.load_all(scenarios or (), experiment.model)
    # With --no-report, a simulation writes nothing, so an existing file does not matter.
    page = replace(to, force=to.force or (to.no_report and not real_arm)).file("response.html")
    chirp = None
    if real_arm:
        measure_response(experiment, poses, **criteria)  # so that bad input is refused before the arm moves
        sweep = probing_chirp((poses or standard_poses(experiment.plant))[0], joint or (), experiment.arm.mechanism)
        chirp = _chirp_real_arm(experiment.varied(scenario=sweep), arm_backend, page, to.force)
        experiment = replace(experiment, imperfections=experiment.imperfections.replace(delay=chirp.delay))
    began = time.monotonic()
    result = measure_response(experiment, poses, **criteria, backend=None if real_arm else backend)
    notes = [*([] if real_arm else experiment.idle_settings()), *_notes_on_ideal_drives(result, criteria)]
    if time.monotonic() - began > _SLOW_SECONDS and (advice := result.law.speed_advice()):
        notes.append(advice)
    if not to.no_report:
        write_report(result, page, this_command(), notes, chirp)

    failed = result.grade == "unstable" or bool(chirp and not chirp.matches)
    data: dict[str, Any] = {"status": "failed" if failed else "ok", "grade": result.grade, "verdict": result.verdict}
    data |= {**result.margins.as_dict(), "joints": joint_summaries(result), "notes": notes, "covers": result.covers}
    data["failure"] = result.nonlinear_checks.failure.as_dict() if result.nonlinear_checks.failure else None
    data["growth_rate"] = result.unstable.rate if result.unstable else None
    data["poses"] = [pose_response.curves() for pose_response in result.poses]
    data |= {"speeds_covered": result.along_paths.speeds, "repeatable": result.law.repeatable}
    lines = [*notes, result.verdict]
    if chirp:
        data["chirp"] = {"verdict": chirp.verdict, "gaps_db": chirp.gaps_db, "folder": page.with_suffix("")}
        lines += [chirp.verdict, f"The arm's run: {page.with_suffix('')}"]
    data["report"] = None if to.no_report else page
    return Result(data, lines, exit_code=int(failed), more_tables=response_tables(result))


def _chirp_real_arm(experiment: "Experiment", arm_backend: "Backend", page: Path, force: bool) -> "ChirpComparison":
    """Run a chirp (a frequency sweep) on a real arm, and return how the arm's response compares with a simulation.

    `page` is the path of the HTML report. The run is saved in a folder with the same path, less the suffix. `force`
    allows an earlier run there to be replaced.
    """
    from ..analysis import record
    from ..analysis.stability.chirp import compare_chirp

    with progress_bar("Chirp") as update:
        watchers = [lambda loop: update(loop.progress)]
        folder = page.with_suffix("")
        run, _ = record(experiment, folder, arm_backend, watchers, report=False, force=force, command=this_command())
    return compare_chirp(experiment, run)


def _notes_on_ideal_drives(result: "Response", criteria: dict[str, Any]) -> list[str]:
    """Return a warning if `result` was measured on a model of a real PSM that leaves out the amplifiers' dynamics.

    Such a model has "ideal drives": amplifiers with no lag and no back-EMF. The stability is then measured again with
    typical amplifiers, and the list has one note that quotes the new verdict. For any other model the list is empty.
    `criteria` has the keyword arguments for `measure_response`.
    """
    from ..analysis.stability.response import measure_response
    from ..models.dvrk.real_drives import is_real, with_real_drives

    experiment = result.experiment
    if not (is_real(experiment.arm) and experiment.arm.parameters.amplifiers.ideal):
        return []
    with_amplifiers = experiment.varied(arm=with_real_drives(experiment.arm))
    response = measure_response(with_amplifiers, [pose.pose for pose in result.poses], **criteria)
    return [
        "This arm's model has ideal drives (amplifiers with no lag and no back-EMF), unlike any real PSM. With "
        f"typical amplifiers: {response.verdict}"
    ]
