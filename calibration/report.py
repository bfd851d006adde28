"""A calibration's report: its loops of hysteresis, and the error before and after."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..analysis.pages.page import Page, Section
from ..analysis.pages.plots import BLUE, GREY, ORANGE, legend, panels, styled, trace
from ..common.arrays import Array
from ..models import Calibration
from ..models.geometry import DISPLAY_UNITS, JAW, JOINT_NAMES, ROLL, TO_DISPLAY
from .fit import Fitted, Score


def scores(fitted: Fitted) -> dict[str, Score]:
    named = {"Training": fitted.training, "Held out": fitted.held_out, "Validation": fitted.validation}
    return {name: score for name, score in named.items() if score}


def score_table(fitted: Fitted) -> list[list[object]]:
    header: list[object] = ["Error (mm)", "RMS before", "RMS after", "Median before", "Median after"]
    return [header, *([name, *score.summary().values()] for name, score in scores(fitted).items())]


def findings(fitted: Fitted) -> list[str]:
    rows = len(fitted.training.pair.commanded)
    found = [f"Of {rows:,} rows, {fitted.lost} were lost detections, and {fitted.outliers} have an outlier."]
    if fitted.marker_in_tip is not None:
        place = ", ".join(f"{x + 0:.1f}" for x in (1e3 * fitted.marker_in_tip[:3, 3]).round(1))
        found.append(f"The marker is at ({place}) mm in the tip's frame. The errors are there, without the outliers.")
    return [*found, *fitted.unresolved]


def loop(calibration: Calibration, joint: int, share: float = 1.0) -> tuple[Array, Array]:
    """One joint and its error, once back and forth over this share of its range, with the others in their middles."""
    middle, half = (
        np.add(calibration.lower, calibration.upper) / 2,
        np.subtract(calibration.upper, calibration.lower) / 2,
    )
    q = middle + np.outer(np.cos(np.linspace(0, 4 * np.pi, 801)), share * half * np.eye(JAW)[joint])
    return q[400:, joint], (calibration.true_joints(q) - q)[400:, joint]


def play(calibration: Calibration) -> Array:
    """For each joint: how far apart the two sides of its loop are, in the middle of its range."""
    return np.array([np.subtract(*loop(calibration, j)[1][[100, 300]]) for j in range(JAW)])


def write_report(fitted: Fitted, path: Path, command: str = "") -> None:
    name, last = [*scores(fitted).items()][-1]
    found, pair = last.summary(), fitted.training.pair
    with styled():
        sections = [
            Section(
                "The error before and after",
                "At the fingertips." if pair.joints is not None else "At the point that the tracker follows.",
                _error_figure(scores(fitted)),
                score_table(fitted),
            ),
            Section(
                "Hysteresis",
                "Each joint's error as it alone goes back and forth, over the recorded range and a third of it. "
                + "The dots are measured, less the other joints' share." * (pair.joints is not None),
                _loops_figure(fitted),
                code=command,
            ),
        ]
    headlines = [(f"{name}, {when}", found[f"{when}_rms_mm"], "mm RMS") for when in ("before", "after")]
    plays = np.degrees(play(fitted.calibration))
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


def _loops_figure(fitted: Fitted) -> Figure:
    calibration, pair = fitted.calibration, fitted.training.pair
    figure, axes = panels(
        [(f"{JOINT_NAMES[j]} ({DISPLAY_UNITS[j]})", "true - motor") for j in range(JAW)], 3, 2.4, "motor"
    )
    unexplained = None if pair.joints is None else pair.joints - calibration.true_joints(pair.commanded)
    for j, plot in enumerate(axes):
        keys = {}
        if unexplained is not None:
            alone = np.where(np.arange(JAW) == j, pair.commanded, np.add(calibration.lower, calibration.upper) / 2)
            error = unexplained + calibration.true_joints(alone) - alone
            rows = np.flatnonzero(pair.seen)[:: pair.seen.sum() // 1500 + 1]
            points = TO_DISPLAY[j] * np.array([pair.commanded[rows, j], error[rows, j]])
            (keys["measured"],) = plot.plot(*points, ".", color=GREY, markersize=2, alpha=0.5, rasterized=True)
        for label, share, colour in (("whole range", 1.0, BLUE), ("a third", 1 / 3, ORANGE)):
            (keys[label],) = plot.plot(
                *TO_DISPLAY[j] * np.array(loop(calibration, j, share)), color=colour, linewidth=1.6
            )
    legend(figure, list(keys.values()), list(keys))
    return figure
