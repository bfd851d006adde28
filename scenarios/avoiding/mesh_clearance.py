"""The tool's pieces against the true triangles of a mesh, by the Flexible Collision Library (Pan et al., 2012).

Each piece is a core of triangles with a radius around it. FCL's distance between triangles is in closed form, so it is
exact, and quicker than that of its capsules. FCL gets millimetres, which suit its absolute tolerances.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.extras import require
from ...models import Arm
from ...models.geometry import N_LINKS
from ...models.maths.spatial import invert
from ...models.meshes.distance import MeshDistance
from ..triangle_mesh import TriangleMesh
from .bodies import Piece
from .sweeping import TOUCH, place

_MM = 1e3
_SIDES = 96
"""Of the prism that stands in for a cylinder. It holds the cylinder, and is 0.05% wider at its edges."""


class MeshClearance:
    """The distances in metres from the `pieces` of an arm's tool to one mesh, which has the 4x4 `pose`."""

    def __init__(self, arm: Arm, pieces: list[Piece], mesh: TriangleMesh, pose: Array) -> None:
        self._fcl = require("fcl", "mesh")
        self._arm, self._pieces, self._pose, self._into_mesh = arm, pieces, pose, invert(pose)
        self._mesh, self._solid = _trees_of(mesh)
        self._points = [_MM * piece.points for piece in pieces]
        self._cores = [_core(points, _MM * piece.disc) for points, piece in zip(self._points, pieces, strict=True)]
        self._request = self._fcl.DistanceRequest(enable_nearest_points=True)

    def gaps(self, q: Array, travel: Array, groups: NDArray[np.integer]) -> tuple[Array, Array]:
        """For (n, 7) joints: the least gap of each group of pieces, and for the last row their nearest points.

        `groups` has a number for each piece. `travel` bounds how far each piece moves from each row to the next, which
        spares measuring one that cannot be its group's nearest. The results are (n, groups) and (groups, 6).
        """
        gaps, nearest = np.full((len(q), groups.max() + 1), np.inf), np.zeros((groups.max() + 1, 6))
        at_least = np.zeros(len(self._pieces))
        for k, joints in enumerate(q):
            links = self._links_in_mesh(joints)
            at_least -= travel[k - 1] if k else 0.0
            for p in np.argsort(at_least).tolist():
                if max(at_least[p], 0.0) < gaps[k, groups[p]]:
                    at_least[p], points = self._gap(p, links)
                    if at_least[p] < gaps[k, groups[p]]:
                        gaps[k, groups[p]], nearest[groups[p]] = at_least[p], self._in_base(p, points)
        return gaps, nearest

    def first_within(self, q: Array, travel: Array, margins: Array, before: float) -> tuple[float, int] | None:
        """Along straight lines through (n, 7) joints: the row at which a piece first falls to its margin, and which.

        Only rows `before` that one count. As in `sweeping`, a piece is measured again when its room may be used up.
        """
        first, rows = None, np.arange(len(q))
        for p in np.flatnonzero(margins >= 0)[::-1].tolist():  # the fingers are most often the first
            gone, row, due = np.r_[0, (travel[:, p] + 1e-12).cumsum()], 0.0, 0.0
            while row < before and due <= gone[-1]:
                k = int(row)
                joints = q[k] + (row - k) * (q[min(k + 1, len(q) - 1)] - q[k])
                room = self._gap(p, self._links_in_mesh(joints), may_be_inside=not due)[0] - margins[p]
                if room < TOUCH:
                    first, before = (row, p), row
                due += max(room, TOUCH)
                row = float(np.interp(due, gone, rows))
        return first

    def _links_in_mesh(self, q: Array) -> Array:
        """For each link of the tool, the 4x4 transform that takes its pieces into the mesh's frame, in millimetres."""
        moved = np.zeros((N_LINKS, 4, 4))
        place(self._arm.model, q, moved)
        links: Array = self._into_mesh @ moved
        links[:, :3, 3] *= _MM
        return links

    def _gap(self, p: int, links: Array, may_be_inside: bool = True) -> tuple[float, Any]:
        """Of one piece; and the nearest points of the mesh and of that piece's core, in the mesh's millimetres."""
        piece, result = self._pieces[p], self._fcl.DistanceResult()
        rotation, position = links[piece.link, :3, :3], links[piece.link, :3, 3]
        if may_be_inside and self._solid.contains(point := self._points[p][:1] @ rotation.T + position)[0]:
            return 0.0, (point[0], point[0])
        self._cores[p].setTransform(self._fcl.Transform(np.ascontiguousarray(rotation), position.copy()))
        distance = self._fcl.distance(self._mesh, self._cores[p], self._request, result)
        return max(0.0, distance / _MM - piece.radius), result.nearest_points

    def _in_base(self, p: int, points: Any) -> Array:
        """The nearest points of the piece and of the mesh, in metres in the base frame."""
        on_mesh, on_core = np.array(points) / _MM @ self._pose[:3, :3].T + self._pose[:3, 3]
        share = min(1.0, self._pieces[p].radius / (float(np.linalg.norm(on_mesh - on_core)) or 1.0))
        return np.concatenate([on_core + share * (on_mesh - on_core), on_mesh])


@lru_cache(maxsize=16)
def _trees_of(mesh: TriangleMesh) -> tuple[Any, MeshDistance]:
    vertices, faces = mesh.arrays()
    return _collision_object(_MM * vertices, faces), MeshDistance(_MM * vertices, faces, mesh.closed)


def _core(points: Array, disc: float) -> Any:
    """The hull of the points; or with a `disc`, the cylinder of that radius between the two."""
    from scipy.spatial import ConvexHull

    if disc:
        across = np.linalg.svd(points[1:] - points[:1]).Vh[1:]
        angles = np.linspace(0, math.tau, _SIDES, endpoint=False)
        rim = disc / math.cos(math.pi / _SIDES) * np.column_stack([np.cos(angles), np.sin(angles)]) @ across
        points = np.vstack([end + rim for end in points])
    if len(points) <= 3:
        return _collision_object(points, np.minimum([[0, 1, 2]], len(points) - 1))
    return _collision_object(points, ConvexHull(points, qhull_options="QJ").simplices)  # the points may be flat


def _collision_object(vertices: Array, faces: Any) -> Any:
    fcl = require("fcl", "mesh")
    model = fcl.BVHModel()
    model.beginModel(len(faces), len(vertices))
    model.addSubModel(vertices, faces)
    model.endModel()
    return fcl.CollisionObject(model)
