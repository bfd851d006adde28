"""Figures of forces, of a palpation, and of the signals that a controller recorded."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...common.arrays import Array
from ...sim.loop.recorded_signals import PREFIX
from ..measuring.forces import Palpation
from .overlays import marked
from .plots import BLUE, GREY, INK, ORANGE, RED, WIDTH, legend, panel, panels, trace

_TRUE_FORCE_STYLE: dict[str, Any] = {"color": GREY, "linewidth": 3}
_STYLES = {"contact": _TRUE_FORCE_STYLE, "true": _TRUE_FORCE_STYLE, "push": {"color": ORANGE, "linewidth": 2}}
"""The matplotlib line style of each plotted force, by its legend label. A force not listed here is blue."""


def force_figure(t: Array, forces: dict[str, Array]) -> Figure:
    """Plot forces over the times `t`, with a panel for each axis. `forces` has (n, 3) arrays in N, by legend label."""
    figure, axes = panels([(f"Along {axis}", "N") for axis in "xyz"], 1, 1.5)
    for k in range(3):
        lines = [trace(axes[k], t, f[:, k], **_STYLES.get(name, {"color": BLUE})) for name, f in forces.items()]
        low, high = axes[k].get_ylim()
        axes[k].set_ylim(min(low, -0.1), max(high, 0.1))
    legend(figure, lines, list(forces))
    return figure


def palpation_figure(found: Palpation) -> Figure:
    """Return a figure that maps the estimated force at each point that a palpation pressed.

    The lump's estimated position is marked. For a simulated run, a second map shows the true forces, and the lump's
    true position is marked too.
    """
    maps = {"Estimated force": found.force}
    if found.true_force is not None:
        maps["True force"] = found.true_force
    figure = Figure((WIDTH, 4.2))
    scenario = found.scenario
    grid = figure.add_gridspec(1, 2, left=0.085, right=0.97, top=0.86, bottom=0.12, wspace=0.25)
    edge = 500 * scenario.spacing * scenario.grid  # half of the grid's width, in mm
    cells = found.points / scenario.spacing + (scenario.grid - 1) / 2
    scale = {"vmin": 0, "vmax": max(0.1, *(force.max() for force in maps.values())), "cmap": "Blues"}
    marks = {}
    for k, (title, force) in enumerate(maps.items()):
        axes = panel(figure, grid[k], title, "y (mm)", "x (mm)")
        image = np.full((scenario.grid,) * 2, np.nan)
        image[*np.rint(cells).astype(int).T[::-1]] = force
        figure.colorbar(axes.imshow(image, origin="lower", extent=(-edge, edge) * 2, **scale), label="N")
        axes.grid(False)
        if found.true_force is not None and scenario.lump_stiffness:
            ring = {"markerfacecolor": "white", "markersize": 9}
            (marks["the lump"],) = axes.plot(*1e3 * np.array(scenario.lump), "o", color=INK, **ring)
        if found.lump is not None:
            (marks["where it was found"],) = axes.plot(*1e3 * found.lump, "x", color=RED, markersize=9, mew=2)
    if marks:
        legend(figure, list(marks.values()), list(marks))
    return figure


def recorded_figure(log: dict[str, Array]) -> Figure | None:
    """Return a figure of the custom signals that the controller recorded in `log`, or None if it recorded none.

    Each signal gets a panel. A signal that is a vector gets a line for each component.
    """
    names = [name for name in log if name.startswith(PREFIX)]
    if not names:
        return None
    figure, axes = panels([(name.removeprefix(PREFIX), "") for name in names], min(2, len(names)), 2.0)
    for plot, name in zip(axes, names, strict=True):
        components = log[name].reshape(len(log["t"]), -1).T
        count = len(components)
        for k, values in enumerate(components):
            known = np.isfinite(values)
            style = marked(k, count) if count > 1 else {"marker": ""}
            if known.sum() < 100:  # few enough to show every sample
                style |= {"marker": style["marker"] or ".", "markevery": None}
            trace(plot, log["t"][known], values[known], label=str(k + 1), **style)
        if 1 < count <= 8:
            plot.legend(ncols=count, loc="lower right", bbox_to_anchor=(1, 0.97), handlelength=1, columnspacing=0.7)
    return figure
