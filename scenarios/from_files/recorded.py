"""Scenarios that follow a user's data file of joint positions, or of the tip's positions or poses."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Self, cast

import numpy as np
from pydantic import model_validator

from ...common.arrays import Array, rms
from ...common.chunks import chunk_slices
from ...common.errors import InputError
from ...common.schema import NonNegative
from ...common.text import format_short
from ...models import POINTING_DOWN, Arm
from ...models.dvrk.joint_names import check_same_arm
from ...models.geometry import INSERTION, JAW, LIMIT_OVERSHOOT, ROLL
from ...models.maths.spatial import rotation_from_quaternion
from ...recordings import FileOptions, Recording, read_recording
from ...recordings.stored import load_recording
from ..base import Scenario, TipScenario
from ..planning.efforts import demand_of
from ..planning.feasibility import check_speeds, critical_rows, speed_share
from ..planning.motion import TipMotion, Trajectory
from ..planning.timing import Progress
from .goals import Goals
from .noise import SeparateGoals
from .planned import PlanReplay, along_lines
from .replay import Replay
from .smoothing import CUTOFFS

_GLITCH_SHARE = 0.02
"""The largest fraction of a data file's motion that smoothing may remove for psmlab still to recommend smoothing.

When the file's path is too fast or too abrupt, the cause may be glitches in the recording. The error message then
recommends `--smoothing`, but only if that would remove less than this fraction of the motion.
"""
_JUMP = 0.02
"""The furthest that extra automatic smoothing may move any sample of a data file whose path is too fast.

It is in rad, or in units of 0.1 m for lengths. A file that needs a larger change has a jump in it, which is left for
the user to look at.
"""
_FALLBACK_CUTOFFS = (16.0, 11.0, 8.0, 5.6, *CUTOFFS[:3])
"""The low-pass cutoffs, in Hz, that are tried in turn to smooth a data file whose path takes too much motor effort."""
_TARGET_DEMAND = 0.7
"""The fraction of the motors' effort limits above which a data file's path is automatically smoothed further."""
_MAX_SHARE_LOST = 0.15
"""The furthest that automatic smoothing may move a data file's samples in order to lower the motors' efforts.

