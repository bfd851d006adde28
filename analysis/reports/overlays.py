"""Plots in which the curves of several runs share one pair of axes, and none hides another."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...common.arrays import Array
from .plots import COLOURS, WIDTH, literal, plain_log_ticks, trace

_MARKERS = "os^Dv<>"
"""The markers of successive entries of a legend. There is one fewer than colours, so that 56 entries all differ."""
_MARKERS_ON_A_CURVE = 5
"""The number of markers that are spread along each curve."""
_SMALLEST_ERROR = 1e-5
"""The value, in mm or in degrees, at which any smaller error is plotted. What lies below it is rounding noise."""
_MAX_DECADES = 4
"""The most powers of ten below a curve's peak that a logarithmic axis shows for the sake of that curve."""
_LEGEND_ROW_HEIGHT = 0.2
"""The height of one row of a legend, in inches."""
_CHARACTER_WIDTH = 0.075
"""A generous estimate of the width of one character of a legend, in inches."""


class Curve(NamedTuple):
    """One signal to plot beside others."""

    t: Array
    """The (n,) times, in seconds."""
    values: Array
    """The (n,) values. Any that is not finite leaves a gap."""
    entry: int
    """The position of the curve's entry in the legend, counted from 0. It decides the colour and the marker."""


def overlay(axes: Any, curves: Sequence[Curve]) -> None:
    """Plot `curves` on one matplotlib `axes`, so that each stays visible.

    A noisy curve covers a band, so the curves are drawn from the noisiest at the back to the smoothest in front. Each
    also has a few markers above all the lines, at times of its own. Those show it even where it equals another curve,
    and tell the curves apart in a print without colour.
    """
    entries = 1 + max((curve.entry for curve in curves), default=0)
    finite = [curve._replace(values=np.where(np.isfinite(curve.values), curve.values, np.nan)) for curve in curves]
    for t, values, entry in sorted(finite, key=lambda curve: -np.nansum(abs(np.diff(curve.values)))):
        colour, marker = _style(entry)
        trace(axes, t, values, color=colour, linewidth=0.9)
        fractions = (np.arange(_MARKERS_ON_A_CURVE) + (entry + 0.5) / entries) / _MARKERS_ON_A_CURVE
        marked = np.searchsorted(t, t[0] + fractions * (t[-1] - t[0])).clip(max=len(t) - 1)
        axes.scatter(
            t[marked], values[marked], s=22, color=colour, marker=marker, edgecolors="white", linewidths=0.5, zorder=3
        )


def overlay_errors(axes: Any, curves: Sequence[Curve]) -> None:
    """Plot `curves` of errors, in mm or in degrees, as `overlay` does, on a logarithmic axis."""
    overlay(axes, [curve._replace(values=curve.values.clip(_SMALLEST_ERROR)) for curve in curves])
    log_axis(axes)


def log_axis(axes: Any) -> None:
    """Make the y axis of `axes` logarithmic, and end it just below the bulk of its curves, which must be plotted first.

    An error that passes through zero dips toward rounding noise. Such dips run off the bottom of the axis, and do not
    stretch it over many empty powers of ten.
    """
    lowest_wanted, highest = [], []
    for line in axes.lines:
        values = np.asarray(line.get_ydata(), dtype=float)
        positive = values[np.isfinite(values) & (values > 0)]
        if len(positive):
            lowest_wanted.append(max(np.percentile(positive, 10) / 3, positive.max() / 10**_MAX_DECADES))
            highest.append(positive.max())
    if highest:
        axes.set_yscale("log")
        axes.set_ylim(min(lowest_wanted), 1.5 * max(highest))
        plain_log_ticks(axes)


def curve_legend(figure: Figure, labels: Sequence[str]) -> None:
    """Add a legend along the top of a figure from `panels`, with `labels` in the order of the curves' `entry`.

    If the labels need several rows, the figure grows by that much, so that the legend covers no panel.
    """
    entry_width = 0.6 + _CHARACTER_WIDTH * max(len(label) for label in labels)
    columns = max(1, min(len(labels), int(WIDTH / entry_width)))
    rows = -(-len(labels) // columns)
    old_height = figure.get_figheight()
    new_height = old_height + (rows - 1) * _LEGEND_ROW_HEIGHT
    figure.set_figheight(new_height)
    for axes in figure.axes:
        left, bottom, width, height = axes.get_position().bounds
        axes.set_position((left, bottom * old_height / new_height, width, height * old_height / new_height))
    handles = [Line2D([], [], color=colour, marker=marker) for colour, marker in map(_style, range(len(labels)))]
    figure.legend(handles, [literal(label) for label in labels], loc="upper right", ncols=columns, borderpad=0)


def _style(entry: int) -> tuple[str, str]:
    """Return the colour and the marker of the curves that belong to one entry of a legend."""
    return COLOURS[entry % len(COLOURS)], _MARKERS[entry % len(_MARKERS)]
