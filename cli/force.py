"""The `psmlab force` command, which estimates the external force on the tool in a recording."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .destinations import ReportOptions
from .options import ARM_HELP, DataFileOptions, ToolOptions, drop_unset
from .output import Result, this_command


def main(
    recording: Annotated[
        Path, Argument(help="A recording with joint positions and efforts: a run folder, a ROS bag or a table.")
    ],
    *,
    arm: Annotated[
        str | None,
        Option(
            help=f"The model of the arm that the force observer uses: {ARM_HELP} By default the model stored in the "
            "run folder, or else 'identified'."
        ),
    ] = None,
    bandwidth: Annotated[
        float | None,
        Option(
            help="The bandwidth of the momentum observer that estimates the force on the tool, in rad/s. Raising "
            "it makes the estimate react faster, but adds noise. By default 20."
        ),
    ] = None,
    at: Annotated[
        str | None,
        Option(
            help="The point at which the force acts: 'fingertips' (the ends of the jaws) or 'tip' (the origin of "
            "the tool's tip frame). The default is 'tip' for a run that was pushed with --push and touched "
            "nothing. For any other recording it is 'fingertips'."
        ),
    ] = None,
    to: ReportOptions,
    data: DataFileOptions,
    tool: ToolOptions,
) -> Result:
    """Estimate the force on the tool from the motors' currents.

    It runs a momentum observer over a recording, and writes the force, in newtons, as a CSV file.

    Example: psmlab force runs/palpate --out force.csv
    """
    from ..analysis.measuring.forces import loaded_point
    from ..identification.external_force import ExternalForce
    from ..sim.stored.folder import is_run, load_run

    out, page = to.file_and_report("force.csv")
    settings: dict[str, Any] = drop_unset(bandwidth=bandwidth, at=at)
    if is_run(recording):
        run = load_run(recording)
        settings.setdefault("at", loaded_point(run))
        estimate = ExternalForce.in_run(str(recording), run, tool.load(arm or run.model.parameters), **settings)
    else:
        estimate = ExternalForce.in_recording(
            recording, tool.load(arm or "identified"), data.options(recording), **settings
        )
    verdict = estimate.describe()
    estimate.write_table(out)
    if page:
        estimate.write_report(page, this_command())
    lines = [*estimate.notes, verdict, f"Table: {out}"]
    return Result(
        {**estimate.summary(), "verdict": verdict, "notes": estimate.notes, "table": out, "report": page}, lines
    )
