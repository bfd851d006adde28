"""The figure of a run's objects: where they went, and how hard they were held."""

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ...models.maths.spatial import pose_from_seven
from ...sim import Run
from .plots import BLUE, WIDTH, literal, panel, trace

_MOST_NAMED = 8


def objects_figure(run: Run) -> Figure:
    log, figure = run.log, Figure((WIDTH, 5.0))
    grid = figure.add_gridspec(3, 2, left=0.085, right=0.985, top=0.9, bottom=0.09, hspace=0.55, wspace=0.22)
    above = panel(figure, grid[:, 0], "From above: start (pale), way, end and goal (+)", "y (mm)", "x (mm)")
    height = panel(figure, grid[0, 1], "Height over the start", "mm", "")
    for prop in sorted(run.world.objects, key=lambda prop: (not prop.fixed, prop.center[2])):
        poses = [prop.pose] if prop.fixed else pose_from_seven(log[prop.signal][[0, -1]])
        small = prop.reach() < 0.02
        for pose, fading in zip(poses, (0.0 if small and prop.fixed else 0.7, 0.0), strict=False):
            faces = 1e3 * (prop.triangles() @ pose[:3, :3].T + pose[:3, 3])[..., :2]
            colour = fading + (1 - fading) * np.array(prop.colour) * (0.6 if small and prop.fixed else 1)
            above.add_collection(PolyCollection(list(faces), color=colour, linewidth=0.3, rasterized=True))
    for prop in run.world.loose:
        way = 1e3 * log[prop.signal][:, :3]
        above.plot(*way[:: len(way) // 3000 + 1, :2].T, color=prop.colour, linewidth=0.9)
        if prop.goal:
            above.plot(*1e3 * np.array(prop.goal.center[:2]), "+", color=prop.colour, markersize=9, mew=1.5)
        trace(height, log["t"], way[:, 2] - way[0, 2], color=prop.colour, label=literal(f" {prop.name}"))
    places = 1e3 * np.vstack([log["tip"][:, :2], *(prop.center[:2] for prop in run.world.loose)])
    low, high = places.min(axis=0) - 30, places.max(axis=0) + 30
    middle, half = (low + high) / 2, (high - low).max() / 2
    above.set(aspect="equal", xlim=middle[0] + np.array([-half, half]), ylim=middle[1] + np.array([-half, half]))
    above.grid(False)
    if 0 < len(run.world.loose) <= _MOST_NAMED:
        figure.legend(loc="upper right", ncols=_MOST_NAMED, borderpad=0)
    forces = {"Grip force": log["grip_force"], "Force on the tool": np.linalg.norm(log["contact_force"], axis=1)}
    for row, (title, force) in enumerate(forces.items(), 1):
        trace(panel(figure, grid[row, 1], title, "N", "time (s)" if row == 2 else ""), log["t"], force, color=BLUE)
    return figure
