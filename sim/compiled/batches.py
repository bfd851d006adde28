"""Running a batch of one simulated arm's ticks in the compiled `kernels`, where those can do what the loop would."""

from collections.abc import Iterator
from typing import Any, cast

import numba
import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, as_pointer
from ...controllers import InverseKinematics
from ...controllers.base import CompiledController, Law, Reference, State
from ...models.maths.packing import model_layout
from ...models.mechanisms import PSM
from ...scenarios import Trajectory
from ..loop.backend import OWN
from ..loop.backends import FastBackend
from ..loop.controlled_arm import ControlledArm
from ..loop.monitor import MONITOR, check, safety_stop_for
from ..loop.simulated import SimulatedBackend
from ..plant.drives import drives_layout, sense
from .kernels import Batch, Control, Plant, run_fast_batch, yield_to_controller, yield_to_engine


def run_compiled(arm: ControlledArm, ticks: int) -> bool:
    """Run the next `ticks` control ticks of `arm` in compiled code, if its backend and controller allow that.

    The arm must be the only one in its loop, and must follow a planned trajectory, not live setpoints.

    Returns:
        True if the ticks were run. False, with nothing done, if the caller must run them in Python.

    Raises:
        SafetyStop: The safety monitor has stopped the run.
    """
    backend = arm.backend
    controller = arm.controller
    if not isinstance(backend, SimulatedBackend) or backend.free_jaw or backend.real_time:
        return False
    batches = CompiledBatches(backend, arm.path)
    rows = arm.next_rows(ticks)
    if isinstance(controller, CompiledController) and controller.compiled:
        try:
            cause = batches.run_compiled_law(controller, arm.monitor, rows)
        finally:
            arm.count = backend.simulation.ticks
    elif type(backend) is FastBackend:  # a subclass may have a `servo` of its own
        cause = batches.run_python_controller(arm, rows)
    else:
        return False
    if cause:
        raise safety_stop_for(arm.monitor, cause, arm.experiment.arm.mechanism)
    return True


def compile_loop_kernels(for_fast_backend: bool) -> None:
    """Compile the kernels that the control loop of every simulated run of a PSM needs, whatever its controller.

    They are called with empty arguments of the right types. The slowest to compile comes first.
    """
    model, drives, monitor = Record(model_layout(PSM)), Record(drives_layout(PSM)), Record(MONITOR)
    q, rows, no_rows = np.zeros(7), np.zeros((2, 7)), np.zeros((0, 7))
    law = as_pointer(InverseKinematics.law, (model, rows, rows, 1.0, q, q, q, q, q, rows))
    control = Control(model.array, rows, rows, 1.0, monitor.array, rows)
    arguments = law, control, Plant(model.array, drives.array, q, q, q), Batch(0, rows, rows, rows, rows, no_rows)
    if for_fast_backend:
        run_fast_batch(*arguments)
    else:
        yield_to_engine(*arguments, 1)
    for function, examples in ((sense, (drives, q, q, q, q)), (check, (monitor, q, q, q, rows))):
        cast(Any, function).compile(tuple(map(numba.typeof, examples)))


