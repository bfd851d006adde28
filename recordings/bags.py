"""Reading a dVRK's joint states or poses, or a plan, from ROS 1 and ROS 2 bags, without ROS."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array, resample
from ..common.errors import InputError
from ..common.extras import require
from ..common.limits import check_samples
from ..files.claims import note_input
from ..files.table import Table
from ..files.units import parse_heading
from ..models.dvrk.joint_names import ARM_NAME, joint_order, mechanism_of_arm, recorded_mechanism
from ..models.geometry import JAW
from ..models.mechanisms import PSM, Mechanism
from .columns import from_table
from .plans import plan_topics, read_bag_plan
from .recording import Commands, FileOptions, Recording
from .ros_messages import POSE_FIELDS, check_frame, new_state_indices

JOINT_STATE = "sensor_msgs/msg/JointState"
"""The ROS message type of a joint state."""
JOINT_TOPICS = {
    "measured_js": ("measured_js", "state_joint_current", "joint_states"),
    "setpoint_js": ("setpoint_js", "state_joint_desired"),
}
"""The topic names under which a bag may hold the measured joint states, and those for the joint setpoints.

Each entry has the current name, from the CRTK convention, and then the name in dVRK 1.x. The measured states may also
be on `joint_states`, which is published for RViz.
"""
_POSE_TOPICS = ("local/measured_cp", "position_cartesian_local_current", "measured_cp", "position_cartesian_current")
"""The names of the dVRK's ROS topics that carry the measured pose of the tool's tip, in order of preference."""
_NOT_THE_ARM = {"jaw", "gripper", "gravity_compensation", "pid", "io", "suj"}
"""The ROS namespaces that are skipped in the search for an arm's topics in a bag.

