"""The arm, the path and the world as coloured triangle meshes, and the cameras that look at them.

Every view draws these. Lengths are in m.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..models import Arm
from ..models.maths.spatial import rotation_from_degrees
from ..models.mechanisms import ECM, Mechanism
from ..models.mechanisms.parts import COLOURS, rod
from ..models.urdf.looks import Looks, Mesh, arm_looks, ecm_looks
from ..scenarios import Endoscope, Prop
from ..scenarios.world import World
from .meshes import flat_shaded, part_triangles, tube
from .scene_context import SceneContext

Colour = tuple[float, ...]
"""A colour as red, green and blue from 0 to 1, with an opacity as an optional fourth number."""
Shapes = dict[tuple[str, Colour], Array]
"""The type of a set of meshes to draw: a dictionary from (link name, colour) to an (n, 3, 2, 3) array.

Each of the three corners of each of the n triangles has a position in m and a unit normal, in the link's frame.
"""

REFERENCE_COLOUR = (0.33, 0.45, 0.62)
"""The colour of the reference path: blue."""
TRAIL_COLOUR = (0.95, 0.45, 0.0)
"""The colour of the tip's trail: orange."""
RCM_COLOUR = (0.9, 0.1, 0.1)
"""The colour of the cross at the remote centre of motion: red."""
TEXT_COLOUR = (0.08, 0.1, 0.13)
"""The colour of text: nearly black."""
TRUE_TRAIL_COLOUR = (0.16, 0.59, 0.44)
"""The colour of the line that shows where the tip has really been, with the cable-drive error: green.

The cable-drive error is the error in the joints' positions that the arm's cables cause and its encoders cannot see.
"""
FORCE_COLOUR = (0.8, 0.1, 0.55)
"""The colour of the arrows that show forces: magenta."""
OTHER_RUN_COLOUR = (0.52, 0.38, 0.71)
"""The colour of a second run that is laid over the first: purple."""
_AXIS_COLOURS = {"x": (0.9, 0.15, 0.15), "y": (0.1, 0.7, 0.2), "z": (0.15, 0.3, 0.95)}


