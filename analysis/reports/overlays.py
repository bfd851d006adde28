"""Plots in which the curves of several runs share one pair of axes, and none hides another."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...common.arrays import Array
from .plots import COLOURS, legend, plain_log_ticks, trace

_MARKERS = "os^Dv<>"
"""The markers of successive entries of a legend. There is one fewer than colours, so that 56 entries all differ."""
_MARKERS_ON_A_CURVE = 5
"""The number of markers that are spread along each curve."""
_MARKER_SPACING = 0.3
"""The distance between the markers of a `marked` line, as a fraction of the diagonal of its axes."""
_SMALLEST_ERROR = 1e-5
"""The value, in mm or in degrees, at which any smaller error is plotted. What lies below it is rounding noise."""
_MAX_DECADES = 4
"""The most powers of ten below a curve's peak that a logarithmic axis shows for the sake of that curve."""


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
    """Add a legend for the curves that `overlay` has drawn, with `labels` in the order of the curves' `entry`."""
    handles = [Line2D([], [], color=colour, marker=marker) for colour, marker in map(_style, range(len(labels)))]
    legend(figure, handles, labels)


def marked(entry: int, entries: int) -> dict[str, Any]:
    """Return the matplotlib style of a smooth line that may coincide with others, as number `entry` of `entries`.

    The line has its own colour, and markers at places of its own, which show it even under an equal line.
    """
    colour, marker = _style(entry)
    places = (entry + 0.5) / entries * _MARKER_SPACING, _MARKER_SPACING
    return {"color": colour, "marker": marker, "markevery": places, "markersize": 5, "mec": "white", "mew": 0.4}


def _style(entry: int) -> tuple[str, str]:
    """Return the colour and the marker of the curves that belong to one entry of a legend."""
    return COLOURS[entry % len(COLOURS)], _MARKERS[entry % len(_MARKERS)]
