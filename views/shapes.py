"""The arm, the path and the world as coloured triangles, and where to look at them from. Every view draws these."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from ..models import Arm, ecm
from ..models.geometry import HOME, LINK_NAMES
from ..models.urdf.appearance import COLOURS, parts, rod
from ..scenarios import Endoscope, Prop
from ..scenarios.world import World
from .company import Company
from .layout import ENDOSCOPE
from .meshes import part_triangles, tube

Colour = tuple[float, ...]
Shapes = dict[tuple[str, Colour], Array]
"""For each link and colour: (n, 3, 2, 3) triangles in that link's frame, with each corner's position and normal."""

REFERENCE, TRAIL, RCM, INK = (0.33, 0.45, 0.62), (0.95, 0.45, 0.0), (0.9, 0.1, 0.1), (0.08, 0.1, 0.13)
TRUE_TRAIL, FORCE, OTHER = (0.16, 0.59, 0.44), (0.8, 0.1, 0.55), (0.52, 0.38, 0.71)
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
        """The arm at home."""
        return cls((0.0, -0.25, 0.09), 0.26 + 0.5 / np.tan(np.radians(field_of_view / 2)))

    @classmethod
    def on_motion(
        cls, arm: Arm, motion: Array, field_of_view: float, aspect: float = 1.2, company: Company | None = None
    ) -> "Camera":
        """As near as keeps the whole arm in sight at each of the (n, 7) joints. `aspect` is width over height."""
        corners, neighbours = [], company.neighbours if company else ()
        for each, base, joints in ((arm, np.eye(4), motion), *((*one, np.array([HOME])) for one in neighbours)):
            poses = {link: base @ pose for link, pose in link_poses(each, np.nan_to_num(joints)).items()}
            corners += [
                (triangles[::4, :, 0].reshape(-1, 3) @ poses[link][..., :3, :3].mT + poses[link][..., None, :3, 3])
                for (link, _), triangles in arm_shapes(each).items()
            ]
        axes = cls((), 0.0, yaw := _yaw_for(company)).axes
        seen = np.vstack([points.reshape(-1, 3) for points in corners]) @ axes.T
        slopes = 0.94 * np.tan(np.radians(field_of_view / 2)) * np.array([aspect, 1.0])
        high, low = ((sign * seen[:, :2] + slopes * seen[:, 2:]).max(axis=0) for sign in (1, -1))
        return cls(
            tuple((np.append((high - low) / 2, 0.0) @ axes).tolist()), float(((high + low) / 2 / slopes).max()), yaw
        )

    @classmethod
    def on_points(cls, points: Array, field_of_view: float, company: Company | None = None) -> "Camera":
        """A close view of a path from above, with room for the wrist."""
        low, high = points.min(axis=0), points.max(axis=0)
        radius = max(0.05, 0.5 * float(np.linalg.norm(high - low)))
        return cls(
            tuple(((low + high) / 2).tolist()), radius / np.sin(np.radians(field_of_view / 2)), _yaw_for(company), -35.0
        )

    @property
    def axes(self) -> Array:
        """As rows: the picture's right, its up, and the way toward the camera."""
        yaw, pitch = np.radians([self.yaw, self.pitch])
        right = np.array([np.cos(yaw), np.sin(yaw), 0.0])
        back = np.array([np.sin(yaw) * np.cos(pitch), -np.cos(yaw) * np.cos(pitch), -np.sin(pitch)])
        return np.array([right, np.cross(back, right), back])

    @property
    def position(self) -> Array:
        return np.asarray(self.target + self.distance * self.axes[2])


def _yaw_for(company: Company | None) -> float:
    """From beside the endoscope, if there is one."""
    if not company or not company.endoscope:
        return Camera.yaw
    x, y, _ = company.endoscope.camera()[:3, 0]
    return float(np.degrees(np.arctan2(-y, -x))) + 18.0


def endoscope_shapes() -> Shapes:
    """In the frame of its shaft's end. The rest of the ECM is not drawn."""
    shaft, head = rod("z", (-0.38, -0.0005), (0, 0), 0.006, ""), rod("z", (-0.5, -0.38), (0, 0), 0.025, "")
    return {(ENDOSCOPE, COLOURS[colour]): part_triangles(part) for part, colour in ((shaft, "steel"), (head, "dark"))}


def endoscope_pose(endoscope: Endoscope, q: Array | None) -> Array:
    return np.asarray(endoscope.pose @ ecm.forward_kinematics(np.array(endoscope.joints) if q is None else q))


