"""Which of a PSM's joints a name stands for, in any table, bag, topic or PID file."""

import re
from collections.abc import Sequence

from ...common.errors import InputError
from ..geometry import JAW, JOINT_NAMES

# As the dVRK's URDFs have them.
ALIASES = {"main_insertion": "insertion", "tool_roll": "roll", "tool_pitch": "wrist_pitch", "tool_yaw": "wrist_yaw"}


def plain_name(name: str) -> str:
    """Without its arm, and without the `outer_` that dVRK 2.2.1 and older put before it."""
    name = re.sub(r"^(psm\d?_)*(outer_)?|_joint$", "", name.strip().lower().rpartition("/")[2])
    return ALIASES.get(name, name)


def with_a_pitch(plain: list[str]) -> list[str]:
    """Plain names, in which a joint of the parallelogram is the pitch if none is called so.

    WPI's URDF drives pitch_back, and ORBIT-Surgical's model pitch_end. Both turn as the dVRK's pitch does.
    """
    stand_in = next((name for name in ("pitch", "pitch_back", "pitch_end") if name in plain), None)
    return ["pitch" if name == stand_in else name for name in plain]


def other_psm(asked: str | None, found: str) -> str:
    """The PSM that `found` is of, such as PSM1, if `asked` is the name of another; otherwise nothing."""
    theirs, ours = re.search(r"psm\d", found.lower()), re.fullmatch(r"(?:.*/)?(psm\d)/?", (asked or "").lower())
    return theirs[0].upper() if theirs and ours and theirs[0] != ours[1] else ""


def joint_order(names: Sequence[str], source: str, with_jaw: bool = False, arm: str | None = None) -> list[int]:
    """Where each of the six joints is among `names`; `with_jaw`, the jaw too if it is there.

    `arm` chooses where the names are those of several arms.
    """
    plain = with_a_pitch([plain_name(name) for name in names])
    if plain.count("yaw") > 1 and arm:
        plain = [joint * (arm.lower() in name.lower()) for joint, name in zip(plain, names, strict=True)]
    if "disc_1" in plain:
        raise InputError(f"{source} reports the discs and no wrist: no tool is engaged.")
    if missing := [name for name in JOINT_NAMES[:JAW] if name not in plain]:
        raise InputError(f"{source} has the joints {', '.join(names)}, and lacks a PSM's {', '.join(missing)}.")
    if plain.count("yaw") > 1:
        raise InputError(f"{source} has the joints of several arms. Choose one with --name.")
    return [plain.index(name) for name in JOINT_NAMES[: JAW + (with_jaw and "jaw" in plain)]]
