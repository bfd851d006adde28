"""Mending a path that leaves the dexterous workspace, by keeping its positions and giving up some orientation."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...common.arrays import Array
from ...common.errors import LimitError
from ...models import Arm
from ...models.geometry import INSERTION, JOINT_SCALE, RCM_CLEARANCE
from ...models.maths.spatial import angle_between, rotation_vector
from .feasibility import infeasible
from .motion import Trajectory

JOINT_LIMIT_MARGIN = 0.01
"""The margin that `--relax-orientation` and `--fit` keep to the limits of each joint but the jaw.

It is in rad. For the insertion it is in units of 0.1 m.
"""
_SOLVE_RATE = 25.0
"""The rate, in Hz along a path, at which `relax_orientation` solves for the nearest reachable orientation."""
_SMOOTHING_TIME = 0.08
"""The standard deviation, in seconds, of the Gaussian filter with which `--relax-orientation` smooths the wrist.

Without it, a wrist joint's velocity would change abruptly where the joint reaches its limit.
"""


def true_intervals(t: Array, flags: NDArray[np.bool_]) -> list[tuple[float, float]]:
    """Return the first and the last of the times `t` in each unbroken run of true `flags`."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False]))
    return [(float(t[first]), float(t[after - 1])) for first, after in edges.reshape(-1, 2)]


def relax_orientation(arm: Arm, wanted: Trajectory) -> Trajectory:
    """Return the trajectory `wanted`, with the tip's orientation changed where needed to keep within the joint limits.

    The tip's positions stay the same. The result has a note for each interval that was changed, which gives the largest
    angle between the wanted orientation and the new one.
    """
    from scipy.ndimage import gaussian_filter1d, maximum_filter1d

    t = wanted.t
    raw = wanted.q[:, :6]
    bad = infeasible(arm, raw)
    if not bad.any():
        return wanted
    poses = arm.forward_kinematics(raw)
    margin = JOINT_LIMIT_MARGIN * JOINT_SCALE[:6]
    lower, upper = arm.lower[:6] + margin, arm.upper[:6] - margin
    lower[INSERTION] += RCM_CLEARANCE - arm.wrist_depth(arm.lower)

    sigma = _SMOOTHING_TIME / wanted.dt
    nearby = maximum_filter1d(bad, 2 * round(4 * sigma) + 1)
    blend = gaussian_filter1d(nearby.astype(float), sigma, mode="nearest")  # 1 wherever `bad`, fading around it
    knots = np.unique(np.r_[np.arange(0, len(t), max(1, round(1 / (_SOLVE_RATE * wanted.dt)))), len(t) - 1])
    nearest = raw[knots].copy()
    for row in np.flatnonzero((blend[knots] > 0) & ((nearest < lower) | (nearest > upper)).any(axis=1)):
        nearest[row] = _nearest_feasible(arm, poses[knots[row]], raw[knots[row]], lower, upper, t[knots[row]])

    # Averages of joints within limits stay within limits, so this smooths without breaking them.
    wrist = np.column_stack([np.interp(t, t[knots], nearest[:, j]) for j in range(3, 6)])
    q = raw.copy()
    q[:, 3:] += blend[:, None] * (gaussian_filter1d(wrist, sigma, axis=0, mode="nearest") - raw[:, 3:])
    for _ in range(6):  # Newton on the first three joints restores the position
        error = poses[:, :3, 3] - arm.forward_kinematics(q)[:, :3, 3]
        q[:, :3] += np.linalg.solve(arm.jacobian(q, "geometric")[:, 3:, :3], error[..., None])[..., 0]

    change = np.pad(q - raw, ((0, 0), (0, 1))) * (blend > 0)[:, None]
    speed = np.gradient(change, t, axis=0)
    acceleration = np.gradient(speed, t, axis=0)
    lost = np.degrees(angle_between(arm.forward_kinematics(q)[:, :3, :3], poses[:, :3, :3]))
    notes = (
        f"Orientation relaxed from t = {start:.2f} to {end:.2f} s, by up to "
        f"{lost[(t >= start) & (t <= end)].max():.1f} deg. The tip keeps its position there, but not the requested "
        "orientation, which is out of reach."
        for start, end in true_intervals(t, bad)
    )
    return replace(
        wanted, q=wanted.q + change, dq=wanted.dq + speed, ddq=wanted.ddq + acceleration, notes=(*wanted.notes, *notes)
    )


def _nearest_feasible(arm: Arm, pose: Array, q: Array, lower: Array, upper: Array, t: float) -> Array:
    """Return the 6 joint positions that put the tip at the position of the 4x4 `pose`, and nearest to its orientation.

    The joints stay between `lower` and `upper`, and the search starts from the joint positions `q`. If the position is
    out of reach, `LimitError` is raised. `t` is the time along the path in seconds, for that error's message.
    """
    from scipy.optimize import minimize

    def orientation_cost(x: Array) -> tuple[float, Array]:
        error = rotation_vector(arm.forward_kinematics(x)[:3, :3] @ pose[:3, :3].T)
        return float(error @ error) / 2, error @ arm.jacobian(x, "geometric")[:3]

    at_position = {
        "type": "eq",
        "fun": lambda x: 10 * (arm.forward_kinematics(x)[:3, 3] - pose[:3, 3]),
        "jac": lambda x: 10 * arm.jacobian(x, "geometric")[3:],
    }
    bounds = np.column_stack([lower, upper])
    guess = np.clip(q, lower, upper)
    result = minimize(orientation_cost, guess, jac=True, bounds=bounds, constraints=at_position, tol=1e-10)
    if np.linalg.norm(arm.forward_kinematics(result.x)[:3, 3] - pose[:3, 3]) > 1e-4:
        raise LimitError(
            f"At t = {t:.3f} s the position itself is out of reach, at any orientation: "
            f"{arm.describe_excess(q) or 'the wrist is too near a limit or the RCM'}. Move the path, or add --fit."
        )
    return np.asarray(result.x)
