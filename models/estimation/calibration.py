"""The calibration of the cable drives: the true joint positions, given those that the motors report and their history.

    true = q + weights @ terms(q, history)

The terms are:

- a constant, for the offsets;
- the six joints, for their coupling;
- products of two or three joints, for what is not linear;
- stop operators, for hysteresis;
- some of the stop operators times a wrist joint, because the backlash changes as the wrist bends.

A stop operator adds up the motion of its coordinate, divided by its width, and saturates at plus or minus one. A sum
of stop operators is the Prandtl-Ishlinskii model. Its hysteresis loops depend on the distance moved, and not on the
speed or the sampling rate.
"""

import math
import sys
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from ...common.arrays import Array
from ...common.chunks import chunk_slices
from ...common.errors import InputError, unknown_name
from ...common.jit import kernel, scratch
from ...common.schema import FromArray, Rows, Schema
from ...files.toml import read_toml, write_toml
from ..arm import joint_array
from ..geometry import JAW, JOINT_NAMES, JOINT_SCALE, JOINT_UNITS, ROLL

FORMAT = 1
"""The version of the calibration file format that is written."""
SHIPPED_CALIBRATIONS = {path.stem: path for path in sorted((Path(__file__).parents[1] / "calibrations").glob("*.toml"))}
"""The file of each calibration that comes with psmlab, by its name."""

# Stored calibration files depend on the values of the constants from here to `TERMS`.
WIDTHS = np.radians([0.5, 1.5, 3, 6, 12, 24, 48])
"""The widths of the seven stop operators with which a calibration models each coordinate's hysteresis, in rad.

A coordinate is a linear combination of the joint positions. A stop operator adds up that coordinate's motion, divided
by the width, and saturates at -1 and 1.
"""
N_COORDINATES = 10
"""The number of linear combinations of the joint positions for which a cable calibration models hysteresis."""
_PAIRS = np.array(list(combinations_with_replacement(range(JAW), 2)))
"""The (21, 2) indices of the two joints whose positions are multiplied in each quadratic term of a calibration.

A calibration models each joint's position error as a weighted sum of terms, such as the roll times the wrist pitch.
"""
_TRIPLES = np.array(list(combinations_with_replacement(range(ROLL, JAW), 3)))
"""The (10, 3) indices of the three joints whose positions are multiplied in each cubic term of a calibration.

Only the roll, the wrist pitch and the wrist yaw occur, and a joint may occur more than once.
"""
_STOPS_BY_BEND = np.array([len(WIDTHS) * coordinate + width for coordinate in range(4) for width in (2, 4)])
"""The indices, among a calibration's hysteresis terms, of those whose strength may depend on the wrist's angles.

Each of these gives three further terms: itself times the roll, times the wrist pitch, and times the wrist yaw.

A calibration models each joint's position error as a weighted sum of terms. A hysteresis term adds up recent joint
motion and saturates at -1 and 1, which imitates the backlash of a cable.
"""
_MIN_HALF_RANGE = 0.2 * JOINT_SCALE[:JAW]
"""The smallest scale by which a calibration divides each joint's position, in rad (m for the insertion).

The scale is normally half of the range that the joint covered in the calibration data. This lower bound applies to a
joint that hardly moved.
"""
_SATURATION = 1.5
"""The bound on each normalised joint position in a calibration's quadratic and cubic terms.

A normalised position is -1 and 1 at the ends of the joint's calibrated range. Before it enters a product of terms, a
tanh limits it smoothly to plus or minus this value.
"""
TERMS = {
    "linear": 1 + JAW,
    "squares": len(_PAIRS),
    "cubes": len(_TRIPLES),
    "hysteresis": N_COORDINATES * len(WIDTHS),
    "hysteresis_by_bend": 3 * len(_STOPS_BY_BEND),
}
"""The number of terms of each kind, such as "linear" or "hysteresis", in a calibration's model of the joint errors.

The kinds are in the order of the columns of `Calibration.matrix`, which has one column of weights for each term.
"""
_six = scratch(JAW)

Six = Annotated[tuple[float, ...], FromArray, Field(min_length=JAW, max_length=JAW)]
"""The type of a field of six floats, one for each joint but the jaw."""


