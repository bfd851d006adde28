"""The table, the figures and the HTML report of a validation, which plot simulated signals over real ones."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from ...analysis.reports.overlays import log_axis
from ...analysis.reports.page import Page, Section
from ...analysis.reports.plots import BAND, BLUE, legend, panels, styled, trace
from ...common.arrays import Array
from ...common.text import format_short
from ..evidence.replay import SLOW_MOTION_CUTOFF
from ..evidence.spectra import RINGING_BAND
from .validation import CUTOFF, MAX_FAIR_ERROR, MAX_GOOD_ERROR, Validation

_TONES: dict[str, Literal["good", "warning", "bad"]] = {"good": "good", "fair": "warning", "poor": "bad"}
"""The style ("good", "warning" or "bad") in which the HTML report shows its verdict, for each validation grade."""
_PLOTTED_TIME = 10.0
"""The longest time span that the validation report's plots against time show, in seconds."""


def score_table(result: Validation) -> list[list[object]]:
    """Return the rows of a table that compares each simulated joint with the real one. The first row is the header.

    The columns give the joint's grade, effort errors, tracking error and ringing. The tracking error is the commanded
    minus the measured joint position. Ringing is the oscillation of a joint's effort between 7 and 16 Hz.
    """
    header = [
        "Joint",
        "Grade",
        f"Effort below {SLOW_MOTION_CUTOFF:g} Hz off by (%)",
        f"Up to {CUTOFF:g} Hz (%)",
        "Tracking off by (%)",
        "Tracking error RMS, real / simulated",
        "Ringing, real / simulated",
    ]
    rows: list[list[object]] = [[*header]]
    mechanism = result.arm.mechanism
    for score, scale, unit, effort_unit in zip(
        result.scores, mechanism.to_display.tolist(), mechanism.display_units, mechanism.effort_units, strict=False
    ):
        real_rms = format_short(scale * score.real_tracking_rms)
        tracking = f"{real_rms} / {format_short(scale * score.simulated_tracking_rms)} {unit}"
        ringing = f"{score.real_ringing_rms:.2g} / {score.simulated_ringing_rms:.2g} {effort_unit}"
        ringing += f" at {score.real_ringing_hz:.1f} / {score.simulated_ringing_hz:.1f} Hz"
        rows.append(
            [
                score.joint,
                score.grade,
                *(round(x, 1) for x in (score.slow_percent, score.effort_percent, score.tracking_percent)),
                tracking,
                ringing,
            ]
        )
    return rows


def effort_figure(result: Validation) -> Figure:
    """Return a figure with a panel for each joint, which shows its simulated and its real effort against time."""
    titles = [f"{score.joint}: {score.effort_percent:.1f}%" for score in result.scores]
    return _time_figure(result, titles, result.arm.mechanism.effort_units, result.real.effort, result.simulated.effort)


