"""Reading a recording of a master: its handle's poses, its gripper, and the console's pedals."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ...common.arrays import Array, resample
from ...common.errors import InputError
from ...files import units
from ...files.table import Table
from ...models import load_arm
from ...models.dvrk.console import base_in_display
from ...models.maths.spatial import make_pose, rotation_from_quaternion
from ...models.mechanisms import MTML, MTMR, Mechanism
from ...recordings.bags import (
    JOINT_STATE,
    POSE_TYPES,
    choose_topic,
    is_bag,
    open_bag,
    read_bag,
    read_poses,
    stamped_messages,
)
from ...recordings.columns import from_table
from ...recordings.names import match_columns
from ...recordings.reading import read_recording, read_table_file
from ...recordings.recording import FileOptions, Recording
from ...recordings.ros_messages import frames_of, new_state_indices, normalise_ros_table

Frame = Literal["display", "base"]
"""The frame of a master's poses: that of the console's display, as in `measured_cp`, or the MTM's own base frame."""
_COLUMN_NAMES = {
    "gripper": r"(gripper|grip|grasper|jaw)(_?(angle|opening|pos|(measured_js_(\w+_)?)?position(_?0)?))?",
    "clutch": r"clutch(ed|_pedal|_pressed|_buttons_?0)?",
    "camera": r"camera(_pedal|_pressed|_buttons_?0)?",
    "present": r"(operator_)?present(_buttons_?0)?|following",
}
"""The pattern of the name of a table's column, for each signal that a master has beside its pose."""
_PREFIXES = r"(?:(?:dvrk|console\d?|footpedals|master|mtm|measured|{})_)*"
"""The pattern of the words that may come before those names. The arm's name replaces the braces."""
_PEDAL_TOPICS = {"clutch": "clutch", "camera": "camera", "present": "operator_present"}
"""The last part of the name of each pedal's topic."""
_POSE_TOPICS = ("measured_cp", "position_cartesian_current", "position_cartesian_local_current")
_MAX_TRAVEL = 2.0
"""The furthest that a handle can move along an axis, in m. A file that goes further must be in another unit."""


@dataclass(frozen=True)
class MasterRecording:
    """The motion of one master, in SI units, with samples along the first axis."""

    t: Array
    """The (n,) times of the samples, in seconds from the first."""
    pose: Array
    """The (n, 4, 4) poses of the handle, in the frame of the console's display."""
    mechanism: Mechanism
    """The right or the left MTM, for which the master stands."""
    signals: dict[str, Array] = field(default_factory=dict)
    """Those of "gripper" (rad), "clutch", "camera" and "present" (0 or 1) that the file has, each of shape (n,)."""
    notes: tuple[str, ...] = ()
    """Sentences that tell the user how the file was read."""


def read_master_recording(path: Path, options: FileOptions, usual: Mechanism, frame: Frame | None) -> MasterRecording:
    """Read a master's motion from a table, a ROS bag, or any other file that `read_recording` takes.

    Args:
        path: The file. It has the handle's poses, or else an MTM's seven joints.
        options: What the file does not say about itself. Its `columns` may also name `gripper`, `clutch`, `camera` and
            `present`.
        usual: The MTM to read, unless `options.name` or the file itself names only the other.
        frame: The frame of the poses. With None it is the display's, unless the file names the MTM's base.

    Raises:
        InputError: The file cannot be read, is not of a master, or has no times.
    """
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    signals: dict[str, Array] = {}
    if is_bag(path):
        recording, signals, in_base = _read_bag(path, options, usual)
    elif path.suffix.lower() in (".npy", ".npz", ".mat", ".yaml", ".yml"):
        mechanism = _side("", options, usual)
        recording, in_base = replace(read_recording(path, options, mechanism=mechanism), mechanism=mechanism), False
    else:
        recording, signals, in_base = _read_table(path, options, usual)
    pose, source = _poses_in_display(recording, in_base if frame is None else frame == "base")
    t = recording.t
    if t is None:
        if not options.rate:
            raise InputError(f"{path} has no time column. Give its sample rate with --rate.")
        t = np.arange(len(pose)) / options.rate
    if not t[-1] > 0:
        raise InputError(f"{path} covers no time. A recording of a master needs samples at two times or more.")
    if (travel := np.ptp(pose[:, :3, 3], axis=0).max()) > _MAX_TRAVEL:
        raise InputError(f"In {path} the handle would move {travel:.3g} m. Give the file's unit, as in --units mm.")
    if (widest := abs(signals.get("gripper", np.zeros(1))).max()) > np.pi:
        raise InputError(f"In {path} the gripper would open by {widest:.3g} rad. If that is in degrees, add --degrees.")
    found = f"It has the signals {', '.join(signals)}." if signals else "It has no gripper and no pedals."
    return MasterRecording(t, pose, recording.mechanism, signals, (f"{path.name}: {source} {found}", *recording.notes))


