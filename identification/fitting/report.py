"""The tables, the figure and the HTML report of an identification."""

from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib.figure import Figure

from ...analysis.reports.page import Page, Section
from ...analysis.reports.plots import BAND, BLUE, legend, panels, styled, trace
from .fit import MAX_RESOLVED_DEVIATION, Identification
from .scoring import Score

_LABELS = {"arm": "this arm", "wls": "weighted least squares", "ols": "ordinary least squares"}


def error_table(result: Identification) -> list[list[object]]:
    """Return the rows of a table of each motor's effort error in per cent. The first row is the header.

    Each later row is for one model on one set of data. The models include the fitted arm and plain least squares, and
    the data include the training and the validation recordings.
    """
    actuators = result.arm.mechanism.actuator_names
    rows: list[list[object]] = [["Error (%)", *actuators[: len(result.training.percent)], "mean"]]
    for data, percents in (("validation", result.validation_percent), ("training", result.training_percent)):
        rows += [
            [f"{data}, {_LABELS[key]}", *p.round(1).tolist(), round(float(p.mean()), 1)] for key, p in percents.items()
        ]
    for data, contest in (("unseen", result.held_out), ("replayed", result.replayed)):
        if not contest:
            continue
        for name, p in (("the fit", contest.fit), ("the prior", contest.prior)):
            cells = np.pad(p.round(1), (0, len(result.training.percent) - len(p)), constant_values=np.nan)
            rows.append([f"{data}, {name}", *cells.tolist(), round(float(p.mean()), 1)])
    return rows


def drives_table(result: Identification) -> list[list[object]]:
    """Return a table, header first, of each actuator's amplifier parameters and velocity noise."""
    parameters = result.arm.parameters
    amplifiers, actuators = parameters.amplifiers, parameters.mechanism.actuator_names
    return [
        ["Drives", *actuators],
        ["Amplifier", *("fitted" if name in amplifiers.fitted else "assumed" for name in actuators)],
        ["Lag (ms)", *(1e3 * lag for lag in amplifiers.lag)],
        ["Lag deviation (ms)", *(1e3 * result.amplifiers.lag_deviation).tolist()],
        ["Back-EMF (share)", *amplifiers.back_emf],
        ["Back-EMF deviation", *result.amplifiers.back_emf_deviation.tolist()],
        ["Velocity noise (rad/s)", *parameters.drives.velocity_noise],
    ]


def score_figure(score: Score, label: str = "predicted") -> Figure:
    """Plot each motor's measured and predicted effort over time. `label` names the prediction in the legend."""
    actuators = score.mechanism.actuator_names
    titles = [f"{name}: {percent:.1f}%" for name, percent in zip(actuators, score.percent, strict=False)]
    with styled():
        figure, axes = panels(list(zip(titles, score.mechanism.effort_units, strict=False)), columns=2, height=1.8)
        for j in range(len(titles)):
            lines = [
                trace(axes[j], score.t, score.measured[:, j], **BAND),
                trace(axes[j], score.t, score.predicted[:, j], color=BLUE, linewidth=0.9),
            ]
        legend(figure, lines, ["measured", label])
    return figure


def write_report(result: Identification, path: Path, command: str = "") -> None:
    """Write an HTML report of `result`, a fit of an arm's dynamic parameters, to the file `path`.

    `command` is the shell command that produced the result. The report prints it, so that a reader can run it again.
    """
    resolved = [estimate for estimate in result.base if estimate.resolved]
    headlines = [("Mean error, training", float(result.training_percent["arm"].mean()), "%")]
    shown = result.validation or result.training
    if result.validation:
        headlines.insert(0, ("Mean error, validation", float(result.validation.percent.mean()), "%"))
    links = result.arm.parameters.links
    sections = [
        Section(
            "Error at each motor",
            "Each error is 100 |predicted - measured| / |measured| of a motor's effort. The rows for replayed commands "
            "are scored at the joints instead, below 5 Hz.",
            table=error_table(result),
        ),
        Section(f"Measured and predicted effort: {Path(shown.source).name}", figure=score_figure(shown)),
        Section(
            "Amplifiers and sensors",
            "Each deviation is one standard deviation. The back-EMF effect is given as a fraction of the value that "
            "the amplifier's circuit predicts. The velocity noise is RMS, at each motor's shaft.",
            table=drives_table(result),
        ),
        Section(
            "What the data resolved",
            f"Efforts depend on {len(result.base)} base parameters: groups of parameters, each named here after one "
            "member. The table lists those that the data alone determine with a standard deviation under "
            f"{MAX_RESOLVED_DEVIATION:.0%}. The rest are small, or depend on the prior, which is the model that the "
            "fit started from.",
            table=[("Base parameter", "Value (SI)", "Deviation"), *((e.name, e.value, e.deviation) for e in resolved)],
        ),
        Section(
            "Links",
            "These links are one of many physically consistent sets that give the same efforts, so do not take any "
            "single mass as measured.",
            table=[
                ("Link", "Mass (kg)", "Centre (m)"),
                *((name, link.mass, link.center) for name, link in links.items()),
            ],
        ),
    ]
    if command:
        sections.append(Section("To repeat this fit", code=command))
    fell_back = any(contest.share < 1 for contest in (result.held_out, result.replayed) if contest)
    tone: Literal["good", "warning", "bad"] = "good"
    if result.warning:
        tone = "bad"
    elif fell_back:
        tone = "warning"
    Page(
        f"Identification of {result.arm.name}",
        result.arm.parameters.description,
        f"{result.warning or 'The arm is physically consistent.'} {result.against_prior}",
        tone,
        [*headlines, ("Base parameters resolved", len(resolved), f"of {len(result.base)}")],
        sections,
        result.notes,
    ).write(path)
