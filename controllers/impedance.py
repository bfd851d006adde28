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
from ..models.friction import MEMORY_ROWS, compensate_friction
from ..models.geometry import INSERTION, YAW
from ..models.kinematics import add_wrench, axis_angle_between, jacobian_scratch, tip_jacobian, tip_pose
from ..models.maths.algebra import add, column, dot, row, scale, sub, unit
from ..models.mechanisms.compiled import spare_joint, tip_joints
from .base import CompiledController, Reference, State
from .gains import BaseGains, Unit, Untuned
from .scaling import BANDWIDTH, effective_inertia, pd_gains, unit_gains_for_amplifiers

FORCE_RAMP_TIME = 0.5
"""The time over which the commanded contact force rises from zero to its full value, in seconds."""
# The rows of `gains`, in the order of the fields of `Impedance.Gains`.
_STIFFNESS, _PIVOT, _TURN_STIFFNESS, _JAW_STIFFNESS, _DAMPING, _WRIST_DAMPING, _FORCE, _DIRECTION, _FRICTION = range(9)
_WRIST = 3
"""The index of the wrist's first joint. The joints before it carry the wrist."""
_vector = scratch(7)
_matrix = scratch(7, 7)


@inline
def _add_damping(
    model: Record, gains: Array, jacobian: Array, q: Array, dq: Array, dq_ref: Array, effort: Array
) -> None:
    """Add the damping efforts D (dq_ref - dq) to `effort`.

    D = S M S, where M is the mass matrix with the amplifiers' apparent inertia. S is diagonal with S_j^2 = 2 zeta w_j,
    for the damping ratio zeta and the natural frequency w_j at which the springs would swing joint j alone.
    """
    inertia, scaling = _matrix(q), _vector(q)
    mass_matrix(model, q, inertia)
    for j in range(7):
        joint_stiffness = gains[_JAW_STIFFNESS, 0] * (j == spare_joint(model))
        if j < tip_joints(model):
            # The rotational spring counts only for the wrist, which undoes the other joints' rotation.
            tip_motion = column(jacobian, 3, j)
            turning = gains[_TURN_STIFFNESS, 0] * (j >= _WRIST)
            joint_stiffness += gains[_STIFFNESS, 0] * dot(tip_motion, tip_motion) + turning
            joint_stiffness += gains[_PIVOT, 0] * (j < INSERTION)
        frequency = math.sqrt(joint_stiffness / (inertia[j, j] + model.apparent_inertia[j, j]))
        scaling[j] = math.sqrt(2 * gains[_DAMPING if j < _WRIST else _WRIST_DAMPING, 0] * frequency)
    for i in range(7):
        for j in range(7):
            effort[i] += scaling[i] * (inertia[i, j] + model.apparent_inertia[i, j]) * scaling[j] * (dq_ref[j] - dq[j])


@takes_lanes
@kernel
def law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    """Compute the impedance controller's joint efforts for one control period, and write them to `command[0]`.

    This also updates the controller's state in `memory`: the friction model's state, and the progress of the gradual
    rise of the commanded contact force. The class `Impedance` gives the equation, and the type alias `Law` describes
    the arguments.
    """
    effort, jacobian = command[0], jacobian_scratch(model, q)
    commanded_rnea(model, q, dq_ref, ddq_ref, effort)
    compensate_friction(model, q, q_ref, dq_ref, memory, gains[_FRICTION, 0], effort)

    (rotation, tip), (goal_rotation, goal) = tip_jacobian(model, q, jacobian), tip_pose(model, q_ref)
    axis, angle = axis_angle_between(rotation, goal_rotation)
    force = scale(gains[_STIFFNESS, 0], sub(goal, tip))
    if gains[_FORCE, 0] != 0:
        direction = unit(row(gains, _DIRECTION, 0), axis)
        ramp = memory[MEMORY_ROWS, 0] = min(1.0, memory[MEMORY_ROWS, 0] + dt / FORCE_RAMP_TIME)
        share = where(gains[_FORCE, 0] != 0, ramp, 0.0)
        force = add(force, scale(share * (gains[_FORCE, 0] - dot(force, direction)), direction))
    add_wrench(jacobian, scale(gains[_TURN_STIFFNESS, 0] * angle, axis), force, effort)
    for j in range(INSERTION):
        effort[j] += gains[_PIVOT, 0] * (q_ref[j] - q[j])
    spare = spare_joint(model)
    effort[spare] += gains[_JAW_STIFFNESS, 0] * (q_ref[spare] - q[spare])
    _add_damping(model, gains, jacobian, q, dq, dq_ref, effort)


