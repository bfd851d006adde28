"""The shape of a right MTM. The left one is its mirror image.

The pivots are those of the kinematics. The other sizes are chosen so that the arm looks like an MTM, and so that no
link passes through its neighbours. They are not measurements, so they give only rough clearances. With the shoulder
and the elbow both near their upper limits, the wrist is above the shoulder, and is drawn inside the mount.

The side on which each link of the wrist stands follows from the first moments in the dVRK's gravity compensation files:
at q = 0 the platform rises on the outer side, the gimbal hangs below the handle, and the roll's motor is beyond it.
"""

from collections.abc import Sequence
from itertools import pairwise

from .description import Link
from .parts import CollisionBody, Part, Span, bar, bar_across, both_sides, box, centred, mirrored, pin, rod


def mtm_shape(links: Sequence[Link]) -> dict[str, list[Part]]:
    """Return the boxes and cylinders that draw the base and each link of a right MTM, by link name."""
    pivot = {link.name: (link.anchor[1], link.anchor[2]) for link in links}
    shoulder, elbow, rod_top = pivot["upper_arm"], pivot["forearm"], pivot["rod"]
    rod_bottom = (rod_top[0], elbow[1])
    front, height = pivot["platform"]
    fork_end = rod_top[0] - 0.04
    return {
        "base": [
            box(centred(0.075), (-0.07, 0.17), (0.165, 0.225), "shell"),  # the mount, under the console's top
            box(centred(0.075), (0.13, 0.17), (0.02, 0.165), "shell"),
            rod("z", (0.152, 0.165), (0, 0), 0.06, "dark"),
            rod("z", (0.225, 0.275), (0, 0.09), 0.024, "dark"),  # the outer yaw's motor
        ],
        "outer_yaw_link": [
            rod("z", (0.14, 0.16), (0, 0), 0.03, "steel", mates=True),
            box(centred(0.052), centred(0.045), (0.125, 0.15), "frame"),
            *(box(x, centred(0.045), (0, 0.125), "frame") for x in both_sides(0.038, 0.052)),
            *(rod("x", x, shoulder, 0.045, "frame") for x in both_sides(0.038, 0.052)),
            *(rod("x", x, (0, 0.085), 0.022, "dark") for x in both_sides(0.052, 0.10)),  # the two pitch motors
            pin(0.056, shoulder, 0.012),
        ],
        "upper_arm": [*bar(centred(0.02), shoulder, elbow, 0.052, "shell"), pin(0.035, elbow, 0.009)],
        "crank": [
            *(part for x in both_sides(0.022, 0.032) for part in bar(x, shoulder, rod_top, 0.028, "blue")),
            pin(0.035, rod_top),
        ],
        "rod": bar(centred(0.008), rod_top, rod_bottom, 0.016, "steel"),
        "forearm": [
            *(part for x in both_sides(0.021, 0.032) for part in bar(x, elbow, (fork_end, height), 0.036, "shell")),
            pin(0.035, rod_bottom),
            box(centred(0.022), (front, fork_end + 0.01), (height - 0.016, height + 0.016), "shell"),
            rod("z", (height - 0.022, height + 0.017), (0, front), 0.032, "shell"),
        ],
        **_wrist(*pivot["handle"], platform_height=height),
    }


def mtm_collision(shape: dict[str, list[Part]]) -> tuple[CollisionBody, ...]:
    """Return the collision shapes of an MTM, which are the parts of its drawn `shape` without the pivots' pins."""
    return tuple(
        CollisionBody(link.replace("_", " "), link, [part for part in parts if not part.mates])
        for link, parts in shape.items()
    )


def _wrist(y: float, z: float, platform_height: float) -> dict[str, list[Part]]:
    """Return the parts of the platform, the gimbal's two links and the handle, around the wrist's centre (0, y, z).

    The three L-shaped links lie one inside another. `platform_height` is the z of the forearm's centre line.
    """
    foot = platform_height + 0.028
    return {
        "platform": [
            rod("z", (platform_height, foot), (0, y), 0.012, "dark", mates=True),
            rod("z", (foot - 0.0095, foot + 0.0095), (0, y), 0.026, "frame"),
            *_bent_bar(
                "y", (y - 0.016, y + 0.016), [(0, foot), (0.072, foot), (0.112, foot + 0.04), (0.112, z)], 0.018
            ),
            rod("x", (0.102, 0.123), (y, z), 0.021, "frame"),
        ],
        "wrist_pitch_link": [
            rod("x", (0.085, 0.125), (y, z), 0.007, "dark", mates=True),
            rod("x", (0.081, 0.099), (y, z), 0.017, "shell"),
            *_bent_bar(
                "y",
                (y - 0.012, y + 0.012),
                [(0.09, z), (0.09, z - 0.048), (0.06, z - 0.078), (0, z - 0.078)],
                0.014,
                "shell",
            ),
            rod("z", (z - 0.087, z - 0.069), (0, y), 0.016, "shell"),
        ],
        "wrist_yaw_link": [
            rod("z", (z - 0.089, z - 0.055), (0, y), 0.006, "dark", mates=True),
            rod("z", (z - 0.067, z - 0.051), (0, y), 0.013, "frame"),
            *_bent_bar(
                "x",
                centred(0.009),
                [(y, z - 0.059), (y + 0.036, z - 0.059), (y + 0.062, z - 0.033), (y + 0.062, z)],
                0.013,
            ),
            rod("y", (y + 0.048, y + 0.078), (0, z), 0.013, "frame"),  # the roll's motor
        ],
        "handle": [
            rod("y", (y + 0.04, y + 0.055), (0, z), 0.005, "dark", mates=True),
            rod("y", (y + 0.028, y + 0.046), (0, z), 0.009, "steel"),
            rod("y", (y - 0.022, y + 0.028), (0, z), 0.0055, "steel"),
            *_finger_lever(y, z),
            *map(mirrored, _finger_lever(y, z)),
        ],
    }


def _bent_bar(axis: str, thickness: Span, corners: list[Span], width: float, colour: str = "frame") -> list[Part]:
    """Return flat bars that join the `corners` in turn. The other arguments are those of `bar_across`."""
    parts = (
        part for start, end in pairwise(corners) for part in bar_across(axis, thickness, start, end, width, colour)
    )
    return list(dict.fromkeys(parts))  # two bars share the round end at each corner


def _finger_lever(y: float, z: float) -> list[Part]:
    """Return one of the gripper's two levers, half open, with its finger pad. The wrist's centre is at (0, y, z)."""
    return [
        *bar_across("z", (z - 0.004, z + 0.004), (0.006, y + 0.032), (0.018, y - 0.012), 0.004, "steel"),
        *bar_across("z", (z - 0.009, z + 0.009), (0.0175, y + 0.004), (0.0235, y - 0.018), 0.006, "blue"),
    ]
