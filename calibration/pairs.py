"""Loading and checking the data for a calibration: commanded joints paired with measurements, row for row."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array, two_way_travel
from ..common.errors import InputError
from ..models.estimation.calibration import TERMS, WIDTHS, CableErrorModel, Calibration
from ..models.geometry import JAW, JOINT_NAMES, JOINT_SCALE, ROLL
from ..models.maths.spatial import rotation_from_quaternion
from ..recordings import FileOptions, Recording, read_recording
from ..sim.stored.folder import is_run, load_run

MIN_ROWS = 100
"""The fewest rows with a valid measurement that a recording must have for a calibration to be fitted."""
MIN_TRAVEL = 0.2
"""The distance that a joint must move in each direction for a calibration to measure its backlash.

The value is in rad. For the insertion, multiply it by 0.1 to get metres.
"""
_MAX_MEDIAN_ERROR = 0.6
"""The median gap between a measured and a commanded joint above which they cannot be of the same motion.

The value is in rad. For the insertion, multiply it by 0.1 to get metres.
"""
_MAX_LEAD_CORRELATION = 0.2
"""The threshold for deciding that the files of commanded and measured joints were given in the wrong order.

It applies to the correlation between the wrist joints' errors (measured minus commanded) and their directions of
motion. A cable-driven joint lags its motor, so the correlation should be negative.
"""


class _TrackerOptions(FileOptions):
    """Options for reading a file from a tracker, such as a camera that follows a marker on the tool.

    The positions may be in any fixed frame, and some rows may have no measurement.
    """

    from_tracker = True


class _MarkerOptions(_TrackerOptions):
    """Options for reading a table with both joint positions and a tracked marker's poses, which select the marker."""

    marker_first = True


@dataclass(frozen=True)
class Pair:
    """A recording for a calibration: commanded joints and what was measured, row for row in time order.

    The measurements are either `joints`, or the `position` of a tracked marker with or without its `rotation`. A row
    whose measurement has NaN is a lost detection: the sensor gave no measurement there.

    Raises:
        InputError: There are no measurements, they differ in length from `commanded`, or fewer than 100 rows are left
            without the lost detections.
    """

    commanded: Array
    """The (n, 6) joint positions as the motors' encoders report them, in rad (m for the insertion).

    They do not include the cable-drive error. The jaw is left out.
    """
    joints: Array | None = None
    """The (n, 6) true joint positions as an external sensor measured them, in rad (m for the insertion).

    It is None if the sensor tracked a marker on the tool instead.
    """
    position: Array | None = None
    """The (n, 3) positions of a marker on the fingers, in metres, in the tracker's frame. Any fixed frame will do."""
    rotation: Array | None = None
    """The (n, 3, 3) rotation matrices of the marker in the tracker's frame, or None if they were not measured."""
    names: tuple[str, str] = ("the commanded joints", "the measurements")
    """Two labels for use in messages, such as file names: one for the commanded joints, one for the measurements."""
    notes: tuple[str, ...] = ()
    """Messages for the user on how the recording was read or changed, such as a shift of its measurements in time."""

    def __post_init__(self) -> None:
        commanded, measured = self.names
        if len(self.measured) != len(self.commanded):
            raise InputError(
                f"The lengths differ: {commanded} has {len(self.commanded):,} rows, and {measured} has "
                f"{len(self.measured):,}. They must match row for row, with one measurement for each row of "
                "commanded joint positions. Where the sensor gave no measurement, keep the row and write NaN in "
                "it."
            )
        count = int(self.seen.sum())
        if count < MIN_ROWS:
            raise InputError(
                f"Too little motion: {measured} has {count} rows, not counting lost detections, and a calibration "
                f"needs at least {MIN_ROWS}. A lost detection is a row in which the sensor gave no measurement. "
                "Record a longer motion."
            )

    @property
    def measured(self) -> Array:
        """The sensor's measurements: the (n, 6) true joint positions, or else the (n, 3) positions of a marker."""
        values = self.position if self.joints is None else self.joints
        if values is None:
            raise InputError(
                "A calibration `Pair` needs measured joints or positions. Pass `joints` (the measured joint "
                "positions) or `position` (the positions of a tracked marker) when you create the `Pair`."
            )
        return values

    @property
    def seen(self) -> NDArray[np.bool_]:
        """An (n,) mask that is True for each row in which the sensor gave a measurement.

        A row has no measurement if it contains NaN. Nor does it if the position, or all three wrist joints, are exactly
        zero, which is how some camera programs mark a failed detection.
        """
        seen = np.isfinite(self.measured).all(axis=1)
        if self.rotation is not None:
            seen &= np.isfinite(self.rotation).all(axis=(1, 2))
        return np.asarray(seen & self.measured[:, -3:].any(axis=1))

    @property
    def still(self) -> list[int]:
        """The indices of the joints that move too little in the recording for their backlash to be measured.

        A joint must move at least `MIN_TRAVEL` in each direction.
        """
        return [int(j) for j in np.flatnonzero(two_way_travel(self.commanded) < MIN_TRAVEL * JOINT_SCALE[:JAW])]

    def check_motion(self) -> None:
        """Refuse a recording in which the wrist hardly moves.

        Raises:
            InputError: None of the three wrist joints moves 0.2 rad in both directions.
        """
        if set(self.still) >= set(range(ROLL, JAW)):
            raise InputError(
                f"Too little motion in {self.names[0]}: none of {', '.join(JOINT_NAMES[ROLL:JAW])} goes "
                f"{MIN_TRAVEL:g} rad in both directions. Record the motion that `psmlab excite --stops 600` writes."
            )

    def check_joints(self) -> None:
        """Check that the measured joints can belong to the commanded ones. Nothing is checked if a marker was tracked.

        Raises:
            InputError: The measured and the commanded joints are identical, or differ by more than a cable drive
                explains. It is also raised if the measured joints run ahead of the commanded ones. A cable-driven joint
                always lags its motor, so the two files were then probably swapped.
        """
        if self.joints is None:
            return
        error = (self.joints - self.commanded)[self.seen] / JOINT_SCALE[:JAW]
        if not error.any():
            raise InputError(
                f"{' and '.join(self.names)} give the very same joints, so the commands would be compared with "
                "themselves. A calibration needs measurements from an external sensor, such as a camera. Say "
                "which columns hold those measurements, as in --measured-columns position=2-4,rotvec=5-7."
            )
        too_far = np.flatnonzero(np.median(abs(error), axis=0) > _MAX_MEDIAN_ERROR)
        if too_far.size:
            j = too_far[0]
            raise InputError(
                f"{' and '.join(self.names)} are not of one motion: their {JOINT_NAMES[j]} differs by more than a "
                "cable-drive error can explain. Check that both are read with the right units and columns, and "
                "that their first rows are from the same moment."
            )
        # A stop operator gives the direction in which its wrist joint last moved. With the linear terms taken out, an
        # error that lags the motor opposes that direction, and one that leads it does not.
        terms = CableErrorModel(Calibration.blank(self.commanded, 0.0)).terms(self.commanded)[self.seen]
        first = sum(TERMS[kind] for kind in ("linear", "squares", "cubes"))
        signals = np.c_[error[:, ROLL:], terms[:, first + 3 + len(WIDTHS) * np.arange(3)]]
        linear = terms[:, : TERMS["linear"]]
        errors, directions = np.hsplit(signals - linear @ np.linalg.lstsq(linear, signals)[0], 2)
        if (
            np.sum(errors * directions)
            > _MAX_LEAD_CORRELATION * np.linalg.norm(errors) * np.linalg.norm(directions) + 1e-9
        ):
            raise _swapped_error(
                *self.names,
                "the measured joints run ahead of the commanded ones, but a cable-driven joint lags its motor",
            )


