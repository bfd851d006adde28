"""The matplotlib style of every psmlab figure, and the plotting helpers that the figures share."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ...common import colours
from ...common.arrays import Array
from ...common.arrays import peak_indices as peak_indices
from ...models import JOINT_NAMES
from ...scenarios.world import World

BLUE, ORANGE, GREEN, PURPLE, RED = colours.BLUE, colours.ORANGE, colours.GREEN, colours.PURPLE, colours.RED
GREY, INK, COLOURS = colours.GREY, colours.INK, colours.COLOURS
WIDTH = 10.0
"""The width of every figure, in inches."""

BAND: dict[str, Any] = {"color": GREY, "linewidth": 4, "alpha": 0.45}
"""The style of a wide, pale line, which still shows when a thin line that should equal it is drawn on top."""
_ROW_HEIGHT = 1.6
"""The usual height of a row of panels, in inches."""
_blank_figures: defaultdict[tuple[int, int, float], list[Figure]] = defaultdict(list)
"""Figures that were made ahead of time for `panels`, by their number of panels, columns and row height."""
_LEGEND_ROW_HEIGHT = 0.2
"""The height of one row of a legend, in inches."""
_CHARACTER_WIDTH = 0.075
"""A generous estimate of the width of one character of a legend, in inches."""

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.xmargin": 0.0,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-12, 12),
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": "#e6e9ed",
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # TrueType, since many publishers refuse the default Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "psmlab",
}
"""The matplotlib `rcParams` that `styled` applies."""


def styled() -> Any:
    """Return a context manager that applies psmlab's matplotlib style. Build and save figures inside it."""
    return matplotlib.rc_context(STYLE)


def literal(text: str) -> str:
    """Escape the dollar signs in a text, so that matplotlib does not read it as mathematics.

    Args:
        text: Text that comes from a user, such as a file's name.

    Returns:
        The text, safe to use as a title or a label.
    """
    return text.replace("$", r"\$")


def trace(axes: Any, t: Array, values: Array, **style: Any) -> Any:
    """Plot a signal as a line, decimated to its highs and lows if it is long.

    Args:
        axes: The matplotlib axes to draw on.
        t: The (n,) values on the x axis, which are usually times in seconds.
        values: The (n,) values of the signal.
        **style: Keyword arguments for `Axes.plot`, such as `color`.

    Returns:
        The matplotlib line, for use in a legend.
    """
    kept = peak_indices(values)
    if not np.isfinite(t[kept] + values[kept]).any():
        style.pop("markevery", None)  # matplotlib fails to place markers along a line that has no points
    return axes.plot(t[kept], values[kept], **style)[0]


def panels(
    labels: Sequence[tuple[str, str]], columns: int, height: float = _ROW_HEIGHT, x: str = "time (s)"
) -> tuple[Figure, list[Any]]:
    """Create a figure with a grid of axes.

    The margins are fixed, since a matplotlib layout engine takes seconds.

    Args:
        labels: The title and the y-axis label of each panel, row by row.
        columns: The number of panels in a row.
        height: The height of each row, in inches.
        x: The x-axis label, which only the lowest panel of each column gets.

    Returns:
        The figure, and a list of its axes in the order of `labels`.
    """
    shape = len(labels), columns, height
    figure = _blank_figures[shape].pop() if _blank_figures[shape] else _blank_figure(*shape)
    for k, (axes, (title, unit)) in enumerate(zip(figure.axes, labels, strict=True)):
        axes.set(title=literal(title), ylabel=unit, xlabel=x if k >= len(labels) - columns else "")
    return figure, figure.axes


