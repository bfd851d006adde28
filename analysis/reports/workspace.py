"""Maps of the reachable and the dexterous workspace, with a scenario laid over them."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ...common.arrays import Array
from ...models import POINTING_DOWN, Arm
from ...models.geometry import TIP_LINK
from ...models.toolbox.workspace import dexterity
from ...scenarios import Scenario, TipScenario, World
from ...scenarios.planning.feasibility import infeasible
from ...scenarios.planning.motion import joint_path
from ...scenarios.planning.relax import true_intervals
from .page import Page, Section
from .plots import INK, RED, WIDTH, draw_surfaces, legend, panel, space_axes, styled

_CELL_SIZE = 0.01
"""The spacing of the workspace map's grid, in metres."""
_SLICE_SAMPLES = 90
"""The number of points at which a plotted cross-section of the workspace is evaluated, along its width."""


@dataclass(frozen=True)
class PathReachability:
    """The samples of a scenario's tip path, each marked with whether the arm can reach it."""

    t: Array
    """The times of the samples, in seconds."""
    tips: Array
    """The (n, 3) positions of the tip in the base frame, in metres."""
    bad: NDArray[np.bool_]
    """A boolean for each sample of the path, which is True if the arm cannot reach that sample.

    It cannot if a joint would be beyond its limit, or the wrist too near the remote centre of motion (RCM).
    """
    world: World = field(default_factory=World)
    """The scenario's surfaces and objects, which are drawn with the path."""

    @classmethod
    def of(cls, arm: Arm, scenario: Scenario, count: int = 2000) -> "PathReachability":
        """Sample a scenario's path at `count` points, and mark those that `arm` cannot reach.

        A scenario with `relax_orientation` may deviate from orientations that are out of reach. Its trajectory is
        planned in full and sampled at 100 Hz, so `count` is not used.
        """
        scenario = scenario.for_arm(arm).replace(fastest=None)  # retiming does not change the path's shape
        if isinstance(scenario, TipScenario) and not scenario.relax_orientation:
            poses = scenario.sample_poses(count)
            q = joint_path(arm, poses)
        else:
            if isinstance(scenario, TipScenario):
                q = scenario.plan_any_effort(arm, 100).q
            else:
                q = scenario.joint_motion(arm, np.linspace(0, scenario.natural_duration(), count)).s
            poses = arm.forward_kinematics(q)
        t = np.linspace(0, scenario.total_duration(), len(q))
        return cls(t, poses[:, :3, 3], infeasible(arm, q), scenario.whole_world())

    @property
    def unreachable_intervals(self) -> list[tuple[float, float]]:
        """The start and the end of each interval in which the path is out of reach, in seconds."""
        return true_intervals(self.t, self.bad)


@dataclass(frozen=True)
class WorkspaceMap:
    """The tip's reachable and dexterous workspace, on a 1 cm grid in the base frame."""

    arm: Arm
    """The arm whose workspace is mapped."""
    rotation: Array
    """The tip orientation for which the map's `oriented` field says which grid points can be reached.

    It is a 3x3 rotation matrix in the base frame.
    """
    reach: float
    """An upper bound on the tip's distance from the remote centre of motion (RCM), in metres."""
    points: Array
    """The positions of the grid points, in metres, of shape (nx, ny, nz, 3)."""
    share: Array
    """The fraction of all orientations that the tip can take at each grid point, of shape (nx, ny, nz)."""
    oriented: NDArray[np.bool_]
    """Whether the tip can reach each grid point while it has the one orientation chosen for this map.

    The shape is (nx, ny, nz). The chosen orientation is the field `rotation`.
    """

    @classmethod
    def of(cls, arm: Arm, rotation: Array = POINTING_DOWN) -> "WorkspaceMap":
        """Map an arm's workspace, for all orientations of the tip and for the 3x3 `rotation` in the base frame."""
        arm.parameters.required_instrument("The map of the workspace")
        beyond_wrist = np.linalg.norm(arm.model.home[:3, 3] - arm.model.anchor[TIP_LINK - 1])
        reach = float(arm.wrist_depth(arm.upper) + beyond_wrist + _CELL_SIZE)
        across = np.arange(-np.ceil(reach / _CELL_SIZE) + 0.5, reach / _CELL_SIZE) * _CELL_SIZE
        points = np.stack(np.meshgrid(across, across, across[across < 0.04], indexing="ij"), axis=-1)
        share = np.zeros(points.shape[:-1])
        near = np.linalg.norm(points, axis=-1) <= reach
        share[near] = dexterity(arm, points[near])
        return cls(arm, rotation, reach, points, share, dexterity(arm, points, rotation) > 0)

    @property
    def litres(self) -> tuple[float, float]:
        """Two volumes in litres: all that the tip can reach, and what it can reach in the map's chosen orientation."""
        reachable = 1e3 * _CELL_SIZE**3 * float(((self.share > 0) | self.oriented).sum())
        oriented = 1e3 * _CELL_SIZE**3 * float(self.oriented.sum())
        return reachable, oriented


