"""Default gains that suit any arm, because they are set for a unit of inertia."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..models import Arm
from ..models.geometry import HOME

BANDWIDTH = np.array([50.0, 50.0, 50.0, 70.0, 70.0, 70.0, 70.0])
"""rad/s, for ideal drives. Low enough for control at 250 Hz with a few milliseconds of delay."""


class UnitGains(NamedTuple):
    """In 1/s^2, 1/s and 1/s^3."""

    kp: Array
    kd: Array
    ki: Array


_BEHIND_AMPLIFIERS = np.array([(330, 27, 1000)] * 3 + [(600, 33, 2000)] * 4, dtype=float).T
"""Well damped at 250 Hz with 5 ms of delay, behind the slowest amplifiers known: 18, 14, 25 and 37 ms."""
_SLOWEST_LOOP = 0.025
"""Seconds by which that loop is late in all, 2 ms of them from holding each command."""
_JOINT_BY_JOINT = np.array([(0.5, 0.9, 1, 1, 0.65, 0.65, 1), (0.55, 0.9, 1, 1, 1, 1, 1)])
"""Factors on kp and kd for a law that ignores the mass matrix. Yaw's inertia falls by half as the arm pitches and the
tool comes out. The wrist's two joints share discs, and have a slow mode that more stiffness would underdamp."""


def gains_behind_amplifiers(dt: float) -> UnitGains:
    """They do not depend on the model's own amplifiers, so that they also hold on another lab's arm."""
    pace = min(1.0, _SLOWEST_LOOP / (_SLOWEST_LOOP + dt / 2 - 0.002))
    return UnitGains(*_BEHIND_AMPLIFIERS * pace ** np.array([[2], [1], [3]]))


def felt_inertia(arm: Arm, q: ArrayLike) -> Array:
    """What a push on each joint meets while the others are free, with the amplifiers' share."""
    return np.asarray(1 / np.diag(np.linalg.inv(arm.mass_matrix(q) + arm.apparent_inertia)))


def pd_gains(model: Arm, dt: float) -> tuple[Array, Array]:
    """Stiffness and damping for each joint in the home pose, with the others free.

    Ideal drives get a damping ratio of 0.7. Joint by joint, feedback does not undo their coupling, and so bears less
    delay: under 500 Hz it is made softer.
    """
    inertia = felt_inertia(model, HOME)
    if not model.parameters.amplifiers.ideal:
        unit = gains_behind_amplifiers(dt)
        return _JOINT_BY_JOINT[0] * inertia * unit.kp, _JOINT_BY_JOINT[1] * inertia * unit.kd
    bandwidth = BANDWIDTH * min(1.0, 0.002 / dt)
    return 2 * inertia * bandwidth**2, 2 * inertia * bandwidth
