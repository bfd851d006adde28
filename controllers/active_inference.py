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
"""The type of a variance for each joint, which must be above zero."""
_K_A, _K, _S_Q, _S_V, _S_0, _S_1 = range(6)  # the rows of `gains`
_M, _M1, _M2, _U = range(4)  # the rows of `memory`: the beliefs m, m' and m'', and the effort u


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    """Update the beliefs and the effort in `memory` by one control period, and write the effort to `command`.

    `ActiveInference` gives the equations, and `Law` describes the arguments.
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
    """The compiled active inference law, which `step` calls."""

    class Gains(BaseGains):
        """The gains of the active inference controller, each one number or seven.

        The law adds positions to velocities as plain SI numbers, so the variances are treated as having no unit.
        """

        k_a: PerJoint
        """The learning rate of the effort, in N m/(rad s), and N/(m s) for the insertion.

        Raising it raises the stiffness and the damping together.
        """
        k: Annotated[PerJoint, Untuned] = 20.0
        """The learning rate of the beliefs, in 1/s. Raising it speeds the beliefs up, and lowers the damping k_a / k.

        It is not tuned, since scaling it together with every other gain changes nothing.
        """
        s_q: Variance = 0.01
        """The variance of the measured position (no unit). Raising it filters more noise, and adds lag."""
        s_v: Variance = 0.01
        """The variance of the measured velocity (no unit). Raising it filters more noise, and adds lag."""
        s_0: Variance
        """The variance of the prediction m' = -m, which pulls the beliefs toward the goal (no unit).

        Raising it weakens that pull, and so softens the joint.
        """
        s_1: Annotated[Variance, Untuned] = 20.0
        """The variance of the prediction m'' = -m' (no unit). Raising it weakens that prediction's effect on m'."""

        def amplified(self, factor: float) -> Self:
            """Return a copy of the gains that multiplies the loop gain by a factor.

            Args:
                factor: The ratio of the new loop gain to the present one.

            Returns:
                The gains with only `k_a` scaled, since the effort is proportional to it.
            """
            return self.replace(k_a=factor * self.k_a)

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        """Return gains with which the law is close to a PID that has the stiffness and damping of `pd_gains`.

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
        """Start the beliefs at the measured tracking error, and the effort at the one that holds the arm.

        Args:
            state: The measured state at the start.
            reference: The reference at the start.
        """
        self.memory = np.array([state.q - reference.q, state.dq - reference.dq, np.zeros(7), state.effort])
