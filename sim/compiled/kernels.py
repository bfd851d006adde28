"""The control loop in compiled form, for one simulated arm on a planned reference.

This is an optimisation of `Loop`. It calls the same law, monitor and drives, and a test holds it to the same log.
There are three kernels, for what has to stay in Python: nothing, the controller, or the engine.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel
from ...common.lanes import in_lanes
from ...controllers.base import Law
from ..loop.backend import COMMAND, DQ, FORCES, MEASURED, OWN, TIME, Q
from ..loop.monitor import FINE, watch, watch_contact
from ..plant.contact import CONTACT, PUSH
from ..plant.drives import actuate, sense
from ..plant.integrator import pass_period

_COMMAND, _MEASURED, _Q, _DQ, _OWN = COMMAND.start, MEASURED.start, Q.start, DQ.start, OWN.start
_FORCES = FORCES.start


# Records travel in these as their one-element arrays: Numba would copy a record that is in a tuple or a generator.
class Control(NamedTuple):
    belief: Any
    gains: Array
    memory: Array
    dt: float
    monitor: Any
    command: Array


class Plant(NamedTuple):
    """The truth."""

    model: Any
    drives: Any
    q: Array
    dq: Array
    net: Array
    """The effort on the rigid bodies."""


class Batch(NamedTuple):
    """The number of the first tick, and then a row for each."""

    first: int
    q_ref: Array
    dq_ref: Array
    ddq_ref: Array
    draws: Array
    rows: Array


@inline
def _measure(plant: Plant, batch: Batch, dt: float, k: int) -> None:
    batch.rows[k, TIME] = (batch.first + k) * dt
    sense(plant.drives[0], plant.q, plant.dq, batch.draws[k], batch.rows[k, _MEASURED:])


@inline
def _control(law: Law, control: Control, plant: Plant, batch: Batch, k: int) -> None:
    belief, gains, memory, dt, monitor, command = control
    _measure(plant, batch, dt, k)
    q, dq = batch.rows[k, _Q : _Q + 7], batch.rows[k, _DQ : _DQ + 7]
    law(belief[0], gains, memory, dt, q, dq, batch.q_ref[k], batch.dq_ref[k], batch.ddq_ref[k], command)
    _check(monitor, command, plant, batch, k)


@inline
def _check(monitor: Any, command: Array, plant: Plant, batch: Batch, k: int) -> None:
    row = batch.rows[k]
    watch(monitor[0], row[_Q : _Q + 7], row[_DQ : _DQ + 7], batch.q_ref[k], command)
    for j in range(7):
        row[_COMMAND + j] = command[0, j]
    drives = plant.drives[0]
    if drives.loaded:
        for i in range(3):
            row[_FORCES + i], row[_FORCES + 3 + i] = drives.forces[CONTACT, i], drives.forces[PUSH, i]
        watch_contact(monitor[0], drives.forces[CONTACT])


@inline
def _obey(monitor: Record, command: Array, plant: Plant, row: Array) -> bool:
    """Unless the monitor has stopped every lane. The true q goes in the log's own columns."""
    for j in range(7):
        row[_OWN + j] = plant.q[j]
    if monitor.cause == FINE:
        pass_period(plant.model[0], plant.drives[0], command, monitor.positions != 0, plant.q, plant.dq)
        return True
    return False


@inline
def _run(law: Law, control: Control, plant: Plant, batch: Batch) -> None:
    for k in range(len(batch.rows)):
        _control(law, control, plant, batch, k)
        if not _obey(control.monitor[0], control.command, plant, batch.rows[k]):
            return


@kernel
def with_own_dynamics(law: Law, control: Control, plant: Plant, batch: Batch) -> tuple[int, int]:
    """Run a batch; return the number of ticks and the monitor's verdict."""
    monitor = control.monitor[0]
    monitor.cause, before = FINE, monitor.ticks
    _run(law, control, plant, batch)
    return monitor.ticks - before, monitor.cause


@kernel
def with_lanes(
    law: Law, belief: Any, gains: Array, memory: Array, dt: float, monitor: Any, model: Any, drives: Any, state: Array,
    first: int, references: Array, draws: Array, rows: Array,
) -> None:  # fmt: skip
    """The same for several plants, which share the belief. `state` has q, dq, the net effort and the command."""
    own, wanted = in_lanes(state), in_lanes(references)
    control = Control(belief, in_lanes(gains), in_lanes(memory), dt, in_lanes(monitor), own[3:])
    plant = Plant(in_lanes(model), in_lanes(drives), own[0], own[1], own[2])
    _run(law, control, plant, Batch(first, wanted[0], wanted[1], wanted[2], in_lanes(draws), in_lanes(rows)))


@kernel
def around_a_controller(
    monitor: Any, command: Array, dt: float, plant: Plant, batch: Batch, seen: Array
) -> Iterator[int]:
    """Run a batch with our own dynamics, yielding `FINE` whenever the caller should write the next command.

    By then `seen` has that tick's q, dq and effort. After the last tick it yields the monitor's verdict.
    """
    for k in range(len(batch.rows)):
        _measure(plant, batch, dt, k)
        for j in range(7):
            for signal in range(3):
                seen[signal, k, j] = batch.rows[k, _Q + 7 * signal + j]
        yield FINE
        _check(monitor, command, plant, batch, k)
        if not _obey(monitor[0], command, plant, batch.rows[k]):
            break
    yield monitor[0].cause


@kernel
def around_an_engine(law: Law, control: Control, plant: Plant, batch: Batch, substeps: int) -> Iterator[int]:
    """Run a batch, yielding `FINE` whenever the caller should apply the net effort for one step and update q and dq.

    Resuming a compiled generator costs a fraction of a call. Any other value is the monitor's verdict.
    """
    positions, control.monitor[0].cause = control.monitor[0].positions != 0, FINE
    for k in range(len(batch.rows)):
        _control(law, control, plant, batch, k)
        cause = control.monitor[0].cause
        for _ in range(substeps):
            if cause == FINE:
                actuate(plant.model[0], plant.drives[0], control.command, positions, plant.q, plant.dq, plant.net)
            yield cause
