"""The momentum observer of De Luca and Mattone (2003): what acts on the arm from outside, from its motors' currents.

With the momentum p = M dq and a bandwidth K, the residual

    r = K (p - int (effort - friction - g + C^T dq + r) dt)

follows the outside effort through a first-order lag, and needs no acceleration. The noise of dq is in it unfiltered, so
a second lag at 4 K follows. The force F at a point is then found from r = J^T F in the first three joints: the wrist's
levers are too short to tell a force from its friction.
"""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError, unknown_name
from ...common.jit import Record, kernel, layout, scratch
from ..arm import Arm, joint_array
from ..dynamics import mass_matrix, rnea
from ..friction import MEMORY_ROWS, N_CONTACTS, add_friction, relaxed_memory
from ..kinematics import tip_jacobian
from ..maths.algebra import add, apply, column, cross, dot, scale, set_row

BANDWIDTH = 20.0
"""rad/s. Raising it quickens the estimate, and passes more of the velocities' noise."""
Point = Literal["tip", "fingertips"]

_OBSERVER = layout(
    bandwidth=(),
    point=3,
    started=int,
    t=(),
    dq=7,
    inertia=(7, 7),
    raw=7,
    residual=7,
    friction=(MEMORY_ROWS, N_CONTACTS),
)
_vector, _matrix, _jacobian = scratch(7), scratch(7, 7), scratch(6, 6)


@kernel
def _observe(model: Record, state: Record, t: Array, q: Array, dq: Array, effort: Array, force: Array) -> None:
    bias, inertia, jacobian = _vector(), _matrix(), _jacobian()
    for k in range(len(t)):
        bias[:] = 0.0
        rnea(model, q[k], dq[k], bias, bias)
        add_friction(model, q[k], dq[k], state.friction, 1.0, bias)
        mass_matrix(model, q[k], inertia)
        dt = t[k] - state.t if state.started else 0.0
        for i in range(7):
            impulse = dt * (bias[i] - effort[k, i])  # the change of p, less dM dq, is M times that of dq
            for j in range(7):
                impulse += (inertia[i, j] + state.inertia[i, j]) / 2 * (dq[k, j] - state.dq[j])
                state.inertia[i, j] = inertia[i, j]
            if dt > 0:
                state.raw[i] += (1 - math.exp(-state.bandwidth * dt)) * (impulse / dt - state.raw[i])
                state.residual[i] += (1 - math.exp(-4 * state.bandwidth * dt)) * (state.raw[i] - state.residual[i])
        for j in range(7):
            state.dq[j] = dq[k, j]
        state.t, state.started = t[k], 1

        turned, _ = tip_jacobian(model, q[k], jacobian)
        lever = apply(turned, (state.point[0], state.point[1], state.point[2]))
        a = add(column(jacobian, 3, 0), cross(column(jacobian, 0, 0), lever))
        b = add(column(jacobian, 3, 1), cross(column(jacobian, 0, 1), lever))
        c, r = column(jacobian, 3, 2), state.residual
        found = add(scale(r[0], cross(b, c)), add(scale(r[1], cross(c, a)), scale(r[2], cross(a, b))))
        volume = dot(a, cross(b, c))  # zero at the RCM
        set_row(force, k, 0, scale(volume / (volume**2 + 1e-16), found))


class MomentumObserver:
    """Estimates the force on the arm `at` its tip or its fingertips: newtons, in base axes. It starts from zero."""

    def __init__(self, arm: Arm, bandwidth: float = BANDWIDTH, at: Point = "tip") -> None:
        if not 0 < bandwidth < math.inf:
            raise InputError(f"The observer's bandwidth must be above zero, in rad/s; got {bandwidth:g}.")
        if at not in ("tip", "fingertips"):
            raise unknown_name("point", at, ("tip", "fingertips"))
        self._model = arm.model
        self._state = Record(_OBSERVER, bandwidth=bandwidth, point=arm.model.fingertips * (at == "fingertips"))

    @property
    def residual(self) -> Array:
        """The outside effort on each of the seven joints, as of the last sample."""
        return np.array(self._state.residual)

    def update(self, t: ArrayLike, q: ArrayLike, dq: ArrayLike, effort: ArrayLike) -> Array:
        """The force after one more measured sample, as in `update(*state)`; or (n, 3) forces, for n more samples."""
        t = finite_array(t, "t")
        q, dq, effort = (joint_array(x, name).reshape(-1, 7) for name, x in (("q", q), ("dq", dq), ("effort", effort)))
        if t.ndim > 1 or not 0 < t.size == len(q) == len(dq) == len(effort):
            raise InputError("t, q, dq and effort must have the same number of samples.")
        if not self._state.started:
            self._state.friction[:] = relaxed_memory(self._model, q[0])
        force = np.empty((t.size, 3))
        _observe(self._model, self._state, t.reshape(-1), q, dq, effort, force)
        return force if t.ndim else force[0]
