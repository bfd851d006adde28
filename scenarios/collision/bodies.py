"""The collision geometry of an arm's links and tool, and of the world's obstacles, as convex pieces or as meshes."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...models import Arm
from ...models.arm import joint_array
from ...models.geometry import AXIS, JAW, LINK_NAMES, MULTIPLIER, TIP_LINK
from ...models.maths.spatial import exp_screw, invert, make_pose
from ...models.mechanisms import Mechanism
from ...models.mechanisms.parts import Part
from ...models.urdf.mjcf_writer import tool_capsules
from ..props import Prop, Solid, center_and_rotation
from ..triangle_mesh import TriangleMesh
from ..world import Surface, World

PARTS = ("shaft", "wrist", "fingers")
"""The names of the tool's parts, in the order in which a collision checker reports them."""
_UNIT_CUBE = np.array(list(product((-0.5, 0.5), repeat=3)))
"""The (8, 3) corners of a cube with edges of 1, centred on the origin."""
_PLANE_EXTENT = 1.0
"""The half-width, in m, of the large box that represents an infinite plane in collision checks.

The box is also at least this deep. Its edges are beyond the tool's reach.
"""
_SHAFT_PIECES = 4
"""The number of capsules into which the shaft is divided along its length."""
_JAW_STEP = 0.1
"""The largest spacing, in rad, of the jaw angles that are sampled to find the volume that a moving finger sweeps."""


class Piece(NamedTuple):
    """A convex collision shape: the convex hull of some points, grown by a radius, or else a cylinder."""

    points: Array
    """The (n, 3) points that define the convex shape, in m in the base frame.

    For a shape that belongs to an arm, the points are given with all of the arm's joints at zero.
    """
    radius: float = 0.0
    """The distance, in m, by which this collision shape extends beyond the convex hull of its points, all around.

    With two points, the shape is a capsule of this radius.
    """
    disc: float = 0.0
    """The cylinder's radius in m if this collision shape is a cylinder, and otherwise zero.

    A cylinder has two `points`, which are the ends of its axis.
    """
    link: int = -1
    """The index of the arm's link that this shape moves with, or -1 if it belongs to the base or to an obstacle."""

    def vertices(self, sides: int) -> Array:
        """Return (n, 3) points whose convex hull, grown by `radius`, contains this shape.

        A cylinder becomes a prism with that many `sides`. Any other shape gives its own `points`.
        """
        if not self.disc:
            return self.points
        across = np.linalg.svd(self.points[1:] - self.points[:1]).Vh[1:]
        angles = np.arange(sides) * math.tau / sides
        rim = self.disc / math.cos(math.pi / sides) * np.column_stack([np.cos(angles), np.sin(angles)]) @ across
        return np.vstack([end + rim for end in self.points])

    def moved(self, by: Array, link: int = -1) -> "Piece":
        """Return this collision shape, moved by the 4x4 transform `by` and attached to the link of index `link`.

        A `link` of -1 makes it a shape of an obstacle.
        """
        return self._replace(points=self.points @ by[:3, :3].T + by[:3, 3], link=link)


class Body(NamedTuple):
    """The collision geometry of one named thing: a link, a part of the tool, or an obstacle."""

    name: str
    pieces: list[Piece]
    mesh: tuple[TriangleMesh, Array] | None = None
    """An obstacle's triangle mesh, paired with the mesh's 4x4 pose in the base frame.

    It is None for a body whose shape is given by convex `pieces` instead.
    """


def with_jaw(q: ArrayLike) -> Array:
    """Return the joint positions `q` with 7 entries each, adding a jaw angle of zero if they have 6."""
    q = joint_array(q, "q", jaw_optional=True)
    return np.concatenate([q, np.zeros((*q.shape[:-1], 7 - q.shape[-1]))], axis=-1)


def names_in(world: World) -> list[str]:
    """Return the names of the world's surfaces ("surface 1" and so on), followed by those of its objects."""
    return [f"surface {k + 1}" for k in range(len(world.surfaces))] + [prop.name for prop in world.objects]


