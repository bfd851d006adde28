from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from ..common.text import short
from .options import ARM, ControllerName, Flaws, Force, Motion, NoReport, Out, ScenarioName, Tool
from .output import Result, progress_bar, this_command
from .setup import Control, experiment_from


def main(
    scenario: ScenarioName,
    *,
    controller: ControllerName = None,
    backend: Annotated[str, Option(help="pybullet or fast.")] = "pybullet",
    arm: Annotated[str | None, Option(help=f"The simulated arm: {ARM} By default blender.")] = None,
    gains: Annotated[Path | None, Option(help="A gains file; it also sets the default arm, rate and delay.")] = None,
    control: Control,
    out: Out = None,
    force: Force = False,
    no_report: NoReport = False,
    motion: Motion,
    tool: Tool,
    flaws: Flaws,
) -> Result:
    """Track a scenario with a controller, and write a run folder.

    Example: psmlab run circle --controller ik --arm identified
    """
    from ..analysis import save_run
    from ..sim import execute
    from ..sim.folder import REPORT, check_free, fresh_folder

    experiment = experiment_from(scenario, controller, arm, gains, (control, motion, tool, flaws))
    folder = out or fresh_folder(Path(scenario).stem)
    check_free(folder, force)
    with progress_bar(Path(scenario).name) as update:
        run = execute(experiment, backend, [lambda loop: update(loop.t / loop.path.t[-1])])
    run = replace(run, command=this_command())
    metrics = save_run(run, folder, report=not no_report, force=True)
    lines = [
        *run.notes,
        f"{run.status}: {run.reason or f'{metrics.duration_s:.4g} s at {short(metrics.realtime_factor)} times real time'}",
        f"Tip error {short(metrics.tip_rms_mm)} mm RMS, {short(metrics.tip_max_mm)} mm max; orientation "
        f"{short(metrics.orientation_max_deg)} deg max; shaft to RCM {short(metrics.rcm_max_mm)} mm max",
        f"Saved in {folder}" if no_report else f"Report: {folder / REPORT}",
    ]
    data = {"status": run.status, "reason": run.reason, **metrics.as_dict(), "notes": run.notes, "folder": folder}
    return Result(data, lines, exit_code=0 if run.ok else 1)
