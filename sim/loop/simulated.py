"""Any engine as a backend: the drives, the noise and the clock around it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, as_pointer
from ...controllers.base import CompiledController, Law, Reference, State
from ...models import Arm, Calibration
from ...scenarios import Trajectory, World
from ..plant.contact import CONTACT, PUSH, hold_push
from ..plant.drives import COMMANDED_AT, actuate, make_drives, sense
from ..plant.engine import Engine
from ..plant.imperfections import Imperfections
from .backend import FORCES, MEASURED, OWN, TIME, Backend
from .compiled_loop import Batch, Control, Plant, around_an_engine
from .experiment import Experiment
from .monitor import stop_for
from .ticks import Loop

COMMANDED = slice(COMMANDED_AT, None)
"""A simulated backend's own columns: the engine's poses, a world's `FORCES`, and last the commanded effort."""
_EMPTY = World()


class SimulatedBackend(Backend):
    """`q` and `dq` are the true state of the engine's bodies."""

    engine_class: type[Engine]
    source = ""
    """`file.py:Class`, if it came from a user's file."""

    def __init__(self, engine: type[Engine] | None = None) -> None:
        if engine:
            self.name, self.engine_class, self.own_columns = engine.name, engine, engine.pose_size + 7

    def start(self, experiment: Experiment) -> None:
        path, flaws = experiment.trajectory, experiment.imperfections
        self.place(experiment.plant, flaws, experiment.dt, path.q[0], path.dq[0], path.world, experiment.calibration)

    def columns_for(self, experiment: Experiment) -> int:
        engine, world = self.engine_class, experiment.trajectory.world
        more = engine.columns_in(world, experiment.calibration) - engine.pose_size
        return self.own_columns + more + (FORCES.stop - FORCES.start) * bool(world)

    def place(
        self,
        plant: Arm,
        imperfections: Imperfections,
        period: float,
        q: Array,
        dq: Array,
        world: World | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        """`start`, for a user of the arm who has no trajectory."""
        self.plant, self.period, self.ticks = plant, period, 0
        drives = make_drives(plant, imperfections, period, q, dq, world)
        self.engine = engine = self._new_engine(
            plant, float(drives.step), q.copy(), dq.copy(), world or _EMPTY, calibration
        )
        self.take_drives(drives)
        self._substeps, self._net = range(self.drives.substeps), np.zeros(7)
        self._draws_each_tick = 7 * int(self.drives.draws_each_period)
        self._random = np.random.default_rng(imperfections.seed) if self.drives.noise_size.any() else None
        self.q, self.dq, self._poses = engine.q, engine.dq, slice(OWN.start, OWN.start + engine.pose_size)

    def _new_engine(self, *start: Any) -> Engine:
        return self.engine_class.in_world(*start)

    def take_drives(self, drives: Record) -> None:
        self.drives, self._forces, self._loaded = drives, drives.forces, bool(drives.loaded)
        self.contact_force = self._forces[CONTACT] if self._loaded else None
        self.engine.contact_force = self._forces[CONTACT]
        self._pressed = bool(drives.surface_count or drives.push_count or self._forces[PUSH:].any())

    def push(self, force: Array) -> None:
        hold_push(self.drives, force)
        self.take_drives(self.drives)

    def draws(self, *count: int) -> Array:
        """Standard normal numbers for one tick, or for `count` ticks: the same ones either way."""
        shape = (*count, self._draws_each_tick)
        return np.zeros(shape) if self._random is None else self._random.standard_normal(shape)

    def measured_js(self, row: Array) -> None:
        self.sense(row)
        row[self._poses] = self.engine.link_poses()
        if self._loaded:
            row[FORCES] = self._forces[[CONTACT, PUSH]].ravel()

    def details(self) -> dict[str, Any]:
        return {"backend_source": self.source} if self.source else {}

    def stop(self) -> None:
        if hasattr(self, "engine"):
            self.engine.close()

    def signals(self, rows: Array) -> dict[str, Array]:
        return self.engine.tip_and_rcm(rows[:, self._poses]) | self.drive_signals(rows)

    def drive_signals(self, rows: Array) -> dict[str, Array]:
        contact, push = np.hsplit(rows[:, FORCES], 2)
        forces = {"contact_force": contact, "push": push} if self._loaded else {}
        return {"commanded_effort": rows[:, COMMANDED], **forces}

    def sense(self, row: Array) -> None:
        """What the arm's own sensors give, without a backend's own columns."""
        row[TIME] = self.ticks * self.period
        self.read_sensors(row[MEASURED])

    def read_sensors(self, measured: Array) -> None:
        """Once in each control period; `drives.sense` says what is written where."""
        sense(self.drives, self.q, self.dq, self.draws(), measured)

    def servo(self, command: Array, positions: bool) -> None:
        for _ in self._substeps:
            self.engine.step(self.net_effort(command, positions))
        self.ticks += 1

    def net_effort(self, command: Array, positions: bool) -> Array:
        """On the rigid bodies, in the next physics step."""
        actuate(self.plant.model, self.drives, command, positions, self.q, self.dq, self._net)
        if self._pressed:
            self.engine.load(self.drives, self._net)
        return self._net

    def step(self, command: Array, positions: bool, measured: Array) -> None:
        """`servo`, and then `read_sensors`."""
        self.servo(command, positions)
        self.read_sensors(measured)

    def run_compiled(self, controller: CompiledController, monitor: Record, path: Trajectory, rows: Array) -> int:
        """Run a tick for each of `rows`, counting them in `self.ticks`. Returns the monitor's verdict."""
        belief, own = controller.model.model, (controller.gain_rows(), controller.memory, self.period)
        law = as_pointer(controller.law, (belief, *own, *[self.q] * 5, command := np.zeros((2, 7))))
        return self._run_batch(law, Control(belief.array, *own, monitor.array, command), *self._batch(path, rows))

    def around_python(
        self, monitor: Record, path: Trajectory, rows: Array, command: Array, seen: Array
    ) -> Iterator[int] | None:
        """`around_a_controller`, for a backend that has it."""
        return None

    def _batch(self, path: Trajectory, rows: Array) -> tuple[Plant, Batch]:
        now, plant = (
            slice(self.ticks, self.ticks + len(rows)),
            Plant(self.plant.model.array, self.drives.array, self.q, self.dq, self._net),
        )
        return plant, Batch(self.ticks, path.q[now], path.dq[now], path.ddq[now], self.draws(len(rows)), rows)

    def _run_batch(self, law: Law, control: Control, plant: Plant, batch: Batch) -> int:
        engine, net, substeps, poses = self.engine, plant.net, len(self._substeps), []
        try:
            for step, cause in enumerate(around_an_engine(law, control, plant, batch, substeps)):
                if step % substeps == 0:
                    poses.append(engine.link_poses())
                if cause:
                    return cause
                if self._pressed:
                    engine.load(self.drives, net)
                engine.step(net)
            return 0
        finally:
            logged = np.array(poses, float).reshape(-1, engine.pose_size)
            batch.rows[: len(poses), self._poses], self.ticks = logged, self.ticks + len(poses)


class SimulatedLoop(Loop):
    """Runs its ticks in compiled batches, all but the `step` of a controller in Python."""

    backend: SimulatedBackend

    @staticmethod
    def suits(backend: Backend) -> bool:
        return isinstance(backend, SimulatedBackend) and not (backend.free_jaw or backend.real_time)

    def start(self, placed: Callable[[], None] = lambda: None) -> None:
        super().start(placed)
        self._fill(self.rows[:0])  # to compile before the run is timed

    def _fill(self, rows: Array) -> None:
        backend, controller, seen = self.backend, self.controller, np.empty((3, len(rows), 7))
        if isinstance(controller, CompiledController) and controller.compiled:
            try:
                cause = backend.run_compiled(controller, self.monitor, self.path, rows)
            finally:
                self.count = backend.ticks
            if cause:
                raise stop_for(self.monitor, cause)
        elif ticks := backend.around_python(self.monitor, self.path, rows, self._command, seen):
            self._in_python(ticks, seen)
        else:
            super()._fill(rows)

    def _in_python(self, ticks: Iterator[int], seen: Array) -> None:
        """The controller gets rows of copies, which it may keep or change."""
        now, path = slice(self.count, self.count + seen.shape[1]), self.path
        states = map(State, (np.arange(now.start, now.stop) * self.backend.period).tolist(), *seen)
        references = map(Reference, *np.array([path.q[now], path.dq[now], path.ddq[now]]))
        try:
            for state, reference, cause in zip(states, references, ticks, strict=False):
                if cause:
                    break
                self.count += 1
                self._ask(state, reference)
            else:
                cause = next(ticks)
        finally:
            self.backend.ticks = self.count
        if cause:
            raise stop_for(self.monitor, cause)
