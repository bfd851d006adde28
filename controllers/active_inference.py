"""Active inference (Pezzato, Ferrari and Hernandez Corbato, RA-L 2020), which uses no model of the arm."""

from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator

from ..common.arrays import Array
from ..common.jit import Record, kernel
from ..common.lanes import takes_lanes
from ..models import Arm
from .base import CompiledController, Reference, State
from .gains import BaseGains, PerJoint, Untuned
from .scaling import pd_gains


def _positive(variance: Array) -> Array:
    if not (variance > 0).all():
        raise ValueError("a variance must be above zero")
    return variance


Variance = Annotated[PerJoint, AfterValidator(_positive)]
_K_A, _K, _S_Q, _S_V, _S_0, _S_1 = range(6)  # rows of the gains
_M, _M1, _M2, _U = range(4)  # rows of the memory


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    k_a, k, s_q, s_v, s_0, s_1 = gains[_K_A], gains[_K], gains[_S_Q], gains[_S_V], gains[_S_0], gains[_S_1]
    for j in range(7):
        m, m1, m2, u = memory[_M, j], memory[_M1, j], memory[_M2, j], memory[_U, j]
        x, v, h = q[j] - q_ref[j], dq[j] - dq_ref[j], k[j] * dt
        # Each belief takes a backward Euler step in itself, which stays stable however fast it is for the rate.
        m2 = (m2 - h * m1 / s_1[j]) / (1 + h / s_1[j])
        m1 = (m1 + dt * m2 + h * (v / s_v[j] - m / s_0[j] - m2 / s_1[j])) / (1 + h / s_v[j] + h / s_0[j] + h / s_1[j])
        m = (m + dt * m1 + h * (x / s_q[j] - m1 / s_0[j])) / (1 + h / s_q[j] + h / s_0[j])
        u -= dt * k_a[j] * ((x - m) / s_q[j] + (v - m1) / s_v[j])
        u = min(model.effort_limit[j], max(-model.effort_limit[j], u))
        memory[_M, j], memory[_M1, j], memory[_M2, j], memory[_U, j] = m, m1, m2, u
        command[0, j] = u


class ActiveInference(CompiledController):
    """Beliefs m, m', m'' and the effort u descend the free energy of four prediction errors:

        e_q = (x - m) / s_q     e_v = (v - m') / s_v     e_0 = (m' + m) / s_0     e_1 = (m'' + m') / s_1
        dm/dt = m' + k (e_q - e_0)      dm'/dt = m'' + k (e_v - e_0 - e_1)      dm''/dt = -k e_1
        du/dt = -k_a (e_q + e_v)

    The source regulates to a set point. Here x = q - q_ref and v = dq - dq_ref, so the goal is zero in a frame that
    moves with the reference; for a fixed reference that is the source's law. u is clamped to the effort limits.

    When the sensors are trusted (small s_q and s_v) this is close to a PID with kd = k_a / k, kp = 2 k_a / s_0 and
    an integral time of 1 s. The default gains come from that likeness.
    """

    law = staticmethod(law)

    class Gains(BaseGains):
        k_a: PerJoint
        """How fast the effort moves. Raising it raises stiffness and damping together."""
        k: Annotated[PerJoint, Untuned] = 20.0
        """How fast the beliefs move. Scaling it along with every other gain changes nothing."""
        s_q: Variance = 0.01
        s_v: Variance = 0.01
        """Raising this or s_q filters more noise, and adds lag."""
        s_0: Variance
        """Lowering it pulls the beliefs harder toward the goal, which stiffens the joint."""
        s_1: Annotated[Variance, Untuned] = 20.0

        def amplified(self, factor: float) -> Self:
            return self.replace(k_a=factor * self.k_a)

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        kp, kd = pd_gains(model, dt)
        k_a = kd * cls.Gains.model_fields["k"].default
        return cls.Gains(k_a=k_a, s_0=2 * k_a / kp)

    def reset(self, state: State, reference: Reference) -> None:
        self.memory = np.array([state.q - reference.q, state.dq - reference.dq, np.zeros(7), state.effort])
