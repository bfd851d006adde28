"""Default gains that suit any arm, because they are chosen per unit of inertia and then scaled by the arm's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..common.arrays import Array
from ..models import Arm
from ..models.mechanisms import PSM, Mechanism

BANDWIDTH = np.array([50.0, 50.0, 50.0, 70.0, 70.0, 70.0, 70.0])
"""The default natural frequency of each joint's closed loop, in rad/s, for an arm with ideal drives.

Ideal drives are motor amplifiers with no lag and no back-EMF. The frequencies are low enough for control at 250 Hz with
a few milliseconds of delay.
"""


class UnitGains(NamedTuple):
    """PID gains per unit of inertia, which turn a joint's tracking error into an acceleration."""

    kp: Array
    """The (7,) proportional gains, in 1/s^2: each joint's commanded acceleration per unit of position error."""
    kd: Array
    """The (7,) derivative gains, in 1/s: each joint's commanded acceleration per unit of velocity error."""
    ki: Array
    """The (7,) integral gains, in 1/s^3: each joint's commanded acceleration per unit of integrated position error."""


_GAINS_WITH_AMPLIFIERS = {
    "PSM": np.array([(330, 27, 1000)] * 3 + [(600, 33, 2000)] * 4, dtype=float).T,
    "MTM": np.array([(60, 12, 80)] + [(130, 19, 250)] * 2 + [(300, 27, 600)] * 4, dtype=float).T,
}
"""The default PID gains per unit of inertia, for each kind of arm, if its motor amplifiers lag as real ones do.

Each (3, 7) array has the rows kp (1/s^2), kd (1/s) and ki (1/s^3), and a column for each joint. A PSM's gains give a
well damped loop at 250 Hz with 5 ms of delay, even with the slowest amplifiers known. Those amplifiers lag by 18 ms on
yaw, 14 ms on pitch, 25 ms on the insertion and 37 ms on the tool's joints. An MTM's motors are weaker for their load,
so the gains of its first three joints are limited by the velocity noise that they pass on as effort.
"""
_DESIGN_LOOP_LAG = 0.025
"""The total lag in the feedback loop, in seconds, for which the default gains for real amplifiers are designed.

Those gains are `_GAINS_WITH_AMPLIFIERS`. Of the total, 2 ms come from holding each command for one control period at
250 Hz (a zero-order hold).
"""
_INDEPENDENT_JOINT_FACTORS = {
    "PSM": np.array([(0.5, 0.9, 1, 1, 0.65, 0.65, 1), (0.55, 0.9, 1, 1, 1, 1, 1)]),
    "MTM": np.array([(1, 1, 1, 1, 1.5, 1, 1), (1.4, 1.6, 1.3, 1, 1, 1, 1)]),
}
"""The factors that change the default gains of a controller that treats each joint separately, as a PID does.

Each (2, 7) array has a row for kp, a row for kd, and a column for each joint. Such a controller ignores the mass
matrix. A PSM's yaw gains are lowered because its inertia falls by half as the arm pitches and the tool retracts. The kp
of wrist pitch and wrist yaw is lowered because the same drive discs of the tool move both. That coupling gives them a
slow mode, which more stiffness would leave underdamped. An MTM's first three joints need more damping for the same
reason, and its wrist pitch needs more stiffness to overcome that of its spring.
"""


def unit_gains_for_amplifiers(dt: float, mechanism: Mechanism = PSM) -> UnitGains:
    """Return the default PID gains per unit of inertia, for an arm whose motor amplifiers lag as real ones do.

    `dt` is the control period, in seconds. Below 250 Hz, the longer period adds lag to the loop, so the gains are
    lowered until the bandwidth has fallen by the same ratio. The gains do not depend on any one arm's amplifier
    parameters, so that they also work on another lab's arm.
    """
    frequency_scale = min(1.0, _DESIGN_LOOP_LAG / (_DESIGN_LOOP_LAG + dt / 2 - 0.002))
    return UnitGains(*_GAINS_WITH_AMPLIFIERS[mechanism.kind] * frequency_scale ** np.array([[2], [1], [3]]))


def effective_inertia(arm: Arm, q: ArrayLike) -> Array:
    """Return the (7,) effective inertia of each joint at the joint positions `q`, while the other joints are free.

    It is in kg m^2, and kg for the insertion, and includes the apparent inertia that the amplifiers add.
    """
    return np.asarray(1 / np.diag(np.linalg.inv(arm.mass_matrix(q) + arm.apparent_inertia)))


def pd_gains(model: Arm, dt: float) -> tuple[Array, Array]:
    """Return the default PD gains (kp, kd) of the seven joints, for the control period `dt` in seconds.

    kp is in N m/rad and kd in N m s/rad; for the insertion they are in N/m and N s/m. Both are proportional to the
    joint's effective inertia in the home pose.

    If the arm has ideal drives (motor amplifiers with no lag and no back-EMF), the gains give a damping ratio of 0.7,
    and are lowered at control rates below 500 Hz. They are lowered because PD control of separate joints does not
    cancel the coupling between the joints, and so tolerates little delay.
    """
    inertia = effective_inertia(model, model.mechanism.home)
    if not model.parameters.amplifiers.ideal:
        unit_gains = unit_gains_for_amplifiers(dt, model.mechanism)
        kp_factor, kd_factor = _INDEPENDENT_JOINT_FACTORS[model.mechanism.kind]
        return kp_factor * inertia * unit_gains.kp, kd_factor * inertia * unit_gains.kd
    bandwidth = BANDWIDTH * min(1.0, 0.002 / dt)
    return 2 * inertia * bandwidth**2, 2 * inertia * bandwidth
