"""One `trajectory_msgs/JointTrajectory`, from a bag or from YAML, as a `Recording` whose samples are exact."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError, unknown_name
from ..files.units import ANGLES, LENGTHS
from ..models.dvrk.joint_names import other_psm, plain_name, with_a_pitch
from ..models.geometry import INSERTION, JAW, JOINT_NAMES
from .recording import FileOptions, Recording

JOINT_TRAJECTORY = "trajectory_msgs/msg/JointTrajectory"
SIGNALS = ("positions", "velocities", "accelerations")
SAME_PLACE = 1e-6
"""Radians or metres within which two points are one."""
_POINT_KEYS = (*SIGNALS, "effort", "time_from_start")
_SECONDS = {"sec": 1, "secs": 1, "nanosec": 10**9, "nsecs": 10**9, "nsec": 10**9}
"""How many of each field of a duration make a second."""
_ARM = re.compile(r"(?:^|[/_])(psm\d|ecm|mtm[lr]|one|two|three)[/_]")
_OLD_ARMS = {"one": "psm1", "two": "psm2", "three": "psm3"}
"""The prefixes in the URDFs of dvrk-ros."""
_CONTROLLED = {"tip_pitch": "wrist_pitch", "tip_yaw": "wrist_yaw"}
"""As dvrk_model's description for ros2_control has them."""
_FINGER = re.compile(r"jaw_(mimic_|finger_)?[12]")
_LINKAGE = re.compile(r"pitch_((joint_)?[1-6]|front|back|bottom|top|end)|weight_slide")
"""The mimic joints of dvrk_model, of dvrk-ros and of our own URDF."""
_GRIPPERS = {"tool_gripper1": -1.0, "tool_gripper2": 1.0}
"""The fingers of WPI's and ORBIT-Surgical's models, which have no jaw: each turns by this times half its angle."""
_MOUNT = "rev"
"""WPI's model turns on its mount by this joint, which a PSM does not have."""


@dataclass(frozen=True)
class Message:
    """A JointTrajectory's fields, unchecked. A point is a dictionary, and a number in it may be text."""

    joint_names: Any
    points: Any
    frame_id: str = ""


def as_recording(message: Message, source: str, options: FileOptions) -> Recording:
    """`t` is None if the message has no times. A point that lacks a rate which others have gets NaN for it."""
    names, points = _listed(message.joint_names, "joint_names", source), _listed(message.points, "points", source)
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"{source}: joint_names must be a list of names.")
    to_joints, notes = _own_joints(names, source, options.name)
    if not any(_ARM.search(name.lower()) for name in names):
        refuse_another_arms(source, options.name, message.frame_id)
    to_joints *= ANGLES["deg"] if options.degrees else 1.0
    to_joints[:, INSERTION] = to_joints[:, INSERTION].astype(bool) * LENGTHS[options.units or "m"]
    t, values = np.zeros(len(points)), np.full((len(points), len(SIGNALS), len(names)), np.nan)
    for k, point in enumerate(points):
        where = f"{source}, point {k + 1}"
        if not isinstance(point, dict):
            raise InputError(f"{where} must have the keys positions and time_from_start.")
        for key in point.keys() - _POINT_KEYS:
            raise InputError(f"{where}: {unknown_name('key', key, _POINT_KEYS)}")
        for row, key in enumerate(SIGNALS):
            if len(signal := _numbers(point.get(key, []), key, where)) == len(names):
                values[k, row] = signal
            elif len(signal) or not row:
                raise InputError(f"{where} has {len(signal)} {key}, for {len(names)} joints.")
        t[k] = _seconds(point.get("time_from_start", {}), where)
    for j, name in enumerate(names):
        if plain_name(name) == _MOUNT and np.ptp(values[:, 0, j]) > SAME_PLACE:
            raise InputError(f"{source} turns the arm on its mount, by {name}. A PSM has no such joint.")
    values = values @ to_joints
    if len(points) < 2:
        raise InputError(f"{source} has one point, which is a goal with no start. Put the start before it.")
    if any(np.any(_numbers(point.get("effort", []), "effort", source)) for point in points):
        notes.append("Its efforts are not used: the controller works out its own.")
    if t.any():
        _check_times(t, values[:, 0], source)
    if t[0]:
        notes.append(f"Its first point is at {t[0]:g} s. The run starts at that point, and counts time from it.")
    q, *rates = values.swapaxes(0, 1)
    dq, ddq = (None if np.isnan(rate).all() or not t.any() else rate for rate in rates)
    return Recording(source, t - t[0] if t.any() else None, q=q, dq=dq, ddq=ddq, notes=tuple(notes), is_plan=True)


