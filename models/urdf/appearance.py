"""The arm's visual shapes: boxes and cylinders in the proportions of a PSM Classic. They do not affect the physics.

Parts are given in the base frame at q = 0, in m. Links that sweep past each other lie in different layers of x.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

from ..dvrk.instrument import Instrument
from ..geometry import FINGER_RADIUS, FINGERTIPS, HOUSING_HEIGHT, LINKS, Vector

COLOURS = {
    "shell": (0.86, 0.87, 0.88),
    "frame": (0.42, 0.46, 0.52),
    "steel": (0.70, 0.72, 0.76),
    "dark": (0.13, 0.14, 0.16),
    "blue": (0.13, 0.36, 0.66),
    "brass": (0.76, 0.60, 0.28),
}
"""The red, green and blue of each material, from 0 to 1, by the material's name."""

Span = tuple[float, float]
"""Two coordinates in m: the ends of an interval along one axis, or a point in a plane."""


@dataclass(frozen=True)
class Part:
    """A box or a cylinder that is drawn as a part of a link, placed in the base frame at q = 0."""

    shape: Literal["box", "cylinder"]
    """The kind of shape that is drawn: "box" or "cylinder". A cylinder's axis is the z axis of its own frame."""
    size: tuple[float, ...]
    """A box's three edge lengths, or a cylinder's radius and length, in m."""
    center: Vector
    """The position of the part's centre in the base frame at q = 0, in m."""
    rpy: Vector
    """The part's rotation in rad, about the base's fixed x axis, then its fixed y, then its fixed z."""
    colour: str
    """The name of the colour in which this shape is drawn, such as "steel". It is a key of `COLOURS`."""
    mates: bool = False
    """Whether this drawn shape is meant to overlap a shape of another link, as a pivot's pin or a sleeve does."""


def box(x: Span, y: Span, z: Span, colour: str) -> Part:
    """Return a box that is aligned with the base axes, and fills the intervals `x`, `y` and `z`."""
    center = (sum(x) / 2, sum(y) / 2, sum(z) / 2)
    return Part("box", tuple(abs(b - a) for a, b in (x, y, z)), center, (0, 0, 0), colour)


def rod(axis: str, span: Span, at: Span, radius: float, colour: str, mates: bool = False) -> Part:
    """Return a cylinder that fills the interval `span` along the `axis` "x", "y" or "z".

    `at` holds the other two coordinates of its centre line, in alphabetical order.
    """
    middle = sum(span) / 2
    a, b = at
    center = {"x": (middle, a, b), "y": (a, middle, b), "z": (a, b, middle)}[axis]
    rpy = {"x": (0, math.pi / 2, 0), "y": (math.pi / 2, 0, 0), "z": (0, 0, 0)}[axis]
    return Part("cylinder", (radius, abs(span[1] - span[0])), center, rpy, colour, mates)


def bar(x: Span, start: Span, end: Span, width: float, colour: str) -> list[Part]:
    """Return a box and two cylinders that together draw a flat bar with round ends, parallel to the y-z plane.

    `start` and `end` are the centres of its ends, as (y, z). `x` is the interval that its thickness fills, and `width`
    is its width in the y-z plane. Lengths are in m.
    """
    dy, dz = end[0] - start[0], end[1] - start[1]
    size = (abs(x[1] - x[0]), math.hypot(dy, dz), width)
    center = (sum(x) / 2, start[0] + dy / 2, start[1] + dz / 2)
    ends = [rod("x", x, pivot, width / 2, colour) for pivot in (start, end)]
    return [Part("box", size, center, (math.atan2(dz, dy), 0, 0), colour), *ends]


def pin(half_length: float, at: Span, radius: float = 0.005) -> Part:
    """Return a pivot's pin, which lies along x, is centred on x = 0, and passes through the point `at` = (y, z)."""
    return rod("x", (-half_length, half_length), at, radius, "dark", mates=True)


def _both_sides(inner: float, outer: float) -> Iterator[Span]:
    """Yield the interval from `inner` to `outer`, and its mirror image about zero."""
    yield from ((inner, outer), (-outer, -inner))


def _centred(half: float) -> Span:
    """Return the interval from `-half` to `half`."""
    return -half, half


def parts(instrument: Instrument) -> dict[str, list[Part]]:
    """Return the boxes and cylinders with which an arm that carries `instrument` is drawn, in a list for each link.

    The dictionary's keys are the links' names, and "base".
    """
    return {**_linkage(), **_tool(instrument)}


