"""Finding the joint trajectories in printed messages or in a bag, however they are wrapped, and choosing among them."""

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
from .joint_trajectory import JOINT_TRAJECTORY, SAME_PLACE, Message, as_recording, refuse_another_arms
from .recording import FileOptions, Recording

MAX_POINTS = 500_000
"""Of all the trajectories on a topic."""
_GRASPS = ("detach_posture", "grasp_posture", "pre_grasp_posture")
"""Where MoveIt keeps a JointTrajectory that is no part of a plan."""
_WRAPPERS = ("DisplayTrajectory", "RobotTrajectory", "FollowJointTrajectory", "ExecuteTrajectory")
_OF_TABLES = ("columns", "layout", "by_row")

Published = list[list[Message]]
"""For each message in turn, the trajectories in it."""


def read_printed(path: Path, options: FileOptions) -> Recording:
    """The YAML of `rostopic echo` or `ros2 topic echo`."""
    documents = [document for document in read_yaml(path) if document]
    if any(isinstance(document, dict) and "rosbag2_bagfile_information" in document for document in documents):
        raise InputError(f"{path} only describes a bag. Give the bag's folder: {path.parent}")
    if not (published := _published(documents, str(path))):
        raise InputError(f"{path} holds no trajectory_msgs/JointTrajectory: nothing in it has joint_names and points.")
    return _chosen(published, str(path), options)


def plan_topics(reader: Any) -> list[str]:
    """Those of a bag whose type is a JointTrajectory, or has one inside."""
    types, holding = reader.typestore.fielddefs, {JOINT_TRAJECTORY}
    while more := {
        name
        for name in types.keys() - holding
        if any(field not in _GRASPS and _type_name(kind) in holding for field, kind in types[name][1])
    }:
        holding |= more
    return sorted({link.topic for link in reader.connections if link.msgcount and link.msgtype in holding})


def read_recorded(reader: Any, path: Path, options: FileOptions) -> Recording | None:
    """The plan in a bag, on the topic that `options` name or on the only one; None if there is none."""
    found = {}
    for topic in _named(plan_topics(reader), options):
        links, source = [link for link in reader.connections if link.topic == topic], f"{topic} in {path}"
        check_samples(sum(link.msgcount for link in links), source)
        messages = (_plain(reader.deserialize(raw, link.msgtype)) for link, _, raw in reader.messages(links))
        if published := _published(messages, source):
            found[topic] = published
    if not found:
        _refuse_undefined(reader, path, options)
        return None
    topic, *others = found
    if any(_distinct(found[other]) != _distinct(found[topic]) for other in others):
        raise InputError(f"{path} has different trajectories on {', '.join(found)}. Choose one with --topic.")
    refuse_another_arms(f"{topic} in {path}", options.name, topic)
    plan = _chosen(found[topic], f"{topic} in {path}", options)
    note = f"Read {topic}." + f" The same is on {', '.join(others)}." * bool(others)
    return replace(plan, notes=(note, *plan.notes))


def _named(topics: list[str], options: FileOptions) -> list[str]:
    """A topic's whole name, or else its end. An arm's name counts only if some topic has it."""
    if wanted := (options.topic or "").strip("/"):
        whole = [topic for topic in topics if topic.strip("/") == wanted]
        topics = whole or [topic for topic in topics if topic.endswith(f"/{wanted}")]
    return [topic for topic in topics if (options.name or "").strip("/").lower() in topic.lower()] or topics


def _refuse_undefined(reader: Any, path: Path, options: FileOptions) -> None:
    types = {link.topic: link.msgtype for link in reader.connections if link.msgtype not in reader.typestore.fielddefs}
    for topic in _named([topic for topic, kind in types.items() if any(name in kind for name in _WRAPPERS)], options):
        raise InputError(
            f"{path} has {topic}, but not the definition of its {types[topic]}. Play the bag, and save the message "
            f"with: ros2 topic echo --full-length --once {topic} > plan.yaml"
        )


def _type_name(kind: Any) -> Any:
    """Of a field as rosbags describes it, or of its entries."""
    node, detail = kind
    return _type_name(detail[0]) if node.name in ("ARRAY", "SEQUENCE") else detail


def _plain(value: Any) -> Any:
    """A bag's message, in the shape that its YAML has."""
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value) if field.name[0] != "_"}
    if isinstance(value, np.ndarray):
        return value.tolist()
    return [_plain(entry) for entry in value] if isinstance(value, list) else value


