from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..common.errors import InputError
from .options import ArmName, Force, Out, Seed, Tool
from .output import Result, progress_bar

if TYPE_CHECKING:
    from ..models import Arm


def main(
    *,
    arm: ArmName = "identified",
    period: Annotated[float, Option(help="Seconds for one cycle.")] = 6.0,
    cycles: Annotated[int, Option(help="How many cycles to run.")] = 5,
    harmonics: Annotated[int, Option(help="Of the Fourier series.")] = 6,
    reach: Annotated[float, Option(help="The share of each joint's range to use.")] = 0.6,
    speed_share: Annotated[float, Option(help="The share of each joint's speed limit to use.")] = 0.8,
    stops: Annotated[
        int | None, Option(help="Design a motion for `calibrate` instead, with this many stops: 600, say.")
    ] = None,
    seed: Seed = 0,
    out: Out = None,
    force: Force = False,
    tool: Tool,
) -> Result:
    """Design the motion to record for `identify` or `calibrate`, and write it as a scenario file.

    Example: psmlab excite --out excitation.toml
    """
    from ..identification import design_excitation
    from ..scenarios import save_scenario
    from .destinations import destination

    out, model = destination(out, "excitation.toml", force), tool.load(arm)
    if stops is not None:
        if (period, cycles, harmonics, speed_share) != (6.0, 5, 6, 0.8):
            raise InputError("--period, --cycles, --harmonics and --speed-share have no effect with --stops.")
        return _stop_and_go(model, stops, reach, seed, out, destination(out.with_suffix(".csv"), "stops.csv", force))
    with progress_bar("Optimising") as update:
        found = design_excitation(
            model,
            period=period,
            cycles=cycles,
            harmonics=harmonics,
            reach=reach,
            speed=speed_share,
            seed=seed,
            progress=update,
        )
    duration = found.scenario.plan(model).t[-1]
    save_scenario(found.scenario, out)
    lines = [
        f"{duration:g} s of motion. Condition number {found.condition:.0f}, down from {found.first_condition:.0f}.",
        f"Scenario: {out}",
    ]
    data = {
        "scenario": out,
        "duration_s": duration,
        "condition": found.condition,
        "first_condition": found.first_condition,
    }
    return Result(data, lines)


def _stop_and_go(model: "Arm", stops: int, reach: float, seed: int, out: Path, table: Path) -> Result:
    import numpy as np

    from ..calibration import design_stops
    from ..files.csv_out import write_numbers
    from ..files.toml import write_toml
    from ..models import JOINT_NAMES
    from ..scenarios.loading import FORMAT

    t, q = design_stops(model, stops, reach, seed)
    write_numbers(table, ["t", *JOINT_NAMES[:6]], np.c_[t, q])
    write_toml(out, {"file": table.name, "stop_at_each": True}, FORMAT)
    lines = [
        f"{stops:,} stops in {t[-1]:.0f} s. Measure the tool at each: it has been still for half a second at each t.",
        f"Scenario: {out}",
        f"Commanded joints, for calibrate: {table}",
    ]
    return Result({"scenario": out, "commanded": table, "duration_s": t[-1]}, lines)
