"""The tick of `psmlab.sim.loop` in compiled form, for a built-in law on a simulated arm.

Both loops here call the same law, monitor and drives as the Python one, and give the same log.
"""

from collections.abc import Iterator
from typing import Any

from ..common.arrays import Array
from ..common.jit import inline, kernel
from ..controllers.base import Law
from .backend import COMMAND, DQ, MEASURED, OWN, TIME, Q
from .drives import actuate, sense
from .integrator import integrate
from .monitor import FINE, check

_COMMAND, _MEASURED, _Q, _DQ, _OWN = COMMAND.start, MEASURED.start, Q.start, DQ.start, OWN.start

# Records travel here as their one-element arrays: Numba would copy a record that is in a tuple or a generator.
Control = tuple[Any, Array, Array, float, Any, Array]
"""The controller's model, gains, memory and period; the monitor; and a (2, 7) command."""
Plant = tuple[Any, Any, Array, Array, Array]
"""The true model, the drives, q, dq, and the net effort on the rigid bodies."""
Batch = tuple[int, Array, Array, Array, Array, Array]
"""The number of the first tick; then for each tick q_ref, dq_ref, ddq_ref, noise and a row of the log."""


@inline
def _control(law: Law, control: Control, plant: Plant, batch: Batch, k: int) -> int:
    belief, gains, memory, dt, monitor, command = control
    first, q_ref, dq_ref, ddq_ref, draws, rows = batch
    _, drives, true_q, true_dq, _ = plant
    row = rows[k]
    row[TIME] = (first + k) * dt
    sense(drives[0], true_q, true_dq, draws[k], row[_MEASURED:])
    q, dq = row[_Q : _Q + 7], row[_DQ : _DQ + 7]
    law(belief[0], gains, memory, dt, q, dq, q_ref[k], dq_ref[k], ddq_ref[k], command)
    cause = check(monitor[0], q, dq, q_ref[k], command)
    for j in range(7):
        row[_COMMAND + j] = command[0, j]
    return cause


@inline
def _actuate(control: Control, plant: Plant) -> None:
    model, drives, q, dq, net = plant
    monitor, command = control[4:]
    actuate(model[0], drives[0], command, monitor[0].positions != 0, q, dq, net)


@kernel
def with_own_dynamics(law: Law, control: Control, plant: Plant, batch: Batch) -> tuple[int, int]:
    """Run a batch; return the number of ticks and the monitor's verdict. The true q goes in the log's own columns."""
    (model, drives, q, dq, net), rows = plant, batch[5]
    for k in range(len(rows)):
        cause = _control(law, control, plant, batch, k)
        for j in range(7):
            rows[k, _OWN + j] = q[j]
        if cause != FINE:
            return k + 1, cause
        for _ in range(drives[0].substeps):
            _actuate(control, plant)
            integrate(model[0], drives[0].step, net, q, dq)
    return len(rows), FINE


@kernel
def around_an_engine(law: Law, control: Control, plant: Plant, batch: Batch, substeps: int) -> Iterator[int]:
    """Run a batch, yielding `FINE` whenever the caller should apply the net effort for one step and update q and dq.

    Resuming a compiled generator costs a fraction of a call. Any other value is the monitor's verdict.
    """
    for k in range(len(batch[5])):
        cause = _control(law, control, plant, batch, k)
        for _ in range(substeps):
            if cause == FINE:
                _actuate(control, plant)
            yield cause
