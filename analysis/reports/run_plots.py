"""The figures of one arm's run: its path, tracking errors, efforts and timing."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...common.arrays import Array
from ...models import JOINT_NAMES, Arm, Mechanism
from ...models.geometry import JAW, ROLL
from ...models.mechanisms import PSM
from ...sim import Run
from ...sim.stored.true_tip import goal_joints, path_of_tip, true_errors
from ..measuring.metrics import orientation_error, saturated, tip_error
from . import plots
from .overlays import Curve, curve_legend, overlay
from .plots import BAND, BLUE, GREEN, GREY, INK, ORANGE, RED, WIDTH, joint_panels, legend, panel, panels, trace


def path_figure(run: Run) -> Figure:
    """Plot the tip's path in 3D, beside its position and orientation errors and the shaft's distance from the RCM."""
    log = run.log
    figure = Figure((WIDTH, 5.0))
    has_rcm = run.arm.mechanism.takes_instrument
    rows = 3 if has_rcm else 2
    grid = figure.add_gridspec(
        rows, 2, left=0.0, right=0.985, top=0.95, bottom=0.09, hspace=0.55, wspace=0.42, width_ratios=(1.15, 1)
    )
    error = tip_error(log) * 1e3
    kept = plots.peak_indices(error)
    tip = log["tip"][kept] * 1e3
    goal = path_of_tip(run.model, log, kept) * 1e3
    fingertips = 1e3 * run.arm.fingertips(log["q"][kept]) if run.world.tangible and has_rcm else tip[:0]
    true_tip = 1e3 * log["true_tip"][kept] if "true_tip" in log else tip[:0]
    all_points = np.vstack([tip, goal, fingertips, true_tip])
    has_surfaces = run.world.tangible
    box = all_points.min(axis=0) - 40, all_points.max(axis=0) + 40
    corners = [(1e3 * triangles).reshape(-1, 3).clip(*box) for triangles, _ in run.world.visual_meshes()]
    space = plots.space_axes(figure, grid[:, 0], np.vstack([all_points, *corners]))
    space.computed_zorder = not has_surfaces
    plots.draw_surfaces(space, run.world, *box)
    if len(fingertips):
        space.plot(*fingertips.T, color=ORANGE, label="fingertips")
    if len(true_tip):
        space.plot(*true_tip.T, color=GREEN, label="true tip", zorder=5)
    space.plot(*goal.T, **BAND, label="path" if "q_goal" in log else "reference")
    space.plot(*tip.T, color=BLUE, label="tip")
    space.plot(*tip[:1].T, "o", color=INK, markersize=4, label="start")
    space.legend(loc="upper left", ncols=4, columnspacing=1)
    errors = {
        "Position error": (error, "mm"),
        "Orientation error": (np.degrees(orientation_error(log)), "deg"),
    }
    if has_rcm:
        errors["Shaft to RCM"] = (log["rcm"] * 1e9, "nm") if log["rcm"].max() < 1e-6 else (log["rcm"] * 1e3, "mm")
    for row, (title, (values, unit)) in enumerate(errors.items()):
        axes = panel(figure, grid[row, 1], title, unit, "time (s)" if row == rows - 1 else "")
        trace(axes, log["t"], values)
        axes.set_ylim(0, None if values.any() else 1)
    return figure


def joints_figure(run: Run) -> Figure:
    """Return a figure with a panel for each joint, which shows its position and its reference over time.

    Two more panels show the tracking errors: one for the rotary joints, and one for the insertion.
    """
    log = run.log
    mechanism = run.arm.mechanism
    if mechanism.is_prismatic.any():
        error_units, error_names = ("deg", "mm"), ("angle errors", "insertion error")
        error_panels = 7 + mechanism.is_prismatic
    else:
        error_units, error_names = ("deg", "deg"), ("errors of the first three joints", "errors of the wrist")
        error_panels = 7 + (np.arange(7) >= 3)
    figure, axes = joint_panels([*mechanism.display_units, *error_units], [*mechanism.joint_names, *error_names])
    for j in range(7):
        q, goal = log["q"][:, j] * mechanism.to_display[j], log["q_ref"][:, j] * mechanism.to_display[j]
        reference = trace(axes[j], log["t"], goal, **BAND)
        trace(axes[j], log["t"], q, color=f"C{j}")
        trace(axes[error_panels[j]], log["t"], q - goal, color=f"C{j}", linewidth=0.8)
        if np.ptp(goal) < 1 and np.ptp(q) < 1:
            axes[j].set_ylim(goal[0] - 1, goal[0] + 1)
    legend(figure, [reference, Line2D([], [], color=INK)], ["reference", "measured, in each joint's colour"])
    return figure


def effort_figure(arm: Arm, t: Array, effort: Array, commanded: Array | None = None) -> Figure:
    """Plot each joint's effort, and any `commanded` effort, against the arm's limits, and mark where it saturates.

    The efforts have shape (n, 7), at the times `t`. A limit that is far above the effort is out of view, and is only
    given in the panel's title.
    """
    demanded = effort if commanded is None else commanded
    shares = abs(demanded).max(axis=0) / arm.effort_limit
    titles = [
        f"{name}: {100 * share:.0f}% of {limit:.3g}"
        for name, share, limit in zip(arm.mechanism.joint_names, shares, arm.effort_limit, strict=True)
    ]
    figure, axes = joint_panels(arm.mechanism.effort_units, titles)
    at_limit = saturated(arm, demanded)
    handles = {}
    for j, limit in enumerate(arm.effort_limit):
        if commanded is not None:
            handles["commanded"] = trace(axes[j], t, commanded[:, j], color=GREY, linewidth=0.6, alpha=0.6)
        handles["effort"] = trace(axes[j], t, effort[:, j], color=BLUE)
        for sign in (-1, 1):
            handles["limit"] = axes[j].axhline(sign * limit, color=RED, linestyle="--", linewidth=0.8)
        kept = plots.peak_indices(at_limit[:, j] * (1 + abs(demanded[:, j])))
        marked = kept[at_limit[kept, j]]
        (handles["saturated"],) = axes[j].plot(t[marked], demanded[marked, j], ".", color=RED, markersize=4)
        y_limit = 1.15 * max(abs(effort[:, j]).max(), limit * max(shares[j], 1 if shares[j] > 0.2 else 1e-3))
        axes[j].set_ylim(-y_limit, y_limit)
    legend(figure, list(handles.values()), list(handles))
    return figure


def effort_parts_figure(t: Array, parts: dict[str, Array], mechanism: Mechanism = PSM) -> Figure:
    """Plot the components of each joint's effort over the times `t`. `parts` has (n, 7) efforts, by legend label."""
    figure, axes = joint_panels(mechanism.effort_units, mechanism.joint_names)
    for j in range(7):
        overlay(axes[j], [Curve(t, part[:, j], entry) for entry, part in enumerate(parts.values())])
        if max(abs(part[:, j]).max() for part in parts.values()) < 1e-4:
            axes[j].set_ylim(-1e-4, 1e-4)
    curve_legend(figure, list(parts))
    return figure


