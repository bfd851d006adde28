from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

from .destinations import Reported
from .options import Constraints, Motion, ScenarioNames, Seed, Tool, VelocityNoise, Workers, assignments, given
from .output import Result, progress_bar, say, this_command
from .setup import Start

if TYPE_CHECKING:
    from ..tuning import PlantFamily

Unseen = Annotated[
    int | None, Option(help="Plants to judge the gains on; by default 1,000, or 200 for a controller in Python.")
]


@dataclass(frozen=True)
class Trials:
    workers: Workers = None
    cluster: Annotated[str | None, Option(metavar="ADDRESS", help="Run the trials on this Dask scheduler.")] = None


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

    def plants(self, tuned_delay: float | None) -> "PlantFamily":
        from ..tuning import PlantFamily

        return PlantFamily.up_to(None if self.max_delay else tuned_delay).replace(**given(**vars(self)))


@dataclass(frozen=True)
class Size:
    generations: Annotated[int | None, Option(help="Of the search, at most; by default 20.")] = None
    population: Annotated[int | None, Option(help="Candidates in a generation; by default 12.")] = None
    plants: Annotated[int | None, Option(help="For tracking, and 32 times as many for margins; by default 6.")] = None
    unseen: Unseen = None


def main(
    scenarios: ScenarioNames,
    *,
    start: Start,
    to: Reported,
    constraints: Constraints,
    family: Family,
    size: Size,
    penalty: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="Weigh effort, chatter or saturation.")
    ] = None,
    trials: Trials,
    motion: Motion,
    tool: Tool,
) -> Result:
    """Search for gains that keep their margins over a family of plants, check them, and write a gains file.

    With --controller ik it tunes the arm's own servo, and writes the dVRK's PID file.
    If it is killed, the same command with the same --out resumes it.

    Example: psmlab tune circle --controller computed-torque --out gains.toml
    """
    from ..analysis.pages.response_report import margins_table
    from ..controllers.loading import controller_name
    from ..models.dvrk.dvrk_files import write_pid_file
    from ..models.loading import lasting_name
    from ..tuning import Budget, Penalties, tune
    from ..tuning.report import check_table, comparison_table, write_report

    budget, requirements = Budget(**given(**vars(size))), constraints.requirements()
    (stored, tool, arm), control_rate = start.read(tool), start.control_rate
    chosen = start.controller or stored.controller or "computed-torque"
    is_servo = controller_name(chosen) == "ik"
    out, page = to.file_and_report("sawControllersPID-PSM.json" if is_servo else "gains.toml")
    tuned, model, checkpoint = stored.tuned_for, tool.load(arm), out.with_suffix(".search.json")
    say(f"If this is stopped, the same command with --out {out} resumes it.")
    with progress_bar("Tuning:") as update:
        result = tune(
            motion.load_all(scenarios, model),
            chosen,
            arm=model,
            start=stored.gains,
            control_rate=(tuned.control_rate or 500.0) if control_rate is None else control_rate,
            family=family.plants(tuned.delay),
            penalties=Penalties(**assignments(penalty)),
            budget=budget,
            requirements=requirements,
            checkpoint=checkpoint,
            progress=update,
            **vars(trials),
        )
    if result.servo:
        write_pid_file(result.servo, out, result.verdict)
    else:
        result.gains_file(lasting_name(arm), str(tool.instrument.absolute()) if tool.instrument else None).write(out)
    if page:
        write_report(result, scenarios, page, this_command())
    checkpoint.unlink(missing_ok=True)

    data = {"status": "failed" if result.grade == "unstable" else "ok", **result.assessment.as_dict()}
    data |= {"verdict": result.verdict, "resumed": result.resumed, "cost": result.costs[-1]}
    data |= {"file": out, "report": page}
    data |= {key: yardstick.as_dict() for key, yardstick in result.yardsticks.items()}
    lines = [f"Resumed after generation {result.resumed}." if result.resumed else "", result.verdict, f"Gains: {out}"]
    tables = [] if result.loops.unstable else [comparison_table(result), margins_table(result.loops.joints)]
    return Result(data, lines, check_table(result, scenarios), int(result.grade == "unstable"), tables)