class Calibration(Schema):
    """A model of how one tool's true joint positions differ from those that its motors report.

    It is the content of a calibration file, and covers the offsets, coupling and hysteresis of the cable drives, for
    the six joints before the jaw. `psmlab calibrate` fits one, and `load_calibration` reads one.
    """

    name: str = "calibration"
    """The calibration's name, which messages and reports show."""
    description: str = ""
    """A description of the calibration for people to read, such as what it was fitted to."""
    example: bool = False
    """Whether the calibration is an example from another lab's arm. An example is never used to correct a real arm."""
    instrument: str = ""
    """The name of the instrument that was calibrated."""
    lower: Six
    """The lowest position of each of the six joints in the calibration data, in rad (m for the insertion)."""
    upper: Six
    """The highest position of each of the six joints in the calibration data, in rad (m for the insertion)."""
    coordinates: Annotated[tuple[Six, ...], FromArray, Field(min_length=N_COORDINATES, max_length=N_COORDINATES)]
    """The (10, 6) matrix whose rows are the linear combinations of joint positions that can have hysteresis.

    The hysteresis of each combination is modelled by seven stop operators, one for each of the `WIDTHS`. A stop
    operator adds up the combination's motion, divided by its width, and saturates at -1 and 1.
    """
    weights: dict[str, Rows]
    """The fitted coefficients of the joint errors: each joint's error is a weighted sum of the model's terms.

    The keys are the kinds of term in `TERMS`, such as "linear" or "hysteresis". Each value has a row for each of the
    six joints, and a column for each term of that kind. The terms have no unit, so the weights are in rad (m for the
    insertion).
    """

    @model_validator(mode="after")
    def _check_weights_and_range(self) -> Self:
        if unknown := self.weights.keys() - TERMS.keys():
            raise ValueError(f"weights: {unknown_name('kind of term', next(iter(unknown)), TERMS)}")
        for kind, count in TERMS.items():
            if [len(row) for row in self.weights.get(kind, ())] != [count] * JAW:
                raise ValueError(
                    f"weights.{kind} must have {JAW} rows of {count} numbers: one row for each joint but the jaw. "
                    "Restore the calibration file, or make a new one with `psmlab calibrate`"
                )
        for name, lower, upper in zip(JOINT_NAMES[:JAW], self.lower, self.upper, strict=True):
            if lower > upper:
                raise ValueError(
                    f"the value of {name} in `lower`, {lower}, is above its value in `upper`, {upper}. "
                    "These two keys of the calibration file hold the lowest and the highest calibrated position of "
                    "each joint, so swap or correct them"
                )
        return self

    @classmethod
    def blank(cls, q: Array, disc_share: float, **details: Any) -> Self:
        """Create a calibration whose weights are all zero, as the starting point for a fit.

        Args:
            q: The (n, 6) joint positions of the calibration data, in rad (m for the insertion). They set the range.
            disc_share: How much the wrist pitch adds to the rotation of the wrist-yaw discs. The wrist-yaw cables run
                over the wrist-pitch axis, so their discs rotate in proportion to wrist_yaw + `disc_share` wrist_pitch.
            **details: Values for the other fields, such as `name` and `instrument`.

        Returns:
            A calibration that corrects nothing.
        """
        yaw, pitch, insertion, roll, wrist_pitch, wrist_yaw = np.eye(JAW)
        mixed = [wrist_yaw + share * wrist_pitch for share in (disc_share, -disc_share, 0.4, -0.4)]
        coordinates = np.array([roll, wrist_pitch, wrist_yaw, *mixed, 4 * yaw, 4 * pitch, 40 * insertion])
        weights = {kind: np.zeros((JAW, count)) for kind, count in TERMS.items()}
        return cls(lower=q.min(axis=0), upper=q.max(axis=0), coordinates=coordinates, weights=weights, **details)

    @property
    def matrix(self) -> Array:
        """All the calibration's fitted coefficients (`weights`) as one (6, 132) matrix.

        Each joint's position error is a weighted sum of 132 terms. The matrix has a row for each joint but the jaw, and
        a column for each term, in the order of `TERMS`.
        """
        return np.hstack([self.weights[kind] for kind in TERMS])

    def with_matrix(self, matrix: Array) -> Self:
        """Return a copy of this calibration with other weights, the coefficients of its model of the joint errors.

        Args:
            matrix: The (6, 132) weights, laid out like the `matrix` property.

        Returns:
            The copy, with the weights rounded to six significant digits.
        """
        rounded = np.vectorize(lambda weight: float(f"{weight:.6g}"))(matrix)
        blocks = np.hsplit(rounded, np.cumsum([*TERMS.values()])[:-1])
        return self.replace(weights=dict(zip(TERMS, blocks, strict=True)))

    def true_joints(self, q: ArrayLike) -> Array:
        """Predict the true joint positions along a motion, from the positions that the motors report.

        Each cable starts in the middle of its backlash.

        Args:
            q: The reported joint positions in time order, (n, 6 or 7), in rad (m for the insertion).

        Returns:
            The true joint positions, with the shape and units of `q`. The jaw angle is unchanged.

        Raises:
            InputError: If `q` has the wrong shape or is not finite.
        """
        return CableErrorModel(self).follow(q)

    def beyond_range(self, q: Array) -> str:
        """Describe where a path leaves the joint ranges that the calibration data covered.

        Args:
            q: The path's joint positions, (n, 6 or 7), in rad (m for the insertion).

        Returns:
            A sentence that names each joint that leaves its range by more than 0.02 rad (2 mm for the insertion). The
                text is empty if no joint does.
        """
        low, high = q[:, :JAW].min(axis=0), q[:, :JAW].max(axis=0)
        margin = 0.02 * JOINT_SCALE[:JAW]
        beyond = [
            f"{JOINT_NAMES[j]} spans {low[j] + 0:.3g} to {high[j]:.3g} {JOINT_UNITS[j]}, "
            f"but was calibrated from {self.lower[j]:.3g} to {self.upper[j]:.3g} {JOINT_UNITS[j]}"
            for j in np.flatnonzero((low + margin < self.lower) | (high - margin > self.upper))
        ]
        opening = (
            f"The path leaves the range of the calibration '{self.name}', so the cable error there is extrapolated"
        )
        return f"{opening}: {'; '.join(beyond)}." if beyond else ""

    def write(self, path: str | Path) -> None:
        """Save the calibration as a calibration file.

        Args:
            path: The TOML file to write.

        Raises:
            InputError: If the file cannot be written.
        """
        write_toml(Path(path), self.model_dump(mode="json"), FORMAT)


