"""Computed-torque control: feedback linearisation by the model's inverse dynamics (RNEA)."""

from typing import Annotated

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, kernel
from ..common.lanes import takes_lanes, where
from ..common.schema import NonNegative
from ..models import Arm
from ..models.dynamics import commanded_rnea
from ..models.friction import MEMORY_ROWS, add_friction, compensate_friction, relaxed_memory
from .base import CompiledController, Reference, State
from .gains import BaseGains, PerJoint, Unit, Untuned
from .scaling import BANDWIDTH, unit_gains_for_amplifiers

_KP, _KD, _KI, _FRICTION = range(4)  # the rows of `gains`


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    """Compute the computed-torque joint efforts for one control period, and write them to `command[0]`.

    This also updates the controller's state in `memory`: the friction model's state and the integral term. The class
    `ComputedTorque` gives the equation, and the type alias `Law` describes the arguments.
    """
    kp, kd, ki, friction = gains[_KP], gains[_KD], gains[_KI], gains[_FRICTION, 0]
    integral, effort = memory[MEMORY_ROWS], command[0]
    for j in range(7):
        effort[j] = ddq_ref[j] + kd[j] * (dq_ref[j] - dq[j]) + kp[j] * (q_ref[j] - q[j]) + integral[j]
    commanded_rnea(model, q, dq, effort, effort)
    compensate_friction(model, q, q_ref, dq_ref, memory, friction, effort)
    for j in range(7):
        error = q_ref[j] - q[j]
        may_integrate = (abs(effort[j]) < model.effort_limit[j]) | (effort[j] * error < 0)
        integral[j] += where(may_integrate, ki[j] * error * dt, 0.0)


class ComputedTorque(CompiledController):
    """A computed-torque controller, which passes PID feedback through the model's inverse dynamics.

        effort = RNEA(q, dq, ddq_ref + kd de + kp e + ki integral(e)) + friction(reference),    with e = q_ref - q

    With a perfect model, and apart from the amplifiers' lag, each joint's error obeys
    e'' + kd e' + kp e + ki integral(e) = 0 on any arm. The model's inertia includes the apparent inertia that the
    amplifiers' back-EMF adds. Friction is predicted along the reference, and not along the measured motion, so that
    compensating it cannot feed an oscillation.

    Args:
        model: The model of the arm, which gives the inverse dynamics and the friction.
        dt: The control period, in seconds.
        gains: An instance of `ComputedTorque.Gains`. By default, the result of `default_gains`.
    """

    law = staticmethod(law)
    """The Numba-compiled function that computes this controller's joint efforts in each control period."""

    class Gains(BaseGains):
        """The gains of the computed-torque controller. `kp`, `kd` and `ki` each take one number, or one for each joint.

        The fields' defaults suit an arm with ideal drives, whose motor amplifiers have no lag and no back-EMF. For an
        arm with real amplifiers, `default_gains` returns softer gains.
        """

        kp: Annotated[PerJoint, Unit("1/s^2")] = BANDWIDTH**2
        """The proportional gain, in 1/s^2, which is the square of the closed loop's natural frequency.

        Raising it shrinks the tracking error that a wrong model causes, but the loop then tolerates less delay.
        """
        kd: Annotated[PerJoint, Unit("1/s")] = 2 * BANDWIDTH
        """The derivative gain, in 1/s. A value of 2 sqrt(kp) gives critical damping.

        Raising it damps the joint, and passes more velocity noise to the motors.
        """
        ki: Annotated[PerJoint, Unit("1/s^3")] = 0.0
        """The integral gain, in 1/s^3.

        Raising it removes slow errors sooner, but the loop is unstable once ki reaches kp times kd. Against windup,
        the integral pauses while it would push a saturated joint further.
        """
        friction: Annotated[NonNegative, Untuned] = 1.0
        """The fraction of the modelled friction that the controller compensates.

        The same fraction applies to the model's joint springs and constant effort offsets. 0 is no compensation, 1 is
        full compensation, and more than 1 overcompensates.
        """

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        """Return the computed-torque gains to use where the user gives none.

        If the arm has ideal drives (motor amplifiers with no lag and no back-EMF), these are the defaults of the fields
        of `Gains`. Any other arm gets lower `kp` and `kd`, and a nonzero integral gain `ki`.

        Args:
            model: The model of the arm, which says whether its drives are ideal.
            dt: The control period, in seconds.

        Returns:
            The default gains. A default that a subclass has changed in its own `Gains` is always kept.
        """
        if model.parameters.amplifiers.ideal:
            return cls.Gains()
        base_fields = ComputedTorque.Gains.model_fields
        gains = {
            name: value
            for name, value in unit_gains_for_amplifiers(dt, model.mechanism)._asdict().items()
            if np.all(cls.Gains.model_fields[name].default == base_fields[name].default)  # not set by a subclass
        }
        return cls.Gains(**gains)

    @classmethod
    def tuning_start(cls, model: Arm, dt: float) -> BaseGains:
        """Return the gains from which `psmlab tune` starts its search: the default gains, with a nonzero `ki`.

        The search multiplies each gain by a factor, so a gain of zero would stay zero. The default `ki` is zero for an
        arm with ideal drives (motor amplifiers with no lag and no back-EMF), so it is raised for such an arm.

        Args:
            model: The model of the arm, which says whether its drives are ideal.
            dt: The control period, in seconds.

        Returns:
            The gains from which the search starts.
        """
        gains = cls.default_gains(model, dt)
        return gains.replace(ki=BANDWIDTH**3 / 5) if model.parameters.amplifiers.ideal else gains

    def reset(self, state: State, reference: Reference) -> None:
        """Initialise the state of the friction model, and the integral term.

        The integral term starts at zero if the arm has ideal drives (motor amplifiers with no lag and no back-EMF), or
        if any joint's `ki` is zero.

        In every other case it starts at the value that supplies the measured effort that the model's gravity and
        friction do not explain. The reason is that real amplifiers allow only low gains, with which the integral would
        take long to build up that effort.

        Args:
            state: The measured state at the start.
            reference: The reference at the start, which is not used.
        """
        model = self.model
        integral = np.zeros(len(model.mechanism.contact_names))  # as wide as the friction memory above it
        if model.parameters.amplifiers.ideal or not self.gains.ki.all():
            friction = self.friction_memory(state)
        else:
            friction = self.friction_memory(state) if len(self.approach) else relaxed_memory(model.model, state.q)
            explained = model.gravity(state.q)
            add_friction(model.model, state.q, np.zeros(7), friction, self.gains.friction, explained)
            integral[:7] = np.linalg.solve(
                model.mass_matrix(state.q) + model.apparent_inertia, state.effort - explained
            )
        self.memory = np.vstack([friction, integral])
