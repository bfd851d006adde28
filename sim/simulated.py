"""What the simulated backends share: the drives, the noise and the clock."""

from abc import abstractmethod

import numpy as np

from ..common.arrays import Array
from ..common.jit import Record, as_pointer
from ..controllers.base import CompiledController, Law
from ..models import Arm
from ..scenarios import Trajectory, World
from .backend import FORCES, MEASURED, TIME, Backend
from .compiled_loop import Batch, Control, Plant
from .contact import CONTACT, PUSH, add_loads, hold_push
from .drives import COMMANDED_AT, actuate, make_drives, sense
from .experiment import Experiment
from .imperfections import Imperfections

COMMANDED = slice(COMMANDED_AT, None)
"""A simulated backend's own columns end with the commanded effort."""


class SimulatedBackend(Backend):
    """A subclass supplies the rigid bodies. `q` and `dq` are their true state."""

    q: Array
    dq: Array

    def start(self, experiment: Experiment) -> None:
        path = experiment.trajectory
        self.place(experiment.plant, experiment.imperfections, experiment.dt, path.q[0], path.dq[0], path.world)

    def columns_for(self, experiment: Experiment) -> int:
        return self.own_columns + (FORCES.stop - FORCES.start) * bool(experiment.trajectory.world)

    def place(
        self, plant: Arm, imperfections: Imperfections, period: float, q: Array, dq: Array, world: World | None = None
    ) -> None:
        """`start`, for a user of the arm who has no trajectory."""
        self.plant, self.period, self.ticks = plant, period, 0
        self.take_drives(make_drives(plant, imperfections, period, q, dq, world))
        self._substeps, self._net = range(self.drives.substeps), np.zeros(7)
        self._draws_each_tick = 7 * int(self.drives.draws_each_period)
        self._random = np.random.default_rng(imperfections.seed) if self.drives.noise_size.any() else None
        self._build(q.copy(), dq.copy(), float(self.drives.step))

    def take_drives(self, drives: Record) -> None:
        self.drives, self._forces, self._loaded = drives, drives.forces, bool(drives.loaded)
        self.contact_force = self._forces[CONTACT] if self._loaded else None

    def push(self, force: Array) -> None:
        hold_push(self.drives, force)
        self.take_drives(self.drives)

    def draws(self, *count: int) -> Array:
        """Standard normal numbers for one tick, or for `count` ticks: the same ones either way."""
        shape = (*count, self._draws_each_tick)
        return np.zeros(shape) if self._random is None else self._random.standard_normal(shape)

    def measured_js(self, row: Array) -> None:
        self.sense(row)
        if self._loaded:
            row[FORCES] = self._forces[[CONTACT, PUSH]].ravel()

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
            actuate(self.plant.model, self.drives, command, positions, self.q, self.dq, self._net)
            if self._loaded:
                self._load(self._net)
            self._step(self._net)
        self.ticks += 1

    def step(self, command: Array, positions: bool, measured: Array) -> None:
        """`servo`, and then `read_sensors`."""
        self.servo(command, positions)
        self.read_sensors(measured)

    def run_compiled(self, controller: CompiledController, monitor: Record, path: Trajectory, rows: Array) -> int:
        """Run a tick for each of `rows`, counting them in `self.ticks`. Returns the monitor's verdict."""
        now, command = slice(self.ticks, self.ticks + len(rows)), np.zeros((2, 7))
        belief, own = controller.model.model, (controller.gain_rows(), controller.memory, self.period)
        return self._run_batch(
            as_pointer(controller.law, (belief, *own, *[self.q] * 5, command)),
            Control(belief.array, *own, monitor.array, command),
            Plant(self.plant.model.array, self.drives.array, self.q, self.dq, self._net),
            Batch(self.ticks, path.q[now], path.dq[now], path.ddq[now], self.draws(len(rows)), rows),
        )

    @abstractmethod
    def _run_batch(self, law: Law, control: Control, plant: Plant, batch: Batch) -> int: ...

    @abstractmethod
    def _build(self, q: Array, dq: Array, step: float) -> None:
        """Create the rigid bodies in this state, and set `self.q` and `self.dq`."""

    def _load(self, effort: Array) -> None:
        """Make the world's forces act in the next step."""
        add_loads(self.plant.model, self.drives, self.q, self.dq, effort)

    @abstractmethod
    def _step(self, effort: Array) -> None:
        """Move `self.q` and `self.dq` on by one physics step."""
