"""The momentum observer of De Luca and Mattone (2003), which estimates external forces from the motors' currents.

With the momentum p = M dq and a bandwidth K, the residual

    r = K (p - int (effort - friction - g + C^T dq + r) dt)

follows the external effort through a first-order lag, and needs no acceleration. The noise of dq enters it unfiltered,
so a second lag with bandwidth 4 K follows. The force F at a point is then found from r = J^T F in the first three
joints alone, because the wrist's levers are too short to tell a force from the wrist's friction.
"""

import math
from functools import cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array, finite_array
from ...common.errors import InputError, unknown_name
from ...common.jit import Record, inline, kernel, layout, scratch
from ..arm import Arm, joint_array
from ..dynamics import mass_matrix, rnea
from ..friction import MEMORY_ROWS, add_friction, relaxed_memory
from ..kinematics import jacobian_scratch, tip_jacobian
from ..maths.algebra import add, apply, column, cross, dot, scale, set_row
from ..mechanisms.description import Vector

BANDWIDTH = 20.0
"""The default bandwidth of the momentum observer, which estimates the external force on the tool, in rad/s.

Raising it makes the estimate quicker, and passes more of the noise in the measured velocities.
"""
Point = Literal["tip", "fingertips"]
"""The point on the tool at which an estimated external force is taken to act: "tip" or "fingertips".

"tip" is the origin of the tip frame. "fingertips" is the end of the closed fingers.
"""
_vector, _matrix = scratch(7), scratch(7, 7)


@cache
def _observer_layout(contacts: int) -> np.dtype[np.void]:
    """Return the layout of the observer's settings and state, for an arm with so many friction contacts."""
    return layout(
        bandwidth=(),  # K, in rad/s
        point=3,  # where the force acts, in the tip's frame, in m
        started=int,  # 1 after the first sample
        t=(),  # the time of the last sample, in s
        dq=7,  # the joint velocities at the last sample
        inertia=(7, 7),  # the mass matrix at the last sample
        raw=7,  # the residual after the first lag
        residual=7,  # the residual after both lags
        friction=(MEMORY_ROWS, contacts),  # the friction's memory
    )


def observer_state(arm: Arm, bandwidth: float, at: Point, q: Array) -> Record:
    """Return the state of a new observer, for `observe`. `MomentumObserver` describes `bandwidth` and `at`.

    `q` has the joint positions of the first sample.
    """
    point = arm.model.fingertips if at == "fingertips" else np.zeros(3)
    fields = _observer_layout(len(arm.mechanism.contact_names))
    return Record(fields, bandwidth=bandwidth, point=point, friction=relaxed_memory(arm.model, q))


@inline
def observe(model: Record, state: Record, t: float, q: Array, dq: Array, effort: Array) -> Vector:
    """Advance the observer's `state` by the sample at the time `t`, and return the external force on the tip.

    The momentum observer estimates that force from the measured joint motion and efforts. It is in N, in base axes.
    """
    bias, inertia, jacobian = _vector(), _matrix(), jacobian_scratch(model, q)
    bias[:] = 0.0
    rnea(model, q, dq, bias, bias)
    add_friction(model, q, dq, state.friction, 1.0, bias)
    mass_matrix(model, q, inertia)
    dt = t - state.t if state.started else 0.0
    for i in range(7):
        impulse = dt * (bias[i] - effort[i])  # the change of p, minus dM dq, is M times the change of dq
        for j in range(7):
            impulse += (inertia[i, j] + state.inertia[i, j]) / 2 * (dq[j] - state.dq[j])
            state.inertia[i, j] = inertia[i, j]
        if dt > 0:
            state.raw[i] += (1 - math.exp(-state.bandwidth * dt)) * (impulse / dt - state.raw[i])
            state.residual[i] += (1 - math.exp(-4 * state.bandwidth * dt)) * (state.raw[i] - state.residual[i])
    for j in range(7):
        state.dq[j] = dq[j]
    state.t, state.started = t, 1

    rotation, _ = tip_jacobian(model, q, jacobian)
    lever = apply(rotation, (state.point[0], state.point[1], state.point[2]))
    a = add(column(jacobian, 3, 0), cross(column(jacobian, 0, 0), lever))
    b = add(column(jacobian, 3, 1), cross(column(jacobian, 0, 1), lever))
    c, r = add(column(jacobian, 3, 2), cross(column(jacobian, 0, 2), lever)), state.residual
    numerator = add(scale(r[0], cross(b, c)), add(scale(r[1], cross(c, a)), scale(r[2], cross(a, b))))
    determinant = dot(a, cross(b, c))  # Cramer's rule; the determinant is zero at the RCM
    return scale(determinant / (determinant**2 + 1e-16), numerator)


