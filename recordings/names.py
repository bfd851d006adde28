"""Recognising which signal a column holds from the column's name."""

import re
from collections.abc import Collection, Iterator
from difflib import get_close_matches
from functools import cache
from typing import NamedTuple

import numpy as np

from ..common.errors import InputError
from ..files.table import Table
from ..models.dvrk.joint_names import ALIASES, ARM_NAME, canonical_joint_name, mechanism_of_arm
from ..models.geometry import JAW, ROLL
from ..models.mechanisms import PSM, Mechanism

Signal = tuple[str, int]
"""The type that identifies one scalar quantity in a data file, as a pair (kind, index of the component).

For example, ("q", 2) is the position of joint 2, the insertion. The kind is the name of a field of `Recording`, or
"rotation" for a rotation matrix, or "rotvec" for a rotation vector. ("t", 0) is the time. ("t", 1) is the nanoseconds
of a timestamp that is split into two columns.
"""

TIP_NAMES = ("tip", "xyz", "p", "pos", "position", "positions", "path", "points")
"""The names that mark three values in a data file as the x, y and z of the tool's tip.

They apply to an array with three columns, and to a table's column that has a list of three numbers in each cell.
"""
_JOINT_WORDS = {
    "q": ("q", "j", "js", "jp", "joint", "joints", "position", "positions", "pos", "theta"),
    "dq": ("dq", "qd", "qdot", "velocity", "velocities", "vel"),
    "effort": ("effort", "efforts", "tau", "torque", "torques"),
    "commanded_effort": ("commanded_effort", "setpoint_effort"),
}
"""The words by which a column's name may say that it holds a joint's position, velocity or effort.

The keys are fields of `Recording`. For example, "vel" is listed under "dq", so `yaw_vel` is the yaw's velocity.
"""
_TIME_WORDS = "t time times tout timestamp timestamps time_stamp stamp seconds sec secs"
_LOCAL, _MEASURED, _NEUTRAL, _SETPOINT = 1, 2, 3, 4
"""The priorities of columns that hold the same signal, of which the one with the lowest number is read.

A word in the column's name sets its priority: `local` comes first, then words such as `measured`, then neutral words
such as `robot`, and last words such as `setpoint`.
"""
_RANKS = {
    **dict.fromkeys(["measured", "meas", "actual", "current"], _MEASURED),
    **dict.fromkeys(["setpoint", "desired"], _SETPOINT),
    **dict.fromkeys("local robot arm dvrk psm mtm tip ee state joint js cp jaw cartesian".split(), _NEUTRAL),  # noqa: SIM905
    **dict.fromkeys("field header stamp pose poses transform data log xyz path points".split(), _NEUTRAL),  # noqa: SIM905
}
"""The words that may come before a signal's name in a column's name, each with the priority that it gives the column.

Of several columns for one signal, the one with the lowest number is read. A column with a prefix that is not listed,
such as `force_x` or `tracker_x`, is not taken to hold the signal.
"""
_POSE = ("position", "quaternion", "rotation", "rotvec")
"""The kinds of `Signal` that describe a pose: its position, and three ways to write its orientation.

Those are a quaternion, a rotation matrix ("rotation"), and a rotation vector ("rotvec").
"""
_LIKE_JAW = re.compile(r"(jaws?|gripper|grip|grasper)(_?(angle|opening|position|pos))?$")
_LIKE_TIME = re.compile(r"(elapsed|unix|posix|epoch|ros|wall|system|sim|sample|date)_?time(_?stamp)?|(time_)?elapsed")


class RecognisedColumn(NamedTuple):
    """The meaning of a table column's name: the quantity in the column, its arm, and the column's priority."""

    signal: Signal
    """The quantity that the table's column holds, as (kind, index). For example, ("q", 2) is the insertion."""
    arm: str = ""
    """The arm that the name mentions, such as "psm1", or "" if it mentions none."""
    rank: int = 0
    """The column's priority when several columns hold the same signal. The column with the lowest rank is read.

    A name with no prefix, such as `yaw`, has rank 0. A name such as `measured_yaw` has a higher rank.
    """


