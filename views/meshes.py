"""Triangle meshes for drawing. PyBullet's own cylinders are a millimetre too fat, and are shaded as spheres."""

from itertools import pairwise

import numpy as np

from ..common.arrays import Array
from ..models.maths.spatial import rotation_from_degrees
from ..models.urdf.appearance import Part

_SIDES = 24


def part_triangles(part: Part) -> Array:
    """(n, 3, 2, 3): for each corner of each triangle, its position and its normal, in the base frame at q = 0."""
    if part.shape == "box":
        faces = [
            _fan(np.roll([(sign, a * sign, b) for a, b in ((-1, -1), (1, -1), (1, 1), (-1, 1))], axis, 1))
            for axis in range(3)
            for sign in (1, -1)
        ]
        triangles = np.concatenate(faces)
        triangles[:, :, 0] *= np.divide(part.size, 2)
    else:
        radius, length = part.size
        ends = np.array([(0, 0, -length / 2), (0, 0, length / 2)])
        ring = _ring(np.eye(3)[0], np.eye(3)[1], _SIDES) * radius
        triangles = np.concatenate([tube(ends, radius, _SIDES), _fan(ring + ends[1]), _fan(ring[::-1] + ends[0])])
    triangles = triangles @ rotation_from_degrees(np.degrees(part.rpy)).T
    triangles[:, :, 0] += part.center
    return np.asarray(triangles)


def tube(points: Array, radius: float, sides: int = 6) -> Array:
    """The triangles of an open pipe along a polyline."""
    strips = [np.empty((0, 3, 2, 3))]
    for start, end in pairwise(points):
        if (length := np.linalg.norm(end - start)) > 0:
            along = (end - start) / length
            across = np.cross(np.eye(3)[1 if abs(along[1]) < 0.9 else 0], along)
            across /= np.linalg.norm(across)
            normals = _ring(across, np.cross(along, across), sides)
            low, high = (np.stack([point + radius * normals, normals], axis=1) for point in (start, end))
            next_low, next_high = np.roll(low, -1, 0), np.roll(high, -1, 0)
            strips += [np.stack([low, next_low, next_high], axis=1), np.stack([low, next_high, high], axis=1)]
    return np.concatenate(strips)


def as_obj(triangles: Array) -> str:
    corners = triangles.reshape(-1, 2, 3)
    lines = [f"{tag} {x:.7f} {y:.7f} {z:.7f}" for k, tag in enumerate(("v", "vn")) for x, y, z in corners[:, k]]
    lines += [f"f {k}//{k} {k + 1}//{k + 1} {k + 2}//{k + 2}" for k in range(1, len(corners), 3)]
    return "\n".join(lines) + "\n"


def _ring(x: Array, y: Array, sides: int) -> Array:
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)[:, None]
    return np.asarray(np.cos(angles) * x + np.sin(angles) * y)


def _fan(outline: Array) -> Array:
    """A flat convex face, with its corners anticlockwise as seen from outside."""
    normal = np.cross(outline[1] - outline[0], outline[2] - outline[1])
    corners = np.stack([outline, np.broadcast_to(normal / np.linalg.norm(normal), outline.shape)], axis=1)
    return np.array([corners[[0, k, k + 1]] for k in range(1, len(outline) - 1)])
