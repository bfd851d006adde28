"""The tick of `psmlab.sim.loop` in compiled form, for a built-in law on a simulated arm.

Both loops here call the same law, monitor and drives as the Python one, and give the same log.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel, scratch
from ...controllers.base import Law
from ..plant.contact import CONTACT, PUSH, add_loads
from ..plant.drives import actuate, sense
from ..plant.integrator import integrate
from .backend import COMMAND, DQ, FORCES, MEASURED, OWN, TIME, Q
from .monitor import FINE, check, check_contact

_COMMAND, _MEASURED, _Q, _DQ, _OWN = COMMAND.start, MEASURED.start, Q.start, DQ.start, OWN.start
_FORCES = FORCES.start
_vector = scratch(7)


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
def _control(law: Law, control: Control, plant: Plant, batch: Batch, k: int) -> int:
    belief, gains, memory, dt, monitor, command = control
    row = batch.rows[k]
    row[TIME] = (batch.first + k) * dt
    sense(plant.drives[0], plant.q, plant.dq, batch.draws[k], row[_MEASURED:])
    q, dq = row[_Q : _Q + 7], row[_DQ : _DQ + 7]
    law(belief[0], gains, memory, dt, q, dq, batch.q_ref[k], batch.dq_ref[k], batch.ddq_ref[k], command)
    cause = check(monitor[0], q, dq, batch.q_ref[k], command)
    for j in range(7):
        row[_COMMAND + j] = command[0, j]
    drives = plant.drives[0]
    if drives.loaded:
        for i in range(3):
            row[_FORCES + i], row[_FORCES + 3 + i] = drives.forces[CONTACT, i], drives.forces[PUSH, i]
        cause = cause or check_contact(monitor[0], drives.forces[CONTACT])
    return cause


@inline
def _pass_period(model: Record, drives: Record, command: Array, positions: bool, q: Array, dq: Array) -> None:
    net = _vector()
    for _ in range(drives.substeps):
        actuate(model, drives, command, positions, q, dq, net)
        if drives.loaded:
            add_loads(model, drives, q, dq, net)
        integrate(model, drives.step, net, q, dq)


@kernel
def one_period(
    model: Record, drives: Record, command: Array, positions: bool, q: Array, dq: Array, draws: Array, measured: Array
) -> None:
    """Obey a command for a control period with our own dynamics, and then `sense`."""
    _pass_period(model, drives, command, positions, q, dq)
    sense(drives, q, dq, draws, measured)


@kernel
def with_own_dynamics(law: Law, control: Control, plant: Plant, batch: Batch) -> tuple[int, int]:
    """Run a batch; return the number of ticks and the monitor's verdict. The true q goes in the log's own columns."""
    positions = control.monitor[0].positions != 0
    for k in range(len(batch.rows)):
        cause = _control(law, control, plant, batch, k)
        for j in range(7):
            batch.rows[k, _OWN + j] = plant.q[j]
        if cause != FINE:
            return k + 1, cause
        _pass_period(plant.model[0], plant.drives[0], control.command, positions, plant.q, plant.dq)
    return len(batch.rows), FINE


@kernel
def around_an_engine(law: Law, control: Control, plant: Plant, batch: Batch, substeps: int) -> Iterator[int]:
    """Run a batch, yielding `FINE` whenever the caller should apply the net effort for one step and update q and dq.

    Resuming a compiled generator costs a fraction of a call. Any other value is the monitor's verdict.
    """
    positions = control.monitor[0].positions != 0
    for k in range(len(batch.rows)):
        cause = _control(law, control, plant, batch, k)
        for _ in range(substeps):
            if cause == FINE:
                actuate(plant.model[0], plant.drives[0], control.command, positions, plant.q, plant.dq, plant.net)
            yield cause