They have topics with the same names as the arm's, such as `measured_js`. Those describe the jaw, the setup joints, or
the dVRK's lower software layers.
"""
POSE_TYPES = ("geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/TransformStamped")
"""The ROS message types of a pose."""


def is_bag(path: Path) -> bool:
    """Return whether a path names a ROS bag: a .bag, .db3 or .mcap file, or a folder with `metadata.yaml`."""
    return path.suffix.lower() in (".bag", ".db3", ".mcap") or (path / "metadata.yaml").is_file()


def read_bag(
    path: Path, options: FileOptions, with_commands: bool = False, mechanism: Mechanism | None = None
) -> Recording:
    """Read the joint states, the tip's poses or a plan from a ROS bag.

    If `with_commands` is true, any `setpoint_js` beside `measured_js` is read too, as the servo's commands.
    `mechanism` is the kind of arm whose joints to read. With None, it is the one that the bag has.

    Raises:
        InputError: The bag is unreadable, has no such topic, or has several that `options` do not choose between.
    """
    if options.columns:
        raise InputError(f"{path} is a bag, whose messages name their own joints: leave out --columns.")
    with open_bag(path) as reader:
        return _read_states_or_plan(reader, path, options, with_commands, mechanism)


@contextmanager
def open_bag(path: Path) -> Iterator[Any]:
    """Yield a `rosbags` reader of the bag at `path`, and turn any error in reading it into an `InputError`."""
    highlevel = require("rosbags.highlevel", "bags")
    typesys = require("rosbags.typesys", "bags")
    note_input(path / "metadata.yaml" if path.is_dir() else path)
    try:
        with highlevel.AnyReader([path], default_typestore=typesys.get_typestore(typesys.Stores.LATEST)) as reader:
            yield reader
    except InputError:
        raise
    except Exception as error:  # each storage format has errors of its own
        raise InputError(f"{path} cannot be read as a ROS bag: {error}") from None


def _read_states_or_plan(
    reader: Any, path: Path, options: FileOptions, with_commands: bool, mechanism: Mechanism | None
) -> Recording:
    """Return a recording of the arm's joint states or tip poses from an open bag, or of a planned joint trajectory.

    The planned trajectory is read if `options` ask for one, or if the bag has no joint states or poses. `InputError` is
    raised if the bag lacks the data that is wanted.
    """
    topics = {c.topic for c in reader.connections if c.msgtype == JOINT_STATE and c.msgcount}
    plans = plan_topics(reader)
    hint = (
        [(f"The bag has planned joint trajectories. To follow a plan in it, choose with --topic: {', '.join(plans)}.")]
        if plans
        else []
    )
    if options.topic in JOINT_TOPICS or not (options.topic or options.trajectory):
        try:
            if recording := _read_states(reader, path, topics, options, with_commands, mechanism):
                return replace(recording, notes=(*recording.notes, *hint))
        except InputError as error:
            raise InputError(" ".join([str(error), *hint])) from None
    if options.topic not in JOINT_TOPICS and (plan := read_bag_plan(reader, path, options, mechanism)):
        return plan
    wanted = f"{options.name or '<arm>'}/{options.topic or 'measured_js, setpoint_js or measured_cp'}"
    states = f"Its joint states: {', '.join(sorted(topics)) or 'none'}."
    if not options.topic:
        raise InputError(f"{path} has no {wanted}, and no JointTrajectory with points. {states}")
    if options.topic not in JOINT_TOPICS:
        wanted = (
            f"JointTrajectory with points on {options.topic}; to read joint states, use --topic measured_js or "
            "setpoint_js"
        )
    raise InputError(" ".join([f"{path} has no {wanted}.", states, *hint]))


def _read_states(
    reader: Any, path: Path, topics: set[str], options: FileOptions, with_commands: bool, mechanism: Mechanism | None
) -> Recording | None:
    """Return a recording of the arm's joint states from an open ROS bag, or else of its tip's poses, or else None.

    `topics` has the names of the bag's JointState topics, among which `options` choose. If `with_commands` is true, the
    setpoints that were sent to the arm's position servo are read too.
    """
    leaves = [leaf for name, leaves in JOINT_TOPICS.items() if options.topic in (None, name) for leaf in leaves]
    topic = choose_topic(path, topics if options.name else _topics_of(mechanism, topics), leaves, options.name)
    if not topic:
        poses = {c.topic for c in reader.connections if c.msgtype in POSE_TYPES and c.msgcount}
        topic = None if options.topic else choose_topic(path, poses, _POSE_TOPICS, options.name)
        return _read_tip_poses(reader, path, topic) if topic else None
    names = next((message.name for stamp, message in stamped_messages(reader, path, topic)[1] if stamp), ())
    mechanism = recorded_mechanism([topic, *names], f"{topic} in {path}", mechanism, options.name)
    start, recording = _read_arm(reader, path, topic, topics, options.name, mechanism)
    setpoints = {f"{topic.rpartition('/')[0]}/{leaf}" for leaf in JOINT_TOPICS["setpoint_js"]} & topics
    if with_commands and setpoints and topic not in setpoints:
        _, setpoint = _read_arm(reader, path, min(setpoints), topics, options.name, mechanism, start)
        return _with_setpoints(recording, setpoint)
    return recording


def _topics_of(mechanism: Mechanism | None, topics: set[str]) -> set[str]:
    """Return the `topics` that name an arm of this `mechanism`, or all of them if there is no such topic."""
    arms = {topic: re.search(ARM_NAME, topic.lower()) for topic in topics}
    return {topic for topic, arm in arms.items() if arm and mechanism_of_arm(arm[0]) is mechanism} or topics


def _read_arm(
    reader: Any,
    path: Path,
    topic: str,
    topics: set[str],
    name: str | None,
    mechanism: Mechanism,
    start: float | None = None,
) -> tuple[float, Recording]:
    """Read an arm's joint states from a bag's `topic`, and add the jaw's states if `topics` has a matching jaw topic.

    Returns:
        The timestamp, in seconds, from which the recording's times are counted, and the recording. That timestamp is
            `start`, or the first valid message's if `start` is None.
    """
    prefix, _, leaf = topic.rpartition("/")
    t, arm = _read_topic(reader, path, topic, jaw=False, arm=name, mechanism=mechanism)
    complete = np.array(np.isfinite(arm).all(axis=(0, 2)))  # for each of position, velocity and effort
    notes = [f"Read {topic}."]
    jaw_topic = f"{prefix}/{leaf.replace('joint', 'jaw')}" if leaf.startswith("state") else f"{prefix}/jaw/{leaf}"
    if jaw_topic in topics and mechanism.takes_instrument:
        jaw_t, jaw = _read_topic(reader, path, jaw_topic, jaw=True)
        if leaf in JOINT_TOPICS["setpoint_js"]:  # the dVRK gives the jaw's setpoint no velocity
            jaw[:, 1] = np.nan_to_num(jaw[:, 1])
        complete &= np.isfinite(jaw).all(axis=(0, 2))
        arm = np.dstack([arm[:, :, :JAW], resample(t, jaw_t, jaw[:, :, 0])])
    elif arm.shape[2] == JAW:
        notes.append(f"The bag has no {jaw_topic}.")
    q, dq, effort = (signal if usable else None for signal, usable in zip(arm.swapaxes(0, 1), complete, strict=True))
    if q is None:
        raise InputError(
            f"{path}: some messages on {topic} have no finite position. "
            "Every message needs a position for each joint, so record the bag again."
        )
    start = float(t[0]) if start is None else start
    return start, Recording(
        str(path), t - start, q=q, dq=dq, effort=effort, notes=tuple(notes), start=start, mechanism=mechanism
    )


def _with_setpoints(measured: Recording, setpoint: Recording) -> Recording:
    """Return a copy of the `measured` recording, with its `commands` and `commanded_effort` taken from `setpoint`.

    `setpoint` is the recording of the same arm's `setpoint_js` topic. The efforts on that topic are the output of the
    dVRK's position servo, and so are the commanded efforts.
    """
    if measured.t is None or setpoint.t is None or setpoint.q is None:
        return measured
    return replace(
        measured,
        commands=Commands(setpoint.t, setpoint.q, setpoint.dq, held=False),
        commanded_effort=None if setpoint.effort is None else resample(measured.t, setpoint.t, setpoint.effort),
        notes=(*measured.notes, setpoint.notes[0]),
    )


def choose_topic(path: Path, topics: set[str], leaves: Sequence[str], arm: str | None) -> str | None:
    """Return the one of `topics` that belongs to `arm` and ends in one of the names `leaves`, or None if there is none.

    The names in `leaves` are tried in order, and the first with a match wins. `InputError` is raised if several topics
    match that name equally well.
    """
    for leaf in leaves:
        matches = sorted(
            topic
            for topic in topics
            if f"/{topic}".endswith(f"/{leaf}")
            and not _NOT_THE_ARM & set(topic.lower().split("/"))
            and (arm is None or f"/{arm.strip('/')}/" in f"/{topic}" or topic.strip("/") == "joint_states")
        )
        matches = [topic for topic in matches if topic.strip("/") == f"{(arm or '').strip('/')}/{leaf}"] or matches
        if len(matches) > 1:
            raise InputError(
                f"{path} has {', '.join(matches)}. Choose an arm with --name, which takes the arm's name or the "
                "topic's whole namespace."
            )
        if matches:
            return matches[0]
    return None


def stamped_messages(reader: Any, path: Path, topic: str) -> tuple[int, Iterator[tuple[float, Any]]]:
    """Return a topic's number of messages, and an iterator of (header stamp in seconds, message)."""
    connections = [connection for connection in reader.connections if connection.topic == topic]
    count = sum(connection.msgcount for connection in connections)
    check_samples(count, f"{topic} in {path}")
    messages = (reader.deserialize(raw, connection.msgtype) for connection, _, raw in reader.messages(connections))
    return count, ((message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec, message) for message in messages)


