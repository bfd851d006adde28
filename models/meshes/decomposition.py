"""The approximate convex decomposition of a mesh.

A physics engine treats a mesh as its convex hull, which fills its holes, so a concave mesh must be cut into convex
pieces. Each piece is the hull of a patch of the mesh's surface, so the mesh may be open. The piece that protrudes
furthest from the mesh is cut in two, until all are within a tolerance. Lengths are in mm.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.extras import require
from .cutting_plane import cut_in_two, split_by_plane
from .distance import MeshDistance, Protrusion

MAX_CORNERS = 5000
"""The most vertices that each of the convex pieces into which a mesh is cut may have."""
_FEW_CORNERS = 64
"""The most vertices that a convex hull may have and be used as it is. A hull with more vertices is simplified."""
_MAX_BODIES = 256
"""The most disconnected components that a mesh may have, for each to be cut into convex pieces by itself.

A mesh with more components is treated as one.
"""
_MIN_THICKNESS = 0.03
"""The thickness, in mm, that is added behind a flat region of a mesh, since a physics engine needs a solid shape."""
_DECIMALS = 4
"""The number of decimal places that are kept of the coordinates, in mm, of a mesh's convex pieces."""
_ROUNDING = 0.001
"""An upper bound, in mm, on how far rounding moves a vertex of one of a mesh's convex pieces.

It covers both the rounding to `_DECIMALS` decimal places and a physics engine's single-precision numbers.
"""
_POINTS_TO_TIGHTEN = 200_000
"""The most points that may be measured to tighten the final bound on how far the convex pieces are from the mesh."""
_LARGE_FACET_SHARE = 0.03
"""The fraction of a mesh's area that a flat face must exceed to guide the mesh's first cuts into convex pieces."""


class Decomposition(NamedTuple):
    """The convex pieces of a mesh, and how well they fit it."""

    pieces: list[Array]
    """The (n, 3) corners of each convex piece, in mm."""
    deviation: float
    """A bound, in mm, both on how far the pieces protrude from the mesh and on how far the mesh protrudes from them."""


class _Piece(NamedTuple):
    """One convex piece of a decomposed mesh, with the mesh's triangles that it approximates, and its errors."""

    patch: Array
    """The (n, 3, 3) triangles of the original mesh that this convex piece approximates, in mm."""
    hull: Array
    """The (m, 3, 3) triangular faces of the convex piece."""
    uncovered: float
    """How far the mesh's triangles in `patch` stick out of the convex piece that represents them, in mm."""
    protrusion: Protrusion
    """The lower and upper bounds, in mm, on how far this convex piece sticks out of the original mesh."""

    @property
    def deviation(self) -> float:
        """A bound, in mm, on how far this convex piece sticks out of the mesh, or its triangles out of the piece.

        The bound includes the error of rounding the piece's corners.
        """
        return max(self.uncovered, self.protrusion.at_most) + _ROUNDING


