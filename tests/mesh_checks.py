"""Independent answers about meshes, by brute force over their triangles. They share no library with psmlab's."""

import re

import numpy as np
import trimesh
from scipy.spatial import ConvexHull

from psmlab.models.geometry import LINK_NAMES
from psmlab.models.urdf.mjcf_writer import tool_capsules

PARTS_OF_CAPSULES = (0, 1, 1, 2, 2, 2, 2)


def lumpy_ball(subdivisions=3, radius=20.0):
    """Like a scanned organ, in millimetres."""
    mesh = trimesh.creation.icosphere(subdivisions, radius)
    x, y, z = (5 * mesh.vertices / radius).T
    mesh.vertices *= 1 + 0.12 * (np.sin(x) * np.cos(y) + np.sin(1.3 * z))[:, None]
    return mesh


def distances(mesh, points):
    """From the mesh's surface."""
    chunks = np.array_split(points, 1 + len(points) * len(mesh.faces) // 500_000)
    return np.concatenate([trimesh.proximity.closest_point_naive(mesh, chunk)[1] for chunk in chunks])


def is_inside(mesh, points):
    """By the solid angle of its faces (Van Oosterom and Strackee, 1983)."""
    inside = []
    for point in points:
        a, b, c = np.moveaxis(mesh.triangles - point, 1, 0)
        la, lb, lc = (np.linalg.norm(corner, axis=1) for corner in (a, b, c))
        below = la * lb * lc + np.vecdot(a, b) * lc + np.vecdot(b, c) * la + np.vecdot(c, a) * lb
        inside.append(abs(np.arctan2(np.vecdot(a, np.cross(b, c)), below).sum()) > np.pi)
    return np.array(inside, bool)


def stated_deviation(notes):
    """Millimetres, as a run's notes give them."""
    return float(re.search(r"by at most (\S+) mm", " ".join(notes))[1])


def sampled_deviation(prop, mesh, closed, count=1500):
    """The most that samples of the object's pieces stand out from the `mesh`, in mm; and the mesh's from the pieces."""
    hulls = [ConvexHull(1e3 * np.array(part.points)) for part in prop.parts]
    pieces = trimesh.util.concatenate([trimesh.Trimesh(hull.points, hull.simplices, process=False) for hull in hulls])
    on_pieces, on_mesh = (trimesh.sample.sample_surface(each, count, seed=0)[0] for each in (pieces, mesh))
    if closed:
        on_pieces = on_pieces[~is_inside(mesh, on_pieces)]
    covered = np.any([(on_mesh @ h.equations[:, :3].T + h.equations[:, 3]).max(axis=1) < 0 for h in hulls], axis=0)
    gaps = [
        distances(other, points) for other, points in ((mesh, on_pieces), (pieces, on_mesh[~covered])) if len(points)
    ]
    return max((gap.max() for gap in gaps), default=0.0)


def tool_gaps(arm, q, mesh, closed):
    """From the shaft, the wrist and the fingers, in mm. The `mesh` is in mm in the base frame."""
    poses, gaps = arm.link_poses(q), np.full(3, np.inf)
    for part, (link, radius, ends) in zip(PARTS_OF_CAPSULES, tool_capsules(arm), strict=True):
        pose = poses[LINK_NAMES.index(link)]
        start, end = 1e3 * (ends @ pose[:3, :3].T + pose[:3, 3])
        gap = 0.0 if closed and is_inside(mesh, [start])[0] else _from_segment(mesh.triangles, start, end)
        gaps[part] = min(gaps[part], max(0.0, gap - 1e3 * radius))
    return gaps


def _from_segment(triangles, start, end):
    """The distance from each triangle is convex along the segment, so a ternary search finds its least."""

    def at(shares):
        points = start + shares[:, None] * (end - start)
        return np.linalg.norm(trimesh.triangles.closest_point(triangles, points) - points, axis=1)

    low, high = np.zeros(len(triangles)), np.ones(len(triangles))
    for _ in range(32):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        falls = at(left) > at(right)
        low, high = np.where(falls, left, low), np.where(falls, high, right)
    return at((low + high) / 2).min()
