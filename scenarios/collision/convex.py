"""The distance between two convex pieces, by the GJK algorithm of Gilbert, Johnson and Keerthi (1988).

A piece is the convex hull of some points, grown by a `radius`. With two points and a `disc`, it is a cylinder. PyBullet
and MuJoCo can compute the same distances, but only through Python and one pair at a time, and a path search asks for
millions. Lengths are in metres.
"""

import math

from ...common.arrays import Array
from ...common.jit import Record, inline, layout, scratch
from ...models.geometry import Vector
from ...models.maths.algebra import ZERO, add, apply, cross, dot, row, scale, set_row, split, sub, transpose, unit

PIECE = layout(
    first=int, stop=int, link=int, body=int, ball=3, ball_radius=(), radius=(), disc=(), middle=(), reach=(), levers=7
)
"""The NumPy structured type that describes one convex collision shape to compiled code.

The shape's vertices are the rows `first:stop` of a shared table of points. `link` is the index of the arm's link that
carries it. `body` is the index of the tool part or obstacle that it belongs to. `ball` and `ball_radius` are the centre
and radius of its bounding sphere. `radius` is how far it extends beyond its vertices' hull, and `disc` is its radius if
it is a cylinder. `middle`, `reach` and `levers` bound how far it moves with the joints, as `travel_bound` explains.
"""
_PRECISION = 1e-7
"""The accuracy, in m, at which the GJK algorithm for the distance between two convex shapes stops iterating.

It is compared with the difference between the algorithm's upper and lower bounds on the distance.
"""
_ROUNDS = 60
"""The most iterations that the GJK algorithm may take to find the distance between two convex shapes."""
_simplex = scratch(4, 6)
"""Scratch space for the simplex of up to four vertices that the GJK distance algorithm keeps for two convex shapes.

Each row is one vertex. Columns 0 to 2 hold a point of the moving shape minus a point of the fixed shape, which is a
point of their Minkowski difference. Columns 3 to 5 hold that point of the moving shape by itself.
"""


@inline
def _furthest(points: Array, piece: Record, along: Vector) -> Vector:
    """Return the point of the convex shape `piece` that is furthest in the direction `along` (its support point).

    `points` is the table that holds the shape's vertices. The shape's `radius`, by which it is grown all around, is
    ignored.
    """
    best = row(points, piece.first, 0)
    for k in range(piece.first + 1, piece.stop):
        if dot(sub(row(points, k, 0), best), along) > 0:
            best = row(points, k, 0)
    if not piece.disc:
        return best
    axis = unit(sub(row(points, piece.first, 0), row(points, piece.first + 1, 0)), ZERO)
    return add(best, scale(piece.disc, unit(cross(cross(axis, unit(along, ZERO)), axis), ZERO)))


@inline
def _weights(a: Vector, b: Vector, c: Vector, goal: Vector) -> Vector:
    """Return the weights (u, v, w) for which the point `u * a + v * b + w * c` is nearest to the point `goal`.

    Any of the vectors `a`, `b` and `c` that is zero gets a weight of zero. If the nonzero vectors are linearly
    dependent, all three weights are -1.
    """
    aa, bb, cc = dot(a, a) or 1.0, dot(b, b) or 1.0, dot(c, c) or 1.0
    x, y, z = (aa, dot(a, b), dot(a, c)), (dot(a, b), bb, dot(b, c)), (dot(a, c), dot(b, c), cc)
    volume, along = dot(x, cross(y, z)), (dot(a, goal), dot(b, goal), dot(c, goal))
    if volume <= 1e-14 * aa * bb * cc:
        return -1.0, -1.0, -1.0
    return scale(1 / volume, (dot(along, cross(y, z)), dot(along, cross(z, x)), dot(along, cross(x, y))))


@inline
def _edge(simplex: Array, face: int, k: int, start: int) -> Vector:
    """Return the edge from vertex 3 to vertex `k` of the GJK algorithm's `simplex`, or zero if bit `k` of `face` is 0.

    Each row of `simplex` is a vertex, and holds two points. `start` is the first column of the point to use: 0 for the
    point of the two shapes' Minkowski difference, or 3 for the matching point of the moving shape.
    """
    return sub(row(simplex, k, start), row(simplex, 3, start)) if face >> k & 1 else ZERO


