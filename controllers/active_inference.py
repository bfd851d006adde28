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
        raise ValueError("a variance must be above zero, so give this gain a positive value for every joint")
    return variance


Variance = Annotated[PerJoint, AfterValidator(_positive)]
"""The type of an active inference gain that is a variance: one number or seven (one per joint), all above zero."""
_K_A, _K, _S_Q, _S_V, _S_0, _S_1 = range(6)  # the rows of `gains`
_M, _M1, _M2, _U = range(4)  # the rows of `memory`: the beliefs m, m' and m'', and the effort u


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    """Compute one control period of the active inference controller, and write the joint efforts to `command`.

    `memory` holds the beliefs (the estimates of the tracking error and of its first two derivatives) and the effort.
    Both are updated in place. `ActiveInference` gives the equations, and `Law` describes the arguments.
    """
    k_a, k, s_q, s_v, s_0, s_1 = gains[_K_A], gains[_K], gains[_S_Q], gains[_S_V], gains[_S_0], gains[_S_1]
    for j in range(7):
        m, m1, m2, u = memory[_M, j], memory[_M1, j], memory[_M2, j], memory[_U, j]
        x, v, h = q[j] - q_ref[j], dq[j] - dq_ref[j], k[j] * dt
        # Each update is implicit (backward Euler) in its own belief, so it is stable however large k dt is.
        m2 = (m2 - h * m1 / s_1[j]) / (1 + h / s_1[j])
        m1 = (m1 + dt * m2 + h * (v / s_v[j] - m / s_0[j] - m2 / s_1[j])) / (1 + h / s_v[j] + h / s_0[j] + h / s_1[j])
        m = (m + dt * m1 + h * (x / s_q[j] - m1 / s_0[j])) / (1 + h / s_q[j] + h / s_0[j])
        u -= dt * k_a[j] * ((x - m) / s_q[j] + (v - m1) / s_v[j])
        u = min(model.effort_limit[j], max(-model.effort_limit[j], u))
        memory[_M, j], memory[_M1, j], memory[_M2, j], memory[_U, j] = m, m1, m2, u
        command[0, j] = u


class ActiveInference(CompiledController):
    """An active inference controller, which needs no model of the arm's dynamics.

    For each joint, the beliefs m, m' and m'' about the tracking error and its derivatives, and the effort u, follow
    the gradient of the free energy of four prediction errors:

        e_q = (x - m) / s_q     e_v = (v - m') / s_v     e_0 = (m' + m) / s_0     e_1 = (m'' + m') / s_1
        dm/dt = m' + k (e_q - e_0)      dm'/dt = m'' + k (e_v - e_0 - e_1)      dm''/dt = -k e_1
        du/dt = -k_a (e_q + e_v)

    Pezzato et al. (2020) regulate to a set point. Here x = q - q_ref and v = dq - dq_ref, so the goal is zero in a
    frame that moves with the reference; for a fixed reference the two laws are the same. The effort u is clamped to
    the effort limits.

    When the sensors are trusted (small s_q and s_v), the law is close to a PID with kd = k_a / k, kp = 2 k_a / s_0 and
    an integral time of 1 s. The default gains come from that equivalence.

    Args:
        model: The model of the arm, which gives only the effort limits and the default gains.
        dt: The control period, in seconds.
        gains: An instance of `ActiveInference.Gains`. By default, the result of `default_gains`.
    """

    law = staticmethod(law)
    """The Numba-compiled function that computes this controller's joint efforts in each control period."""

    class Gains(BaseGains):
        """The gains of the active inference controller. Each is one number for all the joints, or seven, one for each.

        The variances are treated as having no unit, because the control law adds positions to velocities as plain SI
        numbers.
        """

        k_a: PerJoint
        """The rate at which the effort adapts to prediction errors, in N m/(rad s), and N/(m s) for the insertion.

        A prediction error is the measured tracking error minus the controller's estimate of it. Raising `k_a` raises
        the joint's stiffness and damping together.
        """
        k: Annotated[PerJoint, Untuned] = 20.0
        """The rate at which the controller updates its beliefs (its estimates of the tracking error), in 1/s.

        Raising it makes the estimates follow the measurements faster, and lowers the joint's damping, which is k_a / k.
        `psmlab tune` leaves it alone, since scaling it together with every other gain changes nothing.
        """
        s_q: Variance = 0.01
        """The variance of the measured position (no unit). Raising it filters more noise, and adds lag."""
        s_v: Variance = 0.01
        """The variance of the measured velocity (no unit). Raising it filters more noise, and adds lag."""
        s_0: Variance
        """The variance of the controller's expectation that the tracking error decays to zero (no unit).

        That expectation is m' = -m, where m is the estimated tracking error and m' is its estimated rate. It pulls the
        estimates toward zero error. Raising the variance weakens the pull, and so softens the joint.
        """
        s_1: Annotated[Variance, Untuned] = 20.0
        """The variance of the controller's expectation that the tracking error's rate decays to zero (no unit).

        That expectation is m'' = -m', where m' and m'' are the estimated first and second derivatives of the tracking
        error. Raising the variance weakens the expectation's effect on m'.
        """

        def amplified(self, factor: float) -> Self:
            """Return a copy of the gains with which the controller's feedback is `factor` times as strong.

            Args:
                factor: The ratio of the new loop gain to the present one.

            Returns:
                The gains with only `k_a` scaled, since the effort is proportional to it.
            """
            return self.replace(k_a=factor * self.k_a)

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        """Return default gains with which this controller behaves nearly like a PID controller.

        That PID controller has psmlab's default stiffness kp and damping kd, which the function `pd_gains` computes.

        Args:
            model: The model of the arm, by whose inertia the gains are scaled.
            dt: The control period, in seconds.

        Returns:
            The gains, with `k_a` and `s_0` computed and the others at their defaults.
        """
        kp, kd = pd_gains(model, dt)
        k_a = kd * cls.Gains.model_fields["k"].default
        return cls.Gains(k_a=k_a, s_0=2 * k_a / kp)

    def reset(self, state: State, reference: Reference) -> None:
        """Initialise the controller's estimates of the tracking error, and its effort, from the measured state.

        The estimated position and velocity errors start at the measured errors. The effort starts at the measured
        effort, which is what holds the arm at that moment.

        Args:
            state: The measured state at the start.
            reference: The reference at the start.
        """
        self.memory = np.array([state.q - reference.q, state.dq - reference.dq, np.zeros(7), state.effort])