def _lightest_tip_mass(arm: Arm) -> float:
    """Return the mass that is felt at the tip in the home pose, in the direction in which it is least, in kg."""
    home = arm.mechanism.home
    jacobian = arm.jacobian(home, "geometric")[3:]
    mobility = jacobian @ np.linalg.solve(arm.mass_matrix(home) + arm.apparent_inertia, jacobian.T)
    return float(1 / np.linalg.eigvalsh(mobility).max())


class Impedance(CompiledController):
    """A Cartesian impedance controller, which makes the tip act as a spring and a damper about its reference pose.

        effort = RNEA(q, dq_ref, ddq_ref) + friction(reference) + J^T K e + D (dq_ref - dq)

    Here e is the tip's pose error, J the Jacobian, K the Cartesian stiffness, and D the joint damping. A steady force F
    deflects the tip by F / `stiffness`.

    The controller does not change the inertia that is felt at the tip, since that would need a force sensor. The tip's
    inertia is many times larger across the tool's shaft than along it. So D is computed from the mass matrix, in such a
    way that every joint has the same damping ratio in any pose.

    Args:
        model: The model of the arm, which gives the kinematics, the inverse dynamics and the friction.
        dt: The control period, in seconds.
        gains: An instance of `Impedance.Gains`. By default, the result of `default_gains`.
    """

    law = staticmethod(law)
    """The Numba-compiled function that computes the impedance controller's joint efforts in each control period."""

    class Gains(BaseGains):
        """The gains of the impedance controller."""

        stiffness: Annotated[NonNegative, Unit("N/m")]
        """The translational stiffness of the tip, in N/m.

        Raising it shrinks the tracking error that a wrong model causes, and presses harder on any obstacle.
        """
        pivot_stiffness: Annotated[NonNegative, Unit("N m/rad")] = 0.0
        """An additional stiffness of yaw and pitch about the remote centre of motion (RCM), in N m/rad.

        Raising it stiffens the tip across the shaft only. The arm's inertia is large in those directions, so it
        tolerates a far stiffer spring there than along the shaft. On an MTM it acts on the first two joints too.
        """
        turn_stiffness: Annotated[NonNegative, Unit("N m/rad")]
        """The rotational stiffness of the tip, in N m/rad. Raising it shrinks the orientation error."""
        jaw_stiffness: Annotated[NonNegative, Unit("N m/rad")]
        """The stiffness of the jaw, in N m/rad. Raising it shrinks the jaw's error, and grips harder.

        On an MTM it is the stiffness of the platform, which like a jaw is the joint that the tip's pose leaves free.
        """
        damping_ratio: NonNegative = 0.9
        """The damping ratio of the first three joints, where 1 is critical damping.

        Raising it reduces the overshoot, and passes more velocity noise to the motors.
        """
        wrist_damping_ratio: NonNegative = 0.9
        """The damping ratio of the wrist's joints and the jaw, where 1 is critical damping.

        Raising it reduces the overshoot, and passes more velocity noise to the motors.
        """
        force: Annotated[NonNegative, Untuned, Unit("N")] = 0.0
        """The contact force with which the tip presses on a surface, in N. Raising it presses harder.

        The gain `direction` says which way the tip presses. If the force is above zero, the tip follows its path only
        at right angles to that direction.
        """
        direction: Triple = (0.0, 0.0, -1.0)
        """The direction (x, y, z) in which the tip presses with `force`, in the base frame. Its length is ignored."""
        friction: Annotated[NonNegative, Untuned] = 1.0
        """The fraction of the modelled friction that the controller compensates.

        The same fraction applies to the model's joint springs and constant effort offsets. 0 is no compensation, 1 is
        full compensation, and more than 1 overcompensates.
        """

        @field_validator("direction")
        @classmethod
        def _not_zero(cls, direction: tuple[float, ...]) -> tuple[float, ...]:
            if math.hypot(*direction) < 1e-9:
                raise ValueError(
                    "a direction cannot be zero; give the vector along which the tip should press, such as [0, 0, -1]"
                )
            return direction

        def amplified(self, factor: float) -> Self:
            """Return a copy of the gains with which the controller's feedback is `factor` times as strong.

            Args:
                factor: The ratio of the new loop gain to the present one.

            Returns:
                The gains with each stiffness times `factor`, and each damping ratio times its square root, since the
                    damping already grows with the square root of the stiffness.
            """
            powers = {name: 0.5 if name.endswith("ratio") else 1.0 for name in self.tunable()}
            return self.with_numbers({name: factor ** powers[name] * gain for name, gain in self.tunable().items()})

        def in_free_space(self) -> Self:
            """Return a copy of the gains in which the commanded contact force, `force`, is zero.

            Stability margins are measured with these gains, because the tool then has no surface to press on.
            """
            return self.replace(force=0.0)

    @classmethod
    def default_gains(cls, model: Arm, dt: float) -> BaseGains:
        """Return the default impedance gains, with each stiffness scaled to the inertia of the joints that it acts on.

        A light joint tolerates less stiffness, so the lightest joint sets each value. The insertion joint sets
        `stiffness`, the lightest of the three wrist joints sets `turn_stiffness`, and the jaw sets `jaw_stiffness`. On
        an MTM, `stiffness` is set by the mass of the tip in the direction in which it is lightest.

        Args:
            model: The model of the arm, by whose inertia the stiffnesses are scaled.
            dt: The control period, in seconds.

        Returns:
            The default gains, with the stiffnesses rounded to two significant digits.
        """
        mechanism = model.mechanism
        inertia = effective_inertia(model, mechanism.home)
        tip_mass = inertia[INSERTION] if mechanism.takes_instrument else _lightest_tip_mass(model)
        ideal = model.parameters.amplifiers.ideal
        unit_kp = (
            (BANDWIDTH * min(1.0, 0.002 / dt)) ** 2 if ideal else 0.7 * unit_gains_for_amplifiers(dt, mechanism).kp
        )
        spring = inertia * unit_kp
        gains = {
            "stiffness": tip_mass * unit_kp[0],
            "turn_stiffness": spring[_WRIST : mechanism.tip_joints].min(),
            "jaw_stiffness": spring[mechanism.spare_joint],
        }
        return cls.Gains(**{name: float(f"{value:.2g}") for name, value in gains.items()})

    @classmethod
    def tuning_start(cls, model: Arm, dt: float) -> BaseGains:
        """Return the gains from which `psmlab tune` starts: the default gains, with a nonzero `pivot_stiffness`.

        `pivot_stiffness` is an extra spring on yaw and pitch, about the remote centre of motion (RCM). It is needed
        because the tip's Cartesian spring can be only as stiff as the insertion joint tolerates. With the tip near the
        RCM, that spring has too little leverage on yaw and pitch to hold the arm against an error in the model's
        gravity.

        Args:
            model: The model of the arm, by whose inertia the stiffnesses are scaled.
            dt: The control period, in seconds.

        Returns:
            The gains from which the search starts, with a PSM's `pivot_stiffness` above zero, and a `damping_ratio` of
                0.75.
        """
        pivot = 0.8 * pd_gains(model, dt)[0][YAW] if model.mechanism.takes_instrument else 0.0
        return cls.default_gains(model, dt).replace(pivot_stiffness=pivot, damping_ratio=0.75)

    def reset(self, state: State, reference: Reference) -> None:
        """Prepare for a run: initialise the friction model's state, and let the commanded contact force rise from zero.

        Args:
            state: The measured state at the start.
            reference: The reference at the start, which is not used.
        """
        self.memory = np.vstack([self.friction_memory(state), np.zeros(len(self.model.mechanism.contact_names))])
