"""The `psmlab identify` command, which fits an arm's dynamic model to recordings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..common.errors import InputError
from .destinations import ReportOptions
from .options import ARM_HELP, DataFileOptions, RecordedCommandOptions, ToolOptions
from .output import Result, this_command

if TYPE_CHECKING:
    from ..models import Arm
    from ..models.mechanisms import Mechanism


def main(
    train: Annotated[
        list[Path],
        Argument(help="The recordings to fit, with joint positions and efforts: run folders, CSV files or ROS bags."),
    ],
    *,
    arm: Annotated[
        str | None,
        Option(
            help="The kind of arm that was recorded: 'psm', or 'mtmr' or 'mtml' for the right or the left MTM. By "
            "default that of --prior, or the one that the first recording names, or else a PSM."
        ),
    ] = None,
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
            f"determine them: {ARM_HELP} If the recordings have all seven joints, the default is a generic arm "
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
    prior_arm = tool.load(prior) if prior else None
    first = sent.samples(train[0], data, _expected_mechanism(arm, prior_arm))
    mechanism = first.mechanism
    training = [first, *(sent.samples(path, data, mechanism) for path in train[1:])]
    validation = load_samples(validate, data.options(validate), mechanism=mechanism) if validate else None
    prior_arm = prior_arm or tool.load(default_prior(check_enough_motion(training), mechanism))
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


def _expected_mechanism(arm: str | None, prior: "Arm | None") -> "Mechanism | None":
    """Return the kind of arm that --arm or --prior says was recorded, or None if neither is given."""
    from ..models.mechanisms.description import MECHANISMS

    if arm is None:
        return prior.mechanism if prior else None
    known = {name: mechanism for name, mechanism in MECHANISMS.items() if mechanism.actuators}
    if arm.lower() not in known:
        raise InputError(
            f"For identify, --arm is the kind of arm that was recorded: {', '.join(sorted(known))}; got '{arm}'. To "
            "start the fit from a built-in arm or an arm file, give it as --prior."
        )
    mechanism = known[arm.lower()]
    if prior and prior.mechanism is not mechanism:
        raise InputError(
            f"--arm is {mechanism.name}, but --prior '{prior.name}' is a model of the {prior.mechanism.name.upper()}. "
            "The fit must start from a model of the same kind of arm."
        )
    return mechanism
