from typing import Annotated

from typer import Option

from .options import ArmName, Force, Out, Seed, Tool
from .output import Result, progress_bar


def main(
    *,
    arm: ArmName = "identified",
    period: Annotated[float, Option(help="Seconds for one cycle.")] = 6.0,
    cycles: Annotated[int, Option(help="How many cycles to run.")] = 5,
    harmonics: Annotated[int, Option(help="Of the Fourier series.")] = 6,
    reach: Annotated[float, Option(help="The share of each joint's range to use.")] = 0.6,
    speed_share: Annotated[float, Option(help="The share of each joint's speed limit to use.")] = 0.8,
    seed: Seed = 0,
    out: Out = None,
    force: Force = False,
    tool: Tool,
) -> Result:
    """Design the motion to record for `identify`, and write it as a scenario file.

    Example: psmlab excite --out excitation.toml
    """
    from ..identification import design_excitation
    from ..scenarios import save_scenario
    from .destinations import destination

    out, model = destination(out, "excitation.toml", force), tool.load(arm)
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
