"""Fitting a calibration of the cable-drive error, and testing it against no calibration on held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array, rms
from ..models import Arm, Calibration, load_arm
from ..models.estimation.calibration import CableErrorModel
from ..models.geometry import (
    DISPLAY_UNITS,
    INSERTION,
    JAW,
    JOINT_NAMES,
    JOINT_SCALE,
    TO_DISPLAY,
    WRIST_PITCH,
    WRIST_YAW,
)
from .alignment import align_rows
from .pairs import Pair
from .registration import register
from .sensor_models import JointSensor, Rows, Tracker
from .solving import FOLDS as FOLDS
from .solving import OUTLIER_THRESHOLD as OUTLIER_THRESHOLD
from .solving import Solution, solve

HELD_OUT_SEGMENTS = 4
"""The number of consecutive segments into which a recording is cut to cross-validate a calibration.

Each segment in turn is left out of the fit, and is used to test it. This is skipped if there is a separate validation
recording.
"""
CORRECTION_FRACTIONS = (1.0, 0.75, 0.5, 0.25, 0.0)
"""The factors by which a calibration's fitted joint correction may be scaled down.

Each factor is tested on rows that were not used in the fit, and the factor that does best there is applied.
"""
MAX_RESIDUAL_MM = 4.0
"""The remaining RMS error above which a calibration has failed to explain the data, in mm."""
MAX_OUTLIER_FRACTION = 0.15
"""The largest fraction of a recording's samples that may be outliers before a calibration gets a warning."""
MAX_CORRECTION = np.array([0.2, 0.2, 0.02, *np.radians([30, 45, 50])])
"""The largest plausible correction of each of the six joints, in rad (m for the insertion).

For comparison, the errors of the three wrist joints reach 13, 28 and 36 degrees in a recording from UC Berkeley.
"""
_TIE_TOLERANCE = 0.02
"""The relative difference in RMS error within which two scalings of a calibration's correction are equally good.

The scale factors are `CORRECTION_FRACTIONS`. If the factor zero (no correction) is within this tolerance of the best,
zero is chosen. If it is not, the largest factor within the tolerance is chosen.
"""
_MAX_UNCERTAINTY = 0.015 * JOINT_SCALE[:JAW]
"""The standard deviation of a calibrated joint position above which a note says that it is poorly known.

There is a value for each of the six joints, in rad (m for the insertion).
"""
_MAX_ORIENTATION_ERROR = np.radians(35)
"""The limit on the median angle between a marker's measured and predicted orientations, in rad.

Above it, a calibration discards the measured orientations as invalid, and uses the marker's positions alone.
"""
_MAX_EXTRA_OFFSET = np.radians(15)
"""The limit on the extra joint correction that a simpler model of the tracked marker may need, in rad.

The simpler model puts the marker on the fingers' axis. It is rejected if it raises any joint's mean absolute correction
by this much, compared with a model in which the marker may be anywhere.
"""


class Score(NamedTuple):
    """The position errors in a calibration recording, row by row, without and with the calibration.

    Rows in which the sensor gave no measurement are left out. If the sensor measured joints, each error is that of the
    fingertips. If it tracked a marker on the tool, each error is that of the marker.
    """

    pair: Pair
    """The calibration recording (commanded joints and sensor measurements) on which the errors were computed."""
    before: Array
    """The distance between the measured and the predicted position without the calibration, in mm.

    There is a value for each sample of the recording in which the sensor gave a measurement.
    """
    after: Array
    """The distance between the measured and the predicted position with the calibration applied, in mm.

    There is a value for each sample of the recording in which the sensor gave a measurement.
    """
    kept: NDArray[np.bool_]
    """A boolean for each row, which says whether the row counts in the error statistics of `summary`.

    If joints were measured, every row counts. If a marker was tracked, outliers do not count.
    """

    def summary(self) -> dict[str, float]:
        """Return the RMS and the median position error, without and with the calibration, in mm.

        The keys are `before_rms_mm`, `after_rms_mm`, `before_median_mm` and `after_median_mm`. If a marker was tracked,
        outliers are left out.
        """
        errors = {"before": self.before[self.kept], "after": self.after[self.kept]}
        rms_errors = {f"{name}_rms_mm": rms(error) for name, error in errors.items()}
        return rms_errors | {f"{name}_median_mm": float(np.median(error)) for name, error in errors.items()}