def true_tip_figure(run: Run) -> Figure:
    """Return a figure of a run's errors over time, with the cable-drive error of its calibration included.

    One panel shows the distances of the tip and the fingertips from their planned paths. Each wrist joint has a panel
    with its deviation from the plan, both as the encoders see it and with the cable-drive error.
    """
    log = run.log
    wrist = range(ROLL, JAW)
    figure, axes = panels(
        [("From the path", "mm"), *((f"{JOINT_NAMES[j]}, from the path", "deg") for j in wrist)], 2, 2.0
    )
    tip, fingertips = true_errors(run.model, run.arm, log)
    handles = {"true tip": trace(axes[0], log["t"], 1e3 * tip, color=GREEN)}
    handles["true fingertips"] = trace(axes[0], log["t"], 1e3 * fingertips, color=ORANGE)
    axes[0].set_ylim(0)
    for j, plot in zip(wrist, axes[1:], strict=True):
        for label, name, colour in (("encoders", "q", BLUE), ("true joint", "true_q", INK)):
            handles[label] = trace(plot, log["t"], np.degrees(log[name] - goal_joints(log))[:, j], color=colour)
    legend(figure, list(handles.values()), list(handles))
    return figure


def timing_figure(run: Run) -> Figure:
    """Plot how late each tick of a real arm's run began, and how old the measured state was on that tick."""
    log = run.log
    figure, (late, age) = panels([("Lateness of each tick", "ms"), ("Age of the measured state", "ms")], 2, 2.2)
    trace(late, log["t"], log["lateness"] * 1e3)
    trace(age, log["t"], log["state_age"] * 1e3)
    period = late.axhline(1e3 / run.settings["control_rate"], color=RED, linestyle="--", linewidth=0.8)
    legend(figure, [period], ["control period"])
    return figure
