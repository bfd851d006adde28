"""PID control of each joint's effort, with gravity compensation and anti-windup."""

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

_KP, _KD, _KI, _GRAVITY = range(4)  # the rows of `gains`
_vector = scratch(7)


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    """Write the PID efforts to `command`, and update the integral term in `memory`.

    `Pid` gives the equation, and `Law` describes the arguments.
    """
    kp, kd, ki, gravity = gains[_KP], gains[_KD], gains[_KI], gains[_GRAVITY, 0]
    integral, effort, zeros = memory[0], command[0], _vector(q)
    for j in range(7):
        zeros[j] = effort[j] = 0.0
    if gravity != 0:
        rnea(model, q, zeros, zeros, effort)
    for j in range(7):
        error = q_ref[j] - q[j]
        effort[j] = gravity * effort[j] + kp[j] * error + kd[j] * (dq_ref[j] - dq[j]) + integral[j]
        may_integrate = (abs(effort[j]) < model.effort_limit[j]) | (effort[j] * error < 0)
        integral[j] += where(may_integrate, ki[j] * error * dt, 0.0)


class Pid(CompiledController):
    """A PID controller for each joint, with gravity compensation.

        effort = kp e + kd de + ki integral(e) + g(q),    with e = q_ref - q

    Against windup, the integral pauses while it would push a saturated joint further. The integral starts at the value
    that holds the arm, so that the controller takes over without a jolt.

    Args:
        model: The model of the arm, which gives the gravity efforts g(q) and the effort limits.
        dt: The control period, in seconds.
        gains: An instance of `Pid.Gains`. By default, the result of `default_gains`.
    """

    law = staticmethod(law)
    """The Numba-compiled function that computes the PID controller's joint efforts in each control period."""

    class Gains(BaseGains):
        """The gains of the PID controller. `kp`, `kd` and `ki` each take one number or seven."""

        kp: Stiffness
        """The proportional gain, in N m/rad, and N/m for the insertion. Raising it stiffens the joint."""
        kd: Damping
        """The derivative gain, in N m s/rad, and N s/m for the insertion.

        Raising it damps the joint, and passes more velocity noise to the motors.
        """
        ki: Annotated[PerJoint, Unit("N m/(rad s)", insertion="N/(m s)")]
        """The integral gain, in N m/(rad s), and N/(m s) for the insertion.

        Raising it removes slow errors sooner, and increases the overshoot.
        """
        gravity: bool = True
        """Whether to compensate gravity, by adding the model's g(q) to the effort."""

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        """Return the default PID gains: kp and kd in proportion to each joint's inertia, and ki = kp^2 / (8 kd).

        The function `pd_gains` computes kp and kd.

        Args:
            model: The model of the arm, by whose inertia the gains are scaled.
            dt: The control period, in seconds.

        Returns:
            The default gains for this arm and control period.
        """
        kp, kd = pd_gains(model, dt)
        return cls.Gains(kp=kp, kd=kd, ki=kp * kp / kd / 8)

    def reset(self, state: State, reference: Reference) -> None:
        """Initialise the integral term, so that the controller starts with the effort that already holds the arm.

        The term starts at the measured effort, minus the model's gravity effort if gravity compensation is on. On a
        joint whose `ki` is zero, it starts at zero.

        Args:
            state: The measured state at the start.
            reference: The reference at the start, which is not used.
        """
        unexplained_effort = state.effort - self.gains.gravity * self.model.gravity(state.q)
        self.memory = np.where(self.gains.ki > 0, unexplained_effort, 0.0)[None]
