"""The choice of a plane that cuts a patch of a mesh, so that the convex hulls of the two sides fit the patch better.

Lengths are in mm. A plane is a unit `normal` and an `offset`, and holds the points x with normal @ x = offset. Its
front is the side that the normal points to.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array

_PLANE_TOLERANCE = 1e-5
"""The distance, in mm, within which a corner counts as lying in a plane."""
_CONVEXITY_TOLERANCE = 1e-3
"""How far a vertex may lie outside the plane of a triangle, in mm, in a surface that still counts as convex."""
_MIN_CONVEX_SHARE = 0.1
"""The fraction of a surface's area that a convex region must exceed, for a cut that separates it to be preferred."""
_SAMPLE_SIZE = 600
"""The most triangles of a mesh that are used to compare candidate planes for cutting the mesh in two."""
_MAX_FACE_PLANES = 4
"""The most candidate cutting planes that are taken from the planes in which a mesh's triangles lie."""
_IMBALANCE_COST = 0.05
"""The largest fraction by which the cost of cutting a mesh along a plane is raised if the two sides are uneven.

The cost is mainly the volume of the two sides' convex hulls. In a shape such as a bowl, no single cut reduces that
volume much, and this penalty then makes the most even cut win.
"""


def cut_in_two(triangles: Array, furthest_out: Array, tolerance: float) -> list[Array]:
    """Cut the (n, 3, 3) `triangles` by the best of several candidate planes, and return the triangles on each side.

    `furthest_out` is a point on their convex hull that is far from the mesh. A plane that cuts off a convex part, such
    as the wall of a tray, is preferred. If there is none, the chosen plane is the one that leaves the least volume in
    the two sides' hulls. Each hull is first thickened by `tolerance`, in mm, so that a flat hull's area counts too.
    """
    sample = _sample(triangles)
    along_faces = list(_along_faces(sample))
    if len(triangles) <= _SAMPLE_SIZE:
        for normal, offset in along_faces:
            sides = split_by_plane(triangles, normal, offset)
            if any(_area(side) > _MIN_CONVEX_SHARE * _area(triangles) and _is_convex(side) for side in sides):
                return sides
    planes = [*_across_axes(sample, furthest_out), *along_faces]
    normal, offset = min(planes, key=lambda plane: _cost(sample, plane[0], plane[1], tolerance))
    return split_by_plane(triangles, normal, offset)


def split_by_plane(triangles: Array, normal: Array, offset: float) -> list[Array]:
    """Split the (n, 3, 3) `triangles` by a plane, and return the triangles on each side that has any."""
    sides = [_clipped(triangles, sign * normal, sign * offset) for sign in (1, -1)]
    return [side for side in sides if len(side)]


def _area(triangles: Array) -> float:
    """Return the total area of the (n, 3, 3) `triangles`."""
    return float(np.linalg.norm(_normals(triangles), axis=1).sum() / 2)


def _is_convex(triangles: Array) -> bool:
    """Return whether the triangles form a convex surface: no corner lies on the outer side of any triangle's plane."""
    normals = _normals(triangles)
    heights = _distinct(triangles.reshape(-1, 3)) @ normals.T - np.sum(normals * triangles[:, 0], axis=1)
    return bool((heights <= _CONVEXITY_TOLERANCE * np.linalg.norm(normals, axis=1)).all())


def _normals(triangles: Array) -> Array:
    """Return the (n, 3) normals of the triangles, each with a length of twice its triangle's area."""
    return np.asarray(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]))