def touchable_names(world: World) -> list[str]:
    """Return the names of what the tool may touch by default: the world's surfaces, and its objects that can move."""
    return names_in(world)[: len(world.surfaces)] + [prop.name for prop in world.loose]


def obstacles_of(world: World, convex: bool = False) -> list[Body]:
    """Return the collision geometry of the world's surfaces and then of its objects, at their starting poses.

    If `convex` is true, an object from a mesh is given as convex pieces that contain it, and not as its triangles.
    """
    surfaces = [
        Body(name, [_piece_of_surface(surface)]) for name, surface in zip(names_in(world), world.surfaces, strict=False)
    ]
    return surfaces + [Body(prop.name, _pieces_of(prop)) if convex else body_of(prop) for prop in world.objects]


def body_of(prop: Prop) -> Body:
    """Return the collision geometry of `prop`, an object in the scene, at its pose in the base frame.

    This is normally the convex shapes of which the object is built. If the object comes from a mesh that those shapes
    only approximate, the mesh's exact triangles are used instead.
    """
    if prop.triangle_mesh and prop.triangle_mesh.deviation:
        return Body(prop.name, [], (prop.triangle_mesh, prop.pose))
    return Body(prop.name, _pieces_of(prop))


def _pieces_of(prop: Prop) -> list[Piece]:
    """Return the convex collision shapes of the object `prop`, placed at the object's pose in the base frame.

    If the shapes approximate a mesh, each is enlarged by the approximation's error, so that together they contain the
    mesh.
    """
    pieces = [_piece_of_solid(solid).moved(prop.pose @ solid.pose) for solid in prop.solids]
    deviation = prop.triangle_mesh.deviation if prop.triangle_mesh else 0.0
    return [piece._replace(radius=piece.radius + deviation) for piece in pieces]


def tool_bodies(arm: Arm, jaws: tuple[float, float] | None = None) -> list[Body]:
    """Return the collision geometry of the tool's shaft, wrist and fingers, in the order of `PARTS`.

    `jaws` is an optional range of jaw angles, in rad. With it, the fingers fill all the space that they sweep in that
    range, whatever the jaw's angle is.
    """
    pieces = []
    for name, radius, ends in tool_capsules(arm):
        link = LINK_NAMES.index(name)
        pieces.append(Piece(ends + arm.model.anchor[link], radius, link=link))
    shaft, clevis, wrist, *fingers = pieces
    cuts = np.linspace(shaft.points[0], shaft.points[1], _SHAFT_PIECES + 1)  # lower pieces swing more slowly
    shaft_pieces = [shaft._replace(points=np.array(ends)) for ends in pairwise(cuts)]
    fingers = fingers if jaws is None else [_swept_finger(arm, finger, *np.maximum(jaws, 0)) for finger in fingers]
    return list(map(Body, PARTS, (shaft_pieces, [clevis, wrist], fingers)))


@cache
def link_bodies(mechanism: Mechanism) -> list[Body]:
    """Return the collision geometry of an arm's base and links, with all joints at zero. It lacks a PSM's tool."""
    bodies = []
    for name, link, parts in mechanism.collision:
        index = -1 if link == "base" else mechanism.link_names.index(link)
        solids = map(_solid_of_part, parts)
        bodies.append(Body(name, [_piece_of_solid(solid).moved(solid.pose, index) for solid in solids]))
    return bodies


def standing_links(name: str, mechanism: Mechanism, q: ArrayLike) -> list[Prop]:
    """Return an obstacle for the base and for each link of the arm called `name`, held at the joint positions `q`.

    The obstacles are fixed objects in that arm's base frame, with names such as "PSM2's insertion rail".
    """
    moves = mechanism.link_poses(np.asarray(q, float)) @ make_pose(np.eye(3), -mechanism.anchors)
    move_of = {"base": np.eye(4), **dict(zip(mechanism.link_names, moves, strict=True))}
    return [
        Prop(name=f"{name[:20]}'s {body}", fixed=True, parts=[*map(_solid_of_part, parts)]).moved(move_of[link])
        for body, link, parts in mechanism.collision
    ]


