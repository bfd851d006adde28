"""Scenarios that follow a user's file: of tip positions or poses, or of joints."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Self, cast

import numpy as np
from pydantic import model_validator

from ...common.arrays import Array, rms
from ...common.errors import InputError
from ...common.pieces import pieces
from ...common.schema import NonNegative
from ...common.text import short
from ...models import POINTING_DOWN, Arm
from ...models.geometry import INSERTION, JAW, JOINT_NAMES, JOINT_UNITS, ROLL, SIZE, SLIGHTLY_PAST
from ...models.maths.spatial import rotation_from_quaternion
from ...recordings import FileOptions, Recording, read_recording
from ...recordings.stored import load_recording
from ..base import Scenario, TipScenario
from ..planning.efforts import demand_of
from ..planning.feasibility import check_speeds, speed_share, telling_rows
from ..planning.motion import TipMotion, Trajectory
from ..planning.timing import Progress
from .goals import Goals
from .noise import SeparateGoals
from .planned import Planned, along_lines
from .replay import Replay
from .smoothing import CUTOFFS

_GLITCH_SHARE = 0.02  # of the motion
_JUMP = 0.02  # rad, or 0.1 m: that is for the user to look at
_EASING = (16.0, 11.0, 8.0, 5.6, *CUTOFFS[:3])
_EASED, _MOST_LOST = 0.7, 0.15  # of the limits on effort, and of the motion


@lru_cache(maxsize=1)
def _read_unchanged(path: Path, options: FileOptions, _version: tuple[int, ...]) -> Recording:
    return read_recording(path, options)


def read_once(path: Path, options: FileOptions) -> Recording:
    """`read_recording`, which copies of a scenario need not repeat."""
    status = path.stat() if path.exists() else None
    return _read_unchanged(path, options, (status.st_ino, status.st_mtime_ns, status.st_size) if status else ())


class FromFile(Scenario, FileOptions):
    file: str
    smoothing: NonNegative | None = None
    """The cutoff in Hz, or 0 for none; chosen from the file's noise by default."""
    stop_at_each: bool = False
    """The rows are separate goals: move straight to each, and stop there."""
    stored_motion: str | None = None
    """A run's copy of what `file` held, which is then read in its place. Loading a run folder sets this."""

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.stop_at_each and self.smoothing:
            raise ValueError("separate goals are not smoothed: leave out --smoothing or --stop-at-each")
        return self

    @cached_property
    def recording(self) -> Recording:
        if self.stored_motion:
            return load_recording(Path(self.stored_motion))
        return read_once(Path(self.file), FileOptions(**{key: getattr(self, key) for key in FileOptions.model_fields}))

    @cached_property
    def replay(self) -> Replay | Goals | Planned:
        samples, size = self.samples()
        t = self.recording.t
        if t is None and self.rate:
            t = np.arange(len(samples)) / self.rate
        try:
            if self.recording.is_plan:
                return self._planned(samples, size, t)
            if self.stop_at_each:
                return Goals(samples, size, t)
            return Replay(samples, size, t, self.duration, self.smoothing)
        except InputError as error:
            raise InputError(f"{self.file}: {error}") from None
        except SeparateGoals as found:
            raise InputError(
                f"{self.file}: its {len(samples):,} rows look like separate goals, and not like a motion. Smoothing "
                f"would move {self._what_is_lost(found.moved)}. To visit them one by one, {self._visiting()}."
            ) from None

    def _planned(self, q: Array, size: Array, t: Array | None) -> Goals | Planned:
        if self.smoothing:
            raise InputError("a plan's points are exact, and are not smoothed: leave out --smoothing.")
        if t is None or self.stop_at_each:
            return along_lines(q, size, t)
        return Planned(q, size, t, self.recording.dq, self.recording.ddq)

    @property
    def _is_timed(self) -> bool:
        return self.recording.t is not None or bool(self.rate)

    @property
    def _cutoff(self) -> float:
        """Zero where smoothing is no remedy."""
        return self.replay.cutoff if isinstance(self.replay, Replay) else 0.0

    def _visiting(self) -> str:
        return "add --stop-at-each" + (", with no --duration" if self.duration else "")

    def _share_lost(self, moved: Array) -> float:
        samples, size = self.samples()
        return float(np.linalg.norm(moved / size) / (np.linalg.norm((samples - samples.mean(axis=0)) / size) or 1.0))

    def _what_is_lost(self, moved: Array) -> str:
        return f"{self._how_far(moved)}: {short(100 * self._share_lost(moved))}% of the motion"

    def _sampled(self, arm: Arm, rate: float) -> Trajectory:
        """A curve that keeps to coarse samples may take more effort than there is. A little smoothing can mend that."""
        path = super()._sampled(arm, rate)
        if self.smoothing is not None or self._cutoff <= 1.01 * CUTOFFS[0]:
            return path
        demand, fast = demand_of(arm, path).share, speed_share(arm, path.dq[telling_rows(arm, path)]).max() > 1
        if demand <= _EASED or _has_jump(np.divide(*self.samples())[cast(Replay, self.replay).rows]):
            return path
        best, least = path, (0.95 if demand > 1 else 0.7) * demand
        lowest = CUTOFFS[0] if self._is_timed else 0.0  # without times, how quick it is was our own choice
        for cutoff in (hertz for hertz in _EASING if lowest <= hertz < self._cutoff):
            with suppress(InputError):
                moved = (smoother := self.replace(smoothing=cutoff)).replay.moved
                if self._share_lost(moved) > _MOST_LOST or (fast and abs(moved / self.samples()[1]).max() > _JUMP):
                    break
                if (left := demand_of(arm, eased := smoother._sampled(arm, rate)).share) < least:
                    best, least = eased, 0.9 * left
                    if left <= _EASED:
                        break
        return best

    def ways_to_slow(self, arm: Arm, rate: float) -> str:
        untimed = not self._is_timed and not self.stop_at_each and not self.recording.is_plan
        advice = "The file has no times: if it was recorded, give its rows a second with --rate. " * untimed
        return advice + super().ways_to_slow(arm, rate)

    def _other_remedies(self, arm: Arm, rate: float) -> str:
        if self.smoothing is not None or self._cutoff <= 1.01 * CUTOFFS[0]:
            return ""
        advice = f" If its rows are separate goals, {self._visiting()} instead."
        with suppress(InputError):
            smoother = self.replace(smoothing=CUTOFFS[0])
            if self._share_lost(smoother.replay.moved) < _GLITCH_SHARE and smoother._too_fast(arm, rate)[0] <= 1:
                advice += f" If its quick changes are glitches, --smoothing {CUTOFFS[0]:g} removes them."
        return advice

    @abstractmethod
    def samples(self) -> tuple[Array, Array]:
        """The signals to follow, and what counts as large in each."""

    @abstractmethod
    def _how_far(self, moved: Array) -> str: ...

    def natural_duration(self) -> float:
        return self.replay.duration

    def notes(self) -> tuple[str, ...]:
        no_wrist = self.recording.q is not None and self.recording.q.shape[1] == ROLL
        held = ("The file has only the first three joints, so the wrist is held straight.",) * no_wrist
        no_jaw = self.recording.is_plan and self.samples()[0].shape[1] == JAW and not self.jaw
        held += ("The plan has no jaw, so that is held closed; --set jaw=0.5 opens it.",) * no_jaw
        notes = (*super().notes(), *self.recording.notes, *held, *self.replay.notes)
        if not isinstance(self.replay, Replay):
            return notes
        if abs(self.replay.moved).max() < 1e-12:
            return (*notes, "Smoothing moved nothing: the path passes through every sample.")
        how = f"at up to {self.replay.cutoff:.2g} Hz" if np.isfinite(self.replay.cutoff) else "of some signals"
        return (*notes, f"Smoothing {how} moved {self._what_is_lost(self.replay.moved)}.")


