"""The stop-and-go motion to record for a calibration."""

from pathlib import Path

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..files.csv_out import write_numbers
from ..files.toml import write_toml
from ..models import Arm
from ..models.geometry import JAW, JOINT_NAMES, SIZE
from ..scenarios.from_files.goals import Goals
from ..scenarios.loading import FORMAT
from ..scenarios.planning.feasibility import usable_range
from .pairs import FEWEST_ROWS

REST = 0.5
"""Seconds at each stop, for a camera to take its picture."""
_STEPS, _TURNING = (0.015, 0.4), 0.3  # radians, or 0.1 m; and the chance of a reversal at each stop


def design_stops(arm: Arm, count: int = 600, reach: float = 0.6, seed: int = 0) -> tuple[Array, Array]:
    """The times of leaving each stop, and the (count, 6) joints there, within `reach` of each joint's range.

    Each joint walks at random, by steps of all sizes, so that its loops of every width are run through in every pose.
    """
    if not (FEWEST_ROWS <= count <= 10_000 and 0 < reach <= 0.95):
        raise InputError(f"excite takes {FEWEST_ROWS} to 10,000 stops, and a reach up to 0.95.")
    random, (middle, half) = np.random.default_rng(seed), (x[:JAW] for x in usable_range(arm, reach))
    directions = np.cumprod(np.where(random.random((count, JAW)) < _TURNING, -1, 1), axis=0)
    steps = directions * SIZE[:JAW] * np.exp(random.uniform(np.log(_STEPS[0]), np.log(_STEPS[1]), size=(count, JAW)))
    steps[0] = 0.0
    q = middle + abs((steps.cumsum(axis=0) - half) % (4 * half) - 2 * half) - half  # reflected at the ends
    return np.r_[0.0, np.cumsum(Goals(q, SIZE[:JAW], None).moves + REST)], q


def save_stops(t: Array, q: Array, scenario: Path, table: Path) -> None:
    """The stops as a table, which `calibrate` takes later; and beside it, the scenario file that visits them."""
    write_numbers(table, ["t", *JOINT_NAMES[:JAW]], np.c_[t, q])
    write_toml(scenario, {"file": table.name, "stop_at_each": True}, FORMAT)
