"""One control period of many plants, in a single compiled call: in lanes where they fit, and else one by one."""

from typing import Any, NamedTuple

from ..common.arrays import Array
from ..common.jit import inline, kernel, scratch
from ..common.lanes import give, in_lanes, row_at, take, where
from ..controllers.base import Law
from ..sim.loop.monitor import FINE, watch, watch_contact
from ..sim.plant.contact import CONTACT
from ..sim.plant.drives import DQ_AT, EFFORT_AT, MOST_DRAWS, Q_AT, SENSED_SIZE
from ..sim.plant.integrator import one_period
from .interface import OBSERVATION_SIZE, RESIDUAL, act, observe, reward

TRUE_Q, TRUE_DQ, TICK, REWARD, CAUSE, STATE_SIZE = (SENSED_SIZE + k for k in (0, 7, 14, 15, 16, 17))
"""A plant's state is what it has sensed, and then these. Its tick is its row of the references."""
_state, _command, _vector = scratch(STATE_SIZE), scratch(2, 7), scratch(7)
_draws, _observation, _reference = scratch(7 * MOST_DRAWS), scratch(OBSERVATION_SIZE), row_at(21)


class Batches(NamedTuple):
    """Each has a row for each plant, or for each batch of them side by side."""

    models: Any
    drives: Any
    monitors: Any
    memories: Any
    gains: Any


class Rows(NamedTuple):
    """Each has a row for each plant."""

    states: Array
    observations: Any
    efforts: Array
    """Those of a controller in Python, for this tick."""


class Shared(NamedTuple):
    belief: Any
    dt: float
    compiled: bool
    kind: int
    scale: float
    references: Array
    """q, dq and ddq in each row. The scenarios follow each other."""


@inline
def _tick(law: Law, shared: Shared, batches: Batches, rows: Rows, actions: Array, draws: Array, n: int) -> None:
    belief, drives, monitor, memory = shared.belief[0], batches.drives[n], batches.monitors[n], batches.memories[n]
    state, command, action, noise = _state(memory), _command(memory), _vector(memory), _draws(memory)[: draws.shape[1]]
    take(rows.states, n, state)
    take(rows.efforts, n, command[0])
    take(actions, n, action)
    take(draws, n, noise)
    q, dq, effort, true_q = state[Q_AT:DQ_AT], state[DQ_AT:EFFORT_AT], state[EFFORT_AT:], state[TRUE_Q:TRUE_DQ]
    wanted = _reference(shared.references, state[TICK])
    for j in range(7):
        command[1, j] = 0.0
    if shared.kind == RESIDUAL and shared.compiled:
        law(belief, batches.gains[n], memory, shared.dt, q, dq, wanted[:7], wanted[7:14], wanted[14:], command)
    act(belief, shared.kind, shared.scale, action, wanted[:7], wanted[7:14], command)
    watch(monitor, q, dq, wanted[:7], command)
    watch_contact(monitor, drives.forces[CONTACT])
    state[CAUSE], state[REWARD] = monitor.cause, 0.0
    going = monitor.cause == FINE
    if monitor.cause == FINE:
        after, positions = _state(memory), monitor.positions != 0
        for k in range(STATE_SIZE):
            after[k] = state[k]
        one_period(
            batches.models[n],
            drives,
            command,
            positions,
            after[TRUE_Q:TRUE_DQ],
            after[TRUE_DQ:TICK],
            noise,
            after[:TRUE_Q],
        )
        after[TICK] += 1
        for k in range(STATE_SIZE):
            state[k] = where(going, after[k], state[k])
        wanted, observation = _reference(shared.references, state[TICK]), _observation(memory)
        observe(belief, q, dq, effort, wanted[:7], wanted[7:14], wanted[14:], observation)
        give(observation, rows.observations, n)
        state[REWARD] = where(going, reward(true_q, wanted), 0.0)
    give(state, rows.states, n)


@kernel
def one_by_one(law: Law, shared: Shared, batches: Batches, rows: Rows, actions: Array, draws: Array) -> None:
    for n in range(len(actions)):
        _tick(law, shared, batches, rows, actions, draws, n)


@kernel
def side_by_side(law: Law, shared: Shared, batches: Batches, rows: Rows, actions: Array, draws: Array) -> None:
    models, drives, monitors, memories, gains = batches
    wide = Batches(in_lanes(models), in_lanes(drives), in_lanes(monitors), in_lanes(memories), in_lanes(gains))
    for n in range(len(models)):
        _tick(law, shared, wide, rows, actions, draws, n)
