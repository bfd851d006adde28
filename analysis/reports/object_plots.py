"""The report section on a run's objects: their outcomes, their paths, and the forces with which they were gripped."""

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

_MAX_LEGEND_ENTRIES = 8
"""The number of movable objects above which the figure of the objects' paths gets no legend."""


def objects_section(arms: Mapping[str, Run], tried: Sequence[Attempt], base: Array | None = None) -> Section:
    """Return the report section on the objects, with a figure and a table of their outcomes.

    Args:
        arms: Each arm's run, by the arm's name.
        tried: The outcome for each object that has a goal.
        base: The 4x4 pose of the first arm's base in the frame in which to plot, such as a scene's frame. By default
            the plots are in the first arm's base frame.
    """
    header = ("Object", "Result", "At (s)", "From its goal (mm)", "Angle from its goal (deg)", "What happened")
    rows = [
        (a.object, a.result, "" if a.t is None else a.t, round(a.distance_mm, 1), round(a.angle_deg), a.how)
        for a in tried
    ]
    text = "The objects' masses and friction are assumptions, and no simulated grasp has been compared with a real one."
    if rows:
        text = (
            "Success is judged from the objects' final poses alone, and the cause of a failure is inferred from the "
            f"forces. {text}"
        )
    figure = _objects_figure(arms, np.eye(4) if base is None else base)
    return Section("Objects", text, figure, [header, *rows] if rows else [])


def _objects_figure(arms: Mapping[str, Run], base: Array) -> Figure:
    """Draw the objects and their paths from above, beside their heights, the grip force and the contact force."""
    first = next(iter(arms.values()))
    figure = Figure((WIDTH, 5.0))
    world = first.world.moved(base)
    t = first.log["t"]
    log = {prop.signal: seven_seen_from(invert(base), first.log[prop.signal]) for prop in world.loose}
    grid = figure.add_gridspec(3, 2, left=0.085, right=0.985, top=0.9, bottom=0.09, hspace=0.55, wspace=0.22)
    top_view = panel(figure, grid[:, 0], "From above: start (pale), path, end and goal (+)", "y (mm)", "x (mm)")
    height = panel(figure, grid[0, 1], "Height over the start", "mm", "")
    for prop in sorted(world.objects, key=lambda prop: (not prop.fixed, prop.center[2])):
        poses = [prop.pose] if prop.fixed else pose_from_seven(log[prop.signal][[0, -1]])
        small = prop.reach() < 0.02
        for pose, fading in zip(poses, (0.0 if small and prop.fixed else 0.7, 0.0), strict=False):
            faces = 1e3 * (prop.triangles() @ pose[:3, :3].T + pose[:3, 3])[..., :2]
            colour = fading + (1 - fading) * np.array(prop.colour) * (0.6 if small and prop.fixed else 1)
            top_view.add_collection(PolyCollection(list(faces), color=colour, linewidth=0.3, rasterized=True))
    for prop in world.loose:
        path_mm = 1e3 * log[prop.signal][:, :3]
        top_view.plot(*path_mm[:: len(path_mm) // 3000 + 1, :2].T, color=prop.colour, linewidth=0.9)
        if prop.goal:
            top_view.plot(*1e3 * np.array(prop.goal.center[:2]), "+", color=prop.colour, markersize=9, mew=1.5)
        trace(height, t, path_mm[:, 2] - path_mm[0, 2], color=prop.colour, label=literal(f" {prop.name}"))
    starts = [prop.center[:2] for prop in world.loose]
    goals = [prop.goal.center[:2] for prop in world.loose if prop.goal]
    points_mm = 1e3 * np.vstack([first.log["tip"] @ base[:2, :3].T + base[:2, 3], *starts, *goals])
    low, high = points_mm.min(axis=0) - 30, points_mm.max(axis=0) + 30
    middle = (low + high) / 2
    half = (high - low).max() / 2
    top_view.set(aspect="equal", xlim=middle[0] + np.array([-half, half]), ylim=middle[1] + np.array([-half, half]))
    top_view.grid(False)
    if 0 < len(world.loose) <= _MAX_LEGEND_ENTRIES:
        figure.legend(loc="upper right", ncols=_MAX_LEGEND_ENTRIES, borderpad=0)
    grip = panel(figure, grid[1, 1], "Grip force", "N", "")
    contact = panel(figure, grid[2, 1], "Force on the tool", "N", "time (s)")
    for (name, run), colour in zip(arms.items(), (BLUE, ORANGE, GREEN), strict=False):
        trace(grip, run.log["t"], run.log["grip_force"], color=colour, label=name)
        trace(contact, run.log["t"], np.linalg.norm(run.log["contact_force"], axis=1), color=colour)
    if len(arms) > 1:
        grip.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.95))
    return figure