@dataclass(frozen=True)
class Fitted:
    """A fitted calibration, with its errors before and after, and notes on what the data could not resolve."""

    calibration: Calibration
    """The calibration to use or to save. Its joint correction is the fitted correction multiplied by `share`."""
    training: Score
    """The position errors, without and with the calibration, on the recording to which it was fitted."""
    validation: Score | None
    """The position errors, without and with the calibration, on a second recording that was not fitted.

    It is None if no such validation recording was given.
    """
    lost: int
    """The number of rows of the fitted recording in which the sensor gave no measurement."""
    outliers: int
    """The number of rows of the fitted recording that are outliers.

    A row is an outlier if a measurement differs from the fit by more than 6 standard deviations of the noise.
    """
    unresolved: Sequence[str]
    """Sentences on what the data could not determine, such as the play of a joint that hardly moved."""
    tracker_in_base: Array | None = None
    """The 4x4 pose of the tracker's frame in the arm's base frame, in metres, or None if joints were measured."""
    marker: float = 0.0
    """How far the tracked marker is from the tool's tip along the fingers (the tip's z axis), in metres.

    It is 0 if the sensor measured joint positions, and not a marker.
    """
    held_out: Score | None = None
    """The cross-validation errors, or None if a separate validation recording was given.

    Each segment of the recording is scored with a calibration that was fitted to the other segments.
    """
    share: float = 1.0
    """The fraction of the fitted joint correction that the final calibration applies, from 0 to 1.

    It is below 1 if a smaller correction does better on samples that were not used in the fit. It is 0 if leaving the
    joints uncorrected does just as well, or if the fitted correction is implausibly large.
    """
    whole_rms_mm: float = np.nan
    """The RMS position error with the full fitted correction, on samples that were not used in the fit, in mm.

    The saved calibration may apply only a fraction (`share`) of that correction, and then has another error.
    """
    marker_in_tip: Array | None = None
    """The 4x4 pose of the marker in the tip's frame, in metres, or None if joints were measured.

    Its rotation is the identity if only positions were measured.
    """
    impossible: str = ""
    """Text of the form "moves roll by 40 deg" if the fitted correction is too large for any cable drive.

    In that case `calibration` corrects nothing. For a plausible correction, this is an empty string.
    """

    @property
    def unseen(self) -> Score:
        """The position errors by which the calibration is judged, preferably from data that it was not fitted to.

        They are the errors on the validation recording if there is one, or else the cross-validation errors. If neither
        exists, they are the errors on the fitted recording.
        """
        return self.validation or self.held_out or self.training

    @property
    def verdict(self) -> str:
        """Sentences that compare the position error with and without the fitted correction.

        They also say if the correction was scaled down. If a marker was tracked, the error without the correction is
        that after a rigid registration, which fits only the tracker's pose and the marker's position.
        """
        errors = self.unseen.summary()
        baseline = "no calibration" if self.tracker_in_base is None else "a rigid registration"
        where = "the validation data" if self.validation else "held-out parts of the recording"
        text = (
            f"On {where}, the fit leaves an error of {self.whole_rms_mm:.3g} mm RMS, against "
            f"{errors['before_rms_mm']:.3g} mm with {baseline}."
        )
        if self.share == 1 or self.impossible:
            return text
        if self.share == 0:
            return f"{text} The fit does not win this comparison, so the calibration file corrects nothing."
        return (
            f"{text} So only {self.share:.0%} of the correction was kept, the fraction that does best on those rows. "
            f"It leaves an error of {errors['after_rms_mm']:.3g} mm RMS."
        )

    @property
    def warning(self) -> str:
        """A warning that the calibration cannot be trusted, or an empty string.

        There is a warning if the fitted correction is implausibly large, if an error of more than 4 mm RMS remains, or
        if more than 15% of the rows are outliers.
        """
        remaining = self.unseen.summary()["after_rms_mm"]
        outliers = 1 - self.unseen.kept.mean()
        if self.impossible:
            return (
                f"The fit {self.impossible}, which no cable does, so the file corrects nothing. "
                "That correction is too large to be a cable-drive error. "
                "Check that the arm is set up with the instrument that was recorded."
            )
        if remaining <= MAX_RESIDUAL_MM and outliers <= MAX_OUTLIER_FRACTION:
            return ""
        what = (
            f"an error of {remaining:.3g} mm RMS remains"
            if remaining > MAX_RESIDUAL_MM
            else f"{outliers:.0%} of the rows are outliers"
        )
        question = (
            "Is the validation data from this tool on this arm?"
            if self.validation
            else "Did the tracker or marker move? Both must stay fixed in their mounts during the recording."
        )
        return f"Nothing explains the data: {what}, so do not trust this calibration. {question}"