@dataclass(frozen=True)
class Camera:
    """The viewpoint of a view, as PyBullet describes one: a target point, and a distance and direction from it."""

    target: tuple[float, ...]
    """The point that the camera looks at, in m, in the first arm's base frame."""
    distance: float
    """The distance from the target to the camera, in m."""
    yaw: float = 108.0
    """The camera's direction about z, in degrees, anticlockwise from above. At zero the camera looks along +y."""
    pitch: float = -14.0
    """The camera's tilt, in degrees. At zero the camera is level, and at a negative angle it looks down."""
    tilt: tuple[float, ...] = (0.0, 0.0, 0.0)
    """The rotation from the first arm's base frame to the level frame in which `yaw` and `pitch` are measured.

    It is given as degrees about the fixed x, y and z axes. With zeros, the base frame counts as level.
    """

    @classmethod
    def on_arm(cls, field_of_view: float) -> "Camera":
        """Return a camera that shows the whole arm at home, for a vertical `field_of_view` in degrees."""
        return cls((0.0, -0.25, 0.09), 0.26 + 0.5 / np.tan(np.radians(field_of_view / 2)))

    @classmethod
    def on_motion(
        cls,
        arm: Arm,
        motion: Array,
        field_of_view: float,
        aspect: float = 1.2,
        context: SceneContext | None = None,
        tilt: tuple[float, ...] = (0.0, 0.0, 0.0),
    ) -> "Camera":
        """Return the nearest camera that keeps the whole arm in sight throughout a motion.

        Args:
            arm: The arm.
            motion: The (n, 7) joint positions at which the arm must be in sight.
            field_of_view: The vertical field of view, in degrees.
            aspect: The picture's width divided by its height.
            context: The rest of a scene. Its arms are kept in sight at home, and its endoscope sets the direction.
            tilt: The camera's `tilt`.
        """
        neighbours = context.neighbours if context else ()
        arms = [(arm, np.eye(4), motion)]
        arms += [(neighbour, base, np.array([neighbour.mechanism.home])) for neighbour, base in neighbours]
        corners = []
        for model, base, joints in arms:
            poses = {link: base @ pose for link, pose in link_poses(model, np.nan_to_num(joints)).items()}
            corners += [
                (triangles[::4, :, 0].reshape(-1, 3) @ poses[link][..., :3, :3].mT + poses[link][..., None, :3, 3])
                for (link, _), triangles in arm_shapes(model).items()
            ]
        if context and context.endoscope and not context.endoscope.viewpoint_only:
            poses = endoscope_poses(context.endoscope, None)
            corners += [
                triangles[::4, :, 0] @ poses[link][:3, :3].T + poses[link][:3, 3]
                for (link, _), triangles in endoscope_shapes(context.endoscope).items()
            ]
        yaw = _yaw_for(context, arm, tilt)
        axes = cls((), 0.0, yaw, tilt=tilt).axes
        in_camera = np.vstack([points.reshape(-1, 3) for points in corners]) @ axes.T
        slopes = 0.94 * np.tan(np.radians(field_of_view / 2)) * np.array([aspect, 1.0])
        high, low = ((sign * in_camera[:, :2] + slopes * in_camera[:, 2:]).max(axis=0) for sign in (1, -1))
        high[1] += _framing_of(arm).headroom
        target = np.append((high - low) / 2, 0.0) @ axes
        distance = float(((high + low) / 2 / slopes).max())
        return cls(tuple(target.tolist()), distance, yaw, tilt=tilt)

    @classmethod
    def on_points(
        cls,
        points: Array,
        field_of_view: float,
        context: SceneContext | None = None,
        arm: Arm | None = None,
        tilt: tuple[float, ...] = (0.0, 0.0, 0.0),
    ) -> "Camera":
        """Return a camera for a close-up of the (n, 3) `points` from above, with room to keep the arm's wrist in sight.

        `field_of_view` is in degrees. `context` describes the scene's other arms and endoscope. If it has an endoscope,
        the camera looks in nearly the same horizontal direction as that endoscope. Otherwise the direction and the
        room are those that suit `arm`, which by default is a PSM. `tilt` is the camera's.
        """
        low, high = points.min(axis=0), points.max(axis=0)
        radius = max(_framing_of(arm).close_up_radius, 0.5 * float(np.linalg.norm(high - low)))
        distance = radius / np.sin(np.radians(field_of_view / 2))
        return cls(tuple(((low + high) / 2).tolist()), distance, _yaw_for(context, arm, tilt), -35.0, tilt)

    @property
    def axes(self) -> Array:
        """The camera's unit axes, as the rows of a 3x3 array: the picture's right, its up, and toward the camera."""
        yaw, pitch = np.radians([self.yaw, self.pitch])
        right = np.array([np.cos(yaw), np.sin(yaw), 0.0])
        back = np.array([np.sin(yaw) * np.cos(pitch), -np.cos(yaw) * np.cos(pitch), -np.sin(pitch)])
        return np.asarray(np.array([right, np.cross(back, right), back]) @ rotation_from_degrees(self.tilt))

    @property
    def position(self) -> Array:
        """The camera's position, in m, in the first arm's base frame."""
        return np.asarray(self.target + self.distance * self.axes[2])


class _Framing(NamedTuple):
    """How the cameras look at one mechanism, unless an endoscope sets their direction."""

    yaw: float = Camera.yaw
    """The cameras' direction about z, in degrees, as in `Camera`."""
    close_up_radius: float = 0.05
    """The radius of the smallest ball that a close-up keeps in sight, in m. It has room for the wrist."""
    headroom: float = 0.0
    """The space that a view of the whole arm leaves above it, in m, so that the arm is not behind the caption."""


_FRAMINGS = {"mtmr": _Framing(-52.0, 0.15, 0.07), "mtml": _Framing(52.0, 0.15, 0.07)}
"""The framing of each mechanism that does not take the default one, by its name.

An MTM is seen from the operator's side and from the middle of the console, so that its platform is behind its handle.
"""


