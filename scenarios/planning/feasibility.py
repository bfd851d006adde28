"""The checks that a whole path is within the arm's joint and speed limits, which are made before anything moves."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.chunks import chunk_slices
from ...common.errors import LimitError
from ...models import Arm
from ...models.geometry import INSERTION, JAW, RCM_CLEARANCE, ROLL
from .motion import Trajectory

SPEED_ALLOWANCE = 2.0
"""The factor by which a path's joint speeds may exceed the speed limits of the dVRK's `move` commands.

It applies to a path that psmlab streams to the arm, as one setpoint in each control period.
"""
_INERTIAL_SHARE = 0.15
"""The fraction of each effort limit that accelerating the arm may take, once a path is slowed by `required_slowdown`.

It is small because an acceleration may reverse at once, which steps the effort by twice this fraction. The safety
monitor allows a step of 0.4 of the limit.
"""
_ACCELERATION_TIME = 0.1
"""The shortest time, in seconds, in which a joint may go from rest to the speed limit of the dVRK's `move` commands.

`required_slowdown` uses it as a limit on acceleration, when it works out how much to slow a path.
"""


def infeasible(arm: Arm, q: Array) -> NDArray[np.bool_]:
    """Return, for each sample of the joint positions `q`, whether it is beyond a limit or too near the RCM."""
    beyond_limits = arm.outside_limits(q).any(axis=-1)
    if not arm.mechanism.takes_instrument:
        return np.asarray(beyond_limits)
    return np.asarray(beyond_limits | (arm.wrist_depth(q) < RCM_CLEARANCE - 1e-9))


def usable_range(arm: Arm, reach: float) -> tuple[Array, Array]:
    """Return the middle and the half-width of the part of each joint's range that a motion may use.

    `reach` is the fraction of the full range to use, so 1 gives all of it. The insertion's range starts where the wrist
    is clear of the remote centre of motion (RCM). Units are rad, and m for the insertion.
    """
    lower = arm.lower.copy()
    if arm.mechanism.takes_instrument:
        lower[INSERTION] += RCM_CLEARANCE - arm.wrist_depth(lower)
    return (lower + arm.upper) / 2, reach * (arm.upper - lower) / 2


def critical_rows(arm: Arm, path: Trajectory) -> NDArray[np.intp]:
    """Return the indices of the few samples of `path` that suffice to check it against the joint and speed limits.

    The path is searched in chunks of consecutive samples. From each chunk come the samples with each joint's extremes
    of position, speed and acceleration, and the first sample that is beyond a limit or too near the RCM. The path's
    last sample is included too.
    """
    rows = [np.array([len(path.t) - 1])]
    for chunk in chunk_slices(len(path.t)):
        q = path.q[chunk]
        quickest = [abs(rate[chunk]).argmax(axis=0) for rate in (path.dq, path.ddq)]
        rows.append(chunk.start + np.r_[q.argmin(axis=0), q.argmax(axis=0), *quickest, infeasible(arm, q).argmax()])
    return np.unique(np.concatenate(rows))


def speed_share(arm: Arm, dq: Array) -> Array:
    """Return the magnitude of each joint velocity in `dq`, divided by the highest speed that a path may have.

    That speed is `SPEED_ALLOWANCE` times the arm's `speed_limit`, so a result above 1 is too fast.
    """
    return np.asarray(abs(dq) / (SPEED_ALLOWANCE * arm.speed_limit))


def required_slowdown(arm: Arm, q: Array, dq: Array, ddq: Array) -> float:
    """Return the factor by which to multiply a path's duration so that a controller can follow it.

    A result of 1 or less means that the path is slow enough already. `q`, `dq` and `ddq` are its joint positions,
    velocities and accelerations. The factor allows for the speed limits, for the accelerations, and for the efforts
    that it takes to accelerate the arm.
    """
    inertial = abs(arm.inverse_dynamics(q, dq, ddq) - arm.gravity(q) + ddq @ arm.apparent_inertia) / arm.effort_limit
    quickness = max(inertial.max() / _INERTIAL_SHARE, (abs(ddq) / arm.speed_limit).max() * _ACCELERATION_TIME)
    return float(max(speed_share(arm, dq).max(), np.sqrt(quickness)))


def check_positions(arm: Arm, t: Array, q: Array, tip_path: bool) -> None:
    """Raise `LimitError` if the joint positions `q`, at the times `t`, are beyond a limit or too near the RCM.

    The message gives the time, the joint, its value, the limit and what to change. `tip_path` says whether the user
    gave the path as poses of the tip, which decides that advice.
    """
    bad = np.flatnonzero(infeasible(arm, q))
    if not len(bad):
        return
    excess = arm.outside_limits(q)
    is_near_rcm = arm.mechanism.takes_instrument and abs(arm.wrist_depth(q[bad[0]])) < RCM_CLEARANCE
    verdict = "too near the RCM" if is_near_rcm else "out of reach"
    if excess[bad[0]].any() and not is_near_rcm:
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
    """Raise `LimitError` if any joint velocity in `dq` exceeds `SPEED_ALLOWANCE` times the arm's `speed_limit`.

    `t` has the time of each row of `dq`, in seconds, for the error message. `remedy` returns the advice that ends the
    message, and is called only if a joint is too fast.
    """
    limit = SPEED_ALLOWANCE * arm.speed_limit
    share = speed_share(arm, dq)
    k, j = np.unravel_index(share.argmax(), share.shape)
    if share[k, j] > 1:
        name, unit = arm.mechanism.joint_names[j], f"{arm.mechanism.joint_units[j]}/s"
        raise LimitError(
            f"The path is too fast: at t = {t[k]:.3f} s {name} would move at {abs(dq[k, j]):.3g} {unit}; "
            f"the limit is {limit[j]:.3g} {unit}. {remedy()}"
        )


def _tip_remedy(arm: Arm, q: Array, joint: int) -> str:
    """Return advice for the user whose path, given as poses of the tip, takes a joint beyond its limit.

    `q` has the joint positions along the path, and `joint` is the index of the joint that exceeds its limit.
    """
    if not arm.mechanism.takes_instrument:
        x, y, z = arm.forward_kinematics(arm.mechanism.home)[:3, 3].round(2) + 0.0
        return (
            f"Move the path nearer to the tip's home position, ({x:g}, {y:g}, {z:g}) m in the base frame, and check "
            "that its lengths are in metres. Or add --fit to move it into reach."
        )
    farthest = arm.wrist_depth(q).max()
    reach = arm.wrist_depth(arm.upper)
    if farthest > 2 * reach:
        unit = next((name for name, size in (("dm", 10), ("cm", 100)) if farthest < size * reach), "mm")
        return (
            f"The path goes {farthest:.3g} m from the RCM, but the arm reaches only {reach:.2f} m. Check its units: "
            f"lengths are read as metres. For a data file in {unit}, add --units {unit}."
        )
    if joint == JAW:
        return "Change the jaw's angle."
    if joint >= ROLL:
        return (
            "Turn the tool less, add --relax-orientation to give up some orientation, or add --fit to move the path "
            "into reach."
        )
    where = "nearer to the RCM" if joint == INSERTION else "deeper or nearer to the z axis"
    return f"Move the path {where}, make it smaller, or add --fit to have that done for you."


def _joint_remedy(excess: Array) -> str:
    """Return advice for the user whose path, given as joint positions, goes beyond the joint limits.

    `excess` is how far each joint is beyond its limits at each sample, in rad or m. Above 3, wrong units are suspected.
    """
    if excess.max() > 3:
        return (
            "Check its units: joints are in radians and metres. "
            "For a data file in other units, add --degrees or --units mm."
        )
    return "Keep that joint within its limits."