def calibrate(
    pair: Pair,
    validation: Pair | None = None,
    *,
    arm: Arm | None = None,
    name: str = "calibration",
    description: str = "",
    example: bool = False,
) -> Fitted:
    """Fit a calibration of the cable-drive error (offsets, coupling and hysteresis) to a recording.

    The correction is scaled down toward zero as far as that lowers the error on rows that it was not fitted to. Those
    are the rows of `validation`, or else each quarter of `pair`, held out in turn. Measurements that are up to 20 rows
    early or late are first shifted to line up with the commands.

    Args:
        pair: The commanded joints and the measurements to fit.
        validation: A second recording of the same tool on the same arm, on which to judge the fit. The tracker may have
            been moved between the two, but not the marker.
        arm: The arm whose kinematics and instrument are used. The default is that of `load_arm()`.
        name: The name to store in the calibration.
        description: Free text to store in the calibration, such as which tool on which arm it is for.
        example: Whether to mark the calibration as an example, which is never used to correct a real arm.

    Returns:
        The calibration with its errors. Check its `warning` before you use it.

    Raises:
        InputError: The wrist hardly moves; or the commands and the measurements are swapped, identical, in different
            units, not of the same motion, or shifted against each other in part of the recording.
    """
    arm = arm or load_arm()
    pair.check_motion()
    pair = _aligned_and_checked(arm, pair)
    if validation:
        validation = _aligned_and_checked(arm, validation)
    instrument = arm.instrument
    discs = instrument.actuators_from_joints()[WRIST_YAW]
    details = {"name": name, "description": description, "example": example, "instrument": instrument.name}
    blank = Calibration.blank(pair.commanded, discs[WRIST_PITCH] / (discs[WRIST_YAW] or np.inf), **details)
    q, terms = _detected_rows(blank, pair)
    sensor, solution = _fit_with_sensor(arm, pair, q, terms)
    solution = solution._replace(weights=blank.with_matrix(solution.weights).matrix)  # as rounded in the file

    if validation:
        errors = _validation_errors(arm, blank, pair, validation, solution.weights)
    else:
        errors = _cross_validation_errors(arm, pair, terms, sensor, solution)
    impossible = _implausible_correction(terms @ solution.weights.T)
    scores = {share: _score(validation or pair, errors[0], after) for share, after in errors.items()}
    remaining = {share: rms(after[scores[1].kept]) for share, after in errors.items()}
    near_best = [
        share
        for share in (0.0, *CORRECTION_FRACTIONS)
        if remaining[share] <= (1 + _TIE_TOLERANCE) * min(remaining.values())
    ]
    share = 0.0 if impossible else near_best[0]

    true_q = q + share * terms @ solution.weights.T
    tracker = sensor if isinstance(sensor, Tracker) else None
    if tracker and share < 1:
        tracker = Tracker(arm, pair, true_q)
    return Fitted(
        blank.with_matrix(share * solution.weights + 0.0),
        _score(pair, *(_errors_mm(arm, pair, joints) for joints in (q, true_q))),
        scores[share] if validation else None,
        len(pair.commanded) - len(q),
        solution.outliers,
        _unresolved_notes(pair, solution.uncertainty if share > 0 else np.zeros(JAW), sensor),
        tracker.tracker_in_base if tracker else None,
        tracker.marker if tracker else 0.0,
        None if validation else scores[share],
        share,
        remaining[1],
        tracker.marker_in_tip if tracker else None,
        impossible,
    )


