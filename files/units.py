"""Units, and the column headings that carry them."""

import math
import re
import unicodedata
from typing import NamedTuple

LENGTHS = {"m": 1.0, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "um": 1e-6, "in": 0.0254}
ANGLES = {"rad": 1.0, "deg": math.pi / 180}
TIMES = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
TORQUES = {"nm": 1.0, "mnm": 1e-3, "nmm": 1e-3}
FORCES = {"n": 1.0}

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


def per_second(units: dict[str, float]) -> dict[str, float]:
    return {f"{name}/s": factor for name, factor in units.items()}


_KNOWN = {*LENGTHS, *ANGLES, *TIMES, *TORQUES, *FORCES, *per_second(LENGTHS), *per_second(ANGLES)}


class Heading(NamedTuple):
    """A column's heading: its name in lower case with underscores, its unit or "", and what the user wrote."""

    name: str
    unit: str
    text: str


def spell_unit(text: str) -> str:
    text = text.strip(" ()[]").lower()
    for pattern, short in _SPELLINGS:
        text = re.sub(pattern, short, text)
    return text


def is_unit(text: str) -> bool:
    return spell_unit(text) in _KNOWN


def parse_heading(text: str) -> Heading:
    """Understands `x (mm)`, `x [mm]`, `x_mm`, `x / mm` and `x in mm`."""
    text = unicodedata.normalize("NFKC", text)
    name, unit = text, ""
    if bracketed := re.fullmatch(r"(.*?)\s*[(\[]([^\d()\[\]]*)[)\]]", text):
        name, unit = bracketed[1], spell_unit(bracketed[2])
    else:
        for gap in re.finditer(r"\s+in\s+|[\s_/]+", text):
            if gap.start() and is_unit(text[gap.end() :]):
                name, unit = text[: gap.start()], spell_unit(text[gap.end() :])
                break
    return Heading(re.sub(r"[\W_]+", "_", name.lower()).strip("_"), unit, text)
