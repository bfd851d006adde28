"""The shape of an ECM Classic with a straight 12 mm endoscope and its camera head."""

from collections.abc import Sequence

from .description import Link
from .parts import CollisionBody, Part, bar, both_sides, box, centred, pin, rod, slanted_box

ECM_COLLISION = (
    CollisionBody("base", "base", [box(centred(0.079), (-0.696, -0.539), (-0.102, 0.059))]),
    CollisionBody(
        "yaw link",
        "yaw_link",
        [
            box(centred(0.061), (-0.539, -0.480), (-0.071, 0.064)),
            box(centred(0.072), (-0.480, -0.440), (-0.100, 0.029)),
            box(centred(0.089), (-0.440, -0.320), (-0.102, 0.003)),
            rod("x", centred(0.089), (-0.3404, 0), 0.070),
            box(centred(0.089), (-0.320, -0.298), (-0.078, -0.040)),
        ],
    ),
    CollisionBody(
        "front link",
        "front_link",
        [
            box(centred(0.052), (-0.404, -0.250), (-0.031, 0.108)),
            slanted_box(centred(0.036), (-0.337, 0.085), (-0.461, 0.258), 0.081),
            box(centred(0.036), (-0.504, -0.417), (0.239, 0.336)),
        ],
    ),
    CollisionBody("back link", "back_link", [slanted_box((-0.008, 0.025), (-0.358, -0.015), (-0.471, 0.292), 0.054)]),
    CollisionBody("bottom link", "bottom_link", [box(centred(0.026), (-0.499, -0.089), (0.267, 0.343))]),
    CollisionBody("top link", "top_link", [box(centred(0.008), (-0.458, -0.099), (0.314, 0.334))]),
    CollisionBody("insertion rail", "end_link", [box((-0.028, 0.026), (-0.117, -0.060), (0.071, 0.571))]),
    CollisionBody(
        "cannula",
        "end_link",
        [box(centred(0.015), (-0.060, 0.014), (0.050, 0.106)), rod("z", (-0.007, 0.050), (0, 0), 0.0088)],
    ),
    CollisionBody("carriage", "insertion_link", [box((-0.030, 0.027), (-0.062, -0.027), (0.372, 0.492))]),
    CollisionBody("endoscope", "endoscope", [rod("z", (-0.001, 0.360), (0, 0), 0.0078)]),
    CollisionBody(
        "camera head",
        "endoscope",
        [rod("z", (0.360, 0.528), (0, 0), 0.039), rod("z", (0.528, 0.603), (0, 0), 0.050)],
    ),
)
"""The collision shapes of an ECM Classic. They enclose the meshes of jhu-dvrk/dvrk_model 2.4.0."""


def ecm_shape(links: Sequence[Link]) -> dict[str, list[Part]]:
    """Return the boxes and cylinders that draw the base and each link of an ECM, by link name."""
    pivot = {link.name: (link.anchor[1], link.anchor[2]) for link in links}
    front, back, bottom, top, end = (pivot[f"{name}_link"] for name in ("front", "back", "bottom", "top", "end"))
    back_top = (back[0] + bottom[0] - front[0], back[1] + bottom[1])
    end_top = (top[0] + end[0] - bottom[0], top[1])
    return {
        "base": [box(centred(0.075), (-0.69, -0.542), (-0.10, 0.055), "shell")],
        "yaw_link": [
            rod("y", (-0.54, -0.51), (0, 0), 0.058, "frame"),
            box(centred(0.07), (-0.51, -0.49), (-0.05, 0.04), "shell"),
            *(part for x in both_sides(0.054, 0.07) for part in bar(x, (-0.47, 0), front, 0.08, "shell")),
            *(rod("x", x, front, 0.06, "frame") for x in both_sides(0.07, 0.086)),
        ],
        "front_link": [
            *(part for x in both_sides(0.026, 0.035) for part in bar(x, front, bottom, 0.05, "frame")),
            *(part for x in both_sides(0.026, 0.035) for part in bar(x, bottom, top, 0.022, "frame")),
            pin(0.054, front, 0.02),
        ],
        "back_link": bar((0.006, 0.016), back, back_top, 0.016, "steel"),
        "bottom_link": [
            *(part for x in both_sides(0.017, 0.025) for part in bar(x, bottom, end, 0.03, "shell")),
            *bar((0.017, 0.025), back_top, bottom, 0.02, "shell"),
        ],
        "top_link": bar(centred(0.006), top, end_top, 0.016, "shell"),
        "end_link": [
            box(centred(0.016), (-0.115, -0.09), (0.27, 0.34), "frame"),
            box(centred(0.024), (-0.09, -0.063), (0.074, 0.565), "slate"),  # the insertion rail
            box(centred(0.012), (-0.063, 0.012), (0.074, 0.098), "frame"),
            rod("z", (-0.006, 0.074), (0, 0), 0.007, "steel", mates=True),  # the cannula
        ],
        "insertion_link": [
            box(centred(0.025), (-0.061, -0.05), (0.373, 0.49), "frame"),
            box(centred(0.025), (-0.05, -0.03), (0.373, 0.393), "frame"),
        ],
        "endoscope": [
            rod("z", (-0.0002, 0.365), (0, 0), 0.006, "steel"),
            rod("z", (0.365, 0.405), (0, 0), 0.034, "dark"),
            rod("z", (0.405, 0.53), (0, 0), 0.022, "steel"),
            box(centred(0.038), centred(0.026), (0.53, 0.6), "dark"),  # the camera head
        ],
    }
