"""Writing ROS messages without ROS: any message to a bag, and a joint trajectory as YAML too."""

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
from ..files.atomic import atomic_replace
from ..files.claims import note_output
from ..files.yaml import is_yaml
from ..models.geometry import JAW
from ..models.mechanisms import PSM, Mechanism
from .joint_trajectory import SIGNALS
from .plans import MAX_POINTS

MessageFactory = Callable[..., Any]
"""A function that makes a ROS message from its type, such as "std_msgs/Header", and its fields in order."""
_MAX_YAML_POINTS = 90_000
"""The most points that are written as YAML, so that the file is sure to be within the limits for reading it."""


def write_bag(path: Path, messages: Callable[[MessageFactory], Iterable[tuple[int, str, Any]]]) -> None:
    """Write messages to a ROS 1 bag if `path` ends in .bag, and otherwise to a ROS 2 bag.

    Args:
        path: The bag to create or replace.
        messages: A function that is given a factory of messages, and yields (time in nanoseconds, topic, message).

    Raises:
        InputError: The bag cannot be written, or a ROS 2 bag would replace something that is not a bag.
    """
    ros1 = path.suffix.lower() == ".bag"
    typesys = require("rosbags.typesys", "bags")
    rosbag = require("rosbags.rosbag1" if ros1 else "rosbags.rosbag2", "bags")
    if not ros1 and path.exists() and not (path / "metadata.yaml").is_file():
        raise InputError(f"{path} exists and is not a bag, so it is not replaced. Choose another path.")
    note_output(path / "metadata.yaml")
    store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.ROS2_JAZZY)
    connections: dict[str, Any] = {}
    serialize = store.serialize_ros1 if ros1 else store.serialize_cdr

    def new(kind: str, *fields: Any) -> Any:
        sequence_number = (0,) if ros1 and kind == "std_msgs/Header" else ()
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


def is_trajectory_path(path: Path) -> bool:
    """Return whether `write_joint_trajectory` accepts a path's suffix: .yaml, .yml, .bag or none."""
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
    mechanism: Mechanism = PSM,
) -> None:
    """Write a motion as one `trajectory_msgs/JointTrajectory`, replacing any earlier file.

    Times are rounded to nanoseconds, and nothing else is rounded.

    Args:
        path: Where to write. A .yaml or .yml gives YAML, a .bag a ROS 1 bag, and a name with no suffix a ROS 2 bag.
        t: The (n,) times of two or more points, in seconds. They must rise from zero or more to at most 4 hours.
        q: The (n, 7) joint positions in rad, and m for the insertion; or (n, 6), without the jaw.
        dq: The joint velocities in rad/s and m/s, in the shape of `q`; or None to leave them out.
        ddq: The joint accelerations in rad/s^2 and m/s^2, in the shape of `q`; or None to leave them out.
        name: The arm's name. A bag's topic is `/NAME/joint_trajectory`.
        ros1: Whether YAML gets the field names of ROS 1, and not those of ROS 2.
        mechanism: The kind of arm, which names the joints.

    Raises:
        InputError: The suffix, the name, a shape or a value is invalid; there are more than 90,000 points for YAML or
            500,000 for a bag; or the file cannot be written.
    """
    path = Path(path)
    if not is_trajectory_path(path) or (ros1 and not path.suffix):
        raise InputError(
            f"A JointTrajectory is written to .yaml, to .bag for ROS 1, or with no suffix for ROS 2; got {path}"
            + (", for ROS 1." if ros1 else ".")
        )
    stamps, signals = _checked_trajectory(t, q, dq, ddq)
    limit = _MAX_YAML_POINTS if is_yaml(path) else MAX_POINTS
    if len(stamps) > limit:
        raise InputError(
            f"{path} would have {len(stamps):,} points; the limit is {limit:,}. Lower --control-rate. "
            "The trajectory has one point for each control period."
        )
    names = list(mechanism.joint_names[: signals[0].shape[1]])
    if is_yaml(path):
        with atomic_replace(path) as draft, draft.open("w", encoding="utf-8") as file:
            file.writelines(_yaml_text(names, stamps, signals, ros1))
        return
    topic = f"/{name.strip('/')}/joint_trajectory"
    if not re.fullmatch(r"(/[A-Za-z_]\w*)+", topic, re.ASCII):
        raise InputError(
            f"'{name}' cannot be part of a topic: a name in ROS has letters, digits and underscores. "
            "Give the arm a name such as PSM1."
        )

    def messages(new: MessageFactory) -> Iterator[tuple[int, str, Any]]:
        times = (new("builtin_interfaces/Duration", *divmod(stamp, 10**9)) for stamp in stamps)
        rows = zip(*signals, times, strict=True)
        points = [new("trajectory_msgs/JointTrajectoryPoint", *row, np.empty(0), time) for *row, time in rows]
        header = new("std_msgs/Header", new("builtin_interfaces/Time", 0, 0), "")  # to a controller, zero is "now"
        yield 10**9, topic, new("trajectory_msgs/JointTrajectory", header, names, points)

    write_bag(path, messages)


