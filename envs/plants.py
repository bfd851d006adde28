"""Many simulated arms that take one control period in a single compiled call."""

import pickle
from functools import lru_cache
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from ..common.jit import as_pointer, kernel, scratch
from ..controllers import ComputedTorque
from ..controllers.base import CompiledController, Controller, Law, Reference, State
from ..sim.loop.backends import FastBackend
from ..sim.loop.compiled_loop import one_period
from ..sim.loop.monitor import FINE, check, check_contact, make_monitor, stop_for
from ..sim.plant.contact import CONTACT
from ..sim.plant.drives import DQ_AT, EFFORT_AT, Q_AT, SENSED_SIZE
from .interface import OBSERVATION_SIZE, RESIDUAL, act, observe, reward
from .task import TrackingTask

_command = scratch(2, 7)


class _Arms(NamedTuple):
    """Each has a row for each plant."""

    models: Any
    drives: Any
    monitors: Any
    memories: Array
    q: Array
    dq: Array
    measured: Array
    ticks: Any
    """The row of the reference, in which the scenarios follow each other."""
    last_ticks: Any
    observations: Any
    efforts: Array
    """Those of a controller in Python, for this tick."""


class _Shared(NamedTuple):
    belief: Any
    gains: Array
    dt: float
    compiled: bool
    kind: int
    scale: float
    q_ref: Array
    dq_ref: Array
    ddq_ref: Array


@kernel
def _step(law: Law, shared: _Shared, arms: _Arms, actions: Array, draws: Array, rewards: Array, causes: Any) -> None:
    """The tick of a run, for each plant whose cause is `FINE`."""
    belief, command = shared.belief[0], _command()
    for n in range(len(actions)):
        if causes[n] != FINE:
            continue
        k, drives, monitor, measured = arms.ticks[n], arms.drives[n], arms.monitors[n], arms.measured[n]
        q, dq, effort = measured[Q_AT:DQ_AT], measured[DQ_AT:EFFORT_AT], measured[EFFORT_AT : EFFORT_AT + 7]
        q_ref, dq_ref = shared.q_ref[k], shared.dq_ref[k]
        for j in range(7):
            command[0, j], command[1, j] = arms.efforts[n, j], 0.0
        if shared.kind == RESIDUAL and shared.compiled:
            law(belief, shared.gains, arms.memories[n], shared.dt, q, dq, q_ref, dq_ref, shared.ddq_ref[k], command)
        act(belief, shared.kind, shared.scale, actions[n], q_ref, dq_ref, command)
        causes[n] = check(monitor, q, dq, q_ref, command) or check_contact(monitor, drives.forces[CONTACT])
        if causes[n] == FINE:
            one_period(
                arms.models[n], drives, command, monitor.positions != 0, arms.q[n], arms.dq[n], draws[n], measured
            )
            k = arms.ticks[n] = k + 1
            observe(belief, q, dq, effort, shared.q_ref[k], shared.dq_ref[k], shared.ddq_ref[k], arms.observations[n])
            rewards[n] = reward(arms.q[n], shared.q_ref[k])


