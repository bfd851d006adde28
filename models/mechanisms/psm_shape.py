"""The shape of a PSM Classic without its tool, whose lengths vary. `urdf/appearance.py` adds the tool.

In the drawn shape, links that sweep past each other lie in different layers of x.
"""

from collections.abc import Sequence

from .description import Link
from .parts import CollisionBody, Part, bar, both_sides, box, centred, pin, rod, slanted_box

CANNULA = [
    rod("z", (0.058, 0.088), (0, 0), 0.011, "steel", mates=True),
    rod("z", (-0.020, 0.058), (0, 0), 0.0053, "steel", mates=True),
    rod("z", centred(0.002), (0, 0), 0.0056, "dark", mates=True),  # the mark at the RCM
]
"""The drawn parts of the cannula, which the end link holds. Its sizes are assumed."""
PSM_COLLISION = (
    CollisionBody(
        "base",
        "base",
        [
            box(centred(0.087), (-0.774, -0.678), (-0.156, 0.074)),
            box(centred(0.087), (-0.678, -0.610), (-0.156, -0.073)),
            box(centred(0.040), (-0.610, -0.420), (-0.156, -0.140)),
            slanted_box(centred(0.040), (-0.427, -0.151), (-0.369, -0.062), 0.016),
            box(centred(0.040), (-0.379, -0.368), (-0.084, 0.015)),
        ],
    ),
    CollisionBody(
        "yaw link",
        "yaw_link",
        [
            box(centred(0.087), (-0.680, -0.373), (-0.075, 0.013)),
            box(centred(0.087), (-0.641, -0.412), (-0.110, -0.075)),
            box(centred(0.073), (-0.600, -0.453), (-0.131, -0.110)),
        ],
    ),
    CollisionBody("back link", "back_link", [slanted_box(centred(0.043), (-0.513, -0.012), (-0.568, 0.199), 0.033)]),
    CollisionBody("front link", "front_link", [slanted_box(centred(0.043), (-0.424, -0.016), (-0.475, 0.167), 0.034)]),
    CollisionBody("counterweight", "counterweight", [box(centred(0.030), (-0.579, -0.533), (-0.16, -0.12))]),
    CollisionBody(
        "bottom link",
        "bottom_link",
        [
            box(centred(0.021), (-0.575, -0.240), (0.138, 0.169)),
            box(centred(0.021), (-0.519, -0.293), (0.169, 0.203)),
            box((-0.047, 0.050), (-0.305, -0.030), (0.138, 0.169)),
        ],
    ),
    CollisionBody(
        "top link",
        "top_link",
        [box(centred(0.013), (-0.575, -0.230), (0.175, 0.198)), box((-0.043, 0.049), (-0.230, -0.030), (0.175, 0.198))],
    ),
    CollisionBody(
        "insertion rail",
        "end_link",
        [
            box((-0.036, 0.043), (-0.067, -0.026), (0.165, 0.582)),
            box((-0.039, 0.045), (-0.067, -0.014), (0.077, 0.165)),
        ],
    ),
    CollisionBody(
        "cannula", "end_link", [rod("z", (0.058, 0.088), (0, 0), 0.014), rod("z", (-0.020, 0.058), (0, 0), 0.0056)]
    ),
    CollisionBody("tool housing", "insertion_link", [box(centred(0.035), (-0.028, 0.016), (0.389, 0.489))]),
)
"""The collision shapes of a PSM Classic, down to its tool's housing.

They enclose the meshes of jhu-dvrk/dvrk_model 2.4.0 at every pitch, although that model's pivots are up to 9 mm from
ours. It has the back and the front link on one side only, and here they span both. It has no cannula and no
counterweight, so those have the sizes with which they are drawn, which are assumptions.
"""


def psm_shape(links: Sequence[Link]) -> dict[str, list[Part]]:
    """Return the boxes and cylinders that draw the base, the yaw link and the parallelogram, by link name."""
    pivot = {link.name: (link.anchor[1], link.anchor[2]) for link in links}
    back, front, bottom, top, end = (pivot[f"{name}_link"] for name in ("back", "front", "bottom", "top", "end"))
    front_top = (front[0] + bottom[0] - back[0], bottom[1])
    end_top = (end[0], top[1])
    mast = bottom[0]
    return {
        "base": [
            box(centred(0.08), (-0.77, -0.725), (-0.15, 0.07), "shell"),
            rod("y", (-0.725, -0.716), (0, 0), 0.06, "frame"),
        ],
        "yaw_link": [
            rod("y", (-0.72, -0.705), (0, 0), 0.025, "dark", mates=True),
            box(centred(0.062), (-0.714, -0.698), (-0.045, 0.013), "shell"),
            *(
                part
                for x in both_sides(0.046, 0.062)
                for part in bar(x, (-0.679, -0.016), (front[0], -0.016), 0.07, "shell")
            ),
            *(rod("x", x, back, 0.027, "frame") for x in both_sides(0.062, 0.085)),
            pin(0.087, back, 0.008),
            pin(0.065, front, 0.008),
        ],
        "back_link": [
            *(part for x in both_sides(0.030, 0.043) for part in bar(x, (mast, -0.15), top, 0.04, "frame")),
            *(part for x in both_sides(0.030, 0.043) for part in bar(x, (mast, 0), back, 0.046, "frame")),
            box(centred(0.030), (mast - 0.015, mast + 0.015), (-0.168, -0.162), "frame"),
            pin(0.046, bottom),
            pin(0.046, top),
        ],
        "counterweight": [box(centred(0.0295), (mast - 0.022, mast + 0.011), (-0.16, -0.128), "brass")],
        "front_link": [
            *(part for x in both_sides(0.013, 0.025) for part in bar(x, front, front_top, 0.026, "frame")),
            pin(0.028, front_top),
        ],
        "bottom_link": bar(centred(0.011), bottom, end, 0.019, "shell"),
        "top_link": bar(centred(0.011), top, end_top, 0.019, "shell"),
        "end_link": [
            *(box(x, (-0.054, -0.028), (0.128, 0.199), "frame") for x in both_sides(0.013, 0.021)),
            pin(0.024, end),
            pin(0.024, end_top),
            box(centred(0.021), (-0.028, -0.018), (0.062, 0.535), "slate"),  # the insertion rail
            box(centred(0.009), (-0.018, -0.008), (0.062, 0.080), "frame"),
            *CANNULA,
        ],
    }