def _has_jump(points: Array) -> bool:
    """A step between two rests is what the file asks for, and no coarseness."""
    steps = np.pad(np.linalg.norm(np.diff(points, axis=0), axis=1), 1)
    return bool((steps[1:-1] > np.maximum(50 * (steps[:-2] + steps[2:]), _JUMP / 10)).any())


def _spread(values: Array, unit: str) -> str:
    values = values.round(9)
    return f"{rms(values):.3g} {unit} RMS and {abs(values).max():.3g} {unit} at most"


class JointFile(FromFile):
    kind = "joint-file"

    def samples(self) -> tuple[Array, Array]:
        if self.recording.q is None:
            raise InputError(f"{self.file} holds tip positions, not joints.")
        return self.recording.q, SIZE[: self.recording.q.shape[1]]

    def _how_far(self, moved: Array) -> str:
        angles = np.degrees(np.delete(moved, INSERTION, axis=1))
        return (
            f"the angles by {_spread(angles, 'deg')}, and the insertion by {_spread(moved[:, INSERTION] * 1e3, 'mm')}"
        )

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        return self.replay(t)

    def _refuse_a_jump(self, arm: Arm, tick: float) -> None:
        """Two points of a plan may both lie between two ticks, where no sample of its speed would show the move."""
        pace = self.natural_duration() / self.total_duration()
        if isinstance(self.replay, Planned) and len((unseen := self.replay.unseen_moves(tick * pace))[0]):
            dq = np.pad(pace * unseen[1], ((0, 0), (0, 7 - unseen[1].shape[1])))
            check_speeds(arm, unseen[0] / pace, dq, lambda: "Mend the plan's times there, or give a longer --duration.")

    def _trajectory(self, arm: Arm, t: Array) -> Trajectory:
        """A real arm can be recorded a little past a limit, and smoothing overshoots one: draw such a joint in."""
        path = super()._trajectory(arm, t)
        if self.recording.is_plan:  # which may have been checked against obstacles, and so is never moved
            self._refuse_a_jump(arm, path.dt)
            return path
        extremes, notes = path.q[telling_rows(arm, path)], list(path.notes)
        excess = arm.outside_limits(extremes).max(axis=0)
        for j in np.flatnonzero((excess > 0) & (excess <= SLIGHTLY_PAST * SIZE)):
            low, high = extremes[:, j].min(), extremes[:, j].max()
            room = min(SLIGHTLY_PAST * SIZE[j], (arm.upper[j] - arm.lower[j]) / 2)
            new_low, new_high = np.clip([low, high], arm.lower[j] + room, arm.upper[j] - room)
            factor = (new_high - new_low) / max(high - low, 1e-12)
            for part in pieces(len(t)):
                path.q[part, j] = new_low + factor * (path.q[part, j] - low)
                path.dq[part, j] *= factor
                path.ddq[part, j] *= factor
            moved = f"{max(abs(new_low - low), abs(new_high - high)):.2g} {JOINT_UNITS[j]}"
            notes.append(f"{JOINT_NAMES[j]} went slightly past a limit, and was drawn in by up to {moved}.")
        return replace(path, notes=tuple(notes))


