"""Fitting a calibration, and holding it against none at all on rows that it did not see."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array, rms
from ..models import Arm, Calibration, load_arm
from ..models.estimation.calibration import Cables
from ..models.geometry import DISPLAY_UNITS, INSERTION, JAW, JOINT_NAMES, SIZE, TO_DISPLAY, WRIST_PITCH, WRIST_YAW
from .pairs import Pair
from .registration import register
from .sensing import Joints, Rows, Tracker
from .solving import FOLDS as FOLDS
from .solving import OUTLIER as OUTLIER
from .solving import Solution, solve
from .steps import in_step

STRETCHES = 4
SHARES = (1.0, 0.75, 0.5, 0.25, 0.0)
"""Of the fitted correction."""
POOR_MM, MOST_OUTLIERS = 4.0, 0.15
"""An error that is left, and a share of outliers, beyond which nothing has explained the data."""
MOST_CORRECTION = np.array([0.2, 0.2, 0.02, *np.radians([30, 45, 50])])
"""Berkeley's cables reach 13, 28 and 36 degrees in the wrist."""
_TIE = 0.02
_RESOLVED = 0.015 * SIZE[:JAW]
_ASTRAY, _MOST_OFFSET = np.radians([35, 15])


class Score(NamedTuple):
    """Errors in millimetres for each row that was seen: at the fingertips, or at the point that a tracker follows."""

    pair: Pair
    before: Array
    after: Array
    kept: NDArray[np.bool_]
    """The rows that the figures are of: all for joints, and all but the outliers for a tracker."""

    def summary(self) -> dict[str, float]:
        errors = {"before": self.before[self.kept], "after": self.after[self.kept]}
        found = {f"{name}_rms_mm": rms(error) for name, error in errors.items()}
        return found | {f"{name}_median_mm": float(np.median(error)) for name, error in errors.items()}


@dataclass(frozen=True)
class Fitted:
    """A calibration, with its errors before and after, and what the data could not resolve."""

    calibration: Calibration
    training: Score
    validation: Score | None
    lost: int
    outliers: int
    unresolved: Sequence[str]
    tracker_in_base: Array | None = None
    marker: float = 0.0
    """How far the tracked point was found to be from the tip, along the fingers."""
    held_out: Score | None = None
    """On stretches of the training pair that were left out in turn; if there is no validation."""
    share: float = 1.0
    """How much of the fitted correction was kept."""
    whole_rms_mm: float = np.nan
    """What all of it left, on rows that it did not see."""
    marker_in_tip: Array | None = None
    impossible: str = ""
    """A correction that no cable could have, as a clause. None at all is then kept."""

    @property
    def unseen(self) -> Score:
        """The score that counts."""
        return self.validation or self.held_out or self.training

    @property
    def verdict(self) -> str:
        """The fit's error and the plain alternative's, and any falling back, in sentences."""
        found, plain = (
            self.unseen.summary(),
            "no calibration" if self.tracker_in_base is None else "a rigid registration",
        )
        where = "the validation" if self.validation else "stretches that it was not fitted to"
        text = (
            f"On {where}, the fit leaves {self.whole_rms_mm:.3g} mm RMS, and {plain} {found['before_rms_mm']:.3g} mm."
        )
        if self.share == 1 or self.impossible:
            return text
        if self.share == 0:
            return f"{text} The fit does not win, so the file corrects nothing."
        return (
            f"{text} So only {self.share:.0%} of the correction was kept, which leaves {found['after_rms_mm']:.3g} mm."
        )

    @property
    def warning(self) -> str:
        """Empty, unless neither the fit nor its absence explains the data."""
        left, outliers = self.unseen.summary()["after_rms_mm"], 1 - self.unseen.kept.mean()
        if self.impossible:
            return (
                f"The fit {self.impossible}, which no cable does, so the file corrects nothing. Check the instrument."
            )
        if left <= POOR_MM and outliers <= MOST_OUTLIERS:
            return ""
        what = f"{left:.3g} mm are left" if left > POOR_MM else f"{outliers:.0%} of the rows are outliers"
        which = "Is the validation of this tool on this arm?" if self.validation else "Did the tracker or marker move?"
        return f"Nothing explains the data: {what}. {which}"


