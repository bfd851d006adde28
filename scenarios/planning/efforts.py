"""Whether the motors can give the efforts that a path takes, and change them as quickly."""

from typing import NamedTuple

import numpy as np

from ...common.pieces import pieces
from ...models import JOINT_NAMES, Arm
from ...models.geometry import EFFORT_UNITS
from .motion import RefusedPath, Trajectory

EFFORT_RATE, SATURATION_TIME = 400.0, 0.05
"""What the safety monitor allows by default: effort limits a second, and seconds beyond a limit."""
DEMANDING = 0.5
"""Above this `demand`, the feedback may need more than is left."""
_GENTLE = 1.0
"""Speed limits a second. No acceleration under it is looked into."""


class TooDemanding(RefusedPath):
    """No controller that follows the path's acceleration would finish. A softer one may, so the `path` comes along."""


class Demand(NamedTuple):
    share: float = 0.0
    """The most, of a limit on effort or on its rate."""
    problem: str = ""
    """A clause, if the monitor would stop it."""


def demand_of(arm: Arm, path: Trajectory) -> Demand:
    share, problem, most_step = 0.0, "", min(EFFORT_RATE * path.dt, 1.0) * arm.effort_limit
    for part in pieces(len(path.t)):
        t, q, dq, ddq = (signal[max(part.start - 1, 0) : part.stop] for signal in (path.t, path.q, path.dq, path.ddq))
        if not (abs(ddq) > _GENTLE * arm.speed_limit).any():
            continue
        effort = arm.effort_along(t, q, dq, ddq) + ddq @ arm.apparent_inertia
        steps = abs(np.diff(effort.clip(-arm.effort_limit, arm.effort_limit), axis=0, prepend=effort[:1] * np.nan))
        share = max(share, (abs(effort) / arm.effort_limit).max(), np.nanmax(steps / most_step))
        balance = np.cumsum(np.where(abs(effort) >= arm.effort_limit, path.dt, -path.dt / 4), axis=0)
        saturated = balance - np.minimum.accumulate(balance.clip(max=0), axis=0) > SATURATION_TIME
        for k, j in np.argwhere(saturated | (steps > most_step))[: int(not problem)]:
            verb, value, limit = (
                ("need", effort, arm.effort_limit) if saturated[k, j] else ("step by", steps, most_step)
            )
            amounts = f"{abs(value[k, j]):.3g} {EFFORT_UNITS[j]}; the limit is {limit[j]:.3g} {EFFORT_UNITS[j]}"
            problem = f"at t = {t[k]:.3f} s {JOINT_NAMES[j]} would {verb} {amounts}"
    return Demand(float(share), problem)