def _fit_with_sensor(arm: Arm, pair: Pair, q: Array, terms: Array) -> tuple[JointSensor | Tracker, Solution]:
    """Fit a calibration's weights to the recording `pair`, and return the sensor model and the `Solution`.

    `q` and `terms` are the commanded joints and the calibration's basis functions, in the rows that have a measurement.

    If a tracked marker turns out to be near the fingers' axis, the fit is repeated with the marker exactly on that
    axis. The second fit is returned if its residuals are about as small, and it raises no joint's mean correction by
    `_MAX_EXTRA_OFFSET` or more.
    """

    def median_residuals(sensor: JointSensor | Tracker, solution: Solution) -> Array:
        residual = sensor.linearise(q + terms @ solution.weights.T).residual
        return np.array([np.median(np.linalg.norm(residual[:, group], axis=1)) for group in sensor.groups])

    sensor = _sensor_model(arm, pair)
    solution = solve(sensor, q, terms)
    if isinstance(sensor, Tracker) and np.linalg.norm(sensor.marker_in_tip[:2, 3]) < 0.003 + abs(sensor.marker) / 2:
        simpler = _sensor_model(arm, pair, sensor.marker)
        aligned = solve(simpler, q, terms)
        offsets = abs(terms @ aligned.weights.T).mean(axis=0) - abs(terms @ solution.weights.T).mean(axis=0)
        fits_as_well = (median_residuals(simpler, aligned) < 1.05 * median_residuals(sensor, solution) + 1e-5).all()
        if fits_as_well and offsets.max() < _MAX_EXTRA_OFFSET:
            return simpler, aligned
    return sensor, solution


def _aligned_and_checked(arm: Arm, pair: Pair) -> Pair:
    """Return the calibration recording `pair`, ready to be fitted.

    Its measurements are shifted to line up with the commands. Measured joints that cannot belong to the commands raise
    `InputError`. Measured orientations are dropped if they do not rotate with the tool, as happens when Euler angles
    were read as a rotation vector.
    """
    pair = align_rows(arm, pair)
    pair.check_joints()
    if pair.rotation is None:
        return pair
    rotation_errors = Tracker(arm, pair).linearise(pair.commanded[pair.seen]).residual[:, :3]
    if np.median(np.linalg.norm(rotation_errors, axis=1)) < _MAX_ORIENTATION_ERROR:
        return pair
    note = f"The orientations in {pair.names[1]} do not rotate with the tool, so its positions alone were used."
    return replace(pair, rotation=None, notes=(*pair.notes, note))


def _detected_rows(blank: Calibration, pair: Pair) -> tuple[Array, Array]:
    """Return the commanded joints and the values of the calibration's basis functions, for each usable sample.

    `pair` is the recording of commanded joints and sensor measurements. A sample is usable if the sensor gave a
    measurement in it. `blank` is a calibration with zero weights, which defines the basis functions.
    """
    return pair.commanded[pair.seen], CableErrorModel(blank).terms(pair.commanded)[pair.seen]


def _sensor_model(arm: Arm, pair: Pair, marker: float | None = None, rows: Rows = slice(None)) -> JointSensor | Tracker:
    """Return a `JointSensor` if the recording `pair` has measured joints, and a `Tracker` if it has a marker's track.

    `marker` is a first guess of the marker's distance from the tip, in metres. Giving it constrains the marker to the
    fingers' axis. `rows` selects among the rows that have a measurement.
    """
    return Tracker(arm, pair, None, marker, rows) if pair.joints is None else JointSensor(arm, pair, rows)


def _errors_mm(arm: Arm, pair: Pair, q: Array, training_rows: Rows = slice(None), marker: Array | None = None) -> Array:
    """Return the distance between the measured position and that predicted from the joints `q`, in mm.

    `pair` is the calibration recording. `q` and the result have a row for each of its samples in which the sensor gave
    a measurement. The position is that of the tracked marker, or of the fingertips if joints were measured.

    If a marker was tracked, the tracker's pose is first fitted to `q` on `training_rows`. Each candidate correction is
    thus judged with the tracker pose that suits it best. `marker` is the marker's position in the tip's frame, in
    metres. If it is None, it is fitted too.
    """
    if pair.joints is not None:
        return JointSensor(arm, pair).error_mm(q)
    tips = arm.forward_kinematics(q)
    measured = pair.measured[pair.seen]
    return register(tips[training_rows], measured[training_rows], pair.names, marker).error_mm(tips, measured)


def _cross_validation_errors(
    arm: Arm, pair: Pair, terms: Array, sensor: JointSensor | Tracker, full_fit: Solution
) -> dict[float, Array]:
    """Return a calibration's cross-validated position errors, for several scale factors.

    The result maps each factor in `CORRECTION_FRACTIONS` to an error in mm for each measured sample, with the joint
    correction multiplied by that factor. The recording `pair` is cut into `HELD_OUT_SEGMENTS` segments. The errors in
    each segment come from a calibration that was fitted to the other segments.
    """
    q = pair.commanded[pair.seen]
    errors = {share: np.empty(len(terms)) for share in CORRECTION_FRACTIONS}
    marker = sensor.marker if isinstance(sensor, Tracker) and sensor.along_the_fingers else None
    for segment in np.array_split(np.arange(len(q)), HELD_OUT_SEGMENTS):
        training_rows = ~np.isin(np.arange(len(q)), segment)
        correction = (
            terms
            @ solve(
                _sensor_model(arm, pair, marker, training_rows), q[training_rows], terms[training_rows], full_fit.ridge
            ).weights.T
        )
        for share, error in errors.items():
            error[segment] = _errors_mm(arm, pair, q + share * correction, training_rows)[segment]
    return errors


