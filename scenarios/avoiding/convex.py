"""The distance between two convex pieces, by the algorithm of Gilbert, Johnson and Keerthi (1988).

A piece is the hull of some points, rounded by a `radius`. With two points and a `disc` it is a cylinder. PyBullet and
MuJoCo can tell the same, but only to Python, one pair at a time; and a search asks for millions.
"""

import math

from ...common.arrays import Array
from ...common.jit import Record, inline, layout, scratch
from ...models.geometry import Vector
from ...models.maths.algebra import ZERO, add, apply, cross, dot, row, scale, set_row, split, sub, transpose, unit

PIECE = layout(
    first=int, stop=int, link=int, body=int, ball=3, ball_radius=(), radius=(), disc=(), middle=(), reach=(), levers=7
)
"""Its rows in a table of points; the link and the body that it belongs to; and a ball that holds it. The last three
fields bound its speed: see `sweeping`."""
_PRECISION, _ROUNDS = 1e-7, 60
_simplex = scratch(4, 6)  # a corner of the pieces' difference, and the point of the moving piece that made it


@inline
def _furthest(points: Array, piece: Record, along: Vector) -> Vector:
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
    """Of the edges that are not zero, which sum to the point nearest to `goal`. Negative where they are dependent."""
    aa, bb, cc = dot(a, a) or 1.0, dot(b, b) or 1.0, dot(c, c) or 1.0
    x, y, z = (aa, dot(a, b), dot(a, c)), (dot(a, b), bb, dot(b, c)), (dot(a, c), dot(b, c), cc)
    volume, along = dot(x, cross(y, z)), (dot(a, goal), dot(b, goal), dot(c, goal))
    if volume <= 1e-14 * aa * bb * cc:
        return -1.0, -1.0, -1.0
    return scale(1 / volume, (dot(along, cross(y, z)), dot(along, cross(z, x)), dot(along, cross(x, y))))


@inline
def _edge(simplex: Array, face: int, k: int, start: int) -> Vector:
    return sub(row(simplex, k, start), row(simplex, 3, start)) if face >> k & 1 else ZERO


@inline
def _on_face(simplex: Array, face: int, weights: Vector, start: int) -> Vector:
    edges = _edge(simplex, face, 0, start), _edge(simplex, face, 1, start), _edge(simplex, face, 2, start)
    return add(row(simplex, 3, start), apply(edges, weights))


@inline
def _nearest_face(simplex: Array, filled: int) -> tuple[int, Vector]:
    """Of those with the newest corner, in row 3: the one nearest to the origin, as a bit for each other row."""
    best, least, goal = (0, ZERO), 1e100, scale(-1.0, row(simplex, 3, 0))
    for face in range(8):
        if not face & ~filled:
            w = _weights(_edge(simplex, face, 0, 0), _edge(simplex, face, 1, 0), _edge(simplex, face, 2, 0), goal)
            point = _on_face(simplex, face, w, 0)
            if min(w[0], w[1], w[2], 1 - w[0] - w[1] - w[2]) >= 0 and dot(point, point) < least:
                best, least = (face, w), dot(point, point)
    return best


@inline
def rough_gap(points: Array, moving: Record, pose: Array, fixed: Record) -> float:
    """Quick, and never above `gap`: from the fixed one's ball, to a capsule's core or else to the other's ball."""
    turned, position = split(pose)
    center = apply(transpose(turned), sub((fixed.ball[0], fixed.ball[1], fixed.ball[2]), position))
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
    """Their distance, which is never too high, and zero if they meet; and the nearest point of each."""
    (turned, position), simplex, filled, distance = split(pose), _simplex(), 0, 0.0
    near = add(position, apply(turned, row(points, moving.first, 0)))
    apart = sub(near, row(points, fixed.first, 0))
    for _ in range(_ROUNDS):
        length, toward = math.sqrt(dot(apart, apart)), unit(scale(-1.0, apart), ZERO)
        ours = add(position, apply(turned, _furthest(points, moving, apply(transpose(turned), toward))))
        corner = sub(ours, _furthest(points, fixed, apart))
        distance = max(distance, -dot(corner, toward))
        if length - distance < _PRECISION or filled > 7:
            break
        set_row(simplex, 3, 0, corner)
        set_row(simplex, 3, 3, ours)
        face, weights = _nearest_face(simplex, filled)
        apart, near = _on_face(simplex, face, weights, 0), _on_face(simplex, face, weights, 3)
        free = 0 if not face & 1 else 1 if not face & 2 else 2 if not face & 4 else 3
        set_row(simplex, free, 0, corner)
        set_row(simplex, free, 3, ours)
        filled = face | 1 << free
    outward = unit(apart, ZERO)
    on_moving, on_fixed = sub(near, scale(moving.radius, outward)), add(sub(near, apart), scale(fixed.radius, outward))
    return max(0.0, distance - moving.radius - fixed.radius), on_moving, on_fixed
