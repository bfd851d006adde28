"""The `psmlab excite` command, which designs motions for identification and calibration."""

from dataclasses import dataclass
from typing import Annotated, Any

from typer import Option

from ..common.errors import InputError
from .destinations import OutputOptions
from .gravity import PoseOptions
from .options import ArmName, ToolOptions
from .output import Result, progress_bar

_DEFAULT_REACH = 0.6


@dataclass(frozen=True)
class FourierOptions:
    """The options of `psmlab excite` that shape the periodic motion (a Fourier series) for identifying an arm."""

    period: Annotated[
        float,
        Option(
            help="The duration of one cycle of the periodic motion that is designed for `psmlab identify`, in "
            "seconds, from 2 to 120."
        ),
    ] = 6.0
    cycles: Annotated[
        int,
        Option(help="How many cycles of the designed periodic motion the arm performs. Each lasts --period seconds."),
    ] = 5
    harmonics: Annotated[
        int,
        Option(help="The number of harmonics in the Fourier series that describes each joint's motion, from 2 to 12."),
    ] = 6
    speed_share: Annotated[
        float,
        Option(help="The fraction of each joint's speed limit that the designed motion may use, up to 1."),
    ] = 0.8


def main(
    *,
    arm: ArmName = "identified",
    reach: Annotated[
        float,
        Option(help="The fraction of each joint's range that the designed motion may use, up to 0.95."),
    ] = _DEFAULT_REACH,
    series: FourierOptions,
    stops: Annotated[
        int | None,
        Option(
            help="Design a stop-and-go motion for `psmlab calibrate`, which rests at this many poses (for example "
            "600). By default the motion is a Fourier series for `psmlab identify`."
        ),
    ] = None,
    holding: PoseOptions,
    seed: Annotated[
        int,
        Option(
            min=0,
            help="The random seed with which the motion is designed. Another seed gives another motion.",
        ),
    ] = 0,
    to: OutputOptions,
    tool: ToolOptions,
) -> Result:
    """Design the motion to record for `identify`, `calibrate` or `gravity`.

    It writes the motion as a scenario file, which `psmlab run` then executes on the real arm.

    Example: psmlab excite --out excitation.toml
    """
    from ..calibration.motion import design_stops, save_stops
    from ..identification import design_excitation
    from ..scenarios import save_scenario

    out = to.file("excitation.toml")
    model = tool.load(arm)
    if holding != PoseOptions():
        other_motion = stops is not None or series != FourierOptions() or reach != _DEFAULT_REACH
        return holding.design(model, seed, to, out, other_motion)
    if stops is not None:
        if series != FourierOptions():
            raise InputError(
                "--period, --cycles, --harmonics and --speed-share shape the Fourier-series motion, so they have no "
                "effect with --stops. Leave them out, or leave out --stops."
            )
        table = to.file("stops.csv", beside=out)
        t, q = design_stops(model, stops, reach, seed)
        save_stops(t, q, out, table)
        lines = [
            f"The motion has {stops:,} stops in {t[-1]:.0f} s. Measure the tool at each time t in the table of "
            "commanded joints; by then it has been still for 0.5 s.",
            f"Scenario: {out}",
            f"Table of commanded joints, for `psmlab calibrate`: {table}",
        ]
        return Result({"scenario": out, "commanded": table, "duration_s": t[-1]}, lines)
    with progress_bar("Optimising") as update:
        shape: dict[str, Any] = {"period": series.period, "cycles": series.cycles, "harmonics": series.harmonics}
        excitation = design_excitation(
            model, reach=reach, speed=series.speed_share, seed=seed, progress=update, **shape
        )
    duration = excitation.scenario.plan(model).t[-1]
    save_scenario(excitation.scenario, out)
    lines = [
        f"{duration:g} s of motion. The optimisation brought the regressor's condition number to "
        f"{excitation.condition:.0f}, down from {excitation.first_condition:.0f}.",
        f"Scenario: {out}",
    ]
    data = {
        "scenario": out,
        "duration_s": duration,
        "condition": excitation.condition,
        "first_condition": excitation.first_condition,
    }
    return Result(data, lines)
