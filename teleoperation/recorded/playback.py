"""A master that plays a recording."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import numpy as np

from ...common.arrays import Array, resample
from ...common.errors import InputError, unknown_name
from ...models.dvrk.console import base_in_display
from ...models.maths.spatial import make_pose, quaternion_from_rotation, rotation_from_quaternion
from ...models.mechanisms import MTML, MTMR
from ...recordings import FileOptions
from ...scenarios.stored_runs import teleoperated_arm_folders
from ...sim import load_run
from ...sim.stored.folder import SUMMARY_FILE, is_run
from ..master import Master, MasterState
from .reading import Frame, MasterRecording, read_master_recording

_VELOCITY_WINDOW = 0.02
"""The time over which the handle's velocity is taken, in seconds. A shorter one would show the jitter of the stamps."""


class RecordedMaster(Master):
    """One or two masters that move as they were recorded.

    A recording cannot be aligned with its tool, so the tool follows at once, and keeps the offset between the two
    orientations. It cannot feel a law's force either. docs/teleoperation.md lists the columns and topics that are read.

    Args:
        *files: A file for each master: a table, a ROS bag, arrays, or the run folder of an MTM. Both begin at their
            first samples, and a pedal in either counts for both. From a file that has both MTMs, the first master is
            the right one and the second the left.
        options: What the files do not say about themselves, such as their units.
        frame: The frame of the poses: "display", as in the dVRK's `measured_cp`, or "base", as in `local/measured_cp`.
            By default it is the display's, unless the file names the MTM's base.

    Raises:
        InputError: There are not one or two files, or one cannot be read.
    """

    feels_force = False

    def __init__(self, *files: str | Path, options: FileOptions | None = None, frame: Frame | None = None) -> None:
        if len(files) not in (1, 2):
            raise InputError(f"A console has one or two masters, so give one or two recordings; got {len(files)}.")
        if frame not in (None, *get_args(Frame)):
            raise unknown_name("frame", str(frame), get_args(Frame))
        self._files = [Path(file).absolute() for file in files]
        self._recordings = [
            _stored_master(path) if is_run(path) else read_master_recording(path, options or FileOptions(), side, frame)
            for path, side in zip(map(Path, files), (MTMR, MTML), strict=False)
        ]
        self.names = [recording.mechanism.usual_name for recording in self._recordings]
        if len(set(self.names)) < len(files):
            raise InputError(
                f"Both recordings are of the {self.names[0]}. Give one of each hand, and leave out --name."
            )
        self.duration = max(float(recording.t[-1]) for recording in self._recordings)
        self.notes = list(dict.fromkeys(note for recording in self._recordings for note in recording.notes))

    def start(self, dt: float) -> None:
        """Resample the recordings to the ticks of the run.

        Args:
            dt: The control period, in seconds.
        """
        self._dt = dt
        t = dt * np.arange(round(self.duration / dt) + 2, dtype=float)
        self._handles = [_handle_at(recording, t) for recording in self._recordings]
        self._pedals = {}
        for name, usual, combine in (("clutch", 0, np.any), ("camera", 0, np.any), ("present", 1, np.all)):
            states = [
                recording.signals.get(name, np.full(len(recording.t), usual))[_last_samples(recording.t, t)]
                for recording in self._recordings
            ]
            self._pedals[name] = combine(states, axis=0).tolist()

    def read(self, t: float) -> Sequence[MasterState]:
        """Return the state of each master. One whose recording has ended stands still.

        Args:
            t: The tick's time, in seconds from the start of the run.

        Returns:
            A state for each of the `names`.
        """
        tick = round(t / self._dt)
        pedals = {name: states[tick] for name, states in self._pedals.items()}
        return [
            MasterState(pose[tick], velocity[tick], None if gripper is None else gripper[tick], **pedals)
            for pose, velocity, gripper in self._handles
        ]

    def settings(self) -> dict[str, Any]:
        """Return the plain values that describe this master in run.json."""
        return {"kind": "recorded"} | {name: str(file) for name, file in zip(self.names, self._files, strict=True)}


def _last_samples(sampled: Array, t: Array) -> Any:
    """Return the index of the last of the times `sampled` that is not after each of the times `t`."""
    return np.searchsorted(sampled, t + 1e-9) - 1


def _handle_at(recording: MasterRecording, t: Array) -> tuple[Array, Array, Array | None]:
    """Return the handle's (n, 4, 4) poses, its (n, 3) velocities, and any (n,) gripper's angles, at the times `t`."""
    quaternions = quaternion_from_rotation(recording.pose[:, :3, :3])
    flips = np.einsum("ij,ij->i", quaternions[1:], quaternions[:-1]) < 0  # q and -q are the same rotation
    quaternions[1:] *= (-1.0) ** np.cumsum(flips)[:, None]
    quaternions = resample(t, recording.t, quaternions)
    rotations = rotation_from_quaternion(quaternions / np.linalg.norm(quaternions, axis=1, keepdims=True))
    before, now, after = (
        resample(t + shift * _VELOCITY_WINDOW, recording.t, recording.pose[:, :3, 3]) for shift in (-0.5, 0, 0.5)
    )
    gripper = np.interp(t, recording.t, recording.signals["gripper"]) if "gripper" in recording.signals else None
    return make_pose(rotations, now), (after - before) / _VELOCITY_WINDOW, gripper


def _stored_master(folder: Path) -> MasterRecording:
    """Return the motion of the MTM whose run is in `folder`, with any gripper and clutch that its log has."""
    if (folder / SUMMARY_FILE).is_file() and teleoperated_arm_folders(folder):
        raise InputError(f"{folder} is a whole teleoperation. Give a master's subfolder, such as {folder / 'MTMR'}.")
    run = load_run(folder)
    mechanism, log = run.arm.mechanism, run.log
    if mechanism.kind != "MTM":
        raise InputError(f"{folder} is the run of {mechanism.with_article}, and a master must be an MTM.")
    names = {"gripper": "gripper", "clutch": "clutch", "present": "following"}
    signals = {name: log[stored] for name, stored in names.items() if stored in log}
    pose = base_in_display(mechanism) @ run.model.forward_kinematics(log["q"])
    return MasterRecording(log["t"] - log["t"][0], pose, mechanism, signals)