def link_poses(arm: Arm, q: Array) -> dict[str, Array]:
    """Of every link that has shapes, by its name."""
    links = np.moveaxis(arm.link_poses(q), -3, 0)
    return {"base": np.eye(4), "tip": arm.forward_kinematics(q), **dict(zip(LINK_NAMES, links, strict=True))}


def arm_shapes(arm: Arm, reference: Array | None = None, tip_frame: bool = True) -> Shapes:
    """The arm, with a red cross at the RCM, the tip's frame, and any reference path.

    Without the `tip_frame`, the path is finer too: they would hide what the fingers hold.
    """
    shapes = defaultdict[tuple[str, Colour], list[Array]](list)
    anchors = dict(zip(LINK_NAMES, arm.model.anchor, strict=True))
    for link, looks in parts(arm.parameters.instrument).items():
        for part in looks:
            triangles = part_triangles(part)
            triangles[:, :, 0] -= anchors.get(link, 0.0)
            shapes[link, COLOURS[part.colour]].append(triangles)
    for axis, colour in _AXES.items():
        if tip_frame:
            shapes["tip", colour].append(part_triangles(rod(axis, (0, 0.016), (0, 0), 0.0003, "")))
        shapes["base", RCM].append(part_triangles(rod(axis, (-0.018, 0.018), (0, 0), 0.001, "")))
    if reference is not None and np.ptp(reference, axis=0).any():
        shapes["base", REFERENCE].append(tube(_evenly_spaced(reference, 600), 0.0005 if tip_frame else 0.00015))
    return {key: np.concatenate(triangles) for key, triangles in shapes.items()}


def ghost_shapes(arm: Arm) -> Shapes:
    """A second arm's moving parts, in one colour that lets the first show through."""
    shapes = defaultdict[tuple[str, Colour], list[Array]](list)
    for (link, _), triangles in arm_shapes(arm).items():
        if link != "base":
            shapes[link, (*OTHER, 0.25)].append(triangles)
    return _swollen({key: np.concatenate(triangles) for key, triangles in shapes.items()})


def world_shapes(world: World) -> Shapes:
    """All that is fixed is on the base. A loose object is a link of its own, with the name of its signal."""
    fixed = world.replace(objects=[prop for prop in world.objects if prop.fixed])
    looks = [("base", *look) for look in fixed.looks()] + [(p.signal, p.triangles(), p.colour) for p in world.loose]
    return _with_normals(looks)


def goal_shapes(world: World) -> Shapes:
    """A see-through copy of each object that has a goal, at that goal. They are on the base."""
    at_goals = [(prop.triangles(), prop.goal.pose, prop.colour) for prop in world.loose if prop.goal]
    looks = [("base", corners @ pose[:3, :3].T + pose[:3, 3], (*colour, 0.3)) for corners, pose, colour in at_goals]
    return _swollen(_with_normals(looks))


def ghost_objects(objects: Sequence[Prop]) -> Shapes:
    """A second run's loose objects, in the colour of its arm. Each is a link, as in `world_shapes`."""
    return _swollen(_with_normals([(prop.signal, prop.triangles(), (*OTHER, 0.45)) for prop in objects]))


def _with_normals(looks: Sequence[tuple[str, Array, Colour]]) -> Shapes:
    """From the link, the (n, 3, 3) triangles and the colour of each."""
    shapes = defaultdict[tuple[str, Colour], list[Array]](list)
    for link, corners, colour in looks:
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
        shapes[link, colour].append(np.stack([corners, np.broadcast_to(normals[:, None], corners.shape)], axis=2))
    return {key: np.concatenate(triangles) for key, triangles in shapes.items()}


def _swollen(shapes: Shapes) -> Shapes:
    """By 0.2 mm, or they would flicker where they coincide with what they are a copy of."""
    swollen = {key: triangles.copy() for key, triangles in shapes.items()}
    for triangles in swollen.values():
        triangles[:, :, 0] += 0.0002 * triangles[:, :, 1]
    return swollen


def rgb(colour: Colour) -> tuple[int, int, int]:
    red, green, blue = (round(255 * channel) for channel in colour[:3])
    return red, green, blue


def _evenly_spaced(points: Array, count: int) -> Array:
    """`count` points at equal distances along a polyline."""
    length = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    return np.column_stack([np.interp(np.linspace(0, length[-1], count), length, axis) for axis in points.T])
