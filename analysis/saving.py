"""Saving a run with its metrics and its report."""

from pathlib import Path

from ..sim import Run
from ..sim.folder import REPORT, check_free, write_run
from ..sim.signals import Interruption
from .metrics import Metrics, measure, with_effort_parts


def save_run(run: Run, folder: str | Path, *, report: bool = True, force: bool = False) -> Metrics:
    """Write a run folder. The log is safe on disk before the report is begun."""
    with Interruption(armed=False):  # a second Ctrl-C must not cost the log
        run, folder, metrics = with_effort_parts(run), Path(folder), measure(run)
        check_free(folder, force)
        write_run(run, folder, metrics.as_dict())
    if report:
        from .report import write_report  # matplotlib takes half a second to import

        write_report(run, folder / REPORT)
    return metrics
