"""Matching the joint names in a table, bag, topic or PID file to the joints of a PSM or an MTM."""

import re
from collections.abc import Iterable, Sequence

from ...common.errors import InputError
from ..mechanisms import MTML, MTMR, PSM, Mechanism

ARM_NAME = r"psm\d|mtm[lr]\d?"
"""The pattern of an arm's name in lower case, such as "psm1" or "mtmr"."""
_MTM_JOINT = re.compile(r"(shoulder|elbow)[-_ .]?pitch|wrist[-_ .]?platform")
"""The pattern of the joint names that only an MTM has."""
_PSM_JOINT = re.compile("insertion")
"""The pattern of the joint name that only a PSM has."""
ALIASES = {"main_insertion": "insertion", "tool_roll": "roll", "tool_pitch": "wrist_pitch", "tool_yaw": "wrist_yaw"}
"""The psmlab name for each joint that the dVRK's URDFs call something else."""


def canonical_joint_name(name: str) -> str:
    """Return a joint's `name` in psmlab's spelling, such as "yaw" for "PSM1/outer_yaw_joint".

    This drops the namespace, the arm's name, a final `_joint`, and the `outer_` that dVRK 2.2.1 and older put first. It
    then applies `ALIASES`. So an MTM's "outer_yaw" becomes "yaw" too.
    """
    name = re.sub(r"^((psm|mtm[lr]?)\d?_)*(outer_)?|_joint$", "", name.strip().lower().rpartition("/")[2])
    return ALIASES.get(name, name)


def with_pitch_alias(plain: list[str]) -> list[str]:
    """Return the joint names `plain`, with "pitch_back" or "pitch_end" renamed "pitch" if that name is missing.

    Those two joints belong to the PSM's parallelogram linkage, and both rotate as the dVRK's pitch does. The URDF from
    Worcester Polytechnic Institute drives `pitch_back`, and ORBIT-Surgical's model drives `pitch_end`.
    """
    stand_in = next((name for name in ("pitch", "pitch_back", "pitch_end") if name in plain), None)
    return ["pitch" if name == stand_in else name for name in plain]


def other_psm(requested: str | None, text: str) -> str:
    """Return the arm's name that occurs in `text`, such as "PSM1", if it differs from the arm name `requested`.

    For example, the text "/PSM2/measured_js" gives "PSM2" if `requested` is "PSM1". Return "" if both name the same
    arm, or if either names none.
    """
    mentioned = re.search(ARM_NAME, text.lower())
    wanted = re.fullmatch(rf"(?:.*/)?({ARM_NAME})/?", (requested or "").lower())
    return mentioned[0].upper() if mentioned and wanted and mentioned[0] != wanted[1] else ""


def mechanism_of_arm(arm: str) -> Mechanism:
    """Return the mechanism of the arm with this name, which matches `ARM_NAME`."""
    return {"mtmr": MTMR, "mtml": MTML}.get(arm[:4], PSM)


def recorded_mechanism(texts: Iterable[str], source: str, expected: Mechanism | None, arm: str | None) -> Mechanism:
    """Return the mechanism for which to read a file's joints.

    Args:
        texts: What the file says about its arms: its headings, topics and joint names.
        source: Where the texts come from. Error messages start with it.
        expected: The mechanism that the caller needs, or None for whichever the file has.
        arm: The name of the arm that the user chose among several, such as "PSM1".

    Returns:
        `expected`, or else the mechanism that the texts name, or else the PSM. An MTM whose side is not named counts as
            the right one.

    Raises:
        InputError: The texts name another mechanism, and not the expected one.
    """
    text = " ".join(texts).lower()
    arms = set(re.findall(ARM_NAME, text))
    chosen = arms & set((arm or "").lower().split("/"))
    named = {mechanism_of_arm(name) for name in chosen or arms}
    if not chosen and not named & {MTMR, MTML} and _MTM_JOINT.search(text):
        named |= {MTMR, MTML}
    if not chosen and _PSM_JOINT.search(text):
        named.add(PSM)
    if expected in named or not named:
        return expected or PSM
    found = next(mechanism for mechanism in (PSM, MTMR, MTML) if mechanism in named)
    if expected:
        check_same_arm(source, found, expected)
    return found


def check_same_arm(source: str, recorded: Mechanism, expected: Mechanism) -> None:
    """Raise `InputError` if the recording `source`, which is of the mechanism `recorded`, is not of `expected`."""
    if recorded is expected:
        return
    if recorded.kind == expected.kind:
        found, wanted = (f"the {mechanism.name.upper()}" for mechanism in (recorded, expected))
    else:
        found, wanted = recorded.with_article, expected.with_article
    raise InputError(
        f"{source} is read as a recording of {found}, but the arm model is of {wanted}. Use a model of the arm that "
        "was recorded, such as --arm identified for a PSM, or --arm mtmr or --arm mtml for an MTM. A "
        "teleoperation's --master must be a recording of an MTM."
    )


def joint_order(
    names: Sequence[str], source: str, with_jaw: bool = False, arm: str | None = None, mechanism: Mechanism = PSM
) -> list[int]:
    """Return the index in `names` of each joint that moves the tip, in psmlab's order: a PSM's six, or an MTM's seven.

    Args:
        names: The joint names of a recording or a message, in any spelling that `canonical_joint_name` knows.
        source: Where the names come from. Error messages start with it.
        with_jaw: Whether to add the index of a PSM's jaw, if `names` has one.
        arm: The name of the arm to choose, such as "PSM1", if `names` has the joints of several arms.
        mechanism: The kind of arm whose joints are wanted.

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
    needed = mechanism.joint_names[: mechanism.tip_joints]
    if missing := [name for name in needed if canonical_joint_name(name) not in plain]:
        raise InputError(
            f"{source} lacks {mechanism.with_article}'s {', '.join(missing)}. The joints that it has are: "
            f"{', '.join(names)}. All of {', '.join(needed[:-1])} and {needed[-1]} are needed."
        )
    if plain.count("yaw") > 1:
        raise InputError(f"{source} has the joints of several arms. Choose one with --name, such as --name PSM1.")
    wanted = mechanism.joint_names if with_jaw and "jaw" in plain else needed
    return [plain.index(canonical_joint_name(name)) for name in wanted]
