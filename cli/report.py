"""The `psmlab report` command, which rebuilds the HTML report of a stored run."""

from .options import RunFolder
from .output import Result


def main(run: RunFolder) -> Result:
    """Rebuild a run's report.html from its log.

    Example: psmlab report runs/circle
    """
    from ..analysis.measuring.decimation import load_decimated
    from ..analysis.reports.scene_report import write_reports
    from ..files.atomic import refuse_overwrite
    from ..sim.stored.folder import REPORT, StoredRun
    from ..sim.stored.scene_run import is_scene_run

    folder = run if is_scene_run(run) else StoredRun(run).folder
    refuse_overwrite(folder / REPORT, force=True)
    decimated, metrics = load_decimated(folder)
    write_reports(decimated, folder, metrics)
    return Result({"report": folder / REPORT})
