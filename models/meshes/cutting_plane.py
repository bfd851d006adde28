"""Where to cut a patch of a mesh, so that the convex hulls of its two sides fit it better. Lengths are millimetres."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array

_ON_THE_PLANE, _FLAT = 1e-5, 1e-3
_WORTH_A_CUT = 0.1
"""The least share of the area that a convex part must have, to be taken off first."""
_SAMPLE, _FACE_PLANES = 600, 4
"""How many triangles judge a cut, and how many of their own planes are tried."""
_IMBALANCE_COST = 0.05
"""Where no cut helps at once, as in a bowl, this share makes the most even one the cheapest."""


def cut_in_two(triangles: Array, furthest_out: Array, tolerance: float) -> list[Array]:
    """Cut (n, 3, 3) triangles by the best of some planes, and return the triangles on each side.

    `furthest_out` is a point of their hull that is far from the mesh. A plane that takes off a convex part is best, as
    along the wall of a tray. Otherwise the best leaves the least volume in the two hulls, once each is thickened by
    the `tolerance`: that also counts the area of a flat one.
    """
    sample = _sample(triangles)
    along_faces = list(_along_faces(sample))
    for normal, offset in along_faces if len(triangles) <= _SAMPLE else []:
        sides = sides_of(triangles, normal, offset)
        if any(_area(side) > _WORTH_A_CUT * _area(triangles) and _is_convex(side) for side in sides):
            return sides
    planes = [*_across_axes(sample, furthest_out), *along_faces]
    normal, offset = min(planes, key=lambda plane: _cost(sample, plane[0], plane[1], tolerance))
    return sides_of(triangles, normal, offset)


def sides_of(triangles: Array, normal: Array, offset: float) -> list[Array]:
    """The parts of (n, 3, 3) triangles on each side of a plane, if that side has any."""
    return [part for sign in (1, -1) if len(part := _clipped(triangles, sign * normal, sign * offset))]


def _area(triangles: Array) -> float:
    return float(np.linalg.norm(_normals(triangles), axis=1).sum() / 2)


def _is_convex(triangles: Array) -> bool:
    """Whether no corner is in front of any of the triangles."""
    normals = _normals(triangles)
    heights = _distinct(triangles.reshape(-1, 3)) @ normals.T - np.sum(normals * triangles[:, 0], axis=1)
    return bool((heights <= _FLAT * np.linalg.norm(normals, axis=1)).all())


def _normals(triangles: Array) -> Array:
    """Each is twice as long as its triangle's area."""
    return np.asarray(np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]))


def _sample(triangles: Array) -> Array:
    """The largest, and others from all over."""
    if len(triangles) <= _SAMPLE:
        return triangles
    by_area = np.argsort(np.linalg.norm(_normals(triangles), axis=1))
    spread = np.random.default_rng(0).choice(by_area[: -_SAMPLE // 3], 2 * _SAMPLE // 3, replace=False)
    return np.asarray(triangles[np.r_[spread, by_area[-_SAMPLE // 3 :]]])


def _across_axes(triangles: Array, furthest_out: Array) -> Iterator[tuple[Array, float]]:
    """Planes across the principal axes, each as a unit normal and an offset."""
    corners = triangles.reshape(-1, 3)
    axes = np.linalg.eigh(np.cov(corners.T)).eigenvectors.T
    lows, highs = (corners @ axes.T).min(axis=0), (corners @ axes.T).max(axis=0)
    for axis, low, high in zip(axes, lows, highs, strict=True):
        if high - low > 0.1 * (highs - lows).max():
            yield axis, (low + high) / 2
            if 0.1 < abs((furthest_out @ axis - low) / (high - low) - 0.5) < 0.4:
                yield axis, float(furthest_out @ axis)


def _along_faces(triangles: Array) -> Iterator[tuple[Array, float]]:
    """The planes of large faces in a concavity."""
    corners, normals = triangles.reshape(-1, 3), _normals(triangles)
    size = np.ptp(corners, axis=0).max()
    areas, found = np.linalg.norm(normals, axis=1), list[Array]()
    for k in np.argsort(-areas)[: 8 * _FACE_PLANES]:
        plane = np.r_[normals[k], normals[k] @ triangles[k, 0]] / (areas[k] or 1.0)
        heights, is_new = corners @ plane[:3] - plane[3], all(abs(plane - other).max() > 1e-3 for other in found)
        if is_new and min(heights.max(), -heights.min()) > 0.005 * size and len(found) < _FACE_PLANES:
            found.append(plane)
            yield plane[:3], float(plane[3])


def _cost(triangles: Array, normal: Array, offset: float, tolerance: float) -> float:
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
        hull = ConvexHull(np.vstack([points, points.mean(axis=0)]), qhull_options="QJ")  # the points may be flat
        volumes.append(hull.volume + tolerance * hull.area / 2)
    extent = heights.max() - heights.min()
    size = np.linalg.norm(np.ptp(triangles.reshape(-1, 3), axis=0))
    imbalance = 1 - (extent - abs(heights.max() + heights.min())) / size
    return float(sum(volumes) * (1 + _IMBALANCE_COST * imbalance))


def _distinct(points: Array) -> Array:
    return np.asarray(points[np.unique((points @ (1.0, np.e, np.pi)).round(6), return_index=True)[1]])


def _heights(triangles: Array, normal: Array, offset: float) -> Array:
    heights = triangles @ normal - offset
    return np.where(abs(heights) < _ON_THE_PLANE, 0.0, heights)


def _in_front(triangles: Array, heights: Array, normal: Array) -> NDArray[np.bool_]:
    """Which have a part in front of the plane. One that lies in it goes with the solid that it bounds."""
    in_front, in_plane = np.asarray((heights > 0).any(axis=1)), ~heights.any(axis=1)
    if in_plane.any():
        in_front[in_plane] = _normals(triangles[in_plane]) @ normal < 0
    return in_front


def _crossings(triangles: Array, heights: Array) -> Array:
    """Where the line from each corner to the next meets the plane; the corner itself, if the line is parallel."""
    drops = heights - np.roll(heights, -1, axis=1)
    shares = np.divide(heights, drops, out=np.zeros_like(heights), where=drops != 0)
    return np.asarray(triangles + shares[..., None] * (np.roll(triangles, -1, axis=1) - triangles))


def _clipped(triangles: Array, normal: Array, offset: float) -> Array:
    """The part of the triangles that is in front of the plane."""
    from trimesh.intersections import slice_faces_plane

    heights = _heights(triangles, normal, offset)
    in_front, behind = _in_front(triangles, heights, normal), (heights < 0).any(axis=1)
    corners = triangles[in_front & behind].reshape(-1, 3)
    if not len(corners):
        return np.asarray(triangles[in_front])
    vertices, faces, _ = slice_faces_plane(corners, np.arange(len(corners)).reshape(-1, 3), normal, offset * normal)
    return np.concatenate([triangles[in_front & ~behind], vertices[faces]])
