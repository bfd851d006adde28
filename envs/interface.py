"""What a policy sees, and what its action does: the same compiled code in an environment and in a controller."""

import math

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, kernel
from ..common.lanes import where
from ..models.geometry import SIZE

ACTIONS = {"effort": 0.45, "position": 0.02, "residual": 0.05}
"""With the default scale of each: a share of the effort limits, or for a position radians (and 0.1 m)."""
OBSERVED = ("error", "error_rate", "q_ref", "dq_ref", "ddq_ref", "effort")
"""Seven of each. Errors are the reference less the measurement, and the effort is a share of its limit."""
OBSERVATION_SIZE, BOUND = 7 * len(OBSERVED), 100.0
ERROR_UNIT, RATE_UNIT = 0.01, 0.1
"""Times `SIZE`, as the reference is in units of `SIZE` itself."""

EFFORT, POSITION, RESIDUAL = range(3)
_LEVER = 1e3 * np.array([0.12, 0.12, 1.0, 0.01, 0.01, 0.01, 0.005])  # mm at the fingertips, for a unit of each joint


@kernel
def observe(
    model: Record, q: Array, dq: Array, effort: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, observation: Array
) -> None:
    for j in range(7):
        signals = (
            (q_ref[j] - q[j]) / (ERROR_UNIT * SIZE[j]),
            (dq_ref[j] - dq[j]) / (RATE_UNIT * SIZE[j]),
            q_ref[j] / SIZE[j],
            dq_ref[j] / SIZE[j],
            ddq_ref[j] / SIZE[j],
            effort[j] / model.effort_limit[j],
        )
        for k in range(len(signals)):
            observation[7 * k + j] = min(BOUND, max(-BOUND, signals[k]))


@kernel
def act(model: Record, kind: int, scale: float, action: Array, q_ref: Array, dq_ref: Array, command: Array) -> None:
    """For a residual, the (2, 7) `command` comes in holding that of the controller under it."""
    for j in range(7):
        share = scale * min(1.0, max(-1.0, action[j]))
        if kind == POSITION:
            command[0, j], command[1, j] = q_ref[j] + share * SIZE[j], dq_ref[j]
        else:
            command[0, j] = share * model.effort_limit[j] + where(kind == RESIDUAL, command[0, j], 0.0)


@kernel
def reward(q: Array, q_ref: Array) -> float:
    """One on the path, and a half at about a millimetre from it. It is never negative, so being stopped never pays."""
    total = 0.0
    for j in range(7):
        gap = _LEVER[j] * (q_ref[j] - q[j])
        total += gap * gap
    return where(math.isfinite(total), 1 / (1 + math.sqrt(total)), 0.0)  # type: ignore[no-any-return]
