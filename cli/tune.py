from dataclasses import dataclass
from typing import Annotated

from typer import Option

from .options import (
    ArmName,
    Constraints,
    ControllerName,
    ControlRate,
    Force,
    Gain,
    Motion,
    NoReport,
    Out,
    ScenarioNames,
    Seed,
    Tool,
    VelocityNoise,
    Workers,
    assignments,
    given,
)
from .output import Result, progress_bar, say, this_command


@dataclass(frozen=True)
class Family:
    mass_spread: Annotated[float | None, Option(help="Each link's mass varies by this share; by default 0.2.")] = None
    friction_spread: Annotated[float | None, Option(help="Each friction varies by this share; by default 0.2.")] = None
    max_payload: Annotated[float | None, Option(help="kg at the tip, from none up to this; by default 0.05.")] = None
    velocity_noise: VelocityNoise = 0.2
    min_delay: Annotated[float | None, Option(help="Seconds; by default 0.001.")] = None
    max_delay: Annotated[float | None, Option(help="Seconds; by default 0.003.")] = None
    seed: Seed = 0
    lowest_mode: Annotated[float | None, Option(help="Flexible modes are from this many Hz up; by default 20.")] = None
    mode_share: Annotated[float | None, Option(help="Their largest strength; by default 1, and 0 for none.")] = None


@dataclass(frozen=True)
class Size:
    generations: Annotated[int | None, Option(help="Of the search; by default 20.")] = None
    population: Annotated[int | None, Option(help="Candidates in a generation; by default 12.")] = None
    plants: Annotated[int | None, Option(help="For tracking, and 8 times as many for margins; by default 6.")] = None
    unseen: Annotated[int | None, Option(help="Plants to check the winner on, in PyBullet; by default 12.")] = None


def main(
    scenarios: ScenarioNames,
    *,
    controller: ControllerName = None,
    arm: ArmName = "identified",
    gain: Gain = None,
    control_rate: ControlRate = 500.0,
    out: Out = None,
    force: Force = False,
    no_report: NoReport = False,
    constraints: Constraints,
    family: Family,
    size: Size,
    penalty: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="Weigh effort, chatter or saturation.")
    ] = None,
    workers: Workers = None,
    cluster: Annotated[str | None, Option(metavar="ADDRESS", help="Run the trials on this Dask scheduler.")] = None,
    motion: Motion,
    tool: Tool,
) -> Result:
    """Search for gains that keep their margins over a family of plants, check them, and write a gains file.

    With --controller ik it tunes the arm's own servo, and writes the dVRK's PID file.
    If it is killed, the same command with the same --out resumes it.

    Example: psmlab tune circle --controller computed-torque --out gains.toml
    """
    from ..analysis.response_report import margins_table
    from ..controllers.loading import controller_name
    from ..models.dvrk.dvrk_files import write_pid_file
    from ..models.loading import lasting_name
    from ..tuning import Budget, Penalties, PlantFamily, tune
    from ..tuning.report import check_table, write_report
    from .destinations import file_and_report

    budget, requirements = Budget(**given(**vars(size))), constraints.requirements()
    is_servo = controller_name(controller or "computed-torque") == "ik"
    out, page = file_and_report(out, "sawControllersPID-PSM.json" if is_servo else "gains.toml", force, no_report)
    model, checkpoint = tool.load(arm), out.with_suffix(".search.json")
    say(f"If this is stopped, the same command with --out {out} resumes it.")
    with progress_bar("Tuning:") as update:
        result = tune(
            [motion.load(name, model) for name in scenarios],
            controller or "computed-torque",
            arm=model,
            start=assignments(gain),
            control_rate=500.0 if control_rate is None else control_rate,
            family=PlantFamily(**given(**vars(family))),
            penalties=Penalties(**assignments(penalty)),
            budget=budget,
            requirements=requirements,
            checkpoint=checkpoint,
            cluster=cluster,
            workers=workers,
            progress=update,
        )
    if result.servo:
        write_pid_file(result.servo, out, result.verdict)
    else:
        result.gains_file(lasting_name(arm), str(tool.instrument.absolute()) if tool.instrument else None).write(out)
    if page:
        write_report(result, scenarios, page, this_command())
    checkpoint.unlink(missing_ok=True)

    checks = [
        {"scenario": name, "median_mm": c.median_mm, "worst_mm": c.worst_mm, "servo_median_mm": c.servo_median_mm}
        | {"plants": len(c.tuned), "unstable": len(c.unstable)}
        for name, c in zip(scenarios, result.checks, strict=True)
    ]
    data = {
        "status": "failed" if result.grade == "unstable" else "ok",
        **{key: getattr(result, key) for key in ("grade", "verdict", "gains", "gain_margin", "resumed")},
        **{"delay_margin_ms": result.delay_margin * 1e3, "cost": result.costs[-1], "checks": checks},
        **{"margins": result.loops.margins._asdict(), "joints": [joint._asdict() for joint in result.loops.joints]},
        **dict(zip(("stiffness", "damping"), result.loops.impedance, strict=True)),
        **{"file": out, "report": page},
    }
    lines = [f"Resumed after generation {result.resumed}." if result.resumed else "", result.verdict, f"Gains: {out}"]
    lines.append(f"Report: {page}" if page else "")
    tables = [] if result.loops.unstable else [margins_table(result.loops.joints)]
    return Result(
        data, list(filter(None, lines)), check_table(result, scenarios), int(result.grade == "unstable"), tables
    )
