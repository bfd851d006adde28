"""Two checks of an identified arm that go beyond predicting efforts."""

import numpy as np

from ..models import Arm
from ..models.geometry import GRAVITY, INSERTION, PITCH
from ..sim import Imperfections, PyBulletBackend
from ..sim.backend import EFFORT, OWN
from .samples import Samples, low_pass
from .scoring import Score, score_efforts


def closed_loop_score(arm: Arm, samples: Samples) -> Score:
    """Send the filtered positions and velocities to the arm's simulated servo in PyBullet, and score its efforts."""
    from scipy.interpolate import CubicSpline

    end = samples.t[samples.scored][-1] + 0.5
    t = np.arange(0, min(end, samples.t[-1]), 0.001)
    commands = CubicSpline(samples.t, np.stack([samples.q, samples.dq], axis=1))(t)
    backend, rows = PyBulletBackend(), np.zeros((len(t), OWN.start + PyBulletBackend.own_columns))
    try:
        backend.place(arm, Imperfections(), 0.001, *commands[0])
        for command, row in zip(commands, rows, strict=True):
            backend.measured_js(row)
            backend.servo(command, positions=True)
    finally:
        backend.stop()
    effort = np.column_stack([np.interp(samples.t, t, signal) for signal in rows[:, EFFORT].T])
    return score_efforts(arm, samples, low_pass(effort, samples.rate))


def added_load(before: Arm, after: Arm, insertion: float = 0.16) -> tuple[float, float]:
    """What `after` carries more than `before`, from their static efforts at an insertion that the data cover.

    Returns the mass that slides with the insertion (kg), and the first moment along the shaft about the RCM (kg m).
    """
    q = np.zeros((3, 7))
    q[:, PITCH], q[:, INSERTION] = (0.0, 0.5, -0.5), insertion
    static = [[arm.gravity(x) + arm.friction_along(x, 0 * x) for x in q] for arm in (after, before)]
    upright, forward, back = np.array(static[0]) - np.array(static[1])
    return float(-upright[INSERTION] / GRAVITY), float((back[PITCH] - forward[PITCH]) / (2 * GRAVITY * np.sin(0.5)))
