"""Where a planned path comes nearest to its world."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from ...common.arrays import Array
from ...scenarios.avoiding.bodies import standing_tool
from ..measuring.clearance import Clearance
from .page import Section
from .plots import BLUE, INK, RED, WIDTH, legend, panels, space_axes, trace

_MARGIN = 15.0
"""mm of the world that are shown beyond the path."""
_CLOSE_UP = 18.0


def clearance_sections(found: Clearance) -> list[Section]:
    return [
        Section("Nearest to the world", found.sentence(), _space_figure(found)),
        Section(
            "Clearance",
            "The least distance of the planned path from each thing, as it lies at the start. Zero is contact, "
            "however deep. Errors of tracking and of the cables are not in it, nor are the links above the tool.",
            _time_figure(found),
            found.table(),
        ),
    ]


def _space_figure(found: Clearance) -> Figure:
    """The whole from the side on which the gap shows, and a close-up."""
    arm, path, pair = found.around.arm, found.path, found.nearest
    q = path.at(np.array([found.when[pair]])).s[0]
    gap, tips = 1e3 * found.around.nearest_points(q, *pair), 1e3 * arm.fingertips(path.q[:: len(path.t) // 1500 + 1])
    every, across = np.vstack([tips, gap, np.zeros(3)]), gap[1] - gap[0] + (0, 1e-9, 0)
    boxes = {
        "The whole path": np.array([every.min(axis=0) - _MARGIN, every.max(axis=0) + _MARGIN]),
        "Close up": gap.mean(axis=0) + np.outer((-1, 1), np.full(3, _CLOSE_UP + np.linalg.norm(across) / 2)),
    }
    figure, tool = Figure((WIDTH, 5.0)), standing_tool("tool", arm, q)
    grid = figure.add_gridspec(1, 2, left=0.0, right=0.95, top=0.92, bottom=0.09, wspace=0.05)
    for k, (title, box) in enumerate(boxes.items()):
        axes = space_axes(figure, grid[k], box)
        axes.set_title(title)
        axes.zaxis.labelpad = 10
        axes.view_init(18, np.degrees(np.arctan2(across[1], across[0])) + 75)
        axes.computed_zorder = False
        _draw_solids(axes, [*path.world.looks(), (tool.triangles(), tool.colour)], box)
        shown = np.where(((tips >= box[0]) & (tips <= box[1])).all(axis=1)[:, None], tips, np.nan)
        lines = [
            *axes.plot(*shown.T, color=BLUE, zorder=3),
            *axes.plot(*gap.T, "o-", color=RED, markersize=3, zorder=4),
        ]
        if not k:
            rcm = axes.plot(0, 0, 0, "+", color=INK, markersize=10, zorder=4)
    legend(figure, [*lines, *rcm], ["path of the fingertips", "least distance", "RCM"])
    return figure


def _draw_solids(axes: Any, solids: list[tuple[Array, tuple[float, ...]]], box: Array) -> None:
    """Cut off at the box, and in one collection, so that the nearer hides the further."""
    from trimesh.intersections import slice_faces_plane

    faces, colours = [], []
    for triangles, colour in solids:
        corners, indices = 1e3 * triangles.reshape(-1, 3), np.arange(3 * len(triangles)).reshape(-1, 3)
        for normal, origin in zip(np.vstack([np.eye(3), -np.eye(3)]), box.repeat(3, axis=0), strict=True):
            corners, indices, _ = slice_faces_plane(corners, indices, normal, origin)
        faces += list(corners[indices])
        colours += [colour[:3]] * len(indices)
    axes.add_collection3d(
        Poly3DCollection(faces, facecolors=colours, shade=True, alpha=0.6, linewidth=0, rasterized=True)
    )


def _time_figure(found: Clearance) -> Figure:
    what = "anything" if found.watched.all() else "anything that it must not touch"
    figure, (axes,) = panels([(f"Distance from {what}", "mm")], 1, 2.2)
    lines = [trace(axes, found.t, 1e3 * gaps) for gaps in found.over_time.T]
    axes.set_ylim(bottom=0)
    legend(figure, lines, found.around.parts)
    return figure