class CableErrorModel:
    """A `Calibration` with the state of its hysteresis, for a motion that arrives in chunks or one sample at a time.

    Every method advances that state, so each sample must be passed once, in time order.
    """

    def __init__(self, calibration: Calibration) -> None:
        self._stops = np.zeros((N_COORDINATES, len(WIDTHS)))
        self._last = np.full(N_COORDINATES, np.nan)
        self._terms = np.empty((1, sum(TERMS.values())))
        lower, upper = np.array(calibration.lower), np.array(calibration.upper)
        middle = (lower + upper) / 2
        half = np.maximum((upper - lower) / 2, _MIN_HALF_RANGE)
        self._table = np.vstack([calibration.coordinates, middle, half])
        self._matrix = calibration.matrix

    def follow(self, q: ArrayLike) -> Array:
        """Return the true joint positions for `q`, the next joint positions that the motors report.

        `q` is (6 or 7,) or (n, 6 or 7), in rad (m for the insertion), and the result has the same shape. It must
        continue the motion of the previous call, because the cables' hysteresis carries over.
        """
        true = joint_array(q, "q", jaw_optional=True).copy()
        rows = true.reshape(-1, true.shape[-1])
        for part in chunk_slices(len(rows)):
            rows[part, :JAW] += self.terms(rows[part, :JAW]) @ self._matrix.T
        return true

    def error(self, q: Array) -> Array:
        """Advance the hysteresis by one sample of reported joint positions `q`, and return the six joints' errors.

        An error is the true position minus the reported one, in rad (m for the insertion). `q` is not checked, because
        the simulator calls this method in every step.
        """
        _compute_terms(q[None], self._table, self._last, self._stops, self._terms)
        return self._matrix @ self._terms[0]  # type: ignore[no-any-return]

    def terms(self, q: Array) -> Array:
        """Advance the hysteresis along the (n, 6) reported joint positions `q`, and return the model's (n, 132) terms.

        The joint errors are these terms times the transpose of `Calibration.matrix`. Outside the joint ranges of the
        calibration data, the terms that are linear in the roll, the wrist pitch or the wrist yaw keep growing. Every
        other term saturates there.

        A term is one function of the joint motion, such as a joint's position, a product of positions, or a state of
        the hysteresis.
        """
        terms = np.empty((len(q), self._terms.size))
        _compute_terms(np.array(q, float, order="C"), self._table, self._last, self._stops, terms)
        return terms


