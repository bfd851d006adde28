"""The stop-and-go motion to record for a calibration."""

from pathlib import Path

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..files.csv_out import write_numbers
from ..files.toml import write_toml
from ..models import Arm
from ..models.geometry import JAW, JOINT_NAMES, JOINT_SCALE
from ..scenarios.from_files.goals import Goals
from ..scenarios.loading import FORMAT
from ..scenarios.planning.feasibility import usable_range
from .pairs import MIN_ROWS

DWELL_TIME = 0.5
"""The time for which the arm rests at each waypoint, so that a camera can take its picture, in seconds."""
_STEP_RANGE = (0.015, 0.4)
"""The smallest and the largest step of a joint between two waypoints of a calibration motion.

The values are in rad. For the insertion, multiply them by 0.1 to get metres.
"""
_REVERSAL_PROBABILITY = 0.3
"""The probability that a joint reverses its direction at a waypoint."""


def design_stops(arm: Arm, count: int = 600, reach: float = 0.6, seed: int = 0) -> tuple[Array, Array]:
    """Design the waypoints of a stop-and-go motion for a calibration, at each of which one measurement is taken.

    Each joint makes a random walk with steps of all sizes, so that it runs through hysteresis loops of every width in
    every pose.

    Args:
        arm: The arm whose joint limits apply.
        count: The number of waypoints, from 100 to 10,000.
        reach: The fraction of each joint's usable range to cover, about its middle: above 0, and at most 0.95.
        seed: The seed of the random walk. The same seed gives the same motion.

    Returns:
        The (count,) times at which the arm leaves each waypoint, in seconds, and the (count, 6) joint positions there,
            without the jaw, in rad (m for the insertion).

    Raises:
        InputError: `count` or `reach` is out of range.
    """
    arm.parameters.required_instrument("A calibration motion")
    if not MIN_ROWS <= count <= 10_000:
        raise InputError(
            f"A calibration motion takes {MIN_ROWS} to 10,000 stops (waypoints); got {count}. "
            "Choose a number in that range."
        )
    if not 0 < reach <= 0.95:
        raise InputError(
            f"A calibration motion takes a reach up to 0.95, and above 0; got {reach}. "
            "The reach is the fraction of each joint's usable range that the motion covers."
        )
    random = np.random.default_rng(seed)
    middle, half = (x[:JAW] for x in usable_range(arm, reach))
    directions = np.cumprod(np.where(random.random((count, JAW)) < _REVERSAL_PROBABILITY, -1, 1), axis=0)
    log_sizes = random.uniform(np.log(_STEP_RANGE[0]), np.log(_STEP_RANGE[1]), size=(count, JAW))
    steps = directions * JOINT_SCALE[:JAW] * np.exp(log_sizes)
    steps[0] = 0.0
    q = middle + abs((steps.cumsum(axis=0) - half) % (4 * half) - 2 * half) - half  # reflect at the range's ends
    return np.r_[0.0, np.cumsum(Goals(q, JOINT_SCALE[:JAW], None).moves + DWELL_TIME)], q


def save_stops(t: Array, q: Array, scenario: Path, table: Path) -> None:
    """Write the waypoints from `design_stops` as a CSV `table`, and the `scenario` file that visits them.

    `psmlab calibrate` later takes the table as the commanded joints. The scenario refers to the table by its name
    alone, so the two files must be in one folder.
    """
    write_numbers(table, ["t", *JOINT_NAMES[:JAW]], np.c_[t, q])
    write_toml(scenario, {"file": table.name, "stop_at_each": True}, FORMAT)
