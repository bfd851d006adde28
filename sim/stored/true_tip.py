"""Where the tip really is in a run, by a calibration of the cables."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...files.log_files import Log
from ...models import Arm
from ...models.estimation.calibration import Cables
from .result import Run

TRUE_SIGNALS = ("true_q", "true_tip")


def true_signals(arm: Arm, cables: Cables, q: Array) -> Log:
    """For the next measured joints."""
    true = cables.follow(np.nan_to_num(q, posinf=0.0, neginf=0.0))
    return {"true_q": true, "true_tip": arm.forward_kinematics(true)[:, :3, 3]}


def adding_true_tip(run: Run, pieces: Iterable[Log]) -> Iterator[Log]:
    cables = run.calibration and Cables(run.calibration)
    for log in pieces:
        yield log | true_signals(run.arm, cables, log["q"]) if cables and "true_q" not in log else log


def joints_with_give(arm: Arm, row: Log) -> Array:
    """For one tick: among objects, those that put the fingers where they really are. The last may hold anything."""
    q: Array = np.nan_to_num(row["true_q" if "give" in row else "q"], posinf=0.0, neginf=0.0)
    if "give" in row:
        q[:3] += np.linalg.lstsq(arm.tip_jacobian(q)[3:, :3], np.nan_to_num(row["give"]))[0]
    return q


def goal_joints(log: Log) -> Array:
    """The path itself. Compensation makes `q_ref` differ from it."""
    return log.get("q_goal", log["q_ref"])


def true_errors(model: Arm, arm: Arm, log: Log) -> tuple[Array, Array]:
    """Metres from the path on each tick: of the true tip, and of the true fingertips."""
    goal = np.nan_to_num(goal_joints(log))
    gaps = (
        log["true_tip"] - model.forward_kinematics(goal)[:, :3, 3],
        arm.fingertips(np.nan_to_num(log["true_q"])) + log.get("give", 0.0) - model.fingertips(goal),
    )
    return np.linalg.norm(gaps[0], axis=1), np.linalg.norm(gaps[1], axis=1)


def path_of_tip(model: Arm, log: Log, rows: Any = slice(None)) -> Array:
    """What a view draws as the path."""
    return model.forward_kinematics(log["q_goal"][rows])[..., :3, 3] if "q_goal" in log else log["tip_ref"][rows]
