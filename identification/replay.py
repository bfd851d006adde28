"""Sending a recording's commands to a simulated arm's servo."""

import numpy as np

from ..common.arrays import Array, resample
from ..models import Arm
from ..recordings import Commands
from ..sim import Imperfections, Simulator
from ..sim.drives import LONGEST_STEP
from .samples import Samples


def replay(
    arm: Arm,
    samples: Samples,
    commands: Commands,
    count: int | None = None,
    backend: str = "fast",
    imperfections: Imperfections | None = None,
) -> tuple[Array, Array]:
    """Start as `samples` do; return the simulated positions and efforts at the times of the first `count` of them."""
    wanted = samples.t[:count]
    t: Array = np.arange(0.0, wanted[-1] + LONGEST_STEP, LONGEST_STEP, dtype=np.float64)
    q, effort = np.empty((2, len(t), 7))
    with Simulator(arm, control_rate=1 / LONGEST_STEP, backend=backend, imperfections=imperfections) as simulator:
        state = simulator.reset(samples.q[0].clip(arm.lower, arm.upper), samples.dq[0])
        for k, (position, velocity) in enumerate(zip(*commands.at(t), strict=True)):
            q[k], effort[k] = state.q, state.effort
            state = simulator.servo_jp(position, velocity)
    return resample(wanted, t, q), resample(wanted, t, effort)
