"""Running many control loops at once, one in each SIMD lane. Each lane gives the log that its loop would alone."""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import Any, Literal, TypeVar, cast

import numba
import numpy as np

from ...common.arrays import Array
from ...common.jit import Record, as_pointer, kernel
from ...common.lanes import SIMD_WIDTH, lanes_type
from ...common.simd_layout import LaneView, aligned_zeros, stack_in_lanes
from ...controllers import Controller, Reference, State
from ...controllers.base import CompiledController, Law
from ...models import Arm
from ..loop.backend import DQ, EFFORT, Q
from ..loop.backends import FastBackend
from ..loop.control_loop import Loop
from ..loop.controlled_arm import ControlledArm
from ..plant.drives import FOR_EVER
from ..reference.references import FrozenReference, Horizon, PlannedReference
from .batched_law import BatchedLaw, BatchError, stack_gains
from .simd_arms import QUEUE_LENGTH_IN_LANES, SIMD_MONITOR, SimdArms, Ticks, run_in_lanes, simd_drives, simd_model

Batching = Literal["none", "plants", "plants and gains"]
"""What one instance of a controller in Python has been shown to handle in a batch.

With "none" it controls one plant at a time. With "plants" it controls many plants that have the same gains. With
"plants and gains", each plant may also have gains of its own, as `stack_gains` arranges them.
"""
_Result = TypeVar("_Result")


def supports_simd(controller: Controller, drives: Record) -> bool:
    """Return whether a compiled controller and its simulated arm can run at once with others, each in a SIMD lane.

    The controller needs a compiled control law that is marked with `takes_lanes`. `drives` is the arm's state.
    """
    return _has_simd_law(controller) and _fits_a_lane(drives)


def _has_simd_law(controller: Controller) -> bool:
    """Return whether the controller's whole `step` is a compiled law for SIMD vectors, as a built-in one's is."""
    is_compiled = isinstance(controller, CompiledController) and controller.compiled
    return is_compiled and hasattr(cast(Any, controller).law, "takes_lanes")


def _fits_a_lane(drives: Record) -> bool:
    """Return whether an arm has no world, and its delay and a control period fit the queue of commands in a lane."""
    return not drives.loaded and drives.delay + drives.substeps < QUEUE_LENGTH_IN_LANES


def simd_law(law: Law, model: Arm) -> Law:
    """Compile a control law to serve several arms at once, one in each SIMD lane. `model` is the controller's model.

    The result is a function pointer, which can be passed as an argument to other Numba-compiled functions.
    """
    return as_pointer(law, (model.model, *_EXAMPLE_LAW_ARGUMENTS), _type_in_lanes)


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


@kernel
def _no_law(
    model: Record, gains: Array, memory: Array, dt: float,
    q: Array, dq: Array, q_ref: Array, dq_ref: Array, ddq_ref: Array, command: Array,
) -> None:  # fmt: skip
    """Do nothing. The kernel needs a law as an argument even when the controller is written in Python."""


def batch_key(loop: Loop, batching: Batching = "none") -> Hashable:
    """Return a key that tells which control loops can be simulated together, at once, in one `BatchedLoop`.

    Loops with equal keys can run together. The key is None if `loop` cannot run in a `BatchedLoop` at all. `loop` must
    have been started, but not yet advanced. `batching` says what its controller can do, if that is written in Python.
    """
    arm = loop.first
    backend = arm.backend
    controller = arm.controller
    if type(backend) is not FastBackend or not _fits_a_lane(drives := backend.simulated_arm.drives):
        return None
    if _has_simd_law(controller):
        law: Hashable = cast(CompiledController, controller).law, cast(CompiledController, controller).memory.shape
    elif batching == "none" or not controller.batched:
        return None
    else:
        stacked = set(controller.gains.tunable()) if batching == "plants and gains" else set()
        law = type(controller), frozenset(stacked), repr(controller.gains.model_dump(mode="json", exclude=stacked))
    motion = "frozen" if isinstance(arm.reference, FrozenReference) else id(arm.path)
    shared_drives = simd_drives(controller.model.mechanism).shared_integers(drives)
    shared = shared_drives, SIMD_MONITOR.shared_integers(arm.monitor), drives.noise_size.any()
    return law, id(controller.model), controller.dt, motion, len(arm.path.t), *shared


