"""Two further checks of an identified arm: its efforts in closed loop, and whether it detects an added load."""

import numpy as np

from ...common.arrays import resample
from ...models import Arm
from ...models.geometry import GRAVITY, INSERTION, PITCH
from ...recordings import Commands
from ..evidence.replay import replay
from ..evidence.samples import Samples, low_pass
from ..fitting.scoring import Score, score_efforts


def closed_loop_score(arm: Arm, samples: Samples) -> Score:
    """Simulate `arm` in PyBullet as it follows a recorded motion, and compare its efforts with the recorded ones.

    The recording's filtered positions and velocities are the setpoints of the arm's position servo. The result holds
    both sets of efforts, and each motor's error.
    """
    commands = Commands(samples.t, samples.q, samples.dq, held=False)
    count = np.arange(len(samples.q))[samples.scored][-1] + round(0.5 * samples.rate)
    _, effort = replay(arm, samples, commands, count, "pybullet")
    return score_efforts(arm, samples, low_pass(resample(samples.t, samples.t[:count], effort), samples.rate))


def added_load(before: Arm, after: Arm, insertion: float = 0.16) -> tuple[float, float]:
    """Estimate how much mass was added to an arm, from two models of it: `before` and `after` the mass was added.

    `insertion` is where the two are compared, in metres. It should be within the range that their data cover.

    The estimate comes from the difference between the efforts that hold each model still. The RCM (remote centre of
    motion) is the fixed point about which the shaft pivots.

    Returns:
        The added mass that slides with the insertion, in kg, and the added first moment of mass along the shaft about
            the RCM, in kg m.
    """
    before.parameters.required_instrument("The estimate of a load on the insertion")
    q = np.zeros((3, 7))
    q[:, PITCH] = (0.0, 0.5, -0.5)
    q[:, INSERTION] = insertion
    static = [[arm.gravity(x) + arm.friction_along(x, 0 * x) for x in q] for arm in (after, before)]
    upright, forward, back = np.array(static[0]) - np.array(static[1])
    return float(-upright[INSERTION] / GRAVITY), float((back[PITCH] - forward[PITCH]) / (2 * GRAVITY * np.sin(0.5)))
