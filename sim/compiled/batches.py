"""Runs a batch of one simulated arm's ticks in the compiled `kernels`, where those can do what the loop would."""

from collections.abc import Iterator

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, as_pointer
from ...controllers.base import CompiledController, Law, Reference, State
from ...scenarios import Trajectory
from ..loop.backend import OWN
from ..loop.backends import FastBackend
from ..loop.controlled_arm import ControlledArm
from ..loop.monitor import stop_for
from ..loop.simulated import SimulatedBackend
from .kernels import Batch, Control, Plant, around_a_controller, around_an_engine, with_own_dynamics


def run_compiled(arm: ControlledArm, ticks: int) -> bool:
    """Run the next ticks of an arm that is alone on a planned reference. Returns False if no kernel suits it."""
    backend, controller = arm.backend, arm.controller
    if not isinstance(backend, SimulatedBackend) or backend.free_jaw or backend.real_time:
        return False
    batches, rows = CompiledBatches(backend, arm.path), arm.next_rows(ticks)
    if isinstance(controller, CompiledController) and controller.compiled:
        try:
            cause = batches.with_a_compiled_law(controller, arm.monitor, rows)
        finally:
            arm.count = backend.simulation.ticks
    elif type(backend) is FastBackend:  # a subclass may have a `servo` of its own
        cause = batches.with_a_python_controller(arm, rows)
    else:
        return False
    if cause:
        raise stop_for(arm.monitor, cause)
    return True


class CompiledBatches:
    """Each method runs a tick for each of the log's `rows`, and returns the monitor's verdict."""

    def __init__(self, backend: SimulatedBackend, path: Trajectory) -> None:
        self._backend, self._simulation, self._path = backend, backend.simulation, path
        self._arm = arm = backend.simulated_arm
        self._plant = Plant(arm.model.array, arm.drives.array, arm.q, arm.dq, arm.net)

    def with_a_compiled_law(self, controller: CompiledController, monitor: Record, rows: Array) -> int:
        belief, own = controller.model.model, (controller.gain_rows(), controller.memory, self._simulation.setup.period)
        law = as_pointer(controller.law, (belief, *own, *[self._arm.q] * 5, command := np.zeros((2, 7))))
        control, batch = Control(belief.array, *own, monitor.array, command), self._batch(rows)
        if not isinstance(self._backend, FastBackend):
            return self._around_the_engine(law, control, batch)
        count, cause = with_own_dynamics(law, control, self._plant, batch)
        self._simulation.ticks += count
        return cause

    def with_a_python_controller(self, arm: ControlledArm, rows: Array) -> int:
        """The controller gets rows of copies, which it may keep or change."""
        now, path, seen = slice(arm.count, arm.count + len(rows)), self._path, np.empty((3, len(rows), 7))
        ticks = self.around_python(arm.monitor, rows, arm.command, seen)
        states = map(State, (np.arange(now.start, now.stop) * self._simulation.setup.period).tolist(), *seen)
        references = map(Reference, *np.array([path.q[now], path.dq[now], path.ddq[now]]))
        try:
            for state, reference, cause in zip(states, references, ticks, strict=False):
                if cause:
                    return cause
                arm.count += 1
                arm.ask_controller(state, reference)
            return next(ticks)
        finally:
            self._simulation.ticks = arm.count

    def around_python(self, monitor: Record, rows: Array, command: Array, seen: Array) -> Iterator[int]:
        """Start `around_a_controller`. A compiled generator keeps none of its arguments alive, so this object does."""
        self._in_use = self._batch(rows)
        period = self._simulation.setup.period
        return around_a_controller(monitor.array, command, period, self._plant, self._in_use, seen)

    def _batch(self, rows: Array) -> Batch:
        first, path = self._simulation.ticks, self._path
        now = slice(first, first + len(rows))
        return Batch(first, path.q[now], path.dq[now], path.ddq[now], self._arm.draws(len(rows)), rows)

    def _around_the_engine(self, law: Law, control: Control, batch: Batch) -> int:
        arm, substeps, poses = self._arm, self._simulation.substeps, []
        engine, net = arm.engine, arm.net
        try:
            for step, cause in enumerate(around_an_engine(law, control, self._plant, batch, substeps)):
                if step % substeps == 0:
                    poses.append(engine.link_poses())
                if cause:
                    return cause
                if arm.is_pressed:
                    engine.load(arm.drives, net)
                engine.step(net)
            return 0
        finally:
            batch.rows[: len(poses), OWN][:, : engine.pose_size] = np.array(poses, float).reshape(-1, engine.pose_size)
            self._simulation.ticks += len(poses)
