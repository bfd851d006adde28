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
"""The names of the log's signals for the true joint positions and the true tip.

The true tip is where the tip really is. It differs from the measured tip by the error of the cable drives, which the
encoders cannot see.
"""


def true_signals(arm: Arm, cables: CableErrorModel, q: Array) -> Log:
    """Return the log signals `true_q` and `true_tip`, which say where the joints and the tip really are.

    `q` has (n, 7) measured joint positions, and `cables` models the cable-drive error that the encoders cannot see.
    `cables` keeps its hysteresis from one call to the next, so the samples must be passed in order of time.
    """
    true_q = cables.follow(np.nan_to_num(q, posinf=0.0, neginf=0.0))
    return {"true_q": true_q, "true_tip": arm.forward_kinematics(true_q)[:, :3, 3]}


def add_true_tip(run: Run, pieces: Iterable[Log]) -> Iterator[Log]:
    """Yield each chunk of the run's log from `pieces`, with the signals `true_q` and `true_tip` added.

    These say where the joints and the tip really are, according to `run.calibration`, the model of the cable-drive
    error. A chunk is unchanged if the run has no calibration, or if the chunk already has `true_q`.
    """
    cables = CableErrorModel(run.calibration) if run.calibration else None
    for log in pieces:
        if cables and "true_q" not in log:
            log = log | true_signals(run.arm, cables, log["q"])
        yield log


def joints_with_deflection(arm: Arm, row: Log) -> Array:
    """Return the (7,) joint positions at which to draw `arm`, so that its fingers appear where they really are.

    `row` has the values of a log's signals at one tick. If it has the signal `give` (the tool's deflection, logged in
    worlds with objects), the result is `true_q` (the joint positions with the cable-drive error), adjusted for that
    deflection. If it does not, the result is the measured positions `q`. Values that are not finite, which the last
    tick of a run may have, become zero.
    """
    q: Array = np.nan_to_num(row["true_q" if "give" in row else "q"], posinf=0.0, neginf=0.0)
    if "give" in row:
        q[:3] += np.linalg.lstsq(arm.tip_jacobian(q)[3:, :3], np.nan_to_num(row["give"]))[0]
    return q


def goal_joints(log: Log) -> Array:
    """Return the (n, 7) joint positions that the arm was meant to reach: the log's `q_goal`, or `q_ref` if it has none.

    The two differ when the reference `q_ref` was shifted to compensate for the cable-drive error.

    The cable-drive error is the error in the joints' positions that the arm's cables cause and its encoders cannot see.
    """
    return log.get("q_goal", log["q_ref"])


def true_errors(model: Arm, arm: Arm, log: Log) -> tuple[Array, Array]:
    """Return two (n,) arrays: the distances in m of the true tip and the true fingertips from their intended paths.

    "True" positions include the cable-drive error, which the encoders cannot see. The intended paths are computed with
    the kinematics of `model`, the controller's model. The true fingertips are computed with those of `arm`, the
    simulated arm.
    """
    goal = np.nan_to_num(goal_joints(log))
    tip_error = log["true_tip"] - model.forward_kinematics(goal)[:, :3, 3]
    fingertip_error = arm.fingertips(np.nan_to_num(log["true_q"])) + log.get("give", 0.0) - model.fingertips(goal)
    return np.linalg.norm(tip_error, axis=1), np.linalg.norm(fingertip_error, axis=1)


def path_of_tip(model: Arm, log: Log, rows: Any = slice(None)) -> Array:
    """Return the positions where the tip was meant to be, in m in the base frame, at the ticks `rows` of `log`.

    `rows` is an index, a slice or an array of indices. `model` is the controller's model of the arm. Its kinematics
    give the positions if the log has the signal `q_goal`. Otherwise they are the log's `tip_ref`.
    """
    return model.forward_kinematics(log["q_goal"][rows])[..., :3, 3] if "q_goal" in log else log["tip_ref"][rows]
