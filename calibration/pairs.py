"""Commanded joints beside what was measured, row for row; or a message that says why they cannot be used."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array, travel
from ..common.errors import InputError
from ..models.estimation.calibration import TERMS, WIDTHS, Cables, Calibration
from ..models.geometry import JAW, JOINT_NAMES, ROLL, SIZE
from ..models.maths.spatial import rotation_from_quaternion
from ..recordings import FileOptions, Recording, read_recording
from ..sim.stored.folder import is_run, load_run

FEWEST_ROWS, LEAST_TRAVEL = 100, 0.2
"""Measured rows; and how far a joint must go in both directions, in radians or 0.1 m."""
_FURTHEST, _LEADING = 0.6, 0.2


class _TrackerOptions(FileOptions):
    from_tracker = True


class _MarkerOptions(_TrackerOptions):
    marker_first = True


@dataclass(frozen=True)
class Pair:
    """What was measured is either `joints`, or a tracker's `position` with or without its `rotation`. NaN is lost."""

    commanded: Array
    joints: Array | None = None
    position: Array | None = None
    rotation: Array | None = None
    names: tuple[str, str] = ("the commanded joints", "the measurements")
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        commanded, measured = self.names
        if len(self.measured) != len(self.commanded):
            raise InputError(
                f"The lengths differ: {commanded} has {len(self.commanded):,} rows, and {measured} has "
                f"{len(self.measured):,}. They must match row for row; write NaN for a detection that was lost."
            )
        if (count := int(self.seen.sum())) < FEWEST_ROWS:
            raise InputError(
                f"Too little motion: {measured} has {count} rows that were not lost, and it takes {FEWEST_ROWS}."
            )

    @property
    def measured(self) -> Array:
        """The joints if there are any, or else the positions."""
        if (values := self.position if self.joints is None else self.joints) is None:
            raise InputError("A pair needs measured joints or positions.")
        return values

    @property
    def seen(self) -> NDArray[np.bool_]:
        """A camera's program may also mark a lost detection with zeros: for the position, or for the wrist's joints."""
        seen = np.isfinite(self.measured).all(axis=1)
        if self.rotation is not None:
            seen &= np.isfinite(self.rotation).all(axis=(1, 2))
        return np.asarray(seen & self.measured[:, -3:].any(axis=1))

    @property
    def still(self) -> list[int]:
        """The joints that do not go far enough, there and back, to tell of their own play."""
        return [int(j) for j in np.flatnonzero(travel(self.commanded) < LEAST_TRAVEL * SIZE[:JAW])]

    def check_motion(self) -> None:
        """Raise `InputError` if the wrist hardly moves."""
        if set(self.still) >= set(range(ROLL, JAW)):
            raise InputError(
                f"Too little motion in {self.names[0]}: none of {', '.join(JOINT_NAMES[ROLL:JAW])} goes "
                f"{LEAST_TRAVEL:g} rad in both directions. Record the motion that `psmlab excite --stops 600` writes."
            )

    def check_joints(self) -> None:
        """That they are of one motion, and the right way round: true joints trail their motors, and never lead them."""
        if self.joints is None:
            return
        error = (self.joints - self.commanded)[self.seen] / SIZE[:JAW]
        if not error.any():
            raise InputError(
                f"{' and '.join(self.names)} give the very same joints, so those are compared with themselves. "
                "Say which columns were measured, as in --measured-columns position=2-4,rotvec=5-7."
            )
        for j in np.flatnonzero(np.median(abs(error), axis=0) > _FURTHEST)[:1]:
            raise InputError(
                f"{' and '.join(self.names)} are not of one motion: their {JOINT_NAMES[j]} differs by more than any "
                "cable explains. Check their units and their columns, and that they start together."
            )
        terms = Cables(Calibration.blank(self.commanded, 0.0)).terms(self.commanded)[self.seen]
        first = sum(TERMS[kind] for kind in ("linear", "squares", "cubes"))
        signals = np.c_[error[:, ROLL:], terms[:, first + 3 + len(WIDTHS) * np.arange(3)]]
        linear = terms[:, : TERMS["linear"]]
        errors, directions = np.hsplit(signals - linear @ np.linalg.lstsq(linear, signals)[0], 2)
        if np.sum(errors * directions) > _LEADING * np.linalg.norm(errors) * np.linalg.norm(directions) + 1e-9:
            raise _swapped(*self.names, "the measured joints run ahead of the commanded ones, and no cable does that")


def load_pair(
    commanded: str | Path,
    measured: str | Path,
    options: FileOptions | None = None,
    measured_options: FileOptions | None = None,
) -> Pair:
    """`commanded` may be a run folder. `options` hold for both files, unless `measured_options` are given."""
    options, names = options or FileOptions(), (str(commanded), str(measured))
    told = _read(Path(commanded), options)
    seen = _read_measured(Path(measured), measured_options or options, told)
    if told.q is None:
        raise (
            _swapped(*names, "the first holds tip positions")
            if seen.q is not None
            else InputError(f"{commanded} holds tip positions, and the commands must be joints.")
        )
    for recording in (told, seen):
        if recording.q is not None and recording.q.shape[1] < JAW:
            raise InputError(
                f"{recording.source} has only the first three joints, and it is the wrist that has the play."
            )
    q, wrist = told.q[:, :JAW], abs(told.q[:, ROLL:JAW]).max(axis=1)
    if np.isnan(q).any() or ((wrist[1:] == 0) & (wrist[:-1] > 0.5)).sum() > 2:
        raise _swapped(*names, "the first has lost detections")
    rotation = None if seen.quaternion is None else rotation_from_quaternion(seen.quaternion)
    notes = (*(() if Path(commanded).samefile(measured) else told.notes), *seen.notes)
    return Pair(q, None if seen.q is None else seen.q[:, :JAW], seen.position, rotation, names, notes)


def _read_measured(path: Path, options: FileOptions, told: Recording) -> Recording:
    """One table may hold both sides. Its joints are then the commanded ones, and what was measured is its marker."""
    with suppress(InputError):
        seen = _read(path, options)
        if seen.q is None or told.q is None or not np.array_equal(seen.q[:, :JAW], told.q[:, :JAW]):
            return seen
    return _read(path, options, _MarkerOptions)


def _read(path: Path, options: FileOptions, kind: type[FileOptions] = _TrackerOptions) -> Recording:
    if is_run(path):
        return Recording(str(path), q=load_run(path).log["q"])
    return read_recording(path, kind(**dict(options)))


def _swapped(commanded: str, measured: str, sign: str) -> InputError:
    return InputError(f"{commanded} and {measured} seem to be swapped: {sign}. Give the commanded joints first.")