def _validation_errors(
    arm: Arm, blank: Calibration, pair: Pair, validation: Pair, weights: Array
) -> dict[float, Array]:
    """Return a calibration's position errors on the separate recording `validation`, for several scale factors.

    The result maps each factor in `CORRECTION_FRACTIONS` to an error in mm for each measured sample, with the joint
    correction multiplied by that factor. `weights` are the calibration's weights, which were fitted to the recording
    `pair`. `blank` is a calibration with zero weights, which defines the basis functions.

    A tracker's pose is fitted again to `validation`, since the tracker may have been moved. The marker's position on
    the tool is taken from `pair`.
    """
    q, terms = _detected_rows(blank, pair)
    validation_q, validation_terms = _detected_rows(blank, validation)
    errors = {}
    for share in CORRECTION_FRACTIONS:
        marker = Tracker(arm, pair, q + share * terms @ weights.T).marker_in_tip[:3, 3] if pair.joints is None else None
        errors[share] = _errors_mm(arm, validation, validation_q + share * validation_terms @ weights.T, marker=marker)
    return errors


def _score(pair: Pair, before: Array, after: Array) -> Score:
    """Return a `Score` from each row's position error `before` and `after` the calibration, in mm.

    If a marker was tracked, a row is marked as an outlier if its error after the calibration is more than
    `OUTLIER_THRESHOLD` times the median. But it is not marked if the calibration doubled its error or worse, since the
    fit is then at fault.
    """
    outliers = (after > OUTLIER_THRESHOLD * np.median(after) + 1e-3) & (before > after / 2) & (pair.joints is None)
    return Score(pair, before, after, ~outliers)


def _implausible_correction(correction: Array) -> str:
    """Return text of the form "moves roll by 40 deg" if a joint's correction exceeds `MAX_CORRECTION`, or else "".

    `correction` has shape (n, 6). A joint's correction is taken as the 99th percentile of the absolute values in its
    column. The text names the joint that exceeds its limit by the largest factor.
    """
    sizes = np.quantile(abs(correction), 0.99, axis=0)
    j = int((sizes / MAX_CORRECTION).argmax())
    if sizes[j] > MAX_CORRECTION[j]:
        return f"moves {JOINT_NAMES[j]} by {sizes[j] * TO_DISPLAY[j]:.3g} {DISPLAY_UNITS[j]}"
    return ""


def _unresolved_notes(pair: Pair, uncertainty: Array, sensor: JointSensor | Tracker) -> list[str]:
    """Return sentences that say what a calibration could not determine from the recording `pair`.

    An example is the backlash of a joint that hardly moved. `uncertainty` is the standard deviation of each of the six
    calibrated joint positions, in rad (m for the insertion).
    """
    notes = [
        f"{JOINT_NAMES[j]} hardly moves in the recording, so its play (backlash) and its coupling are unknown."
        for j in pair.still
    ]
    notes += [
        f"The true {JOINT_NAMES[j]} is known only to {uncertainty[j] * TO_DISPLAY[j]:.2g} {DISPLAY_UNITS[j]}: "
        "this joint has too little effect on the measurements for a better estimate."
        for j in np.flatnonzero(uncertainty > _MAX_UNCERTAINTY)
    ]
    if isinstance(sensor, Tracker):
        notes.append(
            "The marker seems to lie along the fingers, so its rotation about the last joint's axis is taken as the "
            "offset of that joint, wrist_yaw."
            if sensor.along_the_fingers
            else "An offset of wrist_yaw cannot be told from a rotation of the marker, and is taken as zero."
        )
        notes.append("An offset of yaw cannot be told from a rotation of the tracker, and is taken as zero.")
        if np.ptp(pair.commanded[:, :INSERTION], axis=0).min() < 1:
            notes.append(
                "The yaw or the pitch joint spans under a radian in the recording, so the offsets of these joints are "
                "hard to tell from the tracker's pose. Record a wider motion to separate them."
            )
    return [*notes, "The jaw is not calibrated."]
