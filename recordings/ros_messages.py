"""Interpreting the stamps, frames and joint names of ROS messages, both in bags and in tables exported from them."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..common.errors import InputError
from ..files.table import Table
from ..files.units import parse_heading
from ..models.dvrk.joint_names import canonical_joint_name, joint_order
from ..models.mechanisms import PSM, Mechanism

POSE_FIELDS = ("x", "y", "z", "qx", "qy", "qz", "qw")
"""The column names of a pose in ROS's order: the position, and then the quaternion with its scalar last."""
_JOINT_FIELDS = ("position", "velocity", "effort")
_FIELD_SPELLINGS = {
    **{field: field for field in _JOINT_FIELDS},
    **dict(zip(("positions", "velocities", "efforts"), _JOINT_FIELDS, strict=True)),
}
"""A map from each accepted spelling of a ROS JointState field to the field's name, as from "efforts" to "effort"."""
_SAME_STAMP = 5e-6
"""The largest difference, in seconds, between the timestamps of two ROS messages that count as the same joint state.

The dVRK may publish one state twice. The two timestamps can differ slightly, because the dVRK converts from its clock
to ROS's clock anew each time.
"""


def new_state_indices(stamps: Array, source: str) -> NDArray[np.intp]:
    """Return the indices of the messages that hold a valid and new state, given their `stamps` in seconds.

    The dVRK marks invalid data with a zero stamp, and may publish a state twice.

    Raises:
        InputError: Every stamp is zero, or time runs backward. The message names `source`.
    """
    valid = np.flatnonzero(stamps)
    if not len(valid):
        raise InputError(
            f"Every message of {source} has a zero stamp, which marks invalid data. "
            "The dVRK sets header.stamp to zero while it has no valid state. Record the arm again."
        )
    steps = stamps[valid][1:] - np.maximum.accumulate(stamps[valid])[:-1]
    backward = np.flatnonzero(steps < -_SAME_STAMP)
    if backward.size:
        raise InputError(
            f"In {source}, time runs backward at message {valid[backward[0] + 1] + 1}. "
            "That message's timestamp is earlier than a previous one's. Cut the recording there."
        )
    return valid[np.r_[True, steps > _SAME_STAMP]]


def check_frame(frame: str, source: str) -> None:
    """Raise `InputError` unless `frame`, the name of the coordinate frame of a file's poses, means the arm's base.

    Names such as the dVRK's `PSM1_base` are accepted, and so is an empty name. `source` names the file in the message.
    """
    if re.fullmatch(r"(/?(dvrk/)?(psm|mtm[lr])\d?[_/]?)*(base|base_link|rcm|rcm_link)?", frame.lower()):
        return
    whose = "the camera's" if re.match(r"/?(ecm|cam)", frame.lower()) else "not the arm's own"
    raise InputError(
        f"The poses in {source} are in the frame '{frame}', which is {whose}. psmlab needs them from the RCM, in the "
        "arm's base frame: record local/measured_cp, or the joints. To take a table's numbers as they are, name them "
        "with --columns."
    )


def normalise_ros_table(table: Table, arm: str | None, mechanism: Mechanism = PSM) -> Table:
    """Give a table from `rostopic echo -p` or `ros2 topic echo --csv` ordinary column names and times.

    A table from PlotJuggler is returned as it is. `arm` chooses among the joints of several arms.
    """
    table = _with_echo_header(table)
    names = [heading.name for heading in table.headings]
    if names and table.headings[0].text == "__time":
        return table
    if "field_header_stamp" in names:
        table = _timed_by_stamps(table, names.index("field_header_stamp"))
    renamed = _names_by_joint(table, arm, mechanism)
    headings = (heading._replace(name=renamed.get(j, heading.name)) for j, heading in enumerate(table.headings))
    return replace(table, headings=tuple(headings))


