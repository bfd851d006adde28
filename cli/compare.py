"""The `psmlab compare` command, which runs several scenarios, controllers and arms side by side."""

import shlex
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from .destinations import ReportOptions
from .options import (
    ARM_HELP,
    BACKEND_HELP,
    CONTROLLER_HELP,
    ImperfectionOptions,
    MotionOptions,
    PoolOptions,
    ScenarioNames,
    ToolOptions,
)
from .output import Result, progress_bar, this_command
from .scenes import RunOptions
from .setup import CalibrationOptions, ControlOptions, build_experiment


def main(
    scenarios: ScenarioNames,
    *,
    controller: Annotated[
        list[str] | None,
        Option(
            help=f"A controller to compare: {CONTROLLER_HELP} Repeatable. By default 'ik' and 'computed-torque', "
            "unless you give --gains."
        ),
    ] = None,
    gains: Annotated[
        list[Path] | None,
        Option(
            help="A gains file, as `psmlab tune` writes it. The controller that it names is added to the "
            "comparison, with the file's gains. Repeatable."
        ),
    ] = None,
    arm: Annotated[
        list[str] | None,
        Option(
            help=f"An arm to simulate: {ARM_HELP} Repeatable. By default the arm that a gains file or a scene "
            "names, or else 'blender'."
        ),
    ] = None,
    backend: Annotated[str | None, Option(help=BACKEND_HELP)] = None,
    seeds: Annotated[
        int,
        Option(
            min=1,
            max=1000,
            help="The number of runs of each combination of scenario, controller and arm. Each repetition gets the "
            "next random seed for the sensor noise and for the placement of any objects.",
        ),
    ] = 1,
    control: ControlOptions,
    to: ReportOptions,
    pool: PoolOptions,
    motion: MotionOptions,
    tool: ToolOptions,
    imperfection_options: ImperfectionOptions,
    cables: CalibrationOptions,
) -> Result:
    """Compare controllers over several scenarios and arms.

    It simulates every combination, and writes a table, a CSV and overlaid plots. By default it compares the controllers
    'ik' and 'computed-torque' on the built-in arm 'blender'. For grasping tasks it also gives the success rates. To
    compare runs that are already stored, without simulating them again, use `psmlab report`.

    Example: psmlab compare circle line --controller pid --controller ik --arm identified
    """
    from ..analysis.comparison import TABLE_FILE, Case, compare, outcomes_table, with_seeds
    from ..analysis.success_rates import rates_table, success_rates
    from ..scenarios.loading import KINDS
    from ..scenarios.scenes import is_scene
    from ..sim.scene.backends import check_engine
    from ..sim.stored.folder import REPORT, is_run

    names = controller or ([] if gains else ["ik", "computed-torque"])
    controllers: list[tuple[str | None, Path | None]] = [(name, None) for name in names]
    controllers += [(None, gains_file) for gains_file in gains or ()]
    arms: list[str | None] = [*arm] if arm else [None]
    cases = []
    for scenario, plant, (name, file) in product(scenarios, arms, controllers):
        if is_scene(scenario):
            check_engine(backend)
            plan = RunOptions(name, plant, file, control, motion, tool, imperfection_options, cables).plan(scenario)
            seed = plan.file.handover.seed if plan.file.handover else imperfection_options.seed
            case = Case(scenario, name or str(file), plant or plan.first.arm.name, plan.first, seed, plan)
        else:
            experiment = build_experiment(
                scenario, name, plant, file, (control, motion, tool, imperfection_options), cables=cables
            )
            case = Case(scenario, name or str(file), plant or experiment.arm.name, experiment)
        cases += with_seeds(case, seeds)
    folder = to.folder("compare")
    with progress_bar(f"{len(cases)} runs") as update:
        options: dict[str, Any] = {"report": not to.no_report, "force": to.force, "command": this_command()}
        outcomes = compare(
            cases, folder, backend, workers=pool.workers, cluster=pool.cluster, progress=update, **options
        )
    rows = [outcome.row for outcome in outcomes]
    failed = [f"{row['folder']}: {row['reason']}" for row in rows if row["status"] != "ok"]
    notes = []
    # A built-in scenario takes precedence over a run folder of the same name.
    if stored_runs := [scenario for scenario in scenarios if scenario not in KINDS and is_run(Path(scenario))]:
        notes.append(
            "Only the motion was taken from each stored run, and it was simulated again with the settings of this "
            "command. To compare the stored runs as they are, use: "
            f"{shlex.join(['psmlab', 'report', *stored_runs])}"
        )
    notes += dict.fromkeys(note for case in cases if case.is_planned for note in case.experiment.idle_settings())
    notes += dict.fromkeys(f"{outcome.row['scenario']}: {note}" for outcome in outcomes for note in outcome.notes)
    notes += [f"{row['folder']}: {row['oscillation']}" for row in rows if row["oscillation"]]
    lines = [
        *notes,
        *failed,
        f"Table: {folder / TABLE_FILE}",
        *([] if to.no_report else [f"Report: {folder / REPORT}"]),
    ]
    data = {"status": "failed" if failed else "ok", "runs": rows, "notes": notes, "folder": folder}
    rates = success_rates(rows)
    if rates:
        data |= {"success": rates}
    return Result(data, lines, outcomes_table(outcomes), 1 if failed else 0, [rates_table(rates)])
