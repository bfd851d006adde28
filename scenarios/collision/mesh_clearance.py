"""Distances from the tool to the true triangles of a mesh, by the Flexible Collision Library (Pan et al., 2012).

Each piece of the tool is a core of triangles with a radius around it.
"""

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
from .continuous_check import CONTACT_TOLERANCE, fill_link_transforms
from .fcl_objects import MM, hull_object, triangles_object

_PRISM_SIDES = 96
"""The number of sides of the prism that stands in for a cylinder. It contains the cylinder, and is 0.05% wider."""


class MeshClearance:
    """A calculator of the distances, in m, between an arm's tool and one obstacle that is a triangle mesh.

    `pieces` has the tool's convex collision shapes. `pose` is the 4x4 pose of `mesh` in the arm's base frame.
    """

    def __init__(self, arm: Arm, pieces: list[Piece], mesh: TriangleMesh, pose: Array) -> None:
        self._fcl = require("fcl", "mesh")
        self._arm = arm
        self._pieces = pieces
        self._pose = pose
        self._into_mesh = invert(pose)
        self._mesh, self._solid = _trees_of(mesh)
        self._points = [MM * piece.points for piece in pieces]
        self._cores = [hull_object(MM * piece.vertices(_PRISM_SIDES)) for piece in pieces]
        self._request = self._fcl.DistanceRequest(enable_nearest_points=True)

    def gaps(self, q: Array, travel: Array, groups: NDArray[np.integer]) -> tuple[Array, Array]:
        """Return the distances from groups of the tool's convex shapes to the mesh, at the (n, 7) joint positions `q`.

        A group is usually one part of the tool, such as the shaft, and `groups` has each shape's group number. `travel`
        is (n - 1, shapes), and bounds how far each shape moves, in m, between consecutive rows of `q`. It is used to
        skip a shape that cannot be the nearest of its group.

        Returns:
            The (n, groups) distances in m, and a (groups, 6) array of nearest points at the last row of `q`. Each row
                of that array has the point on the tool and then the point on the mesh, in m in the base frame.
        """
        gaps = np.full((len(q), groups.max() + 1), np.inf)
        nearest = np.zeros((groups.max() + 1, 6))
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
        """Find where a convex piece of the tool first gets too near the mesh, on straight lines through the joints `q`.

        `margins` has the distance in m that each piece must keep, and a negative value skips that piece. Only the part
        of the path before the row index `before` is searched. `travel` bounds how far each piece moves from each row of
        `q` to the next. A piece is measured again only once it may have moved far enough to use up its spare distance.

        Returns:
            The row index into `q`, which is fractional between rows, and the index of the piece. None if no piece comes
                too near.
        """
        first = None
        rows = np.arange(len(q))
        for p in np.flatnonzero(margins >= 0)[::-1].tolist():  # the fingers most often hit first
            travelled = np.r_[0, (travel[:, p] + 1e-12).cumsum()]
            row = 0.0
            due = 0.0  # the travel at which the piece must be measured again
            while row < before and due <= travelled[-1]:
                k = int(row)
                joints = q[k] + (row - k) * (q[min(k + 1, len(q) - 1)] - q[k])
                slack = self._gap(p, self._links_in_mesh(joints), may_be_inside=not due)[0] - margins[p]
                if slack < CONTACT_TOLERANCE:
                    first, before = (row, p), row
                due += max(slack, CONTACT_TOLERANCE)
                row = float(np.interp(due, travelled, rows))
        return first

    def _links_in_mesh(self, q: Array) -> Array:
        """Return a 4x4 transform for each of the tool's links, which places it in the mesh's frame at the joints `q`.

        A transform applies to the link's points as they lie in the base frame with all joints at zero. Lengths are in
        mm.
        """
        moved = np.zeros((N_LINKS, 4, 4))
        fill_link_transforms(self._arm.model, q, moved)
        links: Array = self._into_mesh @ moved
        links[:, :3, 3] *= MM
        return links

    def _gap(self, p: int, links: Array, may_be_inside: bool = True) -> tuple[float, Any]:
        """Return the distance in m from the tool's convex piece number `p` to the mesh, and a pair of nearest points.

        The first point is on the mesh. The second is on the piece's core, which is its shape before its radius is
        added. Both are in mm in the mesh's frame. `links` has the links' transforms from `_links_in_mesh`. If
        `may_be_inside` is true, a piece that lies wholly inside a closed mesh is detected, and gets a distance of zero.
        """
        piece = self._pieces[p]
        result = self._fcl.DistanceResult()
        rotation, position = links[piece.link, :3, :3], links[piece.link, :3, 3]
        if may_be_inside:
            point = self._points[p][:1] @ rotation.T + position
            if self._solid.contains(point)[0]:
                return 0.0, (point[0], point[0])
        self._cores[p].setTransform(self._fcl.Transform(np.ascontiguousarray(rotation), position.copy()))
        distance = self._fcl.distance(self._mesh, self._cores[p], self._request, result)
        return max(0.0, distance / MM - piece.radius), result.nearest_points

    def _in_base(self, p: int, points: Any) -> Array:
        """Return six numbers: the nearest point on the tool's piece number `p`, and then the nearest point on the mesh.

        Both are in m in the base frame. `points` is the pair that `_gap` returned, which is in mm in the mesh's frame
        and does not allow for the piece's radius.
        """
        on_mesh, on_core = np.array(points) / MM @ self._pose[:3, :3].T + self._pose[:3, 3]
        share = min(1.0, self._pieces[p].radius / (float(np.linalg.norm(on_mesh - on_core)) or 1.0))
        return np.concatenate([on_core + share * (on_mesh - on_core), on_mesh])


@lru_cache(maxsize=16)
def _trees_of(mesh: TriangleMesh) -> tuple[Any, MeshDistance]:
    """Return two search structures for `mesh`, both with lengths in mm.

    The first is a collision object of the Flexible Collision Library (FCL), for distances. The second is a
    `MeshDistance`, which tells whether a point is inside the mesh.
    """
    vertices, faces = mesh.arrays()
    return triangles_object(MM * vertices, faces), MeshDistance(MM * vertices, faces, mesh.closed)
