"""A mesh as convex pieces, since a physics engine would take any one piece by its hull, and fill its holes.

Each piece is the hull of a patch of the mesh's surface, so the mesh may be open. The piece that stands furthest out
is cut in two, until all are within a tolerance. Lengths are millimetres.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...common.arrays import Array
from ...common.extras import require
from .cutting_plane import cut_in_two, sides_of
from .distance import MeshDistance, Protrusion

MOST_CORNERS = 5000
"""Of one piece."""
_FEW_CORNERS, _MOST_BODIES = 64, 256
_THINNEST = 0.03
"""A flat patch is extruded backward by this much, since an engine needs a volume."""
_DECIMALS, _ROUNDING = 4, 0.001
"""To which the corners are given; and a bound on what that, and an engine's single precision, move them by."""
_POINTS_TO_TIGHTEN = 200_000
_LARGE_FLAT = 0.03
"""A share of the mesh's area."""


class Decomposition(NamedTuple):
    """Convex pieces, and how well they fit their mesh."""

    pieces: list[Array]
    """The (n, 3) corners of each."""
    deviation: float
    """A bound both ways: on how far the pieces' faces stand out from the mesh, and the mesh's from the pieces."""


class _Piece(NamedTuple):
    patch: Array
    """(n, 3, 3) triangles of the mesh."""
    hull: Array
    """(m, 3, 3) faces of the piece."""
    uncovered: float
    """How far the patch stands out from the piece."""
    protrusion: Protrusion

    @property
    def deviation(self) -> float:
        return max(self.uncovered, self.protrusion.at_most) + _ROUNDING