def _blank_figure(count: int, columns: int, height: float) -> Figure:
    """Return a figure with `count` panels that have no labels yet. The other arguments are those of `panels`."""
    rows = -(-count // columns)
    total = rows * height + 0.45
    figure = Figure((WIDTH, total))
    margins = {"left": 0.085, "right": 0.985, "top": 1 - 0.55 / total, "bottom": 0.45 / total}
    grid = figure.add_gridspec(rows, columns, hspace=0.55 / (height - 0.55), wspace=0.125 * columns, **margins)
    for k in range(count):
        panel(figure, grid[divmod(k, columns)], "", "", "")
    return figure


def prepare_joint_panels(count: int) -> None:
    """Make the figure for a later call of `joint_panels` now, since creating axes takes a third of a plot's time.

    Args:
        count: The number of panels that the later call will ask for.
    """
    shape = count, 3, _ROW_HEIGHT
    with styled():
        figure = _blank_figure(*shape)
        for axes in figure.axes:
            axes.xaxis.get_major_ticks(6)  # matplotlib would create the ticks only when it draws them
            axes.yaxis.get_major_ticks(5)
    _blank_figures[shape].append(figure)


def panel(figure: Figure, place: Any, title: str, y: str, x: str) -> Any:
    """Add one pair of axes to a figure, with ticks and label positions that suit its size.

    Args:
        figure: The figure to add the axes to.
        place: The cell of a matplotlib `GridSpec` that the axes fill.
        title: The title, which is shown literally.
        y: The y-axis label.
        x: The x-axis label.

    Returns:
        The new matplotlib axes.
    """
    axes = figure.add_subplot(place, title=literal(title), xlabel=x, ylabel=y)
    width, height = axes.get_position().size * figure.get_size_inches()
    axes.xaxis.set_major_locator(MaxNLocator(round(1.6 * width), steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(max(3, round(2.5 * height)), steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_label_coords(0.5, -0.26 / height)
    axes.yaxis.set_label_coords(-0.64 / width, 0.5)
    return axes


def joint_panels(units: Sequence[str], names: Sequence[str] = JOINT_NAMES) -> tuple[Figure, list[Any]]:
    """Create a figure with a panel over time for each joint, in three columns.

    Args:
        units: The y-axis label of each panel.
        names: The title of each panel, as many as `units`. The default is the names of a PSM's 7 joints.

    Returns:
        The figure, and a list of its axes in the order of `names`.
    """
    return panels(list(zip(names, units, strict=True)), columns=3)


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Add a legend along the top of a figure, where `panels` leaves space for it.

    If the labels need several rows, the figure grows by that much, so that the legend covers no panel.

    Args:
        figure: The figure to add the legend to.
        handles: The matplotlib artists to list, such as the lines that `trace` returns.
        labels: The text for each handle, which is shown literally.
    """
    widths = [0.6 + _CHARACTER_WIDTH * len(label) for label in labels]
    columns = len(labels) if sum(widths) <= WIDTH else max(1, int(WIDTH / max(widths)))
    if columns < len(labels):
        old_height = figure.get_figheight()
        new_height = old_height + (math.ceil(len(labels) / columns) - 1) * _LEGEND_ROW_HEIGHT
        figure.set_figheight(new_height)
        for axes in figure.axes:
            left, bottom, width, height = axes.get_position().bounds
            axes.set_position((left, bottom * old_height / new_height, width, height * old_height / new_height))
    figure.legend(handles, [literal(label) for label in labels], loc="upper right", ncols=columns, borderpad=0)


def space_axes(figure: Figure, place: Any, points_mm: Array) -> Any:
    """Add 3D axes that enclose some points, with the same scale along x, y and z.

    Args:
        figure: The figure to add the axes to.
        place: The cell of a matplotlib `GridSpec` that the axes fill.
        points_mm: The (n, 3) points that must be in view, in mm. NaN is ignored.

    Returns:
        The new matplotlib axes, labelled in mm.
    """
    axes = figure.add_subplot(place, projection="3d", xlabel="x (mm)", ylabel="y (mm)", zlabel="z (mm)")
    low, high = np.nanmin(points_mm, axis=0), np.nanmax(points_mm, axis=0)
    size = np.maximum(1.08 * (high - low), max(0.4 * (high - low).max(), 1.0))
    for axis, limit, middle, span in zip(
        (axes.xaxis, axes.yaxis, axes.zaxis), "xyz", (low + high) / 2, size, strict=True
    ):
        axes.set(**{f"{limit}lim": (middle - span / 2, middle + span / 2)})
        axis.set_major_locator(MaxNLocator(max(2, round(5 * span / size.max())), steps=[1, 2, 5, 10]))
        axis.set_pane_color((0.98, 0.985, 0.99))
    axes.set_box_aspect(size, zoom=0.92)
    return axes


def plain_log_ticks(axes: Any) -> None:
    """Make the y axis logarithmic, and label its ticks with ordinary numbers such as 0.01.

    Args:
        axes: The matplotlib axes, with their data already plotted. If the y axis spans less than a factor of 30, the
            minor ticks at 2 and 5 are labelled too.
    """
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    low, high = axes.get_ylim()
    axes.yaxis.set_minor_formatter(minor_label if high < 30 * low else "")


def minor_label(value: float, _position: object) -> str:
    """Format a minor tick of a logarithmic axis, labelling only the ticks at 2 and 5 times a power of ten.

    Args:
        value: The value at the tick.
        _position: The tick's index, which matplotlib passes to a formatter. It is not used.

    Returns:
        The value as an ordinary number, or an empty string for a tick that gets no label.
    """
    return f"{value:g}" if f"{value:e}"[0] in "25" else ""


def draw_surfaces(axes: Any, world: World, low_mm: Array, high_mm: Array) -> None:
    """Draw a world's surfaces and objects in their starting poses, translucent and clipped to a box.

    Args:
        axes: The 3D axes to draw on, in mm, as from `space_axes`.
        world: The world to draw.
        low_mm: The box's lowest x, y and z, in mm, in the frame in which the world is given.
        high_mm: The box's highest x, y and z, in mm.
    """
    for triangles, colour in world.visual_meshes():
        faces = (1e3 * triangles).clip(low_mm, high_mm)
        axes.add_collection3d(
            Poly3DCollection(
                faces, facecolor=colour[:3], alpha=0.3, linewidth=0, zorder=1, rasterized=bool(world.objects)
            )
        )
