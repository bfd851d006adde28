"""Running several control loops at once, one in each SIMD lane. Each lane gives the log that its loop would alone."""

from collections.abc import Hashable, Sequence
from typing import Any, cast

import numba
import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, as_pointer
from ...common.lanes import SIMD_WIDTH, lanes_type
from ...common.simd_layout import LaneView, SimdLayout, aligned_zeros, stack_in_lanes
from ...controllers import Controller
from ...controllers.base import CompiledController, Law
from ...models.maths.packing import MODEL
from ..loop.backends import FastBackend
from ..loop.control_loop import Loop
from ..loop.monitor import MONITOR
from ..plant.drives import DRIVES
from .kernels import run_simd_batch

_LANE_QUEUE_LENGTH = 32
"""The length, in physics steps, of the ring buffer that delays commands in a `BatchedLoop`.

A `BatchedLoop` simulates several arms at once. An arm whose command delay does not fit this buffer cannot be one of
them.
"""
SIMD_MODEL = SimdLayout(MODEL)
"""The memory layout that holds the parameters of several simulated arms side by side, one in each SIMD lane."""
SIMD_MONITOR = SimdLayout(MONITOR, own=("ticks", "cause", "joint"))
"""The memory layout that holds the safety monitors of several control loops side by side, one in each SIMD lane."""
SIMD_DRIVES = SimdLayout(DRIVES, own=("delay", "first"), rows={"commands": _LANE_QUEUE_LENGTH})
"""The memory layout that holds the `DRIVES` records of several simulated arms side by side, one in each SIMD lane.

Such a record has the state of an arm's command delay, position servo, amplifiers and friction.
"""


def supports_simd(controller: Controller, drives: Record) -> bool:
    """Return whether a controller and its simulated arm can run at once with others, each in a SIMD lane.

    The controller needs a compiled control law that is marked with `takes_lanes`, as a user's own law normally is not.
    The arm, whose state is in `drives`, must have nothing to touch and no external forces. Its command delay plus one
    control period must be shorter than `_LANE_QUEUE_LENGTH` physics steps.
    """
    built_in = isinstance(controller, CompiledController) and controller.compiled
    return (
        built_in
        and hasattr(cast(Any, controller).law, "takes_lanes")
        and not drives.loaded
        and drives.delay + drives.substeps < _LANE_QUEUE_LENGTH
    )


def simd_law(controller: CompiledController) -> Law:
    """Compile the controller's control law to serve several arms at once, one in each SIMD lane.

    The result is a function pointer, which can be passed as an argument to other Numba-compiled functions.
    """
    return as_pointer(controller.law, (controller.model.model, *_EXAMPLE_LAW_ARGUMENTS), _type_in_lanes)


def _type_in_lanes(example: Any) -> Any:
    """Return the Numba type that the value `example` has in code that simulates several arms at once with SIMD.

    An array gets a type that holds one value for each arm in every entry. Any other value keeps its usual Numba type.
    """
    return lanes_type(numba.typeof(example)) if isinstance(example, np.ndarray) else numba.typeof(example)


_EXAMPLE_LAW_ARGUMENTS = (
    *np.zeros((2, 1, 7, SIMD_WIDTH)),
    0.0,
    *np.zeros((5, 7, SIMD_WIDTH)),
    np.zeros((2, 7, SIMD_WIDTH)),
)
"""Dummy values for all of a control law's arguments except the first, which is the arm's model.

Only their types matter. `simd_law` uses them to compile the law for several arms at once, one in each SIMD lane.
"""


def batch_key(loop: Loop) -> Hashable:
    """Return a key that tells which control loops can be simulated together, at once, in one `BatchedLoop`.

    Loops with equal keys can run together. The key is None if `loop` cannot run in a `BatchedLoop` at all. `loop` must
    have been started, but not yet advanced.
    """
    arm = loop.first
    backend = arm.backend
    if type(backend) is not FastBackend:
        return None
    controller = cast(CompiledController, arm.controller)
    drives = backend.simulated_arm.drives
    if not supports_simd(controller, drives):
        return None
    shared = SIMD_DRIVES.shared_integers(drives), SIMD_MONITOR.shared_integers(arm.monitor), drives.noise_size.any()
    return controller.law, id(controller.model), controller.dt, controller.memory.shape, id(arm.path), *shared


