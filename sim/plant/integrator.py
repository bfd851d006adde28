"""The rigid bodies in the seven driven joints, by semi-implicit Euler as in Bullet, so the two match step for step."""

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, scratch
from ...common.lanes import where, without_lanes
from ...models.dynamics import forward_dynamics, mass_matrix, solve_in_place
from .contact import add_loads
from .drives import actuate, sense
from .engine import Engine
from .frozen import integrate_frozen

_vector, _matrix = scratch(7), scratch(7, 7)
_add_loads = without_lanes(add_loads)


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


@inline
def pass_period(model: Record, drives: Record, command: Array, positions: bool, q: Array, dq: Array) -> None:
    """`Simulation.advance` in compiled form, for one arm."""
    net = _vector(q)
    for _ in range(drives.substeps):
        actuate(model, drives, command, positions, q, dq, net)
        if drives.loaded:
            _add_loads((model, drives, q, dq, net))
        if drives.frozen:
            integrate_frozen(drives, net, q, dq)
        else:
            integrate(model, drives.step, net, q, dq)


@kernel
def one_period(
    model: Record, drives: Record, command: Array, positions: bool, q: Array, dq: Array, draws: Array, measured: Array
) -> None:
    """Obey a command for a control period with our own dynamics, and then `sense`."""
    pass_period(model, drives, command, positions, q, dq)
    sense(drives, q, dq, draws, measured)


class OwnBodies(Engine):
    """psmlab's own dynamics, as an engine."""

    name = "fast"

    def step(self, effort: Array) -> None:
        integrate(self.arm.model, self.dt, effort, self.q, self.dq)

    def get_state(self) -> tuple[Array, Array]:
        return self.q.copy(), self.dq.copy()

    def set_state(self, state: tuple[Array, Array]) -> None:
        self.q[:], self.dq[:] = state
