"""PID on effort."""

from typing import Annotated

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, kernel, scratch
from ..common.lanes import takes_lanes, where
from ..models import Arm
from ..models.dynamics import rnea
from .base import CompiledController, Reference, State
from .gains import BaseGains, Damping, PerJoint, Stiffness, Unit
from .scaling import pd_gains

_KP, _KD, _KI, _GRAVITY = range(4)
_vector = scratch(7)


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    kp, kd, ki, gravity = gains[_KP], gains[_KD], gains[_KI], gains[_GRAVITY, 0]
    integral, effort, rest = memory[0], command[0], _vector(q)
    for j in range(7):
        rest[j] = effort[j] = 0.0
    if gravity != 0:
        rnea(model, q, rest, rest, effort)
    for j in range(7):
        error = q_ref[j] - q[j]
        effort[j] = gravity * effort[j] + kp[j] * error + kd[j] * (dq_ref[j] - dq[j]) + integral[j]
        free = (abs(effort[j]) < model.effort_limit[j]) | (effort[j] * error < 0)
        integral[j] += where(free, ki[j] * error * dt, 0.0)


class Pid(CompiledController):
    """effort = kp e + kd de + ki int e + g(q), with e = q_ref - q.

    Against windup, the integral pauses while it would push a saturated joint further. It starts at the effort that
    holds the arm, so that taking over makes no jolt.
    """

    law = staticmethod(law)

    class Gains(BaseGains):
        kp: Stiffness
        """N m/rad, or N/m. Raising it stiffens the joint."""
        kd: Damping
        """N m s/rad, or N s/m. Raising it damps the joint, and passes more velocity noise to the motors."""
        ki: Annotated[PerJoint, Unit("N m/(rad s)", insertion="N/(m s)")]
        """N m/(rad s), or N/(m s). Raising it removes slow errors sooner, and overshoots more."""
        gravity: bool = True
        """Whether to add g(q) from the model."""

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        kp, kd = pd_gains(model, dt)
        return cls.Gains(kp=kp, kd=kd, ki=kp * kp / kd / 8)

    def reset(self, state: State, reference: Reference) -> None:
        unexplained = state.effort - self.gains.gravity * self.model.gravity(state.q)
        self.memory = np.where(self.gains.ki > 0, unexplained, 0.0)[None]
