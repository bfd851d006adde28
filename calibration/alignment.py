"""Alignment of measurements that are some rows earlier or later than their commands."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..models import Arm
from ..models.geometry import JOINT_SCALE, ROLL
from .pairs import Pair
from .registration import affine_fit

MAX_SHIFT_ROWS = 20
"""The largest shift that is tried when a calibration's measurements are lined up with its commands, in rows."""
_MAX_ERROR_RATIO = 0.5
"""The threshold for accepting a time shift of a calibration's measurements against its commanded joints.

A shift is accepted only if the mismatch after it is less than this fraction of the mismatch before it.
"""
_MIN_COMPARED_ROWS = 20
"""The fewest rows with a valid measurement from which the measurements' lag behind the commands is estimated."""
_MAX_COMPARED_ROWS = 300
"""The most rows that are used to estimate the measurements' lag behind the commands. More are subsampled."""
_SEGMENTS = 4
"""The number of equal segments into which a calibration recording is cut, to check its timing.

In each segment, the measurements must lag the commands by the same number of rows as in the whole recording.
"""


def align_rows(arm: Arm, pair: Pair) -> Pair:
    """Return the calibration recording `pair`, with its measurements shifted by whole rows to match the commands.

    They are shifted only if that more than halves the mismatch between the two. A sentence about the shift is then
    added to the recording's `notes`.

    Raises:
        InputError: One segment of the recording needs another shift than the rest, as after a missing row.
    """
    rows = np.arange(len(pair.commanded))
    if lag := _lag_in_rows(arm, pair, rows):
        moved: dict[str, Any] = {key: _shifted(getattr(pair, key), lag) for key in ("joints", "position", "rotation")}
        note = f"{pair.names[1]} is {_describe_lag(lag)}, and was shifted to line up with the commanded joints."
        pair = replace(pair, **moved, notes=(*pair.notes, note))
    for segment in np.array_split(rows, _SEGMENTS):
        if lag := _lag_in_rows(arm, pair, segment):
            raise InputError(
                f"Rows {segment[0] + 1} to {segment[-1] + 1} of {pair.names[1]} are {_describe_lag(lag)}, unlike "
                "the rest. Each measurement must be in the same row as its commanded joint positions. Look for a "
                "row that is missing or doubled. Where the sensor gave no measurement, keep the row and write NaN "
                "in it."
            )
    return pair


def _lag_in_rows(arm: Arm, pair: Pair, rows: np.ndarray) -> int:
    """Return by how many rows (samples) the measurements in the calibration recording `pair` lag its commands.

    Only the rows whose indices are in `rows` are compared. The result is negative if the measurements are early, and 0
    if no shift is clearly better than none. If joints were measured, only the yaw, pitch and insertion are compared,
    because the wrist's backlash would look like a lag.
    """
    rows = rows[pair.seen[rows]]
    if len(rows) < _MIN_COMPARED_ROWS:
        return 0
    rows = rows[:: len(rows) // _MAX_COMPARED_ROWS + 1]

    def error(lag: int) -> float:
        q = pair.commanded[(rows - lag).clip(0, len(pair.commanded) - 1)]
        if pair.joints is None:
            return affine_fit(arm.forward_kinematics(q), pair.measured[rows])[1]
        differences = ((pair.joints[rows] - q) / JOINT_SCALE[: q.shape[1]])[:, :ROLL]
        return float(np.median(np.linalg.norm(differences - np.median(differences, axis=0), axis=1))) / 10

    errors = {lag: error(lag) for lag in range(-MAX_SHIFT_ROWS, MAX_SHIFT_ROWS + 1)}
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < _MAX_ERROR_RATIO * errors[0] - 2e-4 else 0


def _shifted(values: Array | None, lag: int) -> Array | None:
    """Return `values` moved earlier by `lag` rows, with NaN in the rows that are left without a value."""
    if values is None:
        return None
    moved = np.roll(values, -lag, axis=0)
    moved[slice(-lag, None) if lag > 0 else slice(-lag)] = np.nan
    return moved


def _describe_lag(lag: int) -> str:
    """Return a phrase such as "2 rows late" or "1 row early"."""
    return f"{abs(lag)} row{'s' if abs(lag) > 1 else ''} {'late' if lag > 0 else 'early'}"
