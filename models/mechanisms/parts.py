"""The boxes and cylinders with which a mechanism is drawn and checked for collisions. They do not affect the physics.

A mechanism's `shape` has a list of these parts for each link, and the URDF, the MJCF and every view draw it. Its
`collision` has larger and fewer parts, which enclose the real links. Parts are given in the base frame at q = 0, in m.
To give a new mechanism a shape, write a file like `mtm_shape.py`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

COLOURS = {
    "shell": (0.86, 0.87, 0.88),
    "frame": (0.42, 0.46, 0.52),
    "steel": (0.70, 0.72, 0.76),
    "dark": (0.13, 0.14, 0.16),
    "slate": (0.27, 0.34, 0.44),
    "blue": (0.13, 0.36, 0.66),
    "brass": (0.76, 0.60, 0.28),
}
"""The red, green and blue of each material, from 0 to 1, by the material's name."""

Vector = tuple[float, float, float]
Span = tuple[float, float]
"""Two coordinates in m: the ends of an interval along one axis, or a point in a plane."""


@dataclass(frozen=True)
class Part:
    """A box or a cylinder that is a part of a link's shape, placed in the base frame at q = 0."""

    shape: Literal["box", "cylinder"]
    """The kind of shape: "box" or "cylinder". A cylinder's axis is the z axis of its own frame."""
    size: tuple[float, ...]
    """A box's three edge lengths, or a cylinder's radius and length, in m."""
    center: Vector
    """The position of the part's centre in the base frame at q = 0, in m."""
    rpy: Vector
    """The part's rotation in rad, about the base's fixed x axis, then its fixed y, then its fixed z."""
    colour: str = ""
    """The key in `COLOURS` of the colour in which the part is drawn, such as "steel"; or "" if it is not drawn."""
    mates: bool = False
    """Whether this drawn shape is meant to overlap a shape of another link, as a pivot's pin or a sleeve does."""


class CollisionBody(NamedTuple):
    """One named body of an arm, such as its insertion rail, as the boxes and cylinders that enclose it."""

    name: str
    """The body's name in messages and tables, such as "insertion rail"."""
    link: str
    """The name of the link that carries the body, or "base"."""
    parts: list[Part]
    """The boxes and cylinders whose union encloses the body."""


def box(x: Span, y: Span, z: Span, colour: str = "") -> Part:
    """Return a box that is aligned with the base axes, and fills the intervals `x`, `y` and `z`."""
    center = (sum(x) / 2, sum(y) / 2, sum(z) / 2)
    return Part("box", tuple(abs(b - a) for a, b in (x, y, z)), center, (0, 0, 0), colour)


def rod(axis: str, span: Span, at: Span, radius: float, colour: str = "", mates: bool = False) -> Part:
    """Return a cylinder that fills the interval `span` along the `axis` "x", "y" or "z".

    `at` holds the other two coordinates of its centre line, in alphabetical order.
    """
    middle = sum(span) / 2
    a, b = at
    center = {"x": (middle, a, b), "y": (a, middle, b), "z": (a, b, middle)}[axis]
    rpy = {"x": (0, math.pi / 2, 0), "y": (math.pi / 2, 0, 0), "z": (0, 0, 0)}[axis]
    return Part("cylinder", (radius, abs(span[1] - span[0])), center, rpy, colour, mates)


def bar(x: Span, start: Span, end: Span, width: float, colour: str) -> list[Part]:
    """Return `bar_across` the x axis, for a bar whose thickness fills the interval `x` and whose ends are at (y, z)."""
    return bar_across("x", x, start, end, width, colour)


def slanted_box(x: Span, start: Span, end: Span, width: float) -> Part:
    """Return a box that fills the interval `x`, and is `width` wide about the line from `start` to `end` in (y, z)."""
    return bar(x, start, end, width, "")[0]


def bar_across(axis: str, thickness: Span, start: Span, end: Span, width: float, colour: str) -> list[Part]:
    """Return a box and two cylinders that together draw a flat bar with round ends, at right angles to the `axis`.

    `thickness` is the interval that the bar fills along that axis. `start` and `end` are the centres of its ends, as
    their other two coordinates in alphabetical order, and `width` is its width in their plane. Lengths are in m.
    """
    da, db = end[0] - start[0], end[1] - start[1]
    index = "xyz".index(axis)
    size = [math.hypot(da, db), width]
    size.insert(index, abs(thickness[1] - thickness[0]))
    center = [start[0] + da / 2, start[1] + db / 2]
    center.insert(index, sum(thickness) / 2)
    angle = math.atan2(db, da)
    rpy = {"x": (angle, 0, 0), "y": (0, -angle, 0), "z": (0, 0, angle)}[axis]
    x, y, z = center
    ends = [rod(axis, thickness, pivot, width / 2, colour) for pivot in (start, end)]
    return [Part("box", tuple(size), (x, y, z), rpy, colour), *ends]


def mirrored(part: Part) -> Part:
    """Return the mirror image of `part` in the plane x = 0."""
    (x, y, z), (roll, pitch, yaw) = part.center, part.rpy
    return replace(part, center=(-x, y, z), rpy=(roll, -pitch, -yaw))


def pin(half_length: float, at: Span, radius: float = 0.005) -> Part:
    """Return a pivot's pin, which lies along x, is centred on x = 0, and passes through the point `at` = (y, z)."""
    return rod("x", (-half_length, half_length), at, radius, "dark", mates=True)


def both_sides(inner: float, outer: float) -> Iterator[Span]:
    """Yield the interval from `inner` to `outer`, and its mirror image about zero."""
    yield from ((inner, outer), (-outer, -inner))


def centred(half: float) -> Span:
    """Return the interval from `-half` to `half`."""
    return -half, half
