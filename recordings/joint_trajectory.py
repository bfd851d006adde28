"""Converting one `trajectory_msgs/JointTrajectory`, from a bag or from YAML, to a `Recording` with exact samples."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError, unknown_name
from ..files.units import ANGLES, LENGTHS
from ..models.dvrk.joint_names import canonical_joint_name, other_psm, recorded_mechanism, with_pitch_alias
from ..models.geometry import JAW
from ..models.mechanisms import Mechanism
from .recording import FileOptions, Recording

JOINT_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
"""The ROS message type of a joint trajectory."""
SIGNALS = ("positions", "velocities", "accelerations")
"""The names of the fields of a ROS `JointTrajectoryPoint` with the joints' positions and their derivatives."""
POSITION_TOLERANCE = 1e-6
"""The distance within which two joint positions count as the same, in radians or metres."""
_POINT_KEYS = (*SIGNALS, "effort", "time_from_start")
_UNITS_PER_SECOND = {"sec": 1, "secs": 1, "nanosec": 10**9, "nsecs": 10**9, "nsec": 10**9}
"""The divisor that converts each field of a ROS duration to seconds: 1 for "sec", 10^9 for "nanosec", and so on."""
_ARM = re.compile(r"(?:^|[/_])(psm\d|ecm|mtm[lr]|one|two|three)[/_]")
"""The pattern of an arm's prefix in a joint's name, such as `psm1_`."""
_OLD_ARM_PREFIXES = {"one": "psm1", "two": "psm2", "three": "psm3"}
"""The PSM that is meant by each joint-name prefix ("one", "two" or "three") in the URDFs of the dvrk-ros package."""
_ROS2_CONTROL_NAMES = {"tip_pitch": "wrist_pitch", "tip_yaw": "wrist_yaw"}
"""A map from the wrist joints' names in the dvrk_model package's ros2_control description to psmlab's names."""
_FINGER = re.compile(r"jaw_(mimic_|finger_)?[12]")
"""The regular expression for the name of a finger's URDF joint, such as `jaw_mimic_1`, which follows the jaw joint."""
_LINKAGE = re.compile(r"pitch_((joint_)?[1-6]|front|back|bottom|top|end)|weight_slide|elbow_(crank|rod)")
"""The regular expression for the names of the parallelogram linkage's passive URDF joints, such as `pitch_front`.

These joints only follow other joints. The names are those in psmlab's URDF, and in the ROS packages dvrk_model and
dvrk-ros.
"""
_GRIPPERS = {"tool_gripper1": -1.0, "tool_gripper2": 1.0}
"""The sign of each finger joint in WPI's and ORBIT-Surgical's models, which have no jaw joint.

Each finger rotates by its sign times half of the jaw's angle.
"""
_MOUNT = "rev"
"""The name of an extra joint in WPI's simulation model of the PSM, which rotates the whole arm on its mount.

A real PSM has no such joint, so a planned trajectory that moves it is refused.
"""


@dataclass(frozen=True)
class TrajectoryMessage:
    """The fields of a ROS `JointTrajectory` message, exactly as they were read from a file, and not yet validated."""

    joint_names: Any
    """The joints' names, which should be a list of strings."""
    points: Any
    """The trajectory's points, which should be a list of dictionaries. A number in a point may be text."""
    frame_id: str = ""
    """The name of the coordinate frame in the ROS message's header. It may show the arm, as "PSM1_base" does."""