@cache
def _spellings(first_number: int, mechanism: Mechanism) -> dict[str, Signal]:
    """Return a dictionary from each column name that psmlab knows, such as "yaw" or "qx", to the quantity it means.

    `first_number`, 0 or 1, is the number of the first joint in names such as `q1`.
    """
    return dict(_other_spellings()) | dict(_joint_spellings(first_number, mechanism))


def _other_spellings() -> Iterator[tuple[str, Signal]]:
    """Yield the known column names for the time and for a pose's components, each with the quantity that it means.

    An example is the pair `("qx", ("quaternion", 0))`.
    """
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


def _joint_spellings(first_number: int, mechanism: Mechanism) -> Iterator[tuple[str, Signal]]:
    """Yield each known column name for a joint's position, velocity or effort, with the quantity that it means.

    An example is the pair `("yaw_vel", ("dq", 0))`. `first_number`, 0 or 1, is the number of the first joint in names
    such as `q1`.
    """
    for j, joint in enumerate(map(canonical_joint_name, mechanism.joint_names)):
        names = [joint, joint.replace("_", ""), f"outer_{joint}", *(old for old in ALIASES if ALIASES[old] == joint)]
        names += [f"{name}_joint" for name in names]
        numbered = [f"{word}{gap}{j + first_number}" for word in ("joint", "j") for gap in ("", "_")]
        yield from ((name, ("q", j)) for name in names)
        for kind, words in _JOINT_WORDS.items():
            for word in words:
                for name in (*names, *numbered):
                    yield from ((spelling, (kind, j)) for spelling in (f"{word}_{name}", f"{name}_{word}"))
                yield from ((f"{word}{gap}{j + first_number}", (kind, j)) for gap in ("", "_"))


def recognise(name: str, first_number: int = 1, mechanism: Mechanism = PSM) -> RecognisedColumn | None:
    """Return the signal, the arm and the priority that a column's `name` indicates, or None if the name is not known.

    `name` is a `Heading.name`, with its words joined by underscores. The signal is given by the longest run of final
    words that names one, such as `yaw` in `psm1_measured_yaw`. Each earlier word must be an arm's name or be in
    `_RANKS`. `first_number` is the number of the first joint in names such as `q1`.
    """
    words = name.removeprefix("field_").split("_")
    known = _spellings(first_number, mechanism)
    for k in range(len(words)):
        if signal := known.get("_".join(words[k:])):
            arms = [word for word in words[:k] if re.fullmatch(ARM_NAME, word)]
            others = [word for word in words[:k] if word not in arms]
            is_other_kind = any(mechanism_of_arm(arm) is not mechanism for arm in arms)
            if is_other_kind or not set(others) <= _RANKS.keys():
                return None
            ranks = {_RANKS[word] for word in others} or {_NEUTRAL}
            if _SETPOINT in ranks:
                rank = _SETPOINT
            elif "local" in others:
                rank = _LOCAL
            else:
                rank = min(ranks)
            return RecognisedColumn(signal, "".join(arms[:1]), rank if k else 0)
    return None


def recognise_all(table: Table, mechanism: Mechanism = PSM) -> dict[int, RecognisedColumn]:
    """Return a dictionary from column index to `RecognisedColumn`, for each column of `table` whose name is known.

    Numbered joint names are taken to start at 0 if the table has a name such as `q0`, and otherwise at 1.
    """
    names = [heading.name for heading in table.headings]
    from_zero = any(recognise(name, 0, mechanism) and not recognise(name, 1, mechanism) for name in names)
    first_number = 0 if from_zero else 1
    return {j: column for j, name in enumerate(names) if (column := recognise(name, first_number, mechanism))}


def standard_name(signal: Signal, mechanism: Mechanism = PSM) -> str:
    """Return the standard column name of a signal, such as `x`, `yaw` or `effort_yaw`."""
    kind, k = signal
    fixed = {
        "t": ["t", "nanosec"],
        "position": ["x", "y", "z"],
        "quaternion": ["qx", "qy", "qz", "qw"],
        "rotvec": ["rotvec_x", "rotvec_y", "rotvec_z"],
        "q": mechanism.joint_names,
    }
    fixed["rotation"] = [f"r{i}{j}" for i in "123" for j in "123"]
    return fixed[kind][k] if kind in fixed else f"{kind}_{mechanism.joint_names[k]}"


