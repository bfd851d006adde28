"""The least distance between two convex pieces that both move, between the samples of their motions too.

For any direction, the gap between two pieces' extents along it is a lower bound on their distance, and is cheap to
compute at all samples at once. If the pieces' vertices move on straight lines, that gap is least at one end of each
step, so it also bounds the distance during the step. The Flexible Collision Library (FCL) gives the direction in
which the pieces are nearest at one moment, and there the bound is exact. A few such directions make the bound tight
wherever it matters. It remains a lower bound whatever directions are used.

Lengths are in m. A negative distance is the depth of an overlap.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.extras import require
from .bodies import Piece
from .fcl_objects import MM, hull_object

_PRISM_SIDES = 12
"""The number of sides of the prism that stands in for a cylinder. It contains the cylinder, and is 3.5% wider."""


class ConvexShape:
    """A convex piece, prepared for distance queries: the convex hull of its `vertices`, grown by its `radius`."""

    def __init__(self, piece: Piece) -> None:
        self.vertices = piece.vertices(_PRISM_SIDES)
        self.radius = piece.radius
        self.link = piece.link
        """The index of the link that carries the shape, or -1 if it never moves."""

    @cached_property
    def fcl_object(self) -> Any:
        """The surface of the hull, as one of FCL's collision objects."""
        return hull_object(MM * self.vertices)


class SweptPiece:
    """A convex `shape` that goes through the (n, 4, 4) `poses` in turn, or that stays at one (1, 4, 4) pose."""

    def __init__(self, shape: ConvexShape, poses: Array) -> None:
        self.shape = shape
        self._poses = poses
        # The axes are the coordinate, the vertex and the sample, which makes `extent` one matrix product.
        self._vertices = shape.vertices @ poses[:, :3, :3].transpose(1, 2, 0) + poses[:, :3, 3].T[:, None]
        self.bounds = np.array([self._vertices.min(axis=(1, 2)), self._vertices.max(axis=(1, 2))])
        """The lowest and the highest corner of the axis-aligned box that contains the whole motion, as (2, 3)."""
        self.bounds += np.outer((-1, 1), np.full(3, shape.radius))

    @property
    def samples(self) -> int:
        """The number of poses."""
        return len(self._poses)

    def extent(self, direction: Array) -> Array:
        """Return how far the piece reaches along a unit `direction`, at each sample."""
        along = direction @ self._vertices.reshape(3, -1)
        return np.asarray(along.reshape(-1, self.samples).max(axis=0) + self.shape.radius)

    def triangles(self) -> Array:
        """Return (n, 3, 3) triangles with which to draw the piece at its first pose."""
        from trimesh.convex import convex_hull

        corners = self._vertices[..., 0].T[:, None] + self.shape.radius * np.vstack([np.eye(3), -np.eye(3)])
        return np.asarray(convex_hull(MM * corners.reshape(-1, 3)).triangles / MM)

    def pose_during(self, step: int) -> Array:
        """Return the 4x4 pose halfway from sample number `step` to the next."""
        last = self.samples - 1
        return np.asarray((self._poses[min(step, last)] + self._poses[min(step + 1, last)]) / 2)


class PiecePair:
    """Bounds on the least distance between two swept pieces, which `refine` brings together.

    `lower` is a known lower bound to begin with.
    """

    def __init__(self, first: SweptPiece, second: SweptPiece, lower: float) -> None:
        self._pieces = first, second
        self._in_step = np.full(max(first.samples, second.samples, 2) - 1, lower)
        self._next_step = 0  # that in which the lower bound is lowest
        self.lower = lower
        """A distance that the pieces keep throughout the motion."""
        self.upper = math.inf
        """The least distance in those steps that have been measured."""
        self.step = 0
        """The step of the motion in which `upper` was measured. Step k leads from sample k to the next."""

    def refine(self) -> None:
        """Measure the pieces in the step where they may be nearest, and raise the bound of every step accordingly."""
        first, second = self._pieces
        direction = self._nearest_direction()
        gaps = -second.extent(-direction) - first.extent(direction)
        np.maximum(self._in_step, np.minimum(gaps[:-1], gaps[1:]) if len(gaps) > 1 else gaps, out=self._in_step)
        self.upper, self.step = min((self.upper, self.step), (float(self._in_step[self._next_step]), self._next_step))
        self._next_step = int(self._in_step.argmin())
        self.lower = float(self._in_step[self._next_step])

    def _nearest_direction(self) -> Array:
        """Return the unit direction from the first piece to the second that separates them best, in the next step."""
        fcl = require("fcl", "mesh")
        shapes = [piece.shape for piece in self._pieces]
        poses = [piece.pose_during(self._next_step) for piece in self._pieces]
        for shape, pose in zip(shapes, poses, strict=True):
            shape.fcl_object.setTransform(fcl.Transform(np.ascontiguousarray(pose[:3, :3]), MM * pose[:3, 3]))
        request, result = fcl.DistanceRequest(enable_nearest_points=True), fcl.DistanceResult()
        distance = fcl.distance(shapes[0].fcl_object, shapes[1].fcl_object, request, result)
        first, second = (
            shape.vertices @ pose[:3, :3].T + pose[:3, 3] for shape, pose in zip(shapes, poses, strict=True)
        )
        if distance > 1e-6:
            direction = (result.nearest_points[1] - result.nearest_points[0]) / distance
            if (second @ direction).min() > (first @ direction).max():  # otherwise one lies inside the other
                return np.asarray(direction / np.linalg.norm(direction))
        return _direction_out(first, second)


def _direction_out(first: Array, second: Array) -> Array:
    """Return the unit direction in which the hull of the points `second` leaves that of `first` by the shortest move.

    The hulls must overlap. The direction is the normal of the face of their Minkowski difference that is nearest to the
    origin. FCL gives no depth for shapes that are made of triangles.
    """
    from scipy.spatial import ConvexHull

    difference = (first[:, None] - second).reshape(-1, 3)
    if len(difference) <= 4:  # two line segments that meet, which any move at right angles to both will part
        return np.asarray(np.linalg.svd(difference).Vh[-1])
    faces = ConvexHull(difference, qhull_options="QJ").equations
    return np.asarray(faces[faces[:, 3].argmax(), :3])
