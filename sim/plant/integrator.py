"""The `fast` engine: psmlab's own rigid-body dynamics, in the seven driven joints.

It integrates by semi-implicit Euler, as Bullet does, so that the two engines match step for step.
"""

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, scratch
from ...common.lanes import scalar_only, where
from ...models.dynamics import forward_dynamics, mass_matrix, solve_in_place
from .contact import add_loads
from .drives import actuate, sense
from .engine import Engine
from .linearized import integrate_linearized

_vector, _matrix = scratch(7), scratch(7, 7)
_add_loads = scalar_only(add_loads)


@inline
def _is_past_limit(model: Record, j: int, q: float) -> bool:
    """Return whether the position `q` of joint `j` is outside that joint's limits."""
    return (q < model.lower[j]) | (q > model.upper[j])  # type: ignore[no-any-return]


@inline
def _hit_joint_limits(model: Record, step: float, blocked: bool, q: Array, dq: Array) -> None:
    """Change the joint velocities `dq` in place, as an inelastic impact with the joint limits would.

    A joint that would pass a limit within `step` seconds lands on that limit, and the other joints keep their momentum.
    Nothing changes if `blocked` is false. When several arms are simulated at once in SIMD lanes, `blocked` has a value
    for each arm.
    """
    matrix, momentum = _matrix(q), _vector(q)
    mass_matrix(model, q, matrix)
    for i in range(7):
        momentum[i] = 0.0
        for j in range(7):
            momentum[i] += matrix[i, j] * dq[j]
        unblocked_q = q[i] + step * dq[i]
        stop_inertia = where(_is_past_limit(model, i, unblocked_q), 1e9 * matrix[i, i], 0.0)
        matrix[i, i] += stop_inertia
        momentum[i] += stop_inertia * (min(model.upper[i], max(model.lower[i], unblocked_q)) - q[i]) / step
    solve_in_place(matrix, momentum)
    for j in range(7):
        dq[j] = where(blocked, momentum[j], dq[j])


@kernel
def integrate(model: Record, step: float, effort: Array, q: Array, dq: Array) -> None:
    """Advance `q` and `dq` in place by `step` seconds, under the joint efforts `effort`."""
    ddq, blocked = _vector(q), False
    forward_dynamics(model, q, dq, effort, ddq)
    for j in range(7):
        dq[j] += step * ddq[j]
        blocked |= _is_past_limit(model, j, q[j] + step * dq[j])
    if blocked:
        _hit_joint_limits(model, step, blocked, q, dq)
    for j in range(7):
        q[j] += step * dq[j]


@inline
def advance_period(model: Record, drives: Record, command: Array, positions: bool, q: Array, dq: Array) -> None:
    """Simulate one arm for one control period under `command`, and update its joint state `q` and `dq` in place.

    This does what `Simulation.advance` does, but in compiled code and with psmlab's own dynamics.
    """
    net = _vector(q)
    for _ in range(drives.substeps):
        actuate(model, drives, command, positions, q, dq, net)
        if drives.loaded:
            _add_loads((model, drives, q, dq, net))
        if drives.frozen:
            integrate_linearized(drives, net, q, dq)
        else:
            integrate(model, drives.step, net, q, dq)


@kernel
def advance_and_sense(
    model: Record, drives: Record, command: Array, positions: bool, q: Array, dq: Array, draws: Array, measured: Array
) -> None:
    """Apply a command for one control period with psmlab's own dynamics, and then read the sensors into `measured`."""
    advance_period(model, drives, command, positions, q, dq)
    sense(drives, q, dq, draws, measured)


class FastEngine(Engine):
    """The engine of the `fast` backend, which uses psmlab's own rigid-body dynamics."""

    name = "fast"

    def step(self, effort: Array) -> None:
        """Advance `q` and `dq` by one physics step under the (7,) joint efforts `effort`."""
        integrate(self.arm.model, self.dt, effort, self.q, self.dq)

    def get_state(self) -> tuple[Array, Array]:
        """Return copies of the joint positions and velocities, which are this engine's whole state."""
        return self.q.copy(), self.dq.copy()

    def set_state(self, state: tuple[Array, Array]) -> None:
        """Restore the joint positions and velocities that `get_state` returned."""
        self.q[:], self.dq[:] = state
