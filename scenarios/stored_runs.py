"""Recovering the scenario of a stored run as it was then, whatever has become of the files that it came from."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.limits import MAX_SUMMARY_BYTES
from ..files.log_files import Log, concatenate_logs, open_log
from ..files.text import read_text
from ..models import Arm, ArmParameters
from ..models.mechanisms import PSM, Mechanism, mechanism_named
from ..recordings import FileOptions
from ..recordings.stored import same_motion
from .base import TOUCH_ALL
from .from_files.recorded import FromFile
from .from_files.replay import Replay
from .kinds.splines import JointSpline
from .planning.motion import Trajectory
from .world import World

SUMMARY_FILE = "run.json"
"""The name of the file in a run folder that holds the run's settings and results."""
MOTION_FILE = "stored-motion.npz"
"""The name of the file in a run folder that holds a copy of the samples of the data file that the run followed."""
TELEOPERATION = "teleoperation"
"""The key under which the settings of a teleoperated run have its law, its channel and its master."""
ENDOSCOPE_Q = "endoscope_q"
"""The name of the log signal that holds the joint positions of a moving endoscope.

Each arm of a scene has its own log, and this signal is in the log of the first arm.
"""
ENDOSCOPE_Q_REF = "endoscope_q_ref"
"""The name of the log signal that holds the commanded joint positions of a moving endoscope.

Each arm of a scene has its own log, and this signal is in the log of the first arm.
"""
_STEERED_IN_FORMAT_3 = {"It was driven by hand.": 0.032, "A policy steers this run": 0.1}
"""A map from a sentence in an old run's notes to the seconds between the live commands that steered that run.

A run that was stored in format version 3 has no `steering_period` setting. Only such a sentence shows that a person or
a learned policy steered it.
"""
_RESTING_KNOTS = 15
"""The number of times that the final joint position is repeated when a live-steered run is turned into a spline.

The repeats make the spline end at rest.
"""
_SAME_REFERENCE = 1e-6
"""The largest difference in a joint's position at which two reference trajectories still count as the same.

It is in rad, or in units of 0.1 m for the insertion.
"""
_SMOOTHING_DIFFERENCE = 0.01
"""The allowed difference between a data file's motion as this psmlab smooths it, and as an earlier release did.

It is a fraction of the largest range that any joint covers in the motion.
"""


def stored_summary(folder: Path) -> dict[str, Any]:
    """Return the settings and results of the stored run in `folder`, as the dict that its run.json holds.

    `InputError` is raised if that file is not valid JSON, or has no dict under the key `settings`.
    """
    try:
        summary = dict(json.loads(read_text(folder / SUMMARY_FILE, MAX_SUMMARY_BYTES)))
        return summary | {"settings": dict(summary["settings"])}
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(
            f"The run in {folder} is damaged: its run.json cannot be read ({error}). "
            "Restore that file from a copy, or repeat the run."
        ) from None


def stored_settings(folder: Path, key: str) -> dict[str, Any]:
    """Return one table, such as "scenario" or "model", from the `settings` in the run.json of the run in `folder`.

    `key` names the table. The result is {} if the run has no such table. A damaged run raises `InputError`.
    """
    table = stored_summary(folder)["settings"].get(key, {})
    if not isinstance(table, dict):
        raise InputError(
            f"The run in {folder} is damaged: the setting '{key}' in its run.json is not a table. "
            "It must be a JSON object. Restore run.json from a copy, or repeat the run."
        )
    return table


def teleoperated_arm_folders(folder: Path) -> dict[str, Path]:
    """Return the run folder of each arm by its name, PSMs first, if `folder` has a whole teleoperation, or else {}."""
    summary = stored_summary(folder)
    if TELEOPERATION not in summary["settings"] or "arms" not in summary:
        return {}
    names = summary["arms"]
    if not (names and isinstance(names, list) and all(isinstance(name, str) and name.isidentifier() for name in names)):
        raise InputError(
            f"The run in {folder} is damaged: 'arms' in its run.json is not a list of the arms' names. Restore "
            "run.json from a copy, or repeat the run."
        )
    return {name: folder / name for name in names}


def stored_signals(folder: Path, *names: str) -> Log:
    """Read the named signals from the log of the run in `folder`. Any that the log lacks are left out."""
    try:
        log = open_log(folder)
        return concatenate_logs(list(log.chunks([name for name in names if name in log.names])))
    except (ValueError, KeyError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"The run in {folder} is damaged: its log cannot be read ({error}). "
            "Restore the folder from a copy, or repeat the run."
        ) from None


def steering_period(summary: dict[str, Any]) -> float | None:
    """Return the seconds between two live commands of a stored run that a person or a learned policy steered.

    `summary` is the content of the run's run.json. The result is None if the run was not steered live.
    """
    notes = " ".join(map(str, summary.get("notes", ())))
    format_3_period = next((period for note, period in _STEERED_IN_FORMAT_3.items() if note in notes), None)
    period: float | None = summary["settings"].get("steering_period", format_3_period)
    return period


def steered_motion(log: Log, period: float, world: World | None = None) -> JointSpline:
    """Return a spline scenario that repeats the motion of a run that a person or a policy steered live.

    The steering gave one setpoint every `period` seconds, and the joint reference in `log` is linear between them. The
    spline passes smoothly through those setpoints, and ends at rest. `world` becomes the scenario's world.
    """
    times = period * np.arange(int(np.ceil(log["t"][-1] / period - 1e-9)) + 1 + _RESTING_KNOTS, dtype=float)
    points = np.column_stack([np.interp(times, log["t"], joint) for joint in log["q_ref"].T])
    return JointSpline(points=points.round(7), times=times.round(9), degree=3, touches=TOUCH_ALL, world=world)