def _solid_of_part(part: Part) -> Solid:
    """Return a box or a cylinder of a mechanism as a `Solid`, in the base frame with all joints at zero."""
    sizes = {"size": part.size} if part.shape == "box" else {"radius": part.size[0], "length": part.size[1]}
    return Solid(shape=part.shape, center=part.center, rotation=np.degrees(part.rpy), **sizes)


def body_of_held_object(arm: Arm, prop: Prop, q: Array) -> Body:
    """Return the collision geometry of the grasped object `prop`, attached to the tip's link so that it moves with it.

    `q` has the joint positions at which the object is grasped, which fix the object's pose relative to the tip.
    """
    to_zero_pose = arm.model.home @ invert(arm.forward_kinematics(q))
    return Body(prop.name, [piece.moved(to_zero_pose, TIP_LINK) for piece in _pieces_of(prop)])


def standing_tool(name: str, arm: Arm, q: ArrayLike) -> Prop:
    """Return an obstacle called `name` in the shape of the tool of `arm`, held still at the joint positions `q`.

    The obstacle is a fixed object in that arm's base frame. Other arms use it to avoid hitting this arm's tool.
    """
    parts = list(_capsules_at(arm, with_jaw(q)))
    return Prop(name=name, fixed=True, parts=parts, colour=(0.4, 0.42, 0.46), standing_tool=True)


def _capsules_at(arm: Arm, q: Array) -> Iterator[Solid]:
    """Yield the capsules that make up the tool at the 7 joint positions `q`, placed in the base frame."""
    poses = arm.link_poses(np.r_[q[:JAW], max(q[JAW], 0.0)])
    for link, radius, ends in tool_capsules(arm):  # each lies along its link's z
        pose = poses[LINK_NAMES.index(link)] @ make_pose(np.eye(3), ends.mean(axis=0))
        yield Solid(shape="capsule", radius=radius, length=np.ptp(ends[:, 2]), **center_and_rotation(pose))


def _swept_finger(arm: Arm, finger: Piece, narrowest: float, widest: float) -> Piece:
    """Return a convex shape that covers the shape `finger` at all jaw angles from `narrowest` to `widest`, in rad.

    The new shape is attached to the tip's link, and so does not move with the jaw.
    """
    angles = MULTIPLIER[finger.link] * np.linspace(narrowest, widest, math.ceil((widest - narrowest) / _JAW_STEP) + 1)
    rotations = exp_screw(np.r_[AXIS[finger.link], 0, 0, 0], angles)[:, :3, :3]
    pivot = arm.model.anchor[finger.link]
    return finger._replace(points=np.vstack((finger.points - pivot) @ rotations.mT) + pivot, link=TIP_LINK)


def _piece_of_solid(solid: Solid) -> Piece:
    """Return the convex collision shape of `solid`, in the solid's own coordinate frame.

    A solid is one of the primitives, such as a box or a cylinder, of which an object in the scene is built.
    """
    if solid.radius is None:
        return Piece(np.array(solid.points) if solid.size is None else _UNIT_CUBE * solid.size)
    ends = np.outer((-0.5, 0.5), (0, 0, solid.length or 0.0))
    return Piece(ends, disc=solid.radius) if solid.shape == "cylinder" else Piece(ends, solid.radius)


def _piece_of_surface(surface: Surface) -> Piece:
    """Return the collision shape of a surface, in the base frame. A plane becomes the top of a large box."""
    axes = surface.axes()
    if surface.shape == "plane":
        top = float(axes[:, 2] @ surface.center)  # the plane's offset from the RCM, along its normal
        across = (-_PLANE_EXTENT, _PLANE_EXTENT)
        return Piece(np.array(list(product(across, across, (top, min(top, 0) - _PLANE_EXTENT)))) @ axes.T)
    local = Piece(np.zeros((1, 3)), surface.radius) if surface.radius else Piece(2 * _UNIT_CUBE * surface.half_size())
    return local.moved(make_pose(axes, surface.center))
