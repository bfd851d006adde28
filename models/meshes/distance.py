"""Distances from points and triangles to a mesh, computed by libigl. Lengths are in the mesh's own unit."""

import math
import weakref
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.extras import require

_BATCH_SIZE = 50_000
"""The most triangles whose distances to a mesh are measured in one call of the geometry library libigl.

Ctrl-C can act only between two calls, so this keeps each call short.
"""


class Protrusion(NamedTuple):
    """Bounds on how far a set of triangles protrudes from a mesh, in the mesh's own unit."""

    at_least: float
    """A lower bound on how far the triangles stick out of the mesh: the largest distance at any measured point."""
    at_most: float
    """An upper bound on how far the triangles stick out of the mesh.

    It is infinite if `MeshDistance.protrusion` stopped early because a point was beyond its `abort_distance`.
    """
    point: Array
    """The (3,) point that sticks out furthest from the mesh, among the points that were measured on the triangles."""


class MeshDistance:
    """A mesh that is prepared for queries of distance and containment.

    Args:
        vertices: The (n, 3) positions of the mesh's vertices.
        faces: The (m, 3) indices of each triangle's vertices.
        closed: Whether the mesh has an inside. An open mesh contains no points.
    """

    def __init__(self, vertices: Array, faces: NDArray[np.integer], closed: bool) -> None:
        igl = require("igl", "mesh")
        self._mesh = np.array(vertices, np.float64), np.array(faces, np.int64)
        self._trees = {"distance": igl.AABB()}
        if closed:
            self._trees["winding"] = igl.FastWindingNumberBVH()
        for tree in self._trees.values():
            tree.init(*self._mesh)
        weakref.finalize(self, self._trees.clear)  # libigl prints a page about leaks if a tree outlives the program

    def contains(self, points: Array) -> NDArray[np.bool_]:
        """Return whether each of the (n, 3) `points` is inside the mesh.

        The test uses the fast winding number of Barill et al. (SIGGRAPH 2018).
        """
        if "winding" not in self._trees:
            return np.zeros(len(points), bool)
        return np.asarray(abs(self._trees["winding"].winding_number(np.ascontiguousarray(points))) > 0.5)

    def protrusion(
        self, triangles: Array, target_bound: float, abort_distance: float = math.inf, max_points: float = math.inf
    ) -> Protrusion:
        """Bound the largest distance from the mesh to any point of the (n, 3, 3) `triangles`.

        A point inside the mesh counts as zero. The triangles are subdivided until each has an upper bound within
        `target_bound`, or within a tenth more than the largest distance found. The search ends early once a point is
        further than `abort_distance`, or once `max_points` points have been measured.
        """
        at_least, at_most = 0.0, 0.0
        point = triangles[0, 0]
        waiting = [triangles]
        while waiting:
            batch = waiting.pop(0)
            if len(batch) > _BATCH_SIZE:
                waiting += np.array_split(batch, 2)
                continue
            distances, bounds = self._distances_and_bounds(batch)
            max_points -= len(batch)
            if distances.max() > at_least:
                at_least = float(distances.max())
                point = batch[distances.argmax()].mean(axis=0)
            if at_least > abort_distance:
                return Protrusion(at_least, math.inf, point)
            unsure = (bounds > max(target_bound, 1.1 * at_least)) & (max_points > 0)
            at_most = max(at_most, float(bounds[~unsure].max(initial=0)))
            if unsure.any():
                waiting.append(_bisected(_bisected(batch[unsure])))
        return Protrusion(at_least, at_most, point)

    def _distances_and_bounds(self, triangles: Array) -> tuple[Array, Array]:
        """Return each triangle's distance from the mesh at its centroid, and an upper bound for all of its points.

        The centroid's distance is negative inside the mesh. The upper bound is the smaller of two valid bounds. One is
        the centroid's distance plus the distance from the centroid to the furthest corner. The other is the largest
        distance from a corner to the mesh face nearest the centroid, which holds because the distance to one face is a
        convex function.
        """
        from trimesh.triangles import closest_point

        vertices, faces = self._mesh
        centroids = triangles.mean(axis=1)
        squares, nearest, _ = self._trees["distance"].squared_distance(vertices, faces, centroids)
        distances = np.where(self.contains(centroids), -1, 1) * np.sqrt(squares)
        radii = np.linalg.norm(triangles - centroids[:, None], axis=2).max(axis=1)
        corners = triangles.reshape(-1, 3)
        with np.errstate(all="ignore"):  # a face may have no area
            on_face = closest_point(np.repeat(vertices[faces[nearest]], 3, axis=0), corners)
        to_face = np.linalg.norm(corners - on_face, axis=1).reshape(-1, 3).max(axis=1)
        return distances, np.fmin(distances + radii, to_face)


def _bisected(triangles: Array) -> Array:
    """Return the (2 n, 3, 3) halves of n triangles, each cut at the middle of its longest edge."""
    longest = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2).argmax(axis=1)
    a, b, c = (triangles[np.arange(len(triangles)), (longest + k) % 3] for k in range(3))
    middle = (a + b) / 2
    return np.concatenate([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])
