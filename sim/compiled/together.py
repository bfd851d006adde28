"""Several loops at once, each in a lane of the processor's vectors. A lane gives what its loop would have alone."""

from collections.abc import Hashable, Sequence
from typing import Any, cast

import numba
import numpy as np

from ...common.abreast import Abreast, Lane, aligned_zeros, side_by_side
from ...common.arrays import Array
from ...common.jit import Record, as_pointer
from ...common.lanes import WIDTH, lanes_type
from ...controllers import Controller
from ...controllers.base import CompiledController, Law
from ...models.maths.packing import MODEL
from ..loop.backends import FastBackend
from ..loop.monitor import MONITOR
from ..loop.ticks import Loop
from ..plant.drives import DRIVES
from .kernels import with_lanes

_QUEUE = 32
"""Physics steps of delay for which lanes have room."""
WIDE_MODEL, WIDE_MONITOR = Abreast(MODEL), Abreast(MONITOR, own=("ticks", "cause", "joint"))
WIDE_DRIVES = Abreast(DRIVES, own=("delay", "first"), rows={"commands": _QUEUE})


def fits_lanes(controller: Controller, drives: Record) -> bool:
    """A world does not, nor a law of the user's own."""
    built_in = isinstance(controller, CompiledController) and controller.compiled
    return (
        built_in
        and hasattr(cast(Any, controller).law, "takes_lanes")
        and not drives.loaded
        and drives.delay + drives.substeps < _QUEUE
    )


def law_for_lanes(controller: CompiledController) -> Law:
    return as_pointer(controller.law, (controller.model.model, *_WIDE_INPUTS), _in_lanes)


def _in_lanes(example: Any) -> Any:
    return lanes_type(numba.typeof(example)) if isinstance(example, np.ndarray) else numba.typeof(example)


_WIDE_INPUTS = (*np.zeros((2, 1, 7, WIDTH)), 0.0, *np.zeros((5, 7, WIDTH)), np.zeros((2, 7, WIDTH)))


def company(loop: Loop) -> Hashable:
    """Loops that have just started can go `Together` if this is the same, and not None."""
    arm = loop.first
    backend, controller = arm.backend, cast(CompiledController, arm.controller)
    if type(backend) is not FastBackend or not fits_lanes(controller, drives := backend.simulated_arm.drives):
        return None
    shared = WIDE_DRIVES.shared_by(drives), WIDE_MONITOR.shared_by(arm.monitor), drives.noise_size.any()
    return controller.law, id(controller.model), controller.dt, controller.memory.shape, id(arm.path), *shared


class Together:
    """Up to `WIDTH` loops of one `company`, the last of which fills any lanes that are left. They stay as they are."""

    def __init__(self, loops: Sequence[Loop]) -> None:
        arms = [loop.first for loop in loops]
        plants = [cast(FastBackend, arm.backend).simulated_arm for arm in arms]
        controllers = [cast(CompiledController, arm.controller) for arm in arms]
        self._seeds = [arm.experiment.imperfections.seed for arm in arms]
        self._noisy = dict(zip(self._seeds, plants, strict=True)) if plants[0].drives.noise_size.any() else {}
        self._path, self._columns, self._draws = arms[0].path, arms[0].rows.shape[1], len(plants[0].draws(0).T)
        self._monitor = WIDE_MONITOR.pack([arm.monitor for arm in arms])
        self._drives = WIDE_DRIVES.pack([plant.drives for plant in plants])
        gains, memory = (
            side_by_side([c.gain_rows() for c in controllers]),
            side_by_side([c.memory for c in controllers]),
        )
        state = side_by_side([np.vstack([plant.q, plant.dq, np.zeros((3, 7))]) for plant in plants])
        first, models = controllers[0], WIDE_MODEL.pack([plant.model for plant in plants])
        self._arguments = (
            law_for_lanes(first),
            first.model.model.array,
            gains,
            memory,
            first.dt,
            self._monitor,
            models,
            self._drives,
            state,
        )
        self._start = [
            (part, part.copy()) for part in (memory, self._monitor.view(float), self._drives.view(float), state)
        ]
        self.count = self._first = loops[0].count
        self._rows = self._references = self._no_noise = np.empty(0)
        self._goals: Array | None = None

    def restart(self, goals: Array) -> None:
        """Go back to the start, but for the noise; and rest at a row of these joints for each lane, not the path's."""
        for part, start in self._start:
            part[:] = start
        self.count, self._goals, self._rows = self._first, side_by_side(list(goals)), np.empty(0)

    def drives(self, lane: int) -> Record:
        return cast(Record, Lane(self._drives, lane))

    def stopped(self) -> dict[int, Record]:
        """The monitor of each lane that it has stopped, whose further rows mean nothing."""
        return {
            lane: cast(Record, Lane(self._monitor, lane)) for lane in self._monitor["cause"][0].nonzero()[0].tolist()
        }

    def advance(self, ticks: int) -> Array:
        """The next rows, as (ticks, columns, lanes). They last until the next call."""
        path, now = self._path, slice(self.count, self.count + ticks)
        if len(self._rows) != (ticks := len(path.t[now])):
            shapes = (ticks, self._columns, WIDTH), (3, ticks, 7, WIDTH), (ticks, self._draws, WIDTH)
            self._rows, self._references, self._no_noise = map(aligned_zeros, shapes)
            self._references[0] = 0.0 if self._goals is None else self._goals
        references = self._references
        if self._goals is None:
            references = np.array([path.q[now], path.dq[now], path.ddq[now]]).repeat(WIDTH).reshape(references.shape)
        drawn = {seed: plant.draws(ticks) for seed, plant in self._noisy.items()}
        draws = side_by_side([drawn[seed] for seed in self._seeds]) if drawn else self._no_noise
        with_lanes(*self._arguments, self.count, references, draws, self._rows)
        self.count += ticks
        return self._rows
