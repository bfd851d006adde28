"""Measurements that are some rows out of step with their commands."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..models import Arm
from ..models.geometry import ROLL, SIZE
from .pairs import Pair
from .registration import loose_fit

MOST_ROWS = 20
_CLEARLY, _ENOUGH, _PARTS = 0.5, (20, 300), 4


def in_step(arm: Arm, pair: Pair) -> Pair:
    """Shifted, with a note, if that halves the error. Raises `InputError` if the step is lost on the way."""
    rows = np.arange(len(pair.commanded))
    if late := _lateness(arm, pair, rows):
        moved: dict[str, Any] = {key: _shifted(getattr(pair, key), late) for key in ("joints", "position", "rotation")}
        pair = replace(
            pair, **moved, notes=(*pair.notes, f"{pair.names[1]} is {_words(late)}, and was shifted into step.")
        )
    for part in np.array_split(rows, _PARTS):
        if late := _lateness(arm, pair, part):
            raise InputError(
                f"Rows {part[0] + 1} to {part[-1] + 1} of {pair.names[1]} are {_words(late)}, unlike the rest. "
                "Look for a row that is missing or doubled; write NaN for a detection that was lost."
            )
    return pair


def _lateness(arm: Arm, pair: Pair, rows: np.ndarray) -> int:
    """The wrist's play looks like lateness, so of joints only the first three are compared."""
    rows = rows[pair.seen[rows]]
    if len(rows) < _ENOUGH[0]:
        return 0
    rows = rows[:: len(rows) // _ENOUGH[1] + 1]

    def error(late: int) -> float:
        q = pair.commanded[(rows - late).clip(0, len(pair.commanded) - 1)]
        if pair.joints is None:
            return loose_fit(arm.forward_kinematics(q), pair.measured[rows])[1]
        gaps = ((pair.joints[rows] - q) / SIZE[: q.shape[1]])[:, :ROLL]
        return float(np.median(np.linalg.norm(gaps - np.median(gaps, axis=0), axis=1))) / 10

    errors = {late: error(late) for late in range(-MOST_ROWS, MOST_ROWS + 1)}
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < _CLEARLY * errors[0] - 2e-4 else 0


def _shifted(values: Array | None, late: int) -> Array | None:
    if values is None:
        return None
    moved = np.roll(values, -late, axis=0)
    moved[slice(-late, None) if late > 0 else slice(-late)] = np.nan
    return moved


def _words(late: int) -> str:
    return f"{abs(late)} row{'s' * (abs(late) > 1)} {'late' if late > 0 else 'early'}"
