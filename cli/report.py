"""The `psmlab report` command, which reports on stored runs without simulating them again."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from .destinations import OutputOptions
from .output import Result


def main(
    runs: Annotated[
        list[Path],
        Argument(
            metavar="RUN...",
            help="One or more folders of stored runs, as `psmlab run` writes them.",
            show_default=False,
        ),
    ],
    *,
    to: OutputOptions,
) -> Result:
    """Compare stored runs side by side, or rebuild one run's report.

    Several runs give one HTML report, with a table and overlaid plots. They are shown as they were stored, and nothing
    is simulated again. A single run gets its own report again, as report.html in its folder unless you give --out.

    Example: psmlab report runs/simulated runs/real --out both.html
    """
    from ..analysis.reports.report import write_report
    from ..analysis.reports.stored_runs_report import caveats, load_named_runs, runs_table, write_stored_runs_report

    if len(runs) == 1 and not to.out:
        return _rebuild_in_place(runs[0])
    path = to.file("report.html")
    loaded = load_named_runs(runs)
    if len(loaded) == 1:
        write_report(loaded[0].run, path, loaded[0].metrics, links=())
    else:
        write_stored_runs_report(loaded, path)
    notes = caveats(loaded)
    return Result(
        {"runs": [named.row() for named in loaded], "notes": notes, "report": path}, notes, runs_table(loaded)
    )


def _rebuild_in_place(run: Path) -> Result:
    """Write the report of the stored `run` again in its own folder, and those of its arms if it is a scene."""
    from ..analysis.measuring.decimation import load_decimated
    from ..analysis.reports.scene_report import write_reports
    from ..analysis.reports.stored_runs_report import NamedRun
    from ..files.atomic import refuse_overwrite
    from ..sim.stored.folder import REPORT, StoredRun
    from ..sim.stored.scene_run import is_scene_run, stored_arm_folders

    folder = run if is_scene_run(run) else StoredRun(run).folder
    refuse_overwrite(folder / REPORT, force=True)
    decimated, metrics = load_decimated(folder)
    write_reports(decimated, folder, metrics)
    arms = zip(stored_arm_folders(folder).values(), decimated.runs.values(), metrics, strict=True)
    rows = [NamedRun(arm_folder, arm_run, arm_metrics).row() for arm_folder, arm_run, arm_metrics in arms]
    return Result({"runs": rows, "report": folder / REPORT})
