"""The words, the tables and the HTML report of a fitted gc file."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...analysis.reports.page import Page, Section
from ...analysis.reports.plots import BAND, BLUE, GREY, ORANGE, RED, legend, panels, styled
from ...models.dvrk.gc_file import N_MODELLED
from .coverage import angle_names, usual_range
from .fit import FOLDS, GravityFit, Score
from .regression import TYPICAL_SCATTER

_MAX_LISTED = 12
"""The most numbers of poses that a sentence lists."""
_OFTEN = 0.05
"""The share of the poses above which it is worth a warning that they were clipped or left out."""


def scores(fit: GravityFit) -> dict[str, Score]:
    """Return the fit's held-out score and the scores of its alternatives, under their titles."""
    named = {"Fitted, held out": fit.held_out, "Existing file": fit.existing, "Constant torques": fit.constant}
    return {title: score for title, score in named.items() if score}


def score_table(fit: GravityFit) -> list[list[object]]:
    """Return a table of each joint's RMS error in mN m, and the mean relative error, for each of the `scores`."""
    header: list[object] = ["RMS error (mN m)", *angle_names(fit.arm)[:N_MODELLED], "Mean (%)"]
    return [header, *([title, *(1e3 * score.rms).tolist(), score.percent] for title, score in scores(fit).items())]


def covered_degrees(fit: GravityFit) -> dict[str, list[float]]:
    """Return the lowest and the highest value of each angle among the fit's poses, in degrees, by the angle's name."""
    return dict(zip(angle_names(fit.arm), np.degrees(fit.covered.T).round(1).tolist(), strict=True))


def verdict(fit: GravityFit) -> str:
    """Return sentences that compare the fit with its alternative, and say why no file was written if none was."""
    if fit.existing:
        alternative = f"The existing file's is {fit.existing.percent:.1f}%."
    else:
        alternative = f"A constant torque for each joint and direction leaves {fit.constant.percent:.1f}%."
    comparison = f"On poses that it did not see, the fit's mean error is {fit.held_out.percent:.1f}%. {alternative}"
    return f"{comparison} {fit.objection} No gc file was written." if fit.objection else comparison


def findings(fit: GravityFit) -> list[str]:
    """Return sentences on the poses that were left out, on the range that the fit covers, and on the file's limits."""
    total = len(fit.poses) + sum(map(len, fit.left_out.values()))
    notes = [*fit.poses.notes, f"The fit uses {len(fit.poses):,} of {total:,} poses."]
    for reason, numbers in fit.left_out.items():
        listed = ", ".join(map(str, numbers[:_MAX_LISTED]))
        if len(numbers) > _MAX_LISTED:
            listed += f" and {len(numbers) - _MAX_LISTED} more"
        notes.append(f"Left out because {reason}: pose {listed}.")
    if fit.poses.command is None:
        notes.append(
            "There are no commanded positions, so a pose that the arm did not reach shows only by its limits and "
            "efforts."
        )
    ranges = ", ".join(f"{name} {low:.0f} to {high:.0f}" for name, (low, high) in covered_degrees(fit).items())
    notes.append(f"The fit covers these angles, in degrees: {ranges}. Beyond them it is untested.")
    if fit.existing:
        notes.append("The torque limits and the ramp of the friction compensation are those of the existing file.")
    else:
        notes.append(
            "The torque limits are just beyond the torques at the poses, and the ramp of the friction compensation "
            "is the usual one. To keep your own, and to compare with your present file, give it with --existing."
        )
    return [*notes, *_error_warnings(fit), *_clipping_warnings(fit)]


def _error_warnings(fit: GravityFit) -> list[str]:
    """Return a sentence for each joint whose held-out error is more than twice what is usual on a real arm."""
    return [
        f"The error of {name} is {error / usual:.1f} times what is usual on a real arm. Check that the arm was still, "
        "and that nothing touched it."
        for name, error, usual in zip(angle_names(fit.arm), fit.held_out.rms, TYPICAL_SCATTER, strict=False)
        if error > 2 * usual
    ]


def _clipping_warnings(fit: GravityFit) -> list[str]:
    """Return a sentence for each joint whose torque limits often cut off the torque that holds it at rest."""
    at_rest = fit.gc.holding_torques(fit.poses.q, np.zeros_like(fit.poses.q))
    cut_off = abs(at_rest - at_rest.clip(fit.gc.lower, fit.gc.upper))
    return [
        f"The limits of {name}, {fit.gc.lower[joint]:.3g} to {fit.gc.upper[joint]:.3g} N m, cut its torque at "
        f"{np.mean(cut_off[:, joint] > 0):.0%} of the poses, by up to {cut_off[:, joint].max():.2g} N m. The arm may "
        f"drift there. It needs {at_rest[:, joint].min():.3g} to {at_rest[:, joint].max():.3g} N m at rest."
        for joint, name in enumerate(angle_names(fit.arm)[:N_MODELLED])
        if np.mean(cut_off[:, joint] > 0) > _OFTEN
    ]


