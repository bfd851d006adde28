"""The one look of every figure, and the pieces that several share."""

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
from ...common.arrays import peaks as peaks
from ...models import JOINT_NAMES
from ...scenarios.world import World

BLUE, ORANGE, GREEN, PURPLE, RED = colours.BLUE, colours.ORANGE, colours.GREEN, colours.PURPLE, colours.RED
GREY, INK, COLOURS = colours.GREY, colours.INK, colours.COLOURS
WIDTH = 10.0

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
    "svg.fonttype": "none",
    "svg.hashsalt": "psmlab",
}


def styled() -> Any:
    """The context in which to build and to save a figure."""
    return matplotlib.rc_context(STYLE)


def literal(text: str) -> str:
    """A user's text, which matplotlib must not take for mathematics."""
    return text.replace("$", r"\$")


def trace(axes: Any, t: Array, values: Array, **style: Any) -> Any:
    """Plot a signal, thinned to its highs and lows if it is long. Returns the line."""
    kept = peaks(values)
    return axes.plot(t[kept], values[kept], **style)[0]


def panels(
    labels: Sequence[tuple[str, str]], columns: int, height: float = 1.6, x: str = "time (s)"
) -> tuple[Figure, list[Any]]:
    """A grid of axes, each with a title and the unit of its y axis. Fixed margins: a layout engine takes seconds."""
    rows = -(-len(labels) // columns)
    total = rows * height + 0.45
    figure = Figure((WIDTH, total))
    margins = {"left": 0.085, "right": 0.985, "top": 1 - 0.55 / total, "bottom": 0.45 / total}
    grid = figure.add_gridspec(rows, columns, hspace=0.55 / (height - 0.55), wspace=0.125 * columns, **margins)
    return figure, [
        panel(figure, grid[divmod(k, columns)], title, unit, x if k >= len(labels) - columns else "")
        for k, (title, unit) in enumerate(labels)
    ]


def panel(figure: Figure, place: Any, title: str, y: str, x: str) -> Any:
    """One of `panels`, at a `place` in a grid."""
    axes = figure.add_subplot(place, title=literal(title), xlabel=x, ylabel=y)
    width, height = axes.get_position().size * figure.get_size_inches()
    axes.xaxis.set_major_locator(MaxNLocator(round(1.6 * width), steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(max(3, round(2.5 * height)), steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_label_coords(0.5, -0.26 / height)
    axes.yaxis.set_label_coords(-0.64 / width, 0.5)
    return axes


def joint_panels(units: Sequence[str], names: Sequence[str] = JOINT_NAMES) -> tuple[Figure, list[Any]]:
    """`panels` with one for each joint."""
    return panels(list(zip(names, units, strict=True)), columns=3)


def legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """Across the top, where `panels` leaves room."""
    figure.legend(
        handles, [literal(label) for label in labels], loc="upper right", ncols=min(len(labels), 8), borderpad=0
    )


def space_axes(figure: Figure, place: Any, points_mm: Array) -> Any:
    """3D axes around the points, with true aspect."""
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
    """A logarithmic y axis with ordinary numbers on it."""
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter("{x:g}")
    low, high = axes.get_ylim()
    axes.yaxis.set_minor_formatter(minor_label if high < 30 * low else "")


def minor_label(value: float, _position: object) -> str:
    """Between the powers of ten on a logarithmic axis, the twos and the fives."""
    return f"{value:g}" if f"{value:e}"[0] in "25" else ""


def draw_surfaces(axes: Any, world: World, low_mm: Array, high_mm: Array) -> None:
    """On 3D axes, cut off at this box."""
    for triangles, colour in world.looks():
        faces = (1e3 * triangles).clip(low_mm, high_mm)
        axes.add_collection3d(
            Poly3DCollection(
                faces, facecolor=colour[:3], alpha=0.3, linewidth=0, zorder=1, rasterized=bool(world.objects)
            )
        )