def as_recording(
    message: TrajectoryMessage, source: str, options: FileOptions, mechanism: Mechanism | None = None
) -> Recording:
    """Check a joint trajectory, and convert it to a recording of 6 or 7 joints in SI units.

    The recording's `t` is None if the message has no times. A point that lacks velocities or accelerations, where other
    points have them, gets NaN. `mechanism` is the kind of arm that the trajectory must be for, or None for whichever
    its joints' names show.

    Raises:
        InputError: The message is malformed, is for another arm, or lacks one of the arm's joints. The error's text
            names `source`.
    """
    names = _checked_list(message.joint_names, "joint_names", source)
    points = _checked_list(message.points, "points", source)
    if not all(isinstance(name, str) for name in names):
        raise InputError(
            f"{source}: joint_names must be a list of names. "
            "Write it as in joint_names: [yaw, pitch, insertion, roll, wrist_pitch, wrist_yaw]."
        )
    mechanism = recorded_mechanism(names, source, mechanism, options.name)
    to_joints, notes = _joint_mapping(names, source, options.name, mechanism)
    if not any(_ARM.search(name.lower()) for name in names):
        refuse_plan_for_other_arm(source, options.name, message.frame_id)
    to_joints *= ANGLES["deg"] if options.degrees else 1.0
    sliding = np.flatnonzero(mechanism.is_prismatic)
    to_joints[:, sliding] = to_joints[:, sliding].astype(bool) * LENGTHS[options.units or "m"]
    t = np.zeros(len(points))
    values = np.full((len(points), len(SIGNALS), len(names)), np.nan)
    for k, point in enumerate(points):
        where = f"{source}, point {k + 1}"
        if not isinstance(point, dict):
            raise InputError(
                f"{where} must have the keys positions and time_from_start. "
                "An example of a point is {positions: [0, 0, 0.12, 0, 0, 0], time_from_start: {sec: 1}}."
            )
        if unknown := list(point.keys() - _POINT_KEYS):
            raise InputError(f"{where}: {unknown_name('key', unknown[0], _POINT_KEYS)}")
        for row, key in enumerate(SIGNALS):
            signal = _numbers(point.get(key, []), key, where)
            if len(signal) == len(names):
                values[k, row] = signal
            elif len(signal) or row == 0:  # only the positions are required
                raise InputError(
                    f"{where} has {len(signal)} {key}, for {len(names)} joints. Give one value for each entry of "
                    "joint_names."
                )
        t[k] = _seconds(point.get("time_from_start", {}), where)
    for j, name in enumerate(names):
        if canonical_joint_name(name) == _MOUNT and np.ptp(values[:, 0, j]) > POSITION_TOLERANCE:
            raise InputError(
                f"{source} turns the arm on its mount, by {name}. A PSM has no such joint, so plan with that joint "
                "held still."
            )
    values = values @ to_joints
    if len(points) < 2:
        raise InputError(
            f"{source} has one point, which is a goal with no start. Put the start before it. "
            "That is, add a first entry to its points, with the joint positions to start from."
        )
    if any(np.any(_numbers(point.get("effort", []), "effort", source)) for point in points):
        notes.append("The plan's efforts are not used: the controller works out its own.")
    if t.any():
        _check_times(t, values[:, 0], source)
    if t[0]:
        notes.append(f"The plan's first point is at {t[0]:g} s. The run starts at that point, and counts time from it.")
    q, *rates = values.swapaxes(0, 1)
    dq, ddq = (None if np.isnan(rate).all() or not t.any() else rate for rate in rates)
    return Recording(
        source,
        t - t[0] if t.any() else None,
        q=q,
        dq=dq,
        ddq=ddq,
        notes=tuple(notes),
        is_plan=True,
        mechanism=mechanism,
    )


def _joint_mapping(names: Sequence[str], source: str, arm: str | None, mechanism: Mechanism) -> tuple[Array, list[str]]:
    """Return a matrix that converts a trajectory's joint values to psmlab's joint order, and notes for the user.

    A row of values in the order of `names`, times the matrix, gives the mechanism's 7 joints, or 6 for a PSM without
    its jaw. The notes say which joints were left out or derived. If `names` has the joints of several PSMs, `arm` names
    the one to use.
    """
    lowered = [name.strip().lower() for name in names]
    owners = [_OLD_ARM_PREFIXES.get(match[1], match[1]) if (match := _ARM.search(name)) else "" for name in lowered]
    plain = [canonical_joint_name(_ARM.split(name)[-1].removeprefix("dvrk_")) for name in lowered]
    plain = [_ROS2_CONTROL_NAMES.get(name, name) for name in plain]
    joints = {canonical_joint_name(name): name for name in mechanism.joint_names}
    arms = sorted({owner for owner in owners if owner.startswith(mechanism.name)})
    chosen = [name for name in arms if len(arms) == 1 or name in (arm or "").lower().split("/")]
    if arms and len(chosen) != 1:
        raise InputError(f"{source} has the joints of {', '.join(arms).upper()}. Choose one of them with --name.")
    refuse_plan_for_other_arm(source, arm, "".join(chosen))
    this_arm = [j for j, owner in enumerate(owners) if owner in ("", *chosen)]
    plain = with_pitch_alias([name if j in this_arm else "" for j, name in enumerate(plain)])
    grippers = [j for j in this_arm if plain[j] in _GRIPPERS and "jaw" in joints and "jaw" not in plain]
    followers = (*_GRIPPERS, _MOUNT)
    mimics = {
        j for j in this_arm if _FINGER.fullmatch(plain[j]) or _LINKAGE.fullmatch(plain[j]) or plain[j] in followers
    }
    index_of: dict[str, int] = {}
    for j in this_arm:
        if j in mimics:
            continue
        if plain[j] not in joints:
            raise InputError(f"{source}: {unknown_name('joint', names[j][:80], mechanism.joint_names)}")
        if index_of.setdefault(plain[j], j) != j:
            raise InputError(
                f"{source} has {plain[j]} twice: as {names[index_of[plain[j]]]}, and as {names[j]}. "
                "Keep only one of the two in joint_names, and in each point."
            )
    if missing := [joints[joint] for joint in list(joints)[: mechanism.tip_joints] if joint not in index_of]:
        raise InputError(
            f"{source} has the joints {', '.join(names[:20]) or '(none)'}, and lacks {mechanism.with_article}'s "
            f"{', '.join(missing)}. Add the missing joints to joint_names, and their positions to each point."
        )
    order = [index_of[joint] for joint in joints if joint in index_of]
    if len(order) == JAW and (fingers := [names[j] for j in sorted(mimics) if _FINGER.fullmatch(plain[j])]):
        raise InputError(
            f"{source} has {fingers[0]}, which only follows the jaw, and no jaw. Plan for the jaw itself: put the "
            "joint named 'jaw' in joint_names."
        )
    to_joints = np.eye(len(names))[:, order]
    notes: list[str] = []
    if grippers:
        jaw = [2 * _GRIPPERS[plain[j]] / len(grippers) if j in grippers else 0.0 for j in range(len(names))]
        to_joints = np.column_stack([to_joints, jaw])
        notes.append(
            "The plan has no jaw joint, so it was computed from the gripper's finger joints. The jaw's angle is "
            f"twice that of a finger: {', '.join(names[j] for j in grippers)}."
        )
    mimics -= set(grippers)
    if mimics:
        left_out = ", ".join(names[j] for j in sorted(mimics))
        notes.append(f"These joints are left out, as they only follow other joints: {left_out}.")
    if others := sorted(set(owners) - {"", *chosen}):
        notes.append(f"The joints of {', '.join(others).upper()} are left out.")
    return to_joints, notes