def _checked_trajectory(
    t: ArrayLike, q: ArrayLike, dq: ArrayLike | None, ddq: ArrayLike | None
) -> tuple[list[int], list[Array]]:
    """Validate a joint trajectory, and return its times in nanoseconds and the list of arrays [q, dq, ddq].

    If `dq` or `ddq` is None, its array has the shape (n, 0). `InputError` is raised for a wrong shape, a value that is
    not finite, or times that are out of order or out of range.
    """
    times = finite_array(t, "The times")
    joints = finite_array(q, "The positions")
    if times.ndim != 1 or len(times) < 2 or joints.shape not in ((len(times), JAW), (len(times), JAW + 1)):
        raise InputError(
            f"Give two or more times, and 6 or 7 joints for each; got {times.shape} and {joints.shape}. "
            "Those are the shapes of `t` and `q`, which must be (n,) and either (n, 6) or (n, 7)."
        )
    if times[0] < 0 or times[-1] > MAX_DURATION or (np.diff(np.rint(1e9 * times)) <= 0).any():
        raise InputError(
            f"The times must rise, from zero or more, to at most {MAX_DURATION:,.0f} s. "
            "Check `t`, the times of the trajectory's points, which must be in seconds."
        )
    signals = [joints]
    for key, rate in zip(SIGNALS[1:], (dq, ddq), strict=True):
        signals.append(joints[:, :0] if rate is None else finite_array(rate, f"The {key}"))
        if rate is not None and signals[-1].shape != joints.shape:
            raise InputError(f"The {key} must have the positions' shape, {joints.shape}; got {signals[-1].shape}.")
    return np.rint(1e9 * times).astype(np.int64).tolist(), [np.ascontiguousarray(signal) for signal in signals]


def _yaml_text(names: list[str], stamps: list[int], signals: list[Array], ros1: bool) -> Iterator[str]:
    """Yield the YAML of a joint trajectory: its header, and then each point.

    A number such as 1e-05 is written as 1.0e-05, since YAML 1.1, which ROS reads, takes the first for text.
    """
    time = "{{secs: {}, nsecs: {}}}" if ros1 else "{{sec: {}, nanosec: {}}}"
    yield f"header:\n  stamp: {time.format(0, 0)}\n  frame_id: ''\njoint_names: [{', '.join(names)}]\npoints:\n"
    for stamp, *rows in zip(stamps, *signals, strict=True):
        lists = (re.sub(r"(?<![.\d])(\d)e", r"\1.0e", str(row.tolist())) for row in rows)
        lines = [f"{key}: {text}" for key, text in zip(SIGNALS, lists, strict=True)]
        yield "- " + "\n  ".join([*lines, "effort: []", f"time_from_start: {time.format(*divmod(stamp, 10**9))}\n"])
