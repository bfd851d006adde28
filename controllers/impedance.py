"""Cartesian impedance control (Hogan, 1985): the tip acts as a spring and a damper about its reference."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import field_validator

from ..common.arrays import Array
from ..common.jit import Record, inline, kernel, scratch
from ..common.lanes import takes_lanes, where
from ..common.schema import NonNegative, Triple
from ..models import Arm
from ..models.dynamics import commanded_rnea, mass_matrix
from ..models.friction import MEMORY_ROWS, N_CONTACTS, add_friction
from ..models.geometry import HOME, INSERTION, JAW, ROLL, YAW
from ..models.kinematics import add_wrench, tip_jacobian, tip_pose, turn_between
from ..models.maths.algebra import add, column, dot, row, scale, sub, unit
from .base import CompiledController, Reference, State
from .gains import BaseGains, Unit, Untuned
from .scaling import BANDWIDTH, felt_inertia, gains_behind_amplifiers, pd_gains

RAMP = 0.5
"""Seconds in which the force rises."""
_STIFFNESS, _PIVOT, _TURN_STIFFNESS, _JAW_STIFFNESS, _DAMPING, _WRIST_DAMPING, _FORCE, _DIRECTION, _FRICTION = range(9)
_vector, _matrix, _jacobian = scratch(7), scratch(7, 7), scratch(6, 6)


@inline
def _add_damping(
    model: Record, gains: Array, jacobian: Array, q: Array, dq: Array, dq_ref: Array, effort: Array
) -> None:
    """D = S M S, with S_j^2 = 2 zeta w_j for the frequency w_j at which the springs would swing joint j alone."""
    inertia, root = _matrix(q), _vector(q)
    mass_matrix(model, q, inertia)
    for j in range(7):
        spring = gains[_JAW_STIFFNESS, 0]
        if j != JAW:  # the wrist undoes what the first three do to the orientation
            v = column(jacobian, 3, j)
            spring = gains[_STIFFNESS, 0] * dot(v, v) + gains[_TURN_STIFFNESS, 0] * (j >= ROLL)
            spring += gains[_PIVOT, 0] * (j < INSERTION)
        frequency = math.sqrt(spring / (inertia[j, j] + model.apparent_inertia[j, j]))
        root[j] = math.sqrt(2 * gains[_DAMPING if j < ROLL else _WRIST_DAMPING, 0] * frequency)
    for i in range(7):
        for j in range(7):
            effort[i] += root[i] * (inertia[i, j] + model.apparent_inertia[i, j]) * root[j] * (dq_ref[j] - dq[j])


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    effort, jacobian = command[0], _jacobian(q)
    commanded_rnea(model, q, dq_ref, ddq_ref, effort)
    add_friction(model, q_ref, dq_ref, memory, gains[_FRICTION, 0], effort)

    (turned, tip), (goal_turned, goal) = tip_jacobian(model, q, jacobian), tip_pose(model, q_ref)
    axis, angle = turn_between(turned, goal_turned)
    pull = scale(gains[_STIFFNESS, 0], sub(goal, tip))
    if gains[_FORCE, 0] != 0:
        direction = unit(row(gains, _DIRECTION, 0), axis)
        risen = memory[MEMORY_ROWS, 0] = min(1.0, memory[MEMORY_ROWS, 0] + dt / RAMP)
        share = where(gains[_FORCE, 0] != 0, risen, 0.0)
        pull = add(pull, scale(share * (gains[_FORCE, 0] - dot(pull, direction)), direction))
    add_wrench(jacobian, scale(gains[_TURN_STIFFNESS, 0] * angle, axis), pull, effort)
    for j in range(INSERTION):
        effort[j] += gains[_PIVOT, 0] * (q_ref[j] - q[j])
    effort[JAW] += gains[_JAW_STIFFNESS, 0] * (q_ref[JAW] - q[JAW])
    _add_damping(model, gains, jacobian, q, dq, dq_ref, effort)


class Impedance(CompiledController):
    """effort = RNEA(q, dq_ref, ddq_ref) + friction(reference) + J^T K e + D (dq_ref - dq), for the tip's error e.

    A steady force F moves the tip by F / stiffness. The arm keeps its own inertia, as changing that
    would take a force sensor. At the tip it is many times larger across the shaft than along it, so D follows the mass
    matrix, and gives every joint the same damping ratio in any pose.
    """

    law = staticmethod(law)

    class Gains(BaseGains):
        stiffness: Annotated[NonNegative, Unit("N/m")]
        """N/m. Raising it shrinks the error that a wrong model causes, and presses harder on what is in the way."""
        pivot_stiffness: Annotated[NonNegative, Unit("N m/rad")] = 0.0
        """N m/rad about the RCM, on top. The arm is heavy across the shaft, and so bears a far stiffer spring there."""
        turn_stiffness: Annotated[NonNegative, Unit("N m/rad")]
        """N m/rad, of the tip's orientation."""
        jaw_stiffness: Annotated[NonNegative, Unit("N m/rad")]
        """N m/rad."""
        damping_ratio: NonNegative = 0.9
        """Of the first three joints. Raising it passes more velocity noise to the motors."""
        wrist_damping_ratio: NonNegative = 0.9
        force: Annotated[NonNegative, Untuned, Unit("N")] = 0.0
        """N. Above zero, the tip presses this hard along `direction`, in place of following its path that way."""
        direction: Triple = (0.0, 0.0, -1.0)
        """In base axes."""
        friction: Annotated[NonNegative, Untuned] = 1.0
        """The share of the model's friction, springs and offsets to compensate."""

        @field_validator("direction")
        @classmethod
        def _not_zero(cls, direction: tuple[float, ...]) -> tuple[float, ...]:
            if math.hypot(*direction) < 1e-9:
                raise ValueError("a direction cannot be zero")
            return direction

        def amplified(self, factor: float) -> Self:
            """The damping already grows with the root of the stiffness."""
            powers = {name: 0.5 if name.endswith("ratio") else 1.0 for name in self.tunable()}
            return self.with_numbers({name: factor ** powers[name] * gain for name, gain in self.tunable().items()})

        def in_free_space(self) -> Self:
            return self.replace(force=0.0)

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        """Each spring is as stiff as the lightest joint that it moves can bear."""
        inertia, ideal = felt_inertia(model, HOME), model.parameters.amplifiers.ideal
        spring = inertia * ((BANDWIDTH * min(1.0, 0.002 / dt)) ** 2 if ideal else 0.7 * gains_behind_amplifiers(dt).kp)
        gains = {"stiffness": spring[INSERTION], "turn_stiffness": spring[ROLL:JAW].min(), "jaw_stiffness": spring[JAW]}
        return cls.Gains(**{name: float(f"{value:.2g}") for name, value in gains.items()})

    @classmethod
    def tuning_start(cls, model: Arm, dt: float) -> BaseGains:
        """Near the RCM, a spring that the insertion bears is too soft for yaw and pitch to hold a wrong weight."""
        pivot = 0.8 * pd_gains(model, dt)[0][YAW]
        return cls.default_gains(model, dt).replace(pivot_stiffness=pivot, damping_ratio=0.75)

    def reset(self, state: State, reference: Reference) -> None:
        self.memory = np.vstack([self.friction_memory(state), np.zeros(N_CONTACTS)])
