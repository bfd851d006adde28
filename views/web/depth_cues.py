"""The cues to depth in the browser's view: a floor, and a plumb line from each tool down to what lies beneath it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...models.maths.spatial import quaternion_from_rotation, rotation_from_degrees
from ..layout import Layout
from ..shapes import Shapes, rgb

_FLOOR_COLOUR, _GRID_COLOUR = (0.66, 0.71, 0.76), (0.54, 0.59, 0.65)
_PLUMB_COLOUR = (0.05, 0.05, 0.08)
_FLOOR_SIZE = 4.0
"""The width of the floor, in m."""
_FLOOR_GAP = 0.02
"""The distance from the floor up to the lowest thing that stands on it, in m."""
_LOWEST_REACH = {"PSM": 0.25, "MTM": 0.5}
"""How far each kind of arm reaches below the origin of its base frame, in m."""


def tilt_of(layout: Layout) -> tuple[float, ...]:
    """Return the rotation from the first arm's base frame to a level one, in degrees about the fixed x, y and z."""
    x, y, z = -layout.arm.model.gravity
    return float(np.degrees(np.arctan2(y, z))), float(np.degrees(np.arctan2(-x, np.hypot(y, z)))), 0.0


class DepthCues:
    """The floor and the plumb lines of a view, in viser's `scene`. `world` has the shapes that a line can land on."""

    def __init__(self, scene: Any, layout: Layout, world: Shapes) -> None:
        self._level = rotation_from_degrees(tilt_of(layout))
        self.up = self._level[2]
        """The unit vector against gravity, in the first arm's base frame."""
        self._world = [(link, triangles[:, :, 0]) for (link, _), triangles in world.items()]
        origins = [np.zeros(3), *(base[:3, 3] for _, base in layout.scene_context.neighbours)]
        lowest = [origin @ self.up - _LOWEST_REACH[layout.arm.mechanism.kind] for origin in origins]
        lowest += [(triangles @ self.up).min() - _FLOOR_GAP for link, triangles in self._world if link == "base"]
        self._floor_height = float(min(lowest))
        level = {"wxyz": np.roll(quaternion_from_rotation(self._level.T), 1)}
        scene.add_grid(
            "/floor",
            _FLOOR_SIZE,
            _FLOOR_SIZE,
            cell_size=0.05,
            section_size=0.25,
            cell_color=rgb(_GRID_COLOUR),
            section_color=rgb(_GRID_COLOUR),
            plane_color=rgb(_FLOOR_COLOUR),
            plane_opacity=1.0,
            position=self._floor_height * self.up,
            **level,
        )
        colour, hanging = rgb(_PLUMB_COLOUR), np.zeros((1, 2, 3), np.float32)
        self._lines = [
            scene.add_line_segments(f"/plumb_line_{k}", hanging, colour, thickness=0.0003) for k in range(len(origins))
        ]
        self._spots = [
            scene.add_cylinder(f"/plumb_spot_{k}", 0.0013, 0.0003, colour, **level) for k in range(len(origins))
        ]

    def show(self, tips: list[Array], objects: Mapping[str, Array]) -> None:
        """Hang a line from each of the `tips`. `objects` has the 4x4 pose of each loose object, by its link's name."""
        for tip, line, spot in zip(tips, self._lines, self._spots, strict=False):
            landing = self.landing(np.nan_to_num(tip), objects)
            ends = np.array([[tip, landing]], np.float32)
            if not np.array_equal(line.points, ends):
                line.points, spot.position = np.nan_to_num(ends), landing

    def landing(self, point: Array, objects: Mapping[str, Array]) -> Array:
        """Return the first point of the world or of the floor that lies straight below `point`."""
        drop = max(float(point @ self.up) - self._floor_height, 0.0)
        for link, triangles in self._world:
            rotation, position = (pose := objects.get(link, np.eye(4)))[:3, :3], pose[:3, 3]
            drop = min(drop, _ray_distance((point - position) @ rotation, -self.up @ rotation, triangles))
        return np.asarray(point - drop * self.up)


def _ray_distance(origin: Array, direction: Array, triangles: Array) -> float:
    """Return how far a ray goes until it meets one of the (n, 3, 3) `triangles`, or infinity if it meets none.

    This is the method of Moller and Trumbore (1997).
    """
    first_edge, second_edge = triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]
    from_corner = origin - triangles[:, 0]
    across, along = np.cross(direction, second_edge), np.cross(from_corner, first_edge)
    with np.errstate(all="ignore"):
        u, v, distance = np.array(
            [np.vecdot(from_corner, across), along @ direction, np.vecdot(second_edge, along)]
        ) / (np.vecdot(first_edge, across))
        hits = (u >= 0) & (v >= 0) & (u + v <= 1) & (distance >= 0)
    return float(distance[hits].min(initial=np.inf))
