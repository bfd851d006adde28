"""The rigid bodies in the seven driven joints, by semi-implicit Euler as in Bullet, so the two match step for step."""

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, scratch
from ...common.lanes import where
from ...models.dynamics import forward_dynamics, mass_matrix, solve_in_place
from .engine import Engine

_vector, _matrix = scratch(7), scratch(7, 7)


@inline
def _is_past(model: Record, j: int, q: float) -> bool:
    return (q < model.lower[j]) | (q > model.upper[j])  # type: ignore[no-any-return]


@inline
def _meet_stops(model: Record, step: float, blocked: bool, q: Array, dq: Array) -> None:
    """An inelastic impact: joints that would pass a limit land on it, and the others keep their momentum."""
    matrix, momentum = _matrix(q), _vector(q)
    mass_matrix(model, q, matrix)
    for i in range(7):
        momentum[i] = 0.0
        for j in range(7):
            momentum[i] += matrix[i, j] * dq[j]
        free = q[i] + step * dq[i]
        stop = where(_is_past(model, i, free), 1e9 * matrix[i, i], 0.0)
        matrix[i, i] += stop
        momentum[i] += stop * (min(model.upper[i], max(model.lower[i], free)) - q[i]) / step
    solve_in_place(matrix, momentum)
    for j in range(7):
        dq[j] = where(blocked, momentum[j], dq[j])


@kernel
def integrate(model: Record, step: float, effort: Array, q: Array, dq: Array) -> None:
    """Move q and dq on by one step under `effort`."""
    ddq, blocked = _vector(q), False
    forward_dynamics(model, q, dq, effort, ddq)
    for j in range(7):
        dq[j] += step * ddq[j]
        blocked |= _is_past(model, j, q[j] + step * dq[j])
    if blocked:
        _meet_stops(model, step, blocked, q, dq)
    for j in range(7):
        q[j] += step * dq[j]


class OwnBodies(Engine):
    name = "fast"

    def step(self, effort: Array) -> None:
        integrate(self.arm.model, self.dt, effort, self.q, self.dq)
