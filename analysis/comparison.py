"""Many runs side by side: a table, a CSV and overlaid plots."""

import math
import re
import shutil
import warnings
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import MISSING, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError, RunWarning
from ..common.parallel import on_cores
from ..common.text import short
from ..files.atomic import refuse_existing, refuse_overwrite
from ..files.claims import claims
from ..files.csv_out import write_rows
from ..scenarios import load_scene
from ..scenarios.stored_runs import stored_summary
from ..sim import Experiment, Run, ScenePlan, SceneRun
from ..sim.loop import warm_up
from ..sim.loop.signals import Interruption
from ..sim.stored.folder import FILES, REPORT, SUMMARY, check_room, remove_run
from .measuring.attempts import attempts
from .measuring.metrics import Metrics, tip_error, worst_of
from .measuring.outline import outlines
from .pages.page import Link, Page, Section
from .pages.plots import legend, panels, peaks, plain_log_ticks, styled
from .pages.report import COMPARISON_TABLE
from .pages.scene_report import write_reports
from .saving import record
from .success_rates import COVERS, rates_table, success_rates

TABLE = COMPARISON_TABLE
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
_OPTIONAL = {"true_tip_rms_mm": "True tip RMS (mm)", "seed": "Seed", "succeeded": "Succeeded"}


@dataclass(frozen=True)
class Case:
    """An experiment, and its names in the table."""

    scenario: str
    controller: str
    arm: str
    experiment: Experiment
    seed: int | None = None
    """Where the same case is run with several."""
    scene: ScenePlan | None = None
    """What is run in its place, if the experiment is the first arm of a scene."""
    seed_offset: int = 0
    """How far the seeds of the `scene` are to be moved on, once it is its turn."""

    @property
    def is_planned(self) -> bool:
        """Whether its motion is known yet. A layout with a later seed is planned by the worker that runs it."""
        return self.experiment.is_planned and not self.seed_offset


def with_seeds(case: Case, count: int) -> list[Case]:
    """With its own seeds of the noise and of any layout, and with the next ones."""
    if case.scene:
        return [replace(case, seed=(case.seed or 0) + k, seed_offset=k) for k in range(count)]
    experiment, flaws = case.experiment, case.experiment.imperfections
    layout, cases = getattr(experiment.scenario, "seed", None), []
    for k in range(count):
        changes = {} if layout is None or not k else {"scenario": experiment.scenario.replace(seed=layout + k)}
        varied = experiment.varied(imperfections=flaws.replace(seed=flaws.seed + k), **changes)
        cases.append(replace(case, experiment=varied, seed=k + (flaws.seed if layout is None else layout)))
    return cases if count > 1 else [case]


@dataclass(frozen=True)
class Outcome:
    row: dict[str, Any]
    metrics: Metrics
    t: Array
    error_mm: Array
    notes: tuple[str, ...] = ()
    """Those of planning its path."""


