"""The arm in its seven driven joints, from our own dynamics, with the whole closed loop compiled."""

from ..common.arrays import Array
from ..common.jit import Record, as_pointer, inline, kernel, scratch
from ..controllers.base import CompiledController, Law
from ..models.dynamics import forward_dynamics, mass_matrix, solve_in_place
from ..scenarios import Trajectory
from .backend import COMMAND, DQ, MEASURED, OWN, TIME, Q, signals_by_kinematics
from .drives import actuate, sense
from .monitor import check
from .simulated import SimulatedBackend

_vector, _matrix, _command = scratch(7), scratch(7, 7), scratch(2, 7)
_COMMAND, _MEASURED, _Q, _DQ, _OWN = COMMAND.start, MEASURED.start, Q.start, DQ.start, OWN.start


class FastBackend(SimulatedBackend):
    """It integrates as Bullet does, by semi-implicit Euler, so that the two can be compared step for step."""

    name = "fast"
    own_columns = 7

    def _build(self, q: Array, dq: Array, step: float) -> None:
        self.q, self.dq, self._step_size = q, dq, step

    def _step(self, effort: Array) -> None:
        integrate(self.plant.model, self._step_size, effort, self.q, self.dq)

    def measured_js(self, row: Array) -> None:
        super().measured_js(row)
        row[OWN] = self.q

    def stop(self) -> None:
        pass

    def signals(self, rows: Array) -> dict[str, Array]:
        return signals_by_kinematics(self.plant, rows[:, OWN])

    def run_compiled(self, controller: CompiledController, monitor: Record, path: Trajectory, rows: Array) -> int:
        """Run a tick for each of `rows`, counting them in `self.ticks`. Returns the monitor's cause, if it objects."""
        now = slice(self.ticks, self.ticks + len(rows))
        belief, gains, memory = controller.model.model, controller.gain_rows(), controller.memory
        law = as_pointer(controller.law, (belief, gains, memory, self.period, *[self.q] * 5, memory))
        count, cause = _closed_loop(
            *(law, belief, gains, memory, monitor, self.plant.model, self.drives, self.q, self.dq),
            *(self.ticks, self.period, path.q[now], path.dq[now], path.ddq[now], self.draws(len(rows)), rows),
        )
        self.ticks += count
        return cause


@inline
def _meet_stops(model: Record, step: float, q: Array, dq: Array) -> None:
    """An inelastic impact: joints that would pass a limit land on it, and the others keep their momentum."""
    matrix, momentum = _matrix(), _vector()
    mass_matrix(model, q, matrix)
    for i in range(7):
        momentum[i] = 0.0
        for j in range(7):
            momentum[i] += matrix[i, j] * dq[j]
        free = q[i] + step * dq[i]
        if not model.lower[i] <= free <= model.upper[i]:
            stop = 1e9 * matrix[i, i]
            matrix[i, i] += stop
            momentum[i] += stop * (min(model.upper[i], max(model.lower[i], free)) - q[i]) / step
    solve_in_place(matrix, momentum)
    for j in range(7):
        dq[j] = momentum[j]


@kernel
def integrate(model: Record, step: float, effort: Array, q: Array, dq: Array) -> None:
    ddq, blocked = _vector(), False
    forward_dynamics(model, q, dq, effort, ddq)
    for j in range(7):
        dq[j] += step * ddq[j]
        blocked |= not model.lower[j] <= q[j] + step * dq[j] <= model.upper[j]
    if blocked:
        _meet_stops(model, step, q, dq)
    for j in range(7):
        q[j] += step * dq[j]


@kernel
def _closed_loop(
    law: Law, belief: Record, gains: Array, memory: Array, monitor: Record,
    plant: Record, drives: Record, q: Array, dq: Array,
    first: int, dt: float, q_ref: Array, dq_ref: Array, ddq_ref: Array, draws: Array, rows: Array,
) -> tuple[int, int]:  # fmt: skip
    """The tick of `psmlab.sim.loop`, with the same law, monitor and drives."""
    command, net = _command(), _vector()
    command[:] = 0.0
    for k in range(len(rows)):
        row = rows[k]
        row[TIME] = (first + k) * dt
        sense(drives, q, dq, draws[k], row[_MEASURED:])
        measured_q, measured_dq = row[_Q : _Q + 7], row[_DQ : _DQ + 7]
        law(belief, gains, memory, dt, measured_q, measured_dq, q_ref[k], dq_ref[k], ddq_ref[k], command)
        cause = check(monitor, measured_q, measured_dq, q_ref[k], command)
        for j in range(7):
            row[_COMMAND + j], row[_OWN + j] = command[0, j], q[j]
        if cause:
            return k + 1, cause
        for _ in range(drives.substeps):
            actuate(plant, drives, command, monitor.positions != 0, q, dq, net)
            integrate(plant, drives.step, net, q, dq)
    return len(rows), 0