def unsaved_steering_period(summary: dict[str, Any]) -> float | None:
    """Return the seconds between two live commands of a steered run, but only if the run failed to save its motion.

    `summary` is the content of the run's run.json. A run that a person or a policy steers normally saves the steered
    motion as its scenario. If it did not, as when its process was killed, it still stores the scenario that it began
    with. The result is None for a run that saved its motion, and for a run that nobody steered.
    """
    is_spline = summary["settings"].get("scenario", {}).get("kind") == JointSpline.kind
    if is_spline and summary.get("status") != "killed":
        return None
    return steering_period(summary)


def with_stored_motion(scenario: FromFile, folder: Path, changes: dict[str, Any]) -> FromFile:
    """Return a copy of a stored run's `scenario` that follows the same samples as the run in `folder` did.

    `scenario` follows a data file, which may have changed since the run. So the result normally reads the copy of the
    samples in `folder`. `changes` are the settings that the caller will apply to the result. The data file itself is
    read if `changes` name another file or other options for reading it, or if `folder` has no copy.

    Raises:
        InputError: The run's data file has to be read again, and it has changed since the run.
    """
    if changes.get("file", scenario.file) != scenario.file:
        return scenario.replace(stored_motion=None)
    if not (folder / MOTION_FILE).is_file():
        return _checked_against_the_log(scenario, folder)
    stored = scenario.replace(stored_motion=str((folder / MOTION_FILE).absolute()))
    if all(changes.get(key, value) == value for key, value in scenario if key in FileOptions.model_fields):
        return stored
    original = scenario.replace(stored_motion=None)
    if not same_motion(original.recording, stored.recording):
        raise InputError(
            f"The options that you gave would read {scenario.file} again, but it has changed since the run in "
            f"{folder}. To follow the motion stored with the run, leave out the options that say how to read "
            "the file, such as --units or --rate. To follow the changed file, give it instead of the run folder."
        )
    return original


def departure_from_log(path: Trajectory, folder: Path, allowed: Array | float = _SAME_REFERENCE) -> str:
    """Return a phrase that says how the trajectory `path` differs from the one that the stored run in `folder` tracked.

    The result is "" if they agree. `allowed` is the largest difference in a joint's position that is ignored, in rad,
    or in units of 0.1 m for the insertion.
    """
    log = stored_signals(folder, "t", "q_ref", "q_goal", "lateness")
    summary = stored_summary(folder)
    if "hardware" in summary["settings"] and "lateness" not in log:  # the log covers only the approach to the start
        return ""
    if summary.get("status") == "ok" and path.t[-1] > 1.02 * log["t"][-1] + 2 * path.dt:
        return f"it takes {path.t[-1]:.4g} s to follow now, and took {log['t'][-1]:.4g} s in the run"
    gaps = abs((path.goal or path).at(log["t"]).s - log.get("q_goal", log["q_ref"]))
    mechanism = _stored_mechanism(summary)
    row, joint = np.unravel_index(np.argmax(gaps / mechanism.joint_scale - allowed), gaps.shape)
    if (gaps / mechanism.joint_scale <= allowed).all():
        return ""
    gap = f"{gaps[row, joint]:.2g} {mechanism.joint_units[joint]}"
    return f"at t = {log['t'][row]:.3f} s, {mechanism.joint_names[joint]} is {gap} away from the run's reference"


def _stored_mechanism(summary: dict[str, Any]) -> Mechanism:
    """Return the mechanism of the arm that made the run whose run.json is `summary`."""
    return mechanism_named(summary["settings"]["model"].get("mechanism", PSM.name))


def _checked_against_the_log(scenario: FromFile, folder: Path) -> FromFile:
    """Return `scenario` after checking that its data file has not changed since the stored run in `folder`.

    This is for a run folder that has no copy of the file's samples. The trajectory that the file gives today is
    compared with the joint reference in the run's log. `InputError` is raised if they differ.
    """
    summary = stored_summary(folder)
    model = Arm(ArmParameters.parse(stored_settings(folder, "model"), f"The model in {folder}"))
    advice = "To follow what the file holds today, give the file itself instead of the run folder."
    try:
        path = scenario.replace(world=None, touches=None).plan_any_effort(model, summary["settings"]["control_rate"])
    except InputError as error:
        raise InputError(
            f"The run in {folder} has no copy of its motion, and the data file that it followed cannot be used: {error}"
        ) from None
    if departure := departure_from_log(path, folder, _allowed_departure(scenario, path, summary)):
        raise InputError(f"{scenario.file} has changed since the run in {folder}: {departure}. {advice}")
    if summary.get("status") == "ok":
        return scenario
    remark = f"The run in {folder} did not finish, so only its start could be compared with {Path(scenario.file).name}."
    return scenario.replace(remark=f"{scenario.remark} {remark}".strip())


def _allowed_departure(scenario: FromFile, path: Trajectory, summary: dict[str, Any]) -> Array | float:
    """Return how far `path` may differ from a run's logged reference before its data file counts as changed.

    `path` is planned from the data file of `scenario` as that file is today, and `summary` is the run's run.json. The
    result is in rad, or in units of 0.1 m for the insertion.

    It is larger in two cases in which an earlier release of psmlab smoothed the samples differently. One is a run
    stored before format 3. The other is a file with rows that repeat because the program that sent the data had
    stalled.
    """
    replay = scenario.replay
    if not isinstance(replay, Replay) or (summary.get("format", 1) >= 3 and not (np.diff(replay.rows) > 1).any()):
        return _SAME_REFERENCE
    moved = abs(replay.moved / scenario.samples()[1]).max()
    extent = (np.ptp(path.q, axis=0) / _stored_mechanism(summary).joint_scale).max()
    return float(_SMOOTHING_DIFFERENCE * extent + 3 * moved + _SAME_REFERENCE)
