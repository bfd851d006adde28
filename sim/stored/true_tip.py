"""Computing where the tip really is in a run, from a calibration of the cable-drive error."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...files.log_files import Log
from ...models import Arm
from ...models.estimation.calibration import CableErrorModel
from .result import Run

TRUE_SIGNALS = ("true_q", "true_tip")
"""The names of the log's signals for the true joint positions and the true tip."""


def true_signals(arm: Arm, cables: CableErrorModel, q: Array) -> Log:
    """Return `true_q` and `true_tip` for the next (n, 7) measured joint positions `q`.

    `cables` keeps the hysteresis from one call to the next, so the samples must come in order.
    """
    true_q = cables.follow(np.nan_to_num(q, posinf=0.0, neginf=0.0))
    return {"true_q": true_q, "true_tip": arm.forward_kinematics(true_q)[:, :3, 3]}


def add_true_tip(run: Run, pieces: Iterable[Log]) -> Iterator[Log]:
    """Yield each of the log's consecutive chunks `pieces`, with the true joints and tip of any calibration added.

    A chunk that already has those signals is left as it is.
    """
    cables = CableErrorModel(run.calibration) if run.calibration else None
    for log in pieces:
        if cables and "true_q" not in log:
            log = log | true_signals(run.arm, cables, log["q"])
        yield log


def joints_with_deflection(arm: Arm, row: Log) -> Array:
    """Return the (7,) joint positions that put the fingers where they really are, for one `row` of a log's signals.

    Among objects these are the true joints, adjusted for the tool's deflection. Otherwise they are the measured ones.
    Values that are not finite, which the last row of a run may have, become zero.
    """
    q: Array = np.nan_to_num(row["true_q" if "give" in row else "q"], posinf=0.0, neginf=0.0)
    if "give" in row:
        q[:3] += np.linalg.lstsq(arm.tip_jacobian(q)[3:, :3], np.nan_to_num(row["give"]))[0]
    return q


def goal_joints(log: Log) -> Array:
    """Return the (n, 7) joint positions of the intended path. With compensation, `q_ref` differs from them."""
    return log.get("q_goal", log["q_ref"])


def true_errors(model: Arm, arm: Arm, log: Log) -> tuple[Array, Array]:
    """Return the distances of the true tip and of the true fingertips from the intended path on each tick, in m.

    The path is that of the controller's `model`, and the true fingertips are those of the plant `arm`.
    """
    goal = np.nan_to_num(goal_joints(log))
    tip_error = log["true_tip"] - model.forward_kinematics(goal)[:, :3, 3]
    fingertip_error = arm.fingertips(np.nan_to_num(log["true_q"])) + log.get("give", 0.0) - model.fingertips(goal)
    return np.linalg.norm(tip_error, axis=1), np.linalg.norm(fingertip_error, axis=1)


def path_of_tip(model: Arm, log: Log, rows: Any = slice(None)) -> Array:
    """Return the tip's positions along the intended path, in m in the base frame, for the given `rows` of a log."""
    return model.forward_kinematics(log["q_goal"][rows])[..., :3, 3] if "q_goal" in log else log["tip_ref"][rows]
