"""ROS 1 and ROS 2 bags of a dVRK's joint states, read without ROS."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array, resample
from ..common.errors import InputError
from ..common.extras import require
from ..common.limits import check_samples
from ..models.geometry import JOINT_NAMES
from .recording import Commands, FileOptions, Recording

JOINT_STATE = "sensor_msgs/msg/JointState"
_SAME_STAMP = 5e-6
"""Seconds. The dVRK converts its own clock to ROS's at each publication, so a repeated state's stamp can differ."""


def is_bag(path: Path) -> bool:
    return path.suffix.lower() in (".bag", ".db3", ".mcap") or (path / "metadata.yaml").is_file()


def joint_order(names: Sequence[str], source: str) -> list[int]:
    """Where each of the arm's six joints is in a JointState. dVRK 2.2.1 and older put `outer_` before the names."""
    plain = [name.removeprefix("outer_") for name in names]
    if "disc_1" in plain:
        raise InputError(f"{source} reports the discs and no wrist: no tool is engaged.")
    if missing := [name for name in JOINT_NAMES[:6] if name not in plain]:
        raise InputError(f"{source} has the joints {', '.join(names)}, and lacks a PSM's {', '.join(missing)}.")
    return [plain.index(name) for name in JOINT_NAMES[:6]]


def read_bag(path: Path, options: FileOptions, with_commands: bool = False) -> Recording:
    """`with_commands` also reads the `setpoint_js` beside `measured_js`, if there is one."""
    highlevel, typesys = require("rosbags.highlevel", "bags"), require("rosbags.typesys", "bags")
    try:
        with highlevel.AnyReader([path], default_typestore=typesys.get_typestore(typesys.Stores.LATEST)) as reader:
            topics = {c.topic for c in reader.connections if c.msgtype == JOINT_STATE and c.msgcount}
            topic = _choose_topic(path, topics, options)
            start, recording = _read_arm(reader, path, topic, topics)
            setpoint = f"{topic.rpartition('/')[0]}/setpoint_js"
            if with_commands and setpoint in topics - {topic}:
                recording = _with_setpoints(recording, _read_arm(reader, path, setpoint, topics, start)[1])
    except InputError:
        raise
    except Exception as error:  # each storage format has errors of its own
        raise InputError(f"{path} cannot be read as a ROS bag: {error}") from None
    return recording


def _read_arm(
    reader: Any, path: Path, topic: str, topics: set[str], start: float | None = None
) -> tuple[float, Recording]:
    """A topic with its jaw's. Returns the stamp that counts as time zero too: `start`, or else the first."""
    prefix, _, leaf = topic.rpartition("/")
    t, arm = _read_topic(reader, path, topic, jaw=False)
    whole, notes = np.array(np.isfinite(arm).all(axis=(0, 2))), [f"Read {topic}."]
    if (jaw_topic := f"{prefix}/jaw/{leaf}") in topics:
        jaw_t, jaw = _read_topic(reader, path, jaw_topic, jaw=True)
        if leaf == "setpoint_js":  # the dVRK gives the jaw's setpoint no velocity
            jaw[:, 1] = np.nan_to_num(jaw[:, 1])
        whole &= np.isfinite(jaw).all(axis=(0, 2))
        arm = np.dstack([arm, resample(t, jaw_t, jaw[:, :, 0])])
    else:
        notes.append(f"The bag has no {jaw_topic}.")
    q, dq, effort = (signal if usable else None for signal, usable in zip(arm.swapaxes(0, 1), whole, strict=True))
    if q is None:
        raise InputError(f"{path}: some messages on {topic} have no finite position.")
    start = float(t[0]) if start is None else start
    return start, Recording(str(path), t - start, q=q, dq=dq, effort=effort, notes=tuple(notes))


def _with_setpoints(measured: Recording, setpoint: Recording) -> Recording:
    """The effort in `setpoint_js` is the servo's output."""
    if measured.t is None or setpoint.t is None or setpoint.q is None:
        return measured
    return replace(
        measured,
        commands=Commands(setpoint.t, setpoint.q, setpoint.dq, held=False),
        commanded_effort=None if setpoint.effort is None else resample(measured.t, setpoint.t, setpoint.effort),
        notes=(*measured.notes, setpoint.notes[0]),
    )


def _choose_topic(path: Path, topics: set[str], options: FileOptions) -> str:
    for leaf in [options.topic] if options.topic else ["measured_js", "setpoint_js"]:
        found = sorted(
            topic
            for topic in topics
            if topic.split("/")[-1] == leaf
            and not {"jaw", "gripper", "gravity_compensation", "pid", "io"} & set(topic.split("/"))
            and (options.name is None or options.name in topic.split("/"))
        )
        if len(found) > 1:
            raise InputError(f"{path} has {', '.join(found)}. Choose an arm with --name.")
        if found:
            return found[0]
    wanted = f"{options.name or '<arm>'}/{options.topic or 'measured_js or setpoint_js'}"
    raise InputError(f"{path} has no {wanted}. Its joint states: {', '.join(sorted(topics)) or 'none'}.")


def _read_topic(reader: Any, path: Path, topic: str, jaw: bool) -> tuple[Array, Array]:
    """Header stamps, and (n, 3, joints) of position, velocity and effort, with NaN for what a message lacks."""
    connections = [connection for connection in reader.connections if connection.topic == topic]
    count = sum(connection.msgcount for connection in connections)
    check_samples(count, f"{topic} in {path}")
    t, values = np.zeros(count), np.full((count, 3, 1 if jaw else 6), np.nan)
    orders: dict[tuple[str, ...], list[int]] = {(): list(range(values.shape[2]))}
    for k, (connection, _, raw) in enumerate(reader.messages(connections)):
        message = reader.deserialize(raw, connection.msgtype)
        t[k] = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
        if not t[k]:
            continue  # the dVRK marks invalid data with a zero stamp
        names = () if jaw else tuple(message.name)
        order = orders.get(names) or orders.setdefault(names, joint_order(names, f"{topic} in {path}"))
        for row, signal in enumerate((message.position, message.velocity, message.effort)):
            if len(signal) > max(order):
                values[k, row] = signal[order]
    valid = np.flatnonzero(t)
    if not len(valid):
        raise InputError(f"{path}: every message on {topic} has a zero stamp, which marks invalid data.")
    steps = t[valid][1:] - np.maximum.accumulate(t[valid])[:-1]
    for k in np.flatnonzero(steps < -_SAME_STAMP)[:1]:
        raise InputError(f"{path}: time runs backward at message {valid[k + 1] + 1} of {topic}.")
    valid = valid[np.r_[True, steps > _SAME_STAMP]]  # a state may be published twice
    return t[valid], values[valid]
