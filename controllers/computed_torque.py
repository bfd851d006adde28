"""Computed torque: feedback linearisation by RNEA."""

from typing import Annotated

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, kernel
from ..common.lanes import takes_lanes, where
from ..common.schema import NonNegative
from ..models import Arm
from ..models.dynamics import commanded_rnea
from ..models.friction import MEMORY_ROWS, N_CONTACTS, add_friction, relaxed_memory
from .base import CompiledController, Reference, State
from .gains import BaseGains, PerJoint, Unit, Untuned
from .scaling import BANDWIDTH, gains_behind_amplifiers

_KP, _KD, _KI, _FRICTION = range(4)


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    kp, kd, ki, friction = gains[_KP], gains[_KD], gains[_KI], gains[_FRICTION, 0]
    integral, effort = memory[MEMORY_ROWS], command[0]
    for j in range(7):
        effort[j] = ddq_ref[j] + kd[j] * (dq_ref[j] - dq[j]) + kp[j] * (q_ref[j] - q[j]) + integral[j]
    commanded_rnea(model, q, dq, effort, effort)
    add_friction(model, q_ref, dq_ref, memory, friction, effort)
    for j in range(7):
        error = q_ref[j] - q[j]
        free = (abs(effort[j]) < model.effort_limit[j]) | (effort[j] * error < 0)
        integral[j] += where(free, ki[j] * error * dt, 0.0)


class ComputedTorque(CompiledController):
    """effort = RNEA(q, dq, ddq_ref + kd de + kp e + ki int e) + friction(reference), with e = q_ref - q.

    With a perfect model each joint's error obeys e'' + kd e' + kp e + ki int e = 0, whatever the arm, but for the
    amplifiers' lag. The inertia includes what their back-EMF seems to add. Friction is predicted along the reference,
    not the measurement, so that compensating it cannot feed an oscillation.
    """

    law = staticmethod(law)

    class Gains(BaseGains):
        kp: Annotated[PerJoint, Unit("1/s^2")] = BANDWIDTH**2
        """1/s^2. Raising it shrinks the error that a wrong model causes, and the delay that the loop can bear."""
        kd: Annotated[PerJoint, Unit("1/s")] = 2 * BANDWIDTH
        """1/s. 2 sqrt(kp) damps critically. Raising it passes more velocity noise to the motors."""
        ki: Annotated[PerJoint, Unit("1/s^3")] = 0.0
        """1/s^3. Removes slow errors, and is unstable from kp kd on. It pauses while a joint saturates."""
        friction: Annotated[NonNegative, Untuned] = 1.0
        """The share of the model's friction, springs and offsets to compensate."""

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        """Those of `Gains` are for ideal drives."""
        if model.parameters.amplifiers.ideal:
            return cls.Gains()
        usual = ComputedTorque.Gains.model_fields  # a subclass's own defaults stay
        gains = gains_behind_amplifiers(dt)._asdict()
        return cls.Gains(
            **{k: v for k, v in gains.items() if np.all(cls.Gains.model_fields[k].default == usual[k].default)}
        )

    @classmethod
    def tuning_start(cls, model: Arm, dt: float) -> BaseGains:
        gains = cls.default_gains(model, dt)
        return gains.replace(ki=BANDWIDTH**3 / 5) if model.parameters.amplifiers.ideal else gains

    def reset(self, state: State, reference: Reference) -> None:
        """Gains that are safe behind real amplifiers are slow to find a load, so there the integral starts with it."""
        model, integral = self.model, np.zeros(N_CONTACTS)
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