class CompiledBatches:
    """A runner of one simulated arm's control loop in compiled code, many ticks at a time.

    `backend` is the simulated arm, and `path` is the trajectory that it follows. Each public method takes `rows` of the
    log, and fills one row on each tick. It returns or yields the safety monitor's fault code, which is `NO_FAULT` if
    the run may go on.
    """

    def __init__(self, backend: SimulatedBackend, path: Trajectory) -> None:
        self._backend = backend
        self._simulation = backend.simulation
        self._path = path
        self._arm = arm = backend.simulated_arm
        self.plant = Plant(arm.model.array, arm.drives.array, arm.q, arm.dq, arm.net)
        """The simulated arm, as the kernels take it."""

    def control_by(self, controller: CompiledController, monitor: Record) -> tuple[Law, Control]:
        """Return a pointer to the compiled law of `controller`, and all that a kernel needs to call and check it."""
        model = controller.model.model
        gains = controller.gain_rows()
        dt = self._simulation.setup.period
        command = np.zeros((2, 7))
        q = self._arm.q  # only an example of the type of the law's five joint vectors
        law = as_pointer(controller.law, (model, gains, controller.memory, dt, q, q, q, q, q, command))
        return law, Control(model.array, gains, controller.memory, dt, monitor.array, command)

    def run_compiled_law(self, controller: CompiledController, monitor: Record, rows: Array) -> int:
        """Run one control tick for each of the log's `rows` with the compiled law of `controller`, and fill those rows.

        This works with any physics engine. It returns the fault code of the safety `monitor`, which is `NO_FAULT` if
        the run may go on.
        """
        law, control = self.control_by(controller, monitor)
        batch = self.batch(rows)
        if not isinstance(self._backend, FastBackend):
            return self._around_the_engine(law, control, batch)
        count, cause = run_fast_batch(law, control, self.plant, batch)
        self._simulation.ticks += count
        return cause

    def run_python_controller(self, arm: ControlledArm, rows: Array) -> int:
        """Fill the log's `rows` under a Python controller on the "fast" backend; return the monitor's fault code.

        The code is `NO_FAULT` if the run may go on. The controller gets copies of the data, which it may keep or
        change.
        """
        span = slice(arm.count, arm.count + len(rows))
        path = self._path
        measured = np.empty((3, len(rows), 7))
        verdicts = self.around_python(arm.monitor, rows, arm.command, measured)
        states = map(State, (np.arange(span.start, span.stop) * self._simulation.setup.period).tolist(), *measured)
        references = map(Reference, *np.array([path.q[span], path.dq[span], path.ddq[span]]))
        try:
            for state, reference, cause in zip(states, references, verdicts, strict=False):
                if cause:
                    return cause
                arm.count += 1
                arm.step_controller(state, reference)
            return next(verdicts)
        finally:
            self._simulation.ticks = arm.count

    def around_python(self, monitor: Record, rows: Array, command: Array, measured: Array) -> Iterator[int]:
        """Return a compiled generator that simulates a tick for each of the log's `rows`, for a Python controller.

        The generator is `yield_to_controller`. On each tick it writes the state into `measured`, and yields so that the
        caller can write `command`. It keeps no references to its arguments, so keep this `CompiledBatches` alive while
        it is in use.
        """
        self._running_batch = self.batch(rows)
        period = self._simulation.setup.period
        return yield_to_controller(monitor.array, command, period, self.plant, self._running_batch, measured)

    def batch(self, rows: Array) -> Batch:
        """Return the `Batch` of inputs for the next `len(rows)` control ticks, which will fill the log's `rows`.

        It has the reference motion and the random samples for the sensor noise of each tick.
        """
        first = self._simulation.ticks
        path = self._path
        span = slice(first, first + len(rows))
        return Batch(first, path.q[span], path.dq[span], path.ddq[span], self._arm.draws(len(rows)), rows)

    def _around_the_engine(self, law: Law, control: Control, batch: Batch) -> int:
        """Run the control ticks of `batch` with a compiled control law, while Python steps the physics engine.

        Returns the safety monitor's fault code, which is `NO_FAULT` if the run may go on.
        """
        arm = self._arm
        substeps = self._simulation.substeps
        engine = arm.engine
        net = arm.net
        poses: list[Any] = []
        try:
            for step, cause in enumerate(yield_to_engine(law, control, self.plant, batch, substeps)):
                if step % substeps == 0:
                    poses.append(engine.link_poses())
                if cause:
                    return cause
                if arm.has_external_forces:
                    engine.load(arm.drives, net)
                engine.step(net)
            return 0
        finally:
            batch.rows[: len(poses), OWN][:, : engine.pose_size] = np.array(poses, float).reshape(-1, engine.pose_size)
            self._simulation.ticks += len(poses)