def decompose(
    mesh: Any, closed: bool, tolerance: float, most_pieces: int, progress: Callable[[int, float], None]
) -> Decomposition:
    """Cut a `trimesh.Trimesh` until its pieces are within the `tolerance`, or until there are `most_pieces`.

    `progress` gets the number of pieces so far, and the share of the mesh's area that is done. A mesh whose bodies
    are all convex is taken as it is, with a deviation of zero.
    """
    from trimesh.triangles import area

    bodies = _bodies(mesh, min(_MOST_BODIES, most_pieces // 2))
    if closed and all(map(_is_convex, bodies)):
        return Decomposition([np.array(body.convex_hull.vertices).round(_DECIMALS) for body in bodies], 0.0)
    distance, goal = MeshDistance(mesh.vertices, mesh.faces, closed), tolerance - _ROUNDING
    done, waiting, area_done = list[_Piece](), list[_Piece](), 0.0
    patches = _cut_at_floors(bodies, mesh.area) if closed else _flats_and_the_rest(bodies, mesh.area)
    while patches:
        for patch in patches:
            hull, uncovered = _hull_of(np.array(patch), tolerance / 5)
            piece = _Piece(np.array(patch), hull, uncovered, distance.protrusion(hull, goal, too_far=goal / 1.1))
            if piece.deviation <= tolerance:
                done.append(piece)
                area_done += area(piece.patch).sum()
            else:
                waiting.append(piece)
        progress(len(done) + len(waiting), area_done / mesh.area)
        patches = []
        if waiting and len(done) + len(waiting) < most_pieces:
            worst = waiting.pop(max(range(len(waiting)), key=lambda k: waiting[k].protrusion.at_least))
            patches = cut_in_two(worst.patch, worst.protrusion.point, tolerance)
            if len(patches) < 2:  # no plane cuts it
                done.append(worst._replace(protrusion=distance.protrusion(worst.hull, goal)))
                patches = [waiting.pop().patch] if waiting else []
    enough = max([goal, *(piece.protrusion.at_least for piece in waiting)])
    done += [piece._replace(protrusion=distance.protrusion(piece.hull, enough)) for piece in waiting]
    corners = [np.unique(piece.hull.reshape(-1, 3).round(_DECIMALS), axis=0) for piece in done]
    return Decomposition(corners, _deviation(done, distance))


def _deviation(pieces: list[_Piece], distance: MeshDistance) -> float:
    """Each piece has only been shown to be within the tolerance. With a little more work, the bound may be lower."""
    bound, uncovered = max(piece.deviation for piece in pieces), max(piece.uncovered for piece in pieces)
    enough = max(_THINNEST, uncovered, *(1.1 * piece.protrusion.at_least for piece in pieces))
    if enough > 0.9 * bound:
        return bound
    faces = np.concatenate([piece.hull for piece in pieces])
    tighter = distance.protrusion(faces, enough, most_points=_POINTS_TO_TIGHTEN).at_most
    return min(bound, max(tighter, uncovered) + _ROUNDING)


def _bodies(mesh: Any, most: int) -> list[Any]:
    """Its connected parts; or all of it as one, if they are too many, as the specks of a scan are."""
    from trimesh.graph import connected_component_labels

    labels = connected_component_labels(mesh.edges, len(mesh.vertices))[mesh.faces[:, 0]]
    if not 1 < len(distinct := np.unique(labels)) <= most:
        return [mesh]
    return list(mesh.submesh([np.flatnonzero(labels == label) for label in distinct], repair=False))


def _cut_at_floors(bodies: list[Any], whole_area: float) -> list[Array]:
    """The first patches of a closed mesh. Each body is cut along its largest flat face that lies in a hollow.

    The pieces of a tray's floor are then flush with each other, where any other cut would leave steps between them.
    """
    patches: list[Array] = []
    for body in bodies:
        large = [k for k in np.argsort(-body.facets_area) if body.facets_area[k] > _LARGE_FLAT * whole_area]
        planes = ((body.facets_normal[k], body.facets_normal[k] @ body.facets_origin[k]) for k in large)
        floors = [(normal, offset) for normal, offset in planes if (body.vertices @ normal).max() > offset + _THINNEST]
        patches += sides_of(body.triangles, *floors[0]) if floors else [body.triangles]
    return patches


def _flats_and_the_rest(bodies: list[Any], whole_area: float) -> list[Array]:
    """The first patches of an open mesh. A large flat face is one by itself, so that no seam need cross it."""
    patches = []
    for body in bodies:
        rest = np.ones(len(body.faces), bool)
        for k in np.flatnonzero(body.facets_area > _LARGE_FLAT * whole_area):
            patches.append(body.triangles[body.facets[k]])
            rest[body.facets[k]] = False
        if rest.any():
            patches.append(body.triangles[rest])
    return patches


def _is_convex(body: Any) -> bool:
    if len(body.vertices) > MOST_CORNERS or not body.volume > 0 or not body.is_convex:
        return False
    return bool(body.convex_hull.volume < (1 + 1e-5) * body.volume)


def _hull_of(patch: Array, slack: float) -> tuple[Array, float]:
    """The (n, 3, 3) faces of a patch's hull, and how far the patch stands out from it.

    Of a finely rounded hull only enough corners are kept for that to be within the `slack`.
    """
    from scipy.spatial import ConvexHull

    points = _thickened(patch)
    hull = ConvexHull(points)
    if len(hull.vertices) <= _FEW_CORNERS:
        return points[hull.simplices], 0.0
    igl, points = require("igl", "mesh"), points[hull.vertices]
    white = np.linalg.svd(points - points.mean(axis=0), full_matrices=False).U  # as wide in every direction
    kept = np.unique((white @ np.random.default_rng(0).normal(size=(3, _FEW_CORNERS))).argmax(axis=0))
    while True:
        faces = kept[ConvexHull(points[kept], qhull_options="QJ").simplices].astype(np.int64)
        squares, nearest, _ = igl.point_mesh_squared_distance(points, points, faces)
        outside = np.flatnonzero(squares > slack**2)
        outside = outside[np.argsort(-squares[outside])]
        furthest = outside[np.unique(nearest[outside], return_index=True)[1]]  # from each face
        if not len(furthest) or len(kept) + len(furthest) > MOST_CORNERS:
            return points[faces], float(np.sqrt(squares.max()))
        kept = np.r_[kept, furthest]


def _thickened(patch: Array) -> Array:
    """Its corners; and more behind them, along any axis in which it is too thin."""
    points = np.unique(patch.reshape(-1, 3), axis=0)
    outward = np.cross(patch[:, 1] - patch[:, 0], patch[:, 2] - patch[:, 0]).sum(axis=0)
    around = points - points.mean(axis=0)
    for axis in np.linalg.eigh(around.T @ around).eigenvectors.T:
        if np.ptp(around @ axis) < _THINNEST:
            points = np.vstack([points, points - np.copysign(_THINNEST, axis @ outward) * axis])
    return points