def _side(text: str, options: FileOptions, usual: Mechanism) -> Mechanism:
    """Return the MTM that `options` name, or else the only one that a file's `text` names, or else the `usual` one."""
    for words in (options.name or "", text):
        named = [mechanism for mechanism in (MTMR, MTML) if mechanism.name in words.lower()]
        if len(named) == 1:
            return named[0]
    return usual


def _poses_in_display(recording: Recording, in_base: bool) -> tuple[Array, str]:
    """Return the handle's (n, 4, 4) poses in the display's frame, and a sentence on where they come from."""
    base = base_in_display(recording.mechanism)
    if recording.q is not None:
        poses = load_arm(recording.mechanism.name).forward_kinematics(recording.q)
        return base @ poses, f"The handle's poses come from the joints of an {recording.mechanism.usual_name}."
    assert recording.position is not None
    rotation = np.eye(3) if recording.quaternion is None else rotation_from_quaternion(recording.quaternion)
    poses = make_pose(rotation, recording.position)
    held = " They have no orientation, so the tool keeps its own." if recording.quaternion is None else ""
    if in_base:
        return base @ poses, f"The poses are taken to be in the MTM's base frame, with z up.{held}"
    return poses, f"The poses are taken to be in the display's frame, with x left, y up and z away from the eye.{held}"


def _names_a_base(frames: set[str]) -> bool:
    """Return whether the names of a file's coordinate `frames` include that of an arm's base, such as "MTMR_base"."""
    return any(re.search(r"base(_link)?$", frame.lower()) for frame in frames)


def _read_table(path: Path, options: FileOptions, usual: Mechanism) -> tuple[Recording, dict[str, Array], bool]:
    """Return a table's motion, its other signals by name, and whether it says that its poses are in the base frame."""
    entry = rf"\b({'|'.join(_COLUMN_NAMES)})\s*=\s*([^,;\s]+)[,;\s]*"
    chosen = dict(re.findall(entry, options.columns or ""))
    table = read_table_file(path, any_header=bool(options.columns))
    texts = [*(heading.text for heading in table.headings), *(table.text(0, j) for j in range(table.width))]
    mechanism = _side(" ".join(texts), options, usual)
    options = options.replace(
        columns=re.sub(entry, "", options.columns or "").strip(" ,;") or None, name=options.name or mechanism.usual_name
    )
    if not options.columns:
        table = normalise_ros_table(table, options.name, mechanism)
    columns = _signal_columns(table, chosen, mechanism)
    in_base = _names_a_base(frames_of(table))
    headings = tuple(  # a column with no name is neither read as a part of the motion, nor listed as ignored
        heading._replace(name="") if j in columns.values() or heading.name.endswith("frame_id") else heading
        for j, heading in enumerate(table.headings)
    )
    motion = replace(table, headings=headings)
    recording = from_table(motion, options, mechanism=mechanism)
    rows = np.ones(len(table.values), bool)
    if headings and not options.columns:
        found = match_columns(motion, options.name, mechanism=mechanism)[0]
        leader = found.get(("q", 0), found.get(("position", 0), 0))
        in_base |= "local" in headings[leader].name.split("_")
        rows = np.isfinite(table.values[:, leader])  # PlotJuggler gives each topic rows of its own
    signals = {name: _signal(table, j, name, options)[rows] for name, j in columns.items()}
    samples = recording.position if recording.q is None else recording.q
    if signals and samples is not None and rows.sum() != len(samples):
        raise InputError(f"{path} has a gripper or pedals, so it needs one sample in each row, with a pose in each.")
    return recording, signals, in_base


def _signal_columns(table: Table, chosen: dict[str, str], mechanism: Mechanism) -> dict[str, int]:
    """Return the column of each signal beside the pose. `chosen` has those that the user gave, by number or name."""
    columns = {}
    for name, pattern in _COLUMN_NAMES.items():
        if name in chosen:
            names = [heading.text for heading in table.headings]
            number = names.index(chosen[name]) + 1 if chosen[name] in names else 0
            number = int(chosen[name]) if chosen[name].isdecimal() else number
            if not 1 <= number <= table.width:
                raise InputError(f"--columns: {table.path} has no column '{chosen[name]}' for the signal '{name}'.")
            columns[name] = number - 1
            continue
        whole = f"{_PREFIXES.format(mechanism.name)}({pattern})"
        if matches := [j for j, heading in enumerate(table.headings) if re.fullmatch(whole, heading.name)]:
            columns[name] = matches[0]
    return columns


