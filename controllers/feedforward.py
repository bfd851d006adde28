"""RNEA along the reference, plus PD."""

from typing import Annotated

from ..common.arrays import Array
from ..common.jit import Record, kernel
from ..common.lanes import takes_lanes
from ..common.schema import NonNegative
from ..models import Arm
from ..models.dynamics import commanded_rnea
from ..models.friction import add_friction
from .base import CompiledController, Reference, State
from .gains import BaseGains, Damping, Stiffness, Untuned
from .scaling import pd_gains

_KP, _KD, _FRICTION = range(3)


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    kp, kd, friction, effort = gains[_KP], gains[_KD], gains[_FRICTION, 0], command[0]
    commanded_rnea(model, q_ref, dq_ref, ddq_ref, effort)
    add_friction(model, q_ref, dq_ref, memory, friction, effort)
    for j in range(7):
        effort[j] += kp[j] * (q_ref[j] - q[j]) + kd[j] * (dq_ref[j] - dq[j])


class Feedforward(CompiledController):
    """effort = RNEA(q_ref, dq_ref, ddq_ref) + friction(reference) + kp e + kd de, with e = q_ref - q.

    The inertia includes what the amplifiers' back-EMF seems to add.
    With zero gains this is the open-loop scheme of Jayaraju et al. (2021); examples/open_loop.py shows it drift.
    """

    law = staticmethod(law)

    class Gains(BaseGains):
        kp: Stiffness
        """N m/rad, or N/m. Raising it shrinks the error that a wrong model causes."""
        kd: Damping
        """N m s/rad, or N s/m. Raising it damps the joint, and passes more velocity noise to the motors."""
        friction: Annotated[NonNegative, Untuned] = 1.0
        """The share of the model's friction, springs and offsets to compensate."""

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        kp, kd = pd_gains(model, dt)
        return cls.Gains(kp=kp, kd=kd)

    def reset(self, state: State, reference: Reference) -> None:
        self.memory = self.friction_memory(state)
