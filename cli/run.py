"""The `psmlab run` command, which tracks a scenario in simulation or on a real arm."""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..common.errors import InputError
from .destinations import ReportOptions
from .options import (
    ARM_HELP,
    BACKEND_HELP,
    BrowserOptions,
    ControllerName,
    EndoscopeVideo,
    GainsPath,
    Gui,
    ImperfectionOptions,
    MotionOptions,
    ScenarioName,
    Speed,
    ToolOptions,
    Video,
)
from .output import Result, progress_bar, this_command
from .scenes import RunOptions, in_namespace
from .setup import CalibrationOptions, ControlOptions, RealArmOptions, build_experiment, with_detected_si
from .summary import summary
from .watched_run import RunSaver, save_gains

if TYPE_CHECKING:
    from ..sim import Experiment, ScenePlan
    from ..sim.loop.backends import BackendLike

    _Prepared = tuple[Experiment | ScenePlan, BackendLike, list[str]]
    """The experiment or scene to run, its backends, and notes on any options that have no effect."""


def main(
    scenario: ScenarioName,
    *,
    controller: ControllerName = None,
    backend: Annotated[
        str | None,
        Option(help=f"{BACKEND_HELP} It may also be your own engine as file.py:Class, or 'dvrk' for a real arm."),
    ] = None,
    arm: Annotated[
        str | None,
        Option(
            help=f"The arm to simulate: {ARM_HELP} By default the arm that the --gains file or the scene names. If no "
            "arm is named, 'identified' is used for simulated grasping tasks, for simulated obstacle-avoiding "
            "scenarios (the kind 'around'), and for the controller 'ik' on a real arm. Other runs use 'blender'."
        ),
    ] = None,
    gains: GainsPath = None,
    repeat: Annotated[
        bool,
        Option(
            "--repeat",
            help="Repeat a stored run with all its settings, such as the arm, the gains and the delay. Give the "
            "run's folder as SCENARIO. Without --repeat, only the run's scenario is reused.",
        ),
    ] = False,
    control: ControlOptions,
    to: ReportOptions,
    gui: Gui = False,
    browser: BrowserOptions,
    stay: Annotated[
        bool,
        Option(
            "--stay",
            help="Keep the 3D view (of --gui or --web) open when the run ends, so that you can restart the run from "
            "it. A --web view that is started from a terminal stays open anyway.",
        ),
    ] = False,
    speed: Speed = None,
    video: Video = None,
    endoscope: EndoscopeVideo = False,
    motion: MotionOptions,
    tool: ToolOptions,
    imperfection_options: ImperfectionOptions,
    cables: CalibrationOptions,
    hardware: RealArmOptions,
) -> Result:
    """Track a scenario with a controller, and write a run folder.

    SCENARIO may also be a scene of several arms: the built-in scene 'handover', or a scene file.

    Example: psmlab run circle --controller ik --arm identified
    """
    from ..analysis import measure, record
    from ..analysis.saving import check_destination, prepare_for_a_run
    from ..common.parallel.standby import stand_by
    from ..scenarios.scenes import is_scene
    from ..sim.loop import Watcher
    from ..sim.stored.scene_run import load_any_run

    web = browser.address(gui)
    browser.check_meshes(bool(gui or web or video))
    if stay and not (gui or web):
        raise InputError("--stay keeps the view open after the run, so it needs a view. Add --gui or --web.")
    if speed and not (gui or web or video):
        raise InputError(
            "--speed sets the playback speed, so it needs --gui, --web or --video. To slow the motion itself, use "
            "--duration."
        )
    if endoscope and not video:
        raise InputError(
            "--endoscope has no effect without --video. Add --video, or use the endoscope button in a scene's "
            "browser view."
        )
    if video:
        from ..views.live import layout_of
        from ..views.video import check_video_path, write_video

        check_video_path(video, to.force)
    requested = RunOptions(controller, arm, gains, control, motion, tool, imperfection_options, cables)
    if repeat:
        _check_repeat(scenario, requested)
        backend = backend or _stored_backend(Path(scenario))
    if not (gui or web or to.no_report) and backend in (None, "pybullet", "fast"):
        stand_by(partial(prepare_for_a_run, backend))
    prepare = _prepare_scene if is_scene(scenario) else _prepare_one_arm
    plan, backends, notes = prepare(scenario, requested, repeat, backend, hardware)
    if endoscope:
        plan.first.arm.parameters.required_instrument("--endoscope")
    if video:  # find any fault in the meshes before the run
        layout_of(plan).with_meshes(browser.meshes)
    folder = to.folder(Path(scenario).stem)
    check_destination(plan, folder, to.force)
    with progress_bar(Path(scenario).name) as update:
        watchers: list[Watcher] = [lambda loop: update(loop.progress)]
        if gui or web:
            from ..views import run_in_window

            stay = stay or bool(
                web and sys.stdin.isatty() and sys.stderr.isatty()
            )  # gives the user time to open the page
            keeper = RunSaver(folder, not to.no_report, stay)
            view_options: dict[str, Any] = {"speed": speed or 1.0, "stay": stay, "web": web, "on_end": keeper.keep}
            view_options |= {"save_gains": partial(save_gains, plan, arm, folder), "meshes": browser.meshes}
            last_run = run_in_window(plan, backends, [*watchers, keeper], **view_options)
            result = keeper.run or last_run
            notes = [*notes, *keeper.notes]
            metrics = measure(result)
        else:
            options: dict[str, Any] = {"report": not to.no_report, "force": True, "command": this_command()}
            result, metrics = record(plan, folder, backends, watchers, **options)
    if video:
        with progress_bar("Rendering") as update:
            write_video(load_any_run(folder), video, speed, progress=update, endoscope=endoscope, meshes=browser.meshes)
    return summary(result, metrics, folder, not to.no_report, tuple(notes))


