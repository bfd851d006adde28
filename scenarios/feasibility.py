"""The check that a whole path fits the arm, before anything moves."""

import numpy as np
from numpy.typing import NDArray

from ..common.arrays import Array
from ..common.errors import LimitError
from ..models import JOINT_NAMES, Arm
from ..models.geometry import INSERTION, JAW, JOINT_UNITS, RCM_CLEARANCE, ROLL

SPEED_ALLOWANCE = 2.0
"""A streamed path may go this many times the speed that the dVRK allows its own `move` commands."""


def infeasible(arm: Arm, q: Array) -> NDArray[np.bool_]:
    """Which samples are beyond a joint limit or too near the RCM."""
    return np.asarray(arm.outside_limits(q).any(axis=-1) | (arm.wrist_depth(q) < RCM_CLEARANCE - 1e-9))


def check_positions(arm: Arm, t: Array, q: Array, tip_path: bool) -> None:
    """Raise `LimitError` with the time, the joint, its value, the limit and what to change."""
    bad = np.flatnonzero(infeasible(arm, q))
    if not len(bad):
        return
    excess = arm.outside_limits(q)
    if excess[bad[0]].any():
        joint = int(np.flatnonzero(excess[bad[0]])[0])
        worst = int(excess[:, joint].argmax())
        problem = f"at t = {t[worst]:.3f} s {arm.describe_excess(q[worst])}"
        remedy = _tip_remedy(arm, q, joint) if tip_path else _joint_remedy(excess)
    else:
        worst = int(arm.wrist_depth(q).argmin())
        depth = arm.wrist_depth(q[worst])
        problem = (
            f"at t = {t[worst]:.3f} s insertion would be {q[worst, INSERTION]:.4f} m, which puts the wrist "
            f"{depth * 1e3:.1f} mm from the RCM; the limit is {RCM_CLEARANCE * 1e3:.0f} mm"
        )
        remedy = f"Move the path at least {(RCM_CLEARANCE - depth) * 1e3:.1f} mm further from the RCM"
        remedy += ", or add --fit." if tip_path else "."
    raise LimitError(f"The path is out of reach from t = {t[bad[0]]:.3f} s: {problem}. {remedy}")


def check_speeds(arm: Arm, t: Array, dq: Array) -> None:
    limit = SPEED_ALLOWANCE * arm.speed_limit
    share = abs(dq) / limit
    k, j = np.unravel_index(share.argmax(), share.shape)
    if share[k, j] > 1:
        unit = f"{JOINT_UNITS[j]}/s"
        raise LimitError(
            f"The path is too fast: at t = {t[k]:.3f} s {JOINT_NAMES[j]} would move at {abs(dq[k, j]):.3g} {unit}; "
            f"the limit is {limit[j]:.3g} {unit}. Give it more time: --duration {1.05 * t[-1] * share[k, j]:.3g}."
        )


def _tip_remedy(arm: Arm, q: Array, joint: int) -> str:
    farthest, reach = arm.wrist_depth(q).max(), arm.wrist_depth(arm.upper)
    if farthest > 2 * reach:
        unit = next((name for name, size in (("dm", 10), ("cm", 100)) if farthest < size * reach), "mm")
        return (
            f"It goes {farthest:.3g} m from the RCM, and the arm reaches {reach:.2f} m. Check its units: "
            f"lengths are read as metres unless a data file is given, say, --units {unit}."
        )
    if joint == JAW:
        return "Change the jaw's angle."
    if joint >= ROLL:
        return "Turn the tool less, or add --relax-orientation or --fit."
    where = "nearer to the RCM" if joint == INSERTION else "deeper or nearer to the z axis"
    return f"Move the path {where}, make it smaller, or add --fit."


def _joint_remedy(excess: Array) -> str:
    if excess.max() > 3:
        return "Check its units: joints are read as radians and metres unless you add --degrees or --units mm."
    return "Keep that joint within its limits."