def _signal(table: Table, column: int, name: str, options: FileOptions) -> Array:
    """Return the gripper's angle in rad, or a pedal's state, on each row. An empty cell repeats the one before it."""
    words = {"true": 1.0, "false": 0.0}
    values = table.values.copy()
    for i in np.flatnonzero(np.isnan(values[:, column])).tolist():
        values[i, column] = words.get(table.text(i, column).lower(), np.nan)
    signal = replace(table, values=values).column(column, gaps=True)
    known = np.flatnonzero(np.isfinite(signal))
    if not known.size:
        raise InputError(f"{table.where(0, column)}: this column is empty. Fill it, or remove it from the file.")
    if name != "gripper":
        if wrong := [i for i in known.tolist() if signal[i] not in (0, 1, 2)]:
            raise InputError(f"{table.where(wrong[0], column)}: a pedal must be 0 or 1; got {signal[wrong[0]]:g}.")
        return _pedal_at(np.arange(len(signal)), known, signal[known], name)
    unit = (table.headings[column].unit if table.headings else "") or ("deg" if options.degrees else "rad")
    if unit not in units.ANGLES:
        raise InputError(f"{table.where(0, column)}: the gripper's unit must be an angle's; got '{unit}'.")
    return np.asarray(units.ANGLES[unit] * signal[known][(np.isfinite(signal).cumsum() - 1).clip(0)])


def _pedal_at(t: Any, event_times: Any, buttons: Array, name: str) -> Array:
    """Return 1 at those of the times `t` at which the pedal with this `name` is pressed, given its events.

    The dVRK's `buttons` are 1 for pressed, 0 for released, and 2 for a quick tap that has ended. Before its first event
    a pedal is released, and the operator is absent only if that event is an arrival.
    """
    pressed = buttons == 1
    before = name == "present" and not pressed[0]
    return np.asarray(np.r_[before, pressed][np.searchsorted(event_times, t, side="right")], float)


def _read_bag(path: Path, options: FileOptions, usual: Mechanism) -> tuple[Recording, dict[str, Array], bool]:
    """Return a bag's motion, its other signals by name, and whether it says that its poses are in the base frame."""
    if options.columns:
        raise InputError(f"{path} is a bag, whose messages name their own signals: leave out --columns.")
    with open_bag(path) as reader:
        types = {connection.topic: connection.msgtype for connection in reader.connections if connection.msgcount}
        mechanism = _side(" ".join(types), options, usual)
        is_named = any(mechanism.name in topic.lower() for topic in types)
        name = options.name or (mechanism.usual_name if is_named else None)
        poses = {topic for topic in types if types[topic] in POSE_TYPES and not re.search("psm|ecm", topic.lower())}
        shown = {topic for topic in poses if "/local/" not in topic}
        topic = choose_topic(path, shown, _POSE_TOPICS, name) or choose_topic(path, poses, _POSE_TOPICS, name)
        in_base = False
        if topic:
            recording, start, frames = read_poses(reader, path, topic)
            recording, in_base = replace(recording, mechanism=mechanism), "local" in topic or _names_a_base(frames)
        elif is_named:
            recording = read_bag(path, options.replace(name=name), mechanism=mechanism)
            start = recording.start
        else:
            raise InputError(
                f"{path} has no master's measured_cp, and no MTM's joints. Its topics: {', '.join(types)}."
            )
        assert recording.t is not None
        t, signals = start + recording.t, {}
        namespace = re.sub(r"(local/)?[^/]*$", "", topic) if topic else f"{name}/"
        grippers = (f"{namespace}gripper/measured_js", f"{namespace}state_gripper_current")
        if gripper := next((key for key in types if key.endswith(grippers) and types[key] == JOINT_STATE), None):
            rows = np.array([(at, state.position[0]) for at, state in stamped_messages(reader, path, gripper)[1] if at])
            rows = rows[new_state_indices(rows[:, 0], f"{gripper} in {path}")]
            signals["gripper"] = resample(t, rows[:, 0], rows[:, 1:])[:, 0]
        for pedal, leaf in _PEDAL_TOPICS.items():
            topics = [key for key in types if f"/{key}".endswith(f"/{leaf}") and types[key].endswith(("/Joy", "/Bool"))]
            if topics:
                events = _pedal_events(reader, min(topics, key=lambda key: "console" not in key))
                signals[pedal] = _pedal_at(t, events[:, 0], events[:, 1], pedal)
    return recording, signals, in_base


def _pedal_events(reader: Any, topic: str) -> Array:
    """Return the (n, 2) times in seconds and values of the messages on a pedal's `topic`, in an open bag."""
    events = []
    for connection, received, raw in reader.messages([each for each in reader.connections if each.topic == topic]):
        message = reader.deserialize(raw, connection.msgtype)
        if hasattr(message, "buttons"):
            stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
            events.append((stamp or 1e-9 * received, message.buttons[0]))
        else:
            events.append((1e-9 * received, message.data))
    return np.array(sorted(events, key=lambda event: event[0]), float)
