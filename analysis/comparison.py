"""Running many experiments in parallel and comparing them, in a CSV table and a report with overlaid plots."""

import math
import re
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError, RunWarning
from ..common.parallel import open_workers
from ..common.parallel.cluster import alone_in_process
from ..common.text import format_short
from ..files.atomic import atomic_replace, refuse_existing, refuse_overwrite
from ..files.claims import claims
from ..files.csv_out import write_rows
from ..scenarios import load_scene
from ..scenarios.stored_runs import stored_summary
from ..sim import Experiment, Run, ScenePlan, SceneRun
from ..sim.loop import warm_up
from ..sim.loop.interrupts import Interruption
from ..sim.stored.folder import FILES, REPORT, SUMMARY_FILE, check_disk_space, commands_naming, remove_run
from .measuring.attempts import attempts
from .measuring.decimation import load_decimated
from .measuring.metrics import Metrics, tip_error, worst_of
from .reports.overlays import Curve, curve_legend, overlay_errors
from .reports.page import Link, Page, Section, table_of
from .reports.plots import panels, peak_indices, styled
from .reports.report import COMPARISON_TABLE
from .reports.saved_plots import not_saving_plots
from .reports.scene_report import write_reports
from .saving import record
from .success_rates import INTERVAL_NOTE, rates_table, success_rates

TABLE_FILE = COMPARISON_TABLE
"""The name of the CSV file that has a row for each run of a comparison."""
_COLUMNS = {
    "scenario": "Scenario",
    "controller": "Controller",
    "arm": "Arm",
    "status": "Status",
    "tip_rms_mm": "Tip RMS (mm)",
    "tip_max_mm": "Tip max (mm)",
    "orientation_max_deg": "Orientation max (deg)",
    "rcm_max_mm": "RCM max (mm)",
    "peak_effort_percent": "Peak effort (%)",
}
"""The columns that a comparison's displayed table always has, as {name in the CSV file: displayed title}."""
_OPTIONAL_COLUMNS = {"true_tip_rms_mm": "True tip RMS (mm)", "seed": "Seed", "succeeded": "Succeeded"}
"""The columns that `outcomes_table` shows only if some run has a value for them."""


@dataclass(frozen=True)
class Case:
    """One run of a comparison: an experiment, with the labels that identify it in the table."""

    scenario: str
    """The text in the comparison table's "Scenario" column, which names the motion to follow."""
    controller: str
    """The text in the comparison table's "Controller" column: the controller's name, or its gains file's path."""
    arm: str
    """The text in the comparison table's "Arm" column, which names the simulated arm."""
    experiment: Experiment
    """The experiment to run. If the case is a scene with several arms, this is the first arm's experiment."""
    seed: int | None = None
    """The random seed that the comparison's table shows for this run, or None to show no seed.

    The seed tells apart runs that repeat the same scenario, controller and arm.
    """
    scene: ScenePlan | None = None
    """The planned scene (arms that share one simulated world) to run in place of `experiment`, or None."""
    seed_offset: int = 0
    """The repetition number of a `scene`, counted from 0. Each repetition gets different random seeds.

    The seeds of the scene's sensor noise and object layout are raised accordingly, just before the case is run.
    """

    @property
    def is_planned(self) -> bool:
        """Whether the trajectory of this comparison run has been planned yet.

        A repetition with a new random layout of objects is planned later, by the worker process that runs it.
        """
        return self.experiment.is_planned and not self.seed_offset


def with_seeds(case: Case, count: int) -> list[Case]:
    """Return `count` repetitions of `case`, one run of a comparison, with consecutive random seeds.

    The seeds are those of the sensor noise and of any random layout of objects. The first repetition keeps the seeds of
    `case`.
    """
    if case.scene:
        return [replace(case, seed=(case.seed or 0) + k, seed_offset=k) for k in range(count)]
    experiment = case.experiment
    imperfections = experiment.imperfections
    layout_seed = getattr(experiment.scenario, "seed", None)
    cases = []
    for k in range(count):
        changes = (
            {} if layout_seed is None or not k else {"scenario": experiment.scenario.replace(seed=layout_seed + k)}
        )
        varied = experiment.varied(imperfections=imperfections.replace(seed=imperfections.seed + k), **changes)
        cases.append(
            replace(case, experiment=varied, seed=k + (imperfections.seed if layout_seed is None else layout_seed))
        )
    return cases if count > 1 else [case]


