"""The `psmlab calibrate` command, which fits a model of the cable-drive error."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .destinations import ReportOptions
from .options import UNITS_HELP, ArmName, DataFileOptions, ToolOptions
from .output import Result, this_command


def main(
    commanded: Annotated[
        Path,
        Argument(
            help="The joint positions as the motors' encoders report them, with a row for each measurement of the "
            "true tool. Give a table (such as a CSV file), an array file or a run folder."
        ),
    ],
    measured: Annotated[
        Path | None,
        Argument(
            help="A file with what an external sensor measured: the true joint positions, or the poses of a marker "
            "on the tool. It needs one row for each row of COMMANDED, the file of encoder positions. By "
            "default the measurements are read from other columns of COMMANDED."
        ),
    ] = None,
    *,
    validate: Annotated[
        tuple[Path, Path] | None,
        Option(
            metavar="COMMANDED MEASURED",
            help="Two files from a second recording: its commanded joint positions, and its measurements. They are "
            "used only to test the fitted calibration, which must leave a smaller error on them than the "
            "uncalibrated arm has. By default the fit is cross-validated on its own data.",
        ),
    ] = None,
    measured_columns: Annotated[
        list[str] | None,
        Option(
            metavar="SIGNAL=COLUMNS",
            help="Say which columns of the file of measurements (MEASURED) hold which signal, as in "
            "position=2-4,rotvec=5-7. By default --columns applies to this file as well as to COMMANDED.",
        ),
    ] = None,
    measured_units: Annotated[
        str | None,
        Option(
            help=f"The unit of the lengths in the file of measurements (MEASURED): {UNITS_HELP} By default the unit "
            "that --units gives, or else metres."
        ),
    ] = None,
    description: Annotated[
        str, Option(help="A description to store in the calibration file, such as which tool and arm were measured.")
    ] = "",
    example: Annotated[
        bool,
        Option(
            "--example",
            help="Mark the calibration file as only an example. psmlab never uses such a file to correct the "
            "motion of a real arm.",
        ),
    ] = False,
    arm: ArmName = "identified",
    to: ReportOptions,
    data: DataFileOptions,
    tool: ToolOptions,
) -> Result:
    """Fit the cable-drive error, and write a calibration file.

    It fits the cables' offsets, coupling and hysteresis to measurements of the true tool, as from a camera or a
    tracker. `psmlab excite --stops` designs the motion to measure.

    Example: psmlab calibrate stops.csv tracker.csv --out my_tool.toml
    """
    from ..calibration import Pair, calibrate, load_pair
    from ..calibration.report import backlash_widths, findings, score_table, write_report

    def pair(commanded_file: Path, measured_file: Path) -> Pair:
        measured_data = replace(data, columns=measured_columns or data.columns, units=measured_units or data.units)
        return load_pair(
            commanded_file, measured_file, data.options(commanded_file), measured_data.options(measured_file)
        )

    out, page = to.file_and_report("calibration.toml")
    training = pair(commanded, measured or commanded)
    validation = pair(*validate) if validate else None
    fitted = calibrate(
        training, validation, arm=tool.load(arm), name=out.stem, description=description, example=example
    )
    fitted.calibration.write(out)
    if page:
        write_report(fitted, page, this_command())
    notes = list(dict.fromkeys((*fitted.training.pair.notes, *fitted.unseen.pair.notes)))
    summary = {
        "status": "poor" if fitted.warning else "ok",
        "calibration": out,
        "report": page,
        "training": fitted.training.summary(),
        "validation": fitted.validation.summary() if fitted.validation else None,
        "held_out": fitted.held_out.summary() if fitted.held_out else None,
        **{key: getattr(fitted, key) for key in ("verdict", "warning", "share", "whole_rms_mm", "lost", "outliers")},
        "play": backlash_widths(fitted.calibration),
        **{key: getattr(fitted, key) for key in ("unresolved", "tracker_in_base", "marker", "marker_in_tip")},
        "notes": notes,
    }
    lines = [*notes, *findings(fitted), fitted.verdict, fitted.warning, f"Calibration: {out}"]
    return Result(summary, lines, score_table(fitted), int(bool(fitted.warning)))
