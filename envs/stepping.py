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
"""The indices into the state vector of one simulated arm, and the length of that vector (`STATE_SIZE`).

The vector begins with the sensor readings. The seven true joint positions start at `TRUE_Q`, and their velocities at
`TRUE_DQ`. `TICK` locates the arm's progress along its path, as a row number of `SharedSettings.references`. `REWARD`
locates the last reward. `CAUSE` locates the code for why the safety monitor stopped the arm, which is `NO_FAULT` if it
has not.
"""

# Scratch arrays for the kernels, and a reader of one row of the references.
_state = scratch(STATE_SIZE)
_command = scratch(2, 7)
_vector = scratch(7)
_draws = scratch(7 * MAX_NOISE_DRAWS)
_observation = scratch(OBSERVATION_SIZE)
_reference = row_reader(21)


class Batches(NamedTuple):
    """The data of all the simulated arms (plants), in the form in which the compiled stepping functions use them.

    If the arms are stepped one at a time, each array has a row for each arm. If they are stepped with SIMD
    instructions, each row interleaves a batch of `SIMD_WIDTH` arms.
    """

    models: Any
    """The rigid-body model of each simulated arm, as an array of structs that compiled code can read."""
    drives: Any
    """The parameters and the changing state of each simulated arm's drives, which turn commands into joint efforts."""
    monitors: Any
    """The limits and the state of each simulated arm's safety monitor, which stops the arm if it exceeds a limit."""
    memories: Any
    """The internal state, such as an integral term, of each simulated arm's base controller.

    The base controller is the compiled controller to whose efforts a learned policy adds a correction.
    """
    gains: Any
    """The gains of each simulated arm's base controller, to whose efforts a learned policy adds a correction."""


class Rows(NamedTuple):
    """The arrays through which Python and the compiled stepping functions exchange data about the simulated arms.

    Each array always has one row for each arm, even when the arms are stepped in SIMD batches.
    """

    states: Array
    """The state of each simulated arm, as an (arms, `STATE_SIZE`) array.

    A row holds the arm's sensor readings, its true joint positions and velocities, its progress along the path, its
    last reward, and the code for any safety stop.
    """
    observations: Any
    """The 42 numbers that the policy last observed of each simulated arm, as an (arms, 42) float32 array."""
    efforts: Array
    """The joint efforts of each arm's base controller in this control period, as an (arms, 7) array in N m and N.

    The base controller is the one to whose efforts a learned policy adds a correction. This array is used only if that
    controller is written in Python. A compiled controller's efforts are computed inside the compiled simulation step.
    """


class SharedSettings(NamedTuple):
    """The settings that are the same for all the simulated arms of a tracking environment."""

    controller_model: Any
    """The controller's model of the arm, as a NumPy structured array of length one, which compiled code can read."""
    dt: float
    """The control period, in seconds."""
    compiled: bool
    """Whether the base controller, to whose efforts a learned policy adds a correction, is compiled with Numba.

    If it is, the compiled simulation step calls it. If it is not, Python computes its efforts before each step, and
    passes them in `Rows.efforts`.
    """
    kind: int
    """The integer code for how a policy's action drives the arm.

    With `EFFORT` the action gives the joint efforts. With `POSITION` it offsets the desired joint positions. With
    `RESIDUAL` it is added to a controller's efforts.
    """
    scale: float
    """The factor by which a policy's action, from -1 to 1, is multiplied before it drives the arm.

    The product is a fraction of each joint's effort limit. For position actions it is instead an offset in rad, and in
    units of 0.1 m for the insertion.
    """
    references: Array
    """The desired joint motion of all the scenarios, as an (n, 21) array with a row for each control tick.

    A row has seven positions, seven velocities and seven accelerations. The first scenario's rows come first, then the
    second's, and so on.
    """


@inline
def _tick(law: Law, shared: SharedSettings, batches: Batches, rows: Rows, actions: Array, draws: Array, n: int) -> None:
    """Advance one simulated arm by one control period, and store its new state, observation and reward.

    The results go into `rows`, whose arrays have one row for each arm. `batches` holds the arms' models, drives and
    controller states. `n` is the arm's index. If `batches` holds SIMD vectors, `n` is instead the index of a group of
    `SIMD_WIDTH` arms, which all advance together.

    `law` is the compiled controller to whose efforts a "residual" action is added. `draws` has standard normal numbers
    for the simulated noise. If the safety monitor refuses an arm's command, that arm does not move, and its reward is
    zero.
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
    """Advance every simulated arm by one control period, one arm at a time.

    `law` is the compiled controller to whose efforts a "residual" action is added. `actions` has a row of seven numbers
    for each arm. `draws` has a row of standard normal numbers for each arm, from which its noise is made.
    """
    for n in range(len(actions)):
        _tick(law, shared, batches, rows, actions, draws, n)


@kernel
def step_in_simd_lanes(
    law: Law, shared: SharedSettings, batches: Batches, rows: Rows, actions: Array, draws: Array
) -> None:
    """Advance every simulated arm by one control period, computing `SIMD_WIDTH` arms at once with SIMD instructions.

    The arguments are those of `step_sequentially`, which computes one arm at a time.
    """
    models, drives, monitors, memories, gains = batches
    wide = Batches(in_lanes(models), in_lanes(drives), in_lanes(monitors), in_lanes(memories), in_lanes(gains))
    for n in range(len(models)):
        _tick(law, shared, wide, rows, actions, draws, n)
