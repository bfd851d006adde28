"""The control loop in compiled form, for one simulated arm on a planned reference.

This is an optimisation of `Loop`. It calls the same control law, monitor and drives, and a test checks that it gives
the same log. There are three variants: one is wholly compiled, one yields to a controller written in Python, and one
yields to a physics engine that is stepped from Python.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from ...common.arrays import Array
from ...common.jit import Record, inline, kernel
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
    """The controller's data that the compiled control loop needs, bundled into one tuple.

    It has the arguments of the control law (the compiled function that computes a command), the safety monitor, and the
    array that receives the command.
    """

    controller_model: Any
    """The parameters of the controller's model of the arm, as a NumPy structured array with one element."""
    gains: Array
    """The controller's gains, as an array with a row for each gain and a column for each of the seven joints."""
    memory: Array
    """The values that the controller keeps from one control tick to the next, such as an integrator's state."""
    dt: float
    """The control period, in seconds."""
    monitor: Any
    """The safety monitor's limits and state, as a NumPy structured array with one element."""
    command: Array
    """The (2, 7) array into which the compiled controller writes its command for the seven joints.

    The first row has efforts. Under position control it has positions, and the second row has velocities.
    """


class Plant(NamedTuple):
    """The parameters and the state of a simulated arm, bundled into one tuple for the compiled control loop."""

    model: Any
    """The simulated arm's physical parameters, as a NumPy structured array with one element."""
    drives: Any
    """The state of the simulated delay, servo, amplifiers and friction, as an array of one record."""
    q: Array
    """The simulated arm's (7,) joint positions, free of sensor errors, in rad (m for the insertion)."""
    dq: Array
    """The simulated arm's (7,) joint velocities, free of sensor noise, in rad/s (m/s for the insertion)."""
    net: Array
    """The (7,) joint efforts that act on the arm's links after friction, in N m (N for the insertion)."""


class Batch(NamedTuple):
    """The inputs and the output of consecutive control ticks that compiled code runs in one call.

    The inputs are the reference motion and the sensor noise, and the output is the log. Each array has one row for each
    tick.
    """

    first: int
    """The number of the batch's first tick, counted from the start of the run."""
    q_ref: Array
    """The reference joint positions."""
    dq_ref: Array
    """The reference joint velocities."""
    ddq_ref: Array
    """The reference joint accelerations."""
    draws: Array
    """The standard normal random numbers from which the sensor noise is made, with a row for each control tick."""
    rows: Array
    """The part of the run's log that these control ticks fill, as an array with one row for each tick."""


@inline
def measure_tick(plant: Plant, batch: Batch, dt: float, k: int) -> None:
    """Write the time and the simulated arm's sensor readings into the log, for tick `k` of `batch`.

    `batch` is a series of consecutive control ticks, and `dt` is the control period in seconds.
    """
    batch.rows[k, TIME] = (batch.first + k) * dt
    sense(plant.drives[0], plant.q, plant.dq, batch.draws[k], batch.rows[k, _MEASURED:])


@inline
def _control(law: Law, control: Control, plant: Plant, batch: Batch, k: int) -> None:
    """Read the simulated arm's sensors, compute the controller's command, and let the safety monitor check it.

    `law` is the compiled controller. `k` is the index of the control tick within `batch`, a series of consecutive
    ticks.
    """
    measure_tick(plant, batch, control.dt, k)
    control_tick(law, control, plant, batch, k)


@inline
def control_tick(law: Law, control: Control, plant: Plant, batch: Batch, k: int) -> None:
    """Compute the command for tick `k` of the batch, which has been measured, and let the safety monitor check it."""
    model, gains, memory, dt, monitor, command = control
    q, dq = batch.rows[k, _Q : _Q + 7], batch.rows[k, _DQ : _DQ + 7]
    law(model[0], gains, memory, dt, q, dq, batch.q_ref[k], batch.dq_ref[k], batch.ddq_ref[k], command)
    check_tick(monitor, command, plant, batch, k)


@inline
def check_tick(monitor: Any, command: Array, plant: Plant, batch: Batch, k: int) -> None:
    """Let the safety monitor check the measured state and `command` of one control tick, and log the command.

    `k` is the index of the tick within `batch`, a series of consecutive ticks. Any external forces on the arm are
    logged too, and the contact force is checked against its limit.
    """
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
def apply_command(monitor: Record, command: Array, plant: Plant, row: Array) -> bool:
    """Simulate one control period under `command`, unless the safety monitor has stopped the run.

    `row` is the log's entry for this control tick. `OWN` names the columns of that entry that are reserved for the
    backend.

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


@kernel
def run_fast_batch(law: Law, control: Control, plant: Plant, batch: Batch) -> tuple[int, int]:
    """Run the control ticks of `batch` wholly in compiled code, with psmlab's own dynamics.

    Returns the number of ticks that were run, and the safety monitor's fault code, which is `NO_FAULT` if the run may
    go on.
    """
    monitor = control.monitor[0]
    monitor.cause, ticks_before = NO_FAULT, monitor.ticks
    for k in range(len(batch.rows)):
        _control(law, control, plant, batch, k)
        if not apply_command(control.monitor[0], control.command, plant, batch.rows[k]):
            break
    return monitor.ticks - ticks_before, monitor.cause


@kernel
def yield_to_controller(
    monitor: Any, command: Array, dt: float, plant: Plant, batch: Batch, measured: Array
) -> Iterator[int]:
    """Simulate the control ticks of `batch` as a generator, and leave each tick's command to a Python controller.

    The arm moves by psmlab's own dynamics. On each tick, this writes the measured joint positions, velocities and
    efforts into the (3, ticks, 7) array `measured`, and yields `NO_FAULT`. The caller must then write `command`.

    The last value that is yielded is the safety monitor's fault code, which is `NO_FAULT` if the run may go on.
    """
    for k in range(len(batch.rows)):
        measure_tick(plant, batch, dt, k)
        for j in range(7):
            for signal in range(3):
                measured[signal, k, j] = batch.rows[k, _Q + 7 * signal + j]
        yield NO_FAULT
        check_tick(monitor, command, plant, batch, k)
        if not apply_command(monitor[0], command, plant, batch.rows[k]):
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
