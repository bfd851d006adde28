from .options import RunFolder
from .output import Result


def main(run: RunFolder) -> Result:
    """Rebuild a run's report.html from its log.

    Example: psmlab report runs/circle
    """
    from ..analysis.measuring.outline import outline
    from ..analysis.pages.report import write_report
    from ..files.atomic import refuse_overwrite
    from ..sim.stored.folder import REPORT, StoredRun

    stored = StoredRun(run)
    refuse_overwrite(path := stored.folder / REPORT, force=True)
    shown, metrics = outline(stored)
    write_report(shown, path, metrics)
    return Result({"report": path})
