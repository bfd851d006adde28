"""The HTML reports and the tables of a gain search, and of a trial of given gains."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..analysis.reports.overlays import marked
from ..analysis.reports.page import Page, Section
from ..analysis.reports.plots import BLUE, GREY, ORANGE, legend, minor_label, panels, styled, trace
from ..analysis.reports.response_report import TONES, impedance_table, margin_cells, margin_headlines, margins_table
from ..controllers.loading import controller_name
from ..models import Arm
from ..models.dvrk.real_drives import amplifier_range
from .assessment import Assessment
from .trial import Outcome
from .tuner import Tuning

Table = list[list[object]]
"""The rows of a table, of which the first is the header."""
_LABELS = {"start": "starting gains", "servo": "the arm's servo"}


def check_table(result: Tuning | Assessment, names: Sequence[str]) -> Table:
    """Return a table of the tip errors and unstable runs on unseen plants, with a row for each scenario in `names`.

    An unseen plant is a simulated arm with randomly varied parameters that the gain search did not use.
    """
    header: list[object] = ["Scenario", "Median tip RMS (mm)", "Worst (mm)", "Arm's servo, median (mm)", "Unstable"]
    rows: Table = [
        [name, check.median_mm, check.worst_mm, check.servo_median_mm, f"{len(check.unstable)} of {len(check.tuned)}"]
        for name, check in zip(names, result.checks, strict=True)
    ]
    return [header, *rows]


def comparison_table(result: Tuning) -> Table:
    """Return a table of tip errors and stability margins for the tuned gains, the starting gains and the arm's servo.

    The tip errors of all three are measured on the same simulated arms.
    """
    columns = {"tuned gains": result.assessment.on_baseline_plants()}
    columns |= {_LABELS[key]: baseline for key, baseline in result.baselines.items()}
    labels = ["Median tip RMS (mm)", "Worst (mm)", *margins_table(result.loops.joints)[0][1:], "Plants that miss"]
    cells = [
        [column.median_mm, column.worst_mm, *margin_cells(column.margins), f"{column.missing:,} of {column.plants:,}"]
        for column in columns.values()
    ]
    return [["", *map(str.capitalize, columns)], *map(list, zip(labels, *cells, strict=True))]


def write_report(result: Tuning, names: Sequence[str], path: Path, command: str = "") -> None:
    """Write the HTML report of a gain search to `path`, with the scenarios' `names` and the `command` that ran it."""
    with styled():
        history, (view,) = panels([("Best cost so far", "cost (no unit)")], 1, 2.2, x="generation")
        view.plot(range(1, len(result.costs) + 1), result.costs, ".-")
        view.xaxis.get_major_locator().set_params(integer=True)
    gains = [("Gain", "Start", "Tuned"), *((name, result.start[name], value) for name, value in result.gains.items())]
    start = result.baselines["start"]
    text = (
        f"The tracking errors are all measured on the same {len(start.checks[0].tuned)} plants. The starting gains "
        "and the arm's servo are checked only by their linear stability margins, which are measured on "
        f"{start.plants} plants."
    )
    errors, *loops, family = _sections(result.assessment, names, result.baselines, command)
    sections = [
        Section("Compared with the starting gains and the arm's servo", text, table=comparison_table(result)),
        errors,
        *loops,
    ]
    sections += [Section("Gains", table=gains), Section("The search", figure=history), family]
    _page("Tuning", result.assessment, result.verdict, names, sections).write(path)


def write_trial_report(result: Assessment, names: Sequence[str], path: Path, command: str = "") -> None:
    """Write the HTML report of `result`, an assessment of gains that the user gave, to `path`.

    `names` are the scenarios' names. `command` is the command line that made the assessment, which the report shows.
    """
    *sections, family = _sections(result, names, {}, command)
    if result.gains:
        sections.append(Section("Gains", table=[("Gain", "Value"), *result.gains.items()]))
    _page("A trial of", result, result.verdict, names, [*sections, family]).write(path)


def _page(title: str, result: Assessment, verdict: str, names: Sequence[str], sections: Sequence[Section]) -> Page:
    """Return the HTML page of a report on gains, whose heading is `title` followed by the controller's name."""
    task = result.task
    controller = "the arm's servo" if task.controller == "ik" else controller_name(task.controller).rpartition(":")[2]
    subtitle = f"Arm {task.arm.name}, {task.control_rate:g} Hz, on {', '.join(names)}"
    headlines = [("Worst tip RMS", result.worst_mm, "mm"), *margin_headlines(result.margins)]
    return Page(f"{title} {controller}", subtitle, verdict, TONES[result.grade], headlines, sections)


def _sections(
    result: Assessment, names: Sequence[str], baselines: Mapping[str, Assessment], command: str
) -> list[Section]:
    """Return the sections that the report of a gain search and the report on given gains have in common.

    The tracking errors come first. The margins, stiffness and damping follow, unless the linear loop is unstable. The
    last section lists the ranges over which the simulated arms vary.
    """
    arm = Arm(result.task.arm)
    required = ", ".join(result.task.requirements.shortfalls(result.margins))
    text = f"Each margin is the worst over all {result.plants:,} plants and three poses. Required: {required}."
    loops = [
        Section("Margins", text, table=margins_table(result.loops.joints, result.task.arm.mechanism)),
        Section("Stiffness and damping", table=impedance_table(arm, result.loops.impedance)),
    ]
    ends = zip(("quickest", "slowest"), amplifier_range(arm), strict=True)
    drives = [(f"{key}, {end}", getattr(amplifiers, key)) for end, amplifiers in ends for key in ("lag", "back_emf")]
    runs = {("tuned gains" if baselines else "these gains", BLUE): [check.tuned for check in result.checks]}
    if "start" in baselines:
        runs[_LABELS["start"], ORANGE] = [check.tuned for check in baselines["start"].checks]
    runs[_LABELS["servo"], GREY] = [check.servo for check in result.checks]
    return [
        Section("On unseen plants", table=check_table(result, names), figure=_error_distribution(names, runs)),
        *([] if result.loops.unstable else loops),
        Section("The family of plants", table=[("Setting", "Value (SI)"), *result.task.family, *drives], code=command),
    ]


def _error_distribution(names: Sequence[str], runs: Mapping[tuple[str, str], Sequence[Sequence[Outcome]]]) -> Figure:
    """Return a figure of the cumulative distribution of the tip's RMS error over the simulated arms.

    There is a panel for each scenario in `names`. `runs` maps each curve's (label, colour) to its outcomes, indexed by
    scenario and then by arm. A stopped run has an infinite error, so a curve with stopped runs ends below 100%.
    """
    with styled():
        figure, axes = panels(
            [(name, "plants within it (%)") for name in names], min(2, len(names)), 2.4, "tip RMS (mm)"
        )
        for s, view in enumerate(axes):
            for k, ((_, colour), outcomes) in enumerate(runs.items()):
                errors = np.sort([outcome.tip_rms_mm for outcome in outcomes[s]])
                style = marked(k, len(runs)) | {"color": colour}
                trace(view, errors, np.linspace(0, 100, len(errors) + 1)[1:], drawstyle="steps-post", **style)
            if any(np.isfinite(line.get_xdata()).any() for line in view.lines):
                view.set_xscale("log")
                view.xaxis.set_major_formatter("{x:g}")
                view.xaxis.set_minor_formatter(minor_label)
        legend(figure, axes[0].lines, [label for label, _ in runs])
    return figure
