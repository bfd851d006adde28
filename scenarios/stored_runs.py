"""The scenario of a stored run: as it was then, whatever has become of the files that it came from."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.limits import MAX_SUMMARY_BYTES
from ..files.log_files import Log, joined, open_log
from ..files.text import read_text
from ..models import Arm, ArmParameters
from ..models.geometry import JOINT_NAMES, JOINT_UNITS, SIZE
from ..recordings import FileOptions
from ..recordings.stored import same_motion
from .base import EVERYTHING
from .from_files.recorded import FromFile
from .from_files.replay import Replay
from .kinds.splines import JointSpline
from .planning.motion import Trajectory
from .world import World

SUMMARY, MOTION = "run.json", "stored-motion.npz"
ENDOSCOPE_Q, ENDOSCOPE_Q_REF = "endoscope_q", "endoscope_q_ref"
"""The signals of an endoscope that moves. They are in the log of the scene's first arm."""
_STEERED_IN_FORMAT_3 = {"It was driven by hand.": 0.032, "A policy steers this run": 0.1}
"""Those runs have no `steering_period`, so their notes tell it."""
_RESTING_KNOTS = 15
_SAME, _SMOOTHED_OTHERWISE = 1e-6, 0.01
"""Two references are the same within the first, in radians or 0.1 m. The second is a share of the motion."""


def stored_summary(folder: Path) -> dict[str, Any]:
    """The content of a run's run.json, which has a table of `settings`."""
    try:
        summary = dict(json.loads(read_text(folder / SUMMARY, MAX_SUMMARY_BYTES)))
        return summary | {"settings": dict(summary["settings"])}
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise InputError(f"The run in {folder} is damaged: {error}") from None


def stored_settings(folder: Path, key: str) -> dict[str, Any]:
    """That part of the settings of a run, by which it can be repeated; empty if it has none."""
    if not isinstance(part := stored_summary(folder)["settings"].get(key, {}), dict):
        raise InputError(f"The run in {folder} is damaged: its {key} is not a table.")
    return part


def stored_signals(folder: Path, *names: str) -> Log:
    """Those of these signals that the run's log has."""
    try:
        log = open_log(folder)
        return joined(list(log.pieces([name for name in names if name in log.names])))
    except (ValueError, KeyError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"The run in {folder} is damaged: {error}") from None


def steering_period(summary: dict[str, Any]) -> float | None:
    """If a person or a policy steered the run: the seconds between two of their commands."""
    notes = " ".join(map(str, summary.get("notes", ())))
    earlier = next((period for note, period in _STEERED_IN_FORMAT_3.items() if note in notes), None)
    period: float | None = summary["settings"].get("steering_period", earlier)
    return period


def steered_motion(log: Log, period: float, world: World | None = None) -> JointSpline:
    """A smooth motion through the reference of a steered run, which has a corner in each `period`. It ends at rest."""
    times = period * np.arange(int(np.ceil(log["t"][-1] / period - 1e-9)) + 1 + _RESTING_KNOTS, dtype=float)
    points = np.column_stack([np.interp(times, log["t"], joint) for joint in log["q_ref"].T])
    return JointSpline(points=points.round(7), times=times.round(9), degree=3, touches=EVERYTHING, world=world)


def unsaved_steering(summary: dict[str, Any]) -> float | None:
    """The `steering_period`, if the run's stored scenario is still the one that it began with, as after a kill."""
    is_spline = summary["settings"].get("scenario", {}).get("kind") == JointSpline.kind
    if is_spline and summary.get("status") != "killed":
        return None
    return steering_period(summary)


def as_it_was(scenario: FromFile, folder: Path, changes: dict[str, Any]) -> FromFile:
    """The stored `scenario` of a data file, following what that file held when the run was made.

    `changes` are the settings that will be laid over it. Raises `InputError` if the file is needed, and has changed.
    """
    if changes.get("file", scenario.file) != scenario.file:
        return scenario.replace(stored_motion=None)
    if not (folder / MOTION).is_file():
        return _checked_against_the_log(scenario, folder)
    stored = scenario.replace(stored_motion=str((folder / MOTION).absolute()))
    if all(changes.get(key, value) == value for key, value in scenario if key in FileOptions.model_fields):
        return stored
    original = scenario.replace(stored_motion=None)
    if not same_motion(original.recording, stored.recording):
        raise InputError(
            f"Those options would read {scenario.file} again, and it has changed since the run in {folder}. Leave them "
            "out to follow the stored motion, or give the file itself."
        )
    return original


def departure_from_log(path: Trajectory, folder: Path, allowed: Array | float = _SAME) -> str:
    """How a planned path differs from the reference that a stored run followed, as a clause; or nothing.

    `allowed` is in radians, or in tenths of a metre for the insertion.
    """
    log, summary = stored_signals(folder, "t", "q_ref", "q_goal", "lateness"), stored_summary(folder)
    if "hardware" in summary["settings"] and "lateness" not in log:  # its log is of the way to the start
        return ""
    if summary.get("status") == "ok" and path.t[-1] > 1.02 * log["t"][-1] + 2 * path.dt:
        return f"it takes {path.t[-1]:.4g} s, and took {log['t'][-1]:.4g} s"
    gaps = abs((path.goal or path).at(log["t"]).s - log.get("q_goal", log["q_ref"]))
    row, joint = np.unravel_index(np.argmax(gaps / SIZE - allowed), gaps.shape)
    if (gaps / SIZE <= allowed).all():
        return ""
    return f"at t = {log['t'][row]:.3f} s, {JOINT_NAMES[joint]} is {gaps[row, joint]:.2g} {JOINT_UNITS[joint]} away"


def _checked_against_the_log(scenario: FromFile, folder: Path) -> FromFile:
    """For a folder that has no copy of the motion."""
    summary = stored_summary(folder)
    model = Arm(ArmParameters.parse(stored_settings(folder, "model"), f"The model in {folder}"))
    advice = "To follow what the file holds today, give the file itself."
    try:
        path = scenario.replace(world=None, touches=None).plan_any_effort(model, summary["settings"]["control_rate"])
    except InputError as error:
        raise InputError(f"The run in {folder} has no copy of its motion, and its file fails: {error}") from None
    if departure := departure_from_log(path, folder, _allowed_departure(scenario, path, summary)):
        raise InputError(f"{scenario.file} has changed since the run in {folder}: {departure}. {advice}")
    if summary.get("status") == "ok":
        return scenario
    remark = f"The run in {folder} did not finish, so only its start could be compared with {Path(scenario.file).name}."
    return scenario.replace(remark=f"{scenario.remark} {remark}".strip())


def _allowed_departure(scenario: FromFile, path: Trajectory, summary: dict[str, Any]) -> Array | float:
    """An earlier release smoothed the same samples in another way: before format 3, and across a sender's stalls."""
    replay = scenario.replay
    if not isinstance(replay, Replay) or (summary.get("format", 1) >= 3 and not (np.diff(replay.rows) > 1).any()):
        return _SAME
    moved = abs(replay.moved / scenario.samples()[1]).max()
    return float(_SMOOTHED_OTHERWISE * (np.ptp(path.q, axis=0) / SIZE).max() + 3 * moved + _SAME)