@kernel
def _observe(model: Record, state: Record, t: Array, q: Array, dq: Array, effort: Array, force: Array) -> None:
    """Advance the observer's `state` through n samples, and write each force estimate into the (n, 3) `force`."""
    for k in range(len(t)):
        set_row(force, k, 0, observe(model, state, t[k], q[k], dq[k], effort[k]))


class MomentumObserver:
    """An estimator of the external force on the tool, from the measured joint motion and efforts.

    It is the momentum observer of De Luca and Mattone (2003). The estimate starts from zero.

    Args:
        arm: The model of the arm. Errors in its masses or friction show up in the estimate as force.
        bandwidth: The observer's bandwidth, in rad/s. Raising it makes the estimate quicker, and passes more of the
            noise in the velocities.
        at: The point at which the force is taken to act: "tip" or "fingertips".

    Raises:
        InputError: If `bandwidth` is not a finite number above zero, or `at` is unknown.
    """

    def __init__(self, arm: Arm, bandwidth: float = BANDWIDTH, at: Point = "tip") -> None:
        if not 0 < bandwidth < math.inf:
            raise InputError(
                f"The observer's bandwidth must be above zero, in rad/s; got {bandwidth:g}. "
                "The bandwidth sets how quickly the estimate of the external force responds. The default is 20 rad/s."
            )
        if at not in ("tip", "fingertips"):
            raise unknown_name("point", at, ("tip", "fingertips"))
        self._model = arm.model
        self._state = observer_state(arm, bandwidth, at, np.zeros(7))

    @property
    def residual(self) -> Array:
        """The (7,) estimated external effort on each joint at the last sample, in N m (N for the insertion)."""
        return np.array(self._state.residual)

    def update(self, t: ArrayLike, q: ArrayLike, dq: ArrayLike, effort: ArrayLike) -> Array:
        """Advance the observer by one or more measured samples, and return the estimated force.

        In a controller, call `update(*state)` in each control step, where `state` is the arm's measured (t, q, dq,
        effort).

        Args:
            t: The time of one sample, or the (n,) increasing times of several, in s.
            q: The measured joint positions, (7,) or (n, 7), in rad (m for the insertion).
            dq: The measured joint velocities, in rad/s (m/s for the insertion).
            effort: The measured joint efforts, in N m (N for the insertion).

        Returns:
            The force that the surroundings exert on the tool, in N and in base axes. Its shape is (3,) if `t` is a
                number, and otherwise (n, 3).

        Raises:
            InputError: If the arguments differ in their number of samples, have the wrong shape, or are not finite.
        """
        t = finite_array(t, "t")
        q, dq, effort = (joint_array(x, name).reshape(-1, 7) for name, x in (("q", q), ("dq", dq), ("effort", effort)))
        if t.ndim > 1 or not 0 < t.size == len(q) == len(dq) == len(effort):
            raise InputError(
                "`t`, `q`, `dq` and `effort` must have the same number of samples, at least one; got `t` of shape "
                f"{t.shape}, and {len(q)}, {len(dq)} and {len(effort)} samples in the other three."
            )
        if not self._state.started:
            self._state.friction[:] = relaxed_memory(self._model, q[0])
        force = np.empty((t.size, 3))
        _observe(self._model, self._state, t.reshape(-1), q, dq, effort, force)
        return force if t.ndim else force[0]
