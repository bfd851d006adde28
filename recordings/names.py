"""Which signal a column's name stands for."""

import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from functools import cache
from typing import NamedTuple

import numpy as np

from ..common.errors import InputError
from ..files.table import Table
from ..models.dvrk.joint_names import ALIASES
from ..models.geometry import JAW, JOINT_NAMES, ROLL

Signal = tuple[str, int]
"""A field of `Recording`, "rotation" or "rotvec"; and a column of it. The time's second is its nanoseconds."""

TIP_NAMES = ("tip", "xyz", "p", "pos", "position", "positions", "path", "points")
"""Of an array or a list whose three entries are x, y and z."""
_JOINT_WORDS = {
    "q": ("q", "j", "js", "jp", "joint", "joints", "position", "positions", "pos", "theta"),
    "dq": ("dq", "qd", "qdot", "velocity", "velocities", "vel"),
    "effort": ("effort", "efforts", "tau", "torque", "torques"),
    "commanded_effort": ("commanded_effort", "setpoint_effort"),
}
_TIME_WORDS = "t time times tout timestamp timestamps time_stamp stamp seconds sec secs"
# Words that may stand before a signal's name, each with its rank: the lowest is read. With any other word, as in
# force_x or tracker_x, the column is something else.
_LOCAL, _MEASURED, _NEUTRAL, _SETPOINT = 1, 2, 3, 4
_RANKS = {
    **dict.fromkeys(["measured", "meas", "actual", "current"], _MEASURED),
    **dict.fromkeys(["setpoint", "desired"], _SETPOINT),
    **dict.fromkeys("local robot arm dvrk psm tip ee state joint js cp jaw cartesian".split(), _NEUTRAL),  # noqa: SIM905
    **dict.fromkeys("field header stamp pose poses transform data log xyz path points".split(), _NEUTRAL),  # noqa: SIM905
}
_POSE = ("position", "quaternion", "rotation", "rotvec")
_LIKE_JAW = re.compile(r"(jaws?|gripper|grip|grasper)(_?(angle|opening|position|pos))?$")
_LIKE_TIME = re.compile(r"(elapsed|unix|posix|epoch|ros|wall|system|sim|sample|date)_?time(_?stamp)?|(time_)?elapsed")


class Recognised(NamedTuple):
    signal: Signal
    arm: str = ""
    rank: int = 0
    """Zero for a name that has no other words."""


@cache
def _spellings(first_number: int) -> dict[str, Signal]:
    return dict(_other_spellings()) | dict(_joint_spellings(first_number))


def _other_spellings() -> Iterator[tuple[str, Signal]]:
    for name in _TIME_WORDS.split():
        yield name, ("t", 0)
    for name in ("nanosec", "nsec", "nsecs"):
        yield name, ("t", 1)
    for k, axis in enumerate("xyzw"):
        for prefix in ("q", "q_", "quat", "quat_", "quaternion_", "orientation_", "transform_rotation_"):
            yield prefix + axis, ("quaternion", k)
    for k, axis in enumerate("xyz"):
        for prefix in ("", "p", "p_", "pos", "pos_", "position_", "positions_", "tip_", "translation_"):
            yield prefix + axis, ("position", k)
        yield from ((prefix + axis, ("rotvec", k)) for prefix in ("rotvec_", "rotation_vector_", "rvec_"))
    for k in range(9):
        yield f"r{k // 3 + 1}{k % 3 + 1}", ("rotation", k)


def _joint_spellings(first_number: int) -> Iterator[tuple[str, Signal]]:
    for j, joint in enumerate(JOINT_NAMES):
        names = [joint, joint.replace("_", ""), f"outer_{joint}", *(old for old in ALIASES if ALIASES[old] == joint)]
        names += [f"{name}_joint" for name in names]
        numbered = [f"{word}{gap}{j + first_number}" for word in ("joint", "j") for gap in ("", "_")]
        yield from ((name, ("q", j)) for name in names)
        for kind, words in _JOINT_WORDS.items():
            for word in words:
                for name in (*names, *numbered):
                    yield from ((spelling, (kind, j)) for spelling in (f"{word}_{name}", f"{name}_{word}"))
                yield from ((f"{word}{gap}{j + first_number}", (kind, j)) for gap in ("", "_"))


def recognise(name: str, first_number: int = 1) -> Recognised | None:
    """`name` is a heading's. Its longest ending that is a signal's name counts, if the words before that are known."""
    words, known = name.removeprefix("field_").split("_"), _spellings(first_number)
    for k in range(len(words)):
        if signal := known.get("_".join(words[k:])):
            arms = [word for word in words[:k] if re.fullmatch(r"psm\d", word)]
            others = [word for word in words[:k] if word not in arms]
            if not set(others) <= _RANKS.keys():
                return None
            ranks = {_RANKS[word] for word in others} or {_NEUTRAL}
            rank = _SETPOINT if _SETPOINT in ranks else _LOCAL if "local" in others else min(ranks)
            return Recognised(signal, "".join(arms[:1]), rank if k else 0)
    return None


def recognise_all(table: Table) -> dict[int, Recognised]:
    """By column. Joints are numbered from zero if any column has that number."""
    names = [heading.name for heading in table.headings]
    first = int(not any(recognise(name, 0) and not recognise(name, 1) for name in names))
    return {j: found for j, name in enumerate(names) if (found := recognise(name, first))}


