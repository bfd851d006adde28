"""Many simulated arms, each in an episode of its own."""

import pickle
from collections.abc import Mapping
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from ..common.abreast import Lane, aligned_zeros
from ..common.arrays import Array
from ..common.errors import InputError
from ..common.jit import Record, as_pointer
from ..common.lanes import WIDTH
from ..controllers import ComputedTorque
from ..controllers.base import CompiledController, Controller, Reference, State
from ..sim.compiled.together import WIDE_DRIVES, WIDE_MODEL, WIDE_MONITOR, fits_lanes, law_for_lanes
from ..sim.loop.backends import FastBackend
from ..sim.loop.monitor import make_monitor, stop_for
from ..sim.plant.contact import CONTACT
from ..sim.plant.drives import SENSED_SIZE, make_drives
from ..tuning.plants import CORNERS, EXTREME
from .interface import OBSERVATION_SIZE, observe
from .stepping import CAUSE, REWARD, TICK, TRUE_DQ, TRUE_Q, Batches, Rows, Shared, one_by_one, side_by_side
from .task import TrackingTask

_LAYOUTS = WIDE_MODEL, WIDE_DRIVES, WIDE_MONITOR


class _Start(NamedTuple):
    """A plant, just as a run on it begins."""

    records: tuple[Record, Record, Record]
    """Its model, drives and monitor."""
    memory: Array
    state: Array
    observation: Any