@dataclass(frozen=True)
class Outcome:
    """The result of one run of a comparison: its row of the CSV table, its metrics, and its tip error over time."""

    row: dict[str, Any]
    """This run's row of the comparison's CSV table, by column name: its labels, its status and its metrics."""
    metrics: Metrics
    """The run's summary statistics, such as its RMS tip error.

    They are NaN if the run never started because its input was invalid, such as an infeasible random layout of objects.
    """
    t: Array
    """The times at which the tip's tracking error `error_mm` is sampled, in seconds from the start of the run."""
    error_mm: Array
    """The distance of the tip from its reference, in mm, at the times `t`. In a scene, this is for the first arm.

    A long signal is thinned out for plotting, in a way that keeps its peaks and troughs.
    """
    notes: tuple[str, ...] = ()
    """Messages for the user from the planning of this run's trajectory, copied from `Trajectory.notes`."""


def compare(
    cases: Sequence[Case],
    folder: Path,
    backend: str | None = None,
    *,
    report: bool = True,
    force: bool = False,
    command: str = "",
    workers: int | None = None,
    cluster: str | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Outcome]:
    """Simulate several runs in parallel, and write a CSV table and an HTML report that compare them.

    Each run is described by a `Case`: one combination of a scenario, a controller and an arm. Each is saved in its own
    run folder inside `folder`.

    Args:
        cases: The runs to make.
        folder: The folder of the comparison.
        backend: The name of the simulated backend, or None for the default. Scenes ignore it.
        report: Whether to write HTML reports.
        force: Whether to replace an earlier comparison in the folder.
        command: The command line to store with the runs, and to show in the report.
        workers: The number of worker processes. The default is to use all cores.
        cluster: The address of a Dask scheduler on which to simulate, or None for this machine. Its workers send
            their run folders back, so they need no shared disk.
        progress: Called after each run, with the fraction of the runs that have finished.

    Returns:
        The outcome of each case, in order.

    Raises:
        KeyboardInterrupt: The user pressed Ctrl-C. The table then lists the runs that had finished.
    """
    names = (re.sub(r"[^\w.]+", "-", f"{case.scenario} {case.controller} {case.arm}")[:100] for case in cases)
    jobs = [
        (case, backend, folder / f"{k:02d}-{name}", report, command)
        for k, (case, name) in enumerate(zip(cases, names, strict=True), 1)
    ]
    first_experiments = {(case.scenario, case.controller, case.arm): case.experiment for case in reversed(cases)}
    paths = [  # the first seed's path stands for those that are not planned yet
        (case.experiment if case.is_planned else first_experiments[case.scenario, case.controller, case.arm]).trajectory
        for case in cases
    ]
    with claims(), open_workers(cluster, workers) as run_all:
        for path in (folder / TABLE_FILE, folder / REPORT):
            refuse_overwrite(path, force)
        check_disk_space(
            folder, sum(len(path.t) for path in paths), max((len(path.world.loose) for path in paths), default=0)
        )
        for _, _, run_folder, *_ in jobs:
            for name in FILES:
                refuse_existing(run_folder / name, force)
        for experiment in first_experiments.values():
            warm_up(experiment, backend)
        if force:
            _remove_earlier_comparison(folder)
        outcomes = []
        results = _unpacked(run_all(_run_case_elsewhere, jobs), folder) if cluster else run_all(_run_case, jobs)
        try:
            for outcome in results:
                if outcome.row["status"] == "interrupted":
                    raise KeyboardInterrupt
                outcomes.append(outcome)
                progress(len(outcomes) / len(jobs))
        except KeyboardInterrupt:
            with Interruption(armed=False):
                outcomes += filter(
                    None, (_salvage(case, case_folder) for case, _, case_folder, *_ in jobs[len(outcomes) :])
                )
                _write_results(outcomes, folder, command, report)
            listed = f", and are in {folder / TABLE_FILE}" if outcomes else ""
            raise KeyboardInterrupt(f"{len(outcomes)} of {len(jobs)} runs had finished{listed}.") from None
        _write_results(outcomes, folder, command, report)
    return outcomes


def _write_results(outcomes: Sequence[Outcome], folder: Path, command: str, report: bool) -> None:
    """Write a comparison's CSV table into `folder`, and its HTML report too if `report` is true.

    Nothing is written if `outcomes` is empty.
    """
    if outcomes:
        keys = list(dict.fromkeys(key for outcome in outcomes for key in outcome.row))
        write_rows(folder / TABLE_FILE, keys, [[outcome.row.get(key, "") for key in keys] for outcome in outcomes])
    if outcomes and report:
        _page(outcomes, command).write(folder / REPORT)


def _salvage(case: Case, folder: Path) -> Outcome | None:
    """Remove temporary and lock files from the run `folder` of a comparison case whose worker process was killed.

    Return the case's `Outcome` if its run had finished, and None if not. The partial log of an unfinished run is kept.
    """
    for leftover in (*folder.rglob(".draft-*"), *folder.rglob(".*.lock")):
        if leftover.is_dir():
            shutil.rmtree(leftover)
        else:
            leftover.unlink()
    if not (folder / SUMMARY_FILE).is_file():
        remove_run(folder)
    elif stored_summary(folder).get("status") not in ("killed", "interrupted"):
        result, arm_metrics = load_decimated(folder)
        return _outcome(case, folder, result, worst_of(arm_metrics))
    return None


