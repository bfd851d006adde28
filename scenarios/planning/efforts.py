"""The check that the motors can give the efforts that a path takes, and can change them quickly enough."""

from typing import NamedTuple

import numpy as np

from ...common.chunks import chunk_slices
from ...models import Arm
from .motion import RefusedPath, Trajectory

EFFORT_RATE = 400.0
"""The fastest change of a joint's effort that the safety monitor allows by default.

It is in multiples of that joint's effort limit per second.
"""
SATURATION_TIME = 0.05
"""The time for which the safety monitor allows an effort beyond its limit by default, in seconds."""
HIGH_DEMAND = 0.5
"""The fraction of the effort limits above which a path may leave too little effort for the controller's feedback.

It is compared with `Trajectory.demand`, the largest fraction of a limit on effort, or on its rate, that a path uses.
"""
_GENTLE_ACCELERATION = 1.0
"""The ratio of a joint's acceleration to its speed limit, in 1/s, up to which the motion counts as gentle.

Where every joint's motion is gentle, a path is taken to be within the effort limits, and its efforts are not computed.
"""


class TooDemanding(RefusedPath):
    """The error for a path that takes more effort, or quicker changes of effort, than the safety monitor allows.

    The monitor would stop any controller that reproduces the path's accelerations. A controller that tracks the path
    more loosely may still finish. So the refused trajectory is kept in `path`, for a caller that wants to try it.
    """


class Demand(NamedTuple):
    """The joint efforts that a path needs, compared with the safety monitor's limits on efforts and on their rates."""

    share: float = 0.0
    """The larger of two ratios along a path: peak joint effort to its limit, and peak rate of effort to its limit."""
    problem: str = ""
    """A clause that says when and why the safety monitor would stop the run, or "" if it would not."""


def demand_of(arm: Arm, path: Trajectory) -> Demand:
    """Compute the efforts that `arm` needs along `path`, and compare them with the safety monitor's default limits."""
    share = 0.0
    problem = ""
    max_step = min(EFFORT_RATE * path.dt, 1.0) * arm.effort_limit
    for rows in chunk_slices(len(path.t)):
        t, q, dq, ddq = (signal[max(rows.start - 1, 0) : rows.stop] for signal in (path.t, path.q, path.dq, path.ddq))
        if not (abs(ddq) > _GENTLE_ACCELERATION * arm.speed_limit).any():
            continue
        effort = arm.effort_along(t, q, dq, ddq) + ddq @ arm.apparent_inertia
        steps = abs(np.diff(effort.clip(-arm.effort_limit, arm.effort_limit), axis=0, prepend=effort[:1] * np.nan))
        share = max(share, (abs(effort) / arm.effort_limit).max(), np.nanmax(steps / max_step))
        balance = np.cumsum(np.where(abs(effort) >= arm.effort_limit, path.dt, -path.dt / 4), axis=0)
        saturated = balance - np.minimum.accumulate(balance.clip(max=0), axis=0) > SATURATION_TIME
        violations = np.argwhere(saturated | (steps > max_step))
        if len(violations) and not problem:
            k, j = violations[0]
            verb, value, limit = ("need", effort, arm.effort_limit) if saturated[k, j] else ("step by", steps, max_step)
            unit = arm.mechanism.effort_units[j]
            amounts = f"{abs(value[k, j]):.3g} {unit}; the limit is {limit[j]:.3g} {unit}"
            problem = f"at t = {t[k]:.3f} s {arm.mechanism.joint_names[j]} would {verb} {amounts}"
    return Demand(float(share), problem)
