"""Feedforward control: the inverse dynamics (RNEA) along the reference, plus PD feedback."""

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

_KP, _KD, _FRICTION = range(3)  # the rows of `gains`


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    """Compute the feedforward plus PD joint efforts for one control period, and write them to `command[0]`.

    This also updates the friction model's state in `memory`. The class `Feedforward` gives the equation, and the type
    alias `Law` describes the arguments.
    """
    kp, kd, friction, effort = gains[_KP], gains[_KD], gains[_FRICTION, 0], command[0]
    commanded_rnea(model, q_ref, dq_ref, ddq_ref, effort)
    add_friction(model, q_ref, dq_ref, memory, friction, effort)
    for j in range(7):
        effort[j] += kp[j] * (q_ref[j] - q[j]) + kd[j] * (dq_ref[j] - dq[j])


class Feedforward(CompiledController):
    """A controller that adds PD feedback to the model's inverse dynamics along the reference.

        effort = RNEA(q_ref, dq_ref, ddq_ref) + friction(reference) + kp e + kd de,    with e = q_ref - q

    The model's inertia includes the apparent inertia that the amplifiers' back-EMF adds. With zero gains this is the
    open-loop scheme of Jayaraju et al. (2021), which examples/open_loop.py shows drifting.

    Args:
        model: The model of the arm, which gives the inverse dynamics and the friction.
        dt: The control period, in seconds.
        gains: An instance of `Feedforward.Gains`. By default, the result of `default_gains`.
    """

    law = staticmethod(law)
    """The Numba-compiled function that computes the feedforward controller's joint efforts in each control period."""

    class Gains(BaseGains):
        """The gains of the feedforward controller. `kp` and `kd` each take one number or seven."""

        kp: Stiffness
        """The proportional gain, in N m/rad, and N/m for the insertion.

        Raising it shrinks the tracking error that a wrong model causes.
        """
        kd: Damping
        """The derivative gain, in N m s/rad, and N s/m for the insertion.

        Raising it damps the joint, and passes more velocity noise to the motors.
        """
        friction: Annotated[NonNegative, Untuned] = 1.0
        """The fraction of the modelled friction that the controller compensates.

        The same fraction applies to the model's joint springs and constant effort offsets. 0 is no compensation, 1 is
        full compensation, and more than 1 overcompensates.
        """

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        """Return the default gains: kp and kd in proportion to each joint's inertia, and full friction compensation.

        The function `pd_gains` computes kp and kd.

        Args:
            model: The model of the arm, by whose inertia the gains are scaled.
            dt: The control period, in seconds.

        Returns:
            The default gains for this arm and control period.
        """
        kp, kd = pd_gains(model, dt)
        return cls.Gains(kp=kp, kd=kd)

    def reset(self, state: State, reference: Reference) -> None:
        """Prepare for a run, by estimating the friction model's initial state from the measured joint efforts.

        Args:
            state: The measured state at the start.
            reference: The reference at the start, which is not used.
        """
        self.memory = self.friction_memory(state)
