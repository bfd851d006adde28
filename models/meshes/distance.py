"""How far points and triangles are from a mesh, by libigl. Lengths are in the mesh's own unit."""

import math
import weakref
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.extras import require

_BATCH = 50_000
"""Triangles at a time, so that Ctrl-C acts between two calls of the library."""


class Protrusion(NamedTuple):
    """How far some triangles stand out from a mesh."""

    at_least: float
    at_most: float
    point: Array
    """Where `at_least` was found."""


class MeshDistance:
    """Distances to the triangles of (n, 3) `vertices` and (m, 3) `faces`. Only a `closed` mesh has an inside."""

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
        """Whether each of (n, 3) points is inside, by its winding number (Barill et al., SIGGRAPH 2018)."""
        if "winding" not in self._trees:
            return np.zeros(len(points), bool)
        return np.asarray(abs(self._trees["winding"].winding_number(np.ascontiguousarray(points))) > 0.5)

    def protrusion(
        self, triangles: Array, enough: float, too_far: float = math.inf, most_points: float = math.inf
    ) -> Protrusion:
        """Bound the distance from the mesh of every point of (n, 3, 3) `triangles`. A point inside has none.

        Triangles are subdivided until each has an upper bound of `enough`, or of a tenth more than the largest
        distance that has been seen. That ends early once a point is `too_far`, or after `most_points`.
        """
        at_least, at_most, point, waiting = 0.0, 0.0, triangles[0, 0], [triangles]
        while waiting:
            batch = waiting.pop(0)
            if len(batch) > _BATCH:
                waiting += np.array_split(batch, 2)
                continue
            distances, bounds = self._distances_and_bounds(batch)
            most_points -= len(batch)
            if distances.max() > at_least:
                at_least, point = float(distances.max()), batch[distances.argmax()].mean(axis=0)
            if at_least > too_far:
                return Protrusion(at_least, math.inf, point)
            unsure = (bounds > max(enough, 1.1 * at_least)) & (most_points > 0)
            at_most = max(at_most, float(bounds[~unsure].max(initial=0)))
            if unsure.any():
                waiting.append(_bisected(_bisected(batch[unsure])))
        return Protrusion(at_least, at_most, point)

    def _distances_and_bounds(self, triangles: Array) -> tuple[Array, Array]:
        """The signed distance of each centroid, and a bound on that of any point of its triangle.

        A distance changes no faster than the point moves. And the distance to one face of the mesh is convex, so it
        is largest at a corner. The bound is the lower of those two.
        """
        from trimesh.triangles import closest_point

        (vertices, faces), centroids = self._mesh, triangles.mean(axis=1)
        squares, nearest, _ = self._trees["distance"].squared_distance(vertices, faces, centroids)
        distances = np.where(self.contains(centroids), -1, 1) * np.sqrt(squares)
        radii = np.linalg.norm(triangles - centroids[:, None], axis=2).max(axis=1)
        corners = triangles.reshape(-1, 3)
        with np.errstate(all="ignore"):  # a face may have no area
            on_face = closest_point(np.repeat(vertices[faces[nearest]], 3, axis=0), corners)
        to_face = np.linalg.norm(corners - on_face, axis=1).reshape(-1, 3).max(axis=1)
        return distances, np.fmin(distances + radii, to_face)


def _bisected(triangles: Array) -> Array:
    """Each cut in two, across its longest edge."""
    longest = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2).argmax(axis=1)
    a, b, c = (triangles[np.arange(len(triangles)), (longest + k) % 3] for k in range(3))
    middle = (a + b) / 2
    return np.concatenate([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])