def _remove_earlier_comparison(folder: Path) -> None:
    """Delete the table, report and runs of an earlier comparison, even an unfinished one, and nothing else."""
    listed = (folder / TABLE_FILE).read_text(errors="replace") if (folder / TABLE_FILE).is_file() else ""
    for summary in folder.glob(f"[0-9][0-9]*-*/{SUMMARY_FILE}"):
        if summary.parent.name in listed or '"command": "psmlab compare' in summary.read_text(errors="replace"):
            for run in (*(inner.parent for inner in summary.parent.glob(f"*/{SUMMARY_FILE}")), summary.parent):
                remove_run(run)
    for name in (TABLE_FILE, REPORT):
        (folder / name).unlink(missing_ok=True)


def outcomes_table(outcomes: Sequence[Outcome]) -> list[list[object]]:
    """Return the comparison's main columns for display: a header row, and then a row for each outcome."""
    return table_of([outcome.row for outcome in outcomes], _COLUMNS, _OPTIONAL_COLUMNS)


def _run_case(job: tuple[Case, str | None, Path, bool, str]) -> Outcome:
    """Simulate and save one run of a comparison in a worker process, and return its `Outcome`.

    `job` is the tuple (the `Case` to run, the backend's name, the run folder, whether to write an HTML report, the
    command line to store with the run).
    """
    case, backend, folder, report, command = job
    options: dict[str, Any] = {"report": False, "force": True, "command": command}
    plan: Experiment | ScenePlan
    try:
        with warnings.catch_warnings(action="ignore", category=RunWarning):  # the table reports how the run ended
            if case.scene:
                plan = _with_later_seeds(case.scene, case.seed_offset) if case.seed_offset else case.scene
            else:
                plan = copy(case.experiment)  # so that the planned trajectory is not cached in the case
                plan.check_world()
            result, metrics = record(plan, folder, None if case.scene else backend, **options)
    except InputError as error:
        if case.is_planned:
            raise
        return _refused_outcome(case, folder, error)
    if report:
        arm_metrics = load_decimated(folder)[1] if len(result.runs) > 1 else [metrics]
        with not_saving_plots():  # only the comparison's own are saved, whichever process this runs in
            write_reports(result, folder, arm_metrics, [Link("The comparison", f"../{REPORT}")])
    return replace(_outcome(case, folder, result, metrics), notes=plan.first.trajectory.notes)


def _run_case_elsewhere(job: tuple[Case, str | None, Path, bool, str]) -> tuple[Outcome, dict[Path, bytes]]:
    """Do `_run_case` on a cluster's worker, and return the files too, by their paths in the comparison's folder."""
    case, backend, folder, report, command = job
    with alone_in_process(), TemporaryDirectory() as scratch, commands_naming(folder.parent, instead_of=Path(scratch)):
        outcome = _run_case((case, backend, Path(scratch, folder.name), report, command))
        files = {path.relative_to(scratch): path.read_bytes() for path in Path(scratch).rglob("*") if path.is_file()}
    return outcome, files


def _unpacked(results: Iterable[tuple[Outcome, dict[Path, bytes]]], folder: Path) -> Iterator[Outcome]:
    """Write the files of each of the `results` of `_run_case_elsewhere` into `folder`, and yield its outcome."""
    for outcome, files in results:
        for path in sorted(files, key=lambda path: path.name == SUMMARY_FILE):  # a run is whole once it has that file
            with atomic_replace(folder / path) as draft:
                draft.write_bytes(files[path])
        yield outcome


def _with_later_seeds(plan: ScenePlan, offset: int) -> ScenePlan:
    """Return a copy of a scene's `plan` with new random seeds, for repetition number `offset`.

    Each arm's noise seed is raised by `offset` times the number of arms. If the scene is a handover between arms, the
    seed of its object layout is raised by `offset`.
    """
    handover = plan.file.handover
    arm_settings = {}
    for name, experiment in plan.experiments.items():
        imperfections = experiment.imperfections.replace(
            seed=experiment.imperfections.seed + len(plan.experiments) * offset
        )
        unchanged = ("arm", "model", "controller", "gains", "control_rate", "safety", "calibration")
        arm_settings[name] = {key: getattr(experiment, key) for key in unchanged} | {
            "compensate": experiment.compensation,
            "imperfections": imperfections,
        }
    return ScenePlan.of(
        load_scene(plan.file, seed=handover.seed + offset) if handover else plan.file, each=arm_settings
    )