def verdict(survey: PathReachability) -> str:
    """Return text that says whether the whole path is within reach, or else at which times it is not."""
    if not survey.bad.any():
        return "The whole path is within reach."
    where = ", ".join(f"{start:.2f} to {end:.2f} s" for start, end in survey.unreachable_intervals[:12])
    return (
        f"The path is out of reach for {survey.bad.mean():.0%} of its time: {where}. Try --relax-orientation or --fit "
        "to bring it within reach."
    )


def write_workspace(found: WorkspaceMap, path: Path, survey: PathReachability | None = None, command: str = "") -> None:
    """Write the HTML report of the workspace map `found` to `path`, with the scenario in `survey` drawn over it."""
    with styled():
        sections = [
            Section(
                "In space",
                "The dots mark the boundary of each workspace volume. The cross is the remote centre of motion (RCM).",
                _space_figure(found, survey),
            ),
            Section(
                "In slices",
                "Shading is the share of all orientations that the tip can take. Inside the dashed line it can take "
                "the chosen one. The path and any surfaces are projected onto each slice; thick red is out of reach.",
                _slice_figure(found, survey),
                code=command,
            ),
        ]
    reachable, oriented = found.litres
    Page(
        "Workspace",
        f"Arm {found.arm.name} with {found.arm.instrument.name}",
        verdict(survey)
        if survey
        else f"The tip reaches {reachable:.1f} litres of space, and {oriented:.1f} litres in the chosen orientation.",
        "bad" if survey and survey.bad.any() else "good",
        [
            ("Reachable", reachable, "litres"),
            ("In the chosen orientation", oriented, "litres"),
            ("Most orientations at one point", 100 * float(found.share.max()), "%"),
        ],
        sections,
    ).write(path)


def _draw_path(axes: Any, survey: PathReachability, columns: list[int]) -> list[Any]:
    """Draw the tip's path on `axes`, and return two matplotlib lines: the whole path, and its unreachable parts.

    `columns` selects the coordinates to plot, such as [0, 2] for x and z. The unreachable parts are red.
    """
    tips = 1e3 * survey.tips[:, columns]
    out_of_reach = np.where(survey.bad[:, None], tips, np.nan)
    return [*axes.plot(*tips.T, color=INK, zorder=5), *axes.plot(*out_of_reach.T, color=RED, linewidth=3, zorder=6)]


