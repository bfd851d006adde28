from .options import RunFolder
from .output import Result


def main(run: RunFolder) -> Result:
    """Rebuild a run's report.html from its log.

    Example: psmlab report runs/circle
    """
    from ..analysis import measure
    from ..analysis.measuring.outline import outline
    from ..analysis.pages.report import write_report
    from ..analysis.pages.scene_report import write_scene_reports
    from ..files.atomic import refuse_overwrite
    from ..sim.stored.folder import REPORT, StoredRun
    from ..sim.stored.scene_run import is_scene_run, load_scene_run

    if is_scene_run(run):
        refuse_overwrite(run / REPORT, force=True)
        write_scene_reports(whole := load_scene_run(run), run, [measure(each) for each in whole.runs.values()])
        return Result({"report": run / REPORT})
    stored = StoredRun(run)
    refuse_overwrite(path := stored.folder / REPORT, force=True)
    shown, metrics = outline(stored)
    write_report(shown, path, metrics)
    return Result({"report": path})
