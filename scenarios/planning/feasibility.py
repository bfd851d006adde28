"""The check that a whole path fits the arm, before anything moves."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import LimitError
from ...common.pieces import pieces
from ...models import JOINT_NAMES, Arm
from ...models.geometry import INSERTION, JAW, JOINT_UNITS, RCM_CLEARANCE, ROLL
from .motion import Trajectory

SPEED_ALLOWANCE = 2.0
"""A streamed path may go this many times the speed that the dVRK allows its own `move` commands."""
_INERTIAL_SHARE = 0.15
"""Of the effort limits. An acceleration may reverse at once, and the monitor allows a step of 0.4."""
_SPEEDING_UP = 0.1  # seconds to reach the speed of a `move`


def infeasible(arm: Arm, q: Array) -> NDArray[np.bool_]:
    """Which samples are beyond a joint limit or too near the RCM."""
    return np.asarray(arm.outside_limits(q).any(axis=-1) | (arm.wrist_depth(q) < RCM_CLEARANCE - 1e-9))


def usable_range(arm: Arm, reach: float) -> tuple[Array, Array]:
    """The middle of each joint's range clear of the RCM, and `reach` times the way from there to its ends."""
    lower = arm.lower.copy()
    lower[INSERTION] += RCM_CLEARANCE - arm.wrist_depth(lower)
    return (lower + arm.upper) / 2, reach * (arm.upper - lower) / 2


def telling_rows(arm: Arm, path: Trajectory) -> NDArray[np.intp]:
    """The few on which the checks' verdicts depend: the extremes of each piece, its first bad row, and the last."""
    rows = [np.array([len(path.t) - 1])]
    for part in pieces(len(path.t)):
        q, quickest = path.q[part], [abs(rate[part]).argmax(axis=0) for rate in (path.dq, path.ddq)]
        rows.append(part.start + np.r_[q.argmin(axis=0), q.argmax(axis=0), *quickest, infeasible(arm, q).argmax()])
    return np.unique(np.concatenate(rows))


def speed_share(arm: Arm, dq: Array) -> Array:
    return np.asarray(abs(dq) / (SPEED_ALLOWANCE * arm.speed_limit))


def comfortable_stretch(arm: Arm, q: Array, dq: Array, ddq: Array) -> float:
    """How many times longer a path should take for a controller to follow it: its speed alone does not settle that."""
    inertial = abs(arm.inverse_dynamics(q, dq, ddq) - arm.gravity(q) + ddq @ arm.apparent_inertia) / arm.effort_limit
    quickness = max(inertial.max() / _INERTIAL_SHARE, (abs(ddq) / arm.speed_limit).max() * _SPEEDING_UP)
    return float(max(speed_share(arm, dq).max(), np.sqrt(quickness)))


def check_positions(arm: Arm, t: Array, q: Array, tip_path: bool) -> None:
    """Raise `LimitError` with the time, the joint, its value, the limit and what to change."""
    bad = np.flatnonzero(infeasible(arm, q))
    if not len(bad):
        return
    excess = arm.outside_limits(q)
    verdict = "too near the RCM" if abs(arm.wrist_depth(q[bad[0]])) < RCM_CLEARANCE else "out of reach"
    if excess[bad[0]].any() and verdict == "out of reach":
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
    raise LimitError(f"The path is {verdict} from t = {t[bad[0]]:.3f} s: {problem}. {remedy}")


def check_speeds(arm: Arm, t: Array, dq: Array, remedy: Callable[[], str] = lambda: "Give it more time.") -> None:
    limit, share = SPEED_ALLOWANCE * arm.speed_limit, speed_share(arm, dq)
    k, j = np.unravel_index(share.argmax(), share.shape)
    if share[k, j] > 1:
        unit = f"{JOINT_UNITS[j]}/s"
        raise LimitError(
            f"The path is too fast: at t = {t[k]:.3f} s {JOINT_NAMES[j]} would move at {abs(dq[k, j]):.3g} {unit}; "
            f"the limit is {limit[j]:.3g} {unit}. {remedy()}"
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