def match_columns(
    table: Table, arm: str | None = None, setpoint: bool = False, mechanism: Mechanism = PSM
) -> tuple[dict[Signal, int], list[str]]:
    """Choose a column for each signal that a table's header names.

    A signal is one scalar quantity, such as the yaw's position. If several columns hold it, a name with no prefix
    (`yaw`) is preferred, then a measured or neutral one (`measured_yaw`), and last a setpoint (`setpoint_yaw`).

    Args:
        table: A table with a header.
        arm: The name of the arm to read, if the table has several.
        setpoint: Whether to read only the setpoints' columns.
        mechanism: The kind of arm whose joint names to look for.

    Returns:
        The index of the column for each signal, and the headings of the columns that are not used.

    Raises:
        InputError: Two columns hold one signal, the arm is ambiguous, or a heading looks misspelt.
    """
    recognised = recognise_all(table, mechanism)
    times = {j: column for j, column in recognised.items() if column.signal[0] == "t"}
    motion = _columns_of_one_arm(table, {j: column for j, column in recognised.items() if j not in times}, arm)
    for ranks in [{_SETPOINT}] if setpoint else [{0}, {0, _LOCAL, _MEASURED, _NEUTRAL}, {_SETPOINT}]:
        chosen = {j: column for j, column in motion.items() if column.rank in ranks}
        if {column.signal for column in chosen.values()} & {("q", 0), ("position", 0)}:
            break
    else:
        chosen = {} if setpoint else motion
    columns: dict[Signal, int] = {}
    for j, column in sorted((times | chosen).items(), key=lambda entry: entry[1].rank):
        first = columns.setdefault(column.signal, j)
        if first != j and recognised[first].rank == column.rank and (j not in times or not column.rank):
            raise InputError(
                f"{table.path}: columns {first + 1} and {j + 1} both hold {standard_name(column.signal, mechanism)}. "
                "Choose with --columns. "
                "For example, --columns t=1,q=2-8 reads the time from column 1 and the joints from 2 to 8."
            )
    if ("t", 1) in columns and not table.headings[columns.get(("t", 0), 0)].name.endswith(("sec", "secs", "seconds")):
        del columns["t", 1]
    jaw = _fallback_jaw_column(table, chosen.values()) if mechanism.takes_instrument else {}
    columns = fallback_time_column(table) | jaw | columns
    unknown = [j for j in range(table.width) if j not in {*recognised, *columns.values()}]
    _refuse_misspelt(table, unknown, columns, mechanism)
    return columns, [h.text for j, h in enumerate(table.headings) if h.name and j not in columns.values()]


def fallback_time_column(table: Table) -> dict[Signal, int]:
    """Find the column that holds the time, in a table where no column has a usual name for it, such as `t`.

    The first column of dates is chosen, or else the first rising column with a name such as `elapsed_time`. The result
    is `{("t", 0): index of the column}`, or an empty dictionary if there is no such column.
    """
    alike = [j for j, heading in enumerate(table.headings) if _LIKE_TIME.fullmatch(heading.name)]
    rising = [j for j in alike if (np.diff(table.values[:, j]) >= 0).all() and np.ptp(table.values[:, j]) > 0]
    candidates = [*table.dates, *rising]
    return {("t", 0): candidates[0]} if candidates else {}


def command_columns(table: Table, joints: int, mechanism: Mechanism = PSM) -> list[int]:
    """Return the indices of the table's columns of commanded joint positions: `command_yaw`, `command_pitch`, etc.

    `psmlab export` writes such columns. `joints` is the number of joints to look for, starting with the yaw. The list
    is empty if the column of any of those joints is missing.
    """
    names = [heading.name for heading in table.headings]
    wanted = [f"command_{joint}" for joint in mechanism.joint_names[:joints]]
    return list(map(names.index, wanted)) if set(wanted) <= set(names) else []


