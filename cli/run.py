import sys
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..common.errors import InputError
from ..common.text import short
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
    Tool,
    Video,
)
from .output import Result, progress_bar, say, this_command
from .setup import Calibrations, Control, Hardware, experiment_from, tool_on

if TYPE_CHECKING:
    from ..controllers import BaseGains
    from ..sim import Experiment, Run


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
    motion: Motion,
    tool: Tool,
    flaws: Flaws,
    cables: Calibrations,
    hardware: Hardware,
) -> Result:
    """Track a scenario with a controller, and write a run folder.

    Example: psmlab run circle --controller ik --arm identified
    """
    from ..analysis import measure, record, save_run
    from ..analysis.measuring.attempts import attempts
    from ..analysis.measuring.forces import Palpation
    from ..analysis.measuring.metrics import true_tip_in_words, with_effort_parts
    from ..sim import load_run
    from ..sim.loop import Watcher, backend_for
    from ..sim.loop.journal import Journal
    from ..sim.stored.folder import REPORT, check_free, check_room

    web = browser.address(gui)
    if (stay and not (gui or web)) or (speed and not (gui or web or video)):
        raise InputError(
            "--stay is for --gui or --web, and --speed for those or --video. To slow the motion, use --duration."
        )
    arm_side = hardware.backend(backend or "pybullet", motion.name)
    # Efforts go to a real arm only from a model that the user has named.
    usual = ("identified" if controller == "ik" else "blender", 250.0) if arm_side.real_time else (None, 1000.0)
    tool = tool_on(getattr(arm_side, "address", None), tool)
    experiment = experiment_from(scenario, controller, arm, gains, (control, motion, tool, flaws), usual, cables)
    if not backend:
        arm_side = hardware.backend(backend_for(experiment.trajectory.world), None)
    folder = to.folder(Path(scenario).stem)
    check_free(folder, to.force)
    if video:
        from ..views.video import check_video_path, write_video

        check_video_path(video, to.force)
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
        with progress_bar("Rendering") as update:
            write_video(load_run(folder), video, speed, progress=update)
    notes = (*run.notes, *_idle_options(experiment, arm_side.real_time, tool, hardware))
    palpation = Palpation.of(with_effort_parts(run)) if run.world else None
    tried = attempts(run)
    rcm = f"; shaft to RCM {short(metrics.rcm_max_mm)} mm max"
    pace = f"{metrics.duration_s:.4g} s at {short(metrics.realtime_factor)} times real time"
    lines = [
        *notes,
        f"{run.status}{', but oscillating' * bool(run.ok and run.oscillation)}: {run.reason or pace}",
        f"Tip error {short(metrics.tip_rms_mm)} mm RMS, {short(metrics.tip_max_mm)} mm max; orientation "
        f"{short(metrics.orientation_max_deg)} deg max{rcm if arm_side.name in ('pybullet', 'mujoco') else ''}",
        *[f"Contact force {short(metrics.contact_force_max_n or 0)} N max"] * bool(metrics.contact_force_max_n),
        *filter(None, [true_tip_in_words(metrics)]),
        *[f"Grip force {short(metrics.grip_force_max_n or 0)} N max"] * bool(metrics.grip_force_max_n),
        *[f"Objects at their goals: {metrics.succeeded} of {metrics.attempted}"] * bool(tried),
        *(attempt.in_words() for attempt in tried if attempt.result != "success"),
        *([palpation.in_words()] if palpation else []),
        f"Saved in {folder}" if to.no_report else f"Report: {folder / REPORT}",
    ]
    data = {"status": run.status, "reason": run.reason, **metrics.as_dict(), "notes": notes, "folder": folder}
    data["oscillation"] = run.oscillation
    data |= palpation.summary() if palpation else {}
    data |= {"objects": [attempt._asdict() for attempt in tried]} if tried else {}
    return Result(data, lines, exit_code=0 if run.ok else 1)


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
