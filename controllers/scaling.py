"""Default gains that suit any arm, because they are set by bandwidth."""

import numpy as np

from ..common.arrays import Array
from ..models import Arm
from ..models.geometry import HOME

BANDWIDTH = np.array([50.0, 50.0, 50.0, 70.0, 70.0, 70.0, 70.0])
"""rad/s. Low enough for control at 250 Hz with a few milliseconds of delay."""


def pd_gains(model: Arm) -> tuple[Array, Array]:
    """Stiffness and damping for each joint in the home pose, with the others free: a damping ratio of 0.7."""
    inertia = 1 / np.diag(np.linalg.inv(model.mass_matrix(HOME)))
    return 2 * inertia * BANDWIDTH**2, 2 * inertia * BANDWIDTH
