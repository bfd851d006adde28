"""The tool's parts and the world's obstacles, as convex pieces or as meshes."""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...models import Arm
from ...models.arm import joint_array
from ...models.geometry import AXIS, JAW, LINK_NAMES, MULTIPLIER, TIP_LINK
from ...models.maths.spatial import exp_screw, invert, make_pose
from ...models.urdf.mjcf_writer import tool_capsules
from ..props import Prop, Solid, placed
from ..triangle_mesh import TriangleMesh
from ..world import Surface, World

PARTS = ("shaft", "wrist", "fingers")
_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))
_PLANE = 1.0
"""m. A plane is the top of a box that goes this far each way, which is more than the tool can reach."""
_SHAFT_PIECES, _JAW_STEP = 4, 0.1


class Piece(NamedTuple):
    """See `convex`. The points of a piece of the tool are where they are when all joints are zero."""

    points: Array
    radius: float = 0.0
    disc: float = 0.0
    link: int = -1

    def moved(self, by: Array, link: int = -1) -> "Piece":
        return self._replace(points=self.points @ by[:3, :3].T + by[:3, 3], link=link)


class Body(NamedTuple):
    name: str
    pieces: list[Piece]
    mesh: tuple[TriangleMesh, Array] | None = None
    """An obstacle may have triangles instead of pieces: a mesh, with its 4x4 pose."""


def with_jaw(q: ArrayLike) -> Array:
    """Six joints or seven, as seven."""
    q = joint_array(q, "q", jaw_optional=True)
    return np.concatenate([q, np.zeros((*q.shape[:-1], 7 - q.shape[-1]))], axis=-1)


def names_in(world: World) -> list[str]:
    """Those of its surfaces, and then of its objects."""
    return [f"surface {k + 1}" for k in range(len(world.surfaces))] + [prop.name for prop in world.objects]


def to_be_touched(world: World) -> list[str]:
    """The names of its surfaces and its loose objects."""
    return names_in(world)[: len(world.surfaces)] + [prop.name for prop in world.loose]


def obstacles_of(world: World) -> list[Body]:
    """Each where it is at the start."""
    surfaces = [Body(name, [_surface(surface)]) for name, surface in zip(names_in(world), world.surfaces, strict=False)]
    return surfaces + [body_of(prop) for prop in world.objects]


def body_of(prop: Prop) -> Body:
    """An object as an obstacle, with its true triangles if its convex parts only stand in for those."""
    if prop.triangle_mesh and prop.triangle_mesh.deviation:
        return Body(prop.name, [], (prop.triangle_mesh, prop.pose))
    return Body(prop.name, _pieces_of(prop))


def _pieces_of(prop: Prop) -> list[Piece]:
    """Those of a mesh are rounded by their deviation, so that they hold all of it."""
    pieces = [_solid(solid).moved(prop.pose @ solid.pose) for solid in prop.solids]
    deviation = prop.triangle_mesh.deviation if prop.triangle_mesh else 0.0
    return [piece._replace(radius=piece.radius + deviation) for piece in pieces]


def parts_of(arm: Arm, jaws: tuple[float, float] | None = None) -> list[Body]:
    """The `PARTS`. With a range of `jaws`, the fingers are all that they sweep in it, wherever the jaw is."""
    pieces = []
    for name, radius, ends in tool_capsules(arm):
        link = LINK_NAMES.index(name)
        pieces.append(Piece(ends + arm.model.anchor[link], radius, link=link))
    shaft, clevis, wrist, *fingers = pieces
    cuts = np.linspace(shaft.points[0], shaft.points[1], _SHAFT_PIECES + 1)  # the lower ones swing more slowly
    lengths = [shaft._replace(points=np.array(ends)) for ends in pairwise(cuts)]
    fingers = fingers if jaws is None else [_swept(arm, finger, *np.maximum(jaws, 0)) for finger in fingers]
    return list(map(Body, PARTS, (lengths, [clevis, wrist], fingers)))


def held(arm: Arm, prop: Prop, q: Array) -> Body:
    """An object as a part of the tool, which takes hold of it at these joints."""
    back = arm.model.home @ invert(arm.forward_kinematics(q))
    return Body(prop.name, [piece.moved(back, TIP_LINK) for piece in _pieces_of(prop)])


def standing_tool(name: str, arm: Arm, q: ArrayLike) -> Prop:
    """A tool as an obstacle for other arms, in its own arm's frame."""
    parts = list(_capsules_at(arm, with_jaw(q)))
    return Prop(name=name, fixed=True, parts=parts, colour=(0.4, 0.42, 0.46), standing_tool=True)


def _capsules_at(arm: Arm, q: Array) -> Iterator[Solid]:
    poses = arm.link_poses(np.r_[q[:JAW], max(q[JAW], 0.0)])
    for link, radius, ends in tool_capsules(arm):  # each lies along its link's z
        pose = poses[LINK_NAMES.index(link)] @ make_pose(np.eye(3), ends.mean(axis=0))
        yield Solid(shape="capsule", radius=radius, length=np.ptp(ends[:, 2]), **placed(pose))


def _swept(arm: Arm, finger: Piece, narrowest: float, widest: float) -> Piece:
    angles = MULTIPLIER[finger.link] * np.linspace(narrowest, widest, math.ceil((widest - narrowest) / _JAW_STEP) + 1)
    turns, pivot = exp_screw(np.r_[AXIS[finger.link], 0, 0, 0], angles)[:, :3, :3], arm.model.anchor[finger.link]
    return finger._replace(points=np.vstack((finger.points - pivot) @ turns.mT) + pivot, link=TIP_LINK)


def _solid(solid: Solid) -> Piece:
    if solid.radius is None:
        return Piece(np.array(solid.points) if solid.size is None else _CORNERS * solid.size)
    ends = np.outer((-0.5, 0.5), (0, 0, solid.length or 0.0))
    return Piece(ends, disc=solid.radius) if solid.shape == "cylinder" else Piece(ends, solid.radius)


def _surface(surface: Surface) -> Piece:
    axes = surface.axes()
    if surface.shape == "plane":
        top = float(axes[:, 2] @ surface.center)  # along its normal, from the RCM
        across = (-_PLANE, _PLANE)
        return Piece(np.array(list(product(across, across, (top, min(top, 0) - _PLANE)))) @ axes.T)
    own = Piece(np.zeros((1, 3)), surface.radius) if surface.radius else Piece(2 * _CORNERS * surface.half_size())
    return own.moved(make_pose(axes, surface.center))