def _prepare_one_arm(
    scenario: str, requested: RunOptions, repeat: bool, backend: str | None, hardware: RealArmOptions
) -> "_Prepared":
    """Prepare `psmlab run` for a single arm, and return the tuple (experiment, backend, notes).

    The experiment holds all the run's settings. The backend is the simulated or real arm that runs it. The notes are
    sentences that tell the user of any command-line options that have no effect.
    """
    from ..sim import repeated_experiment
    from ..sim.loop import backend_for

    arm_backend = hardware.backend(backend or "pybullet", requested.motion.name)
    tool = requested.tool
    if repeat:
        experiment = repeated_experiment(scenario)
    else:
        defaults: tuple[str | None, float] = None, 1000.0  # the arm, and the control rate in Hz
        if arm_backend.real_time:  # efforts go to a real arm only from a model that the user has named
            defaults = "identified" if requested.controller == "ik" else "blender", 250.0
        tool = with_detected_si(getattr(arm_backend, "address", None), tool)
        groups = requested.control, requested.motion, tool, requested.imperfection_options
        experiment = build_experiment(
            scenario, requested.controller, requested.arm, requested.gains, groups, defaults, requested.cables
        )
    if not backend:
        arm_backend = hardware.backend(backend_for(experiment.trajectory.world), None)
    return experiment, arm_backend, _notes_on_ignored_options(experiment, arm_backend.real_time, tool, hardware)


def _prepare_scene(
    scene: str, requested: RunOptions, repeat: bool, backend: str | None, hardware: RealArmOptions
) -> "_Prepared":
    """Prepare `psmlab run` for a scene of several arms, and return the tuple (plan, backends, notes).

    The plan is a `ScenePlan`, which holds each arm's settings. The notes are always an empty list. In simulation the
    backends are None.

    With --backend dvrk, the backends are a dictionary with the connection to each real arm, by the arm's name. The
    option --name then gives the ROS namespace that goes in front of each arm's name.
    """
    from ..sim import repeated_scene
    from ..sim.scene.backends import check_engine

    if backend != "dvrk":
        check_engine(backend)
        return repeated_scene(scene) if repeat else requested.plan(scene), None, []
    plan = repeated_scene(scene) if repeat else requested.plan(scene, 250.0)
    backends = {name: hardware.backend("dvrk", in_namespace(requested.motion.name, name)) for name in plan.experiments}
    return plan, backends, []


def _notes_on_ignored_options(
    experiment: "Experiment", real_arm: bool, tool: ToolOptions, link: RealArmOptions
) -> list[str]:
    """Return sentences that warn the user of command-line options that were given but do not affect this run.

    Those are --servo with a controller that sends efforts, and the ROS connection options in a simulation.
    """
    notes = []
    if tool.servo and experiment.controller_class.mode == "effort":
        notes.append("--servo has no effect: this controller sends efforts, which bypass the arm's servo.")
    if not real_arm and link != RealArmOptions(yes=link.yes):
        notes.append("The options for a real arm, such as --transport, have no effect without --backend dvrk.")
    return notes


def _check_repeat(folder: str, requested: RunOptions) -> None:
    """Check that `psmlab run --repeat` can repeat the run that is stored in `folder`.

    Raises `InputError` if `folder` holds no run. Also raises it if the `requested` options change any setting, because
    --repeat takes all its settings from the stored run.
    """
    from ..scenarios.stored_runs import TELEOPERATION, stored_settings, stored_summary
    from ..sim.stored.folder import SUMMARY_FILE

    if not Path(folder, SUMMARY_FILE).is_file():
        raise InputError(
            f"--repeat takes a run folder, and {folder} has no {SUMMARY_FILE}. Give the folder that an "
            "earlier `psmlab run` wrote, or leave out --repeat."
        )
    if stored_settings(Path(folder), TELEOPERATION):
        command = stored_summary(Path(folder)).get("command")
        again = f"Give its command again: {command}" if command else "Run the program that made it again."
        raise InputError(f"{folder} is the run of a teleoperation, which --repeat cannot repeat. {again}")
    if replace(requested, motion=replace(requested.motion, name=None)) != RunOptions():
        raise InputError(
            "--repeat takes every setting from the stored run, so it cannot be combined with options that change a "
            "setting. Leave those out, or leave out --repeat to reuse only the run's scenario."
        )


def _stored_backend(folder: Path) -> str:
    """Return the name of the physics engine that simulated the run stored in `folder`.

    Raises `InputError` if the run was made on a real arm. Repeating a run must never move a real arm unless the user
    types --backend dvrk.
    """
    from ..sim.repeating import backend_of
    from ..sim.stored.folder import StoredRun
    from ..sim.stored.scene_run import stored_arm_folders

    run = StoredRun(next(iter(stored_arm_folders(folder).values()))).run
    if "hardware" in run.settings:
        raise InputError(
            f"The run in {folder} was made on a real arm. To repeat it on a real arm, add --backend dvrk and --name. "
            "To repeat it in simulation, name a physics engine, as in --backend pybullet."
        )
    return backend_of(run)