class TipFile(FromFile, TipScenario):
    """Without quaternions the tool points down. The replay's columns: position, jaw, then any quaternion."""

    kind = "tip-file"

    def samples(self) -> tuple[Array, Array]:
        position, jaw, quaternion = self.recording.position, self.recording.jaw, self.recording.quaternion
        if position is None:
            raise InputError(f"{self.file} holds joints, not tip positions.")
        samples = np.column_stack([position, np.zeros(len(position)) if jaw is None else jaw])
        if quaternion is not None:
            flips = np.where((quaternion[1:] * quaternion[:-1]).sum(axis=1) < 0, -1, 1)  # q and -q are one rotation
            samples = np.hstack([samples, quaternion * np.r_[1, flips].cumprod()[:, None]])
        return samples, np.array([0.1, 0.1, 0.1, 1.0, 0.5, 0.5, 0.5, 0.5])[: samples.shape[1]]

    def _how_far(self, moved: Array) -> str:
        text = f"the path by {_spread(np.linalg.norm(moved[:, :3], axis=1) * 1e3, 'mm')}"
        if self.recording.jaw is not None:
            text += f", the jaw by {_spread(np.degrees(moved[:, 3]), 'deg')}"
        if moved.shape[1] > 4:
            text += f", and its orientation by {_spread(np.degrees(2 * np.linalg.norm(moved[:, 4:], axis=1)), 'deg')}"
        return text

    def tip_motion(self, t: Array) -> TipMotion:
        signals = self.replay(t)
        motion = TipMotion.translation(Progress(*(x[:, :3] for x in signals)), POINTING_DOWN)
        if self.recording.quaternion is not None:
            q, dq, ddq = (x[:, 4:] for x in signals)
            square = (q * q).sum(axis=1, keepdims=True)  # smoothing leaves the length near 1, not at it
            spin = 2 * _times_conjugate(dq, q) / square
            motion.pose[:, :3, :3], motion.velocity[:, :3] = rotation_from_quaternion(q / np.sqrt(square)), spin
            motion.acceleration[:, :3] = 2 * (_times_conjugate(ddq, q) - (q * dq).sum(axis=1)[:, None] * spin) / square
        return motion

    def joint_motion(self, arm: Arm, t: Array) -> Progress:
        joints = super().joint_motion(arm, t)
        return Progress(*(np.hstack([x, signals[:, 3:4]]) for x, signals in zip(joints, self.replay(t), strict=True)))


def _times_conjugate(a: Array, b: Array) -> Array:
    """The vector part of the quaternion product a b*."""
    return b[:, 3:] * a[:, :3] - a[:, 3:] * b[:, :3] - np.cross(a[:, :3], b[:, :3])