def _framing_of(arm: Arm | None) -> _Framing:
    return _FRAMINGS.get(arm.mechanism.name, _Framing()) if arm else _Framing()


def light_for(arm: Arm, direction: tuple[float, float, float]) -> list[float]:
    """Return the `direction` of a light that suits the default camera, turned about z as the cameras of `arm` are."""
    turn = rotation_from_degrees((0.0, 0.0, _framing_of(arm).yaw - Camera.yaw))
    return [float(coordinate) for coordinate in turn @ direction]


def _yaw_for(context: SceneContext | None, arm: Arm | None, tilt: tuple[float, ...]) -> float:
    """Return the yaw of a view's camera, in degrees.

    If the scene has an endoscope, the camera looks in nearly the same horizontal direction, turned by 18 degrees.
    Without an endoscope the yaw is the one that suits `arm`.
    """
    if not context or not context.endoscope:
        return _framing_of(arm).yaw
    x, y, _ = rotation_from_degrees(tilt) @ context.endoscope.camera()[:3, 0]
    return float(np.degrees(np.arctan2(-y, -x))) + 18.0


def endoscope_shapes(endoscope: Endoscope, meshes: Path | None = None) -> Shapes:
    """Return the shapes of an endoscope and of the ECM that holds it. A mere viewpoint is drawn with no ECM.

    `meshes` is a copy of jhu-dvrk/dvrk_model whose CAD meshes to use, or None.
    """
    looks = ecm_looks(meshes)
    drawn = {"endoscope": looks["endoscope"]} if endoscope.viewpoint_only else looks
    return {key: np.concatenate(triangles) for key, triangles in _link_shapes(drawn, ECM, ECM.anchors).items()}


def endoscope_poses(endoscope: Endoscope, q: Array | None) -> dict[str, Array]:
    """Return the 4x4 pose of the ECM's base and of each of its links, by name.

    `q` has the endoscope's yaw, pitch, insertion and roll, in rad (m for the insertion). If `q` is None, the
    endoscope's starting joint positions are used.
    """
    links = endoscope.pose @ ECM.link_poses(np.array(endoscope.joints) if q is None else q)
    return {"base": endoscope.pose, **dict(zip(ECM.link_names, links, strict=True))}


def _link_shapes(looks: Looks, mechanism: Mechanism, anchors: Array) -> defaultdict[tuple[str, Colour], list[Array]]:
    """Return the meshes of the parts in `looks`, each in its link's frame, whose origin is among the `anchors`."""
    shapes: defaultdict[tuple[str, Colour], list[Array]] = defaultdict(list)
    origins = dict(zip(mechanism.link_names, anchors, strict=True))
    for link, parts in looks.items():
        for part in parts:
            triangles = flat_shaded(part.triangles) if isinstance(part, Mesh) else part_triangles(part)
            triangles[:, :, 0] -= origins.get(link, 0.0)
            shapes[link, COLOURS[part.colour]].append(triangles)
    return shapes


def link_poses(arm: Arm, q: Array) -> dict[str, Array]:
    """Return the 4x4 pose, in the base frame, of every drawn link of `arm`, by the link's name.

    `q` has seven joint positions. It may also be an (n, 7) array, which gives n poses for each moving link.
    """
    links = np.moveaxis(arm.link_poses(q), -3, 0)
    moving = dict(zip(arm.mechanism.link_names, links, strict=True))
    return {"base": np.eye(4), "tip": arm.forward_kinematics(q), **moving}


def arm_shapes(arm: Arm, reference: Array | None = None, tip_frame: bool = True, meshes: Path | None = None) -> Shapes:
    """Return the shapes of an arm, with the axes of the tip's frame, any reference path, and a red cross at any RCM.

    `reference` is the tip's path, as an (n, 3) array. With `tip_frame` False, the axes are left out and the path is
    thinner, since both would hide what the fingers hold. `meshes` is a copy of jhu-dvrk/dvrk_model whose CAD meshes to
    use, or None.
    """
    shapes = _link_shapes(arm_looks(arm.parameters, meshes), arm.mechanism, arm.model.anchor)
    for axis, colour in _AXIS_COLOURS.items():
        if tip_frame:
            shapes["tip", colour].append(part_triangles(rod(axis, (0, 0.016), (0, 0), 0.0003, "")))
        if arm.mechanism.takes_instrument:
            shapes["base", RCM_COLOUR].append(part_triangles(rod(axis, (-0.018, 0.018), (0, 0), 0.001, "")))
    if reference is not None and np.ptp(reference, axis=0).any():
        shapes["base", REFERENCE_COLOUR].append(tube(_evenly_spaced(reference, 600), 0.0005 if tip_frame else 0.00015))
    return {key: np.concatenate(triangles) for key, triangles in shapes.items()}


