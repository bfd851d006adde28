"""Triangle meshes for drawing boxes, cylinders and tubes.

PyBullet's own cylinders are not used, as they are a millimetre too wide, and are shaded as spheres. A mesh here is an
(n, 3, 2, 3) array: for each of the three corners of each triangle, its position in m and its unit normal.
"""

from itertools import pairwise

import numpy as np

from ..common.arrays import Array
from ..models.maths.spatial import rotation_from_degrees
from ..models.mechanisms.parts import Part

_SIDES = 24
"""The number of flat sides with which a cylinder is drawn."""


def part_triangles(part: Part) -> Array:
    """Return the (n, 3, 2, 3) mesh of a box or a cylinder of the arm, in the base frame with all joints at zero.

    In the mesh, each of the three corners of each of the n triangles has a position in m and a unit normal.
    """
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


def flat_shaded(corners: Array) -> Array:
    """Return the (n, 3, 2, 3) mesh of the triangles with these (n, 3, 3) `corners`, each with its own normal."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
    return np.stack([corners, np.broadcast_to(normals[:, None], corners.shape)], axis=2)


def tube(points: Array, radius: float, sides: int = 6) -> Array:
    """Return the (n, 3, 2, 3) mesh of a tube with open ends, which follows the line through the 3D `points`.

    `radius` is in m, and `sides` is the number of flat sides. In the mesh, each of the three corners of each of the n
    triangles has a position in m and a unit normal.
    """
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
    """Return an (n, 3, 2, 3) mesh as the text of a Wavefront OBJ file, with its normals.

    The array's axes are the triangle, its three corners, the corner's position or unit normal, and x, y, z.
    """
    corners = triangles.reshape(-1, 2, 3)
    lines = [f"{tag} {x:.7f} {y:.7f} {z:.7f}" for k, tag in enumerate(("v", "vn")) for x, y, z in corners[:, k]]
    lines += [f"f {k}//{k} {k + 1}//{k + 1} {k + 2}//{k + 2}" for k in range(1, len(corners), 3)]
    return "\n".join(lines) + "\n"


def _ring(x: Array, y: Array, sides: int) -> Array:
    """Return `sides` evenly spaced points on the unit circle in the plane of the axes `x` and `y`."""
    angles = np.linspace(0, 2 * np.pi, sides, endpoint=False)[:, None]
    return np.asarray(np.cos(angles) * x + np.sin(angles) * y)


def _fan(polygon: Array) -> Array:
    """Return the triangles that fill a flat convex polygon, as an (n, 3, 2, 3) array.

    `polygon` has the 3D corners, which run anticlockwise as seen from outside the solid that it is a face of.

    The array's axes are the triangle, its three corners, the corner's position or unit normal, and x, y, z.
    """
    normal = np.cross(polygon[1] - polygon[0], polygon[2] - polygon[1])
    corners = np.stack([polygon, np.broadcast_to(normal / np.linalg.norm(normal), polygon.shape)], axis=1)
    return np.array([corners[[0, k, k + 1]] for k in range(1, len(polygon) - 1)])
