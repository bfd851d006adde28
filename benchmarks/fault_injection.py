"""Benchmarks that inject faults into the dvrk backend, its guard and the served arm.

They run on simulated time, so the load of the computer does not affect them.
"""

import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from itertools import chain, product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from timing import Row

from psmlab.analysis import measure
from psmlab.models.geometry import JAW, JOINT_SCALE
from psmlab.sim import Imperfections, run

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from virtual.lab import Lab
from virtual.schedules import CONTROLLERS, VERSIONS, InjectedFault, Play, Schedule, broken

SCHEDULES, PARTS = 10_000, 8


def _broken(part):
    """Run one part of the seeded fault schedules, and describe each schedule that breaks a safety promise."""
    return list(broken(range(part, SCHEDULES, PARTS)))


def schedules() -> Iterator[Row]:
    """Check the safety promises on 10,000 seeded fault schedules."""
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        failures = list(chain.from_iterable(pool.map(_broken, range(PARTS))))
    yield Row(f"Of {SCHEDULES:,} seeded schedules, those that break a promise", str(len(failures)), "0", not failures)
    for failure in failures[:10]:
        yield Row("A schedule that breaks a promise", failure, "", False)


def after_release(schedule):
    """Return the time in s from the clutch's release until the arm keeps holding, and its largest motion in rad.

    Only the schedule's first run is measured. `Play.through` checks the later run.
    """
    play, cycles = Play(*schedule.opening), []
    lab, psm, first_run = play.lab, play.lab.psm, play.lab.controller

    def note():
        if psm.in_hand and lab.controller is first_run:
            cycles[:] = [(lab.machine.now, True, psm.q)]
        elif cycles and lab.controller is first_run:
            cycles.append((lab.machine.now, psm.servo.enabled and psm.mode == "position", psm.q))

    lab.after_step.append(note)
    play.through(schedule)
    times, held, q = map(np.array, zip(*cycles, strict=True))
    return times[np.flatnonzero(~held).max(initial=0) + 1] - times[0], abs((q - q[0]) / JOINT_SCALE)[:, :JAW].max()


def clutch() -> Iterator[Row]:
    """Press the clutch at the path's full speed, and measure how soon the arm holds after it is released.

    psmlab is killed or frozen just before the press, just after it, or while it is stopping the arm.
    """
    for version, fate in product(VERSIONS, ("alive", "kill", "freeze")):
        found = []
        for controller, seconds, at in product(CONTROLLERS, (0.15, 0.6, 5), (0.28, 0.301, 0.33)):
            failure = [InjectedFault(fate, at, "controller", seconds + 1)] if fate != "alive" else []
            faults = (InjectedFault("clutch", 0.3, seconds=seconds), *failure)
            found.append(after_release(Schedule(version, controller, faults, 0.002, later_run="ik")))
        late, moved = np.max(found, axis=0)
        yield Row(
            f"The clutch on dVRK {version}, psmlab {fate}: held after its release, and moved; worst of {len(found)}",
            f"{1e3 * late:.0f} ms, {moved:.4f} rad",
            "<= 100 ms, < 0.02 rad",
            late <= 0.1 and moved < 0.02,
        )


def falling_behind() -> Iterator[Row]:
    """Measure the tracking error when the served arm falls behind the clock four times a second.

    The comparison is that of `over_dds.served_tracking`. The served arm makes up the lost time in steps that all use
    the newest position command.
    """
    settings = {"arm": "identified", "backend": "fast", "control_rate": 250}
    plain = measure(run("crown", "ik", imperfections=Imperfections(delay=0.003), **settings)).tip_rms_mm
    for lost in (0.0, 0.03, 0.06, 0.09):
        with closing(Lab(catching_up=True)) as lab:
            lab.start("crown", "ik")
            lab.stream(0.0)
            for k in range(80):
                lab.machine.at(lab.machine.now + 0.25 * k, lab.arm.freeze, lost)
            ratio = measure(lab.finish()).tip_rms_mm / plain
        what = f"crown, ik, against plain simulation, when the served arm loses {1e3 * lost:.0f} ms four times a second"
        yield Row(what, f"{ratio:.2f}x", "" if lost else "<= 1.5x", bool(lost) or ratio <= 1.5)


BENCHMARKS = (schedules, clutch, falling_behind)
