"""Finding joint trajectories in printed ROS messages or in a bag, however they are wrapped, and choosing among them."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.limits import check_samples
from ..files.yaml import read_yaml
from ..models.mechanisms import Mechanism
from .joint_trajectory import (
    JOINT_TRAJECTORY,
    POSITION_TOLERANCE,
    TrajectoryMessage,
    as_recording,
    refuse_plan_for_other_arm,
)
from .recording import FileOptions, Recording

MAX_POINTS = 500_000
"""The most points that all the joint trajectories of one file or topic may have together."""
_GRASP_FIELDS = ("detach_posture", "grasp_posture", "pre_grasp_posture")
"""The names of the fields in which MoveIt's messages store a gripper's posture as a JointTrajectory.

Those are not motions of the arm, so they are skipped when a file is searched for trajectories.
"""
_WRAPPER_TYPES = ("DisplayTrajectory", "RobotTrajectory", "FollowJointTrajectory", "ExecuteTrajectory")
"""Substrings that identify, by name, the ROS message types which are known to have a JointTrajectory inside them."""
_TABLE_OPTIONS = ("columns", "layout", "by_row")
"""The fields of `FileOptions` that apply only to tables, and are refused for a joint trajectory."""

TrajectoriesByMessage = list[list[TrajectoryMessage]]
"""A list with an entry for each ROS message in order, which holds the joint trajectories in that message."""


def read_yaml_plan(path: Path, options: FileOptions, mechanism: Mechanism | None = None) -> Recording:
    """Read a planned joint trajectory from a YAML file that `rostopic echo` or `ros2 topic echo` printed."""
    documents = [document for document in read_yaml(path) if document]
    if any(isinstance(document, dict) and "rosbag2_bagfile_information" in document for document in documents):
        raise InputError(f"{path} only describes a bag. Give the bag's folder: {path.parent}")
    published = _collect_trajectories(documents, str(path))
    if not published:
        raise InputError(
            f"{path} holds no trajectory_msgs/JointTrajectory: nothing in it has joint_names and points. "
            "Give a YAML file of such a message, as `ros2 topic echo --full-length` prints it."
        )
    return _choose_plan(published, str(path), options, mechanism)


def plan_topics(reader: Any) -> list[str]:
    """Return the topics of an open bag whose message type is a JointTrajectory, or contains one."""
    types = reader.typestore.fielddefs
    plan_types = {JOINT_TRAJECTORY}
    while wrappers := {
        name
        for name in types.keys() - plan_types
        if any(field not in _GRASP_FIELDS and _type_name(kind) in plan_types for field, kind in types[name][1])
    }:
        plan_types |= wrappers
    return sorted(
        {
            connection.topic
            for connection in reader.connections
            if connection.msgcount and connection.msgtype in plan_types
        }
    )


def read_bag_plan(
    reader: Any, path: Path, options: FileOptions, mechanism: Mechanism | None = None
) -> Recording | None:
    """Return the planned joint trajectory in an open ROS bag as a recording, or None if the bag has none.

    `options.topic` and `options.name` narrow down the topics to read. If several of the remaining topics have
    trajectories, those must be identical, or `InputError` is raised.
    """
    by_topic = {}
    for topic in _matching_topics(plan_topics(reader), options):
        connections = [connection for connection in reader.connections if connection.topic == topic]
        source = f"{topic} in {path}"
        check_samples(sum(connection.msgcount for connection in connections), source)
        messages = (
            _as_plain_data(reader.deserialize(raw, connection.msgtype))
            for connection, _, raw in reader.messages(connections)
        )
        if published := _collect_trajectories(messages, source):
            by_topic[topic] = published
    if not by_topic:
        _refuse_undefined(reader, path, options)
        return None
    topic, *others = by_topic
    if any(_without_repeats(by_topic[other]) != _without_repeats(by_topic[topic]) for other in others):
        raise InputError(f"{path} has different trajectories on {', '.join(by_topic)}. Choose one with --topic.")
    refuse_plan_for_other_arm(f"{topic} in {path}", options.name, topic)
    plan = _choose_plan(by_topic[topic], f"{topic} in {path}", options, mechanism)
    note = f"Read {topic}."
    if others:
        note += f" The same is on {', '.join(others)}."
    return replace(plan, notes=(note, *plan.notes))


def _matching_topics(topics: list[str], options: FileOptions) -> list[str]:
    """Return those of `topics` that match `options.topic` and contain the arm's name, `options.name`.

    An exact match for `options.topic` is preferred. If there is none, topics that end in it match. If no matching topic
    contains the arm's name, the name is ignored. An option that is not set excludes nothing.
    """
    if wanted := (options.topic or "").strip("/"):
        whole = [topic for topic in topics if topic.strip("/") == wanted]
        topics = whole or [topic for topic in topics if topic.endswith(f"/{wanted}")]
    return [topic for topic in topics if (options.name or "").strip("/").lower() in topic.lower()] or topics


def _refuse_undefined(reader: Any, path: Path, options: FileOptions) -> None:
    """Raise `InputError` if a ROS bag may hold a planned trajectory that cannot be decoded.

    That is so if a topic has a type that is known to contain a JointTrajectory, such as MoveIt's `DisplayTrajectory`,
    but the bag lacks that type's definition. Only the topics that match `options` are considered.
    """
    types = {link.topic: link.msgtype for link in reader.connections if link.msgtype not in reader.typestore.fielddefs}
    wrapper_topics = [topic for topic, kind in types.items() if any(name in kind for name in _WRAPPER_TYPES)]
    if undefined := _matching_topics(wrapper_topics, options):
        topic = undefined[0]
        raise InputError(
            f"{path} has {topic}, but not the definition of its {types[topic]}. Play the bag, and save the message "
            f"with: ros2 topic echo --full-length --once {topic} > plan.yaml"
        )


def _type_name(kind: Any) -> Any:
    """Return the name of a message field's type, given the rosbags library's description `kind` of the field.

    For a field that is an array or a sequence, return the name of its elements' type.
    """
    node, detail = kind
    return _type_name(detail[0]) if node.name in ("ARRAY", "SEQUENCE") else detail


def _as_plain_data(value: Any) -> Any:
    """Convert a bag's message to dictionaries and lists, as its YAML would give them."""
    if is_dataclass(value):
        return {
            field.name: _as_plain_data(getattr(value, field.name)) for field in fields(value) if field.name[0] != "_"
        }
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [_as_plain_data(entry) for entry in value] if isinstance(value, list) else value