def _names_by_joint(table: Table, arm: str | None, mechanism: Mechanism) -> dict[int, str]:
    """Return new names for the numbered columns of a table of ROS JointState messages, by column index.

    Each number is replaced by the joint that the message lists at that index, so `position0` may become `position_yaw`.
    A column that is not needed gets an empty name. `arm` names the arm to read if the messages have several.
    """
    lists: dict[str, list[int]] = {}
    for j, heading in enumerate(table.headings):
        if match := re.fullmatch(r"(|.*?_)(?:joint_)?names?_?\d+", heading.name):
            lists.setdefault(match[1].removesuffix("joint_"), []).append(j)
    renamed = {}
    joints = mechanism.joint_names
    for prefix, columns in lists.items():
        is_of_joints = any(canonical_joint_name(table.text(0, j)) in joints for j in columns)
        if prefix not in ("", "field_") and not is_of_joints:
            continue
        order = joint_order(
            _constant_texts(table, columns), str(table.path), with_jaw=True, arm=arm, mechanism=mechanism
        )
        kept_prefix = prefix if len(lists) > 1 else ""  # the prefix tells several messages apart
        for j, heading in enumerate(table.headings):
            if match := re.fullmatch(rf"(?:{prefix})(?:joint_)?({'|'.join(_FIELD_SPELLINGS)})_?(\d+)", heading.name):
                k = int(match[2])
                field = _FIELD_SPELLINGS[match[1]]
                renamed[j] = f"{kept_prefix}{field}_{joints[order.index(k)]}" if k in order else ""
        renamed |= dict.fromkeys(columns, "")
    return renamed


def frames_of(table: Table) -> set[str]:
    """Return the distinct frame names in a table's first `frame_id` column, if it has one."""
    columns = [j for j, h in enumerate(table.headings) if re.search(r"(^|header_)frame_id$", h.name)]
    if not columns:
        return set()
    return {table.text(i, columns[0]) for i in range(len(table.values))}


def merge_topic_rows(table: Table, time: int, leader: int, others: list[int]) -> Table:
    """Return a table exported by PlotJuggler with its topics merged, so that each row has the values of all the topics.

    In such a table, each row has values from only one ROS topic. The result keeps the rows that have a value in column
    `leader`. The columns `others` are interpolated linearly to the times of those rows. `time` is the index of the time
    column.
    """
    values = table.values.copy()
    for j in others:
        filled = [i for i in range(len(values)) if j == time or table.text(i, j) or not np.isnan(values[i, j])]
        table.with_rows(np.array(filled, dtype=np.intp)).column(j)  # raises at a bad cell that is not empty
        present = np.isfinite(values[:, j])
        if present.any():
            values[:, j] = np.interp(values[:, time], values[present, time], values[present, j])
    return replace(table, values=values).with_rows(np.flatnonzero(np.isfinite(table.values[:, leader])))


def _with_echo_header(table: Table) -> Table:
    """Return a table that `ros2 topic echo --csv` printed, with the header added that this command leaves out.

    Its columns are the timestamp's seconds and nanoseconds, the coordinate frame's name, and then the message's fields.
    Rows with a zero or a repeated timestamp are dropped. Any other table is returned as it is.
    """
    words = np.isnan(table.values[0])
    if table.headings or table.width < 10 or words[:2].any() or not words[2]:
        return table
    count = int(words.sum()) - 1
    fields = [f"{field}{k}" for field in ("name", *_JOINT_FIELDS) for k in range(count)] or POSE_FIELDS
    if len(fields) < table.width - 3 or (table.width - 3) % (count or 7):
        return table
    table = replace(table, headings=tuple(map(parse_heading, ("sec", "nanosec", "frame_id", *fields)))[: table.width])
    return table.with_rows(new_state_indices(table.column(0) + 1e-9 * table.column(1), str(table.path)))


def _timed_by_stamps(table: Table, column: int) -> Table:
    """Return `table` with its time column, which says when each message arrived, replaced by the sender's timestamps.

    Those timestamps are more exact, and `column` is the index of the column that holds them. Rows with a zero or a
    repeated timestamp are dropped. If the sender set no timestamps, the table is returned unchanged.
    """
    stamps = np.nan_to_num(table.values[:, column])
    if len(np.unique(stamps)) < 2 or table.headings[0].name != "time":
        return table
    kept = new_state_indices(stamps / 1e9, str(table.path))
    values = table.values.copy()
    values[:, 0] = stamps
    return replace(table, values=values).with_rows(kept)


def _constant_texts(table: Table, columns: list[int]) -> list[str]:
    """Return the joint names that are written in the cells of the table's columns with the indices `columns`.

    Every row must have the same names. `InputError` is raised if they change from one row to another.
    """
    first = [table.text(0, j) for j in columns]
    for i in range(len(table.values)):
        if [table.text(i, j) for j in columns] != first:
            raise InputError(
                f"{table.where(i, columns[0])}: the joints' names change here. Record one arm's topic alone."
            )
    return first
