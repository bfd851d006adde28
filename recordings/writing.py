"""Writing ROS messages without ROS: any to a bag, and a joint trajectory as YAML too."""

import re
import shutil
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array, finite_array
from ..common.errors import InputError
from ..common.extras import require
from ..common.limits import MAX_DURATION
from ..files.atomic import replacing
from ..files.claims import note_output
from ..files.yaml import is_yaml
from ..models.geometry import JAW, JOINT_NAMES
from .joint_trajectory import SIGNALS
from .plans import MAX_POINTS

New = Callable[..., Any]
"""Makes a message from its type, as in "std_msgs/Header", and its fields in order."""
_MOST_PRINTED = 90_000
"""Points whose YAML is sure to be within what can be read again."""


def write_bag(path: Path, messages: Callable[[New], Iterable[tuple[int, str, Any]]]) -> None:
    """ROS 1's if `path` ends in .bag, and otherwise ROS 2's. Each message comes after its nanoseconds and its topic."""
    ros1, typesys = path.suffix.lower() == ".bag", require("rosbags.typesys", "bags")
    rosbag = require("rosbags.rosbag1" if ros1 else "rosbags.rosbag2", "bags")
    if not ros1 and path.exists() and not (path / "metadata.yaml").is_file():
        raise InputError(f"{path} exists and is not a bag, so it is not replaced.")
    note_output(path / "metadata.yaml")
    store, connections = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.ROS2_JAZZY), {}
    serialize = store.serialize_ros1 if ros1 else store.serialize_cdr

    def new(kind: str, *fields: Any) -> Any:
        sequence_number = (0,) * (ros1 and kind == "std_msgs/Header")
        return store.types[kind.replace("/", "/msg/")](*sequence_number, *fields)

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=path.parent, prefix=".draft-") as scratch:
            draft = Path(scratch, path.name)
            with rosbag.Writer(draft) if ros1 else rosbag.Writer(draft, version=8) as writer:
                for stamp, topic, message in messages(new):
                    if topic not in connections:
                        connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
                    writer.write(connections[topic], stamp, serialize(message, message.__msgtype__))
            if ros1:
                draft.replace(path)
            else:
                shutil.copytree(draft, path, copy_function=shutil.move, dirs_exist_ok=True)
    except (OSError, sqlite3.Error, rosbag.WriterError) as error:
        raise InputError(f"Cannot write {path}: {error}") from None


def takes_a_trajectory(path: Path) -> bool:
    """Whether `write_joint_trajectory` knows what to write under such a name."""
    return is_yaml(path) or path.suffix.lower() in (".bag", "")


def write_joint_trajectory(
    path: str | Path,
    t: ArrayLike,
    q: ArrayLike,
    dq: ArrayLike | None = None,
    ddq: ArrayLike | None = None,
    *,
    name: str = "PSM1",
    ros1: bool = False,
) -> None:
    """Write one `trajectory_msgs/JointTrajectory` of (n, 6 or 7) joints, in place of any earlier file.

    A .yaml or .yml gets ROS 2's fields, or with `ros1` those of ROS 1. A .bag is ROS 1's, and a name with no suffix
    is a ROS 2 bag; their topic is /`name`/joint_trajectory. Times are rounded to nanoseconds, and nothing else is.
    """
    path = Path(path)
    if not takes_a_trajectory(path) or (ros1 and not path.suffix):
        raise InputError(
            f"A JointTrajectory is written to .yaml, to .bag for ROS 1, or with no suffix for ROS 2; got {path}"
            + (", for ROS 1." if ros1 else ".")
        )
    stamps, signals = _checked(t, q, dq, ddq)
    if len(stamps) > (most := _MOST_PRINTED if is_yaml(path) else MAX_POINTS):
        raise InputError(f"{path} would have {len(stamps):,} points; the limit is {most:,}. Lower --control-rate.")
    names = list(JOINT_NAMES[: signals[0].shape[1]])
    if is_yaml(path):
        with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
            file.writelines(_printed(names, stamps, signals, ros1))
        return
    if not re.fullmatch(r"(/[A-Za-z_]\w*)+", topic := f"/{name.strip('/')}/joint_trajectory", re.ASCII):
        raise InputError(f"'{name}' cannot be part of a topic: a name in ROS has letters, digits and underscores.")

    def messages(new: New) -> Iterator[tuple[int, str, Any]]:
        times = (new("builtin_interfaces/Duration", *divmod(stamp, 10**9)) for stamp in stamps)
        rows = zip(*signals, times, strict=True)
        points = [new("trajectory_msgs/JointTrajectoryPoint", *row, np.empty(0), time) for *row, time in rows]
        header = new("std_msgs/Header", new("builtin_interfaces/Time", 0, 0), "")  # to a controller, zero is "now"
        yield 10**9, topic, new("trajectory_msgs/JointTrajectory", header, names, points)

    write_bag(path, messages)


def _checked(t: ArrayLike, q: ArrayLike, dq: ArrayLike | None, ddq: ArrayLike | None) -> tuple[list[int], list[Array]]:
    """Nanoseconds, and the three signals; one that is not given has no columns."""
    times, joints = finite_array(t, "The times"), finite_array(q, "The positions")
    if times.ndim != 1 or len(times) < 2 or joints.shape not in ((len(times), JAW), (len(times), JAW + 1)):
        raise InputError(f"Give two or more times, and 6 or 7 joints for each; got {times.shape} and {joints.shape}.")
    if times[0] < 0 or times[-1] > MAX_DURATION or (np.diff(np.rint(1e9 * times)) <= 0).any():
        raise InputError(f"The times must rise, from zero or more, to at most {MAX_DURATION:,.0f} s.")
    signals = [joints]
    for key, rate in zip(SIGNALS[1:], (dq, ddq), strict=True):
        signals.append(joints[:, :0] if rate is None else finite_array(rate, f"The {key}"))
        if rate is not None and signals[-1].shape != joints.shape:
            raise InputError(f"The {key} must have the positions' shape, {joints.shape}; got {signals[-1].shape}.")
    return np.rint(1e9 * times).astype(np.int64).tolist(), [np.ascontiguousarray(signal) for signal in signals]


def _printed(names: list[str], stamps: list[int], signals: list[Array], ros1: bool) -> Iterator[str]:
    """YAML 1.1, which ROS reads, takes 1e-05 for text, and 1.0e-05 for a number."""
    time = "{{secs: {}, nsecs: {}}}" if ros1 else "{{sec: {}, nanosec: {}}}"
    yield f"header:\n  stamp: {time.format(0, 0)}\n  frame_id: ''\njoint_names: [{', '.join(names)}]\npoints:\n"
    for stamp, *rows in zip(stamps, *signals, strict=True):
        lists = (re.sub(r"(?<![.\d])(\d)e", r"\1.0e", str(row.tolist())) for row in rows)
        lines = [f"{key}: {text}" for key, text in zip(SIGNALS, lists, strict=True)]
        yield "- " + "\n  ".join([*lines, "effort: []", f"time_from_start: {time.format(*divmod(stamp, 10**9))}\n"])