def _published(messages: Iterable[Any], source: str) -> Published:
    """Empty if no message has a point."""
    published, count = [], 0
    for message in messages:
        published.append(list(_inside(message, source)))
        if (count := count + sum(len(each.points) for each in published[-1])) > MAX_POINTS:
            raise InputError(f"{source} has too many points: the limit is {MAX_POINTS:,}.")
    return published if count else []


def _inside(value: Any, source: str) -> Iterator[Message]:
    if isinstance(value, dict) and {"joint_names", "points"} <= value.keys():
        if value["points"]:
            header = value.get("header")
            frame_id = header.get("frame_id", "") if isinstance(header, dict) else ""
            yield Message(value["joint_names"], value["points"], str(frame_id))
    elif isinstance(value, dict):
        if isinstance(floating := value.get("multi_dof_joint_trajectory"), dict) and floating.get("joint_names"):
            raise InputError(f"{source} also moves a floating or a planar joint, which a PSM does not have.")
        for key in (key for key in value if key not in (*_GRASPS, "multi_dof_joint_trajectory")):
            yield from _inside(value[key], source)
    elif isinstance(value, list):
        for entry in value:
            yield from _inside(entry, source)


def _distinct(published: Published) -> list[Message]:
    """Without a message that repeats the one before it, as a latched topic's does."""
    full = [message for message in published if message]
    return [each for before, message in pairwise([[], *full]) if message != before for each in message]


def _chosen(published: Published, source: str, options: FileOptions) -> Recording:
    if given := [key.replace("_", "-") for key in _OF_TABLES if getattr(options, key)]:
        raise InputError(f"{source} is a JointTrajectory, which names its joints: leave out --{given[0]}.")
    messages, number, notes = _distinct(published), options.trajectory, []
    if empty := published.count([]):
        notes.append(f"Messages with no points are left out: {empty:,}.")
    if sum(map(len, published)) > len(messages):
        notes.append("A message that repeats the one before it is taken once.")
    if (number or 1) > len(messages):
        raise InputError(f"{source} has no trajectory {number}: its last is {len(messages)}.")
    if number or len(messages) == 1:
        own = source if len(messages) == 1 else f"trajectory {number} of {source}"
        plan = as_recording(messages[(number or 1) - 1], own, options)
        notes += [f"This is trajectory {number} of {len(messages):,}."] * (len(messages) > 1)
    else:
        plan = _in_turn(messages, source, options)
        notes.append(f"Its {len(messages):,} trajectories run in turn, as each starts where the last one ends.")
    return replace(plan, notes=(*notes, *plan.notes))


def _in_turn(messages: list[Message], source: str, options: FileOptions) -> Recording:
    """One motion, if no joint would have to jump or to change its speed at once."""
    remedy = f"Choose one, from 1 to {len(messages)}, as with --set trajectory={len(messages)} for the last."
    try:
        plans = [as_recording(each, f"trajectory {k} of {source}", options) for k, each in enumerate(messages, 1)]
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}. There are {len(messages):,} trajectories. {remedy}") from None
    for k, (before, after) in enumerate(pairwise(plans), 2):
        end, start = _state(before, -1), _state(after, 0)
        if end.shape != start.shape or (before.t is None) != (after.t is None) or abs(end - start).max() > SAME_PLACE:
            raise InputError(
                f"{source} has {len(plans):,} trajectories, and number {k} does not start as the one before it ends. "
                + remedy
            )
    times = [plan.t for plan in plans if plan.t is not None]
    starts = np.cumsum([0.0, *(t[-1] for t in times)])
    t = np.concatenate([t + start for t, start in zip(times, starts, strict=False)]) if times else None
    q, dq, ddq = (np.vstack([_signal(plan, key) for plan in plans]) for key in ("q", "dq", "ddq"))
    notes = tuple(dict.fromkeys(note for plan in plans for note in plan.notes))
    rates = [None if np.isnan(rate).all() else rate for rate in (dq, ddq)]
    return Recording(source, t, q=q, dq=rates[0], ddq=rates[1], notes=notes, is_plan=True)


def _signal(plan: Recording, key: str) -> Array:
    return np.full(np.shape(np.asarray(plan.q)), np.nan) if (own := getattr(plan, key)) is None else np.asarray(own)


def _state(plan: Recording, row: int) -> Array:
    return np.asarray(np.nan_to_num([_signal(plan, key)[row] for key in ("q", "dq")]))
