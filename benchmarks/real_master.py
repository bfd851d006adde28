"""Benchmarks of a real master: its promises on simulated time, and the real dVRK software that PSMLAB_DVRK names."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import Row

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from conformance.benches import PROGRAM, REAL_VERSION
from conformance.master_runs import pick_up_a_block
from conformance.teleoperation import STEPS, differences, our_answer, real_answer
from virtual.master_schedules import MasterPlay, MasterSchedule
from virtual.schedules import broken

from support import confine_ros

SEEDS = 500


def master_schedules() -> Iterator[Row]:
    """Count the seeded schedules of faults that break a promise to a master."""
    failures = list(broken(range(SEEDS), MasterSchedule, MasterPlay))
    measured = "; ".join([f"{len(failures)} of {SEEDS}", *failures[:3]])
    yield Row("Schedules that break a promise to a master", measured, "0", not failures)


def against_the_real_teleoperation() -> Iterator[Row]:
    """Compare the PSM's setpoints under `unilateral` with those under the dVRK's own teleoperation."""
    confine_ros()
    position, angle, jaw = worst = np.max(list(differences(our_answer(), real_answer()).values()), axis=0)
    what = f"The PSM's setpoints against the dVRK's, at worst in {len(STEPS)} steps: position, orientation, jaw"
    yield Row(what, f"{position:.1g} mm, {angle:.1g} deg, {jaw:.1g} deg", "< 0.01 mm, 0.01 deg", worst.max() < 0.01)


def real_mtm_as_master() -> Iterator[Row]:
    """Pick up a block with the real software's MTM, and measure the latency from its stamp to the tool's setpoint."""
    confine_ros()
    found = pick_up_a_block()
    yield Row("The real software's MTM lifts a block by", f"{1e3 * found.lift:.0f} mm", "> 20 mm", found.lift > 0.02)
    measured = f"{1e3 * found.latency:.1f} ms, at a load of {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores"
    yield Row("The median added latency", measured, "< 5 ms", found.latency < 0.005)


ON_THE_REAL_SOFTWARE = (against_the_real_teleoperation, real_mtm_as_master) if PROGRAM and REAL_VERSION == "2.4" else ()
BENCHMARKS = (master_schedules, *ON_THE_REAL_SOFTWARE)