def calibrate(
    pair: Pair,
    validation: Pair | None = None,
    *,
    arm: Arm | None = None,
    name: str = "calibration",
    description: str = "",
    example: bool = False,
) -> Fitted:
    """`arm` gives the kinematics.

    A fit is drawn back toward no correction as far as that helps: on the `validation`, or else on stretches of `pair`
    that are left out in turn.
    """
    arm = arm or load_arm()
    pair.check_motion()
    pair, validation = _checked(arm, pair), validation and _checked(arm, validation)
    instrument, discs = arm.parameters.instrument, arm.parameters.instrument.actuators_from_joints()[WRIST_YAW]
    details = {"name": name, "description": description, "example": example, "instrument": instrument.name}
    blank = Calibration.blank(pair.commanded, discs[WRIST_PITCH] / (discs[WRIST_YAW] or np.inf), **details)
    q, terms = _seen(blank, pair)
    sensor, found = _fitted(arm, pair, q, terms)
    found = found._replace(weights=blank.with_matrix(found.weights).matrix)  # as rounded in the file

    if validation:
        errors = _on_validation(arm, blank, pair, validation, found.weights)
    else:
        errors = _on_stretches(arm, pair, terms, sensor, found)
    impossible = _impossible(terms @ found.weights.T)
    scores = {share: _score(validation or pair, errors[0], after) for share, after in errors.items()}
    left = {share: rms(after[scores[1].kept]) for share, after in errors.items()}
    good = [share for share in (0.0, *SHARES) if left[share] <= (1 + _TIE) * min(left.values())]
    share = 0.0 if impossible else good[0]

    true, tracker = q + share * terms @ found.weights.T, sensor if isinstance(sensor, Tracker) else None
    tracker = Tracker(arm, pair, true) if tracker and share < 1 else tracker
    return Fitted(
        blank.with_matrix(share * found.weights + 0.0),
        _score(pair, *(_errors(arm, pair, joints) for joints in (q, true))),
        scores[share] if validation else None,
        len(pair.commanded) - len(q),
        found.outliers,
        _unresolved(pair, found.uncertainty * (share > 0), sensor),
        tracker.tracker_in_base if tracker else None,
        tracker.marker if tracker else 0.0,
        None if validation else scores[share],
        share,
        left[1],
        tracker.marker_in_tip if tracker else None,
        impossible,
    )


def _fitted(arm: Arm, pair: Pair, q: Array, terms: Array) -> tuple[Joints | Tracker, Solution]:
    """A marker is taken to lie along the fingers if that fits as well, with offsets that cables may have."""

    def left(sensor: Joints | Tracker, found: Solution) -> Array:
        residual = sensor.linearise(q + terms @ found.weights.T).residual
        return np.array([np.median(np.linalg.norm(residual[:, group], axis=1)) for group in sensor.groups])

    found = solve(sensor := _sensor(arm, pair), q, terms)
    if isinstance(sensor, Tracker) and np.linalg.norm(sensor.marker_in_tip[:2, 3]) < 0.003 + abs(sensor.marker) / 2:
        aligned = solve(simpler := _sensor(arm, pair, sensor.marker), q, terms)
        offsets = abs(terms @ aligned.weights.T).mean(axis=0) - abs(terms @ found.weights.T).mean(axis=0)
        if (left(simpler, aligned) < 1.05 * left(sensor, found) + 1e-5).all() and offsets.max() < _MOST_OFFSET:
            return simpler, aligned
    return sensor, found


def _checked(arm: Arm, pair: Pair) -> Pair:
    """In step; and without orientations that are not the marker's, such as Euler angles taken for a rotation vector."""
    (pair := in_step(arm, pair)).check_joints()
    if pair.rotation is None:
        return pair
    turns = Tracker(arm, pair).linearise(pair.commanded[pair.seen]).residual[:, :3]
    if np.median(np.linalg.norm(turns, axis=1)) < _ASTRAY:
        return pair
    note = f"The orientations in {pair.names[1]} do not turn with the tool, so its positions alone were used."
    return replace(pair, rotation=None, notes=(*pair.notes, note))