def _sample(triangles: Array) -> Array:
    """Return a subset of `_SAMPLE_SIZE` of the `triangles`, or all of them if there are no more than that.

    A third of the subset consists of the largest triangles. The rest are drawn at random, with a fixed seed.
    """
    if len(triangles) <= _SAMPLE_SIZE:
        return triangles
    by_area = np.argsort(np.linalg.norm(_normals(triangles), axis=1))
    spread = np.random.default_rng(0).choice(by_area[: -_SAMPLE_SIZE // 3], 2 * _SAMPLE_SIZE // 3, replace=False)
    return np.asarray(triangles[np.r_[spread, by_area[-_SAMPLE_SIZE // 3 :]]])


def _across_axes(triangles: Array, furthest_out: Array) -> Iterator[tuple[Array, float]]:
    """Yield candidate cutting planes normal to the triangles' principal axes, each as a unit normal and an offset.

    An axis is skipped if the triangles extend very little along it. For every other axis, one plane passes through the
    middle of their extent. A second passes through the point `furthest_out`, unless that point is near the middle or
    near either end of the extent.
    """
    corners = triangles.reshape(-1, 3)
    axes = np.linalg.eigh(np.cov(corners.T)).eigenvectors.T
    lows, highs = (corners @ axes.T).min(axis=0), (corners @ axes.T).max(axis=0)
    for axis, low, high in zip(axes, lows, highs, strict=True):
        if high - low > 0.1 * (highs - lows).max():
            yield axis, (low + high) / 2
            if 0.1 < abs((furthest_out @ axis - low) / (high - low) - 0.5) < 0.4:
                yield axis, float(furthest_out @ axis)


def _along_faces(triangles: Array) -> Iterator[tuple[Array, float]]:
    """Yield candidate planes for cutting a mesh, each as a unit `normal` and an `offset` with `normal @ x = offset`.

    Each is the plane of one of the largest `triangles`. Only planes with some of the mesh on both sides are yielded,
    such as that of a tray's inner wall.
    """
    corners = triangles.reshape(-1, 3)
    normals = _normals(triangles)
    size = np.ptp(corners, axis=0).max()
    areas = np.linalg.norm(normals, axis=1)
    planes: list[Array] = []
    for k in np.argsort(-areas)[: 8 * _MAX_FACE_PLANES]:
        plane = np.r_[normals[k], normals[k] @ triangles[k, 0]] / (areas[k] or 1.0)
        heights = corners @ plane[:3] - plane[3]
        is_new = all(abs(plane - other).max() > 1e-3 for other in planes)
        if is_new and min(heights.max(), -heights.min()) > 0.005 * size and len(planes) < _MAX_FACE_PLANES:
            planes.append(plane)
            yield plane[:3], float(plane[3])


def _cost(triangles: Array, normal: Array, offset: float, tolerance: float) -> float:
    """Return the cost of cutting the `triangles` by the plane `normal @ x = offset`. A lower cost means a better cut.

    The cost is the total volume of the two sides' convex hulls, each thickened by `tolerance`, in mm. It is raised
    slightly if the two sides are uneven in size. It is infinite if either side has fewer than three points.
    """
    from scipy.spatial import ConvexHull

    heights = _heights(triangles, normal, offset)
    edges = heights * np.roll(heights, -1, axis=1) < 0
    crossings = _crossings(triangles, heights)[edges]
    volumes = []
    for sign in (1, -1):
        kept = _in_front(triangles, sign * heights, sign * normal)[:, None] & (sign * heights >= 0)
        points = _distinct(np.vstack([triangles[kept], crossings]))
        if len(points) < 3:
            return np.inf
        hull = ConvexHull(np.vstack([points, points.mean(axis=0)]), qhull_options="QJ")  # the points may be coplanar
        volumes.append(hull.volume + tolerance * hull.area / 2)
    extent = heights.max() - heights.min()
    size = np.linalg.norm(np.ptp(triangles.reshape(-1, 3), axis=0))
    imbalance = 1 - (extent - abs(heights.max() + heights.min())) / size
    return float(sum(volumes) * (1 + _IMBALANCE_COST * imbalance))


def _distinct(points: Array) -> Array:
    """Return the (n, 3) `points` with duplicates removed.

    For speed, each point is reduced to one number, x + e y + pi z. Points are duplicates if that agrees to six
    decimals.
    """
    return np.asarray(points[np.unique((points @ (1.0, np.e, np.pi)).round(6), return_index=True)[1]])


def _heights(triangles: Array, normal: Array, offset: float) -> Array:
    """Return the (n, 3) signed distances, in mm, from the plane `normal @ x = offset` to the corners of n triangles.

    A distance is positive on the side that `normal` points to. One smaller than `_PLANE_TOLERANCE` is set to zero.
    """
    heights = triangles @ normal - offset
    return np.where(abs(heights) < _PLANE_TOLERANCE, 0.0, heights)


def _in_front(triangles: Array, heights: Array, normal: Array) -> NDArray[np.bool_]:
    """Return, for each triangle, whether any of it is on the side of a plane that `normal` points to.

    `heights` has the (n, 3) signed distances of the triangles' corners from the plane. A triangle that lies in the
    plane counts as being on the same side as the solid material behind its face.
    """
    in_front = np.asarray((heights > 0).any(axis=1))
    in_plane = ~heights.any(axis=1)
    if in_plane.any():
        in_front[in_plane] = _normals(triangles[in_plane]) @ normal < 0
    return in_front


def _crossings(triangles: Array, heights: Array) -> Array:
    """Return the (n, 3, 3) points at which each triangle's three edges, extended if necessary, cross a plane.

    `heights` has the (n, 3) signed distances of the triangles' corners from the plane. Edge k runs from corner k to the
    next corner. An edge that is parallel to the plane gives corner k itself.
    """
    drops = heights - np.roll(heights, -1, axis=1)
    shares = np.divide(heights, drops, out=np.zeros_like(heights), where=drops != 0)
    return np.asarray(triangles + shares[..., None] * (np.roll(triangles, -1, axis=1) - triangles))


def _clipped(triangles: Array, normal: Array, offset: float) -> Array:
    """Cut the `triangles` by the plane `normal @ x = offset`, and return what is on the side that `normal` points to.

    The result is an (m, 3, 3) array of triangles.
    """
    from trimesh.intersections import slice_faces_plane

    heights = _heights(triangles, normal, offset)
    in_front = _in_front(triangles, heights, normal)
    behind = (heights < 0).any(axis=1)
    corners = triangles[in_front & behind].reshape(-1, 3)
    if not len(corners):
        return np.asarray(triangles[in_front])
    vertices, faces, _ = slice_faces_plane(corners, np.arange(len(corners)).reshape(-1, 3), normal, offset * normal)
    return np.concatenate([triangles[in_front & ~behind], vertices[faces]])
