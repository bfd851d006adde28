"""Many simulated arms that take one control period in a single compiled call."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.jit import as_pointer, kernel, scratch
from ..controllers.base import CompiledController, Law, Reference, State
from ..sim.compiled_loop import one_period
from ..sim.contact import CONTACT
from ..sim.drives import DQ_AT, EFFORT_AT, Q_AT, SENSED_SIZE
from ..sim.fast_backend import FastBackend
from ..sim.monitor import FINE, check, check_contact, make_monitor, stop_for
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
    observations: Any


class _Shared(NamedTuple):
    belief: Any
    gains: Array
    dt: float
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
        command[:] = 0.0
        if shared.kind == RESIDUAL:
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
    def __init__(self, task: TrackingTask, count: int) -> None:
        self._task, nominal, path = task, task.nominal, task.nominal.trajectory
        self._started = lru_cache(maxsize=256)(self._start)
        first, controller = self._started(0)
        self._arms = _Arms(*(np.repeat(np.asarray(part)[None], count, axis=0) for part in first))
        self._draws_each_tick = 7
        belief, gains = nominal.model.model, controller.gain_rows()
        self._shared = _Shared(belief.array, gains, nominal.dt, task.kind, task.scale, path.q, path.dq, path.ddq)
        example = (belief, gains, controller.memory, nominal.dt, *[path.q[0]] * 5, np.zeros((2, 7)))
        self._law = as_pointer(controller.law, example)

    @property
    def observations(self) -> Any:
        return self._arms.observations.copy()

    @property
    def finished(self) -> Any:
        return self._arms.ticks == len(self._shared.q_ref) - 1

    def reset(self, n: int, plant: int) -> None:
        """Put that plant of the family in place n, at the start of the path."""
        start, _ = self._started(plant)
        for rows, value in zip(self._arms, start, strict=True):
            rows[n] = value
        self._draws_each_tick = max(self._draws_each_tick, 7 * int(start.drives["draws_each_period"]))

    def step(self, actions: Array, random: np.random.Generator, resting: Any) -> tuple[Array, Any]:
        """The rewards, and the monitor's verdicts. Those that are `resting` are left as they are."""
        rewards, causes = np.zeros(len(actions)), -resting.astype(np.int64)
        draws = random.standard_normal((len(actions), self._draws_each_tick))
        _step(self._law, self._shared, self._arms, actions, draws, rewards, causes)
        return rewards, causes.clip(FINE)

    def reason(self, n: int, cause: int) -> str:
        return str(stop_for(self._arms.monitors.view(np.recarray)[n], cause))

    def _start(self, plant: int) -> tuple[_Arms, CompiledController]:
        """One row of each, just as a run on this plant begins."""
        task, backend, measured = self._task, FastBackend(), np.empty(SENSED_SIZE)
        experiment, path = task.on_plant(plant), task.nominal.trajectory
        backend.start(experiment)
        backend.read_sensors(measured)
        state, reference = State(0.0, *measured.reshape(-1, 7)[:3]), Reference(path.q[0], path.dq[0], path.ddq[0])
        controller = experiment.controller_class(experiment.model, experiment.dt, task.nominal.full_gains)
        assert isinstance(controller, CompiledController)
        controller.reset(state, reference)
        monitor = make_monitor(experiment.model, experiment.safety, experiment.dt, task.positions, state.effort)
        observation: Any = np.empty(OBSERVATION_SIZE, np.float32)
        observe(experiment.model.model, state.q, state.dq, state.effort, *reference, observation)
        records = (record.array[0] for record in (experiment.plant.model, backend.drives, monitor))
        return _Arms(*records, controller.memory, backend.q, backend.dq, measured, 0, observation), controller  # type: ignore[call-arg]