def _read_topic(
    reader: Any, path: Path, topic: str, jaw: bool, arm: str | None = None, mechanism: Mechanism = PSM
) -> tuple[Array, Array]:
    """Read the JointState messages on one `topic` of an open ROS bag, and return their timestamps and their values.

    The timestamps are (n,), in seconds. The values are (n, 3, joints): the position, velocity and effort of each joint.
    A value that a message lacks is NaN. Messages with a zero or a repeated timestamp are left out. `jaw` is true for
    the jaw's own topic, which has one joint. `arm` names the arm to read if a message has the joints of several.
    """
    count, messages = stamped_messages(reader, path, topic)
    source = f"{topic} in {path}"
    t = np.zeros(count)
    values = np.full((count, 3, 7), np.nan)
    # Where each joint is in a message, for each list of joint names that has been met.
    orders: dict[tuple[str, ...], list[int]] = {(): list(range(1 if jaw else mechanism.tip_joints))}
    width = 1
    for k, (stamp, message) in enumerate(messages):
        t[k] = stamp
        if stamp:  # a zero stamp marks invalid data
            names = () if jaw else tuple(message.name)
            if names not in orders:
                orders[names] = joint_order(names, source, with_jaw=True, arm=arm, mechanism=mechanism)
            order = orders[names]
            width = max(width, len(order))
            for row, signal in enumerate((message.position, message.velocity, message.effort)):
                if len(signal) > max(order):
                    values[k, row, : len(order)] = signal[order]
    kept = new_state_indices(t, source)
    return t[kept], values[kept, :, :width]


def _read_tip_poses(reader: Any, path: Path, topic: str) -> Recording:
    """Read a topic of stamped poses or transforms as a path of the tip, which must be in the arm's base frame."""
    recording, _, frames = read_poses(reader, path, topic)
    if "local" not in topic:
        for frame in frames:
            check_frame(frame, f"{topic} in {path}")
    return recording


def read_poses(reader: Any, path: Path, topic: str) -> tuple[Recording, float, set[str]]:
    """Return a topic of stamped poses or transforms as a path, its first stamp in seconds, and its frames' names."""
    source = f"{topic} in {path}"
    rows = []
    frames: set[str] = set()
    for stamp, message in stamped_messages(reader, path, topic)[1]:
        if hasattr(message, "pose"):
            position, rotation = message.pose.position, message.pose.orientation
        else:
            position, rotation = message.transform.translation, message.transform.rotation
        rows.append((stamp, position.x, position.y, position.z, rotation.x, rotation.y, rotation.z, rotation.w))
        frames.add(message.header.frame_id if stamp else "")
    values = np.array(rows)
    headings = tuple(map(parse_heading, ("t", *POSE_FIELDS)))
    table = Table(path, values[new_state_indices(values[:, 0], source)], headings, notes=(f"Read {topic}.",))
    return from_table(table, FileOptions()), float(table.values[0, 0]), frames