def write_report(result: Validation, path: Path, command: str = "") -> None:
    """Write an HTML report of `result`, a comparison of a simulation with a recording, to the file `path`.

    `command` is the shell command that produced the result. The report prints it, so that a reader can run it again.
    """
    samples = result.samples
    servo = result.arm.parameters.servo
    mechanism = result.arm.mechanism
    scale = mechanism.to_display[: samples.joints]
    titles = [f"{score.joint}: {score.tracking_percent:.1f}%" for score in result.scores]
    shown = (
        f"Both efforts are low-pass filtered at {CUTOFF:g} Hz. Up to {_PLOTTED_TIME:g} s are shown; "
        "all but the first and last second are scored."
    )
    gains = zip(
        mechanism.joint_names, servo.kp, result.servo.kp.tolist(), servo.kd, result.servo.kd.tolist(), strict=False
    )
    sections = [
        Section(
            "Scores",
            "Each score is 100 |simulated - real| / |real|. For the tracking error, a constant difference is "
            f"ignored. A joint is good if its effort below {SLOW_MOTION_CUTOFF:g} Hz is within {MAX_GOOD_ERROR:g}%, "
            f"its tracking error within {2 * MAX_GOOD_ERROR:g}% and any ringing within a factor of 2. For a fair "
            f"joint, those limits are {MAX_FAIR_ERROR:g}%, {2 * MAX_FAIR_ERROR:g}% and a factor of "
            f"{2 * MAX_FAIR_ERROR / MAX_GOOD_ERROR:.1f}. Ringing is the effort between {RINGING_BAND[0]:g} and "
            f"{RINGING_BAND[1]:g} Hz.",
            table=score_table(result),
        ),
        Section("Efforts", shown, effort_figure(result)),
        Section(
            "Tracking error",
            "The tracking error is the commanded position minus the measured one.",
            _time_figure(
                result, titles, mechanism.display_units, scale * result.real.error, scale * result.simulated.error
            ),
        ),
        Section(
            "Spectra of the efforts",
            "These efforts are not filtered. A peak is a lightly damped mode of the loop.",
            _spectra_figure(result),
        ),
        Section(
            "The servo's gains",
            "These are the gains that were simulated, and those estimated from the recording. "
            "A dash means that the recording does not determine a gain.",
            table=[("Joint", "P, simulated", "P, recorded", "D, simulated", "D, recorded"), *gains],
        ),
    ]
    if command:
        sections.append(Section("To repeat this validation", code=command))
    worst = max(score.slow_percent for score in result.scores if score.grade != "still")
    Page(
        f"{result.arm.name} against {Path(samples.source).name}",
        f"{samples.t[-1]:.3g} s at {samples.rate:.4g} Hz, with the commands delayed by {1e3 * result.delay:.1f} ms",
        result.verdict,
        _TONES[result.grade],
        [
            (f"Effort error below {SLOW_MOTION_CUTOFF:g} Hz, mean", result.slow_percent, "%"),
            (f"Effort error below {SLOW_MOTION_CUTOFF:g} Hz, worst joint", worst, "%"),
            (f"Effort error up to {CUTOFF:g} Hz, mean", result.mean_percent, "%"),
        ],
        sections,
        [result.warning, *samples.notes] if result.warning else list(samples.notes),
    ).write(path)


def _time_figure(
    result: Validation, titles: Sequence[str], units: Sequence[str], real: Array, simulated: Array
) -> Figure:
    """Return a figure of the (n, joints) signals `real` and `simulated` against time, with a panel for each joint.

    Both are low-pass filtered at 17 Hz. The plots start 1 s into the recording, and show at most `_PLOTTED_TIME`
    seconds.
    """
    shown = slice(round(_PLOTTED_TIME * result.samples.rate))
    t = result.samples.t[result.rows][shown]
    signals = [result.filtered(values)[shown] for values in (real, simulated)]
    return _overlay(list(zip(titles, units, strict=False)), "time (s)", t, *signals)


def _spectra_figure(result: Validation) -> Figure:
    """Plot the amplitude spectral density of each joint's real and simulated effort, from 0.3 to 50 Hz."""
    real, simulated = (result.spectrum(side).within(0.3, 50.0) for side in (result.real, result.simulated))
    units = result.arm.mechanism.effort_units
    labels = [(score.joint, f"{unit}/\u221aHz") for score, unit in zip(result.scores, units, strict=False)]
    figure = _overlay(
        labels, "frequency (Hz)", real.frequency, *(np.sqrt(side.density).clip(1e-9) for side in (real, simulated))
    )
    with styled():
        for axes in figure.axes:
            log_axis(axes)
    return figure


def _overlay(labels: Sequence[tuple[str, str]], x_label: str, x: Array, real: Array, simulated: Array) -> Figure:
    """Return a figure with a panel for each column of `real` and `simulated`, which plots both against `x`.

    `labels` has the title and the unit of each panel.
    """
    with styled():
        figure, axes = panels(labels, columns=2, height=1.8, x=x_label)
        for j, view in enumerate(axes):
            lines = [
                trace(view, x, real[:, j], **BAND),
                trace(view, x, simulated[:, j], color=BLUE, linewidth=0.9),
            ]
        legend(figure, lines, ["real", "simulated"])
    return figure
