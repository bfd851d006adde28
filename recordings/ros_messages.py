"""What a ROS message says about itself: its stamp, its frame and its joints' names. For bags and for tables alike."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..common.errors import InputError
from ..files.table import Table
from ..files.units import parse_heading
from ..models.dvrk.joint_names import joint_order, plain_name
from ..models.geometry import JOINT_NAMES

POSE_FIELDS = ("x", "y", "z", "qx", "qy", "qz", "qw")
_JOINT_FIELDS = ("position", "velocity", "effort")
_SPELLINGS = {
    **{field: field for field in _JOINT_FIELDS},
    **dict(zip(("positions", "velocities", "efforts"), _JOINT_FIELDS, strict=True)),
}
_SAME_STAMP = 5e-6
"""Seconds. The dVRK converts its own clock to ROS's at each publication, so a repeated state's stamp can differ."""


def new_states(stamps: Array, source: str) -> NDArray[np.intp]:
    """Which messages count. The dVRK marks invalid data with a zero stamp, and may publish a state twice."""
    valid = np.flatnonzero(stamps)
    if not len(valid):
        raise InputError(f"Every message of {source} has a zero stamp, which marks invalid data.")
    steps = stamps[valid][1:] - np.maximum.accumulate(stamps[valid])[:-1]
    for k in np.flatnonzero(steps < -_SAME_STAMP)[:1]:
        raise InputError(f"In {source}, time runs backward at message {valid[k + 1] + 1}.")
    return valid[np.r_[True, steps > _SAME_STAMP]]


def check_frame(frame: str, source: str) -> None:
    """A pose must be in the arm's own base frame, which the dVRK calls PSM1_base and the like."""
    if re.fullmatch(r"(/?(dvrk/)?psm\d?[_/]?)*(base|base_link|rcm|rcm_link)?", frame.lower()):
        return
    whose = "the camera's" if re.match(r"/?(ecm|cam)", frame.lower()) else "not the arm's own"
    raise InputError(
        f"The poses in {source} are in the frame '{frame}', which is {whose}. psmlab needs them from the RCM: "
        "record local/measured_cp, or the joints. To take a table's numbers as they are, name them with --columns."
    )


def with_plain_names(table: Table, arm: str | None) -> Table:
    """A table from `rostopic echo -p`, `ros2 topic echo --csv` or PlotJuggler, as one that any other could be."""
    table = _named_echo(table)
    names = [heading.name for heading in table.headings]
    if names and table.headings[0].text == "__time":
        return table
    if "field_header_stamp" in names:
        table = _by_stamp(table, names.index("field_header_stamp"))
    renamed = _by_joint_names(table, arm)
    headings = (heading._replace(name=renamed.get(j, heading.name)) for j, heading in enumerate(table.headings))
    return replace(table, headings=tuple(headings))


def _by_joint_names(table: Table, arm: str | None) -> dict[int, str]:
    """New names, by column, for the numbered entries of a message that lists its joints' names."""
    lists: dict[str, list[int]] = {}
    for j, heading in enumerate(table.headings):
        if found := re.fullmatch(r"(|.*?_)(?:joint_)?names?_?\d+", heading.name):
            lists.setdefault(found[1].removesuffix("joint_"), []).append(j)
    renamed = {}
    for prefix, columns in lists.items():
        is_of_joints = any(plain_name(table.text(0, j)) in JOINT_NAMES for j in columns)
        if prefix not in ("", "field_") and not is_of_joints:
            continue
        order = joint_order(_constant_texts(table, columns), str(table.path), with_jaw=True, arm=arm)
        kept = prefix if len(lists) > 1 else ""  # it tells several messages apart
        for j, heading in enumerate(table.headings):
            if found := re.fullmatch(rf"(?:{prefix})(?:joint_)?({'|'.join(_SPELLINGS)})_?(\d+)", heading.name):
                k = int(found[2])
                renamed[j] = f"{kept}{_SPELLINGS[found[1]]}_{JOINT_NAMES[order.index(k)]}" if k in order else ""
        renamed |= dict.fromkeys(columns, "")
    return renamed


def frames_of(table: Table) -> set[str]:
    columns = [j for j, h in enumerate(table.headings) if re.search(r"(^|header_)frame_id$", h.name)]
    return {table.text(i, j) for j in columns[:1] for i in range(len(table.values))}


def on_rows_of(table: Table, time: int, leader: int, others: list[int]) -> Table:
    """PlotJuggler gives each topic rows of its own. Keep those of column `leader`, and interpolate `others` to them."""
    values = table.values.copy()
    for j in others:
        filled = [i for i in range(len(values)) if j == time or table.text(i, j) or not np.isnan(values[i, j])]
        table.with_rows(np.array(filled, dtype=np.intp)).column(j)  # only an empty cell may be bridged
        if (present := np.isfinite(values[:, j])).any():
            values[:, j] = np.interp(values[:, time], values[present, time], values[present, j])
    return replace(table, values=values).with_rows(np.flatnonzero(np.isfinite(table.values[:, leader])))


def _named_echo(table: Table) -> Table:
    """`ros2 topic echo --csv` writes no header: the stamp's two parts, the frame, and then the fields."""
    words = np.isnan(table.values[0])
    if table.headings or table.width < 10 or words[:2].any() or not words[2]:
        return table
    count = int(words.sum()) - 1
    fields = [f"{field}{k}" for field in ("name", *_JOINT_FIELDS) for k in range(count)] or POSE_FIELDS
    if len(fields) < table.width - 3 or (table.width - 3) % (count or 7):
        return table
    table = replace(table, headings=tuple(map(parse_heading, ("sec", "nanosec", "frame_id", *fields)))[: table.width])
    return table.with_rows(new_states(table.column(0) + 1e-9 * table.column(1), str(table.path)))


def _by_stamp(table: Table, column: int) -> Table:
    """The sender's stamps are better than the times of arrival, if it set any."""
    stamps = np.nan_to_num(table.values[:, column])
    if len(np.unique(stamps)) < 2 or table.headings[0].name != "time":
        return table
    kept, values = new_states(stamps / 1e9, str(table.path)), table.values.copy()
    values[:, 0] = stamps
    return replace(table, values=values).with_rows(kept)


def _constant_texts(table: Table, columns: list[int]) -> list[str]:
    first = [table.text(0, j) for j in columns]
    for i in range(len(table.values)):
        if [table.text(i, j) for j in columns] != first:
            raise InputError(
                f"{table.where(i, columns[0])}: the joints' names change here. Record one arm's topic alone."
            )
    return first
