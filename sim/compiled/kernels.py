"""The control loop in compiled form, for one simulated arm on a planned reference.

This is an optimisation of `Loop`. It calls the same control law, monitor and drives, and a test checks that it gives
the same log. There are three variants: one is wholly compiled, one yields to a controller written in Python, and one
yields to a physics engine that is stepped from Python.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel
from ...common.lanes import in_lanes
from ...controllers.base import Law
from ..loop.backend import COMMAND, DQ, FORCES, MEASURED, OWN, TIME, Q
from ..loop.monitor import NO_FAULT, watch, watch_contact
from ..plant.contact import CONTACT, PUSH
from ..plant.drives import actuate, sense
from ..plant.integrator import advance_period

_COMMAND, _MEASURED, _Q, _DQ, _OWN = COMMAND.start, MEASURED.start, Q.start, DQ.start, OWN.start
_FORCES = FORCES.start


# These tuples hold each record as its one-element array, since Numba would copy a record in a tuple or a generator.
class Control(NamedTuple):
    """The controller's side of a compiled loop: the control law's arguments, the monitor and the command."""

    controller_model: Any
    """The controller's model of the arm, as a one-element record array."""
    gains: Array
    """The controller's gains, with a row of seven for each gain."""
    memory: Array
    """The state that the control law keeps from one tick to the next."""
    dt: float
    """The control period, in seconds."""
    monitor: Any
    """The safety monitor, as a one-element record array."""
    command: Array
    """The (2, 7) array into which the control law writes its command."""


class Plant(NamedTuple):
    """The simulated plant of a compiled loop."""

    model: Any
    """The plant's parameters, as a one-element record array."""
    drives: Any
    """The state of the simulated delay, servo, amplifiers and friction, as an array of one `DRIVES` record."""
    q: Array
    """The true joint positions."""
    dq: Array
    """The true joint velocities."""
    net: Array
    """The net effort on the rigid bodies."""


class Batch(NamedTuple):
    """The inputs and the output of a batch of ticks. Each array has one row for each tick."""

    first: int
    """The number of the batch's first tick, counted from the start of the run."""
    q_ref: Array
    """The reference joint positions."""
    dq_ref: Array
    """The reference joint velocities."""
    ddq_ref: Array
    """The reference joint accelerations."""
    draws: Array
    """The standard normal samples for the sensor noise."""
    rows: Array
    """The rows of the log that the batch fills."""


@inline
def _measure(plant: Plant, batch: Batch, dt: float, k: int) -> None:
    """Write the time and the sensor readings into row `k` of the batch."""
    batch.rows[k, TIME] = (batch.first + k) * dt
    sense(plant.drives[0], plant.q, plant.dq, batch.draws[k], batch.rows[k, _MEASURED:])


@inline
def _control(law: Law, control: Control, plant: Plant, batch: Batch, k: int) -> None:
    """Measure the plant for tick `k` of the batch, call the control law, and check its command."""
    model, gains, memory, dt, monitor, command = control
    _measure(plant, batch, dt, k)
    q, dq = batch.rows[k, _Q : _Q + 7], batch.rows[k, _DQ : _DQ + 7]
    law(model[0], gains, memory, dt, q, dq, batch.q_ref[k], batch.dq_ref[k], batch.ddq_ref[k], command)
    _check(monitor, command, plant, batch, k)


@inline
def _check(monitor: Any, command: Array, plant: Plant, batch: Batch, k: int) -> None:
    """Let the monitor check tick `k` of the batch, and log the command and any external forces."""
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
def _apply_command(monitor: Record, command: Array, plant: Plant, row: Array) -> bool:
    """Simulate one control period under `command`, unless the safety monitor has stopped the run.

    Returns whether the period was simulated. When several arms run at once in SIMD lanes, it is skipped only if all of
    them are stopped. In every case, the simulated joint positions are first written into the `OWN` columns of the log
    `row`.
    """
    for j in range(7):
        row[_OWN + j] = plant.q[j]
    if monitor.cause == NO_FAULT:
        advance_period(plant.model[0], plant.drives[0], command, monitor.positions != 0, plant.q, plant.dq)
        return True
    return False