def _linkage() -> dict[str, list[Part]]:
    """Return the boxes and cylinders that draw the arm's base, yaw link and parallelogram, by link name."""
    pivot = {link.name: (link.anchor[1], link.anchor[2]) for link in LINKS}
    back, front, bottom, top, end = (pivot[f"{name}_link"] for name in ("back", "front", "bottom", "top", "end"))
    front_top = (front[0] + bottom[0] - back[0], bottom[1])
    end_top = (end[0], top[1])
    mast = bottom[0]
    return {
        "base": [
            box(_centred(0.075), (-0.95, -0.83), (-0.08, 0.08), "shell"),
            rod("y", (-0.83, -0.801), (0, 0), 0.06, "frame"),
            rod("z", (-0.30, -0.08), (0, -0.89), 0.045, "frame"),
            rod("z", (-0.32, -0.30), (0, -0.89), 0.11, "dark"),
        ],
        "yaw_link": [
            rod("y", (-0.82, -0.79), (0, 0), 0.025, "dark", mates=True),
            box(_centred(0.062), (-0.80, -0.745), (-0.045, 0.045), "shell"),
            *(part for x in _both_sides(0.046, 0.062) for part in bar(x, (-0.76, 0), front, 0.07, "shell")),
            *(rod("x", x, back, 0.027, "frame") for x in _both_sides(0.062, 0.085)),
            pin(0.088, back, 0.008),
            pin(0.065, front, 0.008),
        ],
        "back_link": [
            *(part for x in _both_sides(0.030, 0.043) for part in bar(x, (mast, -0.20), top, 0.04, "frame")),
            *(part for x in _both_sides(0.030, 0.043) for part in bar(x, (mast, 0), back, 0.046, "frame")),
            box(_centred(0.030), (mast - 0.015, mast + 0.015), (-0.214, -0.208), "frame"),
            pin(0.046, bottom),
            pin(0.046, top),
        ],
        "counterweight": [box(_centred(0.0295), (mast - 0.022, mast + 0.022), (-0.205, -0.15), "brass")],
        "front_link": [
            *(part for x in _both_sides(0.013, 0.025) for part in bar(x, front, front_top, 0.026, "frame")),
            pin(0.028, front_top),
        ],
        "bottom_link": bar(_centred(0.011), bottom, end, 0.019, "shell"),
        "top_link": bar(_centred(0.011), top, end_top, 0.019, "shell"),
        "end_link": [
            *(box(x, (-0.054, -0.028), (0.128, 0.199), "frame") for x in _both_sides(0.013, 0.021)),
            pin(0.024, end),
            pin(0.024, end_top),
            box(_centred(0.021), (-0.028, -0.018), (0.062, 0.535), "shell"),  # the insertion rail
            box(_centred(0.009), (-0.018, -0.008), (0.062, 0.080), "frame"),
            rod("z", (0.058, 0.088), (0, 0), 0.011, "steel", mates=True),  # the cannula
            rod("z", (-0.020, 0.058), (0, 0), 0.0053, "steel", mates=True),
            rod("z", _centred(0.002), (0, 0), 0.0056, "dark", mates=True),  # its mark at the RCM
        ],
    }


def _tool(instrument: Instrument) -> dict[str, list[Part]]:
    """Return the boxes and cylinders that draw the `instrument` and the carriage that inserts it, by link name."""
    top = HOUSING_HEIGHT
    wrist = top - instrument.shaft_length
    tip = wrist - instrument.wrist_length

    def finger(side: float) -> list[Part]:
        """Return the hub and the blade of the finger on one `side`, 1 or -1.

        The two hubs lie side by side. The blades meet at a jaw angle of zero, and may overlap, because the dVRK's jaw
        angle goes below zero to squeeze.
        """
        hub = rod("y", (0.00005 * side, 0.00125 * side), (0, tip), 0.0021, "steel")
        thickness = 2 * FINGER_RADIUS
        blade = box((0, thickness * side), _centred(thickness), (tip - FINGERTIPS, tip - 0.0018), "steel")
        return [hub, replace(blade, mates=True)]

    return {
        "insertion_link": [
            box(_centred(0.026), (-0.0175, -0.011), (top - 0.012, top + 0.098), "frame"),  # the carriage
            box(_centred(0.030), (-0.011, 0.016), (top, top + 0.090), "blue"),  # the tool's housing
            box(_centred(0.018), (0.016, 0.021), (top + 0.012, top + 0.078), "shell"),
        ],
        "roll_link": [
            rod("z", (wrist + 0.008, top - 0.0002), (0, 0), 0.004, "dark"),
            rod("z", (wrist + 0.0042, wrist + 0.008), (0, 0), 0.004, "steel"),
            *(box(x, _centred(0.0018), (wrist - 0.0018, wrist + 0.0042), "steel") for x in _both_sides(0.0024, 0.0035)),
            pin(0.0038, (0, wrist), 0.0006),
        ],
        "wrist_pitch_link": [
            rod("x", _centred(0.0021), (0, wrist), 0.0028, "frame"),
            *(box(_centred(0.0018), y, (tip - 0.0016, wrist), "frame") for y in _both_sides(0.0014, 0.0024)),
        ],
        "wrist_yaw_link": [rod("y", _centred(0.0028), (0, tip), 0.0006, "dark", mates=True)],
        "jaw_pulley": [],
        "finger_1": finger(1.0),
        "finger_2": finger(-1.0),
    }