def decompose(
    mesh: Any, closed: bool, tolerance: float, max_pieces: int, progress: Callable[[int, float], None]
) -> Decomposition:
    """Cut a mesh into convex pieces, until all are within the `tolerance` or there are `max_pieces` of them.

    A closed mesh whose connected parts are all convex is taken as it is, with a deviation of zero.

    Args:
        mesh: A `trimesh.Trimesh`, in mm.
        closed: Whether the mesh has an inside.
        tolerance: The deviation to aim for, in mm.
        max_pieces: The number of pieces at which cutting stops, even if the tolerance is not met.
        progress: A callback that gets the number of pieces so far, and the fraction of the mesh's area that is done.

    Returns:
        The pieces, and a bound on their deviation from the mesh.
    """
    from trimesh.triangles import area

    bodies = _bodies(mesh, min(_MAX_BODIES, max_pieces // 2))
    if closed and all(map(_is_convex, bodies)):
        return Decomposition([np.array(body.convex_hull.vertices).round(_DECIMALS) for body in bodies], 0.0)
    distance = MeshDistance(mesh.vertices, mesh.faces, closed)
    goal = tolerance - _ROUNDING
    done: list[_Piece] = []
    waiting: list[_Piece] = []
    area_done = 0.0
    patches = _cut_at_floors(bodies, mesh.area) if closed else _split_off_large_facets(bodies, mesh.area)
    while patches:
        for patch in patches:
            hull, uncovered = _hull_of(np.array(patch), tolerance / 5)
            piece = _Piece(np.array(patch), hull, uncovered, distance.protrusion(hull, goal, abort_distance=goal / 1.1))
            if piece.deviation <= tolerance:
                done.append(piece)
                area_done += area(piece.patch).sum()
            else:
                waiting.append(piece)
        progress(len(done) + len(waiting), area_done / mesh.area)
        patches = []
        if waiting and len(done) + len(waiting) < max_pieces:
            worst = waiting.pop(max(range(len(waiting)), key=lambda k: waiting[k].protrusion.at_least))
            patches = cut_in_two(worst.patch, worst.protrusion.point, tolerance)
            if len(patches) < 2:  # no plane cuts this patch, so keep it as it is
                done.append(worst._replace(protrusion=distance.protrusion(worst.hull, goal)))
                patches = [waiting.pop().patch] if waiting else []
    target_bound = max([goal, *(piece.protrusion.at_least for piece in waiting)])
    done += [piece._replace(protrusion=distance.protrusion(piece.hull, target_bound)) for piece in waiting]
    corners = [np.unique(piece.hull.reshape(-1, 3).round(_DECIMALS), axis=0) for piece in done]
    return Decomposition(corners, _deviation(done, distance))


def _deviation(pieces: list[_Piece], distance: MeshDistance) -> float:
    """Return an upper bound, in mm, on how far the convex `pieces` stick out of the mesh, or the mesh out of them.

    Each piece comes with a bound, which may be loose because measuring stopped once the piece met the tolerance. If the
    true distance seems to be much smaller, more points are measured with `distance` to get a tighter bound.
    """
    bound = max(piece.deviation for piece in pieces)
    uncovered = max(piece.uncovered for piece in pieces)
    target_bound = max(_MIN_THICKNESS, uncovered, *(1.1 * piece.protrusion.at_least for piece in pieces))
    if target_bound > 0.9 * bound:
        return bound
    faces = np.concatenate([piece.hull for piece in pieces])
    tighter = distance.protrusion(faces, target_bound, max_points=_POINTS_TO_TIGHTEN).at_most
    return min(bound, max(tighter, uncovered) + _ROUNDING)


def _bodies(mesh: Any, max_bodies: int) -> list[Any]:
    """Return the connected parts of `mesh`, or the whole mesh as one if it has more than `max_bodies`.

    A scan with many stray specks is the usual case of too many parts.
    """
    from trimesh.graph import connected_component_labels

    labels = connected_component_labels(mesh.edges, len(mesh.vertices))[mesh.faces[:, 0]]
    distinct = np.unique(labels)
    if not 1 < len(distinct) <= max_bodies:
        return [mesh]
    return list(mesh.submesh([np.flatnonzero(labels == label) for label in distinct], repair=False))


def _cut_at_floors(bodies: list[Any], whole_area: float) -> list[Array]:
    """Make the first cuts of a closed mesh's convex decomposition, and return the (n, 3, 3) sets of triangles.

    Each of the connected `bodies` is cut along the plane of its largest flat face that lies in a hollow, such as a
    tray's floor. The convex pieces of that floor are then flush with each other, whereas any other cut would leave
    steps. A body stays whole if no such face is larger than `_LARGE_FACET_SHARE` of the mesh's area, `whole_area`.
    """
    patches: list[Array] = []
    for body in bodies:
        large = [k for k in np.argsort(-body.facets_area) if body.facets_area[k] > _LARGE_FACET_SHARE * whole_area]
        planes = ((body.facets_normal[k], body.facets_normal[k] @ body.facets_origin[k]) for k in large)
        floors = [
            (normal, offset) for normal, offset in planes if (body.vertices @ normal).max() > offset + _MIN_THICKNESS
        ]
        patches += split_by_plane(body.triangles, *floors[0]) if floors else [body.triangles]
    return patches


def _split_off_large_facets(bodies: list[Any], whole_area: float) -> list[Array]:
    """Make the first split of an open mesh's convex decomposition, and return the (n, 3, 3) sets of triangles.

    Each large flat face of the connected `bodies` becomes a set by itself, so that no seam between convex pieces need
    cross it. The rest of each body is one more set. A face is large if it exceeds `_LARGE_FACET_SHARE` of the mesh's
    area, `whole_area`.
    """
    patches = []
    for body in bodies:
        rest = np.ones(len(body.faces), bool)
        for k in np.flatnonzero(body.facets_area > _LARGE_FACET_SHARE * whole_area):
            patches.append(body.triangles[body.facets[k]])
            rest[body.facets[k]] = False
        if rest.any():
            patches.append(body.triangles[rest])
    return patches


def _is_convex(body: Any) -> bool:
    """Return whether `body` can be one convex piece as it is: it is a convex solid, and has few enough corners."""
    if len(body.vertices) > MAX_CORNERS or not body.volume > 0 or not body.is_convex:
        return False
    return bool(body.convex_hull.volume < (1 + 1e-5) * body.volume)


def _hull_of(patch: Array, slack: float) -> tuple[Array, float]:
    """Return the (n, 3, 3) faces of the convex hull of the triangles `patch`, and how far they stick out of the hull.

    The distance is in mm, and is zero unless the hull has so many corners that it is simplified. A simplified hull
    keeps just enough corners to bring the distance within `slack`, in mm, but never more than `MAX_CORNERS`.
    """
    from scipy.spatial import ConvexHull

    points = _thickened(patch)
    hull = ConvexHull(points)
    if len(hull.vertices) <= _FEW_CORNERS:
        return points[hull.simplices], 0.0
    igl = require("igl", "mesh")
    points = points[hull.vertices]
    whitened = np.linalg.svd(points - points.mean(axis=0), full_matrices=False).U  # equally wide in every direction
    kept = np.unique((whitened @ np.random.default_rng(0).normal(size=(3, _FEW_CORNERS))).argmax(axis=0))
    while True:
        faces = kept[ConvexHull(points[kept], qhull_options="QJ").simplices].astype(np.int64)
        squares, nearest, _ = igl.point_mesh_squared_distance(points, points, faces)
        outside = np.flatnonzero(squares > slack**2)
        outside = outside[np.argsort(-squares[outside])]
        furthest = outside[np.unique(nearest[outside], return_index=True)[1]]  # the furthest from each face
        if not len(furthest) or len(kept) + len(furthest) > MAX_CORNERS:
            return points[faces], float(np.sqrt(squares.max()))
        kept = np.r_[kept, furthest]


def _thickened(patch: Array) -> Array:
    """Return the (n, 3) vertices of the triangles `patch`, with extra points if needed to give their hull a volume.

    If the vertices span less than `_MIN_THICKNESS` along a principal axis, a copy of them is added, shifted by that
    distance along the axis toward the back of the surface.
    """
    points = np.unique(patch.reshape(-1, 3), axis=0)
    outward = np.cross(patch[:, 1] - patch[:, 0], patch[:, 2] - patch[:, 0]).sum(axis=0)
    centred = points - points.mean(axis=0)
    for axis in np.linalg.eigh(centred.T @ centred).eigenvectors.T:
        if np.ptp(centred @ axis) < _MIN_THICKNESS:
            points = np.vstack([points, points - np.copysign(_MIN_THICKNESS, axis @ outward) * axis])
    return points
