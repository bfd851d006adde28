"""The `psmlab identify` command, which fits an arm's dynamic model to recordings."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .destinations import ReportOptions
from .options import ARM_HELP, DataFileOptions, RecordedCommandOptions, ToolOptions
from .output import Result, this_command


def main(
    train: Annotated[
        list[Path],
        Argument(help="The recordings to fit, with joint positions and efforts: run folders, CSV files or ROS bags."),
    ],
    *,
    validate: Annotated[
        Path | None,
        Option(
            help="A separate recording, used only to validate the fit. The fitted model must predict it better than "
            "the --prior model does. By default the fit is cross-validated on its own data."
        ),
    ] = None,
    sent: RecordedCommandOptions,
    method: Annotated[
        str,
        Option(
            help="The fitting method: 'convex', 'wls' or 'ols'. 'convex' constrains the parameters to be "
            "physically possible during the fit. 'wls' and 'ols' are weighted and ordinary least squares, "
            "whose results are made physically possible afterwards."
        ),
    ] = "convex",
    prior: Annotated[
        str | None,
        Option(
            help="The prior model, whose parameters the fit stays close to wherever the recordings do not "
            f"determine them: {ARM_HELP} If the recordings have all seven joints, the default is a generic PSM "
            "with estimated masses. If they have fewer, the default is 'identified'."
        ),
    ] = None,
    description: Annotated[
        str, Option(help="A description to store in the arm file, such as whose arm was recorded.")
    ] = "",
    to: ReportOptions,
    data: DataFileOptions,
    tool: ToolOptions,
) -> Result:
    """Fit an arm's dynamics to recordings, and write an arm file.

    It fits the inertias, the friction and the amplifiers. `psmlab excite` designs the motion to record.

    Example: psmlab identify runs/excitation --out my_arm.toml
    """
    from ..identification import identify, load_samples
    from ..identification.evidence.samples import check_enough_motion
    from ..identification.fitting.prior import default_prior
    from ..identification.fitting.report import drives_table, error_table, write_report

    out, page = to.file_and_report("arm.toml")
    training = [sent.samples(path, data) for path in train]
    validation = load_samples(validate, data.options(validate)) if validate else None
    prior_arm = tool.load(prior or default_prior(check_enough_motion(training)))
    result = identify(
        training, validation, prior=prior_arm, method=method, name=out.stem, description=description, delay=sent.delay
    )
    result.arm.parameters.write(out)
    if page:
        write_report(result, page, this_command())

    resolved = [estimate.name for estimate in result.base if estimate.resolved]
    deviations = {key: getattr(result.amplifiers, key) for key in ("lag_deviation", "back_emf_deviation")}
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
        "amplifiers": {**dict(result.amplifiers.amplifiers), **deviations},
        "delay": result.delay._asdict() if result.delay else None,
        "held_out": vars(result.held_out) if result.held_out else None,
        "replayed": vars(result.replayed) if result.replayed else None,
        "velocity_noise": result.arm.parameters.drives.velocity_noise,
        "notes": result.notes,
    }
    lines = [
        *result.notes,
        f"The recordings determine {len(resolved)} of {len(result.base)} base parameters (the identifiable "
        "combinations of the dynamic parameters).",
    ]
    lines += [result.against_prior, result.warning, f"Arm: {out}"]
    return Result(summary, lines, error_table(result), int(bool(result.warning)), [drives_table(result)])
