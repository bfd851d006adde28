"""The dynamics as a linear function of the arm's inertial parameters theta, for adaptive control.

The regressor Y has the form of Slotine and Li (1987):

    Y(q, dq, dq_r, ddq_r) theta = M(q) ddq_r + C(q, dq) dq_r + g(q).

C is in the Christoffel form, so C(q, dq) dq_r = c(dq / 2 + dq_r / 2) - c(dq / 2 - dq_r / 2), with c(v) = C(q, v) v.
"""

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, scratch
from ..dynamics import (
    ACCELERATION,
    ANGULAR_ACCELERATION,
    ANGULAR_VELOCITY,
    link_motions,
    link_table,
    needed_wrench,
    project_on_joint,
    wrench_to_parent,
)
from ..mechanisms import PSM, Mechanism
from ..mechanisms.compiled import drivers, parents
from ..mechanisms.description import Vector
from .algebra import add, row, sub
from .inertial import PARAMETER_NAMES as _LINK_PARAMETER_NAMES


def parameter_names(mechanism: Mechanism) -> tuple[str, ...]:
    """Return the names of a mechanism's inertial parameters, in the order of the columns of the dynamics regressor.

    Each link has ten parameters. The inertias of the seven motors come last.
    """
    return (
        *(f"{link}.{name}" for link in mechanism.link_names for name in _LINK_PARAMETER_NAMES),
        *(f"{name}.motor_inertia" for name in mechanism.actuator_names),
    )


PARAMETER_NAMES = parameter_names(PSM)
"""The names of a PSM's 147 inertial parameters."""
_UNIT_BODIES = np.eye(10)
"""A 10x10 identity matrix, whose row k is the ten inertial parameters of a body that has only parameter k, at 1.

The force and moment that such a body needs give the column for that parameter in the dynamics regressor.
"""
_vector = scratch(7)


@inline
def _unit_wrench(links: Array, i: int, k: int) -> tuple[Vector, Vector]:
    """Return the force and moment that link `i` needs for its motion, per unit of its inertial parameter number `k`.

    `links` is the table of the links' velocities and accelerations. The link's nine other inertial parameters are taken
    as zero.
    """
    return needed_wrench(
        _UNIT_BODIES,
        k,
        row(links, i, ANGULAR_VELOCITY),
        row(links, i, ANGULAR_ACCELERATION),
        row(links, i, ACCELERATION),
    )


@kernel
def regressors(model: Record, q: Array, dq: Array, dq_r: Array, ddq_r: Array, y: Array) -> None:
    """Write into `y` the regressor Y of Slotine and Li for each of n states, so that the joint efforts are Y @ theta.

    Theta is the vector of the arm's p inertial parameters. `y` is (n, 7, p), and must start as zeros. `q` and `dq` are
    the (n, 7) joint positions and velocities. `dq_r` and `ddq_r` are the reference velocities and accelerations.
    """
    plus, minus, still = link_table(model, q), link_table(model, q), link_table(model, q)
    half_sum, half_difference, rest = _vector(), _vector(), _vector()
    for n in range(len(q)):
        for j in range(7):
            half_sum[j], half_difference[j], rest[j] = (dq[n, j] + dq_r[n, j]) / 2, (dq[n, j] - dq_r[n, j]) / 2, 0.0
        link_motions(model, q[n], half_sum, ddq_r[n], plus)
        link_motions(model, q[n], half_difference, rest, minus)
        link_motions(model, q[n], rest, rest, still)  # gravity alone, since it cancels in plus - minus
        for i in range(len(plus)):
            for k in range(10):
                a, b, c = _unit_wrench(plus, i, k), _unit_wrench(minus, i, k), _unit_wrench(still, i, k)
                force, moment, link = add(sub(a[0], b[0]), c[0]), add(sub(a[1], b[1]), c[1]), i
                while link >= 0:
                    y[n, drivers(model)[link], 10 * i + k] += project_on_joint(link, force, moment, model)
                    force, moment = wrench_to_parent(link, plus, force, moment, model)
                    link = parents(model)[link]
        for motor in range(7):
            acceleration = 0.0
            for j in range(7):
                acceleration += model.to_actuators[motor, j] * ddq_r[n, j]
            for j in range(7):
                y[n, j, 10 * len(plus) + motor] = model.to_actuators[motor, j] * acceleration
