"""The report of a search for ports, with a map of the good placements of each arm."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...common.arrays import Array
from ..reports.page import Page, Section
from ..reports.plots import INK, WIDTH, legend, styled
from .constraints import ARMS, OBSTACLES, REACH, VIEW
from .search import PortChoice

_CELLS = 13
"""The number of cells along each side of an arm's map."""
_COMFORTABLE, _GOOD = "good, with room to spare", "good"
_VERDICTS = {
    _COMFORTABLE: (_COMFORTABLE, "#3f9e6e"),
    _GOOD: (_GOOD, "#a9dcbf"),
    REACH: ("out of reach, or near a limit", "#e3e6ea"),
    VIEW: ("out of view", "#c9bce6"),
    ARMS: ("arms too near", "#f2b880"),
    OBSTACLES: ("hits the world", "#d98880"),
}
"""The label and the colour of each verdict on a cell of a map."""
_MAP_TEXT = (
    "Each map is seen from above, and moves one arm's port over its region while the other arms stay. The port keeps "
    "its height, and the arm turns about the work as far as its range of headings allows. A line from each port points "
    "toward that arm's linkage. The maps judge the waypoints of the work, and only the chosen placement is checked "
    "along the whole paths."
)


def placement_table(choice: PortChoice) -> list[list[object]]:
    """Return a table of each arm's port and heading, and of how far they are from those that the scene gave."""
    rows: list[list[object]] = [["Arm", "x (mm)", "y (mm)", "z (mm)", "Heading (deg)", "Moved (mm)", "Turned (deg)"]]
    for arm, port, given in zip(choice.search.judge.arms, choice.ports, choice.search.given, strict=True):
        change = 1e3 * math.dist(port[:3], given[:3]), (port[3] - given[3] + 180) % 360 - 180
        rows.append([arm.name, *(f"{value + 0.0:.1f}" for value in (*1e3 * port[:3], port[3], *change))])
    return rows


def findings(choice: PortChoice) -> list[str]:
    """Return a sentence on the least margin of each constraint, and one on each arm that had to stay at its port."""
    least = {margin.constraint: margin.finding for margin in reversed(choice.margins)}
    sentences = [f"{least[key][0].upper()}{least[key][1:]}." for key in (REACH, VIEW) if key in least]
    sentences += choice.whole_arms.sentences() if choice.whole_arms else []
    judge = choice.search.judge
    if staying := [arm.name for arm, stays in zip(judge.arms, judge.stays, strict=True) if stays]:
        sentences.append(
            f"{' and '.join(staying)} had to stay. Only an arm whose scenario gives the tip's poses is moved, or one "
            "that stands still and has a `port_region`, or an endoscope without waypoints."
        )
    if not judge.file.endoscope:
        sentences.append("The scene has no endoscope, so no view was checked.")
    return sentences


def write_ports_report(choice: PortChoice, name: str, file: Path, command: str = "") -> None:
    """Write the HTML report of the `choice` of ports for the scene called `name`, with the `command` that made it."""
    whole_arms = choice.whole_arms
    with styled():
        sections = [Section("The ports", "Each arm keeps its tilt.", table=placement_table(choice), code=command)]
        if not all(choice.search.judge.stays):
            sections.append(Section("Good placements", _MAP_TEXT, map_figure(choice)))
        sections += whole_arms.sections() if whole_arms else []
    headlines = []
    if whole_arms and whole_arms.between_bodies:
        headlines.append(("Between bodies, least", 1e3 * whole_arms.between_bodies.distance, "mm"))
    Page(
        f"Ports for {name}",
        "Whether the cart's setup joints reach these ports, and clear each other, is not checked.",
        choice.failure or "This placement meets every constraint.",
        "bad" if choice.failure else "good",
        headlines,
        sections,
        findings(choice),
    ).write(file)


def map_figure(choice: PortChoice) -> Figure:
    """Draw a map for each arm that may move, whose cells say whether a port there is good, or what fails."""
    search = choice.search
    movable = [k for k, stays in enumerate(search.judge.stays) if not stays]
    figure = Figure((WIDTH, min(5.0, 0.9 + 0.85 * WIDTH / len(movable))))
    margins = {"left": 0.07, "right": 0.98, "top": 0.8, "bottom": 0.13, "wspace": 0.28}
    for k, axes in zip(movable, figure.subplots(1, len(movable), squeeze=False, gridspec_kw=margins)[0], strict=True):
        low, high = search.regions[k]
        x, y = (np.linspace(low[i], high[i], _CELLS if high[i] > low[i] else 1) for i in range(2))
        verdict_at = _verdict_function(choice, k)
        cells = [[verdict_at(column, row) for column in x] for row in y]
        half = np.maximum((high - low)[:2] / (_CELLS - 1) / 2, 0.002)
        extent = 1e3 * np.array([low[:2] - half, high[:2] + half]).T.ravel()
        colours = ListedColormap([colour for _, colour in _VERDICTS.values()])
        axes.imshow(cells, colours, vmin=-0.5, vmax=len(_VERDICTS) - 0.5, origin="lower", extent=tuple(extent))
        _draw_ports(axes, choice, k)
        axes.set(xlabel="x (mm)", ylabel="y (mm)" if k == movable[0] else "")
        axes.set_title(f"{search.judge.arms[k].name}, at z = {1e3 * choice.ports[k, 2]:.0f} mm")
        axes.grid(False)
    patches = [Patch(color=colour) for _, colour in _VERDICTS.values()]
    legend(figure, patches, [label for label, _ in _VERDICTS.values()])
    return figure


def _verdict_function(choice: PortChoice, k: int) -> Callable[[float, float], int]:
    """Return a function of x and y, in m, that gives the index in `_VERDICTS` for arm `k` with its port there."""
    search = choice.search
    middle = search.judge.middle_of_work(k)

    def azimuth(x: float, y: float) -> float:
        return math.degrees(math.atan2(y - middle[1], x - middle[0]))

    def verdict_at(x: float, y: float) -> int:
        ports = choice.ports.copy()
        heading = ports[k, 3] + azimuth(x, y) - azimuth(*ports[k, :2])
        ports[k] = search.regions[k].nearest(np.array([x, y, ports[k, 2], heading]))
        score, constraint, _ = min(search.margins(ports, give_up_below=0.0), default=(1.0, "", ""))
        return list(_VERDICTS).index(_COMFORTABLE if score >= 1 else _GOOD if score >= 0 else constraint)

    return verdict_at


def _draw_ports(axes: Any, choice: PortChoice, own: int) -> None:
    """Mark the work and each arm's port on the map of arm number `own`."""
    judge = choice.search.judge
    work: Array = 1e3 * judge.work
    axes.plot(work[:, 0], work[:, 1], ".", color=INK, markersize=1, alpha=0.5)
    for k, (arm, base) in enumerate(zip(judge.arms, choice.search.bases(choice.ports), strict=True)):
        port, toward_linkage = 1e3 * base[:2, 3], -base[:2, 1]
        axes.plot(*np.array([port, port + 40 * toward_linkage]).T, color=INK, linewidth=1)
        axes.plot(*port, "o", color=INK, markerfacecolor=INK if k == own else "white", markersize=6)
        axes.annotate(arm.name, port, (5, 5), textcoords="offset points", fontsize=8, color=INK)
