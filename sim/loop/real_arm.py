"""All that only a real arm needs of the loop: time that passes by itself, a way to the start, and a free jaw."""

from collections.abc import Callable

import numpy as np

from ...common.arrays import Array
from ...controllers import Controller, Reference, State
from ...models.geometry import JAW
from ...scenarios import Prop
from .backend import EFFORT, Backend, Q
from .simulated import SimulatedLoop
from .ticks import Loop


class RealArm(Backend):
    """The base of a backend for hardware."""

    real_time = True
    free_jaw = False
    """Whether the jaw ignores commands. The controller and the monitor then take it to be where it should be."""
    lead = 0.0
    """How far ahead of the last measured state the reference is wanted, in seconds."""
    approach = np.empty((0, 7))
    """The joints on the way to the start."""
    neighbours: Callable[[], list[Prop]] = list
    """In a scene: the other arms' tools as they now stand, in this arm's frame."""

    def standing_at(self) -> Array | None:
        """Its joints before the run, once it is prepared; if it knows them."""
        return None

    def log_before_start(self) -> tuple[dict[str, Array], str] | None:
        """If a run ends before its first tick and the arm has moved: the log of that, and a sentence about it."""
        return None


class RealArmLoop(Loop):
    """Also for an arm's stand-in in a rehearsal, which is not in real time."""

    @staticmethod
    def suits(backend: Backend) -> bool:
        return not SimulatedLoop.suits(backend)

    def _most_ticks(self) -> int:
        return len(self.path.t) * (2 if self.backend.real_time else 1)

    def _place(self) -> None:
        if self.backend.real_time:  # it cannot wait for the compiler, nor for long for the watchers
            row, self.batch = self.rows[0], min(self.batch, max(1, round(self.experiment.control_rate / 20)))
            row[Q], row[EFFORT] = self.path.q[0], self.experiment.model.gravity(self.path.q[0])
            self._reset(row)
            self._control(row)
        super()._place()

    def _begin(self, row: Array) -> None:
        super()._begin(row)
        if self.backend.real_time:  # the reset took time
            self.backend.measured_js(row)

    def _new_controller(self) -> Controller:
        controller = super()._new_controller()
        controller.approach = self.backend.approach
        return controller

    def _inputs(self, row: Array) -> tuple[State, Reference]:
        state, reference = super()._inputs(row)
        if self.backend.real_time:
            reference = Reference(*(value[0] for value in self.path.at(row[:1] + self.backend.lead)))
        if self.backend.free_jaw:
            reference.q[JAW], reference.dq[JAW] = state.q[JAW], state.dq[JAW]
        return state, reference

    def log_before_start(self) -> tuple[dict[str, Array], str] | None:
        return self.backend.log_before_start()
