"""The bodies of an arm with no friction, linear about rest. Small motions then take a tenth of the arithmetic."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, kernel, scratch
from ...models import Arm
from ...models.geometry import ROLL
from .engine import Engine

FROZEN_FIELDS: dict[str, Any] = {"frozen": int, "frozen_at": 7, "holding": 7, "stiffness": (7, 7), "mobility": (7, 7)}
_NUDGE = 1e-5
_vector = scratch(7)


def at_rest(arm: Arm, q: Array) -> tuple[Array, Array, Array]:
    """The effort that holds it at q, the stiffness of gravity and of the cables' springs there, and M^-1."""
    poses = q + _NUDGE * np.vstack([np.eye(7), -np.eye(7), np.zeros(7)])
    efforts = arm.gravity(poses) + arm.friction_along(poses, np.zeros(7))
    stiffness = (efforts[:7] - efforts[7:14]).T / (2 * _NUDGE)
    return efforts[-1], stiffness, np.asarray(np.linalg.inv(arm.mass_matrix(q)), float)


@kernel
def integrate_frozen(drives: Record, effort: Array, q: Array, dq: Array) -> None:
    rest = _vector(q)
    for i in range(7):
        rest[i] = effort[i] - drives.holding[i]
        for j in range(7):
            rest[i] -= drives.stiffness[i, j] * (q[j] - drives.frozen_at[j])
    for i in range(7):
        for j in range(7):
            dq[i] += drives.step * drives.mobility[i, j] * rest[j]
        q[i] += drives.step * dq[i]


class FrozenBodies(Engine):
    """They take over from the fast backend's, at rest. Any flexible mode is bent, with its motor where they were."""

    def __init__(self, bodies: Engine, drives: Record) -> None:
        super().__init__(bodies.arm, bodies.dt, bodies.q, bodies.dq)
        self._drives, fields = drives, drives.array
        fields["holding"], fields["stiffness"], fields["mobility"] = at_rest(self.arm, self.q)
        if drives.flexible:
            drives.flex[:ROLL] = drives.mode_gain * drives.holding[:ROLL] / drives.mode_stiffness
        self.q -= drives.flex
        fields["frozen"], fields["frozen_at"] = True, self.q

    def step(self, effort: Array) -> None:
        integrate_frozen(self._drives, effort, self.q, self.dq)
