"""The kernels that advance many plants by one control period in a single compiled call.

Plants run together in SIMD lanes where they can, and otherwise one at a time.
"""

from typing import Any, NamedTuple

from ..common.arrays import Array
from ..common.jit import inline, kernel, scratch
from ..common.lanes import in_lanes, load_lanes, row_reader, store_lanes, where
from ..controllers.base import Law
from ..sim.loop.monitor import NO_FAULT, watch, watch_contact
from ..sim.plant.contact import CONTACT
from ..sim.plant.drives import DQ_AT, EFFORT_AT, MAX_NOISE_DRAWS, Q_AT, SENSED_SIZE
from ..sim.plant.integrator import advance_and_sense
from .interface import OBSERVATION_SIZE, RESIDUAL, act, observe, reward

TRUE_Q, TRUE_DQ, TICK, REWARD, CAUSE, STATE_SIZE = (SENSED_SIZE + k for k in (0, 7, 14, 15, 16, 17))
"""The indices in a plant's state vector, and that vector's size.

The vector begins with the sensor readings. Then come the true joint positions and velocities, the tick (the plant's row
of `SharedSettings.references`), the last reward, and the safety monitor's cause for stopping, or `NO_FAULT`.
"""

# Scratch arrays for the kernels, and a reader of one row of the references.
_state = scratch(STATE_SIZE)
_command = scratch(2, 7)
_vector = scratch(7)
_draws = scratch(7 * MAX_NOISE_DRAWS)
_observation = scratch(OBSERVATION_SIZE)
_reference = row_reader(21)


class Batches(NamedTuple):
    """The records that the kernels work on. Each array has a row for each plant, or for each SIMD batch of plants."""

    models: Any
    """The rigid-body models of the plants."""
    drives: Any
    """The parameters and the state of the plants' drives."""
    monitors: Any
    """The limits and the state of the safety monitors."""
    memories: Any
    """The internal state of the compiled base controller."""
    gains: Any
    """The gains of the compiled base controller."""


class Rows(NamedTuple):
    """The arrays that the kernels exchange with Python. Each has one row for each plant, with or without SIMD lanes."""

    states: Array
    """The state vector of each plant, with `STATE_SIZE` entries."""
    observations: Any
    """The latest observation of each plant, as float32."""
    efforts: Array
    """The seven efforts that a base controller written in Python has computed for this tick, in N m and N."""


class SharedSettings(NamedTuple):
    """The settings that all the plants have in common."""

    controller_model: Any
    """The controller's model of the arm, as an array of one record."""
    dt: float
    """The control period, in seconds."""
    compiled: bool
    """Whether the base controller is a compiled law. If not, its efforts come in `Rows.efforts`."""
    kind: int
    """The kind of action: `EFFORT`, `POSITION` or `RESIDUAL`."""
    scale: float
    """The factor by which an action is multiplied; see `DEFAULT_ACTION_SCALES`."""
    references: Array
    """The reference's q, dq and ddq for each tick, as an (n, 21) array in which the scenarios follow each other."""


@inline
def _tick(law: Law, shared: SharedSettings, batches: Batches, rows: Rows, actions: Array, draws: Array, n: int) -> None:
    """Advance plant `n`, or SIMD batch `n`, by one control period, and write its state, observation and reward.

    A plant whose command the safety monitor refuses does not move, and gets a reward of zero.
    """
    model, drives, monitor, memory = (
        shared.controller_model[0],
        batches.drives[n],
        batches.monitors[n],
        batches.memories[n],
    )
    state, command, action, noise = _state(memory), _command(memory), _vector(memory), _draws(memory)[: draws.shape[1]]
    load_lanes(rows.states, n, state)
    load_lanes(rows.efforts, n, command[0])
    load_lanes(actions, n, action)
    load_lanes(draws, n, noise)
    q, dq, effort, true_q = state[Q_AT:DQ_AT], state[DQ_AT:EFFORT_AT], state[EFFORT_AT:], state[TRUE_Q:TRUE_DQ]
    reference = _reference(shared.references, state[TICK])
    for j in range(7):
        command[1, j] = 0.0
    if shared.kind == RESIDUAL and shared.compiled:
        law(model, batches.gains[n], memory, shared.dt, q, dq, reference[:7], reference[7:14], reference[14:], command)
    act(model, shared.kind, shared.scale, action, reference[:7], reference[7:14], command)
    watch(monitor, q, dq, reference[:7], command)
    watch_contact(monitor, drives.forces[CONTACT])
    state[CAUSE], state[REWARD] = monitor.cause, 0.0
    running = monitor.cause == NO_FAULT
    if monitor.cause == NO_FAULT:
        # Advance a copy of the state, so that a plant which the monitor has stopped keeps its own in its SIMD lane.
        after, positions = _state(memory), monitor.positions != 0
        for k in range(STATE_SIZE):
            after[k] = state[k]
        advance_and_sense(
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
            state[k] = where(running, after[k], state[k])
        reference, observation = _reference(shared.references, state[TICK]), _observation(memory)
        observe(model, q, dq, effort, reference[:7], reference[7:14], reference[14:], observation)
        store_lanes(observation, rows.observations, n)
        state[REWARD] = where(running, reward(true_q, reference), 0.0)
    store_lanes(state, rows.states, n)


@kernel
def step_sequentially(
    law: Law, shared: SharedSettings, batches: Batches, rows: Rows, actions: Array, draws: Array
) -> None:
    """Advance every plant by one control period, one plant at a time.

    `law` is the base controller's, `actions` is (plants, 7), and `draws` has a row of standard normal numbers for each
    plant's noise.
    """
    for n in range(len(actions)):
        _tick(law, shared, batches, rows, actions, draws, n)


@kernel
def step_in_simd_lanes(
    law: Law, shared: SharedSettings, batches: Batches, rows: Rows, actions: Array, draws: Array
) -> None:
    """Advance every plant by one control period, as `step_sequentially` does, but several at once in SIMD lanes."""
    models, drives, monitors, memories, gains = batches
    wide = Batches(in_lanes(models), in_lanes(drives), in_lanes(monitors), in_lanes(memories), in_lanes(gains))
    for n in range(len(models)):
        _tick(law, shared, wide, rows, actions, draws, n)
