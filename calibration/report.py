"""The HTML report of a calibration: its hysteresis loops, and the error before and after."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..analysis.reports.page import Page, Section
from ..analysis.reports.plots import BLUE, GREY, ORANGE, legend, panels, styled, trace
from ..common.arrays import Array
from ..models import Calibration
from ..models.geometry import DISPLAY_UNITS, JAW, JOINT_NAMES, ROLL, TO_DISPLAY
from .fit import Fitted, Score


def scores(fitted: Fitted) -> dict[str, Score]:
    """Return a calibration fit's position errors under the titles "Training", "Held out" and "Validation".

    A title is left out if the fit has no such errors.
    """
    named = {"Training": fitted.training, "Held out": fitted.held_out, "Validation": fitted.validation}
    return {name: score for name, score in named.items() if score}


def score_table(fitted: Fitted) -> list[list[object]]:
    """Return a table of the RMS and median position error without and with a fitted calibration, in mm.

    After the header, there is a row for the training data, and one for the held-out or the validation data.
    """
    header: list[object] = ["Error (mm)", "RMS before", "RMS after", "Median before", "Median after"]
    return [header, *([name, *score.summary().values()] for name, score in scores(fitted).items())]


def findings(fitted: Fitted) -> list[str]:
    """Return sentences on a calibration fit, for its report.

    They count the rows without a measurement and the outliers, give the position of any tracked marker, and list what
    the data could not determine.
    """
    rows = len(fitted.training.pair.commanded)
    notes = [
        f"Of {rows:,} rows, {fitted.lost} were lost detections, and {fitted.outliers} have an outlier measurement."
    ]
    if fitted.marker_in_tip is not None:
        position = ", ".join(f"{x + 0:.1f}" for x in (1e3 * fitted.marker_in_tip[:3, 3]).round(1))
        notes.append(
            f"The marker is at ({position}) mm in the tip's frame. Errors are measured there, without outliers."
        )
    return [*notes, *fitted.unresolved]


def hysteresis_loop(calibration: Calibration, joint: int, share: float = 1.0) -> tuple[Array, Array]:
    """Return one joint's hysteresis loop, as it moves back and forth with the other joints at mid-range.

    Args:
        calibration: The calibration that gives the true joints.
        joint: The joint's index, from 0 to 5.
        share: The fraction of the joint's recorded range that the loop spans.

    Returns:
        The motor-side positions and the errors (true minus motor), in rad (m for the insertion). Each has 401 samples
            of one steady cycle, from the top of the range down and back up.
    """
    middle = np.add(calibration.lower, calibration.upper) / 2
    half = np.subtract(calibration.upper, calibration.lower) / 2
    q = middle + np.outer(np.cos(np.linspace(0, 4 * np.pi, 801)), share * half * np.eye(JAW)[joint])
    return q[400:, joint], (calibration.true_joints(q) - q)[400:, joint]


def backlash_widths(calibration: Calibration) -> Array:
    """Return the play (backlash) of each of the six joints, in rad (m for the insertion).

    The play is the gap between the two branches of the joint's hysteresis loop, in the middle of its range.
    """
    return np.array([np.subtract(*hysteresis_loop(calibration, j)[1][[100, 300]]) for j in range(JAW)])


def write_report(fitted: Fitted, path: Path, command: str = "") -> None:
    """Write a calibration's HTML report to `path`, showing the `command` line that made it."""
    name, last = [*scores(fitted).items()][-1]
    errors = last.summary()
    pair = fitted.training.pair
    point = "the fingertips" if pair.joints is not None else "the point that the tracker follows"
    hysteresis = "Each plot is one joint's error as it alone moves back and forth. "
    hysteresis += "One hysteresis loop spans the joint's recorded range, and the other a third of that range. "
    if pair.joints is not None:
        hysteresis += "The dots are the measured errors, less the part that the other joints explain."
    with styled():
        sections = [
            Section(
                "The error before and after",
                f"The errors are measured at {point}.",
                _error_figure(scores(fitted)),
                score_table(fitted),
            ),
            Section("Hysteresis", hysteresis, _hysteresis_figure(fitted), code=command),
        ]
    headlines = [(f"{name}, {when}", errors[f"{when}_rms_mm"], "mm RMS") for when in ("before", "after")]
    plays = np.degrees(backlash_widths(fitted.calibration))
    headlines += [(f"Play in {JOINT_NAMES[j]}", plays[j], "deg") for j in range(ROLL, JAW)]
    subtitle = f"{' against '.join(Path(name).name for name in pair.names)}; {fitted.calibration.instrument}"
    Page(
        f"Calibration {fitted.calibration.name}",
        subtitle,
        f"{fitted.verdict} {fitted.warning}",
        "bad" if fitted.warning else "warning" if fitted.share < 1 else "good",
        headlines,
        sections,
        [*pair.notes, *findings(fitted)],
    ).write(path)


def _error_figure(by_name: dict[str, Score]) -> Figure:
    """Return a figure of the position error of each sample, without and with the calibration.

    `by_name` maps a title, such as "Training" or "Validation", to the errors on those data. Each title gets a plot.
    """
    figure, axes = panels([(name, "mm") for name in by_name], 1, 2.0, "row")
    for plot, score in zip(axes, by_name.values(), strict=True):
        rows = np.flatnonzero(score.pair.seen)[score.kept].astype(float) + 1
        lines = [
            trace(plot, rows, error[score.kept], color=colour, linewidth=0.7)
            for error, colour in ((score.before, GREY), (score.after, BLUE))
        ]
        plot.set_ylim(0)
    legend(figure, lines, ["before", "after"])
    return figure


def _hysteresis_figure(fitted: Fitted) -> Figure:
    """Return a figure of each joint's hysteresis loops under the fitted calibration: error against motor position.

    If joints were measured, the measured errors are drawn as dots behind the loops. The part of each error that the
    calibration attributes to the other joints is subtracted first.
    """
    calibration = fitted.calibration
    pair = fitted.training.pair
    figure, axes = panels(
        [(f"{JOINT_NAMES[j]} ({DISPLAY_UNITS[j]})", "true - motor") for j in range(JAW)], 3, 2.4, "motor"
    )
    unexplained = None if pair.joints is None else pair.joints - calibration.true_joints(pair.commanded)
    for j, plot in enumerate(axes):
        handles = {}
        if unexplained is not None:
            alone = np.where(np.arange(JAW) == j, pair.commanded, np.add(calibration.lower, calibration.upper) / 2)
            error = unexplained + calibration.true_joints(alone) - alone
            rows = np.flatnonzero(pair.seen)[:: pair.seen.sum() // 1500 + 1]
            points = TO_DISPLAY[j] * np.array([pair.commanded[rows, j], error[rows, j]])
            (handles["measured"],) = plot.plot(*points, ".", color=GREY, markersize=2, alpha=0.5, rasterized=True)
        for label, share, colour in (("whole range", 1.0, BLUE), ("a third", 1 / 3, ORANGE)):
            (handles[label],) = plot.plot(
                *TO_DISPLAY[j] * np.array(hysteresis_loop(calibration, j, share)), color=colour, linewidth=1.6
            )
    legend(figure, list(handles.values()), list(handles))
    return figure
