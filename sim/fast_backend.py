"""The arm from our own dynamics, with the whole closed loop compiled."""

from ..common.arrays import Array
from ..controllers.base import Law
from .backend import OWN, signals_by_kinematics
from .compiled_loop import Batch, Control, Plant, one_period, with_own_dynamics
from .integrator import integrate
from .simulated import SimulatedBackend

_TRUE_Q = slice(OWN.start, OWN.start + 7)


class FastBackend(SimulatedBackend):
    """Gives the same motion as PyBullet, many times sooner."""

    name = "fast"
    own_columns = 14

    def _build(self, q: Array, dq: Array, step: float) -> None:
        self.q, self.dq, self._step_size = q, dq, step

    def _step(self, effort: Array) -> None:
        integrate(self.plant.model, self._step_size, effort, self.q, self.dq)

    def step(self, command: Array, positions: bool, measured: Array) -> None:
        one_period(self.plant.model, self.drives, command, positions, self.q, self.dq, self.draws(), measured)
        self.ticks += 1

    def _run_batch(self, law: Law, control: Control, plant: Plant, batch: Batch) -> int:
        count, cause = with_own_dynamics(law, control, plant, batch)
        self.ticks += count
        return cause

    def measured_js(self, row: Array) -> None:
        super().measured_js(row)
        row[_TRUE_Q] = self.q

    def stop(self) -> None:
        pass

    def signals(self, rows: Array) -> dict[str, Array]:
        return signals_by_kinematics(self.plant, rows[:, _TRUE_Q]) | self.drive_signals(rows)
