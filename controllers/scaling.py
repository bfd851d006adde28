"""Default gains that suit any arm, because they are set by bandwidth."""

import numpy as np

from ..common.arrays import Array
from ..models import Arm
from ..models.geometry import HOME

BANDWIDTH = np.array([50.0, 50.0, 50.0, 70.0, 70.0, 70.0, 70.0])
"""rad/s. Low enough for control at 250 Hz with a few milliseconds of delay."""


def pd_gains(model: Arm, dt: float) -> tuple[Array, Array]:
    """Stiffness and damping for each joint in the home pose, with the others free: a damping ratio of 0.7.

    Joint by joint, feedback does not undo their coupling, and so bears less delay: under 500 Hz it is made softer.
    """
    inertia, bandwidth = 1 / np.diag(np.linalg.inv(model.mass_matrix(HOME))), BANDWIDTH * min(1.0, 0.002 / dt)
    return 2 * inertia * bandwidth**2, 2 * inertia * bandwidth
