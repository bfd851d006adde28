from .options import RunFolder
from .output import Result


def main(run: RunFolder) -> Result:
    """Rebuild a run's report.html from its log.

    Example: psmlab report runs/circle
    """
    from ..analysis.report import write_report
    from ..sim.folder import REPORT, load_run

    path = (run if run.is_dir() else run.parent) / REPORT
    write_report(load_run(run), path)
    return Result({"report": path}, [f"Report: {path}"])
