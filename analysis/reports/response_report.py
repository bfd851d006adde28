"""The tables and the HTML report of a control loop's margins and responses."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...common.arrays import Array, Complex
from ...controllers.loading import controller_name
from ...models import Arm
from ...models.mechanisms import PSM, Mechanism
from ...sim.loop.oscillation import max_hunting
from ..stability.chirp import MAX_COMPARED_HZ, ChirpComparison
from ..stability.margins import SETTLING_BAND, Margins
from ..stability.response import PoseResponse, Response, impedance_units, servo_impedance
from .overlays import marked
from .page import Page, Section
from .plots import BLUE, GREY, INK, ORANGE, RED, legend, minor_label, panels, styled, trace

TONES: dict[str, Literal["good", "warning", "bad"]] = {"robust": "good", "marginal": "warning", "unstable": "bad"}
"""The style of a report's verdict box for each stability grade: "good" is green, "warning" orange and "bad" red."""
_MAX_PLOTTED_HZ = 100.0
"""The highest frequency that the plots show, in Hz."""


def margins_table(joints: Sequence[Margins], mechanism: Mechanism = PSM) -> list[list[object]]:
    """Return a table of stability margins, with a header row and then a row for each of the 7 joints."""
    header = [
        "Joint",
        "Gain margin",
        "Downward",
        "Phase margin (deg)",
        "Delay margin (ms)",
        "Peak sensitivity",
        "Overshoot (%)",
    ]
    rows: list[list[object]] = [
        [name, *margin_cells(margins)] for name, margins in zip(mechanism.joint_names, joints, strict=True)
    ]
    return [[*header], *rows]


def margin_cells(margins: Margins) -> list[object]:
    """Return one joint's stability margins as the cells of a table row.

    The cells are the gain margin, the downward gain margin, the phase margin in degrees, the delay margin in ms, the
    peak sensitivity, and the overshoot in percent. The gain margins are ratios, not decibels. The downward one is None
    if lowering the gain is always safe.
    """
    gain, phase, delay, peak, overshoot = margins
    return [gain, round(margins.downward_gain_margin, 2) or None, phase, 1e3 * delay, peak, round(overshoot, 1)]


def impedance_table(arm: Arm, impedance: Array) -> list[list[object]]:
    """Return a table that compares each joint's stiffness and damping with those of the dVRK's stock servo.

    `impedance` has shape (2, 7): the measured control loop's stiffness in row 0 and its damping in row 1, in SI units.
    The table starts with a header row.
    """
    stock = servo_impedance(arm)
    rows: list[list[object]] = [["Joint", "Stiffness", "Stock servo's", "Unit", "Damping", "Stock servo's", "Unit"]]
    for j, name in enumerate(arm.mechanism.joint_names):
        cells = [(float(impedance[i, j]), float(stock[i, j]), impedance_units(j, arm.mechanism)[i]) for i in range(2)]
        rows.append([name, *cells[0], *cells[1]])
    return rows


def margin_headlines(margins: Margins) -> list[tuple[str, float, str]]:
    """Return the margins as the key numbers of a report, each as (label, value, unit)."""
    return [
        ("Gain margin", margins.gain_margin, "times"),
        ("Phase margin", margins.phase_margin_deg, "deg"),
        ("Delay margin", 1e3 * margins.delay_margin, "ms"),
        ("Peak sensitivity", margins.peak_sensitivity, ""),
        ("Overshoot", margins.overshoot_percent, "%"),
    ]


def joint_summaries(result: Response) -> list[dict[str, Any]]:
    """Return a dict for each joint with its margins, crossover frequency, step times, stiffness and damping.

    Each value is the worst over the poses, and times are in seconds. The list is empty if the linear loop is unstable.
    """
    if result.unstable:
        return []
    crossover = np.min([pose.crossings.crossover_hz for pose in result.measured], axis=0)
    _, rise, settling = np.max([pose.step_metrics for pose in result.measured], axis=0).T
    columns = {"crossover_hz": crossover, "rise_time": rise, "settling_time": settling}
    columns |= zip(("stiffness", "damping"), result.impedance, strict=True)
    columns |= zip(("stock_stiffness", "stock_damping"), servo_impedance(result.experiment.plant), strict=True)
    return [
        {"joint": name, **margins.as_dict(), **{key: float(values[j]) for key, values in columns.items()}}
        for j, (name, margins) in enumerate(
            zip(result.experiment.arm.mechanism.joint_names, result.joints, strict=True)
        )
    ]


def response_tables(result: Response) -> list[list[list[object]]]:
    """Return two tables with a row for each joint, or an empty list if the linearised control loop is unstable.

    The first has the stability margins, the rise and settling times and the crossover frequency. The second has the
    stiffness and the damping.
    """
    if result.unstable:
        return []
    table = margins_table(result.joints, result.experiment.arm.mechanism)
    table[0] += ["Rise (ms)", "Settling (ms)", "Crossover (Hz)"]
    for row, joint in zip(table[1:], joint_summaries(result), strict=True):
        row += [1e3 * joint["rise_time"], 1e3 * joint["settling_time"], joint["crossover_hz"]]
    return [table, impedance_table(result.experiment.plant, result.impedance)]


