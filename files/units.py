"""Physical units, and the column headings that state them."""

import math
import re
import unicodedata
from typing import NamedTuple

LENGTHS = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "in": 0.0254}
"""The size of each unit of length, in metres."""
ANGLES = {"rad": 1.0, "deg": math.pi / 180}
"""The size of each unit of angle, in radians."""
TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
"""The size of each unit of time, in seconds."""
TORQUES = {"nm": 1.0, "mnm": 1e-3, "nmm": 1e-3}
"""The size of each unit of torque, in N m. The keys are in lower case, so `nm` is the newton metre."""
FORCES = {"n": 1.0}
"""The size of each unit of force, in newtons."""

_SPELLINGS = (
    (r"\u00b5|\u03bc|micro", "u"),
    (r"milli", "m"),
    (r"centi", "c"),
    (r"nano", "n"),
    (r"met(re|er)s?", "m"),
    (r"inch(es)?", "in"),
    (r"degrees?|\u00b0|\u00ba", "deg"),
    (r"radians?", "rad"),
    (r"seconds?|secs?", "s"),
    (r"[ .*\u00b7-]", ""),
)
"""The (pattern, replacement) pairs that `normalise_unit` applies in order, to shorten a unit's name."""


def per_second(units: dict[str, float]) -> dict[str, float]:
    """Return a dict of units of speed, made from the dict `units` of units of length or angle.

    Both dicts map a unit's name to its size in SI units. For example, {"mm": 0.001} gives {"mm/s": 0.001}.
    """
    return {f"{name}/s": factor for name, factor in units.items()}


_KNOWN_UNITS = {*LENGTHS, *ANGLES, *TIMES, *TORQUES, *FORCES, *per_second(LENGTHS), *per_second(ANGLES)}


class Heading(NamedTuple):
    """A column's heading, split into a name and a unit."""

    name: str
    """The column's name without its unit, in lower case and with underscores between its words."""
    unit: str
    """The column's unit as `normalise_unit` spells it, or "" if the heading has none."""
    text: str
    """The heading as the user wrote it."""


def normalise_unit(text: str) -> str:
    """Return the standard short spelling of a unit, such as `mm` for "(Millimetres)"."""
    text = text.strip(" ()[]").lower()
    for pattern, short in _SPELLINGS:
        text = re.sub(pattern, short, text)
    return text


def is_unit(text: str) -> bool:
    """Return whether `text` is a known unit, in any spelling."""
    return normalise_unit(text) in _KNOWN_UNITS


def parse_heading(text: str) -> Heading:
    """Split a column's heading into its name and its unit.

    The forms `x (mm)`, `x [mm]`, `x_mm`, `x / mm` and `x in mm` are understood.
    """
    text = unicodedata.normalize("NFKC", text)
    name, unit = text, ""
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[]([^\d()\[\]]*)[)\]]", text):
        name, unit = bracketed[1], normalise_unit(bracketed[2])
    else:
        for separator in re.finditer(r"\s+in\s+|[\s_/]+", text):
            if separator.start() and is_unit(text[separator.end() :]):
                name, unit = text[: separator.start()], normalise_unit(text[separator.end() :])
                break
    return Heading(re.sub(r"[\W_]+", "_", name.lower()).strip("_"), unit, text)