def _collect_trajectories(messages: Iterable[Any], source: str) -> TrajectoriesByMessage:
    """Return a list for each of the ROS `messages`, with the joint trajectories that are nested in that message.

    If no message has a trajectory with points, the result is `[]`. `InputError`, naming the file `source`, is raised if
    there are more than `MAX_POINTS` points in all.
    """
    published: TrajectoriesByMessage = []
    count = 0
    for message in messages:
        published.append(list(_trajectories_in(message, source)))
        count += sum(len(trajectory.points) for trajectory in published[-1])
        if count > MAX_POINTS:
            raise InputError(
                f"{source} has too many points: the limit is {MAX_POINTS:,}. "
                "Save a shorter trajectory, or sample it less densely."
            )
    return published if count else []


def _trajectories_in(value: Any, source: str) -> Iterator[TrajectoryMessage]:
    """Yield each nonempty JointTrajectory at any depth in `value`, a ROS message given as dictionaries and lists.

    MoveIt's gripper postures, which have the same type, are skipped. `InputError`, naming the file `source`, is raised
    if the message also moves a floating or a planar joint.
    """
    if isinstance(value, dict) and {"joint_names", "points"} <= value.keys():
        if value["points"]:
            header = value.get("header")
            frame_id = header.get("frame_id", "") if isinstance(header, dict) else ""
            yield TrajectoryMessage(value["joint_names"], value["points"], str(frame_id))
    elif isinstance(value, dict):
        floating = value.get("multi_dof_joint_trajectory")
        if isinstance(floating, dict) and floating.get("joint_names"):
            raise InputError(
                f"{source} also moves a floating or a planar joint, which a PSM does not have. "
                "Plan again for the arm's own joints only, so that multi_dof_joint_trajectory is empty."
            )
        for key in value:
            if key not in (*_GRASP_FIELDS, "multi_dof_joint_trajectory"):
                yield from _trajectories_in(value[key], source)
    elif isinstance(value, list):
        for entry in value:
            yield from _trajectories_in(entry, source)