It is a ratio: the RMS change of the samples, divided by their RMS distance from their mean.
"""


@lru_cache(maxsize=1)
def _cached_recording(path: Path, options: FileOptions, mechanism: str | None, _version: tuple[int, ...]) -> Recording:
    """Return the samples of the data file at `path`, read with `options`. The most recent result is cached.

    `_version` is the file's inode, modification time and size. It only makes the cache miss when the file changes.
    """
    return read_recording(path, options, mechanism=mechanism)


def read_once(path: Path, options: FileOptions, mechanism: str | None = None) -> Recording:
    """Return the samples of the data file at `path`, in SI units. `options` say how to read it, such as its units.

    `mechanism` names the kind of arm whose joints to read, if the file does not show it.

    The most recent result is cached, so that copies of a scenario do not read an unchanged file again.
    """
    status = path.stat() if path.exists() else None
    version = (status.st_ino, status.st_mtime_ns, status.st_size) if status else ()
    return _cached_recording(path, options, mechanism, version)


class FromFile(Scenario, FileOptions):
    """The base class of the scenarios that follow a data file. The fields of `FileOptions` say how to read it."""

    file: str
    """The path of the data file."""
    smoothing: NonNegative | None = None
    """The cutoff frequency, in Hz, of the low-pass filter that smooths the data file's samples.

    Zero turns smoothing off. With None, the cutoff is chosen from the noise in the file.
    """
    stop_at_each: bool = False
    """Whether each row of the data file is a separate target, to which the arm moves straight and where it stops."""
    mechanism: str | None = None
    """The kind of arm whose joints the file has: "psm", "mtmr" or "mtml".

    With None, it is the kind that the file's headings or topics show, or else the kind of the arm that follows it.
    """
    stored_motion: str | None = None
    """The path of the copy of the data file's samples that a run saved in its folder, or None.

    If it is set, the samples are read from this copy and not from `file`. Loading a run folder as a scenario sets it.
    """

    @model_validator(mode="after")
    def _check_smoothing(self) -> Self:
        if self.stop_at_each and self.smoothing:
            raise ValueError(
                "--stop-at-each visits the rows as separate goals, which are not smoothed: leave out --smoothing or "
                "--stop-at-each. With --stop-at-each, the arm moves straight to each row of the data file and stops"
            )
        return self

    @cached_property
    def recording(self) -> Recording:
        """The samples of the data file that this scenario follows, in SI units.

        If `stored_motion` names a copy of the samples that an earlier run saved, they are read from that copy.
        Otherwise they are read from the data file itself.
        """
        if self.stored_motion:
            return load_recording(Path(self.stored_motion))
        options = FileOptions(**{key: getattr(self, key) for key in FileOptions.model_fields})
        return read_once(Path(self.file), options, self.mechanism)

    @cached_property
    def replay(self) -> Replay | Goals | PlanReplay:
        """The continuous motion that is made from the file's samples, as a function of time.

        A motion planner's points are followed exactly. With `stop_at_each`, the motion stops at each row. In all other
        cases it is a smooth curve along the samples.
        """
        samples, size = self.samples()
        t = self.recording.t
        if t is None and self.rate:
            t = np.arange(len(samples)) / self.rate
        try:
            if self.recording.is_plan:
                return self._motion_of_plan(samples, size, t)
            if self.stop_at_each:
                return Goals(samples, size, t)
            return Replay(samples, size, t, self.duration, self.smoothing)
        except InputError as error:
            raise InputError(f"{self.file}: {error}") from None
        except SeparateGoals as goals:
            raise InputError(
                f"{self.file}: its {len(samples):,} rows look like separate goals, and not like a motion. Smoothing "
                f"would move {self._describe_loss(goals.moved)}. To visit them one by one, {self._goals_advice()}."
            ) from None

    def _motion_of_plan(self, q: Array, size: Array, t: Array | None) -> Goals | PlanReplay:
        """Return a continuous motion through the (n, k) joint positions `q` that a motion planner gave.

        If the points have times `t` and `stop_at_each` is off, polynomials join them at those times. If not, straight
        lines in joint space join them. `size` is each joint's scale: 1 rad, or 0.1 m for the insertion.
        """
        if self.smoothing:
            raise InputError("a motion planner's points are exact, so they are not smoothed: leave out --smoothing.")
        if t is None or self.stop_at_each:
            return along_lines(q, size, t)
        return PlanReplay(q, size, t, self.recording.dq, self.recording.ddq)

    @property
    def _is_timed(self) -> bool:
        """Whether the data file's samples have times, from its time stamps or from a given sampling rate."""
        return self.recording.t is not None or bool(self.rate)

    @property
    def _cutoff(self) -> float:
        """The highest low-pass cutoff with which any column of the data file is smoothed, in Hz.

        It is zero if the arm is to stop at each row of the file, or if a motion planner wrote the file. Such files are
        never smoothed.
        """
        return self.replay.cutoff if isinstance(self.replay, Replay) else 0.0

    def _goals_advice(self) -> str:
        """Return the advice "add --stop-at-each", which makes the arm stop at each row of the data file.

        If the scenario has a `duration`, the advice also says to leave out `--duration`.
        """
        return "add --stop-at-each" + (", with no --duration" if self.duration else "")

    def _share_lost(self, moved: Array) -> float:
        """Return the fraction of the data file's motion that smoothing removes.

        `moved` is the (n, k) change that smoothing made to the samples. The fraction is the norm of `moved`, divided by
        the norm of the samples' deviations from their mean. To make the columns comparable, each is first divided by
        its scale, such as 1 rad for an angle or 0.1 m for a length.
        """
        samples, size = self.samples()
        return float(np.linalg.norm(moved / size) / (np.linalg.norm((samples - samples.mean(axis=0)) / size) or 1.0))

    def _describe_loss(self, moved: Array) -> str:
        """Return a phrase that says how far smoothing changed the samples, as distances and as a percentage.

        `moved` is the change to each sample. The percentage compares it with the samples' spread about their mean.
        """
        return f"{self._describe_shift(moved)}: {format_short(100 * self._share_lost(moved))}% of the motion"

    def _sampled(self, arm: Arm, rate: float) -> Trajectory:
        """Return the file's motion as a trajectory at `rate` Hz, smoothed further if it takes too much motor effort.

        A curve that passes close to widely spaced samples may need more effort than the motors have. Lower cutoff
        frequencies are then tried. That is never done if the user has set `smoothing`.
        """
        path = super()._sampled(arm, rate)
        if self.smoothing is not None or self._cutoff <= 1.01 * CUTOFFS[0]:
            return path
        demand = demand_of(arm, path).share
        too_fast = speed_share(arm, path.dq[critical_rows(arm, path)]).max() > 1
        if demand <= _TARGET_DEMAND or _has_jump(np.divide(*self.samples())[cast(Replay, self.replay).rows]):
            return path
        best = path
        demand_to_beat = (0.95 if demand > 1 else 0.7) * demand
        lowest = CUTOFFS[0] if self._is_timed else 0.0  # a file without times has no speed of its own to keep
        for cutoff in (hertz for hertz in _FALLBACK_CUTOFFS if lowest <= hertz < self._cutoff):
            with suppress(InputError):
                smoother = self.replace(smoothing=cutoff)
                moved = smoother.replay.moved
                if self._share_lost(moved) > _MAX_SHARE_LOST or (
                    too_fast and abs(moved / self.samples()[1]).max() > _JUMP
                ):
                    break
                eased = smoother._sampled(arm, rate)
                eased_demand = demand_of(arm, eased).share
                if eased_demand < demand_to_beat:
                    best, demand_to_beat = eased, 0.9 * eased_demand
                    if eased_demand <= _TARGET_DEMAND:
                        break
        return best

    def slowing_advice(self, arm: Arm, rate: float) -> str:
        """Return sentences that tell the user how to mend a path that is too fast or too abrupt for `arm`.

        If the data file has no times, they begin by suggesting `--rate`, which gives the file's sampling rate. The
        argument `rate` is a different thing: the rate in Hz at which the trajectory is sampled.
        """
        untimed = not self._is_timed and not self.stop_at_each and not self.recording.is_plan
        advice = "The file has no times: if it was recorded, give its rate in Hz with --rate. " if untimed else ""
        return advice + super().slowing_advice(arm, rate)

    def _other_remedies(self, arm: Arm, rate: float) -> str:
        """Return sentences that suggest `--stop-at-each`, and perhaps `--smoothing`, for a path that is too fast.

        `--smoothing` is suggested only if it brings the path within the speed limits and barely changes it. The result
        is "" if the user has set `smoothing`, or if the samples are exact or are already smoothed strongly.
        """
        if self.smoothing is not None or self._cutoff <= 1.01 * CUTOFFS[0]:
            return ""
        advice = f" If its rows are separate goals, {self._goals_advice()} instead."
        with suppress(InputError):
            smoother = self.replace(smoothing=CUTOFFS[0])
            loses_little = self._share_lost(smoother.replay.moved) < _GLITCH_SHARE
            if loses_little and smoother._speed_share_and_stretch(arm, rate)[0] <= 1:
                advice += f" If its quick changes are glitches, --smoothing {CUTOFFS[0]:g} removes them."
        return advice

    @abstractmethod
    def samples(self) -> tuple[Array, Array]:
        """Return the file's n samples of k signals as an (n, k) array, and a (k,) array with each signal's scale.

        Dividing by the scale, such as 1 rad for an angle or 0.1 m for a length, makes the signals comparable.
        """

    @abstractmethod
    def _describe_shift(self, moved: Array) -> str:
        """Return a phrase that says how far smoothing changed the samples, such as "the path by 1 mm RMS and ...".

        `moved` is the (n, k) change to the data file's samples. The phrase completes a sentence that begins "Smoothing
        moved".
        """

    def natural_duration(self) -> float:
        """Return the time in seconds that the file's motion takes, with any time that is added to start and stop."""
        return self.replay.duration

    def notes(self) -> tuple[str, ...]:
        """Return sentences that tell the user how the file was read, and how far smoothing changed its samples."""
        held: list[str] = []
        if self.recording.q is not None and self.recording.q.shape[1] == ROLL:
            held.append("The file has only the first three joints, so the wrist is held straight.")
        if self.recording.is_plan and self.samples()[0].shape[1] == JAW and not self.jaw:
            held.append(
                "The plan has no jaw angles, so the jaw is held closed. To hold it open at 0.5 rad, add --set jaw=0.5."
            )
        notes = (*super().notes(), *self.recording.notes, *held, *self.replay.notes)
        if not isinstance(self.replay, Replay):
            return notes
        if abs(self.replay.moved).max() < 1e-12:
            return (*notes, "Smoothing moved nothing: the path passes through every sample.")
        how = f"at up to {self.replay.cutoff:.2g} Hz" if np.isfinite(self.replay.cutoff) else "of some signals"
        return (*notes, f"Smoothing {how} moved {self._describe_loss(self.replay.moved)}.")