def marker_columns(table: Table) -> dict[Signal, int]:
    """Find the table's columns that hold the pose of a marker, as measured by an external position tracker.

    The result maps each component of the pose, such as ("position", 0) for x, to its column's index. It is empty if the
    table has no column for x. Names such as `marker_x` are preferred to bare names such as `x`. The names `rx`, `ry`
    and `rz` are taken for a rotation vector.
    """
    names = [re.sub(r"(^|_)r([xyz])$", r"\1rotvec_\2", heading.name) for heading in table.headings]
    for prefix in (r"(marker|tracker|tracked|fiducial|optical)_", ""):
        recognised = {
            j: recognise(name[start.end() :]) for j, name in enumerate(names) if (start := re.match(prefix, name))
        }
        columns = {
            column.signal: j
            for j, column in recognised.items()
            if column and column.signal[0] in _POSE and (prefix or not column.rank)
        }
        if ("position", 0) in columns:
            return columns
    return {}


def _fallback_jaw_column(table: Table, others: Collection[RecognisedColumn]) -> dict[Signal, int]:
    """Look for a column that holds the jaw's angle under a nonstandard name, such as `gripper` or `jaw_angle`.

    `others` describes the columns that are already chosen for other signals. The jaw's column must not name a different
    arm than they do. It may hold a setpoint only if one of `others` does too.

    Returns:
        A dictionary from the jaw's signal to the column's index, which is empty if no column is found.
    """
    if not {column.signal for column in others} & {("q", ROLL), ("position", 0)}:
        return {}
    arms = {"", *(column.arm for column in others)}
    setpoints = any(column.rank == _SETPOINT for column in others)
    for j, heading in enumerate(table.headings):
        column = recognise(_LIKE_JAW.sub("jaw", heading.name))
        if column and column.signal == ("q", JAW) and column.arm in arms and (setpoints or column.rank != _SETPOINT):
            return {column.signal: j}
    return {}


def _columns_of_one_arm(
    table: Table, columns: dict[int, RecognisedColumn], name: str | None
) -> dict[int, RecognisedColumn]:
    """Choose one arm, and return `columns` without the entries whose names mention a different arm.

    If the columns mention only one arm, that arm is chosen. If they mention several, the arm called `name` is chosen.
    If `name` is None, the choice is the only arm that has joint positions. `InputError` is raised if these rules do not
    single out one arm.
    """
    arms = sorted({column.arm for column in columns.values()} - {""})
    with_joints = {column.arm for column in columns.values() if column.signal[0] == "q" and column.signal[1] < JAW}
    chosen = [
        arm
        for arm in arms
        if len(arms) == 1 or (arm == name.lower().rpartition("/")[2] if name else arm in with_joints)
    ]
    if arms and len(chosen) != 1:
        raise InputError(f"{table.path} has columns for {', '.join(arms).upper()}. Choose one of them with --name.")
    return {j: column for j, column in columns.items() if column.arm in ("", *chosen)}


def _refuse_misspelt(table: Table, unknown: list[int], matched: dict[Signal, int], mechanism: Mechanism) -> None:
    """Raise `InputError` if an unrecognised column's name looks like a misspelling of a signal that the table lacks.

    `unknown` has the indices of the unrecognised columns. `matched` has the signals for which a column was found.
    """
    kinds = {"t", *(kind for kind, _ in matched)}
    absent = [
        name
        for name, signal in _spellings(1, mechanism).items()
        if signal not in {*matched, ("t", 1)} and signal[0] in kinds
    ]
    for heading in (table.headings[j] for j in unknown):
        nearest = get_close_matches(heading.name, absent, n=1, cutoff=0.84)
        if nearest and not heading.name.endswith(f"_{nearest[0]}"):
            raise InputError(
                f"{table.path}: unknown column '{heading.text}'. Did you mean '{nearest[0]}'? If not, use --columns. "
                "That option says which columns to read, as in --columns t=1,q=2-8."
            )