def write_report(
    result: Response, path: Path, command: str = "", notes: Sequence[str] = (), chirp: ChirpComparison | None = None
) -> None:
    """Write the HTML report of a control loop's response.

    Args:
        result: The measured responses and their verdict.
        path: The HTML file to write.
        command: The command line to show in the report.
        notes: Sentences to list at the top of the report.
        chirp: The comparison of a real arm's chirp with its simulation, if one was run.
    """
    experiment = result.experiment
    named = {"on the path" if pose.where else f"pose {k}": pose for k, pose in enumerate(result.measured, 1)}
    stable = {name: pose for name, pose in named.items() if not pose.unstable}
    sections = []
    with styled():
        failure = result.nonlinear_checks.failure
        if failure and failure.motion:
            text = f"The loop failed {failure.trial}."
            sections.append(Section("What failed", text, _failure_figure(failure.motion, experiment.arm.mechanism)))
        if chirp and chirp.curves:
            text = (
                "The curves are the closed-loop frequency response, from reference to position. The real and the "
                "simulated chirp both have friction, which the linear loop leaves out. "
                f"The two chirps are compared up to {MAX_COMPARED_HZ:g} Hz."
            )
            sections.append(Section("The arm against its simulation", text, _chirp_figure(chirp, result.poses[0])))
        if tables := response_tables(result):
            text = (
                "Each value is the worst over the poses, without friction. A dash marks an infinite margin. "
                "The downward gain margin is the fraction of its gain below which the loop is unstable. "
                f"The rise time is from 10% to 90% of a step, and the settling time is to within {SETTLING_BAND:.0%}."
            )
            sections.append(Section("Margins and steps", text, table=tables[0]))
            text = "Each stiffness and damping is the largest over the poses at which the loop was measured."
            sections.append(Section("Stiffness and damping", text, table=tables[1]))
        if stable:
            sections += _plot_sections(list(stable.values()), list(stable), result)
    text = ""
    if weakest := result.along_paths.weakest:
        text = f"The last row is the weakest point along the paths, where the arm is {weakest.where}."
    poses = [(name, *(pose.pose.round(4) + 0.0).tolist()) for name, pose in named.items()]
    sections.append(
        Section("The poses", text, table=[("", *experiment.arm.mechanism.joint_names), *poses], code=command)
    )
    Page(
        f"Response of {controller_name(experiment.controller).rpartition(':')[2]}",
        f"Arm {experiment.arm.name}, {experiment.control_rate:g} Hz, "
        f"{1e3 * experiment.imperfections.delay:.2g} ms of delay",
        f"{chirp.verdict} In simulation: {result.verdict}" if chirp else result.verdict,
        "bad" if chirp and not chirp.matches else TONES[result.grade],
        [] if result.unstable else margin_headlines(result.margins),
        sections,
        notes,
    ).write(path)


def _plot_sections(poses: Sequence[PoseResponse], labels: Sequence[str], result: Response) -> list[Section]:
    """Return three report sections, which plot the step responses and the closed- and open-loop frequency responses.

    `poses` has the control loop's response about each arm pose in which it is stable, and `labels` has their legend
    labels. `result` supplies the limits on overshoot and peak sensitivity, which are drawn as dashed lines.
    """
    names = result.experiment.arm.mechanism.joint_names
    styles = [marked(k, len(poses)) for k in range(len(poses))]
    steps, axes = panels([(name, "fraction of the step") for name in names], columns=3)
    for j, plot in enumerate(axes):
        lines = [
            plot.plot(pose.dt * np.arange(len(pose.steps[j])), pose.steps[j], **style)[0]
            for pose, style in zip(poses, styles, strict=True)
        ]
        limit = plot.axhline(1 + result.requirements.overshoot / 100, color=RED, linestyle="--", linewidth=0.8)
        plot.set_xlim(0, 2 * max(np.nan_to_num(pose.step_metrics[j].settling_time, nan=0.5) for pose in poses))
    legend(steps, [*lines, limit], [*labels, "overshoot limit"])

    closed, axes = panels([(name, "dB") for name in names], columns=3, x="frequency (Hz)")
    for j, plot in enumerate(axes):
        for pose, style in zip(poses, styles, strict=True):
            sensitivity = pose.diagonal_sensitivity[:, j]
            plot.plot(pose.frequency, _db(1 - sensitivity), "-", **style)
            plot.plot(pose.frequency, _db(sensitivity), ":", **style)
        limit = plot.axhline(
            20 * math.log10(result.requirements.peak_sensitivity), color=RED, linestyle="--", linewidth=0.8
        )
        _set_frequency_axis(plot, poses[0].frequency, (-30, max(12, plot.get_ylim()[1])))
    kinds = Line2D([], [], color=INK), Line2D([], [], color=INK, linestyle=":")
    legend(closed, [*lines, *kinds, limit], [*labels, "closed loop", "sensitivity", "its limit"])

    bode, axes = _bode_panels(names)
    for j, (gain, phase) in enumerate(axes):
        for pose, style in zip(poses, styles, strict=True):
            loop = 1 / pose.diagonal_sensitivity[:, j] - 1
            gain.plot(pose.frequency, _db(loop), **style)
            phase.plot(pose.frequency, _phase_degrees(loop, around=-150, at=int(abs(_db(loop)).argmin())), **style)
        for plot, level, limits in ((gain, 0, (-50, 50)), (phase, -180, (-300, -60))):
            plot.axhline(level, color=GREY, linewidth=0.8)
            _set_frequency_axis(plot, poses[0].frequency, limits)
    legend(bode, axes[0][0].lines[: len(poses)], labels)
    return [
        Section(
            "Step responses",
            "Each joint's reference position makes a step, while its reference velocity stays zero.",
            steps,
        ),
        Section("Closed loop and sensitivity", figure=closed),
        Section(
            "The open loop",
            "Each joint's loop is opened at the plant's input (its effort), with the other joints' loops closed.",
            bode,
        ),
    ]


