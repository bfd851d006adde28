"""Benchmarks of `--fastest`, on the `identified` arm with the default share of its limits."""

import sys
from itertools import product
from pathlib import Path

import numpy as np
from timing import Row, listed

from psmlab.analysis import measure
from psmlab.common.errors import LimitError
from psmlab.common.parallel import parallel_map
from psmlab.models import load_arm
from psmlab.scenarios import Circle, Crown, NeedlePick, PegTransfer
from psmlab.scenarios.planning.fastest import DEFAULT_SHARE
from psmlab.sim import run

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from retiming import CASES, by_theory, found_for, one_joint, shares_used

CONTROLLERS, SEEDS = ("ik", "computed-torque"), range(10)


def _shortest_duration(scenario, arm):
    """Return the shortest `--duration` in seconds that keeps to the default share of the speed and effort limits.

    It is found by bisection, to within a millisecond.
    """
    too_short, enough = 0.1, scenario.total_duration()
    while enough - too_short > 0.001:
        duration = (too_short + enough) / 2
        try:
            fits = max(shares_used(arm, scenario.replace(duration=duration).plan(arm))[:2]) <= DEFAULT_SHARE
        except LimitError:
            fits = False
        too_short, enough = (too_short, duration) if fits else (duration, enough)
    return enough


def against_a_duration():
    """Compare `--fastest` with the shortest uniform timing, and check that its runs do not saturate."""
    arm = load_arm("identified")
    for kind in (Crown, Circle):
        ours = found_for(kind(), arm)
        uniform, cruising = (_shortest_duration(kind(timing=timing), arm) for timing in ("quintic", "lspb"))
        gain = 1 - ours.duration / uniform
        measured = f"{ours.duration:.2f} s ({ours.unsmoothed:.2f} unsmoothed) against {uniform:.2f} s: {gain:.0%}"
        yield Row(f"{kind.kind}: shorter than the shortest `--duration`", measured, ">= 25%", gain >= 0.25)
        measured = f"{cruising:.2f} s: {1 - ours.duration / cruising:.0%}"
        yield Row(f"{kind.kind}: shorter than the shortest `--duration` with `timing=lspb`", measured, "reported", True)
        for controller in CONTROLLERS:
            found = measure(result := run(kind(fastest=True), controller, arm=arm, backend="pybullet"))
            measured = (
                f"{result.status}; {found.saturated_percent:g}% saturated; peak effort {found.peak_effort_percent:.0f}%"
                f"; tip {found.tip_rms_mm:.2g} mm RMS"
            )
            met = result.ok and not found.saturated_percent
            yield Row(f"{kind.kind} under {controller}", measured, "ok; 0% saturated", met)


def against_theory():
    """Compare the duration of a single joint's move with the theoretical minimum."""
    errors = [100 * (found_for(*one_joint(case)[::-1]).unsmoothed / by_theory(case) - 1) for case in CASES]
    what = f"One joint, before smoothing, over theory: {', '.join(CASES)}"
    yield Row(what, f"{listed(errors, '+.2f')}%", "within 5%", max(map(abs, errors)) <= 5)


def _outcome(job):
    """Run a task, and return its number of successes, its number of attempts and its duration in seconds."""
    scenario, controller, cables = job
    found = measure(run(scenario, controller, calibration=cables, compensate=cables))
    return found.succeeded, found.attempted, found.duration_s


def quick_tasks():
    """Count the successes of the grasping tasks with and without `--fastest`."""
    plain = [(kind, controller, None) for kind, controller in product((PegTransfer, NeedlePick), CONTROLLERS)]
    for (kind, controller, cables), fastest in product([*plain, (PegTransfer, "ik", "berkeley")], (False, True)):
        jobs = [(kind(seed=seed, fastest=fastest), controller, cables) for seed in SEEDS]
        good, tried, seconds = np.sum(list(parallel_map(_outcome, jobs)), axis=0)
        what = f"{kind.kind}{' `--fastest`' if fastest else ''} under {controller}"
        if cables:
            what += ", with cables, compensated"
        yield Row(what, f"{good:.0f} of {tried:.0f}; {seconds / tried:.2f} s each", "reported", True)


BENCHMARKS = (against_a_duration, against_theory, quick_tasks)
