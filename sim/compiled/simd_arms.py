"""The memory layouts and the kernel with which many simulated arms run in lockstep, one in each SIMD lane."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

from ...common.arrays import Array
from ...common.jit import inline, kernel, scratch
from ...common.lanes import in_lanes, load_lanes, store_lanes, where
from ...common.simd_layout import SimdLayout
from ...controllers.base import Law
from ...models.maths.packing import model_layout
from ...models.mechanisms import Mechanism
from ..loop.backend import DQ, Q
from ..loop.monitor import MONITOR, NO_FAULT
from ..plant.drives import drives_layout
from .kernels import Batch, Plant, apply_command, check_tick, measure_tick

QUEUE_LENGTH_IN_LANES = 32
"""The length, in physics steps, of the ring buffer that delays the commands of an arm in a SIMD lane."""
SIMD_MONITOR = SimdLayout(MONITOR, own=("ticks", "cause", "joint"))
"""The memory layout that holds the safety monitors of several control loops side by side, one in each SIMD lane."""
_Q, _DQ = Q.start, DQ.start
_vector = scratch(7)


@cache
def simd_model(mechanism: Mechanism) -> SimdLayout:
    """Return the memory layout that holds the parameters of several simulated arms, one in each SIMD lane."""
    return SimdLayout(model_layout(mechanism))


@cache
def simd_drives(mechanism: Mechanism) -> SimdLayout:
    """Return the memory layout that holds the drives of several simulated arms, one in each SIMD lane."""
    own = "delay", "first", "pulse_from", "pulse_until"
    return SimdLayout(drives_layout(mechanism), own, rows={"commands": QUEUE_LENGTH_IN_LANES})


class SimdArms(NamedTuple):
    """The state of many control loops. Each array has an entry for each SIMD batch, and a last axis for its lanes."""

    models: Any
    """The simulated arms' parameters, in the layout `simd_model`."""
    drives: Any
    """The state of the arms' drives, in the layout `simd_drives`."""
    monitors: Any
    """The safety monitors, in the layout `SIMD_MONITOR`."""
    gains: Array
    """Each compiled controller's `gain_rows`."""
    memories: Array
    """Each compiled controller's `memory`."""
    states: Array
    """Five rows of seven for each arm: its joint positions, velocities and net efforts, and its command's two rows."""
    offsets: Array
    """Three rows of seven for each arm, which are added to the shared reference's q, dq and ddq."""
    references: Array
    """Working memory of shape (3, 1, 7) for each arm, which holds its reference on the present tick."""
    draws: Array
    """Working memory with one row for each arm, which holds the random numbers for its noise on the present tick."""
    rows: Array
    """Working memory with one row for each arm, which holds its row of the log on the present tick."""


class Ticks(NamedTuple):
    """The inputs and the output of consecutive control ticks of many loops, in arrays with no SIMD lanes."""

    first: int
    """The number of the first of these ticks, counted from the start of the run."""
    dt: float
    """The control period, in seconds."""
    batches: Any
    """The indices of the SIMD batches to simulate. The other batches are left as they are."""
    references: Array
    """The (3, ticks, 7) reference positions, velocities and accelerations that the loops share."""
    draws: Array
    """The (loops, ticks, count) standard normal numbers for the sensor noise. Without noise, the count is zero."""
    log: Array
    """The (ticks, loops, columns) rows of the log, which the kernel fills."""
    exchange: Array
    """The (8, loops, 7) array that is shared with a controller in Python, or one of length zero for a compiled law.

    On each tick the kernel writes the measured q, dq and effort, and the reference's q, dq and ddq. The caller then
    writes the two rows of the commands.
    """


@inline
def _lanes_of(arms: SimdArms, b: int, tick: int) -> tuple[Plant, Batch]:
    """Return the SIMD batch `b` of `arms` as the arguments that the kernels of one loop take, for a single `tick`."""
    state, reference = arms.states[b], arms.references[b]
    plant = Plant(arms.models[b:], arms.drives[b:], state[0], state[1], state[2])
    return plant, Batch(tick, reference[0], reference[1], reference[2], arms.draws[b], arms.rows[b])


@inline
def _show_to_python(arms: SimdArms, b: int, exchange: Array) -> None:
    """Write the measured state and the reference of the SIMD batch `b` into the first six rows of `exchange`.

    A loop that its monitor has stopped may have diverged. It is shown as if it were on its reference, so that it cannot
    make a controller fail for the other loops.
    """
    running, row, reference = arms.monitors[b].cause == NO_FAULT, arms.rows[b, 0], arms.references[b]
    shown = _vector(row)
    for signal in range(3):
        for j in range(7):
            shown[j] = where(running, row[_Q + 7 * signal + j], reference[signal, 0, j] * (signal < 2))
        store_lanes(shown, exchange[signal], b)
        store_lanes(reference[signal, 0], exchange[3 + signal], b)


@kernel
def run_in_lanes(law: Law, controller_model: Any, wide: SimdArms, ticks: Ticks) -> Iterator[int]:
    """Run the control `ticks` of the loops in `wide` as a generator, which yields once on each tick.

    It yields the tick's number when every arm has been measured. A controller in Python must then write its commands
    into `ticks.exchange`. Otherwise the compiled `law` computes them, with the one `controller_model` for all loops.
    """
    arms = SimdArms(
        in_lanes(wide.models), in_lanes(wide.drives), in_lanes(wide.monitors), in_lanes(wide.gains),
        in_lanes(wide.memories), in_lanes(wide.states), in_lanes(wide.offsets), in_lanes(wide.references),
        in_lanes(wide.draws), in_lanes(wide.rows),
    )  # fmt: skip
    in_python = len(ticks.exchange) > 0
    for k in range(len(ticks.log)):
        for b in ticks.batches:
            plant, tick = _lanes_of(arms, b, ticks.first + k)
            for signal in range(3):
                for j in range(7):
                    arms.references[b, signal, 0, j] = ticks.references[signal, k, j] + arms.offsets[b, signal, j]
            load_lanes(ticks.draws[:, k], b, tick.draws[0])
            measure_tick(plant, tick, ticks.dt, 0)
            if in_python:
                _show_to_python(arms, b, ticks.exchange)
        yield ticks.first + k
        for b in ticks.batches:
            plant, tick = _lanes_of(arms, b, ticks.first + k)
            row, command = tick.rows[0], arms.states[b, 3:]
            if in_python:
                load_lanes(ticks.exchange[6], b, command[0])
                load_lanes(ticks.exchange[7], b, command[1])
            else:
                law(
                    controller_model[0], arms.gains[b], arms.memories[b], ticks.dt, row[_Q : _Q + 7],
                    row[_DQ : _DQ + 7], tick.q_ref[0], tick.dq_ref[0], tick.ddq_ref[0], command,
                )  # fmt: skip
            check_tick(arms.monitors[b:], command, plant, tick, 0)
            apply_command(arms.monitors[b], command, plant, row)
            store_lanes(row, ticks.log[k], b)
