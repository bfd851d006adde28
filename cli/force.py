from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .destinations import Reported
from .options import ARM, DataFile, Tool, given
from .output import Result, this_command


def main(
    recording: Annotated[Path, Argument(help="A run folder, a ROS bag or a table, with positions and efforts.")],
    *,
    arm: Annotated[str | None, Option(help=f"{ARM} By default a run's own model, or else identified.")] = None,
    bandwidth: Annotated[float | None, Option(help="In rad/s; by default 20. Higher is quicker and noisier.")] = None,
    at: Annotated[str | None, Option(help="Where the force acts: fingertips, or tip for a run's pushes.")] = None,
    to: Reported,
    data: DataFile,
    tool: Tool,
) -> Result:
    """Estimate the force on the tool from the motors' currents, with a momentum observer.

    Example: psmlab force runs/palpate --out force.csv
    """
    from ..analysis.measuring.forces import loaded_point
    from ..identification.outside_force import OutsideForce
    from ..sim.stored.folder import is_run, load_run

    out, page = to.file_and_report("force.csv")
    settings: dict[str, Any] = given(bandwidth=bandwidth, at=at)
    if is_run(recording):
        run = load_run(recording)
        settings.setdefault("at", loaded_point(run))
        found = OutsideForce.in_run(str(recording), run, tool.load(arm or run.model.parameters), **settings)
    else:
        found = OutsideForce.in_recording(
            recording, tool.load(arm or "identified"), data.options(recording), **settings
        )
    verdict = found.in_words()
    found.write_table(out)
    if page:
        found.write_report(page, this_command())
    lines = [*found.notes, verdict, f"Table: {out}"]
    return Result({**found.summary(), "verdict": verdict, "notes": found.notes, "table": out, "report": page}, lines)