def _space_figure(workspace: WorkspaceMap, survey: PathReachability | None) -> Figure:
    """Return a figure with two 3D plots of the volume that the tip can reach.

    The first allows any orientation of the tip, and the second only the orientation `workspace.rotation`. If `survey`
    is given, its path and its surfaces are drawn in both.
    """
    from scipy.ndimage import binary_erosion

    figure = Figure((WIDTH, 4.4))
    grid = figure.add_gridspec(1, 2, left=0.0, right=0.95, top=0.9, bottom=0.06, wspace=0.1)
    extent = 1e3 * workspace.points[workspace.share > 0]
    volumes = {"Reachable": workspace.share > 0, "In the chosen orientation": workspace.oriented}
    for k, (title, inside) in enumerate(volumes.items()):
        axes = space_axes(figure, grid[k], extent)
        axes.set_title(title)
        axes.view_init(22, -55)
        axes.computed_zorder = False
        shell = 1e3 * workspace.points[inside & ~binary_erosion(inside)]
        depth = {"c": -shell[:, 2], "cmap": "GnBu", "vmin": -150, "vmax": 1e3 * workspace.reach}
        axes.scatter(*shell.T, s=12, alpha=0.35, linewidths=0, depthshade=False, rasterized=True, **depth)
        axes.plot(0, 0, 0, "+", color=INK, markersize=10, zorder=7)
        if survey:
            draw_surfaces(axes, survey.world, extent.min(axis=0), extent.max(axis=0))
            lines = _draw_path(axes, survey, [0, 1, 2])
    if survey:
        legend(figure, lines, ["path", "out of reach"])
    return figure


def _slice_figure(workspace: WorkspaceMap, survey: PathReachability | None) -> Figure:
    """Return a figure of three orthogonal slices through the workspace, shaded by dexterity.

    Dexterity is the fraction of all orientations that the tip can take at a point. The slices pass through the centre
    of the path in `survey`, or through a point 0.12 m below the remote centre of motion if `survey` is None.
    """
    if survey:
        centre = np.clip((survey.tips.min(axis=0) + survey.tips.max(axis=0)) / 2, -0.2, 0.2)
    else:
        centre = np.array([0, 0, -0.12])
    figure = Figure((WIDTH, 5.6))
    grid = figure.add_gridspec(
        2, 2, left=0.08, right=0.89, top=0.94, bottom=0.09, hspace=0.4, wspace=0.25, width_ratios=(1.15, 1)
    )
    across = np.linspace(-workspace.reach, workspace.reach, _SLICE_SAMPLES)
    down = np.linspace(-workspace.reach, 0.04, _SLICE_SAMPLES * 2 // 3)
    for place, (u, v, fixed) in ((grid[:, 0], (0, 1, 2)), (grid[0, 1], (0, 2, 1)), (grid[1, 1], (1, 2, 0))):
        a, b = np.meshgrid(across, down if v == 2 else across)
        points = np.tile(centre, (*a.shape, 1))
        points[..., u], points[..., v] = a, b
        title = f"{'xyz'[fixed]} = {round(1e3 * centre[fixed])} mm"
        axes = panel(figure, place, title, f"{'xyz'[v]} (mm)", f"{'xyz'[u]} (mm)")
        levels = np.r_[0.01, np.arange(5, 100 * workspace.share.max() + 10, 5)]
        shading = axes.contourf(
            1e3 * a, 1e3 * b, 100 * dexterity(workspace.arm, points), levels, cmap="GnBu", vmin=-15, vmax=80
        )
        oriented = dexterity(workspace.arm, points, workspace.rotation)
        if oriented.any():
            axes.contour(1e3 * a, 1e3 * b, oriented, [0.5], colors=INK, linestyles="--", linewidths=0.9)
        if survey:
            _draw_path(axes, survey, [u, v])
            for triangles, colour in survey.world.visual_meshes():
                axes.add_collection(PolyCollection(list(1e3 * triangles[..., [u, v]]), color=colour[:3], linewidth=0.5))
        axes.set(aspect="equal", xlim=1e3 * a[0, [0, -1]], ylim=1e3 * b[[0, -1], 0])
    figure.colorbar(shading, figure.add_axes((0.92, 0.2, 0.015, 0.6)), label="orientations (%)", format="%.0f")
    return figure
