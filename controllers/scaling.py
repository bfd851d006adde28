"""Default gains that suit any arm, because they are chosen per unit of inertia and then scaled by the arm's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..models import Arm
from ..models.geometry import HOME

BANDWIDTH = np.array([50.0, 50.0, 50.0, 70.0, 70.0, 70.0, 70.0])
"""The default natural frequency of each joint's closed loop with ideal drives, in rad/s.

It is low enough for control at 250 Hz with a few milliseconds of delay.
"""


class UnitGains(NamedTuple):
    """PID gains per unit of inertia, which turn a joint's tracking error into an acceleration."""

    kp: Array
    """The (7,) proportional gains, in 1/s^2."""
    kd: Array
    """The (7,) derivative gains, in 1/s."""
    ki: Array
    """The (7,) integral gains, in 1/s^3."""


_GAINS_WITH_AMPLIFIERS = np.array([(330, 27, 1000)] * 3 + [(600, 33, 2000)] * 4, dtype=float).T
"""The (3, 7) gains kp, kd and ki per unit of inertia, as in `UnitGains`, for an arm with real amplifiers.

They are well damped at 250 Hz with 5 ms of delay, behind the slowest amplifiers known. Those lag by 18, 14, 25 and
37 ms on yaw, pitch, insertion and the tool.
"""
_DESIGN_LOOP_LAG = 0.025
"""The total lag of the loop that `_GAINS_WITH_AMPLIFIERS` is designed for, in seconds.

Of that, 2 ms come from the zero-order hold of each command at 250 Hz.
"""
_INDEPENDENT_JOINT_FACTORS = np.array([(0.5, 0.9, 1, 1, 0.65, 0.65, 1), (0.55, 0.9, 1, 1, 1, 1, 1)])
"""The (2, 7) factors on kp and kd for a law that controls each joint by itself, ignoring the mass matrix.

Yaw's inertia falls by half as the arm pitches and the tool retracts. Wrist pitch and wrist yaw share discs, and have a
slow mode that more stiffness would leave underdamped.
"""


def unit_gains_for_amplifiers(dt: float) -> UnitGains:
    """Return the default gains per unit of inertia for an arm with real amplifiers, at the control period `dt` (s).

    Below 250 Hz the gains are softened in step with the longer lag. They do not depend on the model's own amplifiers,
    so that they also work on another lab's arm.
    """
    frequency_scale = min(1.0, _DESIGN_LOOP_LAG / (_DESIGN_LOOP_LAG + dt / 2 - 0.002))
    return UnitGains(*_GAINS_WITH_AMPLIFIERS * frequency_scale ** np.array([[2], [1], [3]]))


def effective_inertia(arm: Arm, q: ArrayLike) -> Array:
    """Return the (7,) effective inertia of each joint at the joint positions `q`, while the other joints are free.

    It is in kg m^2, and kg for the insertion, and includes the apparent inertia that the amplifiers add.
    """
    return np.asarray(1 / np.diag(np.linalg.inv(arm.mass_matrix(q) + arm.apparent_inertia)))


def pd_gains(model: Arm, dt: float) -> tuple[Array, Array]:
    """Return the default (7,) joint stiffness (N m/rad, N/m) and damping (N m s/rad, N s/m) for the period `dt` (s).

    They are scaled by each joint's effective inertia in the home pose. Ideal drives get a damping ratio of 0.7.
    Independent joint control does not undo the coupling between the joints, and so tolerates less delay: with ideal
    drives it is softened below 500 Hz.
    """
    inertia = effective_inertia(model, HOME)
    if not model.parameters.amplifiers.ideal:
        unit_gains = unit_gains_for_amplifiers(dt)
        return _INDEPENDENT_JOINT_FACTORS[0] * inertia * unit_gains.kp, _INDEPENDENT_JOINT_FACTORS[
            1
        ] * inertia * unit_gains.kd
    bandwidth = BANDWIDTH * min(1.0, 0.002 / dt)
    return 2 * inertia * bandwidth**2, 2 * inertia * bandwidth
