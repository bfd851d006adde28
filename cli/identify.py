from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import ARM, CommandsFile, DataFile, Force, NoReport, Out, Tool
from .output import Result, this_command


def main(
    train: Annotated[list[Path], Argument(help="Run folders, CSVs or ROS bags with positions and efforts.")],
    *,
    validate: Annotated[Path | None, Option(help="Another recording, only to score the fit on.")] = None,
    commands: CommandsFile = None,
    method: Annotated[str, Option(help="convex, or wls or ols made physically consistent afterwards.")] = "convex",
    prior: Annotated[str | None, Option(help=f"Stay near this where the data say nothing: {ARM}")] = None,
    description: Annotated[str, Option(help="Text for the arm file, such as whose data these are.")] = "",
    out: Out = None,
    force: Force = False,
    no_report: NoReport = False,
    data: DataFile,
    tool: Tool,
) -> Result:
    """Fit an arm's inertias, friction and amplifiers to recordings, and write an arm file.

    Example: psmlab identify runs/excitation --out my_arm.toml
    """
    from ..identification import identify, load_samples
    from ..identification.prior import default_prior
    from ..identification.report import drives_table, error_table, write_report
    from ..identification.samples import check_enough_motion
    from ..recordings import FileOptions
    from .destinations import file_and_report

    out, page = file_and_report(out, "arm.toml", force, no_report)
    training = [load_samples(path, FileOptions(**data.file_options(path)), commands=commands) for path in train]
    validation = load_samples(validate, FileOptions(**data.file_options(validate))) if validate else None
    start = tool.load(prior or default_prior(check_enough_motion(training)))
    result = identify(training, validation, prior=start, method=method, name=out.stem, description=description)
    result.arm.parameters.write(out)
    if page:
        write_report(result, page, this_command())

    resolved = [estimate.name for estimate in result.base if estimate.resolved]
    summary = {
        "status": "poor" if result.warning else "ok",
        "warning": result.warning,
        "arm": out,
        "report": page,
        "rate_hz": training[0].rate,
        "training_percent": result.training_percent,
        "validation_percent": result.validation_percent,
        "resolved": resolved,
        "unresolved": [estimate.name for estimate in result.base if not estimate.resolved],
        "joints": result.joints,
        "amplifiers": {**dict(result.amplifiers.amplifiers), "lag_deviation": result.amplifiers.lag_deviation},
        "velocity_noise": result.arm.parameters.drives.velocity_noise,
        "notes": result.notes,
    }
    lines = [*result.notes, f"The data resolve {len(resolved)} of {len(result.base)} base parameters.", result.warning]
    lines += [f"Arm: {out}", f"Report: {page}" if page else ""]
    return Result(
        summary, list(filter(None, lines)), error_table(result), int(bool(result.warning)), [drives_table(result)]
    )
