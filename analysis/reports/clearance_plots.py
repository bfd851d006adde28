"""Report sections that show where a planned path brings the tool nearest to the obstacles."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ...common.arrays import Array
from ...scenarios.collision.bodies import names_in, standing_tool
from ..measuring.clearance import Clearance
from .overlays import marked
from .page import Section
from .plots import BLUE, INK, RED, WIDTH, legend, panels, space_axes, trace

_MARGIN_MM = 15.0
"""How far the 3D plot of the whole path extends beyond the path on each side, in mm."""
_CLOSE_UP_MM = 18.0
"""How far the close-up plot extends around the place where the tool comes nearest to an obstacle, in mm."""
_MAX_ARROWS = 8
"""The most arrowheads that show the direction of the path in one view."""
_MAX_NAMES = 6
"""The most obstacles that are named in one view."""


def clearance_sections(clearance: Clearance) -> list[Section]:
    """Return two report sections: the closest approach in 3D, and the clearance over time with its table."""
    return [
        Section("Closest approach", clearance.describe(), _space_figure(clearance)),
        Section(
            "Clearance",
            "The smallest distance between the tool on its planned path and each obstacle in its starting pose. Zero "
            "means contact, however deep. Tracking error and cable-drive error are left out.",
            _time_figure(clearance),
            clearance.table(),
        ),
    ]


def _space_figure(clearance: Clearance) -> Figure:
    """Return a figure with two 3D views of the tool where it comes nearest to an obstacle.

    One view shows the whole path, and the other is a close-up. Both look at the gap from the side, so that it is
    visible.
    """
    arm = clearance.checker.arm
    path = clearance.path
    pair = clearance.nearest
    q = path.at(np.array([clearance.min_distance_times[pair]])).s[0]
    gap = 1e3 * clearance.checker.nearest_points(q, *pair)
    tips = 1e3 * arm.fingertips(path.q[:: len(path.t) // 1500 + 1])
    all_points = np.vstack([tips, gap, np.zeros(3)])
    gap_vector = gap[1] - gap[0] + (0, 1e-9, 0)
    boxes = {
        "The whole path": np.array([all_points.min(axis=0) - _MARGIN_MM, all_points.max(axis=0) + _MARGIN_MM]),
        "Close up": gap.mean(axis=0) + np.outer((-1, 1), np.full(3, _CLOSE_UP_MM + np.linalg.norm(gap_vector) / 2)),
    }
    figure = Figure((WIDTH, 5.0))
    tool = standing_tool("tool", arm, q)
    grid = figure.add_gridspec(1, 2, left=0.0, right=0.95, top=0.92, bottom=0.09, wspace=0.05)
    for k, (title, box) in enumerate(boxes.items()):
        axes = space_axes(figure, grid[k], box)
        axes.set_title(title)
        axes.zaxis.labelpad = 10
        axes.view_init(18, np.degrees(np.arctan2(gap_vector[1], gap_vector[0])) + 75)
        axes.computed_zorder = False
        draw_solids(axes, [*path.world.visual_meshes(), (tool.triangles(), tool.colour)], box)
        shown = np.where(((tips >= box[0]) & (tips <= box[1])).all(axis=1)[:, None], tips, np.nan)
        lines = [
            *axes.plot(*shown.T, color=BLUE, zorder=3),
            *axes.plot(*gap.T, "o-", color=RED, markersize=3, zorder=4),
        ]
        _draw_direction(axes, tips, box)
        _name_obstacles(axes, clearance, box, gap[1])
        if not k:
            rcm = axes.plot(0, 0, 0, "+", color=INK, markersize=10, zorder=4)
            start = axes.plot(*tips[0], "o", color=BLUE, markerfacecolor="white", markersize=6, zorder=5)
    legend(figure, [*start, *lines, *rcm], ["start", "path of the fingertips", "least distance", "RCM"])
    return figure


def _draw_direction(axes: Any, tips: Array, box: Array) -> None:
    """Draw arrowheads along the part of the (n, 3) path `tips` that lies in the (2, 3) `box`. Both are in mm."""
    steps = np.diff(tips, axis=0)
    lengths = np.linalg.norm(steps, axis=1) * ((tips[1:] >= box[0]) & (tips[1:] <= box[1])).all(axis=1)
    size = float(np.linalg.norm(box[1] - box[0]))
    count = min(_MAX_ARROWS, math.ceil(lengths.sum() / (0.25 * size)))
    for k in np.searchsorted(lengths.cumsum(), (np.arange(count) + 0.5) * lengths.sum() / max(count, 1)):
        arrow = {"length": 0.035 * size, "normalize": True, "arrow_length_ratio": 1.0, "pivot": "tip"}
        axes.quiver(*tips[k + 1], *steps[k], **arrow, color=BLUE, linewidth=1.4, zorder=3)


def _name_obstacles(axes: Any, clearance: Clearance, box: Array, nearest_point: Array) -> None:
    """Write the names of the nearest obstacles on their parts that lie in the (2, 3) `box`, in mm.

    The nearest one's name goes beside `nearest_point`, at which the tool comes closest to it.
    """
    world = clearance.path.world
    meshes = dict(zip(names_in(world), world.visual_meshes(), strict=True))
    distances = np.where(clearance.watched, clearance.min_distances.min(axis=0), np.inf)
    size = float(np.linalg.norm(box[1] - box[0]))
    places: list[Array] = []
    for k in sorted(range(len(distances)), key=lambda k: (k != clearance.nearest[1], distances[k])):
        name = clearance.checker.obstacles[k]
        corners, _ = _clipped(meshes[name][0], box)
        if not len(corners) or len(places) == _MAX_NAMES:
            continue
        place = (corners.min(axis=0) + corners.max(axis=0)) / 2
        place[2] = corners[:, 2].max()
        if np.linalg.norm(place - nearest_point) < 0.05 * size:  # do not cover the least distance
            place[2] -= 0.08 * size
        if all(np.linalg.norm(place - other) > 0.1 * size for other in places):
            places.append(place)
            backing = {"facecolor": "white", "alpha": 0.75, "edgecolor": "none", "pad": 1}
            axes.text(
                *place, name, color=INK, fontsize=8, ha="center", va="top", bbox=backing, parse_math=False, zorder=2.5
            )


def _clipped(triangles: Array, box: Array) -> tuple[Array, Any]:
    """Cut (n, 3, 3) `triangles` in m to the (2, 3) `box` in mm, and return the corners in mm and the faces' indices."""
    from trimesh.intersections import slice_faces_plane

    corners = 1e3 * triangles.reshape(-1, 3)
    indices = np.arange(3 * len(triangles)).reshape(-1, 3)
    for normal, origin in zip(np.vstack([np.eye(3), -np.eye(3)]), box.repeat(3, axis=0), strict=True):
        corners, indices, _ = slice_faces_plane(corners, indices, normal, origin)
    return corners, indices


