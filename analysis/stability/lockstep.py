"""Running many copies of probed control loops in lockstep, in SIMD lanes where the controller and the engine allow."""

from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from typing import TypeVar, cast

import numpy as np

from ...common.arrays import Array
from ...common.errors import InputError, SafetyStop
from ...common.jit import Record
from ...sim.compiled.batched_loop import BatchedLoop, Batching, run_in_batches
from ...sim.loop import Loop
from ...sim.loop.monitor import safety_stop_for
from ...sim.loop.simulated import SimulatedBackend
from ...sim.plant.drives import FOR_EVER
from ...sim.reference.references import FrozenReference
from .probing import Probe, Unstable

_COMPILED_LOOPS = 16
"""The number of loops with a compiled law that run in lockstep. With so few, their state stays in the CPU's cache."""
_PYTHON_LOOPS = 400
"""The number of loops with a `batched` controller that run in lockstep. With so many, Python's overhead is small."""
_Result = TypeVar("_Result")


class SeparateLoops:
    """Ordinary control `loops` from `Probe.started_loop`, with the methods of a `BatchedLoop`, which describes them."""

    def __init__(self, loops: Sequence[Loop]) -> None:
        self._loops = loops
        self._drives = [cast(SimulatedBackend, loop.first.backend).simulated_arm.drives for loop in loops]
        self._stopped: dict[int, Record] = {}
        self.count = loops[0].count

    def move_reference(self, index: int, q: Array) -> None:
        """Give the loop with this index the (7,) reference positions `q` from now on."""
        arm = self._loops[index].first
        reference = cast(FrozenReference, arm.reference)
        reference.point = reference.point._replace(q=q)
        arm.path.q[self.count :] = q

    def disturb(self, efforts: Array) -> None:
        """Add the (loops, 7) `efforts` at the input of the arms' amplifiers, from now until the next call."""
        for drives, effort in zip(self._drives, efforts, strict=True):
            fields = drives.array
            fields["pulse"], fields["pulse_from"], fields["pulse_until"] = effort, 0, FOR_EVER

    def drives(self, index: int) -> Record:
        """Return the state of the drives of the loop with this index."""
        return self._drives[index]

    def stopped(self) -> dict[int, Record]:
        """Return the state of each safety monitor that has stopped its arm, by the index of its loop."""
        return self._stopped

    def advance(self, ticks: int, needed: Collection[int] | None = None) -> Array:
        """Run up to `ticks` control ticks of the `needed` loops, and return the (ticks, loops, columns) log."""
        rows = self._loops[0].first.rows[self.count : self.count + ticks]
        log = np.zeros((len(rows), len(self._loops), rows.shape[1]))
        for index in range(len(self._loops)) if needed is None else needed:
            if index in self._stopped:
                continue
            loop = self._loops[index]
            loop.batch = ticks
            loop.use_kernels = ticks > 1  # for a single tick, setting up the compiled loop takes longer than it saves
            try:
                loop.advance()
            except SafetyStop:
                if not loop.first.monitor.cause:  # not the monitor's stop: the controller did not return seven numbers
                    raise
                self._stopped[index] = loop.first.monitor
            log[:, index] = loop.first.rows[self.count : self.count + ticks]
        self.count += len(log)
        return log


Loops = BatchedLoop | SeparateLoops
"""Control loops that advance in lockstep."""


def in_lockstep(
    probes: Sequence[Probe],
    copies: int,
    seconds: float,
    batching: Batching,
    test: Callable[[Sequence[Probe], Loops], Sequence[_Result]],
) -> list[_Result]:
    """Run a test on several `copies` of each probe's loop, and return its result for each of the `probes`.

    `test` is called for one group of probes at a time. It gets them, and their started loops, which can run for
    `seconds`. The copies of the group's first probe come first, then those of the second, and so on. It returns a
    result for each probe. `batching` says what the controller can do, if it is written in Python.
    """
    group_size = max(1, (_COMPILED_LOOPS if batching == "none" else _PYTHON_LOOPS) // copies)

    def template(probe: Probe) -> Loop:
        with probe.started_loop(seconds, template=True) as loop:
            return loop

    def run_together(templates: dict[int, Loop]) -> Sequence[_Result]:
        loops = BatchedLoop([loop for loop in templates.values() for _ in range(copies)], batching)
        return test([probes[k] for k in templates], loops)

    def run_separately(k: int) -> _Result:
        with ExitStack() as cleanup:
            loops = [cleanup.enter_context(probes[k].started_loop(seconds)) for _ in range(copies)]
            return test([probes[k]], SeparateLoops(loops))[0]

    return run_in_batches(map(template, probes), batching, lambda loop: group_size, run_together, run_separately)


def divergence(probe: Probe, stopped: dict[int, Record], indices: Collection[int]) -> Unstable | None:
    """Return the instability that has stopped one of the probe's loops, whose `indices` are given, or None.

    `stopped` has the monitors that have stopped their loops, by index.

    Raises:
        InputError: The loop was stopped because the controller's command was not finite.
    """
    monitor = next((monitor for index, monitor in stopped.items() if index in indices), None)
    if monitor is None:
        return None
    if not monitor.bound:  # no limit was exceeded, so the command was not finite
        raise InputError(str(safety_stop_for(monitor, int(monitor.cause), probe.mechanism)))
    return probe.unstable(monitor.joint, float(monitor.ticks - 1) * probe.dt)
