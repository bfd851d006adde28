from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .destinations import Reported
from .options import ARM, CONTROLLER, Browser, Flaws, GainsPath, Motion, Tool
from .output import Result
from .scenes import Asked
from .setup import Calibrations, Control
from .summary import summary


def main(
    scene: Annotated[str, Argument(help="handover, a scene file, or a scenario for its world.")] = "peg-transfer",
    *,
    controller: Annotated[str | None, Option(help=f"What follows the handles: {CONTROLLER} By default ik.")] = None,
    gains: GainsPath = None,
    arm: Annotated[str | None, Option(help=f"For every arm: {ARM} By default the scene's.")] = None,
    calibration: Annotated[
        str | None, Option(metavar="FILE", help="The cables' error: a calibration or berkeley.")
    ] = None,
    set: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="Set a parameter: --set blocks=2.")] = None,
    minutes: Annotated[float, Option(min=0.01, max=60, help="After which it ends by itself.")] = 10.0,
    control: Control,
    browser: Browser,
    to: Reported,
    tool: Tool,
    flaws: Flaws,
) -> Result:
    """Drive simulated tools by hand in a browser, and save that as a run. It never drives a real arm.

    `psmlab run FOLDER --repeat` then repeats it.

    Example: psmlab drive peg-transfer --out runs/mine
    """
    from ..analysis import record
    from ..sim.stored.folder import repeat_command
    from ..views import Web
    from ..views.driving import Driving

    controller = controller or (None if gains else "ik")  # a gains file names its own
    asked = Asked(controller, arm, gains, control, Motion(set=set), tool, flaws, Calibrations(calibration))
    plan = asked.plan(scene, 250.0)
    web, folder = replace(browser, web=True).address() or Web(), to.folder(f"drive-{Path(scene).stem}")
    with closing(Driving(plan, web, 60 * minutes)) as driving:
        options: dict[str, Any] = {"report": not to.no_report, "force": to.force, "command": repeat_command(folder)}
        result, metrics = record(plan, folder, None, [driving.operator], source=driving, **options)
    return summary(result, metrics, folder, not to.no_report, (f"To repeat it: {repeat_command(folder)}",))