def write_report(fit: GravityFit, path: Path, command: str = "") -> None:
    """Write the HTML report of a fit to `path`, showing the `command` line that made it."""
    with styled():
        sections = [
            Section(
                "The error on poses that the fit did not see",
                f"The poses are split into {FOLDS} blocks, and each block is predicted by a fit to the others. Each "
                "joint gets the parameters of its last direction of motion, and no torque limit. The mean is that of "
                "the six joints' RMS errors, each relative to the RMS of its recorded torque.",
                _prediction_figure(fit),
                score_table(fit),
            ),
            Section(
                "The torques over each joint's whole range",
                "Each plot moves one joint, with the others in the middle of the poses' range. The fit is untested "
                "outside the shaded range of the poses, and the dVRK clips its torques to the limits.",
                _range_figure(fit),
            ),
            Section("The range of the poses", table=_coverage_table(fit), code=command),
        ]
    left_out = sum(map(len, fit.left_out.values()))
    needs_attention = _error_warnings(fit) or _clipping_warnings(fit) or left_out > _OFTEN * len(fit.poses)
    Page(
        f"Gravity compensation of an {fit.gc.arm_name}",
        f"Fitted to {Path(fit.poses.source).name}",
        verdict(fit),
        "bad" if fit.objection else "warning" if needs_attention else "good",
        [(title, score.percent, "% error") for title, score in scores(fit).items()],
        sections,
        findings(fit),
    ).write(path)


def _coverage_table(fit: GravityFit) -> list[list[object]]:
    """Return a table of the range that the poses cover in each angle, beside that of the dVRK's own procedure."""
    rows = zip(angle_names(fit.arm), np.degrees(fit.covered.T), np.degrees(usual_range(fit.arm).T), strict=True)
    return [
        ["Angle (degrees)", "The poses", "The dVRK's own procedure"],
        *([name, *(f"{low:.0f} to {high:.0f}" for low, high in ranges)] for name, *ranges in rows),
    ]


def _joint_panels(fit: GravityFit, y: str, x: str) -> tuple[Figure, list[Any]]:
    """Return a figure with a panel for each joint but the roll, and its axes. `y` and `x` label the axes."""
    return panels([(name, y) for name in angle_names(fit.arm)[:N_MODELLED]], 3, 2.6, x)


def _prediction_figure(fit: GravityFit) -> Figure:
    """Return a figure of each joint's predicted torque against its recorded one, for the fit and any existing file."""
    figure, axes = _joint_panels(fit, "predicted (N m)", "recorded (N m)")
    handles = {}
    for joint, plot in enumerate(axes):
        recorded = fit.held_out.recorded[:, joint]
        ends = [recorded.min(), recorded.max()]
        (handles["no error"],) = plot.plot(ends, ends, **BAND)
        for label, score, colour in (("existing file", fit.existing, ORANGE), ("fitted, held out", fit.held_out, BLUE)):
            if score:
                (handles[label],) = plot.plot(recorded, score.predicted[:, joint], ".", color=colour, markersize=3)
        plot.margins(x=0.03)
    legend(figure, list(handles.values()), list(handles))
    return figure


def _range_figure(fit: GravityFit) -> Figure:
    """Return a figure of each joint's fitted torque in both directions, from its lower limit to its upper one."""
    figure, axes = _joint_panels(fit, "N m", "angle (degrees)")
    middle = np.median(fit.poses.q, axis=0)
    handles = {}
    for joint, plot in enumerate(axes):
        q = np.tile(middle, (200, 1))
        q[:, joint] = np.linspace(fit.arm.lower[joint], fit.arm.upper[joint], len(q))
        handles["range of the poses"] = plot.axvspan(*np.degrees(fit.covered[:, joint]), color=GREY, alpha=0.15)
        for label, sign, style in (("moving forward", 1, "-"), ("moving backward", -1, "--")):
            torque = fit.gc.holding_torques(q, np.full_like(q, sign))[:, joint]
            (handles[label],) = plot.plot(np.degrees(q[:, joint]), torque, style, color=BLUE)
        for limit in (fit.gc.lower[joint], fit.gc.upper[joint]):
            handles["torque limits"] = plot.axhline(limit, color=RED, linestyle=":")
    legend(figure, list(handles.values()), list(handles))
    return figure
