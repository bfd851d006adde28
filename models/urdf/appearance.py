"""What the arm looks like: boxes and cylinders in the proportions of a PSM Classic. None of it affects the physics.

Parts are given in the base frame at q = 0. Links that sweep past each other lie in different layers of x.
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

Span = tuple[float, float]


@dataclass(frozen=True)
class Part:
    shape: Literal["box", "cylinder"]
    size: tuple[float, ...]
    """A box's edges, or a cylinder's radius and length."""
    center: Vector
    rpy: Vector
    colour: str
    mates: bool = False
    """A pin or a sleeve: by design it runs inside, or around, a part of another link."""


def box(x: Span, y: Span, z: Span, colour: str) -> Part:
    center = (sum(x) / 2, sum(y) / 2, sum(z) / 2)
    return Part("box", tuple(abs(b - a) for a, b in (x, y, z)), center, (0, 0, 0), colour)


def rod(axis: str, span: Span, at: Span, radius: float, colour: str, mates: bool = False) -> Part:
    """A cylinder along `axis`; `at` holds its other two coordinates."""
    middle, (a, b) = sum(span) / 2, at
    center = {"x": (middle, a, b), "y": (a, middle, b), "z": (a, b, middle)}[axis]
    rpy = {"x": (0, math.pi / 2, 0), "y": (math.pi / 2, 0, 0), "z": (0, 0, 0)}[axis]
    return Part("cylinder", (radius, abs(span[1] - span[0])), center, rpy, colour, mates)


def bar(x: Span, start: Span, end: Span, width: float, colour: str) -> list[Part]:
    """A bar with round ends between two pivots, given as (y, z)."""
    dy, dz = end[0] - start[0], end[1] - start[1]
    size = (abs(x[1] - x[0]), math.hypot(dy, dz), width)
    center = (sum(x) / 2, start[0] + dy / 2, start[1] + dz / 2)
    ends = [rod("x", x, pivot, width / 2, colour) for pivot in (start, end)]
    return [Part("box", size, center, (math.atan2(dz, dy), 0, 0), colour), *ends]


def pin(half_length: float, at: Span, radius: float = 0.005) -> Part:
    return rod("x", (-half_length, half_length), at, radius, "dark", mates=True)


def _both_sides(inner: float, outer: float) -> Iterator[Span]:
    yield from ((inner, outer), (-outer, -inner))


def _around(half: float) -> Span:
    return -half, half


def parts(instrument: Instrument) -> dict[str, list[Part]]:
    """The parts of each link, and of the base."""
    return {**_linkage(), **_tool(instrument)}


def _linkage() -> dict[str, list[Part]]:
    pivot = {link.name: (link.anchor[1], link.anchor[2]) for link in LINKS}
    back, front, bottom, top, end = (pivot[f"{name}_link"] for name in ("back", "front", "bottom", "top", "end"))
    front_top, end_top, mast = (front[0] + bottom[0] - back[0], bottom[1]), (end[0], top[1]), bottom[0]
    return {
        "base": [
            box(_around(0.075), (-0.95, -0.83), (-0.08, 0.08), "shell"),
            rod("y", (-0.83, -0.801), (0, 0), 0.06, "frame"),
            rod("z", (-0.30, -0.08), (0, -0.89), 0.045, "frame"),
            rod("z", (-0.32, -0.30), (0, -0.89), 0.11, "dark"),
        ],
        "yaw_link": [
            rod("y", (-0.82, -0.79), (0, 0), 0.025, "dark", mates=True),
            box(_around(0.062), (-0.80, -0.745), (-0.045, 0.045), "shell"),
            *(part for x in _both_sides(0.046, 0.062) for part in bar(x, (-0.76, 0), front, 0.07, "shell")),
            *(rod("x", x, back, 0.027, "frame") for x in _both_sides(0.062, 0.085)),
            pin(0.088, back, 0.008),
            pin(0.065, front, 0.008),
        ],
        "back_link": [
            *(part for x in _both_sides(0.030, 0.043) for part in bar(x, (mast, -0.20), top, 0.04, "frame")),
            *(part for x in _both_sides(0.030, 0.043) for part in bar(x, (mast, 0), back, 0.046, "frame")),
            box(_around(0.030), (mast - 0.015, mast + 0.015), (-0.214, -0.208), "frame"),
            pin(0.046, bottom),
            pin(0.046, top),
        ],
        "counterweight": [box(_around(0.0295), (mast - 0.022, mast + 0.022), (-0.205, -0.15), "brass")],
        "front_link": [
            *(part for x in _both_sides(0.013, 0.025) for part in bar(x, front, front_top, 0.026, "frame")),
            pin(0.028, front_top),
        ],
        "bottom_link": bar(_around(0.011), bottom, end, 0.019, "shell"),
        "top_link": bar(_around(0.011), top, end_top, 0.019, "shell"),
        "end_link": [
            *(box(x, (-0.054, -0.028), (0.128, 0.199), "frame") for x in _both_sides(0.013, 0.021)),
            pin(0.024, end),
            pin(0.024, end_top),
            box(_around(0.021), (-0.028, -0.018), (0.062, 0.535), "shell"),  # the insertion rail
            box(_around(0.009), (-0.018, -0.008), (0.062, 0.080), "frame"),
            rod("z", (0.058, 0.088), (0, 0), 0.011, "steel", mates=True),  # the cannula
            rod("z", (-0.020, 0.058), (0, 0), 0.0053, "steel", mates=True),
            rod("z", _around(0.002), (0, 0), 0.0056, "dark", mates=True),  # its mark at the RCM
        ],
    }


def _tool(instrument: Instrument) -> dict[str, list[Part]]:
    top = HOUSING_HEIGHT
    wrist = top - instrument.shaft_length
    tip = wrist - instrument.wrist_length

    def finger(side: float) -> list[Part]:
        """The hubs lie side by side. The faces meet at zero, and a dVRK's jaw angle goes below that, to squeeze."""
        hub, thick = rod("y", (0.00005 * side, 0.00125 * side), (0, tip), 0.0021, "steel"), 2 * FINGER_RADIUS
        blade = box((0, thick * side), _around(thick), (tip - FINGERTIPS, tip - 0.0018), "steel")
        return [hub, replace(blade, mates=True)]

    return {
        "insertion_link": [
            box(_around(0.026), (-0.0175, -0.011), (top - 0.012, top + 0.098), "frame"),  # the carriage
            box(_around(0.030), (-0.011, 0.016), (top, top + 0.090), "blue"),  # the tool's housing
            box(_around(0.018), (0.016, 0.021), (top + 0.012, top + 0.078), "shell"),
        ],
        "roll_link": [
            rod("z", (wrist + 0.008, top - 0.0002), (0, 0), 0.004, "dark"),
            rod("z", (wrist + 0.0042, wrist + 0.008), (0, 0), 0.004, "steel"),
            *(box(x, _around(0.0018), (wrist - 0.0018, wrist + 0.0042), "steel") for x in _both_sides(0.0024, 0.0035)),
            pin(0.0038, (0, wrist), 0.0006),
        ],
        "wrist_pitch_link": [
            rod("x", _around(0.0021), (0, wrist), 0.0028, "frame"),
            *(box(_around(0.0018), y, (tip - 0.0016, wrist), "frame") for y in _both_sides(0.0014, 0.0024)),
        ],
        "wrist_yaw_link": [rod("y", _around(0.0028), (0, tip), 0.0006, "dark", mates=True)],
        "jaw_pulley": [],
        "finger_1": finger(1.0),
        "finger_2": finger(-1.0),
    }
