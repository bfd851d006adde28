"""Two checks of an identified arm that go beyond predicting efforts."""

import numpy as np

from ...common.arrays import resample
from ...models import Arm
from ...models.geometry import GRAVITY, INSERTION, PITCH
from ...recordings import Commands
from ..evidence.replay import replay
from ..evidence.samples import Samples, low_pass
from ..fitting.scoring import Score, score_efforts


def closed_loop_score(arm: Arm, samples: Samples) -> Score:
    """Send the filtered positions and velocities to the arm's simulated servo in PyBullet, and score its efforts."""
    commands = Commands(samples.t, samples.q, samples.dq, held=False)
    count = np.arange(len(samples.q))[samples.scored][-1] + round(0.5 * samples.rate)
    _, effort = replay(arm, samples, commands, count, "pybullet")
    return score_efforts(arm, samples, low_pass(resample(samples.t, samples.t[:count], effort), samples.rate))


def added_load(before: Arm, after: Arm, insertion: float = 0.16) -> tuple[float, float]:
    """What `after` carries more than `before`, from their static efforts at an insertion that the data cover.

    Returns the mass that slides with the insertion (kg), and the first moment along the shaft about the RCM (kg m).
    """
    q = np.zeros((3, 7))
    q[:, PITCH], q[:, INSERTION] = (0.0, 0.5, -0.5), insertion
    static = [[arm.gravity(x) + arm.friction_along(x, 0 * x) for x in q] for arm in (after, before)]
    upright, forward, back = np.array(static[0]) - np.array(static[1])
    return float(-upright[INSERTION] / GRAVITY), float((back[PITCH] - forward[PITCH]) / (2 * GRAVITY * np.sin(0.5)))