def _own_joints(names: Sequence[str], source: str, arm: str | None) -> tuple[Array, list[str]]:
    """The (names, 6 or 7) matrix that gives the arm's joints from values in the order of `names`, and notes."""
    lowered = [name.strip().lower() for name in names]
    owners = [_OLD_ARMS.get(found[1], found[1]) if (found := _ARM.search(name)) else "" for name in lowered]
    plain = [plain_name(_ARM.split(name)[-1].removeprefix("dvrk_")) for name in lowered]
    plain = [_CONTROLLED.get(name, name) for name in plain]
    psms = sorted({owner for owner in owners if owner.startswith("psm")})
    chosen = [psm for psm in psms if len(psms) == 1 or psm in (arm or "").lower().split("/")]
    if psms and len(chosen) != 1:
        raise InputError(f"{source} has the joints of {', '.join(psms).upper()}. Choose one of them with --name.")
    refuse_another_arms(source, arm, "".join(chosen))
    own = [j for j, owner in enumerate(owners) if owner in ("", *chosen)]
    plain = with_a_pitch([name if j in own else "" for j, name in enumerate(plain)])
    grippers = [j for j in own if plain[j] in _GRIPPERS and "jaw" not in plain]
    followers = (*_GRIPPERS, _MOUNT)
    mimics = {j for j in own if _FINGER.fullmatch(plain[j]) or _LINKAGE.fullmatch(plain[j]) or plain[j] in followers}
    places: dict[str, int] = {}
    for j in (j for j in own if j not in mimics):
        if plain[j] not in JOINT_NAMES:
            raise InputError(f"{source}: {unknown_name('joint', names[j][:80], JOINT_NAMES)}")
        if places.setdefault(plain[j], j) != j:
            raise InputError(f"{source} has {plain[j]} twice: as {names[places[plain[j]]]}, and as {names[j]}.")
    if missing := [joint for joint in JOINT_NAMES[:JAW] if joint not in places]:
        raise InputError(
            f"{source} has the joints {', '.join(names[:20]) or '(none)'}, and lacks a PSM's {', '.join(missing)}."
        )
    order = [places[joint] for joint in JOINT_NAMES if joint in places]
    if len(order) == JAW and (fingers := [names[j] for j in sorted(mimics) if _FINGER.fullmatch(plain[j])]):
        raise InputError(f"{source} has {fingers[0]}, which only follows the jaw, and no jaw. Plan for the jaw itself.")
    to_joints, notes = np.eye(len(names))[:, order], []
    if grippers:
        jaw = [2 * _GRIPPERS[plain[j]] / len(grippers) if j in grippers else 0.0 for j in range(len(names))]
        to_joints = np.column_stack([to_joints, jaw])
        notes.append(f"The jaw's angle is twice that of a finger: {', '.join(names[j] for j in grippers)}.")
    if mimics := mimics - set(grippers):
        notes.append(f"Left out, as they only follow other joints: {', '.join(names[j] for j in sorted(mimics))}.")
    if others := sorted(set(owners) - {"", *chosen}):
        notes.append(f"The joints of {', '.join(others).upper()} are left out.")
    return to_joints, notes


def refuse_another_arms(source: str, asked: str | None, found: str) -> None:
    """A plan was checked against the surroundings of its own arm, which `found` may name."""
    if other := other_psm(asked, found):
        raise InputError(
            f"{source} is a plan for {other}, and --name is {asked}. If that is meant, add --set name={other}."
        )


def _listed(value: Any, key: str, where: str) -> list[Any]:
    """`value`, if it is a list that was printed whole."""
    if isinstance(value, str) and re.match(r"<(array|sequence) type", value):
        raise InputError(f"{where}: its {key} were not printed. Echo it again, without --noarr or --no-arr.")
    if not isinstance(value, list):
        raise InputError(f"{where}: {key} must be a list; got {str(value)[:40]!r}.")
    if "..." in value:
        raise InputError(
            f"{where}: its {key} were cut short after {value.index('...')}, at '...'. "
            "Print it again with: ros2 topic echo --full-length"
        )
    return value


def _numbers(value: Any, key: str, where: str) -> Array:
    return np.array([_number(entry, key, where) for entry in _listed(value, key, where)])


def _number(value: Any, key: str, where: str) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = np.nan
    if not abs(number) < 1e12:
        raise InputError(f"{where}: {str(value)[:40]!r} in {key} is not a finite number of a usable size.")
    return number


def _seconds(duration: Any, where: str) -> float:
    if not isinstance(duration, dict):
        raise InputError(f"{where}: time_from_start must have sec and nanosec, as in {{sec: 1, nanosec: 500000000}}.")
    for key in duration.keys() - _SECONDS.keys():
        raise InputError(f"{where}, time_from_start: {unknown_name('key', key, _SECONDS)}")
    return round(sum(_number(value, "time_from_start", where) / _SECONDS[key] for key, value in duration.items()), 9)


def _check_times(t: Array, q: Array, source: str) -> None:
    """A point may come twice, as where two plans meet."""
    steps, moves = np.diff(t), abs(np.diff(q, axis=0)).max(axis=1) > SAME_PLACE
    for k in np.flatnonzero((steps < 0) | ((steps == 0) & moves))[:1]:
        raise InputError(
            f"{source}: time_from_start must rise, but point {k + 2} is at {t[k + 1]:g} s, after {t[k]:g} s."
        )
    if t[-1] == t[0]:
        raise InputError(f"{source}: every point is at {t[0]:g} s, so there is no motion.")
