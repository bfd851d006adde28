"""The `psmlab teleop` command, which drives a simulated PSM from a simulated, recorded or real master."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, cast

from typer import Option

from ..common.errors import InputError
from .destinations import ReportOptions
from .options import (
    ARM_HELP,
    BACKEND_HELP,
    CONTROLLER_HELP,
    BrowserOptions,
    DataFileOptions,
    GainsPath,
    Gui,
    ImperfectionOptions,
    MotionOptions,
    ScenarioName,
    Speed,
    ToolOptions,
)
from .output import Result, progress_bar, this_command
from .real_master import RealMasterOptions
from .scenes import RunOptions
from .setup import CalibrationOptions, ControlOptions
from .summary import summary
from .teleop_options import PairOptions
from .watched_run import RunSaver, save_gains

if TYPE_CHECKING:
    from ..sim import Experiment, ScenePlan
    from ..teleoperation import Master


@dataclass(frozen=True)
class MasterOptions:
    """The options that choose a master other than the simulated one."""

    master: Annotated[
        list[str] | None,
        Option(
            metavar="NAME|FILE",
            help="The ROS name of a real master, such as MTMR, which runs for --duration or else 300 s; or a "
            "recording of one to play, as a table, a ROS bag or a run folder. Give it twice for two PSMs "
            "of a scene. By default a simulated operator holds a simulated MTM.",
        ),
    ] = None
    master_frame: Annotated[
        str | None,
        Option(
            metavar="display|base",
            help="The frame of a recorded master's poses: 'display', as in the dVRK's measured_cp, or 'base', as in "
            "local/measured_cp. By default the display's, unless the file names the MTM's base.",
        ),
    ] = None

    def load(self, data: DataFileOptions) -> "Master | None":
        """Return the master that these options choose, or None for the simulated one.

        `data` says how to read a recording.
        """
        if self.master_frame and not self.master:
            raise InputError("--master-frame describes a recorded master, so it needs --master.")
        if not self.master:
            return None
        from ..teleoperation import RecordedMaster

        return RecordedMaster(*self.master, options=data.options(self.master[0]), frame=cast(Any, self.master_frame))


def main(
    scenario: ScenarioName,
    *,
    pair: PairOptions,
    masters: MasterOptions,
    real: RealMasterOptions,
    controller: Annotated[
        str | None,
        Option(
            help=f"The PSM's controller: {CONTROLLER_HELP} By default the one that the --gains file names, or else "
            "'ik', as on a dVRK."
        ),
    ] = None,
    backend: Annotated[
        str | None, Option(help=f"{BACKEND_HELP} It cannot be 'dvrk', since teleop never drives a real PSM.")
    ] = None,
    arm: Annotated[
        str | None,
        Option(help=f"The PSM to simulate: {ARM_HELP} By default the same as for `psmlab run`."),
    ] = None,
    gains: GainsPath = None,
    control: ControlOptions,
    to: ReportOptions,
    gui: Gui = False,
    browser: BrowserOptions,
    speed: Speed = None,
    motion: MotionOptions,
    tool: ToolOptions,
    imperfection_options: ImperfectionOptions,
    cables: CalibrationOptions,
) -> Result:
    """Drive a simulated PSM from a master, as the dVRK's teleoperation does.

    By default a simulated operator holds a simulated MTM, and tries to make the tool follow SCENARIO. With --master,
    SCENARIO gives only the world and the tool's start, and the options for reading a data file are for the master's.
    SCENARIO may also be a scene, whose first two PSMs each get a master.

    The output folder has an ordinary run folder for each arm, and one report.

    Example: psmlab teleop palpate --law passive --channel-delay 0.05
    """
    from ..analysis import measure, record
    from ..analysis.saving import check_destination
    from ..sim.loop import Watcher
    from ..teleoperation import Teleoperation
    from ..teleoperation.plan import refuse_real_psm

    refuse_real_psm(backend)
    web = browser.address(gui)
    browser.check_meshes(bool(gui or web))
    if speed and not (gui or web):
        raise InputError("--speed sets the playback speed of the view, so it needs --gui or --web.")
    pair, gains = pair.claim_gains_file(gains)
    settings = replace(pair.settings(imperfection_options.seed), **real.caps())
    master = real.master(masters.master or [], motion.duration)
    if master and (speed or masters.master_frame):
        raise InputError("--speed and --master-frame are for a simulation or a recording, and not for a real master.")
    if master:  # --duration is then the length of the run, and not of the scenario's motion
        motion = replace(motion, duration=None)
    master = master or masters.load(motion)
    if master and (pair.hand or pair.master_arm):
        raise InputError("--hand and --master-arm describe the simulated master, so they cannot be used with --master.")
    if master:  # the options for reading a data file were for the master's
        motion = replace(motion, **vars(DataFileOptions()))
    tools = _tools(scenario, RunOptions(controller, arm, gains, control, motion, tool, imperfection_options, cables))
    plan = Teleoperation(tools, settings, master, pair.master_arms())
    folder = to.folder(f"teleop-{Path(scenario).stem}")
    check_destination(plan, folder, to.force)
    with progress_bar(Path(scenario).name) as update:
        watchers: list[Watcher] = [lambda loop: update(loop.progress)]
        if gui or web:
            from ..views import run_in_window

            saver = RunSaver(folder, not to.no_report, stay=False)
            view: dict[str, Any] = {"speed": speed or 1.0, "web": web, "on_end": saver.keep, "meshes": browser.meshes}
            view["save_gains"] = partial(save_gains, plan, arm, folder)
            result = run_in_window(plan, backend, [*watchers, saver], **view)
            metrics = measure(result)
        else:
            result, metrics = record(
                plan, folder, backend, watchers, report=not to.no_report, force=True, command=this_command()
            )
    return summary(result, metrics, folder, not to.no_report)


def _tools(scenario: str, requested: RunOptions) -> "Experiment | ScenePlan":
    """Return the PSM or the scene that the options describe. A PSM for which no controller is named runs under "ik"."""
    from ..scenarios.scenes import is_scene

    if is_scene(scenario):
        return requested.plan(scenario, usual_controller="ik")
    return requested.teleoperated_psm(scenario)
