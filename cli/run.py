import sys
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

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
from .output import Result, progress_bar, say, this_command
from .scenes import Asked, run_scene
from .setup import Calibrations, Control, Hardware, experiment_from, tool_on
from .summary import summary

if TYPE_CHECKING:
    from ..controllers import BaseGains
    from ..sim import Experiment, Run, SceneRun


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
    from ..analysis import measure, record, save_run
    from ..scenarios.scenes import is_scene
    from ..sim import load_run
    from ..sim.loop import Watcher, backend_for
    from ..sim.loop.journal import Journal
    from ..sim.stored.folder import check_free, check_room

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

    def film(result: "Run | SceneRun") -> None:
        with progress_bar("Rendering") as update:
            write_video(result, cast(Path, video), speed, progress=update, endoscope=endoscope)

    if is_scene(scenario):
        asked = Asked(controller, arm, gains, control, motion, tool, flaws, cables)
        whole, said = run_scene(scenario, asked, backend, hardware, to, (gui, web, speed or 1.0))
        if video:
            film(whole)
        stay = stay or bool(web and sys.stdin.isatty() and sys.stderr.isatty())  # time to open the page
        if stay and whole.first.status not in ("interrupted", "closed"):
            from ..views import replay

            replay(whole, speed or 1.0, web)
        return said
    arm_side = hardware.backend(backend or "pybullet", motion.name)
    # Efforts go to a real arm only from a model that the user has named.
    usual = ("identified" if controller == "ik" else "blender", 250.0) if arm_side.real_time else (None, 1000.0)
    tool = tool_on(getattr(arm_side, "address", None), tool)
    experiment = experiment_from(scenario, controller, arm, gains, (control, motion, tool, flaws), usual, cables)
    if not backend:
        arm_side = hardware.backend(backend_for(experiment.trajectory.world), None)
    folder = to.folder(Path(scenario).stem)
    check_free(folder, to.force)
    with progress_bar(Path(scenario).name) as update:
        watchers: list[Watcher] = [lambda loop: update(loop.t / loop.path.t[-1])]
        if gui or web:
            from ..views import run_in_window

            check_room(folder, len(experiment.trajectory.t), len(experiment.trajectory.world.loose))
            stay = stay or bool(web and sys.stdin.isatty() and sys.stderr.isatty())  # time to open the page

            def keep(run: "Run") -> None:
                save_run(replace(run, command=this_command()), folder, report=not to.no_report, force=True)
                if stay and run.status != "interrupted":
                    say(f"The run is saved in {folder}. The view stays open until you quit it, or press Ctrl-C.")

            shown: dict[str, Any] = {"speed": speed or 1.0, "stay": stay, "web": web, "on_end": keep}
            watchers.append(Journal(folder, this_command()))
            run = run_in_window(
                experiment, arm_side, watchers, save_gains=partial(_save_gains, experiment, arm, folder), **shown
            )
            metrics = measure(run)
        else:
            options: dict[str, Any] = {"report": not to.no_report, "force": True, "command": this_command()}
            run, metrics = record(experiment, folder, arm_side, watchers, **options)
    if video:
        film(load_run(folder))
    return summary(
        run, metrics, folder, not to.no_report, (*_idle_options(experiment, arm_side.real_time, tool, hardware),)
    )


def _idle_options(experiment: "Experiment", real_arm: bool, tool: Tool, link: Hardware) -> list[str]:
    notes = []
    if tool.servo and experiment.controller_class.mode == "effort":
        notes.append("--servo has no effect: this controller sends efforts, which bypass the arm's servo.")
    if not real_arm and link != Hardware(yes=link.yes):
        notes.append("--transport, --domain and --ros-python have no effect without --backend dvrk.")
    return notes


def _save_gains(experiment: "Experiment", arm: str | None, folder: Path, gains: "BaseGains") -> str:
    """Into the run's folder, never over an earlier file."""
    from ..controllers.gains import GainsFile, TunedFor
    from ..models.loading import lasting_name

    path = next(path for n in count(1) if not (path := folder / f"gains{f'-{n}' if n > 1 else ''}.toml").exists())
    tuned = TunedFor(
        arm=arm and lasting_name(arm), control_rate=experiment.control_rate, delay=experiment.imperfections.delay
    )
    GainsFile(controller=experiment.controller, tuned_for=tuned, gains=gains.model_dump(mode="json")).write(path)
    say(f"Saved {path}")
    return f"saved {path.name}"