def _refused_outcome(case: Case, folder: Path, error: InputError) -> Outcome:
    """Return an `Outcome` with the status "refused" and NaN metrics, for a case that raised `error` and did not run.

    The error is recorded in the table, so that one infeasible random layout of objects does not end the comparison.
    """
    row = {"scenario": case.scenario, "controller": case.controller, "arm": case.arm, "status": "refused"}
    details = {"reason": str(error), "folder": folder.name, "oscillation": "", "backend": "", "seed": case.seed}
    required: dict[str, Any] = {field.name: math.nan for field in fields(Metrics) if field.default is MISSING}
    unmeasured = Metrics(**required)
    return Outcome(row | details, unmeasured, np.empty(0), np.empty(0))


def _outcome(case: Case, folder: Path, result: Run | SceneRun, metrics: Metrics) -> Outcome:
    """Return the `Outcome` (CSV table row, metrics and tip error) of one finished run of a comparison.

    `case` has the run's labels, and `folder` is its run folder. `result` is the run itself, and `metrics` are its
    summary statistics.
    """
    run = result.first
    error = tip_error(run.log) * 1e3
    names = {"scenario": case.scenario, "controller": case.controller, "arm": case.arm}
    row = {**names, "status": run.status, **metrics.as_dict(), "reason": run.reason, "folder": folder.name}
    row |= {"oscillation": run.oscillation, "backend": run.settings["backend"]}
    if case.seed is not None:
        row["seed"] = case.seed
    if object_attempts := attempts(result):
        row["failures"] = "; ".join(attempt.result for attempt in object_attempts if attempt.result != "success")
    kept = peak_indices(error)
    return Outcome(row, metrics, run.log["t"][kept], error[kept])


def _page(outcomes: Sequence[Outcome], command: str) -> Page:
    """Return the HTML report of a comparison, with a plot of the tip error for each scenario and arm.

    `outcomes` has the result of each run. `command` is the command line to show in the report.
    """

    def distinct(key: str) -> list[str]:
        return list(dict.fromkeys(outcome.row[key] for outcome in outcomes))

    controllers = distinct("controller")
    panel_keys = [(scenario, arm) for scenario in distinct("scenario") for arm in distinct("arm")]
    with styled():
        titles = [(f"{scenario} on {arm}", "tip error (mm)") for scenario, arm in panel_keys]
        figure, axes = panels(titles, min(2, len(panel_keys)), 2.6)
        for key, panel in zip(panel_keys, axes, strict=True):
            curves = [
                Curve(outcome.t, outcome.error_mm, controllers.index(outcome.row["controller"]))
                for outcome in outcomes
                if (outcome.row["scenario"], outcome.row["arm"]) == key and len(outcome.t)
            ]
            overlay_errors(panel, curves)
        curve_legend(figure, controllers)

    failed = [outcome.row for outcome in outcomes if outcome.row["status"] != "ok" or outcome.row["oscillation"]]
    worst = {
        name: max(outcome.metrics.tip_rms_mm for outcome in outcomes if outcome.row["controller"] == name)
        for name in controllers
        if all(row["controller"] != name for row in failed)
    }
    text = f"{len(outcomes) - len(failed)} of {len(outcomes)} runs reached their end, with no lasting oscillation."
    if worst:
        best = min(worst, key=worst.__getitem__)
        text += f" {best} has the lowest worst-case tip error: {format_short(worst[best])} mm RMS."
    links = [Link("open", f"{outcome.row['folder']}/{REPORT}") if len(outcome.t) else "" for outcome in outcomes]
    results = [[*row, link] for row, link in zip(outcomes_table(outcomes), ["Report", *links], strict=True)]
    sections = [Section("Results", table=results), Section("Tip error", figure=figure)]
    if rates := success_rates([outcome.row for outcome in outcomes]):
        sections.insert(0, Section("Success", INTERVAL_NOTE, table=rates_table(rates)))
        succeeded, attempted = (sum(rate[key] for rate in rates) for key in ("succeeded", "attempted"))
        text = f"{succeeded} of {attempted} objects reached their goals. {text}"
    if command:
        sections.append(Section("To repeat this comparison", code=command))
    return Page(
        "Comparison",
        f"Backend {' and '.join(filter(None, distinct('backend')))}. Each run has its own folder beside this page.",
        text,
        "warning" if failed or any(rate["rate"] < 1 for rate in rates) else "good",
        [(f"{name}: worst RMS", value, "mm") for name, value in worst.items()],
        sections,
        [
            f"{row['scenario']}, {row['controller']}, {row['arm']}. {row['reason'] or row['oscillation']}"
            for row in failed
        ],
    )