def _has_jump(points: Array) -> bool:
    """Return whether a data file has a jump: one large change between two rows, with hardly any just before or after.

    `points` are the file's rows, with angles in rad and lengths in units of 0.1 m. Such a jump is taken to be intended
    by the file's author, so it must not be smoothed away as if it came from coarse sampling.
    """
    steps = np.pad(np.linalg.norm(np.diff(points, axis=0), axis=1), 1)
    return bool((steps[1:-1] > np.maximum(50 * (steps[:-2] + steps[2:]), _JUMP / 10)).any())


def _rms_and_max(values: Array, unit: str) -> str:
    """Return a phrase with the RMS and the largest magnitude of `values`, which are in `unit`."""
    values = values.round(9)
    return f"{rms(values):.3g} {unit} RMS and {abs(values).max():.3g} {unit} at most"


class JointFile(FromFile):
    """A scenario that follows a data file of joint positions."""

    kind = "joint-file"

    def for_arm(self, arm: Arm) -> Self:
        """Return the scenario with its file read as the joints of `arm`, or raise `InputError` if they are not."""
        adapted = super().for_arm(arm)
        check_same_arm(self.file, adapted.recording.mechanism, arm.mechanism)
        return adapted

    def _moved_to(self, arm: Arm) -> Self:
        return self if self.mechanism or self.stored_motion else self.replace(mechanism=arm.mechanism.name)

    def samples(self) -> tuple[Array, Array]:
        """Return the file's (n, k) joint positions in SI units, and a typical size of each joint's motion.

        That size is 1 rad, or 0.1 m for the insertion. It lets one tolerance serve for both angles and lengths.
        """
        if self.recording.q is None:
            raise InputError(
                f"{self.file} holds tip positions, not joints. Load it as a scenario of kind '{TipFile.kind}'. "
                "To do so, set that `kind` in the scenario file, or leave `kind` out so that psmlab chooses it."
            )
        return self.recording.q, self.recording.mechanism.joint_scale[: self.recording.q.shape[1]]

    def _describe_shift(self, moved: Array) -> str:
        if not self.recording.mechanism.is_prismatic.any():
            return f"the angles by {_rms_and_max(np.degrees(moved), 'deg')}"
        angles = np.degrees(np.delete(moved, INSERTION, axis=1))
        insertion = moved[:, INSERTION] * 1e3
        return f"the angles by {_rms_and_max(angles, 'deg')}, and the insertion by {_rms_and_max(insertion, 'mm')}"

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the positions, velocities and accelerations of the file's joints at the times `t`, in seconds."""
        return self.replay(t)

    def _refuse_a_jump(self, arm: Arm, tick: float) -> None:
        """Raise `LimitError` if a motion planner's file has a very brief move that exceeds the arm's speed limits.

        `tick` is the time between two samples of the trajectory, in seconds. Moves shorter than two ticks are checked
        here, because they may fall between two samples, where the ordinary speed check would miss them.
        """
        pace = self.natural_duration() / self.total_duration()
        if not isinstance(self.replay, PlanReplay):
            return
        times, velocities = self.replay.unseen_moves(tick * pace)
        if len(times):
            dq = np.pad(pace * velocities, ((0, 0), (0, 7 - velocities.shape[1])))
            check_speeds(
                arm, times / pace, dq, lambda: "Correct the plan's times near that moment, or give a longer --duration."
            )

    def _trajectory(self, arm: Arm, t: Array) -> Trajectory:
        """Return the data file's joint trajectory at the times `t`, in seconds, with small overshoots removed.

        If a joint goes slightly past a limit, its whole motion is scaled to fit inside its limits. A real arm can be
        recorded a little past a limit, and smoothing can overshoot one. A motion planner's path is never changed.
        """
        path = super()._trajectory(arm, t)
        if self.recording.is_plan:  # a plan may have been checked against obstacles, and so is never moved
            self._refuse_a_jump(arm, path.dt)
            return path
        extremes = path.q[critical_rows(arm, path)]
        notes = list(path.notes)
        excess = arm.outside_limits(extremes).max(axis=0)
        mechanism = arm.mechanism
        overshoot = LIMIT_OVERSHOOT * mechanism.joint_scale
        for j in np.flatnonzero((excess > 0) & (excess <= overshoot)):
            low, high = extremes[:, j].min(), extremes[:, j].max()
            margin = min(overshoot[j], (arm.upper[j] - arm.lower[j]) / 2)
            new_low, new_high = np.clip([low, high], arm.lower[j] + margin, arm.upper[j] - margin)
            factor = (new_high - new_low) / max(high - low, 1e-12)
            for chunk in chunk_slices(len(t)):
                path.q[chunk, j] = new_low + factor * (path.q[chunk, j] - low)
                path.dq[chunk, j] *= factor
                path.ddq[chunk, j] *= factor
            moved = f"{max(abs(new_low - low), abs(new_high - high)):.2g} {mechanism.joint_units[j]}"
            notes.append(
                f"{mechanism.joint_names[j]} went slightly past a limit, so its motion was scaled to fit, which "
                f"moved it by up to {moved}."
            )
        return replace(path, notes=tuple(notes))