class Plants:
    """It can be pickled or copied at any step, with a Python controller's own state."""

    def __init__(self, task: TrackingTask, count: int) -> None:
        self._task, nominal = task, task.nominal
        paths = [each.trajectory for each in task.nominals]
        self._first_ticks = np.cumsum([0, *(len(path.t) for path in paths)])
        controller = self._new_controller()
        self._compiled = isinstance(controller, CompiledController) and controller.compiled
        self._started = lru_cache(maxsize=256)(self._start)
        self._controllers: dict[int, Controller] = {}
        self.scenarios, self._episodes, self._draws_each_tick = np.zeros(count, int), [(0, 0)] * count, 7
        # Under a controller in Python no law is called, but the kernel still takes one.
        under: Any = controller if self._compiled else ComputedTorque(nominal.model, nominal.dt)
        references = np.vstack([np.hstack([path.q, path.dq, path.ddq]) for path in paths])
        self._shared = Shared(nominal.model.model.array, nominal.dt, self._compiled, task.kind, task.scale, references)
        start, gains = self._started(0, 0), under.gain_rows()
        self._rows = Rows(*(np.tile(row, (count, 1)) for row in (start.state, start.observation, np.zeros(7))))
        self._in_lanes = count > 1 and self._fit_lanes(under)
        if self._in_lanes:
            size, self._law = -(-count // WIDTH), law_for_lanes(under)
            records = (layout.pack([record], size) for layout, record in zip(_LAYOUTS, start.records, strict=True))
            self._batches = Batches(
                *records, *(aligned_zeros((size, *own.shape, WIDTH)) for own in (start.memory, gains))
            )
            self._batches.gains[:] = gains[..., None]
        else:
            example = (nominal.model.model, gains, start.memory, nominal.dt, *np.zeros((5, 7)), np.zeros((2, 7)))
            parts = (*(record.array[0] for record in start.records), start.memory, gains)
            self._batches = Batches(*(np.repeat(np.asarray(part)[None], count, axis=0) for part in parts))
            self._law = as_pointer(under.law, example)

    def get_state(self) -> bytes:
        """A controller's own attributes are pickled apart, to wait until its file has been loaded again."""
        own = {n: {k: v for k, v in vars(each).items() if k != "gains"} for n, each in self._controllers.items()}
        state = self._batches, self._rows, self.scenarios, self._episodes, self._draws_each_tick, cloudpickle.dumps(own)
        return pickle.dumps((self._fingerprint, *state))

    def set_state(self, state: bytes) -> None:
        fingerprint, batches, rows, scenarios, episodes, draws_each_tick, own = pickle.loads(state)
        if fingerprint != self._fingerprint:
            raise InputError(
                "That state is of an environment with other settings, or of a processor with other SIMD lanes."
            )
        self._rows, self.scenarios, self._episodes, self._draws_each_tick = rows, scenarios, episodes, draws_each_tick
        for ours, theirs in zip(self._batches, batches, strict=True):
            ours[:] = theirs
        self._controllers = {}
        for n, attributes in pickle.loads(own).items():
            self._controllers[n] = self._new_controller()
            vars(self._controllers[n]).update(attributes)

    def __reduce__(self) -> tuple[Any, ...]:
        return Plants, (self._task, len(self.scenarios)), self.get_state()

    __setstate__ = set_state

    @cached_property
    def _fingerprint(self) -> tuple[Any, ...]:
        """What must be the same, for the state of other plants to suit these."""
        shared, nominal = self._shared, self._task.nominal
        paths = shared.references.shape, round(float(shared.references[:, :7].sum()), 3)
        return paths, shared.dt, shared.kind, shared.scale, nominal.model.name, self._batches.gains.shape

    @property
    def observations(self) -> Any:
        return self._rows.observations.copy()

    @property
    def finished(self) -> Any:
        return self._rows.states[:, TICK] == self._first_ticks[self.scenarios + 1] - 1

    @property
    def steps(self) -> Any:
        """Since each was reset."""
        return self._rows.states[:, TICK].astype(int) - self._first_ticks[self.scenarios]

    @property
    def q(self) -> Array:
        return self._rows.states[:, TRUE_Q:TRUE_DQ]

    @property
    def contact_forces(self) -> Array:
        return (
            np.zeros((len(self.scenarios), 3))
            if self._in_lanes
            else np.array(self._batches.drives["forces"][:, CONTACT])
        )

    def reset(self, n: int, plant: int, scenario: int = 0) -> None:
        """Put that plant of the family in place n, at the start of that scenario."""
        self.scenarios[n], self._episodes[n] = scenario, (plant, scenario)
        self._draws_each_tick = max(self._draws_each_tick, 7 * int(self._place(n).records[1].draws_each_period))
        if not self._compiled:
            self._controllers[n] = self._new_controller()
            self._controllers[n].reset(*self._inputs(n))

    def step(
        self,
        actions: Array,
        random: np.random.Generator,
        resting: Any,
        own_generators: Mapping[int, np.random.Generator] | None = None,
    ) -> tuple[Array, Any]:
        """The rewards, and the monitor's verdicts. Those that are `resting` have just been reset, and stay so.

        The noise comes from `random`, but for the plants that have one of the `own_generators`.
        """
        draws = random.standard_normal((len(actions), self._draws_each_tick))
        for n, own in (own_generators or {}).items():
            if not resting[n]:
                draws[n] = own.standard_normal(self._draws_each_tick)
        for n, controller in self._controllers.items():
            if not resting[n]:
                if np.shape(efforts := controller.step(*self._inputs(n))) != (7,):
                    raise InputError(f"The controller's step must return 7 efforts; got shape {np.shape(efforts)}.")
                self._rows.efforts[n] = efforts
        (side_by_side if self._in_lanes else one_by_one)(
            self._law, self._shared, self._batches, self._rows, actions, draws
        )
        for n in resting.nonzero()[0].tolist():
            self._place(n)
        return self._rows.states[:, REWARD].copy(), self._rows.states[:, CAUSE].astype(np.int64)

    def reason(self, n: int, cause: int) -> str:
        monitors = self._batches.monitors
        monitor = Lane(monitors[n // WIDTH :], n % WIDTH) if self._in_lanes else monitors.view(np.recarray)[n]
        return str(stop_for(monitor, cause))  # type: ignore[arg-type]

    def _fit_lanes(self, under: CompiledController) -> bool:
        """If the corners of the family do, and share what lanes must, so do all plants between them."""
        task = self._task
        corners = (task.family.plant(task.nominal.model, EXTREME, CORNERS + k) for k in range(CORNERS))
        start = task.nominal.trajectory.q[0]
        drives = [make_drives(flaws.applied_to(arm), flaws, task.nominal.dt, start) for arm, flaws in corners]
        free = not any(each.trajectory.world for each in task.nominals)
        return free and fits_lanes(under, drives[0]) and len(set(map(WIDE_DRIVES.shared_by, drives))) == 1

    def _place(self, n: int) -> _Start:
        start, batches = self._started(*self._episodes[n]), self._batches
        self._rows.states[n], self._rows.observations[n] = start.state, start.observation
        if not self._in_lanes:
            for rows, part in zip(
                batches, (*(record.array[0] for record in start.records), start.memory), strict=False
            ):
                rows[n] = part
            return start
        batch, lane = divmod(n, WIDTH)
        for layout, wide, record in zip(_LAYOUTS, batches, start.records, strict=False):
            layout.lanes_of(wide)[batch, :, lane] = layout.numbers(record)
        batches.memories[batch, ..., lane] = start.memory
        batches.drives["first"][batch, lane] = batches.drives["clock"][batch]
        return start

    def _new_controller(self) -> Controller:
        nominal = self._task.nominal
        return nominal.controller_class(nominal.model, nominal.dt, nominal.full_gains)

    def _inputs(self, n: int) -> tuple[State, Reference]:
        state, dt = self._rows.states[n].copy(), self._shared.dt
        t, wanted = (
            (state[TICK] - self._first_ticks[self.scenarios[n]]) * dt,
            self._shared.references[int(state[TICK])].copy(),
        )
        return State(t, state[:7], state[7:14], state[14:21]), Reference(wanted[:7], wanted[7:14], wanted[14:])

    def _start(self, plant: int, scenario: int) -> _Start:
        task, backend, measured = self._task, FastBackend(), np.empty(SENSED_SIZE)
        backend.start(experiment := task.on_plant(plant, scenario))
        simulated = backend.simulated_arm
        simulated.read_sensors(measured)
        path, memory = experiment.trajectory, np.zeros((1, 7))
        state, reference = State(0.0, *measured.reshape(-1, 7)[:3]), Reference(path.q[0], path.dq[0], path.ddq[0])
        if self._compiled:
            controller: Any = self._new_controller()
            controller.reset(state, reference)
            memory = controller.memory
        monitor = make_monitor(experiment.model, experiment.safety, experiment.dt, task.positions, state.effort)
        observation: Any = np.empty(OBSERVATION_SIZE, np.float32)
        observe(experiment.model.model, state.q, state.dq, state.effort, *reference, observation)
        whole = np.r_[measured, simulated.q, simulated.dq, self._first_ticks[scenario], 0.0, 0.0]
        return _Start((experiment.plant.model, simulated.drives, monitor), memory, whole, observation)
