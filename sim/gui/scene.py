"""The arm as a picture, in a PyBullet client of its own: so drawing cannot change the physics."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from ...common.arrays import Array
from ...models import Arm
from ...models.geometry import LINK_NAMES, LINKS
from ...models.urdf.appearance import COLOURS, parts, rod
from ...models.urdf.urdf_writer import MASSLESS, add_joint, add_link, numbers, urdf_tree
from ...scenarios.world import COLOURS_OF_SHAPES, World
from ..bullet import Client
from .meshes import as_obj, part_triangles, tube

REFERENCE, TRAIL, RCM, INK = (0.33, 0.45, 0.62), (0.95, 0.45, 0.0), (0.9, 0.1, 0.1), (0.08, 0.1, 0.13)
TRUE_TRAIL = (0.16, 0.59, 0.44)
_AXES = {"x": (0.9, 0.15, 0.15), "y": (0.1, 0.7, 0.2), "z": (0.15, 0.3, 0.95)}


@dataclass(frozen=True)
class Camera:
    """As PyBullet has it: a point to look at from a distance, with angles in degrees."""

    target: tuple[float, ...]
    distance: float
    yaw: float = 108.0
    pitch: float = -14.0

    @classmethod
    def on_arm(cls, field_of_view: float) -> "Camera":
        return cls((0.0, -0.25, 0.09), 0.26 + 0.5 / np.tan(np.radians(field_of_view / 2)))

    @classmethod
    def on_points(cls, points: Array, field_of_view: float) -> "Camera":
        """A close view of a path from above, with room for the wrist."""
        low, high = points.min(axis=0), points.max(axis=0)
        radius = max(0.03, 0.5 * float(np.linalg.norm(high - low)))
        return cls(tuple(((low + high) / 2).tolist()), radius / np.sin(np.radians(field_of_view / 2)), pitch=-35.0)


class Scene:
    """The arm, with a red cross at the RCM, the tip's frame, and any reference path and surfaces."""

    def __init__(self, arm: Arm, client: Client, reference: Array | None = None, world: World | None = None) -> None:
        self.client = client
        robot, files = urdf_tree(arm.parameters), {}
        for link in robot.iter("link"):
            link[:] = link.findall("inertial")
        shapes, surfaces = _shapes(arm, reference), _surfaces(world or World())
        for k, ((link_name, colour), triangles) in enumerate((shapes | surfaces).items()):
            files[f"{k}.obj"] = as_obj(np.concatenate(triangles))
            _attach(robot, f"shape_{k}", link_name, f"{k}.obj", colour)
        self.body, self.joints = client.load(robot, files)
        self.surface_links = [self.joints[f"shape_{len(shapes) + k}"] for k in range(len(surfaces))]
        self._indices = [self.joints[link.joint] for link in LINKS]

    def pose(self, q: Sequence[float] | Array) -> None:
        travels = [[link.multiplier * q[link.driver]] for link in LINKS]
        self.client.resetJointStatesMultiDof(self.body, self._indices, travels)


def _evenly_spaced(points: Array, count: int) -> Array:
    """`count` points at equal distances along a polyline."""
    length = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    return np.column_stack([np.interp(np.linspace(0, length[-1], count), length, axis) for axis in points.T])


def _shapes(arm: Arm, reference: Array | None) -> dict[tuple[str, tuple[float, ...]], list[Array]]:
    """Triangles in link frames, by link and colour."""
    shapes: dict[tuple[str, tuple[float, ...]], list[Array]] = defaultdict(list)
    anchors = dict(zip(LINK_NAMES, arm.model.anchor, strict=True))
    for link, looks in parts(arm.parameters.instrument).items():
        for part in looks:
            triangles = part_triangles(part)
            triangles[:, :, 0] -= anchors.get(link, 0.0)
            shapes[link, COLOURS[part.colour]].append(triangles)
    for axis, colour in _AXES.items():
        shapes["tip", colour].append(part_triangles(rod(axis, (0, 0.016), (0, 0), 0.0003, "")))
        shapes["base", RCM].append(part_triangles(rod(axis, (-0.018, 0.018), (0, 0), 0.001, "")))
    if reference is not None and np.ptp(reference, axis=0).any():
        shapes["base", REFERENCE].append(tube(_evenly_spaced(reference, 600), 0.0005))
    return shapes


def _surfaces(world: World) -> dict[tuple[str, tuple[float, ...]], list[Array]]:
    shapes: dict[tuple[str, tuple[float, ...]], list[Array]] = defaultdict(list)
    for surface in world.surfaces:
        corners = surface.triangles()
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals = np.broadcast_to((normals / np.linalg.norm(normals, axis=1, keepdims=True))[:, None], corners.shape)
        shapes["base", COLOURS_OF_SHAPES[surface.shape]].append(np.stack([corners, normals], axis=2))
    return shapes


def _attach(robot: Element, name: str, parent: str, mesh: str, colour: tuple[float, ...]) -> None:
    """On a link of its own, because PyBullet's window gives each link one colour."""
    visual = SubElement(add_link(robot, name, MASSLESS), "visual")
    SubElement(SubElement(visual, "geometry"), "mesh", filename=mesh)
    SubElement(SubElement(visual, "material", name=name), "color", rgba=numbers((*colour, 1)[:4]))
    add_joint(robot, name, "fixed", parent, name)