def usual_name(signal: Signal) -> str:
    kind, k = signal
    fixed = {
        "t": ["t", "nanosec"],
        "position": ["x", "y", "z"],
        "quaternion": ["qx", "qy", "qz", "qw"],
        "rotvec": ["rotvec_x", "rotvec_y", "rotvec_z"],
        "q": JOINT_NAMES,
    }
    fixed["rotation"] = [f"r{i}{j}" for i in "123" for j in "123"]
    return fixed[kind][k] if kind in fixed else f"{kind}_{JOINT_NAMES[k]}"


def match_columns(table: Table, arm: str | None = None, setpoint: bool = False) -> tuple[dict[Signal, int], list[str]]:
    """The column of each signal that the header names, and the other headings.

    Plain names come first, then what was measured, then the rest; or, with `setpoint`, that alone.
    """
    every = recognise_all(table)
    times = {j: found for j, found in every.items() if found.signal[0] == "t"}
    motion = _of_one_arm(table, {j: found for j, found in every.items() if j not in times}, arm)
    for wanted in [{_SETPOINT}] if setpoint else [{0}, {0, _LOCAL, _MEASURED, _NEUTRAL}, {_SETPOINT}]:
        chosen = {j: found for j, found in motion.items() if found.rank in wanted}
        if {found.signal for found in chosen.values()} & {("q", 0), ("position", 0)}:
            break
    else:
        chosen = {} if setpoint else motion
    columns: dict[Signal, int] = {}
    for j, found in sorted((times | chosen).items(), key=lambda entry: entry[1].rank):
        first = columns.setdefault(found.signal, j)
        if first != j and every[first].rank == found.rank and (j not in times or not found.rank):
            raise InputError(
                f"{table.path}: columns {first + 1} and {j + 1} both hold {usual_name(found.signal)}. "
                "Choose with --columns."
            )
    if ("t", 1) in columns and not table.headings[columns.get(("t", 0), 0)].name.endswith(("sec", "secs", "seconds")):
        del columns["t", 1]
    columns = plain_time(table) | _plain_jaw(table, chosen.values()) | columns
    _refuse_misspelt(table, [j for j in range(table.width) if j not in {*every, *columns.values()}], columns)
    return columns, [h.text for j, h in enumerate(table.headings) if h.name and j not in columns.values()]


def plain_time(table: Table) -> dict[Signal, int]:
    """For where no column has one of time's usual names: the first with dates, or with a like name."""
    alike = [j for j, heading in enumerate(table.headings) if _LIKE_TIME.fullmatch(heading.name)]
    rising = [j for j in alike if (np.diff(table.values[:, j]) >= 0).all() and np.ptp(table.values[:, j]) > 0]
    return dict(zip([("t", 0)], [*table.dates, *rising], strict=False))


def command_columns(table: Table, joints: int) -> list[int]:
    """Those of `psmlab export` that hold the controller's command, if there is one for each joint."""
    names = [heading.name for heading in table.headings]
    wanted = [f"command_{joint}" for joint in JOINT_NAMES[:joints]]
    return list(map(names.index, wanted)) if set(wanted) <= set(names) else []


def marker_columns(table: Table) -> dict[Signal, int]:
    """A tracker's, as in marker_x; or those with plain names. rx, ry and rz are taken for a rotation vector."""
    names = [re.sub(r"(^|_)r([xyz])$", r"\1rotvec_\2", heading.name) for heading in table.headings]
    for prefix in (r"(marker|tracker|tracked|fiducial|optical)_", ""):
        found = {j: recognise(name[start.end() :]) for j, name in enumerate(names) if (start := re.match(prefix, name))}
        columns = {
            own.signal: j for j, own in found.items() if own and own.signal[0] in _POSE and (prefix or not own.rank)
        }
        if ("position", 0) in columns:
            return columns
    return {}


def _plain_jaw(table: Table, others: Collection[Recognised]) -> dict[Signal, int]:
    """The same for the jaw, which must be of the arm and the kind that the `others` are."""
    if not {found.signal for found in others} & {("q", ROLL), ("position", 0)}:
        return {}
    arms, setpoints = {"", *(found.arm for found in others)}, any(found.rank == _SETPOINT for found in others)
    for j, heading in enumerate(table.headings):
        found = recognise(_LIKE_JAW.sub("jaw", heading.name))
        if found and found.signal == ("q", JAW) and found.arm in arms and (setpoints or found.rank != _SETPOINT):
            return {found.signal: j}
    return {}


def _of_one_arm(table: Table, columns: dict[int, Recognised], name: str | None) -> dict[int, Recognised]:
    """The arm that is named; or the only one; or the only one whose joints are there."""
    arms = sorted({found.arm for found in columns.values()} - {""})
    with_joints = {found.arm for found in columns.values() if found.signal[0] == "q" and found.signal[1] < JAW}
    fitting = [
        arm
        for arm in arms
        if len(arms) == 1 or (arm == name.lower().rpartition("/")[2] if name else arm in with_joints)
    ]
    if arms and len(fitting) != 1:
        raise InputError(f"{table.path} has columns for {', '.join(arms).upper()}. Choose one of them with --name.")
    return {j: found for j, found in columns.items() if found.arm in ("", *fitting)}


def _refuse_misspelt(table: Table, unknown: list[int], found: dict[Signal, int]) -> None:
    kinds = {"t", *(kind for kind, _ in found)}
    wanted = [name for name, signal in _spellings(1).items() if signal not in {*found, ("t", 1)} and signal[0] in kinds]
    for heading in (table.headings[j] for j in unknown):
        for nearest in get_close_matches(heading.name, wanted, n=1, cutoff=0.84):
            if not heading.name.endswith(f"_{nearest}"):
                raise InputError(
                    f"{table.path}: unknown column '{heading.text}'. Did you mean '{nearest}'? If not, use --columns."
                )