def _without_repeats(published: TrajectoriesByMessage) -> list[TrajectoryMessage]:
    """Return the joint trajectories of all the `published` messages as one list, in order.

    A message is skipped if its trajectories are the same as the previous message's, as happens on a latched ROS topic.
    """
    nonempty = [message for message in published if message]
    return [trajectory for before, message in pairwise([[], *nonempty]) if message != before for trajectory in message]


def _choose_plan(
    published: TrajectoriesByMessage, source: str, options: FileOptions, mechanism: Mechanism | None
) -> Recording:
    """Return a recording of joint trajectory number `options.trajectory`, counted from 1, in the `published` messages.

    If `options` give no number, all the trajectories are joined end to end into one recording.
    """
    if table_flags := [key.replace("_", "-") for key in _TABLE_OPTIONS if getattr(options, key)]:
        raise InputError(f"{source} is a JointTrajectory, which names its joints: leave out --{table_flags[0]}.")
    messages = _without_repeats(published)
    number = options.trajectory
    notes: list[str] = []
    if empty := published.count([]):
        notes.append(f"Messages with no points are left out: {empty:,}.")
    if sum(map(len, published)) > len(messages):
        notes.append("A message that repeats the one before it is taken once.")
    if (number or 1) > len(messages):
        raise InputError(
            f"{source} has no trajectory {number}: its last is {len(messages)}. Choose a number from 1 to "
            f"{len(messages)}."
        )
    if number or len(messages) == 1:
        plan_source = source if len(messages) == 1 else f"trajectory {number} of {source}"
        plan = as_recording(messages[(number or 1) - 1], plan_source, options, mechanism)
        if len(messages) > 1:
            notes.append(f"This is trajectory {number} of {len(messages):,}.")
    else:
        plan = _concatenate_plans(messages, source, options, mechanism)
        notes.append(f"The plan's {len(messages):,} trajectories run in turn, as each starts where the last one ends.")
    return replace(plan, notes=(*notes, *plan.notes))


def _concatenate_plans(
    messages: list[TrajectoryMessage], source: str, options: FileOptions, mechanism: Mechanism | None
) -> Recording:
    """Join trajectories into one motion, and refuse them if a joint's position or velocity would jump between two."""
    remedy = f"Choose one, from 1 to {len(messages)}, as with --set trajectory={len(messages)} for the last."
    try:
        plans = [
            as_recording(message, f"trajectory {k} of {source}", options, mechanism)
            for k, message in enumerate(messages, 1)
        ]
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}. There are {len(messages):,} trajectories. {remedy}") from None
    for k, (before, after) in enumerate(pairwise(plans), 2):
        end, start = _state_at(before, -1), _state_at(after, 0)
        if (
            end.shape != start.shape
            or before.mechanism is not after.mechanism
            or (before.t is None) != (after.t is None)
            or abs(end - start).max() > POSITION_TOLERANCE
        ):
            raise InputError(
                f"{source} has {len(plans):,} trajectories, and number {k} does not start as the one before it ends. "
                + remedy
            )
    times = [plan.t for plan in plans if plan.t is not None]
    starts = np.cumsum([0.0, *(t[-1] for t in times)])
    t = np.concatenate([t + start for t, start in zip(times, starts, strict=False)]) if times else None
    q, dq, ddq = (np.vstack([_signal_or_nan(plan, key) for plan in plans]) for key in ("q", "dq", "ddq"))
    notes = tuple(dict.fromkeys(note for plan in plans for note in plan.notes))
    rates = [None if np.isnan(rate).all() else rate for rate in (dq, ddq)]
    return Recording(source, t, q=q, dq=rates[0], ddq=rates[1], notes=notes, is_plan=True, mechanism=plans[0].mechanism)


def _signal_or_nan(plan: Recording, key: str) -> Array:
    """Return the field `key` ("q", "dq" or "ddq") of `plan`. If it is None, return NaNs in the shape of `plan.q`."""
    values = getattr(plan, key)
    return np.full(np.shape(np.asarray(plan.q)), np.nan) if values is None else np.asarray(values)


def _state_at(plan: Recording, row: int) -> Array:
    """Return the joint positions and velocities at point number `row` of the planned trajectory `plan`.

    The result is (2, joints), with the positions first. A missing velocity counts as zero.
    """
    return np.asarray(np.nan_to_num([_signal_or_nan(plan, key)[row] for key in ("q", "dq")]))
