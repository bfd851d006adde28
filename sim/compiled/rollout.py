"""Simulating many candidate sequences of efforts from one state of an arm, with a candidate in each SIMD lane."""

from typing import Any

import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, kernel, scratch
from ...common.lanes import LANES, count_simd_batches, in_lanes, load_lanes, store_lanes
from ..plant.drives import DQ_AT, EFFORT_AT, Q_AT, SENSED_SIZE, sense
from ..plant.integrator import advance_period
from ..plant.simulation import SimulatedArm
from .simd_arms import QUEUE_LENGTH_IN_LANES, simd_drives, simd_model

_state, _command, _readings = scratch(2, 7, of=LANES), scratch(2, 7, of=LANES), scratch(SENSED_SIZE, of=LANES)


def can_roll_out_in_lanes(drives: Record) -> bool:
    """Return whether `roll_out_in_lanes` can simulate an arm: it has nothing to touch, and its delay is short."""
    return not drives.loaded and drives.delay < QUEUE_LENGTH_IN_LANES


def roll_out_in_lanes(arm: SimulatedArm, efforts: Array) -> tuple[Array, Array]:
    """Return the joint positions and velocities that `arm` would measure after each of the `efforts`.

    All three arrays are (candidates, control periods, 7). Each candidate starts from the arm's present state, and has
    the sensor noise that the arm would draw next. The arm must be on the `fast` engine, and is not changed.
    """
    mechanism = arm.engine.arm.mechanism
    start = simd_drives(mechanism).pack([arm.drives])
    pending = np.arange(arm.drives.clock - arm.drives.delay, arm.drives.clock)
    start["commands"][0, pending % QUEUE_LENGTH_IN_LANES] = arm.drives.commands[
        pending % len(arm.drives.commands), :, None
    ]
    drives = simd_drives(mechanism).zeros(1)
    q, dq = np.empty((2, *efforts.shape))
    memory = start.view(float), drives.view(float)
    state = np.array([arm.q, arm.dq])
    draws = arm.coming_draws(efforts.shape[1])
    _roll_out(simd_model(mechanism).pack([arm.model]), drives, *memory, state, draws, efforts, q, dq)
    return q, dq


@kernel
def _roll_out(
    wide_model: Any, wide_drives: Any, start_memory: Array, drives_memory: Array, start: Array, draws: Array,
    efforts: Array, q: Array, dq: Array,
) -> None:  # fmt: skip
    """Simulate each candidate of `efforts`, and write the measured positions and velocities into `q` and `dq`.

    `drives_memory` is a flat view of `wide_drives`, into which `start_memory` is copied before each SIMD batch of
    candidates. `start` has the initial joint positions and velocities in its two rows. `draws` has a row of standard
    normal numbers for the sensor noise of each control period.
    """
    model, drives = in_lanes(wide_model)[0], in_lanes(wide_drives)[0]
    state, command, readings = _state(), _command(), _readings()
    for batch in range(count_simd_batches(efforts)):
        for k in range(len(start_memory)):
            drives_memory[k] = start_memory[k]
        for j in range(7):
            state[0, j], state[1, j], command[1, j] = start[0, j], start[1, j], 0.0
        for step in range(efforts.shape[1]):
            load_lanes(efforts[:, step], batch, command[0])
            advance_period(model, drives, command, False, state[0], state[1])
            sense(drives, state[0], state[1], draws[step], readings)
            store_lanes(readings[Q_AT:DQ_AT], q[:, step], batch)
            store_lanes(readings[DQ_AT:EFFORT_AT], dq[:, step], batch)