class TipFile(FromFile, TipScenario):
    """A scenario that follows a data file of the tip's positions or poses.

    If the file has no orientations, the tool points straight down throughout.
    """

    kind = "tip-file"

    def samples(self) -> tuple[Array, Array]:
        """Return the file's samples as an (n, 4) or (n, 8) array, and an array with the scale of each column.

        The columns are the tip's position in m, the jaw's angle in rad, and then any quaternion as x, y, z, w. Dividing
        by the scales makes the columns comparable. They are 0.1 m, 1 rad, and 0.5 for the quaternion.
        """
        position, jaw, quaternion = self.recording.position, self.recording.jaw, self.recording.quaternion
        if position is None:
            raise InputError(
                f"{self.file} holds joints, not tip positions. Load it as a scenario of kind '{JointFile.kind}'. "
                "To do so, set that `kind` in the scenario file, or leave `kind` out so that psmlab chooses it."
            )
        samples = np.column_stack([position, np.zeros(len(position)) if jaw is None else jaw])
        if quaternion is not None:
            flips = np.where((quaternion[1:] * quaternion[:-1]).sum(axis=1) < 0, -1, 1)  # q and -q are one rotation
            samples = np.hstack([samples, quaternion * np.r_[1, flips].cumprod()[:, None]])
        return samples, np.array([0.1, 0.1, 0.1, 1.0, 0.5, 0.5, 0.5, 0.5])[: samples.shape[1]]

    def _describe_shift(self, moved: Array) -> str:
        text = f"the path by {_rms_and_max(np.linalg.norm(moved[:, :3], axis=1) * 1e3, 'mm')}"
        if self.recording.jaw is not None:
            text += f", the jaw by {_rms_and_max(np.degrees(moved[:, 3]), 'deg')}"
        if moved.shape[1] > 4:
            angles = np.degrees(2 * np.linalg.norm(moved[:, 4:], axis=1))
            text += f", and its orientation by {_rms_and_max(angles, 'deg')}"
        return text

    def tip_motion(self, t: Array) -> TipMotion:
        """Return the tip's motion in the base frame at the times `t`, in seconds, before `placement` is applied."""
        signals = self.replay(t)
        motion = TipMotion.translation(Progress(*(x[:, :3] for x in signals)), POINTING_DOWN)
        if self.recording.quaternion is not None:
            q, dq, ddq = (x[:, 4:] for x in signals)
            square = (q * q).sum(axis=1, keepdims=True)  # smoothing leaves the length near 1, not at it
            spin = 2 * _times_conjugate(dq, q) / square
            motion.pose[:, :3, :3] = rotation_from_quaternion(q / np.sqrt(square))
            motion.velocity[:, :3] = spin
            motion.acceleration[:, :3] = 2 * (_times_conjugate(ddq, q) - (q * dq).sum(axis=1)[:, None] * spin) / square
        return motion

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        """Return the (n, 7) joint motion at the times `t`, by inverse kinematics. A PSM's jaw follows the file's."""
        joints = super().joint_motion(arm, t)
        if not arm.mechanism.takes_instrument:
            return joints
        return Progress(*(np.hstack([x, signals[:, 3:4]]) for x, signals in zip(joints, self.replay(t), strict=True)))


def _times_conjugate(a: Array, b: Array) -> Array:
    """Return the vector part of the quaternion product a b*, for (n, 4) quaternions with their scalar last."""
    return b[:, 3:] * a[:, :3] - a[:, 3:] * b[:, :3] - np.cross(a[:, :3], b[:, :3])
