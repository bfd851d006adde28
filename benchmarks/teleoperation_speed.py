"""The cost of simulating an MTM with a PSM, against that of the PSM alone."""

from collections.abc import Iterator

import numpy as np
from timing import Row

from psmlab.scenarios import Circle
from psmlab.sim import Experiment, execute
from psmlab.teleoperation import PairSettings, Teleoperation
from psmlab.teleoperation.laws import BUILT_IN_LAWS


def _microseconds_per_tick(plan) -> float:
    run = execute(plan, "fast").first
    assert run.status == "ok", run.reason
    return 1e6 * run.wall_time / len(run.log["t"])


def pair_tick() -> Iterator[Row]:
    """Time a tick of each built-in law on `fast` at 1 kHz, against a tick of the same PSM and controller alone."""
    for controller in ("computed-torque", "ik"):
        alone = Experiment.of(Circle(duration=30), controller, arm="identified")
        for law in BUILT_IN_LAWS:
            plans = alone, Teleoperation(alone, PairSettings(law))
            one, two = np.min([list(map(_microseconds_per_tick, plans)) for _ in range(10)], axis=0)
            what = f"An MTM and a PSM under {controller}, with {law}, against that PSM alone"
            yield Row(what, f"{two / one:.2f} ({two:.2f} us against {one:.2f} us)", "<= 2.5", two <= 2.5 * one)


BENCHMARKS = (pair_tick,)