def refuse_plan_for_other_arm(source: str, asked: str | None, found: str) -> None:
    """Raise `InputError` if a planned joint trajectory was made for a different PSM than the one it is to run on.

    `asked` is the arm's name that the user gave, such as "PSM1". `found` is text from the file that may name an arm,
    such as a topic or a frame's name. `source` names the file in the message. The reason to refuse is that a trajectory
    was checked for collisions only against the surroundings of its own arm.
    """
    if other := other_psm(asked, found):
        raise InputError(
            f"{source} is a plan for {other}, and --name is {asked}. To use this plan on {asked} anyway, add --set "
            f"name={other}."
        )


def _checked_list(value: Any, key: str, where: str) -> list[Any]:
    """Return `value` if it is a complete list, and raise `InputError` if it is not.

    A list is incomplete if the ROS tool that printed the message shortened it with "..." or omitted its entries. The
    error's message names the location `where` and the field `key`.
    """
    if isinstance(value, str) and re.match(r"<(array|sequence) type", value):
        raise InputError(f"{where}: its {key} were not printed. Echo it again, without --noarr or --no-arr.")
    if not isinstance(value, list):
        raise InputError(
            f"{where}: {key} must be a list; got {str(value)[:40]!r}. "
            "Write its entries in square brackets, with commas between them."
        )
    if "..." in value:
        raise InputError(
            f"{where}: its {key} were cut short after {value.index('...')}, at '...'. "
            "Print it again with: ros2 topic echo --full-length"
        )
    return value


def _numbers(value: Any, key: str, where: str) -> Array:
    """Convert `value`, a list from one point of a ROS joint trajectory, to an array of finite numbers.

    `InputError` is raised if that is not possible. Its message names the field `key`, such as "positions", and starts
    with `where`, which says which file and point the list is from.
    """
    return np.array([_number(entry, key, where) for entry in _checked_list(value, key, where)])


def _number(value: Any, key: str, where: str) -> float:
    """Convert a number or its text to a float, and refuse one that is not finite or is 1e12 or more in size."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not abs(number) < 1e12:
        raise InputError(
            f"{where}: {str(value)[:40]!r} in {key} is not a finite number between -1e12 and 1e12. "
            "Correct that value in the file."
        )
    return number


def _seconds(duration: Any, where: str) -> float:
    """Convert a ROS 1 or ROS 2 duration to seconds, rounded to a nanosecond."""
    if not isinstance(duration, dict):
        raise InputError(f"{where}: time_from_start must have sec and nanosec, as in {{sec: 1, nanosec: 500000000}}.")
    if unknown := list(duration.keys() - _UNITS_PER_SECOND.keys()):
        raise InputError(f"{where}, time_from_start: {unknown_name('key', unknown[0], _UNITS_PER_SECOND)}")
    parts = [_number(value, "time_from_start", where) / _UNITS_PER_SECOND[key] for key, value in duration.items()]
    return round(sum(parts), 9)


def _check_times(t: Array, q: Array, source: str) -> None:
    """Raise `InputError` unless the times `t` of a joint trajectory's points, in seconds, increase.

    Two consecutive points may have the same time if their joint positions in `q` are the same too. That happens where
    two planned trajectories were joined. `source` names the file in the error's message.
    """
    steps = np.diff(t)
    moves = abs(np.diff(q, axis=0)).max(axis=1) > POSITION_TOLERANCE
    wrong = np.flatnonzero((steps < 0) | ((steps == 0) & moves))
    if wrong.size:
        k = wrong[0]
        raise InputError(
            f"{source}: time_from_start must rise, but point {k + 2} is at {t[k + 1]:g} s, after {t[k]:g} s. "
            "Give each point a later time than the point before it."
        )
    if t[-1] == t[0]:
        raise InputError(
            f"{source}: every point is at {t[0]:g} s, so there is no motion. "
            "Give each point a later time_from_start than the point before it."
        )
