"""The shape of a PSM Classic without its tool, whose lengths vary. `urdf/appearance.py` adds the tool.

Links that sweep past each other lie in different layers of x.
"""

from collections.abc import Sequence

from .description import Link
from .parts import Part, bar, both_sides, box, centred, pin, rod


def psm_shape(links: Sequence[Link]) -> dict[str, list[Part]]:
    """Return the boxes and cylinders that draw the base, the yaw link and the parallelogram, by link name."""
    pivot = {link.name: (link.anchor[1], link.anchor[2]) for link in links}
    back, front, bottom, top, end = (pivot[f"{name}_link"] for name in ("back", "front", "bottom", "top", "end"))
    front_top = (front[0] + bottom[0] - back[0], bottom[1])
    end_top = (end[0], top[1])
    mast = bottom[0]
    return {
        "base": [
            box(centred(0.075), (-0.95, -0.83), (-0.08, 0.08), "shell"),
            rod("y", (-0.83, -0.801), (0, 0), 0.06, "frame"),
            rod("z", (-0.30, -0.08), (0, -0.89), 0.045, "frame"),
            rod("z", (-0.32, -0.30), (0, -0.89), 0.11, "dark"),
        ],
        "yaw_link": [
            rod("y", (-0.82, -0.79), (0, 0), 0.025, "dark", mates=True),
            box(centred(0.062), (-0.80, -0.745), (-0.045, 0.045), "shell"),
            *(part for x in both_sides(0.046, 0.062) for part in bar(x, (-0.76, 0), front, 0.07, "shell")),
            *(rod("x", x, back, 0.027, "frame") for x in both_sides(0.062, 0.085)),
            pin(0.088, back, 0.008),
            pin(0.065, front, 0.008),
        ],
        "back_link": [
            *(part for x in both_sides(0.030, 0.043) for part in bar(x, (mast, -0.20), top, 0.04, "frame")),
            *(part for x in both_sides(0.030, 0.043) for part in bar(x, (mast, 0), back, 0.046, "frame")),
            box(centred(0.030), (mast - 0.015, mast + 0.015), (-0.214, -0.208), "frame"),
            pin(0.046, bottom),
            pin(0.046, top),
        ],
        "counterweight": [box(centred(0.0295), (mast - 0.022, mast + 0.022), (-0.205, -0.15), "brass")],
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
            box(centred(0.021), (-0.028, -0.018), (0.062, 0.535), "shell"),  # the insertion rail
            box(centred(0.009), (-0.018, -0.008), (0.062, 0.080), "frame"),
            rod("z", (0.058, 0.088), (0, 0), 0.011, "steel", mates=True),  # the cannula
            rod("z", (-0.020, 0.058), (0, 0), 0.0053, "steel", mates=True),
            rod("z", centred(0.002), (0, 0), 0.0056, "dark", mates=True),  # its mark at the RCM
        ],
    }