def _failure_figure(motion: dict[str, Array], mechanism: Mechanism) -> Figure:
    """Return a figure of each joint's tracking error, and any contact force, in a failed stability test.

    `motion` has the log signals that lead up to the failure, by name.
    """
    errors = (motion["q"] - motion["q_ref"]) * mechanism.to_display
    forces = motion.get("contact_force")
    curves = {
        (name, f"error ({unit})"): errors[:, j]
        for j, (name, unit) in enumerate(zip(mechanism.joint_names, mechanism.display_units, strict=True))
    }
    if forces is not None:
        curves["contact force", "N"] = np.linalg.norm(forces, axis=1)
    figure, axes = panels(list(curves), columns=3)
    for plot, values, min_range in zip(
        axes, curves.values(), max_hunting(mechanism) * (*mechanism.to_display, 1), strict=False
    ):
        trace(plot, motion["t"], np.nan_to_num(values, posinf=0.0, neginf=0.0))
        plot.set_ylim(min(plot.get_ylim()[0], -min_range), max(plot.get_ylim()[1], min_range))
    return figure


def _chirp_figure(chirp: ChirpComparison, linear: PoseResponse) -> Figure:
    """Return Bode plots of each joint's closed-loop response, as measured by a chirp (a sine sweep).

    Each plot has a curve for the real arm and one for its simulation. A third curve shows the frictionless response
    `linear`, unless that response is unstable.
    """
    figure, axes = _bode_panels([f"{name}, within {gap:.1f} dB" for name, gap in chirp.gaps_db.items()])
    for (name, (real, simulated)), (gain, phase) in zip(chirp.curves.items(), axes, strict=True):
        curves = {"the arm": (chirp.frequency, real, ORANGE), "simulated chirp": (chirp.frequency, simulated, BLUE)}
        if not linear.unstable:
            shown = linear.frequency <= 1.1 * chirp.frequency[-1]
            closed = 1 - linear.diagonal_sensitivity[shown, chirp.real.arm.mechanism.joint_index(name)]
            curves["linear loop"] = (linear.frequency[shown], closed, GREY)
        for k, (frequency, curve, colour) in enumerate(curves.values()):
            style = marked(k, len(curves)) | {"color": colour}
            gain.plot(frequency, _db(curve), **style)
            phase.plot(frequency, _phase_degrees(curve, around=0, at=0), **style)
        for plot in (gain, phase):
            _set_frequency_axis(plot, chirp.frequency, plot.get_ylim())
    legend(figure, axes[0][0].lines, list(curves))
    return figure


def _bode_panels(titles: Sequence[str]) -> tuple[Figure, list[tuple[Any, Any]]]:
    """Create an empty Bode plot for each of the `titles`, all in one figure.

    Return the figure, and a list that has (gain axes, phase axes) for each title.
    """
    labels = [label for title in titles for label in ((title, "gain (dB)"), ("", "phase (deg)"))]
    figure, axes = panels(labels, columns=2, height=1.5, x="frequency (Hz)")
    return figure, list(zip(axes[::2], axes[1::2], strict=True))


def _set_frequency_axis(axes: Any, frequency: Array, y_limits: tuple[float, float]) -> None:
    """Give the axes a logarithmic x axis over `frequency`, up to `_MAX_PLOTTED_HZ`, and set their y limits."""
    axes.set(xscale="log", xlim=(frequency[0], min(frequency[-1], _MAX_PLOTTED_HZ)), ylim=y_limits)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(minor_label)


def _db(values: Complex) -> Array:
    """Return the magnitudes of complex values, in dB."""
    return np.asarray(20 * np.log10(abs(values).clip(1e-12)))


def _phase_degrees(values: Complex, around: float, at: int) -> Array:
    """Return the unwrapped phase of `values` in degrees, shifted to be within 180 degrees of `around` at index `at`."""
    phase = np.degrees(np.unwrap(np.angle(values)))
    return np.asarray(phase - 360 * round((phase[at] - around) / 360))
