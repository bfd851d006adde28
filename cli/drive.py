"""The `psmlab drive` command, with which a person moves simulated tools in a browser."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .destinations import ReportOptions
from .options import (
    ARM_HELP,
    CONTROLLER_HELP,
    BrowserOptions,
    GainsPath,
    ImperfectionOptions,
    MotionOptions,
    ToolOptions,
)
from .output import Result
from .scenes import RunOptions
from .setup import CalibrationOptions, ControlOptions, build_experiment
from .summary import summary

_CONTROL_RATE = 250.0
"""The control rate of a drive, in Hz, unless --control-rate or the --gains file gives one."""


def main(
    scene: Annotated[
        str | None,
        Argument(
            help="The scene in which to move the tools: the built-in two-arm scene 'handover', a scene file, or "
            "any scenario. Of a scenario, only its world (the surfaces and objects) is used. By default "
            "'peg-transfer'. An MTM takes only a scenario, at whose start it begins, and by default begins at its home."
        ),
    ] = None,
    *,
    controller: Annotated[
        str | None,
        Option(
            help="The controller that makes each tool follow the 3D marker that you drag with the mouse in the "
            f"browser: {CONTROLLER_HELP} By default the one that the --gains file names, or else 'ik'."
        ),
    ] = None,
    gains: GainsPath = None,
    arm: Annotated[
        str | None,
        Option(help=f"The model to simulate for every arm: {ARM_HELP} By default the models that the scene specifies."),
    ] = None,
    calibration: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="Simulate the cable-drive error, which moves the true tip away from where the encoders put it. Give "
            "a calibration file, or 'berkeley' for the built-in example. By default there is no such error, "
            "unless the scene has one.",
        ),
    ] = None,
    set: Annotated[
        list[str] | None,
        Option(metavar="KEY=VALUE", help="Set one of the scene's parameters, as in --set blocks=2. Repeatable."),
    ] = None,
    minutes: Annotated[
        float,
        Option(
            min=0.01,
            max=60,
            help="The time after which `psmlab drive` stops the simulation and saves the run, in minutes.",
        ),
    ] = 10.0,
    control: ControlOptions,
    browser: BrowserOptions,
    to: ReportOptions,
    tool: ToolOptions,
    imperfection_options: ImperfectionOptions,
) -> Result:
    """Drive simulated tools by hand in a browser.

    The session is saved as a run, which `psmlab run FOLDER --repeat` repeats. It never drives a real arm.

    Example: psmlab drive peg-transfer --out runs/mine
    """
    from ..analysis import record
    from ..scenarios.scenes import is_scene
    from ..sim.scene.plan import AnyPlan
    from ..sim.stored.folder import repeat_command
    from ..views import Web
    from ..views.driving import BrowserSource

    controller = controller or (None if gains else "ik")  # a gains file names its own controller
    motion, cables = MotionOptions(set=set), CalibrationOptions(calibration)
    plan: AnyPlan
    model = tool.load(arm) if arm else None
    if model and not model.mechanism.takes_instrument:
        scene = scene or "point-to-point"
        if is_scene(scene):
            model.parameters.required_instrument("A scene")
        groups = control, motion, tool, imperfection_options
        plan = build_experiment(scene, controller, arm, gains, groups, (None, _CONTROL_RATE), cables)
    else:
        scene = scene or "peg-transfer"
        requested = RunOptions(controller, arm, gains, control, motion, tool, imperfection_options, cables)
        plan = requested.plan(scene, _CONTROL_RATE)
    web = replace(browser, web=True).address() or Web()
    folder = to.folder(f"drive-{Path(scene).stem}")
    with closing(BrowserSource(plan, web, 60 * minutes, browser.meshes)) as driving:
        options: dict[str, Any] = {"report": not to.no_report, "force": to.force, "command": repeat_command(folder)}
        result, metrics = record(plan, folder, None, [driving.view_watcher], source=driving, **options)
    return summary(result, metrics, folder, not to.no_report, (f"To repeat it: {repeat_command(folder)}",))