@kernel
def _compute_terms(q: Array, table: Array, last: Array, stops: Array, terms: Array) -> None:
    """Write the calibration's terms for each row of `q` into `terms`, and advance the hysteresis.

    `table` is (12, 6). Its first ten rows are `Calibration.coordinates`, the combinations of joints that have
    hysteresis. Its next row is the middle of each joint's calibrated range, and its last row is half of the width of
    that range.

    `last` and `stops` are the state of the hysteresis, and are updated in place. `last` holds each combination's
    previous value, which is NaN before the first sample. `stops` holds the value of each hysteresis element, from -1 to
    1.
    """
    saturated = _six()
    for k in range(len(q)):
        row, column = terms[k], 1 + JAW
        row[0] = 1.0
        for j in range(JAW):
            linear = (q[k, j] - table[-2, j]) / table[-1, j]
            beyond = linear - min(1.0, max(-1.0, linear)) if j < ROLL else 0.0
            row[1 + j] = linear + math.tanh(2 * beyond) / 2 - beyond
            saturated[j] = _SATURATION * math.tanh(linear / _SATURATION)
        for n in range(len(_PAIRS)):
            row[column], column = saturated[_PAIRS[n, 0]] * saturated[_PAIRS[n, 1]], column + 1
        for n in range(len(_TRIPLES)):
            row[column], column = (
                saturated[_TRIPLES[n, 0]] * saturated[_TRIPLES[n, 1]] * saturated[_TRIPLES[n, 2]],
                column + 1,
            )
        first_stop = column
        for c in range(N_COORDINATES):
            x = 0.0
            for j in range(JAW):
                x += table[c, j] * q[k, j]
            step, last[c] = 0.0 if math.isnan(last[c]) else x - last[c], x
            for w in range(len(WIDTHS)):
                stops[c, w] = min(1.0, max(-1.0, stops[c, w] + step / WIDTHS[w]))
                row[column], column = stops[c, w], column + 1
        for j in range(ROLL, JAW):
            for n in range(len(_STOPS_BY_BEND)):
                row[column], column = saturated[j] * row[first_stop + _STOPS_BY_BEND[n]], column + 1


def load_calibration(name_or_path: str | Path | Calibration) -> Calibration:
    """Load a calibration of the cable drives, by name or from a file.

    Args:
        name_or_path: The path of a file that `psmlab calibrate` wrote, or "berkeley". That name gives an example of a
            real arm's error, which is not a correction for any other arm. A `Calibration` is returned as it is.

    Returns:
        The calibration.

    Raises:
        InputError: If the name is unknown, or the file cannot be read or is not a valid calibration file.
    """
    if isinstance(name_or_path, Calibration):
        return name_or_path
    path = SHIPPED_CALIBRATIONS.get(str(name_or_path).lower(), Path(name_or_path))
    if not path.suffix and not path.exists():
        raise unknown_name("calibration", str(name_or_path), [*SHIPPED_CALIBRATIONS, "or a calibration file"])
    if not {"weights", "coordinates"} & read_toml(path, sys.maxsize).keys():  # accept any format number here
        raise InputError(
            f"{path} is not a calibration file: it has no 'weights' table. Use a file that `psmlab calibrate` wrote."
        )
    return Calibration.parse(read_toml(path, FORMAT), str(path))