def _seen(blank: Calibration, pair: Pair) -> tuple[Array, Array]:
    """The commanded joints of the rows that were seen, and their terms."""
    return pair.commanded[pair.seen], Cables(blank).terms(pair.commanded)[pair.seen]


def _sensor(arm: Arm, pair: Pair, marker: float | None = None, rows: Rows = slice(None)) -> Joints | Tracker:
    return Tracker(arm, pair, None, marker, rows) if pair.joints is None else Joints(arm, pair, rows)


def _errors(arm: Arm, pair: Pair, q: Array, known: Rows = slice(None), marker: Array | None = None) -> Array:
    """Millimetres. A tracker is registered anew to the `known` rows of q, so that any joints get their best frame."""
    if pair.joints is not None:
        return Joints(arm, pair).error_mm(q)
    tips, seen = arm.forward_kinematics(q), pair.measured[pair.seen]
    return register(tips[known], seen[known], pair.names, marker).error_mm(tips, seen)


def _on_stretches(arm: Arm, pair: Pair, terms: Array, sensor: Joints | Tracker, whole: Solution) -> dict[float, Array]:
    """For each share, the error of each row under the fit to the other stretches."""
    q, errors = pair.commanded[pair.seen], {share: np.empty(len(terms)) for share in SHARES}
    marker = sensor.marker if isinstance(sensor, Tracker) and sensor.along_the_fingers else None
    for stretch in np.array_split(np.arange(len(q)), STRETCHES):
        known = ~np.isin(np.arange(len(q)), stretch)
        correction = terms @ solve(_sensor(arm, pair, marker, known), q[known], terms[known], whole.ridge).weights.T
        for share, error in errors.items():
            error[stretch] = _errors(arm, pair, q + share * correction, known)[stretch]
    return errors


def _on_validation(arm: Arm, blank: Calibration, pair: Pair, validation: Pair, weights: Array) -> dict[float, Array]:
    """The tracker may have been moved in between, but not the marker."""
    (q, terms), (other, other_terms), errors = _seen(blank, pair), _seen(blank, validation), {}
    for share in SHARES:
        marker = Tracker(arm, pair, q + share * terms @ weights.T).marker_in_tip[:3, 3] if pair.joints is None else None
        errors[share] = _errors(arm, validation, other + share * other_terms @ weights.T, marker=marker)
    return errors


def _score(pair: Pair, before: Array, after: Array) -> Score:
    """A row that only the fit gets wrong is no outlier."""
    outliers = (after > OUTLIER * np.median(after) + 1e-3) & (before > after / 2) & (pair.joints is None)
    return Score(pair, before, after, ~outliers)


def _impossible(correction: Array) -> str:
    sizes = np.quantile(abs(correction), 0.99, axis=0)
    j = int((sizes / MOST_CORRECTION).argmax())
    return f"moves {JOINT_NAMES[j]} by {sizes[j] * TO_DISPLAY[j]:.3g} {DISPLAY_UNITS[j]}" * bool(
        sizes[j] > MOST_CORRECTION[j]
    )


def _unresolved(pair: Pair, uncertainty: Array, sensor: Joints | Tracker) -> list[str]:
    found = [f"{JOINT_NAMES[j]} hardly moves, so its play and its coupling are unknown." for j in pair.still]
    found += [
        f"The true {JOINT_NAMES[j]} is known only to {uncertainty[j] * TO_DISPLAY[j]:.2g} {DISPLAY_UNITS[j]}: "
        "it hardly moves what was measured."
        for j in np.flatnonzero(uncertainty > _RESOLVED)
    ]
    if isinstance(sensor, Tracker):
        found.append(
            "The marker seems to lie along the fingers, so its turn about the last axis is wrist_yaw's offset."
            if sensor.along_the_fingers
            else "An offset of wrist_yaw cannot be told from a turn of the marker, and is taken as zero."
        )
        found.append("An offset of yaw cannot be told from a turn of the tracker, and is taken as zero.")
        if np.ptp(pair.commanded[:, :INSERTION], axis=0).min() < 1:
            found.append("Yaw or pitch spans under a radian, so their offsets are hard to tell from the frame.")
    return [*found, "The jaw is not calibrated."]