class Plants:
    """It can be pickled or copied at any step, with a Python controller's own state."""

    def __init__(self, task: TrackingTask, count: int) -> None:
        self._task, nominal = task, task.nominal
        paths = [each.trajectory for each in task.nominals]
        self._first_ticks = np.cumsum([0, *(len(path.t) for path in paths)]).tolist()
        controller = self._new_controller()
        self._compiled = isinstance(controller, CompiledController) and controller.compiled
        self._started = lru_cache(maxsize=256)(self._start)
        self._arms = _Arms(*(np.repeat(np.asarray(part)[None], count, axis=0) for part in self._started(0, 0)))
        self._controllers: dict[int, Controller] = {}
        self.scenarios, self._draws_each_tick = [0] * count, 7
        # Under a controller in Python no law is called, but the kernel still takes one.
        under: Any = controller if self._compiled else ComputedTorque(nominal.model, nominal.dt)
        belief, gains = nominal.model.model, under.gain_rows()
        references = (np.vstack([getattr(path, name) for path in paths]) for name in ("q", "dq", "ddq"))
        self._shared = _Shared(belief.array, gains, nominal.dt, self._compiled, task.kind, task.scale, *references)
        example = (belief, gains, self._arms.memories[0], nominal.dt, *[paths[0].q[0]] * 5, np.zeros((2, 7)))
        self._law = as_pointer(under.law, example)

    def __reduce__(self) -> tuple[Any, ...]:
        """A controller's own attributes wait in bytes until its file has been loaded again."""
        own = {n: {k: v for k, v in vars(each).items() if k != "gains"} for n, each in self._controllers.items()}
        state = self._arms, self.scenarios, self._draws_each_tick, cloudpickle.dumps(own)
        return Plants, (self._task, len(self.scenarios)), state

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._arms, self.scenarios, self._draws_each_tick, own = state
        for n, attributes in pickle.loads(own).items():
            vars(self._controllers.setdefault(n, self._new_controller())).update(attributes)

    @property
    def observations(self) -> Any:
        return self._arms.observations.copy()

    @property
    def finished(self) -> Any:
        return self._arms.ticks == self._arms.last_ticks

    @property
    def steps(self) -> Any:
        """Since each was reset."""
        return self._arms.ticks - np.take(self._first_ticks, self.scenarios)

    @property
    def q(self) -> Array:
        return self._arms.q

    @property
    def contact_forces(self) -> Array:
        return np.array(self._arms.drives["forces"][:, CONTACT])

    def reset(self, n: int, plant: int, scenario: int = 0) -> None:
        """Put that plant of the family in place n, at the start of that scenario."""
        start, self.scenarios[n] = self._started(plant, scenario), scenario
        for rows, value in zip(self._arms, start, strict=True):
            rows[n] = value
        if not self._compiled:
            self._controllers[n] = self._new_controller()
            self._controllers[n].reset(*self._inputs(n))
        self._draws_each_tick = max(self._draws_each_tick, 7 * int(start.drives["draws_each_period"]))

    def step(self, actions: Array, random: np.random.Generator, resting: Any) -> tuple[Array, Any]:
        """The rewards, and the monitor's verdicts. Those that are `resting` are left as they are."""
        rewards, causes = np.zeros(len(actions)), -resting.astype(np.int64)
        draws = random.standard_normal((len(actions), self._draws_each_tick))
        for n, controller in self._controllers.items():
            if not resting[n]:
                if np.shape(efforts := controller.step(*self._inputs(n))) != (7,):
                    raise InputError(f"The controller's step must return 7 efforts; got shape {np.shape(efforts)}.")
                self._arms.efforts[n] = efforts
        _step(self._law, self._shared, self._arms, actions, draws, rewards, causes)
        return rewards, causes.clip(FINE)

    def reason(self, n: int, cause: int) -> str:
        return str(stop_for(self._arms.monitors.view(np.recarray)[n], cause))

    def _new_controller(self) -> Controller:
        nominal = self._task.nominal
        return nominal.controller_class(nominal.model, nominal.dt, nominal.full_gains)

    def _inputs(self, n: int) -> tuple[State, Reference]:
        k, shared = self._arms.ticks[n], self._shared
        t, measured = (k - self._first_ticks[self.scenarios[n]]) * shared.dt, self._arms.measured[n].copy()
        return State(t, *measured.reshape(-1, 7)[:3]), Reference(*(rows[k].copy() for rows in shared[-3:]))

    def _start(self, plant: int, scenario: int) -> _Arms:
        """One row of each, just as a run on this plant begins."""
        task, backend, measured = self._task, FastBackend(), np.empty(SENSED_SIZE)
        experiment = task.on_plant(plant, scenario)
        backend.start(experiment)
        backend.read_sensors(measured)
        path, memory = experiment.trajectory, np.zeros((1, 7))
        state, reference = State(0.0, *measured.reshape(-1, 7)[:3]), Reference(path.q[0], path.dq[0], path.ddq[0])
        if self._compiled:
            controller: Any = self._new_controller()
            controller.reset(state, reference)
            memory = controller.memory
        monitor = make_monitor(experiment.model, experiment.safety, experiment.dt, task.positions, state.effort)
        observation: Any = np.empty(OBSERVATION_SIZE, np.float32)
        observe(experiment.model.model, state.q, state.dq, state.effort, *reference, observation)
        model, drives, watch = (record.array[0] for record in (experiment.plant.model, backend.drives, monitor))
        first, last = self._first_ticks[scenario], self._first_ticks[scenario + 1] - 1
        return _Arms(
            model, drives, watch, memory, backend.q, backend.dq, measured, first, last, observation, np.zeros(7)
        )
