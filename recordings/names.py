"""Which signal a column's name stands for."""

from collections.abc import Iterator
from difflib import get_close_matches

from ..common.errors import InputError
from ..files.table import Table
from ..models.geometry import JOINT_NAMES

Signal = tuple[str, int]
"""A field of `Recording`, and a column of it."""

_JOINT_PREFIXES = {
    "q": ("q", "j", "joint", "position", "pos", "theta"),
    "dq": ("dq", "qd", "qdot", "velocity", "vel"),
    "effort": ("effort", "tau", "torque"),
    "commanded_effort": ("commanded_effort", "setpoint_effort"),
}


def _spellings(first_number: int) -> Iterator[tuple[str, Signal]]:
    for name in ("t", "time", "timestamp", "time_stamp", "stamp", "seconds"):
        yield name, ("t", 0)
    for k, axis in enumerate("xyzw"):
        for prefix in ("q", "q_", "quat", "quat_", "quaternion_", "orientation_", "pose_orientation_"):
            yield prefix + axis, ("quaternion", k)
    for k, axis in enumerate("xyz"):
        for prefix in ("", "p", "p_", "pos", "pos_", "position_", "tip_", "pose_position_"):
            yield prefix + axis, ("position", k)
    for j, joint in enumerate(JOINT_NAMES):
        for name in (joint, joint.replace("_", ""), f"outer_{joint}"):
            yield name, ("q", j)
            for signal, prefixes in _JOINT_PREFIXES.items():
                for prefix in prefixes:
                    for spelling in (f"{prefix}_{name}", f"{name}_{prefix}"):
                        yield spelling, (signal, j)
        for signal, prefixes in _JOINT_PREFIXES.items():
            for prefix in prefixes:
                for gap in ("", "_"):
                    yield f"{prefix}{gap}{j + first_number}", (signal, j)


def usual_name(signal: Signal) -> str:
    kind, k = signal
    fixed = {"t": ["t"], "position": ["x", "y", "z"], "quaternion": ["qx", "qy", "qz", "qw"], "q": JOINT_NAMES}
    return fixed[kind][k] if kind in fixed else f"{kind}_{JOINT_NAMES[k]}"


def match_columns(table: Table) -> tuple[dict[Signal, int], list[str]]:
    """The column of each signal that the header names, and the headings that name none."""
    names = [heading.name.removeprefix("field_") for heading in table.headings]  # as `rostopic echo -p` has them
    from_zero = dict(_spellings(0))
    known = dict(_spellings(1))
    if any(name in from_zero and name not in known for name in names):
        known = from_zero
    found: dict[Signal, int] = {}
    for j, name in enumerate(names):
        if name in known and found.setdefault(known[name], j) != j:
            raise InputError(
                f"{table.path}: columns {found[known[name]] + 1} and {j + 1} both hold {usual_name(known[name])}."
            )
    kinds = {kind for kind, _ in found}
    wanted = [name for name, signal in known.items() if signal not in found and signal[0] in {*kinds, "t"}]
    others = [heading for heading, name in zip(table.headings, names, strict=True) if name and name not in known]
    for heading in others:
        for nearest in get_close_matches(heading.name, wanted, n=1, cutoff=0.84):
            raise InputError(f"{table.path}: unknown column '{heading.text}'. Did you mean '{nearest}'?")
    return found, [heading.text for heading in others]
