"""A run's objects: what became of them, where they went, and how hard they were held."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ...common.arrays import Array
from ...models.maths.spatial import invert, pose_from_seven, seven_seen_from
from ...sim import Run
from ..measuring.attempts import Attempt
from .page import Section
from .plots import BLUE, GREEN, ORANGE, WIDTH, literal, panel, trace

_MOST_NAMED = 8


def objects_section(arms: Mapping[str, Run], tried: Sequence[Attempt], base: Array | None = None) -> Section:
    """`base` is the pose of the first of the named `arms` in their scene."""
    header = ("Object", "Result", "At (s)", "From its goal (mm)", "Turned from it (deg)", "What happened")
    rows = [
        (a.object, a.result, "" if a.t is None else a.t, round(a.distance_mm, 1), round(a.angle_deg), a.how)
        for a in tried
    ]
    text = "Success is counted from the objects' last poses alone, and a cause is inferred from the forces. " * bool(
        rows
    )
    text += "Masses and frictions are assumptions, and no grasp has been compared with a real one."
    return Section("Objects", text, _figure(arms, np.eye(4) if base is None else base), rows and [header, *rows])


def _figure(arms: Mapping[str, Run], base: Array) -> Figure:
    first, figure = next(iter(arms.values())), Figure((WIDTH, 5.0))
    world, t = first.world.moved(base), first.log["t"]
    log = {prop.signal: seven_seen_from(invert(base), first.log[prop.signal]) for prop in world.loose}
    grid = figure.add_gridspec(3, 2, left=0.085, right=0.985, top=0.9, bottom=0.09, hspace=0.55, wspace=0.22)
    above = panel(figure, grid[:, 0], "From above: start (pale), way, end and goal (+)", "y (mm)", "x (mm)")
    height = panel(figure, grid[0, 1], "Height over the start", "mm", "")
    for prop in sorted(world.objects, key=lambda prop: (not prop.fixed, prop.center[2])):
        poses = [prop.pose] if prop.fixed else pose_from_seven(log[prop.signal][[0, -1]])
        small = prop.reach() < 0.02
        for pose, fading in zip(poses, (0.0 if small and prop.fixed else 0.7, 0.0), strict=False):
            faces = 1e3 * (prop.triangles() @ pose[:3, :3].T + pose[:3, 3])[..., :2]
            colour = fading + (1 - fading) * np.array(prop.colour) * (0.6 if small and prop.fixed else 1)
            above.add_collection(PolyCollection(list(faces), color=colour, linewidth=0.3, rasterized=True))
    for prop in world.loose:
        way = 1e3 * log[prop.signal][:, :3]
        above.plot(*way[:: len(way) // 3000 + 1, :2].T, color=prop.colour, linewidth=0.9)
        if prop.goal:
            above.plot(*1e3 * np.array(prop.goal.center[:2]), "+", color=prop.colour, markersize=9, mew=1.5)
        trace(height, t, way[:, 2] - way[0, 2], color=prop.colour, label=literal(f" {prop.name}"))
    places = 1e3 * np.vstack(
        [first.log["tip"] @ base[:2, :3].T + base[:2, 3], *(prop.center[:2] for prop in world.loose)]
    )
    low, high = places.min(axis=0) - 30, places.max(axis=0) + 30
    middle, half = (low + high) / 2, (high - low).max() / 2
    above.set(aspect="equal", xlim=middle[0] + np.array([-half, half]), ylim=middle[1] + np.array([-half, half]))
    above.grid(False)
    if 0 < len(world.loose) <= _MOST_NAMED:
        figure.legend(loc="upper right", ncols=_MOST_NAMED, borderpad=0)
    grip, contact = (
        panel(figure, grid[1, 1], "Grip force", "N", ""),
        panel(figure, grid[2, 1], "Force on the tool", "N", "time (s)"),
    )
    for (name, run), colour in zip(arms.items(), (BLUE, ORANGE, GREEN), strict=False):
        trace(grip, run.log["t"], run.log["grip_force"], color=colour, label=name)
        trace(contact, run.log["t"], np.linalg.norm(run.log["contact_force"], axis=1), color=colour)
    if len(arms) > 1:
        grip.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.95))
    return figure
