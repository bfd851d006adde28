"""The clearance of whole arms along planned paths, as figures, as a table and as sections of a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ...common.arrays import Array, resample
from ...common.colours import COLOURS
from ...scenarios import Approach, Trajectory
from ...scenarios.collision.arm_clearance import WORLD, ArmClearance
from ...sim.scene.clearance import Workcell, describe_overlaps
from ..reports.clearance_plots import draw_solids
from ..reports.page import Section
from ..reports.plots import RED, WIDTH, legend, space_axes

_ABOUT_THE_PICTURE = "The picture shows the collision shapes at the closest approach, with the nearest bodies in red."
_ABOUT_THE_TABLE = (
    "Each body's least distance from the world and from each other arm, over the whole motion. A negative distance is "
    "the depth of an overlap. Tracking error and the cart's setup joints are left out."
)


@dataclass(frozen=True)
class WholeArms:
    """The closest approaches of a workcell's arms to each other and to the world, while they follow planned paths."""

    cell: Workcell
    clearance: ArmClearance
    t: Array
    """The (n,) times of the motions, in seconds."""
    motions: list[Array]
    """The joint positions of each PSM, and then of any ECM, at the times `t`."""
    tools_meet: bool
    """Whether the tools are meant to come together, as in a handover. Their distance then counts only if negative."""

    @classmethod
    def of(cls, cell: Workcell, paths: Sequence[Trajectory], tools_meet: bool = False) -> Self:
        """Measure the clearance while each PSM of the `cell` follows its path. This needs the `mesh` extra."""
        t, motions = cell.motions_along(paths)
        clearance = cell.clearance()
        clearance.add(t, motions)
        return cls(cell, clearance, t, motions, tools_meet)

    @property
    def between_bodies(self) -> Approach | None:
        """The closest approach of two arms, other than that of a tool to a tool; or None if there is only one arm."""
        return next((approach for approach in self.clearance.approaches if approach.other != WORLD), None)

    @property
    def between_arms(self) -> Approach | None:
        """The closest approach of two arms, or None if there is only one."""
        tools = self.clearance.between_tools
        if tools and self.tools_meet and tools.distance >= 0:
            tools = None
        return min(filter(None, (self.between_bodies, tools)), default=None)

    @property
    def to_world(self) -> Approach | None:
        """The closest approach of a link to the world, or None if there is nothing for a link to hit."""
        return next((approach for approach in self.clearance.approaches if approach.other == WORLD), None)

    @property
    def warning(self) -> str:
        """The warning about any overlaps, or "" if there is none."""
        return describe_overlaps(sorted(filter(None, [*self.clearance.approaches, self.clearance.between_tools])))

    def figures(self) -> dict[str, float]:
        """Return those of the least distances that apply, in mm, by their keys in a command's JSON."""
        approaches = {
            "arm_clearance_mm": self.between_arms,
            "tool_clearance_mm": self.clearance.between_tools,
            "link_clearance_mm": self.to_world,
        }
        return {key: round(1e3 * approach.distance, 2) for key, approach in approaches.items() if approach}

    def records(self) -> list[dict[str, Any]]:
        """Return a dict for the closest approach of each body to each other arm and to the world, nearest first."""
        return [
            {"arm": arm, "body": body, "other": other, "nearest": nearest, "mm": round(1e3 * distance, 2), "at_s": time}
            for distance, time, arm, body, other, nearest in self.clearance.approaches
        ]

    def table(self) -> list[list[object]]:
        """Return a table with a row for each body, and a column for the world and for each arm."""
        distances = {
            (each.arm, each.body, each.other): round(1e3 * each.distance, 1) for each in self.clearance.approaches
        }
        models = [model for model, _ in self.clearance.arms]
        others = [
            name for name in (WORLD, *(model.name for model in models)) if any(key[2] == name for key in distances)
        ]
        rows: list[list[object]] = [
            ["Body", *(f"From {'the world' if name == WORLD else name} (mm)" for name in others)]
        ]
        for model in models:
            for body in dict.fromkeys(map(str, model.body_of_shape)):
                cells = [distances.get((model.name, body, other), "") for other in others]
                if any(cell != "" for cell in cells):
                    rows.append([f"{model.name} {body}".strip(), *cells])
        return rows

    def sentences(self) -> list[str]:
        """Return a sentence on the closest approach of two arms, and one on that of a link to the world."""
        clauses = (approach.describe() for approach in (self.between_arms, self.to_world) if approach)
        return [f"{clause[0].upper()}{clause[1:]}." for clause in clauses]

    def sections(self) -> list[Section]:
        """Return two sections of a report: a picture of the closest approach, and the table."""
        return [
            Section("Whole arms", " ".join([*self.sentences(), _ABOUT_THE_PICTURE]), self._figure()),
            Section("Clearance of each body", _ABOUT_THE_TABLE, table=self.table()),
        ]

    def _figure(self) -> Figure:
        """Draw the arms' collision shapes and the world at the closest approach, from the side and from above."""
        nearest = min(filter(None, (self.between_arms, self.to_world)))
        in_red = {(nearest.arm, nearest.body), (nearest.other, nearest.other_body)}
        solids: list[tuple[Array, Any]] = []
        for (model, base), q, colour in zip(self.clearance.arms, self.motions, COLOURS, strict=False):
            pieces = model.swept(base, resample(np.array([nearest.time]), self.t, q))
            for body, piece in zip(model.body_of_shape, pieces, strict=True):
                solids.append((piece.triangles(), RED if (model.name, body) in in_red else colour))
        corners = 1e3 * np.vstack([triangles.reshape(-1, 3) for triangles, _ in solids])
        box = np.array([corners.min(axis=0) - (20, 20, 200), corners.max(axis=0) + 20])
        solids += self.cell.world.visual_meshes()
        figure = Figure((WIDTH, 4.6))
        grid = figure.add_gridspec(1, 2, left=0.0, right=0.98, top=0.88, bottom=0.11, wspace=0.35)
        side = space_axes(figure, grid[0], box)
        side.view_init(18, -65)
        draw_solids(side, solids, box, alpha=0.85)
        above = figure.add_subplot(grid[1], xlabel="x (mm)", ylabel="y (mm)", aspect="equal", title="From above")
        for triangles, colour in sorted(solids, key=lambda solid: solid[0][..., 2].max()):
            above.add_collection(PolyCollection([*1e3 * triangles[..., :2]], color=to_rgb(colour), rasterized=True))
        above.set_axisbelow(True)
        low, high = box.mean(axis=0) + np.outer((-1, 1), np.maximum(np.ptp(box, axis=0) / 2, 300))
        above.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        names = [model.name or "the arm" for model, _ in self.clearance.arms]
        patches = [Patch(color=colour) for colour in (*COLOURS[: len(names)], RED)]
        legend(figure, patches, [*names, "nearest bodies"])
        return figure