class BatchedLoop:
    """Up to `SIMD_WIDTH` control loops that run at once, one in each SIMD lane.

    The `loops` must have just started, and have the same `batch_key`. The last of them also fills any lanes that are
    left over. Their state is copied, so the loops themselves do not advance.
    """

    def __init__(self, loops: Sequence[Loop]) -> None:
        arms = [loop.first for loop in loops]
        plants = [cast(FastBackend, arm.backend).simulated_arm for arm in arms]
        controllers = [cast(CompiledController, arm.controller) for arm in arms]
        self._seeds = [arm.experiment.imperfections.seed for arm in arms]
        self._plant_for_seed = dict(zip(self._seeds, plants, strict=True)) if plants[0].drives.noise_size.any() else {}
        self._path = arms[0].path
        self._columns = arms[0].rows.shape[1]
        self._draws_per_tick = len(plants[0].draws(0).T)
        self._monitor = SIMD_MONITOR.pack([arm.monitor for arm in arms])
        self._drives = SIMD_DRIVES.pack([plant.drives for plant in plants])
        gains = stack_in_lanes([controller.gain_rows() for controller in controllers])
        memory = stack_in_lanes([controller.memory for controller in controllers])
        state = stack_in_lanes([np.vstack([plant.q, plant.dq, np.zeros((3, 7))]) for plant in plants])
        first = controllers[0]
        models = SIMD_MODEL.pack([plant.model for plant in plants])
        self._arguments = (
            simd_law(first),
            first.model.model.array,
            gains,
            memory,
            first.dt,
            self._monitor,
            models,
            self._drives,
            state,
        )
        self._initial_state = [
            (part, part.copy()) for part in (memory, self._monitor.view(float), self._drives.view(float), state)
        ]
        self.count = self._first_tick = loops[0].count
        self._rows = self._references = self._no_noise = np.empty(0)
        self._goals: Array | None = None

    def restart(self, goals: Array) -> None:
        """Reset every control loop to its initial state, and make each track a fixed goal in place of the trajectory.

        `goals` has a row of seven joint positions for each loop (each SIMD lane). The random generators of the sensor
        noise are not reset, so the noise differs from that of the earlier run.
        """
        for part, start in self._initial_state:
            part[:] = start
        self.count = self._first_tick
        self._goals = stack_in_lanes(list(goals))
        self._rows = np.empty(0)  # so that `advance` makes its arrays again, with these goals

    def drives(self, lane: int) -> Record:
        """Return a view of the state of one simulated arm's command delay, position servo, amplifiers and friction.

        `lane` is the index of that arm among those that are simulated at once. The view's fields are those of `DRIVES`,
        and can be read and written as attributes.
        """
        return cast(Record, LaneView(self._drives, lane))

    def stopped(self) -> dict[int, Record]:
        """Return the state of each safety monitor that has stopped its arm, by the arm's index (its SIMD lane).

        That state has the fault code and the joint at fault. `advance` goes on returning a log for a stopped arm, but
        the entries after the fault are meaningless.
        """
        lanes = self._monitor["cause"][0].nonzero()[0].tolist()
        return {lane: cast(Record, LaneView(self._monitor, lane)) for lane in lanes}

    def advance(self, ticks: int) -> Array:
        """Run up to `ticks` control ticks for all the arms that are simulated at once, and return their logs.

        The result has the shape (ticks, log columns, SIMD lanes), with one arm in each lane. The next call may
        overwrite it.
        """
        path = self._path
        span = slice(self.count, self.count + ticks)
        ticks = len(path.t[span])  # fewer at the end of the path
        if len(self._rows) != ticks:
            shapes = (
                (ticks, self._columns, SIMD_WIDTH),
                (3, ticks, 7, SIMD_WIDTH),
                (ticks, self._draws_per_tick, SIMD_WIDTH),
            )
            self._rows, self._references, self._no_noise = map(aligned_zeros, shapes)
            self._references[0] = 0.0 if self._goals is None else self._goals
        references = self._references
        if self._goals is None:
            references = (
                np.array([path.q[span], path.dq[span], path.ddq[span]]).repeat(SIMD_WIDTH).reshape(references.shape)
            )
        drawn = {seed: plant.draws(ticks) for seed, plant in self._plant_for_seed.items()}
        draws = stack_in_lanes([drawn[seed] for seed in self._seeds]) if drawn else self._no_noise
        run_simd_batch(*self._arguments, self.count, references, draws, self._rows)
        self.count += ticks
        return self._rows
