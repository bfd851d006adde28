"""Where the joints really are, given what the motors report and how they got there.

    true = q + weights @ terms(q, history)

The terms are an offset; the six joints, for their coupling; products of joints, for what is not linear; stop operators,
for hysteresis; and some of those times a wrist joint, as the play changes with the bend. A stop operator follows its
coordinate until it is a width away from where that turned, and then stays at plus or minus one. A sum of them is the
model of Prandtl and Ishlinskii. Its loops depend on the distance moved, and not on speed or on the rate of sampling.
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
from ...common.errors import InputError, unknown_name
from ...common.jit import kernel, scratch
from ...common.pieces import pieces
from ...common.schema import FromArray, Rows, Schema
from ...files.toml import read_toml, write_toml
from ..arm import joint_array
from ..geometry import JAW, JOINT_NAMES, JOINT_UNITS, ROLL, SIZE

FORMAT = 1
SHIPPED_CALIBRATIONS = {path.stem: path for path in sorted((Path(__file__).parents[1] / "calibrations").glob("*.toml"))}

# Calibration files depend on all of these.
WIDTHS = np.radians([0.5, 1.5, 3, 6, 12, 24, 48])
N_COORDINATES = 10
_PAIRS = np.array(list(combinations_with_replacement(range(JAW), 2)))
_TRIPLES = np.array(list(combinations_with_replacement(range(ROLL, JAW), 3)))
_BENDING = np.array([len(WIDTHS) * coordinate + width for coordinate in range(4) for width in (2, 4)])
_LEAST_HALF_RANGE, _FLATTENING = 0.2 * SIZE[:JAW], 1.5
TERMS = {
    "linear": 1 + JAW,
    "squares": len(_PAIRS),
    "cubes": len(_TRIPLES),
    "hysteresis": N_COORDINATES * len(WIDTHS),
    "hysteresis_by_bend": 3 * len(_BENDING),
}
"""How many there are of each kind, in their order."""
_six = scratch(JAW)

Six = Annotated[tuple[float, ...], FromArray, Field(min_length=JAW, max_length=JAW)]


class Calibration(Schema):
    """The content of a calibration file: how one tool's true joints depart from those that its motors report."""

    name: str = "calibration"
    description: str = ""
    example: bool = False
    """It is somebody else's arm, so it is never used to correct a real one."""
    instrument: str = ""
    lower: Six
    upper: Six
    """The range of each joint that was recorded."""
    coordinates: Annotated[tuple[Six, ...], FromArray, Field(min_length=N_COORDINATES, max_length=N_COORDINATES)]
    """Each row times the joints is a coordinate with a stop operator of each of `WIDTHS`."""
    weights: dict[str, Rows]
    """For each kind of term, a row for each joint."""

    @model_validator(mode="after")
    def _whole(self) -> Self:
        for kind in self.weights.keys() - TERMS.keys():
            raise ValueError(f"weights: {unknown_name('kind of term', kind, TERMS)}")
        for kind, count in TERMS.items():
            if [len(row) for row in self.weights.get(kind, ())] != [count] * JAW:
                raise ValueError(f"weights.{kind} must have {JAW} rows of {count} numbers")
        if (np.array(self.lower) > self.upper).any():
            raise ValueError("lower is above upper")
        return self

    @classmethod
    def blank(cls, q: Array, disc_share: float, **details: Any) -> Self:
        """With no correction, for the range of these (n, 6) joints.

        The wrist-yaw cables run over the wrist-pitch axis, so their discs turn by wrist_yaw + disc_share wrist_pitch.
        """
        yaw, pitch, insertion, roll, wrist_pitch, wrist_yaw = np.eye(JAW)
        mixed = [wrist_yaw + share * wrist_pitch for share in (disc_share, -disc_share, 0.4, -0.4)]
        coordinates = np.array([roll, wrist_pitch, wrist_yaw, *mixed, 4 * yaw, 4 * pitch, 40 * insertion])
        weights = {kind: np.zeros((JAW, count)) for kind, count in TERMS.items()}
        return cls(lower=q.min(axis=0), upper=q.max(axis=0), coordinates=coordinates, weights=weights, **details)

    @property
    def matrix(self) -> Array:
        """(6, terms)."""
        return np.hstack([self.weights[kind] for kind in TERMS])

    def with_matrix(self, matrix: Array) -> Self:
        """A copy with these weights, laid out as in `matrix`."""
        rounded = np.vectorize(lambda weight: float(f"{weight:.6g}"))(matrix)
        return self.replace(
            weights=dict(zip(TERMS, np.hsplit(rounded, np.cumsum([*TERMS.values()])[:-1]), strict=True))
        )

    def true_joints(self, q: ArrayLike) -> Array:
        """For (n, 6 or 7) joints in time order, starting with each cable in the middle of its play. The jaw is kept."""
        return Cables(self).follow(q)

    def beyond_range(self, q: Array) -> str:
        """A sentence on the joints of a path that go where nothing was recorded; or an empty one."""
        low, high, room = q[:, :JAW].min(axis=0), q[:, :JAW].max(axis=0), 0.02 * SIZE[:JAW]
        beyond = [
            f"{JOINT_NAMES[j]} spans {low[j] + 0:.3g} to {high[j]:.3g} {JOINT_UNITS[j]}, "
            f"against {self.lower[j]:.3g} to {self.upper[j]:.3g}"
            for j in np.flatnonzero((low + room < self.lower) | (high - room > self.upper))
        ]
        opening = f"The path leaves the range of the calibration '{self.name}', which is a guess there"
        return f"{opening}: {'; '.join(beyond)}." if beyond else ""

    def write(self, path: str | Path) -> None:
        """Save as a calibration file."""
        write_toml(Path(path), self.model_dump(mode="json"), FORMAT)