def ghost_shapes(arm: Arm, meshes: Path | None = None) -> Shapes:
    """Return translucent purple meshes of the moving links of `arm`, to draw a second run over the first."""
    shapes: defaultdict[tuple[str, Colour], list[Array]] = defaultdict(list)
    for (link, _), triangles in arm_shapes(arm, meshes=meshes).items():
        if link != "base":
            shapes[link, (*OTHER_RUN_COLOUR, 0.25)].append(triangles)
    return _inflated({key: np.concatenate(triangles) for key, triangles in shapes.items()})


def world_shapes(world: World) -> Shapes:
    """Return the meshes of a world's surfaces and objects, by link name and colour.

    Surfaces and fixed objects belong to the link "base". Each movable object is a separate link, which has the name
    under which the log stores the object's pose.
    """
    fixed = world.replace(objects=[prop for prop in world.objects if prop.fixed])
    on_base = [("base", *mesh) for mesh in fixed.visual_meshes()]
    loose = [(prop.signal, prop.triangles(), prop.colour) for prop in world.loose]
    return _with_normals([*on_base, *loose])


def goal_shapes(world: World) -> Shapes:
    """Return a translucent mesh of each movable object that has a goal pose, placed at that pose.

    The meshes do not move, so they belong to the link "base".
    """
    at_goals = [(prop.triangles(), prop.goal.pose, prop.colour) for prop in world.loose if prop.goal]
    meshes = [("base", corners @ pose[:3, :3].T + pose[:3, 3], (*colour, 0.3)) for corners, pose, colour in at_goals]
    return _inflated(_with_normals(meshes))


def ghost_objects(objects: Sequence[Prop]) -> Shapes:
    """Return translucent purple meshes of `objects`, the movable objects of a second run that is drawn for comparison.

    Each mesh's key has the name of the object's signal in the log, in place of a link's name.
    """
    return _inflated(_with_normals([(prop.signal, prop.triangles(), (*OTHER_RUN_COLOUR, 0.45)) for prop in objects]))


def _with_normals(meshes: Sequence[tuple[str, Array, Colour]]) -> Shapes:
    """Return `meshes` as `Shapes`, in which each triangle's three corners get that triangle's unit normal.

    Each entry of `meshes` is a link's name, an (n, 3, 3) array of triangles' corners, and a colour.
    """
    shapes: defaultdict[tuple[str, Colour], list[Array]] = defaultdict(list)
    for link, corners, colour in meshes:
        shapes[link, colour].append(flat_shaded(corners))
    return {key: np.concatenate(triangles) for key, triangles in shapes.items()}


def _inflated(shapes: Shapes) -> Shapes:
    """Return a copy of the meshes `shapes`, with every corner moved outward by 0.2 mm along its normal.

    Without this, a translucent copy would flicker wherever it coincides with the original.
    """
    inflated = {key: triangles.copy() for key, triangles in shapes.items()}
    for triangles in inflated.values():
        triangles[:, :, 0] += 0.0002 * triangles[:, :, 1]
    return inflated


def rgb(colour: Colour) -> tuple[int, int, int]:
    """Return a colour's red, green and blue as integers from 0 to 255."""
    red, green, blue = (round(255 * channel) for channel in colour[:3])
    return red, green, blue


def _evenly_spaced(points: Array, count: int) -> Array:
    """Return `count` points at equal distances along the polyline through `points`."""
    length = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    return np.column_stack([np.interp(np.linspace(0, length[-1], count), length, axis) for axis in points.T])