def run_in_batches(
    loops: Iterable[Loop | None],
    batching: Batching,
    batch_size: Callable[[Loop], int],
    together: Callable[[dict[int, Loop]], Sequence[_Result]],
    alone: Callable[[int], _Result],
) -> list[_Result]:
    """Sort started `loops` into batches that have one `batch_key`, run each batch when it is full, and return results.

    Args:
        loops: The loops, with None in place of one that is known not to run in a batch.
        batching: What their controller can do, if it is written in Python.
        batch_size: A function that gives the number of loops like a given one that fill a batch.
        together: A function that gets the loops of one batch by their indices, and returns a result for each.
        alone: A function that gets the index of a loop, and returns its result without a batch. It is also called for
            each loop of a batch that raises `BatchError`, since one loop can make the controller fail for them all.

    Returns:
        The result for each of the `loops`, in order.
    """
    results: dict[int, _Result] = {}
    waiting: defaultdict[Hashable, dict[int, Loop]] = defaultdict(dict)

    def run_batch(batch: dict[int, Loop]) -> None:
        try:
            results.update(zip(batch, together(batch), strict=True))
        except BatchError:
            results.update({index: alone(index) for index in batch})

    for index, loop in enumerate(loops):
        if loop is None or (key := batch_key(loop, batching)) is None:
            results[index] = alone(index)
            continue
        waiting[key][index] = loop
        if len(waiting[key]) >= batch_size(loop):
            run_batch(waiting.pop(key))
    for batch in waiting.values():
        run_batch(batch)
    return [results[index] for index in sorted(results)]