class Cables:
    """A calibration with its memory, for a motion that comes in pieces."""

    def __init__(self, calibration: Calibration) -> None:
        self._stops = np.zeros((N_COORDINATES, len(WIDTHS)))
        self._last, self._terms = np.full(N_COORDINATES, np.nan), np.empty((1, sum(TERMS.values())))
        lower, upper = np.array(calibration.lower), np.array(calibration.upper)
        middle, half = (lower + upper) / 2, np.maximum((upper - lower) / 2, _LEAST_HALF_RANGE)
        self._shape, self._matrix = np.vstack([calibration.coordinates, middle, half]), calibration.matrix

    def follow(self, q: ArrayLike) -> Array:
        """The true joints for the next samples."""
        true = joint_array(q, "q", jaw_optional=True).copy()
        rows = true.reshape(-1, true.shape[-1])
        for part in pieces(len(rows)):
            rows[part, :JAW] += self.terms(rows[part, :JAW]) @ self._matrix.T
        return true

    def error(self, q: Array) -> Array:
        """The six true joints less those of the next sample, with no checks: for an engine, in each step."""
        _find_terms(q[None], self._shape, self._last, self._stops, self._terms)
        return self._matrix @ self._terms[0]  # type: ignore[no-any-return]

    def terms(self, q: Array) -> Array:
        """For the next (n, 6) samples. All but the wrist's linear ones level off beyond the range that was recorded."""
        terms = np.empty((len(q), self._terms.size))
        _find_terms(np.array(q, float, order="C"), self._shape, self._last, self._stops, terms)
        return terms


@kernel
def _find_terms(q: Array, shape: Array, last: Array, stops: Array, terms: Array) -> None:
    """`shape` has the coordinates, and then the middle and the half of each joint's range."""
    flat = _six()
    for k in range(len(q)):
        row, at = terms[k], 1 + JAW
        row[0] = 1.0
        for j in range(JAW):
            linear = (q[k, j] - shape[-2, j]) / shape[-1, j]
            beyond = linear - min(1.0, max(-1.0, linear)) if j < ROLL else 0.0
            row[1 + j] = linear + math.tanh(2 * beyond) / 2 - beyond
            flat[j] = _FLATTENING * math.tanh(linear / _FLATTENING)
        for n in range(len(_PAIRS)):
            row[at], at = flat[_PAIRS[n, 0]] * flat[_PAIRS[n, 1]], at + 1
        for n in range(len(_TRIPLES)):
            row[at], at = flat[_TRIPLES[n, 0]] * flat[_TRIPLES[n, 1]] * flat[_TRIPLES[n, 2]], at + 1
        first_stop = at
        for c in range(N_COORDINATES):
            x = 0.0
            for j in range(JAW):
                x += shape[c, j] * q[k, j]
            step, last[c] = 0.0 if math.isnan(last[c]) else x - last[c], x
            for w in range(len(WIDTHS)):
                stops[c, w] = min(1.0, max(-1.0, stops[c, w] + step / WIDTHS[w]))
                row[at], at = stops[c, w], at + 1
        for j in range(ROLL, JAW):
            for n in range(len(_BENDING)):
                row[at], at = flat[j] * row[first_stop + _BENDING[n]], at + 1


def load_calibration(name_or_path: str | Path | Calibration) -> Calibration:
    """A file that `psmlab calibrate` wrote; or "berkeley", which is an example of a real arm and not a correction."""
    if isinstance(name_or_path, Calibration):
        return name_or_path
    path = SHIPPED_CALIBRATIONS.get(str(name_or_path).lower(), Path(name_or_path))
    if not path.suffix and not path.exists():
        raise unknown_name("calibration", str(name_or_path), [*SHIPPED_CALIBRATIONS, "or a calibration file"])
    if not {"weights", "coordinates"} & read_toml(path, sys.maxsize).keys():  # whatever its format
        raise InputError(f"{path} is no calibration file: it has no weights. `psmlab calibrate` writes one.")
    return Calibration.parse(read_toml(path, FORMAT), str(path))
