"""The rigid-body dynamics of an arm with no friction, linearized about a position of rest.

For small motions this takes a tenth of the arithmetic of the full dynamics.
"""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, kernel, scratch
from ...models import Arm
from .engine import Engine
from .motors import FLEXIBLE_JOINTS

LINEARIZED_FIELDS: dict[str, Any] = {
    "frozen": int,  # whether the linearized dynamics are in use
    "frozen_at": 7,  # the joint positions about which they are linearized
    "holding": 7,  # the effort that holds the arm still there
    "stiffness": (7, 7),  # the derivative of that effort by the joint positions
    "mobility": (7, 7),  # the inverse of the mass matrix there
}
"""The fields that hold the arm's linearized dynamics in the record of a simulated arm's drives.

Each entry maps a field's name to its shape, or to `int`.
"""
_DIFFERENCE_STEP = 1e-5
"""The step in joint position for differentiating the effort that holds the arm still, in rad (m for the insertion).

The central differences give the stiffness matrix of the linearized dynamics.
"""
_vector = scratch(7)


def linearize_at_rest(arm: Arm, q: Array) -> tuple[Array, Array, Array]:
    """Linearize the arm's dynamics about rest at the joint positions `q`.

    Returns:
        The (7,) effort that holds the arm there, the (7, 7) stiffness that gravity and the cables' springs give, and
            the (7, 7) inverse of the mass matrix.
    """
    samples = q + _DIFFERENCE_STEP * np.vstack([np.eye(7), -np.eye(7), np.zeros(7)])
    efforts = arm.gravity(samples) + arm.friction_along(samples, np.zeros(7))
    stiffness = (efforts[:7] - efforts[7:14]).T / (2 * _DIFFERENCE_STEP)
    return efforts[-1], stiffness, np.asarray(np.linalg.inv(arm.mass_matrix(q)), float)


@kernel
def integrate_linearized(drives: Record, effort: Array, q: Array, dq: Array) -> None:
    """Advance `q` and `dq` in place by one physics step of the linearized dynamics that `drives` holds."""
    unbalanced = _vector(q)
    for i in range(7):
        unbalanced[i] = effort[i] - drives.holding[i]
        for j in range(7):
            unbalanced[i] -= drives.stiffness[i, j] * (q[j] - drives.frozen_at[j])
    for i in range(7):
        for j in range(7):
            dq[i] += drives.step * drives.mobility[i, j] * unbalanced[j]
        q[i] += drives.step * dq[i]


class LinearizedEngine(Engine):
    """A physics engine that simulates small motions of a resting arm with linearized dynamics.

    It replaces `bodies`, the `fast` engine that has simulated the arm so far, and shares that engine's `q` and `dq`
    arrays. It stores the linearized dynamics in the record `drives`.

    If the arm's structure is flexible, each vibration mode starts at its static deflection. That deflection is
    subtracted from the links' positions `q`, so that each motor starts at the position that its link had before.
    """

    def __init__(self, bodies: Engine, drives: Record) -> None:
        super().__init__(bodies.arm, bodies.dt, bodies.q, bodies.dq)
        self._drives = drives
        fields = drives.array
        fields["holding"], fields["stiffness"], fields["mobility"] = linearize_at_rest(self.arm, self.q)
        if drives.flexible:
            drives.flex[:FLEXIBLE_JOINTS] = drives.mode_gain * drives.holding[:FLEXIBLE_JOINTS] / drives.mode_stiffness
        self.q -= drives.flex
        fields["frozen"] = True
        fields["frozen_at"] = self.q

    def step(self, effort: Array) -> None:
        """Advance `q` and `dq` by one physics step of the linearized dynamics, under the joint efforts `effort`."""
        integrate_linearized(self._drives, effort, self.q, self.dq)
