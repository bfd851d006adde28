"""The table and the HTML report of the verdict on a teleoperation law."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ...common.arrays import Array
from ...controllers.loading import short_controller_name
from ...teleoperation.laws import law_name
from ..reports.page import Page, Section
from ..reports.plots import BLUE, GREY, INK, ORANGE, legend, panels, styled, trace
from ..reports.response_report import TONES, margin_headlines
from .cases import describe_tissue, standard_cases
from .response import TeleoperationResponse
from .small_signals import Instability
from .transparency import BAND_HZ, Transparency


def cases_table(result: TeleoperationResponse) -> list[list[object]]:
    """Return a table with a header, and a row with the margins for each standard hand and tissue."""
    rows: list[list[object]] = [
        ["Hand (kg)", "Hand (N/m)", "Tissue", "Stable", "Gain margin", "Phase margin (deg)", "Peak sensitivity"]
    ]
    for case in standard_cases(result.rig.own_hand):
        measured = result.cases[case]
        cells: list[object] = ["no", "", "", ""]
        if not isinstance(measured, Instability):
            cells = ["yes", measured.gain_margin, measured.phase_margin_deg, measured.peak_sensitivity]
        rows.append([case.hand.mass, case.hand.stiffness, describe_tissue(case.tissue), *cells])
    return rows


def gains_table(result: TeleoperationResponse, start: TeleoperationResponse | None = None) -> list[list[object]]:
    """Return a table with a header and a row for each of the law's gains, beside those of a tuning's `start`."""
    gains = result.rig.settings.full_gains
    columns = {"Start": start, "Tuned": result} if start else {"Value": result}
    values = [each.rig.settings.full_gains.model_dump(mode="json") for each in columns.values()]
    rows: list[list[object]] = [[name, *(column[name] for column in values), gains.unit(name)] for name in values[0]]
    return [["Gain", *columns, "Unit"], *rows]


def write_report(
    result: TeleoperationResponse,
    path: Path,
    command: str = "",
    notes: Sequence[str] = (),
    start: TeleoperationResponse | None = None,
) -> None:
    """Write the HTML report of the verdict on a teleoperation law.

    Args:
        result: The verdict.
        path: The HTML file to write.
        command: The command line to show in the report.
        notes: Sentences to list at the top of the report.
        start: The verdict on the gains from which a tuning started, if `result` is of tuned gains.
    """
    rig, transparency = result.rig, result.transparency
    gain, phase, _, peak, _ = margin_headlines(result.margins)
    headlines = [] if result.unstable else [gain, phase, peak]
    if result.longest_delay is not None and math.isfinite(result.longest_delay):
        headlines.append(("Longest stable delay", 1e3 * result.longest_delay, "ms each way"))
    with styled():
        sections = _failure_sections(result)
        if transparency:
            headlines.append(("Transparency error", 100 * transparency.error, "%"))
            text = (
                f"{transparency.describe()} Each panel has the force over the velocity at the handle, along the PSM's "
                "z axis and without friction. The true impedance is the tissue's in series with the arm's structure, "
                "times the motion scale; in free space it is zero. Above a few hertz the hand feels only the master's "
                "own inertia. The error is taken over the shaded band."
            )
            figure = _transparency_figure(transparency, start.transparency if start else None)
            sections.append(Section("Transparency", text, figure))
    text = (
        "The loop is opened where the law's force enters the master, without friction. A dash marks an infinite "
        "margin. A robust law must also be stable in a hard contact that is stiffer by the required gain margin."
    )
    sections.append(Section("Hands and tissues", text, table=cases_table(result)))
    gains = gains_table(result, start)
    sections.append(
        Section("The law's gains", "" if gains[1:] else "It has none.", table=gains[1:] and gains, code=command)
    )
    Page(
        f"{'Tuning' if start else 'Response'} of the law {law_name(rig.settings.law).rpartition(':')[2]}",
        f"Master {rig.master_arm.name}, arm {rig.experiment.arm.name} under "
        f"{short_controller_name(rig.experiment.controller)}, {rig.experiment.control_rate:g} Hz, "
        f"{1e3 * rig.delay:.4g} ms of delay each way",
        result.verdict,
        TONES[result.grade],
        headlines,
        sections,
        [result.describe_longest_delay(), *notes],
    ).write(path)


def _failure_sections(result: TeleoperationResponse) -> list[Section]:
    """Return a section that plots the handle's motion in a test that failed, or none if no such motion is known."""
    failure = result.nonlinear_checks.failure
    if failure and failure.motion:
        figure = _motion_figure(failure.motion["t"], failure.motion["handle_error"], "The handle, from the hand's goal")
        return [Section("What failed", f"The law failed {failure.trial}.", figure)]
    for instability in result.unstable:
        if instability.transient:
            handle = instability.transient.handle
            figure = _motion_figure(
                result.rig.experiment.dt * np.arange(len(handle), dtype=float), handle, "The handle"
            )
            return [
                Section("What failed", f"This is the response to a small pulse {instability.case.describe()}.", figure)
            ]
    return []


def _motion_figure(t: Array, position: Array, title: str) -> Figure:
    """Return a figure of the (n, 3) `position` in m over the times `t`."""
    figure, (plot,) = panels([(title, "mm")], 1)
    colours = (BLUE, ORANGE, INK)
    lines = [trace(plot, t, 1e3 * axis, color=colour) for axis, colour in zip(position.T, colours, strict=True)]
    legend(figure, lines, ["x", "y", "z"])
    return figure


def _transparency_figure(transparency: Transparency, start: Transparency | None) -> Figure:
    """Return a figure of the felt and the true impedance on each tissue, with those of any starting gains."""
    titles = [(describe_tissue(tissue), "impedance (N s/m)") for tissue in transparency.tissues]
    figure, axes = panels(titles, 3, height=3.0, x="frequency (Hz)")
    lines = {}
    for k, plot in enumerate(axes):
        plot.axvspan(*BAND_HZ, color=GREY, alpha=0.15, linewidth=0)
        if start:
            lines["felt at the start"] = plot.loglog(start.frequency, abs(start.felt[k]), color=ORANGE)[0]
        lines["felt"] = plot.loglog(transparency.frequency, abs(transparency.felt[k]), color=BLUE)[0]
        if transparency.tissues[k]:
            lines["true"] = plot.loglog(transparency.frequency, abs(transparency.true[k]), "--", color=INK)[0]
        plot.set_ylim(0.3, 1000)
        for axis in (plot.xaxis, plot.yaxis):
            axis.set_major_formatter("{x:g}")
    legend(figure, list(lines.values()), list(lines))
    return figure
