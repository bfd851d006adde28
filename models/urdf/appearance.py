"""The visual and the collision shapes of one arm: those of its mechanism, and those of a PSM's tool.

Parts are given in the base frame at q = 0, in m.
"""

from dataclasses import replace

from ..dvrk.instrument import Instrument
from ..geometry import FINGER_RADIUS, FINGERTIPS, HOUSING_HEIGHT
from ..mechanisms import PSM
from ..mechanisms.parts import COLOURS as COLOURS
from ..mechanisms.parts import Part as Part
from ..mechanisms.parts import bar as bar
from ..mechanisms.parts import both_sides, centred
from ..mechanisms.parts import box as box
from ..mechanisms.parts import pin as pin
from ..mechanisms.parts import rod as rod
from ..parameters import ArmParameters


def arm_parts(parameters: ArmParameters) -> dict[str, list[Part]]:
    """Return the boxes and cylinders with which an arm is drawn, in a list for "base" and for each link, by name."""
    if parameters.instrument:
        return parts(parameters.instrument)
    mechanism = parameters.mechanism
    return {name: mechanism.shape.get(name, []) for name in ("base", *mechanism.link_names)}


def collision_parts(parameters: ArmParameters, with_tool: bool = True) -> dict[str, list[Part]]:
    """Return the boxes and cylinders that enclose an arm, in a list for "base" and for each link, by name.

    A PSM's shaft, wrist and fingers collide as they are drawn. They are left out unless `with_tool` is true.
    """
    mechanism = parameters.mechanism
    by_link: dict[str, list[Part]] = {name: [] for name in ("base", *mechanism.link_names)}
    for body in mechanism.collision:
        by_link[body.link] += body.parts
    if with_tool and parameters.instrument:
        by_link |= {link: drawn for link, drawn in _tool(parameters.instrument).items() if link != "insertion_link"}
    return by_link


def parts(instrument: Instrument) -> dict[str, list[Part]]:
    """Return the boxes and cylinders with which a PSM that carries `instrument` is drawn, in a list for each link.

    The dictionary's keys are the links' names, and "base".
    """
    return {**PSM.shape, **_tool(instrument)}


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
        blade = box((0, thickness * side), centred(thickness), (tip - FINGERTIPS, tip - 0.0018), "steel")
        return [hub, replace(blade, mates=True)]

    return {
        "insertion_link": [
            box(centred(0.026), (-0.0175, -0.011), (top - 0.042, top + 0.056), "frame"),  # the carriage
            box(centred(0.030), (-0.011, 0.012), (top - 0.036, top + 0.054), "blue"),  # the tool's housing
            box(centred(0.018), (0.012, 0.016), (top - 0.026, top + 0.042), "shell"),
        ],
        "roll_link": [
            rod("z", (wrist + 0.008, top - 0.0362), (0, 0), 0.004, "dark"),
            rod("z", (wrist + 0.0042, wrist + 0.008), (0, 0), 0.004, "steel"),
            *(box(x, centred(0.0018), (wrist - 0.0018, wrist + 0.0042), "steel") for x in both_sides(0.0024, 0.0035)),
            pin(0.0038, (0, wrist), 0.0006),
        ],
        "wrist_pitch_link": [
            rod("x", centred(0.0021), (0, wrist), 0.0028, "frame"),
            *(box(centred(0.0018), y, (tip - 0.0016, wrist), "frame") for y in both_sides(0.0014, 0.0024)),
        ],
        "wrist_yaw_link": [rod("y", centred(0.0028), (0, tip), 0.0006, "dark", mates=True)],
        "jaw_pulley": [],
        "finger_1": finger(1.0),
        "finger_2": finger(-1.0),
    }