def load_pair(
    commanded: str | Path,
    measured: str | Path,
    options: FileOptions | None = None,
    measured_options: FileOptions | None = None,
) -> Pair:
    """Read the commanded joints and the measurements for a calibration, from files that match row for row.

    The two are returned together as a `Pair`, which is the recording that `calibrate` fits.

    Args:
        commanded: A data file with the joint positions that the motors had, or a run folder.
        measured: A data file with the true joints, or with a marker's poses or positions. It may be the same file as
            `commanded`, if that table has the marker's columns too.
        options: The units, columns and other options with which both files are read.
        measured_options: The options for `measured` alone, in place of `options`.

    Returns:
        The pair, in SI units and without the jaw.

    Raises:
        InputError: A file cannot be read or lacks the wrist's joints, `commanded` has no joints, the files seem to be
            swapped, their lengths differ, or they have too few rows.
    """
    options = options or FileOptions()
    names = (str(commanded), str(measured))
    commands = _read(Path(commanded), options)
    measurements = _read_measured(Path(measured), measured_options or options, commands)
    if commands.q is None:
        if measurements.q is not None:
            raise _swapped_error(*names, "the first holds tip positions")
        raise InputError(
            f"{commanded} holds tip positions, and the commands must be joints. "
            "Give a file of commanded joint positions, or a run folder."
        )
    for recording in (commands, measurements):
        if recording.q is not None and recording.q.shape[1] < JAW:
            raise InputError(
                f"{recording.source} has only the first three joints. A calibration needs the three wrist joints "
                "too, since they have the backlash. Give a file with at least six joints."
            )
    q = commands.q[:, :JAW]
    wrist = abs(commands.q[:, ROLL:JAW]).max(axis=1)
    if np.isnan(q).any() or ((wrist[1:] == 0) & (wrist[:-1] > 0.5)).sum() > 2:
        raise _swapped_error(*names, "the first has lost detections")
    rotation = None if measurements.quaternion is None else rotation_from_quaternion(measurements.quaternion)
    notes = (*(() if Path(commanded).samefile(measured) else commands.notes), *measurements.notes)
    return Pair(
        q, None if measurements.q is None else measurements.q[:, :JAW], measurements.position, rotation, names, notes
    )


def _read_measured(path: Path, options: FileOptions, commands: Recording) -> Recording:
    """Read the measurements for a calibration from the file at `path`, and return them.

    One table may hold both the commanded joints and a tracked marker. So if the file's joints are identical to those in
    `commands`, the marker's columns are read in place of the joints.
    """
    with suppress(InputError):
        measurements = _read(path, options)
        if (
            measurements.q is None
            or commands.q is None
            or not np.array_equal(measurements.q[:, :JAW], commands.q[:, :JAW])
        ):
            return measurements
    return _read(path, options, _MarkerOptions)


def _read(path: Path, options: FileOptions, kind: type[FileOptions] = _TrackerOptions) -> Recording:
    """Return the recording in the run folder or the data file at `path`.

    From a run folder, only the joint positions are read. A data file is read with the values in `options`, copied into
    the `FileOptions` subclass `kind`. That subclass says whether to prefer a marker's columns to joint columns.
    """
    if is_run(path):
        return Recording(str(path), q=load_run(path).log["q"])
    return read_recording(path, kind(**dict(options)))


def _swapped_error(commanded: str, measured: str, evidence: str) -> InputError:
    """Return an `InputError` which says that a calibration's two input files seem to be in the wrong order.

    `commanded` and `measured` are the files' names. `evidence` is the reason to give in the message.
    """
    return InputError(f"{commanded} and {measured} seem to be swapped: {evidence}. Give the commanded joints first.")