@inline
def _run(law: Law, control: Control, plant: Plant, batch: Batch) -> None:
    """Run the ticks of a batch with psmlab's own dynamics, until the batch ends or the monitor stops the run."""
    for k in range(len(batch.rows)):
        _control(law, control, plant, batch, k)
        if not _apply_command(control.monitor[0], control.command, plant, batch.rows[k]):
            return


@kernel
def run_fast_batch(law: Law, control: Control, plant: Plant, batch: Batch) -> tuple[int, int]:
    """Run the control ticks of `batch` wholly in compiled code, with psmlab's own dynamics.

    Returns the number of ticks that were run, and the safety monitor's fault code, which is `NO_FAULT` if the run may
    go on.
    """
    monitor = control.monitor[0]
    monitor.cause, ticks_before = NO_FAULT, monitor.ticks
    _run(law, control, plant, batch)
    return monitor.ticks - ticks_before, monitor.cause


@kernel
def run_simd_batch(
    law: Law, controller_model: Any, gains: Array, memory: Array, dt: float, monitor: Any, model: Any, drives: Any,
    state: Array, first: int, references: Array, draws: Array, rows: Array,
) -> None:  # fmt: skip
    """Run a batch for several plants at once, one in each SIMD lane, with one `controller_model` for all.

    The rows of `state` are q, dq, the net effort, and the two rows of the command. `references` has the reference
    positions, velocities and accelerations. The other arguments are the fields of `Control`, `Plant` and `Batch`.
    """
    states, reference = in_lanes(state), in_lanes(references)
    control = Control(controller_model, in_lanes(gains), in_lanes(memory), dt, in_lanes(monitor), states[3:])
    plant = Plant(in_lanes(model), in_lanes(drives), states[0], states[1], states[2])
    _run(law, control, plant, Batch(first, reference[0], reference[1], reference[2], in_lanes(draws), in_lanes(rows)))


@kernel
def yield_to_controller(
    monitor: Any, command: Array, dt: float, plant: Plant, batch: Batch, measured: Array
) -> Iterator[int]:
    """Run a batch with psmlab's own dynamics, and yield `NO_FAULT` whenever the caller should write the next `command`.

    By then `measured`, which is (3, ticks, 7), has that tick's q, dq and effort. After the last tick this yields the
    monitor's cause to stop, or `NO_FAULT`.
    """
    for k in range(len(batch.rows)):
        _measure(plant, batch, dt, k)
        for j in range(7):
            for signal in range(3):
                measured[signal, k, j] = batch.rows[k, _Q + 7 * signal + j]
        yield NO_FAULT
        _check(monitor, command, plant, batch, k)
        if not _apply_command(monitor[0], command, plant, batch.rows[k]):
            break
    yield monitor[0].cause


@kernel
def yield_to_engine(law: Law, control: Control, plant: Plant, batch: Batch, substeps: int) -> Iterator[int]:
    """Run the control ticks of `batch` as a generator, and leave each physics step to the caller.

    When this yields `NO_FAULT`, the caller must step its physics engine under the joint efforts `plant.net`, and update
    `plant.q` and `plant.dq`. Any other value is the fault code with which the safety monitor stops the run. This is a
    generator because resuming a compiled generator takes far less time than calling a compiled function.
    """
    positions, control.monitor[0].cause = control.monitor[0].positions != 0, NO_FAULT
    for k in range(len(batch.rows)):
        _control(law, control, plant, batch, k)
        cause = control.monitor[0].cause
        for _ in range(substeps):
            if cause == NO_FAULT:
                actuate(plant.model[0], plant.drives[0], control.command, positions, plant.q, plant.dq, plant.net)
            yield cause
