"""The arm from our own dynamics, with the whole closed loop compiled."""

from ..common.arrays import Array
from ..controllers.base import Law
from .backend import OWN, signals_by_kinematics
from .compiled_loop import Batch, Control, Plant, with_own_dynamics
from .integrator import integrate
from .simulated import SimulatedBackend


class FastBackend(SimulatedBackend):
    name = "fast"
    own_columns = 7

    def _build(self, q: Array, dq: Array, step: float) -> None:
        self.q, self.dq, self._step_size = q, dq, step

    def _step(self, effort: Array) -> None:
        integrate(self.plant.model, self._step_size, effort, self.q, self.dq)

    def _run_batch(self, law: Law, control: Control, plant: Plant, batch: Batch) -> int:
        count, cause = with_own_dynamics(law, control, plant, batch)
        self.ticks += count
        return cause

    def measured_js(self, row: Array) -> None:
        super().measured_js(row)
        row[OWN] = self.q

    def stop(self) -> None:
        pass

    def signals(self, rows: Array) -> dict[str, Array]:
        return signals_by_kinematics(self.plant, rows[:, OWN])
