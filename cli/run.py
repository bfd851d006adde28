import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..common.errors import InputError
from .destinations import Reported
from .options import (
    ARM,
    BACKEND,
    Browser,
    ControllerName,
    Flaws,
    GainsPath,
    Gui,
    Motion,
    ScenarioName,
    Speed,
    Through,
    Tool,
    Video,
)
from .output import Result, progress_bar, this_command
from .scenes import Asked, in_namespace
from .setup import Calibrations, Control, Hardware, experiment_from, tool_on
from .summary import summary
from .watched_run import RunKeeper, save_gains

if TYPE_CHECKING:
    from ..sim import Experiment, ScenePlan
    from ..sim.loop.backends import BackendLike

    _Prepared = tuple[Experiment | ScenePlan, BackendLike, list[str]]
    """What to run, on what, and notes on options that have no effect."""


def main(
    scenario: ScenarioName,
    *,
    controller: ControllerName = None,
    backend: Annotated[
        str | None, Option(help=f"{BACKEND} Also an engine as file.py:Class, or dvrk for a real arm.")
    ] = None,
    arm: Annotated[
        str | None, Option(help=f"The simulated arm: {ARM} By default blender, or identified to grasp.")
    ] = None,
    gains: GainsPath = None,
    repeat: Annotated[
        bool,
        Option(
            "--repeat",
            help="SCENARIO is a run folder: take all its settings too, such as the arm, the gains and the delay.",
        ),
    ] = False,
    control: Control,
    to: Reported,
    gui: Gui = False,
    browser: Browser,
    stay: Annotated[
        bool, Option("--stay", help="Keep the view open at the end, to restart it. In a terminal, --web always does.")
    ] = False,
    speed: Speed = None,
    video: Video = None,
    endoscope: Through = False,
    motion: Motion,
    tool: Tool,
    flaws: Flaws,
    cables: Calibrations,
    hardware: Hardware,
) -> Result:
    """Track a scenario with a controller, and write a run folder.

    It also takes a scene of several arms: handover, or a scene file.

    Example: psmlab run circle --controller ik --arm identified
    """
    from ..analysis import measure, record
    from ..analysis.saving import check_destination
    from ..scenarios.scenes import is_scene
    from ..sim.loop import Watcher
    from ..sim.stored.scene_run import load_any_run

    web = browser.address(gui)
    if (stay and not (gui or web)) or (speed and not (gui or web or video)):
        raise InputError(
            "--stay is for --gui or --web, and --speed for those or --video. To slow the motion, use --duration."
        )
    if endoscope and not video:
        raise InputError("--endoscope is for --video. In a browser, a scene has a button for it.")
    if video:
        from ..views.video import check_video_path, write_video

        check_video_path(video, to.force)
    asked = Asked(controller, arm, gains, control, motion, tool, flaws, cables)
    if repeat:
        _check_repeat(scenario, asked)
        backend = backend or _stored_backend(Path(scenario))
    prepare = _for_a_scene if is_scene(scenario) else _for_one_arm
    plan, arms, notes = prepare(scenario, asked, repeat, backend, hardware)
    folder = to.folder(Path(scenario).stem)
    check_destination(plan, folder, to.force)
    with progress_bar(Path(scenario).name) as update:
        watchers: list[Watcher] = [lambda loop: update(loop.progress)]
        if gui or web:
            from ..views import run_in_window

            stay = stay or bool(web and sys.stdin.isatty() and sys.stderr.isatty())  # time to open the page
            keeper = RunKeeper(folder, not to.no_report, stay)
            shown: dict[str, Any] = {"speed": speed or 1.0, "stay": stay, "web": web, "on_end": keeper.keep}
            shown["save_gains"] = partial(save_gains, plan, arm, folder)
            last = run_in_window(plan, arms, [*watchers, keeper], **shown)
            result, notes = keeper.run or last, [*notes, *keeper.notes]
            metrics = measure(result)
        else:
            options: dict[str, Any] = {"report": not to.no_report, "force": True, "command": this_command()}
            result, metrics = record(plan, folder, arms, watchers, **options)
    if video:
        with progress_bar("Rendering") as update:
            write_video(load_any_run(folder), video, speed, progress=update, endoscope=endoscope)
    return summary(result, metrics, folder, not to.no_report, tuple(notes))


def _for_one_arm(scenario: str, asked: Asked, repeat: bool, backend: str | None, hardware: Hardware) -> "_Prepared":
    from ..sim import repeated_experiment
    from ..sim.loop import backend_for

    arm_side, tool = hardware.backend(backend or "pybullet", asked.motion.name), asked.tool
    if repeat:
        experiment = repeated_experiment(scenario)
    else:
        usual: tuple[str | None, float] = None, 1000.0
        if arm_side.real_time:  # efforts go to a real arm only from a model that the user has named
            usual = "identified" if asked.controller == "ik" else "blender", 250.0
        tool = tool_on(getattr(arm_side, "address", None), tool)
        groups = asked.control, asked.motion, tool, asked.flaws
        experiment = experiment_from(scenario, asked.controller, asked.arm, asked.gains, groups, usual, asked.cables)
    if not backend:
        arm_side = hardware.backend(backend_for(experiment.trajectory.world), None)
    return experiment, arm_side, _idle_options(experiment, arm_side.real_time, tool, hardware)


def _for_a_scene(scene: str, asked: Asked, repeat: bool, backend: str | None, hardware: Hardware) -> "_Prepared":
    """On real arms, --name is a namespace in front of their own names."""
    from ..sim import repeated_scene
    from ..sim.scene.backends import check_engine

    if backend != "dvrk":
        check_engine(backend)
        return repeated_scene(scene) if repeat else asked.plan(scene), None, []
    plan = repeated_scene(scene) if repeat else asked.plan(scene, 250.0)
    backends = {name: hardware.backend("dvrk", in_namespace(asked.motion.name, name)) for name in plan.experiments}
    return plan, backends, []


def _idle_options(experiment: "Experiment", real_arm: bool, tool: Tool, link: Hardware) -> list[str]:
    notes = []
    if tool.servo and experiment.controller_class.mode == "effort":
        notes.append("--servo has no effect: this controller sends efforts, which bypass the arm's servo.")
    if not real_arm and link != Hardware(yes=link.yes):
        notes.append("--transport, --domain and --ros-python have no effect without --backend dvrk.")
    return notes


def _check_repeat(folder: str, asked: Asked) -> None:
    from ..sim.stored.folder import SUMMARY

    if not Path(folder, SUMMARY).is_file():
        raise InputError(f"--repeat takes a run folder, and {folder} has no {SUMMARY}.")
    if replace(asked, motion=replace(asked.motion, name=None)) != Asked():
        raise InputError(
            "--repeat takes every setting from the run, so it takes no option that would change one. Without --repeat, "
            "only the run's scenario is taken."
        )


def _stored_backend(folder: Path) -> str:
    """That of a stored run, unless it was a real arm: one is never moved without being asked for."""
    from ..sim.repeating import backend_of
    from ..sim.stored.folder import StoredRun
    from ..sim.stored.scene_run import stored_arm_folders

    run = StoredRun(next(iter(stored_arm_folders(folder).values()))).run
    if "hardware" in run.settings:
        raise InputError(
            f"The run in {folder} was on a real arm. Add --backend dvrk with its --name, or name a simulated --backend."
        )
    return backend_of(run)