def compare(
    cases: Sequence[Case],
    folder: Path,
    backend: str | None = None,
    *,
    report: bool = True,
    force: bool = False,
    command: str = "",
    workers: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> list[Outcome]:
    """Run every case on all cores, each into a run folder of its own inside `folder`.

    After Ctrl-C, the table has those that had finished.
    """
    names = (re.sub(r"[^\w.]+", "-", f"{case.scenario} {case.controller} {case.arm}")[:100] for case in cases)
    jobs = [
        (case, backend, folder / f"{k:02d}-{name}", report, command)
        for k, (case, name) in enumerate(zip(cases, names, strict=True), 1)
    ]
    firsts = {(case.scenario, case.controller, case.arm): case.experiment for case in reversed(cases)}
    paths = [  # the first seed's path stands for those that are not planned yet
        (case.experiment if case.is_planned else firsts[case.scenario, case.controller, case.arm]).trajectory
        for case in cases
    ]
    with claims():
        for path in (folder / TABLE, folder / REPORT):
            refuse_overwrite(path, force)
        check_room(
            folder, sum(len(path.t) for path in paths), max((len(path.world.loose) for path in paths), default=0)
        )
        for _, _, run_folder, *_ in jobs:
            for name in FILES:
                refuse_existing(run_folder / name, force)
        for experiment in firsts.values():
            warm_up(experiment, backend)
        if force:
            _remove_earlier(folder)
        outcomes = []
        try:
            for outcome in on_cores(_run_case, jobs, workers):
                if outcome.row["status"] == "interrupted":
                    raise KeyboardInterrupt
                outcomes.append(outcome)
                progress(len(outcomes) / len(jobs))
        except KeyboardInterrupt:
            with Interruption(armed=False):
                outcomes += filter(None, (_salvaged(case, place) for case, _, place, *_ in jobs[len(outcomes) :]))
                _write(outcomes, folder, command, report)
            listed = f", and are in {folder / TABLE}" * bool(outcomes)
            raise KeyboardInterrupt(f"{len(outcomes)} of {len(jobs)} runs had finished{listed}.") from None
        _write(outcomes, folder, command, report)
    return outcomes


def _write(outcomes: Sequence[Outcome], folder: Path, command: str, report: bool) -> None:
    if outcomes:
        keys = list(dict.fromkeys(key for outcome in outcomes for key in outcome.row))
        write_rows(folder / TABLE, keys, [[outcome.row.get(key, "") for key in keys] for outcome in outcomes])
    if outcomes and report:
        _page(outcomes, command).write(folder / REPORT)


def _salvaged(case: Case, folder: Path) -> Outcome | None:
    """Clear up after a worker that was killed. Its run may have finished; if not, it keeps what it has logged."""
    for left in (*folder.rglob(".draft-*"), *folder.rglob(".*.lock")):
        shutil.rmtree(left) if left.is_dir() else left.unlink()
    if not (folder / SUMMARY).is_file():
        remove_run(folder)
    elif stored_summary(folder).get("status") not in ("killed", "interrupted"):
        result, each = outlines(folder)
        return _outcome(case, folder, result, worst_of(each))
    return None


def _remove_earlier(folder: Path) -> None:
    """An earlier comparison's table, report and runs, also if it never ended. Nothing else in the folder is touched."""
    listed = (folder / TABLE).read_text(errors="replace") if (folder / TABLE).is_file() else ""
    for summary in folder.glob(f"[0-9][0-9]*-*/{SUMMARY}"):
        if summary.parent.name in listed or '"command": "psmlab compare' in summary.read_text(errors="replace"):
            for run in (*(inner.parent for inner in summary.parent.glob(f"*/{SUMMARY}")), summary.parent):
                remove_run(run)
    for name in (TABLE, REPORT):
        (folder / name).unlink(missing_ok=True)


def table(outcomes: Sequence[Outcome]) -> list[list[object]]:
    columns = _COLUMNS | {key: title for key, title in _OPTIONAL.items() if any(key in each.row for each in outcomes)}
    return [list(columns.values()), *([outcome.row.get(key, "") for key in columns] for outcome in outcomes)]


def _run_case(job: tuple[Case, str | None, Path, bool, str]) -> Outcome:
    case, backend, folder, report, command = job
    options: dict[str, Any] = {"report": False, "force": True, "command": command}
    plan: Experiment | ScenePlan
    try:
        with warnings.catch_warnings(action="ignore", category=RunWarning):  # the table says so
            if case.scene:
                plan = _with_later_seeds(case.scene, case.seed_offset) if case.seed_offset else case.scene
            else:
                plan = copy(case.experiment)  # so that the case does not keep the path
                plan.check_world()
            result, metrics = record(plan, folder, None if case.scene else backend, **options)
    except InputError as error:
        if case.is_planned:
            raise
        return _refused(case, folder, error)
    if report:
        each = outlines(folder)[1] if len(result.runs) > 1 else [metrics]
        write_reports(result, folder, each, [Link("The comparison", f"../{REPORT}")])
    return replace(_outcome(case, folder, result, metrics), notes=plan.first.trajectory.notes)


def _with_later_seeds(plan: ScenePlan, offset: int) -> ScenePlan:
    """Of its layout, and of each arm's noise."""
    handover, each = plan.file.handover, {}
    for name, own in plan.experiments.items():
        flaws = own.imperfections.replace(seed=own.imperfections.seed + len(plan.experiments) * offset)
        kept = ("arm", "model", "controller", "gains", "control_rate", "safety", "calibration")
        each[name] = {key: getattr(own, key) for key in kept} | {"compensate": own.compensation, "imperfections": flaws}
    return ScenePlan.of(load_scene(plan.file, seed=handover.seed + offset) if handover else plan.file, each=each)


def _refused(case: Case, folder: Path, error: InputError) -> Outcome:
    """One layout that cannot be run must not cost all the others."""
    row = {"scenario": case.scenario, "controller": case.controller, "arm": case.arm, "status": "refused"}
    more = {"reason": str(error), "folder": folder.name, "oscillation": "", "backend": "", "seed": case.seed}
    required: dict[str, Any] = {field.name: math.nan for field in fields(Metrics) if field.default is MISSING}
    unmeasured = Metrics(**required)
    return Outcome(row | more, unmeasured, np.empty(0), np.empty(0))


def _outcome(case: Case, folder: Path, result: Run | SceneRun, metrics: Metrics) -> Outcome:
    run = result.first
    error = tip_error(run.log) * 1e3
    names = {"scenario": case.scenario, "controller": case.controller, "arm": case.arm}
    row = {**names, "status": run.status, **metrics.as_dict(), "reason": run.reason, "folder": folder.name}
    row |= {"oscillation": run.oscillation, "backend": run.settings["backend"]}
    row |= {} if case.seed is None else {"seed": case.seed}
    if tried := attempts(result):
        row["failures"] = "; ".join(attempt.result for attempt in tried if attempt.result != "success")
    return Outcome(row, metrics, run.log["t"][kept := peaks(error)], error[kept])


def _page(outcomes: Sequence[Outcome], command: str) -> Page:
    def distinct(key: str) -> list[str]:
        return list(dict.fromkeys(outcome.row[key] for outcome in outcomes))

    controllers, views = distinct("controller"), [(s, a) for s in distinct("scenario") for a in distinct("arm")]
    with styled():
        titles = [(f"{scenario} on {arm}", "tip error (mm)") for scenario, arm in views]
        figure, axes = panels(titles, min(2, len(views)), 2.6)
        lines = {}
        for outcome in outcomes:
            row, k = outcome.row, controllers.index(outcome.row["controller"])
            view = axes[views.index((row["scenario"], row["arm"]))]
            (lines[row["controller"]],) = view.plot(
                outcome.t, outcome.error_mm.clip(1e-5), color=f"C{k}", linewidth=0.9
            )
            plain_log_ticks(view)
        legend(figure, list(lines.values()), list(lines))

    failed = [outcome.row for outcome in outcomes if outcome.row["status"] != "ok" or outcome.row["oscillation"]]
    worst = {
        name: max(outcome.metrics.tip_rms_mm for outcome in outcomes if outcome.row["controller"] == name)
        for name in controllers
        if all(row["controller"] != name for row in failed)
    }
    text = f"{len(outcomes) - len(failed)} of {len(outcomes)} runs reached their end, with no lasting oscillation."
    if worst:
        best = min(worst, key=worst.__getitem__)
        text += f" {best} has the lowest worst case: {short(worst[best])} mm RMS at the tip."
    links = [Link("open", f"{each.row['folder']}/{REPORT}") if len(each.t) else "" for each in outcomes]
    results = [[*row, link] for row, link in zip(table(outcomes), ["Report", *links], strict=True)]
    sections = [Section("Results", table=results), Section("Tip error", figure=figure)]
    if rates := success_rates([outcome.row for outcome in outcomes]):
        sections.insert(0, Section("Success", COVERS, table=rates_table(rates)))
        good, tried = (sum(rate[key] for rate in rates) for key in ("succeeded", "attempted"))
        text = f"{good} of {tried} objects reached their goals. {text}"
    return Page(
        "Comparison",
        f"Backend {' and '.join(filter(None, distinct('backend')))}. Each run has its own folder beside this page.",
        text,
        "warning" if failed or any(rate["rate"] < 1 for rate in rates) else "good",
        [(f"{name}: worst RMS", value, "mm") for name, value in worst.items()],
        sections + ([Section("To repeat this comparison", code=command)] if command else []),
        [
            f"{row['scenario']}, {row['controller']}, {row['arm']}. {row['reason'] or row['oscillation']}"
            for row in failed
        ],
    )
