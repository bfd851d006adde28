from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from ..common.errors import InputError
from .destinations import Destination
from .options import ArmName, Seed, Tool
from .output import Result, progress_bar


@dataclass(frozen=True)
class Series:
    period: Annotated[float, Option(help="Seconds for one cycle.")] = 6.0
    cycles: Annotated[int, Option(help="How many cycles to run.")] = 5
    harmonics: Annotated[int, Option(help="Of the Fourier series.")] = 6
    speed_share: Annotated[float, Option(help="The share of each joint's speed limit to use.")] = 0.8


def main(
    *,
    arm: ArmName = "identified",
    reach: Annotated[float, Option(help="The share of each joint's range to use.")] = 0.6,
    series: Series,
    stops: Annotated[
        int | None, Option(help="Design a motion for `calibrate` instead, with this many stops: 600, say.")
    ] = None,
    seed: Seed = 0,
    to: Destination,
    tool: Tool,
) -> Result:
    """Design the motion to record for `identify` or `calibrate`, and write it as a scenario file.

    Example: psmlab excite --out excitation.toml
    """
    from ..calibration.motion import design_stops, save_stops
    from ..identification import design_excitation
    from ..scenarios import save_scenario

    out, model = to.file("excitation.toml"), tool.load(arm)
    if stops is not None:
        if series != Series():
            raise InputError("--period, --cycles, --harmonics and --speed-share have no effect with --stops.")
        table = to.file("stops.csv", beside=out)
        t, q = design_stops(model, stops, reach, seed)
        save_stops(t, q, out, table)
        lines = [
            f"{stops:,} stops in {t[-1]:.0f} s. Measure the tool at each t, when it has been still for 0.5 s.",
            f"Scenario: {out}",
            f"Commanded joints, for calibrate: {table}",
        ]
        return Result({"scenario": out, "commanded": table, "duration_s": t[-1]}, lines)
    with progress_bar("Optimising") as update:
        shape: dict[str, Any] = {"period": series.period, "cycles": series.cycles, "harmonics": series.harmonics}
        found = design_excitation(model, reach=reach, speed=series.speed_share, seed=seed, progress=update, **shape)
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