class BatchedLoop:
    """Any number of control loops that run in lockstep, each in a SIMD lane.

    The controller is either a compiled law, or one instance of a `batched` controller in Python. If that fails, the
    constructor and `advance` raise `BatchError`.

    Args:
        loops: Loops that have just started, and have the same `batch_key`. One may be given several times. Their state
            is copied, so the loops themselves do not advance.
        batching: The value that was given to `batch_key`.

    Attributes:
        count: The number of ticks so far on which the arms have been measured.
    """

    def __init__(self, loops: Sequence[Loop], batching: Batching = "none") -> None:
        arms = [loop.first for loop in loops]
        plants = [cast(FastBackend, arm.backend).simulated_arm for arm in arms]
        first = arms[0]
        self.count = first.count
        self._size = len(arms)
        self._path = first.path
        self._model = first.experiment.model
        self._dt = first.experiment.dt
        self._seeds = [arm.experiment.imperfections.seed for arm in arms]
        self._plant_for_seed = dict(zip(self._seeds, plants, strict=True)) if plants[0].drives.noise_size.any() else {}
        self._is_frozen = isinstance(first.reference, FrozenReference)
        self._frozen = [FrozenReference(arm.reference.at(0.0)) for arm in arms] if self._is_frozen else []
        self._python_law = None if _has_simd_law(first.controller) else self._start_python_law(arms, batching)
        self._exchange = np.zeros((8 if self._python_law else 0, self._size, 7))
        self._log = np.empty((0, self._size, first.rows.shape[1]))

        if self._python_law:
            self._law = simd_law(_no_law, self._model)
            gains = memories = np.zeros((self._size, 1, 7))
            self._exchange[:6] = _first_inputs(arms)
        else:
            controllers = [cast(CompiledController, arm.controller) for arm in arms]
            self._law = simd_law(controllers[0].law, self._model)
            gains = np.array([controller.gain_rows() for controller in controllers])
            memories = np.array([controller.memory for controller in controllers])
        states, offsets = np.zeros((self._size, 5, 7)), np.zeros((self._size, 3, 7))
        states[:, :2] = [(plant.q, plant.dq) for plant in plants]
        if self._is_frozen:
            offsets[:] = [reference.point for reference in self._frozen]
        batches = -(-self._size // SIMD_WIDTH)
        working_shapes = (3, 1, 7), (1, plants[0].draws(0).shape[1]), (1, first.rows.shape[1])
        self._arms = SimdArms(
            simd_model(self._model.mechanism).pack([plant.model for plant in plants]),
            simd_drives(self._model.mechanism).pack([plant.drives for plant in plants]),
            SIMD_MONITOR.pack([arm.monitor for arm in arms]),
            *map(stack_in_lanes, (gains, memories, states, offsets)),
            *(aligned_zeros((batches, *shape, SIMD_WIDTH)) for shape in working_shapes),
        )

    def _start_python_law(self, arms: Sequence[ControlledArm], batching: Batching) -> BatchedLaw:
        """Return one controller for all the `arms`, reset and stepped as theirs were on the first tick."""
        gains = [arm.experiment.full_gains for arm in arms]
        horizons = list(map(Horizon, self._frozen)) or [Horizon(PlannedReference(self._path))] * len(arms)
        law = BatchedLaw(
            arms[0].experiment, stack_gains(gains) if batching == "plants and gains" else gains[0], horizons
        )
        inputs = _first_inputs(arms)
        law.reset(*_as_arguments(0.0, inputs.copy()))
        law.step(*_as_arguments(0.0, inputs), np.zeros((2, len(arms), 7)))
        return law

    def move_reference(self, index: int, q: Array) -> None:
        """Give the loop with this index the (7,) reference positions `q` from now on. Its reference must be frozen."""
        frozen = self._frozen[index]
        frozen.point = frozen.point._replace(q=q)
        self._arms.offsets[index // SIMD_WIDTH, 0, :, index % SIMD_WIDTH] = q

    def disturb(self, efforts: Array) -> None:
        """Add the (loops, 7) `efforts` at the input of the arms' amplifiers, from now until the next call."""
        drives = self._arms.drives
        drives["pulse"] = stack_in_lanes(efforts)
        drives["pulse_from"], drives["pulse_until"] = 0, FOR_EVER

    def drives(self, index: int) -> Record:
        """Return a view of the state of one simulated arm's command delay, position servo, amplifiers and friction.

        `index` is the index of that arm's loop. The view's fields are the record's, and can be read and written as
        attributes.
        """
        return cast(Record, LaneView(self._arms.drives, index))

    def stopped(self) -> dict[int, Record]:
        """Return the state of each safety monitor that has stopped its arm, by the index of its loop.

        That state has the fault code and the joint at fault. `advance` goes on returning a log for a stopped arm, but
        the entries after the fault are meaningless.
        """
        monitors = self._arms.monitors
        indices = monitors["cause"].ravel()[: self._size].nonzero()[0].tolist()
        return {index: cast(Record, LaneView(monitors, index)) for index in indices}

    def advance(self, ticks: int, needed: Collection[int] | None = None) -> Array:
        """Run up to `ticks` control ticks, and return a (ticks, loops, columns) log that the next call overwrites.

        `needed` has the indices of the loops whose logs are still wanted, by default all. A loop that is left out may
        be abandoned: its log is meaningless from then on.
        """
        path = self._path
        span = slice(self.count, self.count + ticks)
        ticks = len(path.t[span])  # fewer at the end of the path
        if len(self._log) != ticks:
            self._log = np.zeros((ticks, *self._log.shape[1:]))
        references = np.zeros((3, ticks, 7))
        if not self._is_frozen:
            references[:] = path.q[span], path.dq[span], path.ddq[span]
        drawn = {seed: plant.draws(ticks) for seed, plant in self._plant_for_seed.items()}
        draws = np.array([drawn[seed] for seed in self._seeds]) if drawn else np.zeros((self._size, ticks, 0))
        batches = sorted({index // SIMD_WIDTH for index in (range(self._size) if needed is None else needed)})
        data = Ticks(self.count, self._dt, np.array(batches, int), references, draws, self._log, self._exchange)
        inputs, commands = self._exchange[:6], self._exchange[6:]
        for tick in run_in_lanes(self._law, self._model.model.array, self._arms, data):
            if self._python_law:
                self._python_law.step(*_as_arguments(tick * self._dt, inputs.copy()), commands)
        self.count += ticks
        return self._log


def _first_inputs(arms: Sequence[ControlledArm]) -> Array:
    """Return the (6, arms, 7) measured q, dq and effort, and reference q, dq and ddq, of the first tick."""
    inputs = [(arm.rows[0, Q], arm.rows[0, DQ], arm.rows[0, EFFORT], *arm.reference.at(0.0)) for arm in arms]
    return np.array(inputs).swapaxes(0, 1).copy()


def _as_arguments(t: float, inputs: Array) -> tuple[State, Reference]:
    """Return the time `t` and the six rows of `inputs` as the two arguments of a controller's `step`."""
    q, dq, effort, q_ref, dq_ref, ddq_ref = inputs
    return State(t, q, dq, effort), Reference(q_ref, dq_ref, ddq_ref)
