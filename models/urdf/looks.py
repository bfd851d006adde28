"""What is drawn of each link of an arm: psmlab's own boxes and cylinders, or the user's CAD meshes."""

import math
from pathlib import Path
from typing import NamedTuple

from ...common.arrays import Array
from ..dvrk.instrument import Instrument
from ..geometry import DRIVER, ROLL, anchors
from ..mechanisms import ECM, Mechanism
from ..mechanisms.parts import Part
from ..mechanisms.psm_shape import CANNULA
from ..parameters import ArmParameters
from .appearance import arm_parts
from .cad_meshes import cad_meshes


class Mesh(NamedTuple):
    """A CAD mesh that is drawn as a part of a link."""

    triangles: Array
    """The (n, 3, 3) corners of its triangles, in m in the base frame at q = 0."""
    colour: str
    """The key of its colour in `COLOURS`."""


Looks = dict[str, list[Part | Mesh]]
"""The parts that draw an arm, in a list for "base" and for each link, by name."""


def arm_looks(parameters: ArmParameters, meshes: Path | None = None) -> Looks:
    """Return what draws a PSM or an MTM. `meshes` is a copy of jhu-dvrk/dvrk_model, or None for our own shapes.

    That model has only one tool and no cannula. So the cannula is always ours, and so is a tool of other lengths.
    """
    own = arm_parts(parameters)
    mechanism, instrument = parameters.mechanism, parameters.instrument
    if meshes is None or instrument is None:
        return _looks(own, mechanism, mechanism.anchors, meshes)
    standard = Instrument()
    looks = _looks(own, mechanism, anchors(standard.shaft_length, standard.wrist_length), meshes)
    looks["end_link"] += CANNULA
    if (instrument.shaft_length, instrument.wrist_length) != (standard.shaft_length, standard.wrist_length):
        tool_links = [name for name, driver in zip(mechanism.link_names, DRIVER, strict=True) if driver >= ROLL]
        looks |= {name: [*own[name]] for name in tool_links}
    return looks


def ecm_looks(meshes: Path | None = None) -> Looks:
    """Return what draws an ECM. `meshes` is a copy of jhu-dvrk/dvrk_model, or None for our own shapes."""
    return _looks(ECM.shape, ECM, ECM.anchors, meshes)


def _looks(own: dict[str, list[Part]], mechanism: Mechanism, origins: Array, meshes: Path | None) -> Looks:
    """Return our `own` parts, or else the CAD `meshes` in the colour of the largest own part of each link."""
    if meshes is None:
        return {link: [*parts] for link, parts in own.items()}
    looks: Looks = {link: [] for link in own}
    for link, triangles in cad_meshes(Path(meshes), mechanism, tuple(map(tuple, origins))).items():
        largest = max(own[link], key=lambda part: math.hypot(*part.size), default=None)
        looks[link].append(Mesh(triangles, largest.colour if largest else "steel"))
    return looks
