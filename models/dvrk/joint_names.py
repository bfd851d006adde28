"""Matching the joint names in a table, bag, topic or PID file to the joints of a PSM."""

import re
from collections.abc import Sequence

from ...common.errors import InputError
from ..geometry import JAW, JOINT_NAMES

ALIASES = {"main_insertion": "insertion", "tool_roll": "roll", "tool_pitch": "wrist_pitch", "tool_yaw": "wrist_yaw"}
"""The psmlab name for each joint that the dVRK's URDFs call something else."""


def canonical_joint_name(name: str) -> str:
    """Return a joint's `name` in psmlab's spelling, such as "yaw" for "PSM1/outer_yaw_joint".

    This drops the namespace, the arm's name, a final `_joint`, and the `outer_` that dVRK 2.2.1 and older put first. It
    then applies `ALIASES`.
    """
    name = re.sub(r"^(psm\d?_)*(outer_)?|_joint$", "", name.strip().lower().rpartition("/")[2])
    return ALIASES.get(name, name)


def with_pitch_alias(plain: list[str]) -> list[str]:
    """Return the joint names `plain`, with "pitch_back" or "pitch_end" renamed "pitch" if that name is missing.

    Those two joints belong to the PSM's parallelogram linkage, and both rotate as the dVRK's pitch does. The URDF from
    Worcester Polytechnic Institute drives `pitch_back`, and ORBIT-Surgical's model drives `pitch_end`.
    """
    stand_in = next((name for name in ("pitch", "pitch_back", "pitch_end") if name in plain), None)
    return ["pitch" if name == stand_in else name for name in plain]


def other_psm(requested: str | None, text: str) -> str:
    """Return the PSM name that occurs in `text`, such as "PSM1", if it differs from the arm name `requested`.

    For example, the text "/PSM2/measured_js" gives "PSM2" if `requested` is "PSM1". Return "" if both name the same
    PSM, or if either names none.
    """
    mentioned = re.search(r"psm\d", text.lower())
    wanted = re.fullmatch(r"(?:.*/)?(psm\d)/?", (requested or "").lower())
    return mentioned[0].upper() if mentioned and wanted and mentioned[0] != wanted[1] else ""


def joint_order(names: Sequence[str], source: str, with_jaw: bool = False, arm: str | None = None) -> list[int]:
    """Return the index in `names` of each of a PSM's first six joints, in psmlab's order.

    Args:
        names: The joint names of a recording or a message, in any spelling that `canonical_joint_name` knows.
        source: Where the names come from. Error messages start with it.
        with_jaw: Whether to add the index of the jaw, if `names` has one.
        arm: The name of the arm to choose, such as "PSM1", if `names` has the joints of several arms.

    Raises:
        InputError: If a joint is missing, no tool is engaged, or there are several arms and none is chosen.
    """
    plain = with_pitch_alias([canonical_joint_name(name) for name in names])
    if plain.count("yaw") > 1 and arm:
        plain = [joint if arm.lower() in name.lower() else "" for joint, name in zip(plain, names, strict=True)]
    if "disc_1" in plain:
        raise InputError(
            f"{source} has the angles of the four drive discs in place of the wrist joints, which means that no tool "
            "is engaged. Mount a tool on the PSM, and let the dVRK engage it."
        )
    if missing := [name for name in JOINT_NAMES[:JAW] if name not in plain]:
        raise InputError(
            f"{source} lacks a PSM's {', '.join(missing)}. The joints that it has are: {', '.join(names)}. "
            "All six of yaw, pitch, insertion, roll, wrist_pitch and wrist_yaw are needed."
        )
    if plain.count("yaw") > 1:
        raise InputError(f"{source} has the joints of several arms. Choose one with --name, such as --name PSM1.")
    wanted = JOINT_NAMES if with_jaw and "jaw" in plain else JOINT_NAMES[:JAW]
    return [plain.index(name) for name in wanted]
