"""Designing the poses to record for a gc file."""

from pathlib import Path

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError
from ...files.csv_out import write_numbers
from ...files.toml import write_toml
from ...models import Arm
from ...models.dvrk.gc_file import N_MODELLED
from ...models.mechanisms.mtm import ELBOW, OUTER_YAW, SHOULDER
from ...scenarios.from_files.goals import Goals
from ...scenarios.loading import FORMAT
from .coverage import FOREARM, require_mtm, usual_range
from .poses import MIN_STEP
from .screening import MIN_POSES

DWELL_TIME = 1.0
"""The time for which the arm rests at each pose, in seconds."""
_POSE_COUNTS = (MIN_POSES + 10, 2000)
"""The fewest and the most poses of a design. The fewest leaves some to spare for poses that the arm does not reach."""
_LIMIT_MARGIN = np.radians(3.0)
"""The distance that the poses keep from the joints' limits, in rad."""
_WANTED_STEP = 3 * MIN_STEP
"""The step that each joint should make between two poses, in rad, so that its direction is beyond doubt."""


def spread_poses(arm: Arm, count: int, spread: float = 1.0, seed: int = 0) -> Array:
    """Return (count, 7) joint positions in rad, spread evenly by a Halton sequence, with the roll at zero.

    They fill the range of the dVRK's own procedure, within the limits of `arm`. `spread` scales that range about zero
    for the first three joints and the forearm, which are what can bring the arm into its console.
    """
    from scipy.stats import qmc

    if not 0.5 <= spread <= 5:
        raise InputError(
            f"--pose-spread must be from 0.5 to 5; got {spread}. It scales the range of the first three joints, and 1 "
            "gives the range of the dVRK's own procedure."
        )
    bounds = usual_range(arm)
    bounds[:, [OUTER_YAW, SHOULDER, ELBOW, FOREARM]] *= spread
    low = np.maximum(bounds[0, :N_MODELLED], arm.lower[:N_MODELLED] + _LIMIT_MARGIN)
    high = np.minimum(bounds[1, :N_MODELLED], arm.upper[:N_MODELLED] - _LIMIT_MARGIN)
    shares = qmc.Halton(N_MODELLED, rng=seed).random(count)
    q = low + shares * (high - low)
    elbow_low, elbow_high = (bounds[:, [FOREARM]] - q[:, SHOULDER]).clip(low[ELBOW], high[ELBOW])
    q[:, ELBOW] = elbow_low + shares[:, ELBOW] * (elbow_high - elbow_low)
    return np.column_stack([q, np.zeros(count)])


def design_poses(arm: Arm, count: int, spread: float = 1.0, seed: int = 0) -> tuple[Array, Array]:
    """Design a motion that starts with every joint at zero, and rests at `count` poses from `spread_poses`.

    The next pose is always the nearest one to which every joint makes a clear step. Short steps save time, and they
    bring a joint to most of its angles from both directions, so that its friction can be told from its load.

    Returns:
        The (count + 2,) times at which the arm leaves each pose, in seconds, and the (count + 2, 7) joint positions in
            rad. The first and the last are at zero.

    Raises:
        InputError: The arm is no MTM, or `count` or `spread` is out of range.
    """
    require_mtm(arm)
    if not _POSE_COUNTS[0] <= count <= _POSE_COUNTS[1]:
        raise InputError(
            f"--poses must be from {_POSE_COUNTS[0]} to {_POSE_COUNTS[1]:,}; got {count}. For most arms 200 are enough."
        )
    remaining = spread_poses(arm, count, spread, seed)
    spans = np.ptp(remaining[:, :N_MODELLED], axis=0)
    visited = [np.zeros(7)]
    for _ in range(count):
        steps = abs(remaining - visited[-1])[:, :N_MODELLED]
        nearest = np.lexsort([np.linalg.norm(steps / spans, axis=1), (steps < _WANTED_STEP).sum(axis=1)])[0]
        visited.append(remaining[nearest])
        remaining = np.delete(remaining, nearest, axis=0)
    q = np.array([*visited, np.zeros(7)])
    return np.r_[0.0, np.cumsum(Goals(q, np.ones(7), None).moves + DWELL_TIME)], q


def save_poses(arm: Arm, t: Array, q: Array, scenario: Path, table: Path) -> None:
    """Write the motion from `design_poses` as a CSV `table`, and the `scenario` file that runs it, in one folder."""
    write_numbers(table, ["t", *arm.mechanism.joint_names], np.column_stack([t, q]))
    write_toml(scenario, {"file": table.name, "stop_at_each": True}, FORMAT)