def draw_solids(axes: Any, solids: Sequence[tuple[Array, Any]], box: Array, alpha: float = 0.6) -> None:
    """Draw solids, each given as (n, 3, 3) triangles in metres and a colour, clipped to the (2, 3) `box` in mm.

    All faces go into one collection, so that nearer ones hide those behind them. `alpha` is their opacity.
    """
    faces, colours = [], []
    for triangles, colour in solids:
        corners, indices = _clipped(triangles, box)
        faces += list(corners[indices])
        colours += [to_rgb(colour)] * len(indices)
    axes.add_collection3d(
        Poly3DCollection(faces, facecolors=colours, shade=True, alpha=alpha, linewidth=0, rasterized=True)
    )


def _time_figure(clearance: Clearance) -> Figure:
    """Plot each tool part's distance from its nearest obstacle against time, and return the figure.

    Obstacles that the tool is meant to touch are ignored, unless there are no others.
    """
    what = "the nearest obstacle" if clearance.watched.all() else "the nearest obstacle that must not be touched"
    figure, (axes,) = panels([(f"Distance from {what}", "mm")], 1, 2.2)
    gaps = 1e3 * clearance.over_time.T
    lines = [trace(axes, clearance.t, part, **marked(k, len(gaps))) for k, part in enumerate(gaps)]
    axes.set_ylim(bottom=0)
    legend(figure, lines, clearance.checker.parts)
    return figure