@inline
def _on_face(simplex: Array, face: int, weights: Vector, start: int) -> Vector:
    """Return a point on one face of the GJK algorithm's `simplex`: vertex 3, plus the edges from it times `weights`.

    `face` is a bit mask of the face's other vertices. `start` is 0 to get the point in the two shapes' Minkowski
    difference, or 3 to get the matching point of the moving shape.
    """
    edges = _edge(simplex, face, 0, start), _edge(simplex, face, 1, start), _edge(simplex, face, 2, start)
    return add(row(simplex, 3, start), apply(edges, weights))


@inline
def _nearest_face(simplex: Array, filled: int) -> tuple[int, Vector]:
    """Find the face of the GJK algorithm's `simplex` that is nearest to the origin, among those that include vertex 3.

    Vertex 3, in row 3, is the newest. `filled` is a bit mask of the other rows that hold a vertex.

    Returns:
        A bit mask of the face's other vertices, and the three weights from which `_on_face` computes the face's nearest
            point to the origin.
    """
    best, best_square, goal = (0, ZERO), 1e100, scale(-1.0, row(simplex, 3, 0))
    for face in range(8):
        if not face & ~filled:
            w = _weights(_edge(simplex, face, 0, 0), _edge(simplex, face, 1, 0), _edge(simplex, face, 2, 0), goal)
            point = _on_face(simplex, face, w, 0)
            if min(w[0], w[1], w[2], 1 - w[0] - w[1] - w[2]) >= 0 and dot(point, point) < best_square:
                best, best_square = (face, w), dot(point, point)
    return best


@inline
def gap_lower_bound(points: Array, moving: Record, pose: Array, fixed: Record) -> float:
    """Return a quick lower bound in m on the distance from a `moving` convex shape at the 4x4 `pose` to a `fixed` one.

    The fixed shape is replaced by its bounding sphere. The moving shape is replaced by a capsule if it is defined by
    two points, and otherwise by its bounding sphere.
    """
    rotation, position = split(pose)
    center = apply(transpose(rotation), sub((fixed.ball[0], fixed.ball[1], fixed.ball[2]), position))
    near, radius = (moving.ball[0], moving.ball[1], moving.ball[2]), moving.ball_radius
    if moving.stop - moving.first == 2:
        start, radius = row(points, moving.first, 0), moving.radius + moving.disc
        along = sub(row(points, moving.first + 1, 0), start)
        near = add(
            start, scale(min(1.0, max(0.0, dot(sub(center, start), along) / (dot(along, along) + 1e-30))), along)
        )
    return float(math.sqrt(dot(sub(center, near), sub(center, near))) - radius - fixed.ball_radius)


@inline
def gap(points: Array, moving: Record, pose: Array, fixed: Record) -> tuple[float, Vector, Vector]:
    """Return the distance between two convex shapes, the nearest point on `moving`, and the nearest point on `fixed`.

    `moving` is first transformed by the 4x4 `pose`. `points` is the table that holds both shapes' vertices. The
    distance, in m, is never overestimated, and is zero if the shapes touch or overlap. The points are in the base
    frame.
    """
    (rotation, position), simplex, filled, distance = split(pose), _simplex(), 0, 0.0
    near = add(position, apply(rotation, row(points, moving.first, 0)))
    apart = sub(near, row(points, fixed.first, 0))
    for _ in range(_ROUNDS):
        length, toward = math.sqrt(dot(apart, apart)), unit(scale(-1.0, apart), ZERO)
        support = add(position, apply(rotation, _furthest(points, moving, apply(transpose(rotation), toward))))
        corner = sub(support, _furthest(points, fixed, apart))
        distance = max(distance, -dot(corner, toward))
        if length - distance < _PRECISION or filled > 7:
            break
        set_row(simplex, 3, 0, corner)
        set_row(simplex, 3, 3, support)
        face, weights = _nearest_face(simplex, filled)
        apart, near = _on_face(simplex, face, weights, 0), _on_face(simplex, face, weights, 3)
        free = 0 if not face & 1 else 1 if not face & 2 else 2 if not face & 4 else 3
        set_row(simplex, free, 0, corner)
        set_row(simplex, free, 3, support)
        filled = face | 1 << free
    outward = unit(apart, ZERO)
    on_moving, on_fixed = sub(near, scale(moving.radius, outward)), add(sub(near, apart), scale(fixed.radius, outward))
    return max(0.0, distance - moving.radius - fixed.radius), on_moving, on_fixed
