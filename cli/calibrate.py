from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .destinations import Reported
from .options import ArmName, DataFile, Tool
from .output import Result, this_command


def main(
    commanded: Annotated[Path, Argument(help="The joints that the motors had: a table, an array or a run folder.")],
    measured: Annotated[
        Path | None, Argument(help="Row for row: the true joints, or a marker's poses. By default in the first file.")
    ] = None,
    *,
    validate: Annotated[
        tuple[Path, Path] | None, Option(metavar="COMMANDED MEASURED", help="Another pair, on which the fit must win.")
    ] = None,
    measured_columns: Annotated[
        list[str] | None, Option(metavar="SIGNAL=COLUMNS", help="--columns, for MEASURED alone.")
    ] = None,
    measured_units: Annotated[str | None, Option(help="--units, for MEASURED alone.")] = None,
    description: Annotated[str, Option(help="Text for the file, such as which tool on which arm it is of.")] = "",
    example: Annotated[bool, Option("--example", help="Mark it as never to be used to correct a real arm.")] = False,
    arm: ArmName = "identified",
    to: Reported,
    data: DataFile,
    tool: Tool,
) -> Result:
    """Fit the cables' offsets, coupling and hysteresis to what a camera saw, and write a calibration file.

    Example: psmlab calibrate stops.csv tracker.csv --out my_tool.toml
    """
    from ..calibration import Pair, calibrate, load_pair
    from ..calibration.report import findings, play, score_table, write_report

    def pair(told: Path, seen: Path) -> Pair:
        own = replace(data, columns=measured_columns or data.columns, units=measured_units or data.units)
        return load_pair(told, seen, data.options(told), own.options(seen))

    out, page = to.file_and_report("calibration.toml")
    training, validation = pair(commanded, measured or commanded), pair(*validate) if validate else None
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
        "play": play(fitted.calibration),
        **{key: getattr(fitted, key) for key in ("unresolved", "tracker_in_base", "marker", "marker_in_tip")},
        "notes": notes,
    }
    lines = [*notes, *findings(fitted), fitted.verdict, fitted.warning, f"Calibration: {out}"]
    return Result(summary, lines, score_table(fitted), int(bool(fitted.warning)))
